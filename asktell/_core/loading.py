"""Reads a checkpoint."""

import json
import math
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._io.files import read_zip
from .._scoring.output import MISSING, Output
from .._space.parameters import Choice, Integer, Parameter, Real
from .._space.region import Linear, RegionLike, split_conditions
from .._space.space import Space
from .._util import tags
from .._util.types import Array
from . import codec
from .driver import StrategyDriver
from .entry_points import registered
from .registry import find
from .saving import FORMAT, LARGEST, MAGIC, SHARED_STATE
from .state import AskTellState
from .strategy import Strategy

_KINDS: dict[str, Callable[..., Parameter]] = {"real": Real, "integer": Integer, "choice": Choice}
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

    def part(name: str) -> Any:
        return codec.decode(json.loads(members[f"{name}.json"]), members[f"{name}.bin"])

    try:
        stable = part("stable")
        linear = [Linear(terms, low=low, high=high) for terms, low, high in stable.get("linear", [])]
    except _UNREADABLE as error:
        raise ValueError(f"{path} is a damaged asktell checkpoint: {error!r}") from error
    conditions = _conditions(path, linear, stable.get("functions", 0), region)
    try:
        strategy = cls(_space(stable), **stable["settings"], **stable["options"], region=conditions)
        try:
            state = part("state") if header["state_version"] == [SHARED_STATE, cls.state_version] else None
        except _UNREADABLE:
            state = None
        if isinstance(state, AskTellState):
            StrategyDriver(strategy).adopt(state)
        else:
            _rebuild(StrategyDriver(strategy), stable)
    except _UNREADABLE as error:
        raise ValueError(f"{path} is a damaged asktell checkpoint: {error!r}") from error
    if not isinstance(state, AskTellState):
        warnings.warn(
            f"{path} was saved by another version of {cls.__name__}. The search was rebuilt from the kept "
            "evaluations, so the continuation is no longer bit for bit.",
            stacklevel=2,
        )
    return strategy


def _conditions(path: object, linear: list[Linear], count: int, given: RegionLike | None) -> list[Any]:
    """Return the strategy's region: the saved linear constraints, and the functions among those given."""
    _, functions = split_conditions(given)
    if len(functions) != count:
        raise ValueError(
            f"{path} was saved with {count} functions in its region, and load got {len(functions)}: "
            "a checkpoint holds no code, so give the same functions in load(path, region=...)"
        )
    return [*linear, *functions]


def _class_named(name: str) -> type[Strategy]:
    if name in registered():
        return find(name)
    for cls in codec.subclasses(Strategy):
        if name in (tags.stored_name(cls), tags.location(cls)):
            return cls
    raise ValueError(f"the checkpoint needs the strategy {name!r}: install its package, or import its class first")


def _space(stable: dict[str, Any]) -> Space:
    parameters = {name: _KINDS[kind](*arguments) for name, (kind, *arguments) in stable["parameters"].items()}
    return Space(parameters if stable["named"] else list(parameters.values()))


def _rebuild(driver: StrategyDriver, stable: dict[str, Any]) -> None:
    """Tell a new strategy the kept evaluations, and put its counters back."""
    rows = zip(stable["values"], stable["residuals"], stable["constraints"], strict=True)
    outputs = [_stored_output(*row) for row in rows]
    state, counters = driver.state, stable["counters"]
    with np.errstate(all="ignore"):
        state.restore(stable["points"], outputs, stable["stale"], stable["start"], driver.scaling)
    state.context.evaluations = counters["evaluations"]
    state.failures, state.changes = counters["failures"], counters["changes"]


def _stored_output(value: Any, residuals: Array | None, constraints: Array | None) -> Output:
    """Return one of the kept results. Its `value` is a number or one for each objective, and NaN for a failure."""
    is_vector = isinstance(value, np.ndarray)
    if math.isnan(value[0] if is_vector else value):
        return Output(error=MISSING, constraints=constraints)
    return Output(value=value if is_vector else float(value), residuals=residuals, constraints=constraints)
