"""Checks on awkward spaces."""

import numpy as np

from .._space.parameters import Choice, Integer, Real
from .._space.region import Linear
from .._util.types import Array
from ._harness import (
    BUDGET,
    StrategyFactory,
    ask,
    batches,
    best_value,
    check,
    must_refuse,
    optimize,
    require,
    require_progress,
    tell,
)


@check
def one_dimension(factory: StrategyFactory) -> None:
    """A space may have a single parameter."""
    opt = factory.make([(-3, 7)])
    optimize(opt, 300, lambda x: x - 0.7)
    require_progress(opt, 0.05)


@check
def an_optimum_on_the_bounds_of_log_parameters(factory: StrategyFactory) -> None:
    """Converting from the logarithmic scale never rounds a point to beyond a bound."""
    opt = factory.make({"a": Real(1e-7, 0.3, log=True), "b": Real(0.7, 1e5 / 3, log=True)})
    optimize(opt, BUDGET, lambda x: np.log(x / [0.3, 0.7]))  # `ask` checks the bounds to the last bit
    require_progress(opt, 3.5)


@check
def very_different_ranges(factory: StrategyFactory) -> None:
    """Both parameters are optimized although their ranges differ by 23 orders of magnitude."""
    opt = factory.make([(1e8, 1e14), (0, 1e-9)])
    optimize(opt, BUDGET, lambda x: x / [1e13, 1e-10] - [2.5, 6.1])
    require_progress(opt)


@check
def pinned_parameters(factory: StrategyFactory) -> None:
    """A parameter with equal bounds keeps its value. If all are pinned, the study converges at that point."""
    opt = factory.make([(0.1, 0.1), (-5, 5), (-7, -7), (-4, 6)])
    optimize(opt, BUDGET, lambda x: x - [0.1, 1.3, -7, -2.1])
    require_progress(opt)
    opt = factory.make([(0.1, 0.1), (2, 2)])
    optimize(opt, 100)
    require(
        opt.converged is not None and list(opt.recommend()) == [0.1, 2],
        "the study did not converge at the only possible point",
    )


@check
def infinite_bounds(factory: StrategyFactory) -> None:
    """Without bounds, the points are finite and the search takes its scale from `x0`."""
    opt = factory.make([(-np.inf, np.inf), (0, np.inf)], x0=[-300, 0.002])
    optimize(opt, BUDGET, lambda x: 5 * x / [-300, 0.002] - [7, 3])
    require_progress(opt)


@check
def integers_and_choices(factory: StrategyFactory) -> None:
    """Integers and choices are whole numbers in every point asked, and a point may be told as a dict."""
    space = {"k": Integer(-3, 4), "kind": Choice(["a", None, 2.5]), "x": (0, 1)}
    opt = factory.make(space, x0={"k": 4, "kind": "a", "x": 0.9})
    for points in batches(opt, BUDGET):
        require(np.array_equal(points[:, :2], np.rint(points[:, :2])), "an integer or a choice is not whole")
        tell(opt, points, lambda x: x - [-1, 1, 0.3])
    require(type(opt.space.named(opt.recommend())["k"]) is int, "space.named does not return an int for an Integer")
    require_progress(opt)
    opt.tell({"k": -1, "kind": None, "x": 0.3}, residuals=[0, 0, 0])
    require(best_value(opt) == 0, "a point told as a dict was not recorded")
    tell(opt, ask(opt, 5), lambda x: x)


@check
def each_point_of_a_small_grid_is_evaluated_once(factory: StrategyFactory) -> None:
    """No point is repeated until all have been evaluated. `converged` is then "exhausted", and `ask` still works."""
    opt = factory.make([Integer(0, 4), Choice(list("abcde"))])
    if opt.is_always_noisy:  # Then a point is worth repeating.
        optimize(opt, 100, lambda x: x - [3, 1])
        require(best_value(opt) == 0, "the optimum of a small grid was missed")
        return
    points = optimize(opt, 25, lambda x: x - [3, 1])
    require(
        len(np.unique(points, axis=0)) == len(points) == 25,
        f"a grid of 25 points took {len(points)} evaluations, or a point was repeated",
    )
    require(
        opt.converged == "exhausted" and best_value(opt) == 0,
        f"converged is {opt.converged!r}, not 'exhausted', or the optimum was missed",
    )
    optimize(opt, 10, lambda x: x - [3, 1], n=5)


@check
def no_point_lies_outside_the_region(factory: StrategyFactory) -> None:
    """Every point asked meets the linear and nonlinear constraints of `region`. An empty region is refused."""
    opt = factory.make(region=[Linear([1, -1], high=2), _disc])
    points = np.vstack([optimize(opt, 150), optimize(opt, 24, n=8)])
    require((points @ [1, -1] <= 2).all() and max(map(_disc, points)) <= 0, "a point lies outside the region")
    require_progress(opt, 0.98 + 1)  # the lowest value in the region, and a margin that random search meets
    with must_refuse("an empty region"):
        factory.make(region=Linear([1, 1], low=12))


def _disc(x: Array) -> float:
    """At or below 0 within a distance of 3 from the origin."""
    return float(x @ x - 9)
