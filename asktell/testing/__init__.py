"""Checks that a strategy keeps the ask/tell contract."""

from typing import Any

from .._core.strategy import Strategy

# Importing these modules registers their checks.
from . import (  # noqa: F401
    _batches,
    _changes,
    _delivery,
    _fixed,
    _harness,
    _isolation,
    _outputs,
    _results,
    _robustness,
    _saving,
    _spaces,
)

__all__ = ["check_strategy"]


def check_strategy(cls: type[Strategy], **options: Any) -> None:
    """Check that the strategy class `cls`, created with `options`, keeps the ask/tell contract.

    The checks take a few seconds, and do not need pytest.

    This tests correctness, not efficiency: uniform random search passes. But a strategy that clearly beats random
    search must still beat it when results are late, shuffled, rounded, missing or failed.

    Some checks change the working folder or wrap the methods of the strategy's `Search` classes while they run, so
    do not use those in other threads meanwhile.

    Raises:
        AssertionError: Lists each check that failed and why.
        TypeError: `cls` is not a subclass of `Strategy`.

    Example:
        >>> from asktell.strategies import DE
        >>> from asktell.testing import check_strategy
        >>> check_strategy(DE)  # doctest: +SKIP
        >>> check_strategy("de")
        Traceback (most recent call last):
        TypeError: expected a subclass of asktell.Strategy, got 'de'
    """
    if not (isinstance(cls, type) and issubclass(cls, Strategy)):
        raise TypeError(f"expected a subclass of asktell.Strategy, got {cls!r}")
    factory = _harness.StrategyFactory(cls, options)
    factory.make()  # a bad option is reported once, and not by every check
    errors = {}
    for name in _harness.CHECKS:
        try:
            _harness.run_check(name, factory)
        except Exception as error:
            errors[name] = error
    if errors:
        lines = "".join(f"\n  {name}: {type(error).__name__}: {error}" for name, error in errors.items())
        raise AssertionError(f"{cls.__name__} breaks the contract:{lines}") from next(iter(errors.values()))
