"""Estimates first and second derivatives at a point from scattered values around it.

The difference from the centre at offset z is modelled as g.z + z.H.z/2 + e. Nothing is assumed about g. The entries of
H are independent random numbers of one size, and the remainder e is noise that grows like a high power of |z|.

With no remainder this is the interpolation of Powell, "Least Frobenius norm updating of quadratic models that satisfy
interpolation conditions" (2004). The remainder is our departure from it. Near points are still interpolated, while
distant ones are only fitted loosely, so old points need not be replaced. The standard deviation of g then takes the
place of Powell's test on the geometry of the points.
"""

import attrs
import numpy as np

from asktell.search import Array, stored_as


@stored_as("interpolation-system")
@attrs.define(eq=False, init=False)
class InterpolationSystem:
    """The derivatives of k functions, from their `differences` (M, k) at `offsets` (M, n).

    `remainder` is the variance of e at each offset, relative to the variance of the quadratic term there. With
    `unknown`, whose columns are orthonormal, the gradients are known to lie in their span.

    Attributes:
        gradients: Shape (n, k).
        weights: Shape (M, k). `hessian` turns a column into that function's Hessian.
        directions: The offsets at unit length.
        uncertain_directions: Orthogonal columns. The gradient is least certain along the first.
        gradient_error: The standard deviation of the gradient along that direction, in units of that of H's entries.
    """

    gradients: Array
    weights: Array
    directions: Array
    uncertain_directions: Array
    gradient_error: float
    _lengths: Array
    _remainder: Array
    _kernel: Array
    _errors: Array  # of the gradient, along each of `uncertain_directions`
    _linear_part: Array  # Times its transpose, it is the part of the kernel's inverse that the gradient accounts for.

    def __init__(self, offsets: Array, remainder: Array, differences: Array, unknown: Array | None = None) -> None:
        # Each equation is divided by |z|^2, which keeps the system well scaled over many decades of distance.
        count, n = len(offsets), (offsets if unknown is None else unknown).shape[1]
        self._lengths = np.linalg.norm(offsets, axis=1)
        self.directions = offsets / self._lengths[:, None]
        self._remainder = remainder + 1e-13
        self._kernel = np.square(self.directions @ (self.directions.T / 2))
        self._kernel.flat[:: count + 1] += self._remainder
        linear = (self.directions if unknown is None else self.directions @ unknown) / self._lengths[:, None]
        solved = np.linalg.solve(self._kernel, np.concatenate([linear, differences / (self._lengths**2)[:, None]], 1))
        information, axes = np.linalg.eigh(linear.T @ solved[:, :n])
        errors = np.maximum(information, 1e-14 * information[-1:]) ** -0.5
        self.uncertain_directions, self._errors, self.gradient_error = axes, errors, float(errors.max(initial=0))
        self._linear_part = solved[:, :n] @ (axes * errors)
        self.gradients = (axes * errors**2) @ (axes.T @ (linear.T @ solved[:, n:]))
        self.weights = solved[:, n:] - solved[:, :n] @ self.gradients
        if unknown is not None:
            self.gradients, self.uncertain_directions = unknown @ self.gradients, unknown @ axes

    def solve(self, differences: Array) -> tuple[Array, Array]:
        """Return the `gradients` and `weights` of further functions at the same offsets."""
        solved = np.linalg.solve(self._kernel, differences / (self._lengths**2)[:, None])
        linear = self._linear_part.T @ (differences / (self._lengths**2)[:, None])
        return (self.uncertain_directions * self._errors) @ linear, solved - self._linear_part @ linear

    def hessian(self, weights: Array) -> Array:
        """Return the Hessian, shape (n, n), that a column of `weights` stands for."""
        hessian: Array = (self.directions.T * weights) @ self.directions / 2
        return hessian

    def variance_ratios(self, differences: Array, parts: Array) -> Array:
        """Estimate how many times larger than assumed each row of `parts` is. The rows sum to the remainder.

        This is one iteration of restricted maximum likelihood.
        """
        projector = np.linalg.inv(self._kernel) - self._linear_part @ self._linear_part.T
        weights = projector @ (differences / self._lengths**2)
        signal = weights @ self._kernel @ weights - weights**2 @ self._remainder
        freedom = len(weights) - self.directions.shape[1] - projector.diagonal() @ self._remainder
        return np.asarray((parts @ weights**2) / (parts @ projector.diagonal()) * np.maximum(freedom, 1e-9) / signal)
