"""A trust region on interpolation models of the residuals.

It follows Cartis and Roberts, "A derivative-free Gauss-Newton method" (2019), but gives each residual a quadratic term
once there are more than d + 1 points, as in Zhang, Conn and Scheinberg, "A derivative-free algorithm for least-squares
minimization" (2010). The region is scaled by the columns of the Jacobian as in Moré, "The Levenberg-Marquardt
algorithm: implementation and theory" (1978), though by a power of them below 1. A told Jacobian gives the linear
terms, so that the points are left to show the quadratic ones.
"""

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Mask, Search, Trial, stored_as

from .._member import Traits
from .._numerics import redrawn_by_decades
from .constrained import ConstrainedModel
from .interpolation import InterpolationSystem
from .model import TrustRegionModel
from .residual_basis import ResidualBasis
from .steps import PredictedReduction
from .subproblem import limited_step
from .told_derivatives import DerivativeTrustRegion

_INITIAL_RADIUS = 0.5
_INITIAL_STEP = 0.01  # It is small enough for a derivative, and large enough for an ODE solver's five digits.
_MODEL_RANGE = 4.0  # the distance, in radii, at which the remainder is as large as the quadratic term
_CONSTRAINED_MODEL_RANGE = 30.0
_SCALING_POWER = 0.6  # With 1, every parameter would have the same effect on the residuals across the region.
_MAX_GRADIENT_ERROR = 1.5  # Above it, a failed step is attributed to the geometry and not to the radius.
_SETTLED = 0.01  # the relative change in a step at which the Newton iterations on the model end
_POLISHING = 0.01  # A step that promises less than so many variances of one residual only polishes the fit.
_KEPT_JACOBIANS = 3  # besides the best point's, since a new merit function may prefer one of the latest points
_OUTLIER = 1e8  # No smooth model reaches a value that is this many times those nearby.


@stored_as("residual-model")
@attrs.frozen(eq=False)
class ResidualModel:
    """r(z) = residuals + z @ jacobian + (directions @ z)^2 @ weights / 4, in multiples of `unit`.

    The residuals may be coordinates in a `ResidualBasis`.
    """

    unit: float
    residuals: Array
    jacobian: Array  # shape (n, m)
    weights: Array
    system: InterpolationSystem

    @property
    def gradient(self) -> Array:
        return self.jacobian @ self.residuals

    @property
    def has_poor_geometry(self) -> bool:
        return self.system.gradient_error > _MAX_GRADIENT_ERROR

    def quadratic(self) -> tuple[Array, Array]:
        hessian = self.jacobian @ self.jacobian.T + self.system.hessian(self.weights @ self.residuals)
        return 2 * self.unit * self.unit * self.gradient, 2 * self.unit * self.unit * hessian

    def step(self, normals: Array, limits: Array, radius: float) -> tuple[Array, float]:
        """Take a few Newton iterations on the model, whose quadratic terms let the step follow a curved valley."""
        directions, start = self.system.directions, float(self.residuals @ self.residuals)
        z, residuals, jacobian = np.zeros(len(self.jacobian)), self.residuals, self.jacobian
        best = z, start
        for iteration in range(3):
            hessian, previous = jacobian @ jacobian.T, z
            if iteration:  # Gauss-Newton drops this term, but large residuals need it.
                hessian += self.system.hessian(self.weights @ residuals)
            z = radius * limited_step(jacobian @ residuals - hessian @ z, radius * hessian, normals, limits / radius)
            along, residuals = directions @ z, self.residuals + z @ self.jacobian
            if iteration == 0:
                linear = z, float(residuals @ residuals)
            residuals += (along * along / 4) @ self.weights
            if not math.isfinite(value := float(residuals @ residuals)):
                break
            best = (z, value) if value < best[1] else best
            if iteration == 2 or (z - previous) @ (z - previous) <= _SETTLED**2 * (z @ z):
                break
            jacobian = self.jacobian + (directions.T * (along / 2)) @ self.weights
        z, value = best if best[1] < start else linear
        return z, (start - value) * self.unit * self.unit


@stored_as("gauss-newton-search")
@attrs.define(eq=False, kw_only=True)
class GaussNewtonSearch(DerivativeTrustRegion):
    """One search of `GaussNewton`. `column_norms` holds the largest length seen of each column of the Jacobian."""

    traits: ClassVar[Traits] = Traits("gauss-newton", is_descent=True, uses_residuals=True)

    column_norms: Array = attrs.field(init=False)
    _sizes: Array = attrs.field(init=False)  # of the parameters at the start, in scaled coordinates
    _basis: ResidualBasis = attrs.field(init=False, factory=ResidualBasis)
    _jacobians: list[tuple[Trial, Array]] = attrs.field(init=False, factory=list)

    @property
    @override
    def model_size(self) -> int:
        n = self.dim
        quadratic = 0 if self.constraints is None else (n + 1) * (n + 2) // 2 + 2  # The constraints' curvature matters.
        return min(max(3 * n + 1, quadratic), n + 100)

    @property
    def sizes(self) -> Array:
        """The length that counts as 1 along each free coordinate."""
        return self._sizes

    @override
    def begin(self) -> None:
        super().begin()
        context = self.context
        self.radius, self.geometry_length, self.column_norms = _INITIAL_RADIUS, 0.1, np.zeros(len(self.free))
        self._sizes = np.ones(len(self.free))
        if self.restarts and self.start is None:
            point, sizes = redrawn_by_decades(context, self.initial_point)
            self.initial_point, self._sizes = context.confine(point[None])[0], sizes[self.free]
            self.set_axes(self._sizes)

    @override
    def initial_steps(self) -> tuple[list[float], int]:
        return [_INITIAL_STEP], self.dim

    @override
    def tell(self, trials: list[Trial]) -> None:
        self._jacobians += [(trial, trial.jacobian) for trial in trials if trial.jacobian is not None]
        super().tell(trials)
        older, latest = self._jacobians[:-_KEPT_JACOBIANS], self._jacobians[-_KEPT_JACOBIANS:]
        self._jacobians = [pair for pair in older if pair[0] is self.best][:1] + latest

    @override
    def unknown(self, trial: Trial | None) -> Mask:
        jacobian = self._jacobian(trial)  # One that is all zero is more likely a mistake than a fact.
        return super().unknown(None if jacobian is None or not np.nan_to_num(jacobian).any() else trial)

    @override
    def curvature(self) -> Array | None:
        jacobian = self._jacobian(self.best)
        return None if jacobian is None else np.nan_to_num(2 * jacobian.T @ jacobian)

    @override
    def can_model(self, trial: Trial) -> bool:
        ceiling = _OUTLIER * self.points[0].value if self.points and self.own_evaluations > self.dim else np.inf
        return trial.residuals is not None and (trial.value <= ceiling or self.points[0].violation > 0)

    @override
    def geometry_batch(self) -> int:
        """Once little is left to gain, a model for each point would only take time."""
        assert self.best is not None
        assert self.best.residuals is not None
        is_polishing = self.promised * len(self.best.residuals) < _POLISHING * self.best.value
        return max(1, self.dim // 2) if is_polishing and self.constraints is None else 1

    @override
    def reopened(self) -> Search:
        search = attrs.evolve(self, start=self.context.start, restarts=0)
        search.column_norms = self.column_norms
        return search

    @override
    def fit(self, neighbours: list[Trial], offsets: Array) -> TrustRegionModel:
        assert self.best is not None
        trials, known, told = [self.best, *neighbours], self.free[~self.unknown(self.best)], self._jacobian(self.best)
        rows = np.array([trial.residuals for trial in trials]) if len(known) else self._basis.rows(trials)
        unit = float(np.abs(rows[0]).max()) or 1.0
        differences = (rows[1:] - rows[0]) / unit
        model_range = _MODEL_RANGE if self.constraints is None else _CONSTRAINED_MODEL_RANGE
        linear = None if told is None or not len(known) else self.radius / unit * self.axes[:, known] @ told[:, known].T
        if linear is not None:
            differences -= offsets @ linear
        remainder = (offsets**2).sum(axis=1) / model_range**2
        jacobian, weights, system = self.interpolation(neighbours, offsets, remainder, differences)
        return ResidualModel(unit, rows[0] / unit, jacobian if linear is None else jacobian + linear, weights, system)

    @override
    def shrink_factor(self, predicted: PredictedReduction) -> float:
        if not predicted.had_poor_geometry:  # The step failed nonetheless. A narrow valley needs a better Jacobian.
            self.geometry_length = max(0.7 * self.geometry_length, 1e-3)
        return (0.8 if predicted.had_poor_geometry else 0.5) * max(0.5, predicted.length)

    @override
    def adapt_axes(self, model: TrustRegionModel) -> None:
        """Narrow the region along the parameters that have had a strong effect on the residuals."""
        model = model.objective if isinstance(model, ConstrainedModel) else model
        assert isinstance(model, ResidualModel)
        if self.normals is None:
            norms = model.unit * np.linalg.norm(model.jacobian, axis=1) * self._sizes / self.extent()[self.free]
        else:
            norms = np.linalg.norm(self.inverse_axes[self.free] @ model.jacobian, axis=1)
            norms = model.unit * norms * self._sizes / self.radius
        if np.isfinite(norms).all() and norms.any():
            self.column_norms = np.maximum(self.column_norms, norms)
            logs = _SCALING_POWER * np.log(np.maximum(self.column_norms / self.column_norms.max(), 0.01))
            self.set_axes(self._sizes * np.exp(logs.mean() - logs))

    def _jacobian(self, trial: Trial | None) -> Array | None:
        told = None if trial is None else trial.jacobian
        return next((jacobian for owner, jacobian in self._jacobians if owner is trial), told)
