"""Noticing a change under noise, rounding, read-back errors, failures and drift, and keeping late results out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asktell
from asktell import problems

BOX = [(-5, 5)] * 2


def bowl(x, centre=1):
    return ((x - centre) ** 2).sum()


def study(model, evaluations, name="auto", n=1, read_back=0, opt=None, **options):
    """Yield the strategy after each batch. `model(x, time, normal)` gives a value, or the keywords of `tell`."""
    opt = opt or asktell.create(name, BOX, seed=1, dynamic=True, **options)
    normal = np.random.default_rng(opt.evaluations).normal
    while (time := opt.evaluations) < evaluations:
        points = np.clip(opt.ask(n) + 10 * read_back * normal(size=(n, 2)), -5, 5)
        results = [model(x, time + row, normal) for row, x in enumerate(points)]
        results = [result if isinstance(result, dict) else {"values": result} for result in results]
        opt.tell(points, **{key: [result[key] for result in results] for key in results[0]})
        yield opt


def changed_once(model, at=300, delay=80, **options):
    """Require no alarm before `model(x, is_after, normal)` changes, and one after it. Return the strategy."""
    for opt in study(lambda x, time, normal: model(x, int(time >= at), normal), at + delay, **options):
        assert opt.changes == 0 or opt.evaluations > at
    assert opt.changes == 1
    return opt


@pytest.mark.parametrize(("unit", "noisy"), [(1e-9, True), (1e6, False)])
def test_a_limit_that_tightens_under_noise_is_noticed_in_any_unit(unit, noisy):
    def model(x, after, normal):
        return {"values": bowl(x) + 0.3 * normal(), "constraints": [unit * (x[0] - 0.5 + after)]}

    best = changed_once(model, noisy=noisy).best
    assert best.feasible == (best.x[0] <= -0.5)


@pytest.mark.parametrize("sigma", [0, 0.01])
def test_objectives_that_move_in_opposite_ways_are_noticed(sigma):
    def model(x, after, normal):
        return np.array([bowl(x) + after, bowl(x, -1) - after]) + sigma * normal(size=2)

    changed_once(model, name="nsga2", n=4, objectives=2)


@pytest.mark.parametrize("sigma", [0, 0.03])
def test_residuals_that_keep_their_sum_of_squares_are_noticed(sigma):
    def model(x, after, normal):
        return {"residuals": np.r_[x - 1, np.roll([1, 2] + [0] * 40, after)] + sigma * normal(size=44)}

    changed_once(model, name="cmaes")


def test_a_shift_of_many_residuals_by_twice_their_noise_is_noticed():
    changed_once(lambda x, after, normal: {"residuals": np.r_[x - 1, 0.1 * normal(2 * after, size=200)]}, name="cmaes")


@pytest.mark.parametrize("sigma", [0, 0.01])
def test_a_new_scoring_neither_raises_an_alarm_nor_hides_a_change_of_an_unused_output(sigma):
    def model(x, time, normal):
        return {"outputs": np.r_[x, x[0] + (time >= 300)] + sigma * normal(size=3)}

    opt, alarms = asktell.create("cmaes", BOX, seed=1, dynamic=True), []
    for end in range(10, 361, 10):
        opt.set_objective(value=lambda x, y, end=end: bowl(y[:2], end / 200))
        before = opt.changes
        list(study(model, end, opt=opt))
        alarms += [end] * (opt.changes - before)
    assert len(alarms) == 1
    assert alarms[0] > 300


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    "sensor",
    [
        lambda value, normal: round(value + 0.03 * normal(), 1),
        lambda value, normal: 0.25 * round((value + 0.06 * normal()) / 0.25),
        lambda value, normal: float(f"{7 * value + 0.2 * normal():.2g}"),
    ],
    ids=["decimals", "quarters", "digits"],
)
def test_a_coarse_sensor_raises_no_false_alarm(sensor, noisy):
    changed_once(lambda x, after, normal: sensor(bowl(x) + 3.05 + 2 * after, normal), 700, name="cmaes", noisy=noisy)


def test_a_lasting_shift_of_a_count_by_one_is_noticed():
    assert changed_once(lambda x, after, _: round(bowl(x)) + after, 500, name="cmaes").best.value == 1


@pytest.mark.parametrize(("read_back", "n"), [(1e-9, 1), (1e-6, 4), (1e-4, 1), (1e-3, 1), (1e-3, 4)])
def test_set_points_that_were_read_back_are_neither_noise_nor_change(read_back, n):
    def model(x, after, _):
        return bowl(x, 1 + after) + 100 * (x[0] - x[1]) ** 2 + after

    opt = changed_once(model, delay=200, n=n, read_back=read_back)
    assert not opt.latest_search.context.noisy
    assert opt.recommend() == pytest.approx([2, 2], abs=0.05)


@pytest.mark.parametrize(("sigma", "rate"), [(0, 0), (0.05, 0.2)])
def test_a_best_point_that_comes_to_fail_is_given_up(sigma, rate):
    rng = np.random.default_rng(0)

    def model(x, after, normal):
        return np.nan if (after and x[0] > 0) or rng.random() < rate else bowl(x) + sigma * normal()

    assert changed_once(model, delay=120).best.x[0] <= 0


@pytest.mark.parametrize("failure", [np.nan, 1e30])
@pytest.mark.parametrize("start", [0, 100])
def test_an_outage_is_no_change(start, failure):
    *_, opt = study(lambda x, time, _: failure if start <= time < start + 100 else bowl(x), 700, name="cmaes")
    assert opt.changes == 0
    assert opt.best.value < 1e-6


@pytest.mark.parametrize(("name", "n"), [("auto", 1), ("auto", 8), ("cmaes", 1), ("trust-region", 1)])
@pytest.mark.parametrize("speed", [1e-5, 1e-3])
def test_under_drift_the_best_and_the_recommended_point_stay_near_the_optimum(name, n, speed):
    for opt in study(lambda x, time, _: bowl(x, [speed * time - 3, 1]), 700, name, n):
        if opt.evaluations > 150:
            optimum = [speed * opt.evaluations - 3, 1]
            assert max(bowl(opt.recommend(), optimum), bowl(opt.best.x, optimum)) < 0.3**2
    assert opt.changes


@pytest.mark.parametrize("space", [BOX, {"n": asktell.Integer(0, 2)}], ids=["real", "integer"])
@settings(max_examples=60)
@given(
    name=st.sampled_from(["auto", "cmaes", "nelder-mead"]),
    digits=st.sampled_from(["%.17g", "%.6g"]),
    steps=st.lists(st.sampled_from(["ask", "ask", "change", 0, 1, -1]), min_size=10, max_size=40),
)
def test_a_late_result_never_becomes_the_best(space, name, digits, steps):
    opt, untold = asktell.create(name, space, seed=1), []
    for step in ["ask", 0, *steps]:
        if step == "change":
            opt.objective_changed()
        elif step == "ask":
            untold.append((np.char.mod(digits, opt.ask(1)[0]).astype(float), opt.changes))
        elif untold:
            point, version = untold.pop(step % len(untold))
            opt.tell(point, bowl(point) + 100 * version)
        assert opt.best is None or opt.best.value >= 100 * opt.changes


def test_a_late_result_that_was_read_back_is_ignored():
    *_, opt = study(lambda x, *_: bowl(x), 15, read_back=1e-3)
    late = opt.ask(3) + 0.005
    opt.objective_changed()
    list(study(lambda x, *_: bowl(x) + 100, 17, read_back=1e-3, opt=opt))
    opt.tell(late, [bowl(x) for x in late])
    assert opt.best is None or opt.best.value >= 100


def test_a_stale_point_that_is_never_told_can_still_become_the_best():
    opt = asktell.create("auto", {"n": asktell.Integer(0, 9)}, x0=[4], seed=1)
    assert opt.ask(1) == 4
    opt.objective_changed()
    for _ in range(30):
        opt.tell(point := opt.ask(1), bowl(point, 4))
    assert opt.best.x == 4


def test_missed_changes_are_counted_and_lengthen_the_delay():
    sphere = problems.get("sphere", 2)
    changing = problems.switching([sphere, sphere, sphere, problems.shifted(sphere, seed=1)], 100)
    [row] = asktell.compare_tracking("auto", changing, periods=4, seeds=1).rows
    assert (row["missed"], row["false_alarms"]) == (2, 0)
    assert 100 < row["delay"] <= 122
