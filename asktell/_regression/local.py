"""A Gaussian process for several outputs near a point, with their Jacobian and its uncertainty."""

from typing import NamedTuple

import numpy as np

from .._util.types import Array, Indices
from .kernel import LocalKernel, local_hyperprior
from .process import GaussianProcess

_MIXTURES = 6  # of the outputs. They stand in for all of them in the likelihood, and as samples of their errors.
_GAIN_VARIANCES = np.array([0.0, 1e-3, 0.03, 1.0])  # of the logarithm of the factor on an output, at a change
_GAIN_PENALTY = 6  # on the deviance, for assuming such factors at all
_ERROR_FACTORS = np.logspace(-4, 4, 9)  # on the variance of a prediction, while the hyperparameters may be outdated


class Samples(NamedTuple):
    """Results: the points, shape (n, d), their outputs, shape (n, m), and the number of changes since each."""

    x: Array
    y: Array
    ages: Array

    def take(self, rows: Indices) -> "Samples":
        return Samples(self.x[rows], self.y[rows], self.ages[rows])


class LocalRegression:
    """Predicts outputs under the present objective. The samples must be in order, with the oldest first.

    Args:
        samples: Their points lie within about 1 of the origin.
        theta: The hyperparameters to start from, or None for their prior mean.
        steps: The most steps by which they are improved.
        has_one_unit: Whether the outputs can be compared in size, as residuals can.

    Attributes:
        y: The samples' outputs. Earlier ones are multiplied by the factors by which they seem to have changed.
        errors: Samples of the outputs' errors where the relative variance is 1, shape (k, m).
    """

    def __init__(self, samples: Samples, theta: Array | None, steps: int, is_noisy: bool, has_one_unit: bool) -> None:
        z, y, ages = samples
        prior = local_hyperprior(z.shape[1], is_noisy)
        middle, spreads = y[-1], np.abs(y - y[-1]).max(axis=0)
        units = np.full(len(middle), spreads.max()) if has_one_unit else spreads
        units = np.where(units > 0, units, 1.0)
        process = GaussianProcess(LocalKernel.of(prior.mean if theta is None else theta, ages), z, (y - middle) / units)
        if ages[0] and not ages[-1]:
            y = np.where(ages[:, None] > 0, y * _gains(process, y / units, int(np.count_nonzero(ages))), y)
        mixing = np.random.default_rng(0).standard_normal((_MIXTURES, max(y.shape)))
        standardized = (y - middle) / units
        process.set_values(standardized if y.shape[1] <= _MIXTURES else standardized @ mixing[:, : y.shape[1]].T)
        process = process.tuned(prior, steps)
        process.set_values(standardized)
        assert isinstance(process.kernel, LocalKernel)
        self.y, self.kernel, self._z, self._whitener = y, process.kernel, z, process.whitener
        self._mean, self._weights = middle + units * process.mean, process.whitener.T @ process.whitened * units
        self.errors = _square_root(process.whitened, mixing) * units / np.sqrt(max(len(z) - 1, 1))

    def __call__(self, z: Array) -> Array:
        """Return the outputs at points of shape (n, d)."""
        return np.asarray(self._mean + self.kernel(z, self._z) @ self._weights)

    def linearized(self, z: Array) -> Array:
        """Return the outputs at one point, and then their derivatives, shape (d + 1, m)."""
        rows: Array = self.kernel.with_slopes(z, self._z) @ self._weights
        rows[0] += self._mean
        return rows

    def uncertainty(self, z: Array) -> Array:
        """Return the covariance of the rows of `linearized`, relative to that of `errors`, shape (d + 1, d + 1)."""
        whitened, ones = self.kernel.with_slopes(z, self._z) @ self._whitener.T, self._whitener.sum(axis=1)
        of_mean = np.eye(len(z) + 1)[0] - whitened @ ones
        return np.asarray(self.kernel.at_point(z) - whitened @ whitened.T + np.outer(of_mean, of_mean) / (ones @ ones))


def _square_root(whitened: Array, mixing: Array) -> Array:
    """Return a few rows whose sums of squares and products are those of `whitened`, exactly or in the mean."""
    if whitened.shape[1] <= _MIXTURES:
        return np.asarray(np.linalg.qr(whitened, mode="r"))
    return np.asarray(mixing[:, : len(whitened)] @ whitened / np.sqrt(_MIXTURES))


def _gains(process: GaussianProcess, y: Array, earlier: int) -> Array:
    """Return the factor by which each output has changed since the first `earlier` samples, as by a new weight.

    The later samples miss their predictions by the process's own error, and by a multiple of those predictions. The
    variances of both are chosen by the likelihood of all outputs together.
    """
    whitener, misses = process.whitener[earlier:, earlier:], process.whitened[earlier:]
    variances = np.maximum((process.whitened[:earlier] ** 2).mean(axis=0), 1e-30)
    predictions = whitener @ y[earlier:] - misses
    mm, mp, pp = (
        (a * b).sum(axis=0) / variances for a, b in ((misses, misses), (misses, predictions), (predictions,) * 2)
    )
    factors = _ERROR_FACTORS[:, None, None]
    ratios = _GAIN_VARIANCES[:, None] / factors
    shifts = ratios * mp / (1 + ratios * pp)
    deviances = (len(misses) * np.log(factors) + np.log1p(ratios * pp) + (mm - shifts * mp) / factors).sum(axis=2)
    deviances += np.abs(np.log(_ERROR_FACTORS))[:, None] + _GAIN_PENALTY * (_GAIN_VARIANCES > 0)
    return np.asarray(1 + shifts.reshape(-1, y.shape[1])[deviances.argmin()])
