"""The curvature of the region's boundary, measured from the region's own function, which costs no evaluation."""

import attrs
import numpy as np

from asktell.search import Array, Context, Mask, stored_as

_DIFFERENCE_STEP = 1e-4  # relative. The region's Jacobian is itself a difference, and is good to about nine digits.
_ROUNDING = 1e-6  # A smaller departure from the linear model, as a share of the largest change, may be rounding.


@stored_as("exact-region")
@attrs.define(eq=False)
class ExactRegion:
    """The conditions `rows` of the region, as functions of the step z that leads to x + z @ to_x."""

    context: Context
    x: Array
    to_x: Array
    to_z: Array
    rows: Mask
    _excess: Array = attrs.field(init=False)
    _jacobian: Array = attrs.field(init=False)
    _hessians: dict[int, Array] = attrs.field(init=False, factory=dict)

    def __attrs_post_init__(self) -> None:
        self._excess, self._jacobian = self._linearized(self.x)

    def confine(self, z: Array) -> Array:
        """Return the step that ends at the nearest point inside the region."""
        end = self.x + z @ self.to_x
        return np.asarray(z + (self.context.confine(end[None])[0] - end) @ self.to_z)

    def is_curved(self, z: Array, is_active: Mask) -> bool:
        """Return whether the step ends off the linear model of a condition that is active or that it violates."""
        assert self.context.region is not None
        end = self.context.snap(self.context.box.clip(self.x + z @ self.to_x))
        excess, step = self.context.region.excess(end[None])[0, self.rows], end - self.x
        error = np.abs(excess - self._excess - self._jacobian @ step)
        largest = np.linalg.norm(self._jacobian, axis=1) * np.linalg.norm(step)
        return bool(((is_active | (excess > 0)) & (error > _ROUNDING * largest)).any())

    def linearized(self, z: Array) -> tuple[Array, Array]:
        """Return the value at z = 0 and the Jacobian of the conditions' tangents at the end of the step."""
        end = self.context.snap(self.context.box.clip(self.x + z @ self.to_x))
        excess, jacobian = self._linearized(end)
        return np.minimum(excess, 0) - jacobian @ (end - self.x), jacobian @ self.to_x.T

    def hessian(self, multipliers: Array) -> Array:
        """Return the sum of the conditions' Hessians at z = 0, each times its multiplier."""
        active = np.flatnonzero(multipliers > 0).tolist()
        if missing := [row for row in active if row not in self._hessians]:
            self._measure(missing)
        total = sum((multipliers[row] * self._hessians[row] for row in active), np.zeros((len(self.x), len(self.x))))
        return np.asarray(self.to_x @ total @ self.to_x.T)

    def _measure(self, rows: list[int]) -> None:
        x, box = self.x, self.context.box
        steps = np.maximum(_DIFFERENCE_STEP * np.maximum(1, np.abs(x)), self.context.grain)
        steps = np.where(x + steps < box.upper, steps, -steps)
        changes = np.zeros((len(x), len(rows), len(x)))
        for i in np.flatnonzero(self.to_x.any(axis=0)):
            moved = self._linearized(x + steps * (np.arange(len(x)) == i))[1]
            changes[i] = (moved - self._jacobian)[rows] / steps[i]
        for k, row in enumerate(rows):
            self._hessians[row] = (changes[:, k] + changes[:, k].T) / 2

    def _linearized(self, x: Array) -> tuple[Array, Array]:
        assert self.context.region is not None
        excess, jacobian, _ = self.context.region.linearized(x)
        return excess[self.rows], jacobian[self.rows]
