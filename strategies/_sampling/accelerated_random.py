"""Accelerated random search.

Reference:
    Appel, LaBarre and Radulovic, "On Accelerated Random Search" (2003).

Departure from the paper, which takes one point at a time: the points of a batch get the radii that they would have
had if none of those before them had improved.
"""

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Search, Trial, checks, stored_as

from .walk import RandomWalk


class AcceleratedRandom(Strategy):
    """Accelerated random search: draws each point uniformly within a radius of the best point.

    The radius shrinks after each point that is no better, and returns to the whole range after an improvement.

    Options:
        contraction: The radius is divided by this after a point that is no better. It must be above 1.
        precision: The smallest radius, as a fraction of the range. Below it, the radius returns to the whole range.

    Example:
        >>> from asktell.strategies import AcceleratedRandom
        >>> opt = AcceleratedRandom([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 1000:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    @override
    def _search(self, context: Context, *, contraction: float = 2**0.5, precision: float = 1e-6) -> Search:
        if checks.positive("contraction", contraction) <= 1:
            raise ValueError(f"contraction must be above 1, got {contraction}")
        return ContractingSearch(
            context, contraction=float(contraction), precision=checks.positive("precision", precision)
        )


@stored_as("contracting-search")
@attrs.define(eq=False, kw_only=True)
class ContractingSearch(RandomWalk):
    """Accelerated random search. `radius` is that of the next point, as a fraction of the width of the box."""

    contraction: float
    precision: float
    radius: float = attrs.field(init=False, default=1.0)

    @override
    def propose(self, x: Array, n: int) -> Array:
        box, radii = self.context.box, np.empty((n, 1))
        for i in range(n):  # Contract in advance. `accepts` resets the radius after an improvement.
            radii[i] = self.radius
            self.radius /= self.contraction
            if self.radius < self.precision:
                self.radius = 1.0
        low, high = box.clip(x - radii * box.width), box.clip(x + radii * box.width)
        return low + (high - low) * self.context.rng.random(low.shape)

    @override
    def accepts(self, trial: Trial, current: Trial) -> bool:
        is_better = trial.beats(current)
        if is_better:
            self.radius = 1.0
        return is_better
