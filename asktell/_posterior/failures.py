"""Predicts where the model fails, by Gaussian process classification (Rasmussen and Williams 2006, 3.4)."""

import itertools

import numpy as np

from .._util.arithmetic import squared_distances
from .._util.types import Array, Mask

_MAX_POINTS = 300
# Weak kernels explain failures that come at random, and then no point is ruled out. Strong ones give a sharp edge.
_LINEAR_AMPLITUDES = (0.01, 3000.0)
_LOCAL_AMPLITUDES = (0.01, 10.0, 1000.0)
_NEWTON_STEPS = 25
_MANY = 8


class FailureModel:
    """The log-odds of a failure, learnt from evaluations at `u`. `cloud` is spread like the posterior."""

    def __init__(self, u: Array, failed: Mask, cloud: Array) -> None:
        self._mean, spreads = cloud.mean(axis=0), cloud.std(axis=0) + 1e-300
        standard, d = (cloud - self._mean) / spreads, u.shape[1]
        root = np.linalg.cholesky(standard.T @ standard / len(cloud) + 1e-3 * np.eye(d))
        self._whitener = np.linalg.inv(root).T / spreads[:, None] / np.sqrt(d)
        self._z, labels = (u[-_MAX_POINTS:] - self._mean) @ self._whitener, failed[-_MAX_POINTS:].astype(float)
        kernels = itertools.product(_LINEAR_AMPLITUDES, _LOCAL_AMPLITUDES)
        fits = [(*_laplace(self._kernel(self._z, each), labels), each) for each in kernels]
        _, self._weights, self._amplitudes = max(fits, key=lambda fit: fit[0])
        # Whether the failures are many, and yet no kernel explains them much better than a constant chance does.
        self.is_random = bool(labels.sum() >= _MANY and max(fit[0] for fit in fits) < fits[0][0] + 2)

    def __call__(self, u: Array) -> Array:
        return np.asarray(self._kernel((u - self._mean) @ self._whitener, self._amplitudes) @ self._weights)

    def _kernel(self, z: Array, amplitudes: tuple[float, float]) -> Array:
        linear, local = amplitudes
        return np.asarray(4 + linear * (1 + z @ self._z.T) + local / np.sqrt(1 + squared_distances(z, self._z)))


def _laplace(kernel: Array, labels: Array) -> tuple[float, Array]:
    """Return the approximate log-evidence of logistic regression with this kernel, and the weights of its columns."""
    weights = np.zeros(len(labels))

    def objective(trial: Array) -> float:
        odds = kernel @ trial
        return float(labels @ odds - np.logaddexp(0, odds).sum() - trial @ odds / 2)

    for _ in range(_NEWTON_STEPS):
        odds = kernel @ weights
        chances = (1 + np.tanh(odds / 2)) / 2
        system = np.eye(len(labels)) + (chances * (1 - chances))[:, None] * kernel
        step, before = np.linalg.solve(system, labels - chances - weights), objective(weights)
        weights = max((weights + share * step for share in (1, 0.5, 0.1, 0)), key=objective)
        if objective(weights) - before < 1e-2:
            break
    return objective(weights) - np.linalg.slogdet(system)[1] / 2, weights
