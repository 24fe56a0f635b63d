import itertools

import numpy as np
import pytest
from helpers import ellipsoid, solve

import asktell
from asktell import problems
from asktell.strategies._evolution.surrogate import Surrogate, kendall_tau


def members(opt, f, budget, key="values"):
    seen = []
    while opt.evaluations < budget:
        points = opt.ask()
        seen.append(opt.active)
        opt.tell(points, **{key: f(points)})
    return [name for name, _ in itertools.groupby(seen)]


def test_the_order_of_the_members():
    problem = problems.rotated(problems.shifted(problems.get("rastrigin", 3), seed=1), seed=1)
    opt = asktell.create("auto", problem.bounds, seed=1)
    assert members(opt, problem, 300)[:3] == ["trust-region", "coordinate-search", "lq-cmaes"]
    assert opt.converged


def test_residuals_and_dimension_choose_the_descent():
    assert members(asktell.create("auto", [(-5, 5)] * 4, seed=1), lambda x: x - 1, 5, "residuals")[1] == "gauss-newton"
    assert asktell.create("auto", [(-5, 5)] * 200).active == "quasi-newton"
    assert asktell.create("auto", [(-5, 5)] * 5000).active == "cmaes"


def test_a_sum_of_rugged_terms_is_solved_along_the_coordinates():
    problem = problems.shifted(problems.get("rastrigin", 6), seed=2)
    assert solve(asktell.create("auto", problem.bounds, seed=1), problem, 1200, 1e-8) <= 1e-8


def test_the_search_goes_on_after_the_first_minimum():
    def two_basins(x):
        return np.minimum(((x - [1, 0, 1]) ** 2).sum(axis=1), 2 * ((x - [-3, 3, -2]) ** 2).sum(axis=1) - 1)

    opt = asktell.create("auto", [(-5, 5)] * 3, x0=[1, 1, 1], scale=0.1, seed=1)
    assert solve(opt, two_basins, 1500, -0.999) <= -0.999


def test_the_exact_centre_is_not_tried():
    problem = problems.get("layeb03")  # a needle at the centre
    assert solve(asktell.create("auto", problem.bounds, seed=1), problem, 300) > -1


def test_eight_workers_need_far_fewer_rounds_than_one():
    def rounds(n):
        opt, f = asktell.create("auto", [(-5, 5)] * 8, seed=1), ellipsoid(8, 1e4)
        while opt.best is None or opt.best.value > 1e-8:
            points = opt.ask(n)
            opt.tell(points, f(points))
        return opt.evaluations / n

    assert rounds(8) < rounds(1) / 3


def test_the_surrogate_finds_the_minimum_of_a_quadratic():
    z = np.random.default_rng(0).normal(size=(30, 3))
    values = ((z - [0.5, -1, 0.2]) @ [[2, 1, 0], [0, 1, 1], [1, 0, 3]]) ** 2 @ np.ones(3)
    model = Surrogate.fit(z, values)
    assert model.optimum(3) == pytest.approx([0.5, -1, 0.2], abs=1e-6)
    assert kendall_tau(model(z), values) == 1


def test_kendalls_tau():
    assert kendall_tau(np.array([1, 2, 3, 4]), np.array([1, 3, 2, 4])) == pytest.approx(2 / 3)


def test_the_surrogate_saves_most_evaluations_on_rosenbrock():
    problem, used = problems.get("rosenbrock", 5), {}
    for name in ("cmaes", "lq-cmaes"):
        opt = asktell.create(name, problem.bounds, seed=2)
        assert solve(opt, problem, 10_000, 1e-8) <= 1e-8
        used[name] = opt.evaluations
    assert used["lq-cmaes"] < used["cmaes"] / 2
