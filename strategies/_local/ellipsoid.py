"""The geometry of a trust region: its interpolation points, its bounds, and points that improve its model."""

import math
from typing import NamedTuple

import numpy as np

from asktell.search import Array, Context, Trial

from .model import TrustRegionModel

_SAME_POINT = 1e-9  # in radii. A point this near the centre would make the interpolation singular.
_USEFUL_REACH = 0.3  # A geometry point that the bounds shorten to less than this share is not worth an evaluation.
_PREFER_DOWNHILL = 0.7  # The downhill side is used if it reaches this share of the distance of the uphill side.


class Ellipsoid(NamedTuple):
    """The points centre + radius * z @ axes with |z| <= 1."""

    context: Context
    centre: Array
    radius: float
    axes: Array
    inverse_axes: Array

    def extent(self) -> Array:
        """Return how far the region reaches along each coordinate."""
        extent: Array = self.radius * np.sqrt(np.add.reduce(self.axes * self.axes))
        return extent

    def resolution(self) -> Array:
        """Return, for each coordinate, the step below which rounding may leave the centre unchanged."""
        return np.maximum(self.context.grain, 1e-14 * np.maximum(1, np.abs(self.centre)))

    def largest_radius(self) -> float:
        """Return the width of the box or, where it is wider or infinite, ten times the size of the centre."""
        box = self.context.box
        return float(np.minimum(box.upper - box.lower, 10 * (1 + np.abs(self.centre))).max())

    def nearest(self, trials: list[Trial], count: int) -> tuple[list[Trial], Array, list[Trial]]:
        """Choose the interpolation points.

        Returns:
            The `count` trials nearest to the centre, their offsets z, and half as many again that are worth keeping.
        """
        offsets = (np.array([trial.x for trial in trials]) - self.centre) @ self.inverse_axes / self.radius
        distances = np.linalg.norm(offsets, axis=1)
        order = distances.argsort(kind="stable")
        chosen, kept = order[distances[order] > _SAME_POINT][:count], order[distances[order] > 0][: 3 * count // 2]
        return [trials[i] for i in chosen.tolist()], offsets[chosen], [trials[i] for i in kept.tolist()]

    def bounds(self, fraction: float) -> tuple[Array, Array]:
        """Return the bounds that a step of this fraction of the radius could reach, as normals @ z <= limits."""
        box, to_x = self.context.box, self.radius * self.axes.T
        distances = np.array([box.upper - self.centre, self.centre - box.lower])
        near = distances < 1.01 * fraction * self.extent()
        return np.array([to_x, -to_x])[near], np.maximum(distances[near], 0)

    def point_at(self, z: Array) -> Array:
        """Return the point at the end of a step. If only rounding keeps it from a bound, it is put on the bound."""
        box = self.context.box
        point = box.clip(self.centre + z @ (self.radius * self.axes))
        for bound in (box.lower, box.upper):
            point = np.where(np.abs(point - bound) <= 1e-9 * np.abs(point - self.centre), bound, point)
        return point

    def random_points(self, n: int, length: float) -> Array:
        """Return `n` points in random directions, about `length` radii from the centre."""
        z = self.context.rng.standard_normal((n, len(self.axes))) / math.sqrt(len(self.axes))
        return self.centre + self.context.inward(self.centre, length * self.radius * z @ self.axes)

    def geometry_points(self, model: TrustRegionModel, first: int, n: int, length: float) -> list[Array]:
        """Return up to `n` points, `length` radii away, in the directions in which the gradient is least certain.

        The `first` such directions are passed over, since evaluations along them are under way.
        """
        x, points = self.centre, []
        for direction in model.system.uncertain_directions.T[first : first + n]:
            downhill = -direction if model.gradient @ direction > 0 else direction
            step = length * self.radius * downhill @ self.axes
            ends = self.context.confine(np.array([x + step, x - step]))
            reach = np.abs((ends - x) @ self.inverse_axes @ direction) / (length * self.radius)
            if reach.max() > _USEFUL_REACH:
                points.append(ends[0 if reach[0] > _PREFER_DOWNHILL * reach[1] else 1])
        return points
