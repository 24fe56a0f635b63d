"""Keeps the raw output of each simulation, so that neither a crash nor an edit of the study makes it run again.

The store is a cache beside the journal. What it lacks is simulated again, so a damaged one is replaced. Reading it
creates no file.
"""

import contextlib
import io
import os
import sqlite3
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

MAX_BYTES = 2**30  # beyond it, the oldest outputs that are not needed are dropped
MAX_BYTES_IN_MEMORY = 2**27
# The format began with mechanisms: the column `mechanism` holds any fingerprint, and `experiment` any part's name.
_TABLES = """
CREATE TABLE IF NOT EXISTS outcomes_1 (mechanism, experiment, "values", derivatives, remark,
    PRIMARY KEY (mechanism, experiment));
CREATE TABLE IF NOT EXISTS restarts_1 (mechanism, experiment, solution, PRIMARY KEY (mechanism, experiment));
"""
_WAIT_SECONDS = 60  # for another process to finish a transaction


class RawOutput(NamedTuple):
    """One part of what a simulation has produced: the result of an experiment, or a file."""

    values: bytes | None
    derivatives: bytes | None = None
    remark: str = ""


class Store:
    """Raw outputs in an SQLite file, by the fingerprint of all that produced them. Without a path it is in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._memory = sqlite3.connect(":memory:") if path is None else None

    @classmethod
    def beside(cls, journal: str | os.PathLike[str] | None) -> Self:
        return cls(None if journal is None else Path(f"{os.fspath(journal)}.simulations").absolute())

    @property
    def exists(self) -> bool:
        return self.path is None or self.path.exists()

    def outputs(self, fingerprint: str) -> dict[str, RawOutput]:
        query = 'SELECT experiment, "values", derivatives, remark FROM outcomes_1 WHERE mechanism = ?'
        return {name: RawOutput(*rest) for name, *rest in self._select(query, fingerprint)}

    def add(self, fingerprint: str, outputs: Mapping[str, RawOutput]) -> None:
        rows = [(fingerprint, name, *output) for name, output in outputs.items()]
        self._change("INSERT OR REPLACE INTO outcomes_1 VALUES (?, ?, ?, ?, ?)", rows)

    def restarts(self, fingerprint: str) -> dict[str, bytes]:
        """Return the latest solution of each experiment, from which a simulation with other parameters can begin."""
        return dict(self._select("SELECT experiment, solution FROM restarts_1 WHERE mechanism = ?", fingerprint))

    def add_restarts(self, fingerprint: str, solutions: Mapping[str, bytes | None]) -> None:
        rows = [(fingerprint, name, solution) for name, solution in solutions.items() if solution is not None]
        self._change("INSERT OR REPLACE INTO restarts_1 VALUES (?, ?, ?)", rows)

    def prune(self, needed: Collection[str] = ()) -> None:
        """Drop the oldest outputs, except those with the `needed` fingerprints, until the rest is within the limit."""
        size = 'total(length("values")) + total(length(derivatives))'
        sizes = self._select(f"SELECT mechanism, {size} FROM outcomes_1 GROUP BY mechanism ORDER BY max(rowid)")
        excess, dropped = sum(size for _, size in sizes) - (MAX_BYTES if self.path else MAX_BYTES_IN_MEMORY), []
        for fingerprint, size in sizes:
            if excess > 0 and fingerprint not in needed:
                dropped.append((fingerprint,))
                excess -= size
        self._change("DELETE FROM outcomes_1 WHERE mechanism = ?", dropped)

    def delete(self) -> None:
        if self.path is not None:
            with contextlib.suppress(OSError):
                self.path.unlink()

    def close(self) -> None:
        if self._memory is not None:
            self._memory.close()

    def _select(self, query: str, *arguments: str) -> list[Any]:
        if self.exists:
            with self._unless_damaged(), self._connected() as connection:
                if connection.execute("SELECT count(*) FROM sqlite_master WHERE type = 'table'").fetchone()[0] > 1:
                    return connection.execute(query, arguments).fetchall()
        return []

    def _change(self, statement: str, rows: list[Any]) -> None:
        for _ in range(2 if rows else 0):  # the second time in a new file, if the first was damaged
            if self.path is not None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            with self._unless_damaged(), self._connected() as connection, connection:
                connection.executescript(_TABLES).executemany(statement, rows)
                return

    def _connected(self) -> contextlib.AbstractContextManager[sqlite3.Connection]:
        """Connect for one transaction, so that no file is held open."""
        if self._memory is not None:
            return contextlib.nullcontext(self._memory)
        return contextlib.closing(sqlite3.connect(str(self.path), timeout=_WAIT_SECONDS))

    @contextlib.contextmanager
    def _unless_damaged(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:  # the disk is full, say
            raise OSError(f"cannot use {self.path}: {error}. Fix that, and run the study again to resume") from None
        except sqlite3.DatabaseError:
            self.delete()


def to_bytes(array: Any) -> bytes | None:
    if array is None:
        return None
    np.save(buffer := io.BytesIO(), array, allow_pickle=False)
    return buffer.getvalue()


def to_array(data: bytes | None) -> Any:
    return None if data is None else np.load(io.BytesIO(data), allow_pickle=False)
