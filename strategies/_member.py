"""What the portfolio of `auto` may ask of the searches that it is made of."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from asktell.search import Array, Indices, Search

STALLED = "it is creeping"  # the reason with which a member is stopped that has not converged


class Traits(NamedTuple):
    """What kind of method a member is.

    Attributes:
        name: The name that `Auto.active` reports.
        is_descent: It converges to a nearby minimum, and learns the curvature there.
        uses_residuals: It models each residual, and cannot use plain values.
        handles_constraints: It can move along a constraint, and does not merely reject infeasible points.
        handles_integers: It can work beside integers and choices.
        expects_noise: True if it is made for noisy values, False if it needs exact ones, and None if it takes both.
        ignores_gradients: It is a descent that should give way to another when gradients are told.
    """

    name: str
    is_descent: bool = False
    uses_residuals: bool = False
    handles_constraints: bool = True
    handles_integers: bool = True
    expects_noise: bool | None = None
    ignores_gradients: bool = False


class Member(Search):
    """A search that a portfolio can direct without knowing its class.

    The defaults suit a global method that reports nothing about its progress.
    """

    __slots__ = ()
    traits: ClassVar[Traits]

    @property
    def name(self) -> str:
        """The name of the method that is proposing the points."""
        return self.traits.name

    @property
    def initial_point(self) -> Array | None:
        """The point at which the search began, if it began at one."""
        return self.start

    @property
    def free(self) -> Indices:
        """The coordinates that the search varies."""
        return np.arange(self.context.dim)

    @property
    def own_evaluations(self) -> int:
        """How many of its own results `gain` has taken into account."""
        return 0

    def best_merit(self) -> float:
        """Return the value by which to compare the search with others. It is infinite without a usable point."""
        return math.inf if self.best is None or self.best.violation else self.best.value

    def gain(self, evaluations: int) -> float:
        """Return how much the last so many results have lowered `best_merit`, or infinity if that is not known."""
        return math.inf

    def extent(self) -> Array:
        """Return how far the next step may reach along each coordinate."""
        return np.full(self.context.dim, math.inf)

    def shape(self) -> Array:
        """Return the inverse of the curvature that has been learned, up to a factor, shape (d, d)."""
        return np.eye(self.context.dim)

    def set_radius(self, radius: float) -> None:
        """Set the length of the first steps, if the method has one."""

    def warm_started(self, start: Array | None, distance: float) -> "Member | None":
        """Return a search from `start` with this one's curvature, for a minimum about `distance` away, if possible."""
        return None

    def starts_for_descent(self) -> list[Array]:
        """Return the points, best first, at which a descent could complete what this search has found."""
        return []
