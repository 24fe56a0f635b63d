"""The grenade explosion method, in its variant with a search direction.

Reference:
    Ahrari and Atai, "Grenade Explosion Method - A novel tool for optimization of multimodal functions" (2010).

In the paper's terms, a *grenade* is a current point, and the *pieces* of its explosion are the points sampled around
it, within the *reach* L. A grenade may not move into the *territory*, of radius R, of a better one.

Departures from the paper: the constants are fixed instead of tuned for each problem, and a piece outside the box is
drawn again between the grenade and the piece's clipped position.
"""

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Search, Sequential, Trial, checks, ranked, stored_as
from asktell.search.numerics import unit_rows

from .._numerics import check_dense, initial_points

_M_FIRST, _M_LAST = 0.9, 0.2  # the exponent m in L = (2 sqrt(d))^m R^(1 - m) falls linearly between these
_P_TERRITORY = 0.8  # the probability that sets how strongly the pieces concentrate within the territory
_P_SIN = 5  # the exponent in the schedule of omega, the weight of the search direction
_ITERATIONS_USED = "the run has had its iterations"


class GEM(Strategy):
    """Grenade explosion method: a few points, kept apart, each move to the best of the samples drawn around them.

    The sampling radius and the distance that the points keep both shrink on a fixed schedule.

    In units of half the range, and after the fraction t of the iterations, the distance kept is `R = reduction^-t`. The
    sampling radius is `(2 sqrt(d))^m R^(1 - m)`, with `m = 0.9 - 0.7 t`. Each point first evaluates 2d points along the
    axes, and its samples lean towards the best of them.

    Options:
        grenades: The number of points.
        pieces: The samples around a point in each iteration; 2d by default.
        iterations: The length of the schedule, after which the search restarts; by default as many as the budget
            allows, or 100.
        reduction: The factor by which the distance kept (the "territory") shrinks over the schedule.

    Example:
        >>> from asktell.strategies import GEM
        >>> opt = GEM([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 1600:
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
        grenades: int = 2,
        pieces: int | None = None,
        iterations: int | None = None,
        reduction: float = 500,
    ) -> Search:
        check_dense(context, "GEM")
        count = checks.integer("grenades", grenades, 1, 1000)
        pieces = 2 * context.dim if pieces is None else checks.integer("pieces", pieces, 1, 100_000)
        planned = max(20, context.budget // (count * (pieces + 2 * context.dim))) if context.budget else 100
        iterations = planned if iterations is None else checks.integer("iterations", iterations, 1)
        return GrenadeExplosionSearch(
            context,
            count=count,
            pieces=pieces,
            iterations=iterations,
            reduction=checks.positive("reduction", reduction),
        )


@stored_as("grenade-explosion-search")
@attrs.define(eq=False, kw_only=True)
class GrenadeExplosionSearch(Sequential):
    """One restart of the method. Each grenade in turn probes along the axes for a direction, and then explodes.

    Lengths are in units of half the width of the box.
    """

    limit_reasons: ClassVar[tuple[str, ...]] = (_ITERATIONS_USED,)

    count: int
    pieces: int
    iterations: int
    reduction: float
    grenades: list[Trial] = attrs.field(init=False, factory=list)
    _explosions: int = attrs.field(init=False, default=0)
    _probes: list[Trial] = attrs.field(init=False, factory=list)  # for the coming explosion, best first

    def radii(self) -> tuple[float, float, float]:
        """Return the fraction of the schedule that has passed, the territory's radius R and the reach L."""
        t = self._explosions // self.count / self.iterations
        territory = self.reduction**-t
        m = _M_FIRST + (_M_LAST - _M_FIRST) * t
        return t, territory, (2 * math.sqrt(self.context.dim)) ** m * territory ** (1 - m)

    @override
    def plan(self) -> Array:
        context, n = self.context, self.context.dim
        if not self.grenades:
            points = initial_points(self, self.count, self.count)
            return points if self.start is None else np.vstack([self.start, points[1:]])
        x, half_width = self._current_grenade().asked, context.box.width / 2
        t, territory, reach = self.radii()
        if not self._probes:
            return x + half_width * np.vstack([np.eye(n), -np.eye(n)]) * territory * context.rng.random((2 * n, 1))
        power = max(1 / n, math.log(territory / reach) / math.log(_P_TERRITORY))
        search_direction = unit_rows((self._probes[0].asked - x)[None] / half_width)
        omega = math.sin(math.pi / 2 * (abs(t - 0.1) / 0.9) ** _P_SIN)
        u = context.rng.random((4, self.pieces, 1))
        directions = unit_rows(
            omega * u[0] * search_direction
            + (1 - omega) * u[1] * unit_rows(context.rng.standard_normal((self.pieces, n)))
        )
        points = x + half_width * u[2] ** power * reach * directions
        inside = context.box.clip(points)
        return np.asarray(np.where((inside == points).all(axis=1, keepdims=True), points, x + u[3] * (inside - x)))

    @override
    def advance(self, results: list[Trial]) -> None:
        if not self.grenades:
            self.grenades = ranked(results)
        elif not self._probes:
            self._probes = ranked(results)
        else:
            for trial in ranked(results + self._probes):
                if self._try_move(trial):
                    break
            self._probes, self._explosions = [], self._explosions + 1
            if self._explosions % self.count == 0:
                self.grenades = ranked(self.grenades)
            if self.best is None or self._explosions >= self.count * self.iterations:
                self.stopped = _ITERATIONS_USED

    @override
    def notice(self, trial: Trial) -> None:
        if self.grenades and trial is self.best:
            self.grenades[0] = trial

    def _current_grenade(self) -> Trial:
        return self.grenades[self._explosions % self.count]

    def _try_move(self, trial: Trial) -> bool:
        """Move the current grenade to a better piece, and return whether it moved.

        It may not enter the territory of a grenade that has already exploded in this iteration.
        """
        index, half_width = self._explosions % self.count, self.context.box.width / 2
        distances = (np.linalg.norm((trial.asked - other.asked) / half_width) for other in self.grenades[:index])
        if trial.beats(self.grenades[index]) and all(distance >= self.radii()[1] for distance in distances):
            self.grenades[index] = trial
        return self.grenades[index] is trial
