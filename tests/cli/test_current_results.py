"""After an edit, only what still holds is shown, and undoing the edit brings back the rest."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import asktell
from asktell._outside.inputs import scripts

MODEL = """awk -v k=$1 -v c=$(cat factor) 'BEGIN { print "t y"
for (t = 0; t < 5; t++) printf "%d %.17g\\n", t, c*k*t }'
"""
STUDY = """[study]
seed = 1
intervals = 0.95
[parameters]
k = { low = 0, high = 5 }
[simulator]
command = ["sh", "{here}/model.sh", "{k}"]
copy = ["factor"]
[observations]
file = "data.csv"
along = "t"
column = "y"
sigma = 1
"""
FILES = {"model.sh": MODEL, "factor": "1", "data.csv": "t,y\n1,2\n2,4\n", "study.toml": STUDY}
# The file, the old and the new text, whether the evaluations still apply, and the new minimum.
EDITS = {
    "script": ("model.sh", "c*k", "2*c*k", False, 1),
    "copied file": ("factor", "1", "4", False, 0.5),
    "values": ("data.csv", "1,2\n2,4", "1,3\n2,6", True, 3),
    "times": ("data.csv", "1,2\n2,4", "2,2\n4,4\n3,3", True, 1),
    "sigma": ("study.toml", "sigma = 1", "sigma = 2", True, 2),
    "no sigma": ("study.toml", "sigma = 1", "", True, 2),
    "prior": ("study.toml", "high = 5", "high = 5, prior = [4, 1]", True, 14 / 6),
    "loss": ("study.toml", "seed = 1", 'seed = 1\nloss = "huber"', True, 2),
    "level": ("study.toml", "0.95", "0.68", True, 2),
    "bounds": ("study.toml", "high = 5", "high = 9", True, 2),
    "region": ("study.toml", "sigma = 1", "sigma = 1\n[[region]]\nterms = { k = 1 }\nhigh = 1.5", True, 1.5),
}


@pytest.fixture
def status(cli):
    for name, text in FILES.items():
        Path(name).write_text(text)
    return lambda *study: json.loads(cli("status", *study, "--json"))


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_hides_the_old_conclusions_until_it_is_undone(cli, status, edit):
    name, old, new, applies, minimum = EDITS[edit]
    cli("run", "--quiet")
    before = status()
    assert before["intervals"]["k"]["ends"] == pytest.approx([2 - 1.96 / 5**0.5, 2 + 1.96 / 5**0.5], abs=0.01)
    Path(name).write_text(FILES[name].replace(old, new))
    edited = status()
    assert (edited["evaluations"], edited.get("intervals")) == (before["evaluations"] * applies, None)
    assert not edited["converged"] or edited["best"]["params"] == {"k": pytest.approx(minimum, abs=1e-3)}
    Path(name).write_text(FILES[name])
    assert status() == before
    Path(name).write_text(FILES[name].replace(old, new))
    cli("run", "--quiet")
    assert status()["best"]["params"] == asktell.read_journal("study.jsonl").params
    assert status()["best"]["params"] == {"k": pytest.approx(minimum, abs=1e-3)}
    assert status()["intervals"] != before["intervals"] or edit == "bounds"
    Path(name).write_text(FILES[name])
    assert status()["best"]["params"] == {"k": pytest.approx(2, abs=1e-3)}
    assert applies or status() == before


def test_an_edited_function_of_the_region_ends_the_verdict(cli, status):
    study = STUDY.replace("intervals = 0.95", "errors = false")
    Path("study.toml").write_text(study + '[[region]]\nfunction = "limit.py:limit"\n')
    for most in (1, 1.5):
        Path("limit.py").write_text(f"MOST = {most}\ndef limit(p): return p['k'] - MOST\n")
        assert not status()["converged"]
        cli("run", "--quiet")
        assert (status()["converged"], status()["best"]["params"]) == (True, {"k": pytest.approx(most, abs=1e-3)})


def test_a_study_can_be_moved_and_read_without_its_script(cli, status, tmp_path_factory):
    cli("run", "--quiet")
    before, moved = status(), shutil.copytree(".", tmp_path_factory.mktemp("moved") / "study")
    assert status(str(moved / "study.toml")) == before
    (moved / "data.csv").write_text("t,y\n3,6\n4,8\n")
    assert status(str(moved / "study.toml"))["evaluations"] == before["evaluations"]
    Path("model.sh").unlink()
    assert status() == before


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ([sys.executable, "-S", "{here}/m.py", "{here}/log"], ["m.py"]),
        (["{here}/.venv/bin/python3.12", "-c", "pass", "log"], []),
        (["/bin/cat", "log"], []),
        (["awk", "-f", "{here}/plain", "log"], ["plain"]),
        (["mpirun", "-n", "4", "{here}/compiled", "--log={here}/log"], ["compiled"]),
        (["sh", "-c", "echo >> {here}/log; python '{here}/m.py' {a}|./compiled"], ["m.py", "compiled"]),
    ],
)
def test_which_files_of_a_command_are_the_model(tmp_path, command, expected):
    (tmp_path / ".venv/bin").mkdir(parents=True)
    for name in ("m.py", "log", "plain", "compiled", ".venv/bin/python3.12"):
        (tmp_path / name).write_bytes(b"\x7fELF" if name == "compiled" or "python" in name else b"text")
    assert scripts(command, tmp_path) == [tmp_path / name for name in expected]
