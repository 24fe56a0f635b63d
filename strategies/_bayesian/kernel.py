"""The covariance function of the Gaussian process, and the prior of its hyperparameters.

It is a weighted mean of two Matérn 5/2 kernels. One is over all coordinates, with a length for each. The other is a sum
over single coordinates, so that the effect of a parameter that hardly interacts with the others is learned from far
fewer points.
"""

import math
from typing import Self

import numpy as np

from asktell.search import Array, Mask
from asktell.search.numerics import Hyperprior

_TYPICAL_LENGTH = 0.3  # times the square root of the dimension, as distances between random points grow like that
_COMMON_SPREAD, _OWN_SPREAD = 0.7, 0.6  # the prior's standard deviations of the logarithm of a length
_CHOICE_DISTANCE = 0.5  # between any two values of a choice, in widths of the box
_ROOT_5 = math.sqrt(5)


def hyperprior(dim: int, is_noisy: bool) -> Hyperprior:
    """Return the prior for so many coordinates. `Kernel` says what the hyperparameters are."""
    length, noise = _TYPICAL_LENGTH * math.sqrt(dim), (math.log(0.03), 2.0) if is_noisy else (math.log(1e-6), 4.0)
    covariance = np.diag(np.square([*[_OWN_SPREAD] * dim, 0.7, 3.0, noise[1]]))
    covariance[:dim, :dim] += _COMMON_SPREAD**2
    mean = np.array([*[math.log(length)] * dim, -math.log(dim) / 2, -1.0, noise[0]])
    lower, upper = np.array([*[-4.5] * dim, -4, -8, math.log(1e-9)]), np.array([*[4.0] * dim, 2, 10, 3])
    return Hyperprior(mean, np.linalg.inv(covariance), lower, upper, np.array([*[1.0] * dim, 1, 3, 3]))


class Kernel:
    """A correlation between points of the unit cube.

    Attributes:
        theta: The hyperparameters, shape (d + 3,): the logarithms of the lengths, of the factor on them in the additive
            part, of the odds of that part's weight, and of `noise`.
        is_choice: The coordinates in which all unequal values are equally far apart.
        noise: The variance of the noise, relative to that of the function.
    """

    def __init__(self, theta: Array, is_choice: Mask) -> None:
        self.theta, self.is_choice = theta, is_choice
        self.lengths, self.noise = np.exp(theta[:-3]), math.exp(theta[-1])
        self._factor, self._weight = math.exp(theta[-3]), 1 / (1 + math.exp(-theta[-2]))

    def __call__(self, a: Array, b: Array) -> Array:
        """Return the correlations, shape (m, n), between points of shapes (m, d) and (n, d), without the noise."""
        distances = self._distances(a, b)
        joint = _matern(np.sqrt(np.einsum("imn,imn->mn", distances, distances)))
        distances /= self._factor
        correlations: Array = (1 - self._weight) * joint + self._weight / len(distances) * _matern(distances).sum(0)
        return correlations

    def with_theta(self, theta: Array) -> Self:
        return type(self)(theta, self.is_choice)

    def of_data(self, x: Array) -> Array:
        return self(x, x) + self.noise * np.eye(len(x))

    def derivatives(self, x: Array) -> Array:
        """Return the derivatives by `theta` of the covariance of noisy values at `x`, shape (d + 3, n, n)."""
        distances, weight = self._distances(x, x), self._weight
        squares, single = distances**2, distances / self._factor
        joint = np.sqrt(squares.sum(axis=0))
        additive = weight / len(single) * _matern_slope(single) * single**2
        by_weight = weight * (1 - weight) * (_matern(single).mean(axis=0) - _matern(joint))
        by_lengths = (1 - weight) * _matern_slope(joint) * squares + additive
        return np.concatenate([by_lengths, [additive.sum(axis=0), by_weight, self.noise * np.eye(len(x))]])

    def _distances(self, a: Array, b: Array) -> Array:
        """Return the distances along each coordinate in units of its length over sqrt(5), shape (d, m, n)."""
        scales = (_ROOT_5 / self.lengths)[:, None]
        distances: Array = (
            np.multiply(a.T, scales, order="C")[:, :, None] - np.multiply(b.T, scales, order="C")[:, None]
        )
        np.abs(distances, out=distances)
        for i in np.flatnonzero(self.is_choice):
            distances[i] = (distances[i] > 1e-9) * _CHOICE_DISTANCE * scales[i]
        return distances


def _matern(s: Array) -> Array:
    """Return (1 + s + s^2 / 3) exp(-s). It works in place, since most of the strategy's time is spent here."""
    result, decay = s / 3, np.negative(s)
    result += 1
    result *= s
    result += 1
    result *= np.exp(decay, out=decay)
    return result


def _matern_slope(s: Array) -> Array:
    """Return the derivative of `_matern`, divided by -s."""
    slope: Array = (1 + s) * np.exp(-s) / 3
    return slope
