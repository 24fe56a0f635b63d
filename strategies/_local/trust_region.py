"""A trust region on quadratic models of the values.

The models are updated as in Powell, "The NEWUOA software for unconstrained optimization without derivatives" (2006):
each Hessian is the nearest to the last one that fits the data. Unlike NEWUOA, the method fits distant points only
loosely (see `interpolation`), uses up to a full quadratic's worth of points, and gives the region the shape of the
Hessian.
"""

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Search, Trial, stored_as

from .._member import Traits
from .._numerics import check_dense, matrix_root
from .._shape import estimate_shape
from .base import TrustRegionBase
from .interpolation import InterpolationSystem
from .model import TrustRegionModel
from .steps import PredictedReduction
from .subproblem import limited_step

_INITIAL_RADIUS = 0.28
_REMAINDER_POWER = 3.7  # The model's error is taken to grow with this power of the distance.
_HESSIAN_MEMORY = 0.75  # the share of the last Hessian that the next one starts from
_AXES_RATE = 0.35  # Divided by the dimension, it is how far each model moves the region's shape towards its own.
_MAX_POINTS = 260  # in a model, unless the dimension needs more
_MAX_GRADIENT_ERROR = 1.1  # Above it, a failed step is attributed to the geometry and not to the radius.
_DISTANCE_AFTER_CHANGE = 0.02  # how far the minimum is taken to have moved, until a move has been seen


class TrustRegion(Strategy):
    """Steps to the minimum of a quadratic model of nearby values, one point at a time, without finite differences.

    The region takes the shape of the model's Hessian, so narrow valleys and bad scaling cost little. It has no options.

    Example:
        >>> from asktell.strategies import TrustRegion
        >>> opt = TrustRegion([(-5, 5), (-5, 5)], seed=1)
        >>> while opt.evaluations < 20:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(3).tolist()
        [1.0, -2.0]
    """

    estimates_scales = True

    @override
    def _search(self, context: Context) -> Search:
        check_dense(context, "TrustRegion")
        return QuadraticSearch(context)


@stored_as("quadratic-model")
@attrs.frozen(eq=False)
class QuadraticModel:
    """f(z) - f(0) = gradient @ z + z @ hessian @ z / 2."""

    gradient: Array
    hessian: Array
    system: InterpolationSystem

    @property
    def has_poor_geometry(self) -> bool:
        return self.system.gradient_error > _MAX_GRADIENT_ERROR

    def quadratic(self) -> tuple[Array, Array]:
        return self.gradient, self.hessian

    def step(self, normals: Array, limits: Array, radius: float) -> tuple[Array, float]:
        z = radius * limited_step(self.gradient, radius * self.hessian, normals, limits / radius)
        return z, -float(self.gradient @ z + z @ self.hessian @ z / 2)


@stored_as("quadratic-search")
@attrs.define(eq=False, kw_only=True)
class QuadraticSearch(TrustRegionBase):
    """One search of `TrustRegion`.

    Attributes:
        hessian: The last model's, in the coordinates of `axes`.
        model_range: The distance, in radii, at which the remainder is as large as the quadratic term.
        noise_distance: The distance at which the quadratic term is as large as the noise.
    """

    traits: ClassVar[Traits] = Traits("trust-region", is_descent=True, ignores_gradients=True)

    hessian: Array = attrs.field(init=False)
    model_range: float = attrs.field(init=False, default=8.0)
    noise_distance: float = attrs.field(init=False, default=1e-4)
    _next_estimate: int = attrs.field(init=False, default=0)  # the evaluation at which those two are estimated again

    @property
    @override
    def model_size(self) -> int:
        n = self.dim
        return min(int(1.1 * (n + 1) * (n + 2) / 2) + 2, max(_MAX_POINTS, 2 * n + 20))

    @override
    def begin(self) -> None:
        super().begin()
        self.radius, self.hessian = _INITIAL_RADIUS, np.zeros((self.dim, self.dim))

    @override
    def resume(self) -> None:
        super().resume()
        if self.dim == self.context.dim and (shape := estimate_shape(self.context)) is not None:
            root = matrix_root(shape.covariance)
            longest = float(np.linalg.norm(root, 2))
            self.axes, self.inverse_axes, self.is_warm_started = root / longest, longest * np.linalg.inv(root), True
            self.radius = min(_INITIAL_RADIUS, longest * math.sqrt(2 * self.dim))
            if shape.hessian is not None:
                self.hessian = self.axes @ shape.hessian @ self.axes
                self.initial_point = self.context.box.clip(self.initial_point + shape.step)

    @override
    def initial_steps(self) -> tuple[list[float], int]:
        return ([self.radius], self.dim) if self.is_warm_started else ([self.radius, -self.radius], 1)

    @override
    def fit(self, neighbours: list[Trial], offsets: Array) -> TrustRegionModel:
        assert self.best is not None
        n, distances = self.dim, np.linalg.norm(offsets, axis=1)
        differences = np.array([trial.value for trial in neighbours]) - self.best.value
        if self.constraints is not None:  # The curvature that is worth remembering is the Lagrangian's.
            multiplier_terms = self.constraints.multiplier_terms(self.best, neighbours)
            differences = differences + multiplier_terms
        memory = 1 if self.is_warm_started and len(offsets) <= 2 * n else _HESSIAN_MEMORY
        prior = memory * np.square(self.radius) * self.hessian
        unexplained = differences - ((offsets @ prior) * offsets).sum(axis=1) / 2
        higher_orders = (distances / self.model_range) ** (2 * _REMAINDER_POWER - 4)
        remainders = np.array([higher_orders, (self.noise_distance / self.radius / distances) ** 4])
        system = InterpolationSystem(offsets, remainders.sum(axis=0), unexplained[:, None])
        hessian = prior + system.hessian(system.weights[:, 0])
        self.hessian = np.nan_to_num(hessian / np.square(self.radius), nan=0, posinf=0, neginf=0)
        if self.own_evaluations >= self._next_estimate and len(offsets) > n + 3:
            self._estimate_remainders(system, differences, remainders)
        if self.constraints is None:
            return QuadraticModel(system.gradients[:, 0], hessian, system)
        gradients, weights = system.solve(multiplier_terms[:, None])
        return QuadraticModel(system.gradients[:, 0] - gradients[:, 0], hessian - system.hessian(weights[:, 0]), system)

    @override
    def shrink_factor(self, predicted: PredictedReduction) -> float:
        # A failed step also improves the model. In many dimensions that matters more than the radius does.
        rate = min(self.context.batch, 8) / self.dim**0.8
        rate *= 4 if self.own_evaluations < 10 * self.dim else 1  # The initial radius is only a guess.
        return float(0.9**rate if predicted.had_poor_geometry else 0.85**rate * max(0.6, predicted.length))

    @override
    def adapt_axes(self, model: TrustRegionModel) -> None:
        """Turn and stretch the axes a little towards those in which the Hessian would be a multiple of the identity."""
        hessian, floor = self.hessian, 0.0
        if self.constraints is not None:  # Where the slope decides the step, small curvatures do not matter.
            gradient, hessian = model.quadratic()
            floor = 0.3 * float(np.linalg.norm(gradient))
        size = np.abs(hessian).max()
        if not 0 < size < np.inf:
            return
        curvatures, directions = np.linalg.eigh(hessian / size)
        logs = np.log(np.maximum(np.abs(curvatures), 1e-12 + floor / size))
        logs = np.clip(logs - np.median(logs), -7, 7)
        rate = min(0.6, _AXES_RATE * min(self.context.batch, 4) / self.dim)
        stretch = np.exp(rate * (logs.mean() - logs) / 2)
        change = (directions * stretch) @ directions.T
        axes, inverse = change @ self.axes, self.inverse_axes @ (directions / stretch) @ directions.T
        if np.linalg.norm(axes) * np.linalg.norm(inverse) < 1e7:
            self.axes, self.inverse_axes, self.hessian = axes, inverse, change @ self.hessian @ change

    @override
    def reopened(self) -> Search:
        return self.warm_started(self.context.start, self.context.reach(_DISTANCE_AFTER_CHANGE))

    @override
    def warm_started(self, start: Array | None, distance: float) -> "QuadraticSearch":
        search = attrs.evolve(self, start=start, restarts=0)
        if self.is_warm_started or self.own_evaluations > 2 * self.dim + 1:
            search.axes, search.inverse_axes, search.hessian = self.axes, self.inverse_axes, self.hessian
            search.is_warm_started = True
        search.radius = min(_INITIAL_RADIUS, 2 * distance) / float(np.linalg.norm(search.axes, axis=1).max())
        return search

    def _estimate_remainders(self, system: InterpolationSystem, differences: Array, remainders: Array) -> None:
        """Move `model_range` and `noise_distance` towards what the data show."""
        self._next_estimate = self.own_evaluations + max(1, self.dim // 3)
        ratios = system.variance_ratios(differences / (np.abs(differences).max() or 1.0), remainders)
        if (ratios > 0).all():
            shortening = np.clip(ratios[0], 0.1, 10) ** (1 / (2 * _REMAINDER_POWER - 4))
            self.model_range = np.clip(self.model_range / shortening, 5, 1e4)
            distance = self.noise_distance * np.clip(ratios[1], 0.01, 100) ** 0.25
            self.noise_distance = np.clip(distance, 1e-3 * self.radius, 0.12 * self.radius)
