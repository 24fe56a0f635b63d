"""First-order autocorrelation: which residual follows which, and the most likely correlation between them.

Two neighbours that are s typical steps apart have the correlation rho^s, as in an Ornstein-Uhlenbeck process. With even
steps this is the AR(1) model, and rho may be negative. It is held as a correlation length L, with |rho| = exp(-1 / |L|)
and the sign of rho, because rho itself would underflow where the steps span many orders of magnitude.
"""

import math
from typing import Self

import attrs
import numpy as np

from .._util.roots import rising_root
from .._util.tags import stored_as
from .._util.types import Array, Indices

_GRID = 16  # values of rho among which the best is refined, since the likelihood may have several maxima
_LONGEST = 10  # times the length of all the curves, for the distance over which the noise is correlated
_SAME = 1e-12  # the relative difference up to which positions count as equal
_SHORTEST = 1e-6  # of the median step. After a shorter one, the variance of an innovation would be lost in rounding.
_EVEN = 0.02  # the relative difference up to which steps count as equal


@stored_as("neighbours")
@attrs.frozen(eq=False)
class Neighbours:
    """The pairs of successive residuals, by their indices.

    Attributes:
        steps: The distance within each pair, as a multiple of the median one.
    """

    earlier: Indices
    later: Indices
    steps: Array

    @classmethod
    def of(cls, curves: Indices, positions: Array) -> Self:
        """Pair the residuals of each curve by position. Replicates at one position are taken for separate curves."""
        order = np.lexsort((positions, curves))
        is_apart = np.diff(positions[order]) > _SAME * np.abs(positions[order][1:])
        is_new = np.append(True, (np.diff(curves[order]) != 0) | is_apart)
        places, replicates = np.arange(len(order)), np.empty(len(order), dtype=int)
        replicates[order] = places - np.maximum.accumulate(places * is_new)
        order = np.lexsort((positions, replicates, curves))
        is_pair = (np.diff(curves[order]) == 0) & (np.diff(replicates[order]) == 0)
        earlier, later = order[:-1][is_pair], order[1:][is_pair]
        steps = positions[later] - positions[earlier]
        steps = (steps / np.sort(steps)[len(steps) // 2]).clip(_SHORTEST) if len(steps) else steps
        return cls(earlier, later, np.ones(len(steps)) if (np.abs(steps - 1) < _EVEN).all() else steps)

    def whiten(self, columns: Array, length: float) -> Array:
        """Return the innovations of each column of an array (n, k): what the previous residual does not predict."""
        links, innovations = correlation(length, self.steps)[:, None], columns.copy()
        innovations[self.later] = (columns[self.later] - links * columns[self.earlier]) / np.sqrt(1 - links**2)
        return innovations

    def log_determinant(self, length: float) -> float:
        """Return that of the correlation matrix."""
        return float(np.log1p(-(correlation(length, self.steps) ** 2)).sum())

    def most_likely(self, columns: Array) -> float:
        """Return the most likely correlation length, given the columns (n, k) whose squares and products are summed."""
        n, before, after = len(columns), columns[self.earlier], columns[self.later]
        total, both = float((columns**2).sum()), (before**2 + after**2).sum(axis=1)
        if not (len(self.steps) and total > 0):
            return 0.0
        both, cross, steps, counts = both / total, 2 * (before * after).sum(axis=1) / total, self.steps, 1.0
        if is_even := bool((steps == 1).all()):
            both, cross, steps, counts = both.sum()[None], cross.sum()[None], steps[:1], len(steps)

        # The unknown is atanh(rho) with even steps, and otherwise the logarithm of the correlation length.
        def terms(t: Array) -> tuple[Array, Array, Array]:
            links = np.tanh(t)[..., None] if is_even else np.exp(-steps * np.exp(-t)[..., None])
            rest = 1 - links**2
            return links, rest, 1 + (links * (links * both - cross) / rest).sum(axis=-1)

        def slope(t: float) -> float:
            links, rest, squares = terms(np.array(t))
            rates = rest if is_even else links * steps * math.exp(-t)
            growth = (2 * links * both - (1 + links**2) * cross) / rest
            return float((n * growth / squares - 2 * counts * links) / rest @ rates)

        longest = math.log(_LONGEST * self.steps.sum())
        grid = np.linspace(-1, 1, _GRID) * (longest + math.log(2)) / 2
        grid = grid if is_even else np.linspace(math.log(steps.min() / 5), longest, _GRID)
        _, rest, squares = terms(grid)
        best = int((n * np.log(squares) + counts * np.log(rest).sum(axis=1)).argmin())
        t = rising_root(slope, grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)])
        if not is_even:
            return math.exp(t)
        return math.copysign(1 / math.log(abs(math.tanh(t))), t) if t else 0.0


def correlation(length: float, steps: Array | float = 1.0) -> Array:
    """Return the correlation over so many typical steps."""
    return np.asarray(np.copysign(np.exp(-steps / max(abs(length), 1e-100)), length))
