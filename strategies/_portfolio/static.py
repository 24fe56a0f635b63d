"""The phase for real parameters under the first objective: a descent, and then a global search."""

import math

import attrs
from typing_extensions import override

from asktell.search import Array, Trial, stored_as

from .._local.noisy_trust_region import NoisyTrustRegion
from .._member import STALLED, Member
from . import policy
from .continuous import ContinuousPhase, Role
from .coordinates import CoordinateSearch
from .noise import SurfaceTurn
from .tracking import TrackingPhase


@stored_as("static-phase")
@attrs.define(eq=False)
class StaticPhase(ContinuousPhase):
    """Descends from the start, and then shares the evaluations between evolution and descents from new starts.

    It also serves for integers under noise, where only evolution works.
    """

    _surface: SurfaceTurn = attrs.field(init=False, default=attrs.Factory(SurfaceTurn, takes_self=True))
    _has_descended: bool = attrs.field(init=False, default=False)
    _descents: int = attrs.field(init=False, default=0)
    _best_values: dict[Role, float] = attrs.field(init=False, factory=dict)

    @override
    def begin(self) -> None:
        self.portfolio.evolution = self.problem.new_evolution()
        if not self._surface.measure_noise():
            self.begin_without_surface()

    def begin_without_surface(self) -> None:
        portfolio, context = self.portfolio, self.context
        is_short = (context.budget or 0) <= policy.NOISY_DESCENT_MAX_BUDGET.at(context.dim)
        if self.problem.suits_descent:
            portfolio.evolution = attrs.evolve(portfolio.evolution, start=None)  # or both would evaluate the start
            self.activate("descend", self.problem.new_descent(start=portfolio.start))
        elif context.noisy and context.dim <= policy.QUADRATIC_MAX_DIM and not self.problem.is_discrete and is_short:
            portfolio.evolution = attrs.evolve(portfolio.evolution, start=None)
            self.activate("open", NoisyTrustRegion(context, start=portfolio.start))
        else:
            self.activate("explore", portfolio.evolution)

    @override
    def tell(self, trials: list[Trial]) -> None:
        self.tell_and_review(trials)
        self._surface.review()

    @override
    def switch(self) -> None:
        portfolio, ended = self.portfolio, self.portfolio.active
        is_noise_large = ended.own_evaluations <= policy.NOISY_DESCENT_MIN_EVALUATIONS.at(self.context.dim)
        if self.role == "open" and ended.best is not None and is_noise_large and self._surface.take_over(ended):
            return
        self._surface.end()
        self.remember_basin()
        if ended.best is not None and self.role != "lines":
            self._best_values[self.role] = min(self._best_values.get(self.role, math.inf), ended.best_merit())
            if ended.stopped != STALLED and self.role not in ("open", "surface"):
                portfolio.record_convergence(ended)
        if self.role == "open" and ended.best is not None:
            if is_noise_large:
                portfolio.evolution = attrs.evolve(portfolio.evolution, start=ended.initial_point)
            else:
                self._warm_start_from_best(ended, ended.best, policy.AFTER_NOISY_DESCENT)
        self._activate_next(ended)

    @override
    def reopen(self) -> None:
        self.remember_basin()
        self._surface.end()
        self.portfolio.enter(TrackingPhase(self.portfolio, self.tracker.reopened(), self.best_descent))

    @override
    def centre(self) -> Array | None:
        return None if self._surface.search is None else self._surface.search.centre()

    def _activate_next(self, ended: Member) -> None:
        problem, best = self.problem, self.context.best
        if best is None or not problem.suits_descent:
            self.evolve()
        elif not self._has_descended:
            self._has_descended = True
            self._warm_start_from_best(ended, best, policy.AFTER_DESCENT)
            if problem.is_constrained:  # Constraints couple the parameters, so there is no search along coordinates.
                self.switch()
            else:
                self.activate("lines", CoordinateSearch(self.context, base=best))
        elif starts := ended.starts_for_descent():
            self.activate("polish", problem.new_descent(start=starts[0]))
            self.portfolio.active.set_radius(policy.POLISH_RADIUS)
        elif self._is_descent_due():
            self._descents += 1
            self.activate("descend", problem.new_descent(start=None, restarts=self._descents))
        else:
            self.evolve()

    def _is_descent_due(self) -> bool:
        """Return whether descents from new starts have had less than their share of the evaluations."""
        descended, evolved = self.evaluations.get("descend", 0), self.evaluations.get("explore", 0)
        if self.problem.is_constrained and descended < policy.CONSTRAINED_DESCENTS_FIRST.at(self.context.dim):
            return True
        by_descent = self._best_values.get("descend", math.inf)
        by_evolution = self._best_values.get("explore", -math.inf)
        if self.problem.has_residuals:
            share = policy.DESCENT_SHARE_FOR_FITS
        elif by_descent <= by_evolution + policy.SAME_MINIMUM * abs(by_evolution):
            share = policy.DESCENT_SHARE_WHEN_LEVEL
        else:
            share = policy.DESCENT_SHARE_WHEN_BEHIND
        return descended < share * (descended + evolved)

    def _warm_start_from_best(self, member: Member, best: Trial, how: policy.WarmStart) -> None:
        """Start evolution at the best point with the member's shape, unless evolution found that point itself."""
        evolution = self.portfolio.evolution
        if best.owner != evolution.id and not evolution.diagonal:
            self.warm_start_evolution(member, best.x, how)
