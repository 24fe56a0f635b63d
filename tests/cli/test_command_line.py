import csv
import io
import json
import shutil
import subprocess
from pathlib import Path

import pytest

from asktell._cli.main import main

MANUAL = """
[study]
budget = 40
seed = 1
[parameters]
x = [-2, 2]
"=kind" = { choices = ["=1+1", "b, c"] }
"""


def edit(old, new, name="study.toml"):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


def test_from_init_to_export(cli):
    cli("init")
    assert "exists already" in cli("init", code=2)
    assert "value:      37.07" in cli("check")
    assert json.loads(cli("status", "--json"))["best"] is None
    cli("run", "--budget", "10")
    assert "30 evaluations" in cli("run", "--budget", "30")
    status, rows = json.loads(cli("status", "--json")), list(csv.DictReader(io.StringIO(cli("export"))))
    assert (status["evaluations"], status["failures"], len(rows)) == (30, 0, 30)
    assert status["best"]["value"] == min(float(row["value"]) for row in rows) < 0.1
    edit('"{Ea}"]', '"{Ea}", "--fine"]')
    assert json.loads(cli("status", "--json"))["evaluations"] == 0
    assert "gauss-newton" in cli("strategies")


def test_a_typo_stops_the_study_and_uses_none_of_the_budget(cli):
    cli("init")
    edit("model.py", "modle.py")
    errors = cli("run", code=1)
    assert "modle.py" in errors
    assert "folder: " in errors
    assert 10 <= json.loads(cli("status", "--json"))["failures"] <= 11
    edit("modle.py", "model.py")
    assert "4 evaluations, 0 failed" in cli("run", "--budget", "4")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("# budget", "budgit", "[study]: unknown key 'budgit' (did you mean 'budget'?)"),
        ("[simulator]", "[simulater]", "did you mean 'simulator'"),
        ("high = 2e5", "hihg = 2e5", "Ea: unknown key 'hihg' (did you mean 'high'?)"),
        ("high = 2e5", "high = 2,5", "line 22"),
        ("start = 1e11", "start = 1", "A must be within the bounds"),
        ("workers = 2", 'workers = "two"', "workers must be a whole number"),
        ('# strategy = "auto"', 'strategy = "cma"', "did you mean 'cmaes'"),
        ('# copy = ["mesh.dat"]', 'copy = ["mesh.dat"]', "there is no"),
    ],
)
def test_mistakes_in_the_study(cli, old, new, message):
    cli("init")
    edit(old, new)
    assert message in cli("run", code=2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_as_windows_saves_it(cli, encoding):
    text = MANUAL.replace("[study]\nbudget", "# café\n[Study]\nBudget").replace("\n", "\r\n")
    Path("study.toml").write_bytes(text.encode(encoding))
    assert json.loads(cli("status", "--json"))["budget"] == 40


@pytest.mark.parametrize("form", ["json", "csv"])
def test_ask_and_tell_from_outside(cli, form):
    Path("study.toml").write_text(MANUAL)
    for _ in range(10):
        if form == "json":
            points = json.loads(cli("ask", "-n", "4"))
            text = json.dumps(
                [point | {"value": (point["x"] - 1) ** 2 if point["x"] > -1 else None} for point in points]
            )
        else:
            _, *rows = csv.reader(io.StringIO(cli("ask", "-n", "4", "--csv")))
            cells = [(f"{float(x):.6g}", kind, f"{(float(x) - 1) ** 2:.6g}") for x, kind in rows]
            text = "X;'=kind;Value\n" + "".join(";".join(row).replace(".", ",") + "\n" for row in cells)
        Path("results").write_text(text)
        cli("tell", "study.toml", "results")
    cli("tell", "study.toml", "results")  # twice by mistake
    status = json.loads(cli("status", "--json"))
    assert status["evaluations"] == 40
    assert status["best"]["value"] < 0.01
    assert json.loads(cli("ask")) == []
    assert not [cell for row in csv.reader(io.StringIO(cli("export"))) for cell in row if cell.startswith("=")]


def test_a_bad_row_is_named_and_nothing_is_recorded(cli):
    Path("study.toml").write_text(MANUAL)
    Path("results").write_text("x,'=kind,value\n1,=1+1,3\n7,=1+1,4\n")
    assert "results, line 3: params: x must be within" in cli("tell", "study.toml", "results", code=2)
    assert json.loads(cli("status", "--json"))["evaluations"] == 0


def test_an_export_can_be_told_to_another_study(cli):
    for name in ("a.toml", "b.toml"):
        Path(name).write_text(MANUAL)
    told = [
        {"x": 1, "=kind": "b, c", "residuals": [1, 2], "constraints": [-1]},
        {"x": 0, "=kind": "=1+1", "error": "@oops"},
    ]
    Path("results").write_text("\n".join(map(json.dumps, told)))
    cli("tell", "a.toml", "results")
    cli("export", "a.toml", "-o", "a.csv")
    cli("tell", "b.toml", "a.csv")
    assert cli("export", "b.toml") == Path("a.csv").read_text()


def test_the_sample_study_opens(cli, root):
    shutil.copytree(root / "tests/samples/study-1", ".", dirs_exist_ok=True)
    assert "residuals:  [1. 0.]" in cli("check")
    assert json.loads(cli("status", "--json"))["evaluations"] == 3


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_compiled_example_and_an_edited_observation(cli, root, capsys):
    shutil.copytree(
        root / "examples/compiled_model", ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.jsonl*")
    )
    subprocess.run(["cc", "-O2", "-o", "chain", "chain.c"], check=True)
    assert "within a factor of" in cli("run")
    before = json.loads(cli("status", "--json"))["best"]
    assert before["params"] == pytest.approx({"k1": 1.8, "k2": 0.5}, rel=0.02)
    edit("0.5,0.52", "0.5,0.62", "observed.csv")
    assert main(["run"]) == 0
    assert "rescored 50 stored evaluations" in capsys.readouterr().err
    assert json.loads(cli("status", "--json"))["best"]["value"] > 10 * before["value"]


def test_the_ignition_study(cli, root, monkeypatch):
    shutil.copytree(
        root / "examples/ignition_study", ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.jsonl*")
    )
    cli("run", "--budget", "8")
    rows = list(csv.DictReader(io.StringIO(cli("export"))))
    assert min(float(row["value"]) for row in rows) < max(float(row["value"]) for row in rows) / 4


def test_first_steps_in_an_empty_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        main([])
    assert "Optimize or fit" in capsys.readouterr().out
    assert main(["run"]) == 2
    assert "asktell init" in capsys.readouterr().err


def test_the_study_that_init_writes_stops_at_convergence(cli):
    cli("init")
    cli("check")
    assert "Converged" in cli("run")
    status = json.loads(cli("status", "--json"))
    assert (status["converged"], status["budget"]) == (True, None)
    assert status["verdict"] in cli("status")
    cli("run")
    assert json.loads(cli("status", "--json")) == status
    assert f"{status['evaluations'] + 2} evaluations" in cli("run", "--budget", str(status["evaluations"] + 2))


def test_ask_gives_no_points_after_convergence(cli):
    Path("study.toml").write_text("[study]\nseed = 1\n[parameters]\nx = [-2, 2]\n")
    for _ in range(100):
        if not (points := json.loads(cli("ask"))):
            break
        Path("results.json").write_text(json.dumps([p | {"value": (p["x"] - 1) ** 2} for p in points]))
        cli("tell", "study.toml", "results.json")
    status = json.loads(cli("status", "--json"))
    assert not points
    assert status["converged"]
    assert status["best"]["params"]["x"] == pytest.approx(1, abs=1e-4)


def test_a_study_takes_a_robust_loss(cli):
    Path("study.toml").write_text('[study]\nloss = "huber"\nloss_scale = 2\n[parameters]\nx = [-2, 2]\n')
    Path("results.json").write_text('{"x": 0, "residuals": [1, 10]}')
    cli("tell", "study.toml", "results.json")
    assert json.loads(cli("status", "--json"))["best"]["value"] == pytest.approx(1 + (2 * 2 * 10 - 2**2))
    edit("huber", "hubert")
    assert "[study]" in cli("status", code=2)
