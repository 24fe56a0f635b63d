"""The loop that evaluates a function for a strategy."""

import traceback
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ._evaluation import Evaluation
from ._outcomes import FAILED, Outcome, read_outcomes
from ._result import Result
from ._strategy import Strategy
from ._types import Array
from ._weighting import Weighting

_EARLY_ERRORS = 20  # exceptions before any success: a mistake in the function, not a hard region
_REPEATS = 1000  # known points in a row, after which the strategy has nothing new to offer
_NEIGHBOURS = 9


@attrs.define
class Run:
    """A serial run. `function` returns residuals if there is a `weighting`, else a value."""

    function: Callable[[Any], Any]
    strategy: Strategy
    weighting: Weighting | None = None
    history: list[Evaluation] = attrs.Factory(list)
    _known: dict[bytes, Evaluation] = attrs.Factory(dict)
    _errors: list[Exception] = attrs.Factory(list)  # the first, which is the likeliest to show a mistake
    _has_returned: bool = False

    def search(self, budget: int) -> str:
        """Drive the strategy until the history holds `budget` evaluations. Return why it ended."""
        strategy, repeats = self.strategy, 0
        while len(self.history) < budget and repeats < _REPEATS:
            for point in strategy.ask():
                before = len(self.history)
                evaluation = self.evaluate(point)
                repeats = 0 if len(self.history) > before else repeats + 1
                if evaluation.residuals is None:
                    strategy.tell(point, evaluation.value)
                else:
                    strategy.tell(point, residuals=evaluation.residuals)
                if len(self.history) == budget:
                    break
        if strategy.best is None:
            self._give_up()
        return "budget" if len(self.history) >= budget else "exhausted"

    def evaluate(self, point: Array) -> Evaluation:
        """Call the function, unless it is deterministic and has already succeeded at this point."""
        traffic, space = self.strategy._traffic, self.strategy.space
        if known := self._known.get(point.tobytes()):
            return known
        outcome, error = self._call(space.named(point) if space._has_names else point.copy())
        if self.weighting and outcome.residuals is not None:
            with np.errstate(all="ignore"):
                (outcome,) = read_outcomes(1, None, [self.weighting(point, outcome.residuals)])
        evaluation = Evaluation(
            x=point.copy(),
            value=outcome.value,
            feasible=error is None,
            residuals=outcome.residuals,
            error=error,
            space=space,
        )
        self.history.append(evaluation)
        if error is None and not traffic.context.noisy and traffic.watch is None:
            self._known[point.tobytes()] = evaluation
        if not self._has_returned and len(self.history) >= _EARLY_ERRORS:
            self._give_up()
        return evaluation

    def result(self, reason: str) -> Result:
        x, best = self.strategy.recommend(), self.strategy.best
        assert best is not None
        return Result(
            x=x,
            value=self._value_near(x) if self.strategy._traffic.context.noisy else best.value,
            params=self.strategy.space.named(x),
            evaluations=len(self.history),
            failures=sum(evaluation.failed for evaluation in self.history),
            reason=reason,
            history=tuple(self.history),
        )

    def _call(self, argument: Any) -> tuple[Outcome, str | None]:
        try:
            output = self.function(argument)
            with np.errstate(all="ignore"):
                (outcome,) = read_outcomes(1, None, [output]) if self.weighting else read_outcomes(1, output)
        except Exception as error:
            self._errors = self._errors or [error]
            return FAILED, "".join(traceback.format_exception_only(error)).strip()
        self._has_returned = True
        return outcome, "the result was missing or not finite" if outcome is FAILED else None

    def _give_up(self) -> None:
        raise RuntimeError(
            f"all {len(self.history)} evaluations failed; the first one: {self.history[0].error}"
        ) from next(iter(self._errors), None)

    def _value_near(self, x: Array) -> float:
        successes, scaling = [e for e in self.history if not e.failed], self.strategy._scaling
        offsets = scaling.to_scaled(np.array([e.x for e in successes])) - scaling.to_scaled(x[None])
        nearest = np.argsort(np.linalg.norm(offsets, axis=1))[:_NEIGHBOURS]
        return float(np.median([successes[i].value for i in nearest]))
