"""One part of the posterior: its surrogate, its particles, and the points at which it wants the model evaluated."""

import copy
from collections.abc import Callable

import attrs
import numpy as np

from .._util.types import Array, Indices, Mask
from .data import Data
from .failures import FailureModel
from .linear import GaussianApproximation
from .mixture import Mixture
from .smc import Particles, SmcSampler
from .surrogate import FAR, MAX_POINTS, Surrogate, radius

_CANDIDATES = 500
_FLAT_SHARE = 0.15  # of the particles that would be close to a wall if the density were flat
_INWARDS = 0.1  # of the way to the middle of a mode
_TAIL_BIAS = 3.0  # the most that is added to the log-density of the cloud
_MAX_GROWTH = 10.0  # the factor by which a positive parameter may exceed the largest value that has fitted well


class Mode:
    """Follows one mode from round to round.

    The surrogate is trusted only in a box, which reaches some way beyond the evaluations that fit well.

    Attributes:
        cloud: Points of the tempered posterior, which is wider than the posterior.
        reference: A mixture that is fitted to `cloud`.
        particles: Points of the posterior, from the latest `sample`. None if it found no mass.
        box: The lower and the upper limits, shape (2, d).
        bulk: Likewise the range that holds most of the whole posterior in each coordinate.
        asked: The rows of the evaluations that this mode has asked for.
        is_own: Which points belong to this mode rather than to another.
    """

    def __init__(self, data: Data, linear: GaussianApproximation, rng: np.random.Generator) -> None:
        self.data, self.linear, self.rng = data, linear, rng
        density, d = data.density, len(linear.centre)
        self.power = 1 / (1 + 2.5 / np.sqrt(d))
        self.size = 600 + 20 * d
        self.cloud = linear.draw(data, self.size, rng, 1.3)
        if len(self.cloud) < 2 * d + 4:
            raise ValueError(
                "the region is too thin to be sampled around the best fit; "
                "give an equality as asktell.Linear with equal low and high, not as a function"
            )
        self.reference = Mixture.fit(self.cloud, density.lower, density.upper, rng)
        self.particles: Particles | None = None
        self.asked: set[int] = set()
        self.is_own: Callable[[Array], Mask] = lambda u: np.ones(len(u), dtype=bool)
        self.cutoff = (radius(d) + 0.2) ** 2 / 2  # how far below the best an evaluation still fits well
        self.box = self._box_around(linear.centre[None])
        self.bulk = self.box
        self.surrogate: Surrogate
        self.failures: FailureModel | None = None

    @property
    def is_full(self) -> bool:
        """Whether the surrogate cannot take more evaluations."""
        return len(self.asked) >= 1.5 * MAX_POINTS

    @property
    def is_young(self) -> bool:
        """Whether it has not had the evaluations to find its extent."""
        if not self.asked or self.particles is None:
            return not self.asked
        return len(self.asked) < 15 * len(self.linear.centre) and self.expected_error() > 1

    def fit(self) -> bool:
        """Fit the surrogate to the evaluations so far. Return False if none belongs to this mode any longer."""
        data, d = self.data, len(self.linear.centre)
        is_asked = np.isin(np.arange(len(data)), [*self.asked, self.linear.row])
        own = np.flatnonzero((self.contains(data.u) | is_asked) & np.isfinite(data.log_fit))
        own = own[self.is_own(data.u[own])]
        if not len(own):
            return False
        drops = data.log_fit[own].max() - data.log_fit
        self.box = self._box_around(data.u[own[drops[own] < self.cutoff]])
        is_near = drops < np.maximum(self.cutoff, (radius(d) * 3) ** 2 / 2)
        is_inside = self.contains(data.u)
        rows = np.flatnonzero(is_inside & (is_near | is_asked) & np.isfinite(drops))
        if len(rows) > MAX_POINTS:
            rows = np.sort(rows[np.argsort(-self.reference.log_density(data.u[rows]), kind="stable")[:MAX_POINTS]])
        self.surrogate = Surrogate(data, rows, self.linear, self.cloud, getattr(self, "surrogate", None))
        self.failures = self.learn_failures(is_near | is_asked)
        return True

    def halves(self) -> list["Mode"]:
        """Divide it into two parts, each of which is easier to model with a surrogate of its own."""
        density, rows = self.data.density, np.array(sorted(self.asked))
        places = self.surrogate.hardest_coordinate(np.vstack([self.cloud, self.data.u[rows]]))
        of_cloud, of_rows = np.split(places, [len(self.cloud)])
        clouds, is_above = np.array_split(self.cloud[np.argsort(of_cloud)], 2), of_rows > np.median(of_cloud)
        parts = [copy.copy(self), copy.copy(self)]
        for part, cloud, asked in zip(parts, clouds, (rows[~is_above], rows[is_above]), strict=True):
            part.cloud, part.asked = cloud, set(asked.tolist())
            part.reference = Mixture.fit(part.cloud, density.lower, density.upper, self.rng)
        return parts

    def learn_failures(self, is_used: Mask | bool = True) -> FailureModel | None:
        """Learn from the failures in the box, and from those of its successes that `is_used` marks."""
        data = self.data
        rows = np.flatnonzero(self.contains(data.u) & (is_used | data.failed))
        return FailureModel(data.u[rows], data.failed[rows], self.cloud) if data.failed[rows].any() else None

    def sample(self, n: int | None = None, has_rivals: bool = False) -> None:
        """Sample the surrogate: roughly, or else `n` points with care. With other modes, its mass needs care too."""
        density = self.data.density
        fine = self._fine_mixture()
        sampler = SmcSampler(density.lower, density.upper, self.rng, moves=12, memory=0.5, adapts=fine is None)

        def widened(u: Array) -> Array:
            return self.log_density(u, self.power, 2.0) + (0.0 if fine is None else self._tail_bias(u))

        wide = sampler.sample(widened, fine or self.reference, self.size)
        if wide is not None:
            self.cloud, self.reference = wide.u, Mixture.fit(wide.u, density.lower, density.upper, self.rng)
        if n is not None:
            sampler.moves, sampler.memory = 60, 0.15
            if fine is not None:  # A thin branch needs many particles, even in a part that has little mass.
                fine, n, sampler.moves = self._fine_mixture(), max(n, 3 * self.size), 25
        self.particles = sampler.sample(self.log_density, fine or self.reference, n or self.size)
        if n is not None and self.particles is not None and has_rivals:
            log_mass = sampler.log_mass(self.log_density, self.particles, (5 if fine is None else 10) * n, fine)
            self.particles = attrs.evolve(self.particles, log_mass=log_mass)
        if self.particles is not None:
            drop = self.particles.log_density.max() - np.quantile(self.particles.log_density, 0.02)
            self.cutoff = float(np.clip(drop + 3, self.cutoff, (FAR * radius(len(density.free))) ** 2 / 2))

    def _tail_bias(self, u: Array) -> Array:
        """Return the logarithm of a factor that draws the cloud into long tails, as in umbrella sampling."""
        low, high = self.bulk
        beyond = (np.maximum(low - u, u - high) / (high - low + 1e-300)).max(axis=1)
        return np.asarray(_TAIL_BIAS * (beyond / 0.3).clip(0, 1))

    def _fine_mixture(self) -> Mixture | None:
        """Return a mixture that is fitted to the latest points and to the evaluations that fit well, if those are many.

        A sampler that starts from its own last points loses a thin branch of the posterior within a few rounds. The
        evaluations keep it, since they are densest where the posterior is hard to model.
        """
        data, rows = self.data, np.array(sorted(self.asked), dtype=int)
        rows = rows[data.log_fit[rows] > data.log_fit[rows].max(initial=-np.inf) - self.cutoff / 2]
        good = data.u[rows[self.is_own(data.u[rows])]]
        if self.particles is None or len(good) < 12 * len(self.linear.centre) + 40:
            return None
        points = np.vstack([self.cloud, self._some(self.particles.u, self.size), self._some(good, self.size)])
        return Mixture.fit(points, data.density.lower, data.density.upper, self.rng, is_fine=True)

    def log_density(self, u: Array, power: float = 1.0, odds: float = 0.0) -> Array:
        """Return the surrogate's log-posterior, with the likelihood and the Gaussian priors raised to `power`.

        It is -inf where the log-odds of a failure exceed `odds`.
        """
        rows = np.flatnonzero(self.contains(u))
        rows = rows[self.is_own(u[rows])]
        if self.failures is not None:
            rows = rows[self.failures(u[rows]) <= odds]
        found = np.full(len(u), -np.inf)
        found[rows] = self.data.density.log_support(u[rows]) + power * self.log_fit(u[rows])
        return np.where(np.isnan(found), -np.inf, found)

    def log_fit(self, u: Array) -> Array:
        return self.data.density.log_fit(u, self.surrogate.squares(u), self.data.count)

    def contains(self, u: Array) -> Mask:
        return np.asarray(((u >= self.box[0]) & (u <= self.box[1])).all(axis=1))

    def covers(self, u: Array) -> Mask:
        """Return which points lie where the tempered posterior has been sampled, or at the very edge of that.

        The mixture vanishes on a bound even if the posterior peaks there, so each point is also tried a little inside.
        """
        least = np.quantile(self.reference.log_density(self.cloud), 0.002) - 2
        inner = u + _INWARDS * (np.median(self.cloud, axis=0) - u)
        return np.asarray(self.contains(u) & (np.fmax(*map(self.reference.log_density, (u, inner))) >= least))

    def is_on_slope(self, rows: Indices) -> Mask:
        """Return which evaluations fit worse than nearly all particles, and have a better one close by."""
        data, found = self.data, np.zeros(len(rows), dtype=bool)
        if self.particles is not None:
            u = self.particles.u
            least = np.quantile(self.particles.log_density - data.density.log_support(u), 0.02)
            for i in np.flatnonzero(self.contains(data.u[rows]) & (data.log_fit[rows] < least)):
                better = data.u[data.log_fit > data.log_fit[rows[i]]]
                found[i] = (np.abs(better - data.u[rows[i]]) < u.std(axis=0)).all(axis=1).any()
        return found

    def crowding(self) -> Array:
        """Return the share of the particles that are close to each wall of the box that is not a bound, (2, d)."""
        assert self.particles is not None
        u, density = self.particles.u, self.data.density
        middle = np.median(u, axis=0)
        is_close = np.abs(u - self.box[:, None]) < 0.3 * np.abs(middle - self.box)[:, None]
        shares = np.maximum(is_close.mean(axis=1), _FLAT_SHARE * self._is_flat_to_walls())
        return np.asarray(shares * (self.box != [density.lower, density.upper]))

    def _is_flat_to_walls(self) -> Mask:
        """Return at which walls the density has not fallen, (2, d). The particles may not have got that far."""
        assert self.particles is not None
        u, d = self.particles.u[:: len(self.particles.u) // 8], self.box.shape[1]
        moved = np.where(np.eye(d, dtype=bool)[:, None], self.box[:, None, None], u)  # shape (2, d, len(u), d)
        falls = self.log_density(u) - self.log_density(moved.reshape(-1, d)).reshape(2, d, -1)
        return np.asarray(np.median(falls, axis=2) < 0.5)

    def extrapolated(self) -> Array:
        """Return the share of the particles beyond all evaluations that fit well, below and above, shape (2, d).

        It is 0 where a bound follows so soon that no long tail can be hidden.
        """
        assert self.particles is not None
        data, u = self.data, self.particles.u
        rows = np.flatnonzero(self.contains(data.u) & np.isfinite(data.log_fit))
        good = data.u[rows[data.log_fit[rows] >= data.log_fit[rows].max() - self.cutoff]]
        low, high = good.min(axis=0), good.max(axis=0)
        has_room = np.array([low - data.density.lower, data.density.upper - high]) > u.std(axis=0)
        return np.asarray(np.mean([u < low, u > high], axis=1) * has_room)

    def expected_error(self) -> float:
        """Return the surrogate's own estimate of its error in the log-density, as a root mean square."""
        assert self.particles is not None
        covariance, gains, noise = self.surrogate.uncertainty(self._some(self.particles.u, 300))
        return float(np.sqrt(np.minimum((covariance.diagonal().clip(0) + noise) * gains, 9).mean()))

    def propose(self, n: int) -> Array:
        """Return `n` points at which the posterior may have mass, and at which the surrogate is least sure."""
        if self.surrogate.is_linear or self.particles is None:
            return self._some(self.cloud, n)
        count = max(_CANDIDATES, 2 * n)
        u = np.vstack([self._some(self.particles.u, count // 3), self._some(self.cloud, 2 * count // 3)])
        covariance, gains, noise = self.surrogate.uncertainty(u)
        typical = np.median(self.particles.log_density - self.data.density.log_support(self.particles.u))
        heights = self.log_fit(u) - typical
        variances, chosen = covariance.diagonal().clip(1e-16), list(self._on_edge_of_failure(u, heights, n // 2))
        factors = np.zeros((n, len(u)))
        # A pivoted Cholesky factorization, in which each choice lowers the variances near it.
        for k in range(min(n, len(u))):
            deviations = np.sqrt(variances * gains)
            scores = np.nan_to_num(np.log(deviations) + 0.5 * np.minimum(heights + deviations, 0), nan=-1e300)
            scores[chosen] = -np.inf
            if k == len(chosen):
                chosen.append(int(scores.argmax()))
            i = chosen[k]
            factors[k] = (covariance[i] - factors[:k, i] @ factors[:k]) / np.sqrt(variances[i] + noise)
            variances = (variances - factors[k] ** 2).clip(1e-16)
        return u[chosen]

    def _on_edge_of_failure(self, u: Array, heights: Array, most: int) -> Indices:
        """Return up to `most` of the points, at random among the likely ones whose success is most in doubt."""
        if self.failures is None:
            return np.empty(0, dtype=int)
        doubt = np.exp(np.minimum(heights, 0) / 2) / np.cosh(self.failures(u) / 2) ** 2
        count = min(most, int(np.ceil(most * 30 * doubt.mean() - 0.5)))
        return np.argsort(-doubt * self.rng.random(len(u)))[:count]

    def _some(self, u: Array, n: int) -> Array:
        return u[self.rng.permutation(len(u))[:n]]

    def _box_around(self, good: Array) -> Array:
        density, centre, deviations = self.data.density, self.linear.centre, self.linear.deviations
        low, high = (
            np.minimum(good.min(axis=0), centre - 1.7 * deviations),
            np.maximum(good.max(axis=0), centre + 1.7 * deviations),
        )
        box = np.array([2 * low - high, 2 * high - low])
        # A parameter of one sign may be spread over decades, so its far wall moves by a factor.
        near, far = np.abs(good).min(axis=0), np.abs(good).max(axis=0)
        grown = far * np.minimum(far / (near + 1e-300), _MAX_GROWTH) * ~density.is_log
        box[0] = np.where((good < 0).all(axis=0) & ~density.is_log, np.minimum(box[0], -grown), box[0])
        box[1] = np.where((good > 0).all(axis=0) & ~density.is_log, np.maximum(box[1], grown), box[1])
        return np.asarray(box.clip(density.lower, density.upper))
