"""The phase for real parameters after each change of the objective."""

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Trial, stored_as

from .._member import STALLED, Member
from . import policy
from .continuous import ContinuousPhase, Role


@stored_as("tracking-phase")
@attrs.define(eq=False)
class TrackingPhase(ContinuousPhase):
    """Evaluates the known basins again, and descends in the best of them.

    It then shares the evaluations between the tracker, evolution and that descent. If the tracker has found the
    basins to be rugged, there is no descent, because it would end in the nearest ripple.

    Attributes:
        wins: How often each role has lately found a better basin. For the tracker, a known one counts too.
        descent: The descent in the best basin. It is None until the known basins have been evaluated, and if they
            are rugged.
    """

    wins: dict[Role, float] = attrs.Factory(dict)
    descent: Member | None = attrs.field(init=False, default=None)
    _is_surveyed: bool = attrs.field(init=False, default=False)
    _first_descent: Member | None = attrs.field(init=False, default=None)
    _turn_ends: int = attrs.field(init=False, default=0)

    @override
    def begin(self) -> None:
        portfolio, problem, context = self.portfolio, self.problem, self.context
        is_suitable = problem.is_met_by(portfolio.evolution.traits)
        portfolio.evolution = portfolio.evolution.reopened() if is_suitable else problem.new_evolution()
        if not problem.suits_descent:
            self.activate("explore", portfolio.evolution)
            return
        portfolio.evolution.start = None
        if (most := context.period / policy.EVALUATIONS_PER_BASIN) < len(self.tracker.basins):
            del self.tracker.basins[max(1, int(most)) :]
        if context.start is not None and context.move is not None and context.move.any():
            self.tracker.expect(context.box.clip(context.start + context.move))
        self.activate("track", self.tracker)
        if context.best is not None:  # The old results were rescored, so the basins need no new evaluations.
            self.switch()

    @override
    def owns(self, trial: Trial) -> bool:
        return self.tracker.owns(trial) or (self.descent is not None and self.descent.owns(trial))

    @override
    def tell(self, trials: list[Trial]) -> None:
        for member in (self.tracker, self.descent):
            if member is not None and member is not self.portfolio.active:
                member.tell([trial for trial in trials if member.owns(trial)])
        self.tell_and_review(trials)
        if self.problem.suits_descent and self._is_turn_over():
            self.switch()

    @override
    def switch(self) -> None:
        context, ended, best, descent = self.context, self.portfolio.active, self.context.best, self.descent
        if ended is descent or ended.stopped:
            self.remember_basin()
            if ended.stopped != STALLED and ended.best:
                self.portfolio.record_convergence(ended)
        if best is None or not self.problem.suits_descent:
            self.evolve()
            return
        self._turn_ends = context.evaluations + policy.TRACKING_TURN.at(context.dim)
        if not self._is_surveyed and self.tracker.has_new_leader:
            self.wins["track"] = self.wins.get("track", 0) + 1
        self._is_surveyed = True
        if self.tracker.is_rugged:
            descent = None
        elif descent is None or (best.beats(descent.best) and self._needs_own_descent(best, descent)):
            if descent is not None:
                self.wins[self.role] = self.wins.get(self.role, 0) + 1
            distance = context.reach(policy.FIRST_MOVE) if descent is None else policy.NEW_BASIN_DISTANCE
            self.descent = self._warm_started_descent(best.x, distance)
            self._first_descent = self._first_descent or self.descent
            self.activate("descend", self.descent)
            return
        shares = self._shares(descent)
        role = min(shares, key=lambda role: (self.evaluations.get(role, 0) + policy.TURN_HEAD_START) / shares[role])
        if role == "explore":
            self.evolve()
        else:
            self.activate(role, descent if descent is not None and role == "polish" else self.tracker)

    @override
    def reopen(self) -> None:
        self.remember_basin()
        if self._has_jumped() and (descent := self.best_descent) is not None and descent.best is not None:
            self.tracker.forget(keep=descent.best)
            self.wins = {}
            if descent.stopped in (None, STALLED):  # Its curvature is that of some place on the way.
                self.best_descent = None
        wins = {role: policy.WIN_MEMORY * count for role, count in self.wins.items()}
        self.portfolio.enter(TrackingPhase(self.portfolio, self.tracker.reopened(), self.best_descent, wins))

    @override
    def remember_basin(self) -> None:
        member = self.portfolio.active
        if member is self.descent and member.best is not None and member.initial_point is not None:
            self.tracker.drop_if_left(member.initial_point, member.best.x)
        super().remember_basin()

    def _has_jumped(self) -> bool:
        """Return whether the descent from the best known basin has gone far."""
        descent = self._first_descent
        if descent is None or descent.best is None or descent.initial_point is None:
            return False
        return bool(np.linalg.norm(descent.best.x - descent.initial_point) > policy.JUMP)

    def _is_turn_over(self) -> bool:
        if not self._is_surveyed:
            return self.tracker.is_surveyed and self.context.best is not None
        if self.role == "descend" and self.descent is not None:
            gain = self.descent.gain(policy.PAUSE_WINDOW.at(self.context.dim))
            longest = max(policy.DESCENT_FIRST.at(self.context.dim), self.context.period / 2)
            is_long = self.evaluations.get("descend", 0) > longest
            return is_long or gain < policy.NEGLIGIBLE_GAIN * self.tracker.spread()
        return self.context.evaluations >= self._turn_ends

    def _shares(self, descent: Member | None) -> dict[Role, float]:
        """Return the relative share of the evaluations that each role is due."""
        tracked, evolved = self.wins.get("track", 0), self.wins.get("explore", 0)
        evolved += self.evaluations.get("track", 0) / policy.TRACKING_PER_EVOLUTION_SHARE.at(self.context.dim)
        shares: dict[Role, float] = {
            "track": policy.TRACKER_BASE_SHARE + tracked,
            "explore": policy.EVOLUTION_BASE_SHARE + evolved,
        }
        if descent is not None and not descent.stopped:
            bonus = policy.POLISH_BONUS / (1 + policy.POLISH_BONUS_DECAY * tracked)
            shares["polish"] = policy.POLISH_SHARE * (1 + bonus) * sum(shares.values())
        return shares

    def _needs_own_descent(self, best: Trial, descent: Member) -> bool:
        """Return whether a point that is better than the descent's is worth a new descent."""
        if descent.best is None:
            return True
        if best.owner == self.portfolio.evolution.id:  # Evolution may still be on its way to a better basin.
            return bool(self.portfolio.evolution.stopped)
        is_elsewhere = np.linalg.norm(best.x - descent.best.x) > policy.SAME_BASIN
        return bool(is_elsewhere and descent.best.value - best.value > policy.NEGLIGIBLE_GAIN * self.tracker.spread())

    def _warm_started_descent(self, start: Array, distance: float) -> Member:
        """Return a descent with the curvature of the best earlier one, if that method still suits the problem."""
        earlier, problem = self.best_descent, self.problem
        if (
            earlier is None
            or problem.has_residuals
            or not problem.is_met_by(earlier.traits)
            or problem.distrusts_gradients
            or (problem.has_gradients and earlier.traits.ignores_gradients)
        ):
            return problem.new_descent(start=start)
        return earlier.warm_started(start, distance) or problem.new_descent(start=start)
