"""Estimates the shape of the objective near the best point, for a search that resumes from kept evaluations.

The best points of a search that has adapted to a valley are spread along it, so their covariance is a first estimate.
A quadratic regression replaces it where that determines the curvature in most directions.
"""

from typing import NamedTuple

import numpy as np

from asktell.search import STEP, Array, Context, ranked

from ._evolution.surrogate import features, hessian, model_sizes
from ._numerics import matrix_root

_POINTS_PER_TERM = (3, 9, 27)  # of a quadratic. More are tried in turn, since finite differences lie in clusters.
_MAX_DIM = 300  # Above it, the kept evaluations are too few for a covariance.
_MAX_CONDITION = 1e13  # of the points' covariance. Beyond it they lie in a subspace, and say nothing of the rest.
_MAX_ERROR = 0.5  # the largest standard error of the curvature along an axis, as a share of that curvature
_MIN_DETERMINED = 2 / 3  # the share of the axes that must meet that. The others get their error as their curvature.
_MAX_NEGATIVE = 3  # A curvature that is so many standard errors below 0 shows that no minimum is near.


class LocalShape(NamedTuple):
    """The shape of the objective near the best point, in scaled coordinates.

    Attributes:
        covariance: Of the steps with which to go on, shape (d, d). It has the shape of the level sets.
        hessian: The objective's, shape (d, d), or None if the evaluations do not determine it.
        step: From the best point to the minimum of the quadratic, shape (d,). It is 0 without a Hessian.
    """

    covariance: Array
    hessian: Array | None
    step: Array


def estimate_shape(context: Context) -> LocalShape | None:
    """Return the shape that the kept evaluations show, or None if they are too few or lie in a subspace."""
    n, terms = context.dim, (context.dim + 1) * (context.dim + 2) // 2
    trials = ranked(trial for trial in context.archive.kept() if not trial.failed)
    is_affordable = terms in model_sizes(n)
    if n > _MAX_DIM or len(trials) < max(terms + 2 if is_affordable else 0, 6 * n):
        return None
    offsets, values = np.array([trial.x for trial in trials]) - trials[0].x, np.array([trial.value for trial in trials])
    counts = {min(len(trials), factor * (terms if is_affordable else 4 * n)) for factor in _POINTS_PER_TERM}
    spreads = {k: spread for k in sorted(counts) if (spread := _spread(offsets[:k], context.cell)) is not None}
    if not spreads or not offsets.any():
        return None
    if is_affordable and all(trial.constraints is None for trial in trials):
        for k, spread in spreads.items():
            if (quadratic := _fitted_quadratic(offsets[:k], values[:k], spread)) is not None:
                curvature, step = quadratic
                return LocalShape(_sized(np.linalg.inv(curvature / curvature.max()), offsets), curvature, step)
    return LocalShape(_sized(spreads[min(spreads)], offsets), None, np.zeros(n))


def _spread(points: Array, cell: Array) -> Array | None:
    """Return the covariance of the points, unless they lie in a subspace. A whole number stands for its whole cell."""
    covariance = np.atleast_2d(np.cov(points.T)) + np.diag(cell**2 / 12)
    return covariance if np.isfinite(covariance).all() and np.linalg.cond(covariance) < _MAX_CONDITION else None


def _sized(covariance: Array, offsets: Array) -> Array:
    """Scale a covariance to steps as long as those between the best points, but no longer than a first step."""
    n = len(covariance)
    nearest = offsets[offsets.any(axis=1)][: 2 * n + 4]
    # The squared Mahalanobis distance between two samples of a normal distribution is about 2 n.
    factor = np.median((nearest * np.linalg.solve(covariance, nearest.T).T).sum(axis=1)) / (2 * n)
    variances, axes = np.linalg.eigh(factor * covariance)
    return np.asarray((axes * np.clip(variances, variances[-1] / _MAX_CONDITION, STEP**2)) @ axes.T)


def _fitted_quadratic(offsets: Array, values: Array, covariance: Array) -> tuple[Array, Array] | None:
    """Fit a quadratic to the points, best first. Return its Hessian and minimum, if it is determined and convex.

    The regression is on the slope from each point to the nearest better one. Finite differences and long steps then
    carry the same weight, and so do near and distant points.
    """
    count, n = offsets.shape
    whitening = np.linalg.inv(matrix_root(covariance))
    z = offsets @ whitening
    distances = np.array([np.linalg.norm(z - each, axis=1) for each in z])
    nearest = np.where(np.tri(count, k=-1, dtype=bool), distances, np.inf).argmin(axis=1)
    sizes = distances[np.arange(count), nearest] * (distances[0] + distances[0, nearest])
    rows, used = features(z, model_sizes(n)[-1])[:, 1:], sizes > 0
    rows, rises = (rows - rows[nearest])[used] / sizes[used, None], (values - values[nearest])[used] / sizes[used]
    unit, norms = np.abs(rises).max(initial=0), np.linalg.norm(rows, axis=0)
    if len(rows) <= rows.shape[1] or not 0 < unit < np.inf or not norms.all():
        return None
    left, singular, right = np.linalg.svd(rows / norms, full_matrices=False)
    influence = right.T / np.maximum(singular, 1e-15) / norms[:, None]
    fit = influence @ (left.T @ rises / unit)
    scatter = np.linalg.norm(rows @ fit - rises / unit) / np.sqrt(len(rows) - len(fit))
    curvatures, axes = np.linalg.eigh(hessian(fit[n:], n), "U")
    errors = max(scatter, 1e-14) * np.linalg.norm(
        2 * features(axes.T, len(fit) + 1)[:, n + 1 :] @ influence[n:], axis=1
    )
    if (errors < _MAX_ERROR * curvatures).mean() < _MIN_DETERMINED or (curvatures < -_MAX_NEGATIVE * errors).any():
        return None
    curvatures = np.maximum(curvatures, errors)
    step = np.linalg.solve(whitening, -axes @ (fit[:n] @ axes / curvatures))
    return unit * (whitening @ axes * curvatures) @ axes.T @ whitening, step
