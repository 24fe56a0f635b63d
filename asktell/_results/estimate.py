"""The value at a point, estimated from noisy results around it."""

import math

import attrs
import numpy as np

from .._util.tags import stored_as
from .._util.types import Array

_MIN_NEIGHBOURS = 16
_MAX_DISAGREEMENT = 2.5  # between two regressions, in units of the larger standard error
# A regression whose error is so many times what its number of results explains is extrapolating, and is no check.
_MAX_ERROR_GROWTH = 2
_OUTLIER_LIMIT = 7  # median absolute errors, which is 4.7 standard deviations of normal noise
_POINTS_PER_COEFFICIENT = 4  # the regression takes further terms only while it has so many points for each


@stored_as("estimate")
@attrs.frozen(eq=False, kw_only=True)
class Estimate:
    """The recommended point and the value to expect there, as `Strategy.estimate` returns them.

    Attributes:
        x: The point in the user's units, shape (d,).
        value: The expected value, in the user's sign.
        stderr: The standard error of `value`: 0 without noise, and infinite if there are too few results to tell.
        covariance: With residuals, that of the parameters, shape (d, d), from a local model of the results. It is
            scaled by the scatter of the residuals, as in `fit` without `sigma`, and is 0 for parameters that are fixed
            or not real. It is None if the model is too inexact, if `x` is not near its minimum, if a bound or a
            constraint holds that minimum, or if the residuals do not determine it.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> opt = asktell.create("cmaes", [(-5, 5)], noisy=True, seed=1)
        >>> rng = np.random.default_rng(0)
        >>> while opt.evaluations < 400:
        ...     points = opt.ask()
        ...     opt.tell(points, 3 + points[:, 0] ** 2 + rng.normal(0, 0.1, len(points)))
        >>> estimate = opt.estimate()
        >>> round(estimate.value, 1), estimate.stderr < 0.05
        (3.0, True)
    """

    x: Array
    value: float
    stderr: float
    covariance: Array | None = attrs.field(default=None, repr=False)


def local_value(offsets: Array, values: Array) -> tuple[float, float]:
    """Estimate the value at a point by a regression on the nearest results. Returns it and its standard error.

    Results are chosen by their distance, so lucky values are not preferred. Outliers are left out. The number of
    results is halved for as long as the regression disagrees with one on fewer, nearer results (Lepski's method).
    A smaller disagreement enlarges the standard error.

    Args:
        offsets: Each result's position relative to the point, shape (n, d), oldest first.
        values: The results, shape (n,).
    """
    count, n = offsets.shape
    # Measure distance in units of the spread of the latest points.
    spread = np.median(np.abs(offsets[-max(20, count // 4) :]), axis=0)
    z = offsets / np.where(spread > 0, spread, 1.0)
    nearest = np.argsort((z**2).sum(axis=1), kind="stable")[: max(min(count, 8), min(count // 4, 20 * n + 100))]
    fits = [_regression(z[nearest], values[nearest])]
    limit = _MAX_ERROR_GROWTH * fits[0][1]
    while len(nearest) >= 2 * _MIN_NEIGHBOURS:
        nearest, limit = nearest[: len(nearest) // 2], limit * math.sqrt(2)
        if (fit := _regression(z[nearest], values[nearest]))[1] <= limit:
            fits.append(fit)
    while (disagreement := _disagreement(fits)) > _MAX_DISAGREEMENT:
        del fits[0]
    value, stderr = fits[0]
    return value, stderr * math.hypot(1, disagreement)


def with_quadratic_terms(design: Array, z: Array) -> Array:
    """Return the design matrix with as many terms of a quadratic in the points `z` as their number supports."""
    # In order of importance near a minimum: one common curvature, the slopes, a curvature for each coordinate.
    for terms in ((z**2).sum(axis=1)[:, None], z, z[:, 1:] ** 2):
        if _POINTS_PER_COEFFICIENT * (design.shape[1] + terms.shape[1]) <= len(z):
            design = np.hstack([design, terms])
    return design


def _disagreement(fits: list[tuple[float, float]]) -> float:
    """Return the largest difference of the first value from another, in units of the larger standard error."""
    first, first_error = fits[0]
    return max(abs(first - value) / (max(error, first_error) or math.inf) for value, error in fits)


def _regression(z: Array, values: Array) -> tuple[float, float]:
    """Return the value that a robust regression predicts at the origin of `z`, and its standard error."""
    middle = float(np.median(values))
    unit = float(np.abs(values - middle).max()) or 1.0
    y = (values - middle) / unit
    design = with_quadratic_terms(np.ones((len(z), 1)), z)
    kept = np.ones(len(z), dtype=bool)
    for _ in range(3):  # fit, leave out the outliers, and fit again
        solver = np.linalg.pinv(design * kept[:, None])
        errors = y - design @ (solver @ y)
        used = kept
        kept = np.abs(errors) <= _OUTLIER_LIMIT * np.median(np.abs(errors))
    freedom = int(used.sum()) - design.shape[1]
    stderr = math.sqrt(errors[used] @ errors[used] / freedom * (solver[0] @ solver[0])) if freedom > 0 else math.inf
    return middle + unit * float(solver[0] @ y), unit * stderr
