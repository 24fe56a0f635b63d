"""A Gaussian process for several outputs near a point, with their Jacobian and its uncertainty."""

from typing import NamedTuple

import attrs
import numpy as np

from .._util.tags import stored_as
from .._util.types import Array, Indices
from .kernel import CHANGE_TERMS, LocalKernel, local_hyperprior
from .process import GaussianProcess

_MIXTURES = 6  # of the outputs, which stand in for all of them in the likelihood; and samples of their errors
_GAIN_VARIANCES = np.array([0.0, 0.01, 1.0])  # of the factor on an output, at a change
_GAIN_PENALTY = 1  # on the deviance of each output, for assuming such factors at all
_ERROR_FACTORS = np.logspace(-4, 4, 9)  # on the variance of a prediction, while the hyperparameters may be outdated


class Samples(NamedTuple):
    """Results: the points, shape (n, d), their outputs, shape (n, m), and the number of changes since each."""

    x: Array
    y: Array
    ages: Array

    def take(self, rows: Indices) -> "Samples":
        return Samples(self.x[rows], self.y[rows], self.ages[rows])


@stored_as("regression-tuning")
@attrs.frozen(eq=False)
class Tuning:
    """What one model passes on to the next: `LocalKernel.theta`, and whether changes multiply the outputs."""

    theta: Array
    has_gains: bool = False


class LocalRegression:
    """Predicts outputs under the present objective. The samples must be in order, with the oldest first.

    Args:
        samples: Their points lie within about 1 of the origin.
        tuning: That of the last model, or None.
        steps: The most steps by which the hyperparameters are improved.
        has_one_unit: Whether the outputs can be compared in size, as residuals can.

    Attributes:
        y: The samples' outputs. Earlier ones are multiplied by the factors by which they seem to have changed.
        errors: Samples of the outputs' errors where the relative variance is 1, shape (k, m).
    """

    def __init__(self, samples: Samples, tuning: Tuning | None, steps: int, is_noisy: bool, has_one_unit: bool) -> None:
        z, y, ages = samples
        prior = local_hyperprior(z.shape[1], is_noisy)
        tuning = tuning or Tuning(prior.mean)
        middle, spreads = y[-1], np.abs(y - y[-1]).max(axis=0)
        units = np.full(len(middle), spreads.max()) if has_one_unit else spreads
        units = np.where(units > 0, units, 1.0)
        process = GaussianProcess(LocalKernel.of(tuning.theta, ages), z, (y - middle) / units)
        has_gains = tuning.has_gains
        if ages[0] and not ages[-1]:
            gains = _gains(process, y / units, int(np.count_nonzero(ages)), has_gains)
            y, has_gains = y if gains is None else np.where(ages[:, None] > 0, y * gains, y), gains is not None
        mixing = np.random.default_rng(0).standard_normal((_MIXTURES, len(y)))
        standardized = (y - middle) / units
        process.set_values(standardized if y.shape[1] <= _MIXTURES else _principal(standardized, mixing))
        process = process.tuned(prior, steps)
        process.set_values(standardized)
        assert isinstance(process.kernel, LocalKernel)
        self.y, self.kernel, self._z, self._whitener = y, process.kernel, z, process.whitener
        theta = process.kernel.theta
        if not ages[0]:  # These samples say nothing about changes, so what was learned about them still holds.
            theta = np.append(theta[:-CHANGE_TERMS], tuning.theta[-CHANGE_TERMS:])
        self.tuning = Tuning(theta, has_gains)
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


def _gains(process: GaussianProcess, y: Array, earlier: int, is_expected: bool) -> Array | None:
    """Return the factor by which each output has changed since the first `earlier` samples, as by a new weight.

    The later samples miss their predictions by an error, and perhaps by a multiple of those predictions. One sample
    cannot tell such a factor from an offset. So factors are assumed if they predict the further samples better, given
    the first; or, while there is only that, if they are expected. Otherwise the result is None.
    """
    misses = process.whitened[earlier:]
    predictions = process.whitener[earlier:, earlier:] @ y[earlier:] - misses
    own = np.maximum((process.whitened[:earlier] ** 2).mean(axis=0), 1e-30)
    variances = np.multiply.outer(_ERROR_FACTORS, [own, np.full(len(own), own.mean())]).reshape(-1, len(own))
    ratios = np.multiply.outer(_GAIN_VARIANCES, 1 / variances)

    def fitted(count: int) -> tuple[Array, Array]:
        """Return the deviance of so many samples, and the factors less 1, for each pair of variances."""
        m, p = misses[:count], predictions[:count]
        mm, mp, pp = (m**2).sum(axis=0), (m * p).sum(axis=0), (p**2).sum(axis=0)
        shifts = ratios * mp / (1 + ratios * pp)
        return (count * np.log(variances) + np.log1p(ratios * pp) + (mm - shifts * mp) / variances).sum(axis=2), shifts

    deviances, shifts = fitted(len(misses))
    if len(misses) > 1:
        given_first = (deviances - fitted(1)[0]).min(axis=1)
        is_expected = bool(given_first[1:].min() + _GAIN_PENALTY * len(own) < given_first[0])
    gains = 1 + shifts[1:].reshape(-1, len(own))[deviances[1:].argmin()]
    return np.where(gains > 0, gains, 1.0) if is_expected else None
