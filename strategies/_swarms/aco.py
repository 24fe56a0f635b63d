"""Ant colony optimization for continuous domains (ACO_R).

Reference:
    Socha and Dorigo, "Ant Colony Optimization for Continuous Domains" (2008).

Departure from the paper: points are sampled along the coordinate axes, without its rotation of the coordinates.
"""

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Indices, Search, Trial, checks, ranked, stored_as

from .._numerics import MAX_POPULATION, population_size
from .swarm import PersistentPopulation


class ACO(Strategy):
    """Ant colony optimization: draws each new point around one of the best points so far, which it keeps in an archive.

    The standard deviations are proportional to the mean distance from that point to the others in the archive.

    In an archive of k points, that of rank l is chosen with the weight `exp(-(l - 1)^2 / (2 q^2 k^2))`.

    Options:
        population: The size of the archive; max(50, d) by default.
        ants: The batch size of a plain `ask()`.
        q: How evenly the archive's points are chosen. With 1e-4, the best point is always taken.
        xi: The factor on the standard deviations.

    Example:
        >>> from asktell.strategies import ACO
        >>> opt = ACO([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 1000:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    @override
    def _search(
        self, context: Context, *, population: int | None = None, ants: int = 2, q: float = 0.1, xi: float = 0.85
    ) -> Search:
        return AntColonySearch(
            context,
            count=population_size(population, min(max(50, context.dim), 2000), 3),
            ants=checks.integer("ants", ants, 1, MAX_POPULATION),
            q=checks.positive("q", q),
            xi=checks.positive("xi", xi),
        )


@stored_as("ant-colony-search")
@attrs.define(eq=False, kw_only=True)
class AntColonySearch(PersistentPopulation):
    """One restart of ACO_R. The members are the paper's solution archive."""

    ants: int
    q: float
    xi: float

    @override
    def begin_iterations(self) -> None:
        self.size = self.ants

    @override
    def propose(self, slots: Indices, x: Array) -> list[Trial]:
        rng = self.context.rng
        archive = x[self.ranked_slots()]
        weights = np.exp(-((np.arange(self.count) / (self.q * self.count)) ** 2) / 2)
        chosen = rng.choice(self.count, len(slots), p=weights / weights.sum())
        distinct, inverse = np.unique(chosen, return_inverse=True)  # so that each sigma is computed only once
        sigmas = np.array([self.xi * np.abs(archive - archive[i]).sum(axis=0) / (self.count - 1) for i in distinct])
        steps = sigmas[inverse] * rng.standard_normal((len(slots), self.context.dim))
        return self.trials(archive[chosen] + steps, slots.tolist())

    @override
    def select(self, trials: list[Trial]) -> None:
        self.members = ranked(self.members + trials)[: self.count]
