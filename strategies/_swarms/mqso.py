"""Multi-swarm optimization with quantum particles (mQSO), the usual baseline for changing objectives.

Reference:
    Blackwell and Branke, "Multiswarms, Exclusion, and Anti-Convergence in Dynamic Environments" (2006).

The defaults are the configuration 10(5+5q). Departures from the paper: quantum points are uniform in a cube instead of
a ball, and can replace only the swarm's best point; a particle stops at a bound, as in `pso`; changes are noticed by
asktell's shared checks; and the best point of all is the first to be evaluated after a change.
"""

import copy
import itertools
import math
from typing import Self

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Population, Search, Trial, checks, stored_as

from .pso import ATTRACTION, INERTIA, move_particles

_UNKNOWN = (math.inf, math.inf)  # the rank of a point without a result under the current objective
_REEVALUATE, _MOVE, _QUANTUM = "reevaluate", "move", "quantum"


class MQSO(Strategy):
    """Several small particle swarms, each of which follows one minimum of a changing objective.

    The swarms take turns. Each moves its particles as `pso` does, and then draws quantum points around its best point.
    Of two swarms whose best points are too near, the worse starts anew (exclusion). So does the worst swarm once all
    have contracted to that distance (anti-convergence). After a change, every particle's best point is evaluated
    again. `dynamic` is True by default.

    Options:
        swarms: The number of swarms. It should be about the number of minima.
        particles: The number of ordinary particles in each swarm.
        quantum: The number of quantum points that a swarm draws in each turn.
        cloud: How far a quantum point may lie from the swarm's best, as a fraction of each range. It should be about
            the distance that a minimum moves at a change.
        exclusion: The least distance between two swarms, as a fraction of the ranges; 0.5 / swarms^(1/d) by default.

    Example:
        >>> from asktell.strategies import MQSO
        >>> opt = MQSO([(-5, 5)] * 2, swarms=3, seed=1)
        >>> for optimum in ([1, -2], [1.5, -2]):
        ...     for _ in range(200):
        ...         points = opt.ask()
        ...         opt.tell(points, ((points - optimum) ** 2).sum(axis=1))
        ...     print(opt.best.x.round(1).tolist())
        ...     opt.objective_changed()
        [1.0, -2.0]
        [1.5, -2.0]
    """

    dynamic_by_default = True

    @override
    def _search(
        self,
        context: Context,
        *,
        swarms: int = 10,
        particles: int = 5,
        quantum: int = 5,
        cloud: float = 0.01,
        exclusion: float | None = None,
    ) -> Search:
        count = checks.integer("swarms", swarms, 1, 1000)
        return MultiSwarmSearch(
            context,
            count=count,
            particles=checks.integer("particles", particles, 2, 1000),
            quantum=checks.integer("quantum", quantum, 0, 1000),
            cloud=checks.positive("cloud", cloud),
            exclusion=0.5 / count ** (1 / context.dim)
            if exclusion is None
            else checks.positive("exclusion", exclusion),
        )


@stored_as("quantum-swarm")
@attrs.define(eq=False)
class Swarm:
    """One swarm. Each array has a row for each particle.

    Attributes:
        bests: The particles' best points.
        ranks: Their `Trial.rank` under the current objective.
        leader: The particle with the best of them, or None until an evaluation has given a result.
        restarts: How many swarms had this place before. Late results for those are ignored.
    """

    positions: Array
    velocities: Array
    bests: Array
    ranks: list[tuple[float, float]]
    leader: int | None = None
    restarts: int = 0

    @classmethod
    def scattered(cls, context: Context, particles: int, restarts: int = 0) -> Self:
        points = context.uniform(particles)
        return cls(points, np.zeros_like(points), points.copy(), [_UNKNOWN] * particles, restarts=restarts)

    @property
    def rank(self) -> tuple[float, float]:
        return min(self.ranks)

    def offer(self, particle: int, trial: Trial) -> None:
        """Make the trial the particle's best point if it is better."""
        if trial.rank < self.ranks[particle]:
            if trial.rank < self.rank:
                self.leader = particle
            self.bests[particle], self.ranks[particle] = trial.asked, trial.rank


@stored_as("multi-swarm-search")
@attrs.define(eq=False, kw_only=True)
class MultiSwarmSearch(Population):
    """Works through a queue of steps. A step is an action, a swarm, and how many of its points have been proposed.

    A generation is one step. A trial's note is its swarm, that swarm's `restarts`, and its particle, which is None for
    a quantum point. A point from outside is offered to the particle whose best point is nearest.
    """

    count: int
    particles: int
    quantum: int
    cloud: float
    exclusion: float
    size: int = 0
    swarms: list[Swarm] = attrs.field(init=False)
    _steps: list[tuple[str, int, int]] = attrs.field(init=False, factory=list)

    @override
    def begin(self) -> None:
        self.size = self.particles
        self.swarms = [Swarm.scattered(self.context, self.particles) for _ in range(self.count)]

    @override
    def reopened(self) -> Search:
        search = attrs.evolve(self, start=self.context.start, restarts=0)
        search.swarms = copy.deepcopy(self.swarms)
        for swarm in search.swarms:
            swarm.ranks = [_UNKNOWN] * self.particles
        known = [k for k, swarm in enumerate(self.swarms) if swarm.leader is not None]
        # The round goes on where it was, so that frequent changes do not keep the last swarms from their turn.
        search._steps = [(_REEVALUATE, k, 0) for k in known] + [step for step in self._steps if step[0] != _REEVALUATE]
        return search

    @override
    def sample(self, n: int) -> list[Trial]:
        trials: list[Trial] = []
        while len(trials) < n:
            if not self._steps:
                self._begin_round()
            action, k, first = self._steps.pop(0)
            last = min(self._length(action), first + n - len(trials))
            if last < self._length(action):
                self._steps.insert(0, (action, k, last))
            swarm = self.swarms[k]
            notes = [(k, swarm.restarts, None if action == _QUANTUM else i) for i in range(first, last)]
            trials += self.trials(self._points(action, swarm, slice(first, last)), notes)
        return trials

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        for trial in generation + outside:
            if trial.note is None or trial.owner != self.id:
                self._adopt(trial)
                continue
            k, restarts, particle = trial.note
            if (swarm := self.swarms[k]).restarts == restarts:
                swarm.offer((swarm.leader or 0) if particle is None else particle, trial)
        self.size = self._length(self._steps[0][0]) - self._steps[0][2] if self._steps else self.particles

    def _length(self, action: str) -> int:
        return self.quantum if action == _QUANTUM else self.particles

    def _points(self, action: str, swarm: Swarm, rows: slice) -> Array:
        context, n = self.context, rows.stop - rows.start
        if action == _REEVALUATE:
            return swarm.bests[rows]
        if swarm.leader is None:
            points = context.uniform(n)
            if action == _MOVE:
                swarm.positions[rows] = swarm.bests[rows] = points
            return points
        best = swarm.bests[swarm.leader]
        if action == _QUANTUM:
            return np.asarray(best + self.cloud * context.box.width * context.rng.uniform(-1, 1, (n, context.dim)))
        swarm.positions[rows], swarm.velocities[rows] = move_particles(
            context, swarm.positions[rows], swarm.velocities[rows], swarm.bests[rows], best, INERTIA, ATTRACTION
        )
        return swarm.positions[rows]

    def _begin_round(self) -> None:
        for k in self._swarms_to_restart():
            self.swarms[k] = Swarm.scattered(self.context, self.particles, self.swarms[k].restarts + 1)
        actions = (_MOVE, _QUANTUM) if self.quantum else (_MOVE,)
        self._steps = [(action, k, 0) for k, action in itertools.product(range(self.count), actions)]

    def _swarms_to_restart(self) -> list[int]:
        """Apply exclusion and anti-convergence to the swarms that have a result under the current objective."""
        order = sorted((k for k, s in enumerate(self.swarms) if s.rank < _UNKNOWN), key=lambda k: self.swarms[k].rank)
        if len(order) < 2:
            return []
        swarms, width = [self.swarms[k] for k in order], self.context.box.width
        leaders = np.array([swarm.bests[swarm.leader] for swarm in swarms]) / width
        is_near = np.array([np.linalg.norm(leaders - leader, axis=1) < self.exclusion for leader in leaders])
        restarts = np.asarray(np.tril(is_near, -1).any(axis=1))
        spreads = np.ptp([swarm.positions for swarm in self.swarms], axis=1) / width
        restarts[-1] |= spreads.max() < self.exclusion
        return list(itertools.compress(order, restarts))

    def _adopt(self, trial: Trial) -> None:
        offsets = (np.array([swarm.bests for swarm in self.swarms]) - trial.asked) / self.context.box.width
        k, particle = divmod(int((offsets**2).sum(axis=2).argmin()), self.particles)
        self.swarms[k].offer(particle, trial)
