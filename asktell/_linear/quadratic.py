"""Minimizes a quadratic function within a ball, or within linear limits.

The ball is handled as in Moré and Sorensen, "Computing a trust region step" (1983), but with an eigendecomposition in
place of Cholesky factors, which makes the hard case simple. Within limits, a convex quadratic is rescaled to a squared
distance, which `least_distance` minimizes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import attrs
import numpy as np

from .._util.least_distance import least_distance
from .._util.types import Array

_RADIUS_TOLERANCE = 1.001  # the factor by which a step may be longer than the radius

Inequalities: TypeAlias = tuple[Array, Array]  # the normals and the room, for normals @ step <= room


def limits_along(axes: Array, limits: Inequalities | None) -> Inequalities:
    """Return the limits on y that these put on the step axes @ y."""
    return (np.empty((0, axes.shape[1])), np.empty(0)) if limits is None else (limits[0] @ axes, limits[1])


class LimitedMinimum(NamedTuple):
    """A step, the length of its coordinates along the axes, and the Lagrange multiplier of each limit."""

    step: Array
    length: float
    multipliers: Array

    @property
    def active(self) -> list[int]:
        """The limits that hold the step back."""
        return [int(row) for row in np.flatnonzero(self.multipliers)]


@attrs.frozen(eq=False)
class Quadratic:
    """The function unit * (slopes @ y + curvatures @ y**2 / 2) of the step axes @ y.

    Attributes:
        axes: Moves that are conjugate to each other, as columns, shape (d, n).
        curvatures, slopes: The derivatives along each axis, shape (n,).
        limits: The normals, shape (k, n), and the room, shape (k,), of the inequalities normals @ y <= room.

    Example:
        >>> import numpy as np
        >>> from asktell.search.numerics import Quadratic
        >>> gradient, hessian = np.array([-3.0, -4.0]), np.eye(2)
        >>> Quadratic.of(gradient, hessian).ball_step(1.0).round(6).tolist()
        [0.6, 0.8]
        >>> limited = Quadratic.of(gradient, hessian, (np.array([[1.0, 0.0]]), np.array([2.0])))  # step[0] <= 2
        >>> limited.minimum().step.round(6).tolist()
        [2.0, 4.0]
    """

    axes: Array
    curvatures: Array
    slopes: Array
    limits: Inequalities
    unit: float = 1.0

    @classmethod
    def of(cls, gradient: Array, hessian: Array, limits: Inequalities | None = None) -> Self:
        """Return gradient @ s + s @ hessian @ s / 2 within the limits, or zero if those terms are not finite.

        The axes are orthonormal, so a radius limits the Euclidean length of s.
        """
        unit = float(np.maximum(np.abs(gradient).max(), np.abs(hessian).max()))  # It is NaN if either holds a NaN.
        if not 0 < unit < math.inf:
            unit, gradient, hessian = 1.0, np.zeros(gradient.shape), np.zeros(hessian.shape)
        curvatures, axes = np.linalg.eigh(hessian / unit)
        return cls(axes, curvatures, axes.T @ (gradient / unit), limits_along(axes, limits), unit)

    def damping(self, radius: float) -> float:
        """Return the least addition to the curvatures that brings the minimum without limits within `radius`."""
        curvatures, slopes, lowest = self.curvatures, self.slopes, float(self.curvatures.min())
        damping = 0.0 if lowest > 1e-30 else -lowest + 1e-12 * (math.sqrt(slopes @ slopes) / radius - lowest) + 1e-30
        for _ in range(30):  # Newton's method, on the reciprocal of the length
            y = slopes / (curvatures + damping)
            length = math.sqrt(y @ y)
            if length <= _RADIUS_TOLERANCE * radius:
                break
            damping += (length / radius - 1) * length**2 / float(y @ (y / (curvatures + damping)))
        return damping

    def ball_step(self, radius: float) -> Array:
        """Return the minimum within `radius`, without regard to the limits. The curvatures may be negative."""
        y, lowest = -self.slopes / (self.curvatures + self.damping(radius)), self.curvatures.argmin()
        if self.curvatures[lowest] < -1e-10 and (length := math.sqrt(y @ y)) < radius:
            # In the hard case, the gradient has no part along the negative curvature.
            y[lowest] += math.copysign(math.sqrt(radius**2 - length**2), y[lowest])
        return self.axes @ y

    def minimum(self, damping: float = 0.0, guess: Sequence[int] = ()) -> LimitedMinimum | None:
        """Return the minimum within the limits, or None if they contradict each other.

        Args:
            damping: It is added to the curvatures, of which negative ones count as zero. Each sum must be positive.
            guess: The limits that are likely to be active. It only saves time.
        """
        (normals, room), roots = self.limits, np.sqrt(np.maximum(self.curvatures, 0) + damping)
        y, multipliers = -self.slopes / roots**2, np.zeros(len(room))
        room = room - normals @ y
        if not (room >= 0).all():
            if (found := least_distance(normals / roots, room, guess)) is None:
                return None
            y, multipliers = y + found[0] / roots, self.unit * found[1]
        return LimitedMinimum(self.axes @ y, math.sqrt(y @ y), multipliers)
