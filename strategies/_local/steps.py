"""Trust-region steps: computing one from a model, and updating the radius once its result is known."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from asktell.search import Array, stored_as

from .constrained import ConstrainedModel, MeritFunction
from .ellipsoid import Ellipsoid
from .model import TrustRegionModel

SUCCESSFUL = 0.1  # the ratio of actual to predicted reduction above which a step counts as successful
_VERY_SUCCESSFUL = 0.65  # the ratio above which the radius grows
_GROWTH = 2.2  # The new radius is then this many times the length of the step.


@stored_as("predicted-reduction")
@attrs.frozen(eq=False)
class PredictedReduction:
    """What the model predicted for a step. A late result is compared with this, and not with the present model.

    Attributes:
        value: The merit at the start of the step.
        reduction: The predicted fall in merit.
        length: The length of the step, as a fraction of `radius`.
        radius: The radius to which the step was limited.
        had_poor_geometry: Whether the model's interpolation points were poorly spread.
        is_main: False for the additional steps that idle workers take. Their failure does not shrink the radius.
        constraints: The predicted constraint values, and the most that a step of this length could change each.
        merit: The merit function at the time.
    """

    value: float
    reduction: float
    length: float
    radius: float
    had_poor_geometry: bool
    is_main: bool
    constraints: tuple[Array, Array] | None = None
    merit: MeritFunction | None = None

    def ratio(self, merit: float) -> float:
        """Return the actual reduction divided by the predicted one."""
        return (self.value - merit) / self.reduction

    def radius_after_success(self, ratio: float) -> float:
        return self.radius * max(0.5, self.length * (_GROWTH if ratio > _VERY_SUCCESSFUL else 1))

    def factor_after_failed_evaluation(self, is_lost: bool) -> float:
        """Return the factor on the radius. A result that never came says little about the point."""
        return self.length * (0.9 if is_lost else 0.5)


def trust_region_step(
    model: TrustRegionModel, region: Ellipsoid, fraction: float, merit_at_centre: Callable[[], float], is_main: bool
) -> tuple[Array, PredictedReduction] | None:
    """Minimize the model within a fraction of the radius. Return None if the step or its gain is lost in rounding.

    `merit_at_centre` is called after the step is found, since finding it also chooses the merit function.
    """
    z, reduction = model.step(*region.bounds(fraction), fraction)
    point, value = region.point_at(z), merit_at_centre()
    if not reduction > 1e-14 * abs(value) or (np.abs(point - region.centre) <= region.resolution() / 4).all():
        return None
    constraints = merit = None
    if isinstance(model, ConstrainedModel):
        constraints, merit = (model.predict(z), model.largest_change(z)), model.state.merit
    length, radius = math.sqrt(z @ z) / fraction, fraction * region.radius
    is_poor = model.has_poor_geometry
    return point, PredictedReduction(value, reduction, length, radius, is_poor, is_main, constraints, merit)
