"""Particle swarm optimization with constriction.

Reference:
    Clerc and Kennedy, "The Particle Swarm - Explosion, Stability, and Convergence in a Multidimensional Complex Space"
        (2002).

The constriction factor is multiplied into `inertia` and `attraction`. Additions to the paper: a particle stops at a
bound and loses that component of its velocity, and `informants` gives random neighbourhoods as in Standard PSO 2011.
"""

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Indices, Search, Trial, checks, stored_as

from .._numerics import check_fraction, population_size
from .swarm import PersistentPopulation

INERTIA, ATTRACTION = 0.729844, 1.49618  # Clerc and Kennedy's constriction factor, and that factor times 2.05


class PSO(Strategy):
    """Particle swarm optimization: each particle is drawn towards its own best point and the best of its informants.

    In each coordinate, the velocity becomes `inertia v + attraction (u1 (p - x) + u2 (g - x))`, where `p` is the
    particle's best point and `g` that of its informants. Few informants slow the convergence, which helps when there
    are many minima.

    Options:
        population: The number of particles; 14 + 2 sqrt(d) by default.
        inertia: The factor on the previous velocity.
        attraction: The factor on the pull towards each of the two best points.
        informants: How many random other particles inform each one; all by default. They are drawn again after a
            generation without improvement.

    Example:
        >>> from asktell.strategies import PSO
        >>> opt = PSO([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 2000:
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
        population: int | None = None,
        inertia: float = INERTIA,
        attraction: float = ATTRACTION,
        informants: int | None = None,
    ) -> Search:
        count = population_size(population, 14 + int(2 * context.dim**0.5), 3)
        return ParticleSwarmSearch(
            context,
            count=count,
            inertia=check_fraction("inertia", inertia),
            attraction=checks.positive("attraction", attraction),
            informants=None if informants is None else checks.integer("informants", informants, 1, min(count - 1, 100)),
        )


def move_particles(
    context: Context, x: Array, v: Array, own_best: Array, social_best: Array, inertia: float, attraction: float
) -> tuple[Array, Array]:
    """Return the next positions and velocities of the particles at `x` with velocities `v`, both of shape (n, d)."""
    cognitive, social = attraction * context.rng.random((2, *x.shape))
    velocity = inertia * v + cognitive * (own_best - x) + social * (social_best - x)
    new = context.box.clip(x + velocity)
    return new, np.where(new == x + velocity, velocity, 0)


@stored_as("particle-swarm-search")
@attrs.define(eq=False, kw_only=True)
class ParticleSwarmSearch(PersistentPopulation):
    """One restart of the swarm. The members are the particles' personal bests, and a trial's note is its slot."""

    inertia: float
    attraction: float
    informants: int | None
    positions: Array = attrs.field(init=False)
    velocities: Array = attrs.field(init=False)
    _neighbourhoods: Indices | None = attrs.field(
        init=False, default=None
    )  # a column for each particle: it and its informants

    @override
    def begin_iterations(self) -> None:
        self.positions = np.array([member.asked for member in self.members])
        self.velocities = (self.positions[self.random_others(np.arange(self.count), 1)[0]] - self.positions) / 2

    @override
    def propose(self, slots: Indices, x: Array) -> list[Trial]:
        local_best = self._local_best_slots()
        points = []
        for start in range(0, len(slots), self.count):  # A large ask moves each particle several times.
            i = slots[start : start + self.count]
            new, self.velocities[i] = move_particles(
                self.context,
                self.positions[i],
                self.velocities[i],
                x[i],
                x[local_best[i]],
                self.inertia,
                self.attraction,
            )
            self.positions[i] = new
            points.append(new)
        return self.trials(np.concatenate(points), slots.tolist())

    def _local_best_slots(self) -> Indices:
        """For each particle, return the slot of the best member of its neighbourhood."""
        order = np.array(self.ranked_slots())
        if self.informants is None:
            return np.full(self.count, order[0])
        if self._neighbourhoods is None:
            everyone = np.arange(self.count)
            self._neighbourhoods = np.vstack([everyone, self.random_others(everyone, self.informants)])
        return np.asarray(order[np.argsort(order)[self._neighbourhoods].min(axis=0)])

    @override
    def select(self, trials: list[Trial]) -> None:
        for trial in trials:
            if trial.beats(self.members[trial.note]):
                self.members[trial.note] = trial
        if not trials or trials[0] is not self.best:
            self._neighbourhoods = None
