import csv
import io
import json
import math
import shutil
from pathlib import Path

import pytest

from asktell._cli.main import main

# y = k c t and z = k + t, printed at t = 0, 5 and 10. Each run adds a line to the file calls.
MODEL = """echo $2 >> $3/calls
awk -v k=$1 -v c=$2 'BEGIN { print "t y z"; for (t = 0; t <= 10; t += 5) printf "%d %.17g %.17g\\n", t, k*c*t, k+t }'
"""
STUDY = """[study]
seed = 1
[parameters]
k = [0, 5]
[simulator]
command = ["sh", "{here}/model.sh", "{k}", "{c}", "{here}"]
[observations]
along = "t"
column = "y"
sigma = 0.1
"""


def write_study(*experiments, head=STUDY):
    """Each experiment is its constant c, and is measured in the file that has this number for a name."""
    tables = (f'[[experiments]]\nfile = "{c}.csv"\nconstants = {{ c = {c} }}\n' for c in experiments)
    Path("study.toml").write_text(head + "".join(tables))


@pytest.fixture
def study(cli):
    Path("model.sh").write_text(MODEL)
    for c in (1, 2, 3):
        Path(f"{c}.csv").write_text(f"t,y,z\n1,{2 * c},3\n2,{4 * c},4\n")
    write_study(1, 2)


@pytest.fixture
def run(cli, capsys):
    def call(*flags):
        """Return the constant of each simulator run that was made, the messages, and the status."""
        Path("calls").write_text("")
        capsys.readouterr()
        assert main(["run", "--quiet", *flags]) == 0
        return Path("calls").read_text().split(), capsys.readouterr().err, json.loads(cli("status", "--json"))

    return call


def test_three_experiments_in_workbooks(cli, root):
    pytest.importorskip("openpyxl")
    ignored = shutil.ignore_patterns("*.jsonl*")
    shutil.copytree(root / "examples/three_experiments", ".", dirs_exist_ok=True, ignore=ignored)
    assert [line for line in cli("check").splitlines() if line.startswith("experiment")] == [
        f"experiment: {name}" for name in ("cool", "warm", "rich")
    ]
    cli("run", "--quiet")
    status = json.loads(cli("status", "--json"))
    assert (status["converged"], status["degrees_of_freedom"]) == (True, 45)
    for name, true in (("k1", 0.7), ("k2", 0.25)):
        assert abs(status["best"]["params"][name] - true) < 2 * status["stderr"][name] < 0.02 * true
    assert "+- 0.0027" in cli("status")
    rows = list(csv.DictReader(io.StringIO(cli("export", "--fitted"))))
    assert sum(float(row["residual"]) ** 2 for row in rows) == pytest.approx(status["chi_square"])
    assert sum(each["chi_square"] for each in status["series"]) == pytest.approx(status["chi_square"])
    assert [rows[0][key] for key in ("experiment", "column", "time")] == ["cool", "A", "0.5"]
    assert float(rows[0]["fitted"]) == pytest.approx(math.exp(-0.5 * status["best"]["params"]["k1"]), abs=1e-4)
    pytest.importorskip("matplotlib")
    cli("report")
    assert Path("study.html").read_text().count('alt="Fit of ') == 5


@pytest.mark.usefixtures("study")
class TestEdits:
    @pytest.mark.parametrize("edit", ["row", "column", "removed", "reordered"])
    def test_other_measurements_need_no_run(self, run, edit):
        *_, before = run("--budget", "5")
        if edit == "row":
            Path("1.csv").write_text("t,y\n1,2\n7,14\n2,4\n")
        head = STUDY.replace('"y"', '["z", "y"]') if edit == "column" else STUDY
        write_study(*{"removed": [2], "reordered": [2, 1]}.get(edit, [1, 2]), head=head)
        calls, said, after = run("--budget", "5")
        assert (calls, after["evaluations"]) == ([], 5)
        assert "rescored 5 stored evaluations" in said
        assert after["best"]["params"] == before["best"]["params"] == {"k": pytest.approx(2)}
        assert sum(each["points"] for each in after["series"]) == {"row": 5, "column": 8, "removed": 2}.get(edit, 4)
        assert run("--budget", "5")[:2] == ([], "")

    def test_as_many_rows_at_other_times_move_the_minimum(self, run):
        run()
        Path("1.csv").write_text("t,y\n2,2\n4,4\n")  # The two experiments now have k = 1 and 2, with equal weight.
        *_, status = run()
        assert (status["converged"], status["best"]["params"]) == (True, {"k": pytest.approx(1.5)})

    def test_a_new_experiment_alone_is_run_at_the_former_best_point(self, run):
        run()
        write_study(1, 2, 3)
        calls, said, status = run("--budget", "1")
        assert (calls, status["best"]["params"]) == (["3"], {"k": pytest.approx(2)})
        assert "reused the stored output of 2 simulations, and made 1 new" in said

    def test_an_edited_constant_outdates_the_results(self, cli, run):
        run()
        Path("study.toml").write_text(Path("study.toml").read_text().replace("c = 2", "c = 4"))
        assert json.loads(cli("status", "--json"))["best"] is None
        _, said, status = run()
        assert "set aside" in said
        assert status["best"]["params"] == {"k": pytest.approx(18 / 17)}

    @pytest.mark.parametrize("change", ["script", "journal", "noisy"])
    def test_stored_output_is_not_used_where_it_may_be_wrong(self, run, change):
        run("--budget", "2")
        write_study(2, head=STUDY.replace("seed", "noisy = true\nseed") if change == "noisy" else STUDY)
        if change == "script":
            Path("model.sh").write_text(MODEL + "\n")
        elif change == "journal":
            Path("study.jsonl").unlink()
        assert run("--budget", "2")[0] == ["2", "2"]

    def test_a_simulator_that_reads_the_measurements_is_run_again(self, run):
        Path("model.sh").write_text(MODEL + "wc $3/1.csv >&2\n")
        run("--budget", "2")
        Path("1.csv").write_text("t,y\n3,6\n4,8\n")
        assert run("--budget", "2")[0] == ["1", "2", "1", "2"]


@pytest.mark.usefixtures("study")
@pytest.mark.parametrize("sigma", ["sigma = 0.1", ""])
def test_run_checks_the_interpolation_at_the_best_point(run, sigma):
    Path("model.sh").write_text(MODEL.replace("k*c*t", "k*c*t*t"))
    write_study(1, head=STUDY.replace("sigma = 0.1", sigma))
    assert "at the best point, experiment 1: the output's rows are so far apart" in run("--budget", "5")[1]


@pytest.mark.usefixtures("study")
def test_every_command_reports_the_rows_that_are_left_out(cli, capsys):
    Path("1.csv").write_text("t,y\n1,2\n2,4\nMean,3\n")
    for command in (["check"], ["ask"], ["run", "--budget", "2"], ["status", "--json"], ["export"]):
        assert main(command) == 0
        assert capsys.readouterr().err.count("line 4: 'Mean, 3' is left out") == 1


@pytest.mark.usefixtures("study")
def test_wells_are_matched_exported_and_matched_anew_after_an_edit(cli, run):
    lines = (f"{well},2024-01-0{day},%s\\n" for day in (1, 5) for well in "ab")
    Path("model.sh").write_text(f"echo >> $3/calls; printf 'well,date,y\\n{''.join(lines)}' 0 1 $1 1")
    Path("1.csv").write_text("date,well,y\n3 Jan 2024,b,1\n3 Jan 2024,a,2\n")
    write_study(1, head=STUDY.replace('"t"', '"date"\nmatch = ["well"]'))
    assert run()[2]["best"]["params"] == {"k": pytest.approx(4)}
    row = next(csv.DictReader(io.StringIO(cli("export", "--fitted"))))
    assert (row["date"], row["well"], float(row["fitted"])) == ("3 Jan 2024", "b", 1)
    Path("1.csv").write_text("date,well,y\n3 Jan 2024,a,1\n3 Jan 2024,b,2\n")
    _, said, status = run()
    assert "rescored" in said
    assert status["best"]["params"] == {"k": pytest.approx(2)}


@pytest.mark.usefixtures("study")
def test_no_input_is_overwritten(cli):
    Path("data").mkdir()
    Path("in.tpl").write_text("{k}")
    Path("link.csv").hardlink_to("2.csv")
    write_study(1, 2, head=STUDY.replace("[observations]", 'templates = ["in.tpl"]\ncopy = ["data"]\n[observations]'))
    own = ("1.csv", "link.csv", "model.sh", "in.tpl", "data/x", "study.jsonl.state", "study.jsonl.outputs/x")
    for name in own:
        assert "is not overwritten" in cli("export", "-o", name, code=2)
    cli("export", "-o", "study.jsonl.csv")
    assert Path("study.jsonl.csv").read_text().startswith("k,value")


@pytest.mark.usefixtures("study")
def test_check_warns_of_likely_mistakes(capsys):
    Path("a.tpl").write_text("x = 1\n" * 30 + "Ks = {ks}\ny = { Ks }\nz = ${HOME} {1}\n")
    Path("b.tpl").write_text("\n")
    Path("model.sh").write_text(MODEL.replace("k*c*t", "k*c*t*t"))
    head = STUDY.replace("[simulator]", 'Ks = [0, 1]\n[simulator]\ntemplates = ["a.tpl", "b.tpl"]')
    write_study(1, head=head + "constants = { heat = 1 }\n")
    assert main(["check"]) == 0
    expected = (
        "line 31: {ks} is not filled in; did you mean {Ks}?",
        "line 32: { Ks } is not filled in",
        "b.tpl is empty",
        "unused parameter Ks",
        "unused constant heat",
        "may be wrong by 1.5e+02 sigma",
    )
    for line, part in zip(capsys.readouterr().err.splitlines(), expected, strict=True):
        assert part in line


@pytest.mark.usefixtures("study")
@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ('[[experiments]]\nname = "a"', "[[experiments]]: a: file is missing"),
        ('[[experiments]]\nfile = "1.csv"\nconstant = 1', "did you mean 'constants'"),
        ('[experiments]\nfile = "1.csv"', "each beginning with [[experiments]]"),
        ('[[experiments]]\nname = "a"\nfile = "1.csv"\n' * 2, "two experiments are called 'a'"),
        ('[[experiments]]\nfile = "1.csv"\ncolumn = 3', "column must name a column"),
    ],
)
def test_mistakes_in_experiments(cli, tail, message):
    Path("study.toml").write_text(STUDY + tail)
    assert message in cli("check", code=2)
