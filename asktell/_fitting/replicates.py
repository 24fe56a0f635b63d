"""The analysis of a fit whose model is random: a regression on many probes around one centre."""

import math

import attrs
import numpy as np

from .._results.evaluation import Evaluation
from .._running.loop import Loop
from .._util.types import Array
from .analysis import Analysis, analyse
from .assessment import Assessment, has_left_slopes
from .differences import AVERAGED_BEND, Effect
from .jacobian import Linearization, linearize, outputs_of
from .probes import Probes
from .verdict import Verdict, judge

_PER_PARAMETER = 20  # evaluations for the regression, for each parameter and one more
_MAX_MOVES = 3  # of the centre, in one analysis
_REPLICATE_SPREAD = 0.05  # of a step; replicates differ this much, because a probe is never run twice
_PILOT = 2  # probes to tune the steps, and as many to test the centre, in multiples of the fewest that errors take
_MAX_TUNING = 5.0  # the largest factor by which the pilot changes a step
_ACCURATE = 0.02  # a relative error of a slope that needs no longer step
_HIDDEN_BEND = 2.0  # the share of curvature that noise can hide, in multiples of the slope's relative error
_MAX_BEND = 0.8  # a second difference above this share of the first puts the slope more than 10% off
_SIGNIFICANT = 3.0  # standard deviations by which a coefficient must exceed its noise to show an effect
_MAX_EXTRAPOLATION = 2.5  # standard errors, over which slopes from long steps still place the minimum well
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples, modulo 1, are evenly spread and all different


def run_noisy_fit(loop: Loop, probes: Probes) -> Assessment | None:
    """Search, then replicate around the strategy's estimate. Without a budget, repeat that until it converges."""
    history, wanted = probes.history, _PER_PARAMETER * (len(probes.varied) + 1)
    reserve = min(loop.budget // 2, max(wanted + 6 * probes.fewest, loop.budget // 4))
    if reserve < 2 * probes.fewest:
        loop.search(loop.budget)
        return None
    assessment = stored_assessment(probes)
    while not (loop.stops_when_converged and assessment is not None and assessment.verdict.converged):
        if not loop.can_continue:
            return assessment
        if assessment is not None and not assessment.analysis.effects.all() and loop.has_stalled(len(history)):
            loop.stop("stalled")
            return assessment
        is_resumed = len(history) > 0 and probes.is_probe(history.evaluations[-1]) and assessment is None
        if not is_resumed:
            last = loop.budget - reserve
            loop.search(min(last, max(wanted, 2 * len(history))) if loop.stops_when_converged else last)
        is_last = not loop.stops_when_converged or len(history) >= loop.budget - reserve
        before = len(history)
        _replicate(loop, probes, loop.budget - len(history) if is_last else max(wanted, len(history) // 2))
        assessment = stored_assessment(probes)
        if len(history) == before:
            loop.search(loop.budget)
            return assessment
    loop.stop("converged")
    return assessment


def stored_assessment(probes: Probes) -> Assessment | None:
    """Assess the latest series of probes. Its centre is the evaluation before it."""
    series, evaluations = probes.latest_series(), probes.history.evaluations
    if not series or not series.start or evaluations[series.start - 1].failed:
        return None
    linear = linearize(probes.stored_only(), evaluations[series.start - 1])
    if not linear.is_complete:
        return None
    with np.errstate(all="ignore"):
        regression = _regress(probes, _with_tuned_steps(probes, linear), evaluations[series.start : series.stop])
        return None if regression is None else _assess(probes, regression)


def _replicate(loop: Loop, probes: Probes, count: int) -> None:
    """Regress on up to `count` probes around the estimate, and move to the minimum while that is beyond their reach."""
    history, x = probes.history, loop.result().x
    for moves_left in reversed(range(_MAX_MOVES + 1)):
        centre = _new_centre(loop, x)
        if centre is None:
            return
        linear = linearize(probes, centre)
        loop.probe(_design(linear, 0, _PILOT * probes.fewest))
        with np.errstate(all="ignore"):
            design = _design(_with_tuned_steps(probes, linear), _PILOT * probes.fewest, count)
        loop.probe(design[: _PILOT * probes.fewest])  # enough to tell whether this is the place for the rest
        assessment = stored_assessment(probes)
        step = None if assessment is None or assessment.verdict.converged else assessment.analysis.step
        can_move = moves_left and loop.budget - len(history) > 8 * probes.fewest
        if not can_move or assessment is None or step is None or _is_near(assessment.analysis):
            loop.probe(design)
            return
        x = linear.directions.inside(assessment.analysis.x - centre.x + step)


def _with_tuned_steps(probes: Probes, linear: Linearization) -> Linearization:
    """Correct the steps by the curvature that a regression on the first probes shows, as single differences cannot."""
    start = probes.latest_series().start
    pilot = _regress(probes, linear, probes.history.evaluations[start : start + linear.cost + _PILOT * probes.fewest])
    if pilot is None:
        return linear
    errors = pilot.linear.errors
    # A step grows only while its slope is inaccurate, and only as far as a curvature hidden in the noise would allow.
    growth = np.clip(np.minimum(errors / _ACCURATE, AVERAGED_BEND / (_HIDDEN_BEND * errors)), 1, _MAX_TUNING)
    balanced = np.cbrt(3 * errors / pilot.bends**2)  # gives the least sum of the errors from noise and truncation
    factors = np.clip(np.minimum(AVERAGED_BEND / pilot.bends, balanced), 1 / _MAX_TUNING, growth)
    directions, steps = linear.directions, linear.steps
    rooms = np.maximum(np.minimum(directions.ahead, directions.behind), steps)
    return attrs.evolve(linear, steps=np.minimum(steps * np.nan_to_num(factors, nan=1.0), rooms))


def _new_centre(loop: Loop, x: Array) -> Evaluation | None:
    """Evaluate at `x` afresh, so that the evaluation is no lucky one and comes just before its probes."""
    history = loop.history
    known = [e.x for e in history.evaluations[-10:] if not e.failed and history.allows(e.x)]
    # A point that the strategy knows is not evaluated again, so it is moved slightly towards another.
    for point in [x, *(x + share * (other - x) for share in (1e-6, 1e-2) for other in known)]:
        point = np.where(x == np.rint(x), x, point) if loop.scaling.cell.any() else point
        before = len(history)
        (centre,) = loop.evaluate(point[None])
        if len(history) > before and centre is not None and not centre.failed:
            return centre
    return None


def _design(linear: Linearization, first: int, count: int) -> Array:
    """Return `count` points of a sequence: for each direction, a replicate of the centre and a probe on each side."""
    directions, points = linear.directions, []
    for k in range(first, first + count):
        j, kind = k // 3 % len(directions), k % 3
        ahead, behind = min(linear.steps[j], directions.ahead[j]), min(linear.steps[j], directions.behind[j])
        far = ahead if ahead >= behind else -behind
        offsets = (_REPLICATE_SPREAD * far, far, -far if ahead == behind else far / 2)
        points.append(directions.point(directions.matrix[:, j] * offsets[kind] * (1 - 0.2 * ((k + 1) * _GOLDEN % 1))))
    return np.array(points).reshape(count, len(directions.centre))


@attrs.frozen(eq=False)
class _Regression:
    """A parabola along each direction, with one intercept.

    Attributes:
        linear: With the regression's slopes and their errors. Its noise is that of `mean`.
        mean: The residuals and then the told inequalities, at the centre.
        bends: Each direction's second difference as a share of its first, without what noise adds.
        count: How many evaluations it rests on.
    """

    linear: Linearization
    mean: Array
    bends: Array
    count: int


def _regress(probes: Probes, linear: Linearization, series: list[Evaluation]) -> _Regression | None:
    """Regress on those evaluations that lie on the axes and within the steps. None if they are too few."""
    directions, (m, n) = linear.directions, linear.jacobian.shape
    placed = [(directions.coordinates(e.x) / linear.steps, e) for e in [linear.centre, *series] if not e.failed]
    placed = [(u, e) for u, e in placed if np.abs(u).max() <= 1.3 and np.sort(np.abs(u))[:-1].sum() < _REPLICATE_SPREAD]
    u = np.array([u for u, _ in placed])
    outputs = np.array([outputs_of(probes, e) for _, e in placed])
    design = np.column_stack([np.ones(len(u)), u, u * u / 2])
    spare = len(design) - design.shape[1]
    if spare < 2 or np.linalg.matrix_rank(design) < design.shape[1]:
        return None
    solver = np.linalg.pinv(design)
    coefficients = solver @ outputs
    noise = float(np.linalg.norm((outputs - design @ coefficients)[:, :m])) / math.sqrt(spare)
    noises, sizes = noise * np.linalg.norm(solver, axis=1), np.linalg.norm(coefficients[:, :m], axis=1)
    first, second = slice(1, 1 + n), slice(1 + n, None)
    # Single differences may have missed an effect that the regression shows. The length of pure noise in m residuals
    # has a relative standard deviation of about 1 / sqrt(2 m).
    is_shown = sizes > noises * (1 + _SIGNIFICANT / math.sqrt(2 * m))
    is_used = is_shown[first] | is_shown[second] | ~linear.has_effect(Effect.NONE)
    slopes = np.where(is_used, coefficients[first].T / linear.steps, 0.0)
    curvatures = np.where(is_used, coefficients[second].T / linear.steps**2, 0.0)
    errors = np.where(is_used, np.nan_to_num(noises[first] / sizes[first]), 0.0)
    bends = np.sqrt(np.maximum(sizes[second] ** 2 - (1.2 * noises[second]) ** 2, 0)) / sizes[first]
    bends = np.where(is_used, bends, 0.0)
    effects = np.where(is_used, np.where(bends > _MAX_BEND, "ROUGH", "MEASURED"), "NONE")
    averaged = attrs.evolve(
        linear,
        jacobian=slopes[:m],
        curvatures=curvatures[:m],
        constraint_jacobian=slopes[m:],
        errors=errors,
        effects=[Effect[name] for name in effects],
        noise=float(noises[0]),
    )
    return _Regression(averaged, coefficients[0], bends, len(design))


def _assess(probes: Probes, regression: _Regression) -> Assessment:
    """Assess the minimum of the regression if it is within reach, and else the centre."""
    linear, mean = regression.linear, regression.mean
    directions, m = linear.directions, len(linear.jacobian)
    analysis = analyse(probes, linear, directions.centre, mean[:m], mean[m:])
    is_within_reach = analysis.step is not None and _is_within_reach(analysis)
    if analysis.step is not None and is_within_reach and probes.history.allows(x := directions.inside(analysis.step)):
        mean = mean + np.vstack([linear.jacobian, linear.constraint_jacobian]) @ directions.coordinates(x)
        analysis = analyse(probes, linear, x, mean[:m], mean[m:])
    verdict = judge(analysis, is_feasible=True, is_averaged=True)
    if verdict.converged and not _is_near(analysis):
        verdict = Verdict(False, "Not converged: the minimum is extrapolated from evaluations that lie well beside it.")
    elif verdict.converged:
        verdict = Verdict(True, f"Converged, by a regression on {regression.count} evaluations around the minimum.")
    return Assessment(analysis, verdict, None, 2 * analysis.scatter * linear.noise)


def _is_near(analysis: Analysis) -> bool:
    """Whether the analysis has found the minimum close to the centre, so that only more evaluations can help."""
    assert analysis.step is not None
    linear, x, scatter = analysis.linear, analysis.x + analysis.step, analysis.scatter
    is_short = np.linalg.norm(linear.jacobian @ linear.directions.coordinates(x)) <= _MAX_EXTRAPOLATION * scatter
    return bool(is_short) and _is_within_reach(analysis) and not has_left_slopes(linear, x, scatter)


def _is_within_reach(analysis: Analysis) -> bool:
    """Whether the Gauss-Newton step stays well among the probes, or within the errors, so that the slopes hold."""
    linear = analysis.linear
    assert analysis.step is not None
    z = np.abs(linear.directions.coordinates(analysis.x + analysis.step))
    return bool(
        (z <= linear.steps / 3)[linear.jacobian.any(axis=0)].all() or analysis.remaining <= analysis.scatter / 2
    )
