"""The `bench` command."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._comparing.fixed import MEASURES, compare
from .._comparing.table import Comparison
from .._comparing.tracking import compare_tracking
from .._comparing.tracking_measures import measure_names
from .._util import checks
from .outputs import write_table
from .scripts import named_in

_DEFAULT_BUDGET = 1000
_GMPB = [f"gmpb{number}" for number in range(1, 13)]
_CHANGING = ["moving-peaks", "williams-otto", *_GMPB]


def bench(args: argparse.Namespace) -> int:
    import asktell.problems as catalogue  # imported late, because the other commands do not need it

    problems = _problems(catalogue, args)
    strategies = {name: named_in(name, Path()) if ":" in name else name for name in args.strategies}
    if args.csv is not None and not args.csv.parent.is_dir():
        raise ValueError(f"the folder of {args.csv} does not exist")
    settings = {name: getattr(args, name) for name in ("tolerance", "seeds", "batch", "noisy", "workers")}
    settings["progress"], measures = not args.quiet, args.statistics or []
    if any(isinstance(problem, catalogue.ChangingProblem) for problem in problems):
        if args.budget is not None:
            raise ValueError("--budget does not apply to changing problems; give the number of --periods")
        settings |= {} if args.periods is None else {"periods": args.periods}
        measures = _checked(measures or ["offline_error"], measure_names(args.told))
        comparison = compare_tracking(strategies, problems, told=args.told, **settings)
    else:
        if args.told or args.periods is not None:
            raise ValueError("--told and --periods need a changing problem; with --period, a test function drifts")
        measures = _checked(measures, MEASURES)
        budget = _DEFAULT_BUDGET if args.budget is None else args.budget
        comparison = compare(strategies, problems, budget=budget, **settings)
    print(comparison)
    if measures:
        print(f"\n{comparison.statistics(*measures)}")
    if args.csv is not None:
        rows = _rows_with_statistics(comparison, measures)
        write_table(args.csv, (list(rows[0]), [list(row.values()) for row in rows]), is_derived=True)
    return 0


def _checked(measures: list[str], known: Iterable[str]) -> list[str]:
    """Refuse a mistyped measure before the studies are run."""
    return [checks.one_of("measure", name, known) for name in measures]


def _rows_with_statistics(comparison: Comparison, measures: list[str]) -> list[dict[str, Any]]:
    rows = [dict(row) for row in comparison.rows]
    for measure in measures:
        for row, found in zip(rows, comparison.statistics(measure).rows, strict=True):
            row |= {f"{measure}_{column}": found[column] for column in ("mean", "stderr", "p_value")}
    return rows


def _problems(catalogue: Any, args: argparse.Namespace) -> list[Any]:
    """Return the problems that the arguments name. Either all of them change, or none does."""
    period = None if args.period is None else args.period[0] if len(args.period) == 1 else tuple(args.period)
    problems = [each for name in args.problems for each in _problems_named(catalogue, name, args.dim, period)]
    for index, problem in enumerate(problems):
        if not isinstance(problem, catalogue.ChangingProblem):
            problem = catalogue.shifted(problem, seed=index) if args.shift else problem
            problems[index] = problem if period is None else catalogue.drifting(problem, period)
        elif args.shift:
            raise ValueError(f"--shift does not apply to the changing problem {problem.name}")
    if len({isinstance(problem, catalogue.ChangingProblem) for problem in problems}) > 1:
        raise ValueError("some of the problems change and some do not; compare them separately, or give --period")
    return problems


def _problems_named(catalogue: Any, name: str, dim: int | None, period: Any) -> list[Any]:
    """Return the problems of a suite, a single problem, or those that "FILE.py:NAME" refers to."""
    if ":" in name:
        found = named_in(name, Path())
        problems = list(found) if isinstance(found, Iterable) else [found]
        if period is not None and any(isinstance(problem, catalogue.ChangingProblem) for problem in problems):
            raise ValueError(f"--period does not apply to {name}, which has its own period")
        return problems
    checks.one_of("problem", name, [*catalogue.available(), "asoc", "mac", "gmpb", *_CHANGING])
    settings = {} if period is None else {"period": period}
    if name in ("asoc", "mac"):
        return list(catalogue.suite(name))
    if name.startswith("gmpb"):
        return [catalogue.gmpb(number, period) for number, each in enumerate(_GMPB, 1) if name in (each, "gmpb")]
    if name == "moving-peaks":
        return [catalogue.moving_peaks(**settings, **({} if dim is None else {"dim": dim}))]
    return [catalogue.williams_otto(**settings) if name == "williams-otto" else catalogue.get(name, dim)]
