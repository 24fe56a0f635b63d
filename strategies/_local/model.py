"""The interface between a trust region and its model of the objective."""

from typing import Protocol

from asktell.search import Array

from .interpolation import InterpolationSystem


class TrustRegionModel(Protocol):
    """A model about the best point, in coordinates z in which the trust region is the unit ball."""

    @property
    def gradient(self) -> Array:
        """The gradient at z = 0, up to a positive factor."""

    @property
    def system(self) -> InterpolationSystem:
        """The interpolation system from which the model was built."""

    @property
    def has_poor_geometry(self) -> bool:
        """Whether the interpolation points leave the gradient too uncertain in some direction."""

    def quadratic(self) -> tuple[Array, Array]:
        """Return the gradient and the Hessian, in the units of the objective."""

    def step(self, normals: Array, limits: Array, radius: float) -> tuple[Array, float]:
        """Return a step with |z| <= radius and normals @ z <= limits, and the reduction predicted for it."""
