"""What the evaluations around a study's best point show: a plateau, noise, or a search that is running away."""

import attrs
import numpy as np

from .._results.evaluation import Evaluation
from .._results.history import History
from .._space.scaling import Scaling
from .._util.types import Array, Mask

ROUNDING = 1e-12  # Values that differ by less than this share are taken to be equal.
_RUNAWAY = 1e15  # in scaled coordinates; beyond it the start is lost in the rounding of the point
_VAST = 20  # A range is no guide to a parameter's size if it is so many times its value, or 1 if that is more.
_PLATEAU_WIDTH = 0.1  # Equal values so far apart, as a share of the parameter's size, belong to no isolated minimum.
# Noise is told from slope by comparing the values at the nearest points with those at a larger radius.
_NEAREST = 6
_MIN_RADIUS = 1e-2  # as a share of the parameters' sizes: how well a minimum must be located in spite of the noise
_RADIUS_FACTOR = 10  # The radius is also at least so many times the distance of the nearest points.
_MAX_SCATTER = 0.05  # as a share of the rise at that radius; near a smooth minimum it is then at most 0.01
_MAX_CLOSE_SCATTER = 0.003  # Likewise for points so close that even a kink explains no more.
_ROUGHNESS = 1e-4  # as a share of the value: the scatter of a model that is good to five digits


@np.errstate(all="ignore")
def sizes(scaling: Scaling, point: Array) -> Array:
    """Return the scaled length to which a step from `point` is compared, for each free parameter.

    It is 1, except that it grows with the distance from the start where a bound is infinite, and that a range far
    wider than the parameter's value does not count.
    """
    scaled = scaling.to_scaled(point[None])[0]
    plausible = (_VAST * np.maximum(np.abs(point), 1) / scaling.slope(point))[scaling.free]
    bounded = np.where(scaling.is_log[scaling.free], 1.0, np.minimum(plausible, 1.0))
    return np.where(_is_unbounded(scaling), np.maximum(1.0, np.abs(scaled)), bounded)


def _is_unbounded(scaling: Scaling) -> Mask:
    return np.asarray(np.isinf(scaling.space.lower) | np.isinf(scaling.space.upper))[scaling.free]


@attrs.frozen
class Neighbourhood:
    """The successful evaluations other than the best one, as seen from it.

    Attributes:
        offsets: Shape (n, free): how far each point is from the best one, as a share of `sizes`.
        differences: Shape (n,): how much its value differs from the best, or 0 if only by rounding.
    """

    scaling: Scaling
    best: Evaluation
    offsets: Array
    differences: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, history: History, best: Evaluation, scaling: Scaling) -> "Neighbourhood":
        others = [e for e in history.evaluations[history.first_current :] if not e.failed and e is not best]
        scaled = scaling.to_scaled(np.array([best.x, *(e.x for e in others)]))
        differences = np.abs(np.array([e.value for e in others]) - best.value)
        differences[differences <= ROUNDING * abs(best.value)] = 0.0
        return cls(scaling, best, np.abs(scaled[1:] - scaled[0]) / sizes(scaling, best.x), differences)

    @property
    def is_constant(self) -> bool:
        return len(self.differences) > 0 and not self.differences.any()

    def runaway(self) -> str | None:
        """Return the name of a parameter that has grown without limit, if there is one."""
        return self._first(sizes(self.scaling, self.best.x) > _RUNAWAY)

    def endless_plateau(self) -> str | None:
        """Return the name of an unbounded parameter that has the best value at places far apart, if there is one."""
        is_wide = (self.offsets[self.differences == 0] >= _PLATEAU_WIDTH).any(axis=0)
        return self._first(is_wide & _is_unbounded(self.scaling))

    @np.errstate(all="ignore")
    def has_settled(self) -> bool:
        """Whether the values approach the best one as the points do. Under noise and at a pole they do not."""
        is_real = self.scaling.cell == 0
        if not is_real.any():
            return True
        is_comparable = ~self.offsets[:, ~is_real].any(axis=1)  # the same integers and choices
        distances = self.offsets[is_comparable].max(axis=1)
        order = np.argsort(distances, kind="stable")
        distances, differences = distances[order], self.differences[is_comparable][order]
        if len(distances) < 2:
            return False
        # The second smallest, because one may agree by chance, and many may lie beyond a jump or on a steep side.
        witness = np.argsort(differences[:_NEAREST], kind="stable")[1]
        if not differences[witness]:
            return True
        radius = max(_MIN_RADIUS, _RADIUS_FACTOR * distances[witness])
        outer = np.flatnonzero(distances >= radius)[: 2 * is_real.sum() + 2]
        rises = differences[outer] * (radius / distances[outer]) ** 2
        share = np.clip(distances[witness] / radius, _MAX_CLOSE_SCATTER, _MAX_SCATTER)
        if differences[witness] <= _ROUGHNESS * abs(self.best.value):
            share = _MAX_SCATTER
        return len(outer) > 0 and bool(differences[witness] <= share * np.median(rises))

    def _first(self, is_chosen: Mask) -> str | None:
        return self.scaling.space.names[self.scaling.free[is_chosen.argmax()]] if is_chosen.any() else None
