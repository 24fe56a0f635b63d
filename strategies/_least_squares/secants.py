"""A quadratic model of each residual, from differences that were taken at several points.

The slope of a quadratic between two points is its derivative at their midpoint. So a finite difference and a long step
are the same kind of measurement, and one regression joins them: it finds the least second derivatives that explain
them, as in Powell, "Least Frobenius norm updating of quadratic models that satisfy interpolation conditions" (2004),
and allows for a cubic error that grows with the distance. An old column of the Jacobian is thus carried to the present
point. Directions that no difference has touched get no slope, so the steps stay in the subspace that is known.
"""

from typing import NamedTuple, Self

import attrs
import numpy as np

from asktell.search import Array, Box
from asktell.search.numerics import LinearModel

from .interior import InteriorStep, interior_step

_SLOPE_VARIANCE = 10.0  # beside that of the change in slope over one length, or over the farthest distance
_OWN_CURVATURE = 5.0  # A column changes most with its own parameter. This is the further variance of that change.
_JITTER = 1e-12  # of the variance of the slopes, so that repeated secants leave the system regular
_STRIDES = 5  # Gauss-Newton iterations on the model, for one step
_SETTLED = 1e-3  # They end with one that adds less than this share to the gain.


class Secants(NamedTuple):
    """For n pairs of points: their midpoints and differences, shape (n, d), and that of the residuals, shape (n, m)."""

    midpoints: Array
    moves: Array
    changes: Array


@attrs.frozen(eq=False)
class SecantRegression:
    """The model around `x`. Its coordinates are those of the search divided by `scale`.

    Attributes:
        residuals, jacobian: At `x`, shapes (m,) and (m, d).
        midpoints, directions: Of the secants, shape (n, d).
        weights: The share of each secant in each residual's second derivatives, shape (n, m).
    """

    x: Array
    scale: Array
    residuals: Array
    jacobian: Array
    midpoints: Array
    directions: Array
    weights: Array

    @classmethod
    def of(cls, x: Array, residuals: Array, secants: Secants, lengths: Array, strengths: Array) -> Self:
        """Fit the model. Columns that have larger `strengths` are expected to change more."""
        scale = lengths / strengths
        midpoints, moves = (secants.midpoints - x) / scale, secants.moves / scale
        spans = np.linalg.norm(moves, axis=1, keepdims=True)
        directions, distances = moves / spans, (midpoints**2).sum(axis=1)
        along, across, own = directions @ directions.T, midpoints @ directions.T, midpoints * directions
        slope_variance = _SLOPE_VARIANCE * max(distances.max(), 1.0)
        kernel = (slope_variance + midpoints @ midpoints.T / 2) * along + across * across.T / 2
        kernel += _OWN_CURVATURE * own @ own.T
        remoteness = (((secants.midpoints - x) / lengths) ** 2).sum(axis=1)
        errors = distances * remoteness + _JITTER * slope_variance
        weights = np.linalg.solve(kernel + np.diag(errors), secants.changes / spans)
        return cls(x, scale, residuals, slope_variance * weights.T @ directions / scale, midpoints, directions, weights)

    def at(self, point: Array) -> LinearModel:
        """Return the residuals and the Jacobian that the model predicts at a point."""
        step, midpoints, directions = point - self.x, self.midpoints, self.directions
        if not step.any():
            return LinearModel(self.residuals, self.jacobian)
        z = step / self.scale
        bends = ((midpoints @ z)[:, None] * directions + (directions @ z)[:, None] * midpoints) / 2
        change = self.weights.T @ (bends + _OWN_CURVATURE * midpoints * directions * z) / self.scale
        return LinearModel(self.residuals + (self.jacobian + change / 2) @ step, self.jacobian + change)

    def step(self, radius: float, lengths: Array, box: Box) -> InteriorStep:
        """Descend on the model from `x`, along a path that is no longer than `radius`."""
        point, here, length, stride = self.x, self.at(self.x), 0.0, radius / 2
        first = here.value()
        for _ in range(_STRIDES):
            step = interior_step(point, *here.derivatives(), min(stride, radius - length), lengths, box)
            there = self.at(step.point)
            if not (gain := here.value() - there.value()) > 0:
                stride = step.length / 3
            else:
                point, here, length = step.point, there, length + step.length
            if length > 0.95 * radius or not stride or 0 < gain < _SETTLED * min(here.value(), first - here.value()):
                break
        return InteriorStep(point, length, first - here.value())
