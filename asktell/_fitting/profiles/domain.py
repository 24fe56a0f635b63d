"""The parameters that a profile varies: their bounds, their linear constraints and their typical sizes."""

from collections.abc import Callable

import numpy as np

from ..._linear.decomposition import null_space
from ..._util.types import Array, Mask
from ..probes import Probes

_VAST = 1e3  # a range that is so many times a parameter's size says nothing about it
# A point keeps this far from a linear inequality, relative to its terms, so that rounding does not take it outside.
_MARGIN, _WRITTEN_MARGIN = 1e-10, 1e-5


class Domain:
    """Points here hold only the n parameters that are not pinned, in the user's units.

    Attributes:
        varied, names: Their indices among all parameters, and their names.
        has_one_sign: Which of them the bounds keep on one side of zero.
        is_vast: Which have a range that says nothing about their size.
        is_constrained: Which appear in a linear constraint.
        sizes: A typical size of each, which is positive.
        rows, limits: The inequalities, rows @ x <= limits.
        equalities: The rows of the equalities.
    """

    def __init__(self, probes: Probes, centre: Array, effects: Array, as_written: Callable[[Array], Array]) -> None:
        """`centre` is the best point (d,), and `effects` are the lengths of the Jacobian's columns there (n,)."""
        space, region, varied = probes.history.space, probes.history.region, probes.varied
        self.varied, self._centre, self._as_written = varied, centre, as_written
        self.lower, self.upper, self.is_log = space.lower[varied], space.upper[varied], probes.scaling.is_log[varied]
        self.names = [space.names[i] for i in varied]
        self.has_one_sign: Mask = (self.lower >= 0) | (self.upper <= 0)
        matrix = np.zeros((0, len(centre))) if region is None else region.matrix
        is_equality = np.zeros(0, dtype=bool) if region is None else region.is_equality
        self.rows, self.equalities = matrix[~is_equality][:, varied], matrix[is_equality][:, varied]
        pinned = np.delete(matrix, varied, axis=1) @ np.delete(centre, varied)
        self.limits = np.zeros(0) if region is None else (region.limits - pinned)[~is_equality]
        self.limits, self.rows = self.limits[self.rows.any(axis=1)], self.rows[self.rows.any(axis=1)]
        self.is_constrained: Mask = np.asarray(matrix[:, varied].any(axis=0))

        x, ranges = np.abs(centre[varied]), self.upper - self.lower
        start = x if probes.scaling.x0 is None else np.maximum(x, np.abs(probes.scaling.x0[varied]))
        errors = np.where(effects > 0, 1 / effects, 0.0)
        self.is_vast = ranges > _VAST * np.maximum(start, errors)
        sizes = np.maximum(start, np.where(self.is_vast, 0.0, ranges / 10))
        sizes = np.where(sizes > 1e-6 * errors, sizes, errors)
        self.sizes: Array = np.where(self.is_log, x, np.minimum(np.where(sizes > 0, sizes, 1.0), ranges))
        trial = np.clip(centre[varied] + self.sizes / np.pi * 1e-3, self.lower, self.upper)
        self._margin = _MARGIN if (self.written(trial) == trial).all() else _WRITTEN_MARGIN

    def complete(self, x: Array) -> Array:
        """Return the point with its pinned parameters, shape (d,)."""
        point = self._centre.copy()
        point[self.varied] = np.clip(x, self.lower, self.upper)
        return point + 0.0

    def written(self, x: Array) -> Array:
        """Return the point as it would be evaluated, after any rounding by an input file."""
        return self._as_written(self.complete(x))[self.varied]

    def widths(self, x: Array, jacobian: Array) -> Array:
        """Return for each parameter the change over which the model may be expected to become nonlinear."""
        # One that is too near zero to have an effect acts linearly until it has one.
        least = np.where(self.has_one_sign, np.minimum(1 / np.linalg.norm(jacobian, axis=0), self.sizes), self.sizes)
        return np.asarray(np.minimum(np.maximum(np.abs(x), least), self.upper - self.lower))

    def basis(self, units: Array) -> Array:
        """Return orthonormal columns that span the moves that keep the equalities, in these units."""
        return null_space(self.equalities * units) if len(self.equalities) else np.eye(len(units))

    def room(self, x: Array, reach: Array) -> Array:
        """Return how far each inequality may rise, for a move from `x` of at most `reach` in each parameter."""
        return np.asarray(self.limits - self.rows @ x - self._margin * (np.abs(self.rows) @ (np.abs(x) + reach)))
