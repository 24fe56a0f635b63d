"""Reads the time of ignition from a sampled signal."""

from typing import Literal

import attrs
import numpy as np

from .._util.types import Array

_VALLEY = 0.8  # two peaks are separate if the signal between them falls below this fraction of the higher one
_TIE = 0.01  # peaks whose heights differ by less than this fraction share the result, so that it does not jump
_CLEAR_FALL = 1e-3  # a maximum is a clear peak if the signal then falls by this fraction
_CLOSE = 5e-3  # a peak this soon after the steepest rise moves with that, whose derivative is far better conditioned
_THINNED_CHANGE = 1e-3  # of the signal's range: large beside the solver's error, and small beside a peak's width


@attrs.frozen
class Feature:
    """A place in a signal that a time of ignition depends on. A change in the feature counts `weight` times.

    Attributes:
        kind: The time of a "peak" or of the "steepest" rise; the time at which the "tangent" at the steepest rise meets
            the baseline; the time of the "crossing" of a level; or the signal's "height".
        top, fraction: The level of a crossing is this fraction of the signal at the time `top`, or else fixed.
    """

    kind: Literal["peak", "steepest", "tangent", "crossing", "height"]
    time: float
    weight: float = 1.0
    top: float = 0.0
    fraction: float = 0.0


@attrs.frozen
class IgnitionTime:
    """A time of ignition, and the features from which its derivative follows."""

    time: float
    features: tuple[Feature, ...] = ()

    def weighted(self, factor: float) -> tuple[Feature, ...]:
        return tuple(attrs.evolve(feature, weight=feature.weight * factor) for feature in self.features)


NO_IGNITION = IgnitionTime(np.inf)


def read_signal(times: Array, rise: Array, criterion: str, amount: float | None = None) -> IgnitionTime:
    """Return the time of ignition, given a signal's rise above its baseline. It is infinite if there is no rise.

    `amount` is the rise that "concentration" waits for, or the fraction of the greatest for "relative concentration".
    """
    slopes = np.diff(rise) / np.maximum(np.diff(times), 1e-300)
    if slopes.max() <= 0 or rise.max() <= 0:
        return NO_IGNITION
    if amount is not None:
        fraction = amount if criterion == "relative concentration" else 0.0
        level = fraction * rise.max() or amount
        if level > rise.max():
            return NO_IGNITION
        time = _crossing(times, rise, int((rise >= level).argmax()), level)
        return IgnitionTime(time, (Feature("crossing", time, 1.0, times[rise.argmax()], fraction),))
    if criterion == "1/2 max":
        halves = [(_crossing(times, rise, top, rise.max() / 2), weight) for top, _, weight in _peaks(times, rise)]
        return _mean([(time, Feature("crossing", time, weight, times[rise.argmax()], 0.5)) for time, weight in halves])
    if criterion == "max":
        return _mean([(time, Feature("peak", time, weight)) for _, time, weight in _peaks(times, rise)])
    peaks = _peaks((times[1:] + times[:-1]) / 2, slopes)
    if criterion == "d/dt max extrapolated":
        return _mean([(times[i] - rise[i] / slopes[i], Feature("tangent", time, weight)) for i, time, weight in peaks])
    return _mean([(time, Feature("steepest", time, weight)) for _, time, weight in peaks])


def read_maximum(times: Array, rise: Array, steepest: IgnitionTime) -> IgnitionTime:
    """Return the time of the signal's peak. If it levels off without one, the time of its `steepest` rise stands in.

    A barely visible peak gives a time between the two, so that the result does not jump when the peak appears.
    """
    top = int(rise.argmax())
    low = top + int(rise[top:].argmin())
    if top == 0 or rise[top] <= 0 or low == top:
        return steepest
    peak, weight = read_signal(times, rise, "max"), float(1 - rise[low] / rise[top]) / _CLEAR_FALL
    if abs(peak.time - steepest.time) < _CLOSE * abs(peak.time):
        return IgnitionTime(min(weight, 1) * peak.time + max(1 - weight, 0) * steepest.time, steepest.features)
    if weight >= 1:
        return peak
    gain = (peak.time - steepest.time) / (_CLEAR_FALL * rise[top])
    features = (
        *peak.weighted(weight),
        *steepest.weighted(1 - weight),
        Feature("height", times[top], gain * rise[low] / rise[top]),
        Feature("height", times[low], -gain),
    )
    return IgnitionTime(weight * peak.time + (1 - weight) * steepest.time, features)


def thinned(times: Array, rise: Array) -> tuple[Array, Array]:
    """Drop the samples that hardly differ from the one before, between which a slope is mostly rounding error."""
    least, values, kept = _THINNED_CHANGE * float(np.ptp(rise)), rise.tolist(), [0]
    for index, value in enumerate(values):
        if abs(value - values[kept[-1]]) > least:
            kept.append(index)
    return (times[kept], rise[kept]) if len(kept) > 1 else (times, rise)


def _peaks(times: Array, values: Array) -> list[tuple[int, float, float]]:
    """Return the index, time and weight of the highest peak, and of any other that is nearly as high."""
    high = np.flatnonzero(values >= _VALLEY * values.max())
    tops = [int(run[values[run].argmax()]) for run in np.split(high, np.flatnonzero(np.diff(high) > 1) + 1)]
    vertices = [_vertex(times, values, top) for top in tops]
    least = (1 - _TIE) * max(height for _, height in vertices)
    return [
        (top, time, (height - least) ** 2) for top, (time, height) in zip(tops, vertices, strict=True) if height > least
    ]


def _vertex(times: Array, values: Array, top: int) -> tuple[float, float]:
    """Return the time and height of the vertex of the parabola through a highest sample and its two neighbours.

    Unlike those of the sample, they do not jump with the solver's steps.
    """
    if not 0 < top < len(values) - 1:
        return float(times[top]), float(values[top])
    t, v = times[top - 1 : top + 2], values[top - 1 : top + 2]
    up, down = np.diff(v) / np.maximum(np.diff(t), 1e-300)
    time = (t[0] + t[1]) / 2 + (t[2] - t[0]) / 2 * up / (up - down)
    return float(time), float(v[1] + (up - down) / (t[2] - t[0]) * (time - t[1]) ** 2)


def _crossing(times: Array, rise: Array, top: int, level: float) -> float:
    """Return the time at which the signal passes `level` on its way up to the sample `top`."""
    below = np.flatnonzero(rise[:top] < level)
    if not len(below):
        return float(times[0])
    pair = slice(below[-1], below[-1] + 2)
    return float(np.interp(level, rise[pair], times[pair]))


def _mean(parts: list[tuple[float, Feature]]) -> IgnitionTime:
    """Average the times by the weights of their features."""
    total = sum(feature.weight for _, feature in parts)
    time = float(sum(time * (feature.weight / total) for time, feature in parts))
    return IgnitionTime(time, tuple(attrs.evolve(feature, weight=feature.weight / total) for _, feature in parts))
