"""Volume histories: checks them, finds the end of compression, and divides them into straight segments."""

import functools
import math
from typing import Any, TypeAlias

import numpy as np

from .._util import checks
from .._util.types import Array

History: TypeAlias = tuple[tuple[float, float], ...]

# Rows are merged while the volume stays this near a straight line. That changes a delay by less than 0.1%.
_STRAIGHT = 1e-5
_SAME_VOLUME = 0.01  # rows at one time may differ this much, as they do when the times were rounded
_MAX_NOISE = 0.05  # a larger scatter about neighbouring rows is the shape of a coarse history, and not noise
_NOISE_RANGE = 8  # normal noise spans about this many times the median scatter


def checked_rows(given: Any) -> Array:
    """Return rows of time and volume with rising times. Rows that repeat a time are replaced by their mean."""
    rows = checks.floats("volume_history", given)
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise ValueError(f"volume_history must be pairs of time and positive volume, got the shape {rows.shape}")
    times, volumes = rows.T
    with np.errstate(invalid="ignore"):
        steps = np.diff(times, prepend=-np.inf)
        is_jump = (steps == 0) & (abs(np.diff(volumes, prepend=0)) > _SAME_VOLUME * volumes)
    for is_bad, fault in (
        (~np.isfinite(rows).all(axis=1) | (volumes <= 0), "is not a finite time and a positive volume"),
        (steps < 0, "goes back in time"),
        (is_jump, "repeats a time with another volume"),
    ):
        if is_bad.any():
            raise ValueError(f"row {is_bad.argmax() + 1} of the volume_history, {rows[is_bad][0].tolist()}, {fault}")
    distinct, groups, counts = np.unique(times, return_inverse=True, return_counts=True)
    if len(distinct) < 2:
        raise ValueError("volume_history must be pairs of time and positive volume, at two times or more")
    return np.column_stack([distinct, np.bincount(groups, volumes) / counts])


def noise(rows: Array) -> float:
    """Return the relative difference in volume that the scatter of the rows can explain."""
    if len(rows) < 3:
        return 0.0
    times, volumes = rows.T
    share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    scatter = abs((volumes[:-2] * (1 - share) + volumes[2:] * share) / volumes[1:-1] - 1)
    return min(_NOISE_RANGE * float(np.median(scatter)), _MAX_NOISE)


def end_of_compression(rows: Array) -> float:
    """Return the time of the smallest volume. Of minima that differ only by noise, the first counts."""
    times, volumes = rows.T
    row = int((volumes <= volumes.min() * (1 + noise(rows))).argmax())
    while row + 1 < len(rows) and volumes[row + 1] < volumes[row]:
        row += 1
    return float(times[row])


@functools.lru_cache(maxsize=1024)
def corners(history: History) -> History:
    """Return the rows at which the history bends, so that a finely sampled one costs no more than it must."""
    kept, previous, low, high = [history[0]], history[0], -math.inf, math.inf
    for time, volume in history[1:]:
        # A line from the last corner passes near all rows since then if its slope is between `low` and `high`.
        if not low <= (volume - kept[-1][1]) / (time - kept[-1][0]) <= high:
            kept.append(previous)
            low, high = -math.inf, math.inf
        span, change = time - kept[-1][0], volume - kept[-1][1]
        low, high = max(low, (change - _STRAIGHT * volume) / span), min(high, (change + _STRAIGHT * volume) / span)
        previous = time, volume
    return (*kept, previous)
