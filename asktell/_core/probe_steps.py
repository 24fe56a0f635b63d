"""Finds, for one coordinate, a step that changes the result clearly and stays within its smooth range.

The rules resemble the choice of difference intervals in Gill, Murray, Saunders and Wright, "Computing
forward-difference intervals for numerical optimization" (1983), but aim at the scale of the problem and not at an
accurate derivative.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from .._util.arithmetic import slope_at_zero
from .._util.tags import stored_as
from ..search import Trial

# The first step of the local methods, in units. A probe of this length is thus one of their own initial points.
RESIDUAL_STEP, VALUE_STEP = 0.01, 0.28

# For residuals, the effect of a step is the length of their change divided by their length.
_SMALLEST_EFFECT = 1e-4  # Below it, the rounding of a model that is good to five digits could hide the change.
_LEAST_LEFT = 0.01  # No linear model is trusted to leave a smaller share of the residuals.
_LARGEST_EFFECT = 0.4  # Above it, the step is as long as the way to the minimum, and may be far longer.
_WANTED_EFFECT = 0.03  # A unit is then three times the step that could remove all of the residuals.
_NEAREST_VERTEX = 30  # For values: if the parabola's vertex is more steps away than this, the step is too short.
_LARGEST_RISE = 5  # times the size of the value. A step that rises so far on both sides is too long.
_LARGEST_ONE_SIDED_RISE = 1e8
_ROUNDING = 1e-13  # A smaller relative change may be floating-point error.
_MAX_GROWTH = 1e3  # of the step from one probe to the next, so that no probe is absurdly far out
_MAX_ROUNDS = 7


class Response(NamedTuple):
    """What the probes at one step length have shown.

    Attributes:
        effect: The size of the change in the result. It is infinite if the evaluations failed.
        factor: By how much the step should change. It is 1 if the step is suitable.
        wanted: For a suitable step, the factor that would make it ideal.
    """

    effect: float
    factor: float
    wanted: float = 1.0


def residual_response(centre: Trial, probe: Trial) -> Response:
    assert centre.residuals is not None
    if probe.residuals is None or probe.failed:
        return Response(math.inf, 0.1)
    size = float(np.abs(centre.residuals).max()) or math.inf
    change = float(np.linalg.norm((probe.residuals - centre.residuals) / size))
    effect = change / (float(np.linalg.norm(centre.residuals / size)) or 1.0)
    if size == math.inf or _SMALLEST_EFFECT <= effect <= _LARGEST_EFFECT:
        return Response(effect, 1.0, _WANTED_EFFECT / effect if effect else 1.0)
    if effect < _SMALLEST_EFFECT and _moves_constraints(centre, probe):
        return Response(effect, 1.0)
    return Response(effect, _WANTED_EFFECT / effect) if effect > _ROUNDING else Response(0.0, math.inf)


def share_left(centre: Trial, probes: list[Trial]) -> float:
    """Return the share of the residuals' length that no combination of the changes at these probes removes."""
    assert centre.residuals is not None
    size = float(np.abs(centre.residuals).max())
    changes = [(probe.residuals - centre.residuals) / size for probe in probes if probe.residuals is not None]
    if not size or not changes or not np.isfinite(changes).all():
        return 1.0
    residuals, matrix = centre.residuals / size, np.transpose(changes)
    left = residuals - matrix @ np.linalg.lstsq(matrix, residuals, rcond=_SMALLEST_EFFECT)[0]
    return max(float(np.linalg.norm(left) / np.linalg.norm(residuals)), _LEAST_LEFT)


def value_response(centre: Trial, probes: list[Trial], axis: int, size: float) -> Response:
    """`size` is the largest gain seen so far, or the magnitude of the value if that is larger."""
    rises = {float(t.x[axis] - centre.x[axis]): t.value - centre.value for t in probes if not t.failed}
    if not rises or (len(rises) < len(probes) and min(rises.values()) > 0):
        return Response(math.inf, 0.1)
    effect, lowest = max(map(abs, rises.values())), min(rises.values())
    if size and (lowest > _LARGEST_RISE * size or effect > _LARGEST_ONE_SIDED_RISE * size):
        return Response(effect, 0.3 * math.sqrt(size / lowest) if lowest > _LARGEST_RISE * size else 0.1)
    if any(_moves_constraints(centre, probe) for probe in probes):
        return Response(effect, 1.0)
    if effect <= _ROUNDING * abs(centre.value):
        return Response(0.0, math.inf)
    slopes = {step: rise / step for step, rise in rises.items() if step}
    if len(slopes) < 2:
        return Response(effect, 1.0)
    if lowest > (1 - 1e-9) * effect:  # The same rise on both sides suggests that both lie outside a narrow valley.
        return Response(effect, 0.01)
    (a, slope_a), (b, slope_b) = slopes.items()
    bending = abs(2 * (slope_a - slope_b) / (a - b)) * max(abs(a), abs(b))
    steps_to_vertex = abs(slope_at_zero(slopes)) / bending if bending else math.inf
    return Response(effect, VALUE_STEP * steps_to_vertex if steps_to_vertex > _NEAREST_VERTEX else 1.0)


def derivative_effect(centre: Trial, axis: int) -> float:
    """Return the effect for each unit of length that the told derivatives predict, relative to the result."""
    assert centre.gradient is not None
    if math.isnan(centre.gradient[axis]):
        return math.nan
    if centre.jacobian is None or centre.residuals is None:
        return float(abs(centre.gradient[axis] / centre.value)) * RESIDUAL_STEP / VALUE_STEP if centre.value else 0.0
    size = float(np.abs(centre.residuals).max())
    return (
        float(np.linalg.norm(centre.jacobian[:, axis] / size) / np.linalg.norm(centre.residuals / size))
        if size
        else 0.0
    )


def _moves_constraints(centre: Trial, probe: Trial) -> bool:
    """Return whether a constraint changes by a tenth of its value, which shows that the step is long enough."""
    if centre.constraints is None or probe.constraints is None:
        return False
    return bool((np.abs(probe.constraints - centre.constraints) > 0.1 * np.abs(centre.constraints)).any())


@stored_as("step-search")
@attrs.define(eq=False, kw_only=True)
class StepSearch:
    """The search for one coordinate's step. All lengths are in the scaled coordinates that hold during the search.

    Attributes:
        step: The length that is being tried or, once `is_done`, the one that was chosen.
        longest: The step that belongs to the whole range.
        usual: The step for a parameter of size 1 to the user, or of the size of `x0` if that is larger. It is
            the next guess after a much shorter step with no effect.
        fallback: The step to choose if the probes show nothing.
        probes: The probes at this length. Once `is_done`, it is empty unless they were suitable, or the search has
            fallen back on their length.
    """

    step: float
    longest: float
    usual: float
    fallback: float
    probes: list[Trial] = attrs.Factory(list)
    is_done: bool = False
    rounds: int = 0
    _tried: dict[float, list[Trial]] = attrs.Factory(dict)  # the probes that seemed too short, by their length
    _too_short: tuple[float, float] | None = None  # a step and its effect
    _too_long: tuple[float, float] | None = None

    def update(self, response: Response) -> None:
        """Accept the present step, or choose the next one to try, or give up."""
        self.rounds += 1
        if response.effect < math.inf and response.factor > 1:
            self._tried[self.step] = self.probes
        if self._too_short is not None and response.effect < math.inf:
            step, effect = self._too_short
            if effect and not 0.1 < response.effect / (effect * self.step / step) < 1e4:
                self.conclude(math.sqrt(step * self.step) if response.factor == 1 else step)
                return  # The effect is not proportional, so the shorter step already spanned the smooth range.
        if response.factor == 1:
            self.is_done = True
            # It may have been shortened by more than was needed, or a start may be small by chance.
            limit = self.fallback if self._too_long is None else self._too_long[0] / 10
            self.step = max(self.step, min(self.step * response.wanted, limit))
        elif response.factor > 1 and self.step >= self.longest:
            self.is_done = True
            if not response.effect and self.fallback < self.step:
                self.conclude(self.fallback)
        elif response.factor > 1:
            self._lengthen(response)
        else:
            self._shorten(response)
        if not self.is_done and self.rounds >= _MAX_ROUNDS:
            self.conclude(self.fallback)

    def reconsider(self, centre: Trial, share: float) -> None:
        """Accept a step that seemed too short, if it suits the `share` of the residuals that other parameters leave.

        Far from the minimum, the residuals are so large that an ordinary parameter seems to have no effect. Each
        residual must have changed, since that shows that rounding has hidden nothing.
        """
        if self._too_short is not None and self._too_short[1] >= _SMALLEST_EFFECT * share:
            step = self._too_short[0]
            if all(np.all(probe.residuals != centre.residuals) for probe in self._tried[step]):
                self.conclude(step)

    def use_derivative(self, slope: float) -> None:
        """Choose the step from the effect for each unit of length.

        A derivative says nothing of how far it holds, so the step is not lengthened beyond the usual one.
        """
        effect = slope * self.step
        if not 0 < effect < math.inf:
            self.conclude(self.fallback)
        elif effect > _LARGEST_EFFECT:
            self.conclude(_WANTED_EFFECT / slope)
        else:
            limit = max(self.usual, self.fallback) if effect < _SMALLEST_EFFECT else self.fallback
            self.conclude(max(self.step, min(_WANTED_EFFECT / slope, limit)))

    def conclude(self, step: float) -> None:
        self.step, self.probes, self.is_done = step, self._tried.get(step, []), True

    def _lengthen(self, response: Response) -> None:
        if not response.effect and self.step >= self.usual and self._too_long is None and self.rounds >= 3:
            # The parameter has no effect at this point, as a rate has none while its amplitude is 0.
            self.conclude(self.fallback)
            return
        self._too_short = self.step, response.effect
        wanted = min(self.step * response.factor, max(self.step * _MAX_GROWTH, self.usual), self.longest)
        self._try(wanted)

    def _shorten(self, response: Response) -> None:
        factor = response.factor
        if self._too_long is not None:
            step, effect = self._too_long
            if response.effect >= 0.1 * effect:  # The effect is saturated, so it says nothing of how far to go.
                factor = min(factor, max(0.1 * self.step / step, 1e-4))
            elif factor == 0.01:  # Equal rises that fall with the step are those of a symmetric minimum.
                self.conclude(step)
                return
        self._too_long = self.step, response.effect
        self._try(self.step * max(factor, 1e-12))

    def _try(self, step: float) -> None:
        if self._too_short is not None and self._too_long is not None:
            short, long = self._too_short[0], self._too_long[0]
            if long < 30 * short:
                self.conclude(short)
                return
            if not 3 * short < step < long / 3:
                step = math.sqrt(short * long)
        self.step, self.probes = step, []
