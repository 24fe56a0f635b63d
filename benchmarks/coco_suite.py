"""What the tracks on COCO's suites share: a problem with its optimum, the command line and the table."""

import argparse
import contextlib
import functools
import itertools
import tempfile
from pathlib import Path

import harness
import cocoex
import numpy as np


def problem(suite, function, dim, instance):
    """The problem, and its least value."""
    options = f"dimensions:{dim} function_indices:{function}"
    found = _suite(suite, instance, options).get_problem(0)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found._best_parameter("print")  # the only way in which cocoex gives it away
        return found, found(np.loadtxt("._bbob_problem_best_parameter.txt"))


@functools.cache
def _suite(name, instance, options):
    return cocoex.Suite(name, f"instances:{instance}", options)


def bounds_of(found):
    return np.column_stack([found.lower_bounds, found.upper_bounds])


def starts(found, seed):
    """The suite's own start first, then random points: every restarting peer gets the same."""
    rng = np.random.default_rng(seed)
    yield found.initial_solution
    while True:
        yield rng.uniform(found.lower_bounds, found.upper_bounds)


def hits(errors, budgets, dim, targets):
    """How many targets the least error has reached at each budget."""
    return [int((np.min(errors[: budget * dim]) <= targets).sum()) for budget in budgets]


def main(doc, track, run, peers, functions, dims, columns, targets):
    """`run` maps (solver, function, dim, instance) to one count of targets for each of `columns`."""
    parser = argparse.ArgumentParser(description=doc)
    parser.add_argument("solvers", nargs="*", help="asktell:NAME[/BATCH], or a peer to measure and store")
    parser.add_argument("--functions", type=int, nargs="+", default=range(1, functions + 1))
    parser.add_argument("--dims", type=int, nargs="+", default=dims)
    parser.add_argument("--instances", type=int, nargs="+", default=[1])
    parser.add_argument("--each", action="store_true", help="also print a table for each dimension")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--results", type=Path, default=harness.RESULTS)
    args = parser.parse_args()
    problems = {",".join(map(str, p)): p for p in itertools.product(args.functions, args.dims, args.instances)}
    table = harness.stored(track, args.results)
    for solver in args.solvers:
        rows = harness.fan_out(run, [(solver, *p) for p in problems.values()], args.workers)
        table[solver] = table.get(solver, {}) | dict(zip(problems, rows, strict=True))
        if solver in peers:
            harness.store(track, solver, table[solver], args.results)
    for shown in [[dim] for dim in args.dims] * args.each + [args.dims]:
        keys = [key for key, (_, dim, _) in problems.items() if dim in shown]
        print(f"{len(keys)} problems, d in {shown}".ljust(32) + "".join(column.rjust(9) for column in columns))
        for name, rows in table.items():
            if set(keys) <= set(rows):
                shares = np.mean([rows[key] for key in keys], axis=0) / len(targets)
                print(name.ljust(32) + "".join(f"{share:9.3f}" for share in shares))
