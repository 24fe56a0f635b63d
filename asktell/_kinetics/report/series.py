"""Finds what varies in a data set, and which of its points may be joined by a line."""

from collections.abc import Sequence

import numpy as np

from ..._util.types import Array, Indices
from ..fitting.variables import Variable

MAX_SERIES = 8  # in one plot; if more were needed, no points are joined
_LEAST_MEAN_LENGTH = 2.5  # Many series with fewer points than this show only that the conditions scatter.


def arrange(variables: Sequence[Variable], groups: Sequence[Indices]) -> tuple[Variable, list[Indices] | None]:
    """Return the variable for the x axis, and the points of each series in its order, or None if there are too many.

    The axis is the variable that needs the fewest series, and the earliest of those. Each series is within one group.
    """
    points = np.concatenate(groups)
    candidates = [v for v in variables if v.varies(points)] or variables[:1]
    choices = [(x, split(x, variables, groups)) for x in candidates]
    return min(choices, key=lambda choice: len(choice[1] or range(MAX_SERIES + 1)))


def split(x: Variable, variables: Sequence[Variable], groups: Sequence[Indices]) -> list[Indices] | None:
    """Split the groups until every other condition is constant along each, or changes steadily with x."""
    waiting, found = [group[np.argsort(x.values[group], kind="stable")] for group in groups], list[Indices]()
    while waiting:
        if len(waiting) + len(found) > MAX_SERIES:
            return None
        points = waiting.pop(0)
        others = [v.scaled(points) for v in variables if v is not x and v.varies(points)]
        if all(_follows(values, x.values[points]) for values in others):
            found.append(points)
            continue
        values = max(others, key=lambda values: (-_levels(values), np.diff(np.sort(values)).max() / np.ptp(values)))
        ordered = np.sort(values)
        is_low = values <= ordered[np.diff(ordered).argmax()]
        waiting[:0] = points[is_low], points[~is_low]
    is_scattered = len(found) > max(3, len(groups)) and sum(map(len, found)) < _LEAST_MEAN_LENGTH * len(found)
    return None if is_scattered else found


def _levels(values: Array) -> float:
    """Return the number of separate levels that scaled values have, or infinity if they are spread continuously."""
    ordered = np.sort(values)
    levels = np.split(ordered, np.flatnonzero(np.diff(ordered) > 0.5) + 1)
    return len(levels) if len(levels) > 1 and max(map(np.ptp, levels)) <= 1 else np.inf


def _follows(values: Array, x: Array) -> bool:
    """Whether scaled values, in the order of x, rise or fall steadily, and do not jump between a few levels."""
    steps = np.abs(np.diff(values))
    if (steps[np.diff(x) <= 1e-3 * np.ptp(x)] > 1).any():
        return False
    setback = min((np.maximum.accumulate(signed) - signed).max() for signed in (values, -values))
    has_jump = steps.max() > max(1, np.ptp(values) / 5)
    is_stepped = has_jump and len(values) > 2 and _levels(values) <= max(2, len(np.unique(x)) / 2)
    return bool(setback <= 1 and not is_stepped)


def series_labels(x: Variable, variables: Sequence[Variable], series: Sequence[Indices]) -> list[str]:
    """Return for each series the conditions that tell it from the others."""
    others = [v for v in variables if v is not x and v.varies(np.concatenate(series))]
    labels, chosen = [""] * len(series), 0
    for variable in sorted(others, key=lambda v: sum(map(v.varies, series))):
        longer = [", ".join(filter(None, (old, variable.describe(s)))) for old, s in zip(labels, series, strict=True)]
        if len(set(longer)) > len(set(labels)) and chosen < 3:
            labels, chosen = longer, chosen + 1
    return labels
