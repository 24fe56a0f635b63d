import zlib

import numpy as np
import pytest
from helpers import ellipsoid, solve
from hypothesis import given
from hypothesis import strategies as st

import asktell
from asktell import problems
from asktell.search.numerics import Quadratic
from asktell.strategies import GaussNewton
from asktell.strategies._local.interpolation import InterpolationSystem
from asktell.strategies._local.quasi_newton import noise_level
from asktell.strategies._local.subproblem import limited_step

BOX = [(-5, 5)] * 5


def rough(f):
    """Repeatable, but good to five digits only."""
    return lambda x: (f(x) + 1) * (1 + 1e-5 * np.array([zlib.crc32(row.tobytes()) for row in x]) / 2**32)


@given(st.integers(0, 10**6))
def test_the_ball_step_beats_every_sampled_point(seed):
    rng = np.random.default_rng(seed)
    g, h = rng.normal(size=3) * rng.integers(2), rng.normal(size=(3, 3))
    h, others = h + h.T + rng.uniform(0, 4) * np.eye(3), rng.normal(size=(2000, 3))
    others /= np.maximum(1, np.linalg.norm(others, axis=1))[:, None]
    step = Quadratic.of(g, h).ball_step(1.0)
    assert step @ step <= 1.003
    assert g @ step + step @ h @ step / 2 <= (others @ g + ((others @ h) * others).sum(axis=1) / 2).min() + 1e-9


def test_a_limited_step_slides_along_the_limit():
    step = limited_step(np.array([-1.0, -1.0]), np.zeros((2, 2)), np.array([[1.0, 0]]), np.array([0.6]))
    assert step == pytest.approx([0.6, 0.8], abs=1e-3)


def test_enough_points_give_a_quadratic_exactly_at_any_distance():
    rng = np.random.default_rng(0)
    g, h = rng.normal(size=3), np.cov(rng.normal(size=(3, 9)))
    z = rng.normal(size=(12, 3)) * 10 ** rng.uniform(-1.5, 1.5, (12, 1))
    system = InterpolationSystem(z, np.full(12, 1e-9), (z @ g + ((z @ h) * z).sum(axis=1) / 2)[:, None])
    assert system.gradients[:, 0] == pytest.approx(g, abs=1e-3)
    assert system.hessian(system.weights[:, 0]) == pytest.approx(h, abs=1e-3)


def test_the_least_certain_direction_is_the_one_without_points():
    z = np.array([[1, 0], [-1, 0], [0.5, 1e-3]])
    system = InterpolationSystem(z, np.full(3, 0.01), np.zeros((3, 1)))
    assert np.abs(system.uncertain_directions[:, 0]) == pytest.approx([0, 1], abs=1e-2)
    assert system.gradient_error > 10


def test_noise_level_sees_the_noise_and_not_the_trend():
    t = np.arange(5000.0)
    assert noise_level(1e-6 * t**3 + 0.01 * np.random.default_rng(0).normal(size=5000)) == pytest.approx(0.01, rel=0.05)


def test_difference_steps_follow_the_noise_level():
    def first_difference(f):
        opt = asktell.create("quasi-newton", BOX, seed=1)
        solve(opt, f, 7)
        points = opt.ask()
        return np.ptp(points, axis=0).max()

    assert first_difference(ellipsoid(5, 10)) < 1e-6 < 1e-3 < first_difference(rough(ellipsoid(5, 10)))


@pytest.mark.parametrize(("name", "budget"), [("trust-region", 60), ("quasi-newton", 400), ("lq-cmaes", 120)])
def test_a_rotated_ellipsoid(name, budget):
    assert solve(asktell.create(name, BOX, seed=1), ellipsoid(5, 1e4), budget) < 1e-8


@pytest.mark.parametrize("name", ["trust-region", "quasi-newton", "lq-cmaes", "auto"])
def test_a_rough_valley(name):
    problem = problems.shifted(problems.get("rosenbrock", 3), seed=3)
    assert solve(asktell.create(name, problem.bounds, seed=1), rough(problem), 1500, 1.001) < 1.001


@pytest.mark.parametrize("name", ["trust-region", "quasi-newton", "auto"])
def test_bounds_are_met_exactly(name):
    opt = asktell.create(name, [(0.1, 0.7)] * 3, seed=1)
    solve(opt, lambda x: x[:, 0] - x[:, 1] + (x[:, 2] - x[:, 0] - 0.3) ** 2, 100)
    assert list(opt.best.x) == [0.1, 0.7, pytest.approx(0.4, abs=1e-5)]


def runs_to_fit(residuals, x0, target, name="gauss-newton", fails=0.0):
    opt, rng = asktell.create(name, [(None, None)] * len(x0), x0=x0, seed=1), np.random.default_rng(0)
    while opt.evaluations < 1000 and (opt.best is None or opt.best.value > target):
        points = opt.ask()
        opt.tell(points, residuals=[None if rng.random() < fails else residuals(x) for x in points])
    return opt.evaluations


T = np.linspace(0, 3, 12)


def decay(x):
    return x[0] * np.exp(-np.clip(x[1] * T, -50, None)) + x[2] - (3 * np.exp(-1.3 * T) + 0.5)


def test_a_linear_fit_takes_one_step():
    rows = np.random.default_rng(0).normal(size=(9, 6))
    assert runs_to_fit(lambda x: rows @ (x - 1.1), np.ones(6), 1e-20) == 6 + 2


@pytest.mark.parametrize("name", ["gauss-newton", "auto"])
def test_parameter_scales_do_not_matter(name):
    scales = np.array([2.0**40, 2.0**-30, 1])
    plain = runs_to_fit(decay, np.ones(3), 1e-14, name)
    assert plain == runs_to_fit(lambda x: decay(x / scales), scales, 1e-14, name) < 30


def test_failed_runs_cost_little_more_than_themselves():
    assert runs_to_fit(decay, np.ones(3), 1e-14, fails=0.3) < 70


def test_large_residuals():
    i = np.arange(1, 11)  # Jennrich and Sampson's function
    assert runs_to_fit(lambda x: 2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1]), [0.3, 0.4], 124.3623) < 40


def test_a_start_on_a_plateau():
    assert runs_to_fit(decay, [1, 300, 1], 1e-10) < 200


def test_gauss_newton_says_that_it_needs_residuals():
    opt = GaussNewton(BOX)
    with pytest.raises(ValueError, match=r"tell\(points, residuals=R\)"):
        opt.tell(opt.ask(2), [1.0, 2.0])
    assert opt.evaluations == 0


def test_a_model_that_has_overflowed_gives_no_step():
    assert not Quadratic.of(np.ones(2), np.full((2, 2), np.nan)).ball_step(1.0).any()
