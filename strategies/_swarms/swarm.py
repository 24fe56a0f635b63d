"""The base of the methods that keep a population of evaluated points from one generation to the next."""

import abc

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Indices, Population, Trial, ranked, stored_as

from .._numerics import collapse_reason, initial_points

_PATIENCE = 100  # evaluations for each member without an improvement, after which the search restarts


@stored_as("persistent-population")
@attrs.define(eq=False, kw_only=True)
class PersistentPopulation(Population):
    """Draws `count` members, and then proposes a new point for each in turn.

    A *slot* is an index into `members`. A point from outside replaces the worst member if it is better.

    Attributes:
        count: The initial number of members.
        members: The evaluated points that make up the population. It is empty until the first generation is complete.
    """

    count: int
    size: int = 0
    members: list[Trial] = attrs.field(init=False, factory=list)
    _next_slot: int = attrs.field(init=False, default=0)
    _evaluations_since_improvement: int = attrs.field(init=False, default=0)

    @abc.abstractmethod
    def propose(self, slots: Indices, x: Array) -> list[Trial]:
        """Return a trial, with a note other than None, for each slot. `x` holds the members' points, a row for each."""

    @abc.abstractmethod
    def select(self, trials: list[Trial]) -> None:
        """Update the members from results of `propose`, which are best first."""

    @override
    def begin(self) -> None:
        self.size = self.count

    @override
    def sample(self, n: int) -> list[Trial]:
        if not self.members:
            return self.trials(initial_points(self, n, self.count))
        slots = (self._next_slot + np.arange(n)) % len(self.members)
        self._next_slot += n
        return self.propose(slots, np.array([member.asked for member in self.members]))

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        if not self.members:
            self.members = ranked(generation + outside)[: self.count]
            self.begin_iterations()
        else:
            self.select([trial for trial in generation if trial.note is not None])
            for trial in ranked([trial for trial in generation if trial.note is None] + outside):
                worst = max(range(len(self.members)), key=lambda i: self.members[i].rank)
                if trial.beats(self.members[worst]):
                    self.members[worst] = trial
        self._evaluations_since_improvement = (
            0 if self.best is generation[0] else self._evaluations_since_improvement + len(generation)
        )
        is_stagnant = self._evaluations_since_improvement > _PATIENCE * self.count
        self.stopped = collapse_reason(self.members) or ("no progress" if is_stagnant else None)

    def begin_iterations(self) -> None:
        """Set up the method's own state. Called once, when the initial members have been evaluated."""

    @override
    def centre(self) -> Array | None:
        best = ranked(self.members)[: max(3, len(self.members) // 2)]
        return np.median([trial.asked for trial in best], axis=0) if best else None

    def ranked_slots(self) -> list[int]:
        """Return the slots in the order of their members, best first."""
        return sorted(range(len(self.members)), key=lambda i: self.members[i].rank)

    def random_others(self, slots: Indices, k: int) -> Indices:
        """For each slot, draw `k` distinct other slots. The result has shape (k, len(slots))."""
        count = len(self.members)
        offsets = self.context.rng.integers(1, count - np.arange(k)[:, None], (k, len(slots)))
        for row in range(1, k):  # Each row is drawn from one value fewer, and skips those that are taken.
            for taken in np.sort(offsets[:row], axis=0):
                offsets[row] += offsets[row] >= taken
        return np.asarray((slots + offsets) % count)
