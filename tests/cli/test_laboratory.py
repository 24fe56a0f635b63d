"""The sheet of the laboratory loop, and study files that are edited."""

import csv
import io
import json
import sys
from pathlib import Path

import pytest

from asktell._cli.main import main

STUDY = "[study]\nbudget = 10\nseed = 1\nmaximize = true\n[parameters]\nT = [20, 90]\ntime = [1, 5]\n"


@pytest.fixture
def said(cli, capsys):
    """Starts a study, and returns a function that runs a command and returns its messages."""
    Path("study.toml").write_text(STUDY)

    def call(*arguments):
        capsys.readouterr()
        code, errors = main(arguments), capsys.readouterr().err
        assert code == 0, errors
        return errors

    return call


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def load(name="s.csv"):
    return rows_of(Path(name).read_text())


def save(rows, name="s.csv"):
    with Path(name).open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def fill(*values, column="value"):
    save([row | {column: value} for row, value in zip(load(), values, strict=True)])


def status(cli):
    return json.loads(cli("status", "--json"))


def edit(old, new, name="study.toml"):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def test_blank_rows_stay_pending_and_take_their_share_of_the_budget(cli, said):
    said("ask", "-n", "4", "--sheet", "s.csv", "--column", "yield")
    asked = load()
    assert list(asked[0]) == ["run", "T", "time", "yield"]
    fill(5, "", "failed", "#DIV/0!", column="yield")
    assert "recorded 2 results; 2 points still pending" in said("tell", "s.csv")
    assert (status(cli)["evaluations"], status(cli)["failures"]) == (2, 1)
    assert rows_of(cli("ask", "--sheet", "study.toml")) == [asked[1], asked[3]]
    said("ask", "-n", "99", "--sheet", "s.csv")
    assert [int(row["run"]) for row in load()] == [2, 4, *range(5, 11)]
    assert "pending points use up the rest" in said("ask")


def test_a_correction_replaces_the_typo_everywhere_and_the_journal_keeps_both(cli, said):
    said("ask", "-n", "4", "--sheet", "s.csv")
    fill(500, "failed", 55, "")
    said("tell", "s.csv")
    fill(50, 60, 55, "")
    assert "run 1: corrected 500 to 50" in said("tell", "s.csv")
    assert [row["value"] for row in rows_of(cli("export"))] == ["50.0", "60.0", "55.0"]
    assert status(cli)["best"]["value"] == 60
    assert '"value":500' in Path("study.jsonl").read_text()
    assert "recorded 0 results, and skipped 3" in said("tell", "s.csv")
    points = [(row["T"], row["time"]) for row in load()[:3] + rows_of(cli("ask", "-n", "5", "--sheet"))]
    assert len(set(points)) == len(points) == 9
    Path("fix.csv").write_text("run,value\n3,70\n")
    said("tell", "fix.csv")
    assert (status(cli)["best"]["value"], status(cli)["evaluations"]) == (70, 3)


@pytest.mark.parametrize("noisy", ["false", "true"])
def test_a_sheet_that_is_rounded_reordered_and_annotated(cli, said, noisy):
    edit("budget = 10", f"budget = 30\nnoisy = {noisy}")
    for _ in range(10):
        said("ask", "-n", "3", "--sheet", "s.csv")
        rows = [row | {name: f"{float(row[name]):.2f}" for name in ("T", "time")} for row in reversed(load())]
        values = [-(((float(r["T"]) - 60) / 20) ** 2) - (float(r["time"]) - 2) ** 2 for r in rows]
        save([{"notes": "ok, clear"} | row | {"value": value} for row, value in zip(rows, values, strict=True)])
        assert said("tell", "s.csv") == f"recorded {len(rows)} results\n"
        assert "recorded 0 results" in said("tell", "s.csv")
    assert status(cli)["evaluations"] == 30
    assert status(cli)["best"]["value"] > (-0.01 if noisy == "false" else -1)
    assert load("s-1.csv")[0]["notes"] == "ok, clear"


def test_a_sheet_with_untold_results_is_not_overwritten(cli, said):
    said("ask", "-n", "2", "--sheet", "s.csv")
    for values in ((1, ""), (2, "")):  # a new result, and then a correction
        fill(*values)
        before = Path("s.csv").read_text(), Path("study.jsonl").read_text()
        assert "1 results that have not been told" in cli("ask", "-n", "2", "--sheet", "s.csv", code=2)
        assert (Path("s.csv").read_text(), Path("study.jsonl").read_text()) == before
        said("tell", "s.csv")
    Path("data.csv").write_text("t,value\n1,2\n")
    assert "not overwritten" in cli("ask", "--sheet", "data.csv", code=2)


@pytest.mark.parametrize("name", ["s.csv", "s.xlsx"])
def test_an_empty_sheet_can_be_written_again(cli, said, name):
    edit("budget = 10", "budget = 1")
    Path("r.csv").write_text("T,time,value\n30,2,1\n")
    said("tell", "r.csv")
    for _ in range(2):
        assert "the budget is spent" in said("ask", "--sheet", name)


def test_mixed_up_run_numbers_are_refused(cli, said):
    said("ask", "-n", "2", "--sheet", "s.csv")
    one, two = load()
    save([one | {"run": 2, "value": 1}, two | {"run": 1, "value": 2}])
    assert "has the point of run 1" in cli("tell", "s.csv", code=2)
    save([one | {"value": 1}, one | {"value": 2}])
    assert "run 1 appears twice" in cli("tell", "s.csv", code=2)
    assert status(cli)["evaluations"] == 0


def test_a_changed_setting_a_renamed_column_and_an_extra_run(cli, said):
    said("ask", "-n", "1", "--sheet", "s.csv")
    Path("s.csv").write_text("run,T,time,Yield\n1,21.5,1.25,7\n,30,2,8\n")
    assert "T = 21.5 in place of" in said("tell", "s.csv")
    assert [(row["T"], row["value"]) for row in rows_of(cli("export"))] == [("21.5", "7.0"), ("30.0", "8.0")]
    assert "Yield" in cli("ask", "--sheet")


def test_a_workbook_with_two_objectives_and_a_constraint(cli, said):
    openpyxl = pytest.importorskip("openpyxl")
    edit("maximize = true", "objectives = 2")
    Path("study.toml").write_text(Path("study.toml").read_text() + 'kind = { choices = ["=1+1", "b"] }\n')
    said("ask", "-n", "3", "--sheet", "s.xlsx", "--column", "cost", "--column", "waste", "--constraint", "heat")
    book = openpyxl.load_workbook("s.xlsx")
    assert [cell.value for cell in book.active[1]] == ["run", "T", "time", "kind", "cost", "waste", "heat"]
    assert not [cell for row in book.active for cell in row if cell.data_type == "f"]
    for place, value in {"E2": 1.234, "F2": 2, "G2": -1, "E3": 4}.items():
        book.active[place] = value
    book.save("s.xlsx")
    assert "line 3 is not recorded" in said("tell", "s.xlsx")
    assert [point["value"] for point in status(cli)["front"]] == [[1.234, 2]]
    assert "not been told" in cli("ask", "--sheet", "s.xlsx", code=2)
    assert "need --constraint 1 times" in cli("ask", "--sheet", "--constraint", "a", "--constraint", "b", code=2)


def test_a_plain_table_keeps_its_meaning_until_replace_is_given(cli, said):
    Path("r.csv").write_text("run,T,time,value\n1,30,2,500\n2,50,2,\n")
    assert said("tell", "r.csv") == "recorded 2 results\n"
    assert status(cli)["failures"] == 1
    Path("r.csv").write_text("T,time,value\n30,2,50\n")
    assert "already has another result, 500" in said("tell", "study.toml", "r.csv")
    assert (status(cli)["evaluations"], status(cli)["best"]["value"]) == (3, 500)
    said("tell", "r.csv", "--replace")
    assert (status(cli)["evaluations"], status(cli)["best"]["value"]) == (2, 50)


def test_old_runs_apply_again_when_their_sheet_gives_an_added_parameter(cli, said):
    said("ask", "-n", "3", "--sheet", "s.csv")
    fill(1, 2, "")
    said("tell", "s.csv")
    Path("study.toml").write_text(STUDY + "pH = [5, 9]\n")
    assert "pH was added): 0 of 2 stored evaluations still apply" in said("status")
    fill(1, 2, 3)
    assert "line 4 is not recorded" in said("tell", "s.csv")
    save([row | {"pH": 7} for row in load()])
    said("tell", "s.csv")
    assert (status(cli)["evaluations"], status(cli)["best"]["params"]["pH"]) == (3, 7)


@pytest.mark.parametrize("is_from_0_1_0", [False, True])
def test_an_edited_template_outdates_the_results_until_it_is_restored(cli, said, is_from_0_1_0):
    Path("m.py").write_text("a, c = map(float, open('m.in').read().split())\nprint((a * c - 2) ** 2)")
    Path("m.in.tpl").write_text("{a} 1")
    command = json.dumps([sys.executable, "-S", "{here}/m.py"])
    simulator = f'[simulator]\ncommand = {command}\ntemplates = ["m.in.tpl"]\n'
    Path("study.toml").write_text(f"[study]\nbudget = 5\nseed = 1\n[parameters]\na = [0, 5]\n{simulator}")
    said("run", "--quiet")
    if is_from_0_1_0:
        records = [json.loads(line) for line in Path("study.jsonl").read_text().splitlines()]
        del records[1]["simulator"]["inputs"], records[1]["constraints"]
        Path("study.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
        assert said("run", "--quiet") == ""
    before, exported = status(cli), cli("export")
    edit("{a} 1", "{a} 2", "m.in.tpl")
    assert "templates" in said("export")
    assert (status(cli)["best"], status(cli)["converged"]) == (None, False)
    assert "5 are set aside" in said("run", "--quiet")
    assert float(rows_of(cli("export"))[0]["a"]) == before["best"]["params"]["a"]
    edit("{a} 2", "{a} 1", "m.in.tpl")
    assert status(cli) == before
    said("run", "--quiet")
    assert cli("export") == exported


def test_a_verdict_does_not_outlive_its_observations_and_the_report_names_an_edit(cli, said):
    Path("o.csv").write_text("value\n1\n2\n")
    Path("study.toml").write_text('[study]\nseed = 1\n[parameters]\na = [0, 5]\n[observations]\nfile = "o.csv"\n')
    while rows := rows_of(cli("ask", "--sheet")):
        save([row | {"prediction_1": row["a"], "prediction_2": row["a"]} for row in rows])
        said("tell", "s.csv")
    assert status(cli)["converged"]
    edit("2", "4", "o.csv")
    assert "rescored" in said("status")
    assert not status(cli)["converged"]
    pytest.importorskip("matplotlib")
    edit("[0, 5]", "[4.9, 4.9]")
    said("report")
    assert "a is pinned at 4.9" in Path("study.html").read_text()


def test_remarks_drop_no_run_and_a_summary_is_reported(cli, said):
    said("ask", "-n", "3", "--sheet", "s.csv")
    rows = [row | {"value": i, "seen": ["", "min", "max"][i]} for i, row in enumerate(load())]
    own = {"run": "", "T": 50, "time": 2, "value": 1, "seen": "average"}
    save([*rows, own, {"run": "Total", "value": 4}])
    assert "line 6: 'Total, 4' is left out" in said("tell", "s.csv")
    assert status(cli)["evaluations"] == 4


@pytest.mark.parametrize("name", ["s.csv", "r.csv", "r.json"])
def test_export_overwrites_no_untold_result(cli, said, name):
    said("ask", "-n", "2", "--sheet", "s.csv")
    fill(7, "")
    Path("r.csv").write_text("T,time,value\n30,2,1\n")
    Path("r.json").write_text('[{"T": 30, "time": 2, "value": 1}]')
    before = Path(name).read_text()
    assert "have not been told" in cli("export", "-o", name, code=2)
    assert Path(name).read_text() == before
    said("tell", name)
    said("export", "-o", name)
    assert len(load(name)) == 1


@pytest.mark.parametrize("name", ["all.csv", "all.xlsx"])
def test_export_replaces_an_earlier_export_and_copies_any_other_file(said, name):
    pytest.importorskip("openpyxl")
    Path(name).write_text("yields from Monday: 3, 4")
    for value in (1, 2):
        Path("r.csv").write_text(f"T,time,value\n30,{value},{value}\n")
        said("tell", "r.csv")
        said("export", "-o", name)
    assert [path.read_text() for path in Path().glob("all-*")] == ["yields from Monday: 3, 4"]
    assert Path(name).read_bytes().startswith(b"PK") == name.endswith("xlsx")
    assert "skipped 2 already known" in said("tell", name)


def test_text_stays_text_in_a_workbook_and_percentages_are_read_as_shown(cli, said):
    openpyxl = pytest.importorskip("openpyxl")
    choices = ["=1+1", "#N/A", "-", "007"]
    edit("time = [1, 5]", f"'-kind' = {{ choices = {choices} }}")
    said("ask", "-n", "8", "--sheet", "s.xlsx", "--column", "yield (%)")
    book = openpyxl.load_workbook("s.xlsx")
    assert {(cell.value, cell.data_type) for cell in book.active["C"]} == {(text, "s") for text in ["-kind", *choices]}
    for cell in book.active["D"][1:]:
        cell.value, cell.number_format = 0.45, "0%"
    book.save("s.xlsx")
    assert said("tell", "s.xlsx") == "recorded 8 results\n"
    assert status(cli)["best"]["value"] == 45
