"""The checkpoint beside a journal, which lets a replay skip the records before it.

After writing the checkpoint, the session adds a "snapshot" record with the file's hash to the journal. The hash shows
which position in the journal the file belongs to, even if the process was killed between the two writes.
"""

import contextlib
import hashlib
import warnings
from pathlib import Path

from .._core.driver import StrategyDriver
from .._core.loading import load
from .._core.strategy import Strategy
from .journal import Record

# A snapshot is due after this many records, or after the strategy has computed for this long.
INTERVAL_RECORDS = 2000
INTERVAL_SECONDS = 3.0


def save(strategy: Strategy, journal: Path) -> Record | None:
    """Write the checkpoint and return the record that marks it, or None if it cannot be written."""
    with contextlib.suppress(OSError, TypeError, ValueError):  # a snapshot only saves time, so the study goes on
        strategy.save(_checkpoint_path(journal))
        return _marker(journal)
    return None


def restore(driver: StrategyDriver, journal: Path, records: list[Record], start: int) -> int | None:
    """Give a new strategy the checkpoint's state, and return the index of its marker in `records`.

    Returns None if there is no checkpoint from after `records[start]` that would continue bit for bit.
    """
    with contextlib.suppress(OSError, ValueError, UserWarning), warnings.catch_warnings():
        warnings.simplefilter("error")  # `load` warns if it has had to rebuild the search
        index = records.index(_marker(journal), start)
        loaded = load(_checkpoint_path(journal), region=driver.region_functions)
        driver.adopt(StrategyDriver(loaded).state)  # only the state, so that the space stays the caller's own object
        return index
    return None


def size(journal: Path) -> int:
    """Return the bytes in the checkpoint, or 0 if there is none."""
    with contextlib.suppress(OSError):
        return _checkpoint_path(journal).stat().st_size
    return 0


def _checkpoint_path(journal: Path) -> Path:
    return journal.with_name(journal.name + ".state")


def _marker(journal: Path) -> Record:
    return {"type": "snapshot", "sha256": hashlib.sha256(_checkpoint_path(journal).read_bytes()).hexdigest()}
