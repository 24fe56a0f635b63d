"""Trust-region steps that minimize the robust loss of the linearized simulations.

An evaluation takes minutes, and this inner problem milliseconds. Solving it in full, by iteratively reweighted least
squares, leaves only the chemistry's own nonlinearity to the outer iteration.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._results.evaluation import Evaluation
from ..._util.types import Array
from .objective import Misfit
from .parameters import Parameters

# Lengths are in the prior's standard deviations.
_FIRST_RADIUS = 2.0
_GROW, _SHRINK = 1.5, 0.5
# A point's last digits depend on the order of the data, and an adaptive integrator would amplify the difference.
_DECIMALS = 9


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
    return misfit.updated(step, found, parameters.whitening.T @ (parameters.whitening @ step))


def best_step(point: Array, misfit: Misfit, parameters: Parameters, radius: float = math.inf) -> tuple[Array, float]:
    """Return the linear model's best point within the limits and about `radius`, and the gain that it predicts."""
    root = parameters.prior_root
    model = misfit.with_priors(point, parameters).in_basis(root)
    step = model.step(radius)
    best = (point + root @ step).round(_DECIMALS).clip(-parameters.limits, parameters.limits)
    return best, model.value() - model.value(step)
