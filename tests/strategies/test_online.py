"""The strategy for a running process."""

import numpy as np
import pytest

import asktell


def run(opt, plant, periods, fixed=lambda t: None):
    """Return the points. `plant(x, t)` gives the true value and constraints, which are read with noise of 0.01."""
    rng, points = np.random.default_rng(0), []
    for t in range(periods):
        points.append(x := opt.ask(1, fixed=fixed(t))[0])
        value, *limits = np.atleast_1d(plant(x, t)) + 0.01 * rng.normal(size=np.size(plant(x, t)))
        opt.tell(x, value, constraints=[limits] if limits else None)
    return np.array(points)


def online(space=((0, 1), (0, 1)), **settings):
    return asktell.create(
        "online", space, **{"x0": [0.1, 0.1], "max_move": 0.05, "seed": 1, "model_size": 40} | settings
    )


def limited(x, t):
    return [10 * ((x - 0.8) ** 2).sum(), x.sum() - 1]


def test_it_follows_a_limit_without_breaking_it():
    opt = online()
    points = run(opt, limited, 80)
    assert points.sum(axis=1).max() < 1.02
    assert np.abs(points[40:].mean(axis=0) - 0.5).max() < 0.02
    assert opt.recommend() == pytest.approx([0.5, 0.5], abs=0.03)


def test_from_an_infeasible_start_it_heads_for_feasibility():
    points = run(online(x0=[0.8, 0.8]), limited, 30)
    assert points[12:].sum(axis=1).max() < 1.02


@pytest.mark.parametrize("is_announced", [False, True])
def test_it_follows_a_drift_and_a_sudden_step(is_announced):
    def optimum(t):
        return np.array([0.3 + 0.002 * t, 0.3 + 0.3 * (t >= 60)])

    opt = online()
    run(opt, lambda x, t: 10 * ((x - optimum(t)) ** 2).sum(), 60)
    if is_announced:
        opt.objective_changed()
    run(opt, lambda x, t: 10 * ((x - optimum(60 + t)) ** 2).sum(), 90)
    assert opt.recommend() == pytest.approx(optimum(150), abs=0.05)


def test_one_wild_reading_is_forgotten():
    points = run(online(), lambda x, t: 10 * ((x - 0.3) ** 2).sum() - 50 * (t == 40), 60)
    assert np.abs(points[48:] - 0.3).max() < 0.06


def test_it_remembers_a_condition_that_recurs():
    opt = online(max_move={"x0": 0.5})
    points = run(opt, lambda x, t: 10 * (x[0] - x[1]) ** 2, 122, lambda t: {1: 0.3 if t < 20 or t >= 120 else 0.45})
    assert points[120, 0] == pytest.approx(0.3, abs=0.03)


def test_no_point_is_further_than_the_limit_from_the_last_one_told():
    space = {"k": asktell.Real(1e-3, 1e3, log=True), "T": (1e6, 1e6 + 50), "n": asktell.Integer(0, 30), "b": (0, 1)}
    last, limits, rng = np.array([5, 1e6 + 10, 4, 0.1]), np.array([0.7, 0.3, 2, 0.01]), np.random.default_rng(0)
    opt = online(space, x0=last, max_move=list(limits), region=asktell.Linear({"n": 1, "k": 1}, high=16))
    for step in range(40):
        points = opt.ask(1 + step % 3 * 20)
        assert (np.abs(points - last) <= limits).all()
        assert (points[:, 0] + points[:, 2] <= 16).all()
        last = points[-1] * [rng.uniform(0.9, 1), 1, 1, 1]  # The plant does not quite do as it is asked.
        opt.tell(last, np.nan if step % 7 == 3 else -last.sum())
        if step == 20:
            opt.objective_changed()
    assert last[0] + last[2] > 13


def test_outputs_survive_a_new_objective():
    opt, rng = online(), np.random.default_rng(0)
    for goal, periods in ((0.3, 30), (0.45, 5)):
        opt.set_objective(residuals=lambda x, y, goal=goal: y - goal)
        for _ in range(periods):
            x = opt.ask(1)
            opt.tell(x, outputs=x + 0.002 * rng.normal(size=2))
        assert x[0] == pytest.approx([goal, goal], abs=0.02)


def test_it_keeps_away_from_failures():
    points = run(online(), lambda x, t: np.nan if x[0] > 0.4 else 10 * ((x - [0.6, 0.3]) ** 2).sum(), 120)
    assert np.mean(points[60:, 0] > 0.4) < 0.25
    assert np.median(points[60:, 0]) > 0.33


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_move": 0}, "positive"),
        ({"max_move": [1, 2, 3]}, "shape"),
        ({"max_move": {"y": 1}}, "unknown parameter"),
        ({"dynamic": True}, "follows changes by itself"),
        ({"space": [asktell.Integer(0, 5), (0, 1)], "x0": [1, 0]}, "never let 'x0' move"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        online(**settings)
