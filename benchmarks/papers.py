"""The experiments of the MAC and ASOC papers, and two of Spall's. Each prints a Markdown table."""

import argparse
import functools

import harness
import numpy as np

import asktell
from asktell import problems
from asktell.strategies import ASOC, MAC

MAC_COUNTS = [1723, 4810, 4615, 4825, 773, 2796, 5431, 2043, 4831, 4810, 3233, 5431, 4810, 3233, 3713, 4828, 2400, 4810]


def table(header, rows):
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(f"{cell:.2g}" if isinstance(cell, float) else str(cell) for cell in cells), "|")
    print(flush=True)


def mac_row(case):
    problem, budget, seeds = case
    strategies = {name: name for name in ("quasi-newton", "nelder-mead", "pattern-search", "annealing", "pso", "ga")}
    strategies |= {"mac paper": functools.partial(MAC, form="paper"), "mac": "mac", "auto": "auto"}
    rows = asktell.compare(strategies, problem, budget=budget, seeds=seeds, tolerance=1e-8).rows
    return {"function": problem.name.split()[-1]} | {
        r["strategy"]: r["median"] if r["median"] > 1e-8 else 0 for r in rows
    }


def mac(seeds):
    """The median error at the paper's evaluation counts for MAC; 0 is within 1e-8. As published, and shifted."""
    suite = problems.suite("mac")
    for each in (suite, [problems.shifted(problem, seed=index) for index, problem in enumerate(suite)]):
        rows = harness.fan_out(mac_row, [(*pair, seeds) for pair in zip(each, MAC_COUNTS, strict=True)], 2)
        table(list(rows[0]), [list(row.values()) for row in rows])


def asoc_row(case):
    problem, seeds = case
    forms = {
        "paper": functools.partial(ASOC, form="paper"),
        "default": ASOC,
        "clusters": functools.partial(ASOC, clusters=3),
    }
    runs = asktell.compare(forms | {"annealing": "annealing", "ga": "ga"}, problem, budget=60_000, seeds=seeds).runs
    needed = np.reshape([run["evaluations"] if run["success"] else np.inf for run in runs], (-1, seeds))
    return [problem.name, *("/".join(str((row <= 30 * g).sum()) for g in (100, 500, 2000)) for row in needed)]


def asoc(seeds):
    """Runs within 1e-4 of the minimum after 100, 500 and 2000 generations of 30 evaluations."""
    rows = harness.fan_out(asoc_row, [(problem, seeds) for problem in problems.suite("asoc")], 2)
    totals = [np.sum([list(map(int, row[i].split("/"))) for row in rows], axis=0) for i in range(1, 6)]
    header = ["function", "asoc paper", "asoc", "asoc, 3 clusters", "annealing", "ga"]
    table(header, [*rows, ["all", *("/".join(map(str, total)) for total in totals)]])


def skewed_quartic(x):
    z = x @ np.triu(np.full((10, 10), 0.1)).T
    return (z**2 + 0.1 * z**3 + 0.01 * z**4).sum(axis=1)


def spall(_):
    """The mean true loss of 50 replications of 1000 measurements; then how often the wrong valley is reported."""
    quartic = problems.noisy(problems.Problem("quartic", skewed_quartic, [(-5, 5)] * 10, 0.0))
    options = {
        "fdsa": {"a": 0.5, "c": 1, "A": 5},
        "localized-random": {"scale": 0.5, "shrink": 1, "samples": 20},
        "spsa": {"a": 0.5, "c": 1, "A": 50},
    }
    makers = {name: functools.partial(asktell.create, name, x0=np.ones(10), **given) for name, given in options.items()}
    runs = asktell.compare(makers, quartic, budget=1000, seeds=50, noisy=True).runs
    table(["method", "mean loss"], [[n, np.mean([r["error"] for r in runs if r["strategy"] == n])] for n in makers])

    valleys = problems.Problem("valleys", lambda x: (np.exp(-0.1 * x) * np.sin(2 * x))[:, 0], [(0, 7)])
    grid, wrong = np.arange(71)[:, None] / 10, []
    for seed in range(100):
        noisy = problems.noisy(valleys, 0.5, seed=seed)
        found = asktell.minimize(noisy, noisy.bounds, budget=71, noisy=True, seed=seed)
        wrong.append([grid[noisy(grid).argmin(), 0] > 4, found.x[0] > 4])
    table(["71 readings", "wrong valley"], zip(["lowest on the grid", "auto"], np.mean(wrong, axis=0), strict=True))


if __name__ == "__main__":
    experiments = {experiment.__name__: experiment for experiment in (mac, asoc, spall)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    experiments[args.experiment](args.seeds)
