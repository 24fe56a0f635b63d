"""Reads a journal's results into a history, and refuses the journal of another study."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._results.history import Entry, History
from .._util.types import Array
from . import records
from .jacobian_file import JacobianFile
from .journal import Record
from .selection import Selection


def live_part(stored: list[Record], keep_last: bool = False) -> list[Record]:
    """Return the records after the last "abandon" record. With `keep_last`, one at the very end is disregarded."""
    searched = stored[:-1] if keep_last else stored
    ends = [index + 1 for index, record in enumerate(searched) if record["type"] == "abandon"]
    return stored[max(ends, default=0) :]


def first_current(stored: list[Record]) -> int:
    """Return the index, among the results, of the first one under the current objective."""
    count = first = 0
    for record in stored:
        count += record["type"] == "result"
        if (keeps := _keeps(record)) is not None:
            first = max(0, count - keeps)
    return first


def final_verdict(stored: list[Record]) -> Record | None:
    """Return the last "verdict" record, unless a result, a new search or a change has followed it."""
    last = next((r for r in reversed(stored) if r["type"] in ("verdict", "result", "start", "change")), None)
    return last if last is not None and last["type"] == "verdict" else None


def last_intervals(stored: list[Record]) -> Record | None:
    """Return the last "intervals" record, unless a new search or a change of the objective has followed it."""
    last = next((record for record in reversed(stored) if record["type"] in ("intervals", "start", "change")), None)
    return last if last is not None and last["type"] == "intervals" else None


def last_minimum(stored: list[Record]) -> int | None:
    """Return the index of the result at which the present search was last found to have converged, if it was."""
    for record in reversed(stored):
        if record["type"] in ("start", "change"):
            break
        if record["type"] == "verdict" and record.get("converged") is True and isinstance(record.get("best"), int):
            return int(record["best"])
    return None


def last_confirmation(stored: list[Record]) -> int | None:
    """Return how many results precede the last "confirmation" record of the present search, if it has one."""
    count, found = 0, None
    for record in stored:
        count += record["type"] == "result"
        if record["type"] in ("confirmation", "start", "change"):
            found = count if record["type"] == "confirmation" else None
    return found


def _keeps(record: Record) -> int | None:
    """For a change of the objective that outdates results, return how many of the latest stay valid."""
    keeps = record.get("keeps") if record["type"] == "change" else None
    return keeps if isinstance(keeps, int) and keeps >= 0 else None


def load_results(
    selected: list[Record], history: History, path: Path, rescored: Mapping[str, Array] = {}
) -> list[Entry]:
    """Add the results among the records of a `Selection` to `history`, and return their entries.

    Args:
        rescored: Jacobians that are not stored beside the journal at `path`, by their checksums.

    Raises:
        ValueError: The journal is damaged, or its results do not suit the observations or the weighting.
    """
    entries: list[Entry] = []
    jacobians = {**JacobianFile(path).read(), **rescored}
    for record in selected:
        if (keeps := _keeps(record)) is not None:
            history.begin_objective(keeps)
        elif record["type"] == "serve":
            history.is_served = True
        elif record["type"] == "result":
            try:
                point, output = records.read_result(record, len(history.space), jacobians)
                asked = np.array(record["asked"], dtype=float).reshape(point.shape) if "asked" in record else None
            except (ValueError, TypeError, LookupError, OverflowError) as error:
                raise ValueError(f"{path}: result {len(entries) + 1} is damaged: {error!r}") from None
            try:
                entries.append(history.record(point, output, record.get("origin", "told")))
            except ValueError as error:
                raise other_study(path, str(error)) from None
            entries[-1].asked = asked
    if entries and (problem := records.outside_space(np.array([entry.point for entry in entries]), history.space)):
        raise ValueError(f"{path} is damaged: {problem}")
    return entries


def conflict(selection: Selection, start: Record) -> str | None:
    """Return what shows that a journal is that of another study than the one with the record `start`, or None."""
    if not selection.versions:
        return None
    last, names = selection.versions[-1].start, start["space"].keys()
    if not any(names & version.start["space"].keys() for version in selection.versions):
        return f"it has the parameters {', '.join(last['space'])}, but the space has {', '.join(names)}"
    was, now = last.get("maximize"), start.get("maximize")
    if None not in (was, now) and was != now and last.get("objectives") == start.get("objectives"):
        return f"it was written with maximize={was!r}, but the study has maximize={now!r}"
    return None


def other_study(path: Path, problem: str) -> ValueError:
    return ValueError(f"{path} cannot serve this study: {problem}. Undo the change, or name a new journal.")


def abandonment(selection: Selection, indices: list[int]) -> Record:
    """Return the record that ends the use of the results with these `indices`, but spares those that are set aside."""
    return {"type": "discard", "results": indices} if selection.set_aside else {"type": "abandon"}
