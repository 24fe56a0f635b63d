"""What a pool must know about a Dask cluster: how many jobs to give it, and which of them have begun."""

import collections
import contextlib
import math
import queue
import threading
import time
from collections.abc import Collection
from typing import Any

import attrs

_REQUEST_SECONDS = 1.0  # between two requests of the same kind to the scheduler
_GROWTH_LIMIT = 32  # jobs. Without a maximum, an adaptive cluster could grow until it held the whole budget at once.
_REMEMBERED = 50_000  # jobs, which is far more than can be under way


class _Gate:
    """Lets jobs begin in one worker process, unless they have been withdrawn.

    Dask cancels a running task as readily as a waiting one, and discards its result. So the workers are asked first.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._has_begun: collections.OrderedDict[str, bool] = collections.OrderedDict()

    def decide(self, name: str, begins: bool) -> bool:
        """Return whether the job begins here. The first decision about it stands."""
        with self._lock:
            if len(self._has_begun) > _REMEMBERED:
                self._has_begun.popitem(last=False)
            return self._has_begun.setdefault(name, begins)


_gate = _Gate()


def may_begin(name: str) -> bool:
    """On a worker: note that the job begins, or return False if it has been withdrawn."""
    return _gate.decide(name, True)


def _withdraw(names: list[str]) -> list[str]:
    """On a worker: keep these jobs from beginning, and return those that have begun already."""
    return [name for name in names if _gate.decide(name, False)]


@attrs.define
class DaskCluster:
    """The cluster of a Dask `Client`, whose workers come and go."""

    client: Any
    _size: int = 1
    _counted_at: float = -math.inf
    _next_request_at: float = -math.inf  # infinite while the workers' answer is awaited
    _withdrawn: queue.SimpleQueue[set[str]] = attrs.Factory(queue.SimpleQueue)

    @classmethod
    def behind(cls, executor: Any) -> "DaskCluster | None":
        """Return the cluster of a client or of its `get_executor()`, and None for any other executor."""
        for client in (executor, getattr(executor, "_client", None)):
            if hasattr(client, "nthreads") and hasattr(client, "scheduler_info"):
                return cls(client)
        return None

    @property
    def is_batch_queue(self) -> bool:
        """Whether the workers are jobs of dask-jobqueue."""
        return hasattr(getattr(self.client, "cluster", None), "job_cls")

    @property
    def size(self) -> int:
        """A job for each thread. An adaptive cluster grows only if jobs wait, so it gets up to twice as many."""
        if time.monotonic() - self._counted_at > _REQUEST_SECONDS:
            self._counted_at = time.monotonic()
            threads = list(self.client.nthreads().values())
            self._size = max(1, sum(threads))
            adaptive = getattr(getattr(self.client, "cluster", None), "_adaptive", None)
            if getattr(adaptive, "periodic_callback", None) is not None:  # it is None once adapting has been stopped
                most = getattr(adaptive, "maximum", math.inf) * max(threads, default=1)
                self._size = max(self._size, int(min(2 * self._size, _GROWTH_LIMIT if math.isinf(most) else most)))
        return self._size

    def withdraw(self, names: Collection[str]) -> set[str]:
        """Keep jobs from beginning, and return some that are safe to cancel. Call it until no job is left.

        It does not wait for the workers, since one that is busy may not answer until its evaluation ends.
        """
        if names and time.monotonic() >= self._next_request_at:
            self._next_request_at = math.inf
            threading.Thread(target=self._ask_workers, args=(list(names),), daemon=True).start()
        return set() if self._withdrawn.empty() else self._withdrawn.get() & set(names)

    def _ask_workers(self, names: list[str]) -> None:
        with contextlib.suppress(Exception):  # without every worker's answer, no job is known not to have begun
            self._withdrawn.put(set(names).difference(*self.client.run(_withdraw, names).values()))
        self._next_request_at = time.monotonic() + _REQUEST_SECONDS
