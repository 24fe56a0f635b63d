"""The part of a descent in which differences and steps are evaluated at the same time.

Levenberg-Marquardt waits for a Jacobian and then for a step, which leaves most workers idle. Here the differences are
taken around a step whose result is not yet known, column after column, and the next step follows as soon as enough
results are in, whichever they are. `secants` makes a model of them. Workers that are left over try other step lengths,
with differences of their own. Near a minimum the differences stay at one point until its Jacobian is complete, which
lets `fit` take its errors from them.
"""

import math

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Search, Trial, stored_as

from .interior import InteriorStep
from .secants import SecantRegression
from .stencils import Stencil, StencilSet

_OTHER_RADII = (0.4, 2.5, 0.15)  # for further steps at the same time, as multiples of the first one's length
_WORKERS_PER_STEP = 16  # Unless workers are left over, there is one further step for so many.
_QUORUM = 0.35  # the share of the workers, or of a Jacobian's evaluations, whose results allow a new step
_FEWEST_NEWS = 4  # results from one step to the next
_STEPS_PER_JACOBIAN = 20  # at most, once the model has so many secants that it is slow to fit
_VERY_SUCCESSFUL, _POOR = 0.6, 0.1  # ratios of actual to predicted reduction, at which the radius grows and shrinks
_USEFUL_RISE = 10  # A step that multiplies the sum of squares by more lies too far off to improve the model.
# If a step promises fewer variances of one residual than these, the differences become shorter, then they stay at one
# point until they are complete, and then the descent ends.
_NEAR, _NEARER, _NEAREST = 30, 0.5, 1e-4
_SLOW_JACOBIANS, _SLOW_GAIN = 4, 0.3  # It also ends if so many Jacobians have gained less than so many variances.
# A length whose effect is so many times the first residuals is shortened, to have the second effect.
_LARGEST_EFFECT, _WANTED_EFFECT = 40, 3
_WEAKEST = 0.1  # the least strength that is assumed for a column, relative to the others


@stored_as("pipelined-descent")
@attrs.define(eq=False, kw_only=True)
class PipelinedDescent(Search):
    """Ends near a minimum, or where it ceases to gain, and leaves the rest to `LevenbergMarquardtSearch`.

    Attributes:
        lengths: The distance that counts as 1 along each coordinate.
        iterate: The best point that is not a probe.
    """

    lengths: Array
    radius: float
    iterate: Trial | None = attrs.field(init=False, default=None)
    _stencils: StencilSet = attrs.field(init=False)
    _open: list[Stencil] = attrs.field(init=False, factory=list)  # those that get the next probes, in this order
    _out: dict[Trial, None] = attrs.field(init=False, factory=dict)  # awaiting results; an ordered set
    _strengths: Array = attrs.field(init=False)  # of the columns in the last model
    _news: int = attrs.field(init=False, default=0)  # results since the last step
    _first_value: float = attrs.field(init=False, default=0.0)
    _values: list[float] = attrs.field(init=False, factory=list)  # the iterate's, after each recent result
    _promise: float = attrs.field(init=False, default=math.inf)  # of the last step, in variances of one residual

    @override
    def begin(self) -> None:
        self._stencils, self._strengths = StencilSet(self.context, self.id), np.ones(self.context.dim)

    @override
    def ask(self, n: int | None) -> list[Trial]:
        stencils, trials = self._stencils, [] if self._open else self._begin_at_start()
        stencils.divide(self.iterate or self._open[0].centre)
        n = n or math.ceil(self._quorum())
        if self.iterate is not None and not self.stopped and self._is_step_due():
            trials += self._steps(self.iterate, n)
        if self.stopped:
            return []
        self._out |= dict.fromkeys(trials)
        if stencils.sent >= len(stencils.groups) > 0:  # The first Jacobian is more urgent than the test of its step.
            trials += stencils.test_points(self._open[0].centre, n - len(trials), self.lengths)
        lengths = self.lengths / self._strengths  # The noise weighs more in a weak column, and the curvature less.
        for stencil in filter(self._is_useful, self._open):
            is_main = stencil is self._open[0]
            trials += stencils.probes(stencil, n - len(trials), lengths, self._promise < _NEAR, is_main)
            trials += stencils.test_points(stencil.centre, n - len(trials), self.lengths)
        self._out |= dict.fromkeys(trials)
        if not self._out:
            self.stopped = "every step leads to a point that has already been evaluated"
        return trials

    @override
    def tell(self, trials: list[Trial]) -> None:
        for trial in trials:
            self._out.pop(trial, None)
            if trial.beats(self.best):
                self.best, self.level = trial, trial.rank
            if trial.residuals is not None and (trial.owner != self.id or trial.note != "probe"):
                self._stencils.at(trial)
                self.iterate = trial if trial.beats(self.iterate) else self.iterate
                self._first_value = self._first_value or trial.value
            self._values.append(math.inf if self.iterate is None else self.iterate.value)
        self._news += len(trials)
        for trial in trials:
            if trial.owner == self.id and isinstance(trial.note, tuple) and not trial.lost:
                self._update_radius(trial, *trial.note)
        self._stencils.review_test(self._out)
        if self.iterate is None and self._open and self._open[0].centre not in self._out:
            self.stopped = "the start has no residuals"

    def _begin_at_start(self) -> list[Trial]:
        """Open the first stencil, and propose its centre unless that is known."""
        start = self.origin()
        if self.iterate is None and (known := self.context.archive.find(start)) is not None:
            self.tell([known])
        trials = [] if self.iterate else self.trials(start[None])
        self._open = [self._stencils.at(self.iterate or trials[0])]
        return trials

    def _update_radius(self, trial: Trial, value: float, share: float, length: float, is_main: bool) -> None:
        """The step had this `length`, and was to remove this `share` of the sum of squares `value`."""
        ratio = (1 - trial.value / value) / share
        if trial is self.iterate and ratio > _VERY_SUCCESSFUL:
            self.radius = min(max(self.radius, 2 * length), max(1.0, math.sqrt(self.context.dim / 50)))
        elif is_main and ratio < _POOR:
            self.radius = min(self.radius, length / 2)

    def _is_useful(self, stencil: Stencil) -> bool:
        centre, iterate = stencil.centre, self.iterate
        return centre in self._out or (iterate is not None and centre.value <= _USEFUL_RISE * iterate.value)

    def _is_complete(self, stencil: Stencil) -> bool:
        is_sent = len(stencil.probes) == len(self._stencils.groups)
        return is_sent and self._out.keys().isdisjoint([stencil.centre, *stencil.probes.values()])

    def _quorum(self) -> float:
        """Return how many results a new step needs."""
        count, sent = len(self._stencils.groups), self._stencils.sent
        affordable = min(count / _STEPS_PER_JACOBIAN, 2 * _FEWEST_NEWS + sent / (2 * _STEPS_PER_JACOBIAN))
        return max(_QUORUM * min(self.context.workers, count + 1), affordable, _FEWEST_NEWS)

    def _is_holding(self) -> bool:
        """Return whether the differences stay where they are. A subspace says nothing of how near the minimum is."""
        return self._promise < _NEARER and self._stencils.sent >= len(self._stencils.groups)

    def _is_step_due(self) -> bool:
        if self._is_complete(self._open[0]) or not self._is_useful(self._open[0]):
            return self._news > 0
        return self._news >= self._quorum() and not self._is_holding()

    def _has_slowed(self, value: float, residuals: int) -> bool:
        window = _SLOW_JACOBIANS * max(len(self._stencils.groups) + 1, self.context.workers)
        del self._values[: -window - 1]
        return len(self._values) > window and self._values[0] < value * (1 + _SLOW_GAIN / residuals)

    def _steps(self, iterate: Trial, n: int) -> list[Trial]:
        """Propose up to `n` steps, and choose where the next probes go."""
        context, count, own = self.context, len(self._stencils.groups), self._stencils.at(iterate)
        self._news, self._open, is_complete = 0, [own], self._is_complete(own)
        if (model := self._model(iterate)) is None:
            self.stopped = "there is no slope" if is_complete or not iterate.value else None
            return []
        first, value = model.step(self.radius, self.lengths, context.box), float(model.residuals @ model.residuals)
        self._promise = first.reduction / value * max(1, len(model.residuals) - context.dim)
        is_worthless = not self._promise > _NEAREST
        if self._has_slowed(iterate.value, len(model.residuals)) or (is_complete and is_worthless):
            self.stopped = "the steps have ceased to gain"
        if self.stopped or is_worthless or (self._is_holding() and not is_complete and 2 * len(own.probes) > count):
            return []
        most = min(n, max(1 + context.workers // _WORKERS_PER_STEP, context.workers - count))
        shares = [share for share in _OTHER_RADII if share < 1 or first.length > 0.9 * self.radius][: most - 1]
        steps: list[InteriorStep] = [first, *(model.step(k * first.length, self.lengths, context.box) for k in shares)]
        opened: list[Stencil] = []
        for step in steps:
            if step.reduction > 0 and not self._stencils.has_centre(step.point):
                note = iterate.value, step.reduction / value, step.length, not opened
                opened.append(self._stencils.at(*self.trials(step.point[None], [note])))
        self._open = opened or [own]
        return [stencil.centre for stencil in opened]

    def _model(self, iterate: Trial) -> SecantRegression | None:
        """Return the model at the iterate, with the largest residual as its unit, or None if it has no slope."""
        assert iterate.residuals is not None
        unit, secants = np.abs(iterate.residuals).max(), self._stencils.secants(iterate, _USEFUL_RISE * iterate.value)
        if secants is None or not unit:
            return None
        secants = secants._replace(changes=secants.changes / unit)
        model = SecantRegression.of(iterate.x, iterate.residuals / unit, secants, self.lengths, self._strengths)
        effects = np.linalg.norm(model.jacobian, axis=0) * self.lengths * (unit / math.sqrt(self._first_value))
        if not (np.isfinite(effects).all() and effects.any()):
            return None
        factors = np.where(effects > _LARGEST_EFFECT, _WANTED_EFFECT / effects, 1.0)
        self.lengths, effects = self.lengths * factors, effects * factors
        shares = np.maximum(effects / math.sqrt(np.mean(effects[effects > 0] ** 2)), _WEAKEST)
        self._strengths = np.where(effects > 0, np.sqrt(shares), 1.0)
        return model
