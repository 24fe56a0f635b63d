"""Tunes a running process by safe Bayesian optimization with a limit on each move.

`ProcessMemory` models the results with their noise and drift, and `choice` scores the points within reach. Only points
whose constraints hold with a margin of standard errors are admitted, as in Sui et al., "Safe exploration for
optimization with Gaussian processes" (2015). Among them, the lowest confidence bound of the value is taken, after
adding a random slope as in Thompson sampling.
"""

import contextlib
from typing import Any, Self

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import STEP, Array, Context, Search, Trial, checks, stored_as
from asktell.search.numerics import LocalSurrogate, MoveLimit, ProcessMemory

from .choice import Candidates, Reach, Scorer

MAX_DIM = 100
_MODEL_SIZE, _MIN_MODEL_SIZE, _MAX_MODEL_SIZE = 120, 12, 500
_OPTIMISM, _FIRST_OPTIMISM = 1.0, 3.0  # standard errors; the second while some direction has never been tried
_OWN_MOVE, _LONGEST_MOVE = STEP / 2, STEP  # without a limit, and within a wider one
_TYPICAL_MOVE = 0.05  # With a smaller limit, the results are expected to vary over less than the whole range.
_MAX_SCORED = 300  # further candidates for a large batch
_MAX_FAILURES, _FAILURE_MEMORY = 40, 300  # failed points that are avoided, and the results for which they are
_RECOMMENDATION_ROUNDS = 3


class Online(Strategy):
    """Tunes a running process, in which every asked point is really applied. It minimizes the sum of all the values.

    It assumes noise, slow drift and sudden steps, and estimates their sizes. It never converges, but explores less
    while nothing changes. Told constraints are kept with a margin for the model's error, which is a statistical promise
    and no safety system. From an infeasible point it heads for feasibility first. It takes at most 100 free
    parameters, and is meant for up to about ten.

    Options:
        max_move: How far a point may be from the last one that was told, or from `x0` before that, in the user's
            units: one number, one for each parameter, or a dict. It does not apply to choices and to `fixed` values.
            Without it, each point is within a tenth of the range of the last recommendation.
        model_size: The largest number of samples in the model, from 12 to 500, and 120 by default. Beyond it, old
            results that are near each other are averaged.

    Example:
        >>> import numpy as np
        >>> from asktell.strategies import Online
        >>> opt, rng = Online([(60, 100)], x0=[70], max_move=1, seed=1), np.random.default_rng(0)
        >>> while opt.evaluations < 60:
        ...     points = opt.ask()
        ...     opt.tell(points, (points[:, 0] - 85) ** 2 + rng.normal())
        >>> opt.recommend().round()
        array([85.])
    """

    handles_integers = True
    is_always_noisy = True

    @override
    def _search(self, context: Context, *, max_move: Any = None, model_size: int = _MODEL_SIZE) -> Search:
        if context.dim > MAX_DIM:
            raise ValueError(f"Online takes at most {MAX_DIM} free parameters, got {context.dim:,}")
        size = checks.integer("model_size", model_size, _MIN_MODEL_SIZE, _MAX_MODEL_SIZE)
        return OnlineSearch(context, limit=None if max_move is None else self.move_limit(max_move), model_size=size)


@stored_as("online-search")
@attrs.define(eq=False, kw_only=True)
class OnlineSearch(Search):
    """It never stops, supplies every point of any batch, and reads the results from the context."""

    limit: MoveLimit | None
    model_size: int
    memory: ProcessMemory = attrs.field(init=False)
    _optimum: Array | None = attrs.field(init=False, default=None)  # the best safe point that was within reach
    _failures: list[tuple[int, Array]] = attrs.field(init=False, factory=list)  # each with its time

    @override
    def begin(self) -> None:
        context, lengths, self.start = self.context, np.ones(self.context.dim), self.origin()
        if self.limit is not None:
            low, high = self.limit.around(context, self.start)
            lengths = np.sqrt(np.maximum(high - self.start, self.start - low) / _TYPICAL_MOVE).clip(1e-6, 1)
        self.memory = ProcessMemory(context, self.model_size, lengths)

    @override
    def reopened(self) -> Self:
        self.memory.collect()
        return self

    @override
    def ask(self, n: int | None) -> list[Trial]:
        context, count = self.context, n or 1
        reach = self._reach()
        model = self.memory.updated(reach.here)
        is_early = model is not None and len(model.samples.x) <= context.dim
        optimism: Array | float = _FIRST_OPTIMISM if is_early else _OPTIMISM
        if (pool := self._candidates(model, reach, float(optimism), min(count - 1, _MAX_SCORED), context.rng)) is None:
            points = self._without_model(reach, count)
        else:
            self._optimum = pool.points[pool.order(0)[0]]
            # The random order breaks ties. In a batch, random degrees of optimism keep the points apart.
            shuffled = context.rng.permutation(len(pool.points))
            pool = Candidates(*(each[shuffled] for each in pool))
            optimism = optimism * (1 if count == 1 else context.rng.exponential(size=len(pool.points)))
            order = pool.order(optimism)
            points = pool.points[order[pool.risks[order] <= pool.risks.min()][:count]]
        self.turn += 1
        return self.trials(self._filled(points, reach, count))

    @override
    def tell(self, trials: list[Trial]) -> None:
        now, self.best = self.context.evaluations, self.context.best
        failures = self._failures + [(now, trial.x) for trial in trials if trial.failed and not trial.lost]
        self._failures = [each for each in failures[-_MAX_FAILURES:] if each[0] > now - _FAILURE_MEMORY]

    @override
    def centre(self) -> Array | None:
        return self._optimum

    @override
    def predicted_optimum(self, fixed: Array | None, near: Array) -> Array | None:
        context, rng, x = self.context, np.random.default_rng(0), self._optimum
        fixed = context.fixed if fixed is None else fixed
        x = near if x is None else x
        memory = attrs.evolve(self.memory)
        memory.collect()
        for _ in range(_RECOMMENDATION_ROUNDS):
            reach = self._box(x, x - _LONGEST_MOVE, x + _LONGEST_MOVE, fixed)
            if (pool := self._candidates(memory.model(reach.here), reach, -_OPTIMISM, 0, rng)) is None:
                return None
            x = pool.points[pool.order(-_OPTIMISM)[0]]
        return x

    def _reach(self) -> Reach:
        context = self.context
        here = self.origin() if context.last_told is None else context.last_told
        if self.limit is None:
            here = here if self._optimum is None else self._optimum
            return self._box(here, here - _OWN_MOVE, here + _OWN_MOVE, context.fixed)
        low, high = self.limit.around(context, here)
        reach = self._box(here, here - _LONGEST_MOVE, here + _LONGEST_MOVE, context.fixed)
        is_free = reach.half > 0
        low, high = np.where(is_free, low, -np.inf), np.where(is_free, high, np.inf)
        return attrs.evolve(reach, low=np.maximum(reach.low, low), high=np.minimum(reach.high, high))

    def _box(self, here: Array, low: Array, high: Array, fixed: Array | None) -> Reach:
        """Return the reach between these corners, widened to the next integers and to all choices."""
        context, here = self.context, self.context.snap(here)
        steps = np.where(context.is_choice, np.inf, 1.01 * context.cell_at(here))
        corners = [
            here,
            context.box.clip(np.minimum(low, here - steps)),
            context.box.clip(np.maximum(high, here + steps)),
        ]
        return Reach(context, *(x if fixed is None else np.where(np.isnan(fixed), x, fixed) for x in corners))

    def _candidates(
        self, model: LocalSurrogate | None, reach: Reach, optimism: float, extra: int, rng: "np.random.Generator"
    ) -> Candidates | None:
        failures = np.array([[*x, self.context.evaluations - time] for time, x in self._failures])
        with contextlib.suppress(np.linalg.LinAlgError):
            if model is not None and (scorer := Scorer.of(model, reach, failures)) is not None:
                pool = scorer.candidates(optimism, extra, rng)
                return pool if len(pool.points) else None
        return None

    def _without_model(self, reach: Reach, count: int) -> Array:
        """Return the start, and then random moves. Without a limit, they go anywhere if everything has failed."""
        context, shape = self.context, (count + 2, self.context.dim)
        if self._failures and context.all_conditions.best is None and self.limit is None:
            return context.uniform(count)
        moves = reach.half * context.rng.choice([-1, 1], shape) * context.rng.uniform(0.8, 1, shape)
        points = reach.allowed(reach.here + context.inward(reach.here, moves))
        is_first = not self.turn and context.last_told is None
        return np.vstack([reach.here[None][:is_first], points])[:count]

    def _filled(self, points: Array, reach: Reach, count: int) -> Array:
        """Return `count` points: these, and then others between them and the present point."""
        if len(points) == count:
            return points
        rng, ends = self.context.rng, np.vstack([points, reach.here])
        first, second = ends[rng.integers(len(ends), size=(2, count - len(points)))]
        between = reach.allowed(first + rng.random((len(first), 1)) * (second - first))
        return np.resize(np.vstack([points, between, ends]), (count, self.context.dim))
