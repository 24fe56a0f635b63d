"""Profile-likelihood intervals, against closed forms and against profiles computed directly."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, stats

import asktell
from asktell._results.profiles import Profiles
from asktell._util.quantiles import critical_value

RISE = stats.chi2.ppf(0.95, 1)
S = np.linspace(0.2, 3, 12)
NOISE = np.random.default_rng(3).standard_normal(12)
RATES = 2 * S / (3 + S) + 0.03 * NOISE
BOX = [(0, 20), (0.01, 40)]


def saturation(x):
    return x[0] * S / (x[1] + S) - RATES


def both(x):
    return saturation(x), np.column_stack([S / (x[1] + S), -x[0] * S / (x[1] + S) ** 2])


def fit(residuals=saturation, space=BOX, **settings):
    return asktell.fit(residuals, space, **{"sigma": 0.03, "intervals": 0.95, "seed": 1} | settings)


def direct(result, residuals, rise=RISE):
    """The intervals of two positive parameters, by nested searches in one dimension."""

    def excess(value, i):
        def chi_square(other):
            return np.sum(residuals(np.array([value, other][:: 1 - 2 * i])) ** 2)

        found = optimize.minimize_scalar(chi_square, bounds=(0.01, 40), options={"xatol": 1e-7})
        return found.fun - result.value - rise

    return np.array([[optimize.brentq(excess, x, k * x, args=i) for k in (0.3, 3)] for i, x in enumerate(result.x)])


def assert_close(found, expected, share=0.015):
    assert (np.abs(found - expected) <= share * np.ptp(expected, axis=1, keepdims=True)).all(), (found, expected)


@pytest.fixture(scope="module")
def plain():
    return fit()


@pytest.fixture(scope="module")
def exact(plain):
    return direct(plain, lambda x: saturation(x) / 0.03)


def linear_problem(d, m=40):
    rng = np.random.default_rng(d)
    matrix = rng.standard_normal((m, d)) + 1
    data = matrix @ rng.uniform(-1, 1, d) + 0.1 * rng.standard_normal(m)
    return lambda x: matrix @ x - data


@pytest.mark.parametrize("freedom", [1, 2, 5, 30, 1000, 10**6])
@pytest.mark.parametrize("level", [0.1, 0.68, 0.95, 0.9999])
def test_critical_values_are_students(level, freedom):
    assert critical_value(level, freedom) == pytest.approx(stats.t.ppf((1 + level) / 2, freedom), rel=1e-8)


@pytest.mark.parametrize(("d", "sigma", "level"), [(1, 0.1, 0.95), (3, None, 0.99), (8, 0.1, 0.68)])
def test_a_linear_model_has_the_textbook_intervals(d, sigma, level):
    result = fit(linear_problem(d), [(-9, 9)] * d, sigma=sigma, intervals=level)
    factor = stats.t.ppf((1 + level) / 2, np.inf if sigma else 40 - d)
    assert_close(result.intervals, result.x[:, None] + factor * np.outer(result.stderr, [-1, 1]), 0.002)
    assert result.interval_status == (("closed", "closed"),) * d


def test_a_curved_model_has_asymmetric_intervals_in_few_evaluations(plain, exact):
    assert_close(plain.intervals, exact, 0.005)
    assert (plain.intervals[:, 1] - plain.x > 1.2 * (plain.x - plain.intervals[:, 0])).all()
    assert (plain.reason, plain.converged) == ("converged", True)
    assert plain.evaluations < 70
    assert f"95%: {plain.intervals[1, 0]:.3g} to {plain.intervals[1, 1]:.3g}" in str(plain)
    assert str(pickle.loads(pickle.dumps(plain))) == str(plain)
    assert asktell.fit(saturation, BOX, seed=1).intervals is None


def test_without_sigma_the_threshold_comes_from_the_f_distribution():
    result = fit(sigma=None)
    assert_close(result.intervals, direct(result, saturation, result.value * stats.f.ppf(0.95, 1, 10) / 10))


@pytest.mark.parametrize(
    ("space", "units"),
    [
        ([(0, np.inf)] * 2, [1, 1]),
        ([(-np.inf, np.inf)] * 2, [1, 1]),
        ([(-1e10, 1e10)] * 2, [1, 1]),
        ([(0, 1e12)] * 2, [1e-9, 1e7]),
        ([(-np.inf, 0)] * 2, [-1e15, -1e-12]),
        ([asktell.Real(1e-30, 1e30, log=True)] * 2, [1e-9, 1e7]),
    ],
)
def test_bounds_and_units_do_not_matter(space, units, exact):
    result = fit(lambda x: saturation(x / units), space, x0=np.multiply(units, [1.5, 2]))
    assert_close(result.intervals / np.c_[units], exact[:, :: 1 if units[0] > 0 else -1])
    assert result.evaluations < 100


@pytest.mark.parametrize("upper", [50, 1e10, np.inf])
@pytest.mark.parametrize("lower", [0, -np.inf])
@pytest.mark.parametrize("bend", [0.02, -0.004])
def test_an_interval_that_never_closes_is_open(lower, upper, bend):
    """With the second bend, the best fit itself lies at infinity."""
    data = 0.5 * S * (1 - bend * S) + 0.001 * NOISE
    result = fit(lambda x: x[0] * S / (x[1] + S) - data, [(lower, upper), (0, np.inf)], x0=[5, 5], sigma=0.05)
    assert [status[0] for status in result.interval_status] == ["closed", "closed"]
    assert (result.interval_status[0][1], result.intervals[0, 1]) == ("open", upper)
    assert result.interval_status[1][1] == ("open" if upper == np.inf else "closed") or upper == 1e10
    assert "(open)" in str(result)
    assert result.evaluations < 250


@pytest.mark.parametrize("space", [[(0, np.inf)] * 2, [asktell.Real(1e-6, 1e6, log=True)] * 2])
def test_factors_of_a_product_are_open_on_both_sides(space):
    result = fit(lambda x: x[0] * x[1] * S - S - 0.03 * NOISE, space, x0=[2, 1])
    assert sum(status == "open" for pair in result.interval_status for status in pair) >= 2
    assert (result.intervals[:, 0] < 2e-6).all()
    assert (result.intervals[:, 1] > 5e5).all()


def test_a_best_point_on_a_bound_and_a_pinned_parameter():
    result = fit(lambda x: np.array([x[0] + 0.5, x[1] - x[2]]), [(0, 9), (-9, 9), (2, 2)], sigma=1)
    assert result.interval_status == (("open", "closed"), ("closed", "closed"), ("pinned", "pinned"))
    assert_close(result.intervals, np.array([[0, np.sqrt(RISE + 0.25) - 0.5], [0.04, 3.96], [2, 2]]))


def test_parameters_without_effect_and_all_pinned(exact):
    result = fit(lambda x: saturation(x), [*BOX, (-5, np.inf)], x0=[1, 1, 0])
    assert_close(result.intervals[:2], exact)
    assert result.intervals[2].tolist() == [-5, np.inf]
    assert fit(space=[(2, 2), (3, 3)]).intervals.tolist() == [[2, 2], [3, 3]]


def test_priors_are_part_of_the_profile():
    result = fit(priors={1: (3.0, 0.5)})
    assert_close(result.intervals, direct(result, lambda x: np.append(saturation(x) / 0.03, (x[1] - 3) / 0.5)))


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
@pytest.mark.parametrize("sigma", [0.1, None])
def test_robust_intervals_of_a_linear_model_agree_with_its_errors(loss, sigma):
    line, outliers = linear_problem(2, 300), 5.0 * (np.arange(300) % 30 == 0)
    result = fit(lambda x: line(x) + outliers, [(-9, 9)] * 2, loss=loss, sigma=sigma, loss_scale=1.5 if sigma else 0.15)
    assert np.ptp(result.intervals, axis=1) == pytest.approx(2 * 1.96 * result.stderr, rel=0.1)


def test_given_jacobians_save_evaluations_and_wrong_ones_are_not_used(plain, exact):
    result = fit(both, jac=True)
    assert_close(result.intervals, exact)
    assert result.evaluations < 0.7 * plain.evaluations
    assert_close(fit(jac=lambda x: both(x)[1] * [1, 1.5]).intervals, exact)


def test_workers_and_vectorized_models(exact):
    with ThreadPoolExecutor(4) as executor:
        assert_close(fit(executor=executor, workers=4).intervals, exact)
    assert_close(fit(lambda points: np.array([saturation(x) for x in points]), vectorized=True).intervals, exact)


@pytest.mark.parametrize("seed", range(4))
def test_five_digits_and_scattered_failures(seed, exact):
    def rough(x):
        return np.array([float(f"{value:.5g}") for value in saturation(x) + RATES]) - RATES

    def failing(x):
        return saturation(x) * (np.nan if np.random.default_rng(x.view(np.uint64)).random() < 0.15 else 1)

    assert_close(fit(rough, seed=seed).intervals, exact)
    assert_close(fit(failing, seed=seed).intervals, exact)


@pytest.mark.parametrize("penalty", [np.nan, 1e6])
def test_an_end_behind_failures_is_marked(penalty, exact):
    edge = 0.9 * exact[1, 1]
    result = fit(lambda x: saturation(x) if x[1] < edge else np.full(12, penalty), x0=[2, 2])
    assert result.interval_status == (("closed", "failed"),) * 2
    assert np.isnan(result.intervals[:, 1]).all()
    assert result.intervals[:, 0] == pytest.approx(exact[:, 0], rel=0.01)
    assert result.evaluations < 300


def test_linear_constraints():
    line = linear_problem(3)
    result = fit(line, [(-9, 9)] * 3, sigma=0.1, region=asktell.Linear([1, 1, 1], low=0.5, high=0.5))
    assert_close(result.intervals, result.x[:, None] + np.outer(result.stderr, [-1.96, 1.96]), 0.003)
    ordered = fit(lambda x: x - [1, 0], [(-9, 9)] * 2, sigma=1, region=asktell.Linear([1, -1], high=0))
    along, free = np.sqrt(RISE / 2), np.sqrt(RISE + 0.5)
    assert_close(ordered.intervals, np.array([[1 - free, 0.5 + along], [0.5 - along, free]]))
    capped = fit(lambda x: x - 0.4, [(0, 9)] * 2, sigma=1, region=asktell.Linear([1, 1], high=1))
    assert capped.interval_status == (("open", "open"),) * 2
    assert_close(capped.intervals, np.array([[0, 1], [0, 1]]))


def double_well(tilt, barrier):
    return lambda x: np.array([barrier * (x[0] ** 2 - 1), tilt * (x[0] - 1), x[1] - x[0]])


def test_the_fit_moves_to_a_better_minimum_that_a_profile_finds():
    settings = {"x0": [-1.1, -1], "scale": 0.01, "sigma": 1, "strategy": "gauss-newton"}
    assert asktell.fit(double_well(0.5, 1.5), [(-3, 3)] * 2, seed=1, **settings).x[0] < 0
    result = fit(double_well(0.5, 1.5), [(-3, 3)] * 2, **settings)
    assert result.x == pytest.approx([1, 1], abs=0.02)
    ends = [optimize.brentq(lambda x: 2.25 * (x**2 - 1) ** 2 + 0.25 * (x - 1) ** 2 - RISE, k, 2 * k) for k in (-1, 1)]
    assert_close(result.intervals[:1], np.array([ends]))


def test_the_rest_of_a_budget_goes_to_the_search_which_may_widen_the_intervals():
    result = fit(double_well(0.3, 10), [(-3, 3)] * 2, x0=[1.1, 1], sigma=1, budget=300)
    assert (result.evaluations, result.reason) == (300, "budget")
    assert result.intervals[0] == pytest.approx([-1.088, 1.094], abs=0.01)
    assert "A separate minimum fits too" in str(result)
    low = str(result).partition("Without that minimum, they would be: x0 from ")[2].split()[0]
    assert float(low) == pytest.approx(np.sqrt(1 - np.sqrt(RISE) / 10), abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_a_second_minimum_further_along_the_valley_is_found_within_a_small_budget(seed):
    def curve(x):  # the rates can be exchanged, but the bounds lead nearly all restarts to x[0] > x[1]
        return np.exp(-x[0] * S) + np.exp(-x[1] * S)

    space = [(0.01, 30), asktell.Real(0.05, 5, log=True)]
    result = fit(lambda x: curve(x) - curve([2, 0.5]) - 0.03 * NOISE, space, x0=[2, 0.5], budget=100, seed=seed)
    assert_close(result.intervals, result.intervals[::-1])
    assert "A separate minimum fits too" in str(result)


TIMES = np.geomspace(0.01, 20, 30)


def decays(x):
    return x[::2] @ np.exp(-np.outer(x[1::2], TIMES))


def peaks(x):
    return sum(height * np.exp(-(((S - place) / width) ** 2)) for height, place, width in x.reshape(2, 3))


def absorbed(x):
    return x[0] * x[1] / (x[1] - x[2]) * (np.exp(-x[2] * TIMES) - np.exp(-x[1] * TIMES))


@pytest.mark.parametrize(
    ("curve", "space", "truth", "copy"),
    [
        (decays, [(0, 5), (0.01, 30)] * 2, [1, 0.3, 0.7, 5], [0.7, 5, 1, 0.3]),
        (peaks, [(0, 5), (0, 3), (0.1, 2)] * 2, [2, 1, 0.4, 1, 2.3, 0.6], [1, 2.3, 0.6, 2, 1, 0.4]),
        (absorbed, [(0, 30), (0.01, 10), (0.02, 9)], [2, 1.5, 0.3], [10, 0.3, 1.5]),
        (lambda x: x[0] * np.tanh(x[1] * S), [(-5, 5)] * 2, [2, 1], [-2, -1]),
    ],
)
def test_copies_of_the_minimum_are_included_without_a_budget(curve, space, truth, copy):
    result = fit(lambda x: curve(x) - curve(np.array(truth)), space, x0=truth)
    assert (result.intervals[:, 0] < np.minimum(truth, copy)).all()
    assert (result.intervals[:, 1] > np.maximum(truth, copy)).all()
    assert "A separate minimum fits too" in str(result)


def test_a_near_copy_of_the_minimum_is_followed_to_its_own_minimum():
    def curve(x):
        return decays(np.array([0.53, x[0], 0.47, x[1]]))

    space, data = [asktell.Real(0.02, 30, log=True)] * 2, curve([0.4, 3])
    result = fit(lambda x: curve(x) - data, space, x0=[3, 0.4], sigma=0.015)
    assert result.x == pytest.approx([0.4, 3], rel=0.01)


def test_an_end_is_sought_on_the_branch_where_a_term_vanishes():
    data = decays(np.array([1, 0.2, 0.5, 1.5, 1, 8])) + 0.08 * np.random.default_rng(3).standard_normal(30)
    space = [(0, 5), (0.01, 0.6), (0, 5), (0.6, 4), (0, 5), (4, 100)]
    result = fit(lambda x: decays(x) - data, space, sigma=0.08)
    allowed = {"type": "ineq", "fun": lambda x: result.chi_square + RISE - np.sum((decays(x) - data) ** 2) / 0.08**2}
    for i in (0, 1):  # with only two terms
        start, bounds = [1.2, 0.24, 1.2, 6], space[:2] + space[4:]
        end = optimize.minimize(lambda x, i=i: -x[i], start, bounds=bounds, constraints=allowed).x[i]
        assert result.intervals[i, 1] > end - 0.02 * (end - result.x[i])


def test_the_rate_of_a_term_that_may_vanish_is_open():
    def curve(x):
        return x[0] * np.exp(-((x[1] * TIMES) ** x[2])) + x[3] * np.exp(-x[4] * TIMES)

    data = curve([1, 0.5, 0.8, 0.2, 10]) + 0.05 * np.random.default_rng(4).standard_normal(30)
    space = [(0, 3), (0.01, 5), (0.2, 2), (0, 3), asktell.Real(2, 100, log=True)]
    result = fit(lambda x: curve(x) - data, space, sigma=0.05, seed=4)
    assert (result.interval_status[3][0], result.interval_status[4]) == ("open", ("open", "open"))


@pytest.mark.parametrize("seed", range(8))
def test_a_flat_profile_is_open(seed):
    data = np.exp(1.5 * S) + 0.5 * NOISE
    result = fit(lambda x: np.exp((x[0] - x[1]) * S) - data, [(0, 7), (0, 4)], sigma=None, seed=seed)
    assert result.interval_status == (("closed", "closed"), ("open", "open"))


def test_ends_that_an_earlier_method_has_stored_are_sought_again(tmp_path, monkeypatch):
    problem = {"residuals": lambda x: x**2 - 1, "space": [(-3, 3)], "x0": [1.1], "journal": tmp_path / "fit.jsonl"}
    with monkeypatch.context() as earlier:
        stored = Profiles.stored.fget
        earlier.setattr(Profiles, "stored", property(lambda self: stored(self) | {"method": 1}))
        earlier.setattr("asktell._fitting.profiles.beyond.likely_symmetries", lambda *_: [])
        assert fit(**problem).intervals.min() > 0
    assert fit(**problem).intervals[0] == pytest.approx([-1.029, 1.029], abs=0.001)


def test_a_large_budget_goes_to_the_search_before_a_poor_minimum_is_profiled():
    result = fit(double_well(3, 30), [(-3, 3)] * 2, x0=[-1.1, -1], scale=0.01, sigma=1, budget=400)
    assert result.x == pytest.approx([1, 1], abs=0.02)
    on_poor_threshold = [e for e in result.history if e.x[0] < 0 and abs(e.value - 36 - RISE) < 0.1]
    assert len(on_poor_threshold) < 3


def test_a_slightly_better_minimum_at_the_end_of_the_budget_does_not_cost_the_intervals(tmp_path):
    def stepping(drop):
        calls = []

        def model(x):  # the gain stands for one that the search makes with its last evaluation
            calls.append(x)
            return np.append(saturation(x), 0.03 * np.sqrt(10 - drop * (len(calls) == last)))

        return model

    plain = fit(lambda x: np.append(saturation(x), 0.03 * np.sqrt(10)), budget=90)
    last = max(k + 1 for k, e in enumerate(plain.history) if e.value < plain.value + 1e-3)
    path = tmp_path / "fit.jsonl"
    for _ in range(2):
        result = fit(stepping(0.1), budget=90, journal=path, callback=lambda e: e.value < plain.value - 0.05)
        assert result.value < plain.value - 0.05
        assert_close(result.intervals, plain.intervals)
        assert_close(asktell.read_journal(path).intervals, plain.intervals)
    assert np.isnan(fit(stepping(1), budget=90, callback=lambda e: e.value < plain.value - 0.05).intervals).all()


def test_a_fit_that_stops_on_a_flat_valley_floor_is_moved_by_its_profile():
    s = np.linspace(1e-7, 1e-6, 9)
    data = 3e-9 * s / (2e-5 + s) + 4e-12 * np.random.default_rng(5).normal(size=9)
    problem = {"residuals": lambda x: x[0] * s / (x[1] + s) - data, "sigma": 4e-12}
    best = fit(**problem, space=[(0, 1e-8), (0, 1e-4)], x0=[6e-9, 4e-5], intervals=None)
    result = fit(**problem, space=[(0, 1e-6), (0, 1e-2)], budget=150)
    assert result.value < best.value + 0.04
    assert result.interval_status == (("closed", "open"), ("closed", "closed"))


@pytest.mark.parametrize("budget", [3, 15, 20, 24])
def test_a_short_budget_leaves_ends_unfinished_and_none_wrong(budget, exact):
    result = fit(budget=budget)
    is_missing = np.isnan(result.intervals)
    assert (result.evaluations, result.reason, is_missing.any()) == (budget, "budget", True)
    assert (np.array(result.interval_status) == np.where(is_missing, "unfinished", "closed")).all()
    assert_close(np.where(is_missing, exact, result.intervals), exact)
    assert "? (unfinished)" in str(result)


@pytest.mark.parametrize("settings", [{}, {"budget": 90}, {"jac": True}])
def test_a_journal_resumes_the_intervals_and_gives_them_back(tmp_path, settings, exact):
    model, path, calls = both if "jac" in settings else saturation, tmp_path / "fit.jsonl", []
    whole = fit(model, **settings)

    def counted(x):
        calls.append(x)
        return model(x)

    while (
        result := fit(counted, journal=path, callback=lambda _: len(calls) % 7 == 0, **settings)
    ).reason == "callback":
        np.testing.assert_array_equal(asktell.read_journal(path).intervals, result.intervals)
    assert_close(result.intervals, exact)
    assert len(calls) == result.evaluations <= whole.evaluations + 4 * ("jac" in settings)
    size = path.stat().st_size
    for again in (fit(counted, journal=path, **settings), asktell.read_journal(path)):
        assert str(again) == str(result)
    assert (len(calls), path.stat().st_size) == (result.evaluations, size) or "jac" in settings


def test_repeating_a_finished_linear_fit_evaluates_nothing(tmp_path):
    first, again = (fit(linear_problem(3), [(-9, 9)] * 3, sigma=0.1, journal=tmp_path / "fit.jsonl") for _ in range(2))
    assert again.evaluations == first.evaluations


def test_a_finished_fit_gets_intervals_and_another_level_or_sigma_gets_new_ones(tmp_path, exact):
    path = tmp_path / "fit.jsonl"
    first = fit(journal=path, intervals=None)
    result = fit(journal=path)
    assert_close(result.intervals, exact)
    without = fit(journal=path, intervals=None)
    assert (without.evaluations, without.stderr.tolist()) == (result.evaluations, first.stderr.tolist())
    assert_close(fit(journal=path, intervals=0.68).intervals, fit(intervals=0.68).intervals)
    fit(journal=path, sigma=0.02, intervals=None)
    assert asktell.read_journal(path).intervals is None
    assert_close(fit(journal=path, sigma=0.02).intervals, fit(sigma=0.02).intervals)


@pytest.mark.parametrize(
    ("residuals", "words"),
    [(lambda x: x - 1, "more residuals than parameters"), (lambda x: saturation(x) - saturation([2, 3]), "Give sigma")],
)
def test_without_a_threshold_the_result_says_why(residuals, words):
    result = fit(residuals, sigma=None)
    assert result.converged
    assert np.isnan(result.intervals).all()
    assert words in str(result).partition("There are no intervals")[2]


def test_a_fit_too_large_for_intervals_keeps_its_errors(monkeypatch):
    monkeypatch.setattr("asktell._fitting.profiles.minimum.MAX_SIZE", 40)
    result = fit()
    assert "at most 10 residuals, but there are 12" in str(result)
    assert result.evaluations == fit(intervals=None).evaluations
    assert np.isfinite(result.stderr).all()


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"intervals": 95}, ValueError, "between 0 and 1"),
        ({"intervals": True}, TypeError, "such as 0.95"),
        ({"noisy": True}, ValueError, "noisy"),
        ({"space": [(0, 9), asktell.Integer(1, 5)]}, ValueError, "'x1' is not"),
        ({"space": [(0, 9), asktell.Choice([1, 2])]}, ValueError, "'x1' is not"),
        ({"constraints": 1}, ValueError, "Linear"),
        ({"region": lambda x: x[0] - 5}, ValueError, "Linear"),
        ({"space": [(0, 1)] * 201}, ValueError, "at most 200"),
    ],
)
def test_problems_without_intervals_are_refused_before_anything_runs(tmp_path, settings, error, words):
    with pytest.raises(error, match=words):
        fit(journal=tmp_path / "fit.jsonl", **settings)
    assert not list(tmp_path.iterdir())
