"""The file of Jacobians beside a journal, which would otherwise grow by a matrix for each result.

A result's record holds only the checksum of its Jacobian. The file has the matrices since the last snapshot, which a
replay needs, and the few older ones that a fit's errors need. It saves evaluations but holds no result, so a study
goes on if it is missing, damaged or cannot be written.
"""

import contextlib
import hashlib
import struct
from collections.abc import Container
from pathlib import Path

import attrs
import numpy as np

from .._io.files import write_file
from .._util.types import Array

_HEADER = struct.Struct("<16sQQ")  # the checksum, and the numbers of rows and columns
_NUMBER = np.dtype("<f8")
# A snapshot is due once the new Jacobians are as large as the last checkpoint, which keeps its cost in proportion to
# theirs, but not before the first of these counts and no later than the second.
_FEWEST, _MOST = 10, 250


def checksum(jacobian: Array) -> str:
    return hashlib.sha256(repr(jacobian.shape).encode() + jacobian.astype(_NUMBER).tobytes()).hexdigest()[:16]


@attrs.define
class JacobianFile:
    """The Jacobians of the journal at `journal`, before any weighting, by their checksums.

    Attributes:
        added: How many have been added since the last `prune`.
    """

    journal: Path
    added: int = 0
    _added_bytes: int = 0

    @property
    def path(self) -> Path:
        return self.journal.with_name(self.journal.name + ".jacobians")

    def is_full(self, checkpoint_bytes: int) -> bool:
        """Return whether it is time for a snapshot, after which the file can be pruned."""
        return self.added >= _MOST or (self.added >= _FEWEST and self._added_bytes >= checkpoint_bytes)

    def add(self, jacobian: Array) -> str:
        """Append a Jacobian, and return its checksum."""
        key = checksum(jacobian)
        self.added += 1
        self._added_bytes += jacobian.nbytes
        with contextlib.suppress(OSError), self.path.open("ab") as file:
            file.write(_encode(key, jacobian))
        return key

    def read(self) -> dict[str, Array]:
        """Return the Jacobians up to the first that is damaged or half-written."""
        found = {}
        with contextlib.suppress(OSError, ValueError, struct.error), self.path.open("rb") as file:
            size = self.path.stat().st_size
            while header := file.read(_HEADER.size):
                key, rows, columns = _HEADER.unpack(header)
                data = file.read(min(size, rows * columns * _NUMBER.itemsize))
                jacobian = np.frombuffer(data, _NUMBER).reshape(rows, columns).astype(float)
                if checksum(jacobian) != key.decode():
                    break
                found[key.decode()] = jacobian
        return found

    def prune(self, needed: Container[str]) -> None:
        """Rewrite the file with only the `needed` Jacobians."""
        self.added = self._added_bytes = 0
        with contextlib.suppress(OSError):
            if self.path.exists():
                kept = [_encode(key, jacobian) for key, jacobian in self.read().items() if key in needed]
                write_file(self.path, lambda file: file.writelines(kept))


def _encode(key: str, jacobian: Array) -> bytes:
    return _HEADER.pack(key.encode(), *jacobian.shape) + jacobian.astype(_NUMBER).tobytes()
