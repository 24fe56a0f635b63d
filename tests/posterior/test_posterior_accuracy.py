"""The draws agree with posteriors that are known exactly."""

import numpy as np
import pytest

import asktell

LEVELS = [0.05, 0.5, 0.95]
NORMAL = np.array([-1.6449, 0, 1.6449])
S = np.linspace(0.1, 1.5, 10)
RATES = 2 * S / (3 + S) + 0.03 * np.random.default_rng(3).standard_normal(10)


def saturation(v, k):
    return np.multiply.outer(v, S) / np.add.outer(k, S) - RATES


def assert_matches(draws, grid, mass):
    """The quantiles must lie within a quarter of a standard deviation of those of `mass` on `grid`."""
    mass = mass / mass.sum()
    deviation = np.sqrt(mass @ (grid - mass @ grid) ** 2)
    exact = np.interp(LEVELS, mass.cumsum() - mass / 2, grid)
    assert np.quantile(draws, LEVELS) == pytest.approx(exact, abs=0.25 * deviation)


def test_a_curved_ridge_in_odd_units_with_a_log_parameter():
    space = {"v": (0, 2e10), "k": asktell.Real(1e-11, 4e-8, log=True)}
    drawn = asktell.posterior(
        lambda p: saturation(p["v"] / 1e9, p["k"] * 1e9), space, sigma=0.03, budget=200, draws=1500, seed=1
    )
    v, log_k = np.linspace(0.02, 19.98, 500), np.linspace(np.log(0.01), np.log(40), 400)
    mass = np.exp(-(saturation(*np.meshgrid(v, np.exp(log_k), indexing="ij")) ** 2).sum(axis=2) / 0.03**2 / 2)
    assert_matches(drawn.samples[:, 0] / 1e9, v, mass.sum(axis=1))
    assert_matches(np.log(drawn.samples[:, 1] * 1e9), log_k, mass.sum(axis=0))
    assert drawn.reliable
    assert drawn.evaluations <= 110  # it stops when its checks pass
    assert drawn.checks >= 10
    assert drawn.surrogate_error < 0.1
    assert drawn.effective_size > 1000
    best, worst = drawn.combinations
    assert (best.determined, worst.determined) == (True, False)
    assert best.terms["v"] * best.terms["k"] < 0 < worst.terms["v"] * worst.terms["k"]


def test_two_modes_get_their_true_weights():
    def residuals(x):
        return np.array([(x[0] ** 2 - 4) / 0.3, (x[0] - 1) / 2])

    drawn = asktell.posterior(residuals, [(-5, 5)], sigma=1, budget=100, draws=1500, seed=1)
    grid = np.linspace(-5, 5, 4000)
    mass = np.exp(-(residuals([grid]) ** 2).sum(axis=0) / 2)
    weight = mass[grid > 0].sum() / mass.sum()
    assert drawn.mode_weights == pytest.approx((weight, 1 - weight), abs=0.02)
    assert np.array_equal(drawn.modes == 0, drawn.samples[:, 0] > 0)
    assert drawn.reliable
    assert "2 separate modes" in str(drawn)


def test_three_rates_that_can_be_exchanged_give_six_equal_modes():
    t = np.geomspace(0.01, 20, 20)
    data = np.exp(-np.outer([0.15, 1.2, 9], t)).sum(axis=0)
    space = [asktell.Real(0.05, 20, log=True)] * 3
    drawn = asktell.posterior(
        lambda x: np.exp(-np.outer(x, t)).sum(axis=0) - data, space, sigma=0.02, draws=1500, seed=1
    )
    assert drawn.mode_weights == pytest.approx([1 / 6] * 6, abs=0.02)
    assert drawn.reliable


def test_independent_solutions_are_combined():
    drawn = asktell.posterior(lambda x: (x - [1, 0.6]) * (x - [3, 4.5]), [(0, 5)] * 2, sigma=0.2, draws=1500, seed=1)
    assert drawn.mode_weights == pytest.approx([1 / 4] * 4, abs=0.02)
    assert drawn.reliable


def test_a_posterior_that_peaks_on_its_bounds_is_reliable():
    drawn = asktell.posterior(lambda x: x, [(0, 5)] * 6, sigma=0.1, seed=1)
    assert drawn.quantiles(0.5) == pytest.approx([0.06745] * 6, abs=0.006)
    assert (drawn.reliable, drawn.reason, drawn.mode_weights) == (True, "converged", (1,))


def test_unknown_sigma_gives_students_distribution_within_careless_bounds():
    y = 1e-3 * np.array([0.9, 1.1, 1.3, 0.7, 1.2, 0.8])
    drawn = asktell.posterior(lambda x: x[0] - y, [(-1e9, 1e9)], budget=80, seed=1)
    error = y.std(ddof=1) / np.sqrt(6)
    assert drawn.quantiles()[:, 0] == pytest.approx(y.mean() + 2.015 * error * np.array([-1, 0, 1]), abs=0.2 * error)
    assert np.median(drawn.sigma) == pytest.approx(y.std(ddof=1) * np.sqrt(5 / 4.351), rel=0.05)
    assert list(drawn.summary()) == ["x0", "sigma"]
    assert drawn.reliable


def test_a_prior_multiplies_the_likelihood_and_a_jacobian_saves_evaluations():
    def both(p):
        return np.array([p["a"] + p["b"] - 3]), np.array([[1.0, 1.0]])

    space, priors = {"a": (-20, 20), "b": (-20, 20)}, {"b": (1, 0.4)}
    drawn = asktell.posterior(both, space, sigma=0.3, priors=priors, jac=True, budget=40, seed=1)
    assert drawn.quantiles() == pytest.approx(np.column_stack([2 + 0.5 * NORMAL, 1 + 0.4 * NORMAL]), abs=0.06)
    assert drawn.reliable


def test_a_second_mode_of_a_weak_parameter_is_not_hidden_by_a_strong_one():
    t, space = np.linspace(0, 3, 10), [asktell.Real(1e-3, 1e3, log=True), (0, 3)]

    def residuals(x):  # the same for x[0] and 1 / x[0]
        return (x[1] - 1) * t + (x[0] / (1 + x[0]) ** 2 - 12 / 13**2) * np.exp(-t)

    drawn = asktell.posterior(residuals, space, sigma=0.005, budget=200, draws=1500, seed=4)
    assert (drawn.samples[:, 0] > 1).mean() == pytest.approx(0.5, abs=0.03)


def test_failures_that_come_at_random_change_nothing():
    rng = np.random.default_rng(1)
    drawn = asktell.posterior(
        lambda x: x - 1 if rng.random() > 0.25 else None, [(0, 2)], sigma=0.1, budget=100, draws=1500, seed=1
    )
    assert drawn.quantiles()[:, 0] == pytest.approx(1 + 0.1 * NORMAL, abs=0.02)
    assert drawn.reliable


@pytest.mark.parametrize("failure", [np.nan, 1e6])
def test_a_range_in_which_the_model_fails_or_returns_a_penalty_gets_no_mass(failure):
    def residuals(x):
        return [x[0] - 1 if x[0] < 1.05 else failure]

    drawn = asktell.posterior(residuals, [(0, 2)], sigma=0.1, budget=80, draws=1500, seed=1)
    grid = np.linspace(0, 1.05, 1000)
    assert_matches(drawn.samples[:, 0], grid, np.exp(-((grid - 1) ** 2) / 0.02))
    assert any("fails" in warning for warning in drawn.warnings)


def test_an_equality_of_the_region_holds_in_every_draw():
    region = asktell.Linear([1, 1], low=1, high=1)
    drawn = asktell.posterior(
        lambda x: [x[0] - 0.3], [(0, 1), (0, 1)], sigma=0.05, region=region, budget=30, draws=1500, seed=1
    )
    assert drawn.samples.sum(axis=1) == pytest.approx(1)
    assert drawn.quantiles()[:, 1] == pytest.approx(0.7 + 0.05 * NORMAL, abs=0.01)
