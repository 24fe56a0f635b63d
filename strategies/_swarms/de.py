"""Differential evolution, in its classic form and as L-SHADE.

References:
    Storn and Price, "Differential Evolution - A Simple and Efficient Heuristic for Global Optimization over Continuous
        Spaces" (1997).
    Tanabe and Fukunaga, "Improving the Search Performance of SHADE Using Linear Population Size Reduction" (2014).

Departures from the papers:
    - L-SHADE's initial population is at most a tenth of the budget, though not below 10.
    - The classic form uses L-SHADE's rule at the bounds.
"""

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Indices, Search, Trial, checks, ranked, stored_as

from .._numerics import check_fraction, population_size, worsening
from .swarm import PersistentPopulation

# The settings of Tanabe and Fukunaga.
_MEMORY_SIZE = 6  # H: how many successful pairs (F, CR) are remembered
_P_BEST = 0.11  # p: the best fraction of the population, towards which mutants move
_ARCHIVE_FACTOR = 2.6  # the size of the archive, as a multiple of the population
_MIN_POPULATION = 4  # the final population, which is the fewest that a mutation needs


class DE(Strategy):
    """Differential evolution: each member competes with a trial point made from differences between other members.

    The mutant of member `x` is `x_a + F (x_b - x_c)` in the classic form, and `x + F (x_p - x) + F (x_a - x_b)` in
    L-SHADE. Here `x_a`, `x_b` and `x_c` are random members, and `x_p` is one of the best. The trial point takes each
    coordinate from the mutant with probability CR, and replaces `x` if it is no worse. L-SHADE draws F and CR around
    the Lehmer means of their recently successful values.

    Options:
        form: "l-shade" adapts F and CR, and shrinks the population over the budget (by default 1000 d). "classic" is
            rand/1/bin.
        population: The initial size: 18 d or a tenth of the budget for L-SHADE, and 10 d for the classic form.
        F: The differential weight; 0.5 by default. For L-SHADE it is the initial value.
        CR: The crossover rate; 0.9 by default. For L-SHADE it is the initial value, which is 0.5 by default.

    Example:
        >>> from asktell.strategies import DE
        >>> opt = DE([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 1000:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    @override
    def _search(
        self,
        context: Context,
        *,
        form: str = "l-shade",
        population: int | None = None,
        F: float = 0.5,
        CR: float | None = None,
    ) -> Search:
        adaptive = checks.one_of("form", form, ("l-shade", "classic")) == "l-shade"
        horizon = context.budget or 1000 * context.dim
        default = min(18 * context.dim, horizon // 10) if adaptive else 10 * context.dim
        count = population_size(population, min(max(default, 10), 2000), _MIN_POPULATION)
        f = checks.positive("F", F)
        cr = check_fraction("CR", (0.5 if adaptive else 0.9) if CR is None else CR)
        if adaptive:
            return LSHADESearch(context, count=count, f=f, cr=cr, horizon=horizon)
        return DESearch(context, count=count, f=f, cr=cr)


@stored_as("de-search")
@attrs.define(eq=False, kw_only=True)
class DESearch(PersistentPopulation):
    """One restart of DE/rand/1/bin. A trial's note is a tuple that begins with its parent's slot."""

    f: float
    cr: float

    @override
    def propose(self, slots: Indices, x: Array) -> list[Trial]:
        a, b, c = x[self.random_others(slots, 3)]
        return self.trials(self.cross(x[slots], a + self.f * (b - c), self.cr), [(slot,) for slot in slots.tolist()])

    @override
    def select(self, trials: list[Trial]) -> None:
        for trial in trials:
            if trial.rank <= self.members[trial.note[0]].rank:
                self.members[trial.note[0]] = trial

    def cross(self, parents: Array, mutants: Array, rates: Array | float) -> Array:
        """Apply binomial crossover, in which at least one coordinate comes from the mutant.

        A coordinate beyond a bound is set halfway between the parent and that bound.
        """
        rng = self.context.rng
        n, d = parents.shape
        inside = self.context.box.clip(mutants)
        from_mutant = (rng.random((n, d)) < rates) | (np.arange(d) == rng.integers(d, size=(n, 1)))
        return np.where(from_mutant, np.where(inside == mutants, mutants, (parents + inside) / 2), parents)


@stored_as("lshade-search")
@attrs.define(eq=False, kw_only=True)
class LSHADESearch(DESearch):
    """One restart of L-SHADE. A trial's note is its parent's slot and ticket, and then its F and CR.

    Attributes:
        horizon: The evaluations over which the population shrinks to its minimum.
        memory: Means of successful F and CR, shape (H, 2). A CR of NaN is the paper's terminal value: it stays at 0.
        archive: The points of parents that were replaced.
    """

    horizon: int
    memory: Array = attrs.field(init=False)
    archive: list[Array] = attrs.field(init=False, factory=list)
    _memory_updates: int = attrs.field(init=False, default=0)
    _spent: int = attrs.field(init=False, default=0)

    @override
    def begin_iterations(self) -> None:
        self.memory = np.tile([min(self.f, 1), self.cr], (_MEMORY_SIZE, 1))
        self._spent = self.count

    @override
    def propose(self, slots: Indices, x: Array) -> list[Trial]:
        rng, n = self.context.rng, len(slots)
        centre_f, centre_cr = self.memory[rng.integers(_MEMORY_SIZE, size=n)].T
        cr = np.nan_to_num(np.clip(centre_cr + 0.1 * rng.standard_normal(n), 0, 1))
        # F has a Cauchy distribution that is truncated at 0, drawn by inverting its distribution function.
        f = np.minimum(centre_f + 0.1 * np.tan(rng.uniform(np.arctan(-10 * centre_f), np.pi / 2)), 1)
        # The mutation is current-to-pbest/1. The second point of the difference may come from the archive.
        p_best = self.ranked_slots()[: max(2, round(_P_BEST * len(x)))]
        first, second = x[self.random_others(slots, 2)]
        if self.archive:
            picks = rng.integers(len(x) + len(self.archive), size=n) - len(x)
            second = np.where(picks[:, None] >= 0, np.array(self.archive)[np.maximum(picks, 0)], second)
        mutants = x[slots] + f[:, None] * (x[rng.choice(p_best, n)] - x[slots] + first - second)
        parents = [self.members[slot].ticket for slot in slots]
        return self.trials(
            self.cross(x[slots], mutants, cr[:, None]),
            zip(slots.tolist(), parents, f.tolist(), cr.tolist(), strict=True),
        )

    @override
    def select(self, trials: list[Trial]) -> None:
        slots = {member.ticket: slot for slot, member in enumerate(self.members)}
        successes = []
        for trial in trials:
            asked_slot, parent_ticket, f, cr = trial.note
            # Members change slots as the population shrinks, so a parent is found by its ticket if it is still there.
            slot = slots.get(parent_ticket, asked_slot % len(self.members))
            parent = self.members[slot]
            if trial.rank <= parent.rank:
                self.members[slot] = trial
                improvement = -worsening(trial, parent)
                if 0 < improvement < np.inf:
                    successes.append((improvement, f, cr))
                    self.archive.append(parent.asked)
        if successes:
            self._update_memory(*np.array(successes).T)
        self._spent += len(trials)
        self._reduce_population()

    def _update_memory(self, improvements: Array, f: Array, cr: Array) -> None:
        """Overwrite the oldest entry with the Lehmer means of the successful F and CR, weighted by improvement."""
        weights = improvements / improvements.max()
        row = self.memory[self._memory_updates % _MEMORY_SIZE]
        row[0] = weights @ f**2 / (weights @ f)
        row[1] = weights @ cr**2 / (weights @ cr) + 0 * row[1]  # The last term keeps a NaN.
        self._memory_updates += 1

    def _reduce_population(self) -> None:
        """Drop the worst members as the size falls linearly, and random points from the archive."""
        self.size = max(
            _MIN_POPULATION, round(self.count + (_MIN_POPULATION - self.count) * self._spent / self.horizon)
        )
        if self.size < len(self.members):
            self.members = ranked(self.members)[: self.size]
        kept = self.context.rng.permutation(len(self.archive))[: round(_ARCHIVE_FACTOR * self.size)]
        self.archive = [self.archive[i] for i in kept]
