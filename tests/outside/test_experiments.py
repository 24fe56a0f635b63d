import json
import sys

import numpy as np
import pytest

import asktell
from asktell import Observations, Program

MEASURED = "time (s),A,B\n3,0,0\n1,0,\n"


@pytest.fixture
def observe(tmp_path):
    def make(text=MEASURED, column=("A", "B"), **keywords):
        (tmp_path / "o.csv").write_text(text)
        return Observations(tmp_path / "o.csv", column, **keywords)

    return make


def printing(tmp_path, text, **keywords):
    (tmp_path / "printed").write_text(text)
    return Program(["cat", tmp_path / "printed"], runs=tmp_path / "runs", **keywords)


def python(code, *arguments):
    return [sys.executable, "-S", "-c", code, *arguments]


@pytest.mark.parametrize(
    ("text", "along", "keywords"),
    [
        ("Solver 2.1\n\nB time A\n0 0 0\n8 4 4\n\nNormal termination\n", "time", {}),
        ("time,B,A\n4,8,4\n0,0,0\n", "time", {"column": ["B", "A"]}),
        ("t;y;z\n0;0;0\n4;4;8\n", {"time": "t"}, {"column": ["y", "z"]}),
        ("0 0 0\n4 8 4\n", {"time": 1}, {"column": [3, 2]}),
        (json.dumps({"time": [0, 4], "A": [0, 4], "B": [0, 8]}), "time", {}),
        (json.dumps({"r": {"t": [0, 4], "y": [[0, 4], [0, 8]]}}), {"time": "r.t"}, {"key": ["r.y.0", "r.y.1"]}),
        ("t=0 a=0 b=0\nt=4 a=4 b=8\n", "time", {"pattern": r"t=(\S+) a=(\S+) b=(\S+)"}),
        ("time A B\n3 3 6\n1 1 2\n", None, {}),
        ("3 6\n1 2\n", None, {}),
    ],
)
def test_ways_to_read_two_columns(tmp_path, observe, text, along, keywords):
    assert printing(tmp_path, text, observations=observe(along=along), **keywords)({}).tolist() == [3, 6, 1]


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        ("time A\n1 5\n3 5\n", {}),
        ("t A\n1 5\n3 5\n", {"column": "A"}),
        ("Time[s] y\n1 5\n3 5\n", {"column": 2}),
        ("# time A\n1 5\n2 5\n3 5\n", {}),
        ('{"time": [1, 3], "y": [5, 5]}', {"key": "y"}),
    ],
)
def test_an_output_at_other_times_fails(tmp_path, observe, text, keywords):
    with pytest.raises(RuntimeError, match="Give the observations along = "):
        printing(tmp_path, text, observations=observe(column="A"), **keywords)({})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time A B\n0 0 0\n2 1 1\n", "there is a measurement at 3"),
        ("time A B\n0 0 0\n2 1\n4 1 1\n", "line 3"),
        ("time A B\n0 0 0\n4 NaN 1\n", "line 3"),
        ("time A B\n0 0 0\nNaN 1 1\n4 1 1\n", "line 3, column 'time'"),
        ("time (min),A,B\n0,0,0\n4,1,1\n", "units are not converted"),
        ('{"time": [0, 4], "A": [1], "B": [1, 2]}', "differ in length"),
        ('{"time": [], "A": [], "B": []}', "must be finite numbers"),
        ('{"time": [0, 4], "B": [1, 2], "A": ' + "[" * 5000 + "]" * 5000 + "}", "cannot read"),
        ("diverged\n", "no column named"),
        ("", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_output_is_a_failed_run(tmp_path, observe, text, message):
    program = printing(tmp_path, text, observations={"cool": observe(along="time")})
    with pytest.raises(RuntimeError, match=f"experiment cool: .*{message}"):
        program({})


def test_jacobians_are_interpolated_and_joined(tmp_path, observe):
    code = (
        "print('time A B')\nfile = open('j', 'w')\nprint('dB/db dA/da dA/db dB/da', file=file)\n"
        "for t in (0, 2, 4):\n"
        "    print(t, {a} * {c} * t, {a} + {b} ** 2 * t)\n"
        "    print(2 * {b} * t, {c} * t, 0, 1, file=file)"
    )
    experiments = [observe(along="time", sigma=0.5, constants={"c": c}) for c in (1, 3)]
    program = Program(python(code), observations=experiments, jacobian="j")
    assert program({"a": 1.0, "b": 2.0}).tolist() == [6, 26, 2, 18, 26, 6]
    checked = asktell.check_derivatives(program, True, {"a": (1, 2), "b": (1, 2)})
    assert checked.ok
    assert not checked.unchecked


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        ("well A\nnorth 1\nspare 9\nsouth 2\n", {}, [2, 1, 2]),
        ("# well,A\nnorth,1\nsouth,2\n", {"column": "A"}, [2, 1, 2]),
        ('{"well": ["north", "south"], "A": [1, 2]}', {}, [2, 1, 2]),
        ('{"r": {"well": ["north", "south"], "y": [1, 2]}}', {"key": "r.y"}, [2, 1, 2]),
        ("well A\nnorth 1\nsouth 2\nlimit -5\n", {"constraints": 1}, [2, 1, 2, -5]),
        ("A\n1\n2\n3\n", {}, [1, 2, 3]),
    ],
)
def test_ways_to_read_labelled_rows(tmp_path, observe, text, keywords, expected):
    observations = observe("well,A\nsouth,0\nnorth,0\nsouth,0\n", "A")
    assert np.hstack(printing(tmp_path, text, observations=observations, **keywords)({})).tolist() == expected


def test_aligned_output_with_dates_and_clock_times(tmp_path, observe):
    text = "Model 2\n\ndate A\n2024-02-28 12:00 0\n2024-03-01 12:00 48\n\nDone\n"
    observations = observe("date,A\n29.2.2024,0\n", "A", along="date")
    assert printing(tmp_path, text, observations=observations)({}).tolist() == [12]


@pytest.mark.parametrize("rows", ["a\\n1\\n7\\n2", "well a\\nsouth 2\\nnorth 1\\nspare 7"])
def test_a_jacobian_follows_the_matched_rows(observe, rows):
    code = f"print('well A\\nnorth', {{a}}, '\\nspare 0\\nsouth', 2 * {{a}}); open('j', 'w').write('{rows}\\n')"
    program = Program(python(code), observations=observe("well,A\nsouth,0\nnorth,0\n", "A"), jacobian="j")
    assert program._run({"a": 1.0}).derivatives.tolist() == [[2], [1]]


def test_pest_names_and_templates_in_each_experiment(tmp_path, observe):
    (tmp_path / "in.tpl").write_text("ptf ~\n~a     ~ ~c   ~\n")
    (tmp_path / "out.ins").write_text("pif @\nl1 !p! !q!\n")
    experiments = {
        "one": observe("name,value\nq,0\np,0\n", "value", constants={"c": 2}),
        "two": observe("name,value\nq,1\n", "value", constants={"c": 5}),
    }
    program = Program(
        ["cat", "in"], here=tmp_path, templates=["in.tpl"], instructions="out.ins", observations=experiments
    )
    assert program({"a": 0.5}).tolist() == [2, 0.5, 4]


def test_retries_timeouts_and_keep_apply_to_each_run(tmp_path, observe):
    script = "echo {c} >> {here}/log; if [ {c} = 2 ] && mkdir {here}/hung; then sleep 60; fi; echo {c}"
    experiments = [observe("value\n0\n", "value", constants={"c": c}) for c in (1, 2)]
    settings = {"here": tmp_path, "runs": "runs", "keep": True, "timeout": 1, "retries": 1}
    assert Program(["sh", "-c", script], observations=experiments, **settings)({}).tolist() == [1, 2]
    assert (tmp_path / "log").read_text().split() == ["1", "2", "2"]
    assert len(list((tmp_path / "runs").iterdir())) == 3


@pytest.mark.parametrize("on_dask", [False, True])
def test_the_runs_of_a_sequential_search_share_the_workers(tmp_path, observe, on_dask):
    # The first run waits for a second to begin, so the study ends only if they are under way together.
    script = (
        "echo 1 >> {here}/log; while [ $(grep -c . {here}/log) -lt 2 ]; do sleep 0.01; done; "
        "sleep 0.02; echo {a}; echo -1 >> {here}/log"
    )
    experiments = [observe(f"value\n{value}\n", "value") for value in (1, 2, 3, 4, 5)]
    program = Program(["sh", "-c", script], here=tmp_path, observations=experiments, timeout=20)
    settings = {"budget": 6, "seed": 1, "workers": 2}
    if on_dask:
        distributed = pytest.importorskip("distributed")
        cluster = {
            "n_workers": 1,
            "threads_per_worker": 4,
            "processes": False,
            "protocol": "tcp",
            "dashboard_address": None,
        }
        with distributed.Client(host="127.0.0.1", set_as_default=False, **cluster) as client:
            result = asktell.minimize(program, {"a": (0, 9)}, executor=client, **settings)
    else:
        result = asktell.minimize(program, {"a": (0, 9)}, **settings)
    steps = np.loadtxt(tmp_path / "log")
    assert (result.evaluations, result.failures, len(steps), steps.cumsum().max()) == (6, 0, 60, 2)
    assert result.x == pytest.approx([3])


def test_mistakes_in_constants_are_refused_before_any_run(observe):
    for constants, message in (([{"c": 1}, {}], "'o 2' has no constant c"), ([{"a": 1, "c": 1}], "both a parameter")):
        program = Program(["echo", "{a}{c}"], observations=[observe(constants=each) for each in constants])
        with pytest.raises(ValueError, match=message):
            asktell.fit(program, {"a": (0, 1)})
    with pytest.raises(ValueError, match="too few measurements to estimate its noise"):
        asktell.fit(Program(["echo", "{a}"], observations=[observe(sigma=1), observe()]), {"a": (0, 1)})
    with pytest.raises(ValueError, match="measure different columns"):
        Program(["echo"], column="y", observations=[observe(column="A"), observe(column="B")])
