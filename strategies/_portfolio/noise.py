"""When the static phase uses the response-surface method on noisy values."""

from typing import TYPE_CHECKING

import attrs
import numpy as np

from asktell.search import Array, stored_as

from .._evolution.noisy_cmaes import VeryNoisyCMASearch
from .._local.response_surface import ResponseSurfaceSearch
from .._member import Member
from . import policy

if TYPE_CHECKING:
    from .static import StaticPhase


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
