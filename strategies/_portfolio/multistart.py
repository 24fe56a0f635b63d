"""Multistart, and the hybrid algorithm that is its special case.

Reference:
    Ombach, "A Short Introduction to Stochastic Optimization" (2014).

Departures from the paper: a local search has a limited number of evaluations in each round, and is not repeated from
a point at which one has already converged.
"""

from collections.abc import Sequence

import attrs
from typing_extensions import override

from asktell import Strategy
from asktell.search import Context, Search, Trial, checks, ranked, stored_as

from .._numerics import initial_points


class Multistart(Strategy):
    """Each round draws new points, keeps the best of old and new, and applies a local method to each of those.

    Options:
        local: The name of any strategy, or several names, which the kept points use in turn.
        keep: How many points to keep.
        draws: How many points to draw in a round.
        evaluations: The budget of one local search, which may end sooner; 100 d by default.
        hybrid: Draw one point, apply the local method whatever its value, and keep the result if it is better.

    Example:
        >>> from asktell.strategies import Multistart
        >>> opt = Multistart([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 300:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    estimates_scales = True

    @override
    def _search(
        self,
        context: Context,
        *,
        local: str | Sequence[str] = "nelder-mead",
        keep: int = 3,
        draws: int = 10,
        evaluations: int | None = None,
        hybrid: bool = False,
    ) -> Search:
        templates = [self.member_search(name, context) for name in ([local] if isinstance(local, str) else local)]
        if not templates:
            raise ValueError("local must name at least one strategy, got none")
        return MultistartSearch(
            context,
            templates=templates,
            keep=1 if checks.boolean("hybrid", hybrid) else checks.integer("keep", keep, 1, 1000),
            draws=1 if hybrid else checks.integer("draws", draws, 1, 100_000),
            local_budget=100 * context.dim if evaluations is None else checks.integer("evaluations", evaluations, 1),
            hybrid=hybrid,
        )


@stored_as("multistart-search")
@attrs.define(eq=False, kw_only=True)
class MultistartSearch(Search):
    """Runs one local search at a time. The part of a batch that it cannot fill goes to the next round's random points.

    Attributes:
        templates: A search of each local method, which is copied with a new start for each use.
        keep, draws, hybrid: As the options of `Multistart`.
        local_budget: The evaluations that one local search may spend.
        kept: The best points so far, best first.
        local: The local search in progress, if there is one.
    """

    templates: list[Search]
    keep: int
    draws: int
    local_budget: int
    hybrid: bool
    kept: list[Trial] = attrs.field(init=False, factory=list)
    local: Search | None = attrs.field(init=False, default=None)
    _finished: list[Trial] = attrs.field(init=False, factory=list)  # kept points at which a local search stopped
    _waiting: list[Trial] = attrs.field(init=False, factory=list)  # the starts of this round's remaining searches
    _drawn: list[Trial] = attrs.field(init=False, factory=list)  # the best random points for the next round
    _local_start: Trial = attrs.field(init=False)
    _local_evaluations: int = attrs.field(init=False, default=0)
    _has_begun: bool = attrs.field(init=False, default=False)

    @override
    def owns(self, trial: Trial) -> bool:
        return trial.owner == self.id or (self.local is not None and self.local.owns(trial))

    @override
    def ask(self, n: int | None) -> list[Trial]:
        trials = [] if self.local is None else self.local.ask(n)
        if self.local is not None and self.local.stopped:
            self._advance()
        if n is None:
            n = len(trials) or (1 if self.local else self.draws)
        missing = n - len(trials)
        points = self.context.uniform(missing) if self.turn else initial_points(self, missing, self.draws)
        if not self._has_begun and missing and self.start is not None and self.context.archive.find(self.start) is None:
            points[0] = self.start
        self._has_begun = True
        return trials + self.trials(points)

    @override
    def tell(self, trials: list[Trial]) -> None:
        local_results = [trial for trial in trials if self.local is not None and self.local.owns(trial)]
        self._drawn += [trial for trial in trials if trial.owner in (self.id, 0) and not trial.failed]
        self._drawn = ranked(self._drawn)[: max(self.draws, self.keep)]
        self.best = self.context.best
        self.level = self.level if self.best is None else self.best.rank
        if self.local is not None:
            self.local.tell(local_results)
            self._local_evaluations += len(local_results)
        if self.local is None or self.local.stopped or self._local_evaluations >= self.local_budget:
            self._advance()

    def _advance(self) -> None:
        """End the local search, begin a round if one is due, and start the next local search if a point is waiting."""
        if self.local is not None:
            self._end_local_search(self.local)
        if not self._waiting and len(self._drawn) >= self.draws:
            self._begin_round()
        if self._waiting:
            self._local_start = self._waiting.pop(0)
            self._local_evaluations = 0
            index = self.kept.index(self._local_start) if self._local_start in self.kept else self.turn
            self.local = attrs.evolve(self.templates[index % len(self.templates)], start=self._local_start.x)

    def _end_local_search(self, local: Search) -> None:
        """Replace the search's starting point among the kept points by the best point that it reached."""
        reached = ranked([self._local_start, local.best or self._local_start])[0]
        self.kept = ranked([reached, *(trial for trial in self.kept if trial is not self._local_start)])[: self.keep]
        self._finished = [trial for trial in self._finished if trial in self.kept]
        if local.stopped:
            self._finished.append(reached)
        self.converged = self.converged or local.stopped
        local.report_ending()
        self.local = None

    def _begin_round(self) -> None:
        self.turn += 1
        if not self.hybrid:
            self.kept = ranked(self.kept + self._drawn)[: self.keep]
            self._waiting = [trial for trial in self.kept if trial not in self._finished]
        # Once every kept point is a local minimum, only a search from a new point can improve.
        self._waiting = self._waiting or self._drawn[:1]
        self._drawn = []
