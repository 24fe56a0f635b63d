"""COCO's bbob-constrained, 54 functions: the share of 41 targets (1e2 to 1e-6) reached per budget.

One evaluation gives the value and all the constraints at a point. The first columns use COCO's error, which is the
value above the optimum plus the sum of the violations. The last column counts feasible points only, at 100d.
"""

import contextlib

import harness
import coco_suite
import numpy as np

BUDGETS = [20, 50, 100, 500]  # x dimension
FEASIBLE_BUDGET = 100
TARGETS = np.logspace(2, -6, 41)


class Simulator:
    """Charges a peer once for a point at which it wants both the value and the constraints."""

    def __init__(self, problem, least, budget):
        self.problem, self.least, self.budget = problem, least, budget
        self.errors, self.feasible_errors, self.known = [], [], {}
        self.least_errors = [np.inf, np.inf]

    def __call__(self, x):
        x = np.asarray(x, dtype=float)
        if x.tobytes() not in self.known:
            is_late = len(self.errors) >= FEASIBLE_BUDGET * len(x)
            if len(self.errors) >= self.budget or self.least_errors[0 if is_late else 1] <= TARGETS[-1]:
                raise harness.Spent
            value, constraints = self.known[x.tobytes()] = self.problem(x), self.problem.constraint(x)
            violation = np.maximum(constraints, 0).sum()
            self.errors.append(max(value - self.least, 0) + violation)
            self.feasible_errors.append(np.inf if violation else self.errors[-1])
            self.least_errors = np.minimum(self.least_errors, [self.errors[-1], self.feasible_errors[-1]])
        return self.known[x.tobytes()]

    def value(self, x):
        return self(x)[0]

    def constraints(self, x):
        return self(x)[1]


def scipy_peer(method, options, f, seed):
    from scipy.optimize import NonlinearConstraint, minimize

    limits, bounds = NonlinearConstraint(f.constraints, -np.inf, 0), coco_suite.bounds_of(f.problem)
    for x0 in coco_suite.starts(f.problem, seed):
        with contextlib.suppress(np.linalg.LinAlgError):
            minimize(f.value, x0, method=method, bounds=bounds, constraints=limits, options=options)


def cobyla(f, seed):
    scipy_peer("COBYLA", {"rhobeg": 1.0, "tol": 1e-12, "maxiter": f.budget + 10}, f, seed)


def cobyqa(f, seed):
    scipy_peer("COBYQA", {"final_tr_radius": 1e-12, "maxfev": f.budget + 10}, f, seed)


def pycma_al(f, seed):
    import cma

    for restart, x0 in enumerate(coco_suite.starts(f.problem, seed)):
        options = {"bounds": [-5, 5], "seed": seed + restart, "verbose": -9, "popsize_factor": 2**restart}
        cma.fmin_con2(f.value, x0, 1, f.constraints, kwargs_confit={"logging": 0, "archives": ()}, options=options)


def ours(f, seed, solver):
    import asktell

    (name, batch), bounds = harness.parse(solver), coco_suite.bounds_of(f.problem)
    strategy = asktell.create(name, bounds, seed=seed, budget=f.budget, x0=f.problem.initial_solution)
    while strategy.evaluations < f.budget:  # a point asked twice is charged twice
        points = harness.ask_inside(strategy, batch, bounds)
        f.known.clear()
        values, constraints = zip(*map(f, points), strict=True)
        strategy.tell(points, values, constraints=np.array(constraints))


PEERS = {"cobyla": cobyla, "cobyqa": cobyqa, "pycma-al": pycma_al}


def run(case):
    solver, function, dim, instance = case
    f = Simulator(*coco_suite.problem("bbob-constrained", function, dim, instance), BUDGETS[-1] * dim)
    seed = 1000 * instance + function
    with contextlib.suppress(harness.Spent):
        PEERS[solver](f, seed) if solver in PEERS else ours(f, seed, solver)
    feasible = coco_suite.hits(f.feasible_errors, [FEASIBLE_BUDGET], dim, TARGETS)
    return coco_suite.hits(f.errors, BUDGETS, dim, TARGETS) + feasible


if __name__ == "__main__":
    columns = [f"{budget}d" for budget in BUDGETS] + ["feasible"]
    coco_suite.main(__doc__, "constrained", run, PEERS, 54, [2, 5, 10], columns, TARGETS)
