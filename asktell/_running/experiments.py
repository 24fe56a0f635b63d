"""Evaluates a program with observations: the runs of its experiments share the workers, and their output is kept."""

import collections
import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from .._io.store import RawOutput
from .._outside.program import Program
from .._outside.stored_runs import StoredRuns, packed_files
from .._scoring.output import Output
from .._simulation.pools import Finished, Pool, worker_pool
from .._space.space import Space
from .._util.types import Array
from .loop import Loop
from .progress import say


@attrs.frozen(eq=False)
class _Task:
    evaluation: int
    experiment: str
    program: Program
    params: dict[str, Any]
    keeps_files: bool
    known: Output | None


@attrs.define(eq=False)
class _Printed(Output):
    files: dict[str, RawOutput] = attrs.Factory(dict)


def _make(tasks: Any) -> list[Output]:
    (task,), files = tasks, dict[str, RawOutput]()

    def keep(folder: Path) -> None:
        files.update(packed_files(task.program, folder) if task.keeps_files else {})

    output = task.known or task.program._run_once(task.params, keep)
    return [_Printed(**attrs.asdict(output, recurse=False), files=files)]


@attrs.define(eq=False)
class _Evaluation:
    """A point, the experiments that have not been started for it, and the outputs of those that have ended."""

    point: Array  # followed by the seed, if the program takes one
    waiting: collections.deque[str]
    running: int = 0
    outputs: dict[str, Output] = attrs.Factory(dict)


@attrs.define
class ExperimentPool:
    """A pool whose jobs are evaluations. It gives each of their runs to the pool `workers` as a job of its own.

    It takes only as many evaluations as it needs to fill the workers, so a sequential search stays sequential.

    Attributes:
        reused, made: How many runs have been read from the store, and how many have been made.
    """

    program: Program
    space: Space
    workers: Pool
    stored: StoredRuns | None
    reused: int = 0
    made: int = 0
    _evaluations: dict[int, _Evaluation] = attrs.Factory(dict)
    _submitted: int = 0

    @property
    def size(self) -> int:
        return math.ceil(self.workers.size / len(self.program._experiments))

    @property
    def busy(self) -> int:
        return len(self._evaluations) or self.workers.busy  # the workers may still have an error to raise

    @property
    def points(self) -> int:
        return len(self._evaluations)

    @property
    def free(self) -> int:
        return max(0, self.size - len(self._evaluations)) if self.workers.free else 0

    def submit(self, points: Array) -> None:
        self._submitted += 1
        self._evaluations[self._submitted] = _Evaluation(points[0], collections.deque(self.program._experiments))
        self._start_runs()

    def collect(self, seconds: float) -> Finished:
        self._start_runs()
        ended: list[tuple[Any, Output]] = self.workers.collect(seconds)
        finished: Finished = []
        for run, output in ended:
            evaluation = self._evaluations[run.evaluation]
            evaluation.running -= 1
            evaluation.outputs[run.experiment] = output
            self.reused, self.made = self.reused + bool(run.known), self.made + (not run.known)
            if self.stored is not None and isinstance(output, _Printed):
                self.stored.add(run.program, run.params, output.files)
                output.files = {}
            if output.error is not None:
                evaluation.waiting.clear()
            if not evaluation.running and not evaluation.waiting:
                outputs = self._evaluations.pop(run.evaluation).outputs
                if len(outputs) == len(self.program._experiments) or any(each.error for each in outputs.values()):
                    finished.append((evaluation.point, self.program._joined(outputs)))
        if not self.workers.busy:  # runs that were withdrawn or cancelled never end
            self._evaluations = {number: each for number, each in self._evaluations.items() if not each.running}
        return finished

    def withdraw(self) -> None:
        self._evaluations = {number: each for number, each in self._evaluations.items() if each.running or each.outputs}
        if not any(each.outputs for each in self._evaluations.values()):  # an evaluation that has begun is completed
            before = self.workers.busy
            self.workers.withdraw()
            for evaluation in self._evaluations.values() if self.workers.busy < before else ():
                evaluation.waiting.clear()

    def close(self) -> None:
        self.workers.close()

    def _start_runs(self) -> None:
        for number, evaluation in self._evaluations.items():
            while evaluation.waiting and self.workers.free:
                point, seed = np.split(evaluation.point, [len(self.space)])
                name, params = evaluation.waiting.popleft(), self.space.named(point)
                program = (self.program._with_seed(int(seed[0])) if len(seed) else self.program)._experiments[name]
                job: Any = np.empty(1, dtype=object)
                known = self.stored.read_run(program, params) if self.stored else None
                job[0] = _Task(number, name, program, params, self.stored is not None, known)
                evaluation.running += 1
                self.workers.submit(job)


class ExperimentLoop(Loop):
    """The loop for a program with observations."""

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        controls, program = self.controls, self.objective.function
        stored = self.session.stored_runs if self.session.is_repeatable else None
        with super().running():
            size = controls.workers or (1 if controls.executor is None else None)
            workers = worker_pool(_make, size, controls.executor, controls.timeout, is_program=True)
            assert workers is not None
            with contextlib.closing(ExperimentPool(program, self.objective.space, workers, stored)) as pool:
                self._use(pool)
                yield
        if pool.reused:
            say(f"reused the stored output of {pool.reused} simulations, and made {pool.made} new ones")
