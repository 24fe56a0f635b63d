"""`asktell changed`, and what the other commands make of the results before and after it."""

import csv
import json
from pathlib import Path

import pytest

import asktell

STUDY = "[study]\nseed = 1\nbudget = 40\nstrategy = 'cmaes'\n[parameters]\nT = [20, 90]\ntime = [1, 5]\n"


@pytest.fixture(autouse=True)
def _study(cli):
    Path("study.toml").write_text(STUDY)


def tell(cli, points, values, *flags):
    Path("told.json").write_text(json.dumps([p | {"value": v} for p, v in zip(points, values, strict=True)]))
    cli("tell", "told.json", *flags)


def ask(cli, n):
    return json.loads(cli("ask", "-n", str(n)))


def status(cli):
    return json.loads(cli("status", "--json"))


def edit(old, new):
    Path("study.toml").write_text(Path("study.toml").read_text().replace(old, new))


def test_the_commands_continue_as_one_strategy_does(cli):
    twin = asktell.create("cmaes", {"T": (20, 90), "time": (1, 5)}, seed=1, budget=40)
    for offset in (0, 100, 200):
        points = ask(cli, 4)
        assert points == [twin.space.named(x) for x in twin.ask(4)]
        tell(cli, points[:3], [offset + 1, offset + 2, offset + 3])
        twin.tell(points[:3], [offset + 1, offset + 2, offset + 3])
        assert status(cli)["best"]["value"] == offset + 1
        cli("changed")
        twin.objective_changed()
        tell(cli, points[3:], [-5])
        twin.tell(points[3:], [-5])
        assert status(cli)["best"] is None
    assert asktell.read_journal("study.jsonl").changes == (3, 7, 11)
    assert "3 changes of the objective, after evaluation 3, 7, 11." in cli("status")


@pytest.mark.parametrize("old, new", [("[20, 90]", "[10, 90]"), ("cmaes", "nelder-mead")])
def test_an_edit_brings_back_no_earlier_result_and_keeps_the_position(cli, old, new):
    points = ask(cli, 3)
    tell(cli, points[:2], [1, 2])
    cli("changed")
    tell(cli, points[2:], [0])
    edit(old, new)
    assert (status(cli)["evaluations"], status(cli)["best"]) == (3, None)
    assert json.loads(cli("recommend")) in points
    tell(cli, points[:1], [7])
    assert (status(cli)["best"]["value"], json.loads(cli("recommend"))) == (7, points[0])


def test_a_known_point_is_asked_and_recorded_again(cli):
    edit("T = [20, 90]\ntime = [1, 5]", "n = { low = 1, high = 3, integer = true }")
    for _ in range(2):
        points = ask(cli, 3)
        tell(cli, points, [p["n"] for p in points])
        assert sorted(p["n"] for p in points) == [1, 2, 3]
        cli("changed")
    assert (status(cli)["evaluations"], status(cli)["converged"]) == (6, False)


def test_the_runs_on_a_sheet_are_withdrawn_and_their_results_are_kept_but_never_best(cli):
    def told(rows):
        with Path("old.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        cli("tell", "old.csv")

    rows = list(csv.DictReader(cli("ask", "-n", "2", "--sheet").splitlines()))
    rows += [{"run": "", "T": 50, "time": 2, "value": 3}]
    rows[0]["value"] = 1
    told(rows)
    cli("changed")
    edit("cmaes", "de")  # The new search has never asked the second run.
    assert [row["run"] for row in csv.DictReader(cli("ask", "-n", "1", "--sheet").splitlines())] == ["3"]
    rows[1]["value"] = 2
    told(rows)
    assert (status(cli)["evaluations"], status(cli)["best"]) == (3, None)


def test_a_program_is_run_again_and_a_run_without_a_success_loses_nothing(cli):
    offset = Path("offset").absolute()  # which the study does not know of, as of a change in a laboratory
    Path("model.py").write_text(f"import sys\nprint(float(open({str(offset)!r}).read()) + float(sys.argv[1]))")
    edit("T = [20, 90]\ntime = [1, 5]", "n = { low = 1, high = 2, integer = true }")
    edit("[study]", "[simulator]\ncommand = ['python', '{here}/model.py', '{n}']\n[study]")
    offset.write_text("0")
    cli("run")
    offset.write_text("broken")
    cli("changed")
    assert "since the objective changed" in cli("run", "--budget", "3", code=1)
    offset.write_text("10")
    cli("changed")
    cli("run")
    values = [e.value for e in asktell.read_journal("study.jsonl").history if not e.failed]
    assert (set(values), status(cli)["best"]["value"]) == ({1, 2, 11, 12}, 11)
