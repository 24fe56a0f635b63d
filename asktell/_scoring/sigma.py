"""Validates a fit's `sigma`, and matches it to the residuals as standard deviations or as a covariance matrix."""

import reprlib
from typing import Any

import numpy as np

from .._util import checks
from .._util.labels import Labels, is_default
from .._util.types import Array, Mask
from .form import Form

MAX_COVARIANCE_ROWS = 3000  # the matrix is factorized, and a journal stores all of it
_SYMMETRY_TOLERANCE = 1e-6  # of a correlation; a matrix read from a text file may have only so many digits


def read_sigma(given: Any) -> Array:
    """Return `sigma` as an array, checked as far as is possible before the shape of the residuals is known."""
    sigma = checks.floats("sigma", given)
    known = sigma[~np.isnan(sigma)]
    if _is_square(sigma) and np.isfinite(known).all() and (known <= 0).any():  # it can only be a covariance matrix
        is_kept = ~np.isnan(sigma.diagonal())
        _cholesky(sigma[np.ix_(is_kept, is_kept)])
    elif not known.size or not (np.isfinite(known) & (known > 0)).all():
        raise ValueError(f"sigma must be a positive number, one for each residual, or a covariance matrix, got {sigma}")
    return sigma


def matched(sigma: Array, labels: Labels | None, form: Form) -> Array:
    """Return standard deviations (m,) or a covariance matrix (m, m) for the m entries of residuals of this form.

    Raises:
        ValueError: The shapes or the labels do not agree.
    """
    if labels is not None and form.labels is not None:
        wanted = form.labels * 2 if len(form.labels) == 1 and _is_square(sigma) else form.labels
        if len(wanted) == len(labels):
            sigma = sigma[np.ix_(*map(_positions, labels, wanted))]
    m = form.size
    if sigma.shape == (m, m) != form.shape:
        return sigma
    lengths = [[n for n in shape if n != 1] for shape in (sigma.shape, form.shape)]
    if sigma.size == m and (lengths[0] == lengths[1] or min(map(len, lengths)) == 1):
        return sigma.ravel()
    # One sigma for each column of a square array could as well be meant for its rows.
    is_ambiguous = sigma.ndim == 1 and (sigma.size == 1 or form.shape.count(sigma.size) > 1)
    try:
        if not is_ambiguous:
            return np.broadcast_to(sigma, form.shape).ravel()
    except ValueError:
        pass
    raise ValueError(
        f"sigma has {sigma.size} entries, but there are {m} residuals: sigma has shape {sigma.shape}, and the "
        f"residuals have shape {form.shape}. It must have their shape, or be a covariance matrix ({m}, {m})"
    )


def unknown_entries(sigma: Array) -> Mask:
    """Return which residuals have no standard deviation in a `matched` sigma."""
    return np.isnan(sigma if sigma.ndim == 1 else sigma.diagonal())


def deviations_and_whitener(sigma: Array, is_kept: Mask) -> tuple[Array, Array | None]:
    """Return the standard deviations of the kept residuals, and the inverse Cholesky factor of their correlations.

    The factor is None unless the `matched` sigma is a covariance matrix.
    """
    if (wrong := unknown_entries(sigma) & is_kept).any():
        raise ValueError(
            f"sigma is NaN at index {wrong.argmax()}, but the residual there is a number. "
            "To leave a measurement out, make its residual NaN or mask it"
        )
    if sigma.ndim == 1:
        return sigma[is_kept], None
    deviations, factor = _cholesky(sigma[np.ix_(is_kept, is_kept)])
    return deviations, np.asarray(np.linalg.inv(factor), dtype=float)


def _cholesky(covariance: Array) -> tuple[Array, Array]:
    """Return the standard deviations and the Cholesky factor of the correlation matrix, which is free of units."""
    checks.integer("the number of rows of a covariance matrix", len(covariance), 1, MAX_COVARIANCE_ROWS)
    rule = f"sigma of shape {covariance.shape} is read as a covariance matrix, so it must be"
    if np.isnan(covariance).any():
        raise ValueError(f"{rule} finite outside the rows and columns of missing data, but it has NaN there")
    if (covariance.diagonal() <= 0).any():
        raise ValueError(f"{rule} positive definite, but its diagonal holds {covariance.diagonal().min()}")
    deviations = np.sqrt(covariance.diagonal())
    correlation = covariance / deviations / deviations[:, None]
    asymmetry = np.abs(correlation - correlation.T)
    if asymmetry.max() > _SYMMETRY_TOLERANCE:
        i, j = divmod(int(asymmetry.argmax()), len(covariance))
        raise ValueError(f"{rule} symmetric, but two mirrored entries are {covariance[i, j]} and {covariance[j, i]}")
    try:
        factor = np.asarray(np.linalg.cholesky((correlation + correlation.T) / 2))
    except np.linalg.LinAlgError:
        raise ValueError(f"{rule} positive definite, but it has an eigenvalue at or below zero") from None
    if factor.diagonal().min() ** 2 <= len(factor) * np.finfo(float).eps:
        raise ValueError(f"{rule} positive definite, but it is singular to within rounding")
    return deviations, factor


def _positions(given: list[Any], wanted: list[Any]) -> list[int]:
    """Return where each of the residuals' labels, `wanted`, is among sigma's. Default labels go by position."""
    position = {label: i for i, label in enumerate(given)}
    absent = [label for label in wanted if label not in position]
    if given == wanted or (is_default(given) and (absent or is_default(wanted))):
        return list(range(len(given)))
    if absent or len(position) < len(given):
        problem = f"sigma has no label {reprlib.repr(absent[0])}" if absent else "sigma's labels are not unique"
        raise ValueError(
            f"sigma cannot be aligned with the residuals by label: {problem}. "
            "To match them by position, give sigma.to_numpy()"
        )
    return [position[label] for label in wanted]


def _is_square(sigma: Array) -> bool:
    return sigma.ndim == 2 and sigma.shape[0] == sigma.shape[1]
