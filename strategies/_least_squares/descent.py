"""One least-squares descent, by whichever of two methods suits the problem at the time.

Interpolation (`GaussNewtonSearch`) needs the fewest evaluations while the residuals are nearly linear, and it alone
handles constraints. Levenberg-Marquardt on fresh Jacobians is better when they are told, when the residuals stay large,
and when the model is so nonlinear within its bounds that a bold step would end on a plateau. With many parameters it
needs about as few evaluations, and far less time. With several workers, or more parameters than data,
`PipelinedDescent` takes the place of interpolation.
"""

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Trial, ranked, stored_as

from .._local.gauss_newton import GaussNewtonSearch
from .._local.termination import DIVERGING, FAILED
from .._member import Member, Traits
from .differences import DifferenceStep
from .levenberg_marquardt import BOUNDED_RADIUS, UNBOUNDED_RADIUS, LevenbergMarquardtSearch
from .pipeline import PipelinedDescent

_FEW_PARAMETERS = 4  # With no more, interpolation learns the curvature within a few steps.
_MANY_PARAMETERS = 40  # With more, it saves hardly an evaluation, and its models take many times as long.
_NONLINEAR = 0.3  # the error of the linear model for the first step, as a share of the change that it predicts
_FAILED_RISE = 1.5  # A step has failed badly if it multiplies the sum of squares by more than this.
_FAILED_SHARE = 0.4  # So many such steps mean curvature that interpolation is slow to learn.
_SLOW_GAIN = 0.02  # of the sum of squares, in the evaluations that two Jacobians and their steps would take


@stored_as("least-squares-descent")
@attrs.define(eq=False, kw_only=True)
class LeastSquaresDescent(Member):
    """Begins by interpolation, and changes once to Levenberg-Marquardt if that is due.

    Attributes:
        interpolation: The first method, or None once the second has taken over.
        pipeline: Takes the place of the first while `Context.suits_pipeline`.
        marquardt: The second method, or None before that.
    """

    traits: ClassVar[Traits] = Traits("gauss-newton", is_descent=True, uses_residuals=True)
    limit_reasons: ClassVar[tuple[str, ...]] = (FAILED, DIVERGING)

    interpolation: GaussNewtonSearch | None = attrs.field(init=False)
    pipeline: PipelinedDescent | None = attrs.field(init=False, default=None)
    marquardt: LevenbergMarquardtSearch | None = attrs.field(init=False, default=None)
    _may_pipeline: bool = attrs.field(init=False, default=True)  # until the first method has taken a step
    _earlier: tuple[int, ...] = attrs.field(init=False, default=())  # methods whose late results are still of use
    _steps: int = attrs.field(init=False, default=0)
    _failed_steps: int = attrs.field(init=False, default=0)

    @property
    def method(self) -> GaussNewtonSearch | PipelinedDescent | LevenbergMarquardtSearch:
        """The one that is proposing the points."""
        method = self.marquardt or self.pipeline or self.interpolation
        assert method is not None
        return method

    @override
    def begin(self) -> None:
        self.interpolation = GaussNewtonSearch(self.context, start=self.start, restarts=self.restarts)

    @override
    def owns(self, trial: Trial) -> bool:
        return self.method.owns(trial) or trial.owner in self._earlier

    @override
    def ask(self, n: int | None) -> list[Trial]:
        if self.interpolation is not None and self.interpolation.best is None and self.start is not None:
            known = self.context.archive.find(self.start)
            if known is not None and known.jacobian is not None:
                self.tell([known])
        if self._may_pipeline and not (self.restarts or self._steps) and self.context.suits_pipeline:
            self._begin_pipeline()
        trials = self.method.ask(n)
        if self.pipeline is not None and self.pipeline.stopped:
            self._end_pipeline(self.pipeline)
            trials = self.method.ask(n)
        self.stopped = self.method.stopped
        return trials

    @override
    def tell(self, trials: list[Trial]) -> None:
        interpolation = self.interpolation
        if interpolation is None:
            self.method.tell(trials)
            if self.pipeline is not None and (self.pipeline.stopped or not self._suits_pipeline(trials)):
                self._end_pipeline(self.pipeline)
        else:
            earlier = list(interpolation.points)
            interpolation.tell(trials)
            self._consider_change(interpolation, earlier, trials)
        self.stopped, self.best, self.level = self.method.stopped, self.method.best, self.method.level

    def _suits_pipeline(self, trials: list[Trial]) -> bool:
        is_plain = all(trial.constraints is None and trial.jacobian is None for trial in trials)
        return is_plain and not self.context.noisy

    def _first_radius(self) -> float:
        is_bounded = np.isfinite(self.context.box.upper - self.context.box.lower).mean() > 1 / 2
        return BOUNDED_RADIUS if is_bounded else UNBOUNDED_RADIUS

    def _begin_pipeline(self) -> None:
        old, self._may_pipeline = self.interpolation, False
        if old is not None:
            radius = self._first_radius()
            self.pipeline = PipelinedDescent(self.context, start=old.initial_point, lengths=old.sizes, radius=radius)
            self.pipeline.tell(old.points[-2 * self.context.dim :])
            self.interpolation, self._earlier = None, (old.id,)

    def _end_pipeline(self, pipeline: PipelinedDescent) -> None:
        """Go on by Levenberg-Marquardt, or by interpolation if the results have turned out to need that."""
        best, self.pipeline, self._earlier = pipeline.iterate, None, ()
        if pipeline.best is None:  # Everything has failed here, so other descents must begin elsewhere.
            self.pipeline, pipeline.stopped = pipeline, FAILED
        elif best is None or best.constraints is not None or self.context.noisy:
            self.interpolation = GaussNewtonSearch(self.context, start=pipeline.best.x)
        else:
            self._change(best, pipeline.lengths, max(pipeline.radius, 0.01))

    def _consider_change(self, interpolation: GaussNewtonSearch, earlier: list[Trial], trials: list[Trial]) -> None:
        """Change the method if that is due after these results. `earlier` are the successes before them."""
        context, best = self.context, interpolation.best
        if best is None or interpolation.constraints is not None or context.cell.any() or context.noisy:
            return
        is_bounded, sizes = self._first_radius() == BOUNDED_RADIUS, interpolation.sizes
        if best.jacobian is not None and not np.isnan(best.jacobian[0]).all():
            self._change(best, sizes, self._first_radius())
            return
        awaits_pipeline = self._may_pipeline and context.suits_pipeline
        if (sparsity := context.sparsity_at(best)) is not None and not awaits_pipeline:
            # Parameters that share no residual may each move as far as in a fit of their own.
            self._change(best, sizes, self._first_radius() * math.sqrt(context.dim / sparsity.count))
            return
        if _MANY_PARAMETERS < context.dim < len(interpolation.points) and not awaits_pipeline:
            self._change(best, sizes, self._first_radius(), _linear_model(interpolation.points)[1])
            return
        step = next((t for t in trials if t.owner == interpolation.id and t.note is not None and not t.lost), None)
        if step is not None:
            self._steps += 1
            self._failed_steps += step.value > _FAILED_RISE * best.value
        has_many = context.dim > _FEW_PARAMETERS
        if step is not None and self._steps == 1 and is_bounded and has_many and len(earlier) > context.dim:
            centre, jacobian = _linear_model(earlier)
            if _is_nonlinear(centre, jacobian, step):
                self._change(centre, sizes, BOUNDED_RADIUS, jacobian)
                return
        # The change costs a Jacobian and the test of its step, so it waits until failures have cost as much.
        is_struggling = has_many and self._failed_steps >= max(context.dim + 2, _FAILED_SHARE * self._steps)
        is_slow = interpolation.gain(2 * context.dim + 6) < _SLOW_GAIN * best.value
        if not interpolation.stopped and (is_struggling or is_slow):
            # The region has shrunk because of the interpolation's errors, which a fresh Jacobian does not have.
            self._change(best, sizes, float(np.clip(10 * interpolation.extent().max(), 0.01, BOUNDED_RADIUS)))

    def _change(self, start: Trial, lengths: Array, radius: float, jacobian: Array | None = None) -> None:
        self.marquardt = LevenbergMarquardtSearch(
            self.context, start=start.x, lengths=lengths, difference_step=DifferenceStep(), radius=radius
        )
        self.marquardt.begin_at(start, jacobian)
        self.interpolation = None


def _linear_model(trials: list[Trial]) -> tuple[Trial, Array]:
    """Return the best of the trials around the initial design, and the Jacobian that fits the nearest ones best."""
    points, residuals = np.array([t.x for t in trials]), np.array([t.residuals for t in trials])
    count = points.shape[1] + 1
    middle = np.median(points, axis=0)
    centre = ranked(trials[i] for i in np.argsort(np.linalg.norm(points - middle, axis=1))[:count])[0]
    offsets = points - centre.x
    distances = np.linalg.norm(offsets, axis=1)
    weights = np.where(distances > 0, 1 / distances**2, 0)[:, None]
    residuals -= centre.residuals
    return centre, residuals.T @ (weights * np.linalg.pinv(weights * offsets).T)


def _is_nonlinear(centre: Trial, jacobian: Array, step: Trial) -> bool:
    if step.residuals is None or centre.residuals is None:
        return True
    predicted = jacobian @ (step.x - centre.x)
    size = np.abs(predicted).max()
    error = (step.residuals - centre.residuals - predicted) / size
    return not np.linalg.norm(error) <= _NONLINEAR * np.linalg.norm(predicted / size)
