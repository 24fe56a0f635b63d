"""Solves one equation in one unknown."""

from collections.abc import Callable

_MAX_STEPS = 100
_RESOLUTION = 1e-14


def rising_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Return where a rising function crosses zero, to within rounding, or else the end that is nearer to that.

    The method is regula falsi with the damping of Anderson and Björck.
    """
    if not (at_low := function(low)) < 0:
        return low
    if not (at_high := function(high)) > 0:
        return high
    old, at_old, new, at_new = low, at_low, high, at_high
    for _ in range(_MAX_STEPS):
        step = at_new * (old - new) / (at_new - at_old)
        if not abs(step) > _RESOLUTION * (1 + abs(new)):
            break
        value = function(new + step)
        if (value < 0) != (at_new < 0):
            old, at_old = new, at_new
        else:
            at_old *= 1 - value / at_new if abs(value) < abs(at_new) else 0.5
        new, at_new = new + step, value
    return new
