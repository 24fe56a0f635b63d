"""Turns the points of a job into tasks for the workers, and their answers into outputs."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import attrs
import numpy as np

from .._io.store import RawOutput
from .._outside.program import Program
from .._outside.stored_runs import StoredRuns, packed_files
from .._scoring.output import Output
from .._space.space import Space
from .._util.types import Array
from .objective import Objective


class PointSimulator(Protocol):
    """What `SimulatorPool` needs to know about a model."""

    @property
    def parts(self) -> Sequence[str]:
        """The names of the tasks into which each job is divided."""

    @property
    def perform(self) -> Callable[[Any], Any]:
        """The function that a worker applies to a task."""

    def task(self, points: Array, part: str) -> Any:
        """Return one of the tasks for points (n, d), which have a further column if the model takes a seed."""

    def accept(self, task: Any, answer: Any) -> list[Output]:
        """Return the task's output at each point, and store what is to be kept of the answer."""

    def join(self, outputs: Mapping[str, list[Output]]) -> list[Output]:
        """Return the result at each point, given the outputs of all parts, or at least one failure."""


@attrs.frozen
class ObjectiveSimulator:
    """A function, or a program without observations. A job is one task."""

    objective: Objective
    parts: Sequence[str] = ("",)

    @property
    def perform(self) -> Callable[[Array], list[Output]]:
        return functools.partial(_without_causes, self.objective)

    def task(self, points: Array, part: str) -> Array:
        return points

    def accept(self, task: Array, answer: list[Output]) -> list[Output]:
        return answer

    def join(self, outputs: Mapping[str, list[Output]]) -> list[Output]:
        return outputs[""]


def _without_causes(objective: Objective, points: Array) -> list[Output]:
    """The user's exceptions stay with the worker, since they may not survive pickling."""
    return [attrs.evolve(output, cause=None) for output in objective(points)]


@attrs.frozen(eq=False)
class _ExperimentTask:
    """One experiment of one evaluation. It holds only that experiment's measurements, so it is quick to send."""

    experiment: Program
    params: dict[str, Any]
    keeps_files: bool
    stored: Output | None

    def perform(self) -> tuple[Output, dict[str, RawOutput]]:
        files: dict[str, RawOutput] = {}

        def keep(folder: Path) -> None:
            files.update(packed_files(self.experiment, folder))

        return self.stored or self.experiment._run_once(self.params, keep if self.keeps_files else None), files


@attrs.frozen
class ExperimentSimulator:
    """A program with observations. Each experiment is a task, which is not run again if its output is stored."""

    program: Program
    space: Space
    runs: StoredRuns | None

    @property
    def parts(self) -> Sequence[str]:
        return list(self.program._experiments)

    @property
    def perform(self) -> Callable[[_ExperimentTask], Any]:
        return _ExperimentTask.perform

    def task(self, points: Array, part: str) -> _ExperimentTask:
        point, seed = np.split(points[0], [len(self.space)])
        experiment = (self.program._with_seed(int(seed[0])) if len(seed) else self.program)._experiments[part]
        params, runs = self.space.named(point), self.runs
        return _ExperimentTask(
            experiment, params, runs is not None, runs.read_run(experiment, params) if runs else None
        )

    def accept(self, task: _ExperimentTask, answer: tuple[Output, dict[str, RawOutput]]) -> list[Output]:
        output, files = answer
        if self.runs is not None and task.stored is not None:
            self.runs.reused += 1
        elif self.runs is not None:
            self.runs.add(task.experiment, task.params, files)
        return [output]

    def join(self, outputs: Mapping[str, list[Output]]) -> list[Output]:
        return [self.program._joined({name: output for name, (output,) in outputs.items()})]
