"""The entry-point group `asktell.strategies`, in which built-in and third-party strategies register alike."""

import functools
from typing import TYPE_CHECKING

from ._codec import class_name

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


@functools.cache
def registered() -> "dict[str, EntryPoint]":
    from importlib.metadata import entry_points  # slow to import

    return {entry.name: entry for entry in entry_points(group="asktell.strategies")}


def name_of(cls: type) -> str:
    """The registered name, which outlives any move of the class; else where the class is defined."""
    for name, entry in registered().items():
        same_package = entry.module.partition(".")[0] == cls.__module__.partition(".")[0]
        if same_package and entry.attr == cls.__name__ and entry.load() is cls:
            return name
    return class_name(cls)
