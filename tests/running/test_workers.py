import concurrent.futures
import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from helpers import bowl, is_running, lines, wait_for

import asktell

BOX = [(-2, 2)] * 2


def test_crashes_hangs_and_exceptions_are_failures_with_their_reasons(tmp_path):
    def model(x):
        for fault in ("segfault", "hang", "exit", "raise"):
            try:
                (tmp_path / fault).mkdir()
            except FileExistsError:
                continue
            {"segfault": lambda: ctypes.string_at(0), "hang": lambda: time.sleep(99), "exit": lambda: os._exit(3)}[
                fault
            ]()
        return bowl(x)

    result = asktell.minimize(model, BOX, budget=40, workers=2, timeout=2, seed=1)
    assert {e.error for e in result.history} == {
        None,
        "the worker process was killed by SIGSEGV",
        "timeout after 2 s",
        "the worker process exited with code 3",
        "KeyError: 'raise'",
    }
    assert (result.evaluations, result.failures) == (40, 4)
    assert result.value < 1e-8


def test_a_slow_evaluation_holds_up_no_other():
    first, release = threading.Lock(), threading.Event()

    def model(x):
        if first.acquire(blocking=False):
            assert release.wait(30)
        return bowl(x)

    seen = []

    def count(evaluation):
        seen.append(evaluation)
        if len(seen) == 29:
            release.set()

    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        result = asktell.minimize(model, BOX, budget=30, executor=pool, callback=count, seed=1)
    assert (result.evaluations, result.failures) == (30, 0)


def test_workers_share_the_cores(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    result = asktell.minimize(lambda x: int(os.environ["OPENBLAS_NUM_THREADS"]), BOX, budget=2, workers=1000)
    assert result.value == 1


def test_a_process_pool_and_a_timeout_inside_it():
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert asktell.minimize(bowl, BOX, budget=30, executor=pool, seed=1).value < 1e-8
        with pytest.raises(RuntimeError, match=r"timeout after 0\.1 s"):
            asktell.minimize(lambda x: time.sleep(99), BOX, budget=2, executor=pool, timeout=0.1)


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")

    def model(x):
        time.sleep(0.02)
        return ((x - 0.5) ** 2).sum()

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(local_directory=str(tmp_path), **options) as cluster, cluster.get_client() as client:
        victims, seen = list(client.run(os.getpid).values())[:1], []

        def kill(evaluation):
            seen.append(evaluation)
            if len(seen) == 10:
                os.kill(victims[0], signal.SIGKILL)

        result = asktell.minimize(model, BOX, budget=50, executor=client, callback=kill, seed=1)
        assert (result.evaluations, result.failures) == (50, 0)
        assert result.value < 1e-8
        assert not is_running(victims[0])

        noise = asktell.minimize(lambda x: time.time_ns(), [(1, 1)], budget=4, noisy=True, executor=client)
        assert len({evaluation.value for evaluation in noise.history}) == 4

        command = [sys.executable, "-m", "asktell"]
        subprocess.run([*command, "init"], cwd=tmp_path, check=True)
        arguments = ["run", "--scheduler", cluster.scheduler_address, "--budget", "6"]
        assert "6 evaluations, 0 failed" in subprocess.check_output(command + arguments, cwd=tmp_path, text=True)


def test_a_script_needs_no_guard_for_its_workers(tmp_path):
    (tmp_path / "script.py").write_text(
        "import asktell\ndef f(x): return x[0]\nprint(asktell.minimize(f, [(0, 1)], budget=4, workers=2).evaluations)"
    )
    assert subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True) == "4\n"


SCRIPT = """
import os, sys, time, asktell
def model(x):
    with open("started", "a") as file:
        print(os.getpid(), file=file)
    time.sleep(99 if len(open("started").readlines()) > 6 else 0)
    return x[0]
print(asktell.minimize(model, [(0, 1)] * 3, budget=50, journal="j", workers=eval(sys.argv[1])).reason)
"""


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_keeps_the_results_and_ends_the_children(tmp_path, number, workers):
    with subprocess.Popen(
        [sys.executable, "-c", "import signal; signal.signal(2, signal.default_int_handler)" + SCRIPT, str(workers)],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        finished = lambda: sum('"result","x"' in line for line in lines(tmp_path / "j"))  # noqa: E731
        wait_for(lambda: len(lines(tmp_path / "started")) == finished() + (workers or 1) > 6)
        time.sleep(0.2)
        process.send_signal(number)
        output, errors = process.communicate(timeout=30)
    wait_for(lambda: not any(map(is_running, lines(tmp_path / "started"))))
    assert finished() >= 5
    assert process.returncode == {signal.SIGINT: 0, signal.SIGTERM: 143, signal.SIGKILL: -9}[number]
    assert ("best so far" in errors) == (number != signal.SIGKILL)
    assert (output == "interrupted\n") == (number == signal.SIGINT)
    assert "Traceback" not in errors


def test_each_reason_to_stop(tmp_path):
    def stopped(**controls):
        return asktell.minimize(bowl, BOX, budget=10**6, seed=1, **controls)

    result = stopped(target=1e-3)
    assert (result.reason, result.history[-1].value) == ("target", result.value)
    assert stopped(target=3, maximize=True).value >= 3
    assert stopped(wall_time=0.05).reason == "wall time"
    assert stopped(callback=lambda evaluation: evaluation.value < 1).reason == "callback"
    result = stopped(stop_file=tmp_path / "stop", callback=lambda _: (tmp_path / "stop").touch())
    assert (result.reason, result.evaluations) == ("stop file", 1)


def test_a_vectorized_objective_makes_the_same_search():
    sizes, space = [], {"a": (-2, 2), "n": asktell.Integer(0, 5), "c": asktell.Choice(["p", "q"])}

    def model(p):
        sizes.append(np.size(p["a"]))
        return p["a"] ** 2 + p["n"] + (p["c"] == "p")

    together = asktell.minimize(model, space, budget=45, strategy="cmaes", seed=1, vectorized=True)
    assert sizes == [7] * 6 + [3]
    assert together.history == asktell.minimize(model, space, budget=45, strategy="cmaes", seed=1).history


def test_progress_is_plain_in_a_log_and_absent_by_default(capsys):
    asktell.minimize(bowl, BOX, budget=20)
    assert capsys.readouterr() == ("", "")
    asktell.minimize(bowl, BOX, budget=20, progress=True)
    log = capsys.readouterr().err
    assert "20/20 evaluations, 0 failed" in log
    assert "\r" not in log


def test_infinite_results_are_no_sign_of_a_mistake():
    calls = []
    result = asktell.minimize(lambda x: calls.append(x) or (np.inf if len(calls) < 50 else 1), BOX, budget=60)
    assert result.failures == 49
