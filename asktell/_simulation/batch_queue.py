"""Keeps Dask workers running as the jobs of a batch queue, such as Slurm, through dask-jobqueue."""

import concurrent.futures
import contextlib
import math
import re
import shlex
import subprocess
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import attrs

from .._io.processes import THREAD_VARIABLES
from .._io.text import read_tail
from .._util import checks
from .job_options import JobOptions

_POLL_SECONDS = 0.2
_LOST_SECONDS = 15.0  # after which a job without workers is given up. Dask restarts a crashed worker sooner.
_RETRY_SECONDS = 60.0  # between a job that did not start and the next submission
_REPEATS, _REPEAT_SECONDS = 3, 3.0  # of a task whose worker has died, and before each
_LOG_TAIL_BYTES = 1500
_LOOPBACK = "127.0.0.1:0"  # for Dask's web servers, which have no authentication and cannot be turned off


@contextlib.contextmanager
def batch_queue(options: JobOptions, notify: Callable[[str], None]) -> Iterator[tuple[Any, int]]:
    """Give an executor and how many tasks its jobs can run at once. The jobs are cancelled after the `with` block.

    Raises:
        RuntimeError: No job could be started.
    """
    keywords = _keywords(options)
    for name in ("log_directory", "shared_temp_directory"):
        Path(keywords[name]).mkdir(parents=True, exist_ok=True)
    with checks.optional_module("dask.config", "cluster").set({"distributed.scheduler.http.routes": []}):
        cluster = options.cluster_class()(**keywords)  # with no web pages, which other users could read
    with contextlib.ExitStack() as stack:
        for key_file in filter(None, (getattr(cluster, f"_job_{part}", None) for part in ("ca_file", "cert", "key"))):
            stack.callback(key_file.close)  # which deletes it. dask-jobqueue leaves that to the garbage collector.
        stack.enter_context(cluster)
        client = checks.optional_module("distributed", "cluster").Client(cluster, set_as_default=False)
        supervisor = _Supervisor(options, cluster, client, notify)
        thread = threading.Thread(target=supervisor.run, daemon=True)
        thread.start()
        try:
            yield _RepeatingExecutor(client), options.jobs * keywords["cores"]
        except Exception:
            if supervisor.fault is None:
                raise
            raise RuntimeError(f"no job of the batch queue could be started: {supervisor.fault}") from None
        finally:
            supervisor.stopped.set()
            thread.join()
            client.close()


def _keywords(options: JobOptions) -> dict[str, Any]:
    """Return the keywords of the cluster's class: those of the user, completed by our defaults."""
    cores = options.get("cores", 1)
    threads = max(1, int(options.get("job_cpu", cores)) // cores)
    # A queue passes on the environment of this machine, whose thread limits do not suit the job.
    limits = ["unset OMP_THREAD_LIMIT", "export " + " ".join(f"{name}={threads}" for name in THREAD_VARIABLES)]
    # The queue limits the memory. Dask would pause a worker that is near its share, and never resume it.
    arguments = ["--memory-limit", "0", "--no-dashboard", "--dashboard-address", _LOOPBACK]
    return options.keywords | {
        "cores": cores,
        "silence_logs": options.keywords.get("silence_logs", "critical"),  # it calls each repeated task a failure
        "processes": options.get("processes", 1 if options.in_threads else cores),
        "memory": options.get("memory", f"{2 * cores}GB"),
        "job_script_prologue": [*limits, *options.get("job_script_prologue", [])],
        "worker_extra_args": [*arguments, *options.get("worker_extra_args", [])],
        "scheduler_options": {"allowed_failures": 0, "dashboard": False, "dashboard_address": _LOOPBACK}
        | options.get("scheduler_options", {}),
    }


class _RepeatingExecutor:
    """Submits tasks to a Dask client, and repeats those whose worker has died after a pause.

    Dask would pass such a task to the next worker at once. Jobs that began together also reach their time limit
    together, so it would see several workers die in a row, and count as failed.
    """

    def __init__(self, client: Any) -> None:
        self._client = client  # where `DaskCluster.behind` looks
        # Unlike the client, its executor fetches each result at once, so that none is lost with its job.
        self._executor = client.get_executor(pure=False)
        self._killed = checks.optional_module("distributed", "cluster").KilledWorker

    def submit(self, *call: Any) -> concurrent.futures.Future[Any]:
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        self._attempt(future, call, _REPEATS)
        return future

    def _attempt(self, future: concurrent.futures.Future[Any], call: tuple[Any, ...], repeats: int) -> None:
        def on_done(attempt: concurrent.futures.Future[Any]) -> None:
            with contextlib.suppress(concurrent.futures.InvalidStateError):  # the future has been cancelled
                if attempt.cancelled():
                    future.cancel()
                elif (error := attempt.exception()) is None:
                    future.set_result(attempt.result())
                elif repeats and isinstance(error, self._killed):
                    threading.Timer(_REPEAT_SECONDS, self._attempt, (future, call, repeats - 1)).start()
                else:
                    future.set_exception(error)

        if future.cancelled() or self._client.status != "running":
            future.cancel()
            return
        attempt = self._executor.submit(*call)
        attempt.add_done_callback(on_done)
        # While a finished attempt is referred to, Dask would compute it again if its worker died.
        reference = weakref.ref(attempt)
        future.add_done_callback(lambda _: (alive := reference()) and alive.cancel())


@attrs.define(eq=False)
class _BatchJob:
    """A submitted job.

    Attributes:
        marker: A file that its script deletes when it ends.
        canceller: A shell that cancels the job once its input is closed, as it also is if this process is killed.
        seen_at: When one of its workers was last connected; None until the first has been.
    """

    name: str
    number: str
    marker: Path
    canceller: subprocess.Popen[bytes]
    seen_at: float | None = None

    @property
    def has_ended(self) -> bool:
        is_lost = self.seen_at is not None and time.monotonic() - self.seen_at > _LOST_SECONDS
        return is_lost or not self.marker.exists()

    def cancel(self) -> None:
        self.canceller.communicate()
        self.marker.unlink(missing_ok=True)


@attrs.define
class _Supervisor:
    """Submits jobs while there are tasks, and replaces those that end, as at their time limit.

    Attributes:
        fault: Why the last job did not start. Once it is set the client is closed, which ends the study.
    """

    options: JobOptions
    cluster: Any
    client: Any
    notify: Callable[[str], None]
    stopped: threading.Event = attrs.Factory(threading.Event)
    fault: str | None = None
    _jobs: list[_BatchJob] = attrs.Factory(list)
    _failure: str | None = None  # the latest, unless a job has started since
    _failed_at: float = -math.inf

    def run(self) -> None:
        try:
            while not self.stopped.wait(_POLL_SECONDS):
                self._drop_ended()
                if self._failure is not None and not self._jobs:
                    raise RuntimeError(self._failure)
                while self._needs_job():
                    self._submit()
        except Exception as error:  # otherwise the study would wait for ever
            self.fault = str(error)
            self.client.close()
        finally:
            for job in self._jobs:
                job.cancel()

    def _needs_job(self) -> bool:
        may_submit = not self.stopped.is_set() and time.monotonic() - self._failed_at > _RETRY_SECONDS
        return may_submit and len(self._jobs) < self.options.jobs and bool(self.cluster.scheduler.tasks)

    def _drop_ended(self) -> None:
        # The workers of a job with several processes are called NAME-0, NAME-1 and so on.
        connected = {str(each.name).partition("-")[0] for each in list(self.cluster.scheduler.workers.values())}
        for job in list(self._jobs):
            if job.name in connected:
                self._failure = None if job.seen_at is None else self._failure
                job.seen_at = time.monotonic()
            if job.has_ended:
                job.cancel()
                self._jobs.remove(job)
                if job.seen_at is None:
                    self._fail(f"job {job.number} ended before its workers had connected{self._log_of(job)}")
                else:
                    self._failure = None
                    self.notify(f"job {job.number} has ended; the simulations that it had not finished are repeated")

    def _submit(self) -> None:
        name, keywords = uuid.uuid4().hex[:12], self.cluster.new_spec["options"]
        marker = self.options.folder / f"{name}.job"
        prologue = [f"asktell_job={marker}", "trap 'rm -f \"$asktell_job\"' EXIT", *keywords["job_script_prologue"]]
        address = self.cluster.scheduler.contact_address or self.cluster.scheduler.address
        job = self.cluster.job_cls(address, name=name, **keywords | {"job_script_prologue": prologue})
        script = self.options.with_quoted_paths(job.job_script())
        job.job_script = lambda: script
        marker.touch()
        try:
            self.cluster.sync(job.start)
        except (RuntimeError, ValueError, OSError) as error:
            marker.unlink()
            self._fail(f"{job.submit_command} failed: {str(error).strip()}")
            return
        command = ["/bin/sh", "-c", 'read word; exec "$@"', "sh", *shlex.split(job.cancel_command), job.job_id]
        canceller = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
        )
        self._jobs.append(_BatchJob(name, job.job_id, marker, canceller))
        self.notify(f"submitted job {job.job_id}")

    def _fail(self, failure: str) -> None:
        self._failure, self._failed_at = failure, time.monotonic()
        if self._jobs:
            self.notify(f"warning: {failure}")

    def _log_of(self, job: _BatchJob) -> str:
        folder = Path(self.options.keywords["log_directory"])
        logs = [path for path in sorted(folder.iterdir()) if job.number in re.findall(r"\d+", path.name)]
        tails = (f"; {path} ends with:\n{tail}" for path in logs if (tail := read_tail(path, _LOG_TAIL_BYTES).strip()))
        return next(tails, f"; its log is in {folder}")
