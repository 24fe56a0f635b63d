"""Runs the parts of one evaluation in parallel, on the same kinds of workers as whole evaluations."""

import collections
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

import attrs
import numpy as np

from .._scoring.output import Output
from .pools import Pool, worker_pool

Task = TypeVar("Task")
Answer = TypeVar("Answer")
_POLL_SECONDS = 0.1


@attrs.define(eq=False)
class _Answered(Output):
    answer: Any = None


@attrs.frozen
class _Call:
    """Gives a function of one task the interface that a pool expects."""

    function: Callable[[Any], Any]

    def __call__(self, tasks: Any) -> list[Output]:
        return [_Answered(answer=self.function(task)) for task in tasks]


@attrs.frozen
class Lost:
    """Stands for the answer to a task whose worker crashed or timed out."""

    error: str


class TaskPool(Generic[Task, Answer]):
    """Applies `function` to tasks. `workers`, `executor` and `timeout` are as for `minimize`, but for each task."""

    def __init__(
        self, function: Callable[[Task], Answer], workers: int | None, executor: Any, timeout: float | None = None
    ) -> None:
        self._function = function
        self._pool: Pool | None = worker_pool(_Call(function), workers, executor, timeout)

    @property
    def size(self) -> int:
        return 1 if self._pool is None else self._pool.size

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Answer | Lost]]:
        """Start the tasks in order, and yield each with its answer as soon as it has finished."""
        pool, waiting = self._pool, collections.deque(tasks)
        if pool is None:
            yield from ((task, self._function(task)) for task in waiting)
            return
        while waiting or pool.busy:
            while waiting and pool.free:
                job: Any = np.empty(1, dtype=object)
                job[0] = waiting.popleft()
                pool.submit(job)
            finished: list[tuple[Any, Output]] = pool.collect(_POLL_SECONDS)
            for task, output in finished:
                yield task, output.answer if isinstance(output, _Answered) else Lost(str(output.error))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.close()
