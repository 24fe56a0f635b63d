"""The loop stops at a result of the wrong shape, and goes on when earlier results are scored anew."""

import itertools

import numpy as np
import pytest

import asktell

BOX, T = [(-5, 5)] * 2, np.arange(6.0)


def line(x):
    return x[0] + x[1] * T - (1 + 2 * T)


@pytest.mark.parametrize(
    ("wrong", "settings", "most"),
    [
        (lambda x, call: line(x) @ line(x), {}, 2),
        (lambda x, call: np.resize(line(x), 6 + call), {}, 5),  # at first, these two look like simulations that stop
        (lambda x, call: line(x)[: 6 - call], {}, 5),
        (lambda x, call: line(x)[:4], {"sigma": np.ones(6)}, 2),
    ],
)
def test_a_wrong_shape_stops_at_once_and_the_journal_serves_the_corrected_function(wrong, settings, most, tmp_path):
    calls = itertools.count()
    with pytest.raises(ValueError, match=r"shape|sigma"):
        asktell.fit(lambda x: wrong(x, next(calls)), BOX, budget=30, seed=1, journal=tmp_path / "j", **settings)
    assert next(calls) <= most
    assert '"result"' in (tmp_path / "j").read_text()
    result = asktell.fit(line, BOX, budget=30, seed=1, journal=tmp_path / "j", **settings)
    np.testing.assert_allclose(result.x, [1, 2], atol=1e-6)


@pytest.mark.parametrize("workers", [None, 2])
def test_minimize_refuses_a_vector(workers):
    with pytest.raises(ValueError, match="shape"):
        asktell.minimize(line, BOX, workers=workers, give_up_after=None)


def lacks_an_entry_at_the_start(x):
    return np.where((T == 2) & (x[1] < 0), np.nan, line(x))


@pytest.mark.parametrize("workers", [None, 2])
def test_the_search_starts_anew_when_missing_residuals_appear(workers, tmp_path):
    settings = {"x0": [-3, -3], "seed": 1, "workers": workers, "journal": tmp_path / "j"}
    first = asktell.fit(lacks_an_entry_at_the_start, BOX, budget=50, **settings)
    np.testing.assert_allclose(first.x, [1, 2], atol=1e-6)
    assert len(first.residuals) == 6
    starts = (tmp_path / "j").read_text().count('"start"')
    assert asktell.fit(lacks_an_entry_at_the_start, BOX, budget=60, **settings).evaluations > first.evaluations
    assert (tmp_path / "j").read_text().count('"start"') == starts
