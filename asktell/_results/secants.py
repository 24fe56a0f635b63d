"""Keeps the Jacobians at and near a study's best point, and compares derivatives with the changes that were seen."""

import math
from typing import Self

import attrs
import numpy as np

from .._linear.reduction import column_lengths
from .._util.types import Array
from .evaluation import Evaluation

_NEIGHBOURS = 3  # Jacobians kept for secants; each one takes room in memory and beside the journal
_DIGITS = 1e-5  # the relative error of a model that is good to five digits
# A secant may miss by these shares of its `bend` and of its `effect`. The first is ten times the error of the
# trapezoidal rule on an exponential over a third of its length. The second allows for a solver's tolerance.
_BEND_SHARE = 0.25
_EFFECT_SHARE = 0.005


@attrs.frozen
class Secant:
    """The change of a model between two points, beside the change that the mean of their derivatives predicts.

    Attributes:
        effect: The size of the predicted change, if the parameters did not cancel each other.
        bend: The difference between the predictions from the two ends.
        miss: The difference between the mean prediction and the change.
    """

    effect: float
    bend: float
    miss: float

    @classmethod
    def of(cls, move: Array, change: Array | float, first: Array, second: Array) -> Self:
        """Build it from the gradients (d,) or Jacobians (m, d) at both ends. It is NaN if a needed entry is unknown."""
        moved = slice(None) if move.all() else move != 0  # A slice makes no copy.
        with np.errstate(all="ignore"):
            move, first, second = move[moved], np.atleast_2d(first)[:, moved], np.atleast_2d(second)[:, moved]
            here, there = first @ move, second @ move
            parts = column_lengths(first) * move, there - here, change - (here + there) / 2
            return cls(*(float(np.linalg.norm(part)) for part in parts))

    def agrees(self, noise: float) -> bool:
        """Return whether curvature and this much noise in the change can explain the miss."""
        return self.miss <= _BEND_SHARE * self.bend + _EFFECT_SHARE * self.effect + noise


@attrs.define(eq=False)
class NearbyJacobians:
    """The few Jacobians that a fit needs: at the best point, at its nearest neighbours, and at the latest probe.

    Attributes:
        kept: The Jacobian of the scored residuals at each of those evaluations, in the user's units, shape (m, d).
    """

    kept: dict[Evaluation, Array] = attrs.Factory(dict)
    _best: Evaluation | None = None  # the latest best evaluation that came with a Jacobian
    _probed: tuple[Evaluation | None, ...] = ()  # the latest probe, and the evaluation that was best at the time

    def note_probe(self, probe: Evaluation, best: Evaluation | None) -> None:
        self._probed = probe, best

    def add(self, evaluation: Evaluation, jacobian: Array, is_best: bool) -> None:
        """Take in a Jacobian, and forget those that are no longer needed."""
        self.kept[evaluation] = jacobian
        if is_best or self._best is None:
            self._best = evaluation
        best = self._best
        with np.errstate(all="ignore"):
            lengths = column_lengths(self.kept[best])
            distances = {e: float(np.linalg.norm((lengths * (e.x - best.x))[e.x != best.x])) for e in self.kept}
        least = max(self.resolution(best))
        by_distance = sorted((e for e in self.kept if distances[e] < math.inf), key=distances.__getitem__)
        # Of those that are too near to show more than noise, the farthest will serve once the best point has moved on.
        near = [e for e in by_distance if distances[e] <= least]
        needed = [best, *self._probed, *near[-1:], *by_distance[len(near) :][:_NEIGHBOURS]]
        self.kept = {e: matrix for e, matrix in self.kept.items() if e in needed}

    def resolution(self, centre: Evaluation) -> tuple[float, float]:
        """Return two small changes of the residuals: by one standard error, and by the model's last digit."""
        assert centre.residuals is not None
        with np.errstate(all="ignore"):
            sizes = column_lengths(self.kept[centre]) * centre.x
            scatter = math.sqrt(centre.value / max(1, len(centre.residuals) - len(centre.x)))
            return scatter, _DIGITS * float(np.linalg.norm(sizes[np.isfinite(sizes)]))

    def secant(self, centre: Evaluation, other: Evaluation) -> Secant:
        """Return the secant between two successes. If `other` has no Jacobian, the model is taken to be linear."""
        assert centre.residuals is not None
        assert other.residuals is not None
        first = self.kept[centre]
        return Secant.of(other.x - centre.x, other.residuals - centre.residuals, first, self.kept.get(other, first))
