"""The one evaluation loop, behind `minimize`, `fit` and the command line."""

import contextlib
import math
import os
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from .._journal.journal import Record
from .._journal.under_way import UnderWayFile
from .._results.evaluation import Evaluation
from .._results.history import Entry, History
from .._results.result import Result
from .._simulation.generators import REPEATED_DRAWS, DrawRegister
from .._simulation.objective import Objective
from .._simulation.pools import Finished, InlinePool, Pool, open_pool
from .._simulation.signals import Signals
from .._space.scaling import Scaling
from .._util.types import Array
from .conclusions import Conclusions
from .controls import Controls
from .ordering import OrderedPool, numbered_pool
from .progress import Progress, say
from .session import Session

_POLL_SECONDS = 0.1  # between checks of the clock, the stop file and the signals
# A study without a budget ends after so many evaluations without a gain, for each free parameter and one more.
_PATIENCE = 130
_DIFFERENCE = 1e-3  # in scaled coordinates; a shorter step is a finite difference
_ALLOW_PROBES = (None, "budget", "exhausted", "target", "converged", "stalled")  # the others forbid any evaluation
_RESUMABLE = ("callback", "target", "wall time", "stop file")  # the stops after which the same search may go on


class AllFailed(RuntimeError):
    """No evaluation has succeeded."""


@attrs.define
class Loop:
    """A study, as the analyses and the commands see it: they `search`, `evaluate`, read the `history`, and `stop`.

    It gives the points to a pool of workers, and records their results, until there is a reason to stop. The strategy,
    the workers and the journal stay behind it.

    Attributes:
        budget: The most evaluations: the user's budget, or else the cap.
        has_budget: Whether the user gave a budget.
        problem: Those of the strategy's settings that say which points are allowed, and which are better.
        reason: Why it has stopped, as in `Result`, or "failures" or "wrong shape" before it raises. None until then.
        on_first_success: Is given the first new evaluation that succeeds.
    """

    objective: Objective
    _session: Session
    controls: Controls
    budget: int
    has_budget: bool = True
    problem: dict[str, Any] = attrs.Factory(dict)
    reason: str | None = None
    on_first_success: Callable[[Evaluation], None] | None = None
    signals: Signals = attrs.Factory(Signals)
    _pool: Pool = attrs.field(init=False)
    _publish: Callable[[], None] = lambda: None  # shows other processes which evaluations are under way
    _progress: Progress = attrs.field(init=False)
    _started: float = attrs.Factory(time.monotonic)
    _error: Exception | None = None  # the callback's or the history's, raised once the workers have finished
    _began_empty: bool = True  # whether the journal had no results
    _has_missed_derivatives: bool = False  # whether the user has been told that an evaluation gave none
    _abandons: bool = False  # whether the results are to be ignored when the journal is next opened
    _draws: DrawRegister = attrs.Factory(DrawRegister)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Open the journal, start the workers and catch signals, for the duration of the `with` block."""
        controls, session = self.controls, self._session
        with contextlib.ExitStack() as stack:
            objective = self.objective
            if controls.uses_workers and self.is_noisy:
                objective = attrs.evolve(objective, reports_generators=True)
            runs = session.stored_runs
            pool = open_pool(objective, controls.workers, controls.executor, controls.timeout, self.signals, runs)
            stack.callback(session.close)
            if controls.journal is not None:
                session.attach(controls.journal)
                file = stack.enter_context(contextlib.closing(UnderWayFile(objective.space)))
                file.open(controls.journal)
                self._publish = lambda: file.update(pool.under_way, is_urgent=isinstance(pool, InlinePool))
            self._use(pool)
            self._began_empty = not session.history
            if objective.takes_seed and not self.is_noisy:
                say("the model takes a run_seed, but its values are treated as exact; set noisy if they are random")
            if controls.progress and session.history:
                say(f"resuming after {len(session.history)} evaluations")
            for note in session.notes:
                say(note)
            self._progress = Progress(controls.progress, self.budget, len(session.history), self.stops_when_converged)
            stack.enter_context(self.signals.caught())
            stack.callback(self._progress.close)
            stack.callback(pool.close)
            yield
            session.tidy()
        if runs is not None and runs.reused:
            say(f"reused the stored output of {runs.reused} simulations, and made {runs.made} new ones")

    @contextlib.contextmanager
    def limited_to(self, budget: int) -> Iterator[None]:
        """Within the `with` block, allow `budget` evaluations in all."""
        before, self.budget = self.budget, budget
        try:
            yield
        finally:
            self.budget = before

    @property
    def history(self) -> History:
        return self._session.history

    @property
    def entries(self) -> list[Entry]:
        """One for each evaluation of the history, with its origin."""
        return self._session.entries

    @property
    def conclusions(self) -> Conclusions:
        return self._session.conclusions

    @property
    def start(self) -> Record:
        """The record that describes the study. Once a journal is open, it has a seed even if the user gave none."""
        return self._session.start

    @property
    def scaling(self) -> Scaling:
        return self._session.dispatcher.driver.scaling

    @property
    def is_noisy(self) -> bool:
        return self._session.dispatcher.driver.state.context.noisy

    @property
    def is_declared_dynamic(self) -> bool:
        """Whether the user has said that the objective changes."""
        return self._session.is_declared_dynamic

    @property
    def is_repeatable(self) -> bool:
        """Whether a point always gives the same result, so that it is never evaluated twice."""
        return self._session.dispatcher.is_repeatable

    @property
    def has_tried_every_point(self) -> bool:
        return self._session.dispatcher.driver.is_exhausted or self.scaling.all_pinned

    @property
    def has_converged_at_best(self) -> bool:
        """Whether a search has ended by the strategy's own test at the best point, or at one as good."""
        return self._session.dispatcher.driver.has_converged_at_best

    @property
    def has_ever_converged(self) -> bool:
        """Whether a search has ended so at the best point of its time."""
        return self._session.dispatcher.driver.convergences > 0

    @property
    def stops_when_converged(self) -> bool:
        return self.controls.stop_when_converged or not self.has_budget

    @property
    def workers(self) -> int:
        """How many evaluations can be under way at once. The loop must be running."""
        return self._pool.size

    @property
    def can_continue(self) -> bool:
        """Whether another `search` could evaluate anything."""
        return self.reason in (None, "budget") and len(self.history) < self.budget

    @property
    def is_stopped(self) -> bool:
        """Whether the study has been cut short, as by a callback, the wall time or Ctrl-C."""
        return self.reason not in (None, "budget", "exhausted", "converged")

    def search(
        self, budget: int, until: Callable[[], bool] | None = None, waits: Callable[[], bool] = lambda: True
    ) -> None:
        """Keep every worker busy until the history holds `budget` evaluations, or there is a reason to stop.

        It may be called again. Once `until()` has been true, it waits for the evaluations under way and returns with
        `reason` None. `until` is not called before an evaluation has succeeded. If `waits()` is then false, it may
        return at once, and the caller must call `evaluate`, which collects those evaluations with its own.
        """
        session, history, is_ordered = self._session, self.history, isinstance(self._pool, OrderedPool)
        is_paused, session.was_pausing = session.was_pausing and is_ordered and until is not None, False
        session.origin = "run"
        if self.reason in ("budget", "converged", "stalled"):
            self.reason = None
        if is_ordered and self.reason is None and self.conclusions.verdict is None:
            self._resubmit_after_target(budget)
        while not self.signals.received:
            if self.reason in (None, "failures"):  # an evaluation that was under way may have succeeded after all
                self.reason = self._stop_reason()
            if not is_paused and until is not None and history.best is not None and until():
                is_paused = True
                if is_ordered:
                    session.write({"type": "pause"})
                elif self.reason is None and self._error is None and not waits():
                    return
            while self.reason is None and self._pool.free and (room := budget - len(history) - self._pool.points) > 0:
                # The queue of a resumed, ordered study holds the evaluations that were under way.
                if (is_paused and not (is_ordered and session.dispatcher.queue)) or not self._submit_next(room):
                    break
            if self.reason is not None:
                if is_ordered and not is_paused and self.reason in _RESUMABLE:
                    self._draw_ahead(budget)
                self._pool.withdraw()
            if not self._pool.busy:
                if not is_paused:
                    self.reason = self.reason or ("budget" if len(history) >= budget else "exhausted")
                break
            self._collect("run")
        self._finish("run")

    def probe(self, points: Array) -> list[Evaluation | None]:
        """Evaluate points without telling the strategy. None stands for a point that could not be evaluated.

        Known points are not evaluated again. Those outside the region or beyond the budget are skipped.
        """
        return self._evaluate(points, "probe", self.known)

    def probe_far(self, points: Array) -> list[Evaluation | None]:
        """Like `probe`, for points that are no part of a fit's differences around its best point."""
        self.history.far_jacobians.clear()
        return self._evaluate(points, "far-probe", self.known)

    def evaluate(self, points: Array) -> list[Evaluation | None]:
        """Like `probe`, but the results are told to the strategy, and may become the best."""
        return self._evaluate(points, "told", self.told)

    def evaluate_here(self, point: Array) -> None:
        """Like `evaluate` for one point, but in this thread, and even if the study is stopped or has no budget left."""
        if self.known(point) is None:
            self._session.record([(point, self.objective(point[None])[0])], "told")

    def known(self, point: Array) -> Evaluation | None:
        """Return an earlier evaluation that can serve as the probe at `point`, if there is one."""
        return self.history.find(point) if self.is_repeatable else self.history.probes.get(point.tobytes())

    def told(self, point: Array) -> Evaluation | None:
        """Return the latest evaluation at `point`, if the strategy has been told of it."""
        entry = self.history.by_point.get(point.tobytes())
        return None if entry is None or entry.origin == "probe" else entry.evaluation

    def trial_point(self, point: Array) -> Array:
        """In place of running: return `point` as it would be evaluated, or an asked one if it is outside the region."""
        dispatcher = self._session.dispatcher
        return dispatcher.written(point if self.history.allows(point) else dispatcher.driver.strategy.ask(1)[0])

    def stop(self, reason: str) -> None:
        """End the study, as when it has converged, unless it has been stopped already for a reason of the user's."""
        if self.reason in (None, "budget", "exhausted", "stalled"):
            self.reason = reason

    def restart_clock(self) -> None:
        """Count the wall time from now, because the time so far was spent in resuming."""
        self._started = time.monotonic()

    def has_stalled(self, quiet: int) -> bool:
        """Whether a study that cannot converge should end, after `quiet` evaluations without a gain."""
        return not self.has_budget and quiet >= _PATIENCE * (len(self.scaling.free) + 1)

    def result(self) -> Result:
        history = self.history
        reason = self.reason or ("unfinished" if self.can_continue else "budget")
        estimate = self._session.dispatcher.driver.estimate() if history.objectives.count == 1 else None
        if estimate is not None and self.is_noisy:
            # No scatter at all among parallel evaluations suggests copies of a generator that could not be seen.
            is_suspect = self._session.has_repeated_draws or (self.controls.uses_workers and estimate.stderr == 0)
            estimate = attrs.evolve(estimate, stderr=math.inf) if is_suspect else estimate
        return history.result(reason, estimate)

    def _use(self, pool: Pool) -> None:
        """Evaluate on this pool from now on. The journal must be open, because it may supply the seed."""
        objective, is_ordered = self.objective, self.controls.reproducible and pool.size > 1
        self._pool = numbered_pool(
            pool, self._session, self.signals, objective.takes_seed, is_ordered, objective.vectorized
        )
        self._session.record_held(keeps_awaited=is_ordered)

    def _evaluate(
        self, points: Array, origin: str, known: Callable[[Array], Evaluation | None]
    ) -> list[Evaluation | None]:
        written = [self.objective.as_written(point) for point in points]
        wanted = list({p.tobytes(): p for p in written if known(p) is None}.values())
        wanted = list(filter(self.history.allows, wanted))
        wanted = wanted[: max(0, self.budget - len(self.history) - self._pool.points)]
        self._session.origin = origin
        while self.reason != "interrupted":
            if (wanted or self._pool.busy) and self.reason is None:
                self.reason = self._stop_reason()
            while wanted and self._can_begin_probe() and self.reason in _ALLOW_PROBES:
                count = len(wanted) if self.objective.vectorized else 1
                self._submit(wanted[:count])
                del wanted[:count]
            if self.reason not in _ALLOW_PROBES:
                self._pool.withdraw()
            if not self._pool.busy:
                break
            self._collect(origin)
            if self._error is None or self.signals.received or not self._pool.busy:
                self._finish(origin)
        return [known(point) for point in written]

    def _can_begin_probe(self) -> bool:
        # Such points depend on no result. But if a callback stops the study, how many have begun must not vary.
        if isinstance(self._pool, OrderedPool) and self.controls.callback is None:
            return bool(self._pool.free or self._pool.idle)
        return bool(self._pool.free)

    def _resubmit_after_target(self, budget: int) -> None:
        """Submit the evaluations that an ordered study was waiting for, if it was killed after reaching its target."""
        history, pool = self.history, self._pool
        if self._stop_reason() == "target" and not self.objective.vectorized:
            first = next(i for i, evaluation in enumerate(history.evaluations) if self._meets_target(evaluation))
            while self._session.dispatcher.queue and len(history) + pool.points < min(budget, first + pool.size):
                self._submit_next(1)

    def _draw_ahead(self, budget: int) -> None:
        """Ask as if an ordered study had not been stopped, so that it can be resumed on the same course."""
        session, pool = self._session, self._pool
        while self.controls.journal is not None and not self.objective.vectorized and not session.is_exhausted:
            count = min(pool.free, budget - len(session.history) - pool.points) - len(session.dispatcher.queue)
            if count <= 0:
                break
            session.draw(count)
        session.flush()

    def _submit_next(self, room: int) -> bool:
        """Submit one job of at most `room` points. Return False if the strategy has no new point to offer."""
        session, pool, is_vectorized = self._session, self._pool, self.objective.vectorized
        queue = session.dispatcher.queue
        while not queue:
            if session.is_exhausted or (is_vectorized and pool.busy and isinstance(pool, OrderedPool)):
                return False
            session.draw(None if pool.size == 1 or is_vectorized else min(pool.free, room))
        count = min(room, math.ceil(len(queue) / pool.free)) if is_vectorized else 1
        self._submit(queue[:count])
        del queue[:count]
        return True

    def _submit(self, points: list[Array]) -> None:
        self._pool.submit(np.array(points))

    def _collect(self, origin: str) -> None:
        self._publish()
        finished = self._pool.collect(_POLL_SECONDS)
        if self.signals.received:  # it may have killed the workers too, and such failures say nothing about the points
            finished = [(point, output) for point, output in finished if output.error is None]
        if finished:
            self._record(finished, origin)

    def _record(self, finished: Finished, origin: str) -> None:
        history = self.history
        for _, output in finished:
            if output.generator_states and self._draws.shows_repeat(output):
                self._report_repeated_draws()
        evaluations = self._session.record(finished, origin, self._pool.size)
        if history.shape_error is not None and self.reason != "wrong shape":
            self.reason, self._error = "wrong shape", self._error or history.shape_error
            # One result cannot show which shape is right, and in the journal it would rule out the other for good.
            is_first = history.best is None and not history.changes
            self._abandons = is_first or (self._began_empty and len(history) - history.failures <= 1)
        for _, output in finished:
            if (cause := output.derivatives_error) and self._error is None and not self._has_missed_derivatives:
                self._has_missed_derivatives = True
                say(f"an evaluation has no derivatives, and the study goes on without them where that happens: {cause}")
        for evaluation in evaluations:
            try:
                if self.on_first_success is not None and not evaluation.failed:
                    notify, self.on_first_success = self.on_first_success, None
                    notify(evaluation)
                if self.controls.callback is not None and self.controls.callback(evaluation):
                    self.reason = self.reason or "callback"
            except Exception as error:  # raised after the evaluations under way have been recorded
                self.reason, self._error = "wrong shape" if history.shape_error else "callback", self._error or error
        if self.controls.progress:
            self._progress.update(len(history), f"{history.failures} failed, {history.summary}")

    def _report_repeated_draws(self) -> None:
        if not self._session.has_repeated_draws:
            self._session.note_repeated_draws()
            try:
                warnings.warn(REPEATED_DRAWS, RuntimeWarning, stacklevel=1)
            except RuntimeWarning as error:  # Warnings are errors. It is raised once no result can be lost.
                self.reason, self._error = self.reason or "callback", self._error or error

    def _stop_reason(self) -> str | None:
        controls, history, best = self.controls, self.history, self.history.best
        limit = controls.give_up_after or np.inf
        if best is None and history.breakdowns >= limit and history.breakdowns - self._differences() >= limit:
            return "failures"
        if best is not None and self._meets_target(best):
            return "target"
        if controls.wall_time is not None and time.monotonic() - self._started >= controls.wall_time:
            return "wall time"
        if controls.stop_file is not None and os.path.exists(controls.stop_file):
            return "stop file"
        return None

    def _differences(self) -> int:
        """Count the finite differences that were sent out with the first point. They are bound to fail if that does."""
        points = self.scaling.to_scaled(np.array([each.x for each in self.history.evaluations[: self._pool.size]]))
        distances = np.abs(points - points[0]).max(axis=1, initial=0)
        return int(((distances > 0) & (distances < _DIFFERENCE)).sum())

    def _meets_target(self, evaluation: Evaluation) -> bool:
        target, value = self.controls.target, evaluation.value
        if target is None or not evaluation.feasible:
            return False
        return bool(value >= target if self.history.objectives.maximize else value <= target)

    def _finish(self, origin: str) -> None:
        """Raise a deferred exception, act on a signal, or raise `AllFailed`, if any of these is due."""
        history, number = self.history, self.signals.received
        if self._error is not None:
            if self._abandons:
                self._session.abandon()
            raise self._error
        if number is not None:
            if self._pool.busy:
                self._collect(origin)
            # A journal keeps the results that wait for an earlier one. Without it they would be lost.
            if isinstance(self._pool, OrderedPool) and self.controls.journal is None:
                self._record(self._pool.release_finished(), origin)
            self.reason, best = "interrupted", history.best
            shown = "no evaluation has succeeded yet" if best is None else history.summary
            if best is not None and history.objectives.count == 1:
                shown = f"best so far: {best.value:.10g} at {best.params}"
            self._progress.close()
            say(f"interrupted after {len(history)} evaluations; {shown}")
            if number == signal.SIGTERM:
                raise SystemExit(128 + number)  # the status that a shell reports for this signal
            if best is None:
                raise KeyboardInterrupt
        elif history.best is None:
            self._give_up()

    def _give_up(self) -> None:
        history = self.history
        if history.changes:  # The earlier results are not abandoned.
            latest = history.failed.get(len(history) - 1) if len(history) > history.first_current else None
            cause = f"the latest: {latest.error}" if latest else f"the study was stopped by the {self.reason}"
            raise AllFailed(f"no evaluation has succeeded since the objective changed; {cause}")
        first = next(iter(history.failed.values()), None)
        if first is None:
            raise AllFailed(f"the study was stopped by the {self.reason} before any evaluation had finished")
        if self.reason in ("failures", "budget", "exhausted"):
            self._session.abandon()
        hint = "\nIf so many failures are normal here, raise give_up_after." if self.reason == "failures" else ""
        details = f"\n{first.details.rstrip()}" if first.details else ""
        raise AllFailed(
            f"all {len(history)} evaluations failed; the first: {first.error}{details}{hint}"
        ) from first.cause
