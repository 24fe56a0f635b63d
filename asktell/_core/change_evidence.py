"""Tests whether repeated results at one point have shifted, for each quantity separately.

The results are split at every position into earlier and later ones, and the two means are compared. *Evidence* is on
the scale of a squared normal deviate. A shift must stand out from each of three things that can imitate it:

- Noise. Its variance comes from the differences between successive results, and Student's t with v degrees of freedom
  counts as (v - 1/2) log(1 + t^2/v). The scatter of nearby results bounds the noise too. That bound reveals a steady
  drift, which the differences would take for noise, once it exceeds what the search is trying to resolve.
- Errors of the set point. Results are corrected to one point by a local linear model, whose misfit is allowed for.
- Rounding. A rounded reading may flip by one step however often it has repeated, so such a shift counts only as much as
  it is unlikely that all the flips come last.
"""

from itertools import compress
from typing import NamedTuple

import attrs
import numpy as np

from .._util.tags import stored_as
from .._util.types import Array, Indices, Mask

_SAME = 1e-9  # Smaller relative differences are errors of floating-point arithmetic.
_NOISE_MEMORY = 20  # differences, so that the estimate follows the search
_REPEATS_WITHOUT_NOISE = 8  # So many exact repeats in a row show that a quantity's noise has gone.
_OUTLIER_SHARE = 1 / 24  # A variance of this times the largest squared difference keeps t below 3.5 for one outlier.
_SAME_STEP = 0.02  # relative
_ASSUMED_FREEDOM = 4  # lets a large shift look suspicious while the noise is still hardly known
_RIDGE = 1e-3  # keeps the slopes small in directions in which the nearby results hardly differ
_FAR = 30  # times the error of a set point: over this distance, noise adds little to a slope


@stored_as("repeat-differences")
@attrs.define
class RepeatDifferences:
    """The latest differences between successive results at one point, from which the noise is estimated.

    Attributes:
        rows: The differences, shape (n, m), oldest first.
        tickets: For each row, the ticket of the later result.
        unexplained: For the last few rows, whether they exceed what errors of the set point can explain.
    """

    rows: Array = attrs.Factory(lambda: np.empty((0, 0)))
    tickets: Indices = attrs.Factory(lambda: np.empty(0, dtype=int))
    unexplained: list[bool] = attrs.Factory(list)

    def add(self, ticket: int, earlier: Array, later: Array, error: Array | float) -> None:
        """Add the difference between two readings, of which so much `error` may be due to their set points."""
        difference = np.where(is_same(earlier, later), 0, later - earlier)
        if len(difference) != self.rows.shape[1]:
            self.rows, self.tickets, self.unexplained = np.empty((0, len(difference))), self.tickets[:0], []
        self.unexplained = [*self.unexplained[1 - _REPEATS_WITHOUT_NOISE :], bool((np.abs(difference) > error).any())]
        self.rows = np.concatenate([self.rows, difference[None]])[-_NOISE_MEMORY:]
        self.tickets = np.append(self.tickets, ticket)[-_NOISE_MEMORY:]
        self.rows[:, ~self.rows[-_REPEATS_WITHOUT_NOISE:].any(axis=0)] = 0

    def remove(self, ticket: int) -> None:
        is_kept = self.tickets != ticket
        self.unexplained = list(compress(self.unexplained, is_kept[len(is_kept) - len(self.unexplained) :]))
        self.rows, self.tickets = self.rows[is_kept], self.tickets[is_kept]


@attrs.frozen
class Surroundings:
    """Results at other points, nearest first, which show how the quantities vary around a reference point.

    Attributes:
        base: The result at the reference point, shape (m,).
        readings: The others, shape (k, m).
        offsets: Their positions relative to the reference point, shape (k, d).
    """

    base: Array
    readings: Array
    offsets: Array

    @property
    def nearby(self) -> Array:
        """The nearest readings, relative to `base`."""
        return np.asarray(self.readings[: 2 * self.offsets.shape[1] + 8] - self.base)

    def corrected(self, readings: Array, offsets: Array) -> tuple[Array, Array]:
        """Return what readings at these small offsets would be at the reference point, and bounds on the errors."""
        if not offsets.any() or not len(nearby := self.nearby):
            return readings, np.zeros_like(readings)
        distances, lengths = (np.linalg.norm(each, axis=1)[:, None] for each in (self.offsets, offsets))
        secants, count, dim = (self.readings - self.base) / distances, len(nearby), offsets.shape[1]
        directions = (self.offsets / distances)[:count]
        slopes = np.linalg.solve(directions.T @ directions + _RIDGE * np.eye(dim), directions.T @ secants[:count])
        # With few results the fit is exact whatever the function is, so its misfit says nothing.
        misfits = np.abs(nearby - self.offsets[:count] @ slopes if count > 2 * dim else nearby)
        # A misfit may arise across a narrow valley, so it is taken to shrink more slowly than the distance.
        errors = np.array(
            [2 * (np.maximum(np.sqrt(r), r) * misfits).max(0) for r in lengths[:, None] / distances[:count]]
        )
        errors += lengths * np.abs(secants[:count]).max(axis=0) / 2  # for a kink that no nearby result has crossed
        errors *= np.maximum(1, lengths / distances[count - 1])  # Beyond those results, the slopes may grow.
        shift = offsets @ slopes
        if len(far := secants[distances[:, 0] > _FAR * lengths.max()]):  # Much steeper slopes nearby are noise.
            most = 4 * lengths * np.abs(far).max(axis=0)
            shift, errors = shift.clip(-most, most), np.minimum(errors, most)
        return readings - shift, errors

    def evidence_beside_rounding(self, readings: Array, sizes: Array) -> Array:
        """Return the evidence that the `Shifts.sizes` of these readings are more than flips of the last digit."""
        values = np.concatenate([self.readings, readings])
        # Rounding to significant digits is finer for smaller values, so they are moved up to the decade of `base`.
        decades = np.floor(np.log10(np.abs(self.base))) - np.floor(np.log10(np.abs(values)))
        values = np.sort(values * 10 ** np.where(np.isfinite(decades), decades, 0).clip(0, 300), axis=0)
        steps = sizes / np.where(is_same(values[1:], values[:-1]), np.inf, np.diff(values, axis=0)).min(axis=0)
        # A smooth term that is added to a rounded reading hides the steps, but the nearest results flip by them too.
        jumps = np.abs(np.diff(readings, axis=0))
        is_on_grid, recurs = jumps > 0, np.zeros(jumps.shape, dtype=bool)
        for row in np.abs(self.nearby):
            is_flip = np.abs(row - jumps) < _SAME_STEP * jumps
            is_on_grid &= is_flip | (row < _SAME_STEP * jumps)
            recurs |= is_on_grid & is_flip
        # The nearest results count as earlier repeats, for as long as they have the same reading.
        total = len(readings) + np.cumprod(is_same(readings[:1], self.readings), axis=0).sum(axis=0)
        later = np.arange(1, len(readings))[:, None]
        log_orders = np.cumsum(np.log((total + 1 - later) / later), axis=0)[::-1]  # of the binomial coefficients
        return np.asarray(np.where(recurs, np.minimum(steps, sizes / jumps), steps) ** 2 * 2 * log_orders)


class Shifts(NamedTuple):
    """The test of n results with m quantities. Each array has shape (n - 1, m); row i is the split after result i.

    Attributes:
        sizes: The absolute difference between the means.
        scores: The evidence that there would be if the noise were better known.
        evidence: The evidence for a shift, before rounding is considered.
        is_exact: Whether the quantity has otherwise repeated exactly.
    """

    sizes: Array
    scores: Array
    evidence: Array
    is_exact: Mask


def shifts(readings: Array, errors: Array, tickets: Indices, noise: RepeatDifferences, nearby: Array) -> Shifts:
    """Test each split of the corrected readings, whose successive differences have been added to `noise`."""
    moves = np.where(is_same(readings[:1], readings), 0, readings - readings[0])
    unit = np.abs(moves).max(axis=0)  # so that squares neither overflow nor vanish
    unit[unit == 0] = 1
    moves = moves / unit
    is_later = np.arange(len(moves)) > np.arange(len(moves) - 1)[:, None]
    weights = is_later / is_later.sum(axis=1)[:, None] - ~is_later / (~is_later).sum(axis=1)[:, None]
    sizes = np.abs(weights @ moves)
    squares = sizes**2 / (weights**2).sum(axis=1)[:, None]
    is_noise = noise.tickets != tickets[1:, None]  # The difference across a split is the shift itself.
    freedom = is_noise.sum(axis=1)[:, None]
    variance = is_noise @ np.minimum(np.abs(noise.rows) / unit, 1e100) ** 2 / np.maximum(2 * freedom, 1)
    steps = np.diff(moves, axis=0) ** 2
    second, largest = np.sort(np.vstack([steps, np.zeros_like(unit)]), axis=0)[-2:]
    least = _OUTLIER_SHARE * np.asarray(np.where(steps == largest, second, largest))
    evidence = _evidence(squares / np.maximum(variance, least), freedom)
    if len(nearby):
        scatter = np.maximum(((nearby / unit) ** 2).mean(axis=0), least)
        evidence = np.maximum(evidence, _evidence(squares / scatter, min(len(nearby), _NOISE_MEMORY)))
    scores = _evidence(squares / variance, freedom + _ASSUMED_FREEDOM)
    limit = sizes**2 / (weights**2 @ (errors / unit) ** 2)
    scores, evidence = (np.nan_to_num(np.minimum(each, limit)) for each in (scores, evidence))
    return Shifts(sizes * unit, scores, evidence, (variance == 0) & (freedom > 0))


def is_same(a: Array, b: Array) -> Mask:
    return np.asarray(np.abs(a - b) <= _SAME * np.abs(a))


def _evidence(t_squared: Array, freedom: Indices | int) -> Array:
    return np.where(freedom > 0, (freedom - 0.5) * np.log1p(t_squared / freedom), 0)
