"""The opening for real parameters, exact values and a small budget, in which a Gaussian process guides descents."""

import math
from typing import cast

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Trial, stored_as

from .._local.trust_region import QuadraticSearch
from .._member import Member
from . import policy
from .continuous import ContinuousPhase, has_stalled
from .portfolio import Opening


@stored_as("guided-opening")
@attrs.define(eq=False)
class GuidedOpening(Opening):
    """Takes turns between a descent, which finds the last digits, and Bayesian optimization, which finds the basin.

    The static phase goes on once the study is no longer short, or once the results turn out to have residuals,
    gradients, constraints or noise. The turns do not depend on how much of the budget is left, so a study that is
    resumed with a larger small budget evaluates the same points as one that had that budget from the start.

    Attributes:
        descent: The descent in the best known basin.
    """

    descent: Member = attrs.Factory(lambda self: self.portfolio.active, takes_self=True)
    _pending: list[Trial] = attrs.field(init=False, factory=list)  # of the descents
    _is_finishing: bool = attrs.field(init=False, default=False)  # The model has found no better basin.

    @property
    def _phase(self) -> ContinuousPhase:
        return cast(ContinuousPhase, self.portfolio.phase)

    @override
    def resume(self) -> None:
        if not self.descent.stopped:  # Results that came all at once say nothing about its pace.
            self._begin_turn(self.descent)

    @override
    def owns(self, trial: Trial) -> bool:
        return super().owns(trial) or self.descent.owns(trial)

    @override
    def ask(self, n: int | None) -> list[Trial]:
        assert self.model is not None
        n, trials = 1 if n is None else n, []
        if self.portfolio.active is self.descent:
            share = 1 if self._is_finishing else policy.DESCENT_SHARE_OF_BATCH
            trials = self.descent.ask(math.ceil(share * n))
            self._pending += trials
            if self.descent.stopped:
                self._end_descent(self.model)
        return trials + self.model.ask_beside(n - len(trials), self._pending)

    @override
    def take(self, trials: list[Trial]) -> bool:
        context, best, descent = self.context, self.context.best, self.descent
        if not (self.problem.suits_model and self.problem.suits_descent):
            self._end()
            return False
        if best is None:
            return False
        if not self.is_leading:
            self._phase.activate("descend", descent)
        model, evolution, told = self.model or self._begin_model(), self.portfolio.evolution, set(trials)
        self._pending = [trial for trial in self._pending if trial not in told]
        evolution.tell([trial for trial in trials if evolution.owns(trial)])
        model.tell(trials)
        descent.tell([trial for trial in trials if trial.owner == 0 or descent.owns(trial)])
        self._progress += [best.value] * len(trials)
        if context.evaluations >= policy.MODEL_EVALUATIONS.at(context.dim):
            self._descend(best)
            self._end()
        elif self.portfolio.active is not descent:
            if self._is_slow(policy.MODEL_TURN):
                self._descend(best)
        elif descent.stopped or self._is_descent_slow():
            self._end_descent(model)
        elif descent.best is not None and descent.best.value - best.value > policy.OVERTAKING_GAIN * self._spread():
            self._descend(best)
        return True

    def _end(self) -> None:
        if self.is_leading:
            self._phase.activate("descend", self.descent)
        self.portfolio.opening = None

    def _is_descent_slow(self) -> bool:
        if self._is_finishing or self.descent.extent().max() > policy.DESCENT_TURN_EXTENT:
            return has_stalled(self.descent) or self._is_slow(policy.FINISH)
        return self._is_slow(policy.DESCENT_TURN)

    def _begin_turn(self, member: Member) -> None:
        self._phase.activate("descend", member)
        self._progress = self._progress[-1:]

    def _end_descent(self, model: Member) -> None:
        """Give the turn to the model. A descent that has not stopped may go on later."""
        self._phase.remember_basin()
        if self.descent.stopped and self.descent.best is self.context.best:
            self.portfolio.record_convergence(self.descent)
        self._begin_turn(model)

    def _descend(self, best: Trial) -> None:
        """Give the turn to a descent from the best point, unless one has converged there."""
        descent, reached, negligible = self.descent, self.descent.best, policy.SAME_LEVEL * self._spread()
        self._is_finishing = reached is not None and reached.value - best.value <= negligible
        if best.beats(reached):
            is_near = reached is not None and np.abs(best.x - reached.x).max() <= policy.MODEL_SAME_BASIN
            if is_near and not descent.stopped:
                descent.tell([best])
            elif not (is_near and self._is_finishing):
                descent = self.descent = self._descent_from(best)
        if not descent.stopped:
            self._begin_turn(descent)

    def _descent_from(self, best: Trial) -> Member:
        """Return a descent that begins with all known results, and whose region just holds enough of them."""
        known = [trial for trial in self.context.archive.kept() if not trial.failed]
        distances = np.sort([np.linalg.norm(trial.x - best.x) for trial in known])
        descent = QuadraticSearch(self.context, start=best.x)
        descent.set_radius(float(np.clip(distances[min(len(best.x), len(known) - 1)], *policy.GUIDED_RADIUS_RANGE)))
        descent.begin_with(known)
        return descent
