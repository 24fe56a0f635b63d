"""The section [cluster], with stand-ins for Slurm's commands, and with Slurm itself if it is running.

Everything listens on the loopback interface only.
"""

import contextlib
import importlib.util
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import wait_for

if importlib.util.find_spec("dask_jobqueue") is None:  # Importing it here would change what Ctrl-C does in all tests.
    pytest.skip("needs dask-jobqueue", allow_module_level=True)
pytest.importorskip("cryptography")
pytestmark = pytest.mark.filterwarnings("ignore")

# The number of a job is that of its process group. While the file "full" exists, jobs stay in the queue.
SBATCH = f"""#!{sys.executable} -S
import os, shutil, subprocess, sys
script = shutil.copy(sys.argv[1], "job.sh")
with open("lab's study.cluster/log", "a") as log:
    command = ["sleep", "60"] if os.path.exists("full") else ["bash", "-c", open(script).read()]
    number = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True).pid
os.link(log.name, log.name + "-" + str(number))
print(number, file=open("submitted", "a"))
print("Submitted batch job", number)
"""
SCANCEL = '#!/bin/sh\necho $1 >> cancelled\nkill -s TERM -- "-$1"\n'
STUDY = """[study]
budget = 4
strategy = "random"
[parameters]
a = [0, 1]
[simulator]
command = ["sh", "{{here}}/model.sh", "{{a}}", "{{here}}"]
[cluster]
kind = "slurm"
interface = "{}"
{}
"""
FILE = "lab's study.toml"


def write(keys="", model="echo $1"):
    loopback = next(name for _, name in socket.if_nameindex() if name in ("lo", "lo0"))
    Path("model.sh").write_text(model)
    Path(FILE).write_text(STUDY.format(loopback, keys))


def words(name):
    return Path(name).read_text().split() if Path(name).exists() else []


@pytest.fixture
def queue(cli, tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    for name, text in (("sbatch", SBATCH), ("scancel", SCANCEL)):
        (tmp_path / "bin" / name).write_text(text)
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    yield
    for number in set(words("submitted")) - set(words("cancelled")):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(int(number), signal.SIGKILL)


def test_a_job_that_reaches_its_time_limit_is_replaced(cli, queue, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "64")
    monkeypatch.setattr("asktell._simulation.batch_queue._REPEAT_SECONDS", 0.1)
    # The third simulation is ended as by a queue: its program first, and the rest of the job a moment later.
    model = """cd "$2"; echo $1 >> calls; echo $OMP_NUM_THREADS >> threads
    if [ $(wc -l < calls) = 3 ]; then
        setsid sh -c 'touch ending; sleep 0.3; kill -s TERM -- -$(cat submitted)' &
        until [ -e ending ]; do sleep 0.01; done; kill $$
    fi; echo $1"""
    write('job_cpu = 3\nworker_extra_args = ["--resources", "\'a;touch${IFS}escaped;=1\'"]', model)
    cli("run", FILE, "--quiet")
    status, calls = json.loads(cli("status", FILE, "--json")), words("calls")
    assert (status["evaluations"], status["failures"]) == (4, 0)
    assert (len(calls), len(set(calls)), calls[2]) == (5, 4, calls[3])
    assert set(words("threads")) == {"3"}
    assert len(words("submitted")) == 2
    assert words("cancelled") == words("submitted")
    assert " tls://127.0.0.1:" in Path("job.sh").read_text()
    assert not Path("escaped").exists()
    assert all(path.name.startswith("log") for path in Path("lab's study.cluster").iterdir())
    cli("run", FILE, "--quiet")  # a finished study needs no job
    assert len(words("submitted")) == 2


def test_the_scheduler_needs_a_key_and_a_killed_study_cancels_its_jobs(cli, queue):
    import distributed

    write("jobs = 2")
    Path("full").touch()
    with subprocess.Popen([sys.executable, "-m", "asktell", "run", FILE], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert [process.stderr.readline().split()[0] for _ in range(2)] == ["submitted"] * 2
            address = next(word for word in words("job.sh") if word.startswith("tls://127.0.0.1:"))
            with pytest.raises(OSError, match=r"Timed out|closed"):
                distributed.Client(address.replace("tls:", "tcp:"), timeout=0.3, set_as_default=False)
            assert {path.stat().st_mode & 0o077 for path in Path("lab's study.cluster").glob(".*key*")} == {0}
        finally:
            process.kill()
    wait_for(lambda: sorted(words("cancelled")) == sorted(words("submitted")))


def test_a_job_that_cannot_start_ends_the_study_with_its_message(cli, queue):
    write('job_script_prologue = ["echo there is no module X; exit 1"]')
    assert "there is no module X" in cli("run", FILE, code=1)
    Path("bin/sbatch").write_text("#!/bin/sh\necho invalid partition >&2; exit 1")
    assert "invalid partition" in cli("run", FILE, code=1)
    assert json.loads(cli("status", FILE, "--json"))["evaluations"] == 0
    assert "4 evaluations" in cli("run", FILE, "--local")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('queue = "a\\ntouch escaped"', "queue must be one line"),
        ('job_extra_directives = ["-n 2\\ntouch escaped"]', "must be one line"),
        ('death_timeout = "1; touch escaped"', "death_timeout may contain only"),
        ('local_directory = "$(touch escaped)"', "variables are not expanded"),
        ('job_script_prologue = "module load X"', "must be a list"),
        ("jobs = 0", "jobs must be"),
        ("n_workers = 2", "use jobs"),
        ('wall_time = "01:00:00"', "wall_time"),
    ],
)
def test_mistakes_are_refused_before_any_job_is_submitted(cli, queue, keys, message):
    write(keys)
    assert message in cli("run", FILE, code=2).partition("[cluster]")[2]
    assert not words("submitted")


def test_with_slurm(cli):
    if not (shutil.which("scontrol") and os.environ.get("ASKTELL_TEST_SLURM")):
        pytest.skip("this needs a single-node Slurm on this machine; start one, and set ASKTELL_TEST_SLURM=1")
    write('jobs = 2\nmemory = "500MB"\nwalltime = "00:02:00"', 'echo $SLURM_JOB_ID >> "$2/jobs"; echo $1')
    cli("run", FILE, "--quiet")
    assert json.loads(cli("status", FILE, "--json"))["evaluations"] == len(words("jobs")) == 4
    wait_for(
        lambda: not set(subprocess.check_output(["squeue", "-h", "-o", "%i"], text=True).split()) & {*words("jobs")}
    )


def test_loading_the_queue_does_not_change_what_ctrl_c_does():
    program = """import pathlib, signal
from asktell._simulation.job_options import JobOptions
signal.signal(signal.SIGINT, signal.default_int_handler)
name = JobOptions.of({"kind": "slurm"}, pathlib.Path("jobs"), False).cluster_class().__name__
print(name, signal.getsignal(signal.SIGINT) is signal.default_int_handler)"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["SLURMCluster", "True"]
