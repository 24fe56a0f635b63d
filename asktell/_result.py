"""What a finished run returns."""

from typing import Any

import attrs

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
