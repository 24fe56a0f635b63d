"""The sampling distribution of active CMA-ES, and its update.

References:
    Hansen, "The CMA Evolution Strategy: A Tutorial" (2016), arXiv 1604.00772: the symbols and the learning rates.
    Akimoto and Hansen, "Diagonal Acceleration for Covariance Matrix Adaptation Evolution Strategies" (2020): the
        diagonal matrix D and its faster update.
    Hansen, "Injecting External Solutions Into CMA-ES" (2011): the limit on the steps of injected points.

Departures from the papers:
    - After measurements on BBOB, c_1 is 1.2 times the tutorial's and c_mu 1.4 times, and D learns at half the rate.
    - As in pycma, the denominator of c_sigma has 3 for the tutorial's 5, and c_1 is smaller for populations below 6.
    - Failed evaluations get no positive weight.
"""

import functools
import math
from typing import NamedTuple

import attrs
import numpy as np

from asktell.search import Array, Mask, stored_as


class LearningRates(NamedTuple):
    """The recombination weights and learning rates for one dimension and population size.

    Attributes:
        weights: One for each rank, best first. Those of the better half sum to 1; the others are not positive.
        mu_eff: The variance-effective selection mass of the positive weights.
        c_sigma, d_sigma: The cumulation rate and the damping of step-size adaptation.
        c_c: The cumulation rate of the evolution path p_c.
        c_1, c_mu: The learning rates of the rank-one and rank-mu updates of C.
        decay, gain: The factors on an old path and on a new step, shape (2, 1): for p_c, and for the path of D.
        c_1d, c_mud: The learning rates of the rank-one and rank-mu updates of D.
    """

    weights: Array
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float
    decay: Array
    gain: Array
    c_1d: float
    c_mud: float


@functools.lru_cache(maxsize=64)
def rates(n: int, size: int) -> LearningRates:
    """Return the weights and learning rates for `n` dimensions and a population of `size`."""
    raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    positive, negative = raw[: size // 2], raw[size // 2 :]
    mu_eff = float(positive.sum() ** 2 / (positive @ positive))
    mu_eff_negative = float(negative.sum() ** 2 / (negative @ negative))
    c_sigma = (mu_eff + 2) / (n + mu_eff + 3)
    c_1 = 2.4 * min(1, size / 6) / ((n + 1.3) ** 2 + mu_eff)
    c_mu = min(1 - c_1, 2.8 * (0.25 + mu_eff + 1 / mu_eff - 2) / ((n + 2) ** 2 + mu_eff))
    negative_sum = min(1 + c_1 / c_mu, 1 + 2 * mu_eff_negative / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu))
    c_1d = 1 / (5 + 2 * n + mu_eff / 2)
    c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
    c_paths = np.array([[c_c], [min(1, math.sqrt(mu_eff * c_1d) / 2)]])
    return LearningRates(
        weights=np.concatenate([positive / positive.sum(), negative_sum * negative / abs(negative.sum())]),
        mu_eff=mu_eff,
        c_sigma=c_sigma,
        d_sigma=1 + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + c_sigma,
        c_c=c_c,
        c_1=c_1,
        c_mu=c_mu,
        decay=1 - c_paths,
        gain=np.sqrt(c_paths * (2 - c_paths)),
        c_1d=c_1d,
        c_mud=min(1 - c_1d, c_1d * (mu_eff + 1 / mu_eff - 2 + 1 / 7)),
    )


@stored_as("gaussian")
@attrs.define(eq=False)
class Gaussian:
    """The distribution of x = mean + sigma * D * C^(1/2) z, where z is standard normal.

    Attributes:
        mean: Shape (n,).
        sigma: The overall step size.
        D: The scale of each coordinate, shape (n,).
        C: The correlation matrix, shape (n, n). If it is None there are no correlations, and a point costs O(n).
        condition: The condition number of C at its last eigendecomposition.
    """

    mean: Array
    sigma: float
    D: Array
    C: Array | None
    condition: float = attrs.field(init=False, default=1.0)
    _root: Array = attrs.field(init=False, factory=lambda: np.empty(0))  # C^(1/2) at the last decomposition
    _inverse_root: Array = attrs.field(init=False, factory=lambda: np.empty(0))
    _p_sigma: Array = attrs.field(init=False)  # the evolution path of the step size
    _paths: Array = attrs.field(init=False)  # shape (2, n): p_c, and a path with a shorter memory for D
    _p_sigma_variance: float = attrs.field(init=False, default=0.0)  # as it would be under random selection
    _min_eigenvalue: float = attrs.field(init=False, default=1.0)  # of C at the last decomposition
    _change_since_decomposition: float = attrs.field(init=False, default=0.0)  # the sum of C's learning rates

    def __attrs_post_init__(self) -> None:
        self._p_sigma, self._paths = np.zeros(len(self.mean)), np.zeros((2, len(self.mean)))
        if self.C is not None:
            self._decompose(self.C)

    @property
    def deviations(self) -> Array:
        """The standard deviation of each coordinate."""
        return self.sigma * self.D

    def from_standard_normal(self, z: Array) -> Array:
        """Map rows of standard normal numbers to points of this distribution."""
        return self.mean + self.deviations * (z if self.C is None else z @ self._root)

    def whiten(self, points: Array) -> Array:
        """Map points to coordinates in which this distribution is standard normal."""
        return self._decorrelate((points - self.mean) / self.deviations)

    def update(self, points: Array, injected: Mask | None = None, successes: int | None = None) -> None:
        """Move the distribution towards the better half of a generation, and shrink it along the worse half.

        Args:
            points: Shape (size, n), best first.
            injected: Marks the points that were not drawn from the distribution as it is now.
            successes: How many of the evaluations did not fail; None if all succeeded. Failures get no positive weight.
        """
        size, n = points.shape
        r = rates(n, size)
        y = (points - self.mean) / self.deviations
        z = self._decorrelate(y)
        squared_lengths = (z * z).sum(axis=1) + 1e-200
        w, mu, mu_eff = r.weights, size // 2, r.mu_eff
        if injected is not None:
            # Hansen (2011): an injected step is cut to the length c_y, and gets no negative weight.
            c_y = math.sqrt(n) + 2 * n / (n + 2)
            shrink = np.where(injected, np.minimum(1, c_y / np.sqrt(squared_lengths)), 1)[:, None]
            y, z = y * shrink, z * shrink
            w = np.where(injected, np.maximum(w, 0), w)
        if successes is not None and successes < mu:
            w = np.concatenate([w[:successes] / w[:successes].sum(), np.zeros(mu - successes), w[mu:]])
            mu_eff = 1 / float(w[:mu] @ w[:mu])
        w_scaled = w.copy()
        w_scaled[mu:] *= n / squared_lengths[mu:]  # keeps C positive definite

        # The mean, the step size and the evolution paths.
        step = self.D * (w[:mu] @ y[:mu])
        self.mean = self.mean + self.sigma * step
        h_sigma = self._adapt_sigma(r, mu_eff, w[:mu] @ z[:mu])
        self._paths = r.decay * self._paths + (h_sigma * math.sqrt(mu_eff) * r.gain) * step
        p_c, p_d = self._paths / self.D

        # The scales D. Their update is damped when correlations are strong, since it would disturb those.
        total = float(w.sum())
        rate = 0.25 / max(1.0, math.sqrt(self.condition) - 1)
        change = r.c_1d * self._decorrelate(p_d) ** 2 + (r.c_mud * w_scaled) @ (z * z) - (r.c_1d + r.c_mud * total)
        self.D = self.D * np.exp(np.minimum(rate * change, 1.0))

        # The rank-one and rank-mu updates of C. It is decomposed again only once it has changed enough.
        if self.C is not None:
            self.C *= 1 + r.c_1 * (1 - h_sigma) * r.c_c * (2 - r.c_c) - r.c_1 - r.c_mu * total
            self.C += (r.c_1 * p_c)[:, None] * p_c + (y.T * (r.c_mu * w_scaled)) @ y
            self._change_since_decomposition += r.c_1 + r.c_mu
            if self._change_since_decomposition > min(0.1, 1 / n):
                self._decompose(self.C)

    def limit(self, largest: Array) -> None:
        """Cap the standard deviation of each coordinate."""
        self.D = np.minimum(self.D, largest / self.sigma)

    def _adapt_sigma(self, r: LearningRates, mu_eff: float, z_mean: Array) -> float:
        """Apply cumulative step-size adaptation.

        Returns h_sigma: 0 while sigma is growing so fast that the evolution paths should pause, and otherwise 1.
        """
        n = len(z_mean)
        self._p_sigma = (1 - r.c_sigma) * self._p_sigma + math.sqrt(r.c_sigma * (2 - r.c_sigma) * mu_eff) * z_mean
        self._p_sigma_variance = 1 - (1 - r.c_sigma) ** 2 * (1 - self._p_sigma_variance)
        chi_n = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))  # the expected length of a standard normal vector
        length = math.sqrt(self._p_sigma @ self._p_sigma) / chi_n
        self.sigma *= math.exp(min(1.0, r.c_sigma / r.d_sigma * (length - 1)))
        return float(length / math.sqrt(self._p_sigma_variance) < 1.4 + 2 / (n + 1))

    def _decorrelate(self, y: Array) -> Array:
        return y if self.C is None else y @ self._inverse_root

    def _decompose(self, covariance: Array) -> None:
        """Split a covariance into correlations, which become C, and scales, which go into D. Then factorize C."""
        for _ in range(20):
            spread = np.sqrt(np.abs(covariance.diagonal()))
            self.C = covariance / (spread[:, None] * spread)
            eigenvalues, axes = np.linalg.eigh(self.C)
            if not self._root.size or eigenvalues[0] > 0.05 * self._min_eigenvalue:
                break
            # Negative weights keep C positive definite for one update, but several updates between decompositions
            # can overshoot. So if the smallest eigenvalue has fallen twentyfold, go halfway back to the previous C.
            covariance = (covariance + self._root @ self._root) / 2
        roots = np.sqrt(np.maximum(eigenvalues, 1e-16))
        self.D = self.D * spread
        self._root = (axes * roots) @ axes.T
        self._inverse_root = (axes / roots) @ axes.T
        self._min_eigenvalue = float(eigenvalues[0])
        self.condition = float(roots[-1] / roots[0]) ** 2
        self._change_since_decomposition = 0.0


def softened(covariance: Array, power: float, floor: float) -> Array:
    """Return a better-conditioned covariance with the same principal axes.

    The eigenvalues are divided by the largest, raised to at least `floor`, and then taken to the power `power`.
    """
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.maximum(variances / variances[-1], floor) ** power) @ axes.T)
