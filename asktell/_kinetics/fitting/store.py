"""Keeps each finished simulation, so that neither a crash nor an edit of the study makes it run again.

The store is a cache beside the journal. What it lacks is simulated again, so a damaged one is replaced.
"""

import contextlib
import io
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._util.types import Array
from ..simulation.jobs import Outcome

MAX_BYTES = 2**30  # of derivatives; beyond it, the oldest evaluations that are not needed are dropped
MAX_BYTES_IN_MEMORY = 2**27
_TABLES = """
CREATE TABLE IF NOT EXISTS outcomes_1 (mechanism, experiment, "values", derivatives, remark,
    PRIMARY KEY (mechanism, experiment));
CREATE TABLE IF NOT EXISTS restarts_1 (mechanism, experiment, solution, PRIMARY KEY (mechanism, experiment));
"""
_WAIT_SECONDS = 60  # for another process to finish a transaction


class Store:
    """The outcomes of simulations, by the keys of a mechanism and an experiment. Without a path it is in memory."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
        self._connection = self._connect()

    def outcomes(self, mechanism: str) -> dict[str, Outcome]:
        query = 'SELECT experiment, "values", derivatives, remark FROM outcomes_1 WHERE mechanism = ?'
        return {key: Outcome(_array(v), _array(d), remark) for key, v, d, remark in self._select(query, mechanism)}

    def restarts(self, original: str) -> dict[str, Array]:
        """Return the latest solution of each flame, under any change of the mechanism `original`."""
        query = "SELECT experiment, solution FROM restarts_1 WHERE mechanism = ?"
        return {key: _array(solution) for key, solution in self._select(query, original)}

    def add(self, mechanism: str, original: str, outcomes: Mapping[str, Outcome]) -> None:
        rows = [(mechanism, key, _bytes(o.values), _bytes(o.derivatives), o.remark) for key, o in outcomes.items()]
        restarts = [(original, key, _bytes(o.restart)) for key, o in outcomes.items() if o.restart is not None]
        with self._replaced_if_damaged(), self._connection as connection:
            connection.executemany("INSERT OR REPLACE INTO outcomes_1 VALUES (?, ?, ?, ?, ?)", rows)
            connection.executemany("INSERT OR REPLACE INTO restarts_1 VALUES (?, ?, ?)", restarts)

    def prune(self, needed: Iterable[str]) -> None:
        """Drop the oldest mechanisms' outcomes, except the `needed` ones, until the rest is within the limit."""
        query = "SELECT mechanism, total(length(derivatives)) FROM outcomes_1 GROUP BY mechanism ORDER BY max(rowid)"
        sizes, kept = self._select(query), set(needed)
        excess = sum(size for _, size in sizes) - (MAX_BYTES if self._path else MAX_BYTES_IN_MEMORY)
        with self._replaced_if_damaged(), self._connection as connection:
            for mechanism, size in sizes:
                if excess > 0 and mechanism not in kept:
                    connection.execute("DELETE FROM outcomes_1 WHERE mechanism = ?", (mechanism,))
                    excess -= size

    def close(self) -> None:
        self._connection.close()

    def _select(self, query: str, *arguments: str) -> list[Any]:
        rows = []
        with self._replaced_if_damaged():
            rows = self._connection.execute(query, arguments).fetchall()
        return rows

    def _connect(self) -> sqlite3.Connection:
        try:
            self._connection = sqlite3.connect(self._path or ":memory:", timeout=_WAIT_SECONDS)
        except sqlite3.OperationalError as error:
            raise OSError(f"cannot use {self._path}: {error}") from None
        with self._replaced_if_damaged():
            self._connection.executescript(_TABLES)
        return self._connection

    @contextlib.contextmanager
    def _replaced_if_damaged(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:  # the disk is full, say
            raise OSError(f"cannot use {self._path}: {error}. Fix that, and run the study again to resume") from None
        except sqlite3.DatabaseError:
            if self._path is None:
                raise
            self._connection.close()
            self._path.unlink()
            self._connect()


def _bytes(array: Array | None) -> bytes | None:
    if array is None:
        return None
    np.save(buffer := io.BytesIO(), array, allow_pickle=False)
    return buffer.getvalue()


def _array(data: bytes | None) -> Any:
    return None if data is None else np.load(io.BytesIO(data), allow_pickle=False)
