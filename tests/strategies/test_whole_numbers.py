import itertools

import designs
import numpy as np
import pytest

import asktell
from asktell import Choice, Integer


@pytest.mark.parametrize(("strategy", "seed"), [("auto", 1), ("auto", 2), ("cmaes", 1)])
def test_binaries_do_not_stall_an_ellipsoid(strategy, seed):
    assert designs.solve("ellipsoid, 10 binaries", strategy, seed).reason == "target"


# gauss-newton needs residuals, and online goes on for ever.
@pytest.mark.parametrize("strategy", sorted(set(asktell.available()) - {"gauss-newton", "online"}))
def test_a_grid_ends_exhausted_after_one_evaluation_of_each_point(strategy):
    def f(x):
        return np.nan if x[0] == x[1] else float(np.sin(3 * x[0] + 7 * x[1]))

    result = asktell.minimize(f, [Integer(1, 5)] * 2, budget=100, strategy=strategy, seed=1)
    assert result.reason == "exhausted"
    assert sorted(tuple(e.x) for e in result.history) == list(itertools.product(range(1, 6), repeat=2))


def test_pending_points_are_not_asked_again():
    opt = asktell.create("cmaes", [Integer(0, 4)] * 2, seed=1)
    points = np.vstack([opt.ask(5) for _ in range(5)])
    assert len(np.unique(points, axis=0)) == 25
    assert opt.converged is None
    opt.tell(points, points.sum(axis=1))
    assert opt.converged == "exhausted"
    opt.objective_changed()
    assert opt.converged is None
    assert len(np.unique(opt.ask(25), axis=0)) == 25


@pytest.mark.parametrize("space", [[Integer(0, 1)], [Integer(0, 2)] * 2, [Choice(["a", "b", "c"])]])
def test_auto_goes_on_long_after_a_tiny_space_is_exhausted(space):
    opt = asktell.create("auto", space, seed=1)
    while opt.evaluations < 300:
        opt.tell(points := opt.ask(), points.sum(axis=1))
    assert (opt.converged, opt.best.value) == ("exhausted", 0)


def test_a_noisy_grid_is_evaluated_again():
    rng = np.random.default_rng(0)
    result = asktell.minimize(lambda x: x[0] + rng.normal(), [Integer(0, 4)], budget=60, noisy=True, seed=1)
    assert (result.reason, result.evaluations) == ("budget", 60)


@pytest.mark.parametrize("strategy", ["auto", "cmaes", "pso", "nelder-mead"])
def test_the_order_of_a_choice_does_not_matter(strategy):
    def mean_log_evaluations(values):
        def f(p):
            return p["a"] + p["b"] + (p["x"] - 0.3) ** 2

        space = {"a": Choice(values), "b": Choice(values), "x": (0, 1)}
        results = [asktell.minimize(f, space, budget=1500, target=0.5, strategy=strategy, seed=s) for s in range(12)]
        assert {result.reason for result in results} == {"target"}
        return np.mean(np.log([result.evaluations for result in results]))

    assert abs(mean_log_evaluations([0, 1, 2, 3, 4, 5, 6, 7]) - mean_log_evaluations([3, 1, 6, 0, 7, 2, 5, 4])) < 0.8


def test_no_value_of_a_choice_is_favoured_at_the_start():
    firsts = [asktell.create("auto", [Choice(range(5)), (0, 1)], seed=s).ask(1)[0, 0] for s in range(200)]
    assert np.bincount(np.array(firsts, dtype=int)).min() >= 25


def test_a_checkpoint_keeps_what_the_choices_mean(tmp_path):
    opt = asktell.create("auto", [Choice(range(9)), Integer(0, 50), (0, 1)], x0=[4, 7, 0.5], seed=1)
    for _ in range(30):
        opt.tell(x := opt.ask(), np.sin(x).sum(axis=1))
    opt.save(tmp_path / "run")
    loaded = asktell.load(tmp_path / "run")
    for _ in range(60):
        x = opt.ask()
        assert np.array_equal(x, loaded.ask())
        for each in (opt, loaded):
            each.tell(x, np.sin(x).sum(axis=1))


def test_a_fit_chooses_between_models():
    t = np.linspace(0, 1, 12)
    laws = {"line": lambda k: 1 - k * t, "decay": lambda k: np.exp(-k * t), "second order": lambda k: 1 / (1 + k * t)}
    space = {"law": Choice(list(laws)), "k": (0, 5)}
    result = asktell.fit(lambda p: laws[p["law"]](p["k"]) - 1 / (1 + 1.7 * t), space, budget=80, seed=1)
    assert result.params == {"law": "second order", "k": pytest.approx(1.7)}
