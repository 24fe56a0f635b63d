"""Runs one study for each combination of problem, strategy and seed."""

import contextlib
import itertools
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from .._core.registry import find
from .._running.progress import Progress
from .._simulation.tasks import Lost, TaskPool
from .._util import checks
from .._util.types import Array
from .table import Comparison

StrategyFactory: TypeAlias = Callable[..., Any]
Strategies: TypeAlias = str | StrategyFactory | Sequence[str | StrategyFactory] | Mapping[str, str | StrategyFactory]
Measured: TypeAlias = tuple[Mapping[str, float | None], Array]  # a study's metrics and its curve
Measure: TypeAlias = Callable[[StrategyFactory, Any, int], Measured]
MAX_STUDIES = 1_000_000


@attrs.frozen
class _Cases:
    """Runs the study with a given index."""

    measure: Measure
    cases: list[tuple[StrategyFactory, Any, int]]

    def __call__(self, index: int) -> Measured:
        return self.measure(*self.cases[index])


def run_grid(
    measure: Measure,
    summarize: Callable[[dict[str, Array]], dict[str, Any]],
    strategies: Strategies,
    problems: Any,
    seeds: int | Iterable[int],
    workers: int | None,
    progress: bool,
) -> Comparison:
    """Run every combination, and return the results as a `Comparison`.

    Args:
        measure: Runs one study, and returns its metrics and its curve.
        summarize: Reduces each metric's values over the seeds to one row of the table. An unknown value is NaN.
    """
    factories = _factories(strategies)
    problems = list(problems) if isinstance(problems, Iterable) else [problems]
    seeds = range(1, checks.integer("seeds", seeds, 1, MAX_STUDIES) + 1) if isinstance(seeds, numbers.Real) else seeds
    seed_list = [checks.integer("a seed", seed, 0) for seed in seeds]  # type: ignore[union-attr]
    checks.integer(
        "the number of studies (problems times strategies times seeds)",
        len(problems) * len(factories) * len(seed_list),
        1,
        MAX_STUDIES,
    )
    for problem in problems:
        if not (callable(problem) and hasattr(problem, "bounds") and hasattr(problem, "name")):
            raise TypeError(
                f"expected a problem from asktell.problems, got {problem!r}; "
                "wrap a function of your own as Problem(name, function, bounds)"
            )
    keys = list(itertools.product(problems, factories, seed_list))
    outputs = _run_cases(
        _Cases(measure, [(factories[label], problem, seed) for problem, label, seed in keys]), workers, progress
    )
    runs, rows = [], []
    for first in range(0, len(keys), len(seed_list)):
        group = outputs[first : first + len(seed_list)]
        problem, label, _ = keys[first]
        columns = {name: np.array([metrics[name] for metrics, _ in group], dtype=float) for name in group[0][0]}
        title = {"problem": problem.name, "strategy": label}
        rows.append(title | summarize(columns))
        for seed, (metrics, _) in zip(seed_list, group, strict=True):
            runs.append(title | {"seed": seed} | {k: None if v is None else float(v) for k, v in metrics.items()})
    return Comparison(tuple(rows), tuple(runs), tuple(np.asarray(curve) for _, curve in outputs))


def _factories(strategies: Strategies) -> dict[str, StrategyFactory]:
    if not isinstance(strategies, Mapping):
        items = strategies if isinstance(strategies, Iterable) and not isinstance(strategies, str) else [strategies]
        strategies = {}
        for item in items:
            if strategies.setdefault(label := getattr(item, "__name__", str(item)), item) != item:
                raise ValueError(f"two strategies are called {label!r}; pass a dict that gives each its own label")
    for item in strategies.values():
        if hasattr(item, "ask") and not callable(item):
            raise TypeError(
                f"each study needs a new optimizer, got an existing {type(item).__name__}; "
                "pass its class, or a function that takes the bounds and returns one"
            )
    return {label: item if callable(item) else find(item) for label, item in strategies.items()}


def _run_cases(cases: _Cases, workers: int | None, progress: bool) -> list[Measured]:
    count = len(cases.cases)
    done: dict[int, Measured] = {}
    display = Progress(checks.boolean("progress", progress), count, 0, unit=("study", "studies"))
    with contextlib.closing(display), contextlib.closing(TaskPool(cases, workers, None)) as pool:
        for index, answer in pool.run(range(count)):
            if isinstance(answer, Lost):
                raise RuntimeError(f"a study of {cases.cases[index][1].name} failed: {answer.error}")
            done[index] = answer
            display.update(len(done))
    return [done[index] for index in range(count)]
