"""A genetic algorithm with elitism, and real, binary or Gray coding.

Reference:
    Spall, "Stochastic Optimization", in the Handbook of Computational Statistics (2004).

Departure from the reference: unless `mutation` is given, each real-coded child draws its own mutation size from a wide
range, and only some of its genes mutate.
"""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Indices, Mask, Search, Trial, checks, ranked, stored_as

from .._numerics import check_fraction, population_size, scalar_costs
from .._swarms.swarm import PersistentPopulation


class GA(Strategy):
    """Keeps the elite, and breeds the rest of each generation by selection, crossover and mutation.

    Options:
        population: The number of chromosomes; 20 by default.
        elite: How many of the best pass on unchanged.
        coding: "real", "binary" or "gray". The last two have `bits` bits for each parameter.
        selection: "tournament" (of two) or "roulette" (in proportion to the distance from the worst value).
        crossover: The probability that a pair is crossed, at `splices` points.
        mutation: With real coding, the standard deviation added, as a fraction of the range. By default each child
            draws one between 0.2 and 2e-5, for about half of its genes. With bits, the probability of each flip; by
            default 1 over the number of bits.

    Example:
        >>> from asktell.strategies import GA
        >>> opt = GA([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 1500:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(1).tolist()
        [1.0, -2.0]
    """

    @override
    def _search(
        self,
        context: Context,
        *,
        population: int | None = None,
        elite: int = 2,
        coding: str = "real",
        bits: int = 20,
        selection: str = "tournament",
        crossover: float = 0.8,
        splices: int = 1,
        mutation: float | None = None,
    ) -> Search:
        count = population_size(population, 20, 4)
        return GeneticSearch(
            context,
            count=count,
            elite=checks.integer("elite", elite, 0, count - 1),
            coding=checks.one_of("coding", coding, ("real", "binary", "gray")),
            bits=checks.integer("bits", bits, 1, 50),
            is_roulette=checks.one_of("selection", selection, ("tournament", "roulette")) == "roulette",
            crossover=check_fraction("crossover", crossover),
            splices=checks.integer("splices", splices, 1, 1000),
            mutation=None if mutation is None else check_fraction("mutation", mutation),
        )


def encode(unit: Array, bits: int, gray: bool) -> Mask:
    """Encode points of the unit cube, shape (n, d), as bits, shape (n, d * bits), the most significant first."""
    levels = np.rint(np.clip(unit, 0, 1) * (2**bits - 1)).astype(np.int64)
    levels = levels ^ (levels >> 1) if gray else levels
    return np.asarray((levels[..., None] >> np.arange(bits)[::-1] & 1) == 1).reshape(len(unit), -1)


def decode(genes: Mask, bits: int, gray: bool) -> Array:
    """Invert `encode`."""
    digits = genes.reshape(len(genes), -1, bits)
    if gray:
        digits = np.logical_xor.accumulate(digits, axis=2)
    return np.asarray(digits @ 2.0 ** np.arange(bits)[::-1] / (2**bits - 1))


@stored_as("genetic-search")
@attrs.define(eq=False, kw_only=True)
class GeneticSearch(PersistentPopulation):
    """One restart of the genetic algorithm. The fields are the options of `GA`."""

    elite: int
    coding: str
    bits: int
    is_roulette: bool
    crossover: float
    splices: int
    mutation: float | None

    @override
    def begin_iterations(self) -> None:
        self.size = self.count - self.elite

    @override
    def propose(self, slots: Indices, x: Array) -> list[Trial]:
        if self.coding == "real":
            points = self._mutate_reals(self._cross(x, len(slots)))
        else:
            box, is_gray = self.context.box, self.coding == "gray"
            genes = encode((x - box.corner) / box.width, self.bits, is_gray)
            children = self._flip_bits(self._cross(genes, len(slots)))
            points = box.corner + box.width * decode(children, self.bits, is_gray)
        return self.trials(points, slots.tolist())

    def _cross(self, genes: NDArray[Any], n: int) -> NDArray[Any]:
        """Return `n` children by multi-point crossover, given a row of genes (reals or bits) for each member."""
        rng, pairs, length = self.context.rng, (n + 1) // 2, genes.shape[1]
        mothers, fathers = genes[self.select_parents(2 * pairs).reshape(2, pairs)]
        cuts = np.argsort(rng.random((pairs, length - 1)), axis=1).argsort(axis=1) < self.splices
        swapped = np.hstack([np.zeros((pairs, 1), bool), np.logical_xor.accumulate(cuts, axis=1)])
        swapped &= rng.random((pairs, 1)) < self.crossover
        return np.vstack([np.where(swapped, fathers, mothers), np.where(swapped, mothers, fathers)])[:n]

    def _flip_bits(self, children: Mask) -> Mask:
        probability = 1 / children.shape[1] if self.mutation is None else self.mutation
        return np.asarray(children != (self.context.rng.random(children.shape) < probability))

    def _mutate_reals(self, children: Array) -> Array:
        rng = self.context.rng
        n, d = children.shape
        # By default each gene mutates with probability 0.4, and one random gene always does.
        is_mutated = (rng.random((n, d)) < 0.4) | (np.arange(d) == rng.integers(d, size=(n, 1)))
        if self.mutation is None:
            spread = 0.2 * 1e-4 ** rng.random((n, 1)) ** 2 * is_mutated
        else:
            spread = self.mutation * self.context.box.width
        return np.asarray(children + spread * rng.standard_normal((n, d)))

    def select_parents(self, n: int) -> Indices:
        """Return the indices of `n` members, chosen with replacement by tournament or roulette."""
        rng, values = self.context.rng, scalar_costs(self.members)
        if not self.is_roulette:
            first, second = rng.integers(len(values), size=(2, n))
            return np.asarray(np.where(values[first] <= values[second], first, second))
        fitness = np.where(np.isfinite(values), values[np.isfinite(values)].max(initial=-np.inf) / 2 - values / 2, 0)
        fitness = fitness / fitness.max() if fitness.any() else np.ones(len(values))
        return np.asarray(rng.choice(len(values), n, p=fitness / fitness.sum()))

    @override
    def select(self, trials: list[Trial]) -> None:
        kept = max(self.elite, self.count - len(trials))
        self.members = ranked(self.members)[:kept] + trials[: self.count - kept]
