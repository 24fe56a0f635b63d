"""The covariance of results near a point, some of which belong to earlier objectives.

The oldest function is the sum of a linear one, a quadratic one, and a smooth one with a length for each coordinate.
A later function differs from it by an offset, a slope and a shape. Each of those three changes may be independent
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
CHANGE_TERMS = 12


def local_hyperprior(dim: int, is_noisy: bool) -> Hyperprior:
    """Return the prior of `LocalKernel.theta`, for points that lie within about 1 of the origin."""
    rows = [  # the mean, the standard deviation, the limits and the longest step
        *[(0.5, 0.5, -3, 3, 1)] * dim,
        (0, 4, -32, 14, 4),
        (-1, 4, -32, 14, 4),
        (-7, 4, -45, 0, 4) if is_noisy else (-25, 6, -45, 0, 4),
        *[(-8, 4, -45, 0, 4)] * CHANGE_TERMS,
    ]
    mean, deviations, *others = np.array(rows, dtype=float).T
    covariance = np.diag(deviations**2)
    covariance[:dim, :dim] += 1.0  # The lengths tend to vary together, and so do the changes.
    covariance[-CHANGE_TERMS:, -CHANGE_TERMS:] += 4.0**2
    return Hyperprior(mean, np.linalg.inv(covariance), *others)


class LocalKernel:
    """The kernel for one set of samples. The second argument of a call must be their points.

    Attributes:
        theta: The logarithms of the lengths, and then of the variances: linear, quadratic, noise, and the changes.
            The last two kinds are relative to the variance of the oldest function.
    """

    def __init__(self, theta: Array, in_time: Array) -> None:
        self.theta, self._in_time = theta, in_time
        dim = len(theta) - _FIXED_TERMS - CHANGE_TERMS
        self._inverse_lengths, variances = np.exp(-theta[:dim]), np.exp(theta[dim:])
        self._total = 1 + float(variances[:2].sum())
        variances[2:] *= self._total
        self._linear, self._quadratic, self.noise = variances[:_FIXED_TERMS].tolist()
        self._changes = variances[_FIXED_TERMS:].reshape(3, -1)  # offset, slope and shape, by the kinds of change
        offset, slope, shape = np.tensordot(self._changes, in_time, 1) if len(in_time) else np.zeros((3, 2, 2))
        # The factors on 1, on the product of two points, on its square, and on the smooth part.
        factors = np.array([offset, self._linear + slope, self._quadratic + shape / 2, 1 + shape / 2])
        self._among_samples, self._of_present = factors[:, :-1, :-1], factors[:, -1, -1]
        self._with_present = np.ascontiguousarray(factors[:, -1, :-1])

    @classmethod
    def of(cls, theta: Array, ages: Array) -> Self:
        """Return the kernel for samples that are so many changes old."""
        if not ages.any():
            return cls(theta, np.empty((0, 0, 0)))
        times = ages.max() - np.append(ages, 0)  # The last one is the present.
        early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
        independent = (early > 0) * (1.0 + (early == late)) / 2
        # A parabola and an integrated random walk, each about as large as the straight trend after ten changes.
        bends = 0.01 * (early * late) ** 2 + 0.02 * early**2 * (3 * late - early) / 6
        return cls(theta, np.array([independent, early, early * late, bends]))

    def with_theta(self, theta: Array) -> Self:
        return type(self)(theta, self._in_time)

    def __call__(self, a: Array, b: Array) -> Array:
        return _sum(self._with_present, a @ b.T, self._squares(a, b))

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
        covariance[np.diag_indices(len(x))] += self.noise + _JITTER * covariance.diagonal()
        return covariance

    def derivatives(self, x: Array) -> Array:
        (n, dim), products, squares = x.shape, x @ x.T, self._squares(x, x)
        result, scaled = np.zeros((len(self.theta), n, n)), (x * self._inverse_lengths).T
        if len(self._in_time):
            changes = result[dim + _FIXED_TERMS :].reshape(3, -1, n, n)
            np.multiply(self._changes[:, :, None, None], self._in_time[:, :-1, :-1], out=changes)
            changes[1] *= products
            changes[2] *= (_smooth(squares) + products**2) / 2
        np.subtract(scaled[:, :, None], scaled[:, None], out=result[:dim])
        result[:dim] **= 2
        result[:dim] *= self._among_samples[3] * _decay(squares)
        np.fill_diagonal(result[dim + 2], self.noise)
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
