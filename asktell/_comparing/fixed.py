"""Compares strategies on objectives that do not change."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from .._util import checks
from .._util.types import Array
from .grid import Strategies, StrategyFactory, run_grid
from .table import Comparison

MEASURES = ("success", "evaluations", "error")  # of each study
_SAMPLING_RATIO = 1.1  # under noise, the curve gets a point whenever the evaluations have grown by this factor
_MAX_CURVE_POINTS = 500  # longer curves are thinned


def compare(
    strategies: Strategies,
    problems: Any,
    *,
    budget: int,
    tolerance: float = 1e-4,
    seeds: int | Iterable[int] = 10,
    batch: int | None = None,
    noisy: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Run each strategy on each problem, once for each seed, until it is within `tolerance` of the minimum.

    The columns of the result are:

    - `success`: the fraction of studies that reached the tolerance.
    - `expected_evaluations`: the evaluations of all the studies, divided by the number of successes.
    - `median`, `lower_quartile`, `upper_quartile`: statistics of the final error, which is the recommended point's
      noise-free value minus the minimum. If the minimum is unknown, the value itself is used, and no study succeeds.
      The error of an infeasible point is infinite.

    Args:
        strategies: Names or classes; or a dict from a label to a name, a class or a `functools.partial` of a class.
        problems: One `Problem` or several.
        budget: The largest number of evaluations in each study.
        tolerance: A study succeeds, and ends, once its value is at most this far above the minimum.
        seeds: The number of seeds, or the seeds themselves.
        batch: The number of points in each ask. By default the strategy chooses it.
        noisy: Whether to tell the strategies that the values are noisy. Every study then uses the whole budget.
        workers: The number of studies to run in parallel.
        progress: Whether to show a progress bar.

    Example:
        >>> import asktell
        >>> booth = asktell.problems.get("booth")
        >>> comparison = asktell.compare(["nelder-mead", "random"], booth, budget=200, seeds=2)
        >>> [(row["strategy"], row["success"]) for row in comparison.rows]
        [('nelder-mead', 1.0), ('random', 0.0)]
    """
    batch = None if batch is None else checks.integer("batch", batch, 1)
    tolerance = checks.positive("tolerance", tolerance) if tolerance else 0.0
    measure = functools.partial(
        _run_study, checks.integer("budget", budget, 1), tolerance, batch, checks.boolean("noisy", noisy)
    )
    return attrs.evolve(
        run_grid(measure, _summary, strategies, problems, seeds, workers, progress), tolerance=tolerance
    )


def _run_study(
    budget: int, tolerance: float, batch: int | None, noisy: bool, factory: StrategyFactory, problem: Any, seed: int
) -> tuple[dict[str, float], Array]:
    """Return the metrics of one study, and its convergence curve of shape (3, n).

    The curve's rows are the number of evaluations, the best noise-free value by then, and the problem's minimum.
    """
    if not hasattr(problem, "reseeded"):
        raise TypeError(f"the problem {problem.name!r} changes over time; use compare_tracking instead of compare")
    problem = problem.reseeded([seed, 1])
    opt = factory(problem.bounds, seed=seed, budget=budget, noisy=noisy)
    target = -math.inf if problem.minimum is None else problem.minimum + tolerance
    steps = [(0, math.inf)]
    while opt.evaluations < budget:
        points = opt.ask(batch)[: budget - opt.evaluations]
        values, constraints = problem.evaluate(points)
        feasible = values if constraints is None else np.where((constraints <= 0).all(axis=1), values, np.nan)
        hits = np.flatnonzero((feasible <= target) & (not noisy))
        # Without noise, the evaluations that follow the first success in a batch are not counted.
        count = hits[0] + 1 if len(hits) and problem.noiseless is None else len(points)
        extra = {} if constraints is None else {"constraints": constraints[:count]}
        opt.tell(points[:count], values[:count], **extra)
        if problem.noiseless is None:
            for done, value in enumerate(feasible[:count].tolist(), opt.evaluations - count + 1):
                if -math.inf < value < steps[-1][1]:
                    steps.append((done, value))
        elif opt.best is not None and opt.evaluations >= min(_SAMPLING_RATIO * steps[-1][0], budget):
            steps.append((opt.evaluations, _true_value(problem, opt.recommend())))
        if len(hits) and _true_value(problem, opt.recommend()) <= target:
            break
    value = math.inf if opt.best is None else _true_value(problem, opt.recommend())
    metrics = dict(
        zip(MEASURES, (float(value <= target), opt.evaluations, value - (problem.minimum or 0)), strict=True)
    )
    steps = [*steps[:: 1 + len(steps) // _MAX_CURVE_POINTS], (opt.evaluations, value), (budget, value)]
    return metrics, np.array([(*step, problem.minimum) for step in steps], dtype=float).T


def _true_value(problem: Any, x: Array) -> float:
    """Return the noise-free value at the point, or infinity if it is infeasible."""
    is_feasible = problem.constraints is None or np.all(np.less_equal(problem.constraints(x[None]), 0))
    return float(problem.true_value(x)) if is_feasible else math.inf


def _summary(columns: dict[str, Array]) -> dict[str, Any]:
    successes, errors = columns["success"].sum(), np.sort(columns["error"])
    return {
        "success": float(columns["success"].mean()),
        "expected_evaluations": float(columns["evaluations"].sum() / successes) if successes else math.inf,
        "median": float(np.median(errors)),
        "lower_quartile": float(errors[len(errors) // 4]),
        "upper_quartile": float(errors[-1 - len(errors) // 4]),
    }
