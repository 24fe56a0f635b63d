"""A result of the wrong shape stops a study at once, but one odd result among good ones is only a failure."""

import itertools

import numpy as np
import pytest

import asktell

T = np.linspace(0, 3, 30)
Y = 1 + 2 * T + 0.01 * np.random.default_rng(1).normal(size=30)
BOX = [(-5, 5), (-5, 5)]


def line(p):
    return p[0] + p[1] * T - Y


def odd_at(calls, odd, usual=line):
    """Return a model that gives `odd(p)` at these calls, counted from 1."""
    counter = itertools.count(1)
    return lambda p: odd(p) if next(counter) in calls else usual(p)


@pytest.mark.parametrize(
    ("run", "function", "settings", "message"),
    [
        (asktell.minimize, line, {}, r"shape \(\), got shape \(30,\)"),
        (asktell.minimize, line, {"objectives": 2}, r"shape \(2,\), got shape \(30,\)"),
        (asktell.minimize, lambda p: (p[0], [1, 2, 3]), {"constraints": 2}, r"\(3,\) in place of \(2,\)"),
        (asktell.minimize, lambda p: (p[0], [1, 2, 3]), {}, "set constraints=k"),
        (asktell.minimize, lambda p: p[0], {"constraints": 2}, r"shape \(\), where the function must.*\(2,\)"),
        (asktell.fit, lambda p: line(p) @ line(p), {}, r"shape \(\).*\(m,\)"),
        (asktell.fit, line, {"sigma": np.ones(29)}, r"\(29,\).*\(30,\)"),
        (asktell.fit, lambda p: p[0] + p[1] * T - Y[:, None], {}, r"\(30, 30\).*\(30, 1\)"),
        (asktell.fit, line, {"sigma": np.ones(31)}, r"\(30,\).*\(31,\)"),
        (asktell.fit, odd_at([2], lambda p: line(p)[:12].reshape(3, 4)), {}, r"\(30,\).*\(3, 4\)"),
    ],
)
def test_a_mistake_stops_the_study_by_the_second_call(run, function, settings, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        run(lambda p: calls.append(p) or function(p), BOX, budget=50, seed=1, **settings)
    assert len(calls) <= 2


@pytest.mark.parametrize(
    ("calls", "odd"),
    [
        ([1, 2, 3], lambda p: 1e10 * (9 + p[0])),
        ([1, 2, 9], lambda p: 1000.0),
        ([2], lambda p: [1e10]),
        ([1], lambda p: [1e10]),
        ([1, 2], lambda p: np.full(5, 1e10)),
        ([9], lambda p: line(p)[:12]),
        ([1], lambda p: line(p)[:12]),
        ([2], lambda p: line(p)[:12]),
        ([1, 2, 4], lambda p: line(p)[: 10 + int(p[0] * 1e9) % 15]),
        ([9], lambda p: np.tile(line(p), 2)),
        ([9], lambda p: line(p) + 1j),
    ],
)
def test_an_odd_result_among_good_ones_is_a_failure(calls, odd):
    result = asktell.fit(odd_at(calls, odd), BOX, budget=50, seed=1)
    assert [call for call, e in enumerate(result.history, 1) if e.failed] == calls
    assert result.x == pytest.approx([1, 2], abs=0.02)


@pytest.mark.parametrize("settings", [{"sigma": np.ones(30)}, {"groups": [0, 1] * 15}])
def test_a_short_first_result_is_a_failure_if_the_length_is_stated(settings):
    result = asktell.fit(odd_at([1], lambda p: line(p)[:12]), BOX, seed=1, **settings)
    assert (result.failures, result.converged) == (1, True)


def test_a_length_that_keeps_changing_is_a_mistake():
    lengths = itertools.count(3)
    with pytest.raises(ValueError, match="Return the same shape each time"):
        asktell.fit(lambda p: line(p)[: next(lengths)], BOX, budget=25, seed=1)


def test_one_residual_may_be_a_number_if_it_can_determine_the_parameters():
    assert asktell.fit(lambda p: p[0] ** 2 - 2, [(0, 5)], budget=40, seed=1).x == pytest.approx([2**0.5])


def test_a_study_resumes_once_its_mistake_is_corrected(tmp_path):
    with pytest.raises(ValueError, match="12 residuals before"):
        asktell.fit(odd_at([1], lambda p: line(p)[:12].reshape(3, 4)), BOX, budget=50, seed=1, journal=tmp_path / "j")
    result = asktell.fit(line, BOX, budget=50, seed=1, journal=tmp_path / "j")
    assert result.x == pytest.approx([1, 2], abs=0.02)


def test_a_small_constant_in_place_of_a_pair_is_no_penalty():
    calls = []
    with pytest.raises(ValueError, match=r"the number 1\.0, shape \(\), where the function must return \(value, con"):
        asktell.minimize(lambda x: calls.append(x) or 1.0, [(0, 1)], constraints=1, budget=50)
    assert len(calls) == 2
