"""What `status` and `export` show of a study's work."""

import csv
import io
import itertools
import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import wait_for

STUDY = """[study]
seed = 1
strategy = "random"
{}
[parameters]
a = [0, 1]
[simulator]
command = ["sh", "{{here}}/model.sh", "{{a}}", "{{here}}"]
"""


@pytest.mark.parametrize("maximize", [False, True])
def test_durations_causes_and_trend(cli, maximize):
    Path("model.sh").write_text("case $1 in 0.[0-2]*) exit 3;; 0.9*) exit 4;; esac; echo $1")
    Path("study.toml").write_text(STUDY.format(f"budget = 20\nmaximize = {json.dumps(maximize)}"))
    cli("run", "--quiet")
    status, text = json.loads(cli("status", "--json")), cli("status")
    rows = list(csv.DictReader(io.StringIO(cli("export"))))
    recorded = [r["seconds"] for r in map(json.loads, Path("study.jsonl").read_text().splitlines()) if "seconds" in r]
    assert [float(row["seconds"]) for row in rows] == recorded
    assert (status["durations"]["longest"], status["durations"]["total"]) == (max(recorded), sum(recorded))
    points = [float(row["a"]) for row in rows]
    low, high = sum(a < 0.3 for a in points), sum(a >= 0.9 for a in points)
    assert status["causes"] == {"the program exited with code 3": low, "the program exited with code 4": high}
    bests = dict.fromkeys(itertools.accumulate((a for a in points if 0.3 <= a < 0.9), max if maximize else min))
    assert status["trend"] == [{"evaluation": points.index(a) + 1, "value": a} for a in bests]
    assert f"last improved at evaluation {status['trend'][-1]['evaluation']}" in text
    assert f"{low} times: the program exited with code 3" in text
    assert (status["running"], status["under_way"], Path("study.jsonl.running").exists()) == (False, [], False)


@pytest.mark.parametrize(("setting", "count"), [("", 1), ("workers = 2", 2)])
def test_evaluations_are_under_way_until_the_study_is_killed(cli, setting, count):
    Path("model.sh").write_text("echo $1 >> $2/begun; sleep 60")
    Path("study.toml").write_text(STUDY.format(setting))
    Path("begun").touch()
    with subprocess.Popen([sys.executable, "-m", "asktell", "run", "--quiet"]) as process:
        try:
            wait_for(lambda: len(Path("begun").read_text().split()) == count)
            wait_for(lambda: json.loads(cli("status", "--json"))["under_way"])
            status, text = json.loads(cli("status", "--json")), cli("status")
        finally:
            process.kill()
    assert {each["params"]["a"] for each in status["under_way"]} == set(map(float, Path("begun").read_text().split()))
    assert f"running, with {count} evaluation" in text
    status = json.loads(cli("status", "--json"))
    assert (status["running"], status["under_way"]) == (False, [])
