"""A posterior that cannot be trusted says so, and bad input is refused."""

import numpy as np
import pytest

import asktell


def test_a_rough_model_is_not_reliable():
    def residuals(x):
        return [x[0], 2 + np.sin(1e5 * x[0])]

    drawn = asktell.posterior(residuals, [(-5, 5)], sigma=1, budget=50, draws=100, seed=1)
    assert not drawn.reliable
    assert drawn.surrogate_error > 0.25
    assert "NOT RELIABLE" in str(drawn)


def test_a_tiny_budget_is_kept_and_the_draws_are_not_reliable():
    drawn = asktell.posterior(lambda x: np.exp(x) - 2, [(-3, 3)] * 2, sigma=0.1, budget=6, draws=100, seed=1)
    assert drawn.evaluations == 6
    assert not drawn.reliable
    assert "budget" in drawn.warnings[0]


def test_more_modes_than_can_be_sampled_are_not_reliable(monkeypatch):
    monkeypatch.setattr("asktell._posterior.engine._MAX_MODES", 3)
    drawn = asktell.posterior(lambda x: x**2 - 4, [(-3, 3)] * 2, sigma=0.1, budget=1000, draws=100, seed=1)
    assert (drawn.reliable, drawn.reason) == (False, "exhausted")
    assert drawn.evaluations < 1000
    assert "No more modes can be sampled" in drawn.warnings[0]


def test_a_small_budget_does_not_hide_a_mode():
    def residuals(x):
        return [(x[0] - 0.5) * (x[0] - 3.5), x[1] - 1]

    drawn = asktell.posterior(residuals, [(0, 4), (0, 3)], sigma=0.05, budget=70, draws=1000, seed=1)
    assert not drawn.reliable or (drawn.samples[:, 0] > 2).mean() == pytest.approx(0.5, abs=0.05)


def test_an_improper_posterior_is_not_reliable():
    drawn = asktell.posterior(lambda x: [1.0], {"inert": (0, np.inf)}, x0=[1], sigma=1, budget=30, draws=100, seed=1)
    assert not drawn.reliable
    assert any("inert" in warning and "improper" in warning for warning in drawn.warnings)


def test_a_parameter_without_effect_or_bound_is_named_beside_determined_ones():
    t = np.linspace(0, 1, 10)
    y = 1 + 2 * t + 0.1 * np.random.default_rng(3).normal(size=10)
    space = [(-10, 10), (-10, 10), (0, np.inf)]
    drawn = asktell.posterior(lambda x: x[0] + x[1] * t - y, space, x0=[1, 1, 1], sigma=0.1, budget=300, seed=1)
    assert not drawn.reliable
    assert "do not limit x2," in drawn.warnings[0]


def test_a_tail_that_no_evaluation_has_reached_is_not_reliable(tmp_path):
    s, rates = np.linspace(0.1, 1.5, 8), np.array([0.08, 0.16, 0.30, 0.38, 0.44, 0.56, 0.60, 0.68])
    problem = lambda x: x[0] * s / (x[1] + s) - rates, [(0, 20), asktell.Real(0.01, 40, log=True)]
    settings = {"sigma": 0.03, "journal": tmp_path / "study.jsonl", "seed": 4}
    asktell.fit(*problem, budget=100, **settings)
    drawn = asktell.posterior(*problem, budget=120, **settings)
    assert not drawn.reliable or drawn.quantiles(0.95)[0] == pytest.approx(14.3, abs=1)  # from a grid


def test_data_without_noise_need_sigma():
    t = np.linspace(0, 1, 10)
    drawn = asktell.posterior(lambda x: (x[0] - 1) + (x[1] - 2) * t, [(-10, 10)] * 2, seed=1)
    assert not drawn.reliable
    assert "Give sigma" in drawn.warnings[0]


def test_a_stored_posterior_serves_a_smaller_budget_but_no_other_region(tmp_path):
    def draw(limit, budget):
        settings = {"region": lambda x: x[0] - limit, "journal": tmp_path / "study.jsonl", "seed": 1}
        return asktell.posterior(lambda x: x, [(-5, 5)], sigma=1, draws=200, budget=budget, **settings)

    first = draw(0.5, 60)
    assert first.reliable
    assert np.array_equal(draw(0.5, 10).samples, first.samples)
    assert first.samples.max() <= 0.5 < draw(1.5, 60).samples.max()


def test_a_misspelt_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match="unexpected keyword argument 'sigam'"):
        asktell.posterior(lambda x: x, [(0, 1)], sigam=1)


def test_a_huge_parameter_is_refused():
    with pytest.raises(ValueError, match="give 'x0' other units"):
        asktell.posterior(lambda x: x / 1e120 - 1, [(0, 1e121)], sigma=0.1, seed=1)


def test_a_wrong_jacobian_and_too_small_a_sigma_are_named():
    def both(x):
        return np.array([x[0] - 1, x[0] + 1]), np.full((2, 1), 3.0)

    drawn = asktell.posterior(both, [(-5, 5)], sigma=0.1, jac=True, budget=60, draws=1000, seed=1)
    assert drawn.samples.std() == pytest.approx(0.1 / np.sqrt(2), rel=0.1)
    assert "chi-square" in drawn.warnings[0]
    assert "Jacobian" in drawn.warnings[1]


@pytest.mark.parametrize(
    ("space", "settings", "message"),
    [
        ({"n": asktell.Integer(0, 5)}, {}, "'n' is an integer"),
        ([(1, 1)], {}, "1 to 100 parameters"),
        ([(0, 1)] * 101, {}, "got 101"),
        ([(0, 1)], {"draws": 0}, "draws"),
        ([(0, 1)], {"loss": "huber"}, "needs sigma"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(space, settings, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        asktell.posterior(calls.append, space, **settings)
    assert not calls


@pytest.mark.parametrize(("count", "message"), [(1, "give sigma"), (20_001, "at most 20,000 residuals")])
def test_too_few_or_too_many_residuals_are_refused_at_once(count, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        asktell.posterior(lambda x: np.full(count, x[0] - 0.3), [(0, 1)], callback=calls.append)
    assert len(calls) <= 2
