"""The file beside a journal that shows other processes which evaluations are under way. Nothing else depends on it."""

import contextlib
import json
import math
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import attrs

from .._space.space import Space
from .._util.types import Array
from .journal import Record, is_in_use

_WRITE_SECONDS = 0.5  # at least, between two updates


def read_under_way(journal: Path) -> list[Record] | None:
    """Return the `params` and the `seconds` so far of each evaluation under way, or None if no study is running."""
    if not is_in_use(journal):
        return None
    try:
        listed = json.loads(_path(journal).read_bytes().partition(b"\n")[0])
    except (OSError, ValueError):  # no evaluation has begun, or the file is just being written
        return []
    return [{"params": each["params"], "seconds": max(0.0, round(time.time() - each["time"], 1))} for each in listed]


@attrs.define
class UnderWayFile:
    """Writes that file for the process that holds the journal. The study goes on if it cannot be written."""

    space: Space
    _file: BinaryIO | None = None
    _times: list[float] = attrs.Factory(list)  # of the jobs in the file
    _written_at: float = -math.inf

    def open(self, journal: str | os.PathLike[str]) -> None:
        with contextlib.suppress(OSError):
            self._file = _path(journal).open("wb", buffering=0)

    def update(self, jobs: Sequence[tuple[Array, float]], is_urgent: bool) -> None:
        """List the points of these jobs, each with its time of submission. Unless `is_urgent`, it may be skipped."""
        if self._file is None or (times := [submitted for _, submitted in jobs]) == self._times:
            return
        if is_urgent or time.monotonic() - self._written_at >= _WRITE_SECONDS:
            self._times, self._written_at, space = times, time.monotonic(), self.space
            listed = [{"params": p, "time": t} for x, t in jobs for p in map(space._named, x[:, : len(space)].tolist())]
            with contextlib.suppress(OSError):  # Only the first line counts, since replacing the file would be slow.
                self._file.seek(0)
                self._file.write(json.dumps(listed, default=str).encode() + b"\n")

    def close(self) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()
                Path(self._file.name).unlink()


def _path(journal: str | os.PathLike[str]) -> Path:
    return Path(f"{os.fspath(journal)}.running").absolute()
