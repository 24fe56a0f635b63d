"""Carries the errors of parameters over to predictions, also where the data leave some combinations undetermined.

The parameters' covariance is root @ root.T, and infinite along the columns of `lost`.
"""

import numpy as np

from .._util.types import Array

UNCHANGED = 1e-3  # the share of the parameters' separate effects that may be left along a direction without effect
_IDLE = 1e-6  # the effect of a parameter's standard error, in standard deviations, below which it has none
_SHARE = 1e-4  # of the largest share in the undetermined directions, below which one is taken for an error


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

    `strengths` are the lengths of the Jacobian's columns, in standard deviations. The columns of `lost` must be of one
    length if each parameter is measured by its effect.
    """
    is_idle = strengths * np.linalg.norm(root, axis=1) < _IDLE
    rows = lost[is_idle & lost.any(axis=1)]
    idle_count = np.linalg.matrix_rank(rows / np.abs(rows).max(axis=1, keepdims=True), _IDLE) if len(rows) else 0
    # If the parameters without any effect account for all the directions, the others have no share in them.
    shares = strengths * np.linalg.norm(lost, axis=1) * (idle_count < lost.shape[1])
    is_kept = is_idle | (shares > _SHARE * shares[~is_idle].max(initial=0))
    return np.where(is_kept[:, None], lost, 0.0)
