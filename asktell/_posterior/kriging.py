"""Universal kriging of many outputs with one kernel, optionally with derivatives.

The trend is linear. The kernel is the inverse multiquadric (1 + r^2)^(-1/2), which is as smooth as the models are, and
forgives a wrong length scale better than the Gaussian kernel does. See Rasmussen and Williams 2006, 2.7 and 9.4.
"""

import numpy as np

from .._util.arithmetic import invert_lower, squared_distances
from .._util.types import Array, Indices

_CHUNK = 100_000  # entries of a kernel matrix that are computed at once, so that they stay in the cache


class Kriging:
    """A Gaussian process through the values `y` (n, k) at `z` (n, d), whose kernel is isotropic in z @ metric.

    Args:
        nuggets: The variance of each value's noise, relative to the kernel's.
        sloped, slopes: The rows that have derivatives, and those by z, shape (len(sloped), k, d).

    Attributes:
        amplitude: The estimated covariance of the outputs under the kernel, shape (k, k).
        deviance: The negative logarithm of the restricted likelihood, if the outputs share one amplitude.

    Raises:
        numpy.linalg.LinAlgError: The nuggets are too small for these points.
    """

    def __init__(
        self,
        z: Array,
        metric: Array,
        y: Array,
        nuggets: Array,
        sloped: Indices | None = None,
        slopes: Array | None = None,
    ) -> None:
        self._metric, self._s, d = metric, z @ metric, z.shape[1]
        self._sloped = np.empty(0, dtype=int) if sloped is None else sloped
        kernel, trend = self._kernel(z), _trend(z)
        if slopes is not None:
            count, self._axes = len(self._sloped), np.linalg.inv(metric)  # derivatives are taken by z @ metric
            kernel = np.vstack([kernel, np.hstack([kernel[:, len(z) :].T, self._between_slopes()])])
            trend = np.vstack([trend, np.tile(np.column_stack([np.zeros(d), self._axes]), (count, 1))])
            lengths = np.tile(np.linalg.norm(self._axes, axis=1), count)
            nuggets = np.append(nuggets, np.repeat(nuggets[self._sloped], d) * lengths**2)
        kernel[np.diag_indices_from(kernel)] += nuggets
        factor = np.asarray(np.linalg.cholesky(kernel), dtype=float)
        self._inverse = invert_lower(factor)
        self._basis, triangle = np.linalg.qr(self._inverse @ trend)
        self._triangle_inverse = np.linalg.inv(triangle + 1e-12 * np.diag(np.copysign(1, triangle.diagonal())))
        self._weights, self._coefficients, white = self._solve(y, slopes)
        self._freedom = max(1, len(kernel) - d - 1)
        self.amplitude = white.T @ white / self._freedom
        self._total = float(self.amplitude.trace()) + 1e-24
        self.deviance = float(
            self._freedom / 2 * np.log(self._total)
            + np.log(factor.diagonal()).sum()
            + np.log(np.abs(triangle.diagonal()) + 1e-300).sum()
            + len(self._sloped) * np.linalg.slogdet(metric)[1]
        )

    def __call__(self, z: Array) -> Array:
        """Return the mean at `z`, shape (n, k)."""
        return self._mean(z, self._weights, self._coefficients)

    def predict_other(self, z: Array, y: Array, slopes: Array | None) -> Array:
        """Return the mean at `z` of other outputs, which are given at the same points."""
        return self._mean(z, *self._solve(y, slopes)[:2])

    def covariance(self, z: Array) -> Array:
        """Return the covariance of the errors at `z`, relative to `amplitude`, shape (n, n)."""
        white = self._kernel(z) @ self._inverse.T
        of_trend = _trend(z) @ self._triangle_inverse - white @ self._basis
        s = z @ self._metric
        return np.asarray(1 / np.sqrt(1 + squared_distances(s, s)) - white @ white.T + of_trend @ of_trend.T)

    def deviance_gradient(self) -> tuple[Array, Array]:
        """Return the derivatives of `deviance` by the kernel matrix, and by z through the trend."""
        back = self._inverse.T @ self._basis
        projector = self._inverse.T @ self._inverse - back @ back.T
        by_trend = back @ self._triangle_inverse.T - self._weights @ self._coefficients.T / self._total
        return (projector - self._weights @ self._weights.T / self._total) / 2, by_trend[:, 1:]

    def _solve(self, y: Array, slopes: Array | None) -> tuple[Array, Array, Array]:
        """Return the weights of the kernels, the coefficients of the trend, and the whitened rest."""
        if slopes is not None:
            y = np.vstack([y, (self._axes @ slopes.transpose(0, 2, 1)).reshape(-1, y.shape[1])])
        white = self._inverse @ y
        along = self._basis.T @ white
        white -= self._basis @ along
        return self._inverse.T @ white, self._triangle_inverse @ along, white

    def _mean(self, z: Array, weights: Array, coefficients: Array) -> Array:
        mean, size = _trend(z) @ coefficients, max(100, _CHUNK // len(weights))
        for start in range(0, len(z), size):
            mean[start : start + size] += self._kernel(z[start : start + size]) @ weights
        return np.asarray(mean)

    def _kernel(self, z: Array) -> Array:
        """Return the covariances of the values at `z` with the given values, and then with the given derivatives."""
        s = z @ self._metric
        kernel = squared_distances(s, self._s)
        kernel += 1
        np.reciprocal(np.sqrt(kernel, out=kernel), out=kernel)
        if not len(self._sloped):
            return kernel
        near = kernel[:, self._sloped, None]
        with_slopes = s[:, None] - self._s[self._sloped]
        with_slopes *= near * near * near
        return np.hstack([kernel, with_slopes.reshape(len(z), -1)])

    def _between_slopes(self) -> Array:
        s = self._s[self._sloped]
        kernel, offsets = 1 / np.sqrt(1 + squared_distances(s, s)), s[:, None] - s
        blocks = np.einsum("ija,ijb->iajb", -3 * kernel[:, :, None] ** 5 * offsets, offsets)
        for axis in range(s.shape[1]):
            blocks[:, axis, :, axis] += kernel**3
        return np.asarray(blocks.reshape(s.size, s.size))


def _trend(z: Array) -> Array:
    return np.column_stack([np.ones(len(z)), z])
