"""Compares how well strategies track changing objectives."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._util import checks
from .._util.types import Array
from .grid import Strategies, StrategyFactory, run_grid
from .table import Comparison

_CURVE_POINTS = 2000  # a study's error curve is thinned to about this many points


def compare_tracking(
    strategies: Strategies,
    problems: Any,
    *,
    periods: int = 10,
    told: bool = False,
    tolerance: float = 1e-4,
    seeds: int | Iterable[int] = 5,
    batch: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Run each strategy on each changing problem, once for each seed, and measure how well it follows the optimum.

    The error at any moment is the best noise-free value since the last change, minus the current minimum. The columns
    of the result are medians over the seeds of:

    - `offline_error`: the mean error over all evaluations.
    - `error_before_change`: the mean error at the ends of the periods.
    - `recovered`: the number of changes after which the error fell to `tolerance`.
    - `recovery`: the median number of evaluations that this took.
    - `delay`, unless `told`: the mean number of evaluations from a change until the next detection. A missed change
      counts until that detection too, or until the end of the study. It is infinite if none was ever detected.
    - `missed`, unless `told`: the number of changes that were not detected before the next one.
    - `false_alarms`, unless `told`: detections without a change, per 1000 evaluations.

    Args:
        strategies: Names or classes; or a dict from a label to a name, a class or a `functools.partial` of a class.
        problems: One `ChangingProblem` or several. Each seed gives all the strategies the same changes.
        periods: How many successive objectives each study has.
        told: Call `objective_changed` at each change. Otherwise the strategy only has `dynamic=True`.
        tolerance: The error at which a strategy counts as having recovered from a change.
        seeds: The number of seeds, or the seeds themselves.
        batch: The number of points in each ask. By default the strategy chooses it.
        workers: The number of studies to run in parallel.
        progress: Whether to show a progress bar.

    Example:
        >>> import asktell
        >>> problem = asktell.problems.drifting(asktell.problems.get("booth"), period=60)
        >>> comparison = asktell.compare_tracking("trust-region", problem, periods=3, told=True, seeds=1)
        >>> comparison.rows[0]["recovered"]
        2.0
    """
    periods, told = checks.integer("periods", periods, 2), checks.boolean("told", told)
    batch = None if batch is None else checks.integer("batch", batch, 1)
    measure = functools.partial(_run_study, periods, told, checks.positive("tolerance", tolerance), batch)
    return run_grid(measure, _medians, strategies, problems, seeds, workers, progress)


def _run_study(
    periods: int, told: bool, tolerance: float, batch: int | None, factory: StrategyFactory, problem: Any, seed: int
) -> tuple[dict[str, float], Array]:
    """Return the metrics of one study, and its error curve of shape (3, n).

    The curve's rows are the number of evaluations, the error at that moment, and the index of the period.
    """
    if not hasattr(problem, "restarted"):
        raise TypeError(
            f"the problem {problem.name!r} does not change over time; "
            "use compare, or make it change, for example with asktell.problems.drifting(problem, 500)"
        )
    checks.integer(
        "the number of evaluations (periods times the problem's period)", periods * problem.period, 2, 100_000_000
    )
    instance = problem.restarted([seed, 1])
    opt = factory(instance.bounds, seed=seed, dynamic=not told)
    errors = np.empty((periods, instance.period))
    detections: list[int] = []  # the number of evaluations at each
    for period, row in enumerate(errors):
        if told and period:
            opt.objective_changed()
        done = 0
        while done < instance.period:
            points, changes = opt.ask(batch)[: instance.period - done], opt.changes
            row[done : done + len(points)] = instance.error(points)
            opt.tell(points, instance(points))
            done += len(points)
            detections += [opt.evaluations] * (opt.changes - changes)
    errors = np.fmin.accumulate(errors, axis=1)
    recoveries = [float(np.argmax(row <= tolerance) + 1) if row[-1] <= tolerance else math.inf for row in errors[1:]]
    metrics = {
        "offline_error": float(errors[np.isfinite(errors)].mean()) if np.isfinite(errors).any() else math.inf,
        "error_before_change": float(errors[:, -1].mean()),
        "recovered": float(np.isfinite(recoveries).sum()),
        "recovery": float(np.median(recoveries)),
    }
    offsets = np.unique(np.linspace(0, instance.period - 1, max(2, _CURVE_POINTS // periods)).astype(int))
    indices = (np.arange(periods)[:, None] * instance.period + offsets).ravel()
    curve = np.array([indices + 1, errors.ravel()[indices], indices // instance.period])
    if told:
        return metrics, curve
    starts = instance.period * np.arange(1, periods)
    following = np.searchsorted(detections, starts, side="right")
    delays = np.array([*detections, errors.size])[following] - starts
    noticed = int(((delays <= instance.period) & (following < len(detections))).sum())
    metrics["delay"] = float(delays.mean()) if noticed else math.inf
    metrics["missed"] = float(periods - 1 - noticed)
    return metrics | {"false_alarms": 1000 * (len(detections) - noticed) / errors.size}, curve


def _medians(columns: dict[str, Array]) -> dict[str, Any]:
    return {name: float(np.median(column)) for name, column in columns.items()}
