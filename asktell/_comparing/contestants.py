"""Gives asktell's strategies and other libraries' optimizers one interface, for `compare_tracking`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.strategy import Strategy
from .._util import checks
from .._util.types import Array


class Contestant:
    """Drives a `Strategy`. Its batch is cut short at a change, since it does not need every result."""

    def __init__(self, opt: Any, bounds: Array, batch: int | None) -> None:
        self.opt, self.bounds, self.batch = opt, bounds, batch

    @property
    def changes(self) -> int | None:
        """How many changes the optimizer has counted, or None if it does not say."""
        return getattr(self.opt, "changes", None)

    def ask(self, most: int) -> Array:
        """Return from 1 to `most` points, shape (n, d)."""
        return np.asarray(self.opt.ask(self.batch)[:most])

    def tell(self, points: Array, values: Array, constraints: Array | None) -> None:
        self.opt.tell(points, values, **({} if constraints is None else {"constraints": constraints}))

    def objective_changed(self) -> None:
        self.opt.objective_changed()

    def recommend(self) -> Array | None:
        """Return the recommended point, shape (1, d), or None if the optimizer has none."""
        point = self.opt.recommend() if hasattr(self.opt, "recommend") else None
        return None if point is None else self._inside("recommend()", point)[:1]

    def _inside(self, call: str, given: Any) -> Array:
        """Return the points as rows, clipped to the bounds, beyond which a problem's minimum need not hold."""
        name, dim = f"what {type(self.opt).__name__}.{call} returns", len(self.bounds)
        points = checks.floats(name, given)
        if points.ndim not in (1, 2) or points.shape[-1] != dim or not points.size:
            raise ValueError(f"{name} must have shape ({dim},) or (n, {dim}) with n above 0, got {points.shape}")
        return np.atleast_2d(points).clip(self.bounds[:, 0], self.bounds[:, 1])


class OutsideContestant(Contestant):
    """Drives any other optimizer, which may insist that each `ask` is followed by a `tell` of the whole batch.

    A batch may therefore span a change, which is then announced after that `tell`.
    """

    def __init__(self, opt: Any, bounds: Array, batch: int | None) -> None:
        super().__init__(opt, bounds, batch)
        self._asked: Any = None  # the batch as the optimizer gave it
        self._waiting = np.empty((0, len(bounds)))  # those of its points that are still to be evaluated
        self._results: list[tuple[Array, Array | None]] = []
        self._is_change_due = False

    def ask(self, most: int) -> Array:
        if not len(self._waiting):
            self._asked = self.opt.ask() if self.batch is None else self.opt.ask(self.batch)
            self._waiting = self._inside("ask()", self._asked)
        points, self._waiting = self._waiting[:most], self._waiting[most:]
        return points

    def tell(self, points: Array, values: Array, constraints: Array | None) -> None:
        self._results.append((values, constraints))
        if len(self._waiting):
            return
        (all_values, all_constraints), self._results = zip(*self._results, strict=True), []
        rows = 0 if np.ndim(self._asked) == 1 else slice(None)
        joined = None if constraints is None else np.concatenate(all_constraints)[rows]
        super().tell(self._asked, np.concatenate(all_values)[rows], joined)
        if self._is_change_due:
            self.objective_changed()

    def objective_changed(self) -> None:
        self._is_change_due = bool(len(self._waiting))
        if not self._is_change_due and hasattr(self.opt, "objective_changed"):
            self.opt.objective_changed()


def create_contestant(factory: Callable[..., Any], bounds: Array, batch: int | None, **settings: Any) -> Contestant:
    """Call the factory with the bounds, and with those of the settings that it takes."""
    opt = factory(bounds, **_accepted(factory, settings))
    if not (hasattr(opt, "ask") and hasattr(opt, "tell")):
        raise TypeError(f"a strategy's factory must return an object with the methods ask and tell, got {opt!r}")
    return (Contestant if isinstance(opt, Strategy) else OutsideContestant)(opt, bounds, batch)


def _accepted(factory: Callable[..., Any], settings: dict[str, Any]) -> dict[str, Any]:
    try:
        parameters = inspect.signature(factory).parameters
    except ValueError:  # A compiled class may have no signature.
        return {}
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {name: value for name, value in settings.items() if takes_all or name in parameters}
