"""The strategies that installed packages declare. Built-in and third-party ones register alike."""

import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


@functools.cache
def registered() -> "dict[str, EntryPoint]":
    from importlib.metadata import entry_points  # slow to import

    return {entry.name: entry for entry in entry_points(group="asktell.strategies")}
