"""Decides when the search on a local model leads the portfolio."""

import attrs
import numpy as np

from asktell.search import Array, Context, Trial, stored_as

from .._member import STALLED
from .._surrogate.search import SurrogateSearch
from . import policy
from .members import ProblemTraits


@stored_as("surrogate-lead")
@attrs.define(eq=False)
class SurrogateLead:
    """It leads where the other members would waste what is known, until it has converged or stalled.

    That is so after a change, with fixed values, and when a value is computed from outputs. The other members then
    look for other basins, and with outputs it takes over again when they find a better one.
    """

    problem: ProblemTraits
    search: SurrogateSearch = attrs.Factory(lambda self: SurrogateSearch(self.problem.context), takes_self=True)
    is_leading: bool = False
    _changes: int = 0
    _has_derivatives: bool = False  # that a descent can use, at the latest best point
    _end: Array | None = None  # the best point when it last gave up the lead under this objective
    _progress: list[tuple[float, float]] = attrs.Factory(list)  # the best rank after each result of this turn

    @property
    def context(self) -> Context:
        return self.problem.context

    @property
    def is_useful(self) -> bool:
        """Whether it can use the results. Unless values are fixed, others do better under noise or with derivatives."""
        context = self.context
        can_help = context.fixed is not None or not (context.noisy or self._has_derivatives)
        return can_help and self.search.memory.is_applicable

    def reopen(self) -> None:
        context, search = self.context, self.search
        is_frequent = not self._changes or search.results < policy.SURROGATE_PERIOD.at(context.dim)
        is_known = bool(context.all_conditions.latest) or context.objective is not None
        self.is_leading = self.is_useful and (is_frequent or is_known)
        self._changes, self._end, self._progress = self._changes + 1, None, []
        if not self.is_leading:
            search.memory.forget()
        search.reopened()

    def take(self, trials: list[Trial]) -> bool:
        """Take note of any results, and return whether the lead has just ended."""
        search, best = self.search, self.context.best
        search.tell(trials)
        if best is not None:
            self._has_derivatives = self.problem.has_gradients and self.problem.is_plain
        if not self.is_leading:
            if best is not None and self._is_due(best) and self.is_useful:
                search.restart(search.radius if self._end is None else policy.SURROGATE_NEW_BASIN)
                self.is_leading, self._progress = True, []
            return False
        if best is not None:
            self._progress += [best.rank] * sum(trial.owner == search.id for trial in trials)
        return self.review()

    def review(self) -> bool:
        """End the lead if that is due, and return whether it was."""
        if not self.search.stopped and self.is_useful and not self._is_slow():
            return False
        self.is_leading, self._end = False, None if self.context.best is None else self.context.best.x
        self.search.stopped = self.search.stopped or STALLED
        return True

    def _is_due(self, best: Trial) -> bool:
        context = self.context
        has_outputs = context.outputs is not None and (best.residuals is None or self.problem.has_changed)
        if self._end is None:
            return (has_outputs or (context.fixed is not None and context.noisy)) and not self.search.stopped
        return has_outputs and bool(np.abs(best.x - self._end).max() > policy.SURROGATE_NEW_BASIN)

    def _is_slow(self) -> bool:
        context, progress = self.context, self._progress
        if context.noisy:
            return False
        if context.outputs is None and len(progress) >= policy.SURROGATE_TURN.at(context.dim) + 4 * context.batch:
            return True
        window = policy.SURROGATE_STALL_WINDOW.at(context.dim) + 4 * context.batch
        if len(progress) <= window:
            return False
        column = int(progress[-window - 1][0] == progress[-1][0])  # The value counts once the violation is settled.
        first = next(rank for rank in progress if not column or rank[0] == progress[-1][0])
        recent, total = progress[-window - 1][column] - progress[-1][column], first[column] - progress[-1][column]
        return recent <= policy.SURROGATE_STALL_GAIN * total
