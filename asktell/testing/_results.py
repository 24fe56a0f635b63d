"""Checks on what a result may be: failures, residuals, constraints, noise, and malformed calls."""

import copy
from typing import Any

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
    must_refuse,
    optimize,
    require,
    require_progress,
    tell,
)
from ._learning import require_learning


@check
def only_failures_at_first(factory: StrategyFactory) -> None:
    """NaN, None and infinity count as failures, and the search recovers from 100 of them in a row."""

    def study(opt: Strategy, evaluations: int) -> Array:
        for _ in range(25):
            opt.tell(ask(opt, 4), [np.nan, None, np.inf, -np.inf])
        require(opt.best is None and opt.failures == opt.evaluations == 100, "failures were not counted as such")
        require(opt.converged is None, "converged is set although every evaluation failed")
        require(opt.recommend().shape == (2,), "there is no recommendation")
        points = optimize(opt, evaluations)
        require(opt.failures == 100, "a success was counted as a failure")
        return points

    require_learning(factory, study, "only failures at first")


@check
def x0_fails(factory: StrategyFactory) -> None:
    """`x0` is asked first, and the search gets away although every evaluation near it fails."""
    x0 = np.array([-2.0, 1.5])

    def failing_near_x0(x: Array) -> Array:
        return np.where(np.abs(x - x0).max(axis=1, keepdims=True) < 1.5, np.nan, bowl(x))

    def study(opt: Strategy, evaluations: int) -> Array:
        points = optimize(opt, evaluations, failing_near_x0)
        require(np.array_equal(points[0], x0), "x0 is not the first point")
        return points

    require_learning(factory, study, "failures around x0", x0=x0)


@check
def evaluations_fail_at_random(factory: StrategyFactory) -> None:
    """Three evaluations in ten fail, wherever they are, and the search learns from the others."""

    def study(opt: Strategy, evaluations: int) -> Array:
        rng = np.random.default_rng(0)
        return optimize(opt, 2 * evaluations, lambda x: np.where(rng.random((len(x), 1)) < 0.3, np.nan, bowl(x)))

    require_learning(factory, study, "evaluations that fail at random")


@check
def residuals(factory: StrategyFactory) -> None:
    """The value of a vector of residuals is its sum of squares. A missing or non-finite one is a failure."""
    opt = factory.make()
    opt.tell(ask(opt, 3), residuals=[[np.nan, 1.0], None, [1e200, 1e200]])
    require(opt.failures == 3, "a row that is missing or not finite is not a failure")
    for points in batches(opt, BUDGET):
        opt.tell(points, residuals=bowl(points))
    x = opt.best.x if opt.best is not None and opt.is_always_noisy else opt.recommend()
    require(np.isclose(best_value(opt), (bowl(x) ** 2).sum(), 1e-9, 0), "the value is not the sum of squares")
    require_progress(opt)


@check
def derivatives(factory: StrategyFactory) -> None:
    """Gradients or Jacobians are accepted for all points or for some, and those of a wrong shape change nothing."""
    for interval, has_residuals in ((1, True), (3, True), (1, False), (3, False)):
        opt = factory.make()
        if opt.needs_residuals and not has_residuals:
            continue
        for points in batches(opt, BUDGET):
            residuals, first = bowl(points), opt.evaluations
            exact = [np.eye(2) if has_residuals else 2 * row for row in residuals]
            given = [each if index % interval == 0 else None for index, each in enumerate(exact, first)]
            key = "jacobians" if has_residuals else "gradients"
            results: dict[str, Any] = {"residuals": residuals} if has_residuals else {"values": (residuals**2).sum(1)}
            if not first:
                with must_refuse(f"{key} of the wrong shape"):
                    opt.tell(points, **results, **{key: np.ones((len(points), 3))})
                require(not opt.evaluations, "a refused call was counted")
            opt.tell(points, **results, **{key: given})
        require(not opt.failures, "a point without derivatives was counted as a failure")
        require_progress(opt)


@check
def constraints(factory: StrategyFactory) -> None:
    """`best` is the least infeasible point until there is a feasible one, and the search finds good feasible ones."""
    opt = factory.make()
    tell(opt, np.array([[1.3, -2.1], [1.0, 0.0]]), constraints=[[1.3], [1.0]])
    best = opt.best
    require(best is not None and not best.feasible and best.x[0] == 1, "best is not the least infeasible point")
    for points in batches(opt, 2 * BUDGET):
        tell(opt, points, constraints=points[:, :1])
    require(opt.best is not None and opt.best.feasible and opt.best.x[0] <= 0, "best is not feasible")
    require_progress(opt, 1.3**2 + 1.5)  # the lowest feasible value, and a margin that random search meets


@check
def several_objectives(factory: StrategyFactory) -> None:
    """Two objectives are either refused, or give a front of non-dominated points that covers the true one."""
    if not factory.cls.takes_several_objectives:
        with must_refuse("objectives=2"):
            factory.make(objectives=2)
        return
    opt = factory.make(objectives=2)
    # The objectives are the squared distances to these points. Their sum is at least 4, which it is halfway between.
    ends = np.array([OPTIMUM, OPTIMUM + 2])

    def objectives(points: Array) -> Array:
        return np.where(points[:, :1] < -4, np.nan, ((points[:, None] - ends) ** 2).sum(axis=2))

    for points in batches(opt, BUDGET):
        opt.tell(points, objectives(points))
    values = opt.front.values
    require(len(values), "the front is empty")
    require(np.allclose(values, objectives(opt.front.x), 1e-9, 0), "the front holds other values than were told")
    is_trade_off = (np.diff(values[:, 0]) > 0).all() and (np.diff(values[:, 1]) < 0).all()
    require(is_trade_off, "a point of the front is dominated")
    reaches_ends, reaches_middle = values.min(axis=0).max() < TARGET, values.sum(axis=1).min() < 4 + TARGET
    require(reaches_ends and reaches_middle, "the front is far from the true one")
    with must_refuse("asking for the best of several objectives"):
        opt.best  # noqa: B018


@check
def maximize(factory: StrategyFactory) -> None:
    """Maximizing -f asks the same points as minimizing f. A least-squares method refuses to maximize."""
    if factory.cls.needs_residuals:
        with must_refuse("maximize=True"):
            factory.make(maximize=True)
        return
    up, down = factory.make(maximize=True), factory.make()
    for points in batches(up, 150):
        require(np.array_equal(points, ask(down)), "maximizing -f asks other points than minimizing f")
        up.tell(points, -(bowl(points) ** 2).sum(axis=1))
        tell(down, points)
    require(best_value(up) == -best_value(down), "best.value has the wrong sign")


@check
def one_lucky_value_does_not_decide_the_recommendation(factory: StrategyFactory) -> None:
    """With `noisy=True`, one very low value far from the optimum does not move `recommend()` there."""
    opt, rng = factory.make(noisy=True), np.random.default_rng(0)

    def noisy_bowl(x: Array) -> Array:
        return np.column_stack([bowl(x), 3 + 0.02 * rng.standard_normal(len(x))])

    optimize(opt, BUDGET, noisy_bowl)
    tell(opt, np.array([-4.5, 5.5]), lambda x: np.zeros(3))
    optimize(opt, 30, noisy_bowl)
    require(
        np.linalg.norm(opt.recommend() - OPTIMUM) < 2,
        f"recommend() gave {opt.recommend()}, which is far from the true optimum",
    )


@check
def bad_calls_change_nothing(factory: StrategyFactory) -> None:
    """Malformed calls are refused, and the study then continues exactly as if they had not been made."""
    with must_refuse("an unknown option"):
        factory.make(no_such_option=1)
    with must_refuse("x0 out of bounds"):
        factory.make(x0=[0, 7])
    opt = factory.make()
    optimize(opt, 20)
    points, twin = ask(opt, 3), copy.deepcopy(opt)
    key, good = ("residuals", bowl(points)) if opt.needs_residuals else ("values", np.ones(3))
    calls: dict[str, tuple[Any, dict[str, Any]]] = {
        "too few results": (points, {key: good[:2]}),
        "points of the wrong width": (points[:, :1], {key: good}),
        "a NaN in a point": (np.vstack([points[:2], [np.nan, 0]]), {key: good}),
        "a point out of bounds": (np.vstack([points[:2], [5.1, 0]]), {key: good}),
        "text as results": (points, {key: ["1", "2", "3"]}),
        "no results": (points, {}),
        "values with residuals": (points, {"values": np.ones(3), "residuals": bowl(points)}),
        "ragged residuals": (points, {"residuals": [[1, 2], [1, 2], [1, 2, 3]]}),
        "too few rows of constraints": (points, {key: good, "constraints": np.ones((2, 2))}),
    }
    for what, (told, results) in calls.items():
        with must_refuse(what):
            opt.tell(told, **results)
    sizes: list[Any] = [-1, 2.5, "3", 10**12]
    for n in sizes:
        with must_refuse(f"ask({n!r})"):
            opt.ask(n)
    for each in (opt, twin):
        tell(each, points)
    require(np.array_equal(optimize(opt, 60), optimize(twin, 60)), "a refused call changed the search")
    require((opt.evaluations, opt.failures) == (twin.evaluations, twin.failures), "a refused call was counted")
