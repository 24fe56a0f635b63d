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
        value: The value at `x`. With `noisy=True`, the median of the readings nearest to it.
        params: `x` as a dict of parameter names.
        evaluations: How many times the objective was called.
        failures: How many of those calls failed.
        reason: Why the run ended: "budget" or "exhausted" (the strategy found no new point to try).
        history: Every evaluation, in order.
    """

    x: Array
    value: float
    params: dict[str, Any] = attrs.field(repr=False)
    evaluations: int
    failures: int
    reason: str
    history: tuple[Evaluation, ...] = attrs.field(repr=False)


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

    def __str__(self) -> str:
        width = max(map(len, self.params))
        lines = [f"sum of squares {self.value:.6g} after {self.evaluations} evaluations ({self.failures} failed)"]
        for (name, value), error in zip(self.params.items(), self.stderr, strict=True):
            shown = f"{value:.6g}" if isinstance(value, float) else repr(value)
            lines.append(f"  {name:{width}}  {shown:>12}  {self._remark(name, error)}".rstrip())
        return "\n".join(lines)

    def _remark(self, name: str, error: float) -> str:
        if name in self.at_bound:
            return "on a bound"
        if name in self.undetermined:
            return "not determined by the data"
        if np.isnan(error):
            return "error not estimated"
        return f"+- {error:.2g}" if error else ""
