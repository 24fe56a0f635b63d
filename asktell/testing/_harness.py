"""The registry of checks, and the helpers with which a check creates and drives the strategy under test."""

import contextlib
import pickle
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import attrs
import numpy as np

from .._core.strategy import Strategy
from .._util.types import Array

BOX = [(-5.0, 5.0), (-4.0, 6.0)]
OPTIMUM = np.array([1.3, -2.1])
# In BUDGET evaluations, uniform random search of BOX gets `bowl` below TARGET 9,999 times in 10,000.
BUDGET = 600
TARGET = 0.5

# Maps points (n, d) to residuals (n, m), which least-squares methods need. The value is their sum of squares.
Objective: TypeAlias = Callable[[Array], Array]
Check: TypeAlias = Callable[["StrategyFactory"], None]
CHECKS: dict[str, Check] = {}


class InsufficientProgress(AssertionError):
    """The strategy did worse than uniform random search would."""


@attrs.frozen
class StrategyFactory:
    """The class under test, and the options with which every instance of it is created."""

    cls: type[Strategy]
    options: dict[str, Any] = attrs.Factory(dict)

    def make(self, space: Any = BOX, **settings: Any) -> Strategy:
        """Create an instance. `settings` take precedence over the options, and the seed is 1 if neither gives it."""
        return self.cls(space, **{"seed": 1, **self.options, **settings})


def check(function: Check) -> Check:
    """Register a check under the name of its function."""
    CHECKS[function.__name__] = function
    return function


def run_check(name: str, factory: StrategyFactory) -> None:
    """Run one check, which raises if it fails. Warnings are errors, since a strategy must not emit any."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        CHECKS[name](factory)


def require(condition: Any, message: str) -> None:
    """Like `assert`, but `python -O` does not remove it."""
    if not condition:
        raise AssertionError(message)


@contextlib.contextmanager
def must_refuse(what: str) -> Iterator[None]:
    """Require that the block raises `ValueError` or `TypeError`."""
    try:
        yield
    except (ValueError, TypeError):
        return
    raise AssertionError(f"{what} was accepted")


def bowl(points: Array) -> Array:
    """The default objective. Its value is the squared distance to `OPTIMUM`."""
    return np.asarray(points - OPTIMUM)


def ask(opt: Strategy, n: int | None = None, **extra: Any) -> Array:
    """Call `opt.ask`, and require the right number of finite points within the bounds."""
    points = opt.ask(n, **extra)
    require(points.dtype == float and points.shape[1:] == (len(opt.space),), f"ask gave shape {points.shape}")
    require(len(points) >= 1 if n is None else len(points) == n, f"ask({n}) gave {len(points)} points")
    require(np.isfinite(points).all(), "ask gave a point that is not finite")
    require(((points >= opt.space.lower) & (points <= opt.space.upper)).all(), "ask gave a point out of bounds")
    return points


def tell(opt: Strategy, points: Array, objective: Objective = bowl, **extra: Any) -> None:
    """Evaluate the points and tell the results: residuals if the strategy needs them, and otherwise values."""
    residuals = objective(points)
    if opt.needs_residuals:
        opt.tell(points, residuals=residuals, **extra)
    else:
        opt.tell(points, (residuals**2).sum(axis=-1), **extra)


def optimize(opt: Strategy, evaluations: int, objective: Objective = bowl, n: int | None = None) -> Array:
    """Alternate `ask(n)` and `tell` for at least `evaluations` more evaluations. Return all the points, in order."""
    asked, told = [], 0
    while told < evaluations:  # counted here, so that a strategy that drops results cannot make the loop endless
        asked.append(ask(opt, n))
        tell(opt, asked[-1], objective)
        told += len(asked[-1])
    return np.concatenate(asked)


def batches(opt: Strategy, evaluations: int) -> Iterator[Array]:
    """Yield natural batches, which the caller tells, until they add up to at least `evaluations` points."""
    while evaluations > 0:
        points = ask(opt)
        evaluations -= len(points)
        yield points


def best_value(opt: Strategy) -> float:
    """Return `opt.best.value`, and require that there is one."""
    if opt.best is None:
        raise AssertionError("best is None after a success")
    return float(opt.best.value)


def require_progress(opt: Strategy, target: float = TARGET) -> None:
    """Require a best value below `target`."""
    if not best_value(opt) < target:
        raise InsufficientProgress(f"the best value is still {best_value(opt):.3g} after {opt.evaluations} results")


def pickled_size(opt: Strategy) -> int:
    """The size of the strategy's state, in bytes."""
    return len(pickle.dumps(opt))
