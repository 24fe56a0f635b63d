"""`Real(step=)` and `Integer(log=True)`."""

import math
import pickle
from decimal import Decimal

import numpy as np
import pytest

import asktell
from asktell import Choice, Integer, Linear, Real


def drive(opt, function, evaluations, batch=None):
    asked = []
    while len(asked) < evaluations:
        points = opt.ask(batch)
        residuals = np.array([np.atleast_1d(function(x)) for x in points])
        opt.tell(points, residuals=residuals) if opt.needs_residuals else opt.tell(points, (residuals**2).sum(axis=1))
        asked += map(tuple, points.tolist())
    return asked


@pytest.mark.parametrize(
    ("parameter", "values"),
    [
        (Real(0, 0.7, step=0.1), [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        (Real(-0.3, 0.19, step=0.1), [-0.3, -0.2, -0.1, 0, 0.1]),
        (Real(0.25, 1.5, step=0.5), [0.25, 0.75, 1.25]),
        (Real(1e-30, 4e-30, log=True, step=1e-30), [1e-30, 2e-30, 3e-30, 4e-30]),
        (Real(1e22, 4e22, step=1e22), [1e22, 2e22, 3e22, 4e22]),
        (Integer(1, 40, log=True), list(range(1, 41))),
    ],
)
def test_every_value_is_evaluated_once(parameter, values):
    result = asktell.minimize(lambda x: abs(x[0] - values[1]), [parameter], budget=100, seed=1)
    assert (sorted(run.x[0] for run in result.history), result.reason) == (values, "exhausted")


@pytest.mark.parametrize("name", asktell.available())
def test_every_strategy_stays_on_the_grid_and_repeats_nothing(name):
    space = [
        Real(20, 90.2, step=0.5),
        Real(0.01, 10, log=True, step=0.01),
        Real(0, 1, step=1e-5),
        Integer(1, 999, True),
    ]
    opt = asktell.create(name, space, dynamic=False, seed=1)
    asked = drive(opt, lambda x: np.log((x + 1) / [62, 1.3, 1.3, 4]), 40, batch=4)
    assert len(set(asked)) == len(asked) or opt.is_always_noisy  # Under noise a point is worth repeating.
    for point in asked:
        assert all(
            Decimal(repr(x)) % Decimal(step) == 0 for x, step in zip(point, ["0.5", "0.01", "1e-5", "1"], strict=True)
        )
        assert all(p.low <= x <= p.high for x, p in zip(point, space, strict=True))


def test_a_logarithmic_integer_is_drawn_evenly_over_the_decades():
    values = asktell.create("random", [Integer(1, 10**6, log=True), (0, 1)], seed=1).ask(2000)[:, 0]
    assert np.mean(values <= 1000) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("step", [0.05, 1e-4, 1e-7])
def test_a_grid_costs_the_local_search_nothing(step):
    best, matrix = np.array([0.15, 0.8, 0.35]), np.random.default_rng(0).normal(size=(9, 3))
    result = asktell.minimize(
        lambda x: np.sum((matrix @ (x - best)) ** 2), [Real(0, 1, step=step)] * 3, budget=30, seed=1
    )
    assert result.x.tolist() == best.tolist()


def test_logarithmic_integers_are_found_exactly():
    space = [Integer(1, 10**5, log=True)] * 2 + [(0, 1)]
    result = asktell.minimize(
        lambda x: np.sum(np.log(x[:2] / [3, 2718]) ** 2) + (x[2] - 0.3) ** 2, space, budget=60, seed=1
    )
    assert result.x == pytest.approx([3, 2718, 0.3], abs=1e-4)


def test_the_start_is_rounded_and_a_told_point_is_not():
    opt = asktell.create(
        "auto", [Real(0, 1.04, step=0.1), Real(-math.inf, math.inf, step=0.25)], x0=[1.04, -3.3], seed=1
    )
    assert opt.ask(1).tolist() == [[1.0, -3.25]]
    opt.tell([0.33, 0.1], 0.0)
    assert opt.best.x.tolist() == [0.33, 0.1]
    assert all(y % 0.25 == 0 and x == round(x, 1) for x, y in drive(opt, lambda x: x + 1, 30))


@pytest.mark.parametrize("step", [0.05, 1e-4])
def test_fractions_with_a_step_sum_to_one(step):
    best, whole = np.array([0.1, 0, 0.55, 0.35]), Linear([1] * 4, low=1, high=1)
    opt = asktell.create("auto", [Real(0, 1, step=step)] * 4, region=whole, seed=1)
    asked = drive(opt, lambda x: x - best, 40)
    assert all(sum(Decimal(repr(x)) for x in point) == 1 for point in asked)
    assert opt.best.x.tolist() == best.tolist()


@pytest.mark.parametrize("step", [0.01, 1e-3, 1e-6])
@pytest.mark.parametrize("budget", [None, 120])
def test_a_fit_keeps_its_standard_errors(step, budget):
    t = np.linspace(0, 4, 20)
    data = 2 * np.exp(-0.7 * t) + np.random.default_rng(1).normal(0, 0.05, 20)

    def fit(step):
        space = [Real(0, 5, step=step), Real(0.1, 3, log=True, step=step)]
        return asktell.fit(lambda x: x[0] * np.exp(-x[1] * t) - data, space, sigma=0.05, budget=budget, seed=1)

    exact, result = fit(None), fit(step)
    assert result.converged
    assert result.stderr == pytest.approx(exact.stderr, rel=0.03)
    assert result.x == pytest.approx(exact.x, abs=max(step, 0.003))
    assert all(Decimal(repr(x)) % Decimal(repr(step)) == 0 for run in result.history for x in run.x.tolist())
    assert len({run.x.tobytes() for run in result.history}) == result.evaluations


def test_checkpoints_pickles_and_journals(tmp_path):
    space = {"a": Real(0.1, 9, log=True, step=0.1), "n": Integer(1, 500, log=True), "kind": Choice(["u", "v", "w"])}
    opt = asktell.create("auto", space, seed=1)
    drive(opt, lambda x: x - 2, 15)
    opt.save(tmp_path / "saved")
    copies = [asktell.load(tmp_path / "saved"), pickle.loads(pickle.dumps(opt))]
    expected = drive(opt, lambda x: x - 2, 30)
    assert all(each.space == opt.space and drive(each, lambda x: x - 2, 30) == expected for each in copies)

    def study(space, budget):
        return asktell.minimize(lambda p: (p["a"] - 2.34) ** 2, space, budget=budget, seed=1, journal=tmp_path / "j")

    first = study(space | {"a": (0.1, 9)}, 10)
    second = study(space, 20)
    assert second.history[:10] == first.history
    assert all(run.x[0] == round(run.x[0], 1) for run in second.history[10:])
    assert asktell.read_journal(tmp_path / "j").history[-1]._space == asktell.Space(space)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(0, 1, step=0), "step"),
        (lambda: Real(0, 1, step=math.inf), "step"),
        (lambda: Real(0, 1, step=2), "must not exceed the range"),
        (lambda: Integer(0, 9, log=True), "needs low > 0"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()
