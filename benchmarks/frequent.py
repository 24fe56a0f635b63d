"""Objectives that change after every few evaluations, and objectives with kinks that are computed from outputs.

changes: each task has 16 objectives. The first gets 15 (d + 1) evaluations, and each later one 1, 4 or 12. The score
  is the share of four targets that the recommendations reach: 10%, 1%, 0.1% and 0.01% of the gap that a change
  typically opens. 'outputs' uses set_objective or fixed, 'values' uses objective_changed(), and 'anew' starts a new
  strategy at the last recommendation.
kinks: the evaluations that one minimax or L1 fit needs to close all but 1e-4 of its gap, with outputs and with values.
time: asktell's own time for each evaluation, with 10 parameters, 100 outputs and 10,000 stored evaluations.
"""

import argparse
import functools
import itertools
import time
from typing import NamedTuple

import harness
import numpy as np
from scipy.optimize import minimize

import asktell

OBJECTIVES, PERIODS, TARGETS = 16, (1, 4, 12), np.logspace(-1, -4, 4)
START, PENALTY, KINK_BUDGET = 0.4, 10, 1000


class Goal(NamedTuple):
    """How `terms(x, y)` become a value, the constraints, and the condition under which the simulator runs."""

    kind: str  # "squares", "max", "abs" or "value"
    terms: object
    constraints: object = None
    condition: tuple = ()

    def value(self, x, y):
        terms = np.atleast_1d(self.terms(x, y))
        return (
            {"squares": np.square, "abs": np.abs}.get(self.kind, np.asarray)(terms).sum()
            if self.kind != "max"
            else np.abs(terms).max()
        )

    def functions(self):
        objective = {"residuals": self.terms} if self.kind == "squares" else {"value": self.value}
        return objective | ({"constraints": self.constraints} if self.constraints else {})


class Task(NamedTuple):
    simulate: object  # of the point in the unit cube, followed by the condition
    dim: int
    goals: list
    levels: int = 0  # if not 0, the last parameter is an integer from 0 to this


def walk(rng, dim, step):
    return 0.5 + rng.uniform(-0.1, 0.1, dim) + step * rng.normal(size=(OBJECTIVES, dim)).cumsum(axis=0)


def batch_reactor(x):
    """A and B in A -> B -> C, at five times and three temperatures."""
    inverse, t = np.meshgrid([-0.5, 0, 0.5], [0.2, 0.5, 1, 2, 4])
    k1, k2 = 10 ** (x[0] - 0.2) * np.exp(-3 * x[1] * inverse), 10 ** (x[2] - 1.3) * np.exp(-3 * x[3] * inverse)
    return np.ravel([np.exp(-k1 * t), k1 / (k2 - k1) * (np.exp(-k1 * t) - np.exp(-k2 * t))])


def ageing(rng):
    """Least squares, with new noisy data from wandering rate constants."""
    data = [batch_reactor(x) + 0.003 * rng.normal(size=30) for x in walk(rng, 4, 0.015)]
    return Task(batch_reactor, 4, [Goal("squares", lambda x, y, d=d: (y - d) / 0.003) for d in data])


def two_peaks(x):
    t = np.linspace(0, 1, 40)[:, None]
    return np.exp(-(((t - [0.15, 0.55] - 0.3 * x[:2]) / (0.05 + 0.15 * x[2:4])) ** 2)) @ (0.5 + x[4:])


def spectra(rng, kind="abs"):
    """The least absolute error, for spectra with outliers."""
    data = [two_peaks(x) + 0.01 * rng.standard_t(2 if kind == "abs" else 30, 40) for x in walk(rng, 6, 0.02)]
    return Task(two_peaks, 6, [Goal(kind, lambda x, y, d=d: y - d) for d in data])


def coating(x):
    """The reflectance of five layers on glass, at 15 wavelengths."""
    waves, field, flux = np.linspace(0.8, 1.25, 15), 1.0 + 0j, 1.5
    for index, thickness in zip([2.1, 1.4, 2.1, 1.4, 1.7], 0.2 + 0.6 * x, strict=True):
        cos, sin = np.cos(2 * thickness / waves), np.sin(2 * thickness / waves)
        field, flux = cos * field + 1j * sin * flux / index, 1j * index * sin * field + cos * flux
    return np.abs((field - flux) / (field + flux)) ** 2


def mirror(rng):
    """The largest deviation from a wanted reflectance, with a charge for moving the layers."""
    wanted = [coating(x) + 0.003 * rng.normal(size=15) for x in walk(rng, 5, 0.02)]
    return Task(coating, 5, [Goal("max", lambda x, y, w=w: np.append(y - w, 0.1 * (x - 0.5))) for w in wanted])


def fermenter(x):
    """The product, the spent substrate and the heat of a chemostat with substrate inhibition."""
    dilution, feed, warmth = 0.05 + 0.25 * x[0], 10 + 30 * x[1], x[2]
    growth = 0.9 * np.exp(-4 * (warmth - 0.6) ** 2) / (1 + (feed / 45) ** 2)
    cells = 0.5 * feed * growth**2 / (growth**2 + 4 * dilution**2)
    return np.array([dilution * cells * (1 + 0.5 * warmth), dilution * feed, dilution * cells * (0.5 + warmth)])


def unit_cost(rng):
    """The cost for each unit of product, which is a ratio, with new prices and a new limit on the heat."""
    pairs = zip(rng.uniform(0.1, 0.3, OBJECTIVES), rng.uniform(0.7, 1.1, OBJECTIVES), strict=True)
    goals = [Goal("value", lambda x, y, p=p: (1 + p * y[1]) / y[0], lambda x, y, h=h: [y[2] - h]) for p, h in pairs]
    return Task(fermenter, 3, goals)


def valley(rng):
    """A rotated, curved valley that a measured condition carries along."""
    rotation, path = np.linalg.qr(rng.normal(size=(5, 5)))[0], 0.1 * rng.normal(size=(2, 5))

    def simulate(x):
        z = 3 * rotation @ (x[:5] - 0.55 - np.array([x[5], x[5] ** 2]) @ path)
        return np.array([10 * np.sum((z[1:] - z[:-1] ** 2 - 0.5 * z[:-1]) ** 2) + z[0] ** 2 + x[5]])

    return Task(simulate, 5, [Goal("value", lambda x, y: y[0], None, (c,)) for c in np.linspace(0, 1, OBJECTIVES)])


def panel(x):
    """The mass, the stress and the deflection of a plate with a whole number of ribs, under a load."""
    thickness, height, ribs, load = 1 + 3 * x[0], 5 + 25 * x[1], 1 + x[2], 1 + x[3]
    return np.array(
        [
            thickness / 2 + ribs * (0.04 + height / 150),
            load * 30 / ((ribs + 1) * thickness**2 + 6),
            load * 900 / (ribs * height**2 + 40 * thickness**3),
        ]
    )


def ribs(rng):
    """The lightest such panel, for loads in random order."""
    loads = rng.uniform(size=OBJECTIVES)
    return Task(panel, 3, [Goal("value", lambda x, y: y[0], lambda x, y: y[1:] - 1, (c,)) for c in loads], levels=11)


TASKS = {task.__name__: task for task in (ageing, spectra, mirror, unit_cost, valley, ribs)}


def merit(task, goal, x):
    y = task.simulate(np.append(x, goal.condition))
    return goal.value(x, y) + (PENALTY * np.maximum(goal.constraints(x, y), 0).sum() if goal.constraints else 0)


def reference(task, goal, starts):
    """The minimum by SLSQP, with a slack variable for each kink, from these starts and for each integer."""
    reals, found = task.dim - bool(task.levels), []
    for start, level in itertools.product(starts, [[k] for k in range(task.levels + 1)] if task.levels else [[]]):

        def both(z, level=level):
            x = np.append(z[:reals], level)
            return x, task.simulate(np.append(x, goal.condition))

        size = np.abs(goal.terms(*both(start)))
        slack = {"abs": size, "max": [size.max()]}.get(goal.kind, [])
        limits = [lambda z, s=s: z[reals:] + s * goal.terms(*both(z)) for s in (1, -1) if len(slack)]
        limits += [lambda z: -np.array(goal.constraints(*both(z)))] if goal.constraints else []
        scale = 1 if len(slack) else goal.value(*both(start))
        result = minimize(
            lambda z, slack=slack, scale=scale: z[reals:].sum() if len(slack) else goal.value(*both(z)) / scale,
            np.append(start[:reals], slack),
            method="SLSQP",
            bounds=[(0, 1)] * reals + [(0, None)] * len(slack),
            constraints=[{"type": "ineq", "fun": limit} for limit in limits],
            options={"ftol": 1e-13, "maxiter": 300},
        )
        found.append(both(result.x)[0])
    return min(found, key=functools.partial(merit, task, goal))


@functools.cache
def instance(name, seed):
    """The task, the least merit of each objective, and the gap that a change typically opens."""
    task, minima = TASKS[name](np.random.default_rng([seed, 11])), []
    for goal in task.goals:
        minima.append(reference(task, goal, [np.full(task.dim, 0.5), *minima[-1:]]))
    least = np.array([merit(task, goal, x) for goal, x in zip(task.goals, minima, strict=True)])
    before = [merit(task, goal, x) for goal, x in zip(task.goals[1:], minima, strict=False)]
    return task, least, np.median(before - least[1:])


def create(task, seed, x0=None, conditions=0):
    space = [(0, 1)] * (task.dim - 1) + [asktell.Integer(0, task.levels) if task.levels else (0, 1)]
    x0 = [*[START] * (task.dim - 1), task.levels // 2 or START] if x0 is None else x0
    return asktell.create("auto", space + [(0, 1)] * conditions, x0=[*x0, *[0.5] * conditions], seed=seed)


def recommendations(method, task, budgets, seed):
    """Yield the recommendation at the end of each objective."""
    opt = x = None
    for goal, budget in zip(task.goals, budgets, strict=False):
        fixed = dict(enumerate(goal.condition, task.dim)) if method == "outputs" else None
        if opt is None or method == "anew":
            opt = create(task, seed, x, len(fixed or ()))
        elif method == "values":
            opt.objective_changed()
        if method == "outputs":
            opt.set_objective(**{key: lambda x, y, f=f: f(x[: task.dim], y) for key, f in goal.functions().items()})
        for _ in range(budget):
            point = opt.ask(1, fixed=fixed)[0]
            y = task.simulate(np.append(point[: task.dim], goal.condition))
            told = {key.replace("value", "values"): [f(point[: task.dim], y)] for key, f in goal.functions().items()}
            opt.tell([point], **({"outputs": [y]} if method == "outputs" else told))
        yield (x := opt.recommend(fixed=fixed)[: task.dim])


def score_changes(case):
    name, seed, methods = case
    task, least, typical = instance(name, seed)
    scores = []
    for method, period in itertools.product(methods, PERIODS):
        found = recommendations(method, task, [15 * (task.dim + 1)] + [period] * OBJECTIVES, seed)
        gaps = [merit(task, goal, x) for goal, x in zip(task.goals, found, strict=True)] - least
        scores.append((gaps[1:, None] <= TARGETS * typical).mean())
    return scores


KINKS = {
    "peaks, L1": spectra,
    "peaks, minimax": functools.partial(spectra, kind="max"),
    "coating, minimax": mirror,
    "kinetics, L1": lambda rng: (task := ageing(rng))._replace(goals=[task.goals[0]._replace(kind="abs")]),
}


def count_to_solve(case):
    name, seed, has_outputs = case
    task = KINKS[name](np.random.default_rng([seed, 12]))
    goal, opt = task.goals[0], create(task, seed)
    least = merit(task, goal, reference(task, goal, [np.full(task.dim, each) for each in (0.5, START)]))
    target = least + 1e-4 * (merit(task, goal, np.full(task.dim, START)) - least)
    if has_outputs:
        opt.set_objective(value=goal.value)
    while opt.evaluations < KINK_BUDGET and (opt.best is None or opt.best.value > target):
        y = task.simulate(x := opt.ask(1)[0])
        opt.tell([x], **({"outputs": [y]} if has_outputs else {"values": [goal.value(x, y)]}))
    return opt.evaluations


def own_time(kind, period, seed):
    """The mean milliseconds for each evaluation, with a new objective after every `period`."""
    rng, steps = np.random.default_rng(seed), 96
    weights, phases = rng.normal(size=(10, 100)), rng.uniform(0, 6, 100)
    opt, points = asktell.create("auto", [(0, 1)] * 10, seed=seed), rng.uniform(size=(10_000, 10))
    data = np.sin(walk(rng, 10, 0.02) @ weights + phases) + 0.01 * rng.normal(size=(OBJECTIVES, 100))
    objectives = itertools.cycle(
        {"residuals": lambda x, y, d=d: y - d}
        if kind == "squares"
        else {"value": lambda x, y, d=d: np.abs(y - d).max()}
        for d in data
    )
    opt.set_objective(**next(objectives))
    opt.tell(points, outputs=np.sin(points @ weights + phases))
    start = time.process_time()
    for step in range(1, steps + 1):
        x = opt.ask(1)
        opt.tell(x, outputs=np.sin(x @ weights + phases))
        if step % period == 0:
            opt.set_objective(**next(objectives))
    return 1000 * (time.process_time() - start) / steps


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=["changes", "kinks", "time"])
    parser.add_argument("--methods", nargs="+", default=["outputs", "values", "anew"])
    parser.add_argument("--tasks", nargs="+", default=list(TASKS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    if "changes" in args.parts:
        cases = [(name, seed, args.methods) for name in args.tasks for seed in args.seeds]
        shape = (len(args.tasks), len(args.seeds), len(args.methods), -1)
        scores = np.reshape(harness.fan_out(score_changes, cases, args.workers), shape).mean(axis=1)
        print(" " * 10 + "".join(f"{method:>18}" for method in args.methods))
        for name, row in zip([*args.tasks, "mean"], [*scores, scores.mean(axis=0)], strict=True):
            print(f"{name:10}" + "".join("    " + " ".join(f"{score:.2f}" for score in cell) for cell in row))
    for name in KINKS if "kinks" in args.parts else ():
        cases = [(name, seed, has_outputs) for has_outputs in (True, False) for seed in args.seeds]
        outputs, values = np.reshape(harness.fan_out(count_to_solve, cases, args.workers), (2, -1)).tolist()
        print(f"{name:18} outputs {outputs}, values {values}")
    for kind, period in itertools.product(("squares", "max"), (1, 12, 1000)) if "time" in args.parts else ():
        print(f"{kind:8} a change after every {period}: {own_time(kind, period, args.seeds[0]):.1f} ms")


if __name__ == "__main__":
    main()
