"""COCO's bbob-mixint, 24 functions with four fifths of the parameters whole: the share of 51 targets per budget."""

import harness
import coco_suite
import numpy as np

BUDGETS = [10, 20, 50, 100]  # x dimension
TARGETS = np.logspace(2, -8, 51)


def pycma(f, problem, seed):
    import cma

    whole, (lower, upper) = problem.number_of_integer_variables, coco_suite.bounds_of(problem).T
    for restart, x0 in enumerate(coco_suite.starts(problem, seed)):
        options = {
            "bounds": [lower.tolist(), upper.tolist()],
            "integer_variables": list(range(whole)),
            "CMA_stds": (upper - lower) / 5,
            "popsize_factor": 2**restart,
            "seed": seed + restart,
            "verbose": -9,
        }
        cma.CMAEvolutionStrategy(x0, 1, options).optimize(f)


def tpe(f, problem, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, whole = (
        optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)),
        problem.number_of_integer_variables,
    )
    while True:
        trial = study.ask()
        x = [
            trial.suggest_int(str(i), int(low), int(high)) if i < whole else trial.suggest_float(str(i), low, high)
            for i, (low, high) in enumerate(coco_suite.bounds_of(problem))
        ]
        study.tell(trial, f(x))


def ours(f, problem, seed, solver):
    import asktell

    (name, batch), bounds = harness.parse(solver), coco_suite.bounds_of(problem)
    whole = problem.number_of_integer_variables
    space = [asktell.Integer(*pair) for pair in bounds[:whole]] + bounds[whole:].tolist()
    strategy = asktell.create(name, space, seed=seed, budget=f.budget)
    while True:
        points = harness.ask_inside(strategy, batch, bounds)
        strategy.tell(points, [f(x) for x in points])


PEERS = {"pycma": pycma, "tpe": tpe}


def run(case):
    solver, function, dim, instance = case
    (problem, least), seed = coco_suite.problem("bbob-mixint", function, dim, instance), 1000 * instance + function
    meter = harness.Meter(problem, BUDGETS[-1] * dim, lambda value: value - least, TARGETS[-1])
    errors = meter.run(PEERS[solver], problem, seed) if solver in PEERS else meter.run(ours, problem, seed, solver)
    return coco_suite.hits(errors, BUDGETS, dim, TARGETS)


if __name__ == "__main__":
    coco_suite.main(__doc__, "mixint", run, PEERS, 24, [5, 10], [f"{budget}d" for budget in BUDGETS], TARGETS)
