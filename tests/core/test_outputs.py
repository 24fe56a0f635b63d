"""`tell(outputs=)`, `set_objective`, and points that are pending while the scoring changes."""

import copy
import pickle

import numpy as np
import pytest

import asktell
from asktell.strategies import CMAES

BOX = [(-5, 5), (-5, 5)]
MIXED = {
    "rate": asktell.Real(1e-3, 1e3, log=True),
    "time": asktell.Real(0, 10, step=0.5),
    "stages": asktell.Integer(1, 6),
    "solvent": asktell.Choice(["water", "oil"]),
}
TIMES = np.linspace(0, 2, 6)


def distance_to(target):
    return lambda x, y: float(((y - target) ** 2).sum())


def optimize(opt, evaluations, simulate=np.copy, n=1):
    asked = []
    for _ in range(0, evaluations, n):
        asked.append(opt.ask(n))
        opt.tell(asked[-1], outputs=[simulate(point) for point in asked[-1]])
    return np.concatenate(asked)


def study(name="cmaes", evaluations=20, **settings):
    """A strategy whose outputs are its points, and the points that it has been told."""
    opt = asktell.create(name, BOX, seed=1, **settings)
    opt.set_objective(value=distance_to([1, 2]))
    return opt, optimize(opt, evaluations)


def line(x):
    return x[0] + x[1] * TIMES


def test_the_functions_get_a_named_point_and_each_new_objective_is_solved():
    def simulate(point):
        p = opt.space.named(point)
        return [np.log10(p["rate"]), p["time"], p["stages"]]

    def cost(target, solvent):
        return lambda p, y: ((y - target) ** 2).sum() + (p["solvent"] != solvent)

    opt = asktell.create("auto", MIXED, seed=1)
    for target, solvent in (([1, 3.5, 2], "oil"), ([-1, 6, 4], "water")):
        opt.set_objective(value=cost(target, solvent))
        optimize(opt, 250, simulate)
        wanted = {"rate": pytest.approx(10.0 ** target[0], rel=0.1), "time": target[1], "stages": target[2]}
        assert opt.best.params == wanted | {"solvent": solvent}


@pytest.mark.parametrize("name", ["auto", "gauss-newton"])
def test_a_fit_follows_its_data(name):
    opt = asktell.create(name, BOX, seed=1)
    for truth in ([1, 2], [-3, 0.5]):
        opt.set_objective(residuals=lambda x, y, truth=truth: (y - line(truth)) / 0.1)
        optimize(opt, 30, line)
        assert opt.best.x == pytest.approx(truth, abs=1e-4)
        assert opt.best.residuals == pytest.approx((line(opt.best.x) - line(truth)) / 0.1)


def test_a_new_limit_makes_another_stored_point_the_best():
    opt = asktell.create("auto", [(0, 4)], seed=1, maximize=True)
    opt.set_objective(value=lambda x, y: y[0] - x[0])
    opt.tell([[1], [2], [3]], outputs=[[2, 0.1], [5, 0.2], [9, 0.3]])
    assert (opt.best.x, opt.best.value) == ([3], 6)
    opt.set_objective(value=lambda x, y: y[0] - x[0], constraints=lambda x, y: [y[1] - 0.25])
    assert (opt.best.x, opt.best.value, opt.best.feasible) == ([2], 3, True)
    opt.set_objective(value=lambda x, y: y[0] - x[0], constraints=lambda x, y: [y[1]])
    assert (opt.best.x, opt.best.feasible) == ([1], False)
    opt.set_objective(value=lambda x, y: y[0])
    assert (opt.best.x, opt.best.constraints, opt.evaluations, opt.changes) == ([3], None, 3, 3)


def test_equalities_apply_to_the_constraints_of_the_objective():
    opt = asktell.create("auto", BOX, seed=1, equalities=[1e-3])
    for total in (1, -2):
        opt.set_objective(value=distance_to([0, 0]), constraints=lambda x, y, total=total: [y.sum() - total])
        optimize(opt, 80)
        assert opt.best.x == pytest.approx([total / 2] * 2, abs=0.02)
    with pytest.raises(ValueError, match="equalit"):
        opt.set_objective(value=distance_to([0, 0]))


@pytest.mark.parametrize("region", [asktell.Linear([1, 1], high=1), lambda x: x.sum() - 1])
def test_a_point_outside_the_region_is_never_the_best(region):
    opt, _ = study("auto", region=region)
    opt.tell([4, 4], outputs=[4, 4])
    opt.set_objective(value=distance_to([4, 4]))
    points = optimize(opt, 60)
    assert max(points.sum(axis=1).max(), opt.recommend().sum()) <= 1 + 1e-9
    assert opt.best.x == pytest.approx([0.5, 0.5], abs=0.02)


def test_the_front_is_that_of_the_new_objectives():
    opt = asktell.create("nsga2", BOX, seed=1, objectives=2, maximize=[False, True])
    opt.set_objective(value=lambda x, y: [y[0], y[0]])
    points = optimize(opt, 40, n=10)
    opt.set_objective(value=lambda x, y: y)
    best = [p for p in points.tolist() if ((points[:, 0] <= p[0]) & (points[:, 1] >= p[1])).sum() == 1]
    assert sorted(opt.front.values.tolist()) == sorted(best)
    with pytest.raises(ValueError, match="must return 2 numbers"):
        opt.set_objective(value=lambda x, y: y[0])
    with pytest.raises(ValueError, match="takes value"):
        opt.set_objective(residuals=lambda x, y: y)


@pytest.mark.parametrize("failure", [None, np.nan, [None, None], [0, np.nan], [np.inf, 0]])
def test_a_failure_is_counted_once_and_never_scored(failure):
    def value(x, y):
        assert np.isfinite(y).all()
        return y[0]

    opt = asktell.create("cmaes", BOX, seed=1)
    opt.set_objective(value=value)
    points = opt.ask(4)
    opt.tell(points[0], outputs=failure)
    assert opt.best is None
    opt.tell(points[1:], outputs=[[3, 1], failure, [2, 5]])
    opt.set_objective(value=lambda x, y: -value(x, y))
    assert (opt.evaluations, opt.failures, opt.best.value) == (4, 2, -3)


def test_outputs_that_one_objective_cannot_score_count_under_the_next():
    opt = asktell.create("auto", [(0, 4)], seed=1)
    opt.set_objective(value=lambda x, y: np.log(y[0]))
    opt.tell([[1], [2]], outputs=[[-1], [1]])
    assert (opt.best.x, opt.failures) == ([2], 1)
    opt.set_objective(value=lambda x, y: y[0])
    assert opt.best.x == [1]


def test_late_rounded_and_unordered_outputs_count_under_the_objective_of_their_arrival():
    opt, _ = study()
    late = []
    for target in ([-3, 0], [0, -3], [3, 3]):
        late += list(opt.ask(3).round(4))
        opt.set_objective(value=distance_to(target))
    opt.set_objective(value=distance_to(late[1]))
    for point in late[::-1]:
        opt.tell(point, outputs=point)
    assert (opt.best.x.tolist(), opt.best.value, opt.evaluations) == (late[1].tolist(), 0, 29)


def test_an_early_evaluation_is_found_again_among_many():
    opt, told = study(evaluations=600)
    opt.set_objective(value=distance_to(told[3]))
    assert opt.best.x.tolist() == told[3].tolist()


def test_the_same_objective_again_is_no_change():
    (opt, _), (twin, _) = study(), study()
    opt.set_objective(value=distance_to([1, 2]))
    assert (opt.changes, optimize(opt, 20).tolist()) == (0, optimize(twin, 20).tolist())


def test_an_announced_change_drops_the_outputs_and_keeps_the_objective():
    opt, _ = study()
    stale = opt.ask(1)
    opt.objective_changed()
    opt.tell(stale, outputs=[[1, 2]])
    assert opt.best is None
    opt.tell([0, 0], outputs=[4, 6])
    assert opt.best.value == 25
    opt.set_objective(value=distance_to([1, 3]))
    assert opt.best.value == 18


def test_arrays_are_not_shared_with_the_caller_or_the_functions():
    def spoils(x, y):
        buffer[:] = y
        x[:] = y[:] = 9
        return buffer

    opt, buffer, outputs = asktell.create("cmaes", BOX, seed=1), np.zeros(2), np.array([[1.0, 0], [2, 0]])
    opt.set_objective(residuals=spoils)
    opt.tell([[0, 0], [1, 1]], outputs=outputs)
    outputs[:] = 7
    assert (opt.best.x.tolist(), opt.best.value) == ([0, 0], 1)
    opt.set_objective(value=lambda x, y: -y[0])
    assert (opt.best.x.tolist(), opt.best.value) == ([1, 1], -2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda opt: opt.set_objective(), "got neither"),
        (lambda opt: opt.set_objective(value=max, residuals=max), "got both"),
        (lambda opt: opt.set_objective(value=3), "must be a function"),
        (lambda opt: opt.set_objective(value=distance_to(0), constraints=[1]), "must be a function"),
        (lambda opt: opt.set_objective(value=lambda x, y: y), "must return 1 number"),
        (lambda opt: opt.set_objective(value=lambda x, y: "low"), "must hold"),
        (lambda opt: opt.set_objective(residuals=lambda x, y: y[: 1 + (y[0] > 0)]), "one length"),
        (lambda opt: opt.tell([0, 0], 1.0, outputs=[1, 2]), "outputs alone"),
        (lambda opt: opt.tell([0, 0], outputs=[1, 2], constraints=[1]), "outputs alone"),
        (lambda opt: opt.tell([0, 0], outputs=[1, 2, 3]), "expected 2 outputs"),
        (lambda opt: opt.tell([0, 0], outputs=["a", "b"]), "must hold"),
        (lambda opt: opt.tell([[0, 0], [1, 1]], outputs=[[1, 2]]), "one row for each point"),
        (lambda opt: opt.tell([[0, 0], [1, 1]], outputs=[[1, 2], [1]]), "one length"),
        (lambda opt: opt.objective_changed(rescore=abs), "set_objective"),
    ],
)
def test_a_bad_call_is_refused_and_changes_nothing(call, message):
    (opt, _), (twin, _) = study(), study()
    with pytest.raises((ValueError, TypeError), match=message):
        call(opt)
    assert (optimize(opt, 10).tolist(), opt.best) == (optimize(twin, 10).tolist(), twin.best)


def test_a_least_squares_method_refuses_a_plain_value():
    with pytest.raises(ValueError, match=r"set_objective\(residuals"):
        asktell.create("gauss-newton", BOX).set_objective(value=distance_to(0))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda opt: pickle.loads(pickle.dumps(opt))])
def test_a_copy_keeps_its_objective(clone):
    opt, _ = study("auto")
    twin = clone(opt)
    assert optimize(twin, 10).tolist() == optimize(opt, 10).tolist()


def test_a_loaded_strategy_asks_for_its_objective_and_loses_no_result(tmp_path):
    opt, _ = study()
    pending = opt.ask(1)
    opt.save(tmp_path / "saved")
    loaded = asktell.load(tmp_path / "saved")
    assert loaded.best == opt.best
    with pytest.raises(ValueError, match="call set_objective first"):
        loaded.tell(pending, outputs=pending)
    loaded.set_objective(value=distance_to(pending[0]))
    loaded.tell(pending, outputs=pending)
    assert (loaded.best.value, loaded.evaluations) == (0, 21)


@pytest.mark.parametrize("is_pickled", [False, True])
def test_a_rebuilt_strategy_has_its_outputs_and_pending_points(is_pickled, tmp_path, monkeypatch):
    opt, told = study()
    pending, pickled = opt.ask(1), pickle.dumps(opt)
    opt.save(tmp_path / "saved")
    monkeypatch.setattr(CMAES, "state_version", CMAES.state_version + 1)
    with pytest.warns(UserWarning, match="rebuilt"):
        rebuilt = pickle.loads(pickled) if is_pickled else asktell.load(tmp_path / "saved")
    rebuilt.set_objective(value=distance_to([1, 2]))
    assert (rebuilt.best, rebuilt.changes) == (opt.best, 0)
    rebuilt.set_objective(value=distance_to(told[0]))
    assert rebuilt.best.x.tolist() == told[0].tolist()
    rebuilt.set_objective(value=distance_to(pending[0]))
    rebuilt.tell(pending, outputs=pending)
    assert rebuilt.best.value == 0


def fit_with_a_pending_point():
    opt, data = asktell.create("cmaes", BOX, seed=1), line([1, 2])
    points = opt.ask(12)
    opt.tell(points, residuals=[line(x) - data for x in points])
    return opt, data, opt.ask(1)[0]


@pytest.mark.parametrize("version", [0, 1, 2])
def test_pending_residuals_count_under_whichever_scoring_they_are_told(version):
    opt, data, point = fit_with_a_pending_point()
    versions = [data, line([-2, 1]), line(point)]
    opt.objective_changed(rescore=lambda r: r + versions[0] - versions[1])
    opt.objective_changed(rescore=lambda r: r + versions[1] - versions[2])
    opt.tell(point, residuals=line(point) - versions[version])
    assert (opt.best.x.tolist(), opt.best.value) == (point.tolist(), pytest.approx(0, abs=1e-20))


def test_pending_residuals_of_the_former_length_are_converted():
    opt, data, point = fit_with_a_pending_point()
    opt.objective_changed(rescore=lambda r: (r + data - line(point))[:4])
    opt.tell(point, residuals=line(point) - data)
    assert opt.best.residuals == pytest.approx(np.zeros(4))


def test_pending_residuals_that_could_belong_to_either_scoring_are_not_used():
    opt, data, point = fit_with_a_pending_point()
    opt.objective_changed(rescore=lambda r: r + 2 * (data - line(point)))  # It reverses the sign at that point.
    best = opt.best
    opt.tell(point, residuals=np.zeros(len(TIMES)))
    assert (opt.best, opt.evaluations) == (best, 13)
