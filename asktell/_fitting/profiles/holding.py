"""Finds the bounds of other parameters that close an end of an interval.

The model cannot be evaluated beyond a bound, so the linear model at the end says what would happen without it.
"""

import attrs
import numpy as np

from .local_model import LocalModel
from .subproblem import Subproblem

_RADIUS = 6.0  # of the trust region, in scales
_FURTHER = 0.1  # of the end's distance from the best point; a bound that costs it less than this is not reported


def holding_bounds(model: LocalModel, index: int, sign: int, threshold: float, distance: float) -> tuple[str, ...]:
    """Return the names of the parameters without whose bounds an end would lie clearly further out.

    `model` is at or next to the end of the parameter `index`, which lies at this `distance` from the best point.
    """
    domain, near = model.domain, model.box(np.ones(len(model.x)))
    is_other = np.arange(len(model.x)) != index
    if not (is_other & ((near.lower <= domain.lower) | (near.upper >= domain.upper))).any():
        return ()
    box, reach = model.box(np.full(len(model.x), _RADIUS)), _RADIUS * model.scales
    box = attrs.evolve(box, low=np.where(is_other, box.low, -reach), high=np.where(is_other, box.high, reach))
    if (held := Subproblem(model, box).extreme(index, sign, threshold)) is None:
        return ()
    margin = 1e-6 * model.scales
    is_low = is_other & (box.lower <= domain.lower) & (held.v <= box.low + margin)
    is_high = is_other & (box.upper >= domain.upper) & (held.v >= box.high - margin)
    if not (is_low | is_high).any():
        return ()
    wider = attrs.evolve(box, low=box.low - reach * is_low, high=box.high + reach * is_high)
    free = Subproblem(model, wider).extreme(index, sign, threshold)
    if free is None or not sign * (free.v - held.v)[index] > _FURTHER * distance:
        return ()
    has_left = (is_low & (free.v < box.low - margin)) | (is_high & (free.v > box.high + margin))
    return tuple(domain.names[i] for i in np.flatnonzero(has_left))
