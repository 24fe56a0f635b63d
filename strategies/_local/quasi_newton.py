"""Projected BFGS on finite differences whose step size follows the noise of the objective.

It follows Berahas, Byrd and Nocedal, "Derivative-free optimization of noisy functions via quasi-Newton methods" (2019),
with the noise estimate of Moré and Wild, "Estimating computational noise" (2011). It departs from them in keeping the
full Hessian with Powell's damping, in handling bounds, in always using fourth differences for the noise, and in a line
search by quadratic interpolation that needs no gradients.
"""

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import STEP, Array, Context, Search, Sequential, Trial, ranked, stored_as
from asktell.search.numerics import slope_at_zero

from .._member import Member, Traits
from .._numerics import check_dense
from .._shape import estimate_shape

_NOISE_POINTS = 6  # points on a line, for one estimate of the noise
_LONGEST_DIFFERENCE = 0.05
_NEGLIGIBLE = 1e-12  # a predicted gain, as a share of the value
_WOLFE = 0.9  # A step is too short while the slope at its end is steeper than this share of the slope at its start.


class QuasiNewton(Strategy):
    """BFGS within the bounds. It uses told gradients, and otherwise takes d points for each, or 2d near the end.

    It measures the noise in the values and chooses the differences to match, so that it also works on output that is
    good to a few digits only. It has no options.

    Example:
        >>> from asktell.strategies import QuasiNewton
        >>> opt = QuasiNewton([(-5, 5), (-5, 5)], seed=1)
        >>> while opt.evaluations < 40:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(3).tolist()
        [1.0, -2.0]
    """

    estimates_scales = True

    @override
    def _search(self, context: Context) -> Search:
        check_dense(context, "QuasiNewton")
        return BFGSSearch(context)


def noise_level(values: Array) -> float:
    """Estimate the standard deviation of the noise from values at equal steps along a line."""
    differences = np.diff(values, 4)
    differences = differences[np.isfinite(differences)]
    return math.hypot(*differences) / math.sqrt(70 * len(differences)) if len(differences) else math.nan


@stored_as("bfgs-search")
@attrs.define(eq=False, kw_only=True)
class BFGSSearch(Sequential, Member):
    """One search of `QuasiNewton`. Its phases are "start", "noise", and then "gradient" and "line" in turn."""

    traits: ClassVar[Traits] = Traits(
        "quasi-newton", is_descent=True, handles_constraints=False, handles_integers=False
    )

    phase: str = attrs.field(init=False, default="start")
    iterate: Trial = attrs.field(init=False)
    hessian: Array | None = attrs.field(init=False, default=None)
    noise: float = attrs.field(init=False, default=0.0)
    _spacing: float = attrs.field(init=False, default=1e-4)  # of the points that measure the noise
    _curvature: float = attrs.field(init=False, default=0.0)  # a guess, until there is a Hessian
    _noise_at: float = attrs.field(init=False, default=0.0)  # the value at which the noise was measured
    _central: bool = attrs.field(init=False, default=False)
    _missing: list[int] = attrs.field(init=False, factory=list)  # coordinates whose difference is still needed
    _attempts: int = attrs.field(init=False, default=0)  # in this phase
    _failed_searches: int = attrs.field(init=False, default=0)  # in a row
    _gradient: Array = attrs.field(init=False)
    _previous: tuple[Array, Array] | None = attrs.field(init=False, default=None)  # a point and its gradient
    _direction: Array = attrs.field(init=False)
    _line: list[tuple[float, Trial]] = attrs.field(init=False, factory=list)  # step lengths and their results
    _lengths: list[float] = attrs.field(init=False, factory=list)
    _distrusts_gradients: bool = attrs.field(init=False, default=False)  # as after two failed line searches

    @override
    def resume(self) -> None:
        if (shape := estimate_shape(self.context)) is not None:
            self.hessian = shape.hessian

    @override
    def plan(self) -> Array:
        if self.phase == "start":
            return self.origin()[None] if not self._attempts else self.context.around(self.origin(), 1)
        if self.phase == "noise":
            return self._noise_points()
        if self.phase == "gradient":
            return self._difference_points()
        return self.iterate.x + np.outer(self._lengths, self._direction)

    @override
    def advance(self, results: list[Trial]) -> None:
        self._attempts += 1
        if self.phase == "start":
            if self.best is not None:
                self.iterate = self.best
                self._enter("noise" if self.iterate.gradient is None else "gradient")
            elif self._attempts >= 5:
                self.stopped = "every run failed"
        elif self.phase == "noise":
            self._estimate_noise(results)
        elif self.phase == "gradient":
            self._estimate_gradient(results)
        else:
            self._continue_line_search(results)

    @override
    def speculate(self, n: int) -> Array:
        if self.phase != "line":
            return np.empty((0, self.context.dim))
        lengths: Array = self._lengths[0] * np.array([0.3, 3, 0.1, 0.6, 1.7, 0.03, 10])
        return self.iterate.x + np.outer(lengths, self._direction)

    @override
    def reopened(self) -> Search:
        return self.warm_started(self.context.start, STEP)

    @override
    def warm_started(self, start: Array | None, distance: float) -> "BFGSSearch":
        search = attrs.evolve(self, start=start, restarts=0)
        search.hessian = self.hessian
        return search

    @override
    def shape(self) -> Array:
        if self.hessian is None:
            return np.eye(self.context.dim)
        return np.asarray(np.linalg.pinv(self.hessian / self.hessian.max(), hermitian=True))

    def _merit(self, trial: Trial) -> float:
        """Return the value, or the violation for as long as no feasible point is known."""
        return trial.violation if self.iterate.violation > 0 else trial.value

    def _enter(self, phase: str) -> None:
        self.phase, self._attempts = phase, 0
        if phase == "gradient":
            self._gradient, self._missing = np.zeros(self.context.dim), list(range(self.context.dim))
            if (told := self._told_gradient(self.iterate)) is not None:
                self._gradient, self._missing = np.nan_to_num(told), np.flatnonzero(np.isnan(told)).tolist()
            if self._missing and not self._curvature:  # The differences need an estimate of the noise.
                self.phase = "noise"
            elif not self._missing:
                self._update_hessian()
                self._choose_direction()

    def _told_gradient(self, trial: Trial) -> Array | None:
        """Return the trial's gradient, unless it is not that of the merit or told gradients have proved wrong."""
        return None if self.iterate.violation > 0 or self._distrusts_gradients else trial.gradient

    def _noise_points(self) -> Array:
        context = self.context
        step = self._spacing * context.rng.choice([-1, 1], context.dim) / math.sqrt(context.dim)
        # The step must be well above the rounding of the points, or they would not lie on a straight line.
        step = np.where(context.cell > 0, 0, np.sign(step) * np.maximum(np.abs(step), 5 * context.grain))
        step = np.copysign(step, context.inward(self.iterate.x, _NOISE_POINTS * step[None])[0])
        return np.asarray(self.iterate.x + np.outer(np.arange(1, _NOISE_POINTS + 1), step))

    def _estimate_noise(self, results: list[Trial]) -> None:
        values = np.array([self._merit(trial) for trial in (self.iterate, *results)])
        finite = values[np.isfinite(values)]
        if len(set(finite)) <= len(finite) // 2 and self._spacing < 3e-3:
            self._spacing *= 30  # The values have too few digits to show a change.
            return
        measured = noise_level(values)
        self.noise, self._noise_at = self.noise if math.isnan(measured) else measured, values[0]
        self._curvature = math.sqrt(self.context.dim) * float(np.ptp(finite)) / (_NOISE_POINTS * self._spacing * STEP)
        self._curvature = self._curvature or math.ulp(0)
        self._enter("gradient")

    def _noise_now(self) -> float:
        """Return the noise. It is mostly relative, so it is taken to fall with the value until measured again."""
        value = abs(self._merit(self.iterate))
        return max(self.noise * min(1, value / (abs(self._noise_at) or math.inf)), 2e-16 * value)

    def _steps(self) -> Array:
        """Return the difference steps at which the errors from noise and from truncation are equal."""
        curvature = self._curvature if self.hessian is None else self.hessian.diagonal()
        ratio = np.nan_to_num(np.divide(self._noise_now(), curvature), nan=1.0)
        steps = np.cbrt(0.3 * ratio) if self._central else 2 * np.sqrt(ratio)
        least = np.maximum(1e-11 * np.maximum(1, np.abs(self.iterate.x)), 2 * self.context.grain)
        return np.asarray(np.maximum(np.minimum(steps, _LONGEST_DIFFERENCE), least))

    def _difference_points(self) -> Array:
        steps = self._steps() * (-0.7) ** self._attempts
        rows = np.zeros((len(self._missing), self.context.dim))
        rows[np.arange(len(rows)), self._missing] = steps[self._missing]
        rows = self.context.inward(self.iterate.x, rows)
        if self._central:
            behind = self.iterate.x - rows
            rows = np.vstack([rows, np.where(self.context.box.clip(behind) == behind, -rows, rows / 2)])
        return self.iterate.x + rows

    def _estimate_gradient(self, results: list[Trial]) -> None:
        missing, count = [], len(self._missing)
        for k, i in enumerate(self._missing):
            pairs = [
                (t.x[i] - self.iterate.x[i], self._merit(t) - self._merit(self.iterate)) for t in results[k::count]
            ]
            slopes = {h: rise / h for h, rise in pairs if h and math.isfinite(rise / h)}
            if slopes:
                self._gradient[i] = slope_at_zero(slopes)
            else:
                missing.append(i)
        self._missing = missing
        if not missing or self._attempts >= 3:
            self._update_hessian()
            self._choose_direction()

    def _update_hessian(self) -> None:
        if self._previous is not None:
            s, y = self.iterate.x - self._previous[0], self._gradient - self._previous[1]
            slope = float(s @ y)
            if slope > 0 and self.hessian is None:
                self.hessian = np.eye(len(s)) * float(y @ (y / slope))
            if self.hessian is not None and (expected := float(s @ self.hessian @ s)) > 0:
                bs = self.hessian @ s
                if slope < 0.2 * expected:  # Powell's damping keeps the Hessian positive definite.
                    y = bs + 0.8 * expected / (expected - slope) * (y - bs)
                updated = self.hessian - np.outer(bs, bs / expected) + np.outer(y, y / (s @ y))
                self.hessian = updated if np.isfinite(updated).all() and (updated.diagonal() > 0).all() else None
        self._previous = self.iterate.x, self._gradient

    def _choose_direction(self) -> None:
        x, g, box = self.iterate.x, self._gradient, self.context.box
        free = ~(((x <= box.lower + 1e-12) & (g > 0)) | ((x >= box.upper - 1e-12) & (g < 0)))
        self._direction = np.zeros(len(x))
        if not g[free].any() and self.turn == 0 and self._told_gradient(self.iterate) is not None:
            self._distrusts_gradients = True  # A gradient of 0 at the very start may be a mistake, or a saddle point.
            self._enter("noise")
            return
        if not g[free].any() or not np.isfinite(g).all():
            self.stopped = "the gradient is zero"
            return
        if self.hessian is not None:
            try:
                self._direction[free] = -np.linalg.solve(self.hessian[np.ix_(free, free)], g[free])
            except np.linalg.LinAlgError:
                self.hessian = None
        if not self._direction @ g < 0:
            self.hessian, self._direction = None, np.where(free, -g / np.abs(g[free]).max(), 0)
            self._direction *= STEP / np.linalg.norm(self._direction)
        self._line, self._lengths = [(0.0, self.iterate)], [min(1.0, 1 / np.abs(self._direction).max())]
        self._enter("line")

    def _continue_line_search(self, results: list[Trial]) -> None:
        self._line += zip(self._lengths, results, strict=True)
        length, lowest = min(self._line, key=lambda pair: pair[1].rank)
        last, slope = self._lengths[0], float(self._gradient @ self._direction)
        rise = self._merit(results[0]) - self._merit(self.iterate)
        second_order = rise - slope * last
        vertex = -slope * last**2 / (2 * second_order) if second_order > 0 else math.inf  # the minimum of the parabola
        told = self._told_gradient(results[0]) if length == last else None
        if told is not None and not np.isnan(told).any():
            # The next gradient is free, so any point that meets the curvature condition of Wolfe is good enough.
            if told @ self._direction < _WOLFE * slope and self._attempts < 8 and self._is_inside(4 * last):
                self._lengths = [4 * last]
            else:
                self._accept(lowest)
        elif length == 0 and self._attempts < 10 and -slope * last > self._noise_now():
            self._lengths = [min(max(vertex, 0.1 * last), 0.5 * last) if 0 <= rise < math.inf else 0.4 * last]
        elif length == last and not 0.85 < vertex / last < 1.15 and self._attempts < (8 if vertex > last else 2):
            self._lengths = [min(vertex, 4 * last)]  # One more point costs little compared with a gradient.
        else:
            assert self.best is not None
            self._accept(ranked([lowest, self.best])[0])

    def _is_inside(self, length: float) -> bool:
        point = self.iterate.x + length * self._direction
        return bool((self.context.box.clip(point) == point).all())

    def _accept(self, target: Trial) -> None:
        gain, overall = self._merit(self.iterate) - self._merit(target), self.context.best
        moved = np.abs(target.x - self.iterate.x).max()
        self.iterate = target
        gap = 0.0 if overall is None or self.context.noisy else self._merit(target) - self._merit(overall)
        is_blocked = any(trial.violation > target.violation for _, trial in self._line) and moved < 1e-4
        if gain > 2 * self._noise_now() and moved > 1e-12 and not is_blocked:
            self._failed_searches = 0
            self._enter("gradient")
            if gain < 1e-4 * gap:
                self.stopped = "it is settling on a worse minimum"
            return
        self._failed_searches += 1
        if self._told_gradient(target) is not None:
            self._retry_told_gradient()
            return
        self._central, self._previous = self._central or self._failed_searches > 1, None
        self._spacing = float(np.clip(np.median(self._steps()), 1e-8, 1e-3))
        self._enter("noise")
        if self._failed_searches > 2:
            self.stopped = "no gain is left above the noise"

    def _retry_told_gradient(self) -> None:
        """After a line search without gain: stop if none was predicted, or try steepest descent, or use differences."""
        predicted = -float(self._gradient @ self._direction)
        if self.hessian is not None and predicted <= _NEGLIGIBLE * abs(self.iterate.value):
            self.stopped = "no gain is left above the noise"
        elif self.hessian is not None and np.abs(self._direction).max() < 1e-10:
            self.stopped = "the steps are too small to matter"
        else:
            self._distrusts_gradients, self.hessian, self._previous = self._failed_searches > 1, None, None
            self._enter("noise" if self._distrusts_gradients else "gradient")
