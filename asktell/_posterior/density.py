"""The posterior density as a function of the sum of squares, in the coordinates in which the prior is uniform."""

from typing import Any

import numpy as np

from .._results.history import History
from .._scoring.priors import is_log_normal, score_jacobian, standard_scores
from .._space.parameters import Real
from .._space.region import Region
from .._space.space import Space
from .._util.types import Array, Indices, Mask

MAX_PARAMETERS = 100
_LARGEST = 1e100  # stands for an infinite bound, and can still be squared
_TINY = 1e-300


def check_space(space: Space) -> None:
    """Raise ValueError unless the parameters that vary are real, and there are some but not too many."""
    varies = space.lower < space.upper
    for (name, parameter), is_free in zip(space._parameters.items(), varies, strict=True):
        if is_free and not isinstance(parameter, Real):
            raise ValueError(
                f"a posterior needs real parameters, but {name!r} is an integer or a choice. "
                "Pin it, and draw a posterior for each of its values"
            )
    if not 1 <= varies.sum() <= MAX_PARAMETERS:
        raise ValueError(f"a posterior needs 1 to {MAX_PARAMETERS} parameters that are not pinned, got {varies.sum()}")


class Density:
    """Converts between the user's points, x, and coordinates, u, and has the prior and the likelihood.

    There is a coordinate for each parameter that is neither pinned nor fixed by an equality of the region. It is the
    parameter itself, or its logarithm for a log parameter.

    Attributes:
        free: The index of each coordinate's parameter.
        lower, upper, is_log: For each coordinate.
        knows_sigma: Whether the residuals are in units of their standard deviation. If not, that has Jeffreys' prior
            and is integrated out.
    """

    def __init__(self, history: History, knows_sigma: bool) -> None:
        space, weighting = history.space, history.scoring.weighting
        check_space(space)
        self.space, self.region, self.knows_sigma = space, history.region, knows_sigma
        self._history = history
        self.priors = [] if weighting is None else weighting.priors
        self._low, self._high = _one_period(history)
        self._logs = np.array([isinstance(p, Real) and p.log for p in space._parameters.values()])
        self._tied, self._ties, self._offsets = _solve_equalities(self.region, space, self._logs)
        self.free = np.setdiff1d(np.flatnonzero(self._low < self._high), self._tied)
        if not len(self.free):
            raise ValueError("the equalities of the region leave no parameter to vary")
        # The parameters whose prior is uniform in the logarithm, although that is not a coordinate.
        has_log_prior = self._logs.copy()
        has_log_prior[[prior[0] for prior in self.priors if is_log_normal(prior)]] = True
        has_log_prior[self.free] &= ~self._logs[self.free]
        self._reciprocal = np.flatnonzero(has_log_prior & (self._low < self._high))
        self.is_log: Mask = self._logs[self.free]
        self.lower, self.upper = self.to_coordinates(np.clip([self._low, self._high], -_LARGEST, _LARGEST))
        self.is_unbounded: Mask = np.isinf([self._low, self._high])[:, self.free]  # below and above, shape (2, d)

    @property
    def names(self) -> list[str]:
        return [self.space.names[i] for i in self.free]

    def check_size(self, u: Array) -> None:
        """Raise ValueError if a coordinate of the best fit is too large for the sampler."""
        if (is_huge := np.abs(u) >= _LARGEST).any():
            name = self.names[int(is_huge.argmax())]
            raise ValueError(f"a posterior needs values below {_LARGEST:g}; give {name!r} other units or a log scale")

    def to_coordinates(self, x: Array) -> Array:
        u = x[..., self.free]
        u[..., self.is_log] = np.log(u[..., self.is_log])
        return u

    def to_user(self, u: Array) -> Array:
        """Convert coordinates (n, d) to points within the bounds."""
        return np.asarray(self._unclipped(u).clip(self._low, self._high))

    def chain(self, x: Array, jacobian: Array) -> Array:
        """Convert a Jacobian by the user's parameters at `x` to one by the coordinates."""
        by_free = jacobian[:, self.free] + jacobian[:, self._tied] @ self._ties[:, self.free]
        return np.asarray(by_free * np.where(self.is_log, x[self.free], 1.0))

    def log_support(self, u: Array) -> Array:
        """Return the logarithm of the prior without its Gaussian factors, which is -inf outside the region."""
        is_inside = ((u >= self.lower) & (u <= self.upper)).all(axis=1)
        if self.region is None and not len(self._reciprocal):
            return np.where(is_inside, 0.0, -np.inf)
        x, tied = self._unclipped(u), self._tied
        is_inside &= ((x[:, tied] >= self._low[tied]) & (x[:, tied] <= self._high[tied])).all(axis=1)
        if self.region is not None:
            is_inside[is_inside] = self.region.contains(x[is_inside])
        return np.where(is_inside, -np.log(np.maximum(x[:, self._reciprocal], _TINY)).sum(axis=1), -np.inf)

    def prior_residuals(self, u: Array) -> Array:
        """Return the standard score of each prior, shape (n, priors)."""
        if not self.priors:
            return np.empty((len(u), 0))
        return standard_scores(self.priors, self._unclipped(u))[0]

    def prior_jacobian(self, u: Array) -> Array:
        """Return the Jacobian of `prior_residuals` at one point."""
        x = self.to_user(u[None])[0]
        return self.chain(x, score_jacobian(self.priors, x))

    def log_fit(self, u: Array, squares: Array, count: int) -> Array:
        """Return the log-likelihood of sums of squares of `count` residuals, plus the Gaussian priors' logarithm."""
        likelihood = -squares / 2 if self.knows_sigma else -self.measured(count) / 2 * np.log(squares + _TINY)
        return np.asarray(likelihood - (self.prior_residuals(u) ** 2).sum(axis=1) / 2)

    def variance(self, squares: Any, count: int) -> Any:
        """Return the variance of a residual, where `count` of them have this sum of squares."""
        return 1.0 if self.knows_sigma else squares / self.measured(count) + _TINY

    def measured(self, count: int) -> int:
        """Return how many of so many residuals are not censored."""
        noise = self._history.scoring.noise and self._history.scoring_at(None).noise
        return count if noise is None else count - noise.censored

    def _unclipped(self, u: Array) -> Array:
        x = np.tile(np.where(self._low == self._high, self._low, 0.0), (len(u), 1))
        x[:, self.free] = u
        x[:, self.free[self.is_log]] = np.exp(u[:, self.is_log])
        if len(self._tied):
            x[:, self._tied] = self._offsets + x @ self._ties.T
        return x


def _one_period(history: History) -> tuple[Array, Array]:
    """Return the bounds. Those of a periodic parameter are one period, with the best point near its middle."""
    space = history.space
    low, high = space.lower, space.upper
    if len(periodic := space._periodic) and history.best is not None:
        quarter, best = (high - low)[periodic] / 8, space._wrapped(history.best.x)[periodic]
        middle = low[periodic] + quarter * np.rint((best - low[periodic]) / quarter)
        low[periodic], high[periodic] = middle - 2 * quarter, middle + 2 * quarter
    return low, high


def _solve_equalities(region: Region | None, space: Space, is_log: Mask) -> tuple[Indices, Array, Array]:
    """Return `tied`, `ties` and `offsets` such that the region's equalities say x[tied] = offsets + ties @ x."""
    rows = np.empty((0, len(space) + 1))
    if region is not None:
        rows = np.column_stack([region.matrix, region.limits])[region.is_equality]
    sizes, pivots = np.abs(rows[:, :-1]), {}
    for i, row in enumerate(rows):  # Gauss-Jordan elimination
        terms = np.abs(row[:-1]) * (space.lower < space.upper) * (np.abs(row[:-1]) > 1e-10 * sizes[i])
        if terms.any():
            pivots[i] = j = int((terms * ~is_log if (terms * ~is_log).any() else terms).argmax())
            unit = row / row[j]
            sizes += np.abs(np.outer(rows[:, j], unit[:-1]))
            rows -= np.outer(rows[:, j], unit)
            rows[i] = unit
    tied, solved = np.array(list(pivots.values()), dtype=int), rows[list(pivots)]
    solved[:, tied] = 0
    return tied, -solved[:, :-1], solved[:, -1]
