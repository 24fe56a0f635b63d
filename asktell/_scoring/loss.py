"""Robust losses, which limit the influence of outliers on a fit.

With a loss rho and its scale C, a fit minimizes the sum of C^2 rho((r/C)^2), as SciPy's `least_squares` does. Each
residual r is replaced by sign(r) C sqrt(rho((r/C)^2)), so the search sees an ordinary sum of squares. The formulas are
arranged so that they neither square a huge residual nor subtract nearly equal numbers for a tiny one.
"""

import math
from typing import Self

import attrs
import numpy as np

from .._util import checks
from .._util.tags import stored_as
from .._util.types import Array

LOSSES = ("linear", "soft_l1", "huber", "cauchy")

# Below this size u^2 is lost in 1 + u^2, and above its inverse the 1 is lost.
_NEGLIGIBLE = 1e-8


@stored_as("loss")
@attrs.frozen
class Loss:
    """A robust loss. `scale` is the size of residual at which it departs from the square."""

    name: str
    scale: float

    @classmethod
    def of(cls, name: str, scale: float) -> Self | None:
        """Validate the `loss` and `loss_scale` that `fit` was given. Ordinary least squares gives None."""
        name, scale = checks.one_of("loss", name, LOSSES), checks.positive("loss_scale", scale)
        return None if name == "linear" else cls(name, scale)

    def transform(self, residuals: Array) -> Array:
        """Return the residuals whose squares are the losses of `residuals`."""
        with np.errstate(all="ignore"):
            u = np.abs(residuals) / self.scale
            if self.name == "soft_l1":  # rho(z) = 2 (sqrt(1 + z) - 1)
                root = u * math.sqrt(2) / np.sqrt(1 + np.hypot(1, u))
            elif self.name == "huber":  # rho(z) = z up to 1, then 2 sqrt(z) - 1
                root = np.where(u <= 1, u, math.sqrt(2) * np.sqrt(u - 0.5))
            else:  # rho(z) = log(1 + z)
                root = np.sqrt(np.where(u < 1 / _NEGLIGIBLE, np.log1p(u * u), 2 * np.log(u)))
            return self._signed(root, u, residuals)

    def inverse(self, transformed: Array) -> Array:
        """Return the residuals that `transform` maps to `transformed`."""
        with np.errstate(all="ignore"):
            t = np.abs(transformed) / self.scale
            if self.name == "soft_l1":
                u = t * np.hypot(1, t / 2)
            elif self.name == "huber":
                u = np.where(t <= 1, t, t * (t / 2) + 0.5)
            else:
                u = np.exp(t * t / 2) * np.sqrt(-np.expm1(-t * t))
            return self._signed(u, t, transformed)

    def slope(self, residuals: Array) -> Array:
        """Return the derivative of `transform`."""
        with np.errstate(all="ignore"):
            is_tiny = np.abs(residuals) < _NEGLIGIBLE * self.scale
            return np.where(is_tiny, 1.0, self.psi(residuals) / self.transform(residuals))

    def psi(self, residuals: Array) -> Array:
        """Return the influence function: the derivative of half the loss by the residual. It is r for small r."""
        if self.name == "huber":
            return np.clip(residuals, -self.scale, self.scale)
        length = np.hypot(1, residuals / self.scale)
        return np.asarray(residuals / length if self.name == "soft_l1" else residuals / length / length)

    def psi_derivative(self, residuals: Array) -> Array:
        """Return the derivative of `psi`. It is 1 for small residuals, and negative for the Cauchy loss's outliers."""
        if self.name == "huber":
            return np.where(np.abs(residuals) <= self.scale, 1.0, 0.0)
        w = 1 / np.hypot(1, residuals / self.scale)
        return np.asarray(w**3 if self.name == "soft_l1" else w**2 * (2 * w**2 - 1))

    def _signed(self, mapped: Array, size: Array, original: Array) -> Array:
        """Return `mapped` in the units and sign of `original`, which is kept where its relative `size` is tiny."""
        return np.where(size < _NEGLIGIBLE, original, np.copysign(mapped * self.scale, original))
