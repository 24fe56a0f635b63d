"""The loop that the two interpolating trust-region methods share.

It follows Conn, Scheinberg and Vicente, "Introduction to Derivative-Free Optimization" (2009), chapter 10. Each step of
the method has its own module:

1. `design` places the first points.
2. `ellipsoid` chooses the interpolation points, and `interpolation` estimates derivatives from them.
3. `steps` minimizes the model within the region, using `subproblem` or `constrained`, and updates the radius.
4. `ellipsoid` places points that improve the geometry, when a step has failed and the model may be to blame.
5. `termination` ends the search.

It departs from the book in that the region is an ellipsoid whose axes are adapted, several points may be under way at
once, and results may arrive in any order.
"""

import abc
import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Indices, Mask, Trial, stored_as

from .._member import Member
from . import subspace, termination
from .constrained import ConstrainedModel, ConstraintState, MeritFunction
from .design import InitialDesign
from .ellipsoid import Ellipsoid
from .model import TrustRegionModel
from .skipped import ConstraintModels, is_informative
from .steps import SUCCESSFUL, PredictedReduction, trust_region_step

_OTHER_RADII = (0.4, 2.5, 0.15)  # for idle workers, as multiples of the radius
_SHORTER_RADII = (0.3, 0.1, 0.01)  # Along curved constraints a short step may gain where a long one does not.
_SHRINK_AFTER_SKIP, _SHRINK_WITHOUT_MODEL = 0.9, 0.75  # factors on the radius after a point that gave no objective
_FIRST_DEPTH = 0.3  # in radii: how far inside the constraints the step to a first success aims
_MAX_RESTORATIONS = 5  # steps towards feasibility at the end of a search, each aimed ten times further inside


@stored_as("trust-region-base")
@attrs.define(eq=False, kw_only=True)
class TrustRegionBase(Member):
    """The state of a trust-region search. With constraints, `best` is the best point by the merit function.

    Attributes:
        holds_integers: Whether integers and choices keep the values that they have at the start.
        holds_choices: Whether the choices that have no order do so.
        normals: The directions among the `free` coordinates that linear equalities forbid, or None. The axes span
            the others.
        geometry_length: The distance of a geometry point from the centre, in radii.
        promised: The fall in merit that the latest main step was predicted to bring, or 0 if there was no such step.
        points: The successful evaluations from which interpolation points are chosen.
        skipped: The latest evaluations that gave constraint values but no objective.
        is_warm_started: Whether the axes come from an earlier search.
    """

    limit_reasons: ClassVar[tuple[str, ...]] = (termination.DIVERGING,)

    holds_integers: bool = False
    holds_choices: bool = False
    free: Indices = attrs.field(init=False)
    normals: Array | None = attrs.field(init=False, default=None)
    constraints: ConstraintState | None = attrs.field(init=False, default=None)

    radius: float = attrs.field(init=False)
    geometry_length: float = attrs.field(init=False, default=1.0)
    promised: float = attrs.field(init=False, default=math.inf)
    axes: Array = attrs.field(init=False)
    inverse_axes: Array = attrs.field(init=False)
    points: list[Trial] = attrs.field(init=False, factory=list)
    skipped: tuple[Trial, ...] = attrs.field(init=False, default=())
    own_evaluations: int = attrs.field(init=False, default=0)
    initial_point: Array = attrs.field(init=False)
    is_warm_started: bool = attrs.field(init=False, default=False)
    _design: InitialDesign = attrs.field(init=False)
    _has_begun: bool = attrs.field(init=False, default=False)
    _pending: int = attrs.field(init=False, default=0)  # evaluations under way
    _has_stepped: bool = attrs.field(init=False, default=False)  # since the last new point
    _needs_geometry: bool = attrs.field(init=False, default=False)
    _geometry_failed: bool = attrs.field(init=False, default=False)  # The last geometry point could not be evaluated.
    _best_history: list[Trial | None] = attrs.field(init=False, factory=list)  # `best` after each recent result
    _stop_reason: str | None = attrs.field(init=False, default=None)  # It takes effect once `best` is feasible.
    _models_without_step: int = attrs.field(init=False, default=0)  # in a row
    _restorations: int = attrs.field(init=False, default=0)

    @property
    def dim(self) -> int:
        return len(self.free) - (0 if self.normals is None else len(self.normals))

    @property
    def least_neighbours(self) -> int:
        """How many points a model needs besides the best one."""
        return self.dim

    @property
    @abc.abstractmethod
    def model_size(self) -> int:
        """How many interpolation points a model uses."""

    @abc.abstractmethod
    def initial_steps(self) -> tuple[list[float], int]:
        """Return the design's steps along each axis, and how many of its points make a natural batch."""

    @abc.abstractmethod
    def fit(self, neighbours: list[Trial], offsets: Array) -> TrustRegionModel:
        """Return a model from the interpolation points and their offsets in the region's coordinates."""

    @abc.abstractmethod
    def shrink_factor(self, predicted: PredictedReduction) -> float:
        """Return the factor on the radius after a step that gained too little."""

    def adapt_axes(self, model: TrustRegionModel) -> None:
        """Reshape the region after a model has been used."""

    def geometry_batch(self) -> int:
        """Return how many geometry points one model may place, if the caller leaves the number of points open."""
        return 1

    def can_model(self, trial: Trial) -> bool:
        """Return whether a model can use this successful evaluation."""
        return True

    @override
    def begin(self) -> None:
        context = self.context
        self.free = np.flatnonzero(~self._is_held())
        self.initial_point = self.origin()
        self.normals = subspace.fixed_normals(context, self.initial_point, self.free)
        self.set_axes(np.ones(len(self.free)))
        self._design = InitialDesign(context, self.free[: self.dim], context.rng.choice([-1.0, 1.0], self.dim))
        self.constraints = None if context.region is None else ConstraintState(context, are_told=False)

    @override
    def resume(self) -> None:
        if len(self.points) > 1 and self.normals is None:  # They may be part of a design, which steps from the best.
            best, moves = self.points[0], []
            for trial in self.points[1:]:
                moves.append(trial.x - best.x)
                best = trial if trial.beats(best) else best
            self._design.skip_known(np.array(moves), self.initial_steps()[0][:1])  # More could repeat a point.

    def begin_with(self, trials: list[Trial]) -> None:
        """Begin with these results, one of which is at the start."""
        self.tell(trials)
        self._has_begun = True
        if len(self.points) > self.dim + 1:
            self._design.skip(self.initial_steps()[0])

    def set_axes(self, lengths: Array) -> None:
        """Lay the axes along the free coordinates, at these lengths, or as near to that as the equalities allow."""
        along = (self.free[:, None] == np.arange(self.context.dim)) * 1.0
        self.axes, self.inverse_axes = along * lengths[:, None], np.ascontiguousarray(along.T / lengths)
        if self.normals is not None:
            basis = subspace.aligned_basis(self.normals * lengths)
            self.axes, self.inverse_axes = basis @ self.axes, self.inverse_axes @ basis.T

    @override
    def set_radius(self, radius: float) -> None:
        self.radius = radius

    @override
    def ask(self, n: int | None) -> list[Trial]:
        # Beyond about two points for each dimension, further searches make better use of workers than this one.
        most = 2 * self.dim + 6 - self._pending
        trials = self._design_points(None if n is None else min(n, most))
        wanted = min((1 if n is None else n), most) - len(trials)
        if wanted > 0 and not self.stopped:
            has_model = self.best is not None and len(self.points) > self.least_neighbours
            self.stopped = None if has_model else self._stop_reason
            trials += self._iterate(wanted, n is None) if has_model else self._points_without_model(wanted)
        self._pending += len(trials)
        return trials

    @override
    def tell(self, trials: list[Trial]) -> None:
        for told in trials:
            trial, is_own = self._usable(told), told.owner == self.id
            improves = self._improves(trial)
            if is_own and isinstance(trial.note, PredictedReduction):
                self._update_radius(trial, trial.note)
            elif is_own and not trial.lost:
                self._geometry_failed = trial.failed
            if trial.skipped and is_informative(trial, list(self.skipped)):
                self._add_skipped(trial, is_own)
            if not trial.failed:
                if self.skipped and self.best is None:  # The design so far has shown nothing of the objective.
                    self._design.done = 0
                self.points.append(trial)
                self._has_stepped = False
            if improves:
                self.best, self.level = trial, trial.rank
            if is_own:
                self._pending = max(0, self._pending - 1)
                self.own_evaluations += 1
                self._best_history.append(self.best)
        if not self._stop_reason:
            del self._best_history[: -termination.history_length(self.dim)]
            self._stop_reason = termination.stop_reason(self, self._region(), bool(self.skipped))
        self.stopped = self.stopped or (None if self._needs_restoration() else self._stop_reason)

    @override
    def best_merit(self) -> float:
        return self._merit(self.best)

    @override
    def gain(self, evaluations: int) -> float:
        if len(self._best_history) <= evaluations:
            return math.inf
        return self._merit(self._best_history[-evaluations - 1]) - self._merit(self._best_history[-1])

    @override
    def extent(self) -> Array:
        return self._region().extent()

    @override
    def shape(self) -> Array:
        shape: Array = self.axes.T @ self.axes
        if self.normals is not None:  # It must have full rank.
            shape[np.ix_(self.free, self.free)] += np.linalg.norm(self.axes, -2) ** 2 * self.normals.T @ self.normals
        return shape

    def _is_held(self) -> Mask:
        context = self.context
        return context.cell > 0 if self.holds_integers else context.is_unordered & self.holds_choices

    def _region(self, centre: Array | None = None) -> Ellipsoid:
        if centre is None:
            centre = self.initial_point if self.best is None else self.best.x
        return Ellipsoid(self.context, centre, self.radius, self.axes, self.inverse_axes)

    def _merit(self, trial: Trial | None, merit: MeritFunction | None = None) -> float:
        """Return the value plus the penalty for the constraints, by the present merit function or the given one."""
        if trial is None or trial.failed:
            return math.inf
        return trial.value if self.constraints is None else float(self.constraints.merits([trial], merit)[0])

    def _improves(self, trial: Trial) -> bool:
        if self.constraints is None or self.constraints.merit is None:
            return trial.beats(self.best)
        return self._merit(trial) < self._merit(self.best)

    def _usable(self, trial: Trial) -> Trial:
        """Return the trial, or a failed copy of it if no model here can use it."""
        are_told = self.constraints is not None and self.constraints.are_told
        if (
            trial.constraints is not None and not are_told and not trial.failed
        ):  # The earlier points lack constraint values.
            self.constraints, self.points, self.best, are_told = ConstraintState(self.context, True), [], None, True
        has_other_integers = (self.holds_integers or self.holds_choices) and (
            np.abs(trial.x - self.initial_point) > self.context.cell_at(self.initial_point) / 2
        )[self._is_held()].any()
        is_complete = are_told == (trial.constraints is not None)
        if not has_other_integers and (trial.failed or (self.can_model(trial) and is_complete)):
            return trial
        return attrs.evolve(trial, value=math.inf, violation=math.inf)

    def _design_points(self, n: int | None) -> list[Trial]:
        """Propose the initial point and then the initial design, as far as they are not yet proposed."""
        context, design, points = self.context, self._design, []
        steps, natural_batch = self.initial_steps()
        if not self._has_begun:
            self._has_begun = True
            seen = None if context.noisy else context.archive.find(self.initial_point)
            if seen is None:
                points.append(self.initial_point)
            elif seen not in self.points:
                self.tell([seen])
            if len(self.points) > 2 * self.dim:
                design.skip(steps)
            elif len(self.points) > 1 and not self.is_warm_started and self.normals is None:
                design.skip_known(np.array([trial.x for trial in self.points]), steps)  # x0 is the origin
        n = (len(points) or natural_batch) if n is None else n
        centre = self.initial_point if self.best is None else self.best.x
        count = min(n - len(points), design.remaining(steps))
        if count > 0 and self.is_warm_started:
            points += [design.along_axis(centre, steps, self.axes, self.inverse_axes) for _ in range(count)]
        elif count > 0 and self.normals is not None:
            points += [design.within_equalities(centre, steps, self.axes, self.inverse_axes) for _ in range(count)]
        elif count > 0:
            extents = np.linalg.norm(self.axes, axis=0)
            points += [design.along_coordinate(centre, steps, extents) for _ in range(count)]
        return self.trials(self._moved_inside(np.array(points))) if points else []

    def _random_points(self, n: int, centre: Array | None = None) -> list[Trial]:
        return self.trials(self._moved_inside(self._region(centre).random_points(n, self.geometry_length)))

    def _add_skipped(self, trial: Trial, is_own: bool) -> None:
        is_nearer = all(trial.violation < other.violation for other in self.skipped)
        self.skipped, self._has_stepped = (*self.skipped, trial)[-self.model_size :], False
        has_design_ended = not self._design.remaining(self.initial_steps()[0])
        if is_own and has_design_ended and len(self.points) <= self.dim and not (is_nearer and self.best is None):
            self.radius *= _SHRINK_WITHOUT_MODEL

    def _constraint_models(self) -> ConstraintModels | None:
        """Return models of the constraints about the best point or else the least infeasible, if any was skipped."""
        if not self.skipped:
            return None
        centre = self.best or min(self.skipped, key=lambda trial: trial.violation)
        return ConstraintModels.fit(self._region(centre.x), centre, [*self.points, *self.skipped], self.model_size)

    def _moved_inside(self, points: Array) -> Array:
        models = None if self.best is None else self._constraint_models()
        return points if models is None else np.array([models.moved_inside(point) for point in points])

    def _points_without_model(self, n: int) -> list[Trial]:
        """Propose random points, or before the first success a step to where the constraints are predicted to hold."""
        models = self._constraint_models() if self.best is None else None
        if models is None:
            return self._random_points(n)
        point = None if self._has_stepped or self._geometry_is_due(models) else models.towards_feasibility(_FIRST_DEPTH)
        self._has_stepped, trials = True, [] if point is None else self.trials(point[None])
        return trials + self._random_points(n - len(trials), models.region.centre)

    def _geometry_is_due(self, models: ConstraintModels) -> bool:
        """Return whether the last two points came no nearer to feasibility, which one random point may mend."""
        return self.own_evaluations % 3 == 0 and all(trial.x is not models.region.centre for trial in self.skipped[-2:])

    def _iterate(self, n: int, is_open: bool) -> list[Trial]:
        """Build a model, and propose a step followed by whatever else is useful, up to `n` points.

        If the number `is_open`, a batch of geometry points may exceed it.
        """
        model = self._build_model()
        if model is None:
            self.radius, self.stopped = 0.7 * self.radius, self._stop_reason
            return self._random_points(n)
        geometry_comes_first = self._needs_geometry and model.has_poor_geometry and n == 1
        trials = [] if self._stop_reason or self._has_stepped or geometry_comes_first else self._main_step(model)
        if self._stop_reason:
            trials = self._restoration_step(model)
            self.stopped = None if trials else self._stop_reason
            return trials
        self._needs_geometry = False
        for fraction in _OTHER_RADII[: n // 3] if trials else ():
            if fraction < trials[0].note.length or trials[0].note.length > 0.99:  # or it would be the same step
                trials += self._step(model, fraction, is_main=False)
        if len(trials) < n and model.has_poor_geometry and not self._geometry_failed and self._pending < self.dim:
            count = min(n - len(trials), (n + 1) // 2)
            count = self.geometry_batch() if is_open else count
            points = self._region().geometry_points(model, self._pending, count, self.geometry_length)
            trials += self.trials(self._moved_inside(np.array(points))) if points else []
        if len(trials) < n:
            trials += self._random_points(n - len(trials), trials[0].asked if trials and trials[0].note else None)
        self.adapt_axes(model)
        return trials

    def _build_model(self) -> TrustRegionModel | None:
        if self.constraints is not None and self.constraints.merit is not None:  # The merit function may have changed.
            self.best = self.points[self.constraints.merits(self.points).argmin()]
        assert self.best is not None
        neighbours, offsets, kept = self._region().nearest(self.points, self.model_size)
        if len(self.points) > 2 * self.model_size:
            self.points = [self.best, *kept]
        to_x = self.radius * self.axes
        try:
            if self.constraints is not None and self.normals is None:
                # No point can lie off an equality, so the model is told that it is flat in those directions.
                normals = self.constraints.equality_normals(self.best.x, to_x)
                neighbours, offsets = neighbours + [self.best] * len(normals), np.vstack([offsets, normals])
            model = self.fit(neighbours, offsets) if len(neighbours) >= self.least_neighbours else None
            if model is not None and self.constraints is not None:
                model = self.constraints.added_to(model, self.best, neighbours, to_x, self.normals is not None)
                if (models := self._constraint_models()) is not None:
                    model = model.informed_by(models)
        except np.linalg.LinAlgError:
            return None
        return model if model is not None and np.isfinite(model.gradient).all() else None

    def _main_step(self, model: TrustRegionModel) -> list[Trial]:
        """Propose the trust-region step. If the model predicts no gain, shrink the radius or end the search."""
        self._has_stepped = True
        for fraction in (1.0,) if self.constraints is None else (1.0, *_SHORTER_RADII):
            if trials := self._step(model, fraction, is_main=True):
                self._models_without_step, self.promised = 0, trials[0].note.reduction
                return trials
        self._models_without_step, self.promised = self._models_without_step + 1, 0.0
        # At a vertex of the constraints the geometry may never become good.
        is_at_vertex = self.constraints is not None and self._models_without_step > self.dim + 1
        if is_at_vertex or not model.has_poor_geometry:
            self._stop_reason = "the model promises no further gain"
        else:
            self.radius *= 0.8
        return []

    def _step(self, model: TrustRegionModel, fraction: float, is_main: bool) -> list[Trial]:
        step = trust_region_step(model, self._region(), fraction, self.best_merit, is_main)
        return [] if step is None else self.trials(step[0][None], [step[1]])

    def _update_radius(self, trial: Trial, predicted: PredictedReduction) -> None:
        if self.constraints is not None and predicted.constraints is not None:
            self.constraints.record_error(trial, *predicted.constraints)
        ratio = predicted.ratio(self._merit(trial, predicted.merit))
        if ratio > SUCCESSFUL:
            if self._improves(trial):
                self.radius = min(predicted.radius_after_success(ratio), self._region().largest_radius())
        elif predicted.is_main:
            failed = trial.failed
            factor = predicted.factor_after_failed_evaluation(trial.lost) if failed else self.shrink_factor(predicted)
            if trial.skipped and is_informative(trial, list(self.skipped)):  # The next step will know better.
                factor = _SHRINK_AFTER_SKIP * max(predicted.length, 0.7)
            self.radius = min(self.radius, predicted.radius * max(factor, 1e-3))
            self._needs_geometry, self._has_stepped = not failed, False

    def _needs_restoration(self) -> bool:
        """Return whether `best` is infeasible, and would be the best point of all if it were feasible."""
        best, overall = self.best, self.context.best
        if best is None or not best.violation or overall is None or self._restorations >= _MAX_RESTORATIONS:
            return False
        return bool(overall.violation) or self._merit(best) < overall.value - 1e-13 * abs(overall.value)

    def _restoration_step(self, model: TrustRegionModel) -> list[Trial]:
        if not isinstance(model, ConstrainedModel) or not self._needs_restoration():
            return []
        region = self._region()
        z = model.restoration_step(*region.bounds(1), 10.0**self._restorations)
        self._restorations += 1
        return [] if z is None else self.trials((region.centre + self.radius * z @ self.axes)[None], ["restoring"])
