"""What a finished run returns."""

from typing import Any

import attrs
import numpy as np

from ._evaluation import Evaluation
from ._types import Array


@attrs.frozen(eq=False, kw_only=True)
class Result:
    """The outcome of `minimize`.

    Attributes:
        x: The point to use, shape (d,): the best one, or with `noisy=True` the strategy's estimate of it.
        value: The value at `x`. With `noisy=True` it is estimated from the readings around it.
        value_stderr: The standard error of that estimate; 0 without noise.
        params: `x` as a dict of parameter names.
        feasible: Whether `x` meets the constraints.
        evaluations: How many times the objective was called.
        failures: How many of those calls failed.
        reason: Why the run ended: "budget", "target", "wall time", "callback", "stop file", "interrupted" or
            "exhausted" (the strategy found no new point to try).
        history: Every evaluation, in order.
    """

    x: Array
    value: float
    value_stderr: float = 0.0
    params: dict[str, Any] = attrs.field(repr=False)
    feasible: bool = True
    evaluations: int
    failures: int
    reason: str
    history: tuple[Evaluation, ...] = attrs.field(repr=False)

    def __str__(self) -> str:
        counts = f"{self.evaluations} evaluations, {self.failures} failed; stopped: {self.reason}"
        value = f"{self.value:.6g} +- {self.value_stderr:.2g}" if self.value_stderr else f"{self.value:.10g}"
        lines = [f"best value {value}{'' if self.feasible else ', not feasible'} ({counts})"]
        width = max(map(len, self.params))
        for index, (name, value) in enumerate(self.params.items()):
            shown = f"{value:.8g}" if isinstance(value, float) else repr(value)
            lines.append(f"  {name:{width}}  {shown:>14}  {self._remark(index, name)}".rstrip())
        return "\n".join(lines)

    def _remark(self, index: int, name: str) -> str:
        return ""


@attrs.frozen(eq=False, kw_only=True)
class FitResult(Result):
    """The outcome of `fit`. Its `value` is the sum of squares of `residuals`. Printed, it is a table.

    Attributes:
        residuals: At `x`, divided by sigma, and followed by one for each prior.
        covariance: Shape (d, d), from the model linearized at `x`.
        at_bound: The parameters on a bound. They have no standard error, and the others' assume that they stay there.
        undetermined: The parameters that the data do not determine: they have no effect of their own that rises above
            the model's noise, or their standard error is over half of their range.
        degrees_of_freedom: The number of residuals less the number of directions that they determine.
    """

    residuals: Array = attrs.field(repr=False)
    covariance: Array = attrs.field(repr=False)
    at_bound: tuple[str, ...]
    undetermined: tuple[str, ...]
    degrees_of_freedom: int

    @property
    def stderr(self) -> Array:
        """Shape (d,): 0 if pinned, infinite if undetermined, NaN if on a bound, discrete or not measured."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def correlation(self) -> Array:
        """Shape (d, d); NaN wherever a standard error is not positive and finite."""
        with np.errstate(all="ignore"):
            correlation: Array = np.clip(self.covariance / self.stderr / self.stderr[:, None], -1, 1)
        return correlation

    def _remark(self, index: int, name: str) -> str:
        error = self.stderr[index]
        if name in self.at_bound:
            return "on a bound"
        if name in self.undetermined:
            return "not determined by the data"
        if np.isnan(error):
            return "error not estimated"
        return f"+- {error:.2g}" if error else ""
