"""Makes strategies from names and from checkpoints."""

import os
import warnings
from typing import Any

from . import _checkpoint, _checks, _codec
from ._entry_points import registered
from ._space import SpaceLike
from ._strategy import Strategy


def available() -> list[str]:
    """Return the names that `create` knows, those of other installed packages too."""
    return sorted(registered())


def create(name: str, space: SpaceLike, **settings: Any) -> Strategy:
    """Return a new strategy. `settings` are those of `Strategy`, and the strategy's own options."""
    return find(name)(space, **settings)


def load(path: str | os.PathLike[str]) -> Strategy:
    """Return the strategy that `Strategy.save` wrote, ready to go on where it was.

    If its state has changed since the release that wrote the file, the search is rebuilt from the kept evaluations,
    with a warning.

    Raises:
        ValueError: The file is not a checkpoint, is damaged, or needs a strategy or release that is not here.
    """
    strategy, exact = _checkpoint.load(path, _find_saved)
    if not exact:
        warnings.warn(
            f"{path} was saved by another version of {type(strategy).__name__}. The search was rebuilt from the kept "
            "evaluations, so the continuation is no longer bit for bit.",
            stacklevel=2,
        )
    return strategy


def find(name: str) -> type[Strategy]:
    entry = registered()[_checks.one_of("strategy", name, available())]
    cls = entry.load()
    if not (isinstance(cls, type) and issubclass(cls, Strategy)):
        raise TypeError(f"the entry point {name} = {entry.value} must be a subclass of asktell.Strategy, got {cls!r}")
    return cls


def _find_saved(name: str) -> type[Strategy]:
    if name in registered():
        return find(name)
    for cls in _codec.subclasses(Strategy):
        if _codec.class_name(cls) == name:
            return cls
    raise ValueError(f"the checkpoint needs the strategy {name!r}: install its package, or import its class first")
