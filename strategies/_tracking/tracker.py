"""Tracks the minima of a changing objective, with a small evolution strategy in each known basin.

The method is this project's own. It follows the multi-population scheme that is usual in dynamic optimization: keep
one small search on each known minimum, drop the worse of two that meet, and use spare evaluations to look for more.

Reference for that scheme:
    Blackwell and Branke, "Multiswarms, Exclusion, and Anti-Convergence in Dynamic Environments" (2006).

Where the paper has particle swarms that take turns, this has evolution strategies (`basin`), and gives each generation
to the one that could reach the lowest value.

A *candidate* is a search from a random point that may yet turn out to be in a known basin. It becomes an *established*
basin once it has converged away from the better ones.
"""

import math
from typing import ClassVar, Self

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import STEP, Array, Context, Search, Trial, stored_as

from .._member import Member, Traits
from .basin import Basin, ElitistCandidate

_MAX_BASINS = 50  # established ones; beyond that, the worst is dropped
_SAME_BASIN = 0.03  # two points that are nearer than this, in scaled coordinates, count as one basin
_ESTABLISHED_SIGMA = 0.03  # the step size at which a candidate has converged
_DEFAULT_MOVE = 0.01  # the distance that a minimum is assumed to move at a change, until moves have been measured
_MOVES = 15  # The median of so many of the latest moves is expected next.
_WIDENING = 1.5  # the step size that a change adds, in units of the expected move of one coordinate
_LOCATED = 2.0  # in the same units, the step size above which any basin gets a generation, or it would be lost
_FINE = 0.25  # in the same units, the step size to which the best basin is refined in a period of 100 d evaluations
_MAX_FAILURES = 3  # failed generations in a row, after which an established basin is dropped
_REFINE_EVERY = 10  # unless a descent does it, one generation in this many refines the best basin further
_MIN_SIGMA = 1e-12  # the step size at which refining ends
_ROUND = 0.5  # the smoothness above which a basin counts as a round bowl
_RUGGED = 0.04  # the share of concave pairs of steps above which the basins count as rugged
_CONCAVITY_MEMORY = 0.985  # the share of the earlier generations in its estimate


class Tracker(Strategy):
    """Follows several minima at once, for a changing objective whose best minimum keeps switching.

    It has no options. `dynamic` is True by default.

    Example:
        >>> from asktell.strategies import Tracker
        >>> opt = Tracker([(-5, 5)] * 2, seed=1)
        >>> for optimum in ([1, -2], [1.5, -2]):
        ...     for _ in range(500):
        ...         points = opt.ask()
        ...         opt.tell(points, ((points - optimum) ** 2).sum(axis=1))
        ...     print(opt.best.x.round(1).tolist())
        ...     opt.objective_changed()
        [1.0, -2.0]
        [1.5, -2.0]
    """

    dynamic_by_default = True

    @override
    def _search(self, context: Context) -> Search:
        return BasinSearch(context)


@stored_as("basin-search")
@attrs.define(eq=False, kw_only=True)
class BasinSearch(Member):
    """The tracker under one objective. It evaluates every basin again, and then favours those that could end lowest.

    A trial's note is the `turn` of its basin, and its row in that basin's generation.

    Attributes:
        basins: The established basins and the candidates.
        moves: How far the minima have lately moved at a change, in scaled coordinates.
        concavity: The recent share of the pairs of opposite steps whose mean value was below the one between them.
        is_alone: False as a member of `auto`, which gives it its basins and may refine the best one by a descent.
    """

    traits: ClassVar[Traits] = Traits("tracker")

    basins: list[Basin] = attrs.field(factory=list)
    moves: list[float] = attrs.field(factory=lambda: [_DEFAULT_MOVE])
    concavity: float = 0.0
    is_alone: bool = True
    _move: float = attrs.field(init=False)  # the expected move of one coordinate

    @override
    def begin(self) -> None:
        self._move = max(1e-6, float(np.median(self.moves))) / math.sqrt(self.context.dim)
        if not self.basins and self.is_alone:
            self.basins = [Basin(self.origin(), STEP / 2)]

    @property
    def is_surveyed(self) -> bool:
        """Whether every established basin has been evaluated under the current objective."""
        return all(basin.best is not None or basin.failures for basin in self._established())

    @property
    def has_new_leader(self) -> bool:
        """Whether a basin that was not the best under the previous objective is the best now."""
        return any(basin.rank < self.basins[0].rank for basin in self.basins if basin.is_remembered)

    @property
    def is_rugged(self) -> bool:
        """Whether the basins are full of small local minima, in which a descent would end."""
        return self.concavity > _RUGGED

    @override
    def ask(self, n: int | None) -> list[Trial]:
        if n is None:
            n = sum(basin.best is None and not (basin.pending or basin.failures) for basin in self._established())
        points: list[Array] = []
        notes: list[tuple[int, int]] = []
        while len(notes) < (n or 1):
            basin = self._choose()
            if not basin.unasked:
                basin.begin_generation(self.context)
            if not basin.pending:
                basin.turn = self.turn = self.turn + 1
            rows, block = basin.take_points(n - len(notes) if n else len(basin.unasked))
            points.append(block)
            notes += [(basin.turn, row) for row in rows]
        return self.trials(np.concatenate(points), notes)

    @override
    def tell(self, trials: list[Trial]) -> None:
        for trial in trials:
            if trial.owner == self.id:
                turn, row = trial.note
                basin = next((basin for basin in self.basins if basin.pending and basin.turn == turn), None)
                if basin is not None and basin.record(row, trial):
                    self._end_generation(basin)
            elif trial.beats(self.best):
                self.adopt(trial, STEP / 10)
            if trial.beats(self.best):
                self.best, self.level = trial, trial.rank

    def adopt(self, trial: Trial, sigma: float) -> None:
        """Add a basin at a point that another search has found, with the step size `sigma`."""
        self.basins.append(basin := Basin(trial.x, sigma, trial, is_adopted=True))
        self._prune(basin)

    def drop_if_left(self, start: Array, end: Array) -> None:
        """Drop the basin whose best point is `start`, if a descent from there has shown that it is no minimum."""
        if np.linalg.norm(end - start) > _SAME_BASIN:
            self.basins = [b for b in self.basins if b.best is None or not np.array_equal(b.best.x, start)]

    def forget(self, keep: Trial) -> None:
        """Drop every basin, and begin again with one at this point."""
        self.basins = [Basin(keep.x, 0.0, keep, is_adopted=True)]

    @override
    def reopened(self) -> Self:
        """Keep the basins, with steps that suit how far the minima have moved."""
        context, basins = self.context, sorted(self.basins, key=lambda basin: basin.rank)
        moves = list(self.moves)
        for basin in basins:
            is_located = basin.best is not None and basin.sigma < (0.01 if basin is basins[0] else 0.4 * self._move)
            if is_located and basin.previous is not None:
                moves.append(float(np.linalg.norm(basin.mean - basin.previous)))
            basin.previous = basin.mean if is_located else None
        search = attrs.evolve(self, start=context.start, restarts=0, basins=basins, moves=moves[-_MOVES:])
        sigma = _WIDENING * search._move
        if context.noisy or context.is_restless:  # No basin has been located well enough to measure its move.
            sigma = max(sigma, context.reach(0), _DEFAULT_MOVE / 2)
        for basin in basins:
            basin.reopen(sigma, keeps_generation=context.is_restless)
        search.basins = basins or [Basin(search.origin(), STEP / 2)]
        return search

    def expect(self, x: Array) -> None:
        """Evaluate a predicted position of the optimum along with the known basins."""
        self.basins.append(Basin(x, _WIDENING * self._move, is_prediction=True))

    def spread(self) -> float:
        """Return how far the median value of the established basins lies above their best; 0 with fewer than two."""
        # An evolution strategy with round samples also slows down in a narrow valley, far from any minimum.
        values = sorted(b.value for b in self._established() if b.best and (b.is_adopted or b.smoothness > _ROUND))
        return values[len(values) // 2] - values[0] if values else 0.0

    def _established(self) -> list[Basin]:
        return [basin for basin in self.basins if not basin.exclusion_radius]

    def _choose(self) -> Basin:
        """Return the basin that gets the next evaluations.

        In order of preference, that is one in the middle of a generation, one not yet evaluated under this objective,
        one that could beat the best, one whose minimum is not yet located, a candidate, or a new candidate.
        """
        for basin in self.basins:
            if basin.unasked or (basin.best is None and not (basin.pending or basin.exclusion_radius)):
                return basin
        ready = [basin for basin in self.basins if not basin.pending]
        if not ready:
            return self._add_candidate()
        leader, thoroughness = min(self.basins, key=lambda basin: basin.rank), self._thoroughness()
        fine, optimism = _FINE * min(self._move, _DEFAULT_MOVE) / thoroughness, math.sqrt(thoroughness)
        violation, value = leader.rank
        promising = [
            basin
            for basin in ready
            if basin.sigma > fine
            and (basin is leader or not basin.exclusion_radius)
            and (basin is leader or (basin.rank[0] <= violation and basin.optimistic_value(optimism) < value))
        ]
        if promising:
            return min(promising, key=lambda basin: basin.optimistic_value())
        is_refined = (self.is_alone or self.is_rugged) and self.turn % _REFINE_EVERY == 0
        if is_refined and not leader.pending and leader.sigma > _MIN_SIGMA:
            return leader
        located = min(_LOCATED * self._move, _ESTABLISHED_SIGMA)
        unlocated = [basin for basin in ready if basin.exclusion_radius or basin.sigma > located]
        if unlocated:
            return min(unlocated, key=lambda basin: (basin.exclusion_radius > 0, basin.rank))
        return self._add_candidate()

    def _thoroughness(self) -> float:
        """Return 1 for short periods, and more for long ones, in which it pays to compare the basins more closely."""
        context = self.context
        period = context.period if context.period < math.inf else context.evaluations
        return math.sqrt(max(1, period / (100 * context.dim)))

    def _add_candidate(self) -> Basin:
        # The radius is random. Most candidates are heading for a known basin, and a large radius drops them early,
        # but only a small one can find a basin that lies close to another.
        radius = self.context.rng.uniform(0.05, 0.5) * math.sqrt(self.context.dim / 5)
        kind = Basin if self.is_rugged else ElitistCandidate
        candidate = kind(self.context.uniform(1)[0], STEP, exclusion_radius=radius)
        self.basins = [*self.basins[: 12 * _MAX_BASINS], candidate]  # The limit is for points that are never told.
        return candidate

    def _end_generation(self, basin: Basin) -> None:
        was_rugged, concave = self.is_rugged, basin.update(self.context)
        if concave is not None:
            self.concavity += (1 - _CONCAVITY_MEMORY) * (concave - self.concavity)
        self._prune(basin)
        if self.is_rugged and not was_rugged and any(each.is_adopted for each in self.basins):
            leader = min(self.basins, key=lambda each: each.rank)
            self.basins = [each for each in self.basins if not each.is_adopted or each is leader]
            if leader.is_adopted and not (leader.pending or leader.unasked):
                leader.is_adopted, leader.sigma, leader.previous = False, _ESTABLISHED_SIGMA, None

    def _prune(self, basin: Basin) -> None:
        """Drop a basin that keeps failing or has met a better one, and establish a candidate that has converged."""
        if basin not in self.basins:
            return
        if basin.best is None:
            most = 1 if basin.exclusion_radius or basin.is_prediction else _MAX_FAILURES
            if basin.failures >= most and len(self.basins) > 1:
                self.basins.remove(basin)
            return
        if basin.is_prediction:
            basin.is_prediction = False
            if self.best is not None and not basin.best.beats(self.best):
                self.basins.remove(basin)
                return
        others = [other for other in self._established() if other is not basin and other.best is not None]
        if others:
            distances = np.linalg.norm(np.array([other.mean for other in others]) - basin.mean, axis=1)
            reach = math.sqrt(self.context.dim) * np.minimum([other.sigma for other in others], basin.sigma)
            same = np.maximum(_SAME_BASIN, reach)
            for i in np.flatnonzero(distances < np.maximum(basin.exclusion_radius, same)).tolist():
                if not basin.best.beats(others[i].best):
                    self.basins.remove(basin)
                    return
                if distances[i] < max(same[i], basin.exclusion_radius / 2):
                    basin.previous = others[i].previous if basin.previous is None else basin.previous
                    self.basins.remove(others[i])
        if basin.exclusion_radius and basin.sigma <= _ESTABLISHED_SIGMA and basin.has_turned:
            self.basins[self.basins.index(basin)] = basin = basin.established()
        if not basin.exclusion_radius and len(others) >= _MAX_BASINS:
            self.basins.remove(max((each for each in self.basins if each.best), key=lambda each: each.rank))
        if self.is_alone and basin.sigma <= _MIN_SIGMA:
            self.converged = "the best basin is located"
