import copy
import json
import os
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asktell
from asktell._core import strategy
from asktell._util import tags
from asktell.strategies import CMAES

SPACE = {
    "rate": asktell.Real(1e-3, 1e3, log=True),
    "n": asktell.Integer(0, 9),
    "kind": asktell.Choice(["a", None, (1, 2.5)]),
    "free": (-np.inf, np.inf),
}


def started():
    """Return the strategy that samples/checkpoint-1.zip holds, and its stale points."""
    opt = CMAES(SPACE, x0=[1, 2, 0, 3], scale={"free": 2}, seed=1, budget=500, population=6, restarts="bipop")
    stale = opt.ask(2)
    opt.objective_changed()
    for i in range(5):
        opt.tell([[10.0**-i * 10, i, i % 3, -i], [5, 9, 1, i]], residuals=[[i - 3, 2], None], constraints=[i - 2, 0])
    opt.ask()
    return opt, stale


def assert_fully_restored(opt):
    assert type(opt) is CMAES
    assert opt.space == asktell.Space(SPACE)
    assert (opt.evaluations, opt.failures, opt.changes) == (10, 5, 1)
    assert opt.best.params == {"rate": pytest.approx(0.1), "n": 2, "kind": (1, 2.5), "free": -2}
    assert (opt.best.value, list(opt.best.residuals), list(opt.best.constraints)) == (5, [-1, 2], [0])
    assert len(opt._ask_tell.context.archive.kept()) == 10
    opt.tell([1, 2, 0, 3], residuals=[0, 0], constraints=[0])  # x0, asked before the change
    assert opt.best.value == 5
    assert opt.ask().shape == (6, 4)


def rewrite_header(path, **changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["header.json"] = json.dumps(json.loads(members["header.json"]) | changes)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


@pytest.fixture
def path(tmp_path):
    started()[0].save(tmp_path / "run")
    return tmp_path / "run"


def test_everything_comes_back(path):
    assert_fully_restored(asktell.load(path))


def test_a_sample_whose_state_predates_the_first_release_is_rebuilt(root):
    with pytest.warns(UserWarning, match="no longer bit for bit"):
        assert_fully_restored(asktell.load(root / "tests/samples/checkpoint-1.zip"))


def test_a_changed_strategy_is_rebuilt_from_the_stable_part(path, monkeypatch):
    monkeypatch.setattr(CMAES, "state_version", CMAES.state_version + 1)
    with pytest.warns(UserWarning, match="no longer bit for bit"):
        assert_fully_restored(asktell.load(path))


def test_a_class_that_has_gone_is_noticed_without_a_new_version(path, monkeypatch):
    monkeypatch.delitem(tags._CLASSES, "gaussian")
    with pytest.warns(UserWarning, match="rebuilt"):
        assert_fully_restored(asktell.load(path))


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"format": 99}, "upgrade asktell"), ({"strategy": "os:system"}, "install its package"), ({"type": 1}, "not an")],
)
def test_files_that_cannot_be_used_say_why(path, changes, message):
    rewrite_header(path, **changes)
    with pytest.raises(ValueError, match=message):
        asktell.load(path)


@given(st.data())
def test_a_damaged_byte_is_harmless_or_refused(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "damaged"
    started()[0].save(path)
    content = bytearray(path.read_bytes())
    content[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    path.write_bytes(content)
    try:
        opt = asktell.load(path)
    except ValueError as error:
        assert "damaged" in str(error)
    else:
        assert_fully_restored(opt)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    before = path.read_bytes()
    with pytest.raises(TypeError, match=r"cannot save .*print"):
        CMAES({"f": asktell.Choice([print, len])}).save(path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        CMAES([(0, 1)]).save(path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == ["run"]


def rebuilt(opt, monkeypatch):
    """Return a copy of the strategy, or of an object that holds it, as a later release would unpickle it."""
    content = pickle.dumps(opt)
    monkeypatch.setattr(strategy, "SHARED_STATE", strategy.SHARED_STATE + 1)
    with pytest.warns(UserWarning, match="rebuilt"):
        return pickle.loads(content)


def test_a_pickle_needs_none_of_its_search_in_a_later_release(monkeypatch):
    content = pickle.dumps(started()[0])
    for old, new in [(b"AskTellState", b"GoneForEverX"), (b"_evolution.gaussian", b"_evolution.vanished")]:
        assert old in content
        content = content.replace(old, new)
    monkeypatch.setattr(strategy, "__version__", "99")
    with pytest.warns(UserWarning, match="rebuilt"):
        assert_fully_restored(pickle.loads(content))


class Labelled(CMAES):
    def __init__(self, label, **settings):
        self.label = label
        super().__init__([(0, 1)] * 2, seed=1, **settings)


class Experiment:
    def __init__(self):
        self.limit = 0.5
        self.opt = Labelled("first", region=self.excess)
        points = self.opt.ask()
        self.opt.tell(points, points[:, 0])

    def excess(self, x):
        return x.sum() - self.limit


def test_an_own_class_with_a_method_as_its_region_is_copied_and_rebuilt(monkeypatch):
    experiment = Experiment()
    twins = copy.deepcopy(experiment), pickle.loads(pickle.dumps(experiment))
    opt = rebuilt(experiment, monkeypatch).opt
    assert (opt.label, opt.best) == ("first", experiment.opt.best)
    assert opt.ask(20).sum(axis=1).max() <= 0.5
    expected = experiment.opt.ask(20).tolist()
    assert [twin.opt.ask(20).tolist() for twin in twins] == [expected] * 2


def test_after_a_rebuild_pending_points_are_not_asked_again_and_can_become_stale(monkeypatch):
    opt = asktell.create("random", [asktell.Integer(1, 6)], seed=1)
    opt.tell(opt.ask(1), [5.0])
    pending = opt.ask(2)
    opt = rebuilt(opt, monkeypatch)
    assert sorted([*opt.best.x, *pending[:, 0], *opt.ask(3)[:, 0]]) == [1, 2, 3, 4, 5, 6]
    opt.objective_changed()
    opt.tell(pending, [1.0, 2.0])
    assert opt.best is None


def test_a_rebuild_keeps_a_best_point_that_was_rounded_out_of_the_region(monkeypatch):
    opt = asktell.create("random", [(0, 1)], x0=[0.66666], region=asktell.Linear([1], high=0.66667), seed=1)
    opt.tell(opt.ask(1).round(3), [1.0])
    assert rebuilt(opt, monkeypatch).best.x.tolist() == [0.667]


def test_a_rebuild_keeps_the_measured_units_and_the_derivatives_at_the_best_point(monkeypatch):
    opt = asktell.create("auto", [(0, 1e10)] * 2, x0=[1, 2], maximize=True, seed=1)
    for _ in range(4):
        x = opt.ask(1)[0]
        opt.tell(x, -((x - 3.3) ** 4).sum(), gradients=-4 * (x - 3.3) ** 3)
    old, new = (each.latest_search.context for each in (opt, rebuilt(opt, monkeypatch)))
    assert new.box.unit.tolist() == old.box.unit.tolist() != [1e10, 1e10]
    assert new.best.gradient == pytest.approx(old.best.gradient)


def evaluations_to_solve(opt, limit):
    """Minimize a rotated ellipsoid in ten dimensions, with condition number 1e6, and count the evaluations."""
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    while opt.evaluations < limit and not (opt.best and opt.best.value < 1e-8):
        points = opt.ask()
        opt.tell(points, ((points - np.linspace(-3, 2, 10)) @ rotation) ** 2 @ np.logspace(0, 6, 10))
    return opt.evaluations


@pytest.mark.parametrize(
    ("name", "budget"),
    [
        ("auto", 150),
        *((name, None) for name in ("auto", "cmaes", "lq-cmaes", "trust-region", "quasi-newton", "nelder-mead")),
    ],
)
def test_a_rebuilt_search_starts_warm(name, budget, monkeypatch):
    opt = asktell.create(name, [(-5, 5)] * 10, budget=budget, seed=1)
    total = evaluations_to_solve(copy.deepcopy(opt), 10_000)
    # BFGS needs only about twelve gradients in all, and several more to correct a Hessian that was fitted to them.
    for share, limit in [(0.05, 2), (0.4, 2), (0.9, 1.5 if name == "quasi-newton" else 1.2)]:
        evaluations_to_solve(opt, share * total)
        assert evaluations_to_solve(rebuilt(opt, monkeypatch), 3 * total) <= limit * total
        monkeypatch.undo()


def test_results_along_one_line_do_not_confine_the_search_to_it():
    opt = asktell.create("cmaes", [(-5, 5)] * 2, seed=1)
    points = np.linspace([-4, -4], [4, 4], 40)
    opt.tell(points, ((points - [2, -1]) ** 2).sum(axis=1))
    assert np.std(opt.ask(20) @ [1, -1]) > 1
