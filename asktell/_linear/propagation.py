"""Carries the errors of parameters over to predictions, also where the data leave some combinations undetermined.

The parameters' covariance is root @ root.T, and infinite along the columns of `lost`.
"""

import numpy as np

from .._util.types import Array

UNCHANGED = 1e-3  # the share of the parameters' separate effects that may be left along a direction without effect


def undetermined_parts(slopes: Array, lost: Array, tolerance: float = UNCHANGED) -> Array:
    """Return the derivatives of predictions along the columns of `lost`, with 0 where their terms cancel."""
    parts = slopes @ lost
    return np.where(np.abs(parts) > tolerance * (np.abs(slopes) @ np.abs(lost)), parts, 0.0)


def standard_errors(slopes: Array, root: Array, lost: Array, tolerance: float = UNCHANGED) -> Array:
    """Return the error of each prediction with these derivatives. It is infinite if the data leave it undetermined."""
    is_open = undetermined_parts(slopes, lost, tolerance).any(axis=-1)
    return np.where(is_open, np.inf, np.linalg.norm(slopes @ root, axis=-1))


def without_rounding(lost: Array, root: Array, strengths: Array) -> Array:
    """Return `lost` without the parameters that are in it only through the error of the Jacobian.

    Args:
        lost: Scaled so that the separate effects of the parameters along each column add up in squares to one
            standard deviation.
        strengths: The length of each parameter's column of the Jacobian, in standard deviations.
    """
    # A parameter without any effect has no share in `root`, and so it stays.
    limits = UNCHANGED * np.minimum(strengths * np.linalg.norm(root, axis=1), 1)
    is_rounding = strengths * np.linalg.norm(lost, axis=1) < limits
    return np.where(is_rounding[:, None], 0.0, lost)
