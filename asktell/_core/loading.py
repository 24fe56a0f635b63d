"""Reads a checkpoint."""

import contextlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._io.files import read_zip
from .._space.region import RegionLike, split_conditions
from .._util import tags
from . import codec
from .driver import StrategyDriver
from .entry_points import registered
from .registry import find
from .saving import FORMAT, LARGEST, MAGIC
from .stable import arguments, rebuild
from .state import SHARED_STATE, AskTellState
from .strategy import REBUILT, Strategy

_UNREADABLE = (ValueError, LookupError, TypeError, RecursionError)


def load(path: str | os.PathLike[str], *, region: RegionLike | None = None) -> Strategy:
    """Return the strategy that `Strategy.save` wrote, ready to go on where it was.

    If the strategy's `state_version` has changed since the release that wrote the file, the search is rebuilt from the
    kept evaluations, with a warning.

    Args:
        region: The strategy's `region`, if that had functions: a checkpoint holds no code.

    Raises:
        ValueError: The file is not a checkpoint, is damaged, or needs a strategy or release that is not here.

    Example:
        >>> import asktell
        >>> opt = asktell.create("cmaes", [(-5, 5), (-5, 5)], seed=1)
        >>> points = opt.ask()
        >>> opt.tell(points, (points**2).sum(axis=1))
        >>> opt.save("search.zip")
        >>> asktell.load("search.zip").ask().tolist() == opt.ask().tolist()
        True
    """
    try:
        members = read_zip(Path(path), LARGEST)
        header = json.loads(members["header.json"])
        if header["type"] != MAGIC:
            raise ValueError("its header is of another type")
        is_newer, name = header["format"] > FORMAT, str(header["strategy"])
    except _UNREADABLE as error:
        raise ValueError(f"{path} is not an asktell checkpoint, or is truncated or damaged: {error}") from None
    if is_newer:
        raise ValueError(f"{path} has checkpoint format {header['format']}, newer than {FORMAT}: upgrade asktell")
    cls = _class_named(name)

    def part(name: str, as_dicts: bool = False) -> Any:
        return codec.decode(json.loads(members[f"{name}.json"]), members[f"{name}.bin"], as_dicts)

    try:
        stable = part("stable")
        count = stable.get("functions", 0)
    except _UNREADABLE as error:
        raise ValueError(f"{path} is a damaged asktell checkpoint: {error!r}") from error
    _, functions = split_conditions(region)
    if len(functions) != count:
        raise ValueError(
            f"{path} was saved with {count} functions in its region, and load got {len(functions)}: "
            "a checkpoint holds no code, so give the same functions in load(path, region=...)"
        )
    try:
        given, state = arguments(stable, functions), None
        driver = StrategyDriver(cls(given.pop("space"), **given))
        with contextlib.suppress(*_UNREADABLE):
            if header["state_version"] == [SHARED_STATE, cls.state_version]:
                state = part("state")
            elif "pending" not in stable:
                stable |= _from_early_state(part("state", as_dicts=True))
        if isinstance(state, AskTellState):
            driver.adopt(state)
        else:
            rebuild(driver.state, driver.scaling, stable)
    except _UNREADABLE as error:
        raise ValueError(f"{path} is a damaged asktell checkpoint: {error!r}") from error
    if not isinstance(state, AskTellState):
        warnings.warn(f"{path} was saved by another version of {cls.__name__}. {REBUILT}", stacklevel=2)
    return driver.strategy


def _class_named(name: str) -> type[Strategy]:
    if name in registered():
        return find(name)
    for cls in codec.subclasses(Strategy):
        if name in (tags.stored_name(cls), tags.location(cls)):
            return cls
    raise ValueError(f"the checkpoint needs the strategy {name!r}: install its package, or import its class first")


def _from_early_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the entries of the stable part that releases up to 0.2.0 had only in the state."""
    pending = state.get("pending") or state["ledger"]
    untold = sorted((pending["_overdue"] | pending["_waiting"]).items())
    points = [trial["point"] for ticket, trial in untold if ticket > state["_last_stale"]]
    found = {"unit_factors": state.get("unit_factors"), "is_noisy": state["context"]["noisy"]}
    return found | ({"pending": np.array(points)} if points else {})
