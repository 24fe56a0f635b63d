"""Journals, workers, bands and exports, on a straight line."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import asktell

T, Y = np.array([-1.5, -0.5, 0.0, 0.5, 1.5]), np.array([1.1, 2.9, np.nan, 5.1, 6.9])
SPACE = {"level": (-20, 20), "slope": (-20, 20), "pinned": (1, 1)}


def residuals(p):
    return p["level"] + p["slope"] * T - Y


def error_at(t):
    return 0.1 * np.sqrt(1 / 4 + t**2 / 5)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A fit, the posterior that has gone on from its journal, the journal, and the posterior's own evaluations."""
    journal, calls = tmp_path_factory.mktemp("posterior") / "line.jsonl", []
    fitted = asktell.fit(residuals, SPACE, sigma=0.1, journal=journal, seed=1)
    drawn = asktell.posterior(residuals, SPACE, sigma=0.1, journal=journal, budget=80, callback=calls.append)
    return fitted, drawn, journal, calls


def test_the_evaluations_of_a_fit_are_used_and_not_repeated(study):
    fitted, drawn, journal, calls = study
    assert drawn.evaluations == len(fitted.history) + len(calls) == len(asktell.read_journal(journal).history)
    assert not {each.x.tobytes() for each in calls} & {each.x.tobytes() for each in fitted.history}
    assert drawn.samples.std(axis=0) == pytest.approx(fitted.stderr, rel=0.06)
    assert drawn.reliable


def test_the_same_call_returns_the_stored_draws(study):
    _, drawn, journal, _ = study
    again = asktell.posterior(lambda _: 1 / 0, SPACE, sigma=0.1, journal=journal, budget=80)
    assert np.array_equal(again.samples, drawn.samples)
    assert str(again) == str(drawn) == str(pickle.loads(pickle.dumps(drawn)))


def test_bands_agree_with_the_linear_model(study):
    drawn, is_known = study[1], ~np.isnan(Y)
    lower, median, upper = drawn.curve(Y)
    assert median[is_known] == pytest.approx(4 + 1.96 * T[is_known], abs=0.02)
    assert (upper - lower)[is_known] == pytest.approx(2 * 1.96 * error_at(T[is_known]), rel=0.12)
    assert np.isnan(median[2])
    assert drawn.band()[1] + Y == pytest.approx(upper, nan_ok=True)
    ends = drawn.band(lambda p: p["level"] + 10 * p["slope"], level=0.6827)
    assert ends == pytest.approx((23.6 - error_at(10), 23.6 + error_at(10)), abs=0.07)
    with pytest.raises(ValueError, match="observed"):
        drawn.curve()
    with pytest.raises(ValueError, match="5 residuals"):
        drawn.curve([1, 2])
    with pytest.raises(ValueError, match="level"):
        drawn.band(level=95)


def test_to_dataframe(study):
    pytest.importorskip("pandas")
    frame = study[1].to_dataframe()
    assert list(frame) == list(SPACE)
    assert np.array_equal(frame.to_numpy(), study[1].samples)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # ArviZ announces its next major version on import
def test_to_arviz(study):
    pytest.importorskip("arviz")
    group = study[1].to_arviz().posterior
    assert set(group.data_vars) == {"level", "slope"}
    assert np.array_equal(group["slope"][0], study[1].samples[:, 1])


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_to_arviz_changes_names_that_arviz_cannot_take():
    pytest.importorskip("arviz")
    space = dict.fromkeys(["draw", "chain", "a/b", "a_b"], (-1, 1))
    drawn = asktell.posterior(lambda p: list(p.values()), space, sigma=0.1, budget=40, draws=50, seed=1)
    group = drawn.to_arviz().posterior
    assert np.array_equal([group[name][0] for name in ("draw_", "chain_", "a_b_", "a_b")], drawn.samples.T)


def test_workers_can_give_the_same_draws_again():
    settings = {"sigma": 0.1, "workers": 3, "reproducible": True, "budget": 45, "draws": 500, "seed": 2}
    with ThreadPoolExecutor(3) as executor:
        one, other = (asktell.posterior(np.sinh, [(-1, 2)], executor=executor, **settings) for _ in range(2))
    assert one.samples.shape == (500, 1)
    assert np.array_equal(one.samples, other.samples)
    assert one.samples.std() == pytest.approx(0.1, rel=0.15)
