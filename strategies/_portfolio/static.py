"""The phase for real parameters under the first objective: a descent, and then a global search."""

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Trial, ranked, stored_as

from .._evolution.noisy_cmaes import VeryNoisyCMASearch
from .._local.noisy_trust_region import NoisyTrustRegion
from .._local.response_surface import ResponseSurfaceSearch
from .._local.trust_region import QuadraticSearch
from .._member import STALLED, Member
from . import policy
from .continuous import ContinuousPhase, Role
from .coordinates import CoordinateSearch
from .handover import Handover
from .tracking import TrackingPhase


@stored_as("surface-turn")
@attrs.define(eq=False)
class SurfaceTurn:
    """Gives the response-surface method one turn, which begins when the noise hides the progress.

    While the noise is small beside the differences between points, a descent and evolution follow a curved valley
    faster. Evolution also continues after the turn.

    Attributes:
        search: The response-surface method, for as long as its centre is the point to recommend. That is until
            evolution has had as many further evaluations, because it begins again with wide steps.
    """

    phase: "StaticPhase"
    search: ResponseSurfaceSearch | None = None
    _is_chosen: bool = False  # False while it only measures the noise

    def measure_noise(self) -> bool:
        """Begin the study with the method if the budget allows that, and return whether it does."""
        context = self.phase.context
        least = max(policy.SURFACE_FIRST_BUDGET.at(context.dim), policy.MODEL_MAX_BUDGET + 1)
        if (context.budget or 0) >= least and self._suits_problem():
            self._begin(self.phase.portfolio.start, is_chosen=False)
        return self.search is not None

    def take_over(self, descent: Member) -> bool:
        """Follow a descent that met large noise, if the method suits the problem. Otherwise prepare evolution."""
        if self._suits_problem():
            self._begin(descent.initial_point)
            return True
        if self.phase.portfolio.evolution.traits.expects_noise:
            self.phase.portfolio.evolution = VeryNoisyCMASearch.default(self.phase.context)
        return False

    def review(self) -> None:
        """After new results, begin or end the turn if that is due."""
        context, portfolio = self.phase.context, self.phase.portfolio
        if portfolio.active is self.search:
            self._review_active(self.search)
        elif self.search is not None:
            if self.phase.evaluations.get("explore", 0) >= self.search.spent:
                self.search = None
        elif portfolio.evolution.schedule.noise_growth > 1 and not self._is_chosen and self._suits_problem():
            latest = list(context.archive.latest)[-policy.SURFACE_DESIGN_POINTS.at(context.dim) :]
            search = self._begin(portfolio.evolution.centre())
            search.spread_like(np.array([trial.x for trial in latest]), policy.SURFACE_WIDENING)

    def end(self) -> None:
        """If the method is active, start evolution afresh at its centre and with its shape."""
        phase, portfolio = self.phase, self.phase.portfolio
        if (search := self.search) is not None and portfolio.active is search:
            portfolio.evolution, portfolio.best_evolution = phase.problem.new_evolution(), None
            phase.warm_start_evolution(search, search.centre(), policy.AFTER_SURFACE)
            phase.evaluations["explore"], self._is_chosen = 0, True
            self.search = None if search.stopped else search

    def _suits_problem(self) -> bool:
        """Return whether there are noisy, plain values of a few real parameters. A fit has its own regression."""
        problem, evolution = self.phase.problem, self.phase.portfolio.evolution
        is_plain = not (problem.is_constrained or problem.has_residuals or problem.is_discrete)
        return is_plain and problem.context.dim <= policy.SURFACE_MAX_DIM and bool(evolution.traits.expects_noise)

    def _begin(self, start: Array | None, is_chosen: bool = True) -> ResponseSurfaceSearch:
        self.search, self._is_chosen = ResponseSurfaceSearch(self.phase.context, start=start), is_chosen
        self.phase.activate("surface", self.search)
        return self.search

    def _review_active(self, search: ResponseSurfaceSearch) -> None:
        """End the method if it does not suit the results, or if its turn is over."""
        context, budget = self.phase.context, self.phase.context.budget or 0
        if not self._is_chosen:
            is_noise_low = search.noise_share < policy.LOW_NOISE and context.batch <= policy.LOW_NOISE_MAX_BATCH
            if is_noise_low or not self._suits_problem():
                self.search = None
                self.phase.begin_without_surface()
            else:
                self._is_chosen = search.turn > 0
        elif search.spent >= policy.SURFACE_EVALUATIONS.at(context.dim) and not (
            policy.SURFACE_MIN_SHARE * budget < context.evaluations <= budget
        ):
            self.phase.switch()


@stored_as("static-phase")
@attrs.define(eq=False)
class StaticPhase(ContinuousPhase):
    """Descends from the start, and then shares the evaluations between evolution and descents from new starts.

    It also serves for integers under noise, where only evolution works.
    """

    _surface: SurfaceTurn = attrs.field(init=False, default=attrs.Factory(SurfaceTurn, takes_self=True))
    _handover: Handover | None = attrs.field(init=False, default=None)  # of the latest descent on plain values
    _lines: CoordinateSearch | None = attrs.field(init=False, default=None)
    _is_rough: bool = attrs.field(init=False, default=False)  # A descent has stalled, or met ripples or noise.
    _has_descended: bool = attrs.field(init=False, default=False)
    _descents: int = attrs.field(init=False, default=0)
    _minima: dict[Role, tuple[float, Array]] = attrs.field(init=False, factory=dict)  # each role's best merit and point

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
    def owns(self, trial: Trial) -> bool:
        return self._handover is not None and self._handover.first.owns(trial)

    @override
    def tell(self, trials: list[Trial]) -> None:
        paused = None if self._handover is None else self._handover.first
        if paused not in (None, self.portfolio.active) and (late := [trial for trial in trials if self.owns(trial)]):
            paused.tell(late)
        self.tell_and_review(trials)
        self._surface.review()

    @override
    def review_descent(self) -> None:
        active, problem, dim = self.portfolio.active, self.problem, self.context.dim
        if active.best is None or problem.is_constrained or not problem.suits_descent:
            return
        if self._handover is None or active is not self._handover.member:
            if not isinstance(active, QuadraticSearch):
                return
            self._handover = Handover(active)
        is_test_due = dim >= policy.MANY_PARAMETERS and active.own_evaluations >= policy.FIRST_STEPS.at(dim)
        if is_test_due and self._lines is None and not active.stopped:
            self._lines = CoordinateSearch(self.context, base=active.best, is_early=True)
            self.activate("lines", self._lines)
        else:
            self._handover.review()
            self.activate(self.role, self._handover.member)

    @override
    def switch(self) -> None:
        portfolio, ended = self.portfolio, self.portfolio.active
        is_noise_large = ended.own_evaluations <= policy.NOISY_DESCENT_MIN_EVALUATIONS.at(self.context.dim)
        if self.role == "open" and ended.best is not None and is_noise_large and self._surface.take_over(ended):
            return
        if self._end_interruption():
            return
        self._surface.end()
        self.remember_basin()
        handover = self._handover
        is_rough = handover is not None and bool(handover.is_rugged or handover.is_imprecise)
        self._is_rough = self._is_rough or is_rough or ended.stopped == STALLED
        if ended.best is not None and self.role != "lines":
            if self.role not in self._minima or ended.best_merit() < self._minima[self.role][0]:
                self._minima[self.role] = ended.best_merit(), ended.best.x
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
        if self._handover is not None and self._is_interrupted():
            self.activate("descend", self._handover.first)
        self.remember_basin()
        self._surface.end()
        self.portfolio.enter(TrackingPhase(self.portfolio, self.tracker.reopened(), self.best_descent))

    @override
    def centre(self) -> Array | None:
        return None if self._surface.search is None else self._surface.search.centre()

    def _is_interrupted(self) -> bool:
        """Return whether the first descent is waiting for the search along coordinates."""
        return self.portfolio.active is self._lines and not self._has_descended

    def _end_interruption(self) -> bool:
        """Go on with a descent that waited for the search along coordinates, and return whether there was one."""
        lines, handover = self._lines, self._handover
        if lines is None or handover is None or not self._is_interrupted() or not self.problem.suits_descent:
            return False
        if lines.is_separable and not lines.is_imprecise:  # The trust region is far too wide for what is left to do.
            handover.begin_second(ranked([lines.base, lines.best or lines.base])[0], lines.shape())
        else:
            handover.tell_first(lines.best)
        self.activate("descend", handover.member)
        return True

    def _activate_next(self, ended: Member) -> None:
        problem, best = self.problem, self.context.best
        if best is None or not problem.suits_descent:
            self.evolve()
        elif not self._has_descended:
            self._has_descended = True
            handover = self._handover  # Noise spoils the curvature that differences show.
            source = handover.first if handover is not None and handover.is_imprecise else ended
            self._warm_start_from_best(source, best, policy.AFTER_DESCENT)
            # Constraints couple the parameters, so with them there is no search along coordinates.
            if problem.is_constrained or (self._lines is not None and self._lines.is_complete):
                self.switch()
            else:
                self._lines = CoordinateSearch(self.context, base=best)
                self.activate("lines", self._lines)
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
        is_plain = not (self.problem.is_constrained or self.problem.has_residuals)
        if is_plain and self._descents < policy.RESTARTS_FIRST and not self._is_rough:
            return True
        if self.problem.has_residuals:
            share = policy.DESCENT_SHARE_FOR_FITS
        elif self._are_descents_level():
            share = policy.DESCENT_SHARE_WHEN_LEVEL
        else:
            share = policy.DESCENT_SHARE_WHEN_BEHIND
        return descended < share * (descended + evolved)

    def _are_descents_level(self) -> bool:
        """Return whether a descent has done as well as evolution. At a value of 0, only the points can show that."""
        if "descend" not in self._minima or "explore" not in self._minima:
            return False
        (by_descent, here), (by_evolution, there) = self._minima["descend"], self._minima["explore"]
        is_same_point = bool(np.abs(here - there).max() <= policy.SAME_POINT)
        return is_same_point or by_descent <= by_evolution + policy.SAME_MINIMUM * abs(by_evolution)

    def _warm_start_from_best(self, member: Member, best: Trial, how: policy.WarmStart) -> None:
        """Start evolution at the best point with the member's shape, unless evolution found that point itself."""
        evolution = self.portfolio.evolution
        if best.owner != evolution.id and not evolution.diagonal:
            self.warm_start_evolution(member, best.x, how)
