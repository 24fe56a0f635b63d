"""`asktell serve`."""

import contextlib
import errno
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from toy_strategies import ShrinkingSearch

import asktell
from asktell._cli.server import MAX_LINE_BYTES, answer_requests
from asktell._cli.study import Study
from asktell._journal import snapshots
from asktell._journal.journal import Journal

PARAMETERS = "[parameters]\nT = [20, 90]\nfeed = [0, 2]\n"
SPACE = {"T": (20, 90), "feed": (0, 2)}
POINT = {"T": 50.0, "feed": 1.0}
ASK = b'{"op": "ask"}'


@pytest.fixture(autouse=True)
def _study(cli):
    write_study()


def write_study(settings="", rest=PARAMETERS):
    Path("study.toml").write_text(f"[study]\nseed = 1\n{settings}\n{rest}")


def answers_to(loop, data):
    answer_requests(loop, io.BytesIO(data), answers := io.BytesIO())
    return [json.loads(line) for line in answers.getvalue().splitlines()]


@contextlib.contextmanager
def server():
    """Yields a function that makes one request of a server in this process."""
    with Study.read(Path("study.toml")).opened() as loop:
        yield lambda op, **keys: answers_to(loop, json.dumps({"op": op} | keys).encode())[0]


@contextlib.contextmanager
def server_process():
    """Likewise for a real server, which is killed at the end."""

    def request(op, **keys):
        child.stdin.write(json.dumps({"op": op} | keys).encode() + b"\n")
        child.stdin.flush()
        return json.loads(child.stdout.readline())

    with subprocess.Popen([sys.executable, "-m", "asktell", "serve"], stdin=-1, stdout=-1) as child:
        try:
            yield request
        finally:
            child.kill()


def loss(p):
    return (p["T"] - 40 - 10 * p["feed"]) ** 2


def steps(request, twin, count, fixed=None, digits=17):
    """Ask and tell the server and a strategy alike, and require the same answers."""
    for _ in range(count):
        [point] = request("ask", fixed=fixed)["points"]
        assert point == twin.space.named(twin.ask(1, fixed=fixed)[0])
        point = {name: float(f"{value:.{digits}g}") for name, value in point.items()}
        twin.tell(point, loss(point), constraints=[point["T"] - 80])
        told = request("tell", points=[point], values=[loss(point)], constraints=[[point["T"] - 80]])
        assert told == {"evaluations": twin.evaluations}


def status(cli):
    return json.loads(cli("status", "--json"))


def test_a_killed_server_resumes_with_its_results_changes_and_pending_points(cli):
    twin = asktell.create("auto", SPACE, seed=1)
    with server_process() as request:
        steps(request, twin, 8, {"feed": 1.8})
        stale = request("ask", n=2)["points"]
        twin.ask(2)
        assert request("changed") == {"changes": 1}
        twin.objective_changed()
        steps(request, twin, 3, {"feed": 0.5})
        pending = request("ask", n=3, fixed={"feed": 0.5})["points"]
        twin.ask(3, fixed={"feed": 0.5})
        assert (status(cli)["evaluations"], status(cli)["changed_after"]) == (11, [8])
        assert "in use by another process" in cli("changed", code=1)
    with server_process() as request:
        results = {"values": [-9, -9, *map(loss, pending)], "constraints": [[p["T"] - 80] for p in stale + pending]}
        assert request("tell", points=stale + pending, **results) == {"evaluations": 16}
        twin.tell(stale + pending, **results)
        steps(request, twin, 5, {"feed": 0.5})
        assert request("recommend", fixed={"feed": 1}) == {"point": twin.space.named(twin.recommend(fixed={1: 1}))}
    assert status(cli)["best"]["value"] == twin.best.value >= 0


@pytest.mark.parametrize("name", ["auto", "nelder-mead"])
@pytest.mark.parametrize("digits", [6, 17])
def test_a_server_resumes_from_its_snapshots(name, digits, monkeypatch):
    monkeypatch.setattr(snapshots, "INTERVAL_RECORDS", 8)
    write_study(f"strategy = '{name}'")
    twin = asktell.create(name, SPACE, seed=1)
    for feed in (0.5, 1.5, 0.5):
        with server() as request:
            steps(request, twin, 25, {"feed": feed}, digits)
            request("changed")
            twin.objective_changed()
    assert Path("study.jsonl").read_text().count('"start"') == 1


def test_no_budget_and_no_lack_of_new_points_ends_a_server(cli):
    write_study("budget = 5\nstrategy = 'cmaes'", "[parameters]\non = { choices = [true, false] }")
    for _ in range(2):
        with server() as request:
            for _ in range(4):
                points = request("ask", n=2)["points"]
                request("tell", points=points, values=[float(point["on"]) for point in points])
            assert request("recommend") == {"point": {"on": False}}
    assert cli("status").startswith("16 evaluations, 0 failed")


def test_each_request_is_on_disk_before_its_answer(monkeypatch):
    class Answers(io.BytesIO):
        def write(self, data):
            assert synced[-1] == Path("study.jsonl").read_bytes()
            kinds.append(json.loads(synced[-1].splitlines()[-1])["type"])

    synced, kinds = [], []
    monkeypatch.setattr(os, "fsync", lambda _: synced.append(Path("study.jsonl").read_bytes()))
    requests = [{"op": "ask"}, {"op": "tell", "points": POINT, "values": 1}, {"op": "changed"}]
    with Study.read(Path("study.toml")).opened() as loop:
        answer_requests(loop, io.BytesIO("\n".join(map(json.dumps, requests)).encode()), Answers())
    assert kinds == ["ask", "result", "change"]


def test_a_full_disk_is_reported_and_ends_the_server(monkeypatch):
    def refuse(self, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    told, answers = json.dumps({"op": "tell", "points": POINT, "values": 1}).encode(), io.BytesIO()
    with Study.read(Path("study.toml")).opened() as loop, monkeypatch.context() as patch:
        loop.begin_serving()
        patch.setattr(Journal, "_append", refuse)
        with pytest.raises(OSError, match="No space"):
            answer_requests(loop, io.BytesIO(told + b"\n" + ASK), answers)
    assert "No space" in json.loads(answers.getvalue())["error"]
    with server() as request:
        assert request("tell", points=[], values=[]) == {"evaluations": 1}


def test_only_answers_reach_the_output_and_the_server_ends_with_its_input():
    Path("limits.py").write_text(
        "import os\nprint('loaded')\ndef inside(p):\n    os.write(1, b'called')\n    return p['T'] - 60\n"
    )
    write_study(rest=f"{PARAMETERS}[[region]]\nfunction = 'limits.py:inside'")
    lines = b"\xef\xbb\xbf" + ASK + b"\r\n\n" + ASK  # as saved on Windows, and without the last line's ending
    done = subprocess.run([sys.executable, "-m", "asktell", "serve", "study.toml"], input=lines, capture_output=True)
    assert [list(json.loads(line)) for line in done.stdout.splitlines()] == [["points"], ["error"], ["points"]]
    assert (done.returncode, b"loaded" in done.stderr, b"called" in done.stderr) == (0, True, True)


def told(**keys):
    return json.dumps({"op": "tell", "points": [POINT], "values": [1], "constraints": [[0]]} | keys).encode()


BAD_LINES = [
    (b"", "not valid JSON"),
    (b" \r", "not valid JSON"),
    (b"ask", "not valid JSON"),
    (ASK[:-1], "not valid JSON"),
    (ASK + ASK, "not valid JSON"),
    (b'{"op": "\xe9"}', "UTF-8"),
    (ASK.decode().encode("utf-16"), "UTF-8"),
    (b'{"op": "\\ud800"}', "unknown op"),
    (b"[" * 100_000, "nested too deeply"),
    (b'{"op": "tell", "points": ' + b"[" * 700 + b"]" * 700 + b"}", "nested too deeply|points must"),
    (ASK.ljust(MAX_LINE_BYTES), "longer than the limit"),
    (b" " * 3 * MAX_LINE_BYTES + ASK, "longer than the limit"),
    (b"[" + ASK + b"]", "JSON object"),
    (b'{"op": ["ask"]}', "JSON object"),
    (b'{"op": "aks"}', "did you mean 'ask'"),
    (b'{"op": "ask", "op": "changed"}', "same key twice"),
    (b'{"op": "changed", "now": 1}', "unknown key"),
    (b'{"op": "ask", "n": 0}', "between 1 and"),
    (b'{"op": "ask", "n": 1e9}', "between 1 and"),
    (b'{"op": "ask", "n": "2"}', "whole number"),
    (b'{"op": "ask", "n": ' + b"9" * 5000 + b"}", "not valid JSON"),
    (b'{"op": "ask", "fixed": {"feed": 3}}', "within the bounds"),
    (b'{"op": "ask", "fixed": {"feed": true}}', "true or false"),
    (b'{"op": "ask", "fixed": []}', "must be a dict"),
    (b'{"op": "recommend", "fixed": {"fed": 1}}', "did you mean 'feed'"),
    (b'{"op": "tell", "values": [1]}', "needs the points"),
    (b'{"op": "tell", "points": [[50, 1]]}', "one of values"),
    (b'{"op": "tell", "points": [[50, 1]], "outputs": [[1]]}', "observations"),
    (b'{"op": "tell", "points": [[1e999, 1]], "values": [1]}', "finite"),
    (told(values=[np.nan]), "write null"),
    (told(values=[np.inf]), "write null"),
    (told(values=["1"]), "real numbers"),
    (told(values=[10**400]), "real numbers"),
    (told(values=[1, 2]), "one for each point"),
    (told(value=1), "did you mean 'values'"),
    (told(residuals=[[1]]), "one of values"),
    (told(constraints=[[True]]), "true or false"),
    (told(constraints=None), "1 constraints before"),
    (told(gradients=[[1]]), "shape"),
    (told(jacobians=[[[1, 2]]]), "derivatives of residuals"),
    (told(points=[{"T": 50}]), "'feed' is missing"),
    (told(points=None), "points must"),
    (told(points=[POINT, {"T": 500, "feed": 1}], values=[1, 2], constraints=[[0], [0]]), "within the bounds"),
    (told(points=[POINT, POINT], values=[1, 2], constraints=[[0], [0, 0]]), "1 constraints before"),
]


def test_each_bad_line_gets_one_error_and_changes_nothing():
    twin = asktell.create("auto", SPACE, seed=1)
    with Study.read(Path("study.toml")).opened() as loop:

        def request(op, **keys):
            return answers_to(loop, json.dumps({"op": op} | keys).encode())[0]

        steps(request, twin, 2)
        journal = Path("study.jsonl").read_bytes()
        answers = answers_to(loop, b"".join(line + b"\n" for line, _ in BAD_LINES))
        for answer, (line, message) in zip(answers, BAD_LINES, strict=True):
            assert re.search(message, answer.get("error", "")), line[:100]
        assert Path("study.jsonl").read_bytes() == journal
        steps(request, twin, 5)
        assert list(answers_to(loop, ASK.ljust(MAX_LINE_BYTES - 1) + b"\n")[0]) == ["points"]


def test_a_long_line_is_not_kept_in_memory():
    requests, answers = io.BytesIO(b"x" * 20 * MAX_LINE_BYTES), io.BytesIO()
    with Study.read(Path("study.toml")).opened() as loop:
        tracemalloc.start()
        answer_requests(loop, requests, answers)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert (peak < 5 * MAX_LINE_BYTES, answers.getvalue().count(b"\n")) == (True, 1)


def test_failures_and_several_objectives(cli):
    write_study("objectives = 2")
    with server() as request:
        points = request("ask", n=4)["points"]
        assert request("tell", points=points, values=[[1, 2], None, [2, 1], [0, None]]) == {"evaluations": 4}
        assert "front" in request("recommend")["error"]
    assert (status(cli)["failures"], [each["value"] for each in status(cli)["front"]]) == (2, [[1, 2], [2, 1]])


@pytest.mark.parametrize("kind", ["values", "residuals", "outputs"])
def test_derivatives_are_used_and_survive_a_restart(kind, cli):
    Path("data.csv").write_text("y\n30\n1.5\n")
    observations = "[observations]\nfile = 'data.csv'\ncolumn = 'y'" * (kind == "outputs")
    name = "quasi-newton" if kind == "values" else "gauss-newton"
    write_study(f"strategy = '{name}'", f"{PARAMETERS}{observations}")
    twin = asktell.create(name, SPACE, seed=1)
    for _ in range(5):
        with server() as request:
            [point] = request("ask")["points"]
            assert point == twin.space.named(twin.ask(1)[0])
            r = np.array([point["T"] - 30, point["feed"] - 1.5])
            results = {"values": [r @ r], "gradients": [list(2 * r)]}
            if kind != "values":
                results = {"residuals": [list(r)], "jacobians": [[[1, 0], [0, 1]]]}
            twin.tell([point], **results)
            if kind == "outputs":
                results = {"outputs": [list(point.values())], "jacobians": results["jacobians"]}
            assert "evaluations" in request("tell", points=[point], **results)
    assert status(cli)["best"]["value"] == pytest.approx(twin.best.value)


def test_the_numbers_of_residuals_and_constraints_may_change_with_the_objective(cli):
    with server() as request:
        request("tell", points=POINT, residuals=[1, 2], constraints=[-1])
        assert "give jacobians" in request("tell", points=POINT, residuals=[1, 2], gradients=[1, 1])["error"]
        request("changed")
        request("tell", points=POINT, residuals=[1, 2, 3], constraints=[-1, -2])
    write_study("strategy = 'cmaes'")
    with server() as request:
        assert request("tell", points=POINT, residuals=[2, 2, 3], constraints=[-1, -2]) == {"evaluations": 3}
    assert (status(cli)["evaluations"], status(cli)["failures"], status(cli)["best"]["value"]) == (3, 0, 14)


@pytest.mark.parametrize(("text", "expected"), [("0.05", 0.05), ("{ T = 2, feed = 0.1 }", {"T": 2, "feed": 0.1})])
def test_an_option_may_be_a_number_or_a_table_by_parameter(text, expected, monkeypatch):
    class Limited(asktell.Strategy):
        def _search(self, context, *, max_move=None):
            given.append(max_move)
            return ShrinkingSearch(context, size=4)

    given = []
    monkeypatch.setattr("asktell._running.setup.find", lambda name: Limited)
    write_study("strategy = 'limited'", f"{PARAMETERS}[options]\nmax_move = {text}")
    for _ in range(2):
        with server() as request:
            request("ask")
    assert (given[-1], Path("study.jsonl").read_text().count('"start"')) == (expected, 1)


def test_status_and_report_show_the_course_while_the_server_runs(cli):
    write_study(rest=f"{PARAMETERS}'<b>' = {{ choices = ['<i>', 'x'] }}")
    with server() as request:
        request("ask")
        assert "has not changed" in cli("status")
        cli("report")
        request("tell", points=[POINT | {"<b>": "<i>"}] * 2, values=[3.25, None], constraints=[[-0.5], None])
        request("changed")
        assert re.search(r"evaluation +T +feed +<b> +value +constraint_1\n +1 +50 +1 +<i> +3.25 +-0.5", cli("status"))
        assert [(each["value"], each["constraints"]) for each in status(cli)["latest"]] == [
            (3.25, [-0.5]),
            (None, None),
        ]
        cli("report")
    page = Path("study.html").read_text()
    assert re.findall(r'alt="(\S+) over time"', page) == ["T", "feed", "&lt;b&gt;", "value", "constraint_1"]
    assert ("1 change of the objective, after evaluation 2" in page, "<i>" in page) == (True, False)


def test_the_sample_of_a_served_study_opens(cli, root):
    shutil.copy(root / "tests/samples/journal-3-served.jsonl", "study.jsonl")
    found = status(cli)
    assert (found["changed_after"], [e["value"] for e in found["latest"]], found["best"]["value"]) == (
        [1],
        [2, 1, 5],
        5,
    )
    with server() as request:
        assert request("changed") == {"changes": 2}


@pytest.mark.skipif(os.name != "posix", reason="the examples use POSIX pipes")
@pytest.mark.parametrize(("compiler", "source"), [("cc", "reactor.c"), ("gfortran", "reactor.f90")])
def test_a_compiled_simulator_is_tuned(compiler, source, root):
    if not shutil.which(compiler):
        pytest.skip(f"needs the compiler {compiler}")

    def steady_state(t, feed, activity):
        k1, k2 = activity * np.exp(15 - 5000 / t), np.exp(20 - 8000 / t)
        b = k1 * feed / (feed + k1) / (feed + k2)
        return b, k2 * b / feed

    for name in (source, "study.toml"):
        shutil.copy(root / "examples/running_process" / name, ".")
    subprocess.run([compiler, source, "-o", "reactor", "-lm"], check=True)
    output = subprocess.run(["./reactor"], check=True, capture_output=True, text=True, timeout=120).stdout
    result = asktell.read_journal("study.jsonl")
    t, feed = np.array([evaluation.x for evaluation in result.history]).T
    assert (feed.tolist(), 60 in result.changes) == ([1.0] * 30 + [1.2] * 60, True)
    yields, _ = steady_state(t, feed, np.repeat([1, 1.5], [60, 30]))
    assert [evaluation.value for evaluation in result.history] == pytest.approx(yields)
    grid = np.linspace(300, 400, 1001)
    yields, waste = steady_state(grid, 1.2, 1.5)
    assert float(output.split()[-1]) == pytest.approx(grid[np.where(waste <= 0.05, yields, 0).argmax()], abs=2)
