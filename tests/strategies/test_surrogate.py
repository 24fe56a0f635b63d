"""The search of `auto` on a model of the outputs, and on one that outlasts changes."""

import numpy as np
import pytest

import asktell
from asktell._regression.kernel import LocalKernel

T = np.linspace(0, 3, 13)
DECAY = [(0, 4), (0.1, 3), (-1, 1)]


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2]


def tell_outputs(opt, simulate, count, n=1, fixed=None):
    for _ in range(count):
        points = opt.ask(n, fixed=fixed)
        opt.tell(points, outputs=[simulate(x) for x in points])


def test_the_derivatives_of_the_kernel_agree_with_differences():
    rng, times = np.random.default_rng(0), np.array([0, 0, 1, 2, 2, 3.0])
    x, theta = rng.normal(size=(5, 2)), rng.normal(size=8)
    kernel = LocalKernel(theta, np.minimum.outer(times, times)[None], np.arange(1.0, 6))
    for derivative, step in zip(kernel.derivatives(x), 1e-6 * np.eye(8), strict=True):
        above, below = (kernel.with_theta(theta + each).of_data(x) for each in (step, -step))
        assert derivative == pytest.approx((above - below) / 2e-6, abs=1e-6)
    z, steps = rng.normal(size=2), 1e-6 * np.eye(2)
    assert kernel.with_slopes(z, x)[1:] == pytest.approx((kernel(z + steps, x) - kernel(z - steps, x)) / 2e-6, abs=1e-6)
    assert kernel.at_point(z)[0, 0] == pytest.approx(kernel.variances(z[None])[0])


def test_a_minimax_line_is_found_in_a_few_evaluations():
    # The best line to t^2 on [0, 3] is 3t - 9/8, and misses by 9/8.
    opt = asktell.create("auto", [(-5, 5)] * 2, seed=1)
    opt.set_objective(value=lambda x, y: np.abs(y - T**2).max())
    tell_outputs(opt, lambda x: x[0] * T + x[1], 10)
    assert opt.best.x == pytest.approx([3, -9 / 8], abs=1e-3)


@pytest.mark.parametrize("n", [1, 4])
def test_the_least_absolute_error_ignores_an_outlier(n):
    data = decay([2, 1, 0.2]) + (np.arange(13) == 5)
    opt = asktell.create("auto", DECAY, seed=1)
    opt.set_objective(value=lambda x, y: np.abs(y - data).sum())
    tell_outputs(opt, decay, {1: 20, 4: 10}[n], n)
    assert opt.best.x == pytest.approx([2, 1, 0.2], abs=1e-3)


def test_new_data_are_fitted_with_one_evaluation_each():
    opt = asktell.create("auto", DECAY, seed=1)
    for step in range(6):
        truth = [2 + 0.05 * step, 1 - 0.03 * step**0.5, 0.2]
        opt.set_objective(residuals=lambda x, y, data=decay(truth): y - data)  # noqa: B008
        tell_outputs(opt, decay, 1 if step else 20)
        assert opt.recommend() == pytest.approx(truth, abs=2e-3)


def test_an_objective_that_fails_on_predictions_does_not_stop_the_search():
    def value(x, y):
        if y[0] != x[0] ** 2:
            raise ValueError("this is no real output")
        return (y[0] - 2) ** 2

    opt = asktell.create("auto", [(0, 3)], seed=1)
    opt.set_objective(value=value)
    tell_outputs(opt, lambda x: [x[0] ** 2], 40)
    assert opt.recommend() == pytest.approx([2**0.5], abs=1e-3)


def test_a_better_basin_is_found_after_the_model_has_converged():
    opt = asktell.create("auto", [(-5, 5)], x0=[-3], seed=1)
    opt.set_objective(value=lambda x, y: min(y))
    tell_outputs(opt, lambda x: [(x[0] + 3) ** 2 + 1, (x[0] - 3) ** 2], 100)
    assert opt.best.x == pytest.approx([3], abs=1e-4)
    assert opt.converged


def test_the_optimum_is_predicted_for_a_condition_that_was_not_seen():
    opt = asktell.create("auto", {"T": (0, 10), "feed": (0, 2)}, seed=1)
    for feed in (0.5, 1.5, 0.8, 1.2):
        for _ in range(8):
            x = opt.ask(1, fixed={"feed": feed})
            opt.tell(x, (x[:, 0] - 1 - 3 * feed) ** 2 + feed)
    assert opt.recommend(fixed={"feed": 1.0}) == pytest.approx([4, 1], abs=0.02)


def test_integers_and_choices_follow_a_new_objective():
    space = {"x": (0, 1), "n": asktell.Integer(0, 20), "kind": asktell.Choice([0.0, 1.0, 0.4])}
    opt = asktell.create("auto", space, seed=1)
    for goal, count in (([0.3, 7, 1.0], 30), ([0.5, 9, 0.4], 8)):
        opt.set_objective(value=lambda x, y, goal=goal: ((y - goal) ** 2).sum())
        tell_outputs(opt, lambda x: list(opt.space.named(x).values()), count)
        assert list(opt.best.params.values()) == pytest.approx(goal, abs=0.01)


@pytest.mark.parametrize(("period", "is_constrained"), [(1, False), (1, True), (2, False)])
def test_a_steady_drift_is_followed_with_one_or_two_evaluations(period, is_constrained):
    opt = asktell.create("auto", [(-5, 5)] * 2, seed=1)
    for step in range(50):
        optimum = np.array([-1 + 0.03 * step, 1 - 0.02 * step])
        for _ in range(period if step else 30):
            x = opt.ask(1)
            limit = (x - optimum).sum(axis=1, keepdims=True) if is_constrained else None
            opt.tell(x, ((x - optimum - is_constrained) ** 2).sum(axis=1), constraints=limit)
        found = opt.recommend()
        opt.objective_changed()
    assert np.linalg.norm(found - optimum) < 0.2  # It has moved by 1.8.


def test_new_weights_are_recognized_in_announced_residuals():
    rng, opt = np.random.default_rng(0), asktell.create("auto", [(-5, 5)] * 4, seed=1)
    rows, data = rng.normal(size=(30, 4)), rng.normal(size=30)
    for step in range(4):
        weights = np.exp(0.5 * rng.normal(size=30))
        opt.objective_changed()
        for _ in range(4 if step else 15):
            x = opt.ask(1)
            opt.tell(x, residuals=weights * (x @ rows.T - data))
    assert opt.best.x == pytest.approx(
        np.linalg.lstsq(weights[:, None] * rows, weights * data, rcond=None)[0], abs=1e-3
    )


def straight_line(name, space, count, noise=0.1):
    design = np.column_stack([np.ones(13), T])
    data = design @ [1, 2] + noise * np.random.default_rng(0).normal(size=13)
    opt = asktell.create(name, space, seed=1)
    for _ in range(count):
        x = opt.ask(1)
        opt.tell(x, residuals=x[:, :2] @ design.T - data)
    return opt, np.linalg.inv(design.T @ design) * np.linalg.lstsq(design, data, rcond=None)[1][0] / 11


@pytest.mark.parametrize("name", ["auto", "gauss-newton"])
def test_the_covariance_is_that_of_linear_regression(name):
    opt, expected = straight_line(name, [asktell.Real(0.1, 10, log=True), (-50, 50), (3, 3)], 40)
    assert opt.estimate().covariance == pytest.approx(np.pad(expected, (0, 1)), rel=0.02)


@pytest.mark.parametrize(
    ("space", "count"),
    [([(-5, 5)] * 2, 2), ([(-5, 5), (-5, 1.5)], 30), ([(-5, 5)] * 3, 30)],
    ids=["too few results", "at a bound", "a parameter without effect"],
)
def test_there_is_no_covariance_where_it_cannot_be_trusted(space, count):
    assert straight_line("auto", space, count)[0].estimate().covariance is None
