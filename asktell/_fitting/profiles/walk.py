"""Trust-region searches on the local model: for one end of an interval, and for a better minimum.

An end is the extreme of one parameter subject to a sum of squares at or below the threshold (Neale and Miller 1997).
Each iteration takes a few steps on one Jacobian, correcting it by secants, and then measures a new one. An end is
settled only at an evaluation on the threshold whose own Jacobian promises no gain to speak of.
"""

import abc
import math
from collections.abc import Callable

import attrs
import numpy as np

from ..._linear.model import LinearModel
from ..._results.profiles import CLOSED, FAILED, OPEN, End, Points
from ..._util.types import Array
from .holding import holding_bounds
from .local_model import LocalModel, TrustBox
from .slopes import Differences, Run, Task
from .subproblem import PlannedStep, Subproblem

_TOLERANCE = 0.015  # of an end's distance from the best point
_LEAST_GAIN = 0.003  # in variances
_FIRST_RADIUS, _MAX_RADIUS, _MIN_RADIUS = 1.5, 6.0, 1e-5
_MAX_ITERATIONS = 150
_MAX_STEPS = 8  # on one Jacobian
_NEAR = 0.1  # of the rise, within which an evaluation is on the threshold
_LINEAR = 0.3  # standard deviations; a step whose residuals were predicted this well leaves the Jacobian as it was
_LOOK_AHEAD = 4.0  # trust regions
_LEAST_WEIGHT = 1e-3  # the advance, in scales, that an excess of one rise over the threshold cancels
_FAR = 1e9  # times its size, beyond which a linear parameter is taken to have no limit


@attrs.frozen(eq=False)
class Setting:
    """What all walks share. Sums of squares are in variances.

    Attributes:
        slack: As in `Profiles`.
        noise: The length of the noise in the residuals of one evaluation.
        has_jacobians: Whether the model gives them.
    """

    centre: LocalModel
    minimum: float
    rise: float
    slack: float
    noise: float
    has_jacobians: bool

    @property
    def threshold(self) -> float:
        return self.minimum + self.rise

    @property
    def resolution(self) -> float:
        """The least change of the sum of squares that is worth an evaluation."""
        return _LEAST_GAIN + self.noise * (self.noise + 3 * math.sqrt(self.threshold / len(self.centre.residuals)))

    def model_at(self, run: Run, near: LocalModel, estimate: Array, seed: int | None = None) -> Task[LocalModel | None]:
        """Return the model at a run. With a `seed`, the `estimate` of its Jacobian is kept if it passes a test."""
        if self.has_jacobians and run.jacobian is None:  # a journal keeps few Jacobians, and no point is run twice
            (again,) = yield [run.x + 1e-4 * (near.x - run.x)]
            run = again or run
        jacobian = run.jacobian
        if jacobian is None:
            differences = Differences(near.domain, run, estimate, self.noise)
            is_good = seed is not None and (yield from differences.confirm(np.random.default_rng(seed)))
            jacobian = estimate if is_good else (yield from differences.measure())
        return None if jacobian is None else near.moved(run.x, run.residuals, jacobian)


@attrs.frozen(eq=False)
class _TriedStep:
    """A run, the estimate of the Jacobian there, and the error of the first prediction on the way."""

    run: Run
    jacobian: Array
    error: float


class _Walk(abc.ABC):
    """The steps that both searches share. `model` is at the latest point that was accepted."""

    def __init__(self, setting: Setting, model: LocalModel) -> None:
        self.setting, self.model = setting, model
        self._radius = np.full(len(model.x), _FIRST_RADIUS)
        self._max_radius = np.full(len(model.x), _MAX_RADIUS)
        self._last_move = np.zeros(len(model.x))

    @abc.abstractmethod
    def _solve(self, problem: Subproblem) -> PlannedStep | None: ...

    @abc.abstractmethod
    def _gain(self, v: Array, value: float, plan: PlannedStep) -> float:
        """Return by how much a point is better than the model's own, for an iteration that began with `plan`."""

    @abc.abstractmethod
    def _tolerance(self, plan: PlannedStep) -> float:
        """Return the least gain that counts."""

    def _is_goal(self, run: Run) -> bool:
        return False

    def _can_go_further(self, step: PlannedStep, run: Run) -> bool:
        """Whether only the trust region has stopped a step that went well."""
        return False

    def _plan(self, box: TrustBox) -> PlannedStep | None:
        return self._solve(Subproblem(self.model, box))

    def _try(self, plan: PlannedStep, box: TrustBox) -> Task[_TriedStep | None]:
        """Evaluate the plan, and correct it while that pays. Return the best trial, or None if it gains too little."""
        model, step, best, best_gain = self.model, plan, None, -math.inf
        v, linear, first_error = np.zeros(len(model.x)), LinearModel(model.residuals, model.jacobian), None
        first = model.point(plan.v, box)
        for _ in range(_MAX_STEPS):
            (run,) = yield [model.point(step.v, box)]
            if run is None:
                break
            move, jacobian = model.coordinates(run.x) - v, linear.jacobian
            error = float(np.linalg.norm(run.residuals - linear.predict(move)))
            gain = self._gain(v + move, run.value, plan)
            if self._is_goal(run):
                return _TriedStep(run, jacobian, error)
            if not (gain > best_gain and move.any() and error < 3 + np.linalg.norm(jacobian * move)):
                break
            if run.jacobian is not None:
                jacobian = run.jacobian * (1 / model.slopes(run.x))
            else:
                # The first miss comes from curvature alone, so the slope at its end is wrong by twice as much.
                direction = jacobian.T @ (jacobian @ move) + move / model.scales**2
                jacobian = linear.updated(move, run.residuals, direction, 2 if best is None else 1).jacobian
            is_slow = gain < 0 and gain < best_gain / 2
            first_error = error if first_error is None else first_error
            v, linear = v + move, LinearModel(run.residuals, jacobian)
            best, best_gain = _TriedStep(run, jacobian * model.slopes(run.x), first_error), gain
            promised = self._gain(plan.v, plan.value, plan)
            if is_slow or (run.jacobian is not None and gain > promised / 2):
                break
            if error < 1 and self._can_go_further(step, run) and self._radius.min() < _MAX_RADIUS:
                self._radius = np.minimum(2 * self._radius, _MAX_RADIUS)
                box = model.box(self._radius)
            if (following := self._solve(Subproblem(model, box, linear, v))) is None:
                break
            step = following
            if self._gain(step.v, step.value, plan) - gain < max(self._tolerance(plan) / 2, 0.1 * gain / len(v)):
                break
        share = best_gain / self._gain(plan.v, plan.value, plan)
        if best is None or not share > 0.05:
            self._shrink(first, 0.35)
            return None
        self._adapt(best.run.x, share)
        return best

    def _shrink(self, x: Array, factor: float) -> None:
        self._radius = np.minimum(self._radius, factor * min(self.model.radius_to(x).max(), self._radius.max()))

    def _adapt(self, x: Array, share: float) -> None:
        """Adapt the trust region to an accepted step. A parameter that has turned back gets less room."""
        move, used = x - self.model.x, self.model.radius_to(x)
        has_turned = (move * self._last_move < 0) & (used > 0.5 * self._radius)
        factor = 2.0 if share > 0.7 else 1.0 if share > 0.3 else 0.6
        self._radius = np.minimum(self._radius * np.where(has_turned, 0.4, factor), self._max_radius)
        self._last_move = move

    def _accept(self, trial: _TriedStep, seed: int | None = None) -> Task[bool]:
        model = yield from self.setting.model_at(trial.run, self.model, trial.jacobian, seed)
        if model is None:
            self._shrink(trial.run.x, 0.35)
        self.model = model or self.model
        return model is not None


class Descent(_Walk):
    """Goes down to a minimum of the sum of squares."""

    def __init__(self, setting: Setting, model: LocalModel, is_far: bool = False) -> None:
        """If the start `is_far` from any minimum, steps are limited by the parameters' sizes and not their errors."""
        super().__init__(setting, model)
        if is_far:
            self._radius = np.maximum(self._radius, model.widths / model.scales)
            self._max_radius = np.maximum(self._max_radius, 2 * self._radius)

    def run(self, is_known: Callable[[Array], bool] = lambda x: False) -> Task[None]:
        """Stop early at a point that `is_known` to lead to a minimum that has been found already."""
        for _ in range(_MAX_ITERATIONS):
            box = self.model.box(self._radius)
            plan = self._plan(box)
            if plan is None or self.model.value - plan.value < self._tolerance(plan):
                return
            if (trial := (yield from self._try(plan, box))) is not None:
                if is_known(trial.run.x):
                    return
                yield from self._accept(trial)

    def _solve(self, problem: Subproblem) -> PlannedStep | None:
        return problem.lowest()

    def _gain(self, v: Array, value: float, plan: PlannedStep) -> float:
        return self.model.value - value

    def _tolerance(self, plan: PlannedStep) -> float:
        return self.setting.resolution


class EndSearch(_Walk):
    """Finds the extreme of the parameter `index` in the direction `sign`.

    Attributes:
        points: As in `End`.
        on_bound: The run that has shown the end to be open.
    """

    def __init__(
        self, setting: Setting, model: LocalModel, index: int, sign: int, points: Points = (), to_pass: float = math.nan
    ) -> None:
        """`to_pass` is an end that is known already. The search fails as soon as it has no prospect of passing it."""
        super().__init__(setting, model)
        self._index, self._sign, self._to_pass = index, sign, to_pass
        self.on_bound: Run | None = None
        self._best = float(setting.centre.x[index])
        self._bound = float((model.domain.upper if sign > 0 else model.domain.lower)[index])
        self._rate = 0.0  # of the latest plan that the threshold stopped
        self.points = list(points)

    def run(self) -> Task[End]:
        setting, inside, has_failed = self.setting, self.model, False
        if self._is_goal(start := Run(inside.x, inside.residuals)):
            return self._open(start)
        for count in range(_MAX_ITERATIONS):
            model = self.model
            box, wide = model.box(self._radius), model.box(np.maximum(self._radius, 1.0))
            plan = self._plan(box)
            free = plan if self._radius.min() >= 1 else self._plan(wide)
            if free is not None and (end := self._settled(free, wide, 1.0)) is not None:
                return end
            # The linear model misses the curvature of weak parameters, and may promise a gain that no step brings.
            if has_failed and plan is not None and (end := self._settled(plan, box, 0.3)) is not None:
                return end
            if self._radius.max() < _MIN_RADIUS or not self.may_pass(model):
                break
            if plan is None or not self._gain(plan.v, plan.value, plan) > 0 or self._is_stranded(plan):
                self.model = inside
                self._radius = np.full(len(model.x), 0.35 * self._radius.max())
                if model is not inside:
                    self._shrink(model.x, 0.35)
                continue
            self._rate = plan.rate if 0 < plan.rate < math.inf else self._rate
            trial = yield from self._try(plan, box)
            if has_failed := trial is None:
                continue
            assert trial is not None
            if self._is_goal(trial.run):
                return self._open(trial.run)
            if free is not None and (end := self._confirmed(free, trial)) is not None:
                return end
            if not self.may_pass(model.moved(trial.run.x, trial.run.residuals, trial.jacobian)):
                break
            is_linear = model is setting.centre and trial.error < _LINEAR
            if (yield from self._accept(trial, count + self._index if is_linear else None)):
                inside = self.model if self.model.value <= setting.threshold else inside
                yield from self._note_point()
        return End(FAILED, points=tuple(self.points))

    def may_pass(self, model: LocalModel) -> bool:
        """Whether a model predicts a point below the threshold beyond `to_pass`, within reach of a few steps."""
        if math.isnan(self._to_pass):
            return True
        box = model.box(_LOOK_AHEAD * self._radius)
        step = self._solve(Subproblem(model, box))
        x = model.x if step is None else model.point(step.v, box)
        return bool(self._sign * (x[self._index] - self._to_pass) > 2 * _TOLERANCE * self._distance(self._to_pass))

    def is_beyond_limit(self, x: float) -> bool:
        """Whether a value of the parameter is on its bound, or so far out that it stands for the bound."""
        domain, i = self.model.domain, self._index
        if self._sign * (x - self._bound) >= -1e-5 * min(abs(self._bound), abs(x - self._best)):
            return True
        if self._bound == 0:
            return abs(x) * _FAR <= abs(self._best)
        return not domain.is_log[i] and self._sign * (x - self._best) >= _FAR * float(domain.sizes[i])

    def _is_goal(self, run: Run) -> bool:
        return run.value <= self.setting.threshold and self.is_beyond_limit(float(run.x[self._index]))

    def _can_go_further(self, step: PlannedStep, run: Run) -> bool:
        return step.rate == 0 and run.value < self.setting.threshold

    def _is_stranded(self, plan: PlannedStep) -> bool:
        """Whether the model's point is above the threshold, and no step leads towards it."""
        excess = self.model.value - self.setting.threshold
        return plan.rate == math.inf and self.model.value - plan.value < 0.02 * excess

    def _solve(self, problem: Subproblem) -> PlannedStep | None:
        return problem.extreme(self._index, self._sign, self.setting.threshold)

    def _gain(self, v: Array, value: float, plan: PlannedStep) -> float:
        """An exact penalty function: the advance of the parameter, less a multiple of the excess over the threshold."""
        relief = self._excess(self.model.value) - self._excess(value)
        if plan.rate == math.inf:
            return relief
        weight = max(2 * (plan.rate or self._rate), abs(plan.v[self._index]) / self.setting.rise)
        # The way back to the threshold must count as a gain, also where the parameter stays on its bound meanwhile.
        if (excess := self._excess(self.model.value)) > 0:
            least = _LEAST_WEIGHT * self.model.scales[self._index] / self.setting.rise
            weight = max(weight, -2 * self._sign * plan.v[self._index] / excess, least)
        return float(self._sign * v[self._index] + weight * relief)

    def _excess(self, value: float) -> float:
        """The excess over the threshold. It grows as the root of the rise, which is linear in a linear model."""
        rise = self.setting.rise
        return 2 * (math.sqrt(rise * max(value - self.setting.minimum, rise)) - rise)

    def _tolerance(self, plan: PlannedStep) -> float:
        if plan.rate == math.inf:
            return self.setting.resolution
        distance = self._distance(float(self.model.x[self._index])) or abs(plan.v[self._index])
        return max(_TOLERANCE * distance, plan.rate * self.setting.resolution)

    def _distance(self, x: float) -> float:
        """The distance from the best point, on which tolerances are based. Towards zero it is the ratio that counts."""
        if self.model.domain.has_one_sign[self._index] and x * self._best > 0:
            return min(abs(x - self._best), abs(x * math.log(x / self._best)))
        return abs(x - self._best)

    def _is_on_threshold(self, value: float) -> bool:
        return abs(value - self.setting.threshold) <= _NEAR * self.setting.rise + self.setting.resolution

    def _settled(self, plan: PlannedStep, box: TrustBox, share: float) -> End | None:
        """Return the end if the plan gains no more than this share of the tolerance."""
        model, i = self.model, self._index
        if plan.rate == math.inf or self._gain(plan.v, plan.value, plan) > share * self._tolerance(plan):
            return None
        if plan.rate > 0 and self._is_on_threshold(model.value):
            return self._closed(float(model.point(plan.v, box)[i]))
        edge = box.high[i] if self._sign > 0 else box.low[i]
        is_blocked = plan.rate == 0 and share == 1 and self._sign * (edge - plan.v[i]) > 0.1 * abs(edge)
        if is_blocked and model.domain.is_constrained[i] and model.value <= self.setting.threshold:
            return End(OPEN, float(model.x[i]), tuple(self.points))
        return None

    def _confirmed(self, plan: PlannedStep, trial: _TriedStep) -> End | None:
        """Return the end if a last short step has done as the Jacobian promised, so that no other one is needed."""
        run = trial.run
        if not (0 < plan.rate < math.inf and self._is_on_threshold(run.value) and trial.error < _LINEAR):
            return None
        i, tolerance = self._index, self._tolerance(plan)
        promised = self._gain(plan.v, plan.value, plan)
        shortfall = promised - self._gain(self.model.coordinates(run.x), run.value, plan)
        return self._closed(float(run.x[i])) if promised <= 4 * tolerance and abs(shortfall) <= tolerance / 2 else None

    def _closed(self, x: float) -> End:
        inner = [(p, share) for p, share in self.points if self._sign * (x - p) > 0.05 * abs(p - self._best)]
        held_by = holding_bounds(self.model, self._index, self._sign, self.setting.threshold, self._distance(x))
        return End(CLOSED, x, (*inner, (x, 1.0)), held_by)

    def _open(self, run: Run) -> End:
        self.on_bound = run
        last = float(run.x[self._index]), (run.value - self.setting.minimum) / self.setting.rise
        return End(OPEN, self._bound, (*self.points, last))

    def _note_point(self) -> Task[None]:
        """Add the model's point to the profile, if the other parameters are nearly at their best there.

        If the profile seems to dip below the minimum there, that is put to the test.
        """
        model, is_held = self.model, np.arange(len(self.model.x)) == self._index
        box = model.box(np.where(is_held, 1e-6, np.minimum(self._radius, 1.0)))
        step = Subproblem(model, box).lowest()
        if step is None:
            return
        if step.value < self.setting.minimum - self.setting.slack and model.value <= self.setting.threshold:
            yield [model.point(step.v, box)]
        elif model.value - step.value < _NEAR * self.setting.rise:
            share = max(step.value - self.setting.minimum, 0.0) / self.setting.rise
            self.points.append((float(model.x[self._index]), share))
