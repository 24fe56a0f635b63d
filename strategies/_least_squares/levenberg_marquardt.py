"""One Levenberg-Marquardt descent, in the trust-region form of Moré (1978).

A Jacobian from differences costs d evaluations, so it is reused with secant updates for as long as that gains more for
each evaluation than a fresh one would, and columns that are nearly flat are measured less often. A told Jacobian is
fresh at every step. A step that fails because it has left a curved valley gets a second-order correction (Nocedal and
Wright, "Numerical Optimization", 2006, section 15.6). `interior` and `model` have the further departures.
"""

import math
from typing import ClassVar, Literal

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Indices, Sequential, Trial, stored_as
from asktell.search.numerics import LinearModel

from .._local.termination import DIVERGING, FAILED, has_diverged
from .differences import DifferenceStep, columns, probe_point
from .interior import InteriorStep, interior_step
from .model import SecantModel

# Radii and step lengths are in units of `lengths`.
BOUNDED_RADIUS, UNBOUNDED_RADIUS = 0.3, 1.0  # for the first step. A length is a whole range, or the size of x0.
_MAX_UNBOUNDED_RADIUS = 10.0
_VERY_SUCCESSFUL, _POOR = 0.7, 0.25  # ratios of actual to predicted reduction, at which the radius grows and shrinks
_SHRINK_FRESH, _SHRINK_UPDATED = 0.3, 0.7  # after a failed step. With an updated Jacobian the radius is less to blame.
_FAILURES, _FAILURES_PER_PARAMETER = 2, 0.08  # in a row, after which a fresh Jacobian is worth its cost
_USEFUL_RISE = 4  # A step that multiplies the sum of squares by more lies too far off to improve the model.
_FLAT = 0.03  # A column that is below this share of the residuals for each length is not measured again at once,
_MAX_REUSES = 2  # but it is after so many Jacobians.
_SHORT_STEP = 1e-3  # Over such a step a correct Jacobian predicts the residuals well.
_MAX_CORRECTIONS = 4  # of one step
_LONGEST_CORRECTION = 0.2  # as a share of the step. A longer one shows more than the bend of a valley.
_CORRECTED_GAIN = 0.5  # the share of the step's predicted reduction that a correction must promise
_CONVERGED = 1e-12  # a predicted reduction, as a share of the sum of squares
_STALE = 1e-7  # Likewise for an updated Jacobian, which is then refreshed.


@stored_as("levenberg-marquardt-search")
@attrs.define(eq=False, kw_only=True)
class LevenbergMarquardtSearch(Sequential):
    """Goes through the phases "start" and "noise", and then "jacobian" and "step" in turn.

    Attributes:
        candidates: Starts, of which the best is used, and the `lengths` at each. Without them, call `begin_at`.
        lengths: The distance that counts as 1 along each coordinate.
        iterate: The point from which the next step is taken.
        values: The sum of squares at each fresh Jacobian.
    """

    limit_reasons: ClassVar[tuple[str, ...]] = (FAILED, DIVERGING)

    candidates: tuple[Array, Array] | None = None
    lengths: Array
    difference_step: DifferenceStep
    radius: float
    phase: Literal["start", "noise", "jacobian", "step"] = attrs.field(init=False, default="start")
    iterate: Trial = attrs.field(init=False)
    model: SecantModel | None = attrs.field(init=False, default=None)
    values: list[float] = attrs.field(init=False, factory=list)
    _columns: Array = attrs.field(init=False)  # of the Jacobian that is being measured; NaN where still unknown
    _groups: list[Indices] = attrs.field(init=False, factory=list)  # the columns that each planned point measures
    _outside: Trial | None = attrs.field(init=False, default=None)  # a better point that the user has told
    _is_differenced: bool = attrs.field(init=False, default=False)  # whether any column of the Jacobian is
    _is_told: bool = attrs.field(init=False, default=False)  # whether any is told
    _reuses: int = attrs.field(init=False, default=0)  # Jacobians in a row that have kept some old columns
    _attempts: int = attrs.field(init=False, default=0)  # in this phase
    _step_taken: tuple[float, float] = attrs.field(init=False)  # its length and its predicted reduction
    _correction: Array | None = attrs.field(init=False, default=None)  # the point that corrects the last step
    _corrections: int = attrs.field(init=False, default=0)  # of the last step
    _is_fresh: bool = attrs.field(init=False, default=False)  # whether the Jacobian was measured at the iterate
    _trusted_radius: float = attrs.field(init=False, default=0.0)  # the radius before an updated Jacobian shrank it
    _failures: int = attrs.field(init=False, default=0)  # steps in a row, with an updated Jacobian
    _gains: list[float] = attrs.field(
        init=False, factory=list
    )  # of each step with this Jacobian, relative to the value
    _cost: int = attrs.field(init=False, default=0)  # the evaluations for this Jacobian and its steps

    def gain_over(self, jacobians: int) -> float:
        """Return the gain from the steps with the last so many Jacobians. It is infinite unless they just ended."""
        has_next = self.phase == "step"  # A told Jacobian takes no evaluations, so it is already counted.
        if self._step or (has_next and self._cost) or len(self.values) <= jacobians:
            return math.inf
        return self.values[-jacobians - has_next] - self.iterate.value

    def effects(self) -> Array:
        """Return the length of each column of the last Jacobian, relative to that of the residuals, or NaN."""
        if self.model is None:
            return np.full(self.context.dim, np.nan)
        return np.asarray(np.linalg.norm(self.model.fresh, axis=0) / np.linalg.norm(self.model.residuals(self.iterate)))

    def begin_at(self, trial: Trial, rough_jacobian: Array | None = None) -> None:
        """Begin at a known result, perhaps with an estimate of the Jacobian that is good enough for the first steps."""
        self.iterate = self.best = trial
        if rough_jacobian is None:
            self._refresh()
        else:
            self._columns, self._cost = rough_jacobian, self.context.dim
            self._use_jacobian(is_fresh=False)

    @override
    def notice(self, trial: Trial) -> None:
        if trial.owner == 0 and trial is self.best and trial.residuals is not None:
            self._outside = trial

    @override
    def plan(self) -> Array:
        context = self.context
        if self._outside is not None and self._outside is self.best:
            self.iterate, self.model, self._correction = self._outside, None, None
            self._refresh()
        self._outside = None
        if self._correction is not None:
            point, self._correction = self._correction, None
            return point[None]
        self._corrections = 0
        while self.phase == "step":
            step = self._next_step()
            if step is not None:
                self._step_taken = step.length, step.reduction
                return step.point[None]
            if self.stopped:
                return np.empty((0, context.dim))
        if self.phase == "start":
            assert self.candidates is not None
            return self.candidates[0]
        x = self.iterate.x
        if self.phase == "noise":
            return self.difference_step.test_points(context, x, self._scale())
        steps = self.difference_step.steps(context, x, self._scale()) * (-1) ** self._attempts
        self._groups = self._missing_groups()
        return np.array([probe_point(x, steps, group) for group in self._groups])

    @override
    def advance(self, results: list[Trial]) -> None:
        self._attempts += 1
        self._cost += len(results)
        if self.phase == "step":
            self._take_step(results[0])
        elif self.phase == "jacobian":
            self._take_differences(results)
        elif self.phase == "noise":
            self.difference_step.take_test(self.iterate, *results)
            self._measure_missing_columns()
        else:
            self._choose_start(results)

    def _choose_start(self, results: list[Trial]) -> None:
        assert self.candidates is not None
        index = min(range(len(results)), key=lambda i: results[i].rank)
        if results[index].residuals is None or results[index].failed:
            self.stopped = FAILED
            return
        self.iterate, self.start, self.lengths = results[index], results[index].x, self.candidates[1][index]
        self._refresh()

    def _scale(self) -> Array:
        """Return `lengths`, or the distance travelled where that is larger, as far as the range allows."""
        box = self.context.box
        travelled = 0 if self.start is None else np.abs(self.iterate.x - self.start)
        return np.asarray(np.minimum(np.maximum(self.lengths, travelled), box.upper - box.lower))

    def _missing(self) -> list[int]:
        return [int(i) for i in np.flatnonzero(np.isnan(self._columns[0]))]

    def _missing_groups(self) -> list[Indices]:
        missing = np.array(self._missing())
        if self._attempts:  # A failure does not show which column of a group was its cause.
            return list(missing[:, None])
        return self.difference_step.groups(self.context, self.iterate, missing)

    def _refresh(self, is_complete: bool = False) -> None:
        """Get a fresh Jacobian at the iterate. Unless it is to be complete, it keeps the nearly flat columns."""
        model, self.radius = self.model, max(self.radius, _SHRINK_UPDATED * self._trusted_radius)
        self._columns, self._cost = self.difference_step.known_columns(self.iterate), 0
        self._is_told = len(self._missing()) < self.context.dim
        is_kept = np.zeros(self.context.dim, dtype=bool)
        is_complete |= self._is_told or self.context.sparsity_at(self.iterate) is not None
        if model is not None and not is_complete and self._reuses < _MAX_REUSES:
            is_kept = self.effects() * self._scale() < _FLAT
            self._columns[:, is_kept] = model.fresh[:, is_kept] * model.unit
        if model is not None:  # Its secant updates are of no further use, and take much memory.
            model.jacobian = model.fresh
        self._reuses = self._reuses + 1 if is_kept.any() else 0
        self._is_differenced = bool(self._missing())
        self._measure_missing_columns()

    def _measure_missing_columns(self) -> None:
        if not self._missing():
            self._use_jacobian()
        else:
            self.phase, self._attempts = "noise" if self.difference_step.disagreement is None else "jacobian", 0

    def _take_differences(self, results: list[Trial]) -> None:
        for group, probe in zip(self._groups, results, strict=True):
            if (quotients := columns(self.context, self.iterate, probe, group)) is not None:
                self._columns[:, group] = quotients
        if self.difference_step.refutes(self.context, self.iterate, self._columns):
            self._refresh(is_complete=True)
        elif not self._missing() or self._attempts >= 2:  # Both sides have been tried.
            self._use_jacobian()

    def _use_jacobian(self, is_fresh: bool = True) -> None:
        self.model = SecantModel.at(self.iterate, np.nan_to_num(self._columns), self.model)
        self.phase, self._is_fresh, self._failures, self._gains = "step", is_fresh, 0, []
        self._trusted_radius, self._columns = self.radius, np.empty((0, 0))
        self.values = [*self.values[-50:], self.iterate.value]

    def _next_step(self) -> InteriorStep | None:
        """Return the step to evaluate. If there is none worth it, refresh the Jacobian or stop."""
        assert self.model is not None
        context, x, residuals = self.context, self.iterate.x, self.model.residuals(self.iterate)
        step = interior_step(x, *self.model.quadratic(self.iterate), self.radius, self._scale(), context.box)
        is_resolved = (np.abs(step.point - x) > np.maximum(context.grain / 2, 1e-14 * np.maximum(np.abs(x), 1))).any()
        if is_resolved and step.reduction > (_CONVERGED if self._is_fresh else _STALE) * (residuals @ residuals):
            return step
        if not self._is_fresh and self.iterate.value:
            self._refresh()
        elif self._reuses and self.iterate.value:
            self._refresh(is_complete=True)
        elif self._is_differenced and self.difference_step.needs_test(context, self.iterate):
            self._refresh()
        elif self.model.is_augmented:
            self.model.is_augmented = False
        else:
            self.stopped = "the model promises no further gain"
        return None

    def _take_step(self, trial: Trial) -> None:
        assert self.model is not None
        (length, predicted), start, model = self._step_taken, self.iterate, self.model
        ratio = -math.inf
        if trial.residuals is not None and not trial.failed:
            ratio = (start.value - trial.value) / model.unit / model.unit / predicted
            if ratio <= 0 and self._plan_correction(trial):
                return
            is_useful = trial.value < _USEFUL_RISE * start.value
            if is_useful and self._is_fresh:
                model.compare(start, trial)
            if is_useful and (ratio > 0 or not self._is_fresh):
                model.update(start, trial, self._scale())
        if ratio > 0:
            self._accept(trial, ratio, length)
        elif self._is_fresh:
            self._reject_fresh(trial, length)
        else:
            self._failures, self.radius = self._failures + 1, _SHRINK_UPDATED * length
            # The augmented model takes no secant updates, so it learns nothing from further failures.
            if self._failures >= _FAILURES + _FAILURES_PER_PARAMETER * self.context.dim * (not model.is_augmented):
                self._refresh()

    def _plan_correction(self, trial: Trial) -> bool:
        """Plan a second-order correction of a failed step, if one is predicted to succeed, and return whether it is."""
        model, x, scale = self.model, self.iterate.x, self._scale()
        assert model is not None
        if model.is_augmented or self._corrections >= _MAX_CORRECTIONS:
            return False
        shifted = LinearModel(model.residuals(trial) - model.jacobian @ (trial.x - x), model.jacobian)
        point = interior_step(x, *shifted.derivatives(), self.radius, scale, self.context.box).point
        reduction = self.iterate.value / model.unit / model.unit - shifted.value(point - x)
        correction, step = np.linalg.norm(np.array([point - trial.x, trial.x - x]) / scale, axis=1)
        if correction < _LONGEST_CORRECTION * step and reduction > _CORRECTED_GAIN * self._step_taken[1]:
            self._correction, self._corrections = point, self._corrections + 1
        return self._correction is not None

    def _reject_fresh(self, trial: Trial, length: float) -> None:
        """Shrink the radius. If a very short step has failed, the Jacobian is at fault, or the noise."""
        assert self.model is not None
        self.radius = self._trusted_radius = (0.9 if trial.lost else _SHRINK_FRESH) * length
        if self._is_told and length < _SHORT_STEP and self.model.is_contradicted(self.iterate, trial):
            self.difference_step.distrusts_told, self._trusted_radius = True, BOUNDED_RADIUS
            self._refresh()
        elif self._is_differenced and length < 0.1 * self.difference_step.size:
            if (
                self._reuses
                or self.difference_step.needs_test(self.context, self.iterate)
                or self.difference_step.shorten()
            ):
                self._trusted_radius = 100 * length
                self._refresh(is_complete=True)
            else:
                self.stopped = "no gain is left above the noise"

    def _accept(self, trial: Trial, ratio: float, length: float) -> None:
        box = self.context.box
        if ratio > _VERY_SUCCESSFUL:
            largest = 1.0 if np.isfinite(box.upper - box.lower).all() else _MAX_UNBOUNDED_RADIUS
            self.radius = min(max(self.radius, 2 * length), largest * max(1.0, math.sqrt(self.context.dim / 50)))
        elif ratio < _POOR and self._is_fresh:
            self.radius = 0.5 * length
        if self._is_fresh or ratio > _POOR:
            self._trusted_radius = self.radius
        self._gains.append(1 - trial.value / self.iterate.value)
        self.iterate, self._is_fresh, self._failures = trial, False, 0
        average = math.log(self.values[-1] / trial.value) / self._cost if trial.value else 0.0
        has_slowed = len(self._gains) >= 2 and sum(self._gains[-2:]) / 2 < average
        is_cheap = np.isnan(self.difference_step.known_columns(trial)[0]).sum() < len(self._gains)
        if has_diverged(trial.x):
            self.stopped = DIVERGING
        elif has_slowed or is_cheap:
            self._refresh()
