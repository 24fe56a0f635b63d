"""The one pool of workers: local processes or threads, or the user's executor."""

import collections
import concurrent.futures
import contextlib
import os
import queue
import threading
import time
import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

import attrs

from .._io import processes
from .._util import checks
from .dask_cluster import DaskCluster, may_begin
from .objective import MAX_ERROR_LENGTH, MAX_TRACEBACK_LENGTH
from .worker import Lost, Worker, pack

__all__ = ["Lost", "TaskPool"]

MAX_WORKERS = 4096
Task = TypeVar("Task")
Answer = TypeVar("Answer")
_POLL_SECONDS = 0.1
_FAILURE_DELAY_SECONDS = 2.0


class TaskPool(Generic[Task, Answer]):
    """Applies `function` to tasks. `workers`, `executor` and `timeout` are as for `minimize`, but for each task.

    Without any of them, `run` works in the calling thread, and nothing can be submitted.

    Args:
        in_threads: Whether the function starts a process itself and keeps to the timeout, and so needs no other.
    """

    def __init__(
        self,
        function: Callable[[Task], Answer],
        workers: int | None,
        executor: Any,
        timeout: float | None = None,
        in_threads: bool = False,
    ) -> None:
        workers = None if workers is None else checks.integer("workers", workers, 1, MAX_WORKERS)
        timeout = None if timeout is None else checks.positive("timeout", timeout)
        self._function: Any = function
        self._owns_executor, threads = executor is None, None
        if executor is not None:
            if not hasattr(executor, "submit"):
                raise TypeError(f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}")
            if timeout is not None and not in_threads:
                self._function = _WorkerPerTask(pack(function))
        elif workers is not None or timeout is not None:
            workers = workers or 1
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
            threads = max(1, cores // workers) if workers > 1 else None
            if not in_threads:
                self._function = _WorkerPerThread(pack(function))
            executor = concurrent.futures.ThreadPoolExecutor(workers, "asktell")
        self._executor, self._workers = executor, workers if executor is not None else 1
        self._dask = DaskCluster.behind(executor)
        delay = _FAILURE_DELAY_SECONDS if self._dask is not None and self._dask.is_batch_queue else 0.0
        self._terms = processes.Terms(uuid.uuid4().hex, timeout, threads, delay)
        self._running: dict[str, tuple[Any, Task]] = {}  # futures, by key
        self._done: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._polled: list[str] = []  # the keys of futures that have no callbacks, such as submitit's jobs
        self._fault: BaseException | None = None  # an error that is not the fault of any task, and ends the study

    @property
    def size(self) -> int:
        """How many tasks can run at once."""
        if self._workers is not None:
            return self._workers
        if self._dask is not None:
            return self._dask.size
        known = getattr(self._executor, "num_workers", None) or getattr(self._executor, "_max_workers", None)
        return int(known or os.cpu_count() or 1)

    @property
    def busy(self) -> int:
        return len(self._running) + (self._fault is not None)

    @property
    def free(self) -> int:
        return 0 if self._fault else max(0, self.size - self.busy)

    def submit(self, task: Task) -> str:
        """Start a task, and return its key."""
        key = uuid.uuid4().hex
        options = {"pure": False} if self._dask is not None and self._dask.client is self._executor else {}
        future = self._executor.submit(_perform, self._function, self._terms, task, key, **options)
        self._running[key] = future, task
        if hasattr(future, "add_done_callback"):
            future.add_done_callback(lambda _: self._done.put(key))
        else:
            self._polled.append(key)
        return key

    def collect(self, seconds: float) -> list[tuple[str, Task, Answer | Lost | None]]:
        """Wait up to `seconds`, and return the key, task and answer of each that has ended; None if it was given up."""
        if self._fault is not None and not self._running:  # only now, so that no other result is lost
            raise self._fault
        for key in [key for key in self._polled if self._running[key][0].done()]:
            self._polled.remove(key)
            self._done.put(key)
        ended = []
        with contextlib.suppress(queue.Empty):
            while self._running:
                key, seconds = self._done.get(timeout=seconds), 0
                if key in self._running:  # else it has been withdrawn
                    future, task = self._running.pop(key)
                    ended.append((key, task, self._answer(future)))
        return ended

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Answer | Lost]]:
        """Start the tasks in order, and yield each with its answer as soon as it has finished."""
        if self._executor is None:
            yield from ((task, self._function(task)) for task in tasks)
            return
        waiting = collections.deque(tasks)
        while waiting or self.busy:
            while waiting and self.free:
                self.submit(waiting.popleft())
            yield from ((task, answer) for _, task, answer in self.collect(_POLL_SECONDS) if answer is not None)

    def withdraw(self) -> list[str]:
        """Drop tasks that have not begun, and return their keys. A cluster takes time to answer, so call it again."""
        # Our own executor is never given more tasks than it can begin. Cancelling a polled job would end a running one.
        if self._owns_executor or self._polled:
            return []
        unfinished, withdrawn = [key for key, (future, _) in self._running.items() if not future.done()], []
        for key in unfinished if self._dask is None else self._dask.withdraw(unfinished):
            with contextlib.suppress(Exception):  # not every executor can cancel
                if self._running[key][0].cancel() or self._dask is not None:
                    del self._running[key]
                    withdrawn.append(key)
        return withdrawn

    def close(self) -> None:
        """End the tasks that are still running. Those on the user's executor cannot always be ended."""
        if self._running:
            processes.cancelled.add(self._terms.run)
        for future, _ in self._running.values():
            if not future.done():
                with contextlib.suppress(Exception):
                    future.cancel()
        if self._owns_executor and self._executor is not None:
            self._executor.shutdown()
        for worker in self._function.workers.values() if isinstance(self._function, _WorkerPerThread) else ():
            worker.close()

    def _answer(self, future: Any) -> Answer | Lost | None:
        try:
            answer: Answer | Lost | BaseException | None = future.result()
        except (concurrent.futures.BrokenExecutor, concurrent.futures.CancelledError, ConnectionError) as error:
            answer = RuntimeError(f"the executor has stopped working: {error!r}")
        except Exception as error:
            summary = f"{type(error).__name__}: {error}"[:MAX_ERROR_LENGTH]
            return Lost(summary, traceback.format_exc()[-MAX_TRACEBACK_LENGTH:])
        if isinstance(answer, BaseException):
            self._fault = self._fault or answer
            return None
        return answer


def _perform(function: Callable[[Any], Any], terms: processes.Terms, task: Any, key: str) -> Any:
    """Perform one task on an executor, or return None if it has been withdrawn or cancelled.

    An error of asktell or of the machine is returned, not raised, because whatever is raised counts as a failure of
    the task. `key` differs each time, so that no executor shares one result between two tasks.
    """
    if not may_begin(key):
        return None
    token = processes.terms.set(terms)
    try:
        return function(task)
    except processes.Cancelled:
        return None
    except Exception as error:
        return error
    finally:
        processes.terms.reset(token)


@attrs.define
class _WorkerPerThread:
    """Performs tasks in a worker process that belongs to the calling thread."""

    packed: bytes
    workers: dict[int, Worker] = attrs.Factory(dict)

    def __call__(self, task: object) -> object:
        return self.workers.setdefault(threading.get_ident(), Worker(self.packed))(task)


@attrs.frozen
class _WorkerPerTask:
    """Performs each task in a new process, which can be ended at the timeout. An executor cannot end its own tasks."""

    packed: bytes = attrs.field(repr=False)

    def __call__(self, task: object) -> object:
        with contextlib.closing(Worker(self.packed)) as worker:
            answer = worker(task)
        if isinstance(answer, Lost):
            time.sleep(processes.terms.get().failure_delay)
        return answer
