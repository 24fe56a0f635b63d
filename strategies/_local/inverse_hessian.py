"""The BFGS approximation of the inverse Hessian, with an initial matrix that is rescaled as the search goes on.

BFGS soon corrects a curvature that it has taken too low, but needs many steps for one that it has taken too high. The
first steps meet the highest curvatures, so on an ill-conditioned objective the initial matrix is far too small. The
update is linear in that matrix, so its contribution can be kept apart and scaled later, as limited-memory BFGS does at
each step (Nocedal and Wright, "Numerical Optimization", 2006, section 7.2). Here it grows by the whole factor by
which the latest step's curvature was overestimated, and shrinks by only a part of that of an underestimate.
"""

from typing import Self

import attrs
import numpy as np

from asktell.search import Array, Mask, stored_as

_LEAST_CURVATURE = 1e-4  # along a step, as a share of the expected one. Powell's damping raises a lower one to this.
_RATIO_RANGE = (0.1, 100.0)  # of the expected curvature to the one found, as far as it scales the initial matrix
_SHRINK_POWER = 0.3


@stored_as("inverse-hessian")
@attrs.frozen(eq=False)
class InverseHessian:
    """A positive definite matrix.

    Attributes:
        matrix: Shape (d, d).
        initial_part: What the updates have left of the initial matrix. It is a term of `matrix`.
    """

    matrix: Array
    initial_part: Array

    @classmethod
    def initial(cls, shape: Array, s: Array, y: Array, gradient: Array) -> Self | None:
        """Return a multiple of `shape`, after a first step `s` that changed the gradient by `y` to `gradient`.

        It suits the curvature along that step, or is larger if the next step would otherwise be the shorter one.
        """
        if not s @ y > 0:
            return None
        length, slope = np.sqrt(s @ np.linalg.solve(shape, s)), np.sqrt(gradient @ shape @ gradient)
        matrix = shape * max(length**2 / (s @ y), length / slope if slope else 0.0)
        return cls(matrix, matrix)

    def updated(self, s: Array, y: Array) -> Self | None:
        """Return the matrix after a step `s` that changed the gradient by `y`, or None if rounding has spoiled it."""
        bs = np.linalg.solve(self.matrix, s)
        expected, found = float(s @ bs), float(s @ y)
        if not expected > 0:
            return None if s.any() else self
        ratio = float(np.clip(expected / found, *_RATIO_RANGE)) if found > 0 else 1.0
        if found < _LEAST_CURVATURE * expected:
            y = bs + (1 - _LEAST_CURVATURE) * expected / (expected - found) * (y - bs)
        dual, growth = y / (s @ y), ratio if ratio > 1 else ratio**_SHRINK_POWER
        initial_part = _projected(self.initial_part, s, dual)
        matrix = _projected(self.matrix, s, dual) + np.outer(s, s / (s @ y)) + (growth - 1) * initial_part
        is_sound = np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()
        return type(self)(matrix, growth * initial_part) if is_sound else None

    def newton_step(self, gradient: Array, free: Mask) -> Array:
        """Return the step to the minimum of the quadratic model along the free coordinates."""
        step = -self.matrix @ np.where(free, gradient, 0)
        if not free.all():
            step -= self.matrix[:, ~free] @ np.linalg.solve(self.matrix[np.ix_(~free, ~free)], step[~free])
        return np.where(free, step, 0)

    def unit_directions(self, apart: Mask) -> Array:
        """Return a basis, shape (d, d), along each row of which the curvature is 1.

        The rows that belong to the coordinates `apart` are along those. The others are conjugate to each other, and
        leave those coordinates unchanged.
        """
        order = np.argsort(~apart, kind="stable")
        rows = np.empty_like(self.matrix)
        rows[np.ix_(order, order)] = np.linalg.cholesky(self.matrix[np.ix_(order, order)]).T
        if apart.any():
            rows[apart] = np.diag(1 / np.linalg.norm(np.linalg.inv(rows), axis=1))[apart]
        return rows


def _projected(matrix: Array, s: Array, dual: Array) -> Array:
    """Return V @ matrix @ V.T for V = I - outer(s, dual), at a quadratic cost."""
    image = matrix @ dual
    half = np.outer(s, image - (dual @ image) / 2 * s)
    return np.asarray(matrix - (half + half.T))
