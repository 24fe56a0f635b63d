"""Groups with their own sigma, autocorrelation and the test for it, compared with likelihoods that are written out."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import asktell
from asktell._scoring.noise import Noise
from asktell._scoring.serial import Neighbours

T = np.linspace(0, 4, 30)
X = np.column_stack([np.ones(30), T])
BOX = [(-20, 20), (-20, 20)]
GROUPS = ["fine"] * 30 + ["coarse"] * 30
WHITE = np.random.default_rng(3).normal(size=(2, 30))
RED = np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(*[np.arange(30)] * 2))) @ WHITE[0]


def two_lines(x, sigmas=(0.01, 1.0)):
    return (X @ (x - np.array([1, 2])) - WHITE * np.array(sigmas)[:, None]).ravel()


def red_line(x):
    return X @ (x - np.array([1, 2])) - 0.1 * RED


def deviance(residuals, times, rho):
    """-2 ln(likelihood) for the best sigma, up to a constant."""
    correlation = rho ** np.abs(np.subtract.outer(times, times))
    variance = residuals @ np.linalg.solve(correlation, residuals) / len(times)
    return len(times) * np.log(variance) + np.linalg.slogdet(correlation)[1]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"jac": lambda x: np.vstack([X, X])},
        {"jac": lambda x: np.vstack([X, X]) * [1, np.nan]},
        {"workers": 4, "reproducible": True},
    ],
)
def test_groups_are_weighted_by_their_own_scatter(settings):
    with ThreadPoolExecutor(1) as executor:
        settings = settings | {"executor": executor} if "workers" in settings else settings
        result = asktell.fit(two_lines, BOX, groups=GROUPS, seed=1, **settings)
    fine, coarse = np.sqrt((two_lines(result.x).reshape(2, 30) ** 2).mean(axis=1))
    assert result.converged
    assert "disagrees" not in result.verdict
    assert result.sigmas == pytest.approx({"fine": fine, "coarse": coarse})
    # The coarse line adds a part in 10,000 to the information.
    alone = asktell.fit(lambda x: two_lines(x)[:30], BOX, seed=1)
    assert np.abs(result.x - alone.x).max() < 0.1 * alone.stderr.min()
    assert result.stderr == pytest.approx(alone.stderr, rel=0.01)
    low, high = result.band()
    assert (low + high) / 2 == pytest.approx(two_lines(result.x))
    assert high - low == pytest.approx(np.tile(np.ptp(result.band(lambda x: X @ x), axis=0), 2), rel=1e-4)
    assert "for fine" in str(pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize("priors", [None, {1: (2.1, 0.05)}])
def test_one_group_is_an_ordinary_fit(priors):
    plain, grouped = (
        asktell.fit(red_line, BOX, priors=priors, intervals=0.95, seed=1, groups=each) for each in (None, [7] * 30)
    )
    assert grouped.stderr == pytest.approx(plain.stderr, rel=0.02)
    assert grouped.intervals == pytest.approx(plain.intervals, abs=0.05 * plain.stderr.min())
    assert (grouped.aic, plain.sigmas, list(grouped.sigmas)) == (pytest.approx(plain.aic, abs=0.01), {}, [7])


def test_the_units_of_a_group_do_not_matter():
    units = np.repeat([1e-12, 1e9], 30)
    plain, scaled = (asktell.fit(f, BOX, groups=GROUPS, seed=1) for f in (two_lines, lambda x: two_lines(x) * units))
    assert np.abs(scaled.x - plain.x).max() < 0.05 * plain.stderr.min()
    assert scaled.stderr == pytest.approx(plain.stderr, rel=1e-3)


def test_a_group_that_is_matched_exactly_is_no_convergence():
    def residuals(x):
        return np.append((x[0] - 1) * T, two_lines(x)[30:])

    result = asktell.fit(residuals, BOX, groups=GROUPS, x0=[1, 5], budget=60, seed=1)
    assert not result.converged
    assert "'fine' exactly" in result.verdict


@pytest.mark.parametrize("times", [np.arange(30.0), np.random.default_rng(0).uniform(0, 30, 30)])
def test_the_sum_of_squares_stands_for_the_exact_likelihood(times):
    model = Noise(autocorrelated=True, curves=np.zeros(30, dtype=int), positions=times)
    model, residuals = (
        model.matched((30,), np.zeros(30, dtype=bool)),
        np.linalg.cholesky(0.8 ** np.abs(times - times[:, None])) @ WHITE[0],
    )
    least = min(deviance(residuals, times, rho) for rho in np.linspace(0.3, 0.99, 400))
    assert 30 * np.log(np.mean(model.transform(residuals) ** 2)) == pytest.approx(least, abs=1e-3)


def test_independent_noise_is_recognized_over_many_decades_of_time():
    model = Noise(autocorrelated=True, curves=np.zeros(30, dtype=int), positions=np.geomspace(1e-9, 1, 30))
    transformed = model.matched((30,), np.zeros(30, dtype=bool)).transform(WHITE[1])
    assert transformed @ transformed == pytest.approx(WHITE[1] @ WHITE[1], rel=0.1)


def test_replicates_and_curves_are_not_paired():
    pairs = Neighbours.of(np.array([0, 0, 0, 0, 1, 1]), np.array([1.0, 1, 3, 3, 6, 0]))
    assert (pairs.earlier.tolist(), pairs.later.tolist(), pairs.steps.tolist()) == ([0, 1, 5], [2, 3, 4], [1, 1, 3])


def test_autocorrelation_is_found_and_widens_the_errors():
    plain, result = (asktell.fit(red_line, BOX, autocorrelated=each, seed=1) for each in (False, True))
    assert "are autocorrelated" in plain.warnings[0]
    assert "no significant further autocorrelation" in str(result)
    rho = result.autocorrelations[None]
    inverse = np.linalg.inv(rho ** np.abs(np.subtract.outer(np.arange(30), np.arange(30))))
    information = X.T @ inverse @ X
    step = np.linalg.solve(information, X.T @ inverse @ red_line(result.x))
    most_likely = result.sigmas[None] * np.sqrt(np.linalg.inv(information).diagonal())
    assert (np.abs(step) < 0.05 * most_likely).all()
    assert (result.stderr > most_likely).all()
    assert (most_likely > 1.5 * plain.stderr).all()


def test_parameters_without_an_effect_of_their_own_leave_the_other_errors_alone():
    plain = asktell.fit(red_line, BOX, autocorrelated=True, seed=1)
    box = [(0.1, 9), (-9, 9), (0.5, 2), (0, 1)]
    result = asktell.fit(lambda x: red_line(np.array([x[0] * x[2], x[1]])), box, autocorrelated=True, seed=1)
    assert result.stderr == pytest.approx([np.inf, plain.stderr[1], np.inf, np.inf], rel=0.02)


def test_independent_noise_and_exact_fits_get_no_warning():
    white = asktell.fit(lambda x: two_lines(x)[30:], BOX, seed=1)
    assert (white.warnings, "no significant positive autocorrelation" in str(white)) == ((), True)
    assert "autocorrel" not in str(asktell.fit(lambda x: X @ x - 1 - 2 * T, BOX, seed=1))


def test_the_columns_of_an_array_are_curves_and_may_have_gaps():
    data = np.column_stack([0.1 * RED, WHITE[1]])
    data[7, 0] = np.nan
    labels = np.broadcast_to(["red", "white"], (30, 2))
    result = asktell.fit(lambda x: (X @ x)[:, None] - data, BOX, groups=labels, autocorrelated=True, seed=1)
    assert result.autocorrelations["red"] > 0.5 > abs(result.autocorrelations["white"])


def test_a_journal_is_scored_anew_and_read_back(tmp_path):
    path = tmp_path / "fit.jsonl"
    pooled = asktell.fit(two_lines, BOX, seed=1, journal=path)
    grouped = asktell.fit(two_lines, BOX, groups=GROUPS, seed=1, journal=path)
    again, read = asktell.fit(two_lines, BOX, groups=GROUPS, seed=1, journal=path), asktell.read_journal(path)
    assert grouped.history[0].x.tolist() == pooled.history[0].x.tolist()
    assert (grouped.stderr < pooled.stderr / 20).all()
    assert again.evaluations == read.evaluations == grouped.evaluations
    assert (read.sigmas, read.stderr.tolist()) == (grouped.sigmas, grouped.stderr.tolist())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": GROUPS[1:]}, "60 residuals, but groups"),
        ({"groups": GROUPS * 2}, "groups has 120 labels"),
        ({"groups": "ab"}, "a label for each residual"),
        ({"groups": [None] * 60}, "must be text"),
        ({"groups": [*GROUPS[1:], "lone"]}, "'lone' has 1"),
        ({"groups": GROUPS, "loss": "huber"}, "robust loss"),
        ({"groups": GROUPS, "noisy": True}, "noisy cannot"),
        ({"autocorrelated": True, "sigma": np.eye(60)}, "covariance matrix"),
        ({"autocorrelated": 0.8}, "autocorrelated"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        asktell.fit(two_lines, BOX, seed=1, budget=50, **settings)
