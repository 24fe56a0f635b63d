"""Two objectives under a told equality: how much of the Pareto front is found, and how evenly.

Hypervolume: as a share of the true front's, with the reference point a tenth of the front's extent beyond its ends.
Gap: the largest distance from a point of the true front to the nearest one found, in units of the front's extent.
Points: the size of the front that was found.
"""

import argparse

import harness
import moocore
import numpy as np
from scipy.optimize import minimize


def distances(x):
    first, second = np.linspace(0.9, -0.3, len(x)), np.linspace(-0.6, 0.8, len(x))
    return np.array([(x - first) @ (x - first), (x - second) @ (x - second)])


def beam(x):
    return np.array([(x + 1.5) @ np.linspace(1, 3, len(x)), np.sum(1 / (x + 1.5) ** 2)])


PROBLEMS = {  # the dimension, the objectives, the equality and its tolerance. Each parameter lies between -1 and 1.
    "circle": (2, lambda x: x, lambda x: x @ x - 0.8, 1e-4),
    "plane": (5, distances, lambda x: x.sum() - 0.5, 1e-4),
    "sphere": (4, distances, lambda x: x @ x - 1.5, 1e-4),
    "wave": (3, distances, lambda x: x[1] - 0.3 * np.sin(3 * x[0]) - 0.3 * x[2] ** 2, 1e-6),
    "product": (6, beam, lambda x: np.prod(x[:3] + 1.5) - 3, 1e-3),
    "quartic": (10, distances, lambda x: np.sum(x**4) + x[0] - 1, 1e-3),
}


def true_front(name):
    """By minimizing the second objective under limits on the first, from the last solution and from a random point."""
    dim, f, h, _ = PROBLEMS[name]
    rng, equality = np.random.default_rng(0), {"type": "eq", "fun": h}

    def least(i, starts, *limits):
        settings = {"bounds": [(-1, 1)] * dim, "constraints": [equality, *limits], "tol": 1e-10}
        found = [minimize(lambda x: f(x)[i], x0, method="SLSQP", **settings) for x0 in starts]
        return min(found, key=lambda each: (not each.success, each.fun)).x

    points = [least(i, rng.uniform(-1, 1, (10, dim))) for i in (0, 1)]
    for limit in np.linspace(f(points[1])[0], f(points[0])[0], 200)[1:-1]:
        constraint = {"type": "ineq", "fun": lambda x, limit=limit: limit - f(x)[0]}
        points.append(least(1, [points[-1], points[0], rng.uniform(-1, 1, dim)], constraint))
    return moocore.filter_dominated(np.array([f(x) for x in points if abs(h(x)) < 1e-7]))


def run(case):
    import asktell

    solver, name, seed, budget, truth = case
    (dim, f, h, tolerance), (method, batch) = PROBLEMS[name], harness.parse(solver)
    strategy = asktell.create(method, [(-1, 1)] * dim, objectives=2, equalities=[tolerance], seed=seed)
    while strategy.evaluations < budget:
        points = harness.ask_inside(strategy, batch, [(-1, 1)] * dim)
        strategy.tell(points, [f(x) for x in points], constraints=[[h(x)] for x in points])
    if not strategy.front[0].feasible:
        return 0, np.sqrt(2), 0
    found, truth = ((values - truth.min(axis=0)) / np.ptp(truth, axis=0) for values in (strategy.front.values, truth))
    share = moocore.hypervolume(found, ref=[1.1, 1.1]) / moocore.hypervolume(truth, ref=[1.1, 1.1])
    return share, np.linalg.norm(truth[:, None] - found, axis=2).min(axis=1).max(), len(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("solvers", nargs="+", help="asktell:NAME[/BATCH]")
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--budget", type=int, default=400)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    print(" " * 28 + "hypervolume     gap  points")
    for name in args.problems:
        truth = true_front(name)
        for solver in args.solvers:
            cases = [(solver, name, seed, args.budget, truth) for seed in args.seeds]
            share, gap, count = np.mean(harness.fan_out(run, cases, args.workers), axis=0)
            print(f"{name:10}{solver:18}{share:11.3f}{gap:8.3f}{count:8.0f}", flush=True)


if __name__ == "__main__":
    main()
