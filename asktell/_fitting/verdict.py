"""Judges whether a fit has converged, and says so in words."""

import math

import attrs
import numpy as np

from .._linear.reduction import column_lengths
from .._results.autocorrelation import SerialTest
from .._scoring.scoring import Scoring
from .._util.types import Mask
from .analysis import TOLERANCE, Analysis
from .jacobian import Linearization

_MAX_INACCURACY = 0.2  # standard errors by which the Jacobian's error may blur the distance to the minimum
# Noise may excuse a distance of so many standard errors, or any that is less than a thousandth of the parameters.
_MAX_BLUR = 0.9
_MAX_SLOPE_ERROR = 1 / 3  # relative; in a regression, a slope with a larger one has not been shown
_MAX_CURVATURE = 0.5  # the share by which the curvature of the residuals may change the Hessian of a regression
_AT_ZERO = 1e-3  # standard errors
_MAX_NAMES = 8
_ROUNDING = 1e-7  # of the effect of doubling a parameter
_NEGLIGIBLE_SCATTER = 0.1  # of the stated sigma
_MISMATCH = 2.0  # the reduced chi-square, or its inverse, beyond which stated sigmas disagree badly with the scatter
_SIGNIFICANT = 3.5  # standard deviations; chance then gives the warning to one fit in 2,000 at most
_MEDIAN_TO_DEVIATION = 1.4826  # for the absolute values of a normal variable
_MEDIAN_EFFICIENCY = 0.37  # of that estimate, relative to the standard deviation


@attrs.frozen
class Verdict:
    converged: bool
    text: str


def judge(analysis: Analysis, is_feasible: bool, is_averaged: bool = False) -> Verdict:
    """Compare the length of the Gauss-Newton step with the standard errors, as MINUIT does.

    The tolerance is widened by what the model's noise and the Jacobian's error add to that length. `is_averaged` says
    that the residuals are a mean over replicates, with which no single probe can be compared.
    """
    linear, m = analysis.linear, len(analysis.residuals)
    size = float(np.linalg.norm(analysis.residuals))
    if not is_feasible or analysis.step is None:
        return _no("the constraints conflict" if is_feasible else "no point that meets the constraints was found")
    if analysis.noise is not None and (exact := analysis.noise.exact_groups):
        names = _listed(list(map(repr, exact)))
        cause = f"the model matches the group {names} exactly, so its sigma is 0 and the other groups do not count"
        return _no(f"{cause}. Merge it with another, or give sigma in place of groups")
    if analysis.is_rough.any() or analysis.inaccuracy > _MAX_INACCURACY:
        which = f" in {_names(analysis, analysis.is_rough)}" if analysis.is_rough.any() else ""
        advice = "Raise the budget" if is_averaged else "Make it return more digits, or give noisy=True if it is random"
        return Verdict(False, f"Convergence is unknown: the model is too rough{which} to measure its slope. {advice}.")
    if is_averaged and (doubt := _doubt_under_noise(analysis)):
        return Verdict(False, f"Convergence is unknown: {doubt}.")
    is_switched_off = analysis.is_idle.any() and not analysis.effects.any()  # as by an amplitude on its bound of zero
    if size > 0 and len(linear.steps) and (is_switched_off or not analysis.rank):
        return _no("no parameter has any effect here, so the fit is on a plateau. Try another x0")
    if size > 0 and analysis.is_on_plateau.any():
        names = _names(analysis, analysis.is_on_plateau)
        return _no(f"the fit is on a plateau in {names}, where small changes have no effect. Try another x0")

    deviation = analysis.deviation if analysis.deviation > 0 else 0.0
    blur = 2 * analysis.inaccuracy * min(analysis.scatter, deviation or math.inf) + 2 * linear.noise * math.sqrt(
        analysis.rank / m
    )
    if deviation and np.abs(linear.directions.coordinates(linear.centre.x + analysis.step)).max(initial=0) > 1:
        blur = min(blur, _MAX_BLUR * deviation)
    jumps = column_lengths(linear.jacobian) * linear.directions.resolution  # from parameters with a step
    coarseness = float(np.linalg.norm(jumps))
    is_near = analysis.remaining <= TOLERANCE * deviation + blur + coarseness / 2
    is_exact = size == 0 or (analysis.is_tiny and np.linalg.norm(analysis.residuals + analysis.change) <= size / 2)
    # A probe that is lower by more than the noise explains refutes the linear model.
    gain = 0.0 if is_averaged else size**2 - linear.lowest.value
    allowed = analysis.remaining**2 + (TOLERANCE * deviation or analysis.scatter) ** 2 + coarseness**2
    allowed += linear.chance_gain(analysis.scatter)
    if is_exact:
        return Verdict(True, "Converged: the model matches the data to within rounding.")
    if is_near and gain > allowed:
        return _no("a point nearby is better, though the slope here is nearly zero")
    if is_near and linear.lacks_probes:
        cause = "the points that would tell a minimum from a saddle could not be evaluated"
        return Verdict(False, f"Convergence is unknown: the slope is nearly zero, but {cause}.")
    if is_near and (is_loose := _is_loosely_held(analysis, deviation)).any():
        cause = f"{_names(analysis, is_loose)} rests at zero or on a bound, where it may hide another's effect"
        return Verdict(False, f"Convergence is unknown: {cause}. Try another x0.")
    if not deviation and is_near:
        return Verdict(True, "Converged, to within the model's rounding.")
    if not deviation:
        return _no("the linearized model shows that the residuals can be made smaller")
    distance = analysis.remaining / deviation
    if not is_near:
        edge = ". It may be out of reach, since the model fails or the region ends close by" * linear.is_at_edge
        return _no(f"the minimum is an estimated {distance:.2g} standard errors away{edge}")
    within = max(distance, analysis.inaccuracy, 1e-3)
    text = f"Converged: the minimum is estimated to be within {within:.1g} standard errors."
    if distance > TOLERANCE:
        limit = "the parameters' steps allow" if coarseness > blur else "the model's noise allows"
        text = f"Converged as far as {limit}, to {distance:.2g} standard errors."
    if (is_idle := analysis.is_idle & analysis.is_undetermined).any():
        text += f" The model does not respond to {_names(analysis, is_idle)} here; if it should, try another x0."
    return Verdict(True, text)


def _is_loosely_held(analysis: Analysis, deviation: float) -> Mask:
    """Which parameters lie at zero or on a bound, with no slope to hold them there, while another is undetermined.

    An amplitude of zero switches off the other parameters of its term. With other values of those, it may rise.
    """
    linear = analysis.linear
    lengths = column_lengths(linear.jacobian)
    is_level = np.abs(analysis.residuals @ linear.jacobian) < TOLERANCE * deviation * lengths
    is_zero = (analysis.x**2 < _AT_ZERO**2 * analysis.covariance.diagonal()) & ~analysis.is_undetermined
    is_loose = linear.directions.moved_by(is_level) & (analysis.is_held | is_zero) & (not analysis.binding)
    return np.asarray(is_loose & (analysis.is_undetermined | analysis.is_idle).any())


def _doubt_under_noise(analysis: Analysis) -> str | None:
    """Return why a regression cannot show a minimum. It can never show that a parameter has no effect."""
    linear = analysis.linear
    slopes = column_lengths(linear.jacobian)
    if (is_hidden := (slopes == 0) | (linear.errors > _MAX_SLOPE_ERROR)).any():
        names = _names(analysis, linear.directions.moved_by(is_hidden))
        return f"the noise hides any effect of {names}. Pin that, try another x0, or raise the budget"
    if not analysis.effects.all():
        return "the noise hides any effect of a combination of the parameters. Pin one of them, or try another x0"
    # A second difference has about four times the noise of a first one.
    noise = 4 * analysis.scatter * linear.errors * slopes / linear.steps
    curvatures = np.maximum(np.abs(analysis.residuals @ linear.curvatures) - 3 * noise, 0)
    if (curvatures @ analysis.axes**2 > _MAX_CURVATURE * analysis.effects**2).any():
        return "the misfit is so large that a regression cannot tell a minimum from a saddle. Try another x0"
    return None


def wrong_derivatives(linear: Linearization) -> str:
    """Return a sentence to add to the verdict if differences have refuted the model's derivatives, or else ""."""
    if not linear.wrong:
        return ""
    names = _listed(list(linear.wrong))
    return (
        f" The given Jacobian disagrees with finite differences in {names}, so the differences were used."
        " Use check_derivatives to find the wrong entries."
    )


def warnings_about(analysis: Analysis, scoring: Scoring, converged: bool, is_averaged: bool) -> tuple[str, ...]:
    """Return a sentence for each reason to doubt the errors."""
    linear, warnings = analysis.linear, []
    signal = float((column_lengths(linear.jacobian) * linear.steps).max(initial=0))
    # The noise of floats is many orders of magnitude below the effect of a step.
    if not is_averaged and linear.noise > max(0.3 * np.linalg.norm(analysis.residuals), 1e-4 * signal):
        warnings.append("Much of the misfit is noise or rounding in the model. If it is random, give noisy=True.")
    if converged and (noise := analysis.noise) is not None and noise.model.autocorrelated and noise.has_trend:
        warnings.append(
            "The noise is correlated over most of the data, so it cannot be told from a trend that the model misses, "
            "and the errors are uncertain. A better minimum may lie elsewhere."
        )
    if converged and scoring.is_absolute and analysis.degrees_of_freedom > 0:
        warnings.extend(_sigma_mismatch(analysis, scoring))
    return tuple(warnings)


def serial_test(analysis: Analysis, scoring: Scoring, converged: bool) -> SerialTest | None:
    """Test the residuals for autocorrelation, unless they belong to an unfinished search or to an exact fit."""
    linear = analysis.linear
    with np.errstate(all="ignore"):
        sizes = np.abs(linear.directions.coordinates(analysis.x + np.abs(analysis.x)))
        effect = float((column_lengths(linear.jacobian) * sizes).max(initial=0))
        is_noise = np.linalg.norm(analysis.residuals) > max(_ROUNDING * effect, 3 * analysis.remaining)
        is_negligible = scoring.is_absolute and analysis.scatter < _NEGLIGIBLE_SCATTER
        return SerialTest.of(analysis.residuals, scoring) if converged and is_noise and not is_negligible else None


def _sigma_mismatch(analysis: Analysis, scoring: Scoring) -> list[str]:
    residuals, freedom = analysis.residuals, float(analysis.degrees_of_freedom)
    ratio = float(residuals @ residuals) / freedom
    if scoring.weighting is not None and scoring.weighting.loss is not None:  # outliers are expected
        raw = scoring.weighting.loss.inverse(residuals[: len(residuals) - len(scoring.weighting.priors)])
        ratio = (_MEDIAN_TO_DEVIATION * float(np.median(np.abs(raw)))) ** 2 * len(residuals) / freedom
        freedom *= _MEDIAN_EFFICIENCY
    # The cube root of a reduced chi-square is nearly normal (Wilson and Hilferty).
    variance = 2 / (9 * freedom)
    score = (ratio ** (1 / 3) - 1 + variance) / math.sqrt(variance)
    if abs(score) < _SIGNIFICANT or 1 / _MISMATCH < ratio < _MISMATCH:
        return []
    start = f"The residuals scatter {math.sqrt(ratio):.2g} times as much as sigma states."
    if ratio > 1:
        return [f"{start} Either sigma is too small or the model does not fit, and the errors are too small."]
    return [f"{start} If sigma is too large, the standard errors are too large as well."]


def _no(reason: str) -> Verdict:
    return Verdict(False, f"Not converged: {reason}.")


def _names(analysis: Analysis, mask: Mask) -> str:
    return _listed([analysis.linear.directions.space.names[i] for i in np.flatnonzero(mask)])


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MAX_NAMES]) + (f" and {len(names) - _MAX_NAMES} more" if len(names) > _MAX_NAMES else "")
