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
    """Records a signal in `received`, for the loop to act on.

    An exception at an arbitrary moment could lose a result before it is in the journal. So a signal raises
    KeyboardInterrupt only inside `interruptible`, where the objective is called.
    """

    received: int | None = None
    _is_interruptible: bool = False

    @contextlib.contextmanager
    def caught(self) -> Iterator[None]:
        """Handle SIGINT and SIGTERM during the `with` block. Handlers that the user has set are left alone."""
        defaults: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
        is_main = threading.current_thread() is threading.main_thread()
        replaced = [number for number, default in defaults.items() if is_main and signal.getsignal(number) == default]
        for number in replaced:
            signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number in replaced:
                signal.signal(number, defaults[number])

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let a signal end the `with` block at once. The KeyboardInterrupt does not propagate."""
        try:
            self._is_interruptible = True
            yield
            self._is_interruptible = False
        except KeyboardInterrupt:
            self.received = self.received or signal.SIGINT
        finally:
            self._is_interruptible = False

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or number
        if self._is_interruptible:
            raise KeyboardInterrupt
