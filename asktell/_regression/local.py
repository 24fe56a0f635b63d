"""A Gaussian process for several outputs near a point, with their Jacobian and its uncertainty."""

import numpy as np

from .._util.types import Array
from .kernel import LocalKernel
from .process import GaussianProcess, Hyperprior

_MIXTURES = 6  # of the outputs, which stand in for all of them in the likelihood; and samples of their errors


class LocalRegression:
    """Predicts the outputs at the present time, from the samples `y`, shape (n, m), at the points `z`, shape (n, d).

    Args:
        steps: The most steps by which the kernel's hyperparameters are improved.
        has_one_unit: Whether the outputs can be compared in size, as residuals can.

    Attributes:
        errors: Samples of the outputs' errors where the relative variance is 1, shape (k, m).
    """

    def __init__(
        self, kernel: LocalKernel, prior: Hyperprior, z: Array, y: Array, steps: int, has_one_unit: bool
    ) -> None:
        units, mixing = self.units(y, has_one_unit), np.random.default_rng(0).standard_normal((_MIXTURES, len(y)))
        standardized = (y - y[-1]) / units
        is_few = y.shape[1] <= _MIXTURES or not steps
        process = GaussianProcess(kernel, z, standardized if is_few else _principal(standardized, mixing))
        process = process.tuned(prior, steps)
        process.set_values(standardized)
        assert isinstance(process.kernel, LocalKernel)
        self.y, self.kernel, self._z, self._whitener = y, process.kernel, z, process.whitener
        self._mean, self._weights = y[-1] + units * process.mean, process.whitener.T @ process.whitened * units
        self._ones = process.whitener.sum(axis=1)
        self.errors = _square_root(process.whitened, mixing) * units / np.sqrt(max(len(z) - 1, 1))
        # How far the last sample is from its prediction by the others, as a multiple of the usual squared distance.
        squares = process.whitened**2
        self.surprise = float(squares[-1].sum() / max(squares[:-1].sum() / max(len(z) - 2, 1), 1e-300))

    @staticmethod
    def units(y: Array, has_one_unit: bool) -> Array:
        """Return the sizes by which the outputs are divided."""
        spreads = np.abs(y - y[-1]).max(axis=0)
        return np.where(spreads > 0, spreads.max() if has_one_unit else spreads, spreads.max() or 1.0)

    def __call__(self, z: Array) -> Array:
        """Return the outputs at points of shape (n, d)."""
        return np.asarray(self._mean + self.kernel(z, self._z) @ self._weights)

    def linearized(self, z: Array) -> Array:
        """Return the outputs at one point, and then their derivatives, shape (d + 1, m)."""
        rows: Array = self.kernel.with_slopes(z, self._z) @ self._weights
        rows[0] += self._mean
        return rows

    def variances(self, z: Array) -> Array:
        """Return the variance at each point, relative to that of `errors`."""
        whitened = self.kernel(z, self._z) @ self._whitener.T
        of_mean = (1 - whitened @ self._ones) ** 2 / (self._ones @ self._ones)
        return np.asarray(np.maximum(self.kernel.variances(z) - np.einsum("nk,nk->n", whitened, whitened) + of_mean, 0))

    def uncertainty(self, z: Array) -> Array:
        """Return the covariance of the rows of `linearized`, relative to that of `errors`, shape (d + 1, d + 1)."""
        whitened, ones = self.kernel.with_slopes(z, self._z) @ self._whitener.T, self._ones
        of_mean = np.eye(len(z) + 1)[0] - whitened @ ones
        return np.asarray(self.kernel.at_point(z) - whitened @ whitened.T + np.outer(of_mean, of_mean) / (ones @ ones))


def _principal(y: Array, mixing: Array) -> Array:
    """Return about the first principal components of the columns. They hold what the points affect, and less noise."""
    centred = y - y.mean(axis=0)
    axes = np.linalg.qr(centred.T @ (centred @ (centred.T @ mixing.T)))[0]
    return np.asarray(y @ axes)


def _square_root(whitened: Array, mixing: Array) -> Array:
    """Return a few rows whose sums of squares and products are those of `whitened`, exactly or in the mean."""
    if whitened.shape[1] <= _MIXTURES:
        return np.asarray(np.linalg.qr(whitened, mode="r"))
    return np.asarray(mixing @ whitened / np.sqrt(_MIXTURES))
