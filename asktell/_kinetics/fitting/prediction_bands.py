"""The 95% band of each simulated value, from the linearized posterior and the priors of all that was not fitted."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from ..._util.types import Array, Indices
from ..data.conditions import Conditions, is_logarithmic
from ..simulation.derivatives import Columns
from ..simulation.jobs import Outcome
from .cases import species_of
from .model import Model
from .objective import Misfit
from .parameters import Block

_MAX_SPREAD = 100.0  # of a logarithm, so that its exponential stays finite


@attrs.frozen(eq=False)
class _Unfitted:
    """A sparse matrix from the derivatives in `Columns` to those by parameters with standard normal priors.

    Attributes:
        columns, factors: The column and the factor of each entry.
        parameters: The parameter to which each entry adds.
    """

    columns: Indices
    factors: Array
    parameters: Indices

    @classmethod
    def of(cls, blocks: Sequence[Block], columns: Columns) -> Self:
        entries, count = list[tuple[int, float, int]](), 0
        for block in blocks:
            indices, matrix = block.columns(columns)
            for factors in (matrix @ block.prior_root).T.tolist():
                entries += [(i, f, count) for own in indices for i, f in zip(own, factors, strict=True) if f]
                count += 1
        table = np.reshape(entries, (-1, 3)).T
        return cls(table[0].astype(int), table[1], table[2].astype(int))

    def slopes(self, derivatives: Array) -> Array:
        """Return the change of each value for one standard deviation of each parameter."""
        return np.array([np.bincount(self.parameters, row[self.columns] * self.factors) for row in derivatives])


@attrs.frozen(eq=False)
class PredictionErrors:
    """Gives the standard errors of simulated values.

    An error in a rate that is not fitted changes a value directly, and also moves the fitted parameters, which make up
    for it where there are data. With slopes s by the fitted parameters and u by the others, the variance is
    s C s' + |u - s K|^2. Here C is the fit's covariance, and K = C S' W U is that movement, where S and U are the
    slopes of the fitted values and W holds their weights. No matrix of unfitted by unfitted parameters is needed.
    """

    model: Model
    covariance: Array
    unfitted: _Unfitted
    movement: Array

    @classmethod
    def of(cls, model: Model, outcomes: Sequence[Outcome], misfit: Misfit, covariance: Array) -> Self:
        """`outcomes` are those of the objective's cases, at the point of `misfit`."""
        unfitted = _Unfitted.of(model.unfitted, model.simulator.columns)
        gains = covariance @ misfit.jacobian.T * misfit.effective_weights() / misfit.variance
        movement, first = np.zeros((len(covariance), unfitted.parameters.max(initial=-1) + 1)), 0
        for case, outcome in zip(model.objective.cases, outcomes, strict=True):
            rows = slice(first, first := first + len(case.observed))
            if outcome.derivatives is not None:
                movement += (gains[:, rows] / case.deviations) @ unfitted.slopes(outcome.derivatives)
        return cls(model, covariance, unfitted, movement)

    def __call__(self, derivatives: Array) -> Array:
        slopes = self.model.parameters.jacobian(derivatives, self.model.simulator.columns)
        uncorrected = self.unfitted.slopes(derivatives) - slopes @ self.movement
        variances = ((slopes @ self.covariance) * slopes).sum(axis=1).clip(0) + (uncorrected**2).sum(axis=1)
        return np.asarray(np.sqrt(variances))


def band(conditions: Conditions, values: Array, errors: Array | float) -> Array:
    """Return two standard errors below and above simulated values, shape (2, n).

    They are taken in the logarithm, or for a mole fraction x in ln(x / (1 - x)), so the ends are possible values.
    """
    is_fraction = bool(species_of(conditions)) and not getattr(conditions, "by_concentration", False)
    if is_logarithmic(conditions):
        return np.asarray(values + np.outer([-2, 2], errors).clip(-_MAX_SPREAD, _MAX_SPREAD))
    values = values.clip(0, 1 if is_fraction else None)
    rest = 1 - values * is_fraction
    spreads = (2 * errors / np.maximum(values * rest, 1e-200)).clip(max=_MAX_SPREAD)
    ends = values * np.exp(np.outer([-1, 1], spreads))
    return np.asarray(ends / (rest + ends * is_fraction))
