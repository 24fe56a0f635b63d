"""The covariance of results near a point, from a function that changes with time.

The oldest function is the sum of a linear one, a quadratic one, and a smooth one with a length for each coordinate.
A later function differs from it by an offset, a slope and a shape. The caller says in which ways such changes may
depend on the time, for example as a random walk or as a trend. Every such term has a variance of its own, so the
marginal likelihood finds out what changes, and how regularly.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from .._util.arithmetic import squared_distances
from .._util.types import Array
from .process import Hyperprior

_JITTER = 1e-13  # relative to each variance, so that rounding leaves the covariance positive definite
_FIXED_TERMS = 3  # the variances of the linear and the quadratic part, and of the noise


def hyperprior_from(
    dim: int, length: Sequence[float], lengths_share: float, variances: Sequence[Sequence[float]], shares: Array
) -> Hyperprior:
    """Return a prior of `LocalKernel.theta`.

    Args:
        length, variances: For each hyperparameter, its mean, its standard deviation and its two limits.
        lengths_share: The standard deviation of a part that all lengths share.
        shares: The covariance, between the kinds of change, of a part that their offset, slope and shape share.
    """
    mean, deviations, lower, upper = np.array([*[length] * dim, *variances], dtype=float).T
    covariance, changes = np.diag(deviations**2), slice(dim + _FIXED_TERMS, None)
    covariance[:dim, :dim] += lengths_share**2
    covariance[changes, changes] += np.tile(shares, (3, 3))
    return Hyperprior(mean, np.linalg.inv(covariance), lower, upper, np.where(np.arange(len(mean)) < dim, 1.0, 4.0))


class LocalKernel:
    """The kernel for one set of samples. The second argument of a call must be their points.

    Args:
        in_time: For each kind of change, its covariance between the times of the samples and, last, the present.
            The shape is (kinds, n + 1, n + 1), or (kinds, 0, 0) if nothing has changed.
        counts: How many results each sample is the mean of.

    Attributes:
        theta: The logarithms of the lengths, and then of the variances: linear, quadratic, noise, and the changes.
            The last two kinds are relative to the variance of the oldest function.
    """

    def __init__(self, theta: Array, in_time: Array, counts: Array | float = 1.0) -> None:
        self.theta, self._in_time, self._counts = theta, in_time, counts
        dim = len(theta) - _FIXED_TERMS - 3 * len(in_time)
        self._inverse_lengths, variances = np.exp(-theta[:dim]), np.exp(theta[dim:])
        self._total = 1 + float(variances[:2].sum())
        variances[2:] *= self._total
        self._linear, self._quadratic, self.noise = variances[:_FIXED_TERMS].tolist()
        self._changes = variances[_FIXED_TERMS:].reshape(3, -1)  # offset, slope and shape, by the kinds of change
        offset, slope, shape = np.tensordot(self._changes, in_time, 1) if in_time.size else np.zeros((3, 2, 2))
        # The factors on 1, on the product of two points, on its square, and on the smooth part.
        factors = np.array([offset, self._linear + slope, self._quadratic + shape / 2, 1 + shape / 2])
        self._among_samples, self._of_present = factors[:, :-1, :-1], factors[:, -1, -1]
        self._with_present = np.ascontiguousarray(factors[:, -1, :-1])

    def with_theta(self, theta: Array) -> Self:
        return type(self)(theta, self._in_time, self._counts)

    def __call__(self, a: Array, b: Array) -> Array:
        return _sum(self._with_present, a @ b.T, self._squares(a, b))

    def variances(self, z: Array) -> Array:
        """Return the variance of the present value at each point."""
        return _sum(self._of_present, np.einsum("nd,nd->n", z, z), np.zeros(len(z)))

    def with_slopes(self, z: Array, x: Array) -> Array:
        """Return the covariances of the present value at `z`, and then of its derivatives, with the samples at `x`."""
        offsets, products, (_, linear, quadratic, smooth) = (x - z) * self._inverse_lengths, x @ z, self._with_present
        squares = np.einsum("nd,nd->n", offsets, offsets)
        rows = np.empty((len(z) + 1, len(x)))
        rows[0] = _sum(self._with_present, products, squares)
        rows[1:] = (offsets * self._inverse_lengths).T * (smooth * _decay(squares))
        rows[1:] += x.T * (linear + 2 * quadratic * products)
        return rows

    def at_point(self, z: Array) -> Array:
        """Return the covariance of the present value at `z` and its derivatives, shape (d + 1, d + 1)."""
        offset, linear, quadratic, smooth = self._of_present
        square, matrix = z @ z, np.empty((len(z) + 1, len(z) + 1))
        along = linear + 2 * quadratic * square
        matrix[0, 0] = offset + smooth + square * (linear + quadratic * square)
        matrix[0, 1:] = matrix[1:, 0] = along * z
        matrix[1:, 1:] = np.diag(smooth * self._inverse_lengths**2 + along) + 2 * quadratic * np.outer(z, z)
        return matrix

    def of_data(self, x: Array) -> Array:
        covariance = _sum(self._among_samples, x @ x.T, self._squares(x, x))
        covariance[np.diag_indices(len(x))] += self.noise / self._counts + _JITTER * covariance.diagonal()
        return covariance

    def derivatives(self, x: Array) -> Array:
        (n, dim), products, squares = x.shape, x @ x.T, self._squares(x, x)
        result, scaled = np.zeros((len(self.theta), n, n)), (x * self._inverse_lengths).T
        if self._in_time.size:
            changes = result[dim + _FIXED_TERMS :].reshape(3, -1, n, n)
            np.multiply(self._changes[:, :, None, None], self._in_time[:, :-1, :-1], out=changes)
            changes[1] *= products
            changes[2] *= (_smooth(squares) + products**2) / 2
        np.subtract(scaled[:, :, None], scaled[:, None], out=result[:dim])
        result[:dim] **= 2
        result[:dim] *= self._among_samples[3] * _decay(squares)
        np.fill_diagonal(result[dim + 2], self.noise / self._counts)
        relative = result[dim + 2 :].sum(axis=0) / self._total
        result[dim], result[dim + 1] = self._linear * (products + relative), self._quadratic * (products**2 + relative)
        return result

    def _squares(self, a: Array, b: Array) -> Array:
        return squared_distances(a * self._inverse_lengths, b * self._inverse_lengths)


def _sum(factors: Array, products: Array, squares: Array) -> Array:
    """Return the covariances of pairs of points, given their scalar products and their squared distances."""
    offset, linear, quadratic, smooth = factors
    return np.asarray(offset + products * (linear + quadratic * products) + smooth * _smooth(squares))


def _smooth(squares: Array) -> Array:
    """Return the inverse multiquadric of these squared distances."""
    return 1 / np.sqrt(1 + squares)


def _decay(squares: Array) -> Array:
    """Return the derivative of `_smooth` by the squared distance, times -2."""
    return _smooth(squares) / (1 + squares)
