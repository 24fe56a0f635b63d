"""Gaussian priors on parameters, and the residuals that stand for them in a fit.

With a known sigma, a prior's residual is its standard score z = (parameter - mean) / deviation.

Without one, the noise level is eliminated from the posterior. Its mode then minimizes S exp(u), where S is the sum of
squares of the measurements, f their degrees of freedom, and u = sum(z^2) / f. The exponential is cut off after its
quadratic term, so that it cannot overflow far from the mean. S (1 + u + u^2 / 2) is again a sum of squares, in which a
prior's residual is z sqrt(S (1 + u / 2) / f): about z times the estimated noise.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._space.parameters import Choice, Integer, Real
from .._space.space import Space
from .._util import checks
from .._util.labels import is_pandas, pairs_by_label
from .._util.types import Array

Prior = tuple[int, float, float]  # a parameter's index, the mean and the standard deviation

_MEAN_LABELS = ("mean", "mu", "value")
_DEVIATION_LABELS = ("sigma", "std", "sd", "stderr", "error")
_IMPOSSIBLE = 4  # deviations from the mean to the bounds, which then hold less than a part in 30,000 of the prior


class PriorTerms:
    """The residuals of the priors at a point.

    Args:
        measured: The weighted residuals of the measurements there.
        freedom: Their degrees of freedom, or None if sigma is known.
    """

    def __init__(self, priors: list[Prior], point: Array, measured: Array, freedom: int | None) -> None:
        indices, means, deviations = map(np.array, zip(*priors, strict=True))
        self._scores = (point[indices] - means) / deviations
        self._slopes = (indices[:, None] == np.arange(len(point))) / deviations[:, None]
        self._measured, self._freedom = measured, freedom

    def residuals(self) -> Array:
        return np.asarray(self._scores * self._noise())

    def jacobian(self, measured: Array) -> Array:
        """Return their Jacobian, shape (priors, d), given that of the measurements' residuals."""
        if self._freedom is None or not self._measured.any():
            return np.asarray(self._slopes * self._noise())
        # the gradient of the logarithm of `_noise`
        growth = self._measured @ measured / (self._measured @ self._measured)
        growth += self._scores @ self._slopes / (2 * self._freedom + self._scores @ self._scores)
        return np.asarray((self._slopes + np.outer(self._scores, growth)) * self._noise())

    def _noise(self) -> float:
        if self._freedom is None:
            return 1.0
        u = self._scores @ self._scores / self._freedom
        return float(np.sqrt(self._measured @ self._measured * (1 + u / 2) / self._freedom))


def read_priors(space: Space, priors: Any) -> list[Prior]:
    """Validate the `priors` that `fit` was given."""
    if is_pandas(priors):
        priors = pairs_by_label("priors", priors, _MEAN_LABELS, _DEVIATION_LABELS)
    if not isinstance(priors, Mapping | None):
        raise TypeError(f"priors must be a dict of parameter to (mean, standard deviation), got {priors!r}")
    return [_read_prior(space, key, prior) for key, prior in (priors or {}).items()]


def _read_prior(space: Space, key: Any, prior: Any) -> Prior:
    if not isinstance(key, str):
        key = space.names[checks.integer("the index of a prior", key, 0, len(space) - 1)]
    space._check_names({key: prior})
    pair, parameter = checks.floats(f"the prior of {key!r}", prior), space._parameters[key]
    if pair.shape != (2,) or not np.isfinite(pair).all() or pair[1] <= 0:
        raise ValueError(f"the prior of {key!r} must be (mean, standard deviation > 0), got {prior!r}")
    if isinstance(parameter, Choice):
        raise ValueError(f"{key!r} is a categorical parameter (a choice), so it cannot have a Gaussian prior")
    mean, deviation = pair.tolist()
    if _is_impossible(parameter, mean, deviation):
        raise ValueError(
            f"the prior of {key!r}, {mean:g} +- {deviation:g}, lies outside its range from {parameter.low:g} to "
            f"{parameter.high:g}. A prior is in the parameter's own units{', not in its logarithm' * parameter.log}"
        )
    return space.names.index(key), mean, deviation


def _is_impossible(parameter: Real | Integer, mean: float, deviation: float) -> bool:
    """A parameter may be pinned anywhere, to see how the fit is there."""
    is_outside = max(parameter.low - mean, mean - parameter.high) > _IMPOSSIBLE * deviation
    return parameter.low < parameter.high and (is_outside or (parameter.log and mean <= 0))
