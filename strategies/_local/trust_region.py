"""A trust region on quadratic models of the values."""

import math

import attrs
import numpy as np

from asktell import Strategy
from asktell._types import Array
from asktell.search import Context, Search, Trial

from .._numerics import check_dense
from .region import Model, Promise, RegionSearch
from .subproblem import limited_step
from .taylor import Stencil

_FIRST_RADIUS = 0.28
_POWER = 3.7  # of the distance, in the remainder
_MEMORY = 0.88  # the share of the last Hessian that the next one starts from
_RESHAPING = 0.6  # over the dimension: how far each model moves the region's shape towards its own
_MOST_POINTS = 260  # in a model, unless the dimension needs more
_LEAST_REACH = 2.7
_PACE = 0.5
_EP=1
_HT = 0.5
_MM = 1.1
_SHR = 0.85
_SHG = 0.78
_THETA = 1.1


class TrustRegion(Strategy):
    """Steps to the minimum of a quadratic model of nearby values, one point at a time. It needs no tiny differences.

    The region takes the shape of the model's Hessian, so narrow valleys and bad scaling cost little. It has no options.
    """

    def _search(self, context: Context) -> Search:
        check_dense(context, "TrustRegion")
        return QuadraticSearch(context)


@attrs.frozen(eq=False)
class Quadratic:
    gradient: Array
    hessian: Array
    weakest: Array
    is_poor: bool

    def step(self, normals: Array, room: Array, radius: float) -> tuple[Array, float]:
        z = radius * limited_step(self.gradient, radius * self.hessian, normals, room / radius)
        return z, -float(self.gradient @ z + z @ self.hessian @ z / 2)


@attrs.define(eq=False, kw_only=True)
class QuadraticSearch(RegionSearch):
    probe_length = 1.0

    hessian: Array = attrs.field(init=False)  # in the coordinates of `axes`
    reach: float = attrs.field(init=False, default=15.0)  # in radii: where the remainder is as large as the curvature
    _reach_due: int = attrs.field(init=False, default=0)

    @property
    def capacity(self) -> int:
        n = self.context.dim
        return min(int(_MM * (n + 1) * (n + 2) / 2) + 2, max(_MOST_POINTS, 2 * n + 20))

    def begin(self) -> None:
        super().begin()
        self.radius, self.hessian = _FIRST_RADIUS, np.zeros_like(self.axes)

    def design(self) -> tuple[list[float], int]:
        return [self.radius, -self.radius], 2

    def fit(self, neighbours: list[Trial], offsets: Array) -> Model:
        assert self.best is not None
        n, distances = self.context.dim, np.linalg.norm(offsets, axis=1)
        rises = np.array([self.merit(trial) for trial in neighbours]) - self.merit(self.best)
        unit = float(np.abs(rises).max()) or 1.0
        steepness = np.abs(rises / unit) / (distances + distances**2)
        # A value far above the others for its distance is the least likely to lie on the same quadratic.
        outlying = np.clip(steepness / (np.median(steepness) or 1.0), 1, 1e100) ** _HT
        prior = _MEMORY * self.radius**2 * self.hessian
        surprises = rises - ((offsets @ prior) * offsets).sum(axis=1) / 2
        stencil = Stencil(offsets, outlying * (distances / self.reach) ** (2 * _POWER - 4), surprises[:, None])
        hessian = prior + stencil.hessian(stencil.weights[:, 0])
        self.hessian = np.nan_to_num(hessian / self.radius**2, nan=0, posinf=0, neginf=0)
        if self.spent >= self._reach_due and len(offsets) > n + 3:
            self._reach_due = self.spent + max(1, n // 3)
            if (excess := stencil.remainder_excess(rises / unit)) > 0:
                self.reach = min(max(self.reach / min(max(excess, 0.1), 10) ** (1 / (2 * _POWER - 4)), _LEAST_REACH), 1e4)
        return Quadratic(stencil.gradients[:, 0], hessian, stencil.weakest, stencil.doubt > _THETA)

    def shrinkage(self, promise: Promise) -> float:
        # A failed step also teaches the model, which in many dimensions has much to learn before the radius is to blame.
        pace = min(self.context.batch, 8) / self.context.dim**_PACE
        return float(_SHG**pace if promise.poor_model else _SHR**pace * max(0.6, promise.length))

    def learn(self, model: Model) -> None:
        """Turn and stretch the axes a little towards those in which the Hessian would be round."""
        size = np.abs(self.hessian).max()
        if not size:
            return
        curvatures, directions = np.linalg.eigh(self.hessian / size)
        logs = np.log(np.maximum(np.abs(curvatures), 1e-12))
        logs = np.clip(logs - np.median(logs), -7, 7)
        rate = min(0.6, _RESHAPING * min(self.context.batch, 4) / self.context.dim * (self.context.dim / 5) ** (1 - _EP))
        stretch = np.exp(rate * (logs.mean() - logs) / 2)
        change = (directions * stretch) @ directions.T
        axes, inverse = change @ self.axes, self.inverse_axes @ (directions / stretch) @ directions.T
        if np.linalg.norm(axes) * np.linalg.norm(inverse) < 1e7:
            self.axes, self.inverse_axes, self.hessian = axes, inverse, change @ self.hessian @ change

    def reopened(self) -> Search:
        run = attrs.evolve(self, start=self.context.start, restarts=0)
        run.axes, run.inverse_axes, run.hessian = self.axes, self.inverse_axes, self.hessian
        return run
