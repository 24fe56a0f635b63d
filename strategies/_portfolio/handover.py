"""Passes a descent on plain values from the trust-region method to BFGS, and back if the objective is rugged."""

import attrs
import numpy as np

from asktell.search import Array, Trial, stored_as

from .._local.quasi_newton import BFGSSearch
from .._local.trust_region import QuadraticSearch
from .._member import STALLED, Member
from . import policy


@stored_as("descent-handover")
@attrs.define(eq=False)
class Handover:
    """Decides which of two methods carries on one descent.

    The trust-region method begins, because its long steps pass over ripples and it needs the fewest points where one
    quadratic fits. But its model takes of the order of d^2 points to renew, so BFGS is faster along a curved valley.

    Attributes:
        first: The trust-region search.
        second: The quasi-Newton search, once it has begun.
        is_rugged: Whether the first gradient holds only very near to its point. It is None until that is known.
        is_imprecise: Whether the values have proved to be good to a few digits only.
    """

    first: QuadraticSearch
    second: BFGSSearch | None = attrs.field(init=False, default=None)
    is_rugged: bool | None = attrs.field(init=False, default=None)
    is_imprecise: bool = attrs.field(init=False, default=False)
    _review_at: int = attrs.field(init=False, default=0)  # the count of all evaluations
    _position: Array | None = attrs.field(init=False, default=None)  # of the best point at the last review

    @property
    def member(self) -> Member:
        """The search whose turn it is."""
        return self.first if self.second is None or self.is_rugged else self.second

    def review(self) -> None:
        """After new results of `member`, change the method or mark the descent as stalled, if that is due."""
        first, context = self.first, self.first.context
        if self.second is None:
            if first.best is not None and self._is_due():
                is_adapted = first.own_evaluations >= policy.ADAPTED_SHAPE.at(context.dim)
                self.begin_second(first.best, first.shape() if is_adapted else None)
        elif self.is_rugged is None:
            self._judge_start(self.second)
        elif context.evaluations >= self._review_at and not self.member.stopped:
            if self.is_rugged or self._has_crept(self.second.iterate.x):
                self.member.stopped = STALLED
            self._review_at = context.evaluations + policy.QUASI_NEWTON_WINDOW.at(context.dim)

    def begin_second(self, start: Trial, shape: Array | None) -> None:
        """Give the turn to BFGS, with a first guess at the shape of the inverse Hessian if there is one."""
        self.second = BFGSSearch(self.first.context, start=start.x, first_shape=shape)

    def tell_first(self, trial: Trial | None) -> None:
        """Let the trust-region search go on from a point that was found meanwhile, if that is better than its own."""
        if trial is not None and trial.beats(self.first.best):
            self.first.tell([trial])

    def _is_due(self) -> bool:
        first, dim = self.first, self.first.context.dim
        if self.is_imprecise:
            return first.stopped == STALLED and dim >= policy.MANY_PARAMETERS
        if first.stopped:
            return first.stopped == STALLED
        if dim >= policy.EARLY_QUASI_NEWTON_MIN_DIM:
            return first.own_evaluations >= policy.FIRST_STEPS.at(dim)
        return dim >= policy.MANY_PARAMETERS and first.own_evaluations >= policy.TRUST_REGION_TURN.at(dim)

    def _judge_start(self, second: BFGSSearch) -> None:
        """Give the turn back if the noise or the first gradient shows that differences are of no use."""
        context = second.context
        if second.best is not None and second.noise > policy.PRECISE * abs(second.best.value):
            self.is_imprecise = True
        if self.is_imprecise and not self._is_due():
            self.tell_first(second.best)
            self.second = None
        elif second.tangent is not None:
            self.is_rugged = share_below_tangent(self.first.points, *second.tangent) > policy.RUGGED_SHARE
            if self.is_rugged:
                self.tell_first(second.best)
                self._review_at = context.evaluations + policy.RUGGED_TURN.at(context.dim)
            elif not self.is_imprecise:
                self._review_at = context.evaluations + policy.QUASI_NEWTON_TURN.at(context.dim)

    def _has_crept(self, position: Array) -> bool:
        previous, self._position = self._position, position
        return previous is not None and bool(np.abs(position - previous).max() < policy.STALL_EXTENT)


def share_below_tangent(trials: list[Trial], point: Trial, gradient: Array) -> float:
    """Return the share of the trials that lie below the tangent plane at `point`. It is 0 for a convex function."""
    offsets = np.array([trial.x for trial in trials]) - point.x
    return float(np.mean(np.array([trial.value for trial in trials]) - point.value < offsets @ gradient))
