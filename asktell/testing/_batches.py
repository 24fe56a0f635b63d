"""Checks on the number of points that are asked, and on results for points that were not."""

from functools import partial

import numpy as np

from .._core.strategy import Strategy
from .._util.types import Array
from ._harness import (
    BUDGET,
    OPTIMUM,
    TARGET,
    StrategyFactory,
    ask,
    batches,
    best_value,
    bowl,
    check,
    optimize,
    pickled_size,
    require,
    require_progress,
    tell,
)
from ._learning import require_learning


@check
def natural_batches(factory: StrategyFactory) -> None:
    """In a plain loop of `ask()` and `tell`, `evaluations`, `best` and `recommend()` follow the results."""
    opt = factory.make()
    require(opt.best is None and opt.converged is None and opt.evaluations == 0, "a new strategy has results")
    _require_all_counted(opt, optimize(opt, BUDGET))
    if opt.is_always_noisy:
        require((bowl(opt.recommend()) ** 2).sum() < TARGET, "recommend() is far from the optimum")
    else:
        require(opt.best is not None and np.array_equal(opt.recommend(), opt.best.x), "recommend() is not best.x")
    require_progress(opt)


@check
def batches_of_any_size(factory: StrategyFactory) -> None:
    """`ask(n)` gives exactly n points, also past the budget, and the search learns from one result at a time."""
    require_learning(factory, partial(optimize, n=1), "batches of 1", budget=100)
    for n in (7, 60):  # large batches leave a sequential method too few steps to be sure of beating random search
        opt = factory.make(budget=100)
        optimize(opt, BUDGET, n=n)
        require_progress(opt)


@check
def asks_without_tells_give_new_points(factory: StrategyFactory) -> None:
    """Asking for more while nothing has been told gives new points, not copies of the pending ones."""
    opt = factory.make(dynamic=False)
    for _ in range(2):
        points = np.concatenate([ask(opt, n) for n in (None, 1, 3, None, 200)])
        require(len(np.unique(points, axis=0)) > 0.9 * len(points), "ask returned copies of pending points")
        optimize(opt, 15)


@check
def points_never_told_do_not_pile_up(factory: StrategyFactory) -> None:
    """The state stops growing although nearly all points stay untold."""
    opt, sizes = factory.make(), []
    for _ in range(2):
        for _ in range(12):
            tell(opt, ask(opt, 500)[:1])
        sizes.append(pickled_size(opt))
    require(sizes[1] < 1.3 * sizes[0], f"the state grew from {sizes[0]} to {sizes[1]} bytes")


@check
def altered_points(factory: StrategyFactory) -> None:
    """The caller evaluates other points than those asked, as a repair step would. Their results count."""
    opt, told = factory.make(), []
    for points in batches(opt, BUDGET):
        told.append(0.9 * points)
        tell(opt, told[-1])
    _require_all_counted(opt, np.concatenate(told))
    require_progress(opt)


@check
def a_tell_comes_first(factory: StrategyFactory) -> None:
    """Results may be told before the first `ask`, one at a time or many at once, and the search improves on them."""
    opt = factory.make()
    tell(opt, OPTIMUM + 0.5)
    require(
        opt.evaluations == 1 and np.isclose(best_value(opt), 0.5),
        "a single point with a single result was not recorded",
    )
    tell(opt, np.random.default_rng(0).uniform(-4, 5, (30, 2)))
    optimize(opt, BUDGET)
    require_progress(opt, 0.49)


@check
def one_good_point_told_100_times(factory: StrategyFactory) -> None:
    """Repeated results are counted, and do not make the search collapse onto their point."""

    def study(opt: Strategy, evaluations: int) -> Array:
        optimize(opt, 3, n=3)
        for _ in range(100):
            tell(opt, OPTIMUM + 0.6)
        require(opt.evaluations == 103, "repeats were not counted")
        return optimize(opt, evaluations)

    require_learning(factory, study, "one point told 100 times")


def _require_all_counted(opt: Strategy, points: Array) -> None:
    """Require that `evaluations` and `best` reflect exactly these evaluations of `bowl`."""
    require(opt.evaluations == len(points), "evaluations is not the number of results told")
    require(
        np.isclose(best_value(opt), (bowl(points) ** 2).sum(axis=1).min(), 1e-9, 0), "best is not the best result told"
    )
