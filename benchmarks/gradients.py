"""Constrained problems of Hock and Schittkowski with the objective's gradient: calls, beside SciPy's SLSQP.

A call is one point at which the model runs, and gives the value, its gradient and the told constraints. A problem is
solved at the first call that is within 1e-6 of the least value (relative, if that is above 1) and violates no
constraint by more than 1e-6. The cost is the geometric mean of the calls. An unsolved problem counts as twice its
budget of 100 (d + 1), and neither solver is given a second start. There are two ways to pose the constraints:

told: They come with each call, without derivatives. SLSQP differences them, and those points count as calls.
region: They are known beforehand and free, so SLSQP gets their exact derivatives. Both solvers start at the feasible
    point nearest to the usual start. Problems with a nonlinear equality are left out, as a region cannot have one.
"""

import argparse
import contextlib

import harness
import numpy as np
from hock_schittkowski import PROBLEMS, TUNED
from scipy.optimize import minimize

TOLERANCE = 1e-6


def derivatives(f, x):
    """By complex steps."""
    return np.array([np.imag(f(x + 1e-100j * axis)) / 1e-100 for axis in np.eye(len(x))]).T


class Model:
    """Charges once for each distinct point, and ends the run at the budget or the solution."""

    def __init__(self, problem):
        self.problem, self.points, self.is_solved = problem, set(), False
        self.budget = 100 * (len(problem.start) + 1)

    def __call__(self, x):
        problem, x = self.problem, np.asarray(x, dtype=float)
        self.points.add(x.tobytes())
        value, below, zero = problem.value(x), problem.below(x), problem.zero(x)
        is_feasible = np.max([0, *below, *np.abs(zero)]) <= TOLERANCE
        self.is_solved = is_feasible and value <= problem.least + TOLERANCE * max(1, abs(problem.least))
        if self.is_solved or len(self.points) >= self.budget:
            raise harness.Spent
        return value, below, zero


def slsqp_constraints(problem, x0, model=None):
    """With a model, they are called through it and have no derivatives."""
    constraints = []
    for kind, sign, part, f in (("ineq", -1, 1, problem.below), ("eq", 1, 2, problem.zero)):
        if len(f(x0)) and model:
            constraints.append({"type": kind, "fun": lambda x, s=sign, part=part: s * np.array(model(x)[part])})
        elif len(f(x0)):
            jac = lambda x, s=sign, f=f: s * derivatives(f, x)  # noqa: E731
            constraints.append({"type": kind, "fun": lambda x, s=sign, f=f: s * np.array(f(x)), "jac": jac})
    return constraints


def slsqp(model, x0, posing, seed):
    problem = model.problem
    minimize(
        lambda x: model(x)[0],
        x0,
        jac=lambda x: derivatives(problem.value, x),
        method="SLSQP",
        bounds=problem.bounds,
        constraints=slsqp_constraints(problem, x0, model if posing == "told" else None),
        options={"ftol": 1e-14, "maxiter": 10**4},
    )


def ours(model, x0, posing, seed, has_gradients=True):
    import asktell

    problem, settings = model.problem, {}
    if posing == "told":
        settings["equalities"] = [TOLERANCE] * len(problem.zero(x0))
    else:
        settings["region"] = [lambda x: np.array(problem.below(x))] if len(problem.below(x0)) else []
        if len(offsets := -np.array(problem.zero(0 * x0))):
            settings["region"].append(asktell.Linear(derivatives(problem.zero, x0), low=offsets, high=offsets))
    strategy = asktell.create("auto", problem.bounds, x0=x0, seed=seed, **settings)
    while strategy.evaluations < model.budget:
        for x in strategy.ask():
            value, below, zero = model(x)
            told = {"constraints": [*below, *zero]} if posing == "told" else {}
            strategy.tell(x, value, gradients=derivatives(problem.value, x) if has_gradients else None, **told)


SOLVERS = {"slsqp": slsqp, "auto": ours, "auto-without-gradients": lambda *args: ours(*args, has_gradients=False)}


def feasible_start(problem, x0):
    margins = 1e-7 * np.maximum(1, np.linalg.norm(derivatives(problem.below, x0), axis=1))
    constraints = slsqp_constraints(problem._replace(below=lambda x: problem.below(x) + margins), x0)
    distance = lambda x: (x - x0) @ (x - x0)  # noqa: E731
    return minimize(distance, x0, method="SLSQP", bounds=problem.bounds, constraints=constraints, tol=1e-12).x


def suits_region(problem):
    x = np.array(problem.start, dtype=float)
    return np.allclose(derivatives(problem.zero, x), derivatives(problem.zero, x + 0.3))


def run(case):
    solver, name, posing, seed = case
    problem = PROBLEMS[name]
    x0, model = np.array(problem.start, dtype=float), Model(problem)
    if seed > 1:
        x0 += 0.1 * np.maximum(np.abs(x0), 1) * np.random.default_rng(seed).uniform(-1, 1, len(x0))
    x0 = np.clip(x0, *np.transpose(problem.bounds))
    with contextlib.suppress(harness.Spent), np.errstate(all="ignore"):
        SOLVERS[solver](model, feasible_start(problem, x0) if posing == "region" else x0, posing, seed)
    return model.is_solved, len(model.points) if model.is_solved else 2 * model.budget


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("solvers", nargs="*", default=["auto"], help="auto or auto-without-gradients")
    parser.add_argument("--untuned", action="store_true", help="use the problems on which asktell was not tuned")
    parser.add_argument("--posings", nargs="+", choices=["told", "region"], default=["told", "region"])
    parser.add_argument("--seeds", type=int, default=3, help="those after the first move the start by up to a tenth")
    parser.add_argument("--each", action="store_true", help="print the median calls for each problem")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    for posing in args.posings:
        names = [name for name in PROBLEMS if (name in TUNED) != args.untuned]
        names = [name for name in names if posing == "told" or suits_region(PROBLEMS[name])]
        cases = [(name, posing, seed) for name in names for seed in range(1, args.seeds + 1)]
        print(f"{posing}, {len(cases)} cases".ljust(24) + "  solved    cost  where both solve: ratio, no more calls")
        for solver in ["slsqp", *args.solvers]:
            solved, calls = np.transpose(harness.fan_out(run, [(solver, *case) for case in cases], args.workers))
            if solver == "slsqp":
                peer = np.where(solved, calls, np.nan)
            ratios = (calls / peer)[(solved > 0) & ~np.isnan(peer)]
            cost, ratio, share = np.exp(np.log(calls).mean()), np.exp(np.log(ratios).mean()), (ratios <= 1).mean()
            print(f"{solver:24}{solved.sum():8d}{cost:8.1f}{ratio:25.2f}{share:16.2f}", flush=True)
            if args.each:
                medians = np.median(calls.reshape(len(names), -1), axis=1)
                print("   ", *(f"{name}:{median:.0f}" for name, median in zip(names, medians, strict=True)))


if __name__ == "__main__":
    main()
