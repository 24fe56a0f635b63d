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

from .._results.evaluation import Evaluation
from .._results.result import Result
from .._simulation.dask_cluster import DaskCluster
from .._simulation.generators import REPEATED_DRAWS, DrawRegister
from .._simulation.objective import Objective
from .._simulation.pools import Finished, Pool, open_pool
from .._simulation.signals import Signals
from .._util import checks
from .._util.types import Array
from .ordering import OrderedPool, numbered_pool
from .progress import Progress, say
from .session import Session

_POLL_SECONDS = 0.1  # between checks of the clock, the stop file and the signals
# A study without a budget ends after so many evaluations without a gain, for each free parameter and one more.
_PATIENCE = 130
_ALLOW_PROBES = (None, "budget", "exhausted", "target", "converged", "stalled")  # the others forbid any evaluation
_RESUMABLE = ("callback", "target", "wall time", "stop file")  # the stops after which the same search may go on


class AllFailed(RuntimeError):
    """No evaluation has succeeded."""


@attrs.define(kw_only=True)
class Controls:
    """The keywords of `minimize` and `fit` that say where to evaluate and when to stop; see `minimize`.

    `prepare` fills each field from the keyword of the same name.
    """

    workers: int | None = None
    executor: Any = None
    timeout: float | None = None
    reproducible: bool = False
    journal: str | os.PathLike[str] | None = None
    stop_when_converged: bool = False
    target: float | None = None
    wall_time: float | None = None
    callback: Callable[[Evaluation], object] | None = None
    stop_file: str | os.PathLike[str] | None = None
    give_up_after: int | None = 10
    vectorized: bool = False
    progress: bool = False

    def __attrs_post_init__(self) -> None:
        for name, check in (("target", checks.number), ("wall_time", checks.positive)):
            if getattr(self, name) is not None:
                check(name, getattr(self, name))
        if self.give_up_after is not None:
            checks.integer("give_up_after", self.give_up_after, 1)
        for name in ("stop_when_converged", "vectorized", "progress", "reproducible"):
            checks.boolean(name, getattr(self, name))
        if self.reproducible and self.workers is None and DaskCluster.behind(self.executor):
            raise ValueError("reproducible=True on a Dask cluster needs workers=, because a cluster's size may change")
        if not (self.callback is None or callable(self.callback)):
            raise TypeError(f"callback must be a function, got {self.callback!r}")
        for name in ("journal", "stop_file"):
            if not isinstance(getattr(self, name), str | os.PathLike | None):
                raise TypeError(f"{name} must be a path, got {getattr(self, name)!r}")

    @property
    def uses_workers(self) -> bool:
        """Whether a function is evaluated elsewhere than in the calling thread."""
        return not (self.workers is None and self.executor is None and self.timeout is None)


@attrs.define
class Loop:
    """Gives the session's points to a pool of workers, and records their results, until there is a reason to stop.

    Attributes:
        budget: The most evaluations: the user's budget, or else the cap.
        has_budget: Whether the user gave a budget.
        problem: Those of the strategy's settings that say which points are allowed, and which are better.
        reason: Why it has stopped, as in `Result`, or "failures" or "wrong shape" before it raises. None until then.
    """

    objective: Objective
    session: Session
    controls: Controls
    budget: int
    has_budget: bool = True
    problem: dict[str, Any] = attrs.Factory(dict)
    reason: str | None = None
    signals: Signals = attrs.Factory(Signals)
    _pool: Pool = attrs.field(init=False)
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
        controls, session = self.controls, self.session
        with contextlib.ExitStack() as stack:
            objective = self.objective
            if controls.uses_workers and self._is_noisy:
                objective = attrs.evolve(objective, reports_generators=True)
            runs = session.stored_runs
            pool = open_pool(objective, controls.workers, controls.executor, controls.timeout, self.signals, runs)
            stack.callback(session.close)
            if controls.journal is not None:
                session.attach(controls.journal)
            self._use(pool)
            self._began_empty = not session.history
            if objective.takes_seed and not self._is_noisy:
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
    def half_of_budget(self) -> Iterator[None]:
        """Within the `with` block, allow only half of what is left of a budget that the user gave."""
        budget, made = self.budget, len(self.session.history)
        self.budget = max(1, min(budget, (budget + made) // 2)) if self.has_budget else budget
        try:
            yield
        finally:
            self.budget = budget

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
        return self.reason in (None, "budget") and len(self.session.history) < self.budget

    def search(self, budget: int, until: Callable[[], bool] | None = None) -> None:
        """Keep every worker busy until the history holds `budget` evaluations, or there is a reason to stop.

        It may be called again. Once `until()` has been true, it waits for the evaluations under way and returns with
        `reason` None. `until` is not called before an evaluation has succeeded.
        """
        session, history, is_ordered = self.session, self.session.history, isinstance(self._pool, OrderedPool)
        is_paused, session.was_pausing = session.was_pausing and is_ordered and until is not None, False
        session.origin = "run"
        if self.reason in ("budget", "converged", "stalled"):
            self.reason = None
        if is_ordered and self.reason is None and session.final_verdict is None:
            self._resubmit_after_target(budget)
        while not self.signals.received:
            if self.reason in (None, "failures"):  # an evaluation that was under way may have succeeded after all
                self.reason = self._stop_reason()
            if not is_paused and until is not None and history.best is not None and until():
                is_paused = True
                if is_ordered:
                    session.write({"type": "pause"})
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
        return self._evaluate(points, "probe", self.session.known)

    def probe_far(self, points: Array) -> list[Evaluation | None]:
        """Like `probe`, for points that are no part of a fit's differences around its best point."""
        self.session.history.far_jacobians.clear()
        return self._evaluate(points, "far-probe", self.session.known)

    def evaluate(self, points: Array) -> list[Evaluation | None]:
        """Like `probe`, but the results are told to the strategy, and may become the best."""
        return self._evaluate(points, "told", self.session.told)

    def finish_converged(self) -> None:
        """End the study because it has converged, unless it has been stopped already for a reason of the user's."""
        if self.reason in (None, "budget", "exhausted", "stalled"):
            self.reason = "converged"

    def has_stalled(self, quiet: int) -> bool:
        """Whether a study that cannot converge should end, after `quiet` evaluations without a gain."""
        return not self.has_budget and quiet >= _PATIENCE * (len(self.session.dispatcher.driver.scaling.free) + 1)

    def result(self) -> Result:
        history = self.session.history
        reason = self.reason or ("unfinished" if self.can_continue else "budget")
        estimate = self.session.strategy.estimate() if history.objectives.count == 1 else None
        if estimate is not None and self._is_noisy:
            # No scatter at all among parallel evaluations suggests copies of a generator that could not be seen.
            is_suspect = self.session.has_repeated_draws or (self.controls.uses_workers and estimate.stderr == 0)
            estimate = attrs.evolve(estimate, stderr=math.inf) if is_suspect else estimate
        return history.result(reason, estimate)

    @property
    def _is_noisy(self) -> bool:
        return self.session.dispatcher.driver.state.context.noisy

    def _use(self, pool: Pool) -> None:
        """Evaluate on this pool from now on. The journal must be open, because it may supply the seed."""
        objective, is_ordered = self.objective, self.controls.reproducible and pool.size > 1
        self._pool = numbered_pool(
            pool, self.session, self.signals, objective.takes_seed, is_ordered, objective.vectorized
        )
        self.session.record_held(keeps_awaited=is_ordered)

    def _evaluate(
        self, points: Array, origin: str, known: Callable[[Array], Evaluation | None]
    ) -> list[Evaluation | None]:
        written = [self.objective.as_written(point) for point in points]
        wanted = list({p.tobytes(): p for p in written if known(p) is None}.values())
        wanted = list(filter(self.session.history.allows, wanted))
        wanted = wanted[: max(0, self.budget - len(self.session.history))]
        self.session.origin = origin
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
        history, pool = self.session.history, self._pool
        if self._stop_reason() == "target" and not self.objective.vectorized:
            first = next(i for i, evaluation in enumerate(history.evaluations) if self._meets_target(evaluation))
            while self.session.dispatcher.queue and len(history) + pool.points < min(budget, first + pool.size):
                self._submit_next(1)

    def _draw_ahead(self, budget: int) -> None:
        """Ask as if an ordered study had not been stopped, so that it can be resumed on the same course."""
        session, pool = self.session, self._pool
        while self.controls.journal is not None and not self.objective.vectorized and not session.is_exhausted:
            count = min(pool.free, budget - len(session.history) - pool.points) - len(session.dispatcher.queue)
            if count <= 0:
                break
            session.draw(count)
        session.flush()

    def _submit_next(self, room: int) -> bool:
        """Submit one job of at most `room` points. Return False if the strategy has no new point to offer."""
        session, pool, is_vectorized = self.session, self._pool, self.objective.vectorized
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
        finished = self._pool.collect(_POLL_SECONDS)
        if self.signals.received:  # it may have killed the workers too, and such failures say nothing about the points
            finished = [(point, output) for point, output in finished if output.error is None]
        if finished:
            self._record(finished, origin)

    def _record(self, finished: Finished, origin: str) -> None:
        history = self.session.history
        for _, output in finished:
            if output.generator_states and self._draws.shows_repeat(output):
                self._report_repeated_draws()
        evaluations = self.session.record(finished, origin, self._pool.size)
        if history.shape_error is not None and self.reason != "wrong shape":
            self.reason, self._error = "wrong shape", self._error or history.shape_error
            # One result cannot show which shape is right, and in the journal it would rule out the other for good.
            self._abandons = history.best is None or (self._began_empty and len(history) - history.failures <= 1)
        for _, output in finished:
            if (cause := output.derivatives_error) and self._error is None and not self._has_missed_derivatives:
                self._has_missed_derivatives = True
                say(f"an evaluation has no derivatives, and the study goes on without them where that happens: {cause}")
        for evaluation in evaluations:
            try:
                if self.controls.callback is not None and self.controls.callback(evaluation):
                    self.reason = self.reason or "callback"
            except Exception as error:  # raised after the evaluations under way have been recorded
                self.reason, self._error = "wrong shape" if history.shape_error else "callback", self._error or error
        if self.controls.progress:
            self._progress.update(len(history), f"{history.failures} failed, {history.summary}")

    def _report_repeated_draws(self) -> None:
        if not self.session.has_repeated_draws:
            self.session.note_repeated_draws()
            try:
                warnings.warn(REPEATED_DRAWS, RuntimeWarning, stacklevel=1)
            except RuntimeWarning as error:  # Warnings are errors. It is raised once no result can be lost.
                self.reason, self._error = self.reason or "callback", self._error or error

    def _stop_reason(self) -> str | None:
        controls, history, best = self.controls, self.session.history, self.session.history.best
        if best is None and history.breakdowns >= (controls.give_up_after or np.inf):
            return "failures"
        if best is not None and self._meets_target(best):
            return "target"
        if controls.wall_time is not None and time.monotonic() - self._started >= controls.wall_time:
            return "wall time"
        if controls.stop_file is not None and os.path.exists(controls.stop_file):
            return "stop file"
        return None

    def _meets_target(self, evaluation: Evaluation) -> bool:
        target, value = self.controls.target, evaluation.value
        if target is None or not evaluation.feasible:
            return False
        return bool(value >= target if self.session.history.objectives.maximize else value <= target)

    def _finish(self, origin: str) -> None:
        """Raise a deferred exception, act on a signal, or raise `AllFailed`, if any of these is due."""
        history, number = self.session.history, self.signals.received
        if self._error is not None:
            if self._abandons:
                self.session.abandon()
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
        history = self.session.history
        first = next(iter(history.failed.values()), None)
        if first is None:
            raise AllFailed(f"the study was stopped by the {self.reason} before any evaluation had finished")
        if self.reason in ("failures", "budget", "exhausted"):
            self.session.abandon()
        hint = "\nIf so many failures are normal here, raise give_up_after." if self.reason == "failures" else ""
        details = f"\n{first.details.rstrip()}" if first.details else ""
        raise AllFailed(
            f"all {len(history)} evaluations failed; the first: {first.error}{details}{hint}"
        ) from first.cause
