"""A local model of results of which some belong to earlier objectives."""

from typing import NamedTuple

import attrs
import numpy as np

from .._util.tags import stored_as
from .._util.types import Array, Indices
from .kernel import LocalKernel, hyperprior_from
from .local import LocalRegression
from .process import GaussianProcess, Hyperprior

_CHANGE_TERMS = 12  # of the kernel: an offset, a slope and a shape for each of the four kinds of change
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


def regression_across_changes(
    samples: Samples, tuning: Tuning | None, steps: int, is_noisy: bool, has_one_unit: bool
) -> tuple[LocalRegression, Tuning]:
    """Return the model of the present objective, and what to pass on to the next.

    The samples must be in order, with the oldest first. In the model's `y`, earlier ones are multiplied by the factors
    by which they seem to have changed. The other arguments are those of `LocalRegression`.
    """
    z, y, ages = samples
    prior = _hyperprior(z.shape[1], is_noisy)
    tuning = tuning or Tuning(prior.mean)
    kernel, has_gains = LocalKernel(tuning.theta, _in_time(ages)), tuning.has_gains
    if ages[0] and not ages[-1] and (has_gains or not ages[-2]):
        units = LocalRegression.units(y, has_one_unit)
        gains = _gains(GaussianProcess(kernel, z, (y - y[-1]) / units), y / units, np.count_nonzero(ages), has_gains)
        y, has_gains = y if gains is None else np.where(ages[:, None] > 0, y * gains, y), gains is not None
    model = LocalRegression(kernel, prior, z, y, steps, has_one_unit)
    theta = model.kernel.theta
    if not ages[0]:  # These samples say nothing about changes, so what was learned about them still holds.
        theta = np.append(theta[:-_CHANGE_TERMS], tuning.theta[-_CHANGE_TERMS:])
    return model, Tuning(theta, has_gains)


def _hyperprior(dim: int, is_noisy: bool) -> Hyperprior:
    noise = (-7, 4, -45, 0) if is_noisy else (-25, 6, -45, 0)
    variances = [(0, 4, -32, 14), (-1, 4, -32, 14), noise, *[(-8, 4, -45, 0)] * _CHANGE_TERMS]
    return hyperprior_from(dim, (0.5, 0.5, -3, 3), 1.0, variances, np.full((4, 4), 4.0**2))


def _in_time(ages: Array) -> Array:
    """Return the covariances of changes that are independent, a random walk, a straight trend, and one that bends."""
    if not ages.any():
        return np.empty((_CHANGE_TERMS // 3, 0, 0))
    times = ages.max() - np.append(ages, 0)
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    independent = (early > 0) * (1.0 + (early == late)) / 2
    # A parabola and an integrated random walk, each about as large as the straight trend after ten changes.
    bends = 0.01 * (early * late) ** 2 + 0.02 * early**2 * (3 * late - early) / 6
    return np.array([independent, early, early * late, bends])


def _gains(process: GaussianProcess, y: Array, earlier: int | np.integer, is_expected: bool) -> Array | None:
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
