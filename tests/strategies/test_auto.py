import itertools

import numpy as np
import pytest
from helpers import ellipsoid, solve

import asktell
from asktell import Choice, problems
from asktell.strategies._evolution.surrogate import PolynomialSurrogate, kendall_tau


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
    assert members(opt, problem, 400)[:4] == ["trust-region", "coordinate-search", "trust-region", "lq-cmaes"]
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
    assert solve(opt, two_basins, 2000, -0.999) <= -0.999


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
    model = PolynomialSurrogate.fit(z, values)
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


def two_wells(points):
    """A shallow well near the middle of the unit square, where the descent begins, and a deep one in a corner."""
    shallow, deep = (np.exp(-((points - centre) ** 2).sum(axis=1) / 0.04) for centre in ([0.45, 0.55], [0.85, 0.2]))
    return np.minimum(-0.6 * shallow, -deep)


@pytest.mark.parametrize("n", [1, 4])
def test_with_a_small_budget_the_model_finds_the_better_basin_and_a_descent_refines_it(n):
    opt = asktell.create("auto", [(0, 1)] * 2, budget=80, seed=1)
    while opt.evaluations < 80 and (opt.best is None or opt.best.value > -1 + 1e-7):
        points = opt.ask(n)
        opt.tell(points, two_wells(points))
    assert opt.best.value <= -1 + 1e-7


def test_a_small_budget_does_not_interrupt_the_descent_along_a_narrow_valley():
    opt = asktell.create("auto", [(-5, 5)] * 4, budget=60, seed=1)
    assert solve(opt, ellipsoid(4, 1e5), 60, 1e-8) <= 1e-8


def test_past_a_small_budget_the_usual_global_search_takes_over():
    opt = asktell.create("auto", [(0, 1)] * 2, budget=40, seed=1)
    assert members(opt, two_wells, 80)[:2] == ["trust-region", "bayesian"]
    later = members(opt, two_wells, 240)
    assert "bayesian" not in later[1:]
    assert "lq-cmaes" in later


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({}, "values"),
        ({"budget": 151}, "values"),
        ({"budget": 40}, "residuals"),
        ({"budget": 40, "x0": [0.4] * 2, "scale": 0.01}, "values"),
    ],
)
def test_the_model_needs_a_small_budget_plain_values_and_bounds_near_the_scale(settings, key):
    f = two_wells if key == "values" else lambda points: points - 0.3
    assert "bayesian" not in members(asktell.create("auto", [(0, 1)] * 2, seed=1, **settings), f, 40, key)


def test_a_small_budget_survives_early_failures_and_a_change_of_the_objective():
    opt = asktell.create("auto", [(0, 1)] * 2, budget=120, seed=1)
    for _ in range(12):
        opt.tell(opt.ask(1), [np.nan])
    assert solve(opt, two_wells, 75, -0.999) <= -0.999
    opt.objective_changed()
    assert solve(opt, lambda points: two_wells(points - 0.02), 120, -0.999) <= -0.999


def test_a_checkpoint_continues_alike_while_the_model_and_the_descent_share_a_batch(tmp_path):
    opt = asktell.create("auto", [(0, 1)] * 2, budget=40, seed=1)
    for _ in range(2):
        points = opt.ask(4)
        opt.tell(points, two_wells(points))
    points = opt.ask(4)
    opt.save(tmp_path / "checkpoint")
    twin = asktell.load(tmp_path / "checkpoint")
    for _ in range(9):
        for each in (opt, twin):
            each.tell(points, two_wells(points))
        points = opt.ask(4)
        assert np.array_equal(points, twin.ask(4))


def test_with_noise_and_a_small_budget_the_model_leads_and_recommends():
    opt, rng = asktell.create("auto", [(0, 1)] * 2, noisy=True, budget=60, seed=1), np.random.default_rng(1)
    for _ in range(15):
        points = opt.ask(4)
        opt.tell(points, two_wells(points) + rng.normal(0, 0.03, 4))
    assert opt.active == "bayesian"
    assert two_wells(opt.recommend()[None]) < -0.9


def test_with_noise_evolution_follows_the_model_from_its_recommendation():
    opt, rng = asktell.create("auto", [(0, 1)] * 2, noisy=True, budget=60, seed=1), np.random.default_rng(1)
    for _ in range(32):
        points = opt.ask(10)
        opt.tell(points, ((points - [0.8, 0.3]) ** 2).sum(axis=1) + rng.normal(0, 0.01, 10))
    assert opt.active != "bayesian"
    assert np.allclose(opt.recommend(), [0.8, 0.3], atol=0.05)


def material_cost(points):
    """Each choice has its own best setting, and the best choice is poor at the middle of the range."""
    choice = points[:, 0].astype(int)
    return np.array([0.3, 0.2, 0, 0.4])[choice] + 5 * (points[:, 1] - np.array([0.5, 0.4, 0.85, 0.6])[choice]) ** 2


def test_with_choices_and_a_small_budget_the_model_leads_and_a_descent_finishes(tmp_path):
    opt = asktell.create("auto", [Choice(list("abcd")), (0, 1)], budget=70, seed=1)
    assert members(opt, material_cost, 12)[-1] == "bayesian"
    opt.save(tmp_path / "checkpoint")
    twin = asktell.load(tmp_path / "checkpoint")
    assert members(opt, material_cost, 70)[:2] == members(twin, material_cost, 70)[:2] == ["bayesian", "trust-region"]
    assert opt.best == twin.best
    assert opt.best.value < 1e-7


@pytest.mark.parametrize(
    ("space", "noisy"), [([(0, 1)] * 2, False), ([(0, 1)] * 2, True), ([Choice([0, 1]), (0, 1)], False)]
)
def test_a_fit_with_a_small_budget_evaluates_the_same_points_as_without_a_budget(space, noisy):
    opt, twin = (asktell.create("auto", space, noisy=noisy, budget=budget, seed=1) for budget in (50, None))
    for _ in range(16):
        points = opt.ask(3)
        assert np.array_equal(points, twin.ask(3))
        for each in (opt, twin):
            each.tell(points, residuals=np.sin(3 * points - 1))
