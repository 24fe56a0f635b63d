"""Blind random search."""

import attrs

from asktell import Strategy, _checks
from asktell.search import Context, Population, Search, Trial

from .._numerics import MAX_POPULATION


class RandomSearch(Strategy):
    """Independent uniform points: the baseline that every method should beat.

    Log parameters are uniform in their logarithm. An unbounded one is drawn within five steps (`scale`) of `x0`.

    Options:
        population: The natural batch; 10 by default.
    """

    _handles_whole_numbers = True

    def _search(self, context: Context, *, population: int = 10) -> Search:
        return Blind(context, size=_checks.whole("population", population, 1, MAX_POPULATION))


@attrs.define(eq=False)
class Blind(Population):
    def sample(self, n: int) -> list[Trial]:
        return self.trials(self.context.uniform(n))

    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        """Nothing is learned: the shared layer keeps the best point."""
