"""Brings back the results that an edit of the measurements has set aside, from what their simulations printed."""

import contextlib
import os
from collections.abc import Iterator

import numpy as np

from .._outside.program import Program
from .._outside.stored_runs import StoredRuns
from .._results.history import History
from .._scoring.output import Output
from .._util.types import Array
from .journal import Journal, Record
from .records import result_record
from .resume import conflict, live_part
from .selection import Selection, select
from .space_edits import convert


def rescore(path: str | os.PathLike[str], start: Record, history: History, program: Program, runs: StoredRuns) -> int:
    """Add a correction to the journal for each result that is set aside and needs no new simulation.

    Args:
        start: The start record of the present study, whose `history` is still empty.

    Returns:
        How many results now apply again.
    """
    with contextlib.closing(Journal(path)) as journal:
        stored, count = live_part(journal.records), 0
        selection = select(stored, start, history, journal.path)
        if conflict(selection, start) is not None:
            return 0
        for index, point, seconds in _set_aside(stored, selection, start["space"]):
            if (output := _from_store(program, history.space.named(point), runs)) is None:
                continue
            if not count:  # A correction belongs to the start record before it.
                seed = selection.versions[-1].start.get("seed") if start["seed"] is None else start["seed"]
                journal.raise_format()
                journal.add(start | {"seed": seed})
            label = {"type": "correction", "replaces": index, "seconds": seconds}
            journal.add(result_record(point, output, "told") | label)
            journal.flush()
            count += 1
        return count


def _set_aside(stored: list[Record], selection: Selection, space: Record) -> Iterator[tuple[int, Array, object]]:
    """Yield the index, the point and the duration of each such result that lies in the present space."""
    results = [record for record in stored if record["type"] == "result"]
    latest = dict(enumerate(results)) | {r["replaces"]: r for r in stored if r["type"] == "correction"}
    for index, version in selection.set_aside.items():
        if version.has_same_parameters and (x := convert(latest[index]["x"], version.start["space"], space)):
            yield index, np.array(x, dtype=float), latest[index].get("seconds", 0)


def _from_store(program: Program, params: dict[str, object], runs: StoredRuns) -> Output | None:
    """Return the result at a point, if the output of every experiment is stored and can be read."""
    places = {name: runs.place(each, params) for name, each in program._experiments.items()}
    outputs = {}
    for name, place in places.items() if all(place.is_filled for place in places.values()) else ():
        if (output := place.read(program._experiments[name], params)) is None:
            return None
        outputs[name] = output
    return program._joined(outputs) if outputs else None
