"""The bookkeeping between `ask` and `tell` and the search.

It matches each told point with the one that was asked, counts and archives its result, and holds back results that
belong to an earlier objective. A *ticket* is the running number of an asked point; a point that was never asked has
ticket 0. A point is *stale* if it was asked before the latest change of the objective.
"""

import copy
import math
from collections.abc import Callable, Container
from typing import TYPE_CHECKING

import attrs
import numpy as np

from .._scoring.output import Output
from .._space.scaling import Scaling
from .._space.space import Space
from .._util.tags import stored_as
from .._util.types import Array, Indices
from ..search import Archive, Context, Search, Trial
from . import penalties
from .derivatives import drop_old_jacobians, reuse_jacobian, set_derivatives
from .pending import PendingTrials
from .restarts import RestartManager

if TYPE_CHECKING:
    from .._results.evaluation import Evaluation
    from .cache import EvaluationCache
    from .change_detection import ChangeDetector
    from .scale_estimation import ScaleEstimator

SHARED_STATE = 3  # Raise it when this module or the `search` package would continue differently from saved state.
# After this many rounds in which the search has proposed only known points, an untried point is drawn in its place.
_MAX_IDLE_ROUNDS = 20
# If this many such draws in a row are known points too, a known point is asked again, because `ask` must return.
_MAX_DRAWS = 5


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

    def ask(self, n: int | None, scaling: Scaling, new_search: Callable[[], Search]) -> Array:
        """Return `n` points in the user's units, shape (n, d), or the search's natural batch if `n` is None."""
        context = self.context
        if not self._has_asked and context.evaluations:
            self._start_from_results(new_search, resumes=True)
            if self.estimator is not None:
                self.estimator.begin_from_results()
        self._has_asked = True
        if self.estimator is not None and self.estimator.is_done:
            self._adopt_scales(self.estimator, scaling, new_search)
        if (lost := self.pending.expire()) and (lost := [trial for trial in lost if trial.ticket > self._last_stale]):
            self._tell_search(lost + self._answer_duplicates([(trial.point, trial) for trial in lost]))
        context.batch = n or 1
        change_checks: list[Trial] = []
        if self.detector and not (self.cache and not context.noisy and self.cache.is_nearly_done(scaling)):
            change_checks = self.detector.propose(self.pending.issued, n or 1)
        wanted = None if n is None else n - len(change_checks)
        if self.estimator is not None and self.estimator.is_active:
            trials = self.estimator.ask(wanted)
            points = self._to_user_points(trials, scaling)
        elif self.cache is None or context.noisy or wanted == 0:
            trials = self.restarts.ask(wanted)
            points = self._to_user_points(trials, scaling)
        else:
            trials, points = self._ask_unknown(wanted, self.cache, scaling)
        if change_checks:
            trials = change_checks + trials
            # A check must repeat its point to the last bit, which converting from scaled coordinates would not do.
            points = np.vstack([*(trial.point for trial in change_checks), points])
        self.pending.issue(trials, points)
        return points.copy()

    def tell(self, points: Array, outputs: list[Output], scaling: Scaling, asked: Array | None = None) -> None:
        """Take in a scored output for each point. `asked` holds the points before any rounding, if they are known.

        Raises:
            ValueError: The number of residuals or constraints has changed. The state is then as it was before.
        """
        self.tell_matched(self.pending.match(points if asked is None else asked, scaling), points, outputs, scaling)

    def tell_matched(self, tickets: list[int], points: Array, outputs: list[Output], scaling: Scaling) -> None:
        """Like `tell`, given the ticket of each point."""
        region = self.context.region
        outside: Container[int] = ()
        if region is not None:  # an asked point counts as inside, however it was rounded afterwards
            outside = {row for row, ticket in enumerate(tickets) if not (ticket or region.admits(points[row]))}
        self._widths = self._checked_widths(outputs, tickets)  # the last step that can refuse the call
        trials, for_cache, with_jacobians = [], [], []
        scaled = scaling.to_scaled(points)
        for row, ticket in enumerate(tickets):
            point, x, output = points[row], scaled[row], outputs[row]
            trial = self.pending.settle(ticket) or Trial(x, x)
            if ticket and point.tobytes() != trial.point.tobytes():
                self.context._note_rounding(np.abs(x - scaling.to_scaled(trial.point[None])[0]))
            if row not in outside:
                trials.append(trial)
                if self.cache:
                    for_cache.append((trial.point if ticket else point, trial))
            trial.point, trial.x = point, x
            self._set_result(trial, output)
            if output.derivatives is not None and output.value is not None:
                set_derivatives(trial, output.derivatives, self.context.objectives.signs[0], scaling)
            elif self._with_jacobians:
                reuse_jacobian(trial, self.context.best)
            if trial.jacobian is not None:
                with_jacobians.append(trial)
        self.context.evaluations += len(points)
        if self.detector:
            self._detect_changes(self.detector, trials)
        if self._last_stale:
            trials = [trial for trial in trials if not self._is_stale(trial.ticket)]
        self._mark_penalties(trials)
        self._archive_and_tell(trials, self._answer_duplicates(for_cache) if for_cache else [])
        if with_jacobians:
            needed = [self.context.best, self.estimator.centre if self.estimator else None]
            self._with_jacobians = drop_old_jacobians([*self._with_jacobians, *with_jacobians], needed)

    def objective_changed(self) -> None:
        """Begin a new objective. Every point that has been asked so far becomes stale."""
        self._begin_objective(self.pending.issued)
        self._widths = {}
        if self.detector:
            self.detector.reset()

    def rescore(self, trials: list[Trial], outputs: list[Output]) -> None:
        """Begin a new objective, under which the points of `trials` have the results in `outputs`."""
        context, failures = self.context, self.failures
        self.objective_changed()
        rescored = [Trial(trial.x, trial.x, point=trial.point) for trial in trials]
        self._widths = self._checked_widths(outputs, [0] * len(trials))
        for trial, output in zip(rescored, outputs, strict=True):
            self._set_result(trial, output)
        self.failures = failures  # nothing was evaluated, so a result that cannot be rescored is dropped uncounted
        rescored = [trial for trial in rescored if not trial.failed]
        context.archive._add(rescored)
        if context.best is not None and not context.noisy:
            context.start = context.best.x
        self.restarts.reopen()
        self.restarts.tell(rescored + self._answer_duplicates([(trial.point, trial) for trial in rescored]))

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

    def untold_points(self) -> tuple[list[Array], list[Array]]:
        """Return the points that await results: those of earlier objectives, and those of the present one."""
        untold = self.pending.untold()
        stale = [trial.point for trial in untold if self._is_stale(trial.ticket)]
        return stale, [trial.point for trial in untold if not self._is_stale(trial.ticket)]

    def restore_results(self, points: Array, outputs: list[Output], scaling: Scaling) -> None:
        """Archive stored results in a new state. They passed the tests of `tell` once, so none is left out."""
        context = self.context
        trials = [Trial(x, x, point=point) for x, point in zip(scaling.to_scaled(points), points, strict=True)]
        self._widths = self._checked_widths(outputs, [0] * len(trials))
        for trial, output in zip(trials, outputs, strict=True):
            self._set_result(trial, output)
            if output.derivatives is not None:
                set_derivatives(trial, output.derivatives, context.objectives.signs[0], scaling)
        self._largest_value = max((abs(trial.value) for trial in trials if not trial.failed), default=0.0)
        context.archive._add(trials)
        self._answer_duplicates([(trial.point, trial) for trial in trials])
        if self.detector:
            self._detect_changes(self.detector, trials)
        if context.best is not None:
            context.start = context.best.x

    def restore_untold(self, stale: Array, pending: Array, scaling: Scaling) -> None:
        """Make a new state wait for the results of these points, which `untold_points` gave."""
        self.pending.issue([Trial(x, x) for x in scaling.to_scaled(stale)], stale)
        self._last_stale = self.pending.issued
        trials = [Trial(x, x) for x in scaling.to_scaled(pending)]
        self.pending.issue(trials, pending)
        if self.cache and not self.context.noisy:
            self.cache.sift([Trial(trial.x, trial.x) for trial in trials], pending)  # so that none is asked again

    def _to_user_points(self, trials: list[Trial], scaling: Scaling) -> Array:
        """Return the trials' points in the user's units. Those not finite or not in the region are corrected first."""
        context = self.context
        if len(trials) == 1:
            scaled = trials[0].asked[None]
        else:
            scaled = np.array([trial.asked for trial in trials]) if trials else np.empty((0, context.dim))
        if context.region is None and scaling.affine and (points := scaling.affine.to_user(scaled)) is not None:
            return points
        scaled = scaled.copy()
        if np.count_nonzero(np.isfinite(scaled)) < scaled.size:
            for row in np.flatnonzero(~np.isfinite(scaled).all(axis=1)).tolist():
                scaled[row] = trials[row].asked = context.uniform(1)[0]
        if context.region is not None:
            scaled = context.confine(scaled)
            for trial, inside in zip(trials, scaled, strict=True):
                trial.asked = inside
        return scaling.to_user(scaled)

    def _ask_unknown(self, n: int | None, cache: "EvaluationCache", scaling: Scaling) -> tuple[list[Trial], Array]:
        """Return trials whose results are neither known nor pending, and their points in the user's units.

        The search's other proposals are answered from the cache. A point is repeated only if no new one can be found.
        """
        trials: list[Trial] = []
        points: list[Array] = []
        idle_rounds = 0
        while (missing := (n or 1) - len(trials)) > 0:
            max_rounds = 1 if cache.found_no_new_point else _MAX_IDLE_ROUNDS + _MAX_DRAWS
            insists_on_new = cache.has_room(scaling) and idle_rounds < max_rounds
            if idle_rounds < _MAX_IDLE_ROUNDS or not insists_on_new:
                proposed = cache.neighbour() or self.restarts.ask(None if n is None else missing)
            else:
                untried = cache.untried(scaling)
                proposed = [Trial(untried, untried)]
            rows = self._to_user_points(proposed, scaling)
            accepted, answered = cache.sift(proposed, rows) if insists_on_new else (list(range(len(rows))), [])
            trials += [proposed[row] for row in accepted]
            points += [rows[row] for row in accepted]
            if accepted:
                cache.found_no_new_point = not insists_on_new
                idle_rounds = min(idle_rounds, _MAX_IDLE_ROUNDS)
            else:
                idle_rounds += 1
            self.restarts.tell(answered)
        return trials, np.array(points)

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
        archive = self.context.archive
        new, repeated, seen = [], [], set()
        for trial in trials:
            if trial.ticket or trial.failed:
                new.append(trial)
            elif trial.x.tobytes() not in seen and archive.find(trial.x) is None:
                new.append(trial)
                seen.add(trial.x.tobytes())
            elif self.context.noisy or trial.beats(archive.best):
                repeated.append(trial)
        archive._add(new + repeated)
        self._tell_search(new + duplicates)

    def _tell_search(self, trials: list[Trial]) -> None:
        if self.estimator is not None and self._has_asked:
            self.estimator.tell(trials)
        if self.estimator is None or not self.estimator.is_active:
            self.restarts.tell(trials)

    def _mark_penalties(self, trials: list[Trial]) -> None:
        """Turn the results that stand for a failure into failed trials, so that no search tries to model them."""
        archive = self.context.archive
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
        self.unit_factors = estimator.rescale(scaling, [*kept, *self.pending.untold()])
        context.archive = Archive()
        context.archive._add([trial for trial in kept if trial not in unsuitable])
        self._start_from_results(new_search, resumes)
        context.archive._add([trial for trial in kept if trial in unsuitable])

    def _detect_changes(self, detector: "ChangeDetector", trials: list[Trial]) -> None:
        for trial in trials:
            if not self._is_stale(trial.ticket):
                changed_at, is_noisy = detector.observe(trial)
                if is_noisy is not None:  # first, because it decides where the search of a new objective starts
                    self.context.noisy = is_noisy
                if changed_at:
                    self._begin_objective(changed_at - 1)

    def _begin_objective(self, last_stale: int) -> None:
        """Forget the results so far, and go on searching from the best place under the old objective."""
        context = self.context
        self.changes += 1
        self._largest_value = 0.0
        if self.estimator is not None:
            self.estimator.interrupt()
        self._last_stale = last_stale
        if self.cache:
            self.cache = self.cache.emptied()
        start = None
        if context.best is not None:
            start = self.restarts.centre() if context.noisy else context.best.x
        context._begin_objective(start)
        self.restarts.reopen()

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

    def _set_result(self, trial: Trial, output: Output) -> None:
        """Give the trial its result, with every objective turned into one to minimize, or count a failure."""
        value = output.value
        if value is None:
            self.failures += 1
            if output.constraints is not None:
                self._set_constraints_alone(trial, output.constraints)
            return
        objectives = self.context.objectives
        if not isinstance(value, float):
            trial.values = value * objectives.signs
            value = float(value[0])
        trial.value = objectives.signs[0] * value
        trial.residuals, trial.constraints = output.residuals, output.constraints
        trial.violation = 0.0 if output.constraints is None else objectives.violation(output.constraints)

    def _set_constraints_alone(self, trial: Trial, constraints: Array) -> None:
        """Let a failure rank by its violation, if it has one. Constraints of another number than usual are ignored."""
        violation = self.context.objectives.known_violation(constraints)
        if 0 < violation < math.inf and self._widths.get("constraints", len(constraints)) == len(constraints):
            trial.constraints, trial.violation = constraints, violation

    def _checked_widths(self, outputs: list[Output], tickets: list[int]) -> dict[str, int]:
        """Return `_widths` updated with the outputs. Raises ValueError if they disagree with it or with each other."""
        widths, objectives = self._widths.copy(), self.context.objectives
        for row, output in enumerate(outputs):
            is_plain = output.residuals is None and output.constraints is None
            if (is_plain and not widths and not objectives.tolerances) or output.error or self._is_stale(tickets[row]):
                continue
            objectives.check_width(output.constraints)
            if output.constraints is None and widths.get("constraints"):
                raise ValueError(f"expected {widths['constraints']} constraints for each point, as before, got none")
            for name, vector in (("residuals", output.residuals), ("constraints", output.constraints)):
                if vector is not None and widths.setdefault(name, len(vector)) != len(vector):
                    raise ValueError(
                        f"expected {widths[name]} {name} for each point, as before, got {len(vector)}; "
                        "if their number has changed, call objective_changed() first"
                    )
        return widths
