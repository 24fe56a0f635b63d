"""Numbers a study's evaluations as they are submitted, to give each a seed and to release the results in order.

A strategy is a function of its seed and of the order of its asks and results. With `OrderedPool`, evaluation k + n is
asked just after result k has been told, for n workers, so that order does not depend on which worker finishes first.
"""

import collections
import os

import attrs
import numpy as np

from .._scoring.output import Output
from .._simulation.pools import Finished, Pool
from .._simulation.signals import Signals
from .._util.seeds import derived_seed
from .._util.types import Array
from .session import Session


@attrs.define(eq=False)
class _Submission:
    """One evaluation that has been given its number, with its output once it has finished."""

    number: int
    point: Array
    seed: int | None
    output: Output | None = None

    @property
    def row(self) -> Array:
        """The point as a job has it: followed by the seed, if there is one."""
        return self.point if self.seed is None else np.append(self.point, self.seed)


@attrs.define
class NumberedPool:
    """Passes jobs on to the pool `workers`, and adds to each output its evaluation's number and seed.

    Attributes:
        study_seed: From which the seeds follow; None if the model takes none.
    """

    workers: Pool
    session: Session
    study_seed: int | None
    _next_number: int = attrs.field(init=False, default=0)
    _sent: dict[bytes, list[_Submission]] = attrs.field(init=False, factory=dict)  # by row, oldest first

    @property
    def size(self) -> int:
        return self.workers.size

    @property
    def busy(self) -> int:
        return self.workers.busy

    @property
    def points(self) -> int:
        return self.workers.points

    @property
    def free(self) -> int:
        return self.workers.free

    def submit(self, points: Array) -> None:
        self._send(self._numbered(points))

    def collect(self, seconds: float) -> Finished:
        return _results(self._receive(seconds))

    def withdraw(self) -> None:
        self.workers.withdraw()

    def close(self) -> None:
        self.workers.close()

    def _numbered(self, points: Array) -> list[_Submission]:
        first, seed = max(self._next_number, self.session.next_number), self.study_seed
        self._next_number = first + len(points)
        return [_Submission(k, x, None if seed is None else derived_seed(seed, k)) for k, x in enumerate(points, first)]

    def _send(self, runs: list[_Submission]) -> None:
        for run in runs:
            self._sent.setdefault(run.row.tobytes(), []).append(run)
        self.workers.submit(np.array([run.row for run in runs]))

    def _receive(self, seconds: float) -> list[_Submission]:
        """Return the evaluations that have finished, with their outputs."""
        runs = []
        for row, output in self.workers.collect(seconds):
            run, *others = self._sent.pop(row.tobytes())
            if others:
                self._sent[row.tobytes()] = others
            run.output = attrs.evolve(output, number=run.number, run_seed=run.seed)
            runs.append(run)
        return runs


@attrs.define
class OrderedPool(NumberedPool):
    """Releases one job at a time, in the order of submission. A result that must wait is put in the journal at once.

    Attributes:
        window: How many jobs may be submitted and not yet released.
        releases_together: Release nothing until every job has finished, and then all. It serves vectorized functions,
            whose points a resumed study may divide differently among the jobs.
    """

    signals: Signals
    window: int
    releases_together: bool
    _jobs: collections.deque[list[_Submission]] = attrs.field(init=False, factory=collections.deque)
    _unsent: collections.deque[list[_Submission]] = attrs.field(init=False, factory=collections.deque)

    @property
    def size(self) -> int:
        return self.window

    @property
    def busy(self) -> int:
        return len(self._jobs) or self.workers.busy  # the workers may still have an error to raise

    @property
    def points(self) -> int:
        return sum(map(len, self._jobs))

    @property
    def free(self) -> int:
        return max(0, self.window - len(self._jobs))

    @property
    def idle(self) -> int:
        """How many workers could begin a job that does not depend on the results that are awaited."""
        return 0 if self._unsent else self.workers.free

    def submit(self, points: Array) -> None:
        job = self._numbered(points)
        for run in job:
            run.output = self.session.held_output(run.number, run.point)
        self._jobs.append(job)
        if missing := [run for run in job if run.output is None]:
            self._unsent.append(missing)
        self._send_unsent()

    def collect(self, seconds: float) -> Finished:
        self._send_unsent()
        arrived = self._receive(0 if self._ready() else seconds)
        if self.signals.received:  # it may have killed the workers too, and such failures say nothing about the points
            for run in arrived:
                run.output = run.output if run.output is not None and run.output.error is None else None
        elif not self._unsent and not self.workers.busy:  # a job that was cancelled never finishes
            self._jobs = collections.deque(job for job in self._jobs if _is_finished(job))
        released = [run for _ in range(self._ready()) for run in self._jobs.popleft()]
        self.session.hold(_results([run for run in arrived if run not in released]), self.window)
        return _results(released)

    def withdraw(self) -> None:
        """Withdraw nothing, because which jobs have begun depends on the timing."""

    def release_finished(self) -> Finished:
        """Give up the order, and return every result that waits for an earlier one."""
        runs = [run for job in self._jobs for run in job]
        self._jobs.clear()
        return _results(runs)

    def _ready(self) -> int:
        """Return how many jobs can be released now."""
        if self.releases_together:
            return len(self._jobs) if all(map(_is_finished, self._jobs)) else 0
        return int(bool(self._jobs) and _is_finished(self._jobs[0]))

    def _send_unsent(self) -> None:
        while self._unsent and self.workers.free and not self.signals.received:
            self._send(self._unsent.popleft())


def numbered_pool(
    workers: Pool, session: Session, signals: Signals, takes_seed: bool, is_ordered: bool, is_vectorized: bool
) -> Pool:
    """Return `workers`, wrapped if the model takes seeds or the results must be in order."""
    seed = None
    if takes_seed:
        seed = int.from_bytes(os.urandom(6)) if session.seed is None else session.seed
    if is_ordered:
        return OrderedPool(workers, session, seed, signals, workers.size, is_vectorized)
    return workers if seed is None else NumberedPool(workers, session, seed)


def _is_finished(job: list[_Submission]) -> bool:
    return all(run.output is not None for run in job)


def _results(runs: list[_Submission]) -> Finished:
    return [(run.point, run.output) for run in runs if run.output is not None]
