"""The errors of a fit whose noise has groups, autocorrelation or censored values.

Maximum likelihood underestimates sigma and rho, because the fit absorbs part of the noise. The errors use the estimates
of restricted maximum likelihood (REML) for the linearized model instead, as m - d does in ordinary least squares.
"""

import functools
import math
from typing import Self

import attrs
import numpy as np

from .._linear.decomposition import Decomposition
from .._linear.reduction import triangular_factor
from .._results.history import History
from .._scoring.noise import Noise
from .._scoring.serial import correlation
from .._util.types import Array
from .jacobian import Linearization

_MAX_ROUNDS = 25
_SETTLED = 0.003  # the relative change of the errors at which the EM algorithm ends
# The uncertainty of rho gives the logarithm of a mean's variance a variance of 4 / (n (1 - rho^2)). The covariance
# grows by that share, as that of Student's distribution does, but at most by this factor.
_MOST_FOR_RHO = 2.0
_EXACT = 1e-7  # of the effect of doubling a parameter


@attrs.frozen(eq=False, slots=False)
class NoiseAnalysis:
    """The model of the noise at one point of a fit.

    Attributes:
        misfits: The residuals before their transformation, shape (m,).
        jacobian: Theirs, in the coordinates of `linear`.
        residuals: The transformed ones, followed by those of the priors.
    """

    model: Noise
    misfits: Array
    jacobian: Array
    residuals: Array
    linear: Linearization

    @classmethod
    def of(cls, history: History, linear: Linearization, residuals: Array) -> Self | None:
        """Return it for the evaluation that has these residuals, or None if the fit has no model of the noise."""
        if history.scoring.noise is None or (model := history.scoring_at(None).noise) is None:
            return None
        assert linear.misfit_jacobian is not None
        return cls(model, history.misfits.of(residuals), linear.misfit_jacobian, residuals, linear)

    @functools.cached_property
    def has_trend(self) -> bool:
        return not self._are_exact.all() and self.model.has_trend(self.misfits)

    @property
    def exact_groups(self) -> list[object]:
        """The labels of the groups whose sigma has collapsed to zero, so that the other groups no longer count."""
        if self.model.floors is not None or self.model.knows_sigma or self._are_exact.all():
            return []
        return [group.label for group, is_exact in zip(self.model.groups, self._are_exact, strict=True) if is_exact]

    def adjusted(self, scales: Array, errors: Array, held: Array) -> tuple[Array, float, float]:
        """Return the Jacobian and the deviation that give the covariance, and 1, as `_robust` does for a loss.

        The columns are multiplied by `scales`. `errors` and `held` are as for `Decomposition.of`.
        """
        model, count, jacobian = self.model, len(self.misfits), self.jacobian * scales
        measured, priors = self.residuals[:count], self.linear.jacobian[count:] * scales
        rows = self._weighted(jacobian, None)
        if model.knows_sigma:
            return np.vstack([rows, priors]), 1.0, 1.0
        if not (scale := math.sqrt(measured @ measured / (count - model.censored) + model.floor**2)):
            return self.linear.jacobian * scales, 0.0, 1.0

        def root_of_covariance(rows: Array) -> Array:
            return Decomposition.of(triangular_factor(rows * scale), errors, held).root_of_inverse * scale

        first = root = root_of_covariance(rows)
        widening = 1.0  # the geometric mean by which the errors have grown. The profiles' threshold grows with it.
        for _ in range(_MAX_ROUNDS if first.size else 0):
            rows, before = self._weighted(jacobian, jacobian @ root), widening
            widening = math.exp(-np.log(np.linalg.svd(rows @ first, compute_uv=False)).mean())
            if not abs(widening / before - 1) > _SETTLED:
                break
            root = root_of_covariance(rows)
        # The profiles allow for the uncertainty of rho by themselves, since it is estimated anew at each point.
        for group in (group for group in model.groups if group.neighbours is not None):
            rho = float(correlation(group.estimate(self.misfits, jacobian @ root)[1]))
            rows[group.entries] /= math.sqrt(min(1 + 4 / (group.count * (1 - rho**2)), _MOST_FOR_RHO))
        return np.vstack([rows * scale * widening, priors]), scale * widening, 1.0

    def _weighted(self, jacobian: Array, spread: Array | None) -> Array:
        rows = np.empty(jacobian.shape)
        for group, estimate in zip(self.model.groups, self.model.estimates(self.misfits, spread), strict=True):
            rows[group.entries] = group.weigh(self.misfits, jacobian, *estimate)
        return rows

    @property
    def _are_exact(self) -> Array:
        """For each group, whether the model matches it to within rounding, or within the floor of its sigma."""
        x = self.linear.centre.x
        effects = np.abs(self.jacobian * self.linear.directions.coordinates(x + np.abs(x))).max(axis=1, initial=0)
        limits = [max(_EXACT * effects[group.entries].max(), group.floor) for group in self.model.groups]
        misfits = np.where(self.residuals[: len(self.misfits)] == 0, 0, np.abs(self.misfits))
        return np.asarray(np.array([misfits[group.entries].max() for group in self.model.groups]) <= limits)
