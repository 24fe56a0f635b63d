"""The forms of residuals and sigma that `fit` takes, against least squares in closed form and against SciPy."""

import json

import numpy as np
import pytest

import asktell
from asktell._running.setup import prepare
from asktell._scoring.scoring import Scoring, Weighting

T = np.linspace(0, 3, 12)
DESIGN = np.column_stack([np.ones(12), T])
Y = 1 + 2 * T + 0.1 * np.random.default_rng(1).normal(size=12)
SIGMA = np.linspace(0.05, 0.3, 12)
COVARIANCE = np.outer(SIGMA, SIGMA) * np.exp(-np.abs(T - T[:, None]))
GAPS = np.isin(np.arange(12), [3, 7])
BOX = [(-5, 5), (-5, 5)]


def line(p):
    return p[0] + p[1] * T - Y


def with_gaps(p):
    return np.where(GAPS, np.nan, line(p))


def fit(residuals, **settings):
    return asktell.fit(residuals, BOX, **{"budget": 40, "seed": 1} | settings)


def assert_is_least_squares(result, covariance, is_kept=slice(None), copies=1):
    weights = copies * np.linalg.inv(covariance[is_kept][:, is_kept])
    expected = np.linalg.inv(DESIGN[is_kept].T @ weights @ DESIGN[is_kept])
    np.testing.assert_allclose(result.x, expected @ DESIGN[is_kept].T @ weights @ Y[is_kept], rtol=1e-5)
    np.testing.assert_allclose(result.covariance, expected, rtol=1e-4)


def search(journal, **loss):
    scoring = Scoring(weighting=Weighting.of(asktell.Space(BOX), 0.1, None, **loss))
    settings = {"seed": 1, "journal": journal}
    loop = prepare(lambda p: line(p) + 3 * GAPS, BOX, 150, "auto", settings, scoring, gives_residuals=True)
    with loop.running():
        loop.search(150)
    return loop.history.best


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
def test_a_robust_loss_has_the_minimum_of_scipy(loss, tmp_path):
    least_squares = pytest.importorskip("scipy.optimize").least_squares
    expected = least_squares(lambda p: (line(p) + 3 * GAPS) / 0.1, [1, 2], loss=loss, f_scale=1.5, ftol=1e-14)
    best = search(tmp_path / "j", loss=loss, loss_scale=1.5)
    np.testing.assert_allclose(best.x, expected.x, rtol=1e-4)
    assert asktell.read_journal(tmp_path / "j").value == best.value == pytest.approx(2 * expected.cost)
    assert search(tmp_path / "j").value > 2 * best.value  # the same evaluations, scored without the loss


def test_a_plain_fit_stores_its_scoring_as_released(tmp_path):
    fit(line, sigma=0.5, priors={0: (1, 2)}, journal=tmp_path / "j", budget=5)
    start, *records = map(json.loads, (tmp_path / "j").read_text().splitlines()[1:])
    assert start["scored_by"] == {"weighting": [0.5, [[0, 1.0, 2.0]]]}
    assert not any("form" in record for record in records)


def test_sigma_may_be_a_covariance_matrix(tmp_path):
    fit(line, sigma=SIGMA, journal=tmp_path / "j", budget=10)
    result = fit(line, sigma=COVARIANCE, journal=tmp_path / "j", budget=50)
    assert_is_least_squares(result, COVARIANCE)
    assert asktell.read_journal(tmp_path / "j").value == result.value
    np.testing.assert_allclose(result._scoring.weighting.standardized(result.residuals), line(result.x) / SIGMA)


@pytest.mark.parametrize(
    ("sigma", "message"),
    [
        (np.triu(COVARIANCE), "symmetric"),
        (np.ones((12, 12)), "positive definite"),
        (-COVARIANCE, "positive definite"),
        (np.eye(5), r"\(5, 5\).*\(12,\)"),
        (np.where(GAPS, np.nan, SIGMA), "sigma is NaN at index 3"),
    ],
)
def test_a_bad_sigma_is_refused(sigma, message):
    with pytest.raises(ValueError, match=message):
        fit(line, sigma=sigma)


def test_residuals_and_sigma_may_have_several_dimensions():
    assert_is_least_squares(fit(lambda p: line(p).reshape(3, 4), sigma=SIGMA.reshape(3, 4)), np.diag(SIGMA**2))
    assert_is_least_squares(fit(lambda p: line(p).reshape(2, 3, 2), sigma=COVARIANCE), COVARIANCE)
    by_column = fit(lambda p: line(p).reshape(3, 4), sigma=SIGMA[:4])
    assert_is_least_squares(by_column, np.diag(np.tile(SIGMA[:4], 3) ** 2))
    square = fit(lambda p: line(p)[:9].reshape(3, 3), sigma=SIGMA[:9].reshape(3, 3))
    assert_is_least_squares(square, np.diag(SIGMA**2), slice(9))


@pytest.mark.parametrize("sigma", [SIGMA, COVARIANCE])
def test_sigma_applies_to_both_parts_of_complex_residuals(sigma, tmp_path):
    result = fit(lambda p: with_gaps(p) * (1 - 1j), sigma=sigma, journal=tmp_path / "j")
    assert_is_least_squares(result, sigma if sigma.ndim == 2 else np.diag(sigma**2), ~GAPS, copies=2)
    assert asktell.read_journal(tmp_path / "j").value == result.value


@pytest.mark.parametrize(
    ("residuals", "settings"),
    [
        (with_gaps, {}),
        (with_gaps, {"workers": 2}),
        (lambda p: np.ma.array(line(p), mask=GAPS), {}),
        (lambda points: np.ma.masked_invalid([with_gaps(p).reshape(3, 4) for p in points]), {"vectorized": True}),
    ],
)
def test_missing_data_are_left_out(residuals, settings, tmp_path):
    sigma = np.where(GAPS | GAPS[:, None], np.nan, COVARIANCE)
    result = fit(residuals, sigma=sigma, journal=tmp_path / "j", **settings)
    assert_is_least_squares(result, COVARIANCE, ~GAPS)
    assert (result.failures, result.degrees_of_freedom, result._scoring.weighting.missing) == (0, 8, 2)
    assert asktell.read_journal(tmp_path / "j").history == result.history


def test_nan_in_further_places_is_a_failure():
    calls = []

    def residuals(p):
        calls.append(p)
        return np.where((T > 2) & (len(calls) == 2), np.nan, with_gaps(p))

    result = fit(residuals, sigma=SIGMA)
    assert_is_least_squares(result, np.diag(SIGMA**2), ~GAPS)
    assert result.failures == 1


def test_a_solver_that_stops_half_way_at_the_start_has_failed():
    result = fit(lambda p: np.where((T > 1) & (p[1] < 0), np.nan, line(p)), sigma=SIGMA, x0=[0, -0.5])
    assert_is_least_squares(result, np.diag(SIGMA**2))
    assert result.history[0].failed


@pytest.mark.parametrize("is_missing", [GAPS, T == 0])
def test_missing_data_are_found_among_many_failures(is_missing):
    calls = []

    def residuals(p):
        calls.append(p)
        has_failed = len(calls) < 15 and len(calls) % 3
        return np.where(is_missing | ((T > 1) & bool(has_failed)), np.nan, line(p))

    assert_is_least_squares(fit(residuals, sigma=SIGMA, budget=80, give_up_after=12), np.diag(SIGMA**2), ~is_missing)


@pytest.mark.parametrize("settings", [{}, {"workers": 2}])
@pytest.mark.parametrize(
    ("at_start", "is_missing"),
    [
        (np.where((T > 1) & (T < 2), np.nan, 1), T < 0),  # taken for missing data at first
        (np.where(T > 1, np.nan, 1), GAPS),
        (np.where(T > 1, np.nan, 1), T > 2.5),
        (np.ones(12), T == 0),
    ],
)
def test_the_decision_on_missing_data_is_corrected(at_start, is_missing, settings, tmp_path):
    def residuals(p):
        return np.where(is_missing, np.nan, line(p) * (at_start if p[1] < 0 else 1))

    settings = settings | {"sigma": SIGMA, "x0": [0, -0.5], "journal": tmp_path / "j"}
    for budget in (60, 80):
        result = fit(residuals, budget=budget, **settings)
        assert_is_least_squares(result, np.diag(SIGMA**2), ~is_missing)
        assert result.failures == sum(e.failed for e in result.history)
        assert asktell.read_journal(tmp_path / "j").history == result.history


def test_a_sigma_series_is_aligned_by_label(tmp_path):
    pd = pytest.importorskip("pandas")
    days = pd.date_range("2020-01-01", periods=12)
    sigma, covariance = pd.Series(SIGMA, days), pd.DataFrame(COVARIANCE, days, days)

    def residuals(p):
        return pd.Series(with_gaps(p), days, dtype="Float64")

    result = fit(residuals, sigma=sigma.iloc[::-1], journal=tmp_path / "j")
    assert_is_least_squares(result, np.diag(SIGMA**2), ~GAPS)
    assert asktell.read_journal(tmp_path / "j").value == result.value
    assert_is_least_squares(fit(residuals, sigma=covariance.iloc[::-1]), COVARIANCE, ~GAPS)
    with pytest.raises(ValueError, match="cannot be aligned"):
        fit(residuals, sigma=sigma.shift(1, freq="D"))


def test_a_journal_keeps_a_start_given_as_a_series(tmp_path):
    x0, space = pytest.importorskip("pandas").Series({"b": 2.5, "a": 0.5}), dict(zip("ab", BOX, strict=True))
    result = asktell.fit(lambda p: line([p["a"], p["b"]]), space, x0=x0, budget=30, seed=1, journal=tmp_path / "j")
    assert result.history[0].params == {"a": 0.5, "b": 2.5}
    np.testing.assert_allclose(asktell.read_journal(tmp_path / "j").stderr, result.stderr)


def test_priors_are_read_by_label():
    pd = pytest.importorskip("pandas")
    space, table = asktell.Space({"a": (0, 1), "b": (0, 1)}), pd.DataFrame({"std": [2], "mean": [1]}, index=["b"])
    for priors in (table, pd.Series({"b": (1, 2)})):
        assert Weighting.of(space, None, priors).priors == [(1, 1, 2)]


def test_tell_takes_complex_residuals_and_arrays_but_nan_is_a_failure():
    opt = asktell.create("random", BOX, seed=1)
    opt.tell(opt.ask(2), residuals=np.array([[1 + 2j, 3j], [np.nan, 0]]))
    assert (opt.best.residuals.tolist(), opt.failures) == ([1, 0, 2, 3], 1)
    opt.tell(opt.ask(3), residuals=np.ones((3, 2, 2)))
    assert opt.best.value == 4
