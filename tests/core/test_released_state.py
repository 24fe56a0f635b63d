"""Checkpoints and pickles that the releases wrote; see samples/write_release.py."""

import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import attrs
import numpy as np
import pytest
from scenarios import SCENARIOS, create

import asktell
from asktell._core.driver import StrategyDriver
from asktell._util import legacy, tags
from asktell._util.legacy_names import MOVED_CLASSES, RENAMED_FIELDS
from asktell.search import stored_as

RELEASES = ["0.1.0", "0.2.0"]


def samples(release):
    return zipfile.ZipFile(Path(__file__).parent.parent / f"samples/release-{release}.zip")


def sample(release, name):
    with samples(release) as archive:
        return archive.read(name)


def unpickled(release, name):
    return pickle.loads(sample(release, f"objects/{name}.pickle"))


def files(release):
    with samples(release) as archive:
        names = map(Path, archive.namelist())
        return [n.name for n in names if n.parent.name == "strategies" and n.suffix != ".npy"]


def loaded(release, name, folder):
    content = sample(release, f"strategies/{name}")
    (folder / name).write_bytes(content)
    region = np.sum if name.startswith("auto-settings.constrained") else None
    with pytest.warns(UserWarning, match="rebuilt"):
        return pickle.loads(content) if name.endswith(".pickle") else asktell.load(folder / name, region=region)


def facts(opt):
    return {
        "counts": [opt.evaluations, opt.failures, opt.changes],
        "front": [[each.x.tolist(), np.asarray(each.value).tolist()] for each in opt.front],
        "pending": [point.tolist() for point in StrategyDriver(opt).pending_points()],
    }


def settings(opt):
    stable = opt._stable_part()
    return type(opt), stable["settings"] | {"seed": 0}, stable["options"], stable["linear"], stable["parameters"]


def assert_goes_on(opt, name, folder):
    label, scenario, _ = name.split(".")
    if label != "auto-settings":
        np.testing.assert_equal(settings(opt), settings(create(label, scenario)))
    assert np.isfinite(SCENARIOS[scenario].drive(opt, opt.evaluations + 10)).all()
    opt.save(folder / "new")
    with zipfile.ZipFile(folder / "new") as archive:
        assert b"asktell." not in archive.read("state.json")
        assert json.loads(archive.read("header.json"))["strategy"] in asktell.available()


@pytest.mark.parametrize("name", files("0.2.0"))
def test_a_strategy_opens_whole_and_goes_on(name, tmp_path):
    opt = loaded("0.2.0", name, tmp_path)
    assert facts(opt) == json.loads(sample("0.2.0", "strategies.json"))[Path(name).stem]
    assert_goes_on(opt, name, tmp_path)


@pytest.mark.parametrize("stem", sorted({Path(name).stem for name in files("0.1.0")}))
def test_both_forms_of_a_strategy_of_the_first_release_agree_and_go_on(stem, tmp_path):
    opt, twin = (loaded("0.1.0", f"{stem}.{form}", tmp_path) for form in ("pickle", "checkpoint"))
    assert facts(opt) == facts(twin)
    assert opt.evaluations >= len(opt.front) > 0
    assert bool(facts(opt)["pending"]) == (stem == "auto.unreliable")
    np.testing.assert_equal(settings(opt), settings(twin))
    assert_goes_on(opt, f"{stem}.pickle", tmp_path)


@pytest.mark.parametrize("form", ["checkpoint", "pickle"])
def test_settings_still_hold(form, tmp_path):
    opt = loaded("0.2.0", f"auto-settings.plain.{form}", tmp_path)
    opt.tell([0, 0, 0], 1.2345 * opt.best.value)
    assert (opt.best.x.tolist(), StrategyDriver(opt).budget) == ([0, 0, 0], 60)  # It maximizes.
    opt = loaded("0.2.0", f"auto-settings.constrained.{form}", tmp_path)
    assert opt.ask(30).sum(axis=1).max() <= 0
    expected = {"x0": [-1, 0, 0], "scale": [0.5] * 3, "equalities": [3]}
    assert {name: list(settings(opt)[1][name]) for name in expected} == expected


@pytest.mark.parametrize("release", RELEASES)
def test_results(release):
    fit, best, front = (unpickled(release, name) for name in ("fit", "minimize", "front"))
    assert fit.params == pytest.approx({"a": 2, "k": 0.5}, abs=0.01)
    assert fit.stderr == pytest.approx([0.093, 0.047], abs=0.005)
    assert "+-" in str(fit)
    assert (best.evaluations, best.value) == (20, min(each.value for each in best.history))
    assert best.to_dataframe().shape == (20, 4)
    assert front.front.values.shape == (len(front.front), 2)
    assert str(front).startswith("front of")


@pytest.mark.parametrize("release", RELEASES)
def test_other_public_objects(release):
    assert unpickled(release, "program")({"a": 2}) == 4
    assert unpickled(release, "observations").residuals([2.5, 2.5])[0] == pytest.approx(10)
    assert asktell.create("random", [(0, 3)] * 2, region=unpickled(release, "linear")).ask(1)[0] @ [1, 2] <= 3
    assert "random" in str(unpickled(release, "comparison"))
    for problem in (unpickled(release, "problem"), unpickled(release, "changing-problem")):
        assert np.isfinite(problem(np.mean(problem.bounds, axis=1)))


def test_intervals_a_posterior_and_interpolated_observations():
    fit, posterior = unpickled("0.2.0", "intervals"), unpickled("0.2.0", "posterior")
    assert fit.intervals[1] == pytest.approx((0.41, 0.6), abs=0.02)
    assert posterior.samples.mean(axis=0) == pytest.approx([2, 0.5], abs=0.03)
    assert "k" in str(posterior)
    assert unpickled("0.2.0", "curve").residuals({"time": [0, 4], "value": [0, 4]}).tolist() == [0, 4]


def test_a_mechanism_result(tmp_path):
    pytest.importorskip("cantera")
    result = unpickled("0.2.0", "mechanism")
    before, after = result.errors["delays.csv"]
    assert (after < before, list(result.factors)) == (True, ["H + O2 <=> O + OH: k"])
    result.write_mechanism(tmp_path / "fitted.yaml")
    assert "H + O2" in (tmp_path / "fitted.yaml").read_text()


def test_pickle_finds_every_released_name_in_a_new_process():
    code = """if True:
        import pickle, sys
        for name in sys.argv[1:]:
            cls = pickle.loads(("c" + name.replace(":", "\\n") + "\\n.").encode())
            print(f"{cls.__module__}:{cls.__qualname__}")
    """
    searches = sample("0.2.0", "classes.txt").decode().split()
    found = subprocess.check_output([sys.executable, "-c", code, *MOVED_CLASSES, *searches], text=True).split()
    assert found[: len(MOVED_CLASSES)] == list(MOVED_CLASSES.values())


def test_no_released_field_name_has_a_new_meaning():
    for name in MOVED_CLASSES:
        legacy.moved_class(name)
    for cls in filter(attrs.has, tags._CLASSES.values()):
        released = {name for base in cls.__mro__ for name in RENAMED_FIELDS.get(tags.stored_name(base), ())}
        assert not released & set(attrs.fields_dict(cls)), cls


def test_a_module_that_never_existed_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        __import__("asktell._nothing")


@pytest.mark.parametrize(("tag", "message"), [("trial", "already belongs to"), ("a:b", "without a colon")])
def test_unusable_tags_are_refused(tag, message):
    with pytest.raises(ValueError, match=message):
        stored_as(tag)(type("Other", (), {}))
