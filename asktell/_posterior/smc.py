"""Sequential Monte Carlo with adaptive tempering (Del Moral, Doucet and Jasra 2006), for all particles at once."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from .._util.types import Array, Indices
from .mixture import Mixture, log_sum_exp

LogDensity: TypeAlias = Callable[[Array], Array]

_KEPT = 0.5  # the effective share of the particles after each reweighting
_MAX_STAGES = 25
_ACCEPTANCE = 0.3


@attrs.frozen(eq=False)
class Particles:
    """Equally weighted points.

    Attributes:
        log_mass: The logarithm of the density's integral.
        inefficiency: How many of the points are worth one independent draw.
    """

    u: Array
    log_density: Array
    log_mass: float
    inefficiency: float


def tail_noise(u: Array) -> Array:
    """Return, for each coordinate, the error of its 5% or 95% quantile from one draw, in standard deviations.

    It is about 2 for a Gaussian, and several times that for a long, thin tail.
    """
    quantiles = np.quantile(u, [0.025, 0.075, 0.925, 0.975], axis=0)
    inverse_density = np.maximum(quantiles[1] - quantiles[0], quantiles[3] - quantiles[2]) / 0.05
    return np.asarray(np.sqrt(0.05 * 0.95) * inverse_density / (u.std(axis=0) + 1e-300))


def evenly_ranked(u: Array, n: int, rng: np.random.Generator, weights: Array | None = None) -> Indices:
    """Choose `n` of the points, evenly spaced in rank along the noisiest coordinate so as to keep its quantiles."""
    order = np.argsort(u[:, tail_noise(u).argmax()])
    totals = (np.ones(len(u)) if weights is None else weights[order]).cumsum()
    return np.asarray(order[np.searchsorted(totals, (np.arange(n) + rng.random()) / max(n, 1) * totals[-1])])


@attrs.define(eq=False)
class SmcSampler:
    """Samples densities within bounds.

    Attributes:
        moves: The most Metropolis steps after a resampling.
        memory: The steps end once no coordinate is more strongly correlated with its value before them.
        adapts: Whether the steps follow a mixture that is fitted to the particles, or else the reference.
    """

    lower: Array
    upper: Array
    rng: np.random.Generator
    moves: int
    memory: float
    adapts: bool = True
    _step: float = 0.7

    def sample(self, target: LogDensity, reference: Mixture, n: int) -> Particles | None:
        """Move `n` particles from `reference` to `target`. Return None if no draw of the reference has any mass."""
        u = reference.draw(n, self.rng)
        at_target, power, log_mass, inefficiency = target(u), 0.0, 0.0, 1.0
        for stage in range(_MAX_STAGES):
            ratios = np.where(np.isfinite(at_target), at_target - reference.log_density(u), -np.inf)
            ratios[~np.isfinite(ratios)] = -np.inf
            if np.isinf(ratios).all():
                return None
            rise = 1 - power if stage == _MAX_STAGES - 1 else _largest_rise(ratios, 1 - power)
            is_last, power = rise == 1 - power, power + rise
            total = float(log_sum_exp(rise * ratios))
            weights = np.exp(rise * ratios - total)
            weights /= weights.sum()
            log_mass, inefficiency = log_mass + total - np.log(n), inefficiency + n * weights @ weights - 1
            chosen = np.searchsorted(weights.cumsum(), (np.arange(n) + self.rng.random()) / n).clip(0, n - 1)
            effort = self if is_last else attrs.evolve(self, moves=min(self.moves, 10), memory=max(self.memory, 0.6))
            u, at_target, memory = effort._move(u[chosen], at_target[chosen], target, reference, power)
            self._step, inefficiency = effort._step, 1 + (inefficiency - 1) * memory**2
            if is_last:
                break
        return Particles(u, at_target, log_mass, inefficiency)

    def log_mass(self, target: LogDensity, particles: Particles, n: int, mixture: Mixture | None) -> float:
        """Estimate the integral anew by bridge sampling (Meng and Wong 1996), with `n` draws of a mixture.

        Without one, it is fitted to half of the particles.
        """
        held = self.rng.permutation(len(particles.u))
        if mixture is None:
            fitted, held = np.array_split(held, 2)
            mixture = Mixture.fit(particles.u[fitted], self.lower, self.upper, self.rng)
        u = mixture.draw(n, self.rng)
        drawn = np.nan_to_num(target(u) - mixture.log_density(u), nan=-np.inf, neginf=-np.inf)
        own, estimate = particles.log_density[held] - mixture.log_density(particles.u[held]), particles.log_mass
        odds = np.log(n * particles.inefficiency / len(held))
        for _ in range(20):
            above = np.exp(drawn - estimate - np.logaddexp(drawn - estimate, odds)).mean()
            estimate += np.log(above / np.exp(-np.logaddexp(own - estimate, odds)).mean())
        return float(estimate) if np.isfinite(estimate) else particles.log_mass

    def _move(
        self, u: Array, at_target: Array, target: LogDensity, reference: Mixture, power: float
    ) -> tuple[Array, Array, float]:
        """Take Metropolis steps for target^power * reference^(1 - power). Also return the remaining correlation."""
        rng, n, mixture = self.rng, len(u), reference
        if self.adapts:
            mixture = Mixture.fit(u[:: max(1, n // (1000 + 50 * u.shape[1]))], self.lower, self.upper, rng)

        def excess(points: Array, values: Array) -> Array:
            tempered = values if power >= 1 else power * values + (1 - power) * reference.log_density(points)
            return np.asarray(tempered - mixture.log_density(points))

        def features() -> Array:
            columns = np.column_stack([mixture.transform.forward(u)[0], at_target])
            return np.asarray((columns - columns.mean(axis=0)) / columns.std(axis=0))

        current, before, memory = excess(u, at_target), features(), 1.0
        for _ in range(self.moves):
            steps = self._step * np.exp(0.6 * rng.standard_normal(n))
            steps[rng.random(n) < 0.15] = 1.0
            proposed = mixture.propose(u, steps, rng)
            values = target(proposed)
            new = excess(proposed, values)
            moves = (np.log(rng.random(n)) < new - current) & np.isfinite(values)
            u[moves], at_target[moves], current[moves] = proposed[moves], values[moves], new[moves]
            self._step = float(np.clip(self._step * np.exp(2 * (moves.mean() - _ACCEPTANCE)), 1e-3, 2))
            correlations = np.abs((before * features()).mean(axis=0))
            memory = float(min(1, max(np.nan_to_num(correlations[:-1], nan=1).max(), np.nan_to_num(correlations[-1]))))
            if memory < self.memory:
                break
        return u, at_target, memory


def _largest_rise(ratios: Array, most: float) -> float:
    """Return by how much the power can rise before the weights become too uneven."""
    ratios = ratios[np.isfinite(ratios)] - ratios.max()

    def is_even(rise: float) -> bool:
        weights = np.exp(rise * ratios)
        return bool(weights.sum() ** 2 >= _KEPT * len(weights) * (weights @ weights))

    if is_even(most):
        return most
    low, high = -60.0, 0.0
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if is_even(most * 2**middle) else (low, middle)
    return float(most * 2**low)
