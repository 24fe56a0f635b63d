"""A global search along each coordinate, for objectives that prove to be additively separable.

The line search is Brent-STEP, from Baudiš and Pošík, "Global Line Search Algorithm Hybridized with Quadratic
Interpolation and Its Extension to Separable Functions" (2015). Unlike there, separability is tested first, and all the
lines pass through one fixed point, so that their evaluations can be made in parallel.
"""

from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Sequential, Trial, stored_as

from .._member import Member, Traits

_TESTS = 2  # of separability
_INTERACTION = 1e-3  # the largest that passes a test, as a share of the smaller of the two separate effects
_ROUNDING = 3e-5  # allowed beyond that, as a share of the joint effect, for values that are good to five digits
_STEP_EVERY = 5  # Every so many points on a line are placed by STEP, so that a parabola cannot take them all.
_COMBINE_EVERY = 4  # rounds, after which the best positions on all the lines are evaluated together
_TYPICAL_QUANTILE = 0.3  # of the values on a line
_PATIENCE = 55  # points on a line without a gain
_MAX_POINTS = 150  # on a line
_MARGIN = 0.001  # a gain worth having, as a share of the typical value's height above the lowest


def next_on_line(t: Array, f: Array, margin: float) -> float:
    """Return the position to evaluate next, given values `f` at ascending positions `t`.

    It is the lowest point of a parabola through three neighbours, if that beats the best value by `margin`. Otherwise
    it is the middle of the interval in which such a gain would need the least curvature (STEP).
    """
    height, widths = f - f.min() + margin, np.diff(t)
    slopes = np.diff(f) / widths
    curvature = np.diff(slopes) / (t[2:] - t[:-2])
    vertex = (t[:-2] + t[1:-1]) / 2 - slopes[:-1] / (2 * curvature)
    lowest = np.where((slopes[:-1] < 0) & (slopes[1:] > 0), height[1:-1] - curvature * (t[1:-1] - vertex) ** 2, np.inf)
    if len(t) % _STEP_EVERY and lowest.min(initial=np.inf) < 0:
        return float(vertex[lowest.argmin()])
    easiest = int(((np.sqrt(height[:-1]) + np.sqrt(height[1:])) / widths).argmin())
    return float(t[easiest] + widths[easiest] / 2)


@stored_as("coordinate-search")
@attrs.define(eq=False, kw_only=True)
class CoordinateSearch(Sequential, Member):
    """Tests whether two halves of the coordinates act independently, at a cost of three points, and stops if not."""

    traits: ClassVar[Traits] = Traits("coordinate-search")

    base: Trial
    is_separable: bool = attrs.field(init=False, default=True)  # as far as the tests have shown
    _lines: list[dict[float, float]] = attrs.field(init=False)  # the value at each position, through `base`
    _points_without_gain: list[int] = attrs.field(init=False)  # on each line
    _asked: list[int] = attrs.field(init=False, factory=list)  # the coordinate of each planned point

    @override
    def begin(self) -> None:
        self._lines = [{t: self.base.value} for t in self.base.x.tolist()]
        self._points_without_gain = [0] * self.context.dim

    @override
    def plan(self) -> Array:
        context, x = self.context, self.base.x
        if self._is_testing():
            far, half = context.uniform(1)[0], context.rng.permutation(context.dim) % 2 == 0
            return np.array([np.where(half, far, x), np.where(half, x, far), far])
        self._asked = [
            i
            for i, line in enumerate(self._lines)
            if self._points_without_gain[i] < _PATIENCE and len(line) < _MAX_POINTS
        ]
        points = np.tile(x, (len(self._asked), 1))
        points[np.arange(len(points)), self._asked] = [self._next(i) for i in self._asked]
        if self.turn % _COMBINE_EVERY == 0 or not self._asked:
            points = np.vstack([points, [min(line, key=line.__getitem__) for line in self._lines]])
        return points

    @override
    def advance(self, results: list[Trial]) -> None:
        if self._is_testing():
            first, second, both = (trial.value - self.base.value for trial in results)
            if not abs(both - first - second) < _INTERACTION * min(abs(first), abs(second)) + _ROUNDING * abs(both):
                self.is_separable, self.stopped = False, "the parameters interact"
            return
        for i, trial in zip(self._asked, results, strict=False):
            line = self._lines[i]
            self._points_without_gain[i] = (
                0 if trial.value < min(line.values()) - self._margin(i) else self._points_without_gain[i] + 1
            )
            line.setdefault(float(trial.asked[i]), max(line.values()) if trial.failed else trial.value)
        if not self._asked:
            self.stopped = "every line is searched"

    @override
    def starts_for_descent(self) -> list[Array]:
        best = self.context.best
        return [best.x] if self.is_separable and best is not None and best.beats(self.base) else []

    def _is_testing(self) -> bool:
        return self.turn < _TESTS and self.context.dim > 1

    def _margin(self, i: int) -> float:
        values = np.array(list(self._lines[i].values()))
        return _MARGIN * float(np.quantile(values, _TYPICAL_QUANTILE) - values.min())

    def _next(self, i: int) -> float:
        line, box = self._lines[i], self.context.box
        for end in box.clip(np.array([box.corner, box.corner + box.width]))[:, i].tolist():
            if end not in line:
                return float(end)
        t, f = np.array(sorted(line.items())).T
        unit = np.ptp(f) or 1.0
        return next_on_line(t, (f - f.min()) / unit, max(self._margin(i) / unit, 1e-12))
