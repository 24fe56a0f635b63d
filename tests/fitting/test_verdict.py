"""A fit says whether it has converged, stops when it has, and reports the usual statistics."""

import numpy as np
import pytest
from scipy.optimize import curve_fit, least_squares

import asktell
from asktell._fitting.assessment import assess_at
from asktell._fitting.jacobian import linearize
from asktell._fitting.schedule import probes_of
from asktell._fitting.valleys import follow_valleys
from asktell._running.setup import prepare

T = np.linspace(0, 4, 25)
NOISE = np.random.default_rng(0).normal(size=25)
BOX = [(0, 10), (0, 10)]


def decay(t, height, rate):
    return height * np.exp(-rate * t)


DATA = decay(T, 3, 0.8) + 0.05 * NOISE


def residuals(p):
    return decay(T, *p) - DATA


@pytest.mark.parametrize("bounds", [BOX, [(-np.inf, np.inf)] * 2])
@pytest.mark.parametrize("x0", [(2.5, 1), (4, 0.6), (1, 1)])
@pytest.mark.parametrize("noise", [0, 1e-6, 0.05])
def test_two_parameters_take_forty_evaluations_at_most(bounds, x0, noise):
    data = decay(T, 3, 0.8) + noise * NOISE
    result = asktell.fit(lambda p: decay(T, *p) - data, bounds, x0=x0, seed=1)
    x, covariance = curve_fit(decay, T, data, [3, 0.8], xtol=1e-14, ftol=1e-14)
    assert (result.converged, result.reason, result.warnings) == (True, "converged", ())
    assert result.evaluations <= 40
    assert (np.abs(result.x - x) <= (0.01 * np.sqrt(covariance.diagonal()) if noise else 1e-8)).all()


@pytest.mark.parametrize("strategy", ["nelder-mead", "cmaes", "de", "random"])
def test_any_strategy_stops_at_the_minimum(strategy):
    result = asktell.fit(residuals, BOX, strategy=strategy, seed=1)
    assert result.reason == "converged"
    assert result.x == pytest.approx(curve_fit(decay, T, DATA)[0], abs=0.1 * result.stderr.min())


def test_a_budget_is_spent_unless_told_otherwise():
    spent = asktell.fit(residuals, BOX, budget=100, seed=1)
    stopped = asktell.fit(residuals, BOX, budget=100, stop_when_converged=True, seed=1)
    assert (spent.evaluations, spent.reason, spent.converged) == (100, "budget", True)
    assert stopped.evaluations < 60
    assert len({e.x.tobytes() for e in spent.history}) == 100


def test_the_errors_of_an_unconverged_fit_are_marked():
    result = asktell.fit(residuals, BOX, strategy="random", budget=12, seed=1)
    assert not result.converged
    assert result.distance_to_minimum > 1
    assert "Not converged: the minimum is an estimated" in str(result)
    assert all("(not converged)" in line or "at this point" in line for line in str(result).splitlines()[1:3])


def test_a_small_budget_is_named_as_the_cause():
    result = asktell.fit(residuals, BOX, budget=8, seed=1)
    assert not result.converged
    assert "the budget ended" in result.verdict


def test_a_plateau_is_not_a_minimum():
    result = asktell.fit(lambda p: np.floor(p[0] / 1e3) + p[1] * 0 - DATA, BOX, budget=60, seed=1)
    assert (result.converged, result.undetermined) == (False, ())
    assert "plateau" in result.verdict


def test_a_minimum_without_slope_is_one():
    result = asktell.fit(lambda p: p[0] + p[1] ** 2 * T - DATA, [(-5, 5)] * 2, seed=1)
    assert (result.reason, result.undetermined) == ("converged", ("x1",))
    assert result.x[0] == pytest.approx(DATA.mean(), abs=0.02)


def test_an_infeasible_fit_has_not_converged():
    result = asktell.fit(lambda p: (residuals(p), [1.0]), BOX, constraints=1, budget=60, seed=1)
    assert not result.converged
    assert "constraints" in result.verdict


def test_zero_degrees_of_freedom_are_named():
    result = asktell.fit(lambda p: residuals(p)[[0, 9]], BOX, x0=[2, 1], seed=1)
    assert (result.converged, result.undetermined, result.degrees_of_freedom) == (True, (), 0)
    assert np.isnan([*result.stderr, result.reduced_chi_square]).all()
    assert "Zero degrees of freedom" in str(result)
    assert np.isfinite(asktell.fit(lambda p: residuals(p)[[0, 9]], BOX, x0=[2, 1], sigma=0.05, seed=1).stderr).all()


def test_statistics():
    result = asktell.fit(residuals, BOX, sigma=0.05, seed=1)
    squares = np.sum((residuals(result.x) / 0.05) ** 2)
    assert (result.chi_square, result.reduced_chi_square) == pytest.approx((squares, squares / 23))
    assert (result.aic, result.bic) == pytest.approx((squares + 4, squares + 2 * np.log(25)))
    assert result.warnings == ()


def test_without_sigma_the_criteria_estimate_the_variance():
    result = asktell.fit(residuals, BOX, seed=1)
    deviance = 25 * np.log(np.mean(residuals(result.x) ** 2))
    assert (result.aic, result.bic) == pytest.approx((deviance + 4, deviance + 2 * np.log(25)))


def two_rates(p):
    return np.exp(-p[0] * T) + np.exp(-p[1] * T) - np.exp(-0.5 * T) - np.exp(-2 * T) - 0.01 * NOISE


def assessment_at(function, space, point):
    loop = prepare(function, space, 200, "auto", {"seed": 1}, gives_residuals=True)
    with loop.running():
        (centre,), probes = loop.evaluate(np.array([point], dtype=float)), probes_of(loop)
        return assess_at(probes, follow_valleys(probes, linearize(probes, centre)), centre)


def test_the_saddle_between_two_exchangeable_rates_is_no_minimum():
    (rate,) = least_squares(lambda k: two_rates([k[0], k[0]]), [1], xtol=1e-14).x
    assessment = assessment_at(two_rates, BOX, [rate, rate])
    assert "a point nearby is better" in assessment.verdict.text
    assert assessment_at(two_rates, BOX, least_squares(two_rates, [0.5, 2]).x).verdict.converged


def test_the_saddle_of_a_product_at_zero_is_no_minimum():
    assessment = assessment_at(lambda p: p[0] * p[1] * T + p[2] - DATA, [(-5, 5)] * 3, [0, 0, DATA.mean()])
    assert not assessment.verdict.converged


def test_a_crest_with_a_full_jacobian_is_no_minimum():
    # The data lie beyond the centre of curvature of this parabola, so its vertex is the worst point nearby.
    def parabola(p):
        return np.array([p[0] - 1, (p[0] - 1) ** 2 - 2, 0.5])

    assert not assessment_at(parabola, [(-5, 5)], [1]).verdict.converged
    assert assessment_at(parabola, [(-5, 5)], [1 + np.sqrt(1.5)]).verdict.converged


@pytest.mark.parametrize("settings", [{"region": lambda p: bool(p[1] < 0.6)}, {"constraints": 1}])
def test_a_fit_that_cannot_converge_ends_once_it_has_ceased_to_gain(settings, tmp_path):
    function = residuals if "region" in settings else lambda p: (0 * T + 1, [-1.0])
    result = asktell.fit(function, BOX, x0=[1, 0.3], seed=1, journal=tmp_path / "j", **settings)
    assert (result.converged, result.reason) == (False, "stalled")
    assert result.evaluations < 700
    again = asktell.fit(function, BOX, x0=[1, 0.3], seed=1, journal=tmp_path / "j", **settings)
    assert (again.evaluations, again.verdict) == (result.evaluations, result.verdict)


@pytest.mark.parametrize("seed", [2, 4, 9])
def test_strong_noise_does_not_make_a_rate_look_idle(seed):
    rng = np.random.default_rng(seed)
    result = asktell.fit(
        lambda p: residuals(p) + 0.5 * rng.normal(size=25), [(0, 6), (0, 3)], noisy=True, budget=500, seed=seed
    )
    assert result.undetermined == ()
    assert not result.converged or (np.abs(result.x - [3, 0.8]) < 4 * result.stderr).all()


@pytest.mark.parametrize(("sigma", "words"), [(0.005, "errors are too small"), (1, "sigma is too large")])
def test_a_sigma_that_the_scatter_contradicts(sigma, words):
    result = asktell.fit(residuals, BOX, sigma=sigma, seed=1)
    assert words in result.warnings[0]
    assert words in str(result)
    assert result.x == pytest.approx(curve_fit(decay, T, DATA)[0], abs=1e-3)


def test_strong_correlations_are_listed():
    result = asktell.fit(lambda p: p["a"] + p["b"] * (T + 20) - DATA, {"a": (-50, 50), "b": (-5, 5)}, seed=1)
    assert "Strong correlations: a with b -0.99" in str(result)


def test_discrete_parameters_are_held():
    space = {"height": (0, 10), "rate": (0, 10), "shift": asktell.Integer(-3, 3)}
    result = asktell.fit(lambda p: residuals([p["height"], p["rate"]]) + p["shift"], space, seed=1)
    assert (result.converged, result.params["shift"]) == (True, 0)
    assert np.isfinite(result.stderr).tolist() == [True, True, False]


def test_scipys_name_for_the_loss_scale_gets_a_hint():
    with pytest.raises(TypeError, match="did you mean 'loss_scale'"):
        asktell.fit(residuals, BOX, loss="huber", f_scale=0.1)


CASES = {
    "plain": (residuals, {}),
    "budget": (residuals, {"budget": 60}),
    "rounded": (lambda p: np.round(residuals(p), 3), {}),
    "random search": (residuals, {"strategy": "random"}),
    "robust": (residuals, {"loss": "huber", "loss_scale": 0.03}),
    "region": (residuals, {"region": asktell.Linear({"x0": 1, "x1": 1}, high=3.5)}),
    "noisy": (lambda p: residuals(p) + 0.02 * np.sin(1e9 * p[0] * (T + 1) + 1e9 * p[1]), {"noisy": True}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_finished_journal_gives_the_same_fit_without_evaluating(tmp_path, case):
    function, settings = CASES[case]
    first = asktell.fit(function, BOX, journal=tmp_path / "j", seed=1, **settings)
    again = asktell.fit(function, BOX, journal=tmp_path / "j", seed=1, **settings)
    assert first.converged
    assert again.reason == asktell.read_journal(tmp_path / "j").reason == first.reason
    for other in (again, asktell.read_journal(tmp_path / "j")):
        assert (other.evaluations, other.verdict, other.binding) == (first.evaluations, first.verdict, first.binding)
        assert other.x == pytest.approx(first.x, rel=1e-12)
        assert other.covariance == pytest.approx(first.covariance)


@pytest.mark.parametrize("case", ["plain", "budget", "rounded", "random search"])
def test_a_fit_that_is_stopped_after_every_evaluation_ends_as_an_unbroken_one(tmp_path, case):
    function, settings = CASES[case]
    whole = asktell.fit(function, BOX, seed=1, **settings)
    for _ in range(whole.evaluations + 1):
        broken = asktell.fit(function, BOX, journal=tmp_path / "j", callback=lambda e: True, seed=1, **settings)
    assert broken.history == whole.history
    assert broken.verdict == whole.verdict


def test_plots_mark_an_unconverged_fit_and_undo_the_weighting():
    pytest.importorskip("matplotlib")
    unconverged = asktell.fit(residuals, BOX, strategy="random", budget=12, seed=1)
    assert "not converged" in asktell.plot.errors(unconverged).get_title("right")
    data = np.where(np.arange(25) == 7, np.nan, DATA)
    result = asktell.fit(lambda p: decay(T, *p) - data, BOX, sigma=0.05, loss="cauchy", seed=1)
    (line,) = (line for line in asktell.plot.fit(result, data, x=T).lines if line.get_label() == "fitted")
    assert line.get_ydata() == pytest.approx(np.delete(decay(T, *result.x), 7))
    assert "missing data: 1 of" in str(result)


def test_an_amplitude_that_rests_on_its_bound_may_hide_a_better_fit():
    t = np.linspace(0.1, 6, 30)
    data = 1.5 * t**0.7 + 0.6
    # At an exponent of 0 the amplitude acts as the offset does, and at an amplitude of 0 the exponent has no effect.
    result = asktell.fit(
        lambda p: p[0] * t ** p[1] + p[2] - data, [(0, 1e6)] * 3, x0=[0, 0, data.mean()], budget=60, seed=1
    )
    assert not result.converged or result.value < 1e-6


def test_an_amplitude_at_zero_may_hide_a_better_fit():
    t = np.linspace(0.1, 6, 30)
    data = 2 * np.sin(1.4 * t + 0.7)
    phase = np.arctan2(-data @ np.sin(3 * t), data @ np.cos(3 * t)) % np.pi  # of a wave at right angles to the data
    box, point = [(0, 20), (0, 14), (0, 7)], [1e-11, 3, phase]
    assert not assessment_at(lambda p: p[0] * np.sin(p[1] * t + p[2]) - data, box, point).verdict.converged


def test_a_regression_cannot_show_a_minimum_in_a_combination_without_effect():
    t, rng = np.linspace(0, 1, 20), np.random.default_rng(1)
    result = asktell.fit(
        lambda p: (p[0] + p[1] - 1) * t + rng.normal(0, 1e-5, 20), [(0, 1)] * 2, noisy=True, budget=300, seed=1
    )
    assert not result.converged
