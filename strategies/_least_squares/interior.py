"""A trust-region step that approaches the bounds gradually.

The scaling is that of Coleman and Li, "An interior trust region approach for nonlinear minimization subject to bounds"
(1996). A parameter that is sent straight to a bound often loses its effect there, and never comes back. Unlike their
method, a step that would cross a bound is cut short in that coordinate and is not reflected.
"""

import math
from typing import NamedTuple

import numpy as np

from asktell.search import Array, Box
from asktell.search.numerics import Quadratic

_TOWARDS_BOUND = 0.9  # the share of the distance to a bound that one step may cover
_NEAR_BOUND = 1e-3  # in lengths. From here a step may go all the way.
_ON_BOUND = 1e-3  # A step that leaves less than this share of such a distance is extended to the bound.


class InteriorStep(NamedTuple):
    """The end of a step, its length in the norm of the trust region, and the predicted fall in the sum of squares."""

    point: Array
    length: float
    reduction: float


def interior_step(x: Array, gradient: Array, hessian: Array, radius: float, lengths: Array, box: Box) -> InteriorStep:
    """Minimize gradient @ s + s @ hessian @ s / 2. `lengths` holds the distance that counts as 1 in each coordinate."""
    below, above = np.maximum(x - box.lower, 0), np.maximum(box.upper - x, 0)
    downhill = np.where(gradient < 0, above, below) / lengths
    scale = lengths * np.sqrt(np.minimum(downhill, 1))
    damping = np.abs(gradient) * lengths * (downhill <= 1)
    scaled = hessian * scale * scale[:, None] + np.diag(damping)
    step = scale * Quadratic.of(scale * gradient, scaled).ball_step(radius)

    high = np.where(above > _NEAR_BOUND * lengths, _TOWARDS_BOUND * above, above)
    low = np.where(below > _NEAR_BOUND * lengths, -_TOWARDS_BOUND * below, -below)
    clipped = np.clip(step, low, high)
    shortened = step * np.min(np.where(clipped == step, 1, clipped / np.where(step == 0, 1, step)))
    step = min(clipped, shortened, key=lambda s: gradient @ s + s @ hessian @ s / 2)
    point = x + step
    for bound, room in ((box.lower, below), (box.upper, above)):
        point = np.where((room <= _NEAR_BOUND * lengths) & (np.abs(point - bound) <= _ON_BOUND * room), bound, point)
    length = math.hypot(*(step / np.where(scale > 0, scale, np.inf)))
    return InteriorStep(point, length, -float(2 * gradient @ step + step @ hessian @ step))
