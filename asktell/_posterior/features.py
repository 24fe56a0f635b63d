"""Learns the coordinates in which the residuals are easiest to model: a warp of each parameter, and a metric."""

from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

from .._util.arithmetic import squared_distances
from .._util.types import Array, Mask
from .kriging import Kriging

_MARGIN = 1.6  # half-ranges from the middle of the data, beyond which a warp goes on as a straight line
_MAX_BEND = 10.0
_ITERATIONS = 35
_WARM_ITERATIONS = 15  # from the previous round's solution
_LEAST_NUGGET = 1e-10


@attrs.frozen(eq=False)
class Warp:
    """A Box-Cox transform of each coordinate: expm1(bend * t) / bend, where t runs from -1 to 1 over the data.

    t is linear in the coordinate, or in its logarithm if the data have one sign and the parameter is not a log
    parameter already. So a parameter can enter as itself, as its logarithm, or as any power.
    """

    is_log: Mask
    sign: Array
    shift: Array
    floor: Array
    middle: Array
    half: Array

    @classmethod
    def of(cls, u: Array, is_log_already: Mask) -> Self:
        sign = np.where(u.max(axis=0) <= 0, -1.0, 1.0)
        least, most = (sign * u).min(axis=0), (sign * u).max(axis=0)
        is_log = ~is_log_already & (least >= 0) & (most > 1.02 * least)
        shift = np.maximum(0, 1e-3 * np.quantile(sign * u, 0.4, axis=0) - least) + 1e-30 * most
        plain = cls(is_log, sign, shift, (least + shift) / 3, np.zeros_like(sign), np.ones_like(sign))
        t = plain._base(u)[0]
        return attrs.evolve(plain, middle=(t.max(axis=0) + t.min(axis=0)) / 2, half=np.ptp(t, axis=0) / 2 + 1e-300)

    @property
    def neutral(self) -> Array:
        """The bends that give the coordinates back."""
        return np.where(self.is_log, np.minimum(self.half, _MAX_BEND), 0.0)

    def __call__(self, u: Array, bends: Array) -> tuple[Array, Array]:
        """Return the warped coordinates, and their derivatives by `u`."""
        t, slope = self._base(u)
        inside, bends = t.clip(-_MARGIN, _MARGIN), np.where(np.abs(bends) < 1e-9, 1e-9, bends)
        grown = np.expm1(bends * inside)
        return grown / bends + (grown + 1) * (t - inside), (grown + 1) * slope

    def _base(self, u: Array) -> tuple[Array, Array]:
        t, slope, j = u.copy(), np.ones_like(u), self.is_log
        shifted = self.sign[j] * u[:, j] + self.shift[j]
        inside = np.maximum(shifted, self.floor[j])
        t[:, j], slope[:, j] = np.log(inside) + shifted / inside - 1, self.sign[j] / inside
        return (t - self.middle) / self.half, slope / self.half


@attrs.frozen(eq=False)
class Features:
    """The inputs of the surrogate. Its trend is linear in z, and its kernel is isotropic in z @ metric.

    Attributes:
        whitener: z = (warped - mean) @ whitener.
        nuggets: The variance of the noise, relative to the kernel's: for every point, and for each unit of `excess`.
        solution: What `learn_from_values` found, from which it can start the next time.
    """

    warp: Warp
    bends: Array
    mean: Array
    whitener: Array
    metric: Array
    nuggets: Array
    solution: Array | None = None

    def __call__(self, u: Array) -> Array:
        return np.asarray((self.warp(u, self.bends)[0] - self.mean) @ self.whitener)

    def chain(self, u: Array, jacobians: Array) -> Array:
        """Convert Jacobians (n, k, d) by the coordinates to Jacobians by z."""
        return np.asarray(jacobians / self.warp(u, self.bends)[1][:, None] @ np.linalg.inv(self.whitener).T)


def learn_from_values(u: Array, y: Array, excess: Array, is_log: Mask, previous: Array | None) -> Features:
    """Maximize the restricted likelihood of outputs (n, k), which share one kernel and one amplitude.

    Args:
        excess: For each point, how far it lies outside the posterior. The surrogate may miss such points.
        previous: The `solution` for most of these points, if there is one.
    """
    warp, d = Warp.of(u, is_log), u.shape[1]
    stiffness = 1 / np.sqrt(min(d, y.shape[1]))  # several outputs say more than one, beside the prior

    def unpack(p: Array) -> tuple[Array, Array, Array]:
        metric = np.exp(p[0]) * (np.eye(d) + p[3 + d :].reshape(d, d)) / np.sqrt(d)
        return p[3 : 3 + d].clip(-_MAX_BEND, _MAX_BEND), metric, np.exp(3 * p[1:3])

    def cost(p: Array) -> tuple[float, Array]:
        bends, metric, nuggets = unpack(p)
        z, _, whitener = _whiten(warp(u, bends)[0])
        s = z @ metric
        model = Kriging(z, metric, y, _LEAST_NUGGET + nuggets[0] + nuggets[1] * excess)
        by_kernel, by_z = model.deviance_gradient()
        by_distance = 1 + squared_distances(s, s)
        by_distance = -0.5 * by_kernel / (by_distance * np.sqrt(by_distance))
        by_s = 4 * (by_distance.sum(axis=1)[:, None] * s - by_distance @ s)
        by_z, by_metric = by_z + by_s @ metric.T, z.T @ by_s
        product = -by_z.T @ z / len(z)  # the derivative of the QR factorization, as in Seeger et al. 2017
        by_warped = (by_z + z @ (np.tril(product) + np.tril(product, -1).T)) @ whitener.T
        by_bends = (by_warped * (warp(u, bends + 1e-4)[0] - warp(u, bends - 1e-4)[0])).sum(axis=0) / 2e-4
        by_nuggets = 3 * nuggets * [by_kernel.trace(), by_kernel.diagonal() @ excess]
        by_shape = np.exp(p[0]) / np.sqrt(d) * by_metric.ravel()
        gradient = np.concatenate([[(by_metric * metric).sum()], by_nuggets, by_bends, by_shape])
        pull = stiffness * precision * (p - start)
        return model.deviance + pull @ (p - start) / 2, gradient + pull

    start = np.concatenate([[-1.0, -4.0, -3.0], warp.neutral / 2, np.zeros(d * d)])
    precision = np.concatenate([[2.0, 0.3, 0.3], 1 / (1 + warp.half.clip(0, 3) * warp.is_log), np.full(d * d, 2.0 * d)])
    starts = [np.concatenate([start[:3], bends, start[3 + d :]]) for bends in (warp.neutral, np.zeros(d))]
    solution = _minimize(cost, starts, previous)
    bends, metric, nuggets = unpack(solution)
    nuggets[0] += _LEAST_NUGGET
    return Features(warp, bends, *_whiten(warp(u, bends)[0])[1:], metric, nuggets, solution)


def learn_from_jacobians(u: Array, jacobians: Array, excess: Array, cloud: Array, is_log: Mask) -> Features:
    """Choose the warps that make the Jacobians (n, k, d) most alike, and the metric from how they still differ.

    The metric has unit size, and the nuggets are yet to be chosen. `cloud` has points of the posterior.
    """
    warp, weights = Warp.of(np.vstack([u, cloud]), is_log), 1 / (1 + excess)
    weights, d = weights / weights.sum(), u.shape[1]
    choices = [warp.neutral, np.zeros(d), *(np.full(d, bend) for bend in np.sinh(np.linspace(-2.5, 2.5, 40)))]
    powers, variations = np.einsum("nkd,nkd->nd", jacobians, jacobians), []
    for bends in choices:
        inverse = 1 / warp(u, bends)[1]
        mean = np.einsum("nd,nkd->kd", weights[:, None] * inverse, jacobians)
        variation = 1 - (mean**2).sum(axis=0) / (weights @ (powers * inverse**2) + 1e-300)
        variations.append((variation + 1e-12) * (1 + (bends - warp.neutral) ** 2 / len(u) ** 2))
    bends = np.array(choices)[np.argmin(variations, axis=0), np.arange(d)]
    features = Features(warp, bends, *_whiten(warp(cloud, bends)[0])[1:], np.eye(d), np.zeros(2))
    by_z = features.chain(u, jacobians)
    differences = ((by_z - np.tensordot(weights, by_z, 1)) * np.sqrt(weights)[:, None, None]).reshape(-1, d)
    values, vectors = np.linalg.eigh(differences.T @ differences)
    shares = values.clip(0) / (values.sum() + 1e-300) + 0.1 / d / len(u)
    return attrs.evolve(features, metric=vectors * np.sqrt(shares))


def _whiten(points: Array) -> tuple[Array, Array, Array]:
    """Return the points with zero mean and unit covariance, their mean, and the triangular matrix that does it."""
    mean, (n, d) = points.mean(axis=0), points.shape
    factor = np.asarray(np.linalg.qr(np.vstack([(points - mean) / np.sqrt(n), 1e-9 * np.eye(d)]), mode="r"))
    whitener = np.linalg.inv(factor * np.sign(factor.diagonal())[:, None])
    return (points - mean) @ whitener, mean, whitener


def _minimize(cost: Callable[[Array], tuple[float, Array]], starts: list[Array], previous: Array | None) -> Array:
    """Take a few L-BFGS steps from the best of the starts. `cost` returns the value and the gradient."""

    def guarded(p: Array) -> tuple[float, Array, Array]:
        try:
            value, gradient = cost(p)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros_like(p), p
        return (value, gradient, p) if np.isfinite(value + gradient.sum()) else (np.inf, np.zeros_like(p), p)

    value, gradient, p = min(
        map(guarded, starts if previous is None else [*starts, previous]), key=lambda found: found[0]
    )
    pairs: list[tuple[Array, Array]] = []
    shrink = 1.0
    for _ in range(_WARM_ITERATIONS if p is previous else _ITERATIONS):
        step, factors = -gradient, []
        for move, change in reversed(pairs):
            factors.append(move @ step / (move @ change))
            step = step - factors[-1] * change
        step = step * (pairs[-1][0] @ pairs[-1][1] / (pairs[-1][1] @ pairs[-1][1]) if pairs else 1.0)
        for (move, change), factor in zip(pairs, reversed(factors), strict=True):
            step = step + (factor - change @ step / (move @ change)) * move
        step *= shrink / max(1.0, np.abs(step).max() / (1.0 if pairs else 0.2))
        if -gradient @ step < 0.01:
            break
        new_value, new_gradient, new = guarded(p + step)
        if np.isfinite(new_value) and step @ (new_gradient - gradient) > 0:
            pairs = [*pairs[-9:], (step, new_gradient - gradient)]
        if new_value < value:
            value, gradient, p, shrink = new_value, new_gradient, new, 1.0
        else:
            shrink /= 2
    return p
