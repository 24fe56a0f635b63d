"""Finds strategies by name."""

from typing import Any

from . import _checks
from ._entry_points import registered
from ._space import SpaceLike
from ._strategy import Strategy


def available() -> list[str]:
    """Return the names that `create` knows, those of other installed packages too."""
    return sorted(registered())


def create(name: str, space: SpaceLike, **settings: Any) -> Strategy:
    """Return a new strategy. `settings` are those of `Strategy`, and the strategy's own options."""
    return find(name)(space, **settings)


def find(name: str) -> type[Strategy]:
    entry = registered()[_checks.one_of("strategy", name, available())]
    cls = entry.load()
    if not (isinstance(cls, type) and issubclass(cls, Strategy)):
        raise TypeError(f"the entry point {name} = {entry.value} must be a subclass of asktell.Strategy, got {cls!r}")
    return cls
