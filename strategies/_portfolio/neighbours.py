"""A coordinate search over the integers and choices."""

from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Context, Indices, Sequential, Trial, ranked, stored_as

from .._member import Member, Traits
from .lattice import predicted_points

_MAX_VALUES = 30  # of one choice that are tried at once. Of more, a random subset is tried.
_LEAST_CURVATURE = 1e-10  # relative. A direction with less is left out of a Newton step.
_MAX_MULTIPLE = 6  # of a move, in search of one that another integer can make up for


@stored_as("neighbour-search")
@attrs.define(eq=False, kw_only=True)
class NeighbourSearch(Sequential, Member):
    """Moves one parameter at a time: an integer by a step that doubles after each gain, a choice to any value.

    Where the region forbids an integer's move, the real parameters or one other integer make up for it. Under linear
    equalities each step also tries the points that a quadratic model predicts to be better.
    """

    traits: ClassVar[Traits] = Traits("neighbour-search")

    base: Trial  # It counts as failed until it has been evaluated.
    only_choices: bool = False
    infeasible: list[Trial] = attrs.field(init=False, factory=list)  # neighbours with a better value than `base`
    _steps: Array = attrs.field(init=False)  # for each integer, as a whole number
    _untried: list[int] = attrs.field(init=False)  # the coordinates not yet tried from the base

    @override
    def begin(self) -> None:
        self._steps, self.best = np.ones(self.context.dim), None if self.base.failed else self.base
        self._untried = self.context.rng.permutation(self._coordinates()).tolist()

    @override
    def plan(self) -> Array:
        if self.base.failed and not self.turn:
            return self.base.x[None]
        moves = self._moves(self._untried[0])
        return moves if self.only_choices else np.vstack([predicted_points(self.context, self.base), moves])

    @override
    def speculate(self, n: int) -> Array:
        return np.vstack([np.empty((0, self.context.dim)), *map(self._moves, self._untried[1 : n + 1])])

    @override
    def advance(self, results: list[Trial]) -> None:
        if self.base.failed and not self.turn:
            self.base = results[0]
            return
        i = self._untried.pop(0)
        if (best := ranked([self.base, *results, self.best or self.base])[0]) is not self.base:
            others = np.setdiff1d(self._coordinates(), [i, *self._untried]).tolist()
            is_done = self.context.is_choice[i] or self.context.levels[i] == 2
            self.base, self._untried = best, [i] * (not is_done) + self._untried + others
            self._steps[i], self.infeasible = 2 * self._steps[i], []
        elif self._steps[i] > 1:
            self._steps[i], self._untried = max(1, self._steps[i] // 4), [i, *self._untried]
        else:
            self.infeasible += [trial for trial in results if trial.value < self.base.value]
        if not self._untried:
            self.stopped = "no neighbour is better"

    @override
    def starts_for_descent(self) -> list[Array]:
        return [trial.x for trial in sorted(self.infeasible, key=lambda trial: trial.value)]

    def _coordinates(self) -> Indices:
        return np.flatnonzero(self.context.is_choice if self.only_choices else self.context.cell)

    def _moves(self, i: int) -> Array:
        context, x = self.context, self.base.x
        positions = x[i] + np.array([-1, 1]) * self._steps[i] * context.cell[i]
        if context.cell_at(x)[i] > context.cell[i]:  # on a log scale
            positions = context.cell_centres(context.cell_indices(x)[i] + np.array([-1, 1]) * self._steps[i], i)
        if context.is_choice[i]:
            count = int(context.levels[i])
            cells = np.arange(count) if count <= _MAX_VALUES else context.rng.choice(count, _MAX_VALUES, False)
            positions = context.cell_centres(cells, i)
        points = context.snap(np.where(np.arange(context.dim) == i, positions[:, None], x))
        if context.region is None or context.is_choice[i]:
            return points
        return np.vstack([compensated(context, x, point, i) for point in points])


def promising_neighbours(context: Context, base: Trial, hessian: Array) -> list[Array]:
    """Return the evaluated neighbours that Newton's step in the real parameters should make better than the base.

    The step answers only the change in the gradient, since constraints hold back what there is of it at the base.
    """
    if base.gradient is None:
        return []
    is_real, predictions = context.cell == 0, []
    curvatures, axes = np.linalg.eigh(hessian[np.ix_(is_real, is_real)])
    is_convex = curvatures > _LEAST_CURVATURE * np.abs(curvatures).max()
    for trial in context.archive.latest:
        is_neighbour = (trial.x == base.x)[is_real].all() and (trial.x != base.x).any()
        if is_neighbour and trial.gradient is not None:
            slopes = np.nan_to_num(trial.gradient - base.gradient)[is_real] @ axes[:, is_convex]
            predictions.append((trial.value - slopes**2 @ (0.5 / curvatures[is_convex]), trial.x))
    return [x for value, x in sorted(predictions, key=lambda pair: pair[0]) if value < base.value]


def compensated(context: Context, x: Array, moved: Array, i: int) -> Array:
    """Return points inside the region, shape (n, d), that have integer `i` moved from `x` in the direction of `moved`.

    That is `moved` itself if it is inside. Otherwise there is one point for each way of making up for the move: by the
    real parameters, or by one other integer. If none is found, `moved` is left to be projected.
    """
    region = context.region
    assert region is not None
    if region.contains(moved[None])[0]:
        return moved[None]
    excess, jacobian, _ = region.linearized(moved)
    row = int(np.argmax(np.where(jacobian[:, i] != 0, excess, -np.inf)))
    slopes, is_real, cell = jacobian[row], context.cell == 0, context.cell_at(x)
    candidates = []
    if (slopes * is_real).any():
        point = context.box.clip(moved - excess[row] * slopes * is_real / (slopes**2 @ is_real))
        candidates.append(context.confine(point[None]))
    partners = np.setdiff1d(np.flatnonzero(slopes * cell), [i])
    for j in context.rng.permutation(partners)[:_MAX_VALUES]:
        # With unequal coefficients, only a multiple of the move can be made up for by a whole number.
        points = x + np.outer(np.arange(1, _MAX_MULTIPLE + 1), moved - x)
        points[:, j] -= (excess[row] + (points - moved) @ slopes) / slopes[j]
        further = points - np.sign(slopes[j]) * 0.499 * cell[j] * (np.arange(context.dim) == j)
        points = context.snap(np.stack([points, further], axis=1).reshape(-1, context.dim))
        points = points[region.contains(points)]
        candidates.append(points[:1] if len(points) else context.confine(context.snap(further[:1])))
    points = np.vstack([np.empty((0, context.dim)), *candidates])
    points = points[context.cell_indices(points)[:, i] != context.cell_indices(x)[i]]
    return context.snap(points) if len(points) else moved[None]
