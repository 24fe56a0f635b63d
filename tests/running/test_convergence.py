"""Stopping at convergence, and the verdict of `minimize`."""

import itertools
import json

import numpy as np
import pytest
from helpers import lines

import asktell
from asktell._journal.journal import read_records
from asktell._minimizing.confirmation import Confirmation, Finding
from asktell._minimizing.convergence import verdict_from_journal
from asktell._running.setup import prepare

BOX, FREE, CENTRE = [(-5, 5)] * 2, [(-np.inf, np.inf)] * 2, np.array([1.0, -2.0])


def bowl(x):
    return np.sum((x - CENTRE) ** 2, axis=-1)


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def never_called(x):
    pytest.fail("a finished study was evaluated again")


MINIMA = {
    "bowl": (bowl, BOX, {}, CENTRE),
    "maximum": (lambda x: -bowl(x), BOX, {"maximize": True}, CENTRE),
    "unbounded": (rosenbrock, FREE, {"x0": [-1.2, 1]}, [1, 1]),
    "kinks": (lambda x: np.abs(x - CENTRE).sum(), BOX, {}, CENTRE),
    "on a bound": (lambda x: x[0] + x[1] ** 2, BOX, {}, [-5, 0]),
    "five digits": (lambda x: float(f"{3 + bowl(x):.5g}"), BOX, {}, CENTRE),
    "integers": (bowl, [asktell.Integer(-50, 50)] * 2, {}, CENTRE),
    "mixed": (bowl, [asktell.Integer(-50, 50), (-5, 5)], {}, CENTRE),
    "pinned": (bowl, [(3, 3), (-5, 5)], {}, [3, -2]),
    "constraint": (lambda x: (x.sum(), [x @ x - 2]), BOX, {"constraints": 1}, [-1, -1]),
    "region": (lambda x: x @ x, BOX, {"region": asktell.Linear([1, 1], low=2)}, [1, 1]),
    "equality": (lambda x: x @ x, BOX, {"region": asktell.Linear([1, 1], low=2, high=2)}, [1, 1]),
    "failures": (lambda x: np.nan if x[0] > 2 else bowl(x), BOX, {}, CENTRE),
    "vectorized": (bowl, BOX, {"vectorized": True, "strategy": "cmaes"}, CENTRE),
    "workers": (bowl, BOX, {"workers": 2}, CENTRE),
}


@pytest.mark.parametrize("name", MINIMA)
def test_without_a_budget_it_stops_at_the_minimum(name):
    f, space, settings, expected = MINIMA[name]
    result = asktell.minimize(f, space, seed=1, **settings)
    assert (result.converged, result.reason) == (True, "converged"), result.verdict
    assert "local" in result.verdict
    assert result.evaluations < 1500
    np.testing.assert_allclose(result.x, expected, atol=0.02)


@pytest.mark.parametrize("stops", [False, True])
@pytest.mark.parametrize(
    ("f", "space", "settings", "words"),
    [
        (lambda x: x[0] + x[1] ** 2, FREE, {"x0": [1, 1]}, ""),
        (lambda x: np.exp(-x[0]) + x[1] ** 2, FREE, {"x0": [1, 1]}, ""),
        (lambda x: 1.0, BOX, {}, "same value"),
        (lambda x: (bowl(x), [1 + x[0] ** 2]), BOX, {"constraints": 1}, "constraints"),
        (lambda x: bowl(x) + 0.1 * np.random.default_rng(x.view(np.uint64)).normal(), BOX, {}, ""),
        (bowl, BOX, {"target": 1.0}, "target"),
        (bowl, BOX, {"noisy": True}, "noise"),
        (bowl, BOX, {"dynamic": True}, "changes"),
        (lambda x: [x[0], -x[0]], BOX, {"objectives": 2}, "several objectives"),
        (rosenbrock, BOX * 4, {"strategy": "nelder-mead"}, "budget of 250"),
    ],
)
def test_it_never_claims_a_minimum_without_evidence(f, space, settings, words, stops):
    result = asktell.minimize(f, space, budget=250, stop_when_converged=stops, seed=1, **settings)
    assert not result.converged
    assert result.reason != "converged"
    assert words in result.verdict


def test_a_search_that_ends_on_a_slope_is_not_believed():
    def valley(x):
        return 1e3 * abs(x[0] - x[1]) ** 1.5 + (x[0] + x[1] - 2) ** 2

    result = asktell.minimize(valley, BOX, x0=[-3, -3], strategy="pattern-search", seed=1)
    assert not result.converged or np.allclose(result.x, 1, atol=0.05)


def scaled(f, unit, factor):
    return lambda x: factor * f(x / unit)


@pytest.mark.parametrize(("width", "budget", "seed"), [(1e5, None, 2), (1e7, None, 5), (1e9, 900, 1)])
def test_wide_bounds_do_not_hide_a_valley(width, budget, seed):
    result = asktell.minimize(rosenbrock, [(-width, width)] * 2, budget=budget, seed=seed)
    assert not result.converged or result.value < 1e-8


def finding_at(f, space, point, **settings):
    """The finding of the test that begins at `point`, and the best value after it."""
    loop = prepare(f, space, 3000, "auto", {"seed": 1} | settings)
    with loop.running():
        loop.evaluate(np.array([point], dtype=float))
        return Confirmation(loop, 1).run(), loop.history.best.value


@pytest.mark.parametrize(("unit", "factor"), [(1, 1), (1e-9, 1e12), (1e6, 1e-20)])
@pytest.mark.parametrize("x", [30, 1e4])
def test_the_floor_of_a_valley_is_no_minimum_in_any_units(x, unit, factor):
    f, point = scaled(rosenbrock, unit, factor), unit * np.array([x, x**2 + (x - 1) / (200 * x)])
    finding, value = finding_at(f, [(-1e9 * unit, 1e9 * unit)] * 2, point)
    assert value < f(point) * (1 - 1e-5)
    assert finding is not Finding.MINIMUM or value < 1e-8 * factor


@pytest.mark.parametrize("has_gradient", [False, True])
def test_a_saddle_between_the_axes_is_left(has_gradient):
    def f(x):
        return (x[0] * x[1] - 1) ** 2 + (x[0] - x[1]) ** 2 / 10

    def gradient(x):
        return 2 * (x[0] * x[1] - 1) * x[::-1] + (x - x[::-1]) / 5

    result = asktell.minimize(f, BOX, x0=[0, 0], jac=gradient if has_gradient else None, seed=1)
    assert result.converged
    assert np.abs(result.x) == pytest.approx([1, 1], abs=1e-4)


def test_rounding_does_not_turn_a_curved_valley_into_a_minimum():
    point = [3e4, 9e8]
    finding, value = finding_at(lambda x: float(f"{rosenbrock(x):.3g}"), [(-1e10, 1e10)] * 2, point)
    assert finding is not Finding.MINIMUM or value < 1


def test_the_edge_of_a_failing_area_is_named_and_the_study_ends():
    result = asktell.minimize(lambda x: bowl(x) if x.sum() < -2 else None, BOX, seed=1)
    assert (result.converged, result.reason) == (False, "stalled")
    assert "edge of an area in which the model fails" in result.verdict
    assert result.evaluations < 2000


def test_an_edge_that_one_parameter_decides_is_a_bound():
    result = asktell.minimize(lambda x: bowl(x) if x[0] < 0.3 else None, BOX, seed=1)
    assert result.converged
    assert result.x == pytest.approx([0.3, -2], abs=1e-3)


def test_a_budget_that_is_interrupted_during_the_test_gives_the_same_points(tmp_path):
    whole = asktell.minimize(rosenbrock, BOX, budget=400, x0=[0.9, 0.9], seed=1)
    assert whole.converged
    for count in (301, 309, 316, 340):
        settings, calls = (
            {"budget": 400, "x0": [0.9, 0.9], "seed": 1, "journal": tmp_path / str(count)},
            itertools.count(1),
        )
        asktell.minimize(rosenbrock, BOX, callback=lambda _, c=calls, n=count: next(c) >= n, **settings)
        resumed = asktell.minimize(rosenbrock, BOX, **settings)
        assert (resumed.history, resumed.verdict) == (whole.history, whole.verdict)


def test_a_budget_is_spent_in_full_and_its_last_quarter_holds_the_test():
    result = asktell.minimize(bowl, BOX, budget=150, seed=1)
    assert (result.converged, result.reason, result.evaluations) == (True, "budget", 150)
    opt = asktell.create("auto", BOX, budget=150, seed=1)
    asked = []
    while len(asked) < 150:
        for point in opt.ask():
            opt.tell(point, bowl(point))
            asked.append(point)
    np.testing.assert_array_equal([e.x for e in result.history[:113]], asked[:113])
    assert asktell.minimize(bowl, BOX, budget=150, stop_when_converged=True, seed=1).evaluations < 150


def test_the_cap_is_stated_and_is_not_a_plan_for_the_strategy(capsys):
    result = asktell.minimize(bowl, [(-5, 5), (1, 1)], strategy="random", seed=1, progress=True)
    assert (result.converged, result.reason, result.evaluations) == (False, "budget", 2000)
    assert "cap of 2,000" in result.verdict
    assert "2000 of at most 2000 evaluations" in capsys.readouterr().err
    assert prepare(bowl, BOX, None, "de", {})._session.dispatcher.driver.budget is None


def test_an_exhausted_space_has_a_global_minimum():
    result = asktell.minimize(bowl, [asktell.Integer(-2, 2)] * 2, strategy="random", seed=1)
    assert (result.converged, result.reason, result.evaluations) == (True, "exhausted", 25)
    assert "global" in result.verdict


def test_a_converged_journal_resumes_without_evaluations_and_a_budget_continues_it(tmp_path):
    path = tmp_path / "j"
    first = asktell.minimize(bowl, BOX, seed=1, journal=path)
    written = lines(path)
    assert json.loads(written[1])["budget"] is None
    assert verdict_from_journal(read_records(path)) == (True, first.verdict)
    again = asktell.minimize(never_called, BOX, seed=1, journal=path)
    assert (again.converged, again.reason, again.verdict) == (True, "converged", first.verdict)
    assert lines(path) == written
    longer = asktell.minimize(bowl, BOX, budget=first.evaluations + 20, seed=1, journal=path)
    assert (longer.converged, longer.reason, longer.evaluations) == (True, "budget", first.evaluations + 20)
    assert sum('"start"' in line for line in lines(path)) == 1


def test_a_study_that_is_stopped_at_any_point_resumes_to_convergence(tmp_path):
    whole = asktell.minimize(bowl, BOX, seed=1)
    for count in range(whole.evaluations - 25, whole.evaluations, 4):
        path, calls = tmp_path / str(count), itertools.count(1)
        cut = asktell.minimize(bowl, BOX, seed=1, journal=path, callback=lambda _, c=calls, n=count: next(c) >= n)
        assert (cut.converged, cut.reason, cut.evaluations) == (False, "callback", count)
        assert asktell.minimize(bowl, BOX, seed=1, journal=path).reason == "converged"


def test_the_loop_can_pause_and_evaluate_between_searches():
    loop = prepare(bowl, BOX, 50, "cmaes", {"seed": 1})
    history = loop.history
    with loop.running():
        loop.search(50, until=lambda: len(history) >= 3)
        assert (len(history), loop.reason, loop.can_continue) == (3, None, True)
        loop.evaluate(np.array([CENTRE, loop._session.dispatcher.queue[0]]))
        assert history.best.value == loop._session.strategy.best.value == 0
        loop.search(50)
    assert len({e.x.tobytes() for e in history.evaluations}) == 50
    assert not loop.can_continue


def test_a_strategy_that_wraps_a_fitting_method_needs_residuals():
    with pytest.raises(ValueError, match="needs residuals"):
        asktell.minimize(bowl, BOX, strategy="multistart", local="gauss-newton")
