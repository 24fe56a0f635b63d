"""Fitting problems whose uncertainty is far from Gaussian, for the benchmarks of intervals and of posteriors.

Each function of `CURVED` takes a seed, which draws the data, and returns a problem with two parameters. Methods are
tuned on `TUNING` with seeds below 100, and reported on the other problems and seeds as well.
"""

from collections.abc import Callable
from dataclasses import dataclass

import harness
import numpy as np


@dataclass
class Problem:
    """`residuals(x)` takes an array in the user's units, and its results have the standard deviation `sigma`."""

    residuals: Callable
    bounds: np.ndarray  # (d, 2)
    is_log: np.ndarray  # (d,)
    sigma: float
    truth: np.ndarray  # what the data were simulated with, or the published fit

    @property
    def space(self):
        from asktell import Real

        return [Real(low, high, log=bool(log)) for (low, high), log in zip(self.bounds, self.is_log, strict=True)]

    def to_flat(self, x):
        """Convert to the coordinates in which the prior is uniform."""
        return np.where(self.is_log, np.log(np.where(self.is_log, x, 1)), x)

    def from_flat(self, u):
        return np.where(self.is_log, np.exp(np.where(self.is_log, u, 0)), u)


def simulated(curve, t, truth, sigma, bounds, is_log, seed):
    """Return the problem of fitting `curve(t, a, b)`. Its residuals also take many points at once, as (n, 2)."""
    data = curve(t, *truth) + sigma * np.random.default_rng(seed).standard_normal(len(t))

    def residuals(x):
        x = np.asarray(x, dtype=float)
        return curve(t, x[..., :1], x[..., 1:]) - data

    return Problem(residuals, np.array(bounds, dtype=float), np.array(is_log, dtype=bool), sigma, np.array(truth))


def saturation(seed):
    """Michaelis-Menten rates, measured only below the plateau."""
    s = np.linspace(0.1, 1.5, 10)
    return simulated(lambda s, v, k: v * s / (k + s), s, (2.0, 3.0), 0.03, [(0, 20), (0.01, 40)], (0, 0), seed)


def arrhenius(seed):
    """Rate constants over 40 K. The parameters are the factor (1/s) and the activation energy (J/mol)."""

    def curve(t, factor, energy):
        return factor * np.exp(-energy / (8.314 * t))

    return simulated(curve, np.linspace(480, 520, 8), (1e8, 8e4), 0.06, [(1e2, 1e14), (2e4, 1.6e5)], (1, 0), seed)


def two_decays(seed):
    """Two decays of nearly equal amplitude. Exchanging their rates gives a second mode, of another weight."""

    def curve(t, a, b):
        return 0.51 * np.exp(-a * t) + 0.49 * np.exp(-b * t)

    return simulated(curve, np.linspace(0.1, 6, 15), (0.4, 3.0), 0.015, [(0.02, 30)] * 2, (1, 1), seed)


def oxygen_demand(seed):
    """A first-order rise, with few and noisy measurements."""

    def curve(t, level, rate):
        return level * -np.expm1(-rate * t)

    return simulated(curve, np.array([1.0, 2, 3, 4, 5, 7]), (19.0, 0.35), 2.0, [(0, 80), (0, 4)], (0, 0), seed)


def intermediate(seed):
    """B in A -> B -> C, scaled so that the two rate constants can be exchanged. The bounds treat them differently."""

    def curve(t, a, b):
        gap = np.abs(a - b) * t + 1e-12
        return t * np.exp(-np.minimum(a, b) * t) * -np.expm1(-gap) / gap

    return simulated(curve, np.linspace(0.3, 8, 12), (0.5, 1.5), 0.025, [(0.01, 10), (0.05, 5)], (0, 1), seed)


def dose_response(seed):
    """A Hill curve whose doses stop short of its midpoint."""

    def curve(c, midpoint, slope):
        return 1 / (1 + (midpoint / c) ** slope)

    return simulated(curve, np.geomspace(0.05, 2, 9), (4.0, 1.3), 0.04, [(0.1, 1000), (0.2, 6)], (1, 0), seed)


def power_law(seed):
    """A rate of unknown order, over a narrow range of pressures."""
    p = np.linspace(20, 40, 8)
    return simulated(lambda p, k, n: k * p**n, p, (0.02, 1.5), 0.35, [(0, 1), (0, 4)], (0, 0), seed)


CURVED = {
    f.__name__: f for f in (saturation, arrhenius, two_decays, oxygen_demand, intermediate, dose_response, power_law)
}
TUNING = ("saturation", "arrhenius", "two_decays", "oxygen_demand")


def trace_saturation(seed):
    """Michaelis-Menten rates in mol/L/s, far below the plateau, with bounds hundreds of times the true values."""
    s, bounds = np.linspace(1e-7, 1e-6, 9), [(0, 1e-6), (1e-9, 1e-2)]
    return simulated(lambda s, v, k: v * s / (k + s), s, (3e-9, 2e-5), 4e-12, bounds, (0, 0), seed)


def faint_decay(seed):
    """A decay that is nearly over by the second measurement."""
    t = np.linspace(1, 8, 8)
    return simulated(lambda t, a, k: a * np.exp(-k * t), t, (5.0, 1.6), 0.12, [(0, 1e3), (0, 10)], (0, 0), seed)


def early_growth(seed):
    """Logistic growth from a known start, measured before it levels off."""

    def curve(t, rate, capacity):
        return capacity / (1 + (capacity - 1) * np.exp(-rate * t))

    return simulated(curve, np.linspace(1, 6, 10), (0.5, 90.0), 1.0, [(0, 3), (2, 1e5)], (0, 1), seed)


def peak_flank(seed):
    """One flank of a peak of known width. The parameters are its height and its position."""

    def curve(t, height, centre):
        return height * np.exp(-0.5 * (t - centre) ** 2)

    return simulated(curve, np.linspace(496, 498.5, 10), (3.0, 500.0), 0.08, [(0, 500), (497, 504)], (0, 0), seed)


# Problems for the intervals alone, most with an open end. The first two are for tuning.
HARDLY_DETERMINED = {f.__name__: f for f in (trace_saturation, faint_decay, early_growth, peak_flank)}


def with_modes(curve, truth, sigma, bounds, is_log, label, rng):
    """Return the problem of fitting `curve(x)`, and `label`, which tells from a point to which mode it belongs."""
    data = curve(np.array(truth))
    data = data + sigma * rng.standard_normal(len(data))
    bounds, is_log = np.array(bounds, dtype=float), np.array(is_log, dtype=bool)
    return Problem(lambda x: curve(np.asarray(x)) - data, bounds, is_log, sigma, np.array(truth)), label


def two_roots(rng, d=2):
    """A model that is quadratic in one combination of the parameters, and linear in the others."""
    axes, (one, other) = np.linalg.qr(rng.standard_normal((d, d)))[0], rng.uniform(0.3, 4.7, (2, d))
    axes = np.linalg.qr(np.column_stack([other - one, axes[:, 1:]]))[0].T

    def curve(x):
        return np.append((axes[0] @ (x - one)) * (axes[0] @ (x - other)), axes[1:] @ x)

    def label(x):
        return axes[0] @ (x - (one + other) / 2) > 0

    return with_modes(curve, one, 0.005 * np.sum((other - one) ** 2), [(0, 5)] * d, [0] * d, label, rng)


def reciprocal(rng):
    """A weak parameter that has the same effect as its reciprocal, beside a strong one."""
    t, truth = np.linspace(0, 3, 10), (rng.uniform(5, 20), rng.uniform(0.5, 2.5))

    def curve(x):
        return x[1] * t + x[0] / (1 + x[0]) ** 2 * np.exp(-t)

    return with_modes(curve, truth, 0.005, [(1e-3, 1e3), (0, 3)], (1, 0), lambda x: x[0] > 1, rng)


def alias(rng):
    """A cosine that is measured at equal steps, so that a second frequency fits as well."""
    t, truth = np.arange(8.0), (rng.uniform(1, 3), rng.uniform(0.8, 2.5))
    bounds = [(0, 5), (0.1, 6)]
    return with_modes(lambda x: x[0] * np.cos(x[1] * t), truth, 0.1, bounds, (0, 0), lambda x: x[1] > np.pi, rng)


def absorption(rng):
    """A drug's concentration after a dose. The rates of absorption and loss can be exchanged if the volume changes."""
    t, truth = np.geomspace(0.2, 20, 12), (rng.uniform(1, 3), rng.uniform(0.1, 0.3), rng.uniform(5, 20))

    def curve(x):
        return 100 / x[2] * x[0] * (np.exp(-x[1] * t) - np.exp(-x[0] * t)) / (x[0] - x[1] + 1e-12)

    return with_modes(curve, truth, 0.15, [(0.02, 10), (0.02, 10), (0.1, 100)], (1, 1, 1), lambda x: x[0] > x[1], rng)


def ranging(rng, d=2):
    """Distances from stations that lie in one plane, so that the mirror image of the position fits as well."""
    axes, middle = np.linalg.qr(rng.standard_normal((d, d)))[0], rng.uniform(3.5, 6.5, d)
    stations, truth = middle + rng.uniform(-4, 4, (8, d - 1)) @ axes[1:], middle + rng.uniform(1.5, 3) * axes[0]

    def curve(x):
        return np.linalg.norm(stations - x, axis=1)

    return with_modes(curve, truth, 0.05, [(0, 10)] * d, [0] * d, lambda x: (x - middle) @ axes[0] > 0, rng)


def inhibition(rng):
    """Rates that rise and then fall with an unknown dose, which may lie on either side of the peak."""
    t, truth = np.linspace(0.2, 4, 10), (rng.uniform(0.1, 0.5), rng.uniform(1, 4))

    def curve(x):
        return x[1] * np.exp(-t * x[0] / (1 + x[0] + x[0] ** 2 / 4))

    return with_modes(curve, truth, 0.02, [(0, 50), (0, 10)], (0, 0), lambda x: x[0] > 2, rng)


def resonance(rng):
    """A damped oscillation that is measured at equal steps, with an alias of its frequency and an offset."""
    t, truth = np.arange(10.0), (rng.uniform(1, 3), rng.uniform(0.8, 2.5), rng.uniform(0.15, 0.4), 1.0)

    def curve(x):
        return x[0] * np.cos(x[1] * t) * np.exp(-x[2] * t) + x[3]

    bounds = [(0, 5), (0.1, 6), (0.01, 2), (-3, 3)]
    return with_modes(curve, truth, 0.05, bounds, (0, 0, 1, 0), lambda x: x[1] > np.pi, rng)


# Each takes a random generator. The second mode has much of the mass, and no exchange or change of sign leads to it.
TWO_MODES = {f.__name__: f for f in (two_roots, reciprocal, alias, absorption, ranging, inhibition, resonance)}
TWO_MODES |= {"two_roots_5": lambda rng: two_roots(rng, 5), "ranging_3": lambda rng: ranging(rng, 3)}


def alpha_pinene(data=harness.DATA):
    """Five rate constants. Sigma is the scatter about the best fit."""
    from asktell.problems import AlphaPinene

    model = AlphaPinene(data / "kinetics" / "alpha_pinene.csv")
    best = np.array([5.926e-5, 2.963e-5, 2.047e-5, 2.745e-4, 3.998e-5])
    return Problem(model.residuals, np.array([(1e-6, 1e-2)] * 5), np.ones(5, dtype=bool), 0.75, best)


def petab(name="Bruno_JExpBot2016", data=harness.DATA):
    """A published model, with its parameters on their published scales (mostly log10) and its residuals weighted."""
    from petab_model import Model

    model = Model(data / "petab" / name)
    return Problem(model, model.bounds, np.zeros(len(model.bounds), dtype=bool), 1.0, model.published)
