"""Projected BFGS on finite differences whose step size follows the noise of the objective.

It follows Berahas, Byrd and Nocedal, "Derivative-free optimization of noisy functions via quasi-Newton methods" (2019),
with the noise estimate of Moré and Wild, "Estimating computational noise" (2011). It departs from them in keeping a
full matrix (`inverse_hessian`), in handling bounds, in always using fourth differences for the noise, and in a line
search that needs no gradients (`line_search`). The differences are taken along conjugate directions, so that their
errors do not grow with the condition number.
"""

import contextlib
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
from .inverse_hessian import InverseHessian
from .line_search import GROWTH, next_length

_NOISE_POINTS = 6  # points on a line, for one estimate of the noise
_FIRST_SPACING = 1e-8  # of those points. At a wide one, the shape of a narrow valley would be taken for noise.
_WIDE_SPACING = 1e-4
_LONGEST_DIFFERENCE = 0.05
_OTHER_LENGTHS = np.array([0.3, 3, 0.1, 0.6, 1.7, 0.03, 10])  # for idle workers, as multiples of the step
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
    """One search of `QuasiNewton`. Its phases are "start", "noise", and then "gradient" and "line" in turn.

    Attributes:
        first_shape: The inverse Hessian to begin with, up to a factor, or None for the identity.
        tangent: The latest iterate whose gradient is known, and that gradient.
    """

    traits: ClassVar[Traits] = Traits(
        "quasi-newton", is_descent=True, handles_constraints=False, handles_integers=False
    )

    first_shape: Array | None = None
    phase: str = attrs.field(init=False, default="start")
    iterate: Trial = attrs.field(init=False)
    inverse: InverseHessian | None = attrs.field(init=False, default=None)
    tangent: tuple[Trial, Array] | None = attrs.field(init=False, default=None)
    noise: float = attrs.field(init=False, default=0.0)
    _spacing: float = attrs.field(init=False, default=_FIRST_SPACING)  # of the points that measure the noise
    _curvature: float = attrs.field(init=False, default=0.0)  # a guess, until there is a Hessian
    _noise_at: float = attrs.field(init=False, default=0.0)  # the value at which the noise was measured
    _central: bool = attrs.field(init=False, default=False)
    _missing: list[int] = attrs.field(init=False, factory=list)  # the rows of `_basis` whose slope is still needed
    _attempts: int = attrs.field(init=False, default=0)  # in this phase
    _failed_searches: int = attrs.field(init=False, default=0)  # in a row
    _gradient: Array = attrs.field(init=False)
    _basis: Array = attrs.field(
        init=False, factory=lambda: np.full((1, 1), _FIRST_SPACING)
    )  # The rows are the steps of the differences.
    _slopes: Array = attrs.field(init=False)  # along those rows
    _bias: Array = attrs.field(init=False)  # what the curvature is expected to add to a forward difference along each
    _previous: tuple[Array, Array] | None = attrs.field(init=False, default=None)  # a point and its gradient
    _direction: Array = attrs.field(init=False)
    _line: dict[float, Trial] = attrs.field(init=False, factory=dict)  # the result at each step length
    _length: float = attrs.field(init=False, default=1.0)  # the one that is being tried
    _distrusts_gradients: bool = attrs.field(init=False, default=False)  # as after two failed line searches

    @override
    def resume(self) -> None:
        if (shape := estimate_shape(self.context)) is not None and shape.hessian is not None:
            matrix = np.linalg.inv(shape.hessian)
            self.inverse = InverseHessian((matrix + matrix.T) / 2, np.zeros_like(matrix))

    @override
    def plan(self) -> Array:
        if self.phase == "start":
            return self.origin()[None] if not self._attempts else self.context.around(self.origin(), 1)
        if self.phase == "noise":
            return self._noise_points()
        if self.phase == "gradient":
            return self._difference_points()
        return np.array([self.iterate.x + self._length * self._direction])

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
            self._continue_line_search(results[0])

    @override
    def speculate(self, n: int) -> Array:
        if self.phase != "line":
            return np.empty((0, self.context.dim))
        lengths: Array = self._length * _OTHER_LENGTHS
        return self.iterate.x + np.outer(lengths, self._direction)

    @override
    def notice(self, trial: Trial) -> None:
        if self.phase == "line" and (trial.owner, trial.turn) == (self.id, self.turn):
            distances = np.abs(self.context.box.clip(self.speculate(1)) - trial.asked).max(axis=1)
            self._line[float(self._length * _OTHER_LENGTHS[distances.argmin()])] = trial

    @override
    def reopened(self) -> Search:
        return self.warm_started(self.context.start, STEP)

    @override
    def warm_started(self, start: Array | None, distance: float) -> "BFGSSearch":
        search = attrs.evolve(self, start=start, restarts=0)
        search.inverse = self.inverse
        return search

    @override
    def shape(self) -> Array:
        return np.eye(self.context.dim) if self.inverse is None else self.inverse.matrix / self.inverse.matrix.max()

    def _merit(self, trial: Trial) -> float:
        """Return the value, or the violation for as long as no feasible point is known."""
        return trial.violation if self.iterate.violation > 0 else trial.value

    def _enter(self, phase: str) -> None:
        self.phase, self._attempts = phase, 0
        if phase != "gradient":
            return
        told = self._told_gradient(self.iterate)
        self._gradient = np.zeros(self.context.dim) if told is None else np.nan_to_num(told)
        self._missing = list(range(self.context.dim)) if told is None else np.flatnonzero(np.isnan(told)).tolist()
        if not self._missing:
            self._update_inverse()
            self._choose_direction()
        elif not self._curvature:  # The differences need an estimate of the noise.
            self.phase = "noise"
        else:
            self._choose_basis()

    def _told_gradient(self, trial: Trial) -> Array | None:
        """Return the trial's gradient, unless it is not that of the merit or told gradients have proved wrong."""
        return None if self.iterate.violation > 0 or self._distrusts_gradients else trial.gradient

    def _noise_points(self) -> Array:
        context = self.context
        signs = context.rng.choice([-1, 1], context.dim) * (context.cell == 0)
        # The step must be well above the rounding of the points, or they would not lie on a straight line.
        step = np.maximum(self._spacing / math.sqrt(context.dim), 5 * context.grain)
        far = np.maximum(_WIDE_SPACING / math.sqrt(context.dim), step) * (_NOISE_POINTS + 1)
        signs = np.sign(context.inward(self.iterate.x, (signs * far)[None])[0])
        return np.asarray(self.iterate.x + signs * np.vstack([np.outer(np.arange(1, _NOISE_POINTS + 1), step), far]))

    def _estimate_noise(self, results: list[Trial]) -> None:
        """Take the noise from the points at equal steps, and guess the curvature from the slope to the last point."""
        values = np.array([self._merit(trial) for trial in (self.iterate, *results)])
        finite = values[:-1][np.isfinite(values[:-1])]
        if len(set(finite)) <= len(finite) // 2 and self._spacing < 3e-3:
            self._spacing = max(30 * self._spacing, _WIDE_SPACING)  # The values have too few digits to show a change.
            return
        measured = noise_level(values[:-1])
        self.noise, self._noise_at = self.noise if math.isnan(measured) else measured, values[0]
        distance = _NOISE_POINTS * max(self._spacing, _WIDE_SPACING)
        self._curvature = math.sqrt(self.context.dim) * float(np.ptp(values[np.isfinite(values)])) / (distance * STEP)
        self._curvature = self._curvature or math.ulp(0)
        self._enter("gradient")

    def _noise_now(self) -> float:
        """Return the noise. It is mostly relative, so it is taken to fall with the value until measured again."""
        value = abs(self._merit(self.iterate))
        rounding = 2e-16 * value
        if self.tangent is not None:  # The point is rounded too.
            rounding += 1e-16 * math.hypot(*self.tangent[1] * self.iterate.x)
        return max(self.noise * min(1, value / (abs(self._noise_at) or math.inf)), rounding)

    def _choose_basis(self) -> None:
        """Choose the steps of the differences. They are along the coordinates where no others can be relied on."""
        context, x = self.context, self.iterate.x
        rows, curvature = np.eye(context.dim), np.full(context.dim, self._curvature)
        if self.inverse is not None:
            reach = self._difference_lengths(1 / self.inverse.matrix.diagonal()).max()
            apart = (np.minimum(x - context.box.lower, context.box.upper - x) < 2 * reach) | (context.grain > 0)
            apart |= context.region is not None or len(self._missing) < context.dim
            try:
                rows = self.inverse.unit_directions(apart)
            except np.linalg.LinAlgError:
                self.inverse = None
            else:
                sizes = np.abs(rows).max(axis=1)
                rows, curvature = rows / sizes[:, None], sizes**-2.0
        lengths = self._difference_lengths(curvature)
        self._basis = rows * lengths[:, None]
        self._slopes = self._basis @ self._gradient
        self._bias = np.zeros(context.dim) if self.inverse is None else curvature * lengths**2 / 2

    def _difference_lengths(self, curvature: Array) -> Array:
        """Return the steps at which the errors from noise and from truncation are equal."""
        ratio = np.nan_to_num(self._noise_now() / curvature, nan=1.0)
        steps = np.cbrt(0.3 * ratio) if self._central else 2 * np.sqrt(ratio)
        least = np.maximum(1e-11 * np.maximum(1, np.abs(self.iterate.x)), 2 * self.context.grain)
        return np.asarray(np.maximum(np.minimum(steps, _LONGEST_DIFFERENCE), least))

    def _difference_points(self) -> Array:
        x = self.iterate.x
        rows = self.context.inward(x, self._basis[self._missing] * (-0.7) ** self._attempts)
        if self._central:
            rows = np.vstack([rows, np.where(self.context.box.clip(x - rows) == x - rows, -rows, rows / 2)])
        return x + rows

    def _estimate_gradient(self, results: list[Trial]) -> None:
        missing, count, value = [], len(self._missing), self._merit(self.iterate)
        rows = np.tile(self._basis[self._missing], (len(results) // count, 1))
        moves = np.array([trial.x for trial in results]) - self.iterate.x
        lengths = ((moves * rows).sum(axis=1) / (rows * rows).sum(axis=1)).tolist()
        for k, i in enumerate(self._missing):
            pairs = [(h, self._merit(t) - value) for h, t in zip(lengths[k::count], results[k::count], strict=True)]
            slopes = {h: rise / h - h * self._bias[i] for h, rise in pairs if h and math.isfinite(rise / h)}
            if slopes:
                self._slopes[i] = slope_at_zero(slopes)
            else:
                missing.append(i)
        self._missing = missing
        if not missing or self._attempts >= 3:
            self._gradient = np.asarray(np.linalg.solve(self._basis, self._slopes))
            self._update_inverse()
            self._choose_direction()

    def _update_inverse(self) -> None:
        if self._previous is not None:
            s, y = self.iterate.x - self._previous[0], self._gradient - self._previous[1]
            try:
                if self.inverse is None:
                    shape = np.eye(len(s)) if self.first_shape is None else self.first_shape
                    self.inverse = InverseHessian.initial(shape, s, y, self._gradient)
                self.inverse = self.inverse and self.inverse.updated(s, y)
            except np.linalg.LinAlgError:
                self.inverse = None
        self._previous, self.tangent = (self.iterate.x, self._gradient), (self.iterate, self._gradient)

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
        if self.inverse is not None:
            with contextlib.suppress(np.linalg.LinAlgError):
                self._direction = self.inverse.newton_step(g, free)
        if not self._direction @ g < 0:
            self.inverse, self._direction = None, np.where(free, -g / np.abs(g[free]).max(), 0)
            if self.first_shape is not None:
                self._direction = np.where(free, self.first_shape @ self._direction, 0)
            self._direction *= STEP / np.linalg.norm(self._direction)
        self._line, self._length = {}, min(1.0, 1 / np.abs(self._direction).max())
        self._enter("line")

    def _continue_line_search(self, result: Trial) -> None:
        last, slope = self._length, float(self._gradient @ self._direction)
        self._line[last] = result
        lowest = ranked([self.iterate, *self._line.values()])[0]
        told = self._told_gradient(lowest) if lowest is not self.iterate else None
        if told is not None and not np.isnan(told).any():
            # The next gradient is free, so any point that meets the curvature condition of Wolfe is good enough.
            longest = max(self._line)
            is_short = lowest is self._line[longest] and told @ self._direction < _WOLFE * slope
            length = GROWTH * longest if is_short and self._attempts < 8 and self._is_inside(GROWTH * longest) else None
        else:
            length = next_length({t: self._rise(trial) for t, trial in self._line.items()}, slope, self._noise_now())
            assert self.best is not None
            lowest = ranked([lowest, self.best])[0]
        if length is None:
            self._accept(lowest)
        else:
            self._length = length

    def _rise(self, trial: Trial) -> float:
        """Return the change in merit from the iterate. It is infinite for a point that leaves the feasible ones."""
        has_left = trial.violation > 0 and self.iterate.violation == 0
        return math.inf if has_left else self._merit(trial) - self._merit(self.iterate)

    def _is_inside(self, length: float) -> bool:
        point = self.iterate.x + length * self._direction
        return bool((self.context.box.clip(point) == point).all())

    def _accept(self, target: Trial) -> None:
        gain, overall = self._merit(self.iterate) - self._merit(target), self.context.best
        moved = np.abs(target.x - self.iterate.x).max()
        self.iterate = target
        gap = 0.0 if overall is None or self.context.noisy else self._merit(target) - self._merit(overall)
        is_blocked = any(trial.violation > target.violation for trial in self._line.values()) and moved < 1e-4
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
        self._spacing = float(np.clip(np.abs(self._basis).max(axis=1).min(), 1e-11, 1e-3))
        self._enter("noise")
        if self._failed_searches > 2:
            self.stopped = "no gain is left above the noise"

    def _retry_told_gradient(self) -> None:
        """After a line search without gain: stop if none was predicted, or try steepest descent, or use differences."""
        predicted = -float(self._gradient @ self._direction)
        if self.inverse is not None and predicted <= _NEGLIGIBLE * abs(self.iterate.value):
            self.stopped = "no gain is left above the noise"
        elif self.inverse is not None and np.abs(self._direction).max() < 1e-10:
            self.stopped = "the steps are too small to matter"
        else:
            self._distrusts_gradients, self.inverse, self._previous = self._failed_searches > 1, None, None
            self._enter("noise" if self._distrusts_gradients else "gradient")
