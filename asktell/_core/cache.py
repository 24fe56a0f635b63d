"""Avoids the repeated evaluations that rounding to whole numbers, or projection onto the region, would cause."""

import itertools
import math

import attrs
import numpy as np

from .._space.scaling import Scaling
from .._util.tags import stored_as
from .._util.types import Array
from ..search import Context, Trial

_MAX_GRID = 50_000  # a space of whole numbers with up to so many points is remembered in full
_MAX_RESULTS = 2000  # in any other space, only so many of the latest results are remembered
_MAX_NUMBERS = 2_000_000  # and fewer with thousands of parameters, so that their points hold at most so many numbers
_MAX_DUPLICATES = 100  # trials that may wait for one evaluation; further ones are reported as lost, to bound memory
_TINY_SPACE = 100  # a space with up to so many points is evaluated in full before any check for a change
_NEIGHBOUR_INTERVAL = 12  # new points between two neighbours of the best point


@stored_as("evaluation-cache")
@attrs.define(eq=False)
class EvaluationCache:
    """The finished and the pending evaluations under the current objective, by their points in the user's units.

    Attributes:
        context: The strategy's context.
        tries_neighbours: Whether `neighbour` proposes points, for a search that does not handle integers itself.
        found_no_new_point: Whether the last attempt to find a new point failed. The owner sets it, and then gives up
            sooner.
    """

    context: Context
    tries_neighbours: bool
    found_no_new_point: bool = False
    _known: dict[bytes, Trial] = attrs.Factory(dict)
    _pending: dict[bytes, list[Trial]] = attrs.Factory(dict)  # the duplicates that wait for each pending evaluation
    _since_neighbour: int = 0
    _size: float | None = None  # the number of points in the space, once it has been counted

    def emptied(self) -> "EvaluationCache":
        """Return an empty cache for a new objective."""
        return EvaluationCache(self.context, self.tries_neighbours, size=self._size)

    def sift(self, trials: list[Trial], points: Array) -> tuple[list[int], list[Trial]]:
        """Sort proposed trials by whether their points, shape (n, d), are new, known or pending.

        Returns:
            The rows that need an evaluation, and the trials that were filled in from known results. Trials at pending
            points are in neither list: `settle` returns them later.
        """
        new, answered = [], []
        for row, (trial, point) in enumerate(zip(trials, points, strict=True)):
            key = point.tobytes()
            if key in self._known:
                answered.append(_copy_result(trial, self._known[key]))
            elif key not in self._pending:
                self._pending[key] = []
                new.append(row)
                self._since_neighbour += 1
            elif len(self._pending[key]) < _MAX_DUPLICATES:
                self._pending[key].append(trial)
            else:
                trial.lost = True
                answered.append(trial)
        return new, answered

    def settle(self, asked: Array, trial: Trial) -> list[Trial]:
        """Take in a result, or a lost trial, for the point `asked`. Return the duplicates that waited for it."""
        if not trial.lost:
            self._known[asked.tobytes()] = trial
            capacity = _MAX_GRID if self._is_small_grid() else min(_MAX_RESULTS, _MAX_NUMBERS // self.context.dim)
            if len(self._known) > capacity:
                del self._known[next(iter(self._known))]
        return [_copy_result(waiting, trial) for waiting in self._pending.pop(asked.tobytes(), [])]

    def is_exhausted(self, scaling: Scaling) -> bool:
        """Whether every point of the space has a result."""
        return len(self._known) >= self._space_size(scaling)

    def is_nearly_done(self, scaling: Scaling) -> bool:
        """Whether the space has untried points and is so small that they come before any check for a change."""
        return self._space_size(scaling) <= _TINY_SPACE and self.has_room(scaling)

    def has_room(self, scaling: Scaling) -> bool:
        """Whether the space may have a point that is neither known nor pending."""
        return len(self._known) + len(self._pending) < self._space_size(scaling)

    def neighbour(self) -> list[Trial]:
        """Return one trial at intervals, else none: the best point with an integer moved by 1, or another choice.

        Between two whole numbers the objective is flat, which a method for real parameters mistakes for a minimum.
        """
        context, rng = self.context, self.context.rng
        if not self.tries_neighbours or context.best is None or self._since_neighbour < _NEIGHBOUR_INTERVAL:
            return []
        self._since_neighbour = 0
        x = context.best.x.copy()
        i = rng.choice(np.flatnonzero(context.cell))
        cells = rng.integers(1, max(2, context.levels[i])) if context.is_choice[i] else rng.choice([-1, 1])
        move = cells * context.cell_at(x)[i]
        x[i] = context.box.lower[i] + (x[i] + move - context.box.lower[i]) % context.box.width[i]
        return [Trial(x, x)]

    def untried(self, scaling: Scaling) -> Array:
        """Return a scaled point that is likely to be new, near the best if possible. In a small grid it is new."""
        context = self.context
        points = context.uniform(8)
        if context.best is not None:
            redraw_probability = np.linspace(0.1, 0.9, len(points))[:, None]
            near = np.where(context.rng.random(points.shape) < redraw_probability, points, context.best.x)
            points = np.vstack([context.confine(near), points])
        if self._space_size(scaling) < math.inf and not self._are_new(points, scaling).any():
            points = context.rng.permutation(self._grid(scaling))
        chosen: Array = points[self._are_new(points, scaling).argmax()]
        return chosen

    def _are_new(self, points: Array, scaling: Scaling) -> Array:
        keys = [point.tobytes() for point in scaling.to_user(points)]
        return np.array([key not in self._known and key not in self._pending for key in keys])

    def _space_size(self, scaling: Scaling) -> float:
        """The number of points in the space and the region; infinite unless the space is a small grid."""
        if self._size is None:
            self._size = len(self._grid(scaling)) if self._is_small_grid() else math.inf
        return self._size

    def _is_small_grid(self) -> bool:
        return bool(self.context.cell.all() and self.context.levels.prod() <= _MAX_GRID)

    def _grid(self, scaling: Scaling) -> Array:
        """Every scaled point of a small grid that is inside the region."""
        context = self.context
        cells = np.array(list(itertools.product(*map(range, context.levels.astype(int)))))
        points = context.cell_centres(cells)
        return points if context.region is None else points[context.region.contains(points)]


def _copy_result(trial: Trial, result: Trial) -> Trial:
    for name in ("x", "point", "ticket", "value", "values", "violation", "residuals", "constraints", "lost"):
        setattr(trial, name, getattr(result, name))
    trial.gradient, trial.jacobian, trial.outputs = result.gradient, result.jacobian, result.outputs
    return trial
