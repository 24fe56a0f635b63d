"""Simultaneous perturbation stochastic approximation, and its second-order form.

References:
    Spall, "Multivariate Stochastic Approximation Using a Simultaneous Perturbation Gradient Approximation" (1992).
    Spall, "Adaptive Stochastic Approximation by the Simultaneous Perturbation Method" (2000): the second-order form.
    Wang and Spall, "Discrete Simultaneous Perturbation Stochastic Approximation on Loss Function with Noisy
        Measurements" (2011): integers.
    Maryak and Chin, "Global Random Optimization by Simultaneous Perturbation Stochastic Approximation" (2008):
        injected noise.

Departures from the papers, beside those in `descent`: the second-order form takes plain steps until it has 5d Hessian
estimates, and keeps the Hessian's eigenvalues above the estimated error of their average.
"""

import math

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Search, checks, stored_as

from .._numerics import check_dense
from .descent import GainSequences, StochasticApproximation, limit_step

_WARM_UP = 5  # Hessian estimates for each parameter, before the first Newton step


class SPSA(Strategy):
    """Simultaneous perturbation stochastic approximation: gradient descent with two evaluations for each step.

    It estimates the gradient by changing all parameters at once, each in a random direction.

    Integers are perturbed to the two values around the iterate (Wang and Spall 2011). A larger batch averages more
    pairs of points.

    With a vector `s` of random signs, component j of the gradient is `(f(x + c_k s) - f(x - c_k s)) / (2 c_k s_j)`.

    Options:
        a, c, A, alpha, gamma: As for `FDSA`. With alpha = gamma = 0 the gains are fixed, for tracking.
        injection: For global search (Maryak and Chin 2008): the first standard deviation, as a fraction of the range,
            of normal noise added to each step. It falls like 1 / sqrt(k ln ln k).

    Example:
        >>> from asktell.strategies import SPSA
        >>> opt = SPSA([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 1000:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(1).tolist()
        [1.0, -2.0]
    """

    @override
    def _search(
        self,
        context: Context,
        *,
        a: float | None = None,
        c: float | None = None,
        A: float | None = None,
        alpha: float = 0.602,
        gamma: float = 0.101,
        injection: float = 0.0,
    ) -> Search:
        injection = checks.positive("injection", injection) if injection else 0.0
        return SPSASearch(context, gains=GainSequences.of(context, 2, a, c, A, alpha, gamma), injection=injection)


class SPSA2(Strategy):
    """Second-order SPSA: Newton steps with a running estimate of the Hessian. Each step takes four evaluations.

    Both points of an `SPSA` estimate `g` are evaluated again after a shift along a second vector of random signs, which
    gives one estimate of the Hessian. With the mean `H` of n such estimates, the step is
    `-a_k (H^2 + tr(H^2) I / n)^(-1/2) g`. This makes every curvature positive.

    Options:
        a: The gain on the Newton step, which has no units; chosen automatically unless given.
        c, A, alpha, gamma: As for `FDSA`.

    Example:
        >>> from asktell.strategies import SPSA2
        >>> opt = SPSA2([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 1000:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(1).tolist()
        [1.0, -2.0]
    """

    @override
    def _search(
        self,
        context: Context,
        *,
        a: float | None = None,
        c: float | None = None,
        A: float | None = None,
        alpha: float = 0.602,
        gamma: float = 0.101,
    ) -> Search:
        check_dense(context, "SPSA2")
        gains = GainSequences.of(context, 4, a, c, A, alpha, gamma)
        return SecondOrderSPSASearch(context, gains=attrs.evolve(gains, a=None), newton_gain=gains.a)


@stored_as("spsa-search")
@attrs.define(eq=False, kw_only=True)
class SPSASearch(StochasticApproximation):
    """The first half of the probes are x + c_k Delta for random sign vectors Delta, and the rest x - c_k Delta."""

    injection: float = 0.0

    @override
    def probes(self) -> Array:
        context = self.context
        pairs = min(max(1, context.batch // 2), context.dim + 1)
        lower, upper, cell = context.box.lower, context.box.upper, context.cell
        # For an integer, the probes are centred between the two values nearest to the iterate.
        cell_boundary = np.clip(lower + cell * np.rint((self.x - lower) / cell), lower + cell, upper - cell)
        middle = np.where(cell > 0, cell_boundary, self.x)
        width = np.where(cell > 0, cell / 2, self.width())
        moves = width * context.rng.choice([-1.0, 1.0], (pairs, context.dim))
        return np.asarray(middle + np.vstack([moves, -moves]))

    @override
    def gradient(self, points: Array, values: Array) -> Array:
        x_plus, x_minus = np.split(points, 2)
        y_plus, y_minus = np.split(values, 2)
        estimates = (y_plus - y_minus)[:, None] / (x_plus - x_minus)
        is_known = np.isfinite(estimates)
        return np.asarray(np.where(is_known, estimates, 0).sum(axis=0) / is_known.sum(axis=0))

    @override
    def step(self, g: Array) -> Array:
        if not self.injection:
            return super().step(g)
        k = self.k + 16  # shifted so that ln ln k exceeds 1
        spread = self.injection * math.sqrt(16 / (k * math.log(math.log(k)))) * self.context.box.width
        return super().step(g) + spread * self.context.rng.standard_normal(len(g))


@stored_as("second-order-spsa-search")
@attrs.define(eq=False, kw_only=True)
class SecondOrderSPSASearch(SPSASearch):
    """The probes are one pair as in SPSA, and the same pair shifted by a second perturbation.

    Attributes:
        newton_gain: The constant a of the Newton steps, or None to have it chosen.
        hessian: The mean of the estimates so far, in scaled coordinates; 0.0 before the first.
    """

    newton_gain: float | None
    hessian: Array | float = attrs.field(init=False, default=0.0)
    _hessian_samples: int = attrs.field(init=False, default=0)

    @override
    def probes(self) -> Array:
        first_order = super().probes()
        pair = self.context.box.clip(first_order[[0, len(first_order) // 2]])
        perturbation = 1.5 * self.width() * self.context.rng.choice([-1.0, 1.0], self.context.dim)
        fits = (self.context.box.clip(pair + perturbation) == pair + perturbation).all(axis=0)
        return np.vstack([pair, pair + np.where(fits, perturbation, -perturbation)])

    @override
    def gradient(self, points: Array, values: Array) -> Array:
        difference = (values[2] - values[0]) - (values[3] - values[1])
        estimate = difference / np.outer(points[0] - points[1], points[2] - points[0])
        if np.isfinite(estimate).all():
            self._hessian_samples += 1
            self.hessian = self.hessian + ((estimate + estimate.T) / 2 - self.hessian) / self._hessian_samples
        return super().gradient(points[:2], values[:2])

    @override
    def step(self, g: Array) -> Array:
        n, size = self.context.dim, float(np.abs(self.hessian).max())
        if self._hessian_samples < _WARM_UP * n or not 0 < size < math.inf:
            return super().step(g)
        curvatures, axes = np.linalg.eigh(np.asarray(self.hessian) / size)
        # Make each curvature positive, and no smaller than the error of the estimate, which falls as samples accrue.
        curvatures = np.sqrt(curvatures**2 + np.mean(curvatures**2) * n / self._hessian_samples)
        gain = self.newton_gain or (1 + _WARM_UP * n + self.gains.A) ** self.gains.alpha / (n + 1)
        return limit_step(gain * self.decay() * axes @ (axes.T @ (g / size) / curvatures))
