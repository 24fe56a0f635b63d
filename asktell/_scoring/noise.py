"""Noise with a sigma for each group of residuals, with autocorrelation, or with values below a detection limit.

For each evaluation, the sigmas and correlations are given their most likely values. The residuals are then transformed
so that their sum of squares S has M ln(S / M) = -2 ln(likelihood) + a constant, where M counts those that are not
censored. That is also how an ordinary sum of squares relates to the likelihood if sigma is unknown, so the searches,
the profiles and the posterior need not know the difference. If sigma is known, S is -2 ln(likelihood) itself.
"""

import math
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

from .._util.censoring import censored_residuals, hazard, information
from .._util.roots import rising_root
from .._util.tags import stored_as
from .._util.types import Array, Indices, Mask
from .serial import Neighbours

_LEAST_RATIO = 1e-80  # between two groups' variances. Without it, one group of zeros would hide all the others.
_TINY = 1e-300
_FEWEST_LENGTHS = 2.0  # of the correlation, that the data span if they show noise and not a trend
_SMOOTH = 0.7  # the correlation of successive residuals that shows a trend in noise that should be independent
_STEP = 1e-5  # standard deviations, for differences of the transformation


@stored_as("noise-group")
@attrs.frozen(eq=False)
class Group:
    """Residuals that share a sigma and a correlation.

    Attributes:
        entries: Their indices among the residuals that are kept.
        is_censored: For each of them, or None if none is.
        neighbours: By their places in `entries`, or None if they are independent.
        floor: A sigma that is negligible. It keeps the likelihood finite if the model matches the group exactly.
    """

    label: Any
    entries: Indices
    is_censored: Mask | None
    neighbours: Neighbours | None
    floor: float

    @property
    def count(self) -> int:
        """How many are not censored."""
        return len(self.entries) - (0 if self.is_censored is None else int(self.is_censored.sum()))

    def estimate(self, residuals: Array, spread: Array | None = None) -> tuple[float, float]:
        """Return the most likely sigma and correlation length, given all the residuals (m,).

        Args:
            spread: The changes of the residuals by one standard error in each direction, shape (m, k). With them, this
                is a step of the EM algorithm for restricted maximum likelihood.
        """
        own = residuals[self.entries]
        columns = own[:, None] if spread is None else np.column_stack([own, spread[self.entries]])
        length = 0.0 if self.neighbours is None else self.neighbours.most_likely(columns)
        squares = (self.whiten(columns, length) ** 2).sum(axis=1)
        if self.is_censored is None:
            return math.sqrt(squares.mean()), length
        excess, count, total = own[self.is_censored], self.count, float(squares[~self.is_censored].sum())

        def score(log_sigma: float) -> float:
            z = excess * math.exp(-log_sigma)
            return float(count - total * math.exp(-2 * log_sigma) - hazard(z) @ z)

        if not (upper := total + float((excess.clip(0) ** 2).sum())) > _TINY:
            return 0.0, length
        low = high = math.log(upper / count) / 2
        while score(high := high + 0.5) < 0:
            low = high
        while low > high - 40 and score(low) > 0:
            low -= 0.5
        return math.exp(rising_root(score, low, high)), length

    def whiten(self, columns: Array, length: float) -> Array:
        return columns if self.neighbours is None else self.neighbours.whiten(columns, length)

    def standardize(self, residuals: Array, sigma: float, length: float) -> Array:
        """Return this group's residuals as independent standard scores."""
        scores = self.whiten(residuals[self.entries, None], length)[:, 0] / (sigma or 1.0)
        if self.is_censored is not None:
            scores[self.is_censored] = censored_residuals(scores[self.is_censored]) * (sigma > 0)
        return scores

    def weigh(self, residuals: Array, jacobian: Array, sigma: float, length: float) -> Array:
        """Return this group's rows of the Jacobian, weighted so that their inner products are the information."""
        sigma = max(math.hypot(sigma, self.floor), _TINY**0.25)
        rows = self.whiten(jacobian[self.entries], length) / sigma
        if self.is_censored is not None:
            rows[self.is_censored] *= np.sqrt(information(residuals[self.entries][self.is_censored] / sigma))[:, None]
        return rows


@stored_as("noise")
@attrs.frozen(eq=False)
class Noise:
    """A model of the noise. Its arrays have an entry for each of the flattened residuals, missing ones included.

    Attributes:
        labels: The names of the groups.
        members: The index of each residual's label, or None if all share one sigma.
        is_censored: Whether the residual is taken from a detection limit, or None if none is.
        curves, positions: A number that the residuals of one curve share, and where they lie along it. By default
            these follow from the order and the shape of the residuals.
        floors: By label; see `Group`.
        knows_sigma: Whether the residuals are already in units of their standard deviations.
        groups: Empty until the model is `matched` to the residuals.
    """

    labels: tuple[Any, ...] = (None,)
    members: Indices | None = None
    autocorrelated: bool = False
    is_censored: Mask | None = None
    curves: Indices | None = None
    positions: Array | None = None
    floors: Array | None = None
    knows_sigma: bool = False
    groups: tuple[Group, ...] = ()

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `stored`."""
        arrays = {name: np.array(each) for name, each in stored.items() if isinstance(each, list) and name != "labels"}
        labels = tuple(tuple(each) if isinstance(each, list) else each for each in stored["labels"])
        return cls(**{**stored, **arrays, "labels": labels})

    @property
    def stored(self) -> dict[str, Any]:
        """The model as data for a journal."""
        return attrs.asdict(self, recurse=False, filter=lambda field, _: field.name != "groups")

    @property
    def size(self) -> int | None:
        """The number of residuals that the model is meant for, or None if it suits any."""
        return next((len(each) for each in (self.members, self.is_censored, self.curves) if each is not None), None)

    @property
    def censored(self) -> int:
        """How many of the residuals that are kept are censored."""
        return sum(len(group.entries) - group.count for group in self.groups)

    @property
    def unknowns(self) -> int:
        """How many sigmas and correlations are estimated."""
        return 0 if self.knows_sigma else sum(1 + (group.neighbours is not None) for group in self.groups)

    def matched(self, shape: tuple[int, ...], is_missing: Mask) -> Self:
        """Return the model for residuals of this shape. With complex ones, `is_missing` covers both parts."""
        size, is_kept = math.prod(shape), ~is_missing
        parts = len(is_missing) // size
        members = np.zeros(size, dtype=int) if self.members is None else self.members
        curves, positions = (self.curves, self.positions)
        if curves is None or positions is None:
            curves, positions = curves_by_order(shape, self.members)
        curves = np.concatenate([parts * curves + part for part in range(parts)])[is_kept]
        members, positions = np.tile(members, parts)[is_kept], np.tile(positions, parts)[is_kept]
        is_censored = np.zeros(len(members), dtype=bool) if self.is_censored is None else self.is_censored[is_kept]
        groups = []
        for index, label in enumerate(self.labels):
            if len(entries := np.flatnonzero(members == index)):
                neighbours = Neighbours.of(curves[entries], positions[entries]) if self.autocorrelated else None
                neighbours = neighbours if neighbours is not None and len(neighbours.steps) else None
                floor, below = 0.0 if self.floors is None else float(self.floors[index]), is_censored[entries]
                groups.append(Group(label, entries, below if below.any() else None, neighbours, floor))
        return attrs.evolve(self, groups=tuple(groups))

    def estimates(self, residuals: Array, spread: Array | None = None) -> list[tuple[float, float]]:
        """Return sigma and correlation length for each of the `groups`."""
        return [(1.0, 0.0) if self.knows_sigma else group.estimate(residuals, spread) for group in self.groups]

    def transform(self, residuals: Array) -> Array:
        """Return the residuals whose sum of squares is minimized."""
        if not math.isfinite(residuals @ residuals):
            return residuals
        scores, variances = np.empty(len(residuals)), np.empty(len(self.groups))
        for index, (group, (sigma, length)) in enumerate(zip(self.groups, self.estimates(residuals), strict=True)):
            own = group.standardize(residuals, sigma, length)
            if not self.knows_sigma:  # the variance with which independent, uncensored noise would be as likely
                rest = own @ own + (0.0 if group.neighbours is None else group.neighbours.log_determinant(length))
                variances[index] = variance = sigma**2 * np.exp(rest / group.count - 1)
                own = own * np.sqrt(variance / (variance + group.floor**2)) if group.floor else own
            scores[group.entries] = own
        if self.knows_sigma or not scores.any():
            return scores
        counts = np.array([group.count for group in self.groups])
        if self.floors is None:
            mean = np.exp(counts @ np.log(variances + _LEAST_RATIO * variances.max()) / counts.sum())
        else:  # Without the floors' own share, an exact fit has a sum of 0 and is approached as by least squares.
            floors = np.array([group.floor for group in self.groups])
            mean = self.floor**2 * np.expm1(counts @ np.log1p(variances / floors**2) / counts.sum())
        return np.asarray(scores * np.sqrt(counts.sum() * mean / (scores @ scores)))

    @property
    def floor(self) -> float:
        """The geometric mean of the groups' floors."""
        counts = np.array([group.count for group in self.groups])
        return float(np.prod(np.array([group.floor for group in self.groups]) ** (counts / counts.sum())))

    def scales(self, residuals: Array) -> Array:
        """Return the change of each residual over which `transform` ceases to be linear."""
        scales = np.empty(len(residuals))
        for group, (sigma, _) in zip(self.groups, self.estimates(residuals), strict=True):
            scales[group.entries] = math.hypot(sigma, group.floor) or 1.0
        return scales

    def has_trend(self, residuals: Array) -> bool:
        """Whether a group's estimated noise is so smooth that it may well be the misfit at a poor local minimum."""
        for group, (_, length) in zip(self.groups, self.estimates(residuals), strict=True):
            own = residuals[group.entries]
            if group.neighbours is not None:
                if group.neighbours.steps.sum() < _FEWEST_LENGTHS * length:
                    return True
            elif len(self.groups) > 1 and own[1:] @ own[:-1] > _SMOOTH * (own @ own + len(own) * group.floor**2):
                return not self.knows_sigma
        return False

    def jacobian(self, residuals: Array, jacobian: Array) -> Array:
        """Return that of `transform`, given that of the residuals. A column with an unknown entry is unknown."""
        found = np.full(jacobian.shape, math.nan)
        if not math.isfinite(residuals @ residuals):
            return found
        scales = self.scales(residuals)
        for j in np.flatnonzero(np.isfinite(jacobian).all(axis=0)):
            column = jacobian[:, j]
            step = _STEP / (np.abs(column / scales).max() or 1.0)
            ahead, behind = self.transform(residuals + step * column), self.transform(residuals - step * column)
            found[:, j] = (ahead - behind) / (2 * step)
        return found


def curves_by_order(shape: tuple[int, ...], members: Indices | None = None) -> tuple[Indices, Array]:
    """Return the curve and position of each flattened residual: along the longest axis, or in order within a group."""
    size = math.prod(shape)
    index = np.arange(size).reshape(shape or (1,))
    lines = np.moveaxis(index, int(np.argmax(index.shape)), -1).reshape(-1, max(index.shape))
    curves = np.empty(size, dtype=int)
    curves[lines] = np.arange(len(lines))[:, None]
    if members is not None:
        curves = curves * (members.max() + 1) + members
    positions = np.empty(size)
    positions[np.argsort(curves, kind="stable")] = np.arange(size)
    return curves, positions
