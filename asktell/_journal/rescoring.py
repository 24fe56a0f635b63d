"""Scores a journal's evaluations anew from their raw outputs, after an edit of the measurements or an upgrade.

This only computes records. A reader adds them to those that it has read, and a study that resumes writes them.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from .._outside.stored_runs import StoredRuns
from .._scoring.output import Output
from .._space.space import Space
from .._util.types import Array
from .jacobian_file import checksum
from .journal import Record
from .records import result_record
from .selection import Selection
from .space_edits import convert

_ROUNDING = 1e-13  # relative


@attrs.define
class Rescoring:
    """The results that the raw outputs give for the present study, where the journal has others.

    Attributes:
        records: A start record followed by a correction for each such result, or nothing.
        jacobians: Those of the corrections, by their checksums.
        notes: Messages for the user.
    """

    records: list[Record] = attrs.Factory(list)
    jacobians: dict[str, Array] = attrs.Factory(dict)
    notes: list[str] = attrs.Factory(list)


def rescore(
    stored: list[Record], selection: Selection, start: Record, space: Space, runs: StoredRuns | None
) -> Rescoring:
    """Return the rescoring for the study with the record `start`, given its `selection` from the `stored` records."""
    found, corrections, kept = Rescoring(), list[Record](), 0
    for index, point, record in _in_doubt(stored, selection, start["space"]):
        output, applies = runs.read(space.named(point)) if runs else None, index not in selection.set_aside
        if output is None:
            kept += applies
        elif not (applies and _is_same(output, record)):
            label = {"type": "correction", "replaces": index, "seconds": record.get("seconds", 0)}
            if output.jacobian is not None:
                label["jacobian"] = key = checksum(output.jacobian)
                found.jacobians[key] = output.jacobian
            corrections.append(result_record(point, output, "told") | label)
    if corrections:
        found.records = [start, *reversed(corrections)]
        found.notes.append(f"rescored {len(corrections)} stored evaluations from their saved output")
    if kept:
        found.notes.append(
            f"{kept} stored evaluations have no saved output, so they keep their predictions, which may have been "
            "interpolated in another way, or paired with the measurements by the order of the rows"
        )
    return found


def _in_doubt(stored: list[Record], selection: Selection, space: Record) -> Iterator[tuple[int, Array, Record]]:
    """Yield the index, point and record of each success that is set aside or was read in another way, latest first."""
    results = [record for record in stored if record["type"] == "result"]
    latest = dict(enumerate(results)) | {r["replaces"]: r for r in stored if r["type"] == "correction"}
    taken = {tuple(record["x"]) for record in selection.records if record["type"] == "result"}
    for index in sorted([*selection.indices, *selection.set_aside], reverse=True):
        version, record, is_aside = selection.stored_under[index], latest[index], index in selection.set_aside
        if "predictions" not in record or not version.has_same_parameters or (version.is_scored and not is_aside):
            continue
        x = convert(record["x"], version.start["space"], space)
        # One stored output stands for one evaluation, so it must not replace those of other versions at its point.
        if x is not None and not (is_aside and tuple(x) in taken):
            taken.add(tuple(x))
            yield index, np.array(x, dtype=float), record


def _is_same(output: Output, record: Record) -> bool:
    now, then = np.asarray(output.predictions), np.array(record["predictions"], dtype=float)
    return now.shape == then.shape and np.allclose(now, then, rtol=_ROUNDING, atol=0)
