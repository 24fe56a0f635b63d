"""Least-squares descents from many starts, most of them the best point with some of its parameters drawn anew.

This is iterated local search (Lourenço, Martin and Stützle, "Iterated Local Search", 2003). It suits models with many
parameters, whose local minima mostly differ in a few of them. We redraw above all the parameters that have lost their
effect, since no descent can move those.
"""

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Search, Trial, stored_as

from .._least_squares.descent import LeastSquaresDescent
from .._least_squares.differences import DifferenceStep
from .._least_squares.levenberg_marquardt import BOUNDED_RADIUS, LevenbergMarquardtSearch
from .._member import STALLED, Member, Traits
from .._numerics import redrawn_by_decades
from . import policy


@stored_as("restarted-least-squares")
@attrs.define(eq=False, kw_only=True)
class RestartedLeastSquares(Member):
    """Descents in turn, or side by side where the oldest leaves workers idle.

    Attributes:
        first: The descent from `start`, until it ends or changes to Levenberg-Marquardt and joins `descents`.
        paused: A descent that holds the best point but has slowed. It is resumed now and then until it converges.
        base: The best point at which a descent has ended.
        effects: The length of each column of the Jacobian there, relative to that of the residuals.
    """

    traits: ClassVar[Traits] = Traits(
        "gauss-newton", is_descent=True, uses_residuals=True, handles_constraints=False, handles_integers=False
    )

    first: LeastSquaresDescent | None = attrs.field(init=False, default=None)
    descents: list[LevenbergMarquardtSearch] = attrs.field(init=False, factory=list)
    paused: LevenbergMarquardtSearch | None = attrs.field(init=False, default=None)
    base: Trial | None = attrs.field(init=False, default=None)
    effects: Array | None = attrs.field(init=False, default=None)
    own_evaluations: int = attrs.field(init=False, default=0)
    _difference_step: DifferenceStep = attrs.field(init=False, factory=DifferenceStep)  # of the last descent to end
    _last_gain: tuple[int, float] = attrs.field(init=False, default=(0, math.inf))  # the evaluation and the value
    _resumed_id: int | None = attrs.field(init=False, default=None)
    _resumed_evaluations: int = attrs.field(init=False, default=0)
    _may_resume: bool = attrs.field(init=False, default=False)  # A restart has been made since the pause.

    @override
    def begin(self) -> None:
        if not self.restarts:
            self.first = LeastSquaresDescent(self.context, start=self.start)

    @override
    def owns(self, trial: Trial) -> bool:
        return any(search.owns(trial) for search in self._searches())

    @override
    def ask(self, n: int | None) -> list[Trial]:
        trials: list[Trial] = []
        index = 0
        for _ in range(2 * policy.MAX_PARALLEL_FITS):
            if self.stopped or len(trials) >= (n or 1) or index >= policy.MAX_PARALLEL_FITS:
                break
            if index == len(self._searches()):
                self.descents.append(self._next_descent())
            search = self._searches()[index]
            trials += search.ask(None if n is None else n - len(trials))
            if search.stopped:
                self._end(search)
            else:
                index += 1
        return trials

    @override
    def tell(self, trials: list[Trial]) -> None:
        self.own_evaluations += len(trials)
        self._resumed_evaluations += sum(trial.owner == self._resumed_id for trial in trials)
        for trial in trials:
            if trial.beats(self.best):
                self.best, self.level = trial, trial.rank
        for index, search in enumerate(self._searches()):
            if own := [trial for trial in trials if search.owns(trial) or (index == 0 and trial.owner == 0)]:
                search.tell(own)
                if search.stopped:
                    self._end(search)
        if self.first is not None and self.first.marquardt is not None:
            self.descents.insert(0, self.first.marquardt)
            self.first = None
        for descent in [descent for descent in self.descents if self._has_slowed(descent)]:
            self._end(descent)
        if self.best is not None and self.best.value < (1 - policy.FIT_SLOW_GAIN) * self._last_gain[1]:
            self._last_gain = self.own_evaluations, self.best.value
        if self.own_evaluations - self._last_gain[0] > policy.FIT_PATIENCE.at(self.context.dim):
            self.stopped = STALLED

    def _searches(self) -> list[Search]:
        return [*([self.first] if self.first else []), *self.descents]

    def _has_slowed(self, descent: LevenbergMarquardtSearch) -> bool:
        best, gain = self.context.best, descent.gain_over(policy.FIT_JACOBIANS)
        if best is None or best.residuals is None or gain == math.inf:
            return False
        value, share = descent.iterate.value, min(policy.FIT_SLOW_GAIN, 1 / len(best.residuals))
        share *= policy.FIT_BEST_PERSISTENCE if descent.best is best else 1
        return gain < share * value or gain < policy.FIT_HOPELESS_GAIN * (value - best.value)

    def _end(self, search: Search) -> None:
        descent = next((descent for descent in self.descents if descent is search), None)
        if descent is None:
            self.first = None
        else:
            self.descents.remove(descent)
            self._difference_step = descent.difference_step
        if search.best is None:
            return
        if search.stopped and search.stopped not in search.limit_reasons:
            search.report_ending()
            self.converged = self.converged or search.stopped
        if search.best is self.context.best:
            self.paused, self._may_resume = None if search.stopped else descent, False
        if search.best.beats(self.base):
            self.base, self.effects = search.best, None if descent is None else descent.effects()

    def _next_descent(self) -> LevenbergMarquardtSearch:
        is_due = self._resumed_evaluations < policy.FIT_POLISH_SHARE * self.own_evaluations
        if self.paused is not None and self._may_resume and is_due:
            descent = self.paused
            self.paused, self._resumed_id = None, descent.id
            del descent.values[:-1]
            return descent
        self._may_resume = True
        base = self.base or self.context.best
        if self.context.rng.random() >= policy.FIT_PERTURBATION_SHARE:
            base = None
        count = min(policy.FIT_CANDIDATES, 1 + self.context.dim // 2)
        starts, lengths = map(np.array, zip(*(self._restart_point(base) for _ in range(count)), strict=True))
        step = self._difference_step.for_next_descent()
        return LevenbergMarquardtSearch(
            self.context, candidates=(starts, lengths), lengths=lengths[0], difference_step=step, radius=BOUNDED_RADIUS
        )

    def _restart_point(self, base: Trial | None) -> tuple[Array, Array]:
        """Return a start near `base` or anywhere, and the length that counts as 1 along each coordinate there."""
        context, box, rng = self.context, self.context.box, self.context.rng
        shares = rng.uniform(policy.FIT_START_MARGIN, 1 - policy.FIT_START_MARGIN, context.dim)
        start, sizes = redrawn_by_decades(context, box.corner + box.width * shares)
        lengths = np.where(np.isnan(box.zero) & np.isfinite(box.upper - box.lower), box.width, sizes)
        if base is None:
            return start, lengths
        is_idle = np.minimum(base.x - box.lower, box.upper - base.x) < policy.FIT_NEAR_BOUND * lengths
        if self.effects is not None:
            is_idle |= self.effects * lengths < policy.FIT_IDLE_EFFECT
        is_redrawn = rng.random(context.dim) < np.where(is_idle, policy.FIT_REDRAWN_IDLE, policy.FIT_REDRAWN)
        is_redrawn[rng.integers(context.dim)] = True
        return np.where(is_redrawn, start, base.x), lengths
