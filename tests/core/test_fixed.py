"""`fixed=` in `ask` and `recommend`."""

import pickle

import numpy as np
import pytest

import asktell
from asktell.strategies import CMAES

SPACE = {"feed": (0, 2), "T": (0, 10)}
MIXED = {
    "rate": asktell.Real(1e-3, 1e3, log=True),
    "time": asktell.Real(0, 10, step=0.1),
    "stages": asktell.Integer(1, 6),
    "solvent": asktell.Choice(["water", "oil", "air"]),
    "pressure": (2, 2),
}
CUBE = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}


def loss(points):
    """For each feed, the best T is 1 + 3 feed."""
    return (points[:, 1] - 1 - 3 * points[:, 0]) ** 2 + points[:, 0]


def optimize(opt, evaluations, fixed, function=loss, n=1):
    asked = []
    for _ in range(0, evaluations, n):
        asked.append(opt.ask(n, fixed=fixed))
        opt.tell(asked[-1], function(asked[-1]))
    return np.concatenate(asked)


@pytest.mark.parametrize("name", ["auto", "cmaes", "nelder-mead"])
@pytest.mark.parametrize("sign", [1, -1])
def test_each_condition_gets_its_own_optimum_and_keeps_it(name, sign):
    opt = asktell.create(name, SPACE, seed=1, maximize=sign < 0)
    for feed in (0.3, 1.7):
        optimize(opt, 200, {"feed": feed}, lambda points: sign * loss(points))
    for feed in (0.3, 1.7):
        assert opt.recommend(fixed={"feed": feed}).tolist() == [feed, pytest.approx(1 + 3 * feed, abs=0.1)]
    assert (opt.best.params["feed"], opt.changes) == (0.3, 0)


@pytest.mark.parametrize("name", ["auto", "cmaes", "random"])
@pytest.mark.parametrize(
    "fixed", [{"rate": 0.7}, {"rate": 1e3, "time": 0.3}, {"stages": 6}, {"solvent": "air"}, {"pressure": 2}]
)
def test_every_kind_of_parameter_is_held_exactly_while_the_others_vary(name, fixed):
    opt = asktell.create(name, MIXED, seed=1)
    points = optimize(opt, 24, fixed, lambda points: np.log(points[:, 0]) ** 2 + points[:, 1:].sum(axis=1), n=4)
    assert len(np.unique(points, axis=0)) > 12
    for point in (*points, opt.recommend(fixed=fixed)):
        assert opt.space.named(point).items() >= fixed.items()


def test_an_index_stands_for_a_name_and_an_empty_dict_for_none():
    def asked(fixed):
        return optimize(asktell.create("auto", SPACE, seed=1), 10, fixed).tolist()

    assert asked({"T": 4}) == asked({1: 4}) == asked({np.int64(-1): np.float32(4)}) != asked({}) == asked(None)


def test_the_first_point_is_x0_with_the_fixed_values():
    opt = asktell.create("auto", {"feed": (None, None), "T": (0, 10)}, x0=[1, 3], seed=1)
    assert opt.ask(1, fixed={"feed": -250.0}).tolist() == [[-250, 3]]


def test_all_parameters_may_be_fixed():
    opt = asktell.create("auto", SPACE, seed=1)
    assert optimize(opt, 12, {"feed": 1, "T": 2}, n=3).tolist() == [[1, 2]] * 12


def test_a_parameter_that_is_released_is_optimized_again():
    opt = asktell.create("auto", SPACE, seed=1)
    optimize(opt, 30, {"feed": 1.5})
    optimize(opt, 100, None)
    assert opt.best.x == pytest.approx([0, 1], abs=0.02)


def test_no_point_of_a_grid_is_repeated_under_one_condition():
    opt = asktell.create("auto", {"plate": asktell.Integer(1, 3), "dose": asktell.Integer(0, 7)}, seed=1)
    for plate in (1, 3):
        assert sorted(optimize(opt, 8, {"plate": plate})[:, 1]) == list(range(8))


@pytest.mark.parametrize(
    ("region", "optimum"),
    [
        (asktell.Linear({"a": 1, "b": 1, "c": 1}, high=1), 0.2),
        (asktell.Linear({"a": 1, "b": 1, "c": 1}, low=1, high=1), 0.2),
        (lambda p: p["a"] ** 2 + p["b"] ** 2 + p["c"] ** 2 - 0.68, 0.4),
    ],
)
def test_the_other_parameters_keep_the_point_in_the_region(region, optimum):
    opt = asktell.create("auto", CUBE, seed=1, region=region)
    points = optimize(opt, 60, {"a": 0.6}, lambda points: ((points[:, 1:] - 1) ** 2).sum(axis=1))
    assert opt.recommend(fixed={"a": 0.6}) == pytest.approx([0.6, optimum, optimum], abs=0.03)
    assert (points[:, 0] == 0.6).all()
    for point in (*points, opt.recommend(fixed={"a": 0.8})):
        if callable(region):
            assert region(opt.space.named(point)) <= 1e-9
        else:
            assert region.low - 1e-9 <= point.sum() <= 1 + 1e-9
    with pytest.raises(ValueError, match="no point of the region"):
        opt.ask(fixed={"a": 0.9, "b": 0.9})


def test_the_recommendation_meets_the_told_constraints():
    opt = asktell.create("auto", SPACE, seed=1)
    for _ in range(50):
        points = opt.ask(1, fixed={"feed": 1.5})
        opt.tell(points, loss(points), constraints=points[:, 1:] - 4)
    assert opt.recommend(fixed={"feed": 1.5}) == pytest.approx([1.5, 4], abs=0.01)


def test_several_objectives():
    opt = asktell.create("auto", SPACE, seed=1, objectives=2)
    optimize(opt, 100, {"feed": 1}, lambda points: (points[:, 1:] - [2, 4]) ** 2, n=10)
    front = np.array([evaluation.x for evaluation in opt.front])
    assert (front[:, 0] == 1).all()
    assert [front[:, 1].min(), front[:, 1].max()] == pytest.approx([2, 4], abs=0.3)


def test_failed_late_and_unordered_results_of_other_conditions_count():
    opt = asktell.create("auto", SPACE, seed=1)
    plates = {feed: opt.ask(6, fixed={"feed": feed}) for feed in (0.2, 1.0, 1.8)}
    for points in reversed(plates.values()):
        opt.tell(points[::-1], [*loss(points[:1:-1]), None, np.nan])
    assert (opt.evaluations, opt.failures, opt.best.value) == (18, 6, min(loss(p[2:]).min() for p in plates.values()))
    for feed, points in plates.items():
        assert loss(opt.recommend(fixed={"feed": feed})[None]) <= loss(points[2:]).min() + 1e-9


def test_a_new_objective_ranks_the_outputs_of_every_condition():
    opt = asktell.create("cmaes", SPACE, seed=1)
    opt.set_objective(value=lambda p, y: y[0])
    plates = {}
    for feed in (0.5, 1.5):
        plates[feed] = points = opt.ask(6, fixed={"feed": feed})
        opt.tell(points, outputs=points[:, 1:])
    opt.set_objective(value=lambda p, y: -y[0])
    for feed, points in plates.items():
        assert opt.recommend(fixed={"feed": feed}).tolist() == [feed, points[:, 1].max()]


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"rat": 1}, "rate"),
        ({5: 1}, "not the index"),
        ({"rate": 1, 0: 1}, "twice"),
        ({"rate": 1e4}, "within the bounds"),
        ({"pressure": 3}, "within the bounds"),
        ({"rate": np.nan}, "finite"),
        ({"rate": None}, "finite"),
        ({"rate": "1"}, "real numbers"),
        ({"rate": [1, 2]}, "fixed"),
        ({"stages": 2.5}, "whole number"),
        ({"time": 0.33}, "has a step"),
        ({"solvent": "wine"}, "wine"),
        ([1, 2], "must be a dict"),
    ],
)
def test_bad_values_are_refused_and_change_nothing(fixed, message):
    opt, twin = (asktell.create("auto", MIXED, seed=1) for _ in range(2))
    for call in (opt.ask, opt.recommend):
        with pytest.raises((ValueError, TypeError), match=message):
            call(fixed=fixed)
    assert opt.ask(5).tolist() == twin.ask(5).tolist()


@pytest.mark.parametrize("region", [None, asktell.Linear({"feed": 1, "T": 1}, high=5)])
def test_copies_continue_alike_and_recommend_changes_nothing(region, tmp_path):
    def continued(opt):
        return [optimize(opt, 6, fixed).tolist() for fixed in ({"feed": 1.5}, {"feed": 0.5}, None)]

    opt = asktell.create("auto", SPACE, seed=1, region=region)
    optimize(opt, 10, {"feed": 0.5})
    optimize(opt, 10, {"feed": 1.5})
    opt.save(tmp_path / "saved")
    unpickled = pickle.loads(pickle.dumps(opt))
    opt.recommend(fixed={"feed": 0.9})
    assert continued(opt) == continued(asktell.load(tmp_path / "saved")) == continued(unpickled)


def test_a_rebuilt_checkpoint_knows_every_condition(tmp_path, monkeypatch):
    opt = asktell.create("cmaes", SPACE, seed=1)
    for feed in (0.3, 1.7):
        optimize(opt, 30, {"feed": feed})
    opt.save(tmp_path / "saved")
    monkeypatch.setattr(CMAES, "state_version", CMAES.state_version + 1)
    with pytest.warns(UserWarning, match="rebuilt"):
        rebuilt = asktell.load(tmp_path / "saved")
    for feed in (0.3, 1.7):
        assert rebuilt.recommend(fixed={"feed": feed}).tolist() == opt.recommend(fixed={"feed": feed}).tolist()


def test_a_condition_is_still_known_after_many_evaluations_under_another():
    opt = asktell.create("cmaes", SPACE, seed=1)
    optimize(opt, 100, {"feed": 1.7}, n=10)
    optimize(opt, 1000, {"feed": 0.3}, n=10)
    assert opt.recommend(fixed={"feed": 1.7}) == pytest.approx([1.7, 6.1], abs=0.1)


def test_a_condition_that_differs_at_every_step_is_followed():
    opt = asktell.create("auto", SPACE, seed=1)
    points = np.concatenate([optimize(opt, 1, {"feed": 1 + 0.3 * np.sin(step / 10)}) for step in range(100)])
    assert np.median(np.abs(points[50:, 1] - 1 - 3 * points[50:, 0])) < 0.01
