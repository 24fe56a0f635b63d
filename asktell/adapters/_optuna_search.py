"""Keeps one strategy in step with an Optuna study, to which other samplers may add trials at any time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs
import numpy as np

from .._core.driver import StrategyDriver
from .._core.strategy import Strategy
from .._util.types import Array
from ._optuna_space import Distributions, count_values, random_value, rounding_error, to_coordinate, to_value

if TYPE_CHECKING:
    import optuna
    from optuna.trial import FrozenTrial

Point: TypeAlias = tuple[float, ...]  # the coordinates of the values that a trial receives, so after any rounding

_CLAIM = "asktell:proposal"  # the system attribute that shows a trial's values before it has asked for all of them
_MAX_ASKS = 100  # for one trial. If the strategy offers only known points, up to as many are then drawn at random.


def constraints_of(trial: "FrozenTrial") -> Mapping[str, float]:
    """Return a trial's constraint values by name. Before Optuna 5 they are a list among the system attributes."""
    if hasattr(trial, "constraints"):
        return trial.constraints
    return {str(i): value for i, value in enumerate(trial.system_attrs.get("constraints") or ())}


@attrs.define
class TrialSearch:
    """A strategy for one study and one set of parameters and constraints.

    A new strategy begins at the best point, and its first steps hardly depend on its seed. So it often asks for a
    point that some trial has. It is then given that trial's result, now or once there is one, and is asked again.

    Attributes:
        told: The numbers of the finished trials that have been processed.
        results: The values and constraints of their points.
        asked: The unrounded point that was proposed for each of this sampler's trials in progress, by its number.
        waiting: The unrounded points that wait for the result of another trial, by that trial's point.
    """

    study: str
    space: Distributions
    constraints: list[str]
    strategy: Strategy
    told: set[int] = attrs.Factory(set)
    results: dict[Point, tuple[Any, list[float]]] = attrs.Factory(dict)
    asked: dict[int, Array] = attrs.Factory(dict)
    waiting: dict[Point, list[Array]] = attrs.Factory(dict)

    def propose(
        self, study: "optuna.Study", trial: "FrozenTrial", trials: "Sequence[FrozenTrial]", rng: np.random.Generator
    ) -> dict[str, Any]:
        """Return the values for `trial`, which no other of the study's `trials` has, if such can be found."""
        taken = self._catch_up(trials, trial.number)
        size = math.prod(map(count_values, self.space.values()))
        may_repeat = not StrategyDriver(self.strategy).is_repeatable or len(taken) >= size
        known = np.array(taken).reshape(-1, len(self.space))
        for asked in self._candidates(taken, rng):
            values = self._values(asked)
            twin = None if may_repeat else self._twin(values, known)
            if twin is None:
                study._storage.set_trial_system_attr(trial._trial_id, _CLAIM, values)
                if may_repeat:
                    break
                # Of two processes that claim a point at the same moment, at least one now sees the other's claim.
                known = np.array(self._catch_up(study.get_trials(deepcopy=False), trial.number)).reshape(-1, len(asked))
                if (twin := self._twin(values, known)) is None:
                    break
            self.waiting.setdefault(twin, []).append(asked)
            self._answer_waiting(twin)
        self.asked[trial.number] = asked
        return values

    def _candidates(self, taken: list[Point], rng: np.random.Generator) -> Iterator[Array]:
        for point in sorted(self.waiting.keys() - set(taken)):  # the trial that claimed it has taken other values
            yield from self.waiting.pop(point, [])
        for _ in range(_MAX_ASKS):
            yield self.strategy.ask(1)[0]
        for _ in range(_MAX_ASKS):
            yield np.array(self._point({name: random_value(each, rng) for name, each in self.space.items()}))

    def _twin(self, values: dict[str, Any], known: Array) -> Point | None:
        """Return the row of `known` that has these values, apart from rounding errors."""
        point = np.array(self._point(values))
        errors = [rounding_error(each, x) for each, x in zip(self.space.values(), point, strict=True)]
        rows = known[(np.abs(known - point) <= errors).all(axis=1)]
        return tuple(rows[0].tolist()) if len(rows) else None

    def _catch_up(self, trials: "Sequence[FrozenTrial]", own_number: int) -> list[Point]:
        """Tell the strategy the new results. Return the points of all finished trials, then of the running ones."""
        running = []
        for trial in trials:
            if trial.number in self.told or trial.number == own_number:
                continue
            # A trial that has not asked for every parameter, or ended before it did, stands for its proposal.
            point = self._point(trial.system_attrs.get(_CLAIM, {}) | trial.params)
            if trial.state.is_finished():
                self._take_result(trial, point)
            elif point is not None:
                running.append(point)
        return [*self.results, *running]

    def _take_result(self, trial: "FrozenTrial", point: Point | None) -> None:
        self.told.add(trial.number)
        asked = self.asked.pop(trial.number, None)
        is_complete = trial.state.name == "COMPLETE"
        if point is None or (is_complete and self.space.keys() - trial.params.keys()):
            return
        constraints = constraints_of(trial)
        values = trial.values if is_complete else math.nan
        self.results[point] = values, [constraints.get(name, 0.0) for name in self.constraints]
        is_as_proposed = asked is not None and self._point(self._values(asked)) == point  # else some were enqueued
        self.waiting.setdefault(point, []).insert(0, asked if asked is not None and is_as_proposed else np.array(point))
        self._answer_waiting(point)

    def _answer_waiting(self, point: Point) -> None:
        if point in self.results:
            values, constraints = self.results[point]
            for asked in self.waiting.pop(point):
                self.strategy.tell([asked], [values], constraints=[constraints] if constraints else None)

    def _values(self, asked: Array) -> dict[str, Any]:
        return {name: to_value(each, x) for (name, each), x in zip(self.space.items(), asked.tolist(), strict=True)}

    def _point(self, values: Mapping[str, Any]) -> Point | None:
        """Return the point of these values, or None if it is not in the search space."""
        found = (to_coordinate(each, values[name]) for name, each in self.space.items() if name in values)
        point = tuple(x for x in found if x is not None)
        return point if len(point) == len(self.space) else None


Search = TrialSearch  # its name in the pickles of earlier releases
