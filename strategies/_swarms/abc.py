"""The artificial bee colony.

Reference:
    Karaboga, "An Idea Based on Honey Bee Swarm for Numerical Optimization" (2005).

Departures from the paper: onlookers choose a source by its rank, not by 1 / (1 + value), so that the units of the
values do not matter; and steps are reflected at the bounds.
"""

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Indices, Search, Trial, checks, stored_as

from .._numerics import population_size, reflect_at_bounds
from .swarm import PersistentPopulation

# A trial's note is its slot and one of these: a step from that source, or a random point to replace it.
_STEP, _SCOUT = 0, -1


class ABC(Strategy):
    """Artificial bee colony: changes one coordinate of one member (a "food source") at a time.

    Generations alternate. One tries a step from each source, and the next tries as many from sources that are chosen
    by rank, so that the units of the values do not matter.

    A step moves a random coordinate j of source `x` by `(2 u - 1) (x_j - y_j)`, where `y` is another random source.

    Options:
        population: The number of sources; 20 by default.
        limit: After this many steps in a row without improvement, a source is replaced by a random point; the
            population times d by default.

    Example:
        >>> from asktell.strategies import ABC
        >>> opt = ABC([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 1500:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    @override
    def _search(self, context: Context, *, population: int | None = None, limit: int | None = None) -> Search:
        count = population_size(population, 20, 3)
        return BeeColonySearch(
            context, count=count, limit=count * context.dim if limit is None else checks.integer("limit", limit, 1)
        )


@stored_as("bee-colony-search")
@attrs.define(eq=False, kw_only=True)
class BeeColonySearch(PersistentPopulation):
    """One restart of the bee colony. `failures` counts each source's steps since it last improved."""

    limit: int
    failures: list[int] = attrs.field(init=False, factory=list)

    @override
    def begin_iterations(self) -> None:
        self.failures = [0] * self.count

    @override
    def propose(self, slots: Indices, x: Array) -> list[Trial]:
        rng, n = self.context.rng, len(slots)
        is_onlooker_phase = self.turn % 2 == 0
        if is_onlooker_phase:
            weights = np.arange(self.count, 0, -1)
            slots = rng.choice(self.ranked_slots(), n, p=weights / weights.sum())
        changed = np.arange(self.context.dim) == rng.integers(self.context.dim, size=(n, 1))
        points = x[slots] + changed * rng.uniform(-1, 1, (n, 1)) * (x[slots] - x[self.random_others(slots, 1)[0]])
        points = reflect_at_bounds(self.context.box, points)
        notes = [(slot, _STEP) for slot in slots.tolist()]
        # The scout phase: at most one source is abandoned at a time.
        stalest = int(np.argmax(self.failures))
        if not is_onlooker_phase and self.failures[stalest] >= self.limit and (stalest, _STEP) in notes:
            row = notes.index((stalest, _STEP))
            points[row] = self.context.uniform(1)[0]
            notes[row] = (stalest, _SCOUT)
            self.failures[stalest] = 0
        return self.trials(points, notes)

    @override
    def select(self, trials: list[Trial]) -> None:
        for trial in trials:
            slot, kind = trial.note
            if kind == _SCOUT or trial.beats(self.members[slot]):
                self.members[slot], self.failures[slot] = trial, 0
            else:
                self.failures[slot] += 1
