"""The bookkeeping between `ask` and `tell` and the search.

It matches each told point with the one that was asked, counts and archives its result, and holds back results that
belong to an earlier objective. A *ticket* is the running number of an asked point; a point that was never asked has
ticket 0. A point is *stale* if it was asked before the latest change of the objective.
"""

import copy
import math
from collections.abc import Callable, Container
from itertools import dropwhile
from typing import TYPE_CHECKING

import attrs
import numpy as np

from .._scoring.output import Output
from .._space.scaling import Scaling
from .._space.space import Space
from .._util.tags import stored_as
from .._util.types import Array, Indices, Mask
from ..search import Archive, Context, Search, Trial
from ..search._outputs import OutputArchive
from . import penalties
from .derivatives import drop_old_jacobians, reuse_jacobian, set_derivatives
from .pending import PendingTrials
from .proposals import ask_unknown, user_points
from .restarts import RestartManager
from .trial_results import checked_widths, set_result

if TYPE_CHECKING:
    from .._results.evaluation import Evaluation
    from .._space.fixed import FixedValues
    from .cache import EvaluationCache
    from .change_detection import ChangeDetector
    from .output_objective import Scores
    from .scale_estimation import ScaleEstimator

SHARED_STATE = 5  # Raise it when this module or the `search` package would continue differently from saved state.


@stored_as("ask-tell-state")
@attrs.define
class AskTellState:
    """All the state of a strategy that changes during a study.

    Attributes:
        context: What the searches share: the box, the random generator and the archive of results.
        restarts: The searches that are under way.
        detector: Looks for unannounced changes of the objective. None unless the strategy is dynamic.
        cache: Keeps a point from being evaluated twice. None unless the space has integers, choices or a region.
        orders: The shuffled order of the values of each `Choice`, by the parameter's index, for `Scaling`.
        pending: The points that were asked and not yet told.
        failures: How many results were failures.
        changes: How many changes of the objective were announced or detected.
        estimator: Measures the scales of the parameters before the search begins. None if that is over or not needed.
        unit_factors: By how much it has multiplied the unit of each scaled coordinate, or None.
    """

    context: Context
    restarts: RestartManager
    detector: "ChangeDetector | None"
    cache: "EvaluationCache | None"
    orders: dict[int, Indices]
    pending: PendingTrials = attrs.Factory(PendingTrials)
    failures: int = 0
    changes: int = 0
    _has_asked: bool = False
    _last_stale: int = 0  # tickets up to this one were asked under an earlier objective
    _widths: dict[str, int] = attrs.Factory(dict)  # how many "residuals" and "constraints" this objective has
    estimator: "ScaleEstimator | None" = None
    unit_factors: Array | None = None
    _largest_value: float = 0.0  # in magnitude, under this objective, penalties aside
    _with_jacobians: tuple[Trial, ...] = ()  # the trials that still have one, in the order told

    def ask(
        self, n: int | None, scaling: Scaling, new_search: Callable[[], Search], fixed: "FixedValues | None" = None
    ) -> Array:
        """Return `n` points in the user's units, shape (n, d), or the search's natural batch if `n` is None."""
        context = self.context
        context.workers = self.pending.waiting + (n or 1)
        if fixed is not None or context.fixed is not None:
            self._fix(None if fixed is None else fixed.scaled(scaling), new_search)
        if not self._has_asked and context.evaluations:
            self._start_from_results(new_search, resumes=True)
            if self.estimator is not None:
                self.estimator.begin_from_results()
        self._has_asked = True
        if self.estimator is not None and self.estimator.is_done:
            self._adopt_scales(self.estimator, scaling, new_search)
        if (lost := self.pending.expire()) and (lost := [trial for trial in lost if trial.ticket > self._last_stale]):
            self._report_lost(lost)
        context.batch = n or 1
        change_checks: list[Trial] = []
        if self.detector and not (self.cache and not context.noisy and self.cache.is_nearly_done(scaling)):
            change_checks = self.detector.propose(self.pending.issued, n or 1, self.restarts.centre)
        wanted = None if n is None else n - len(change_checks)
        if self.estimator is not None and self.estimator.is_active:
            trials = self.estimator.ask(wanted)
            points = user_points(context, trials, scaling, fixed)
        elif self.cache is None or context.noisy or wanted == 0:
            trials = self.restarts.ask(wanted)
            points = user_points(context, trials, scaling, fixed)
        else:
            trials, points = ask_unknown(self.restarts, wanted, self.cache, scaling, fixed)
        if change_checks:
            trials = change_checks + trials
            # A check must repeat its point to the last bit, which converting from scaled coordinates would not do.
            rows = [t.point if t.owner else user_points(context, [t], scaling, fixed) for t in change_checks]
            points = np.vstack([*rows, points])
            points = points if fixed is None else fixed.apply(points)
        self.pending.issue(trials, points)
        return points.copy()

    def tell(self, points: Array, outputs: list[Output], scaling: Scaling, asked: Array | None = None) -> None:
        """Take in a scored output for each point. `asked` holds the points before any rounding, if they are known.

        Raises:
            ValueError: The number of residuals or constraints has changed. The state is then as it was before.
        """
        tickets = self.pending.match(points if asked is None else asked, scaling, self._last_stale)
        self.tell_matched(tickets, points, outputs, scaling)

    def tell_matched(
        self,
        tickets: list[int],
        points: Array,
        outputs: list[Output],
        scaling: Scaling,
        scores: "Scores | None" = None,
        rescored: Container[int] = (),
    ) -> None:
        """Like `tell`, given the ticket of each point.

        Args:
            scores: The simulator's outputs, if the results were computed from them.
            rescored: The stale tickets whose results have been converted to the present objective.
        """
        region = self.context.region
        outside: Container[int] = ()
        if region is not None:  # an asked point counts as inside, however it was rounded afterwards
            outside = {row for row, ticket in enumerate(tickets) if not (ticket or region.admits(points[row]))}
        objectives, current = self.context.objectives, outputs
        if self._last_stale:
            current = [outputs[row] for row, t in enumerate(tickets) if t in rescored or not self._is_stale(t)]
        self._widths = checked_widths(current, objectives, self._widths)  # the last step that can refuse the call
        trials, for_cache, with_jacobians, told = [], [], [], []
        scaled, is_periodic = scaling.to_scaled(points), len(scaling.space._periodic)
        for row, ticket in enumerate(tickets):
            point, x, output = points[row], scaled[row], outputs[row]
            trial = self.pending.settle(ticket, point, scaling) or Trial(x, x)
            if is_periodic:
                x = self._nearest_copy(x, trial if ticket else self.context.best, scaling)
                trial.asked = trial.asked if ticket else x
            if ticket > self._last_stale > 0 and self._may_be_stale(trial, point, output, scaling):
                self.failures += output.value is None
                trial.lost = True
                told.append(trial)
                self._report_lost([trial])
                continue
            if ticket and point.tobytes() != trial.point.tobytes():
                self.context._note_rounding(
                    np.abs(x - scaling.nearest_copy(scaling.to_scaled(trial.point[None])[0], x))
                )
            if ticket in rescored:
                trial = Trial(x, x, point=trial.point)
            if scores is not None:
                trial.outputs = scores.outputs[row] if scores.is_valid[row] else None
                told.append(trial)
            if row not in outside:
                trials.append(trial)
                if self.cache:
                    for_cache.append((trial.point if ticket else point, trial))
            trial.point, trial.x = point, x
            set_result(trial, output, objectives, self._widths)
            self.failures += output.value is None
            if output.derivatives is not None and output.value is not None:
                set_derivatives(trial, output.derivatives, objectives.signs[0], scaling)
            elif self._with_jacobians:
                reuse_jacobian(trial, self.context.best)
            if trial.jacobian is not None:
                with_jacobians.append(trial)
        self.context.evaluations += len(points)
        self.context.last_told = scaled[-1] if len(points) else self.context.last_told
        if self._last_stale:
            trials = [trial for trial in trials if not self._is_stale(trial.ticket)]
        self._mark_penalties(trials)
        if self.detector and self._detect_changes(self.detector, trials):
            trials = [trial for trial in trials if not self._is_stale(trial.ticket)]
            self._mark_penalties(trials)  # again, since the new objective has no magnitude yet
        if scores is not None:
            counted = set(trials)
            self._store_outputs(points, scaled, scores, np.array([trial in counted for trial in told], dtype=bool))
        self._archive_and_tell(trials, self._answer_duplicates(for_cache) if for_cache else [])
        if with_jacobians:
            needed = [self.context.best, self.estimator.centre if self.estimator else None]
            self._with_jacobians = drop_old_jacobians([*self._with_jacobians, *with_jacobians], needed)

    def objective_changed(self) -> None:
        """Begin a new objective. Every point that has been asked so far becomes stale."""
        self._leave_simulator(self.pending.issued)
        self._reopen([])
        self._widths = {}
        if self.detector:
            self.detector.reset()

    def rescore(self, trials: list[Trial], outputs: list[Output], keeps_pending: bool) -> None:
        """Begin a new objective for the same simulator. `trials` are new ones at known points, with these results."""
        context = self.context
        self._leave_objective(self._last_stale if keeps_pending else self.pending.issued)
        self._set_results(trials, outputs)
        self._mark_penalties(trials)
        context._add(trials)
        self._answer_duplicates([(trial.point, trial) for trial in trials])
        self._await_in_cache([trial for trial in self.pending.untold() if not self._is_stale(trial.ticket)])
        if context.best is not None:
            context.start = context.archive.centre() if context.noisy else context.best.x
        if self.detector and not keeps_pending:  # It compares outputs, which a new scoring leaves as they are.
            self.detector.reset()
        self._reopen(context.archive.kept())

    def evaluation(self, trial: Trial, space: Space) -> "Evaluation":
        """Return a copy of the trial's point and result in the user's units and sign."""
        from .._results.evaluation import Evaluation  # on first use, to keep `import asktell` fast

        minimized = trial.value if trial.values is None else trial.values
        value = np.array(self.context.objectives.signs) * (np.nan if trial.failed else minimized)
        return Evaluation(
            x=trial.point.copy(),
            value=value if len(value) > 1 else float(value[0]),
            feasible=trial.violation == 0,
            residuals=copy.copy(trial.residuals),
            constraints=copy.copy(trial.constraints),
            space=space,
        )

    @property
    def last_stale(self) -> int:
        """The latest ticket that was asked under an earlier objective."""
        return self._last_stale

    def untold_points(self) -> tuple[list[Array], list[Array]]:
        """Return the points that await results: those of earlier objectives, and those of the present one."""
        untold = self.pending.untold()
        stale = [trial.point for trial in untold if self._is_stale(trial.ticket)]
        return stale, [trial.point for trial in untold if not self._is_stale(trial.ticket)]

    def restore_results(self, points: Array, outputs: list[Output], scaling: Scaling) -> None:
        """Archive stored results in a new state. They passed the tests of `tell` once, so none is left out."""
        context = self.context
        trials = [Trial(x, x, point=point) for x, point in zip(scaling.to_scaled(points), points, strict=True)]
        self._set_results(trials, outputs)
        for trial, output in zip(trials, outputs, strict=True):
            if output.derivatives is not None:
                set_derivatives(trial, output.derivatives, context.objectives.signs[0], scaling)
        self._largest_value = max((abs(trial.value) for trial in trials if not trial.failed), default=0.0)
        context._add(trials)
        self._answer_duplicates([(trial.point, trial) for trial in trials])
        if context.best is not None:
            context.start = context.best.x

    def restore_untold(self, stale: Array, pending: Array, scaling: Scaling) -> None:
        """Make a new state wait for the results of these points, which `untold_points` gave."""
        self.pending.issue([Trial(x, x) for x in scaling.to_scaled(stale)], stale)
        self._last_stale = self.pending.issued
        trials = [Trial(x, x) for x in scaling.to_scaled(pending)]
        self.pending.issue(trials, pending)
        self._await_in_cache(trials)

    def _await_in_cache(self, trials: list[Trial]) -> None:
        """Keep a new cache from asking these pending points again."""
        if self.cache and not self.context.noisy:
            self.cache.sift([Trial(t.x, t.x) for t in trials], np.array([trial.point for trial in trials]))

    def _store_outputs(self, points: Array, scaled: Array, scores: "Scores", is_current: Mask) -> None:
        context = self.context
        stored = context.outputs = context.outputs or OutputArchive.like(points, scaled)
        stored.checksum, best = scores.checksum(is_current, stored.checksum), context.all_conditions.best
        stored._add(
            points[is_current], scaled[is_current], scores.outputs[is_current], None if best is None else best.x
        )

    def _fix(self, fixed: Array | None, new_search: Callable[[], Search]) -> None:
        """Hold other coordinates or values. To a search that is a change, though the results stay valid."""
        context, old = self.context, self.context.fixed
        is_held_alike = fixed is not None and old is not None and np.array_equal(np.isnan(fixed), np.isnan(old))
        if fixed is not None and is_held_alike and context.has_fixed_values(fixed):
            return
        context._fix(fixed, self._best_place() if self._has_asked else None)
        if context.best is not None and self._has_asked:
            context.start = context.archive.centre() if context.noisy else context.best.x
        if self.detector:
            self.detector.reset()
        if self._has_asked:
            self._reopen(context.archive.kept())
        else:
            self.restarts = RestartManager.of(new_search())

    def _answer_duplicates(self, results: list[tuple[Array, Trial]]) -> list[Trial]:
        """Cache the results, each given with its point as asked. Return the other trials that waited for them."""
        if self.cache is None:
            return []
        current = [(point, trial) for point, trial in results if not self._is_stale(trial.ticket)]
        return [waiting for point, trial in current for waiting in self.cache.settle(point, trial)]

    def _archive_and_tell(self, trials: list[Trial], duplicates: list[Trial]) -> None:
        """Archive `trials`, and tell the search of them and of the `duplicates` that share their results.

        A known point that is told again without having been asked is kept from the search, whose population could
        otherwise collapse onto it.
        """
        context = self.context
        archive = context.all_conditions
        new, repeated, seen = [], [], set()
        for trial in trials:
            if trial.ticket or trial.failed:
                new.append(trial)
            elif trial.x.tobytes() not in seen and archive.find(trial.x) is None:
                new.append(trial)
                seen.add(trial.x.tobytes())
            elif self.context.noisy or trial.beats(archive.best):
                repeated.append(trial)
        context._add(new + repeated)
        if context.fixed is not None:
            new = [trial for trial in new if trial.owner or context.has_fixed_values(trial.x)]
        self._tell_search(new + duplicates)

    def _nearest_copy(self, x: Array, near: Trial | None, scaling: Scaling) -> Array:
        """Return the scaled point in the period of the fixed values, and otherwise in that of another trial."""
        x = x if near is None else scaling.nearest_copy(x, near.asked)
        return x if self.context.fixed is None else scaling.nearest_copy(x, self.context.fixed)

    def _may_be_stale(self, trial: Trial, point: Array, output: Output, scaling: Scaling) -> bool:
        def result() -> bytes:  # Under noise no two results agree, so all count as the same.
            numbers = [part for part in (output.value, output.constraints) if part is not None]
            return b"" if self.context.noisy else np.hstack([0.0, *numbers]).tobytes()

        return self.pending.may_be_stale(trial.point, point, result, scaling, self._last_stale)

    def _report_lost(self, lost: list[Trial]) -> None:
        self._tell_search(lost + self._answer_duplicates([(trial.point, trial) for trial in lost]))

    def _tell_search(self, trials: list[Trial]) -> None:
        if self.estimator is not None and self._has_asked:
            self.estimator.tell(trials)
        if self.estimator is None or not self.estimator.is_active:
            self.restarts.tell(trials)

    def _mark_penalties(self, trials: list[Trial]) -> None:
        """Turn the results that stand for a failure into failed trials, so that no search tries to model them."""
        archive = self.context.all_conditions
        for trial in trials:
            size = abs(trial.value)
            if size <= self._largest_value or trial.failed:
                continue
            if not penalties.is_penalty(trial, self._largest_value):
                self._largest_value = size
                continue
            self._largest_value = penalties.largest_after_penalty(trial, self._largest_value)
            if archive.best is None and trial.residuals is None:  # It is still the best value that was told.
                archive.best = attrs.evolve(trial, gradient=None)
            trial.gradient = trial.jacobian = None
            trial.value, trial.violation, trial.residuals, trial.constraints = math.inf, math.inf, None, None

    def _adopt_scales(self, estimator: "ScaleEstimator", scaling: Scaling, new_search: Callable[[], Search]) -> None:
        """End the estimation of the scales. If it has taken evaluations, start the search anew in the new units."""
        self.estimator = None
        if not estimator.is_active:
            return
        context, kept = self.context, self.context.archive.kept()
        resumes = any(not trial.ticket for trial in kept)  # Probes alone show no more than the units.
        unsuitable = set(estimator.unsuitable(kept))
        everything = dict.fromkeys([*kept, *context.all_conditions.kept(), *self.pending.untold()])
        self.unit_factors = estimator.rescale(scaling, list(everything))
        context.archive = Archive()
        context.archive._add([trial for trial in kept if trial not in unsuitable])
        self._start_from_results(new_search, resumes)
        context.archive._add([trial for trial in kept if trial in unsuitable])

    def _detect_changes(self, detector: "ChangeDetector", trials: list[Trial]) -> bool:
        """Act on what the checks among these results show, and return whether that was a change."""
        changes = self.changes
        for trial in trials:
            if not self._is_stale(trial.ticket) and self.context.has_fixed_values(trial.x):
                changed_at, is_noisy = detector.observe(trial)
                if changed_at:
                    self._follow_change(changed_at, is_noisy, trial.failed)
                elif is_noisy is not None:
                    self.context.noisy = is_noisy
        return self.changes > changes

    def _follow_change(self, changed_at: int, is_noisy: bool | None, has_failed: bool) -> None:
        """Begin a new objective, and keep the results that were both asked and told since the check that showed it."""
        context = self.context
        since = dropwhile(lambda trial: trial.ticket != changed_at, context.archive.latest)
        valid = [
            attrs.evolve(trial, asked=trial.x, owner=min(trial.owner, 0), note=None, gradient=None, jacobian=None)
            for trial in since
            if trial.ticket >= changed_at
        ]
        self._leave_simulator(changed_at - 1)
        context.noisy = context.noisy if is_noisy is None else is_noisy
        if has_failed and (successes := [trial for trial in valid if not trial.failed]):
            context.start = min(successes, key=lambda trial: trial.rank).x
        self._reopen([])  # first, because a search that finds results in the archive takes them for a full rescoring
        valid = [trial for trial in valid if trial.outputs is None]  # The stored outputs have been dropped as a whole.
        self._mark_penalties(valid)
        self._archive_and_tell(valid, self._answer_duplicates([(trial.point, trial) for trial in valid]))

    def _leave_simulator(self, last_stale: int) -> None:
        """Forget the results so far. The next search begins at the best place under the old objective."""
        self._leave_objective(last_stale)
        self.context.epoch += 1
        self.context.outputs = None

    def _leave_objective(self, last_stale: int) -> None:
        self.changes += 1
        self._largest_value, self._last_stale = 0.0, last_stale
        if self.cache:
            self.cache = self.cache.emptied()
        self.context._begin_objective(self._best_place())

    def _best_place(self) -> Array | None:
        if (best := self.context.best) is None:
            return None
        return self.restarts.centre() if self.context.noisy else best.x

    def _reopen(self, known: list[Trial]) -> None:
        """Replace the searches after a change. The results that hold, known or pending, reach them from outside."""
        if self.estimator is not None:
            self.estimator.interrupt()
        for trial in self.pending.untold():
            if trial.owner > 0:
                trial.owner, trial.note = 0, None
        self.restarts.reopen()
        if known := [t for t in known if not t.failed]:
            self.restarts.tell([attrs.evolve(t, asked=t.x, owner=0, note=None) if t.owner else t for t in known])

    def _start_from_results(self, new_search: Callable[[], Search], resumes: bool) -> None:
        """Start anew at the best result told before the first ask, unless x0 is still to be evaluated."""
        context = self.context
        if context.best is not None and (context.start is None or context.archive.find(context.start) is not None):
            context.start = context.best.x
        self.restarts = RestartManager.of(new_search())
        distinct = {trial.x.tobytes(): trial for trial in context.archive.kept()}
        self.restarts.tell(list(distinct.values()))
        if resumes and context.best is not None and context.start is context.best.x:
            self.restarts.resume()

    def _is_stale(self, ticket: int) -> bool:
        return 0 < ticket <= self._last_stale

    def _set_results(self, trials: list[Trial], outputs: list[Output]) -> None:
        """Give trials the first results of an objective, which were not evaluated just now."""
        self._widths = checked_widths(outputs, self.context.objectives, {})
        for trial, output in zip(trials, outputs, strict=True):
            set_result(trial, output, self.context.objectives, self._widths)
