"""The linear-quadratic model of lq-CMA-ES.

Reference:
    Hansen, "A Global Surrogate Assisted CMA-ES" (2019).

Departures from the paper:
    - The model is fitted in whitened coordinates, by regularized normal equations instead of a pseudo-inverse.
    - Above 25 dimensions it has no mixed terms.
    - Along a direction without positive curvature, `optimum` steps downhill instead of to the stationary point.
"""

import functools
from typing import Self

import attrs
import numpy as np

from asktell.search import Array, Indices, stored_as

_MAX_TERMS = 360  # which allows a full quadratic in up to 25 dimensions; the cost of a fit is cubic in the terms


def model_sizes(n: int) -> list[int]:
    """Return the number of terms of the linear model, the diagonal quadratic and, if affordable, the full one."""
    full = n * (n + 3) // 2 + 1
    return [n + 1, 2 * n + 1] + [full] * (2 * n + 1 < full <= _MAX_TERMS)


def kendall_tau(a: Array, b: Array) -> float:
    """Return Kendall's rank correlation of two arrays, corrected for ties (tau-b). It is 0 if either is constant."""
    first, second = np.sign(a[:, None] - a), np.sign(b[:, None] - b)
    pairs = np.count_nonzero(first) * np.count_nonzero(second)
    return float((first * second).sum() / np.sqrt(pairs)) if pairs else 0.0


@stored_as("surrogate")
@attrs.frozen(eq=False)
class PolynomialSurrogate:
    """The objective, up to a positive factor and an offset, as a polynomial in whitened coordinates.

    The coefficients are in the order of the columns of `features`.
    """

    coefficients: Array

    @classmethod
    def fit(cls, z: Array, values: Array) -> Self:
        """Fit the largest model that the points `z`, shape (k, n), support.

        The best three quarters of the points are used, with weights that fall from 20 for the best to 1. Raises
        `numpy.linalg.LinAlgError` if the system is singular.
        """
        sizes = model_sizes(z.shape[1])
        terms = max([sizes[0], *(size for size in sizes if 0.75 * len(z) >= 1.1 * size)])
        best = np.argsort(values, kind="stable")[: max(terms + 2, int(0.75 * (len(z) + 1)))]
        excess = values[best] / 2 - values[best[0]] / 2  # halved, so that the differences cannot overflow
        weights = np.linspace(20, 1, len(best))
        rows = features(z[best], terms) * weights[:, None]
        normal = rows.T @ rows
        normal.flat[:: terms + 1] = normal.diagonal() * (1 + 1e-13) + 1e-9
        return cls(np.linalg.solve(normal, rows.T @ (weights * excess / (excess[-1] or 1.0))))

    def __call__(self, z: Array) -> Array:
        return features(z, len(self.coefficients)) @ self.coefficients

    def optimum(self, n: int) -> Array:
        """Return the model's minimizer, shape (n,). Along axes that do not curve up it is a long step downhill."""
        g, quadratic = self.coefficients[1 : n + 1], self.coefficients[n + 1 :]
        upper = hessian(quadratic, n)
        curvatures, axes = np.linalg.eigh(upper, "U") if len(quadratic) > n else (upper.diagonal(), np.eye(n))
        fallback_curvature = np.linalg.norm(g) / (1.5 * np.sqrt(n)) + 1e-300
        optimum: Array = -axes @ (
            axes.T @ g / np.where(curvatures > 0, np.maximum(curvatures, fallback_curvature / 100), fallback_curvature)
        )
        return optimum


def features(z: Array, terms: int) -> Array:
    """Return the design matrix, shape (k, terms): a constant, then linear, squared and mixed terms, as many as fit."""
    n = z.shape[1]
    columns = [np.ones((len(z), 1)), z, z**2][: 2 if terms == n + 1 else 3]
    if terms > 2 * n + 1:
        i, j = _pairs(n)
        columns.append(z[:, i] * z[:, j])
    return np.hstack(columns)


def hessian(quadratic: Array, n: int) -> Array:
    """Return the upper triangle of the Hessian, shape (n, n), from the coefficients of the squared and mixed terms."""
    upper = np.diag(2 * quadratic[:n]) if len(quadratic) else np.zeros((n, n))
    if len(quadratic) > n:
        upper[_pairs(n)] = quadratic[n:]
    return upper


@functools.lru_cache(maxsize=8)
def _pairs(n: int) -> tuple[Indices, Indices]:
    """Return the indices (i, j), with i < j, of the mixed terms."""
    i, j = np.triu_indices(n, 1)
    return i, j
