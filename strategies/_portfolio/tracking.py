"""The portfolio for real parameters under the first objective, and the one that follows each change of it."""

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Search, Trial, stored_as

from .._evolution.cmaes import CMASearch
from .._least_squares.descent import LeastSquaresDescent
from .._local.gauss_newton import GaussNewtonSearch
from .._member import STALLED, Member
from . import policy
from .base import new_evolution
from .continuous import Role
from .noise import NoiseAwarePortfolio


@stored_as("static-portfolio")
@attrs.define(eq=False, kw_only=True)
class StaticPortfolio(NoiseAwarePortfolio):
    """The portfolio while the objective has not changed."""

    @override
    def successor(self) -> Search:
        return StaticPortfolio(self.context, start=None, restarts=self.restarts + 1)

    @override
    def reopened(self) -> Search:
        self._remember_basin()
        self._continue_from_surface()
        tracker, wins = self.tracker.reopened(), self._wins_to_pass_on()
        portfolio = TrackingPortfolio(self.context, tracker=tracker, best_descent=self.best_descent, wins=wins)
        portfolio._has_jacobians = self._has_jacobians
        portfolio.begin_from(self.evolution, self._has_residuals)
        return portfolio

    def _wins_to_pass_on(self) -> dict[Role, float]:
        return {}


@stored_as("tracking-portfolio")
@attrs.define(eq=False, kw_only=True)
class TrackingPortfolio(StaticPortfolio):
    """The portfolio after a change.

    It evaluates the known basins again, descends in the best of them, and then shares the evaluations between the
    tracker, evolution and that descent.

    Attributes:
        wins: How often each role has lately found a better basin.
        descent: The descent in the best basin. It is None until the known basins have been evaluated.
    """

    wins: dict[Role, float]
    descent: Member | None = attrs.field(init=False, default=None)
    _turn_ends: int = attrs.field(init=False, default=0)

    @override
    def begin(self) -> None:
        """Do nothing, because `begin_from` sets the state."""

    def begin_from(self, evolution: CMASearch, has_residuals: bool) -> None:
        """Set the state from that of the portfolio before the change."""
        context = self.context
        self._has_residuals = has_residuals
        is_suitable = evolution.traits.expects_noise in (None, context.noisy)
        self.evolution = evolution.reopened() if is_suitable else new_evolution(context)
        if not self._can_descend():
            self._activate("explore", self.evolution)
            return
        self.evolution.start = None
        if (most := context.period / policy.EVALUATIONS_PER_BASIN) < len(self.tracker.basins):
            del self.tracker.basins[max(1, int(most)) :]
        if context.start is not None and context.move is not None and context.move.any():
            self.tracker.expect(context.box.clip(context.start + context.move))
        self._activate("track", self.tracker)
        if context.best is not None:  # The old results were rescored, so the basins need no new evaluations.
            self.switch()

    @override
    def owns(self, trial: Trial) -> bool:
        return (
            super().owns(trial) or self.tracker.owns(trial) or (self.descent is not None and self.descent.owns(trial))
        )

    @override
    def tell(self, trials: list[Trial]) -> None:
        for member in (self.tracker, self.descent):
            if member is not None and member is not self.active:
                member.tell([trial for trial in trials if member.owns(trial)])
        super().tell(trials)
        if self._can_descend() and self._is_turn_over():
            self.switch()

    @override
    def switch(self) -> None:
        context, ended, best, descent = self.context, self.active, self.context.best, self.descent
        if ended is descent or ended.stopped:
            self._remember_basin()
            if ended.stopped != STALLED and ended.best:
                self.converged = self.converged or ended.stopped
                ended.report_ending()
        if best is None or not self._can_descend():
            self._evolve()
            return
        self._turn_ends = context.evaluations + policy.TRACKING_TURN.at(context.dim)
        if descent is None or (best.beats(descent.best) and self._needs_own_descent(best, descent)):
            if descent is not None:
                self.wins[self.role] = self.wins.get(self.role, 0) + 1
            distance = context.reach(policy.FIRST_MOVE) if descent is None else policy.NEW_BASIN_DISTANCE
            self.descent = self._warm_started_descent(best.x, distance)
            self._activate("descend", self.descent)
            return
        shares = self._shares(descent)
        role = min(shares, key=lambda role: (self._evaluations.get(role, 0) + policy.TURN_HEAD_START) / shares[role])
        if role == "explore":
            self._evolve()
        else:
            self._activate(role, self.tracker if role == "track" else descent)

    @override
    def _suits_surface(self) -> bool:
        """Return False, because each change would discard the results on which the regression rests."""
        return False

    @override
    def _wins_to_pass_on(self) -> dict[Role, float]:
        return {role: policy.WIN_MEMORY * count for role, count in self.wins.items()}

    @override
    def _start_using_residuals(self, best: Trial) -> None:
        self._has_residuals = True

    @override
    def _new_fit(self, start: Array | None, restarts: int) -> Member:
        """Return a single descent, since the tracker looks for other basins."""
        return (LeastSquaresDescent if self._has_derivatives() else GaussNewtonSearch)(self.context, start=start)

    def _is_turn_over(self) -> bool:
        if self.descent is None:
            return self.tracker.is_surveyed and self.context.best is not None
        if self.role == "descend":
            gain = self.descent.gain(policy.PAUSE_WINDOW.at(self.context.dim))
            return gain < policy.NEGLIGIBLE_GAIN * self.tracker.spread()
        return self.context.evaluations >= self._turn_ends

    def _shares(self, descent: Member) -> dict[Role, float]:
        """Return the relative share of the evaluations that each role is due."""
        tracked, evolved = self.wins.get("track", 0), self.wins.get("explore", 0)
        evolved += self._evaluations.get("track", 0) / policy.TRACKING_PER_EVOLUTION_SHARE.at(self.context.dim)
        shares: dict[Role, float] = {
            "track": policy.TRACKER_BASE_SHARE + tracked,
            "explore": policy.EVOLUTION_BASE_SHARE + evolved,
        }
        if not descent.stopped:
            bonus = policy.POLISH_BONUS / (1 + policy.POLISH_BONUS_DECAY * tracked)
            shares["polish"] = policy.POLISH_SHARE * (1 + bonus) * sum(shares.values())
        return shares

    def _needs_own_descent(self, best: Trial, descent: Member) -> bool:
        """Return whether a point that is better than the descent's is worth a new descent."""
        if descent.best is None:
            return True
        if best.owner == self.evolution.id:  # Evolution may still be on its way to a better basin.
            return bool(self.evolution.stopped)
        is_elsewhere = np.linalg.norm(best.x - descent.best.x) > policy.SAME_BASIN
        return bool(is_elsewhere and descent.best.value - best.value > policy.NEGLIGIBLE_GAIN * self.tracker.spread())

    def _warm_started_descent(self, start: Array, distance: float) -> Member:
        """Return a descent with the curvature of the best earlier one, if that method still suits the problem."""
        earlier = self.best_descent
        if (
            earlier is None
            or self._has_residuals
            or (self._is_constrained() and not earlier.traits.handles_constraints)
            or (self._has_derivatives() and earlier.traits.ignores_gradients)
        ):
            return self._new_descent(start)
        return earlier.warm_started(start, distance) or self._new_descent(start)
