"""Finds strategies by name. Built-in and third-party ones register alike, in an entry-point group."""

import functools
from typing import TYPE_CHECKING, Any

from . import _checks
from ._space import SpaceLike
from ._strategy import Strategy

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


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


@functools.cache
def registered() -> "dict[str, EntryPoint]":
    from importlib.metadata import entry_points  # slow to import

    return {entry.name: entry for entry in entry_points(group="asktell.strategies")}
