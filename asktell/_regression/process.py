"""Gaussian-process regression with a constant mean.

The mean and the variance are estimated in closed form. The other hyperparameters maximize their posterior density, by
Newton steps with the average information matrix in place of the Hessian. Starting from the last model's values, one or
two such steps are enough.
"""

import math
from typing import NamedTuple, Protocol, Self

import numpy as np

from .._util.arithmetic import invert_lower
from .._util.types import Array

_CONVERGED = 0.05  # A smaller predicted gain in the log posterior is not worth a step.
_TINY = 1e-12  # the least variance, for values of about unit size


class Covariance(Protocol):
    """A covariance function, up to a factor, with the hyperparameters `theta`. `noise` is the variance of the noise."""

    theta: Array
    noise: float

    def __call__(self, a: Array, b: Array) -> Array:
        """Return the covariances, shape (m, n), between points of shapes (m, d) and (n, d), without the noise."""

    def of_data(self, x: Array) -> Array:
        """Return the covariance of the values that were observed at `x`, shape (n, n)."""

    def derivatives(self, x: Array) -> Array:
        """Return the derivatives of that by `theta`, shape (len(theta), n, n)."""

    def with_theta(self, theta: Array) -> Self:
        """Return the same function with other hyperparameters."""


class Hyperprior(NamedTuple):
    """A normal distribution of the hyperparameters within limits, and the longest Newton step for each.

    Example:
        >>> import numpy as np
        >>> from asktell.search.numerics import Hyperprior
        >>> one = np.ones(2)
        >>> Hyperprior(0 * one, np.eye(2), -3 * one, 3 * one, one).upper.tolist()
        [3.0, 3.0]
    """

    mean: Array
    precision: Array
    lower: Array
    upper: Array
    longest_step: Array


class GaussianProcess:
    """The posterior, given values `y` of about unit size at points `x`, shape (n, d).

    `y` has shape (n,), or (n, m) for outputs that share the kernel and the variance, and have a mean each.

    Attributes:
        mean, variance: Of the function, far from all data. The variance is the sum over the outputs.
        whitener: The inverse of the Cholesky factor of the data's correlation matrix.
        whitened: `whitener @ (y - mean)`.

    Example:
        >>> import numpy as np
        >>> from asktell.search.numerics import GaussianProcess
        >>> class Kernel:
        ...     def __call__(self, a, b):
        ...         return np.exp(-((a - b.T) ** 2))
        ...
        ...     def of_data(self, x):
        ...         return self(x, x) + 1e-10 * np.eye(len(x))
        >>> x = np.linspace(0, 1, 6)[:, None]
        >>> GaussianProcess(Kernel(), x, x[:, 0] ** 2).predict(np.array([[0.5]]))[0].round(3).tolist()
        [0.25]
    """

    def __init__(self, kernel: Covariance, x: Array, y: Array) -> None:
        self.kernel, self.x = kernel, x
        self.whitener = invert_lower(np.asarray(np.linalg.cholesky(kernel.of_data(x))))
        self.set_values(y)

    def set_values(self, y: Array) -> None:
        """Replace the values, which costs far less than a new model."""
        ones, whitened = self.whitener.sum(axis=1), self.whitener @ y
        self.y, self.mean = y, ones @ whitened / (ones @ ones)
        self.whitened = whitened - np.multiply.outer(ones, self.mean)
        self.variance = max(float(np.vdot(self.whitened, self.whitened)) / len(y), _TINY)

    def log_likelihood(self) -> float:
        """Return the logarithm of the density of the values, up to a constant. Several outputs count as one."""
        return float(np.log(self.whitener.diagonal()).sum()) - len(self.y) * math.log(self.variance) / 2

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of the function at the points, without the noise."""
        projections = self.kernel(points, self.x) @ self.whitener.T
        return self.mean + projections @ self.whitened, self.deviation(np.einsum("mn,mn->m", projections, projections))

    def deviation(self, explained: Array) -> Array:
        """Return the standard deviation where the data explain this share of the variance."""
        return np.asarray(np.sqrt(self.variance * np.maximum(1 - explained, _TINY)))

    def smoothed(self) -> tuple[Array, Array]:
        """Return the mean at each of `x`, and the same as predicted from all the other points."""
        alpha = self.whitener.T @ self.whitened
        return self.y - self.kernel.noise * alpha, self.y - alpha / (self.whitener**2).sum(axis=0)

    def tuned(self, prior: Hyperprior, steps: int) -> "GaussianProcess":
        """Return the model after at most so many steps towards the most probable hyperparameters."""
        model = self
        for _ in range(steps):
            if (better := model._improved(prior)) is None:
                break
            model = better
        return model

    def log_posterior(self, prior: Hyperprior) -> float:
        """Return the logarithm of the density of the hyperparameters, up to a constant."""
        offset = self.kernel.theta - prior.mean
        return self.log_likelihood() - float(offset @ prior.precision @ offset) / 2

    def _improved(self, prior: Hyperprior) -> "GaussianProcess | None":
        theta, derivatives = self.kernel.theta, self.kernel.derivatives(self.x)
        alpha = self.whitener.T @ self.whitened / math.sqrt(self.variance)
        changes = derivatives @ alpha.reshape(len(alpha), -1)
        fits = changes.reshape(len(theta), -1) @ alpha.ravel()
        traces = derivatives.reshape(len(theta), -1) @ (self.whitener.T @ self.whitener).ravel()
        gradient = (fits - traces) / 2 - prior.precision @ (theta - prior.mean)
        whitened = (self.whitener @ changes).reshape(len(theta), -1)
        information = (whitened @ whitened.T - np.outer(fits, fits) / len(alpha)) / 2 + prior.precision
        free = np.where(gradient > 0, theta < prior.upper, theta > prior.lower)
        step = np.zeros(len(theta))
        step[free] = np.linalg.solve(information[free][:, free], gradient[free])
        if not gradient @ step > 2 * _CONVERGED:
            return None
        step /= max(1, np.abs(step / prior.longest_step).max())
        for fraction in (1, 0.3):
            kernel = self.kernel.with_theta(np.clip(theta + fraction * step, prior.lower, prior.upper))
            model = GaussianProcess(kernel, self.x, self.y)
            if model.log_posterior(prior) > self.log_posterior(prior):
                return model
        return None
