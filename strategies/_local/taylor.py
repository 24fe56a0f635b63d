"""Estimates first and second derivatives at a point from scattered values around it.

The difference from the centre at offset z is taken as g.z + z.H.z/2 + e. Nothing is assumed of g; the entries of H are
independent and of one size; the remainder e is noise that grows like a high power of |z|. With no remainder the estimate
is Powell's interpolation of least Frobenius norm. With it, near points are interpolated and far ones merely advise, so
old points can stay, and the uncertainty of g takes the place of a test on their geometry.
"""

import attrs
import numpy as np

from asktell._types import Array


@attrs.define(eq=False, init=False)
class Stencil:
    """What can be inferred from values at `offsets`, (M, n), whatever the values are.

    `remainder` is the variance of e at each offset, relative to that of its quadratic term.
    """

    directions: Array  # the offsets at unit length
    weakest: Array  # directions as columns, that in which the gradient is least certain first
    doubt: float  # the gradient's standard deviation along it, in units of H's
    _lengths: Array
    _remainder: Array
    _kernel: Array
    _linear: Array
    _gradient: Array  # maps values to g

    def __init__(self, offsets: Array, remainder: Array) -> None:
        # Each equation is divided by |z|^2, which keeps the system well scaled over many decades of distance.
        self._lengths = np.linalg.norm(offsets, axis=1)
        self.directions = offsets / self._lengths[:, None]
        self._remainder = remainder + 1e-13
        self._kernel = (self.directions @ self.directions.T) ** 2 / 4
        self._kernel.flat[:: len(offsets) + 1] += self._remainder
        self._linear = self.directions / self._lengths[:, None]
        solved = np.linalg.solve(self._kernel, self._linear)
        information, self.weakest = np.linalg.eigh(self._linear.T @ solved)
        information = np.maximum(information, 1e-14 * information[-1])
        self.doubt = float(information[0] ** -0.5)
        self._gradient = (self.weakest / information) @ (solved @ self.weakest).T

    def fit(self, differences: Array) -> tuple[Array, Array]:
        """For differences (M, k) from the centre: gradients (n, k), and weights (M, k) for `hessian`."""
        values = differences / (self._lengths**2)[:, None]
        gradients = self._gradient @ values
        return gradients, np.linalg.solve(self._kernel, values - self._linear @ gradients)

    def hessian(self, weights: Array) -> Array:
        hessian: Array = (self.directions.T * weights) @ self.directions / 2
        return hessian

    def remainder_excess(self, differences: Array) -> float:
        """How many times larger than assumed the remainder's variance seems: one step of restricted likelihood."""
        inverse = np.linalg.inv(self._kernel)
        projector = inverse - inverse @ self._linear @ self._gradient
        weights = projector @ (differences / self._lengths**2)
        noise, noise_freedom = weights**2 @ self._remainder, projector.diagonal() @ self._remainder
        signal = weights @ self._kernel @ weights - noise
        signal_freedom = len(weights) - self.directions.shape[1] - noise_freedom
        return float(noise / max(noise_freedom, 1e-9) / (signal / max(signal_freedom, 1e-9)))
