"""Steps, logarithmic integers, mixtures and skipped objectives in a study file."""

import json
import sys

import pytest

import asktell
from asktell._cli.study import Study

MIXTURE = """
[study]
budget = 12
seed = 1
[parameters]
T = { low = 20, high = 90, step = 0.5, start = 33.3 }
n = { low = 10, high = 100000, integer = true, log = true }
kind = { choices = ["u", "v"], start = "v" }
a = { low = 0, high = 1, step = 0.05, start = 0.61 }
b = { low = 0, high = 1, step = 0.05 }
c = { low = 0, high = 1, step = 0.05 }
[[region]]
terms = { a = 1, b = 1, c = 1 }
low = 1
high = 1
"""


def test_steps_and_logarithmic_integers_reach_the_points(cli, tmp_path):
    (tmp_path / "study.toml").write_text(MIXTURE)
    study = Study.read(tmp_path / "study.toml")
    assert study.space._parameters["n"] == asktell.Integer(10, 100000, log=True)
    cli("ask", "study.toml", "-n", "6")
    points = [study.space.named(x) for x in study.loop(None)._session.strategy.ask(6)]
    assert all(p["T"] % 0.5 == 0 and p["b"] == round(p["b"], 2) for p in points)
    assert [p["a"] + p["b"] + p["c"] for p in points] == pytest.approx([1] * 6)


def test_parameters_without_a_start_begin_inside_the_region(tmp_path):
    (tmp_path / "study.toml").write_text(MIXTURE)
    start = Study.read(tmp_path / "study.toml").settings["x0"]
    assert start == {"T": 33.5, "n": 1000, "kind": "v", "a": 0.6, "b": 0.2, "c": 0.2}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("step = 0.05 }\nc", "step = 0.05, start = 0.9 }\nc", "x0 must be inside the region"),
        ("integer = true", "integer = true, step = 5", "n: an integer cannot have step"),
        ("low = 10,", "low = 0,", "n: a log parameter needs low > 0"),
        ("step = 0.5", "step = 500", "T: step must not exceed the range"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(MIXTURE.replace(old, new))
    assert message in cli("ask", "study.toml", code=2)


def test_a_program_that_skips_its_objective(cli, tmp_path):
    (tmp_path / "study.toml").write_text(
        f"""
        [study]
        budget = 16
        seed = 1
        [parameters]
        x = {{ low = 0, high = 1, step = 0.0001 }}
        n = {{ low = 1, high = 100, integer = true, log = true }}
        [simulator]
        command = [{json.dumps(sys.executable)}, "-S", "-c", "g = {{x}} - 0.0123; print('nan' if g > 0 else -{{x}}, g)"]
        constraints = 1
        """
    )
    cli("run", "study.toml")
    result = asktell.read_journal(tmp_path / "study.jsonl")
    assert result.history[0].constraints == pytest.approx([result.history[0].x[0] - 0.0123])
    assert result.feasible
    assert all(each.x[0] == round(each.x[0], 4) for each in result.history)


def test_results_told_without_an_objective(cli, tmp_path):
    (tmp_path / "study.toml").write_text("[study]\nbudget = 9\n[parameters]\nx = [0, 1]\n")
    (tmp_path / "told.csv").write_text("x,value,constraint_1\n0.9,,0.4\n0.8,skipped,0.3\n0.1,5,-0.4\n")
    (tmp_path / "told.json").write_text('{"x": 0.7, "value": null, "constraints": [0.2]}')
    cli("tell", "study.toml", "told.csv")
    cli("tell", "study.toml", "told.json")
    told = [(each.failed, *each.constraints) for each in asktell.read_journal(tmp_path / "study.jsonl").history]
    assert told == [(True, 0.4), (True, 0.3), (False, -0.4), (True, 0.2)]
