"""Runs one study for each combination of problem, strategy and seed."""

import contextlib
import itertools
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from .._core.registry import find
from .._core.strategy import Strategy
from .._running.progress import Progress
from .._scoring.output import Output
from .._simulation.pools import MAX_WORKERS, local_pool
from .._util import checks
from .._util.types import Array
from .table import Comparison

StrategyFactory: TypeAlias = Callable[..., Strategy]
Strategies: TypeAlias = str | Sequence[str | type[Strategy]] | Mapping[str, str | StrategyFactory]
Measure: TypeAlias = Callable[[StrategyFactory, Any, int], tuple[dict[str, float], Array]]
MAX_STUDIES = 1_000_000


@attrs.frozen
class _Cases:
    """Presents the studies as an objective, so that the worker pools of `minimize` can run them in parallel.

    The "point" is the index of a case. The output carries the metrics as `predictions` and the curve as `residuals`.
    """

    measure: Measure
    cases: list[tuple[StrategyFactory, Any, int]]

    def __call__(self, points: Array) -> list[Output]:
        found, curve = self.measure(*self.cases[int(points[0, 0])])
        return [Output(predictions=np.array(list(found.values())), names=tuple(found), residuals=curve)]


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
        summarize: Reduces each metric's values over the seeds to one row of the table.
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
        columns = dict(zip(group[0].names or (), np.array([output.predictions for output in group]).T, strict=True))
        title = {"problem": problem.name, "strategy": label}
        rows.append(title | summarize(columns))
        runs += [title | {"seed": s} | {k: float(c[i]) for k, c in columns.items()} for i, s in enumerate(seed_list)]
    return Comparison(tuple(rows), tuple(runs), tuple(np.asarray(output.residuals) for output in outputs))


def _factories(strategies: Strategies) -> dict[str, StrategyFactory]:
    if not isinstance(strategies, Mapping):
        items = [strategies] if isinstance(strategies, str | type) else strategies
        strategies = {getattr(item, "__name__", str(item)): item for item in items}
    return {label: item if callable(item) else find(item) for label, item in strategies.items()}


def _run_cases(cases: _Cases, workers: int | None, progress: bool) -> list[Output]:
    count = len(cases.cases)
    done: dict[int, Output] = {}
    display = Progress(checks.boolean("progress", progress), count, 0, unit=("study", "studies"))
    with contextlib.closing(display):
        if workers is None:
            for index in range(count):
                (done[index],) = cases(np.array([[index]]))
                display.update(len(done))
            return list(done.values())
        with contextlib.closing(local_pool(cases, checks.integer("workers", workers, 1, MAX_WORKERS))) as pool:
            while len(done) < count:
                while pool.free and len(done) + pool.busy < count:
                    pool.submit(np.array([[len(done) + pool.busy]]))
                for point, output in pool.collect(0.1):
                    if output.error is not None:
                        raise RuntimeError(f"a study of {cases.cases[int(point[0])][1].name} failed: {output.error}")
                    done[int(point[0])] = output
                    display.update(len(done))
    return [done[index] for index in range(count)]
