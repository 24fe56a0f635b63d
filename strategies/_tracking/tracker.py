"""Keeps a small population on each known peak, and looks for more."""

import math
from typing import Self

import attrs
import numpy as np

from asktell import Strategy
from asktell._types import Array
from asktell.search import STEP, Context, Search, Trial

_MOST_BASINS = 30
_SAME_BASIN = 0.02  # a distance
_SCOUT = 0.5
_FIRST = 0.5
_REACH = 1.5
_COARSE = 0.15
_GUESS = 0.01  # at the size of a move, until one has been seen


class Tracker(Strategy):
    """Follows several minima at once, for landscapes whose best one keeps changing. It has no options.

    `dynamic` is True by default.
    """

    _dynamic_by_default = True

    def _search(self, context: Context) -> Search:
        return BasinSearch(context)


@attrs.define(eq=False)
class Basin:
    """A (1+1) evolution strategy with mirrored steps."""

    x: Array
    sigma: float
    trial: Trial | None = None  # at x, under the current objective
    home: Array | None = None  # where it had settled under the last objective
    shyness: float = 0.0  # a scout gives up this near to a better basin; 0 once it has found its own
    slope: float = math.inf
    is_guess: bool = False  # dropped unless it proves the best
    mirror: Array | None = None
    out: int = 0
    misses: int = 0  # failures at x itself

    def promise(self) -> float:
        """How much lower it may yet go."""
        return _REACH * self.slope * self.sigma * len(self.x)

    def take(self, trial: Trial, step: Array | None) -> None:
        if step is None:
            self.trial, self.misses = (None, self.misses + 1) if trial.failed else (trial, 0)
            return
        if self.trial is None or trial.lost:
            return
        if not trial.failed and (length := math.sqrt(step @ step)):
            slope = abs(trial.value - self.trial.value) / length * math.sqrt(len(step))
            self.slope = slope if self.slope == math.inf else self.slope + (slope - self.slope) / 4
        pace = 1 / math.sqrt(len(step) + 1)
        if trial.beats(self.trial):
            self.x, self.trial, self.sigma = trial.asked, trial, min(STEP, self.sigma * math.exp(0.7 * pace))
        else:
            self.sigma *= math.exp(-0.3 * pace)
            self.mirror = -step if trial.note[2] else None


@attrs.define(eq=False, kw_only=True)
class BasinSearch(Search):
    """After a change every basin is evaluated again. Then each point goes to the basin that could end lowest."""

    basins: list[Basin] = attrs.field(factory=list)
    move: float = _GUESS  # how far a minimum moves at a change
    polishes: bool = True  # the best basin to full precision
    _count: int = attrs.field(init=False, default=0)

    def begin(self) -> None:
        if not self.basins:
            self.basins = [Basin(self.origin(), STEP / 2, shyness=_SAME_BASIN)]

    @property
    def is_surveyed(self) -> bool:
        return all(basin.trial is not None for basin in self.basins if not basin.shyness)

    def ask(self, n: int | None) -> list[Trial]:
        unknown = sum(basin.trial is None and not basin.out for basin in self.basins)
        return [self._propose(self._choose()) for _ in range((unknown or 1) if n is None else n)]

    def tell(self, trials: list[Trial]) -> None:
        for trial in trials:
            if trial.owner == self.id:
                basin, step, _ = trial.note
                basin.out -= 1
                basin.take(attrs.evolve(trial, note=(None, None, trial.note[2])), step)
                self._tidy(basin)
            elif trial.beats(self.best):
                self.adopt(trial, STEP / 10)
            if trial.beats(self.best):
                self.best, self.level = trial, trial.rank

    def adopt(self, trial: Trial, sigma: float) -> None:
        """Take in a point that another search has found."""
        basin = Basin(trial.x, sigma, trial, slope=math.inf if sigma > self._coarse() else 0.0)
        self.basins.append(basin)
        self._tidy(basin)

    def reopened(self) -> Self:
        settled = [basin for basin in self.basins if not basin.shyness or (basin.trial and basin is self._leader())]
        settled.sort(key=lambda basin: (math.inf,) if basin.trial is None else basin.trial.rank)
        moves = [np.linalg.norm(b.x - b.home) for b in settled if b.home is not None and b.sigma <= 2 * self._coarse()]
        move = max(1e-6, math.sqrt(self.move * float(np.median(moves)))) if moves else self.move
        sigma = min(STEP, _FIRST * move / math.sqrt(self.context.dim))
        basins = [Basin(basin.x, sigma, home=basin.x) for basin in settled]
        return attrs.evolve(self, start=self.context.start, restarts=0, basins=basins, move=move)

    def expect(self, x: Array) -> None:
        """Have the survey try a guess as well."""
        self.basins.append(Basin(x, 0.0, slope=0.0, is_guess=True))

    def spread(self) -> float:
        """How far the other basins typically lie above the best; 0 if there are none."""
        values = sorted(b.trial.value for b in self.basins if b.trial is not None and not b.shyness)
        return values[len(values) // 2] - values[0] if values else 0.0

    def _coarse(self) -> float:
        """The step at which a basin is located well enough to be found again after a change."""
        return _COARSE * min(self.move, 2 * _GUESS) / self.context.dim

    def _leader(self) -> Basin:
        return min(self.basins, key=lambda basin: (math.inf,) if basin.trial is None else basin.trial.rank)

    def _choose(self) -> Basin:
        self._count += 1
        ready = []
        for basin in self.basins:
            if basin.trial is None and not basin.out:
                return basin
            if basin.trial is not None and basin.out <= self.context.dim:
                ready.append((basin.trial.value, basin))
        if ready:
            leader, margin = self._leader(), 1e-3 * self.spread()
            bar = leader.trial.value - margin if leader.trial else math.inf
            hopes = [(value - b.promise(), value, i) for i, (value, b) in enumerate(ready) if b.sigma > 1e-9]
            hopes = [hope for hope in hopes if hope[0] < bar and (not ready[hope[2]][1].shyness or hope[1] <= bar + margin)]
            if hopes:
                return ready[min(hopes)[2]][1]
            if self.polishes and self._count % 5 == 0 and leader.sigma > 1e-12 and leader.trial is not None:
                return leader
            if moving := [(basin.shyness > 0, value, i) for i, (value, basin) in enumerate(ready) if basin.sigma > self._coarse()]:
                return ready[min(moving)[2]][1]
        scout = Basin(self.context.uniform(1)[0], _SCOUT * STEP, shyness=self.context.rng.uniform(0.03, _SHY) * math.sqrt(self.context.dim / 5))
        self.basins = [*self.basins[: 20 * _MOST_BASINS], scout]
        return scout

    def _propose(self, basin: Basin) -> Trial:
        basin.out += 1
        if basin.trial is None:
            return self.trials(basin.x[None], [(basin, None, False)])[0]
        step, is_new, basin.mirror = basin.mirror, basin.mirror is None, None
        if step is None:
            step = basin.sigma * self.context.rng.standard_normal(self.context.dim)
        return self.trials((basin.x + step)[None], [(basin, step, is_new)])[0]

    def _tidy(self, basin: Basin) -> None:
        """Drop a basin that has failed or run into a better one, and admit a scout that has settled."""
        if basin not in self.basins:
            return
        if basin.trial is None:
            if basin.misses >= (1 if basin.shyness else 3) and len(self.basins) > 1:
                self.basins.remove(basin)
            elif basin.misses:
                basin.x = self.context.around(basin.x, 1)[0]
            return
        if basin.is_guess:
            basin.is_guess = False
            if self.best is not None and not basin.trial.beats(self.best):
                self.basins.remove(basin)
                return
        others = [other for other in self.basins if other is not basin and other.trial is not None and not other.shyness]
        if others:
            distances = np.linalg.norm(np.array([other.x for other in others]) - basin.x, axis=1)
            for i in np.flatnonzero(distances < max(basin.shyness, _SAME_BASIN)).tolist():
                if not basin.trial.beats(others[i].trial):
                    self.basins.remove(basin)
                    return
                if distances[i] < _SAME_BASIN:
                    basin.home = others[i].home if basin.home is None else basin.home
                    self.basins.remove(others[i])
        if basin.sigma <= self._coarse() * (3 if basin.shyness else 1):
            basin.shyness = 0.0
            if len(others) >= _MOST_BASINS:
                self.basins.remove(max((b for b in self.basins if b.trial), key=lambda b: b.trial.rank if b.trial else ()))
        if self.polishes and basin.sigma <= 1e-12:
            self.converged = "the best basin is located"


_SHY = 0.3
