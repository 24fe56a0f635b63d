"""The likelihood of a measurement that is known only to lie below a limit.

Throughout, z is (prediction - limit) / sigma, so the likelihood is the normal tail Phi(-z).
"""

import math

import numpy as np

from .types import Array

_FAR = 30.0  # beyond this the tail comes from its asymptotic series, since it soon underflows
_LOG_DENSITY = -0.5 * math.log(2 * math.pi)
_erfc = np.frompyfunc(math.erfc, 1, 1)


def censored_residuals(z: Array) -> Array:
    """Return the residuals whose squares are -2 ln Phi(-z). They vanish far below the limit, and tend to z above it."""
    return np.sqrt(-2 * _log_tail_and_hazard(z)[0])


def hazard(z: Array) -> Array:
    """Return the derivative of -ln Phi(-z)."""
    return _log_tail_and_hazard(z)[1]


def information(z: Array) -> Array:
    """Return the second derivative of -ln Phi(-z): the share, from 0 to 1, of a full measurement's information."""
    slope = hazard(z)
    return np.where(z > _FAR, 1.0, slope * (slope - z))


def _log_tail_and_hazard(z: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        near, far = np.minimum(z, _FAR), np.maximum(z, _FAR)
        smaller = np.asarray(_erfc(np.abs(near) / math.sqrt(2)), dtype=float) / 2
        log_tail = np.where(near < 0, np.log1p(-smaller), np.log(smaller))
        slope = np.exp(_LOG_DENSITY - near**2 / 2 - log_tail)
        if not (is_far := z > _FAR).any():
            return log_tail, slope
        w = 1 / far**2
        steep = far / (1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w))))
        return np.where(is_far, _LOG_DENSITY - far**2 / 2 - np.log(steep), log_tail), np.where(is_far, steep, slope)
