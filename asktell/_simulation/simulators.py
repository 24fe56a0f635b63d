"""Turns the points of a job into tasks for the workers, and their answers into outputs."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from .._io.store import RawOutput
from .._outside.program import Program
from .._outside.stored_runs import StoredRuns, packed_files
from .._scoring.output import Output
from .._util.types import Array
from .objective import Objective


@attrs.frozen
class PointSimulator:
    """A model whose jobs are one task each: a function, or a program without observations."""

    objective: Objective

    @property
    def parts(self) -> list[str]:
        """The names of the tasks into which each job is divided."""
        return [""]

    @property
    def perform(self) -> Callable[[Any], Any]:
        """The function that a worker applies to a task."""
        return functools.partial(_without_causes, self.objective)

    def shared_key(self, points: Array, part: str) -> str | None:
        """Return what identifies a task whose stored output may serve other points too, and None for any other."""
        return None

    def task(self, points: Array, part: str) -> Any:
        """Return one of the tasks for points (n, d), which have a further column if the model takes a seed."""
        return points

    def accept(self, task: Any, answer: Any) -> list[Output]:
        """Return the task's output at each point, and store what is to be kept of the answer."""
        return list(answer)

    def join(self, outputs: Mapping[str, list[Output]]) -> list[Output]:
        """Return the result at each point, given the outputs of all parts, or at least one failure."""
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
class ExperimentSimulator(PointSimulator):
    """A program with observations. Each experiment is a task, which is not run again if its output is stored."""

    runs: StoredRuns | None

    @property
    def parts(self) -> list[str]:
        return list(self.objective.function._experiments)

    @property
    def perform(self) -> Callable[[_ExperimentTask], Any]:
        return _ExperimentTask.perform

    def shared_key(self, points: Array, part: str) -> str | None:
        experiment = self.objective.function._experiments[part]
        if self.runs is None or not experiment._own.names:
            return None
        return self.runs.key(experiment, self.objective.space.named(points[0, : len(self.objective.space)]))

    def task(self, points: Array, part: str) -> _ExperimentTask:
        program, space, runs = self.objective.function, self.objective.space, self.runs
        point, seed = np.split(points[0], [len(space)])
        experiment = (program._with_seed(int(seed[0])) if len(seed) else program)._experiments[part]
        params = space.named(point)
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
        return [self.objective.function._joined({name: output for name, (output,) in outputs.items()})]
