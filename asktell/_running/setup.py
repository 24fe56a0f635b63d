"""Checks the arguments of a run, and puts its parts together."""

import hashlib
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from .. import _checks
from .._outside.observations import Observations
from .._outside.program import Program
from .._registry import find
from .._space import Space, SpaceLike
from .._strategy import Strategy, own_generator
from .._weighting import Weighting
from .history import History
from .loop import Controls, Loop
from .objective import Objective
from .records import describe_space, plain
from .session import Session


def prepare(
    function: Callable[[Any], Any] | None,
    space: SpaceLike,
    budget: int,
    strategy: str | type[Strategy],
    settings: Mapping[str, Any],
    weighting: Weighting | None = None,
    observations: Observations | None = None,
    gives_residuals: bool = False,
) -> Loop:
    """`settings` holds the `Controls` and the strategy's settings. With no `function`, the user tells the results."""
    space, budget, settings = Space(space), _checks.whole("budget", budget, 1), dict(settings)
    controls = Controls(**{name: settings.pop(name) for name in attrs.fields_dict(Controls) if name in settings})
    cls = strategy if isinstance(strategy, type) and issubclass(strategy, Strategy) else find(strategy)
    seed = settings.pop("seed", None)
    if seed is not None:  # a journal stores one number
        seed = int(seed) if isinstance(seed, numbers.Integral) else int(own_generator(seed).integers(2**48))

    simulator = None
    if isinstance(function, Program):
        function._check_names(space.names)
        if controls.vectorized:
            raise ValueError("a Program runs one point at a time, so it cannot be vectorized")
        if gives_residuals and not function._reading.is_vector:
            raise ValueError("a fit needs residuals: give the Program residuals=True or observations")
        simulator, observations = function._identity, function._reading.observations
        gives_residuals = function._reading.is_vector
    if cls.needs_residuals and not gives_residuals and function is not None:
        raise ValueError(f"{cls.__name__} needs residuals: use fit, or a Program that gives them")
    maximize = bool(settings.get("maximize", False))
    start = {
        "type": "start",
        "space": describe_space(space),
        "strategy": cls.__name__,
        "settings": plain(settings),
        "seed": seed,
        "budget": budget,
        "maximize": maximize,
        "result": None if function is None else "residuals" if gives_residuals else "value",
        "simulator": plain(simulator),
        "scoring": _fingerprint([part for part in (observations, weighting) if part is not None]),
    }

    def make(seed: Any, budget: int) -> Strategy:
        return cls(space, seed=seed, budget=budget, **settings)

    objective = Objective(function, space, gives_residuals, controls.vectorized)
    session = Session(make, start, History(space, maximize, observations, weighting), objective.as_written)
    return Loop(objective, session, controls, budget)


def check_callable(function: Any) -> None:
    if not callable(function):
        raise TypeError(f"the first argument must be a function or a Program, got {type(function).__name__}")


def _fingerprint(parts: list[Any]) -> str:
    return hashlib.sha256(repr([plain(part._identity) for part in parts]).encode()).hexdigest()[:16]
