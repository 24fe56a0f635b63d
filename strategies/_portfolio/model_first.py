"""The portfolio for a small budget with noise or categorical parameters, which begins with Bayesian optimization."""

import attrs
from typing_extensions import override

from asktell.search import Array, Context, Search, Trial, stored_as

from .._bayesian.search import BayesianSearch
from .._member import Member
from . import policy, small_budget
from .base import PortfolioBase
from .mixed_integer import MixedIntegerPortfolio
from .tracking import StaticPortfolio


def usual_portfolio(context: Context, start: Array | None) -> PortfolioBase:
    """Return the portfolio for one objective that uses no Gaussian process."""
    is_mixed = context.cell.any() and not context.noisy
    return (MixedIntegerPortfolio if is_mixed else StaticPortfolio)(context, start=start)


@stored_as("model-first-portfolio")
@attrs.define(eq=False, kw_only=True)
class ModelFirstPortfolio(Member):
    """Lets a Gaussian process lead, and then starts the usual portfolio from the best point.

    A descent needs many evaluations to average out noise, and must be repeated for each choice. The Gaussian process
    draws on all results at once. It leads from the first success, if that is a plain value, until the study is no
    longer short or, without noise, until it stops gaining.

    Attributes:
        usual: The portfolio that leads before and after the model.
        model: The Bayesian search, once it has begun.
    """

    usual: PortfolioBase = attrs.field(init=False)
    model: BayesianSearch | None = attrs.field(init=False, default=None)
    _is_model_done: bool = attrs.field(init=False, default=False)
    _progress: list[float] = attrs.field(init=False, factory=list)  # the best value after each result while it leads

    @property
    @override
    def name(self) -> str:
        return (self._leading_model() or self.usual).name

    @override
    def begin(self) -> None:
        self.usual = usual_portfolio(self.context, self.start)

    @override
    def owns(self, trial: Trial) -> bool:
        return self.usual.owns(trial) or (self.model is not None and self.model.owns(trial))

    @override
    def ask(self, n: int | None) -> list[Trial]:
        if (model := self._leading_model()) is None:
            return self.usual.ask(n)
        return model.ask(n) if self.usual.untried is None else self.usual.untried.ask_before(model.ask, n)

    @override
    def tell(self, trials: list[Trial]) -> None:
        context, self.best = self.context, self.context.best
        if self.model is None and not self._is_model_done and self.best is not None:
            if small_budget.suits_model(context):
                self.model = BayesianSearch(context, start=None, initial=policy.MODEL_MIN_POINTS.at(context.dim))
            self._is_model_done = self.model is None
        if (model := self._leading_model()) is not None and self.best is not None:
            model.tell(trials)
            self._progress += [self.best.value] * len(trials)
            if self._has_model_finished():
                self.usual = usual_portfolio(context, model.centre() if context.noisy else self.best.x)
                self._is_model_done, self._progress = True, []
        elif theirs := [trial for trial in trials if trial.owner == 0 or self.usual.owns(trial)]:
            self.usual.tell(theirs)
            self.converged = self.usual.converged

    @override
    def centre(self) -> Array | None:
        if self.model is not None and self.context.evaluations < policy.MODEL_RECOMMENDS_UNTIL:
            return self.model.centre()
        return self.usual.centre()

    @override
    def reopened(self) -> Search:
        return self.usual.reopened()

    @override
    def successor(self) -> Search:
        return self.usual.successor()

    def _leading_model(self) -> BayesianSearch | None:
        return None if self._is_model_done else self.model

    def _has_model_finished(self) -> bool:
        context = self.context
        if context.evaluations >= policy.MODEL_MAX_BUDGET or not small_budget.suits_model(context):
            return True
        return not context.noisy and small_budget.is_slow(context, self._progress, policy.MODEL_OPENING)
