"""The Levenberg-Marquardt descent, its restarts, and the use of told derivatives."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asktell
from asktell.search import Box, Trial
from asktell.strategies._least_squares.interior import interior_step
from asktell.strategies._least_squares.model import SecantModel


def jacobian_of(residuals):
    return lambda x: np.array([residuals(x + 1e-100j * axis).imag / 1e-100 for axis in np.eye(len(x))]).T


def solve(opt, residuals, target, limit, jacobian=None, as_values=False, n=None):
    """Return the number of evaluations to reach the target."""
    while opt.evaluations < limit and (opt.best is None or opt.best.value > target):
        points = opt.ask(n)
        with np.errstate(all="ignore"):
            rows = np.array([residuals(x) for x in points])
            jacobians = None if jacobian is None else [jacobian(x) for x in points]
        if as_values:
            gradients = [None if j is None else 2 * r @ j for r, j in zip(rows, jacobians, strict=True)]
            opt.tell(points, (rows**2).sum(axis=1), gradients=gradients)
        else:
            opt.tell(points, residuals=rows, jacobians=jacobians)
    return opt.evaluations if opt.best.value <= target else np.inf


def valley(x):
    return np.concatenate([10 * (x[1:] - x[:-1] ** 2), 1.02 - x[:1]])


def chain(log_rates):
    """The middle species of three reactions in a row, at rates whose bounds span eight decades."""

    def course(log_rates):
        a, b, amount = 10.0 ** log_rates.reshape(3, -1, 1)
        times = np.geomspace(0.01, 100, 15)
        return (amount * (1 - np.exp(-a * times)) * np.exp(-b * times)).ravel()

    return 20 * (course(log_rates) - course(np.array([0.5, -0.7, 1.2, -1.1, -1.6, 0.1, 0.3, -0.2, 0.6])))


def at(x, residuals):
    return Trial(np.array(x, dtype=float), np.array(x, dtype=float), residuals=np.array(residuals, dtype=float))


def test_a_secant_update_predicts_its_step_and_leaves_other_directions_alone():
    start, end = at([0, 0], [1, -1, 0.5]), at([0.3, 0], [0.2, 0.1, 0.7])
    model = SecantModel.at(start, np.arange(6.0).reshape(3, 2), None)
    model.update(start, end, np.ones(2))
    assert start.residuals + model.jacobian @ end.x == pytest.approx(end.residuals)
    assert model.jacobian[:, 1] == pytest.approx([1, 3, 5])


def test_the_second_order_term_of_a_quadratic_residual():
    def model_at(x, previous):  # r = x^2 + 3, so that r r'' = 2 r
        return SecantModel.at(at([x], [x * x + 3]), np.array([[2.0 * x]]), previous)

    model = model_at(1.0, model_at(2.0, None))
    assert model.second_order[0, 0] * model.unit**2 == pytest.approx(8)


@given(st.integers(0, 10**6), st.floats(1e-3, 10))
def test_a_step_goes_downhill_and_reaches_no_distant_bound(seed, radius):
    rng, box = np.random.default_rng(seed), Box.between(np.zeros(4), np.ones(4))
    x, jacobian, residuals = rng.uniform(0.01, 0.99, 4), rng.normal(size=(6, 4)), 100 * rng.normal(size=6)
    step = interior_step(x, residuals @ jacobian, jacobian.T @ jacobian, radius, np.ones(4), box)
    after = residuals + jacobian @ (step.point - x)
    assert 0 < step.reduction == pytest.approx(residuals @ residuals - after @ after)
    assert ((step.point > 0) & (step.point < 1)).all()
    assert step.length <= 1.01 * radius


@pytest.mark.parametrize("name", ["auto", "gauss-newton"])
def test_a_minimum_on_a_bound_is_met_exactly(name):
    opt = asktell.create(name, [(0, 1)] * 3, x0=[0.5, 0.4, 0.7], seed=1)
    assert solve(opt, lambda x: x - [-1, 0.2, 3], 5 + 1e-14, 15, lambda x: np.eye(3)) <= 15
    assert opt.best.x[[0, 2]].tolist() == [0, 1]


def test_residuals_that_stay_large():
    def residuals(x):  # The curvature of the second half outweighs J^T J at the minimum.
        return np.concatenate([x - np.linspace(0.5, 1, 8), 3 + x**2 + 2 * np.roll(x, 1) ** 2])

    least = pytest.importorskip("scipy.optimize").least_squares(residuals, np.ones(8), xtol=1e-14, ftol=1e-14).cost * 2
    opt = asktell.create("auto", [(None, None)] * 8, x0=np.linspace(1, 2, 8), seed=1)
    assert solve(opt, residuals, least * (1 + 1e-6), 250) <= 250


@pytest.mark.parametrize("digits", [16, 5])
@pytest.mark.parametrize("n", [None, 8])
def test_rates_are_found_from_anywhere_in_eight_decades(n, digits):
    def rounded(x):
        return np.char.mod(f"%.{digits}g", chain(x) + 100).astype(float) - 100

    needed = []
    for seed in range(4):
        opt = asktell.create("auto", [(-5, 3)] * 9, x0=np.random.default_rng(seed).uniform(-5, 3, 9), seed=seed)
        needed.append(solve(opt, rounded, 0.1, 1800, n=n))
    assert np.median(needed) < 1200


def test_a_fit_goes_on_alike_after_saving_in_any_phase(tmp_path):
    opt = asktell.create("auto", [(-5, 3)] * 9, x0=np.random.default_rng(1).uniform(-5, 3, 9), seed=1)
    for evaluations in (5, 12, 30, 200):
        solve(opt, chain, 0, evaluations, n=3)
        opt.save(tmp_path / "saved")
        twins = [asktell.load(tmp_path / "saved"), copy.deepcopy(opt)]
        for twin in twins:
            solve(twin, chain, 0, evaluations + 60, n=3)
        assert np.array_equal(*(twin.ask(5) for twin in twins))


@pytest.mark.parametrize("trouble", ["failed", "lost", "rounded"])
def test_unreliable_results_do_not_stall_the_descents(trouble):
    opt, rng = asktell.create("auto", [(-2, 3)] * 6, seed=1), np.random.default_rng(0)
    while opt.evaluations < 1500 and (opt.best is None or opt.best.value > 1e-3):
        points = opt.ask(3)
        points = points[rng.random(3) > 0.2 * (trouble == "lost")].round(4 if trouble == "rounded" else 15)
        opt.tell(points, residuals=[None if rng.random() < 0.2 * (trouble == "failed") else valley(x) for x in points])
    assert opt.best.value <= 1e-3


@pytest.mark.parametrize("name", ["auto", "gauss-newton"])
def test_sixty_parameters_with_a_jacobian(name):
    rng = np.random.default_rng(0)
    matrix, truth = rng.normal(size=(150, 60)) / 8, rng.uniform(-1, 1, 60)

    def residuals(x):
        return np.exp(matrix @ x) - np.exp(matrix @ truth)

    opt = asktell.create(name, [(-4, 5)] * 60, x0=np.full(60, 0.3), seed=1)
    assert solve(opt, residuals, 1e-16, 20, lambda x: np.exp(matrix @ x)[:, None] * matrix) <= 15


@pytest.mark.parametrize(
    ("name", "options", "as_values", "limit"),
    [
        ("auto", {}, True, 150),
        ("quasi-newton", {}, True, 150),
        ("multistart", {"local": "quasi-newton"}, True, 200),
        ("multistart", {"local": "gauss-newton"}, False, 50),
    ],
)
def test_derivatives_replace_differences(name, options, as_values, limit):
    def residuals(x):  # 40 parameters, so that differences would allow only a few steps
        return np.concatenate([np.sinh(x - np.linspace(-1, 2, 40)), 2 * np.diff(x - np.linspace(-1, 2, 40))])

    opt = asktell.create(name, [(-3, 4)] * 40, seed=1, **options)
    assert solve(opt, residuals, 1e-10, limit, jacobian_of(residuals), as_values) <= limit


@pytest.mark.parametrize("as_values", [False, True])
def test_derivatives_through_log_scales_and_pinned_parameters(as_values):
    def residuals(x):
        return np.array([np.log(x[0] / 3e-4), x[2] - 7 * x[1], np.log(x[3] * x[0] / 6)])

    space = [asktell.Real(1e-9, 1, log=True), (2, 2), (0, 1e9), asktell.Real(1, 1e8, log=True)]
    opt = asktell.create("auto", space, x0=[1e-2, 2, 10, 10], seed=1)
    assert solve(opt, residuals, 1e-12, 40, jacobian_of(residuals), as_values) <= (40 if as_values else 12)


@pytest.mark.parametrize("as_values", [False, True])
@pytest.mark.parametrize("fault", ["a column is NaN", "some are missing", "the sign is wrong"])
def test_faulty_derivatives_fall_back_to_differences(fault, as_values):
    exact, rng = jacobian_of(valley), np.random.default_rng(0)

    def jacobian(x):
        if fault == "some are missing":
            return exact(x) if rng.random() < 0.5 else None
        return exact(x) * ([1, np.nan, 1] if fault == "a column is NaN" else -1)

    opt = asktell.create("auto", [(-2, 3)] * 3, x0=[-1, 1, 0.5], seed=1)
    assert solve(opt, valley, 1e-8, 500, jacobian, as_values) <= 500


def test_a_change_of_the_objective_costs_a_step_or_two_with_a_jacobian():
    opt = asktell.create("auto", [(-5, 5)] * 20, seed=1)
    for shift in np.linspace(0, 1, 4):
        opt.objective_changed()
        limit = opt.evaluations + 12
        assert solve(opt, lambda x: x - np.linspace(-1, 1, 20) - shift, 1e-12, limit, lambda x: np.eye(20)) <= limit  # noqa: B023


def evaluations_until(target, residuals, x0, jacobian=None):
    opt = asktell.create("gauss-newton", [(-np.inf, np.inf)] * len(x0), x0=x0, seed=1)
    while opt.evaluations < 300 and (opt.best is None or opt.best.value > target):
        x = opt.ask(1)[0]
        opt.tell(x, residuals=residuals(x), jacobians=jacobian and jacobian(x))
    return opt.evaluations


def test_a_step_that_leaves_a_curved_valley_is_corrected():
    def jacobian(x):
        return np.array([[1, 0], [-2000 * x[0], 1000]])

    assert evaluations_until(1e-10, lambda x: [x[0] - 1, 1000 * (x[1] - x[0] ** 2)], [-1.2, 1], jacobian) < 60


def test_a_few_failed_steps_do_not_end_the_interpolation():
    assert evaluations_until(1e-10, lambda x: np.append(x[0] - 1, 10 * (x[1:] - x[:-1] ** 3)), [0.5] * 5) < 120


def test_a_weak_effect_that_is_plain_to_see_needs_no_second_probe():
    assert evaluations_until(0.5e10, lambda x: [1e5 * x[0] + 30 * x[1], x[0] - x[1]], [1.0, 2.0]) == 4


def test_the_probe_of_a_parameter_without_effect_is_not_repeated():
    opt = asktell.create("gauss-newton", [(-np.inf, np.inf)] * 2, x0=[1, 1], seed=1)
    for _ in range(6):  # the start, a probe of each parameter, two longer ones of the idle one, and the first step
        x = opt.ask(1)[0]
        opt.tell(x, residuals=[x[0], 2 * x[0]])
    assert x[0] < 0.9
