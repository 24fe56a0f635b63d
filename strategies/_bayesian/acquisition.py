"""The score of a candidate point: its expected improvement, times the probability that it is feasible.

Both are computed as logarithms, which do not underflow where little is expected ("log expected improvement").
"""

import functools
import math

import numpy as np

from asktell.search import Array
from asktell.search.numerics import GaussianProcess

_TABLE_END = 8.0  # Beyond it, the asymptotic forms are good to a thousandth.
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


@functools.cache
def _tables() -> tuple[Array, Array, Array]:
    """Return a grid of z with `log_probability` and `log_improvement` on it, since NumPy has no error function."""
    z = np.linspace(-_TABLE_END, _TABLE_END, 1601)
    cdf = np.array([math.erfc(-each / math.sqrt(2)) / 2 for each in z])
    return z, np.log(cdf), np.log(np.exp(-(z**2) / 2 - _LOG_ROOT_2PI) + z * cdf)


def log_probability(z: Array) -> Array:
    """Return log P(Z < z) for a standard normal Z."""
    grid, table, _ = _tables()
    far = np.minimum(z, -_TABLE_END)
    return np.where(z < -_TABLE_END, -(far**2) / 2 - _LOG_ROOT_2PI - np.log(-far - 1 / far), np.interp(z, grid, table))


def log_improvement(z: Array) -> Array:
    """Return log E max(z - Z, 0) for a standard normal Z."""
    grid, _, table = _tables()
    size = np.maximum(np.abs(z), _TABLE_END)
    tails = np.where(z > 0, np.log(size), -(size**2) / 2 - _LOG_ROOT_2PI - np.log(size**2 + 3))
    return np.where(size > _TABLE_END, tails, np.interp(z, grid, table))


class Acquisition:
    """Scores a growing set of candidates in the unit cube, while points are added to the batch.

    A pending point is assumed to return the model's mean, which removes the uncertainty around it. This rule is known
    as the "kriging believer".

    Attributes:
        objective: The model of the values.
        conditions: Models of functions that must be at or below 0.
        target: The value to improve on. While it is None, only feasibility counts.
        is_noisy: Whether a point gives another value each time.
        points: The candidates, shape (m, d).
    """

    def __init__(
        self,
        objective: GaussianProcess,
        conditions: list[GaussianProcess],
        target: float | None,
        is_noisy: bool = False,
    ) -> None:
        self.objective, self.conditions, self.target, self.is_noisy = objective, conditions, target, is_noisy
        self._x, self._whitener = objective.x, objective.whitener  # These two grow by the pending points.
        self.points, self._projections = objective.x[:0], np.empty((0, len(objective.x)))
        self._means, self._explained, self._log_feasible = np.empty(0), np.empty(0), np.empty(0)

    def add_candidates(self, points: Array) -> None:
        """Add candidates, shape (k, d)."""
        projections, means, log_feasible = self._predict(points)
        self.points, self._projections = np.vstack([self.points, points]), np.vstack([self._projections, projections])
        self._explained = np.append(self._explained, np.einsum("mn,mn->m", projections, projections))
        self._means, self._log_feasible = np.append(self._means, means), np.append(self._log_feasible, log_feasible)

    def add_pending(self, point: Array, will_return: bool = True) -> None:
        """Take into account that this point is being evaluated, or that it has been and gave no value."""
        kernel, ((row,), (mean,), (log_feasible,)) = self.objective.kernel, self._predict(point[None])
        pivot = math.sqrt(max(1 - row @ row, 0) + kernel.noise)
        column = (kernel(self.points, point[None])[:, 0] - self._projections @ row) / pivot
        self._projections, self._explained = np.column_stack([self._projections, column]), self._explained + column**2
        whitener = np.zeros((len(row) + 1, len(row) + 1))
        whitener[:-1, :-1], whitener[-1, :-1], whitener[-1, -1] = (
            self._whitener,
            -row @ self._whitener / pivot,
            1 / pivot,
        )
        self._x, self._whitener = np.vstack([self._x, point]), whitener
        if will_return and self.target is not None and log_feasible > math.log(0.5):
            self.target = min(self.target, float(mean))

    def scores(self, uncertainty: float = 1.0) -> Array:
        """Return the logarithm of each candidate's score, with the deviation multiplied by `uncertainty`."""
        deviations = uncertainty * self.objective.deviation(self._explained)
        scores: Array = self._log_feasible + np.log(deviations)
        if self.target is None:
            return scores
        if self.is_noisy:  # One more value gains little where the mean is known better than the noise ("augmented EI").
            ratios = deviations**2 / (self.objective.kernel.noise * self.objective.variance)
            scores = scores + np.log(-np.expm1(-np.log1p(ratios) / 2))
        return scores + log_improvement((self.target - self._means) / deviations)

    def _predict(self, points: Array) -> tuple[Array, Array, Array]:
        model = self.objective
        projections = model.kernel(points, self._x) @ self._whitener.T
        log_feasible = np.zeros(len(points))
        for condition in self.conditions:
            means, deviations = condition.predict(points)
            log_feasible += log_probability(-means / deviations)
        return projections, model.mean + projections[:, : len(model.x)] @ model.whitened, log_feasible
