"""Starts child processes that outlive neither their evaluation nor the main process."""

import contextlib
import contextvars
import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from typing import Any

import attrs

THREAD_VARIABLES = (
    *(f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")),
    "VECLIB_MAXIMUM_THREADS",
)
_GRACE_SECONDS = 1.0  # seconds between SIGTERM and SIGKILL
_TASKKILL_SECONDS = 10.0
_POLL_SECONDS = 0.05  # seconds between checks for a timeout or a cancellation
# A watchdog shell reads a line from a pipe that the parent holds. If the pipe closes without one, the parent has died,
# and the watchdog kills the child's process group.
_WATCHDOG_SCRIPT = 'read word || kill -s KILL -- "-$0"'
_SHELL_CHARACTERS = re.compile(r'["%!^&|<>\r\n]')  # those of cmd.exe, which Windows starts for a batch file


@attrs.frozen
class Terms:
    """The limits that a study sets on the processes started for one evaluation.

    Attributes:
        run: Identifies the study's worker pool in `cancelled`.
        timeout: The seconds that one evaluation may take, or None for no limit.
        threads: The number of threads for numerical libraries in the child, unless the environment sets it already.
        failure_delay: The seconds to wait before a failure is reported. When a batch queue ends a job, a child may die
            just before its worker does, and that must not count as a failure of the point.
    """

    run: str = ""
    timeout: float | None = None
    threads: int | None = None
    failure_delay: float = 0.0


terms: contextvars.ContextVar[Terms] = contextvars.ContextVar("terms", default=Terms())  # noqa: B039  (it is frozen)
cancelled: set[str] = set()  # the `Terms.run` of each worker pool whose evaluations must stop


class Cancelled(BaseException):
    """The study has ended, so the result of this evaluation is no longer needed."""


def has_process_groups() -> bool:
    """Whether this is a POSIX system, on which a child can also inherit any pipe. Windows is not."""
    return hasattr(os, "killpg") and hasattr(signal, "SIGKILL")


class Group:
    """A child process in a process group of its own.

    The whole group is killed by `end`, and also when the parent dies, even by SIGKILL. Without process groups,
    `end` kills a running child and its descendants, and nothing happens when the parent dies.
    """

    def __init__(self, command: Sequence[str], **options: Any) -> None:
        environment, threads = dict(os.environ), terms.get().threads
        if threads is not None:
            for name in THREAD_VARIABLES:
                environment.setdefault(name, str(threads))
        if "cwd" in options:
            environment["PWD"] = str(options["cwd"])
        options = {"stdin": subprocess.DEVNULL, "env": environment, **options}
        self._watchdog: subprocess.Popen[bytes] | None = None
        if not has_process_groups():
            _check_batch_arguments(command)
            flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)  # so that Ctrl-C reaches only the parent
            self.process: subprocess.Popen[bytes] = subprocess.Popen(command, creationflags=flags, **options)
            return
        self.process = subprocess.Popen(command, start_new_session=True, **options)
        try:
            self._watchdog = subprocess.Popen(
                ["/bin/sh", "-c", _WATCHDOG_SCRIPT, str(self.process.pid)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except BaseException:
            self._signal(signal.SIGKILL)
            self.process.wait()
            raise

    def has_exited(self, seconds: float) -> bool:
        """Wait up to `seconds` for the child to exit, and return whether it has."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        return self.process.returncode is not None

    def end(self) -> None:
        """Send SIGTERM to the group if the child is still running, and then SIGKILL to whatever remains."""
        if self._watchdog is None:
            self._kill_tree()
            return
        try:
            if self.process.poll() is None:
                self._signal(signal.SIGTERM)
                self.has_exited(_GRACE_SECONDS)
        finally:
            self._signal(signal.SIGKILL)
            self.process.wait()
            self._watchdog.communicate(b"ended\n")

    def ending(self) -> str:
        """Describe how the child ended, such as "exited with code 1"."""
        code = self.process.returncode
        if code >= 0:
            return f"exited with code {code}"
        return f"was killed by {signal.Signals(-code).name if -code in set(signal.Signals) else -code}"

    def _signal(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, number)

    def _kill_tree(self) -> None:
        try:
            if self.process.poll() is None and (taskkill := shutil.which("taskkill")):
                with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                    command = [taskkill, "/F", "/T", "/PID", str(self.process.pid)]
                    subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TASKKILL_SECONDS)
        finally:
            self.process.terminate()  # which on Windows is the same as `kill`
            if not self.has_exited(_GRACE_SECONDS):
                self.process.kill()
                self.process.wait()


def _check_batch_arguments(command: Sequence[str]) -> None:
    """Refuse an argument that would be run as a command, instead of reaching a batch file as text."""
    if command[0].lower().endswith((".bat", ".cmd")):
        for argument in filter(_SHELL_CHARACTERS.search, command[1:]):
            raise ValueError(f"a batch file cannot be given {argument!r} as plain text; put it in a template")


def wait_until(is_ready: Callable[[float], bool], timeout: float | None) -> bool:
    """Call `is_ready(seconds to wait)` until it is true. Returns False once `timeout` has passed.

    Raises:
        Cancelled: The study ended during the wait.
    """
    start = time.monotonic()
    while not is_ready(_POLL_SECONDS):
        if terms.get().run in cancelled:
            raise Cancelled
        if timeout is not None and time.monotonic() - start > timeout:
            return False
    return True
