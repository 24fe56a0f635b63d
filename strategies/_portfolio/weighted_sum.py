"""The portfolio for several objectives: descents on weighted sums, beside a search that spreads the Pareto front."""

from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Search, Trial, stored_as
from asktell.search.numerics import normalize_objectives

from .._fronts.guided import SurrogateFrontSearch
from .._fronts.ranking import values_of
from .._local.trust_region import QuadraticSearch
from .._member import Member, Traits
from . import policy
from .choices import UntriedChoices

_MAX_VALUES = 100  # of all choices together that get descents to the ends
_SHARE_FOR_ENDS = 0.7  # of the evaluations, until those descents are done
_HOPELESS_GAIN = 0.2  # One of them ends if it has lately gained less than this share of its gap to the best point.


@stored_as("weighted-sum-descent")
@attrs.define(eq=False, kw_only=True)
class WeightedSumDescent(Member):
    """Crossover and mutation spread a front but are slow in a narrow valley, which a quadratic model follows well.

    The descents aim at each end of the front in turn, and then anywhere between. Their share of the evaluations follows
    how many of their points have lately reached the front. With choices, each value then gets a descent to each
    end, since the best value for an end may look poor until the other parameters suit it.
    """

    traits: ClassVar[Traits] = Traits("front-search")

    front_search: SurrogateFrontSearch = attrs.Factory(
        lambda self: SurrogateFrontSearch(self.context, start=self.start), takes_self=True
    )
    descent: QuadraticSearch | None = attrs.field(init=False, default=None)
    _weights: Array = attrs.field(init=False)
    _span: Array = attrs.field(init=False)  # rows of values whose range is the unit of each objective
    _success: float = attrs.field(init=False, default=1.0)
    _credit: float = attrs.field(init=False, default=0.0)  # evaluations that are due to the descents
    untried: UntriedChoices | None = attrs.field(
        init=False, default=attrs.Factory(lambda self: UntriedChoices.of(self.context), takes_self=True)
    )
    # The descents still to be made for the values of the choices, each as an objective, a coordinate and a value.
    _ends: tuple[tuple[int, int, int], ...] = attrs.field(init=False, default=())
    _is_at_end: bool = attrs.field(init=False, default=False)  # whether the present descent is one of those

    @override
    def begin(self) -> None:
        context = self.context
        if self.untried is not None and not context.is_choice.all():
            values = [(i, k) for i in np.flatnonzero(context.is_choice).tolist() for k in range(int(context.levels[i]))]
            objectives = range(context.objectives.count)
            self._ends = tuple((j, *value) for value in values[:_MAX_VALUES] for j in objectives)

    @override
    def owns(self, trial: Trial) -> bool:
        return True  # Every result improves the models, also that of an earlier descent.

    @override
    def ask(self, n: int | None) -> list[Trial]:
        return self._ask_members(n) if self.untried is None else self.untried.ask_before(self._ask_members, n)

    def _ask_members(self, n: int | None) -> list[Trial]:
        trials: list[Trial] = []
        if self.front_search.is_modelling and self.context.dim <= policy.QUADRATIC_MAX_DIM and not self.context.noisy:
            share = max(policy.FRONT_DESCENT_MIN_SHARE, policy.FRONT_DESCENT_MAX_SHARE * self._success)
            share = _SHARE_FOR_ENDS if self._ends or self._is_at_end else share
            self._credit = min(self._credit + (n or 1) * share, n or 1)
            if self._credit >= 1:
                trials = self._current_descent().ask(int(self._credit))
                self._credit -= len(trials)
        missing = n and n - len(trials)
        return trials + (self.front_search.ask(missing) if missing or not trials else [])

    @override
    def tell(self, trials: list[Trial]) -> None:
        self.front_search.tell(trials)
        self.best = self.context.best
        if self.descent is not None:
            self.descent.tell(self._scalarized(trials))
            for trial in trials:
                if trial.owner == self.descent.id:
                    success = policy.FRONT_SUCCESS_FACTOR * (trial in self.context.archive.front.items)
                    self._success += (success - self._success) / policy.FRONT_SUCCESS_WINDOW
            self._success = min(self._success, 1.0)

    @override
    def reopened(self) -> Search:
        return attrs.evolve(self, start=None, front_search=self.front_search.reopened())

    def _current_descent(self) -> QuadraticSearch:
        """Return the descent under way or, if it has stalled, a new one with new weights."""
        context, descent, m = self.context, self.descent, self.context.objectives.count
        if descent is not None and not descent.stopped:
            gain = descent.gain(policy.FRONT_STALL_WINDOW.at(descent.dim))
            if gain >= policy.FRONT_STALL_GAIN and not (self._is_at_end and self._is_hopeless(descent)):
                return descent
        self._span, self._is_at_end = self.front_search.span(), bool(self._ends)
        results = list(dict.fromkeys([*context.archive.front.items, *self.front_search.known]))
        if self._ends:
            return self._descent_to_end(results)
        if self.turn < m:
            self._weights = np.eye(m)[self.turn] + policy.END_WEIGHT
        else:
            self._weights = context.rng.dirichlet(np.full(m, policy.WEIGHT_CONCENTRATION))
        self.turn += 1
        known = self._scalarized(results)
        return self._new_descent(min(known, key=lambda trial: trial.rank).x, known)

    def _descent_to_end(self, results: list[Trial]) -> QuadraticSearch:
        """Begin the most promising of the descents that are still to be made for the values of the choices."""
        context, values = self.context, normalize_objectives(values_of(results), self._span)
        cells = context.cell_indices(np.array([trial.x for trial in results]))
        violations = np.array([trial.violation for trial in results])

        def start(end: tuple[int, int, int]) -> int:
            objective, i, value = end
            return int(np.lexsort((values[:, objective], violations, cells[:, i] != value))[0])

        objective, i, value = chosen = min(self._ends, key=lambda end: values[start(end), end[0]])
        self._ends = tuple(end for end in self._ends if end != chosen)
        self._weights = np.eye(context.objectives.count)[objective] + policy.END_WEIGHT
        point = results[start(chosen)].x.copy()
        if cells[start(chosen), i] != value:
            point[i] = context.cell_centres(value, i)
        return self._new_descent(context.confine(point[None])[0], self._scalarized(results))

    def _new_descent(self, start: Array, known: list[Trial]) -> QuadraticSearch:
        context = self.context
        holds_choices = self.untried is not None and not context.is_choice.all()
        self.descent = QuadraticSearch(
            context, start=start, holds_integers=not context.cell.all(), holds_choices=holds_choices
        )
        self.descent.set_radius(policy.FRONT_RADIUS)
        self.descent.begin_with(known)
        return self.descent

    def _is_hopeless(self, descent: QuadraticSearch) -> bool:
        """Return whether a descent is too slow to reach the front at its weights."""
        best = min(self._weighted_sum(trial) for trial in self.context.archive.front.items)
        return descent.gain(descent.dim + 2) < _HOPELESS_GAIN * (descent.best_merit() - best)

    def _scalarized(self, trials: list[Trial]) -> list[Trial]:
        """Return copies of the trials with the weighted sum as their value."""
        return [trial if trial.failed else attrs.evolve(trial, value=self._weighted_sum(trial)) for trial in trials]

    def _weighted_sum(self, trial: Trial) -> float:
        return float(normalize_objectives(values_of([trial]), self._span)[0] @ self._weights)
