"""The objective and the constraints as a model of the results predicts them, within a box."""

import math
from typing import NamedTuple, Self

import attrs
import numpy as np

from asktell.search import Array, Indices, Mask
from asktell.search.numerics import LocalSurrogate

_DIFFERENCE = 1e-5  # in radii, for the derivatives of the user's objective
_LONGEST_DIFFERENCE, _SHORTEST_DIFFERENCE = 1e-7, 1e-11
_LEAST_MARGIN = 1e-12
_FAR_OUTSIDE = 1e30  # the excess of a region that says only whether a point is inside


class Expansion(NamedTuple):
    """The objective and the inequalities at a point, with their derivatives by the free coordinates.

    Attributes:
        hessian: The Gauss-Newton matrix, or None without residuals.
    """

    x: Array
    value: float
    gradient: Array
    excess: Array
    normals: Array
    hessian: Array | None

    def merit(self, penalties: Array) -> float:
        return self.value + float(penalties @ np.maximum(self.excess, 0))

    def slope(self, step: Array, penalties: Array) -> float:
        return float(self.gradient @ step + (penalties * (self.excess > 0)) @ (self.normals @ step))


class Uncertainty(NamedTuple):
    """The standard errors of the Lagrangian and of each inequality, and the covariance of the former's gradient."""

    error: float
    deviations: Array
    gradient: Array


@attrs.frozen(eq=False)
class ModelProblem:
    """The coordinates in `free` may vary between `low` and `high`, which are about `radius` from their middle.

    Attributes:
        margins: They are added to the inequalities, so that a minimum on the model is feasible despite its errors.
    """

    model: LocalSurrogate
    free: Indices
    low: Array
    high: Array
    radius: float
    margins: Array | float = 0.0

    @classmethod
    def around(cls, model: LocalSurrogate, centre: Array, is_held: Mask, radius: float) -> Self:
        """Return the problem in the real coordinates. Its box also reaches the next integers, and all choices."""
        context = model.context
        reach = np.where(
            is_held, 0.0, np.where(context.is_choice, math.inf, np.maximum(radius, context.cell_at(centre)))
        )
        free = np.flatnonzero(~is_held & (context.cell == 0))
        return cls(model, free, context.box.clip(centre - reach), context.box.clip(centre + reach), radius)

    def told_inequalities(self, count: int) -> int:
        """Return how many of all `count` inequalities are told constraints. The region's follow them."""
        region = self.model.context.region
        return count - (0 if region is None else region.excess(self.low[None]).shape[1])

    def limited(self, margins: Array) -> Array:
        """Return these margins, shape (..., k), but none for the region, and only what an equality has room for."""
        count = margins.shape[-1]
        told = self.told_inequalities(count)
        most = np.append(self.model.context.objectives.depths(told) / 2 if told else [], np.zeros(count - told))
        return np.asarray(np.minimum(margins + _LEAST_MARGIN, most))

    def with_margins(self, margins: Array) -> Self:
        return attrs.evolve(self, margins=self.limited(margins))

    def values(self, points: Array, y: Array) -> tuple[Array, Array]:
        """Return the values, shape (n,), and the inequalities, shape (n, k), for these outputs at these points."""
        terms, excess = self._scores(points, y)
        return (terms**2).sum(axis=1) if self.model.has_residuals else terms[:, 0], excess

    def expand(self, x: Array) -> Expansion | None:
        """Return the expansion at `x`, or None if the objective fails there."""
        context, free, (y, slopes) = self.model.context, self.free, self.model.linearized(x)
        step = max(min(_LONGEST_DIFFERENCE, _DIFFERENCE * self.radius), _SHORTEST_DIFFERENCE)
        steps = np.maximum(step, context.cell_at(x)[free])  # The user's functions get whole numbers.
        steps[x[free] + steps > context.box.upper[free]] *= -1
        moves = np.zeros((len(free) + 1, len(x)))
        moves[np.arange(1, len(moves)), free] = steps
        terms, excess = self._scores(x + moves, y + moves @ slopes)
        if not (np.isfinite(terms).all() and np.isfinite(excess).all()):
            return None
        jacobian, normals = (terms[1:] - terms[0]).T / steps, (excess[1:] - excess[0]).T / steps
        if excess.size:
            normals[(np.abs(excess) == _FAR_OUTSIDE).any(axis=0)] = 0
        terms, excess = terms[0], excess[0] + self.margins
        if self.model.has_residuals:
            return Expansion(x, float(terms @ terms), 2 * terms @ jacobian, excess, normals, 2 * jacobian.T @ jacobian)
        return Expansion(x, float(terms[0]), jacobian[0], excess, normals, None)

    def effects_of_errors(self, x: Array) -> list[tuple[Array, Array]]:
        """Return for each group of outputs what samples of its errors at `x` do to the value and the inequalities.

        The effects have shape (samples, 1 + k), and come with the `OutputErrors.factors` that apply to their squares.
        The list is empty if the objective fails.
        """
        y, found = self.model(x[None]), []
        for samples, factors in self.model.errors(x):
            size = math.sqrt(max(factors[0, 0], 1e-16))
            rows = y + size * np.vstack([0 * y, samples])
            scores = np.column_stack(self.values(np.tile(x, (len(rows), 1)), rows))
            if not np.isfinite(scores[0]).all():
                return []
            found.append((np.nan_to_num(scores[1:] - scores[0]) / size, factors))
        return found

    def uncertainty(self, x: Array, multipliers: Array) -> Uncertainty:
        """Return what the model's errors at `x` do to the Lagrangian and the inequalities."""
        free = self.free + 1
        variance, variances, gradient = 0.0, np.zeros(len(multipliers)), np.zeros((len(free), len(free)))
        for effects, factors in self.effects_of_errors(x):
            square, share = float(((effects @ np.append(1, multipliers)) ** 2).sum()), max(factors[0, 0], 0.0)
            variance, variances = variance + share * square, variances + share * (effects[:, 1:] ** 2).sum(axis=0)
            gradient += square * factors[np.ix_(free, free)]
        return Uncertainty(math.sqrt(variance), np.sqrt(variances), gradient)

    def _scores(self, points: Array, y: Array) -> tuple[Array, Array]:
        terms, excess = self.model.scores(points, y)
        if (region := self.model.context.region) is not None:
            excess = np.hstack([excess, region.excess(points).clip(-_FAR_OUTSIDE, _FAR_OUTSIDE)])
        return terms, excess
