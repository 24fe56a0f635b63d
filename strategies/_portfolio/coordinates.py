"""A global search along each coordinate, for objectives that prove to be additively separable.

The line search is Brent-STEP, from Baudiš and Pošík, "Global Line Search Algorithm Hybridized with Quadratic
Interpolation and Its Extension to Separable Functions" (2015). Unlike there, separability is tested first, and all the
lines pass through one fixed point, so that their evaluations can be made in parallel. Each round also evaluates the
best positions on all the lines together.
"""

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Mask, Sequential, Trial, stored_as

from .._member import Member, Traits

_TESTS = 2  # of separability
_INTERACTION = 1e-3  # the largest that passes a test, as a share of the smaller of the two separate effects
_ROUNDING = 3e-5  # allowed beyond that, as a share of the joint effect, for values that are good to five digits
_STEP_EVERY = 5  # Every so many points on a line are placed by STEP, so that a parabola cannot take them all.
_REFINE_EVERY = 3  # On a line with several minima, every so many points may refine the best one.
_RESOLUTION = 1e-15  # of the values, as a share of that at the base
_PRECISE = 1e-9  # the largest interaction that is taken for rounding, as a share of the values
_TYPICAL_QUANTILE = 0.3  # of the values on a line
_PATIENCE, _PATIENCE_WITH_SEVERAL_MINIMA = 40, 80  # points on a line without a gain
_MAX_POINTS = 200  # on a line
_MARGIN = 0.001  # a gain worth having, as a share of the typical value's height above the lowest


def next_on_line(t: Array, f: Array, margin: float) -> float:
    """Return the position to evaluate next, given values `f` at ascending positions `t`.

    It is the lowest point of a parabola through three neighbours, if that beats the best value by `margin`. Otherwise
    it is the middle of the interval in which such a gain would need the least curvature (STEP).
    """
    height, widths = f - f.min() + margin, np.diff(t)
    vertex, curvature = _parabolas(t, f)
    lowest = np.where(_is_minimum(f), height[1:-1] - curvature * (t[1:-1] - vertex) ** 2, np.inf)
    if len(t) % _STEP_EVERY and lowest.min(initial=np.inf) < 0:
        return float(vertex[lowest.argmin()])
    easiest = int(((np.sqrt(height[:-1]) + np.sqrt(height[1:])) / widths).argmin())
    return float(t[easiest] + widths[easiest] / 2)


def refinement(t: Array, f: Array, resolution: float) -> float | None:
    """Return a position between the best one's neighbours that promises a gain above `resolution`, if there is one.

    As in Brent's method, it comes from the parabola through the lowest points, which may all lie on one side.
    """
    k, (vertex, curvature) = int(f.argmin()), _parabolas(t, f)
    if not 0 < k < len(t) - 1:
        return None
    usable = [
        j for j in range(max(k - 2, 0), min(k + 1, len(vertex))) if curvature[j] > 0 and t[k - 1] < vertex[j] < t[k + 1]
    ]
    j = min(usable, key=lambda j: f[j : j + 3].max(), default=None)
    return float(vertex[j]) if j is not None and curvature[j] * (vertex[j] - t[k]) ** 2 > resolution else None


def _parabolas(t: Array, f: Array) -> tuple[Array, Array]:
    """Return the vertex and the leading coefficient of the parabola through each three neighbours."""
    slopes = np.diff(f) / np.diff(t)
    curvature = np.diff(slopes) / (t[2:] - t[:-2])
    return (t[:-2] + t[1:-1]) / 2 - slopes[:-1] / (2 * curvature), curvature


def _is_minimum(f: Array) -> Mask:
    """Return which of the inner values are below both their neighbours."""
    return (f[1:-1] < f[:-2]) & (f[1:-1] < f[2:])


@stored_as("coordinate-search")
@attrs.define(eq=False, kw_only=True)
class CoordinateSearch(Sequential, Member):
    """Tests whether two halves of the coordinates act independently, at a cost of three points, and stops if not.

    Attributes:
        base: The point through which the lines pass.
        is_early: Whether the base is still far from a minimum. The search then ends once each line has one refined
            minimum and no other. With imprecise values, whose errors are larger at such a base, it also ends at
            the first sign of a second minimum.
        is_imprecise: Whether the tests have passed, but with errors that are larger than those of rounding.
        is_complete: Whether it has ended, and another search from a better base would add nothing.
    """

    traits: ClassVar[Traits] = Traits("coordinate-search")

    base: Trial
    is_early: bool = False
    is_complete: bool = attrs.field(init=False, default=False)
    is_imprecise: bool = attrs.field(init=False, default=False)
    _resolution: float = attrs.field(init=False)  # the least gain that can be seen
    is_separable: bool = attrs.field(init=False, default=False)  # as far as the tests have shown
    _lines: list[dict[float, float]] = attrs.field(init=False)  # the value at each position, through `base`
    _points_without_gain: list[int] = attrs.field(init=False)  # on each line
    _has_several_minima: list[bool] = attrs.field(init=False)  # for each line
    _asked: list[int] = attrs.field(init=False, factory=list)  # the coordinate of each planned point

    @override
    def begin(self) -> None:
        self._lines = [{t: self.base.value} for t in self.base.x.tolist()]
        self.is_separable = self.context.dim == 1
        self._resolution = _RESOLUTION * abs(self.base.value)
        self._has_several_minima = [False] * self.context.dim
        self._points_without_gain = [0] * self.context.dim

    @override
    def plan(self) -> Array:
        context, x = self.context, self.base.x
        if self._is_testing():
            far, half = context.uniform(1)[0], context.rng.permutation(context.dim) % 2 == 0
            return np.array([np.where(half, far, x), np.where(half, x, far), far])
        self._asked = [i for i in range(context.dim) if self._is_open(i)]
        self.is_complete = not self._asked
        if self.is_early and self._has_done_enough():
            self._asked = []
        points = np.tile(x, (len(self._asked), 1))
        points[np.arange(len(points)), self._asked] = [self._next(i) for i in self._asked]
        return np.vstack([[min(line, key=line.__getitem__) for line in self._lines], points])

    @override
    def advance(self, results: list[Trial]) -> None:
        if self._is_testing():
            self._judge_test(*(trial.value - self.base.value for trial in results))
            return
        for i, trial in zip(self._asked, results[1:], strict=True):
            line = self._lines[i]
            self._points_without_gain[i] = (
                0 if trial.value < min(line.values()) - self._margin(i) else self._points_without_gain[i] + 1
            )
            line.setdefault(float(trial.asked[i]), max(line.values()) if trial.failed else trial.value)
            self._has_several_minima[i] = self._has_several_minima[i] or bool(
                _is_minimum(self._normalized(i)[1]).sum() > 1
            )
        if not self._asked:
            self.stopped = "every line is searched"

    @override
    def starts_for_descent(self) -> list[Array]:
        best = self.context.best
        return [best.x] if self.is_separable and best is not None and best.owner == self.id else []

    @override
    def shape(self) -> Array:
        curvatures = np.zeros(self.context.dim)
        for i in range(self.context.dim):
            t, f, unit = self._normalized(i)
            if (is_higher := f > 0).any():
                curvatures[i] = unit * np.median(f[is_higher] / (t[is_higher] - t[f.argmin()]) ** 2)
        if not 0 < curvatures.max() < math.inf:
            return np.eye(self.context.dim)
        return np.diag(1 / np.maximum(curvatures / curvatures.max(), 1e-12))

    def _judge_test(self, first: float, second: float, both: float) -> None:
        """Take in the changes in value from moving one half of the coordinates, the other half, and both."""
        error, size = abs(both - first - second), max(abs(self.base.value), abs(self.base.value + both))
        self.is_separable = error < _INTERACTION * min(abs(first), abs(second)) + _ROUNDING * abs(both)
        if not self.is_separable:
            self.is_complete, self.stopped = True, "the parameters interact"
        elif error > _PRECISE * size:
            self.is_imprecise = True
            self._resolution = max(self._resolution, abs(self.base.value) * error / size)

    def _is_testing(self) -> bool:
        return self.turn < _TESTS and self.context.dim > 1

    def _is_open(self, i: int) -> bool:
        patience = _PATIENCE_WITH_SEVERAL_MINIMA if self._has_several_minima[i] else _PATIENCE
        return self._points_without_gain[i] < patience and len(self._lines[i]) < _MAX_POINTS

    def _margin(self, i: int) -> float:
        values = sorted(self._lines[i].values())
        return _MARGIN * (values[math.ceil(_TYPICAL_QUANTILE * (len(values) - 1))] - values[0])

    def _next(self, i: int) -> float:
        line, box = self._lines[i], self.context.box
        for end in box.clip(np.array([box.corner, box.corner + box.width]))[:, i].tolist():
            if end not in line:
                return float(end)
        t, f, unit = self._normalized(i)
        may_refine = not self._has_several_minima[i] or len(t) % _REFINE_EVERY == 1
        if may_refine and (position := refinement(t, f, self._resolution / unit)) is not None:
            return position
        return next_on_line(t, f, max(self._margin(i) / unit, 1e-12))

    def _normalized(self, i: int) -> tuple[Array, Array, float]:
        """Return the positions on a line in order, their values from 0 to 1, and the unit of those."""
        t, f = np.array(sorted(self._lines[i].items())).T
        unit = float(np.ptp(f)) or 1.0
        return t, (f - f.min()) / unit, unit

    def _has_done_enough(self) -> bool:
        """Return whether a descent should come before the rest of the search."""
        if any(self._has_several_minima):
            return self.is_imprecise
        lines = map(self._normalized, self._asked)
        return all(len(t) > 2 and refinement(t, f, self._resolution / unit) is None for t, f, unit in lines)
