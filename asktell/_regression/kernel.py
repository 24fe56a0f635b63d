"""The covariance of results near a point, some of which belong to earlier objectives.

The present function is the sum of a linear one, a quadratic one, and a smooth one with a length for each coordinate.
An earlier function differs from it by an offset, a slope and a shape. Each of those three changes may be independent
from one objective to the next, add up as a random walk, follow a straight trend, or follow one that bends. Every such
term has a variance of its own, so the marginal likelihood finds out what changes, and how regularly.
"""

from typing import Self

import numpy as np

from .._util.arithmetic import squared_distances
from .._util.types import Array
from .process import Hyperprior

_JITTER = 1e-13  # relative to each variance, so that rounding leaves the covariance positive definite
_FIXED_TERMS = 3  # the variances of the linear and the quadratic part, and of the noise
_CHANGE_TERMS = 12


def local_hyperprior(dim: int, is_noisy: bool) -> Hyperprior:
    """Return the prior of `LocalKernel.theta`, for points that lie within about 1 of the origin."""
    rows = [  # the mean, the standard deviation, the limits and the longest step
        *[(0.5, 0.5, -3, 3, 1)] * dim,
        (0, 4, -32, 14, 4),
        (-1, 4, -32, 14, 4),
        (-7, 4, -32, 0, 4) if is_noisy else (-25, 6, -32, 0, 4),
        *[(-8, 4, -32, 0, 4)] * _CHANGE_TERMS,
    ]
    mean, deviations, *others = np.array(rows, dtype=float).T
    covariance = np.diag(deviations**2)
    covariance[:dim, :dim] += 1.0  # The lengths tend to vary together, and so do the changes.
    covariance[-_CHANGE_TERMS:, -_CHANGE_TERMS:] += 4.0**2
    return Hyperprior(mean, np.linalg.inv(covariance), *others)


class LocalKernel:
    """The kernel for one set of points.

    Attributes:
        theta: The logarithms of the lengths, and then of the variances: linear, quadratic, noise, and the changes.
            The last two kinds are relative to the variance of the present function.
    """

    def __init__(self, theta: Array, in_time: Array) -> None:
        self.theta, self._in_time = theta, in_time
        dim = len(theta) - _FIXED_TERMS - _CHANGE_TERMS
        self._inverse_lengths, variances = np.exp(-theta[:dim]), np.exp(theta[dim:])
        self._total = 1 + float(variances[:2].sum())
        variances[2:] *= self._total
        self._linear, self._quadratic, self.noise = variances[:_FIXED_TERMS].tolist()
        self._changes = variances[_FIXED_TERMS:].reshape(3, -1)  # offset, slope and shape, by the kinds of change

    @classmethod
    def of(cls, theta: Array, ages: Array) -> Self:
        """Return the kernel for results that are so many changes old."""
        if not ages.any():
            return cls(theta, np.empty((0, len(ages), len(ages))))
        younger, older = np.minimum.outer(ages, ages), np.maximum.outer(ages, ages)
        independent = (younger > 0) * (1.0 + (younger == older)) / 2
        # A parabola and an integrated random walk, each about as large as the straight trend after ten changes.
        bends = 0.01 * (younger * older) ** 2 + 0.02 * younger**2 * (3 * older - younger) / 6
        return cls(theta, np.array([independent, younger, younger * older, bends]))

    def with_theta(self, theta: Array) -> Self:
        return type(self)(theta, self._in_time)

    def __call__(self, a: Array, b: Array) -> Array:
        products = a @ b.T
        return np.asarray(_smooth(self._squares(a, b)) + products * (self._linear + self._quadratic * products))

    def with_slopes(self, z: Array, x: Array) -> Array:
        """Return the covariances of the value at `z`, and then of its derivatives, with the values at `x`."""
        offsets, products = (x - z) * self._inverse_lengths, x @ z
        squares = np.einsum("nd,nd->n", offsets, offsets)
        rows = np.empty((len(z) + 1, len(x)))
        rows[0] = _smooth(squares) + products * (self._linear + self._quadratic * products)
        rows[1:] = (offsets * self._inverse_lengths).T * _decay(squares)
        rows[1:] += x.T * (self._linear + 2 * self._quadratic * products)
        return rows

    def at_point(self, z: Array) -> Array:
        """Return the covariance of the value at `z` and its derivatives, shape (d + 1, d + 1)."""
        square, matrix = z @ z, np.empty((len(z) + 1, len(z) + 1))
        along = self._linear + 2 * self._quadratic * square
        matrix[0, 0] = 1 + square * (self._linear + self._quadratic * square)
        matrix[0, 1:] = matrix[1:, 0] = along * z
        matrix[1:, 1:] = np.diag(self._inverse_lengths**2 + along) + 2 * self._quadratic * np.outer(z, z)
        return matrix

    def of_data(self, x: Array) -> Array:
        products, smooth = x @ x.T, _smooth(self._squares(x, x))
        covariance: Array = smooth + products * (self._linear + self._quadratic * products)
        if len(self._in_time):
            offset, slope, shape = np.tensordot(self._changes, self._in_time, 1)
            covariance += offset + slope * products + shape * (smooth + products**2) / 2
        covariance[np.diag_indices(len(x))] += self.noise + _JITTER * (
            covariance.diagonal() + covariance.diagonal().mean()
        )
        return covariance

    def derivatives(self, x: Array) -> Array:
        (n, dim), products, squares = x.shape, x @ x.T, self._squares(x, x)
        result, scaled = np.zeros((len(self.theta), n, n)), (x * self._inverse_lengths).T
        quadratic, factor = self._quadratic * products**2, np.ones((n, n))
        if len(self._in_time):
            factor += np.tensordot(self._changes[2], self._in_time, 1) / 2
            changes = result[dim + _FIXED_TERMS :].reshape(3, -1, n, n)
            np.multiply(self._changes[:, :, None, None], self._in_time, out=changes)
            changes[1] *= products
            changes[2] *= (_smooth(squares) + products**2) / 2
        np.subtract(scaled[:, :, None], scaled[:, None], out=result[:dim])
        result[:dim] **= 2
        result[:dim] *= factor * _decay(squares)
        result[dim], result[dim + 1] = self._linear * products, quadratic
        np.fill_diagonal(result[dim + 2], self.noise)
        relative = result[dim + 2 :].sum(axis=0) / self._total
        result[dim] += self._linear * relative
        result[dim + 1] += self._quadratic * relative
        return result

    def _squares(self, a: Array, b: Array) -> Array:
        return squared_distances(a * self._inverse_lengths, b * self._inverse_lengths)


def _smooth(squares: Array) -> Array:
    """Return the inverse multiquadric of these squared distances."""
    return 1 / np.sqrt(1 + squares)


def _decay(squares: Array) -> Array:
    """Return the derivative of `_smooth` by the squared distance, times -2."""
    return _smooth(squares) / (1 + squares)
