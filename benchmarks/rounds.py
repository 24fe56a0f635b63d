"""How long a fit keeps a cluster waiting, and what it achieves with more parameters than evaluations.

Time is simulated, in units of the mean duration of one evaluation. `near` is the time until chi-square is within 1 of
its minimum, and `end` until the fit has its standard errors. The peer is Levenberg-Marquardt with a parallel Jacobian,
followed by seven damping factors at once. Every parameter is a natural logarithm with a Gaussian prior.
"""

import argparse
import heapq
import itertools
from unittest import mock

import harness
import numpy as np

import asktell

PRIOR, BOUND = 0.7, 4.0
CASES = [("fin", 6, 8), ("fin", 20, 8), ("fin", 40, 64), ("fin", 120, 32)]
CASES += [("absorption", 16, 32), ("absorption", 36, 16), ("absorption", 64, 128), ("absorption", 225, 64)]


def fin(dim, rng):
    """Temperatures along a cooled rod, heated at five places in turn, whose segments have unknown conductivities."""
    nodes = 121
    segment, sensors = np.arange(nodes - 1) * dim // (nodes - 1), np.sort(rng.choice(nodes, 20, replace=False))
    gradient, heat = np.diff(np.eye(nodes), axis=0), np.eye(nodes)[:, ::30]

    def temperatures(x):
        conduction = gradient.T * (100 * np.exp(x[segment])) @ gradient
        return np.linalg.solve(conduction + 0.3 * np.eye(nodes), 100 * heat)[sensors].ravel()

    return temperatures, 0.05


def absorption(dim, rng):
    """The light that passes along 100 rays through a square of cells with unknown absorption coefficients."""
    side, shares = round(dim**0.5), np.linspace(0, 1, 200)
    paths = np.zeros((100, dim))
    for ray, path in enumerate(paths):
        along, across = shares, np.interp(shares, [0, 1], rng.random(2))
        rows, columns = np.minimum(np.array([along, across] if ray % 2 else [across, along]) * side, side - 1).astype(
            int
        )
        np.add.at(path, np.minimum(rows * side + columns, dim - 1), 1 / len(shares))
    return lambda x: np.exp(-paths @ np.exp(x)), 0.002


def problem(family, dim, seed):
    """Return the function that gives the measurements' residuals, divided by their deviation."""
    rng = np.random.default_rng([dim, seed])
    model, sigma = {"fin": fin, "absorption": absorption}[family](dim, rng)
    measured = rng.normal(model(rng.normal(0, PRIOR, dim)), sigma)
    return lambda x: (model(x) - measured) / sigma


def chi_square(misfit, x):
    return np.sum(misfit(x) ** 2) + np.sum((x / PRIOR) ** 2)


class SimulatedCluster:
    """Stands in for the pool of workers. The longest evaluations last `spread` times as long as the shortest."""

    def __init__(self, size, spread=1, seed=0):
        self.size, self.spread, self.rng = size, spread, np.random.default_rng(seed)
        self.time, self.jobs, self.numbers, self.objective = 0.0, [], itertools.count(), None

    busy = points = property(lambda self: len(self.jobs))
    free = property(lambda self: self.size - len(self.jobs))
    under_way = property(lambda self: [(points, 0.0) for *_, points in self.jobs])

    def duration(self):
        return self.rng.uniform(1, self.spread) * 2 / (1 + self.spread)

    def submit(self, points):
        heapq.heappush(self.jobs, (self.time + self.duration(), next(self.numbers), points))

    def collect(self, seconds):
        finished, self.time = [], self.jobs[0][0] if self.jobs else self.time
        while self.jobs and self.jobs[0][0] == self.time:
            points = heapq.heappop(self.jobs)[-1]
            finished += zip(points, self.objective(points), strict=True)
        return finished

    def withdraw(self):
        """Every job has begun."""

    close = withdraw

    def fit(self, *arguments, **keywords):
        def open_pool(objective, *_):
            self.objective = objective
            return self

        with mock.patch("asktell._running.loop.open_pool", open_pool):
            return asktell.fit(*arguments, workers=self.size, **keywords)

    def map(self, function, points):
        """Evaluate the points, and wait for all of them."""
        ends = [self.time] * self.size
        for _ in points:
            heapq.heapreplace(ends, ends[0] + self.duration())
        self.time = max(ends)
        return np.array([function(x) for x in points])


def settings(dim, seed):
    priors = dict.fromkeys(range(dim), (0, PRIOR))
    return {"space": [(-BOUND, BOUND)] * dim, "x0": np.zeros(dim), "sigma": 1, "priors": priors, "seed": seed}


def marquardt(misfit, dim, cluster, tolerance=0.01):
    """Return the time and chi-square after each iteration. It ends when a Gauss-Newton step promises `tolerance`."""

    def residuals(x):
        return np.append(misfit(x), x / PRIOR)

    x, damping, log = np.zeros(dim), 1.0, []
    for iteration in range(60):
        around = cluster.map(residuals, [*(x + 1e-5 * np.eye(dim)), *[x] * (iteration == 0)])
        here = residuals(x)
        transposed = (around[:dim] - here) / 1e-5
        curvatures, axes = np.linalg.eigh(transposed @ transposed.T)
        slopes = transposed @ here @ axes
        if slopes**2 @ (1 / curvatures) < tolerance:
            break
        dampings = damping * 10.0 ** np.arange(-3, 4)
        points = np.clip(x - slopes / (curvatures + dampings[:, None]) @ axes.T, -BOUND, BOUND)
        values = (cluster.map(residuals, points) ** 2).sum(axis=1)
        damping, x = dampings[values.argmin()], points[values.argmin()] if values.min() < here @ here else x
        log.append((cluster.time, min(values.min(), here @ here)))
    return log


def times(case):
    """Return `near` and `end`, for asktell and then for the peer."""
    family, dim, workers, spread, seed = case
    misfit, ours, theirs = problem(family, dim, seed), *(SimulatedCluster(workers, spread, seed) for _ in range(2))
    log = []
    result = ours.fit(misfit, callback=lambda e: log.append((ours.time, e.value)), **settings(dim, seed))
    peer_log = marquardt(misfit, dim, theirs)
    goal = 1 + min(result.value, peer_log[-1][1])
    near = min((time for time, value in log if value < goal), default=np.inf)
    peer_near = min((time for time, value in peer_log if value < goal), default=theirs.time)
    return near, ours.time if result.converged else np.inf, peer_near, theirs.time


def ensemble_smoother(misfit, dim, size, passes, seed):
    """ES-MDA: update an ensemble from the prior `passes` times, with the data's variance inflated by as much."""
    rng = np.random.default_rng(seed)
    members = rng.normal(0, PRIOR, (size, dim))
    members -= members.mean(axis=0)
    for _ in range(passes):
        misfits = np.array([misfit(x) for x in members])
        spread_x, spread_y = ((each - each.mean(axis=0)) / np.sqrt(size - 1) for each in (members, misfits))
        gain = np.linalg.solve(spread_y.T @ spread_y + passes * np.eye(misfits.shape[1]), spread_y.T @ spread_x)
        noise = rng.normal(0, np.sqrt(passes), misfits.shape)
        members = members - (misfits + noise - noise.mean(axis=0)) @ gain
    return members.mean(axis=0)


def wide(seed, dim=1000, budget=300):
    """Return chi-square at the start, at the minimum, and after the budget for each method."""
    misfit = problem("absorption", dim, seed)
    found = {"start": chi_square(misfit, np.zeros(dim)), "minimum": marquardt(misfit, dim, SimulatedCluster(1))[-1][1]}
    for workers in (1, 50):
        result = SimulatedCluster(workers).fit(misfit, budget=budget, **settings(dim, seed))
        found[f"asktell, {workers} workers"] = result.value
    for size in (50, 100, 150):
        mean = ensemble_smoother(misfit, dim, size, budget // size, seed)
        found[f"ensemble smoother, {size} members"] = chi_square(misfit, mean)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--spread", type=float, default=1, help="the longest duration divided by the shortest")
    parser.add_argument("--wide", action="store_true", help="1,000 parameters, 100 measurements and 300 evaluations")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    if args.wide:
        runs = harness.fan_out(wide, args.seeds, args.workers)
        print(" " * 32 + "chi-square  share of the fall")
        for name in runs[0]:
            share = np.mean([(run["start"] - run[name]) / (run["start"] - run["minimum"]) for run in runs])
            print(f"{name:32}{np.mean([run[name] for run in runs]):10.0f}{share:19.3f}")
        return
    runs = harness.fan_out(times, [(*case, args.spread, seed) for case in CASES for seed in args.seeds], args.workers)
    means = np.exp(np.log(runs).reshape(len(CASES), -1, 4).mean(axis=1))
    print("model, parameters, workers   near    end  peer: near    end")
    for case, row in zip(CASES, means, strict=True):
        print("{:12}{:6}{:6}{:9.1f}{:7.1f}{:12.1f}{:7.1f}".format(*case, *row))
    print("asktell / peer{:19.2f}{:7.2f}".format(*np.exp(np.log(means[:, :2] / means[:, 2:]).mean(axis=0))))


if __name__ == "__main__":
    main()
