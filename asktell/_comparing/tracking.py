"""Compares how well strategies track changing objectives."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from .._util import checks
from .._util.types import Array
from .contestants import create_contestant
from .grid import Measured, Strategies, StrategyFactory, run_grid
from .table import Comparison
from .tracking_measures import error_curve, score_period, study_measures

_CURVE_POINTS = 2000  # a study's error curve is thinned to about this many points
_MAX_EVALUATIONS = 100_000_000  # in one study


def compare_tracking(
    strategies: Strategies,
    problems: Any,
    *,
    periods: int = 10,
    told: bool = False,
    tolerance: float = 1e-4,
    seeds: int | Iterable[int] = 5,
    batch: int | None = None,
    noisy: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Run each strategy on each changing problem, once for each seed, and measure how well it follows the optimum.

    The error at any moment is the best noise-free value of a feasible point since the last change, minus the current
    minimum. While there is no such point, it is the largest absolute error among 200 fixed random points. The columns
    of the result are medians over the seeds of these measures, and its `statistics()` gives their means, standard
    errors and rank tests:

    - `offline_error`: the mean error over all evaluations.
    - `error_before_change`: the mean error at the ends of the periods.
    - `recovered`: the number of changes after which the error fell to `tolerance`.
    - `recovery`: the median number of evaluations that this took.
    - `delay`, unless `told`: the mean number of evaluations from a change until the next detection. A missed change
      counts until that detection too, or until the end of the study. It is infinite if none was ever detected.
    - `missed`, unless `told`: the number of changes that were not detected before the next one.
    - `false_alarms`, unless `told`: detections without a change, per 1000 evaluations.
    - `recommendation_error`: the mean error of `recommend()` at the ends of the periods. An infeasible point has that
      largest error.
    - `regret`: the sum of every evaluated point's own error. An infeasible point that is better than the minimum
      counts as 0, and a failed one has the largest error.
    - `violations`: the number of evaluations that violated a constraint.
    - `violation_sum`: the sum of the amounts by which they did.

    An optimizer from elsewhere takes part through a factory, which is a class or a function. It is called with the
    bounds, shape (d, 2), and with those of the keywords `seed`, `dynamic` and `noisy` that it takes. The optimizer's
    `ask()` returns one point or several, which are evaluated clipped to the bounds. `tell(points, values)` gets that
    whole batch back, with `constraints=` if the problem has any. If the optimizer has them, `objective_changed()`,
    `recommend()` and a count `changes` of its detections are used too. A measure that needs a missing one is None.

    Args:
        strategies: Names, classes or factories; or a dict from a label to one of these.
        problems: One `ChangingProblem` or several. Each seed gives all the strategies the same changes.
        periods: How many successive objectives each study has.
        told: Call `objective_changed` at each change. Otherwise the strategy only has `dynamic=True`.
        tolerance: The error at which a strategy counts as having recovered from a change.
        seeds: The number of seeds, or the seeds themselves.
        batch: The number of points in each ask. By default the strategy chooses it.
        noisy: Whether to tell the strategies that the values are noisy.
        workers: The number of studies to run in parallel.
        progress: Whether to show a progress bar.

    Example:
        >>> import asktell
        >>> problem = asktell.problems.drifting(asktell.problems.get("booth"), period=60)
        >>> comparison = asktell.compare_tracking("trust-region", problem, periods=3, told=True, seeds=1)
        >>> comparison.rows[0]["recovered"]
        2.0
    """
    study = _Study(
        periods=checks.integer("periods", periods, 2),
        told=checks.boolean("told", told),
        tolerance=checks.positive("tolerance", tolerance),
        batch=None if batch is None else checks.integer("batch", batch, 1),
        noisy=checks.boolean("noisy", noisy),
    )
    return run_grid(study, _medians, strategies, problems, seeds, workers, progress)


@attrs.frozen
class _Study:
    """Runs one study, and returns its measures and its error curve."""

    periods: int
    told: bool
    tolerance: float
    batch: int | None
    noisy: bool

    def __call__(self, factory: StrategyFactory, problem: Any, seed: int) -> Measured:
        if not hasattr(problem, "restarted"):
            raise TypeError(
                f"the problem {problem.name!r} does not change over time; "
                "use compare, or make it change, for example with asktell.problems.drifting(problem, 500)"
            )
        instance = problem.restarted([seed, 1])
        settings = {"seed": seed, "dynamic": not self.told} | ({"noisy": True} if self.noisy else {})
        opt = create_contestant(factory, instance.bounds, self.batch, **settings)
        scores, done = [], 0
        detections: list[int] = []  # the number of evaluations at each
        for period in range(self.periods):
            if period:
                instance.change()
                if self.told:
                    opt.objective_changed()
            self._check_period(instance)
            batches, end = [], done + instance.period
            while done < end:
                changes, points = opt.changes or 0, opt.ask(end - done)
                values, constraints = instance.current.evaluate(points)
                batches.append((points, np.array(values), constraints))
                opt.tell(points, values, constraints)
                done += len(points)
                detections += [done] * ((opt.changes or 0) - changes)
            shown = self._curve_indices(instance)
            scores.append(score_period(instance.current, batches, opt.recommend(), self.tolerance, shown))
        return study_measures(scores, None if opt.changes is None else detections, self.told), error_curve(scores)

    def _check_period(self, instance: Any) -> None:
        name = "the number of evaluations (periods times the problem's period)"
        checks.integer(name, self.periods * instance.period, 2, _MAX_EVALUATIONS)
        if instance.current.minimum is None:
            raise ValueError(
                f"the error on {instance.current.name} cannot be computed, because its minimum is not known; "
                "pass minimum= to Problem"
            )

    def _curve_indices(self, instance: Any) -> Any:
        """Their number is the same for every seed, so that a plot can take the median of the curves."""
        count = max(2, _CURVE_POINTS // self.periods)
        count = count if instance.irregular else min(count, instance.period)
        return np.linspace(0, instance.period - 1, count).round().astype(int)


def _medians(columns: dict[str, Array]) -> dict[str, Any]:
    return {name: None if np.isnan(column).any() else float(np.median(column)) for name, column in columns.items()}
