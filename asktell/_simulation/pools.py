"""Where evaluations run: in this thread, in local processes, or on the user's executor."""

import concurrent.futures
import contextlib
import os
import queue
import threading
import traceback
import uuid
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import attrs

from .._io import processes
from .._outside.program import Program
from .._scoring.output import Output
from .._util import checks
from .._util.types import Array
from .dask_cluster import DaskCluster, may_begin
from .objective import MAX_ERROR_LENGTH, MAX_TRACEBACK_LENGTH, Objective
from .signals import Signals
from .worker import Worker, pack

MAX_WORKERS = 4096
Evaluate: TypeAlias = Callable[[Array], list[Output]]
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
    objective: Objective, workers: int | None, executor: Any, timeout: float | None, signals: Signals
) -> Pool:
    """Return the pool that `workers`, `executor` and `timeout` call for; see `minimize`."""
    is_program = isinstance(objective.function, Program)
    return worker_pool(objective, workers, executor, timeout, is_program) or _InlinePool(objective, signals)


def worker_pool(
    evaluate: Evaluate, workers: int | None, executor: Any, timeout: float | None, is_program: bool = False
) -> Pool | None:
    """Like `open_pool`, but return None if the jobs are to be evaluated in the calling thread."""
    workers = None if workers is None else checks.integer("workers", workers, 1, MAX_WORKERS)
    timeout = None if timeout is None else checks.positive("timeout", timeout)
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise TypeError(f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}")
        evaluate = evaluate if is_program or timeout is None else _WorkerPerJob(pack(evaluate))
        return _ExecutorPool(executor, evaluate, processes.Terms(uuid.uuid4().hex, timeout), workers)
    if workers is None and timeout is None:
        return None
    return local_pool(evaluate, workers or 1, timeout, in_threads=is_program)


def local_pool(evaluate: Evaluate, size: int, timeout: float | None = None, in_threads: bool = False) -> Pool:
    """Return a pool of `size` worker processes that share the cores, or of threads if `in_threads`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    terms = processes.Terms(uuid.uuid4().hex, timeout, max(1, cores // size) if size > 1 else None)
    local = evaluate if in_threads else _WorkerPerThread(pack(evaluate))
    return _ExecutorPool(concurrent.futures.ThreadPoolExecutor(size, "asktell"), local, terms, size, owns_executor=True)


@attrs.define
class _InlinePool:
    """Evaluates each job in the calling thread, when it is collected."""

    objective: Objective
    signals: Signals
    size: int = 1
    _job: Array | None = None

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


@attrs.define
class _WorkerPerThread:
    """Evaluates in a worker process that belongs to the calling thread."""

    packed: bytes
    workers: dict[int, Worker] = attrs.Factory(dict)

    def __call__(self, points: Array) -> list[Output]:
        return self.workers.setdefault(threading.get_ident(), Worker(self.packed))(points)


@attrs.frozen
class _WorkerPerJob:
    """Evaluates each job in a new process, which can be ended at the timeout. An executor cannot end its own tasks."""

    packed: bytes = attrs.field(repr=False)

    def __call__(self, points: Array) -> list[Output]:
        with contextlib.closing(Worker(self.packed)) as worker:
            return worker(points)


def _task(evaluate: Evaluate, terms: processes.Terms, points: Array, name: str) -> list[Output] | Exception:
    """Evaluate one job on an executor.

    An error of asktell or of the machine is returned, not raised, because whatever a task raises counts as a failed
    evaluation of its points.

    `name` differs each time, so that no executor shares one result between two tasks.
    """
    if not may_begin(name):
        return []
    token = processes.terms.set(terms)
    try:
        return [attrs.evolve(output, cause=None) for output in evaluate(points)]
    except processes.Cancelled:
        return []
    except Exception as error:
        return error
    finally:
        processes.terms.reset(token)


@attrs.define
class _ExecutorPool:
    """Evaluates jobs on a `concurrent.futures` executor or a Dask client."""

    executor: Any
    evaluate: Evaluate
    terms: processes.Terms
    workers: int | None
    owns_executor: bool = False
    _running: dict[str, tuple[Any, Array]] = attrs.Factory(dict)
    _done: queue.SimpleQueue[str] = attrs.Factory(queue.SimpleQueue)
    _dask: DaskCluster | None = attrs.Factory(lambda self: DaskCluster.behind(self.executor), takes_self=True)
    _fault: BaseException | None = None  # an error that is not the fault of any point, and ends the study

    @property
    def size(self) -> int:
        if self.workers is not None:
            return self.workers
        if self._dask is not None:
            return self._dask.size
        known = getattr(self.executor, "num_workers", None) or getattr(self.executor, "_max_workers", None)
        return int(known or os.cpu_count() or 1)

    @property
    def busy(self) -> int:
        return len(self._running) + (self._fault is not None)

    @property
    def points(self) -> int:
        return sum(len(points) for _, points in self._running.values())

    @property
    def free(self) -> int:
        return 0 if self._fault else max(0, self.size - self.busy)

    def submit(self, points: Array) -> None:
        name = uuid.uuid4().hex
        options = {"pure": False} if self._dask is not None and self._dask.client is self.executor else {}
        future = self.executor.submit(_task, self.evaluate, self.terms, points, name, **options)
        self._running[name] = future, points
        future.add_done_callback(lambda _: self._done.put(name))

    def collect(self, seconds: float) -> Finished:
        if self._fault is not None and not self._running:  # only now, so that no other result is lost
            raise self._fault
        finished: Finished = []
        with contextlib.suppress(queue.Empty):
            while self._running:
                if job := self._running.pop(self._done.get(timeout=seconds), None):  # else it has been withdrawn
                    future, points = job
                    finished += zip(points, self._outputs(future, len(points)), strict=False)
                seconds = 0
        return finished

    def withdraw(self) -> None:
        if self.owns_executor:  # it is never given more jobs than it can begin at once
            return
        unfinished = [name for name, (future, _) in self._running.items() if not future.done()]
        for name in unfinished if self._dask is None else self._dask.withdraw(unfinished):
            with contextlib.suppress(Exception):  # not every executor can cancel
                if self._running[name][0].cancel() or self._dask is not None:
                    del self._running[name]

    def close(self) -> None:
        if self._running:
            processes.cancelled.add(self.terms.run)
        for future, _ in self._running.values():
            if not future.done():
                with contextlib.suppress(Exception):
                    future.cancel()
        if self.owns_executor:
            self.executor.shutdown()
            for worker in getattr(self.evaluate, "workers", {}).values():
                worker.close()

    def _outputs(self, future: Any, n: int) -> list[Output]:
        try:
            result: list[Output] | BaseException = future.result()
        except (concurrent.futures.BrokenExecutor, concurrent.futures.CancelledError, ConnectionError) as error:
            result = RuntimeError(f"the executor has stopped working: {error!r}")
        except Exception as error:
            summary = f"{type(error).__name__}: {error}"[:MAX_ERROR_LENGTH]
            return [Output(error=summary, details=traceback.format_exc()[-MAX_TRACEBACK_LENGTH:])] * n
        if isinstance(result, BaseException):
            self._fault = self._fault or result
            return []
        return result
