"""The covariance of fitted parameters, from the local model of the results and without further evaluations."""

import numpy as np

from .._linear.decomposition import Decomposition
from .._space.scaling import Scaling
from .._util.types import Array, Indices
from ..search import Trial
from ..search._surrogate import LocalSurrogate
from ..search._surrogate_memory import SurrogateMemory

_RADII = (0.1, 1e-3, 1e-6)  # of the models that are tried, since a search may have taken steps of any of these lengths
_DIFFERENCE = 1e-7
_MAX_INACCURACY = 0.1  # the relative error of the Jacobian along any direction
_MAX_DISTANCE = 3  # standard errors from the minimum of the model
_SAME_POINT = 1e-3  # in scaled coordinates. A minimum so near counts as reached, however small the errors are.
_MAX_DEVIATION = 0.5  # of a parameter's range, beyond which the parameter is undetermined


def covariance(memory: SurrogateMemory, best: Trial, scaling: Scaling) -> Array | None:
    """Return the covariance at the best trial in the user's units, or None if it cannot be trusted.

    It is scaled by the scatter of the residuals. Parameters that are not real, or that are held, have none.
    """
    context = memory.context
    free = np.flatnonzero((context.cell == 0) & (True if context.fixed is None else np.isnan(context.fixed)))
    if best.residuals is None or best.violation or not 0 < len(free) < len(best.residuals) or not memory.is_applicable:
        return None
    for radius in _RADII:
        model = memory.model(best.x, radius)
        if model is not None and (root := _root_of_covariance(model, best.x, free)) is not None:
            moves = np.zeros((len(scaling.space), len(free)))
            moves[scaling.free[free]] = root * scaling.slope(best.point)[scaling.free[free], None]
            return moves @ moves.T
    return None


def _root_of_covariance(model: LocalSurrogate, x: Array, free: Indices) -> Array | None:
    """Return R, for which R R^T is the covariance of the free scaled coordinates."""
    context, (y, slopes) = model.context, model.linearized(x)
    steps = np.where(x + _DIFFERENCE < context.box.upper, _DIFFERENCE, -_DIFFERENCE)
    moves = np.vstack([0 * x, np.diag(steps)[free]])
    residuals = model.scores(x + moves, y + moves @ slopes)[0]
    if len(model.samples.x) <= len(free) + 1 or not np.isfinite(residuals).all():
        return None
    jacobian = (residuals[1:] - residuals[0]).T / steps[free]
    lengths = np.linalg.norm(jacobian, axis=0)
    if not lengths.all() or (parts := Decomposition.of(jacobian / lengths)).rank < len(free):
        return None
    root, explained = parts.root_of_inverse / lengths[:, None], residuals[0] @ parts.left
    rest = residuals[0] - parts.left @ explained
    scatter, step = np.sqrt(rest @ rest / (len(rest) - len(free))), np.zeros(len(x))
    step[free] = -root @ explained
    is_near = np.linalg.norm(explained) <= _MAX_DISTANCE * scatter or np.abs(step).max() <= _SAME_POINT
    is_determined = (scatter * np.linalg.norm(root, axis=1) <= _MAX_DEVIATION * context.box.width[free]).all()
    is_trusted = is_near and is_determined and _inaccuracy(model, x, free, root) <= _MAX_INACCURACY
    return scatter * root if is_trusted and _is_unconstrained(model, x + step, y + step @ slopes) else None


def _inaccuracy(model: LocalSurrogate, x: Array, free: Indices, root: Array) -> float:
    """Return the standard error of the residuals' change along the worst of the moves in `root`, which should be 1."""
    y, (samples, factors) = model(x[None]), model.errors(x)[0]
    size = _DIFFERENCE * np.abs(y).max() / max(np.abs(samples).max(), 1e-300) or 1.0
    residuals = model.scores(np.tile(x, (len(samples) + 1, 1)), y + size * np.vstack([0 * y, samples]))[0]
    worst = np.abs(np.linalg.eigvalsh(root.T @ factors[np.ix_(free + 1, free + 1)] @ root)).max()
    return float(np.sqrt(worst) * np.linalg.norm(residuals[1:] - residuals[0]) / size)


def _is_unconstrained(model: LocalSurrogate, x: Array, y: Array) -> bool:
    """Return whether the minimum without limits, at `x` with the outputs `y`, meets all limits."""
    context = model.context
    is_inside = (context.box.clip(x) == x).all() and (context.region is None or context.region.contains(x[None])[0])
    return bool(is_inside and (model.scores(x[None], y[None])[1] <= 0).all())
