"""Checks on outputs, and on the objectives that `set_objective` makes of them."""

import contextlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .._core.loading import load
from .._core.strategy import Strategy
from .._util.types import Array
from ._harness import BUDGET, OPTIMUM, TARGET, StrategyFactory, ask, best_value, check, require, require_progress

_ELSEWHERE = np.array([-2.5, 3.0])


def _simulate(points: Array) -> Array:
    """The outputs: the point, rotated by a right angle."""
    return np.asarray(points[..., ::-1] * [1, -1])


def _aim_at(opt: Strategy, optimum: Array, **extra: Any) -> None:
    """Set the objective whose value is the squared distance to `optimum`."""
    wanted = _simulate(optimum)
    if opt.needs_residuals:
        opt.set_objective(residuals=lambda x, y: y - wanted, **extra)
    else:
        opt.set_objective(value=lambda x, y: (y - wanted) @ (y - wanted), **extra)


def _optimize(opt: Strategy, evaluations: int, target: float = 0.0) -> Array:
    """Tell the outputs of so many more points, or until the best value is below `target`. Return the points."""
    asked = []
    for _ in range(0, evaluations, 5):
        asked.append(ask(opt, 5))
        opt.tell(asked[-1], outputs=_simulate(asked[-1]))
        if best_value(opt) < target:
            break
    return np.concatenate(asked)


def _interrupted_study(factory: StrategyFactory) -> tuple[Strategy, Array, Array]:
    """Return a strategy that aims at `OPTIMUM`, the points that it has been told, and three that are pending."""
    opt = factory.make()
    _aim_at(opt, OPTIMUM)
    return opt, _optimize(opt, 20), ask(opt, 3)


def _continue_study(opt: Strategy, pending: Array) -> Array:
    """Go on, also under another objective. Return the points, the recommendation and the counts as one array."""
    opt.tell(pending, outputs=_simulate(pending))
    points = _optimize(opt, 10)
    _aim_at(opt, _ELSEWHERE)
    return np.vstack([points, _optimize(opt, 10), opt.recommend(), [opt.evaluations, opt.changes]])


@check
def a_new_objective_reuses_the_outputs(factory: StrategyFactory) -> None:
    """`set_objective` ranks the stored outputs anew at once, pending points count, and the search follows."""
    opt, told, pending = _interrupted_study(factory)
    _aim_at(opt, _ELSEWHERE)
    lowest = ((told - _ELSEWHERE) ** 2).sum(axis=1).min()
    require(np.isclose(best_value(opt), lowest, 1e-9, 0), "best is not the best stored output by the new objective")
    require(opt.evaluations == len(told), "set_objective changed the number of evaluations")
    _aim_at(opt, pending[-1])
    opt.tell(pending, outputs=_simulate(pending))
    require(best_value(opt) == 0, "a point that was pending during set_objective did not count")
    _aim_at(opt, _ELSEWHERE)
    _optimize(opt, BUDGET, TARGET)
    require_progress(opt)


@check
def an_objective_that_raises_changes_nothing(factory: StrategyFactory) -> None:
    """The error reaches the caller of `tell` or `set_objective`, and the strategy goes on as if it was not called."""
    (opt, told, pending), (twin, _, _) = _interrupted_study(factory), _interrupted_study(factory)
    refused: list[Array] = []

    def limit(x: Array, y: Array) -> list[float]:
        if any(np.array_equal(x, point) for point in refused):
            raise ZeroDivisionError
        return [-1.0]

    _aim_at(opt, OPTIMUM, constraints=limit)
    _aim_at(twin, OPTIMUM, constraints=limit)
    refused += [pending[-1], told[-1]]
    with contextlib.suppress(ZeroDivisionError):
        opt.tell(pending, outputs=_simulate(pending))
        raise AssertionError("tell hid the error of the objective")
    with contextlib.suppress(ZeroDivisionError):
        _aim_at(opt, _ELSEWHERE, constraints=limit)
        raise AssertionError("set_objective hid the error of the objective")
    refused.clear()
    is_same = np.array_equal(_continue_study(opt, pending), _continue_study(twin, pending))
    require(is_same, "a call in which the objective raised an error has changed the search")


@check
def a_checkpoint_keeps_the_outputs(factory: StrategyFactory) -> None:
    """Once it is given its objective again, a checkpoint continues bit for bit, also under a later objective."""
    opt, _, pending = _interrupted_study(factory)
    with tempfile.TemporaryDirectory() as folder:
        opt.save(Path(folder, "checkpoint"))
        twin = load(Path(folder, "checkpoint"))
    _aim_at(twin, OPTIMUM)
    is_same = np.array_equal(_continue_study(twin, pending), _continue_study(opt, pending))
    require(is_same, "after load and set_objective the search asks other points")
