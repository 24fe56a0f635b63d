"""Chooses the measurements that add the most information to a linearized fit.

A batch is chosen greedily, and then improved by exchanging one measurement at a time (Fedorov's algorithm). This is
repeated from several first measurements, because some are useful only together. The work is done in coordinates in
which the present covariance is the identity, so the parameters' units and scales do not matter. Directions that the
data leave undetermined get a variance so large that resolving them comes first.
"""

import math

import attrs
import numpy as np

from .._util.types import Array, Mask
from .decomposition import null_space
from .propagation import UNCHANGED, undetermined_parts

_DIFFUSE = 1e4  # the greatest effect of an undetermined direction on a candidate, over that of the others
_LEAST_GAIN = 1e-9  # relative, for an exchange
_MAX_SWEEPS = 50
_MAX_STARTS = 24
_WORK = 3e8  # multiplications in one sweep of all starts together; a large problem gets fewer starts
_BLOCK = 2**22  # entries of the matrix of candidates by forecasts that are held at a time


@attrs.frozen(eq=False)
class Design:
    """A batch of measurements.

    Attributes:
        chosen: The indices of the candidates. Each is the most useful of the batch, given those before it.
        factors: By what factor each divides the volume of the parameters' confidence region, or the geometric mean
            of the forecasts' standard errors. It is infinite if it determines something that was undetermined.
        errors: The standard error of each forecast before the first measurement and after each, shape (n + 1, t).
    """

    chosen: list[int]
    factors: Array
    errors: Array


def choose(
    root: Array,
    candidates: Array,
    n: int,
    *,
    lost: Array | None = None,
    forecasts: Array | None = None,
    tolerance: float = UNCHANGED,
) -> Design:
    """Return the `n` distinct candidates that say most about the parameters (D-optimal), or about the `forecasts`.

    Args:
        root: Any matrix for which the parameters' covariance is root @ root.T, shape (d, k).
        candidates: The derivatives of each candidate by the parameters, divided by its sigma, shape (c, d).
        lost: The directions along which the covariance is infinite, as columns.
        forecasts: Their derivatives, shape (t, d). The product of their standard errors is minimized.
        tolerance: The relative error of the derivatives.

    Raises:
        ValueError: There are too few candidates, or none of them bears on what is to be learned.
    """
    if n > len(candidates):
        raise ValueError(f"{n} measurements cannot be chosen from {len(candidates)} candidates")
    targets = np.zeros((0, len(root))) if forecasts is None else forecasts
    seen, unseen = _split(np.zeros((len(root), 0)) if lost is None else lost, candidates, tolerance)
    if undetermined_parts(targets, unseen, tolerance).any():
        raise ValueError("the forecast depends on parameters that neither the data nor any of the candidates determine")
    rows, open_rows = candidates @ root, undetermined_parts(candidates, seen, tolerance)
    scales = _DIFFUSE * np.abs(rows).max(initial=1.0) / np.abs(open_rows).max(axis=0)
    open_rows, open_targets = open_rows * scales, undetermined_parts(targets, seen, tolerance) * scales
    rows, targets = np.hstack([rows, open_rows]), np.hstack([targets @ root, open_targets])
    if forecasts is not None and not targets.any():
        raise ValueError("the forecast does not depend on the fitted parameters, so no measurement can improve it")
    if not rows.any():
        raise ValueError("no candidate depends on the fitted parameters")
    criterion = _Criterion(rows, targets[targets.any(axis=1)])
    chosen = criterion.greedy(n, np.isin(np.arange(len(rows)), criterion.best_batch(n)), [])

    errors, ranks, factors = np.zeros((n + 1, len(targets))), [], []
    for count in range(n + 1):
        left = _left_open(open_rows[chosen[:count]], tolerance)
        is_open = np.linalg.norm(open_targets @ left, axis=1) > tolerance * np.linalg.norm(open_targets, axis=1)
        errors[count] = np.where(is_open, np.inf, np.linalg.norm(targets @ criterion.root(chosen[:count]), axis=1))
        ranks.append(left.shape[1] if forecasts is None else int(is_open.sum()))
    for count, index in enumerate(chosen):
        gain = _Criterion(rows[[*chosen[:count], index]], criterion.targets).gains(list(range(count)))[-1]
        factors.append(math.inf if ranks[count + 1] < ranks[count] else math.exp(gain))
    return Design(chosen, np.array(factors), errors)


@attrs.frozen(eq=False)
class _Criterion:
    """The derivatives of the candidates and the forecasts, by coordinates whose covariance is the identity."""

    rows: Array
    targets: Array

    def root(self, taken: list[int]) -> Array:
        """Return a square root of the covariance after these measurements."""
        _, sizes, axes = np.linalg.svd(self.rows[taken], full_matrices=False)
        return np.asarray(np.eye(self.rows.shape[1]) + (axes.T * np.expm1(-np.log1p(sizes**2) / 2)) @ axes)

    def gains(self, taken: list[int]) -> Array:
        """Return the logarithm of the factor of `Design` for each candidate, after the measurements `taken`."""
        root = self.root(taken) if taken else np.eye(self.rows.shape[1])
        rows, targets = self.rows @ root, self.targets @ root
        variances = (rows**2).sum(axis=1)
        if not len(targets):
            return np.asarray(np.log1p(variances) / 2)
        targets /= np.linalg.norm(targets, axis=1, keepdims=True)
        gains, spreads = np.zeros(len(rows)), 1 + variances[:, None]
        for part in np.array_split(targets, min(len(targets), 1 + len(rows) * len(targets) // _BLOCK)):
            gains -= np.log1p(-np.minimum((rows @ part.T) ** 2 / spreads, 1 - 1e-16)).sum(axis=1)
        return gains / (2 * len(targets))

    def total_gain(self, taken: list[int]) -> float:
        """Return the sum of the `gains` of a batch, apart from a constant."""
        if len(self.targets):
            return -float(np.log(np.linalg.norm(self.targets @ self.root(taken), axis=1)).mean())
        return float(np.log1p(np.linalg.svd(self.rows[taken], compute_uv=False) ** 2).sum() / 2)

    def best_batch(self, n: int) -> list[int]:
        """Search from first measurements that range from the most useful one to the least."""
        (count, width), order = self.rows.shape, np.argsort(-self.gains([]), kind="stable")
        work = n * (count + 1000) * width * (width + len(self.targets))
        starts = 1 if n == 1 else int(np.clip(_WORK / work, 1, min(count, _MAX_STARTS)))
        firsts, everything = order[np.arange(starts) * count // starts].tolist(), np.ones(count, dtype=bool)
        return max((self.exchanged(self.greedy(n, everything, [first])) for first in firsts), key=self.total_gain)

    def greedy(self, n: int, is_allowed: Mask, given: list[int]) -> list[int]:
        chosen = list(given)
        while len(chosen) < n:
            gains = np.where(is_allowed, self.gains(chosen), -np.inf)
            gains[chosen] = -np.inf
            chosen.append(int(gains.argmax()))
        return chosen

    def exchanged(self, chosen: list[int]) -> list[int]:
        """Replace each measurement by the best one given the others, until none is replaced."""
        chosen = list(chosen)
        for _ in range(_MAX_SWEEPS):
            before = list(chosen)
            for place, index in reversed(list(enumerate(before))):
                others = chosen[:place] + chosen[place + 1 :]
                gains = self.gains(others)
                gains[others] = -np.inf
                if gains.max() > gains[index] * (1 + _LEAST_GAIN):
                    chosen[place] = int(gains.argmax())
            if chosen == before:
                break
        return chosen


def _split(lost: Array, candidates: Array, tolerance: float) -> tuple[Array, Array]:
    """Divide the undetermined directions into those that some candidate depends on, and the rest."""
    parts = undetermined_parts(candidates, lost, tolerance)
    is_seen = parts.any(axis=0)
    if not is_seen.any():
        return lost[:, is_seen], lost
    units = np.abs(parts[:, is_seen]).max(axis=0)
    moves = lost[:, is_seen] / units
    rest = _left_open(parts[:, is_seen] / units, tolerance)
    seen = moves @ null_space(rest.T) if rest.size else moves
    unseen = moves @ rest
    unseen[np.abs(unseen) < tolerance * np.abs(moves).sum(axis=1, keepdims=True)] = 0
    is_kept = undetermined_parts(candidates, seen, tolerance).any(axis=0)
    return seen[:, is_kept], np.hstack([lost[:, ~is_seen], seen[:, ~is_kept], unseen])


def _left_open(rows: Array, tolerance: float) -> Array:
    """Return orthonormal columns that span the directions on which no row depends, beyond its relative error."""
    rows = rows[rows.any(axis=1)]
    if not len(rows):
        return np.eye(rows.shape[1])
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    axes = np.linalg.eigh(rows.T @ rows)[1]
    return np.asarray(axes[:, np.abs(rows @ axes).max(axis=0) <= tolerance])
