"""The step and the covariance of a linear model whose Jacobian is inexact, and may not have full rank."""

import functools
import math

import attrs
import numpy as np

from .._util.types import Array, Mask
from .quadratic import Inequalities, Quadratic, limits_along
from .reduction import column_lengths

_RESOLVED = 3.0  # a direction counts if its effect is this many times the Jacobian's error
_LEAST_FLOOR = 1e-7  # the normalized Jacobian is never trusted further than this
_DAMPING = 1e-4  # the effect assumed for an unresolved direction, so that a step uses it freely but not without limit


@attrs.frozen(eq=False)
class Decomposition:
    """The singular value decomposition of a Jacobian with normalized columns, and what of it rises above its error.

    Attributes:
        left: The left singular vectors as columns, shape (m, k).
        effects: The singular values, shape (k,).
        axes: The right singular vectors as rows, shape (k, n).
        errors: The error of each singular value, shape (k,).
    """

    left: Array
    effects: Array
    axes: Array
    errors: Array

    @classmethod
    def of(cls, normalized: Array, errors: Array | float = 0.0, held: Array | None = None) -> "Decomposition":
        """Decompose `normalized`, whose columns have these `errors`, on the null space of the rows `held`."""
        basis = None if held is None or not len(held) else null_space(held)
        matrix = normalized if basis is None else normalized @ basis
        m, k = matrix.shape
        padded = matrix if m >= k else np.vstack([matrix, np.zeros((k - m, k))])
        left, effects, axes = np.linalg.svd(padded, full_matrices=False)
        axes = axes if basis is None else axes @ basis.T
        return cls(left[:m], effects, axes, column_lengths((axes * errors).T))

    @functools.cached_property
    def is_resolved(self) -> Mask:
        return self.effects > np.maximum(_RESOLVED * self.errors, _LEAST_FLOOR)

    @property
    def rank(self) -> int:
        return int(self.is_resolved.sum())

    @property
    def inaccuracy(self) -> float:
        """The error that the Jacobian's own causes in the distance to the minimum, in units of the scatter."""
        return float(np.linalg.norm((self.errors / self.effects)[self.is_resolved]))

    @property
    def root_of_inverse(self) -> Array:
        """R, shape (n, rank), for which R R^T is the inverse of J^T J on the resolved directions."""
        root: Array = (self.axes[self.is_resolved] / self.effects[self.is_resolved, None]).T
        return root

    def step(self, residuals: Array, limits: Inequalities) -> tuple[Array, Array] | None:
        """Return the Gauss-Newton step within `limits`, whose normals are in the normalized coordinates.

        With it comes each limit's distance, as the length of the change in the residuals on the way there. That is
        infinite for a limit that does not hold the step back. None if the limits contradict each other.
        """
        effects = np.where(self.is_resolved, self.effects, np.maximum(self.effects, _DAMPING))
        axes, slopes = self.axes.T / effects, np.where(self.is_resolved, residuals @ self.left, 0.0)
        normals, room = limits_along(axes, limits)
        quadratic = Quadratic(axes, np.ones(len(slopes)), slopes, (normals, room))
        if (found := quadratic.minimum(guess=np.flatnonzero(room == 0).tolist())) is None:
            return None
        distances = np.full(len(room), math.inf)
        distances[found.active] = room[found.active] / np.linalg.norm(normals[found.active], axis=1)
        return found.step, distances


def null_space(rows: Array) -> Array:
    """Return orthonormal columns that span the vectors to which every row is orthogonal."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(rows / np.where(lengths > 0, lengths, 1))
    return np.asarray(axes[int((sizes > 1e-9).sum()) :].T)
