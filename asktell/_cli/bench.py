"""The `bench` command."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._comparing.fixed import compare
from .outputs import write_table
from .scripts import named_in


def bench(args: argparse.Namespace) -> int:
    import asktell.problems as catalogue  # imported late, because the other commands do not need it

    problems = [problem for name in args.problems for problem in _problems_named(catalogue, name, args.dim)]
    if args.shift:
        problems = [catalogue.shifted(problem, seed=index) for index, problem in enumerate(problems)]
    if args.csv is not None and not args.csv.parent.is_dir():
        raise ValueError(f"the folder of {args.csv} does not exist")
    settings = {name: getattr(args, name) for name in ("budget", "tolerance", "seeds", "batch", "noisy", "workers")}
    comparison = compare(args.strategies, problems, progress=not args.quiet, **settings)
    print(comparison)
    if args.csv is not None:
        write_table(
            args.csv, (list(comparison.rows[0]), [list(row.values()) for row in comparison.rows]), is_derived=True
        )
    return 0


def _problems_named(catalogue: Any, name: str, dim: int | None) -> list[Any]:
    """Return the problems of a suite, a single test function, or those that "FILE.py:NAME" refers to."""
    if name in ("asoc", "mac"):
        return list(catalogue.suite(name))
    if ":" not in name:
        return [catalogue.get(name, dim)]
    found = named_in(name, Path())
    return list(found) if isinstance(found, Iterable) else [found]
