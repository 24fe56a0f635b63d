"""The portfolio for real parameters, exact values and a small budget, in which a Gaussian process guides descents."""

import math

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Trial, stored_as

from .._bayesian.search import BayesianSearch
from .._local.trust_region import QuadraticSearch
from .._member import Member
from . import policy
from .small_budget import is_slow, spread, suits_model
from .tracking import StaticPortfolio


@stored_as("model-guided-portfolio")
@attrs.define(eq=False, kw_only=True)
class ModelGuidedPortfolio(StaticPortfolio):
    """Takes turns between a descent, which finds the last digits, and Bayesian optimization, which finds the basin.

    It goes on as a `StaticPortfolio` once the study is no longer short, or once the results turn out to have residuals,
    gradients, constraints or noise. The turns do not depend on how much of the budget is left, so a study that is
    resumed with a larger small budget evaluates the same points as one that had that budget from the start.

    Attributes:
        descent: The descent in the best known basin. It is None once the turns have ended.
        model: The Bayesian search. It is None before the first success, and once the turns have ended.
    """

    descent: Member | None = attrs.field(init=False, default=None)
    model: BayesianSearch | None = attrs.field(init=False, default=None)
    _pending: list[Trial] = attrs.field(init=False, factory=list)  # of the descents
    _progress: list[float] = attrs.field(init=False, factory=list)  # the best value after each result of this turn
    _is_finishing: bool = attrs.field(init=False, default=False)  # The model has found no better basin.

    @override
    def begin(self) -> None:
        super().begin()
        self.descent = self.active

    @override
    def owns(self, trial: Trial) -> bool:
        return super().owns(trial) or any(m is not None and m.owns(trial) for m in (self.model, self.descent))

    @override
    def ask(self, n: int | None) -> list[Trial]:
        model, descent = self.model, self.descent
        if model is None or descent is None:
            return super().ask(n)
        n, trials = 1 if n is None else n, []
        if self.active is descent:
            share = 1 if self._is_finishing else policy.DESCENT_SHARE_OF_BATCH
            trials = descent.ask(math.ceil(share * n))
            self._pending += trials
            if descent.stopped:
                self._end_descent(descent, model)
        return trials + model.ask_beside(n - len(trials), self._pending)

    @override
    def tell(self, trials: list[Trial]) -> None:
        context, best = self.context, self.context.best
        if self.descent is not None and not (suits_model(context) and self._can_descend()):
            self._end_turns()
        descent = self.descent
        if descent is None or best is None:
            super().tell(trials)
            return
        if self.model is None:
            self.model = BayesianSearch(context, start=None, initial=policy.MODEL_MIN_POINTS.at(context.dim))
            self._activate("descend", descent)
        self.best, told = best, set(trials)
        self._pending = [trial for trial in self._pending if trial not in told]
        self.evolution.tell([trial for trial in trials if self.evolution.owns(trial)])
        self.model.tell(trials)
        descent.tell([trial for trial in trials if trial.owner == 0 or descent.owns(trial)])
        self._progress += [best.value] * len(trials)
        if context.evaluations >= policy.MODEL_EVALUATIONS.at(context.dim):
            self._descend(descent, best)
            self._end_turns()
        elif self.active is not descent:
            if is_slow(context, self._progress, policy.MODEL_TURN):
                self._descend(descent, best)
        elif descent.stopped or self._is_descent_slow():
            self._end_descent(descent, self.model)
        elif descent.best is not None and descent.best.value - best.value > policy.OVERTAKING_GAIN * spread(context):
            self._descend(descent, best)

    def _end_turns(self) -> None:
        if self.model is not None and self.descent is not None:
            self._activate("descend", self.descent)
        self.model, self.descent, self._pending, self._progress = None, None, [], []

    def _is_descent_slow(self) -> bool:
        if self._is_finishing or self.active.extent().max() > policy.DESCENT_TURN_EXTENT:
            return self._has_stalled() or is_slow(self.context, self._progress, policy.FINISH)
        return is_slow(self.context, self._progress, policy.DESCENT_TURN)

    def _begin_turn(self, member: Member) -> None:
        self._activate("descend", member)
        self._progress = self._progress[-1:]

    def _end_descent(self, descent: Member, model: Member) -> None:
        """Give the turn to the model. A descent that has not stopped may go on later."""
        self._remember_basin()
        if descent.stopped and descent.best is self.context.best:
            self.converged = self.converged or descent.stopped
            descent.report_ending()
        self._begin_turn(model)

    def _descend(self, descent: Member, best: Trial) -> None:
        """Give the turn to a descent from the best point, unless one has converged there."""
        reached, negligible = descent.best, policy.SAME_LEVEL * spread(self.context)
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
