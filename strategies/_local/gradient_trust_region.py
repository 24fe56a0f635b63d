"""A trust region on told gradients, for problems with constraints or integers.

The Hessian is that of the objective alone, and `constrained` adds the curvature of the constraints. It need not be
positive definite at a constrained minimum, so it follows the symmetric rank-one update (Nocedal and Wright, "Numerical
Optimization", 2006, section 6.2). BFGS takes its place where that update alone would make the matrix indefinite, and
Powell's symmetric update where it is undefined or part of the gradient is unknown.
"""

from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Trial, stored_as

from .._member import Traits
from .model import TrustRegionModel
from .steps import PredictedReduction
from .told_derivatives import DerivativeTrustRegion
from .trust_region import QuadraticModel

UNUSABLE_GRADIENTS = "the gradients are wrong or have ceased"  # the reason to stop, for a search that needs none

_INITIAL_RADIUS = 1.0
_INITIAL_STEP = 0.01  # for the slopes that are not told
_MODEL_RANGE = 30.0  # the distance, in radii, at which the remainder is as large as the quadratic term
_GEOMETRY_LENGTH = 0.3
_LEAST_COSINE = 1e-3  # An update that divides by the product of two vectors needs this between them.
_MAX_CUBIC_FACTOR = 3.0  # by which the curvature at one end of a step may differ from the mean over it
_MAX_MISSING = 8  # results in a row without a gradient. Until then each counts as a failed step.
_ROUNDING = 1e-10  # as a share of the value


@stored_as("gradient-search")
@attrs.define(eq=False, kw_only=True)
class GradientSearch(DerivativeTrustRegion):
    """`hessian` is in scaled coordinates. It is zero until two gradients are known, unless it is inherited."""

    traits: ClassVar[Traits] = Traits("trust-region", is_descent=True)
    limit_reasons: ClassVar[tuple[str, ...]] = (*DerivativeTrustRegion.limit_reasons, UNUSABLE_GRADIENTS)

    hessian: Array = attrs.field(init=False)
    _missing: int = attrs.field(init=False, default=0)

    @property
    @override
    def model_size(self) -> int:
        n = self.dim
        return min(max(3 * n + 1, (n + 1) * (n + 2) // 2 + 2), n + 100)

    @override
    def begin(self) -> None:
        super().begin()
        self.radius, self.geometry_length = _INITIAL_RADIUS, _GEOMETRY_LENGTH
        self.hessian = np.zeros((self.context.dim, self.context.dim))

    @override
    def initial_steps(self) -> tuple[list[float], int]:
        return [min(_INITIAL_STEP, self.radius)], self.dim

    @override
    def tell(self, trials: list[Trial]) -> None:
        centre = self.best
        for trial in trials:
            if centre is not None and not (self.unknown(trial).all() or self.unknown(centre).all()):
                self._update_hessian(*sorted((centre, trial), key=lambda each: each.value))
            centre = centre or (None if trial.failed else trial)
            if trial.owner == self.id and not trial.failed:
                self._missing = self._missing + 1 if trial.gradient is None else 0
        super().tell(trials)
        if self._missing >= _MAX_MISSING:
            self.distrust()

    @override
    def can_model(self, trial: Trial) -> bool:
        return trial.gradient is not None or self.best is None or self.best.gradient is None

    @override
    def distrust(self) -> None:
        self.stopped = UNUSABLE_GRADIENTS

    @override
    def fit(self, neighbours: list[Trial], offsets: Array) -> TrustRegionModel:
        best = self.best
        assert best is not None
        to_x, unknown, gradient = self.radius * self.axes, self.unknown(best), np.zeros(self.dim)
        if best.gradient is not None:
            gradient = to_x[:, self.free[~unknown]] @ best.gradient[self.free[~unknown]]
        differences = np.array([trial.value for trial in neighbours]) - best.value
        differences -= offsets @ gradient + ((offsets @ (to_x @ self.hessian @ to_x.T)) * offsets).sum(axis=1) / 2
        remainder = (offsets**2).sum(axis=1) / _MODEL_RANGE**2
        gradients, weights, system = self.interpolation(neighbours, offsets, remainder, differences[:, None])
        if (
            unknown.any() and not unknown.all()
        ):  # No change of the gradient shows the curvature among these coordinates.
            to_z = self.inverse_axes / self.radius * np.isin(np.arange(len(best.x)), self.free[unknown])[:, None]
            change = to_z @ system.hessian(weights[:, 0]) @ to_z.T
            self.hessian = self.hessian + np.nan_to_num(change, posinf=0, neginf=0)
        return QuadraticModel(gradient + gradients[:, 0], to_x @ self.hessian @ to_x.T, system)

    @override
    def shrink_factor(self, predicted: PredictedReduction) -> float:
        return (0.8 if predicted.had_poor_geometry else 0.4) * predicted.length

    @override
    def curvature(self) -> Array:
        return self.hessian

    @override
    def warm_started(self, start: Array | None, distance: float) -> "GradientSearch":
        search = attrs.evolve(self, start=start, restarts=0)
        search.hessian = self.hessian
        return search

    def _update_hessian(self, lower: Trial, upper: Trial) -> None:
        assert lower.gradient is not None
        assert upper.gradient is not None
        step, is_known = upper.x - lower.x, ~np.isnan(upper.gradient - lower.gradient)
        if not step @ step > 0:
            return
        change, is_complete = np.where(is_known, upper.gradient - lower.gradient, 0), not step[~is_known].any()
        if is_complete and change @ step:
            # The cubic through both values and slopes gives the curvature at the lower end.
            excess = 6 * (upper.value - lower.value) - 3 * (upper.gradient + lower.gradient)[is_known] @ step[is_known]
            if abs(excess) > _ROUNDING * abs(lower.value):
                change *= np.clip(1 + excess / (change @ step), 1 / _MAX_CUBIC_FACTOR, _MAX_CUBIC_FACTOR)
        hessian = self.hessian
        if is_complete and not hessian.any():
            hessian = np.diag(is_known * abs(change @ step) / (step @ step))
        error = np.where(is_known, change - hessian @ step, 0)
        direction = error if is_complete and abs(_cosine(error, step)) > _LEAST_COSINE else step
        direction = direction / (direction @ step)
        updated = hessian + np.outer(error, direction) + np.outer(direction, error - (error @ step) * direction)
        if not np.isfinite(updated).all():
            return
        block = np.ix_(is_known, is_known)
        is_convex = is_complete and _cosine(change, step) > _LEAST_COSINE and _is_positive(hessian[block])
        if is_convex and not _is_positive(updated[block]):
            expected = is_known * (hessian @ step)
            updated = hessian + np.outer(change, change / (change @ step))
            updated -= np.outer(expected, expected / (expected @ step))
        self.hessian = updated


def _cosine(a: Array, b: Array) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1.0))


def _is_positive(matrix: Array) -> bool:
    return bool(len(matrix) and np.linalg.eigvalsh(matrix)[0] > 0)
