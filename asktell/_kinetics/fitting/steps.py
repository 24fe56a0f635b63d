"""Trust-region steps that minimize the robust loss of the linearized simulations.

An evaluation takes minutes, and this inner problem milliseconds. Solving it in full, by iteratively reweighted least
squares, leaves only the chemistry's own nonlinearity to the outer iteration.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from ..._results.evaluation import Evaluation
from ..._util.least_distance import least_distance
from ..._util.types import Array
from .objective import Misfit
from .parameters import Parameters

# Lengths are in the prior's standard deviations.
_FIRST_RADIUS = 2.0
_GROW, _SHRINK = 1.5, 0.5
_MAX_ITERATIONS = 100
_SETTLED = 1e-3  # the change in the step at which the inner iteration ends


def trust_radius(history: Sequence[Evaluation], parameters: Parameters) -> float:
    """Return the radius for the next step. It follows from the history, so a resumed study goes on unchanged."""
    radius, centre = _FIRST_RADIUS, None
    for evaluation in history:
        is_better = not evaluation.failed and (centre is None or evaluation.value < centre.value)
        if centre is not None:
            length = float(np.linalg.norm(parameters.whitening @ (evaluation.x - centre.x)))
            radius = max(radius, _GROW * length) if is_better else _SHRINK * min(length, radius)
        centre = evaluation if is_better else centre
    return radius


def corrected(point: Array, misfit: Misfit, trial: Array, found: Array, parameters: Parameters) -> Misfit:
    """Return the linear model at `point` after Broyden's update, so that it gives the residuals `found` at `trial`.

    A step may fail because a few results jump, as where a stirred reactor begins to oscillate. A smaller radius alone
    would approach that edge again and again.
    """
    step = trial - point
    direction = parameters.whitening.T @ (parameters.whitening @ step)
    error = found - misfit.residuals - misfit.derivatives @ step
    return attrs.evolve(misfit, derivatives=misfit.derivatives + np.outer(error, direction / (direction @ step)))


def best_step(point: Array, misfit: Misfit, parameters: Parameters, radius: float = math.inf) -> tuple[Array, float]:
    """Return the linear model's best point within the limits and about `radius`, and the gain that it predicts."""
    root, prior = parameters.prior_root, parameters.whitening @ point
    jacobian, step = misfit.derivatives @ root, np.zeros(len(point))
    rows = np.vstack([np.diag(1 / parameters.limits), parameters.band_rows])
    rows = np.vstack([rows, -rows])
    normals, room, active = rows @ root, (1 - rows @ point).clip(0), list[int]()
    for _ in range(_MAX_ITERATIONS):
        weighted = jacobian.T * misfit.effective_weights(jacobian @ step)
        curvatures, axes = np.linalg.eigh(weighted @ jacobian + np.eye(len(point)))
        slopes = axes.T @ (weighted @ misfit.residuals + prior)
        lengths = 1 / np.sqrt(curvatures + _damping(curvatures, slopes, radius))
        # In the coordinates w with step = basis @ w, the damped model is the squared distance from `target`.
        basis, target = axes * lengths, -slopes * lengths
        found = least_distance(normals @ basis, room - normals @ (basis @ target), active)
        if found is None:
            break
        previous, step, active = step, basis @ (target + found[0]), np.flatnonzero(found[1] > 0).tolist()
        if np.linalg.norm(step - previous) < _SETTLED * min(1, radius):
            break
    before = np.sum(misfit.weighted() ** 2) + prior @ prior
    after = np.sum(misfit.weighted(jacobian @ step) ** 2) + np.sum((prior + step) ** 2)
    return (point + root @ step).clip(-parameters.limits, parameters.limits), float(before - after)


def _damping(curvatures: Array, slopes: Array, radius: float) -> float:
    """Return the least damping at which the step is within `radius`, by Newton's method as in Moré (1978)."""
    damping = 0.0
    for _ in range(50):
        step = slopes / (curvatures + damping)
        length = float(np.linalg.norm(step))
        if length <= radius * (1 + 1e-6):
            break
        damping += (length / radius - 1) * length**2 / float(step @ (step / (curvatures + damping)))
    return damping
