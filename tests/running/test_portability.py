"""Journals, commands, workers and programs in a Python that lacks the POSIX modules; see `without_posix.py`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import is_running, wait_for

from asktell._io import files

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the imitation of Windows needs Linux")

HOLD_THE_JOURNAL = """
import sys
from asktell._journal.journal import Journal
Journal(sys.argv[1]).close()
journal = Journal(sys.argv[1])
try:
    Journal(sys.argv[1])
except RuntimeError as error:
    print(error, flush=True)
sys.stdin.read()
"""
RESUME = """
import numpy as np, asktell
def run(budget):
    both = lambda x: (np.append(x - 1, x @ x), np.vstack([np.eye(2), 2 * x]))
    return asktell.fit(both, [(-2, 2)] * 2, jac=True, budget=budget, seed=1, journal="fit.jsonl")
first = run(15)
with open("fit.jsonl", "ab") as file:
    file.write(b'{"type":"res')
second = run(20)
print(second.evaluations, all((a.x == b.x).all() for a, b in zip(first.history, second.history)))
"""
WORKERS = """
import json, os, time, asktell
def model(x):
    print("the model's own output")
    for fault, act in {"hang": lambda: time.sleep(99), "exit": lambda: os._exit(3)}.items():
        try:
            os.mkdir(fault)
        except FileExistsError:
            continue
        open(f"{fault}/{os.getpid()}", "w").close()
        act()
    return float(x @ x)
result = asktell.minimize(model, [(-1, 2)] * 2, budget=20, workers=2, timeout=1, seed=1)
print(json.dumps([result.value, sorted(e.error for e in result.history if e.failed)]))
"""


class Python:
    """Starts Python in `folder`, without the POSIX modules and with the output in a Windows code page."""

    def __init__(self, folder):
        (folder / "site").mkdir()
        (folder / "site/sitecustomize.py").write_text("import without_posix; without_posix.install()")
        paths = [folder / "site", Path(__file__).parents[1], *filter(None, [os.environ.get("PYTHONPATH")])]
        variables = {"PYTHONPATH": os.pathsep.join(map(str, paths)), "PYTHONIOENCODING": "cp1252"}
        self.options = {"cwd": folder, "env": os.environ | variables, "encoding": "utf-8"}

    def __call__(self, *arguments, code=0):
        done = subprocess.run([sys.executable, *arguments], capture_output=True, timeout=120, **self.options)
        assert done.returncode == code, done.stderr
        assert "sitecustomize" not in done.stderr
        return done.stderr if code else done.stdout


def test_the_laboratory_loop_and_its_lock(tmp_path):
    python = Python(tmp_path)
    name = "\N{GREEK SMALL LETTER ALPHA}"
    (tmp_path / "study.toml").write_text(f'[parameters]\n"{name}" = [0, 1]\n', encoding="utf-8")
    header, row = python("-m", "asktell", "ask", "--csv").splitlines()
    assert header == name
    (tmp_path / "results.csv").write_bytes(f"{name},value\r\n{row},2.5\r\n".encode())
    tell = ("-m", "asktell", "tell", "study.toml", "results.csv")
    (journal,) = tmp_path.glob("*.jsonl")
    command = [sys.executable, "-c", HOLD_THE_JOURNAL, journal]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **python.options) as holder:
        assert "in use by another process" in holder.stdout.readline()
        assert "in use by another process" in python(*tell, code=1)
        assert json.loads(python("-m", "asktell", "status", "--json"))["evaluations"] == 0
        holder.kill()
    python(*tell)
    assert "2.5" in python("-m", "asktell", "status")


def test_a_fit_resumes_after_a_half_written_record(tmp_path):
    assert Python(tmp_path)("-c", RESUME) == "20 True\n"
    assert {path.suffix for path in tmp_path.glob("fit.jsonl.*")} - {".lock"} == {".state", ".jacobians"}


def test_workers_survive_a_crash_and_a_hang(tmp_path):
    value, errors = json.loads(Python(tmp_path)("-c", WORKERS))
    assert value < 1e-6
    assert errors == ["the worker process exited with code 3", "timeout after 1 s"]
    wait_for(lambda: not is_running(next((tmp_path / "hang").iterdir()).name))


def test_an_outside_program(tmp_path):
    python = Python(tmp_path)
    python("-m", "asktell", "init")
    assert "3 evaluations, 0 failed" in python("-m", "asktell", "run", "--budget", "3", "--workers", "2")
    batch = "import asktell; asktell.Program(['model.BAT', '{gas}'])({'gas': 'H2&O2'})"
    assert "a batch file cannot be given 'H2&O2'" in python("-c", batch, code=1)


@pytest.mark.parametrize(("refusals", "content"), [(2, b"new"), (99, b"old")])
def test_replacing_a_file_waits_for_its_reader(tmp_path, monkeypatch, refusals, content):
    path, replace, waits = tmp_path / "state", Path.replace, []
    path.write_bytes(b"old")

    def refuse(source, target):
        if len(waits) < refusals:
            raise PermissionError
        replace(source, target)

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(files.time, "sleep", waits.append)
    if content == b"old":
        with pytest.raises(PermissionError):
            files.write_file(path, lambda file: file.write(b"new"))
    else:
        files.write_file(path, lambda file: file.write(b"new"))
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [content]
