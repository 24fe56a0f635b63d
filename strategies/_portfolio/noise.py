"""How the portfolio for real parameters begins, and when it uses the response-surface method on noisy values."""

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Trial, stored_as

from .._evolution.noisy_cmaes import NoisyCMASearch, VeryNoisyCMASearch
from .._local.noisy_trust_region import NoisyTrustRegion
from .._local.response_surface import ResponseSurfaceSearch
from . import policy
from .base import new_evolution
from .continuous import ContinuousPortfolio


@stored_as("noise-aware-portfolio")
@attrs.define(eq=False, kw_only=True)
class NoiseAwarePortfolio(ContinuousPortfolio):
    """Under noise it gives the response-surface method one turn, which begins when the noise hides the progress.

    While the noise is small beside the differences between points, a descent and evolution follow a curved valley
    faster. Evolution also continues after the turn.

    Attributes:
        surface: The response-surface method, for as long as its centre is the point to recommend. That is until
            evolution has had as many further evaluations, because it begins again with wide steps.
    """

    surface: ResponseSurfaceSearch | None = attrs.field(init=False, default=None)
    _has_chosen_surface: bool = attrs.field(init=False, default=False)  # False while it only measures the noise

    @override
    def begin(self) -> None:
        context = self.context
        self.evolution = new_evolution(context)
        least = max(policy.SURFACE_FIRST_BUDGET.at(context.dim), policy.MODEL_MAX_BUDGET + 1)
        if (context.budget or 0) >= least and self._suits_surface():
            self.surface = ResponseSurfaceSearch(context, start=self.start)
            self._activate("surface", self.surface)
        else:
            self._begin_without_surface()

    @override
    def tell(self, trials: list[Trial]) -> None:
        super().tell(trials)
        if self.active is self.surface:
            self._review_surface(self.surface)
        elif self.surface is not None:
            if self._evaluations.get("explore", 0) >= self.surface.spent:
                self.surface = None
        elif self.evolution.schedule.noise_growth > 1 and not self._has_chosen_surface and self._suits_surface():
            latest = list(self.context.archive.latest)[-policy.SURFACE_DESIGN_POINTS.at(self.context.dim) :]
            surface = self._choose_surface(self.evolution.centre())
            surface.spread_like(np.array([trial.x for trial in latest]), policy.SURFACE_WIDENING)

    @override
    def switch(self) -> None:
        ended, least = self.active, policy.NOISY_DESCENT_MIN_EVALUATIONS.at(self.context.dim)
        if self.role == "open" and ended.best is not None and ended.own_evaluations <= least:  # The noise is large.
            if self._suits_surface():
                self._choose_surface(ended.initial_point)
                return
            if self._has_current_noise_rules():
                self.evolution = VeryNoisyCMASearch.default(self.context)
        self._continue_from_surface()
        super().switch()

    @override
    def centre(self) -> Array | None:
        return super().centre() if self.surface is None else self.surface.centre()

    def _begin_without_surface(self) -> None:
        context, self.surface = self.context, None
        is_short = (context.budget or 0) <= policy.NOISY_DESCENT_MAX_BUDGET.at(context.dim)
        if self._can_descend():
            self.evolution = attrs.evolve(self.evolution, start=None)  # Otherwise both would evaluate the start.
            self._activate("descend", self._new_descent(self.start))
        elif context.noisy and context.dim <= policy.QUADRATIC_MAX_DIM and not context.cell.any() and is_short:
            self.evolution = attrs.evolve(self.evolution, start=None)
            self._activate("open", NoisyTrustRegion(context, start=self.start))
        else:
            self._activate("explore", self.evolution)

    def _has_current_noise_rules(self) -> bool:
        """Return whether evolution expects noise."""
        return isinstance(self.evolution, NoisyCMASearch)

    def _suits_surface(self) -> bool:
        """Return whether there are noisy, plain values of a few real parameters. A fit has its own regression."""
        context = self.context
        is_plain = not (self._is_constrained() or self._has_residuals or context.cell.any())
        return is_plain and context.dim <= policy.SURFACE_MAX_DIM and self._has_current_noise_rules()

    def _choose_surface(self, start: Array | None) -> ResponseSurfaceSearch:
        self.surface, self._has_chosen_surface = ResponseSurfaceSearch(self.context, start=start), True
        self._activate("surface", self.surface)
        return self.surface

    def _review_surface(self, surface: ResponseSurfaceSearch) -> None:
        """End the response-surface method if it does not suit the results, or if its turn is over."""
        context, budget = self.context, self.context.budget or 0
        if not self._has_chosen_surface:
            is_noise_low = surface.noise_share < policy.LOW_NOISE and context.batch <= policy.LOW_NOISE_MAX_BATCH
            if is_noise_low or not self._suits_surface():
                self._begin_without_surface()
            else:
                self._has_chosen_surface = surface.turn > 0
        elif surface.spent >= policy.SURFACE_EVALUATIONS.at(context.dim) and not (
            policy.SURFACE_MIN_SHARE * budget < context.evaluations <= budget
        ):
            self.switch()

    def _continue_from_surface(self) -> None:
        """If the response-surface method is active, start evolution afresh at its centre and with its shape."""
        if (surface := self.surface) is not None and self.active is surface:
            self.evolution, self._best_evolution = new_evolution(self.context), None
            self._warm_start_evolution(surface, surface.centre(), policy.AFTER_SURFACE)
            self._evaluations["explore"], self._has_chosen_surface = 0, True
            self.surface = None if surface.stopped else surface
