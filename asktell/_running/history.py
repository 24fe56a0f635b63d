"""The evaluations of a study: outputs scored, counted and looked up by point."""

import math
from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np

from .._evaluation import Evaluation
from .._outcomes import FAILED, Outcome
from .._output import INFINITE, Output
from .._outside.observations import Observations
from .._space import Space
from .._types import Array


@attrs.define(eq=False)
class History:
    MISMATCH: ClassVar[str] = "unlike earlier runs"

    space: Space
    maximize: bool = False
    observations: Observations | None = None
    weighting: Callable[[Array, Array], Array] | None = None
    evaluations: list[Evaluation] = attrs.Factory(list)
    failures: int = 0
    best: Evaluation | None = None
    first_failure: Output | None = None
    breakdowns: int = 0  # failures other than an infinite result, which is an answer of a kind
    first_current: int = 0  # the index of the first evaluation under the current objective
    _by_point: dict[bytes, Evaluation] = attrs.Factory(dict)

    def __len__(self) -> int:
        return len(self.evaluations)

    def find(self, point: Array) -> Evaluation | None:
        return self._by_point.get(point.tobytes())

    def score(self, point: Array, output: Output) -> Evaluation:
        """Raises ValueError if the observations or the weighting do not suit the output."""
        value, residuals, error = output.value, output.residuals, output.error
        if output.predictions is not None:
            if self.observations is None:
                raise ValueError("the results are predictions, but there are no observations to compare them with")
            residuals = self.observations.residuals(output.predictions, output.names)
        if residuals is not None:
            with np.errstate(all="ignore"):
                residuals = residuals if self.weighting is None else self.weighting(point, residuals)
                value = float(residuals @ residuals)
        if error is None and (value is None or not math.isfinite(value)):
            error = INFINITE if value == math.inf else "a residual is not finite"
        error = error or self._mismatch(residuals, output.constraints)
        if error is not None or value is None:
            return Evaluation(x=point, value=math.nan, feasible=False, error=error, space=self.space)
        feasible = output.constraints is None or bool((output.constraints <= 0).all())
        return Evaluation(
            x=point,
            value=value,
            feasible=feasible,
            residuals=residuals,
            constraints=output.constraints,
            space=self.space,
        )

    def add(self, point: Array, output: Output, may_lead: bool = True) -> Evaluation:
        evaluation = self.score(point.copy(), output)
        self.evaluations.append(evaluation)
        self._by_point[point.tobytes()] = evaluation
        if evaluation.failed:
            self.failures += 1
            self.breakdowns += evaluation.error != INFINITE
            self.first_failure = self.first_failure or attrs.evolve(output, error=evaluation.error)
        elif may_lead and (self.best is None or self._rank(evaluation) < self._rank(self.best)):
            self.best = evaluation
        return evaluation

    def turn_over(self, keeps: int) -> None:
        """The objective has changed. Only the last `keeps` evaluations belong to the new one."""
        self.first_current = max(0, len(self) - keeps)
        self.best = min(
            (e for e in self.evaluations[self.first_current :] if not e.failed), key=self._rank, default=None
        )

    def _rank(self, evaluation: Evaluation) -> tuple[float, float]:
        violation = 0.0 if evaluation.constraints is None else float(np.maximum(evaluation.constraints, 0).sum())
        return violation, -evaluation.value if self.maximize else evaluation.value

    def _mismatch(self, residuals: Array | None, constraints: Array | None) -> str | None:
        if self.best is None:
            return None
        for name, now in (("residuals", residuals), ("constraints", constraints)):
            counts = [0 if row is None else len(row) for row in (now, getattr(self.best, name))]
            if counts[0] != counts[1]:
                return f"{self.MISMATCH}, which had {counts[1]} {name}, this one has {counts[0]}"
        return None


def outcome_of(evaluation: Evaluation) -> Outcome:
    return FAILED if evaluation.failed else Outcome(evaluation.value, evaluation.residuals, evaluation.constraints)
