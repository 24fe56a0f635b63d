"""Blind random search, as in Spall, "Stochastic Optimization" (2004), with uniform sampling."""

import attrs
from typing_extensions import override

from asktell import Strategy
from asktell.search import Context, Population, Search, Trial, checks, stored_as

from .._numerics import MAX_POPULATION


class RandomSearch(Strategy):
    """Random search: draws independent uniform points. It is the baseline that every method should beat.

    A log parameter is uniform in its logarithm. A parameter without bounds is drawn within five times its `scale`
    of `x0`.

    Options:
        population: The batch size of a plain `ask()`; 10 by default.

    Example:
        >>> from asktell.strategies import RandomSearch
        >>> opt = RandomSearch([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 2000:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round().tolist()
        [1.0, -2.0]
    """

    handles_integers = True

    @override
    def _search(self, context: Context, *, population: int = 10) -> Search:
        return UniformSearch(context, size=checks.integer("population", population, 1, MAX_POPULATION))


@stored_as("uniform-search")
@attrs.define(eq=False)
class UniformSearch(Population):
    """Draws every point uniformly, whatever the results."""

    @override
    def sample(self, n: int) -> list[Trial]:
        return self.trials(self.context.uniform(n))

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        """Do nothing, since the strategy itself keeps the best point."""
