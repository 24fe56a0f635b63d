"""The first step of a trust-region method: the points from which its first model is built."""

import math

import attrs
import numpy as np

from asktell.search import Array, Context, Indices, stored_as

_SHARE_WITH_EQUALITIES = 0.6  # of the usual step. Parameters that share a fixed sum each have less than their range.
_MIN_REACH = 0.4  # A step that a bound shortens to less than this share of the opposite one is replaced by that.


@stored_as("initial-design")
@attrs.define(eq=False)
class InitialDesign:
    """Steps along each axis in turn. Each is taken from the best point so far, so the design already descends.

    Attributes:
        free: The coordinate that belongs to each axis.
        signs: The random direction of the first step along each axis.
        done: How many points have been proposed.
    """

    context: Context
    free: Indices
    signs: Array
    done: int = 0
    _origin: Array | None = None  # of the first step along the present axis

    def remaining(self, steps: list[float]) -> int:
        """Return how many points are left, if each axis gets these steps."""
        return len(steps) * len(self.free) - self.done

    def skip(self, steps: list[float]) -> None:
        """Leave out the remaining points, because enough results are known."""
        self.done += self.remaining(steps)

    def skip_known(self, moves: Array, steps: list[float]) -> None:
        """Leave out each axis along which enough of these moves have been evaluated, at about these steps."""
        lengths = np.abs(moves[np.count_nonzero(moves, axis=1) == 1]) / abs(steps[0])
        is_needed = ((lengths > 0.003) & (lengths < 10)).sum(axis=0)[self.free] < len(steps)
        self.free, self.signs = self.free[is_needed], self.signs[is_needed]

    def along_coordinate(self, centre: Array, steps: list[float], extents: Array) -> Array:
        """Return the next point, given the steps for each axis and the length of the axes along each coordinate."""
        context = self.context
        axis, k = divmod(self.done, len(steps))
        i = self.free[axis]
        self.done += 1
        shortest = context.cell_at(centre)[i] or 2 * context.grain[i]
        step = self.signs[axis] * math.copysign(max(abs(steps[k]) * extents[i], shortest), steps[k])
        if k == 0:
            self._origin = centre
        elif self._origin is not None and centre[i] != self._origin[i]:
            # The first step improved the value, so the second goes on in that direction.
            step *= -0.5 if abs(step) >= 2 * context.cell[i] else -1
        move = step * (np.arange(context.dim) == i)
        if context.inward(centre, move[None])[0, i] != step:
            move *= -0.5 if len(steps) > 1 and abs(step) >= 2 * context.cell[i] else -1
        return np.asarray(centre + move)

    def within_equalities(self, centre: Array, steps: list[float], axes: Array, inverse_axes: Array) -> Array:
        """Return the next point along one of the axes that equalities leave. Those meet the bounds at an angle."""
        context = self.context
        axis, k = divmod(self.done, len(steps))
        self.done += 1
        direction = axes[axis]
        i = int(np.abs(direction).argmax())
        shortest = (context.cell_at(centre)[i] or 2 * context.grain[i]) / abs(direction[i])
        step = self.signs[axis] * math.copysign(max(abs(steps[k]) * _SHARE_WITH_EQUALITIES, shortest), steps[k])
        if k == 0:
            self._origin = centre
        elif self._origin is not None and not np.array_equal(centre, self._origin):
            step *= -1  # The first step improved the value, so the second goes on in that direction.
        ends = context.confine(centre + np.outer([step, -step if k == 0 else -step / 2], direction))
        reach = np.abs((ends - centre) @ inverse_axes[:, axis])
        return np.asarray(ends[0 if reach[0] >= _MIN_REACH * reach[1] else 1])

    def along_axis(self, centre: Array, steps: list[float], axes: Array, inverse_axes: Array) -> Array:
        """Return the next point where an earlier search has found the axes, and only the gradient is missing."""
        axis, k = divmod(self.done, len(steps))
        self.done += 1
        ends = self.context.confine(centre + np.outer([1, -1], steps[k] * axes[axis]))
        return np.asarray(ends[np.linalg.norm((ends - centre) @ inverse_axes, axis=1).round(12).argmax()])
