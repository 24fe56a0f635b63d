"""Evaluates a Python function in a process of its own, so that a crash or a hang costs only one evaluation."""

import contextlib
import faulthandler
import os
import pickle
import subprocess
import sys
import traceback
from collections.abc import Callable
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

import attrs

from .._io import processes
from .._io.stream_connection import PolledConnection, StreamConnection

_BOOT = "import sys; sys.path[:] = sys.argv[2:]; from asktell._simulation.worker import serve; serve(int(sys.argv[1]))"
_STANDARD_STREAMS = -1  # in place of a pipe's descriptor


def pack(objective: Callable[[Any], Any]) -> bytes:
    """Pickle the objective for a worker. Lambdas, and functions from a script or a notebook, are sent by value."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(objective))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise TypeError(f"the function cannot be sent to a worker process: {error}") from error


@attrs.frozen
class Lost:
    """Stands for the answer to a task whose worker crashed or timed out."""

    error: str
    details: str | None = None
    seconds: float = 0.0


@attrs.define
class Worker:
    """Evaluates the objective from `pack` in a process, started on first use and again after a crash or a timeout."""

    packed: bytes
    _process: tuple[processes.Group, Connection | PolledConnection] | None = None

    def __call__(self, task: object) -> object:
        group, connection = self._process or self._start()
        timeout = processes.terms.get().timeout
        try:
            connection.send(task)
            # A child of the function may hold the pipe open after a crash, so the process is watched as well.
            if not processes.wait_until(lambda seconds: connection.poll(seconds) or group.has_exited(0), timeout):
                self.close()
                return Lost(f"timeout after {timeout:g} s", seconds=timeout or 0)
            if connection.poll():
                return connection.recv()
        except (EOFError, OSError):
            group.has_exited(1)
        self.close()
        return Lost(f"the worker process {group.ending()}")

    def close(self) -> None:
        if self._process is not None:
            (group, connection), self._process = self._process, None
            connection.close()
            group.end()

    def _start(self) -> tuple[processes.Group, Connection | PolledConnection]:
        self._process = _launch()
        parent_end = self._process[1]
        try:
            parent_end.send((sys.argv, self.packed))
            processes.wait_until(parent_end.poll, None)  # imports do not count towards the timeout
            problem = parent_end.recv()
        except (EOFError, OSError):
            problem = "the process exited without a message"
        if problem is not None:
            self.close()
            raise RuntimeError(f"a worker process could not load the function:\n{problem}")
        return self._process


def _launch() -> tuple[processes.Group, Connection | PolledConnection]:
    """Start a process that runs `serve`, and return it with the connection to it."""

    def command(descriptor: int) -> list[str]:
        return [sys.executable, "-c", _BOOT, str(descriptor), *map(os.path.abspath, sys.path)]

    if processes.has_process_groups():
        parent_end, child_end = Pipe()
        with child_end:
            return processes.Group(command(child_end.fileno()), pass_fds=[child_end.fileno()]), parent_end
    group = processes.Group(command(_STANDARD_STREAMS), stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert group.process.stdout is not None
    assert group.process.stdin is not None
    return group, PolledConnection(group.process.stdout, group.process.stdin)


def serve(descriptor: int) -> None:
    """The worker process's main function: load the objective, then evaluate points until the pipe is closed."""
    faulthandler.enable()
    connection: Connection | StreamConnection
    if descriptor == _STANDARD_STREAMS:
        connection = StreamConnection.to_parent()
    else:
        os.set_inheritable(descriptor, False)
        connection = Connection(descriptor)
    with contextlib.closing(connection), contextlib.suppress(EOFError, ConnectionError):
        try:
            sys.argv, packed = connection.recv()
            objective = pickle.loads(packed)
        except (Exception, SystemExit):
            connection.send(traceback.format_exc())
            return
        connection.send(None)
        while True:
            answer = objective(connection.recv())
            sys.stdout.flush()
            connection.send(answer)
