"""Interpolates a model's output to the times or positions of the measurements.

Between two rows, the value is the chord plus s (s - 1) c, where s is the share of the step. The curvature c is a
weighted mean of those of the three cubics through four neighbouring rows, as in weighted essentially non-oscillatory
(WENO) schemes: a cubic that spans a jump or a kink gets almost no weight. c is then limited smoothly, so that the value
stays between those of the two rows unless the output turns there, as at a peak. With fewer than four rows between two
jumps, c is 0.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._util.types import Array, Indices, Mask

_PRINTED = 1e-5  # the relative error of a number that is printed with six digits, or summed in single precision
_WINDOW = np.arange(-3, 5)  # the rows around a step, counted from the row at which it begins
_LOWER, _UPPER = 3, 4  # the places of the step's own rows in the window
_SMOOTH_WEIGHTS = np.array([3, 10, 3]) / 16  # With these, the cubics on an even grid add up to a quintic at s = 1/2.
_NEGLIGIBLE = 1e-20  # a squared curvature, relative to the range of the values in the window
_COMPLEX_STEP = 1e-30
_ROUGH = 0.03  # An error term of this share of the local variation shows that the rows do not resolve the curve.
_MAX_UNDERESTIMATE = 15  # the true error at a jump between two rows, divided by that term


def first_disagreement(measured: Array, output: Array) -> int | None:
    """Return the first row in which two equally long axes differ by more than rounding. A NaN agrees with anything."""
    distinct = np.unique(measured[np.isfinite(measured)])
    tolerance = 1e-3 * np.abs(measured)
    if len(distinct) > 1:
        gap = nearest_gaps(distinct)[np.searchsorted(distinct, measured).clip(max=len(distinct) - 1)]
        tolerance = np.clip(np.maximum(_PRINTED * np.abs(measured), 0.02 * gap), None, gap / 2)
    wrong = np.abs(measured - output) > tolerance
    return int(wrong.argmax()) if wrong.any() else None


def nearest_gaps(ascending: Array) -> Array:
    gaps = np.diff(ascending, prepend=-np.inf, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:])


@attrs.frozen(eq=False)
class Interpolation:
    """Says which rows of an output give each of m predictions.

    Its methods take the output's `table`, the column of each prediction, and which of them are interpolated in the
    logarithm. That is done only between positive values.

    Attributes:
        rows: Shape (m, 8), the window of rows around each prediction.
        nodes: Their positions, scaled so that the step runs from 0 to 1. NaN beyond an end or a jump.
        share: The position of each prediction on that scale. NaN if the output does not have it.
    """

    rows: Indices
    nodes: Array
    share: Array

    @classmethod
    def at_rows(cls, rows: Indices) -> Self:
        shape = len(rows), len(_WINDOW)
        return cls(np.broadcast_to(rows[:, None], shape), np.broadcast_to(np.nan, shape), np.zeros(len(rows)))

    @classmethod
    def between(cls, axis: Array, positions: Array, name: str, show: Callable[[float], str] = "{:.9g}".format) -> Self:
        """Return the interpolation from the output's `axis` to `positions`, which may be in any order.

        Where the axis repeats a value, as at a jump, a measurement at exactly that value gets the last such row.

        Raises:
            ValueError: A position lies outside the axis, or the axis both rises and falls.
        """
        if not len(axis) or not np.isfinite(axis).all():
            raise ValueError(f"the output's {name} must be finite numbers")
        steps = np.diff(axis)
        if (steps > 0).any() and (steps < 0).any():
            return cls.at_rows(_exact_matches(axis, positions, name, show))
        _check_covers(axis, positions, name, show)
        if (steps < 0).any():
            axis, positions = -axis, -positions
        lower = (np.searchsorted(axis, positions, side="right") - 1).clip(0)
        window = lower[:, None] + _WINDOW
        rows, pieces = window.clip(0, len(axis) - 1), np.cumsum(np.append(0, steps == 0))
        nodes = np.where(
            (rows == window) & (pieces[rows] == pieces[lower, None]), axis[rows] - axis[lower, None], np.nan
        )
        width = nodes[:, _UPPER]
        return cls(rows, nodes / width[:, None], np.nan_to_num((positions - axis[lower]) / width).clip(0))

    @classmethod
    def joined(cls, parts: Sequence[tuple[Indices, Indices, Self]]) -> Self:
        """Join those of several curves, each given with the indices of its predictions and of its output's rows."""
        order = np.argsort(np.concatenate([entries for entries, _, _ in parts]))
        fields = zip(*((rows[part.rows], part.nodes, part.share) for _, rows, part in parts), strict=True)
        return cls(*(np.concatenate(field)[order] for field in fields))

    def among(self, entries: Indices, count: int) -> Self:
        """Return that of `count` predictions, of which these are the `entries`, and the others are NaN."""
        rows, nodes = np.zeros((count, len(_WINDOW)), dtype=int), np.full((count, len(_WINDOW)), np.nan)
        share = np.full(count, np.nan)
        rows[entries], nodes[entries], share[entries] = self.rows, self.nodes, self.share
        return type(self)(rows, nodes, share)

    def __call__(self, table: Array, columns: Indices, is_log: Any = False) -> Array:
        found, steps = table[self.rows[:, _LOWER], columns], self._steps(table, columns, is_log)
        with np.errstate(all="ignore"):
            found[steps.entries] = steps.predictions()
        found[np.isnan(self.share)] = np.nan
        return found

    def derivatives(self, table: Array, jacobian: Array, columns: Indices, is_log: Any = False) -> Array:
        """Return the exact derivatives (m, d) of the predictions, given those (rows, columns, d) of the table."""
        found, steps = jacobian[self.rows[:, _LOWER], columns], self._steps(table, columns, is_log)
        found[steps.entries] = 0
        with np.errstate(all="ignore"):
            for place in range(len(_WINDOW)):
                weight = steps.weight(place)[:, None]
                given = jacobian[self.rows[steps.entries, place], columns[steps.entries]]
                found[steps.entries] += np.where(weight == 0, 0, weight * given)
        return found

    def error(self, table: Array, columns: Indices, is_log: Any = False) -> Array:
        """Estimate the error of each prediction."""
        found, steps = np.zeros(len(columns)), self._steps(table, columns, is_log)
        with np.errstate(all="ignore"):
            found[steps.entries] = steps.error()
        return np.where(np.isfinite(found), found, 0)

    def _steps(self, table: Array, columns: Indices, is_log: Any) -> "_Steps":
        entries = np.flatnonzero(self.share > 0)
        given, nodes = table[self.rows[entries], columns[entries, None]], self.nodes[entries]
        is_log = np.broadcast_to(is_log, len(columns))[entries] & (given[:, [_LOWER, _UPPER]] > 0).all(axis=1)
        with np.errstate(all="ignore"):
            values = np.where(is_log[:, None], np.log(given), given)
            changes = np.where(np.isfinite(values + nodes), values - values[:, [_LOWER]], np.nan)
            scale = np.fmax.reduce(np.abs(changes), axis=1)
            scale[scale == 0] = 1
            return _Steps(entries, nodes, self.share[entries], given, is_log, changes / scale[:, None], scale)


@attrs.frozen(eq=False)
class _Steps:
    """The windows of the predictions that lie between two rows.

    Attributes:
        given: The output's values.
        values: The same or their logarithms, less that of the lower row and divided by `scale`. NaN where not usable.
    """

    entries: Indices
    nodes: Array
    share: Array
    given: Array
    is_log: Mask
    values: Array
    scale: Array

    def predictions(self) -> Array:
        change, lower = self.scale * self._change(self.values)[0], self.given[:, _LOWER]
        return np.asarray(np.where(self.is_log, np.exp(np.log(lower) + change), lower + change))

    def weight(self, place: int) -> Array:
        """Return the derivative of each prediction by the output's value at one place of its window."""
        stepped = self.values + 1j * _COMPLEX_STEP * (np.arange(len(_WINDOW)) == place)
        slope = self._change(stepped)[0].imag / _COMPLEX_STEP
        return np.asarray(slope * np.where(self.is_log & (slope != 0), self.predictions() / self.given[:, place], 1))

    def error(self) -> Array:
        """Return the next term of Newton's formula on the smoother side, or the cubics' disagreement if it is more."""
        s, (first, *higher) = self.share, self._differences(self.values, 4)
        term, distances = np.zeros(len(s)), np.abs(self.nodes - s[:, None])
        for order, differences in enumerate(higher, 2):
            windows = sliding_window_view(distances, order + 1, axis=1)
            terms = np.abs(differences) * windows.prod(axis=2) / windows.max(axis=2)
            least = np.minimum(terms[:, _UPPER - order], terms[:, _LOWER])
            least = np.where(np.isnan(least), np.fmin.reduce(terms[:, _UPPER - order : _UPPER], axis=1), least)
            term = np.where(np.isnan(least), term, least)
        variation = np.fmax.reduce(np.abs(first[:, _LOWER - 1 : _UPPER + 1]), axis=1)
        factor = np.fmin(1 + (term / (s * (1 - s) * _ROUGH * variation)) ** 2, _MAX_UNDERESTIMATE)
        error = self.scale * np.maximum(term * np.where(np.isnan(least), 1, factor), self._change(self.values)[1])
        return np.asarray(error * np.where(self.is_log, self.predictions(), 1))

    def _differences(self, values: Any, count: int) -> list[Any]:
        """Return the divided differences of the orders from 1 to `count`, each by the first of its rows."""
        found = [values]
        for order in range(1, count + 1):
            found.append(np.diff(found[-1]) / (self.nodes[:, order:] - self.nodes[:, :-order]))
        return found[1:]

    def _change(self, values: Any) -> tuple[Any, Any]:
        """Return the change from the lower row, and the cubics' deviation from it. The `values` may be complex."""
        s, rise = self.share, values[:, _UPPER] - values[:, _LOWER]
        first, second, third = self._differences(values, 3)
        # Each cubic is a parabola through the step's rows and one more, plus a term of the third order.
        third = third[:, 1:4]
        cubics = second[:, [2, 2, 3]] + third * (s[:, None] - self.nodes[:, [2, 2, 5]])
        is_known = np.isfinite(cubics)
        weights = np.where(is_known, _SMOOTH_WEIGHTS / (cubics**2 + third**2 + _NEGLIGIBLE) ** 2, 0)
        weights = weights / np.where(is_known.any(axis=1), weights.sum(axis=1), 1)[:, None]
        cubics = np.where(is_known, cubics, 0)
        curvature = (weights * cubics).sum(axis=1)
        reach = curvature * np.where((curvature * rise).real > 0, 1 - s, s)  # Beyond |rise|, it leaves their range.
        curvature = curvature / (1 + (reach**2 / (rise**2 + _allowance(first, second) + _NEGLIGIBLE)) ** 4) ** (1 / 8)
        spread = np.sqrt((weights * (cubics - curvature[:, None]) ** 2).sum(axis=1))
        return values[:, _LOWER] + s * rise + s * (s - 1) * curvature, s * (1 - s) * spread


def _allowance(first: Any, second: Any) -> Any:
    """Return the squared curvature that a step may have for a peak, given the divided differences of its window.

    There is a peak if the two slopes on one side oppose those on the other, or at an end if the curvature is even.
    """
    near, far = (-first[:, _LOWER - steps] * first[:, _LOWER + steps] for steps in (1, 2))
    far = np.where(np.isnan(far), near, far)
    inside = (near * far / (near + far)) ** 2 / (second[:, 2] ** 2 + second[:, 3] ** 2 + _NEGLIGIBLE)
    inward = np.where(np.isnan(second[:, [2]]), second[:, 3:], second[:, 2::-1])
    evenness = inward[:, 0] ** 2 - 2 * (np.diff(inward) ** 2).sum(axis=1)
    at_end = np.where(np.isnan(near) & (evenness.real > 0), evenness**2 / inward[:, 0] ** 2, 0)
    return 32 * np.where((near.real > 0) & (far.real > 0), inside, at_end)


def _exact_matches(axis: Array, positions: Array, name: str, show: Callable[[float], str]) -> Indices:
    """An unordered output serves only if it has exactly one row for each position."""
    order = np.argsort(axis)
    margin = 1e-9 * np.abs(positions)
    first = np.searchsorted(axis[order], positions - margin)
    if (np.searchsorted(axis[order], positions + margin, side="right") != first + 1).any():
        signs = np.sign(np.diff(axis))
        turn = int((signs == -signs[signs != 0][0]).argmax())
        raise ValueError(
            f"the output's {name} turns back from {show(axis[turn])} to {show(axis[turn + 1])} after its row "
            f"{turn + 1}, so it cannot be interpolated; if it holds several curves, name their columns in match"
        )
    return order[first]


def is_covered(axis: Array, positions: Array) -> Mask:
    """Return which positions lie within the range of the axis, apart from rounding."""
    low, high = float(axis.min()), float(axis.max())
    span = high - low
    below, above = (min(max(_PRINTED * abs(end), 1e-14 * span), 1e-3 * span or np.inf) for end in (low, high))
    return (low - below <= positions) & (positions <= high + above)


def _check_covers(axis: Array, positions: Array, name: str, show: Callable[[float], str]) -> None:
    low, high = float(axis.min()), float(axis.max())
    extremes = np.array([positions.max(initial=low), positions.min(initial=high)])
    for position, is_inside in zip(extremes, is_covered(axis, extremes), strict=True):
        if not is_inside:
            raise ValueError(
                f"the output covers {name} from {show(low)} to {show(high)}, but there is a measurement at "
                f"{show(position)}, and nothing is extrapolated"
            )
