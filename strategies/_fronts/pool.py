"""The base of the population methods for several objectives."""

import abc

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Population, Search, Trial, stored_as

from .._numerics import has_collapsed, initial_points
from .equalities import Misses, corrected
from .ranking import sorted_by_dominance


@stored_as("pareto-population")
@attrs.define(eq=False, kw_only=True)
class ParetoPopulation(Population):
    """Keeps the best `size` of parents and children. After a change of the objective, half are evaluated again."""

    warm_start_points: list[Array] = attrs.Factory(list)  # to evaluate before any random ones
    pool: list[Trial] = attrs.field(init=False, factory=list)  # best first
    _misses: Misses = attrs.field(init=False, factory=Misses)

    @abc.abstractmethod
    def breed(self, parents: Array, n: int) -> Array:
        """Return `n` children, shape (n, d), of the pool's points, which are best first."""

    @override
    def sample(self, n: int) -> list[Trial]:
        if self.pool:
            parents = np.array([trial.asked for trial in self.pool])
            if not self.context.objectives.tolerances:
                return self.trials(self.breed(parents, n))
            results = [*self.pool, *self.context.archive.latest]
            trials = self._misses.corrections(self, n, results)
            if len(trials) < n:
                trials += self.trials(corrected(self.context, self.breed(parents, n - len(trials)), results))
            return trials
        known, self.warm_start_points = self.warm_start_points[:n], self.warm_start_points[n:]
        return self.trials(np.vstack([*known, initial_points(self, n - len(known), self.size)]))

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        self._misses.add(self, generation[::-1])
        # Under noise an old value may be good only by chance, so it must not stay in the pool for ever.
        kept = [trial for trial in self.pool if not self.context.noisy or trial.turn >= self.turn - 2]
        distinct = {trial.x.tobytes(): trial for trial in (*kept, *generation[: 2 * self.size], *outside)}
        self.pool = sorted_by_dominance(list(distinct.values()))[: self.size]
        if self.turn and has_collapsed(self.pool):
            self.stopped = "the population has collapsed"

    @override
    def successor(self) -> Search:
        return attrs.evolve(self, start=None, restarts=self.restarts + 1, warm_start_points=[])

    @override
    def reopened(self) -> Search:
        warm_start_points = [trial.asked for trial in self.pool[: self.size // 2]] or self.warm_start_points
        return attrs.evolve(self, start=self.context.start, restarts=0, warm_start_points=warm_start_points)
