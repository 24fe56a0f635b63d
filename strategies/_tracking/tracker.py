"""Tracks the minima of a changing objective, with a (1+1) evolution strategy in each known basin.

The method is this project's own. It follows the multi-population scheme that is usual in dynamic optimization: keep
one small search on each known minimum, drop the worse of two that meet, and use spare evaluations to look for more.

Reference for that scheme:
    Blackwell and Branke, "Multiswarms, Exclusion, and Anti-Convergence in Dynamic Environments" (2006).

Where the paper has particle swarms that take turns, this has evolution strategies, and gives each evaluation to the
one that could reach the lowest value.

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

_MAX_BASINS = 30  # established ones; beyond that, the worst is dropped
_SAME_BASIN = 0.02  # two points that are nearer than this, in scaled coordinates, count as one basin
_DEFAULT_MOVE = 0.01  # the distance that a minimum is assumed to move at a change, until a move has been measured
_MAX_FAILURES = 3  # failed evaluations in a row at its point, after which an established basin is dropped
_REFINE_EVERY = 5  # on its own, the tracker spends one evaluation in this many on refining the best basin
_MIN_SIGMA = 1e-12  # the step size at which refining ends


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


@stored_as("basin")
@attrs.define(eq=False)
class Basin:
    """A (1+1) evolution strategy with mirrored sampling, which follows one minimum.

    Attributes:
        x: The best point in this basin.
        sigma: The step size.
        trial: The result at `x` under the current objective; None until it has been evaluated.
        previous_x: Where the minimum was under the previous objective, if that is known.
        exclusion_radius: A candidate is dropped once it comes this near to a better basin. 0 for an established basin.
        slope: A running estimate of the gradient's norm; infinite before the first step.
        is_prediction: Whether `x` is only a predicted optimum, which is dropped unless it proves to be the best.
        mirrored_step: The opposite of a rejected step, to be tried next.
        pending: The number of its trials that have been asked and not told.
        failures: Failed evaluations in a row at `x` itself.
    """

    x: Array
    sigma: float
    trial: Trial | None = None
    previous_x: Array | None = None
    exclusion_radius: float = 0.0
    slope: float = math.inf
    is_prediction: bool = False
    mirrored_step: Array | None = None
    pending: int = 0
    failures: int = 0

    @property
    def value(self) -> float:
        return math.inf if self.trial is None else self.trial.value

    @property
    def rank(self) -> tuple[float, float]:
        return (math.inf, math.inf) if self.trial is None else self.trial.rank

    def optimistic_value(self) -> float:
        """Estimate the lowest value that this basin could still reach, from its slope and step size."""
        return self.value - 1.5 * self.slope * self.sigma * len(self.x) if self.sigma else self.value

    def update(self, trial: Trial, step: Array | None, may_mirror: bool) -> None:
        """Take in the result of `step`, or of `x` itself if `step` is None.

        `may_mirror` is False if the step was itself the mirror image of a rejected one.
        """
        if step is None:
            self.trial = None if trial.failed else trial
            self.failures = self.failures + 1 if trial.failed else 0
            return
        if self.trial is None or trial.lost:
            return
        length = math.sqrt(step @ step)
        if length and not trial.failed:
            slope = abs(trial.value - self.trial.value) / length * math.sqrt(len(step))
            self.slope = slope if self.slope == math.inf else self.slope + (slope - self.slope) / 4
        # The step size is steady when 30% of the steps succeed.
        rate = 1 / math.sqrt(len(step) + 1)
        if trial.beats(self.trial):
            self.x, self.trial = trial.asked, trial
            self.sigma = min(STEP, self.sigma * math.exp(0.7 * rate))
        else:
            self.sigma *= math.exp(-0.3 * rate)
            self.mirrored_step = -step if may_mirror else None


@stored_as("basin-search")
@attrs.define(eq=False, kw_only=True)
class BasinSearch(Member):
    """The tracker under one objective. It evaluates every basin again, and then favours those that could end lowest.

    A trial's note is its basin, and the `step` and `may_mirror` to pass to `Basin.update`.

    Attributes:
        basins: The established basins and the candidates.
        move_length: An estimate of how far a minimum moves at a change, in scaled coordinates.
        is_alone: False as a member of `auto`, which gives it its basins and refines the best one by other methods.
    """

    traits: ClassVar[Traits] = Traits("tracker")

    basins: list[Basin] = attrs.field(factory=list)
    move_length: float = _DEFAULT_MOVE
    is_alone: bool = True
    _proposals: int = attrs.field(init=False, default=0)

    @override
    def begin(self) -> None:
        if not self.basins and self.is_alone:
            self.basins = [Basin(self.origin(), STEP / 2, exclusion_radius=_SAME_BASIN)]

    @property
    def is_surveyed(self) -> bool:
        """Whether every established basin has been evaluated under the current objective."""
        return all(basin.trial is not None for basin in self.basins if not basin.exclusion_radius)

    @override
    def ask(self, n: int | None) -> list[Trial]:
        if n is None:
            n = sum(basin.trial is None and not basin.pending for basin in self.basins) or 1
        return [self._propose(self._choose()) for _ in range(n)]

    @override
    def tell(self, trials: list[Trial]) -> None:
        for trial in trials:
            if trial.owner == self.id:
                basin, step, may_mirror = trial.note
                basin.pending -= 1
                trial = attrs.evolve(trial, note=None)  # to avoid a reference cycle between the trial and its basin
                basin.update(trial, step, may_mirror)
                self._prune(basin)
            elif trial.beats(self.best):
                self.adopt(trial, STEP / 10)
            if trial.beats(self.best):
                self.best, self.level = trial, trial.rank

    def adopt(self, trial: Trial, sigma: float) -> None:
        """Add a basin at a point that another search has found, with the step size `sigma`."""
        basin = Basin(trial.x, sigma, trial, slope=math.inf if sigma > self._located_sigma() else 0.0)
        self.basins.append(basin)
        self._prune(basin)

    @override
    def reopened(self) -> Self:
        """Keep the established basins and the best candidate, with steps that suit how far minima have moved."""
        kept = [
            basin
            for basin in self.basins
            if not basin.exclusion_radius or (basin.trial and basin is self._best_basin())
        ]
        kept.sort(key=lambda basin: basin.rank)
        moves = [
            np.linalg.norm(basin.x - basin.previous_x)
            for basin in kept
            if basin.previous_x is not None and basin.sigma <= 2 * self._located_sigma()
        ]
        move_length = self.move_length
        if moves:  # the geometric mean of the old estimate and the new one
            move_length = max(1e-6, math.sqrt(move_length * float(np.median(moves))))
        sigma = min(STEP, 0.5 * move_length / math.sqrt(self.context.dim))
        if self.context.noisy or self.context.is_restless:  # No basin has been located well enough to measure its move.
            sigma = max(sigma, self.context.reach(0), _DEFAULT_MOVE / 2)
        basins = [Basin(basin.x, sigma, previous_x=basin.x) for basin in kept]
        return attrs.evolve(self, start=self.context.start, restarts=0, basins=basins, move_length=move_length)

    def expect(self, x: Array) -> None:
        """Evaluate a predicted position of the optimum along with the known basins."""
        self.basins.append(Basin(x, 0.0, slope=0.0, is_prediction=True))

    def spread(self) -> float:
        """Return how far the median value of the established basins lies above their best; 0 with fewer than two."""
        values = sorted(b.trial.value for b in self.basins if b.trial is not None and not b.exclusion_radius)
        return values[len(values) // 2] - values[0] if values else 0.0

    def _located_sigma(self) -> float:
        """Return the step size at which a minimum is located well enough to be found again after a change."""
        return 0.4 * min(self.move_length, 2 * _DEFAULT_MOVE) / self.context.dim

    def _best_basin(self) -> Basin:
        return min(self.basins, key=lambda basin: basin.rank, default=Basin(np.empty(0), 0.0))

    def _choose(self) -> Basin:
        """Return the basin that gets the next evaluation.

        In order of preference, that is one not yet evaluated under this objective, one that could beat the best, one
        whose minimum is not yet located, or a new candidate.
        """
        self._proposals += 1
        for basin in self.basins:
            if basin.trial is None and not basin.pending:
                return basin
        ready = [basin for basin in self.basins if basin.trial is not None and basin.pending <= self.context.dim]
        best_basin = self._best_basin()
        value_to_beat = best_basin.value - 1e-3 * self.spread()
        promising = [
            basin
            for basin in ready
            if basin.sigma > 1e-9
            and basin.optimistic_value() < value_to_beat
            and (not basin.exclusion_radius or basin is best_basin)
        ]
        if promising:
            return min(promising, key=lambda basin: (basin.optimistic_value(), basin.value))
        if (
            self.is_alone
            and self._proposals % _REFINE_EVERY == 0
            and best_basin in ready
            and best_basin.sigma > _MIN_SIGMA
        ):
            return best_basin
        unlocated = [basin for basin in ready if basin.sigma > self._located_sigma()]
        if unlocated:
            return min(unlocated, key=lambda basin: (basin.exclusion_radius > 0, basin.value))
        return self._add_candidate()

    def _add_candidate(self) -> Basin:
        # The radius is random. Most candidates are heading for a known basin, and a large radius drops them early,
        # but only a small one can find a basin that lies close to another.
        radius = self.context.rng.uniform(0.03, 0.5) * math.sqrt(self.context.dim / 5)
        candidate = Basin(self.context.uniform(1)[0], STEP, exclusion_radius=radius)
        self.basins = [*self.basins[: 20 * _MAX_BASINS], candidate]  # The limit is for points that are never told.
        return candidate

    def _propose(self, basin: Basin) -> Trial:
        basin.pending += 1
        if basin.trial is None:
            return self.trials(basin.x[None], [(basin, None, False)])[0]
        step, basin.mirrored_step = basin.mirrored_step, None
        may_mirror = step is None
        if step is None:
            step = basin.sigma * self.context.rng.standard_normal(self.context.dim)
        return self.trials((basin.x + step)[None], [(basin, step, may_mirror)])[0]

    def _prune(self, basin: Basin) -> None:
        """Drop a basin that keeps failing or has met a better one, and establish a candidate that has converged."""
        if basin not in self.basins:
            return
        if basin.trial is None:
            if basin.failures >= (1 if basin.exclusion_radius else _MAX_FAILURES) and len(self.basins) > 1:
                self.basins.remove(basin)
            elif basin.failures:
                basin.x = self.context.around(basin.x, 1)[0]
            return
        if basin.is_prediction:
            basin.is_prediction = False
            if self.best is not None and not basin.trial.beats(self.best):
                self.basins.remove(basin)
                return
        others = [
            other
            for other in self.basins
            if other is not basin and other.trial is not None and not other.exclusion_radius
        ]
        if others:
            distances = np.linalg.norm(np.array([other.x for other in others]) - basin.x, axis=1)
            for i in np.flatnonzero(distances < max(basin.exclusion_radius, _SAME_BASIN)).tolist():
                if not basin.trial.beats(others[i].trial):
                    self.basins.remove(basin)
                    return
                if distances[i] < _SAME_BASIN:
                    basin.previous_x = others[i].previous_x if basin.previous_x is None else basin.previous_x
                    self.basins.remove(others[i])
        if basin.sigma <= self._located_sigma() * (3 if basin.exclusion_radius else 1):
            basin.exclusion_radius = 0.0
            if len(others) >= _MAX_BASINS:
                self.basins.remove(max((b for b in self.basins if b.trial), key=lambda b: b.rank))
        if self.is_alone and basin.sigma <= _MIN_SIGMA:
            self.converged = "the best basin is located"
