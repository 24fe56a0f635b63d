"""Selects from a journal what applies to the study as it is now, after any edits and corrections.

The file is only appended to, and each point in it is in the space of the start record before it. The selection reads
like the journal of a study that was never edited, so nothing after this step needs to know about edits.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np

from .._results.history import History
from .journal import Record, is_announcement
from .space_edits import convert
from .versions import Version, versions_of

# Stands in a selection where there are results that the search was not told. No replay or verdict passes it.
_BREAK: Record = {"type": "start"}
_LABELS = ("origin", "run", "run_seed")  # what a corrected result keeps from the original
_CONCLUSIONS = ("verdict", "intervals")
_MAX_PHRASES = 5


@attrs.define
class Selection:
    """What a journal holds for the present study. A result's *index* is its place among all results in the journal.

    Attributes:
        records: The records that apply, with their points in the present space and with corrections made.
        versions: One for each start record in the journal.
        indices: The index of each result in `records`.
        stored_under: For each result, by index, the version under which it was stored or last corrected.
        set_aside: For each result that does not apply, by index, the version under which it was stored.
        count: How many results the journal has, which is the index of the next.
        pending: The points on sheets that apply and have no result, by run number.
        withdrawn: Likewise those that were pending when a change of the objective was announced.
        runs_aside: The run numbers that are set aside, each with its version and its latest record as it is stored.
        last_success: The version under which the latest success was stored.
        last_run: The highest run number so far.
        held: The "held" records that apply and have not become results yet, by their numbers.
        next_number: One more than the highest `number` of a result.
    """

    versions: list[Version]
    records: list[Record] = attrs.Factory(list)
    indices: list[int] = attrs.Factory(list)
    stored_under: dict[int, Version] = attrs.Factory(dict)
    set_aside: dict[int, Version] = attrs.Factory(dict)
    count: int = 0
    pending: dict[int, list[float]] = attrs.Factory(dict)
    withdrawn: dict[int, list[float]] = attrs.Factory(dict)
    runs_aside: dict[int, tuple[Version, Record]] = attrs.Factory(dict)
    last_success: Version | None = None
    last_run: int = 0
    held: dict[int, Record] = attrs.Factory(dict)
    next_number: int = 0

    @property
    def is_edited(self) -> bool:
        """Whether the study has been edited since it last wrote to the journal."""
        return bool(self.versions) and not self.versions[-1].is_present

    def describe(self, present: Record) -> str | None:
        """Return a message about the edit and the evaluations that are set aside, or None if there is neither."""
        causes = [self.versions[-1]] if self.is_edited else dict.fromkeys(self.set_aside.values())
        phrases = list(dict.fromkeys(phrase for version in causes for phrase in version.edits(present)))
        withdrawn = sum(record["type"] == "pending" for _, record in self.runs_aside.values()) * self.is_edited
        if not phrases or not (self.count or withdrawn):
            return None
        shown = "; ".join(phrases[:_MAX_PHRASES] + ["and more"] * (len(phrases) > _MAX_PHRASES))
        applying, aside = len(self.indices), len(self.set_aside)
        text = f"the study has been edited ({shown}): {applying} of {applying + aside} stored evaluations still apply"
        if aside:
            text += f"; {aside} are set aside, stay in the journal and do not count against the budget"
        return text + f"; {withdrawn} pending points are withdrawn" * bool(withdrawn)


def select(stored: list[Record], present: Record, history: History, path: Path) -> Selection:
    """Return what applies to the study with the start record `present` and the empty `history`.

    Raises:
        ValueError: The journal at `path` is damaged.
    """

    def is_comparable(record: Record) -> bool:
        observations = history.scoring.observations
        if "predictions" not in record or observations is None:
            return True
        predictions = np.array(record["predictions"], dtype=float)
        try:
            observations.residuals(predictions, record.get("names"))
        except ValueError:
            return False
        return True

    with reporting_damage(path):
        return _Selector(Selection(versions_of(stored, present, is_comparable)), present["space"]).read(stored)


@contextlib.contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Turn the errors that a malformed record causes into one that names the journal."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise ValueError(f"{path} has a damaged record: {error!r}") from None


@attrs.define
class _Selector:
    """Goes once through a journal, and fills a selection."""

    selection: Selection
    space: Record
    _version: Version = attrs.field(init=False)
    _kept: list[Record | None] = attrs.Factory(list)  # None where a result is set aside or discarded
    _places: list[int] = attrs.Factory(list)  # of each result in that list
    _originals: list[Record] = attrs.Factory(list)
    _successes: dict[int, Version] = attrs.Factory(dict)

    def read(self, stored: list[Record]) -> Selection:
        selection, versions = self.selection, iter(self.selection.versions)
        self._version = Version({"space": self.space}, None, True, True)
        handlers = {
            "result": self._result,
            "held": self._held,
            "correction": self._correction,
            "discard": self._discard,
            "change": self._change,
            "pending": self._pending,
            "sheet": self._kept.append,
            "serve": self._kept.append,
        }
        for record in stored:
            if record["type"] == "start":
                self._version = next(versions)
            if handler := handlers.get(record["type"]):
                handler(record)
            elif record["type"] in _CONCLUSIONS and not self._version.is_same_problem:
                continue
            elif self._version.is_present and not record.get("resumes"):
                self._kept.append(record)
        selection.records = [record for record in self._kept if record is not None]
        selection.indices = [index for index, place in enumerate(self._places) if self._kept[place] is not None]
        selection.count = len(self._places)
        selection.last_success = next(reversed(self._successes.values()), None)
        return selection

    def _result(self, record: Record) -> None:
        index = len(self._places)
        self._places.append(len(self._kept) + 1)
        converted = self._converted(record)
        self._kept += [None if converted is None or self._version.is_present else _BREAK, None]
        self._originals.append(record)
        self._put(index, record, converted)
        if "number" in record:
            self.selection.held.pop(record["number"], None)
            self.selection.next_number = max(self.selection.next_number, record["number"] + 1)

    def _held(self, record: Record) -> None:
        if (converted := self._converted(record)) is not None:
            self.selection.held[record["number"]] = converted

    def _correction(self, record: Record) -> None:
        index = range(len(self._places)).index(record["replaces"])
        labels = {key: self._originals[index][key] for key in _LABELS if key in self._originals[index]}
        record = record | labels | {"type": "result"}
        converted = self._converted(record)
        if converted is not None or self._kept[self._places[index]] is not None:
            self._kept.append(_BREAK)
        self._put(index, record, converted)

    def _put(self, index: int, record: Record, converted: Record | None) -> None:
        selection, pending = self.selection, self.selection.pending
        self._kept[self._places[index]] = converted
        selection.stored_under[index] = self._version
        if "error" not in record:
            self._successes[index] = self._version
        if converted is None:
            selection.set_aside[index] = self._version
        else:
            selection.set_aside.pop(index, None)
        if "run" in record:
            self._note_run(record, converted)
            pending.pop(record["run"], None)
            selection.withdrawn.pop(record["run"], None)
        elif converted is not None and pending:  # `asktell run` evaluates the points that the strategy is waiting for
            pending.pop(next((run for run, x in pending.items() if x == converted["x"]), 0), None)

    def _discard(self, record: Record) -> None:
        for index in record["results"]:
            self._kept[self._places[index]] = None
            self._successes.pop(index, None)
            self.selection.set_aside.pop(index, None)
        if self._version.is_present:
            self._kept.append(_BREAK)

    def _change(self, record: Record) -> None:
        keeps = record.get("keeps")
        if is_announcement(record):  # It outdates the results of every version.
            self._kept += [None if self._version.is_present else _BREAK, record]
            self.selection.withdrawn |= self.selection.pending
            self.selection.pending.clear()
        elif isinstance(keeps, int) and keeps > 0 and not self._version.outdated:
            kept = sum(self._kept[place] is not None for place in self._places[-keeps:])
            self._kept += [None if self._version.is_present else _BREAK, record | {"keeps": kept}]
        elif self._version.is_present:
            self._kept.append(record)

    def _pending(self, record: Record) -> None:
        converted = self._converted(record)
        self._note_run(record, converted)
        if converted is not None:
            self.selection.pending[record["run"]] = converted["x"]

    def _note_run(self, record: Record, converted: Record | None) -> None:
        self.selection.last_run = max(self.selection.last_run, record["run"])
        if converted is None:
            self.selection.runs_aside[record["run"]] = self._version, record
        else:
            self.selection.runs_aside.pop(record["run"], None)

    def _converted(self, record: Record) -> Record | None:
        """Return a record with its point in the present space, or None if it does not apply."""
        version = self._version
        if version.is_present:
            return record
        old, new = version.start["space"], self.space
        if version.outdated or not version.has_same_parameters or (x := convert(record["x"], old, new)) is None:
            return None
        converted = record | {"x": x}
        if "asked" in record:
            converted["asked"] = convert(record["asked"], old, new) or x
        if list(old) != list(new):
            converted.pop("jacobian", None)  # its columns are in the old order
            if "gradient" in record:
                gradient = dict(zip(old, record["gradient"], strict=True))
                converted["gradient"] = [gradient[name] for name in new]
        return converted
