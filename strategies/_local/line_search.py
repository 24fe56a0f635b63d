"""A line search by quadratic interpolation, which needs the slope only at its start."""

import math

_ACCURACY = 0.15  # The minimum is sought to this share of the step, since a point costs little beside a gradient.
_ENOUGH_POINTS = 4  # on the line, counting its start, once the minimum lies between near neighbours
_MAX_POINTS = 12
_LEAST_SHRINK, _MOST_SHRINK = 0.5, 0.1  # factors on a step that gained nothing
_SHRINK_AFTER_FAILURE = 0.4
GROWTH = 4.0  # the largest factor on a step that was too short


def next_length(rises: dict[float, float], slope: float, noise: float) -> float | None:
    """Return the step length to try next, or None if the search should end.

    Args:
        rises: The change in value at each length that has been tried. It is infinite where the evaluation failed.
        slope: The derivative at length 0, which is negative.
        noise: A gain that is smaller than this cannot be seen.
    """
    lengths = [0.0, *sorted(rises)]
    values = [0.0, *(rises[length] for length in lengths[1:])]
    k = values.index(min(values))
    if len(lengths) >= _MAX_POINTS:
        return None
    if k == 0:
        shortest = lengths[1]
        if -slope * shortest <= noise:
            return None
        if values[1] == math.inf:
            return _SHRINK_AFTER_FAILURE * shortest
        vertex = _vertex(0.0, slope, shortest / 2, values[1] / shortest)
        return min(max(vertex, _MOST_SHRINK * shortest), _LEAST_SHRINK * shortest)
    best, beyond = lengths[k], lengths[k + 1] if k + 1 < len(lengths) else math.inf
    is_bracketed = beyond < GROWTH * best
    if beyond < math.inf and (
        values[k + 1] == math.inf or (len(lengths) >= _ENOUGH_POINTS and (is_bracketed or k > 1))
    ):
        return None
    if k == 1 and not is_bracketed:
        vertex = min(_vertex(0.0, slope, best / 2, values[1] / best), (best + beyond) / 2)
    else:
        m = k if is_bracketed else k - 1
        (a, b, c), (fa, fb, fc) = lengths[m - 1 : m + 2], values[m - 1 : m + 2]
        vertex = _vertex((a + b) / 2, (fb - fa) / (b - a), (b + c) / 2, (fc - fb) / (c - b))
    length = min(vertex, GROWTH * best)
    return length if length > 0 and abs(length / best - 1) > _ACCURACY and length not in rises else None


def _vertex(a: float, slope_a: float, b: float, slope_b: float) -> float:
    """Return the minimum of the parabola that has these slopes at a < b, or infinity if it has none."""
    return a + (b - a) * slope_a / (slope_a - slope_b) if slope_b > slope_a else math.inf
