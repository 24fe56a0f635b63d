"""Passes objects to and from a child process through its standard streams, where it can inherit no other pipe."""

import contextlib
import os
import pickle
import queue
import threading
from typing import IO, Any, Self


class StreamConnection:
    """Has the `send`, `recv` and `close` of a `multiprocessing` connection. It owns both streams."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing

    @classmethod
    def to_parent(cls) -> Self:
        """Take over this process's standard input and output. What it prints then goes to standard error."""
        connection = cls(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        os.dup2(2, 1)
        return connection

    def send(self, message: Any) -> None:
        pickle.dump(pickle.dumps(message), self._outgoing)  # as bytes, which a thread can read without loading them
        self._outgoing.flush()

    def recv(self) -> Any:
        return pickle.loads(self._next_message())

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._outgoing.close()

    def _next_message(self) -> bytes:
        try:
            return bytes(pickle.load(self._incoming))
        except pickle.UnpicklingError:  # the other process has died in the middle of a message
            raise EOFError from None


class PolledConnection(StreamConnection):
    """The parent's end, which also has `poll`. A thread does the reading, since Windows cannot `select` a pipe."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        super().__init__(incoming, outgoing)
        self._messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._next: bytes | None = None  # empty once the stream has ended
        threading.Thread(target=self._read_all, daemon=True).start()

    def poll(self, seconds: float | None = 0) -> bool:
        """Wait up to `seconds` for a message or the end of the stream, and return whether either has come."""
        if self._next is None:
            with contextlib.suppress(queue.Empty):
                self._next = self._messages.get(timeout=seconds)
        return self._next is not None

    def recv(self) -> Any:
        self.poll(None)
        if not self._next:
            raise EOFError
        data, self._next = self._next, None
        return pickle.loads(data)

    def _read_all(self) -> None:
        try:
            with self._incoming, contextlib.suppress(EOFError, OSError):
                while True:
                    self._messages.put(self._next_message())
        finally:
            self._messages.put(b"")
