"""Runs the ask/tell loop for the user."""

from collections.abc import Callable
from typing import Any

from . import _checks
from ._registry import find
from ._result import Result
from ._run import Run
from ._space import SpaceLike
from ._strategy import Strategy


def minimize(
    f: Callable[[Any], Any],
    space: SpaceLike,
    *,
    budget: int,
    strategy: str | type[Strategy] = "auto",
    **settings: Any,
) -> Result:
    """Minimize `f`, one call at a time.

    A call that raises an exception, or returns NaN, None or infinity, is a failed evaluation, and the search goes on.

    Args:
        f: Takes an array (d,), or a dict if the space has names, and returns a number.
        space: As for `Strategy`.
        budget: The most calls to make.
        strategy: A name from `available()`, or a subclass of `Strategy`.
        **settings: `seed`, `x0`, `scale`, `maximize`, `noisy`, `dynamic` and the strategy's own options.

    Raises:
        RuntimeError: The first 20 calls all raised exceptions, or no call ever succeeded.
    """
    run = Run(f, prepare(f, space, budget, strategy, settings))
    return run.result(run.search(int(budget)))


def prepare(
    function: Any, space: SpaceLike, budget: int, strategy: str | type[Strategy], settings: dict[str, Any]
) -> Strategy:
    """Check the arguments of a run, and return its strategy."""
    if not callable(function):
        raise TypeError(f"the first argument must be a function, got {type(function).__name__}")
    cls = strategy if isinstance(strategy, type) and issubclass(strategy, Strategy) else find(strategy)
    return cls(space, budget=_checks.whole("budget", budget, 1), **settings)
