"""Where evaluations run: in this thread, or as tasks on a pool of workers."""

import math
import time
from typing import Any, Protocol, TypeAlias

import attrs

from .._outside.program import Program
from .._outside.stored_runs import StoredRuns
from .._scoring.output import Output
from .._util.types import Array
from .objective import Objective
from .signals import Signals
from .simulators import ExperimentSimulator, PointSimulator
from .tasks import Lost, TaskPool

Finished: TypeAlias = list[tuple[Array, Output]]


class Pool(Protocol):
    """Evaluates jobs. A job is an array of points (n, d), where n is 1 unless the objective is vectorized."""

    @property
    def free(self) -> int:
        """How many more jobs could start now."""

    @property
    def busy(self) -> int:
        """How many jobs have been submitted and not yet collected."""

    @property
    def points(self) -> int:
        """How many points those jobs have."""

    @property
    def size(self) -> int:
        """How many jobs can be evaluated at once."""

    def submit(self, points: Array) -> None:
        """Add a job, without waiting for it."""

    def collect(self, seconds: float) -> Finished:
        """Wait up to `seconds` for a job to finish, and return the points and outputs of all that have finished."""

    def withdraw(self) -> None:
        """Drop jobs that have not begun. Call it before each `collect`, since a cluster takes time to answer."""

    def close(self) -> None:
        """End the jobs that are still running. Those on the user's executor cannot always be ended."""


def open_pool(
    objective: Objective,
    workers: int | None,
    executor: Any,
    timeout: float | None,
    signals: Signals,
    runs: StoredRuns | None,
) -> "InlinePool | SimulatorPool":
    """Return the pool that `workers`, `executor` and `timeout` call for; see `minimize`."""
    simulator = PointSimulator(objective)
    is_program = isinstance(objective.function, Program)
    if is_program and objective.function._reading.observations is not None:
        simulator = ExperimentSimulator(objective, runs)
        workers = 1 if workers is None and executor is None else workers
    elif workers is None and executor is None and timeout is None:
        return InlinePool(objective, signals)
    return SimulatorPool(simulator, TaskPool(simulator.perform, workers, executor, timeout, in_threads=is_program))


@attrs.define
class InlinePool:
    """Evaluates each job in the calling thread, when it is collected."""

    objective: Objective
    signals: Signals
    size: int = 1
    _job: Array | None = None

    @property
    def under_way(self) -> list[tuple[Array, float]]:
        """The points of the job, if there is one, with the present time, because it is about to begin."""
        return [] if self._job is None else [(self._job, time.time())]

    @property
    def busy(self) -> int:
        return int(self._job is not None)

    @property
    def points(self) -> int:
        return 0 if self._job is None else len(self._job)

    @property
    def free(self) -> int:
        return 1 - self.busy

    def submit(self, points: Array) -> None:
        self._job = points

    def collect(self, seconds: float) -> Finished:
        points, self._job = self._job, None
        finished: Finished = []
        if points is not None:
            with self.signals.interruptible():
                finished = [(points[row], output) for row, output in enumerate(self.objective(points))]
        return finished

    def withdraw(self) -> None:
        self._job = None

    def close(self) -> None:
        self.withdraw()


@attrs.define(eq=False)
class _OpenJob:
    """Points, the parts that have not been started for them, and the outputs of those that have ended.

    Attributes:
        waiting: The `shared_key` of each such part.
    """

    points: Array
    waiting: dict[str, str | None]
    running: int = 0
    outputs: dict[str, list[Output]] = attrs.Factory(dict)
    submitted: float = attrs.Factory(time.time)

    @property
    def has_failed(self) -> bool:
        return any(each[0].error is not None for each in self.outputs.values())


@attrs.define
class SimulatorPool:
    """Gives each task of a job to the pool `workers`.

    It takes only as many jobs as it needs to fill the workers, so a sequential search stays sequential.
    """

    simulator: PointSimulator
    workers: TaskPool[Any, Any]
    _jobs: list[_OpenJob] = attrs.Factory(list)
    _tasks: dict[str, tuple[_OpenJob, str]] = attrs.Factory(dict)  # the job and the part of each running one, by key
    _shared: dict[str, str | None] = attrs.Factory(dict)  # likewise the `shared_key`

    @property
    def under_way(self) -> list[tuple[Array, float]]:
        """The points of each job, with the time at which it was submitted."""
        return [(job.points, job.submitted) for job in self._jobs]

    @property
    def size(self) -> int:
        return math.ceil(self.workers.size / len(self.simulator.parts))

    @property
    def busy(self) -> int:
        return len(self._jobs) or self.workers.busy  # the workers may still have an error to raise

    @property
    def points(self) -> int:
        return sum(len(job.points) for job in self._jobs)

    @property
    def free(self) -> int:
        return max(0, self.size - len(self._jobs)) if self.workers.free else 0

    def submit(self, points: Array) -> None:
        parts = {part: self.simulator.shared_key(points, part) for part in self.simulator.parts}
        self._jobs.append(_OpenJob(points, parts))
        self._start_tasks()

    def collect(self, seconds: float) -> Finished:
        self._start_tasks()
        finished: Finished = []
        for key, task, answer in self.workers.collect(seconds):
            job, part = self._tasks[key]
            if isinstance(answer, Lost):
                job.outputs[part] = [Output(**attrs.asdict(answer))] * len(job.points)
            elif answer is not None:
                job.outputs[part] = self.simulator.accept(task, answer)
            finished += self._end(key, goes_on=answer is not None and not job.has_failed)
        return finished

    def withdraw(self) -> None:
        self._jobs = [job for job in self._jobs if job.running or job.outputs]
        if not any(job.outputs for job in self._jobs):  # a job that has begun is completed
            for key in self.workers.withdraw():
                self._end(key, goes_on=False)

    def close(self) -> None:
        self.workers.close()

    def _start_tasks(self) -> None:
        for job in self._jobs:
            for part in list(job.waiting):
                if not self.workers.free:
                    return
                # If a task with the same inputs is running, this one waits, and then finds its output in the store.
                if job.waiting[part] is None or job.waiting[part] not in self._shared.values():
                    key = self.workers.submit(self.simulator.task(job.points, part))
                    self._tasks[key], self._shared[key] = (job, part), job.waiting.pop(part)
                    job.running += 1

    def _end(self, key: str, goes_on: bool) -> Finished:
        """Note that a task has ended. If it was its job's last, return the results, unless a part was given up."""
        job, _ = self._tasks.pop(key)
        del self._shared[key]
        job.running -= 1
        if not goes_on:
            job.waiting.clear()
        if job.running or job.waiting:
            return []
        self._jobs.remove(job)
        is_decided = job.has_failed or len(job.outputs) == len(self.simulator.parts)
        return list(zip(job.points, self.simulator.join(job.outputs), strict=True)) if is_decided else []
