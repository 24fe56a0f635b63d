"""Chooses the places from which an end is sought again.

The search for an end is local. Where a term of the model can vanish, or can take over the part of another, the points
below the threshold form several branches, each with an extreme of its own. The searches for the other ends visit those
branches. They show in the Jacobian, in which the effect of some parameter has turned into another direction.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from ..._util.types import Array, Mask
from .local_model import LocalModel
from .walk import EndSearch, Setting

_SAME_BRANCH = 0.6  # the least cosine between the effects of each parameter at two points of one branch
_MAX_STARTS = 3  # for one end
_NO_EFFECT = 0.01  # standard deviations, over a parameter's width
_FAR_RADIUS = 3.0  # of the trust region that stands for a range which is too wide to say anything
_MAX_CANDIDATES = 16  # for one start; those nearest to the end are considered


@attrs.define(eq=False)
class Branches:
    """What is known of the branches for the end of the parameter `index` in the direction `sign`."""

    index: int
    sign: int
    reached: list[LocalModel] = attrs.Factory(list)  # where the searches for this end have stopped
    _tried: list[LocalModel] = attrs.Factory(list)

    def next_start(self, setting: Setting, models: Sequence[LocalModel], end: float) -> LocalModel | None:
        """Return the nearest model on another branch that promises to pass `end`, which is NaN if it has failed."""
        if len(self._tried) >= _MAX_STARTS:
            return None
        known = [*(self.reached or [setting.centre]), *self._tried]
        ahead = sorted(models, key=lambda model: -self.sign * model.x[self.index])[:_MAX_CANDIDATES]
        for model in ahead:
            if any(_is_same_branch(model, each) for each in known):
                continue
            if EndSearch(setting, model, self.index, self.sign, to_pass=end).may_pass(model):
                self._tried.append(model)
                return model
        return None


def across_ranges(models: Sequence[LocalModel]) -> dict[int, list[Array]]:
    """Return, for each parameter that has no effect in one of the models, that model's point with other values of it.

    The rate of a term whose amplitude is zero may be anywhere, and no derivative shows where the term would fit.
    """
    found: dict[int, list[Array]] = {}
    for model in sorted(models, key=lambda model: -model.value):  # the best fit has the last word
        domain, box = model.domain, model.box(np.full(len(model.x), _FAR_RADIUS))
        low, high = np.where(domain.is_vast & ~domain.is_log, [box.lower, box.upper], [domain.lower, domain.upper])
        middle = np.where(low > 0, np.sqrt(low) * np.sqrt(high), (low + high) / 2)
        for index in np.flatnonzero(~_has_effect(model)).tolist():
            points = (np.where(np.arange(len(low)) == index, x, model.x) for x in (low, middle, high))
            found[index] = [point for point in points if np.isfinite(point).all() and (point != model.x).any()]
    return {index: points for index, points in found.items() if points}


def _has_effect(model: LocalModel) -> Mask:
    return np.asarray(model.lengths * model.widths >= _NO_EFFECT)


def _is_same_branch(one: LocalModel, other: LocalModel) -> bool:
    has_effect = _has_effect(one)
    if (has_effect != _has_effect(other)).any():
        return False
    products = np.einsum("ij,ij->j", one.jacobian, other.jacobian)
    return bool((products >= _SAME_BRANCH * one.lengths * other.lengths)[has_effect].all())
