"""Gaussian and log-normal priors on parameters, and the residuals that stand for them in a fit.

With a known sigma, a prior's residual is its standard score z = (parameter - mean) / deviation. For a log-normal one,
all three are those of the parameter's logarithm.

Without one, the noise level is eliminated from the posterior. Its mode then minimizes S exp(u), where S is the sum of
squares of the measurements, f their degrees of freedom, and u = sum(z^2) / f. The exponential is cut off after its
quadratic term, so that it cannot overflow far from the mean. S (1 + u + u^2 / 2) is again a sum of squares, in which a
prior's residual is z sqrt(S (1 + u / 2) / f): about z times the estimated noise.
"""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from .._space.parameters import Choice, Integer, Real
from .._space.space import Space
from .._util import checks
from .._util.labels import is_pandas, pairs_by_label
from .._util.types import Array

# A parameter's index, the mean and the standard deviation. A fourth entry says that they are those of the logarithm.
Prior = tuple[int, float, float] | tuple[int, float, float, bool]

_MEAN_LABELS = ("mean", "mu", "value")
_DEVIATION_LABELS = ("sigma", "std", "sd", "stderr", "error")
_IMPOSSIBLE = 4  # deviations from the mean to the bounds, which then hold less than a part in 30,000 of the prior
_TINY = 1e-150  # stands for a parameter of 0 under a log-normal prior


@attrs.frozen(init=False)
class LogNormal:
    """A prior under which the parameter's logarithm is Gaussian, for `priors`.

    The parameter lies between `median / factor` and `median * factor` with a probability of 68%.

    Raises:
        ValueError: `median` is not positive, or `factor` is not above 1.

    Example:
        >>> import asktell
        >>> space, priors = {"k": asktell.Real(1e-3, 1e3, log=True)}, {"k": asktell.LogNormal(3.0, 10)}
        >>> result = asktell.fit(lambda p: [0.0, 0.0], space, sigma=1, priors=priors, seed=1)
        >>> round(result.params["k"], 3)
        3.0
    """

    median: float
    factor: float

    def __init__(self, median: float, factor: float) -> None:
        median, factor = checks.positive("median", median), checks.positive("factor", factor)
        if factor <= 1:
            raise ValueError(f"factor must be above 1, as 2 is for half to twice the median, got {factor:g}")
        self.__attrs_init__(median, factor)


def standard_scores(priors: list[Prior], points: Array) -> tuple[Array, Array]:
    """Return each prior's score at the points, shape (..., priors), and its derivative by that prior's parameter."""
    indices, means, deviations = (np.array([prior[column] for prior in priors]) for column in range(3))
    values, is_log = points[..., indices], np.array([is_log_normal(prior) for prior in priors])
    positive = np.where(is_log, np.maximum(values, _TINY), 1.0)
    return (np.where(is_log, np.log(positive), values) - means) / deviations, 1 / (positive * deviations)


def is_log_normal(prior: Prior) -> bool:
    return len(prior) > 3


def score_jacobian(priors: list[Prior], point: Array) -> Array:
    """Return the derivatives of the priors' scores at one point, shape (priors, d)."""
    rows = np.zeros((len(priors), len(point)))
    if priors:
        rows[np.arange(len(priors)), [prior[0] for prior in priors]] = standard_scores(priors, point)[1]
    return rows


class PriorTerms:
    """The residuals of the priors at a point.

    Args:
        measured: The weighted residuals of the measurements there.
        freedom: Their degrees of freedom, or None if sigma is known.
    """

    def __init__(self, priors: list[Prior], point: Array, measured: Array, freedom: int | None) -> None:
        self._priors, self._point, self._scores = priors, point, standard_scores(priors, point)[0]
        self._measured, self._freedom = measured, freedom

    def residuals(self) -> Array:
        return np.asarray(self._scores * self._noise())

    def jacobian(self, measured: Array) -> Array:
        """Return their Jacobian, shape (priors, d), given that of the measurements' residuals."""
        slopes = score_jacobian(self._priors, self._point)
        if self._freedom is None or not self._measured.any():
            return np.asarray(slopes * self._noise())
        # the gradient of the logarithm of `_noise`
        growth = self._measured @ measured / (self._measured @ self._measured)
        growth += self._scores @ slopes / (2 * self._freedom + self._scores @ self._scores)
        return np.asarray((slopes + np.outer(self._scores, growth)) * self._noise())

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
        raise TypeError(
            f"priors must be a dict of parameter to (mean, standard deviation) or LogNormal, got {priors!r}"
        )
    return [_read_prior(space, key, prior) for key, prior in (priors or {}).items()]


def _read_prior(space: Space, key: Any, prior: Any) -> Prior:
    if not isinstance(key, str):
        key = space.names[checks.integer("the index of a prior", key, 0, len(space) - 1)]
    space._check_names({key: prior})
    if isinstance(parameter := space._parameters[key], Choice):
        raise ValueError(f"{key!r} is a categorical parameter (a choice), so it cannot have a Gaussian prior")
    if isinstance(parameter, Real) and parameter.periodic:
        raise ValueError(f"{key!r} is periodic, so it cannot have a prior; give it a range around the prior instead")
    if isinstance(prior, LogNormal | Mapping):
        return space.names.index(key), *_read_log_normal(key, parameter, prior), True
    pair = checks.floats(f"the prior of {key!r}", prior)
    if pair.shape != (2,) or not np.isfinite(pair).all() or pair[1] <= 0:
        raise ValueError(f"the prior of {key!r} must be (mean, standard deviation > 0), got {prior!r}")
    mean, deviation = pair.tolist()
    if _is_impossible(parameter, mean, deviation):
        raise ValueError(
            f"the prior of {key!r}, {mean:g} +- {deviation:g}, lies outside its range from {parameter.low:g} to "
            f"{parameter.high:g}. A prior is in the parameter's own units{', not in its logarithm' * parameter.log}"
        )
    return space.names.index(key), mean, deviation


def _read_log_normal(key: str, parameter: Real | Integer, prior: LogNormal | Mapping[str, Any]) -> tuple[float, float]:
    """Return the mean and the standard deviation of the logarithm. A study file gives the prior as a table."""
    if not isinstance(prior, LogNormal):
        if set(prior) != {"median", "factor"}:
            raise ValueError(f"the prior of {key!r} must have the keys median and factor, got {dict(prior)!r}")
        prior = LogNormal(**prior)
    if parameter.low < 0 or parameter.high <= 0:
        raise ValueError(f"{key!r} has a log-normal prior, so it must be positive, but its low is {parameter.low:g}")
    mean, deviation = math.log(prior.median), math.log(prior.factor)
    low, high = math.log(max(parameter.low, _TINY)), math.log(parameter.high)
    if low < high and max(low - mean, mean - high) > _IMPOSSIBLE * deviation:
        raise ValueError(
            f"the prior of {key!r}, {prior.median:g} within a factor of {prior.factor:g}, lies outside its range from "
            f"{parameter.low:g} to {parameter.high:g}"
        )
    return mean, deviation


def _is_impossible(parameter: Real | Integer, mean: float, deviation: float) -> bool:
    """A parameter may be pinned anywhere, to see how the fit is there."""
    is_outside = max(parameter.low - mean, mean - parameter.high) > _IMPOSSIBLE * deviation
    return parameter.low < parameter.high and (is_outside or (parameter.log and mean <= 0))
