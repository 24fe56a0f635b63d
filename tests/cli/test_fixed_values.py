"""`--fixed` in `asktell ask` and `asktell recommend`."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import asktell

PARAMETERS = '[parameters]\nT = [20, 90]\ntime = [1, 5]\nsolvent = { choices = ["water", "oil", 2] }\n'
SPACE = {"T": (20, 90), "time": (1, 5), "solvent": asktell.Choice(["water", "oil", 2])}


def loss(p):
    return (p["time"] - p["T"] / 20) ** 2 + p["T"] / 100


def plate(cli, n, fixed, function=loss):
    """Ask for points with these fixed values, tell their results, and return them."""
    points = json.loads(cli("ask", "-n", str(n), *(f"--fixed={name}={value}" for name, value in fixed.items())))
    Path("results.json").write_text(json.dumps([point | {"value": function(point)} for point in points]))
    cli("tell", "results.json")
    return points


def journal_format():
    return json.loads(Path("study.jsonl").read_text().partition("\n")[0])["format"]


@pytest.mark.parametrize("name", ["auto", "cmaes"])
def test_the_commands_continue_the_search_of_one_strategy(cli, name):
    Path("study.toml").write_text(f'[study]\nseed = 1\nstrategy = "{name}"\n{PARAMETERS}')
    twin = asktell.create(name, SPACE, seed=1)
    for fixed in ({}, {"T": 41.5}, {"T": 80, "solvent": "oil"}, {"solvent": 2}, {}):
        points = plate(cli, 4, fixed)
        assert points == [twin.space.named(x) for x in twin.ask(4, fixed=fixed)]
        for point in points:
            twin.tell(point, loss(point))
        assert journal_format() == (1 if twin.evaluations == 4 else 3)
    assert json.loads(cli("recommend")) == twin.space.named(twin.recommend())
    assert json.loads(cli("recommend", "--fixed", "T=45")) == twin.space.named(twin.recommend(fixed={"T": 45}))


def test_a_second_plate_joins_the_pending_one_on_the_sheet(cli):
    Path("study.toml").write_text(PARAMETERS)
    cli("ask", "-n", "3", "--fixed", "T=30", "--sheet")
    rows = list(csv.DictReader(cli("ask", "--fixed", " T = 6e1", "--sheet").splitlines()))
    assert [float(row["T"]) for row in rows[:3]] == [30] * 3
    assert {float(row["T"]) for row in rows[3:]} == {60}


def test_the_end_of_the_search_under_one_value_does_not_end_the_study(cli):
    grid = "".join(f"{name} = {{ low = 1, high = 3, integer = true }}\n" for name in ("T", "time"))
    Path("study.toml").write_text(f'[study]\nseed = 1\nstrategy = "cmaes"\n[parameters]\n{grid}')
    assert sorted(point["time"] for point in plate(cli, 5, {"T": 3})) == [1, 2, 3]
    assert not json.loads(cli("status", "--json"))["converged"]
    assert sorted(point["time"] for point in plate(cli, 3, {"T": 1})) == [1, 2, 3]


def test_convergence_under_fixed_values_is_not_that_of_the_study(cli):
    Path("study.toml").write_text(
        '[study]\nseed = 1\nstrategy = "quasi-newton"\n[parameters]\nT = [20, 90]\ntime = [1, 5]\n'
    )
    for _ in range(40):
        plate(cli, 1, {"T": 60})
    assert json.loads(cli("recommend", "--fixed", "T=60")) == {"T": 60, "time": pytest.approx(3, abs=1e-3)}
    assert '"converged":true' not in Path("study.jsonl").read_text()
    assert len(plate(cli, 2, {})) == 2


@pytest.mark.parametrize("command", ["ask", "recommend"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["T"], "NAME=VALUE"),
        (["Temp=30"], "parameter 'Temp'"),
        (["T=30", "T=40"], "twice"),
        (["T=30 C"], "must be a number"),
        (["T=nan"], "finite"),
        (["T=300"], "within the bounds"),
        (["solvent=wine"], "wine"),
    ],
)
def test_bad_values_leave_the_journal_as_it_was(cli, command, flags, message):
    Path("study.toml").write_text(PARAMETERS)
    cli("ask")
    before = Path("study.jsonl").read_bytes()
    assert message in cli(command, *(f"--fixed={flag}" for flag in flags), code=2)
    assert Path("study.jsonl").read_bytes() == before


def test_a_later_correction_does_not_lower_the_format(cli):
    Path("study.toml").write_text(PARAMETERS)
    [point] = plate(cli, 1, {"T": 30})
    Path("results.json").write_text(json.dumps(point | {"value": -1}))
    cli("tell", "results.json", "--replace")
    assert (journal_format(), asktell.read_journal("study.jsonl").value) == (3, -1)


def test_the_sample_of_format_3_opens(cli, root):
    Path("study.toml").write_text(PARAMETERS)
    shutil.copy(root / "tests/samples/journal-3-fixed.jsonl", "study.jsonl")
    history = asktell.read_journal("study.jsonl").history
    assert [(e.params["T"], e.value) for e in history] == [(30, pytest.approx(loss(e.params))) for e in history]
    assert {e.params["solvent"] for e in history} == {"oil"}
    plate(cli, 1, {"T": 50})
    assert json.loads(cli("status", "--json"))["evaluations"] == 4
