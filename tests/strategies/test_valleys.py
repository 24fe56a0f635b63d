"""BFGS in long valleys, and how `auto` passes a descent between its methods."""

import itertools
import math
import zlib

import numpy as np
import pytest
from helpers import ellipsoid, solve

import asktell
from asktell import problems
from asktell.strategies._local.inverse_hessian import InverseHessian
from asktell.strategies._local.line_search import next_length


def rosenbrock(points):
    return (100 * (points[:, 1:] - points[:, :-1] ** 2) ** 2 + (1 - points[:, :-1]) ** 2).sum(axis=1)


def leaders(f, dim, budget):
    opt, seen = asktell.create("auto", [(-5, 5)] * dim, seed=1), []
    while opt.evaluations < budget:
        points = opt.ask()
        seen.append(opt.active)
        opt.tell(points, f(points))
    return [name for name, _ in itertools.groupby(seen)]


def random_inverse(rng):
    matrix = np.cov(rng.normal(size=(5, 12)))
    return InverseHessian(matrix, matrix / 2)


@pytest.mark.parametrize("factor", [0.02, 1, 50])
def test_an_update_meets_the_secant_equation_however_the_initial_matrix_is_scaled(factor):
    rng = np.random.default_rng(0)
    inverse, s = random_inverse(rng), rng.normal(size=5)
    y = factor * (np.linalg.solve(inverse.matrix, s) + 0.1 * rng.normal(size=5))
    matrix = inverse.updated(s, y).matrix
    assert matrix @ y == pytest.approx(s)
    assert np.linalg.eigvalsh(matrix).min() > 0
    assert np.linalg.eigvalsh(inverse.updated(s, -y).matrix).min() > 0


def test_held_coordinates_stay_out_of_the_step_and_of_the_conjugate_directions():
    rng = np.random.default_rng(0)
    inverse, g, held = random_inverse(rng), rng.normal(size=5), np.array([False, True, False, True, False])
    hessian, step, rows = np.linalg.inv(inverse.matrix), inverse.newton_step(g, ~held), inverse.unit_directions(held)
    assert not step[held].any()
    assert (g + hessian @ step)[~held] == pytest.approx(0, abs=1e-12)
    assert np.array_equal(rows[:, held] != 0, np.eye(5, dtype=bool)[:, held])
    assert rows[~held] @ hessian @ rows[~held].T == pytest.approx(np.eye(3), abs=1e-12)
    assert np.diag(rows @ hessian @ rows.T) == pytest.approx(1)


@pytest.mark.parametrize("minimum", [1e-4, 0.3, 1, 3, 200])
def test_the_line_search_finds_the_minimum_of_a_parabola(minimum):
    rises, length = {}, 1.0
    while length is not None:
        rises[length] = length * (length - 2 * minimum) if length < 300 else math.inf
        length = next_length(rises, -2 * minimum, 0.0)
    assert min(rises, key=rises.get) == pytest.approx(minimum, rel=0.3)
    assert len(rises) <= 6


def test_ill_conditioning_costs_few_gradients():
    assert solve(asktell.create("quasi-newton", [(-5, 5)] * 20, seed=1), ellipsoid(20, 1e8), 50 * 20, 1e-8) <= 1e-8


def test_differences_reach_the_minimum_of_a_narrow_valley_beside_a_large_offset():
    f = ellipsoid(8, 1e8)
    opt = asktell.create("quasi-newton", [(-5, 5)] * 8, seed=1)
    assert solve(opt, lambda points: f(points) + 1000, 500, 1000 + 1e-9) <= 1000 + 1e-9


@pytest.mark.parametrize(("dim", "n"), [(8, None), (16, None), (16, 8)])
def test_a_steady_descent_along_a_curved_valley_is_completed(dim, n):
    opt = asktell.create("auto", [(-5, 5)] * dim, x0=np.random.default_rng(1).uniform(-2, 0, dim), seed=1)
    while opt.evaluations < (220 if n else 130) * dim and not opt.converged:
        points = opt.ask(n)
        opt.tell(points, rosenbrock(points))
    assert opt.best.value < 1e-8


def test_ripples_and_imprecise_values_give_the_descent_back_to_the_trust_region():
    rugged = problems.rotated(problems.shifted(problems.get("rastrigin", 14), seed=1), seed=1)

    def imprecise(points):
        return rosenbrock(points) * (1 + 1e-5 * np.array([zlib.crc32(x.tobytes()) for x in points]) / 2**32)

    opening = ["trust-region", "coordinate-search", "trust-region", "quasi-newton"]
    assert leaders(rosenbrock, 14, 100) == opening
    assert leaders(rugged, 14, 100) == leaders(imprecise, 14, 100) == [*opening, "trust-region"]


def test_a_smooth_sum_of_terms_converges_without_the_global_search_along_coordinates():
    centre, weights = np.linspace(-3, 2, 12), np.logspace(0, 6, 12)
    opt = asktell.create("auto", [(-5, 5)] * 12, seed=1)
    while not opt.converged:
        points = opt.ask()
        opt.tell(points, (np.cosh((points - centre) / 2) - 1) @ weights)
    assert opt.best.value < 1e-8
    assert opt.evaluations < 30 * 12


def test_a_checkpoint_continues_alike_across_the_handover_with_results_pending(tmp_path):
    opt = asktell.create("auto", [(-5, 5)] * 14, seed=1)
    pending = opt.ask(3)
    for _ in range(30):
        opt.save(tmp_path / "checkpoint")
        twin, points = asktell.load(tmp_path / "checkpoint"), opt.ask(3)
        assert np.array_equal(points, twin.ask(3))
        opt.tell(pending, rosenbrock(pending))
        pending = points
    assert opt.active == "quasi-newton"
