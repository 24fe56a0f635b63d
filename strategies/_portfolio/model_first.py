"""The opening for a small budget with noise or categorical parameters, which is Bayesian optimization alone."""

import attrs
from typing_extensions import override

from asktell.search import Array, Trial, stored_as

from .._member import Member
from . import policy
from .portfolio import Opening


@stored_as("model-opening")
@attrs.define(eq=False)
class ModelOpening(Opening):
    """Lets a Gaussian process lead, and then starts the first phase anew from the best point.

    A descent needs many evaluations to average out noise, and must be repeated for each choice. The Gaussian process
    draws on all results at once. It leads from the first success, if that is a plain value, until the study is no
    longer short or, without noise, until it stops gaining.
    """

    @override
    def leader(self) -> Member:
        return self.model if self.is_leading and self.model is not None else self.portfolio.active

    @override
    def ask(self, n: int | None) -> list[Trial]:
        return self.leader().ask(n)

    @override
    def take(self, trials: list[Trial]) -> bool:
        context, best = self.context, self.context.best
        if best is None or (self.model is not None and not self.is_leading):
            return False
        if self.model is None and not self.problem.suits_model:
            self.portfolio.opening = None
            return False
        model = self.model or self._begin_model()
        model.tell(trials)
        self._progress += [best.value] * len(trials)
        is_over = context.evaluations >= policy.MODEL_MAX_BUDGET or not self.problem.suits_model
        if is_over or (not context.noisy and self._is_slow(policy.MODEL_OPENING)):
            self.is_leading, self.portfolio.start = False, model.centre() if context.noisy else best.x
            self.portfolio.enter_first_phase()
        return True

    @override
    def centre(self) -> Array | None:
        is_best_informed = self.context.evaluations < policy.MODEL_RECOMMENDS_UNTIL
        return self.model.centre() if self.model is not None and is_best_informed else None
