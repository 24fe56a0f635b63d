"""Joins an analysis and its verdict to the result of a study."""

import math
from typing import Any

import attrs
import numpy as np

from .._linear.reduction import column_lengths
from .._results.estimate import Estimate
from .._results.evaluation import Evaluation
from .._results.front import Front
from .._results.linear_errors import LinearErrors
from .._results.result import FitResult, Result
from .._util.types import Array, Mask
from .analysis import TOLERANCE, Analysis, analyse
from .given import GivenJacobian, by_differences
from .jacobian import Evidence, Linearization, inequalities
from .probes import Probes
from .valleys import follow_valleys
from .verdict import Verdict, judge, serial_test, warnings_about, wrong_derivatives

# A Jacobian serves at a point whose residuals it predicts to this share of their change, if that point is within its
# steps or within so many standard errors.
_LINEAR = 0.02
_NEAR = 0.5
_FAR_ALONG = 0.2  # of a parameter's value; after such a move its column of the Jacobian may have changed


@attrs.frozen(eq=False)
class Assessment:
    """The analysis of the point that a fit reports.

    Attributes:
        evaluation: The evaluation at that point. None for a noisy fit, whose point is estimated from many.
        value_stderr: The standard error of a noisy fit's sum of squares.
    """

    analysis: Analysis
    verdict: Verdict
    evaluation: Evaluation | None
    value_stderr: float = 0.0


def assess_best(probes: Probes, latest: Linearization | None) -> Assessment | None:
    """Assess the best evaluation by its own Jacobian or by that of the `latest` check. Nothing is evaluated.

    Its own is preferred if it shows convergence, unless differences have shown the model's derivatives to be wrong.
    """
    best = probes.history.best
    given = None if latest is not None and latest.wrong else GivenJacobian.at(probes, best)
    linear = None if given is None else follow_valleys(probes.stored_only(), given.linearize(may_probe=False))
    own = assess_at(probes, linear, linear.centre) if linear is not None and linear.is_complete else None
    if own is not None and own.verdict.converged:
        return own
    # A Jacobian that the model gave at an earlier point says nothing that the best point's own does not.
    is_superseded = latest is None or (latest.evidence is not None and given is not None and not given.fewest)
    return (None if latest is None or is_superseded else assess(probes, latest)) or own


def stored_linearization(probes: Probes, centre: Evaluation) -> Linearization:
    """Linearize by differences if the stored probes suffice, and else with the Jacobian that the model gave."""
    measured, given = by_differences(probes.stored_only(), centre), GivenJacobian.at(probes, centre)
    linear = measured if measured.is_complete or given is None else given.linearize(may_probe=False)
    return follow_valleys(probes.stored_only(), linear)


def contradiction(probes: Probes) -> Verdict | None:
    """Return the verdict on a best point whose given Jacobian is contradicted by its secants, or else None."""
    given = GivenJacobian.at(probes, probes.history.best)
    if given is None or given.evidence(probes.stored_only()) is not Evidence.CONTRADICTED:
        return None
    cause = "the given Jacobian disagrees with the changes of the residuals nearby"
    return Verdict(False, f"Convergence is unknown: {cause}. Use check_derivatives to find the wrong entries.")


def assess(probes: Probes, linear: Linearization) -> Assessment | None:
    """Assess the best evaluation with a Jacobian that may have been measured at an earlier best.

    Another evaluation that is no worse to speak of may take its place: the centre, if the best lies far along a valley
    of equal fits, or the Gauss-Newton step from it, if the best owes its rank to noise. None if the Jacobian is
    incomplete or out of date.
    """
    history, best, centre = probes.history, probes.history.best, linear.centre
    if best is None or not linear.is_complete or probes.rank(best) > probes.rank(centre):
        return None
    assert centre.residuals is not None
    scatter = math.sqrt(centre.value / max(1, len(centre.residuals) - len(linear.steps)))
    deviation = min(scatter, 1.0) if history.scoring.is_absolute else scatter
    highest = best.value + (TOLERANCE * deviation) ** 2 + linear.chance_gain(scatter)
    after = probes.latest_series().stop
    stepped = [e for e in history.evaluations[after : after + 1] if not probes.is_far(e)]
    others = [e for e in [*stepped, centre] if e.feasible and e.value <= highest]
    found: list[Assessment] = []
    for evaluation in dict.fromkeys([best, *others]):
        if evaluation is centre or _is_in_linear_range(linear, evaluation, scatter, deviation):
            found.append(assess_at(probes, linear, evaluation))
            if found[-1].analysis.remaining <= TOLERANCE * deviation or found[-1].analysis.is_tiny:
                return found[-1]
    return min(found, key=lambda assessment: assessment.analysis.remaining, default=None)


def assess_at(probes: Probes, linear: Linearization, evaluation: Evaluation) -> Assessment:
    """Assess an evaluation within the linear range of `linear`."""
    assert evaluation.residuals is not None
    analysis = analyse(probes, linear, evaluation.x, evaluation.residuals, inequalities(probes, evaluation))
    verdict = judge(analysis, evaluation.feasible)
    if verdict.converged and linear.evidence is Evidence.UNTESTED:
        verdict = Verdict(False, "Convergence is unknown: no evaluation is near enough to test the given Jacobian.")
    return Assessment(analysis, verdict, evaluation)


def _is_in_linear_range(linear: Linearization, evaluation: Evaluation, scatter: float, deviation: float) -> bool:
    assert evaluation.residuals is not None
    assert linear.centre.residuals is not None
    directions = linear.directions
    if np.delete(evaluation.x != directions.centre, directions.varied).any():
        return False
    z = directions.coordinates(evaluation.x)
    effects = column_lengths(linear.jacobian) * np.abs(z)
    change = evaluation.residuals - linear.centre.residuals
    is_predicted = np.linalg.norm(change - linear.jacobian @ z) <= _LINEAR * np.linalg.norm(effects) + 3 * linear.noise
    is_along_valley = has_left_slopes(linear, evaluation.x, 3 * scatter)
    is_similar = np.linalg.norm(change) <= _NEAR * deviation and not (is_along_valley or linear.is_curved)
    is_near = (np.abs(z) <= linear.steps)[effects > 0].all() or is_similar
    return bool(is_predicted and is_near)


def has_left_slopes(linear: Linearization, x: Array, least_effect: float) -> bool:
    """Whether a parameter with at least this effect has moved so far from the centre that the Jacobian may differ.

    Along a valley such as that of a ratio the residuals stay as they are, but the Jacobian does not.
    """
    directions = linear.directions
    effects = column_lengths(linear.jacobian) * np.abs(directions.coordinates(x))
    has_moved = np.abs(x - directions.centre) > _FAR_ALONG * np.abs(directions.centre)
    return bool(directions.matrix[has_moved][:, effects > least_effect].any())


def with_errors(result: Result, probes: Probes, assessment: Assessment) -> FitResult:
    """Return `result` with the point, the errors and the verdict of `assessment`."""
    analysis, verdict, evaluation = assessment.analysis, assessment.verdict, assessment.evaluation
    space, is_discrete = probes.history.space, _is_discrete(probes)
    is_lost = analysis.is_undetermined & ((analysis.rank > 0 and not analysis.is_rough.any()) or verdict.converged)
    is_unknown = analysis.is_held | analysis.is_undetermined | analysis.is_on_plateau | is_discrete
    if analysis.is_rough.any() or math.isnan(analysis.deviation):  # without one column the others come out too small
        is_unknown[probes.varied] = True
    covariance = np.nan_to_num(analysis.covariance, posinf=math.inf, neginf=-math.inf)
    covariance[is_unknown, :] = covariance[:, is_unknown] = np.nan
    covariance[is_lost, is_lost] = np.inf
    value = float(analysis.residuals @ analysis.residuals)
    distance = analysis.remaining / analysis.deviation if analysis.deviation > 0 else math.nan
    scoring = result._scoring if evaluation is None else probes.history.scoring_at(evaluation)
    warnings = warnings_about(analysis, probes.history.scoring, verdict.converged, evaluation is None)
    serial = serial_test(analysis, scoring, verdict.converged)
    if serial is not None and serial.is_significant:
        warnings += (serial.sentence(scoring.noise is not None and scoring.noise.autocorrelated),)
    return _extended(
        result,
        scoring=scoring,
        serial=serial,
        estimate=Estimate(x=analysis.x.copy(), value=value, stderr=assessment.value_stderr),
        front=result.front if evaluation is None else Front([evaluation], space, probes.history.objectives),
        converged=verdict.converged,
        verdict=verdict.text
        + wrong_derivatives(analysis.linear)
        + " The discrete parameters were held at their values." * bool(is_discrete.any()),
        residuals=analysis.residuals,
        covariance=covariance,
        at_bound=tuple(np.array(space.names)[analysis.is_held].tolist()),
        undetermined=tuple(np.array(space.names)[is_lost].tolist()),
        degrees_of_freedom=analysis.degrees_of_freedom,
        binding=analysis.binding,
        distance_to_minimum=0.0 if value == 0 else distance,
        warnings=warnings,
        fitted=len(analysis.linear.steps) + int(is_discrete.sum()),
        linear=None if analysis.is_rough.any() or math.isnan(analysis.deviation) else _linear_errors(analysis),
    )


def _linear_errors(analysis: Analysis) -> LinearErrors:
    linear = analysis.linear
    matrix, sizes = linear.directions.matrix, np.abs(linear.directions.matrix)
    with np.errstate(all="ignore"):
        # Without a region, one direction moves each parameter.
        lengths = column_lengths(linear.jacobian) / (analysis.deviation or 1.0)
        strengths = sizes @ lengths / (sizes**2).sum(axis=1)
        root, lost = matrix @ analysis.root, matrix @ analysis.lost
        jacobian = linear.jacobian if analysis.noise is None else analysis.noise.jacobian
        return LinearErrors(root, lost, jacobian @ analysis.root, np.where(sizes.any(axis=1), strengths, 0.0))


def without_errors(result: Result, probes: Probes, verdict: Verdict) -> FitResult:
    """Return `result` as that of a fit whose errors were not estimated."""
    residuals, is_unknown = result.front[0].residuals, _is_discrete(probes)
    assert residuals is not None
    is_unknown[probes.varied] = True
    return _extended(
        result,
        converged=verdict.converged,
        verdict=verdict.text,
        residuals=residuals,
        covariance=np.where(is_unknown | is_unknown[:, None], np.nan, 0.0),
        at_bound=(),
        undetermined=(),
        degrees_of_freedom=max(0, len(residuals) - len(probes.varied)),
        fitted=int(is_unknown.sum()),
    )


def _is_discrete(probes: Probes) -> Mask:
    scaling = probes.scaling
    mask = np.zeros(len(scaling.space), dtype=bool)
    mask[scaling.free[scaling.cell > 0]] = not scaling.all_pinned
    mask[probes.varied] = False
    return mask


def _extended(result: Result, **fields: Any) -> FitResult:
    return FitResult(**{field.alias or "": getattr(result, field.name) for field in attrs.fields(Result)} | fields)
