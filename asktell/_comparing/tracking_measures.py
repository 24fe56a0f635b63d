"""The measures of one study on a changing problem. `compare_tracking` defines them."""

import math
from typing import Any

import attrs
import numpy as np

from .._util.types import Array

_SAMPLES = 200  # fixed random points, among which the largest error is sought


@attrs.frozen
class PeriodScore:
    """What a study achieved between two changes.

    Attributes:
        curve: The indices of some evaluations within the period, and the error after each; shape (2, n).
        error_sum, error_count: The sum and the number of the finite errors after each evaluation.
        recovery: The evaluations until the error fell to the tolerance; infinite if it did not.
    """

    length: int
    curve: Array
    error_sum: float
    error_count: int
    last_error: float
    recovery: float
    recommendation_error: float | None
    regret: float
    violations: int
    violation_sum: float


def score_period(
    problem: Any,
    batches: list[tuple[Array, Array, Array | None]],
    recommended: Array | None,
    tolerance: float,
    shown: Any,
) -> PeriodScore:
    """Score the batches of one period, each with its points, values and constraints.

    Args:
        recommended: The point that was recommended at the end, shape (1, d), or None.
        shown: The indices of the evaluations for the curve.
    """
    all_points, all_values, all_constraints = zip(*batches, strict=True)
    points, values = np.concatenate(all_points), np.concatenate(all_values)
    constraints = None if problem.constraints is None else np.concatenate(all_constraints)
    errors = (values if problem.noiseless is None else problem.true_value(points)) - problem.minimum
    best = np.fmin.accumulate(_where_feasible(errors, constraints))
    recovery = float(np.argmax(best <= tolerance) + 1) if best[-1] <= tolerance else math.inf
    final = np.empty(0) if recommended is None else _error_at(problem, recommended)
    worst = math.inf if np.isfinite(np.concatenate([errors, best, final])).all() else _largest_error(problem)
    best, final = np.where(np.isnan(best), worst, best), np.where(np.isnan(final), worst, final)
    excess = np.zeros(len(points)) if constraints is None else np.fmax(constraints, 0).sum(axis=1)
    return PeriodScore(
        length=len(points),
        curve=np.array([shown, best[shown]]),
        error_sum=float(best[np.isfinite(best)].sum()),
        error_count=int(np.isfinite(best).sum()),
        last_error=float(best[-1]),
        recovery=recovery,
        recommendation_error=float(final[0]) if len(final) else None,
        regret=float(np.where(np.isfinite(errors), np.maximum(errors, 0), worst).sum()),
        violations=int(np.count_nonzero(excess)),
        violation_sum=float(excess.sum()),
    )


def study_measures(scores: list[PeriodScore], detections: list[int] | None, told: bool) -> dict[str, float | None]:
    """Combine the periods. `detections` has the number of evaluations at each, and is None if they are not known."""
    count, recoveries = sum(score.error_count for score in scores), [score.recovery for score in scores[1:]]
    recommendations = [score.recommendation_error for score in scores if score.recommendation_error is not None]
    return {
        "offline_error": sum(score.error_sum for score in scores) / count if count else math.inf,
        "error_before_change": float(np.mean([score.last_error for score in scores])),
        "recovered": float(np.isfinite(recoveries).sum()),
        "recovery": float(np.median(recoveries)),
        **({} if told else _detection_measures(np.array([score.length for score in scores]), detections)),
        "recommendation_error": float(np.mean(recommendations)) if len(recommendations) == len(scores) else None,
        "regret": sum(score.regret for score in scores),
        "violations": float(sum(score.violations for score in scores)),
        "violation_sum": sum(score.violation_sum for score in scores),
    }


def measure_names(told: bool) -> list[str]:
    """Return the names of the measures that a study has."""
    blank = PeriodScore(1, np.empty((2, 0)), 0, 1, 0, 0, None, 0, 0, 0)
    return list(study_measures([blank, blank], None, told))


def error_curve(scores: list[PeriodScore]) -> Array:
    """Return rows with the number of evaluations, the error at that moment, and the index of the period."""
    parts, start = [], 0
    for index, score in enumerate(scores):
        offsets, errors = score.curve
        parts.append([start + offsets + 1, errors, np.full(len(errors), index)])
        start += score.length
    return np.concatenate(parts, axis=1)


def _detection_measures(lengths: Array, detections: list[int] | None) -> dict[str, float | None]:
    if detections is None:
        return dict.fromkeys(("delay", "missed", "false_alarms"))
    starts, total = lengths.cumsum()[:-1], int(lengths.sum())
    following = np.searchsorted(detections, starts, side="right")
    delays = np.array([*detections, total])[following] - starts
    noticed = int(((delays <= lengths[1:]) & (following < len(detections))).sum())
    return {
        "delay": float(delays.mean()) if noticed else math.inf,
        "missed": float(len(starts) - noticed),
        "false_alarms": 1000 * (len(detections) - noticed) / total,
    }


def _where_feasible(errors: Array, constraints: Array | None) -> Array:
    """Return the errors, with NaN for the points that failed or are infeasible."""
    is_valid = np.isfinite(errors) if constraints is None else np.isfinite(errors) & (constraints <= 0).all(axis=1)
    return np.where(is_valid, errors, np.nan)


def _error_at(problem: Any, point: Array) -> Array:
    """Return the error of a point that was not evaluated, or NaN if it fails or is infeasible. No noise is drawn."""
    exact = problem if problem.noiseless is None else attrs.evolve(problem, function=problem.noiseless)
    value, constraints = exact.evaluate(point)
    return _where_feasible(value - problem.minimum, constraints)


def _largest_error(problem: Any) -> float:
    """Return the error that stands in for a failed or infeasible point. It is the same for every strategy."""
    lower, upper = problem.bounds.T
    values = problem.true_value(lower + (upper - lower) * np.random.default_rng(0).random((_SAMPLES, len(lower))))
    return float(np.abs(values[np.isfinite(values)] - problem.minimum).max()) if np.isfinite(values).any() else math.inf
