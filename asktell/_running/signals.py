"""Turns Ctrl-C and SIGTERM into an orderly stop."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

import attrs


@attrs.define
class Signals:
    """A signal is only noted, so that it cannot fall between a result and its record, except inside the objective."""

    received: int | None = None
    _is_open: bool = False

    @contextlib.contextmanager
    def caught(self) -> Iterator[None]:
        """Handlers that the user has set are left alone."""
        defaults: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
        is_main = threading.current_thread() is threading.main_thread()
        ours = [number for number, default in defaults.items() if is_main and signal.getsignal(number) == default]
        for number in ours:
            signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number in ours:
                signal.signal(number, defaults[number])

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        try:
            self._is_open = True
            yield
            self._is_open = False
        except KeyboardInterrupt:
            self.received = self.received or signal.SIGINT
        finally:
            self._is_open = False

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or number
        if self._is_open:
            raise KeyboardInterrupt
