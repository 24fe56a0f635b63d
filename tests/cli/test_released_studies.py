"""The folders of studies that release 0.2.0 ran; see samples/write_studies.py."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest


@pytest.fixture
def unpack(cli, root, monkeypatch):
    def call(name):
        """Enter the study's folder, and return the status that the release printed."""
        with zipfile.ZipFile(root / "tests/samples/studies-0.2.0.zip") as archive:
            archive.extractall(members=[each for each in archive.namelist() if each.startswith(f"{name}/")])
        monkeypatch.chdir(name)
        return json.loads(Path("status.json").read_text())

    return call


@pytest.fixture
def status(cli):
    return lambda: json.loads(cli("status", "--json"))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["interpolated", "jacobian", "shuffled"])
def test_evaluations_are_scored_from_their_raw_output_at_once(cli, unpack, status, name):
    then, files = unpack(name), contents()
    now, rows = status(), cli("export").splitlines()[1:]
    assert now["evaluations"] == len(rows) == then["evaluations"]
    slopes = [1, 2] if name == "shuffled" else [1.5**2, 2.5**2]
    for k, value in (map(float, row.split(",")[:2]) for row in rows):
        assert value == pytest.approx(sum((slope * (k - 2) / 0.1) ** 2 for slope in slopes))
    assert (now["converged"], now["intervals"], contents()) == (False, None, files)
    cli("run", "--quiet")
    assert (status()["converged"], status()["best"]["params"]) == (True, {"k": pytest.approx(2, abs=1e-4)})
    assert cli("export").splitlines()[1 : len(rows) + 1] == rows


def test_jacobians_are_read_from_the_raw_output_too(unpack, status):
    unpack("jacobian")
    assert status()["stderr"] == {"k": pytest.approx(0.1 / (1.5**4 + 2.5**4) ** 0.5)}


@pytest.mark.parametrize("name", ["interpolated", "jacobian", "noisy", "posterior", "sheet"])
def test_without_raw_output_everything_is_kept(unpack, status, name):
    then = unpack(name)
    shutil.rmtree("study.jsonl.outputs", ignore_errors=True)
    now = status()
    for key in ("evaluations", "converged", "intervals", "posterior"):
        assert now.get(key) == then.get(key)
    assert now["best"]["params"] == then["best"]["params"]
    assert now.get("stderr") == (then.get("stderr") and pytest.approx(then["stderr"]))


def test_conclusions_stay_if_the_raw_output_gives_the_same_predictions(unpack, status):
    then, now = unpack("posterior"), status()
    assert (now["converged"], now["intervals"], now["posterior"]) == (True, then["intervals"], then["posterior"])


def test_results_belong_to_the_script_with_which_the_study_next_runs(cli, unpack, status):
    then, model = unpack("noisy"), Path("model.sh").read_text()
    cli("run", "--quiet")
    assert status()["best"]["params"] == then["best"]["params"]
    Path("model.sh").write_text(model.replace("k*t*t", "k*t"))
    assert status()["evaluations"] == 0
    Path("model.sh").write_text(model)
    assert status()["evaluations"] == 6


def test_a_sheet_can_be_completed(cli, unpack, status):
    unpack("sheet")
    Path("sheet.csv").write_bytes(Path("sheet.csv").read_bytes().replace(b"65.38492399372237,", b"65.38492399372237,3"))
    cli("tell", "sheet.csv")
    assert (status()["evaluations"], status()["best"]["value"]) == (2, 3)


def test_a_mechanism_s_fit_opens_with_its_simulations(cli, unpack, status):
    then = unpack("mechanism")
    if pytest.importorskip("cantera").__version__ != Path("cantera-version").read_text():
        pytest.skip("the simulations were stored by another version of Cantera")
    files, now = contents(), status()  # The weights of these data have changed since.
    assert (now["evaluations"], now["factors"], contents()) == (3, pytest.approx(then["factors"]), files)
    cli("run", "--quiet")
    assert (status()["converged"], status()["factors"]) == (True, pytest.approx(then["factors"], rel=0.01))
