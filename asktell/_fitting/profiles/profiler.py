"""Finds all ends of a fit's intervals on a running loop, and keeps their state in its journal."""

import contextlib
import math

import attrs
import numpy as np

from ..._journal.records import plain
from ..._results.evaluation import Evaluation
from ..._results.profiles import CLOSED, FAILED, METHOD, PINNED, UNFINISHED, End, Points, Profiles
from ..._running.loop import Loop
from ..._util.types import Array
from ..probes import Probes
from .beyond import descend_from, descend_from_images, starts_beyond
from .branches import Branches, across_ranges
from .domain import Domain
from .local_model import LocalModel
from .minimum import Minimum
from .slopes import Run, Task
from .walk import Descent, EndSearch, Setting

_SLACK = 0.04  # variances; a minimum that is lower by this much moves the ends by 0.5% of their distance
_TURN = 6  # Jacobians' worth of evaluations, after which an end lets the others go first
_VANISHED = 0.1  # of its value at the last Jacobian
_EXACT = 1e-6  # standard deviations
_BEYOND_SHARE = 0.3  # of a budget that is to be spent in full, for descents from beyond the ends
_HEAD_START = 0.7  # of the predicted way to an end, which another end must have covered for the search to start there


class _Stopped(Exception):
    """The loop evaluates no more."""


class _Improved(Exception):
    """An evaluation is better than the minimum."""


@attrs.define(eq=False)
class _EndTask:
    """The search for one end: its task, the points that it waits for, and how many it has had."""

    task: Task[End]
    points: list[Array] | None = None
    spent: int = 0


def unsettled(probes: Probes, level: float, centre: Array, problem: str = "") -> Profiles:
    """Return intervals of which nothing is known yet."""
    ends = [End() if i in probes.varied else End(PINNED, x) for i, x in enumerate(centre.tolist()) for _ in range(2)]
    return Profiles(level=level, centre=centre.copy(), ends=tuple(ends), problem=problem)


def stored_profiles(loop: Loop, level: float) -> Profiles | None:
    """Return the intervals at this level as the study last recorded them, unless a better minimum is known."""
    history = loop.history
    stored = Profiles.restored(loop.conclusions.intervals, len(history.space))
    if stored is None or stored.level != level or stored.method != METHOD or math.isnan(stored.rise):
        return None
    return None if any(map(stored.is_better, history.evaluations[history.first_current :])) else stored


def find_profiles(loop: Loop, probes: Probes, level: float, minimum: Minimum) -> Profiles | None:
    """Settle as many ends as the budget allows. The loop must be running, and `check_problem` must have passed.

    Returns None if a better minimum has turned up. That is then the study's best evaluation, so the caller finishes
    the fit from there and calls again.
    """
    rise, problem = minimum.rise(level)
    profiles = unsettled(probes, level, minimum.evaluation.x, problem)
    if not problem:
        slack = _SLACK * minimum.deviation**2 + minimum.chance_gain
        profiles = attrs.evolve(profiles, minimum=minimum.value, rise=rise, slack=slack)
        profiler = _Profiler(loop, probes, minimum, profiles)
        if profiler.run():
            return None
        profiles = profiler.profiles
        is_minimum = minimum.is_confirmed or (minimum.is_plausible and profiles.is_settled)
        profiles = attrs.evolve(profiles, is_minimum=is_minimum)
    loop.conclusions.record_intervals(plain(profiles.stored))
    return profiles


class _Profiler:
    """Runs as many ends side by side as there are workers.

    Every point follows from the minimum and from earlier results. So a resumed study repeats its steps, and finds
    their results in the history. Jacobians are not all stored, so with those it keeps the ends that were settled.
    """

    def __init__(self, loop: Loop, probes: Probes, minimum: Minimum, profiles: Profiles) -> None:
        self._loop, self._history, self._minimum, self.profiles = loop, probes.history, minimum, profiles
        self._error_handling = np.geterr()  # the user's, for the model
        deviation, centre = minimum.deviation, minimum.evaluation
        with np.errstate(all="ignore"):
            jacobian = minimum.jacobian / deviation
            self._domain = Domain(probes, centre.x, np.linalg.norm(jacobian, axis=0), loop.objective.as_written)
            start = self._as_run(centre)
            assert start is not None
            model = LocalModel.first(self._domain, start.x, start.residuals, jacobian)
        lowest, rise, slack = (value / deviation**2 for value in (profiles.minimum, profiles.rise, profiles.slack))
        self._setting = Setting(model, lowest, rise, slack, minimum.noise / deviation, minimum.is_given)
        self._models: list[LocalModel] = []  # where the searches for the ends have stopped
        self._on_bounds: list[Run] = []  # at open ends, and still without a model
        self._spread: set[int] = set()  # the parameters that have been tried across their ranges
        self._branches = {k: Branches(*self._direction(k)) for k in range(len(profiles.ends))}
        self._walked: set[bytes] = set()  # the points that the searches for the ends have evaluated
        self._recorded = 0  # the length of the history when the journal was last given the ends

    def run(self) -> bool:
        """Settle the ends in `profiles`. Return whether the study has moved to a better minimum."""
        stored = stored_profiles(self._loop, self.profiles.level)
        is_kept = stored is not None and (
            stored.is_finished or self._minimum.is_given or (stored.centre != self.profiles.centre).any()
        )
        if stored is not None and is_kept:
            self.profiles = stored
        self._recorded = len(self._history)
        with np.errstate(all="ignore"):
            try:
                try:
                    self._settle_all()
                except _Improved:
                    return self._move()
            except _Stopped:
                self.profiles = self.profiles.checked_against(self._evaluations)
        return False

    @property
    def _evaluations(self) -> list[Evaluation]:
        return self._history.evaluations[self._history.first_current :]

    def _settle_all(self) -> None:
        if not (self._minimum.is_confirmed or self.profiles.is_finished):
            descent = Descent(self._setting, self._setting.centre)
            self._complete(descent.run(), watches=True)
            self._setting = attrs.evolve(self._setting, minimum=min(self._setting.minimum, descent.model.value))
            self.profiles = attrs.evolve(self.profiles, minimum=self._setting.minimum * self._minimum.deviation**2)
        was_finished, self.profiles = self.profiles.is_finished, attrs.evolve(self.profiles, is_finished=False)
        self._settle({k: self._search(k) for k, end in enumerate(self.profiles.ends) if end.status == UNFINISHED})
        self._settle_refuted()
        if not (was_finished or self._is_linear):
            intervals = self.profiles.values[self._domain.varied]
            self._complete(descend_from_images(self._setting, intervals), watches=True)
            self._settle_refuted()
            self._settle_branches()
        if not self._loop.stops_when_converged:
            self._look_beyond()
            self._settle_branches()
        self.profiles = attrs.evolve(self.profiles, is_finished=True)

    @property
    def _is_linear(self) -> bool:
        """Whether the Jacobian at the best point has predicted every result of the searches for the ends."""
        centre, runs = self._setting.centre, filter(None, map(self._as_run, self._evaluations))
        walked = (run for run in runs if run.x.tobytes() in self._walked)
        misses = (run.residuals - centre.residuals - centre.jacobian @ (run.x - centre.x) for run in walked)
        return bool(self._walked) and all(np.linalg.norm(miss) < _EXACT for miss in misses)

    def _settle_branches(self) -> None:
        """Seek the ends again from other branches, until none is left that promises to move one."""
        while ends := {k: end for k, end in enumerate(self.profiles.ends) if end.status in (CLOSED, FAILED)}:
            self._complete(self._survey(), watches=True)
            models = self._inside_models()
            starts = {k: self._branches[k].next_start(self._setting, models, end.value) for k, end in ends.items()}
            if not (tasks := {k: self._search_again(k, start) for k, start in starts.items() if start is not None}):
                return
            self._settle(tasks)
            self._settle_refuted()

    def _survey(self) -> Task[None]:
        """Add models where a parameter has vanished, and across the range of each one that has lost its effect."""
        yield from self._add_models(self._on_bounds)
        self._on_bounds = []
        for index, points in across_ranges([self._setting.centre, *self._inside_models()]).items():
            if index not in self._spread:
                self._spread.add(index)
                runs = yield points
                yield from self._add_models([run for run in runs if run is not None and self._is_inside(run.value)])

    def _add_models(self, runs: list[Run]) -> Task[None]:
        for run in runs:
            if (model := (yield from self._model_at(run))) is not None:
                self._models.append(model)

    def _model_at(self, run: Run) -> Task[LocalModel | None]:
        near = min([self._setting.centre, *self._models], key=lambda model: model.radius_to(run.x).max())
        return self._setting.model_at(run, near, near.jacobian)

    def _look_beyond(self) -> None:
        """Descend from beyond the closed ends, until a separate minimum that fits has been included."""
        left = int(_BEYOND_SHARE * self._loop.budget)
        closed = [self._branches[k].reached for k, end in enumerate(self.profiles.ends) if end.status == CLOSED]
        for start in starts_beyond(self._setting, [reached[-1].x for reached in closed if reached]):
            if any(end.before_gap is not None for end in self.profiles.ends):
                return
            intervals = self.profiles.values[self._domain.varied]
            descent = descend_from(self._setting, start, intervals)
            left -= self._complete(descent, watches=True, most=min(left, 2 * self._turn))
            self._settle_refuted()

    @property
    def _turn(self) -> int:
        return _TURN * (3 + (0 if self._minimum.is_given else len(self._domain.varied)))

    def _settle_refuted(self) -> None:
        """One end's search may pass another end, and the fit's own search may have seen a separate minimum."""
        if any(map(self.profiles.is_better, self._evaluations)):
            raise _Improved
        while refuted := self.profiles.refuted(self._evaluations):
            tasks = {k: self._search_from(k, start, self.profiles.ends[k]) for k, start in refuted.items()}
            self.profiles = self.profiles.checked_against(self._evaluations)
            self._settle(tasks)

    def _settle(self, tasks: dict[int, Task[End]]) -> None:
        jobs = {k: _EndTask(task) for k, task in tasks.items()}
        while jobs:
            active = sorted(jobs, key=lambda k: jobs[k].spent // self._turn)[: self._loop.workers]
            if (new := next((k for k in active if jobs[k].points is None), None)) is not None:
                self._advance(jobs, new, None)
                continue
            batches = [jobs[k].points or [] for k in active]
            found = self._evaluate([point for batch in batches for point in batch], watches=True)
            self._walked.update(run.x.tobytes() for run in found if run is not None)
            runs = iter(found)
            for k, batch in zip(active, batches, strict=True):
                jobs[k].spent += len(batch)
                self._advance(jobs, k, [next(runs) for _ in batch])

    def _advance(self, jobs: dict[int, _EndTask], k: int, runs: list[Run | None] | None) -> None:
        try:
            jobs[k].points = next(jobs[k].task) if runs is None else jobs[k].task.send(runs)
        except StopIteration as stop:
            del jobs[k]
            self.profiles = self.profiles.with_end(k, stop.value)
            if len(self._history) > self._recorded:
                self._recorded = len(self._history)
                self._loop.conclusions.record_intervals(plain(self.profiles.stored))

    def _direction(self, k: int) -> tuple[int, int]:
        """Return the index of an end's parameter in the domain, and -1 for a lower end or 1 for an upper one."""
        return int(np.searchsorted(self._domain.varied, k // 2)), 2 * (k % 2) - 1

    def _search(
        self, k: int, model: LocalModel | None = None, points: Points = (), to_pass: float = math.nan
    ) -> Task[End]:
        """Find one end, from `model` or else from the best place known."""
        index, sign = self._direction(k)
        model = model or self._start_for(index, sign)
        search = EndSearch(self._setting, model, index, sign, points, to_pass)
        end = yield from search.run()
        if math.isnan(to_pass) or sign * (end.value - to_pass) > 0:
            self._branches[k].reached.append(search.model)
            self._models += [search.model] * (search.model is not model)
        # A parameter that has vanished may have taken the effect of others with it, which no earlier Jacobian shows.
        if (run := search.on_bound) is not None and abs(run.x[index]) < _VANISHED * abs(search.model.x[index]):
            self._on_bounds.append(run)
        return end

    def _search_from(self, k: int, start: Evaluation, earlier: End) -> Task[End]:
        """Find an end anew, from an evaluation that lies beyond it."""
        setting, run, (index, sign) = self._setting, self._as_run(start), self._direction(k)
        assert run is not None
        x = float(run.x[index])
        if (model := (yield from self._model_at(run))) is None:
            return End(FAILED)
        is_separate = earlier.status == CLOSED and run.x.tobytes() not in self._walked
        if is_separate:
            (between,) = yield [(run.x + setting.centre.x) / 2]
            is_separate = between is None or between.value > setting.threshold
        gap = (*earlier.points, ((earlier.value + x) / 2, math.nan))
        end = yield from self._search(k, model, gap if is_separate else ())
        # An end that has not passed the evaluation that refuted it would be refuted again.
        return attrs.evolve(end, value=x) if sign * (end.value - x) < 0 else end

    def _search_again(self, k: int, start: LocalModel) -> Task[End]:
        """Seek an end from another start, and return the further of the two."""
        earlier, (_, sign) = self.profiles.ends[k], self._direction(k)
        end = yield from self._search(k, start, to_pass=earlier.value)
        return end if earlier.status == FAILED or sign * (end.value - earlier.value) > 0 else earlier

    def _inside_models(self) -> list[LocalModel]:
        return [model for model in self._models if self._is_inside(model.value)]

    def _is_inside(self, value: float) -> bool:
        return value <= self._setting.threshold + 0.1 * self._setting.rise

    def _start_for(self, index: int, sign: int) -> LocalModel:
        """Return the model at another end if that is most of the way to this one, as for correlated parameters."""
        setting, centre = self._setting, self._setting.centre
        farthest = max(self._inside_models(), key=lambda model: sign * model.x[index], default=centre)
        is_ahead = sign * (farthest.x - centre.x)[index] > 0
        needed = _HEAD_START * math.sqrt(setting.rise) / 2
        return farthest if is_ahead and centre.radius_to(farthest.x)[index] >= needed else centre

    def _move(self) -> bool:
        """Descend from the best probe, and make the outcome the study's best evaluation. Return whether it is."""
        setting, loop = self._setting, self._loop
        self.profiles = self.profiles.checked_against(self._evaluations)

        def lowest() -> Evaluation:
            return min((e for e in self._evaluations if e.feasible), key=lambda e: e.value)

        def descend(run: Run) -> Task[None]:
            if (model := (yield from setting.model_at(run, setting.centre, setting.centre.jacobian))) is not None:
                yield from Descent(setting, model).run()

        run = self._as_run(lowest())
        assert run is not None
        self._complete(descend(run), watches=False, reserve=1)
        found = lowest()
        # A probe cannot become the best, so a point next to it is evaluated, or else the point itself once more.
        for share in (1e-6, 0.0):
            if self._history.best is not None and not self.profiles.is_better(self._history.best):
                with np.errstate(**self._error_handling):
                    loop.evaluate((found.x + share * (self.profiles.centre - found.x))[None])
        return self._history.best is not None and self.profiles.is_better(self._history.best)

    def _complete(self, task: Task[None], watches: bool, reserve: int = 0, most: float = math.inf) -> int:
        """Run a task for at `most` so many points, leaving `reserve` evaluations. Return how many it has had."""
        spent = 0
        with contextlib.suppress(StopIteration):
            points = next(task)
            while spent + len(points) <= most:
                if reserve and len(self._history) + len(points) + reserve > self._loop.budget:
                    break
                spent += len(points)
                points = task.send(self._evaluate(points, watches))
        return spent

    def _evaluate(self, points: list[Array], watches: bool) -> list[Run | None]:
        """Raises `_Stopped`, or `_Improved` if it `watches` for a better minimum."""
        complete = np.array([self._domain.complete(point) for point in points])
        with np.errstate(**self._error_handling):
            found = self._loop.probe_far(complete)
        if watches and any(e is not None and self.profiles.is_better(e) for e in found):
            raise _Improved
        skipped = (point for point, evaluation in zip(complete, found, strict=True) if evaluation is None)
        if any(self._history.allows(self._loop.objective.as_written(point)) for point in skipped):
            raise _Stopped
        return [self._as_run(evaluation) for evaluation in found]

    def _as_run(self, evaluation: Evaluation | None) -> Run | None:
        if evaluation is None or evaluation.residuals is None or not evaluation.feasible:
            return None
        varied, deviation = self._domain.varied, self._minimum.deviation
        given = self._history.far_jacobians.get(evaluation) if self._minimum.is_given else None
        jacobian = given[:, varied] / deviation if given is not None and np.isfinite(given[:, varied]).all() else None
        return Run(evaluation.x[varied], evaluation.residuals / deviation, jacobian)
