"""NSGA-II, the non-dominated sorting genetic algorithm. Its selection is in `pool` and `ranking`.

Reference:
    Deb, Pratap, Agarwal and Meyarivan, "A Fast and Elitist Multiobjective Genetic Algorithm: NSGA-II" (2002).

Departures from the paper:
    - Each pair of parents has one child, and a child that equals its mother is bred again.
    - Children are clipped to the bounds. A mutated integer moves by at least 1, and a mutated choice is drawn anew.
    - Children are moved to where a model predicts the equality constraints to hold. One that misses them, and
      would otherwise be on the front, is corrected in the next generation.
    - Under noise a point stays in the population for only a few generations.
"""

from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Search, checks, stored_as

from .._member import Member, Traits
from .._numerics import check_fraction
from .pool import ParetoPopulation
from .ranking import MAX_POPULATION

_CROSSOVER, _CROSSOVER_INDEX, _MUTATION_INDEX = 0.9, 15, 20


class NSGA2(Strategy):
    """A genetic algorithm for several objectives: it keeps the non-dominated, and among them the least crowded.

    Each parent is the better of two random members. Crossover gives a coordinate the value
    `(a + b ± beta (a - b)) / 2`, where `a` and `b` are the parents' values. With `e = 1 / (crossover_index + 1)`,
    `beta` is `(2 u)^e` for u up to 1/2, and otherwise `(2 - 2 u)^-e`. A coordinate mutates with probability min(1/d,
    1/2), by the fraction `1 - u^(1 / (mutation_index + 1))` of its range.

    Options:
        population: The size of a generation; 100 by default, or 20 with one objective.
        crossover: The probability that a pair is crossed.
        crossover_index, mutation_index: The larger they are, the nearer children lie to their parents.

    Example:
        >>> import numpy as np
        >>> from asktell.strategies import NSGA2
        >>> opt = NSGA2([(-5, 5)], objectives=2, seed=1)
        >>> while opt.evaluations < 1000:
        ...     x = opt.ask()
        ...     opt.tell(x, np.hstack([(x - 1) ** 2, (x - 3) ** 2]))
        >>> opt.front.x[[0, -1], 0].round(1).tolist()  # the ends of the Pareto set
        [1.0, 3.0]
    """

    takes_several_objectives = True
    handles_integers = True

    @override
    def _search(
        self,
        context: Context,
        *,
        population: int | None = None,
        crossover: float = _CROSSOVER,
        crossover_index: float = _CROSSOVER_INDEX,
        mutation_index: float = _MUTATION_INDEX,
    ) -> Search:
        default = 100 if context.objectives.count > 1 else 20
        return NSGA2Search(
            context,
            size=checks.integer("population", default if population is None else population, 4, MAX_POPULATION),
            crossover=check_fraction("crossover", crossover),
            crossover_index=checks.positive("crossover_index", crossover_index),
            mutation_index=checks.positive("mutation_index", mutation_index),
        )


def simulated_binary_crossover(mothers: Array, fathers: Array, index: float, rng: np.random.Generator) -> Array:
    """Return one child of each pair of rows. About half of its genes are blended, and the rest are its mother's."""
    u = rng.random(mothers.shape)
    beta = np.where(u <= 0.5, 2 * u, 1 / (2 - 2 * u)) ** (1 / (index + 1))
    blend = (mothers + fathers) / 2 + rng.choice([-0.5, 0.5], mothers.shape) * beta * (mothers - fathers)
    return np.where(rng.random(mothers.shape) < 0.5, blend, mothers)


def polynomial_mutation(points: Array, index: float, context: Context) -> Array:
    """Mutate each gene with probability 1 / d, at most 1/2. An integer moves by at least 1, and a choice anywhere."""
    rng = context.rng
    u, is_mutated = rng.random(points.shape), rng.random(points.shape) < min(0.5, 1 / context.dim)
    size = (1 - (2 * np.minimum(u, 1 - u)) ** (1 / (index + 1))) * context.box.width
    cells = np.array([context.cell_at(point) for point in points]) if context.cell.any() else 0.0
    moved = points + np.sign(u - 0.5) * np.maximum(size, cells)
    if context.is_choice.any():
        moved = np.where(context.is_choice, context.uniform(len(points)), moved)
    return np.where(is_mutated, moved, points)


@stored_as("nsga2-search")
@attrs.define(eq=False, kw_only=True)
class NSGA2Search(ParetoPopulation, Member):
    """One restart of NSGA-II. The fields are the options of `NSGA2`."""

    traits: ClassVar[Traits] = Traits("nsga2")

    crossover: float = _CROSSOVER
    crossover_index: float = _CROSSOVER_INDEX
    mutation_index: float = _MUTATION_INDEX

    @override
    def breed(self, parents: Array, n: int) -> Array:
        """Breed by tournament, crossover and mutation. A child that equals its mother is bred again."""
        context, rng, children = self.context, self.context.rng, np.empty((0, self.context.dim))
        while len(children) < n:
            # Binary tournaments. The parents are sorted, so the lower index wins.
            mothers, fathers = parents[rng.integers(len(parents), size=(2, 2, n)).min(axis=0)]
            is_crossed = rng.random((n, 1)) < self.crossover
            genes = np.where(
                is_crossed, simulated_binary_crossover(mothers, fathers, self.crossover_index, rng), mothers
            )
            genes = polynomial_mutation(genes, self.mutation_index, context)
            children = np.vstack([children, genes[(genes != mothers).any(axis=1)]])
        return children[:n]
