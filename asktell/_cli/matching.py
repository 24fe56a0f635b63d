"""Compares told rows with the journal, and decides which are new results, corrections, repeats or still pending."""

from collections import defaultdict

import attrs
import numpy as np

from .._journal.journal import Record
from .._results.evaluation import Evaluation
from .._results.history import Entry
from .._running.manual import ManualLoop
from .._scoring.output import Output
from .._util.rounding import is_rounding
from .._util.types import Array, Mask
from .exchange import Told

_DIGITS_KEPT = 1e-14  # a spreadsheet keeps 15 digits


@attrs.define
class Changes:
    """What telling some rows would do. Nothing has been recorded yet.

    Attributes:
        results: The new ones, each with an entry in `labels` for its record.
        corrections: Stored entries, each with the point and the output that replace its own.
        superseded: Further stored entries at a corrected point.
        known: How many rows the journal has already.
        left_out: How many rows hold numbers that cannot be recorded now.
        notes: Messages for the user.
    """

    results: list[tuple[Array, Output]] = attrs.Factory(list)
    labels: list[Record] = attrs.Factory(list)
    corrections: list[tuple[Entry, Array, Output]] = attrs.Factory(list)
    superseded: list[Entry] = attrs.Factory(list)
    known: int = 0
    left_out: int = 0
    notes: list[str] = attrs.Factory(list)

    @property
    def untold(self) -> int:
        """How many rows hold something that the journal lacks."""
        return len(self.results) + len(self.corrections) + self.left_out


def match(rows: list[Told], loop: ManualLoop, is_sheet: bool, replaces: bool = False) -> Changes:
    """Return what the rows would change. With `replaces`, a row without a run number corrects its point's result.

    Raises:
        ValueError: A row is invalid. The message names it.
    """
    matcher = _Matcher(loop, is_sheet, replaces)
    for row in rows:
        try:
            matcher.add(row)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{row.location}: {error}") from None
    return matcher.changes


class _Matcher:
    def __init__(self, loop: ManualLoop, is_sheet: bool, replaces: bool) -> None:
        history = loop.history
        self.changes = Changes()
        self._loop, self._is_sheet, self._replaces = loop, is_sheet, replaces
        self._space, self._scaling = history.space, loop.scaling
        self._score = loop.scorer()
        self._pending = loop.withdrawn | loop.pending
        self._seen: set[int] = set()
        self._numbered = set(loop.runs.values())
        self._at: dict[bytes, list[Entry]] = defaultdict(list)
        # A sheet may be told again after a change, and its earlier rows must not become results of the new objective.
        for entry in loop.entries[0 if is_sheet and not replaces else history.first_current :]:
            self._at[entry.point.tobytes()].append(entry)

    def add(self, row: Told) -> None:
        if row.run in self._seen:
            raise ValueError(f"run {row.run} appears twice; for an extra evaluation, leave the run number empty")
        self._seen |= {row.run} if row.run is not None else set()
        if row.output is None:
            if row.is_partial:
                self._leave_out(row, "some of its results are missing")
        elif row.run in self._pending:
            self._answer(row, row.output, self._pending.pop(row.run))
        elif row.run in self._loop.runs:
            self._compare(row, row.output, self._loop.runs[row.run])
        elif row.run in self._loop.runs_aside:
            self._from_before_an_edit(row, row.output, row.run)
        else:
            self._by_point(row, row.output)

    def _answer(self, row: Told, output: Output, asked: Array) -> None:
        """Take the result of a pending run."""
        point, label = self._point(row, asked), dict[str, object](run=row.run)
        if not _is_rounded(point, asked).all():
            self._check_number(row, point)
            self.changes.notes.append(f"run {row.run} is recorded with its changed {self._differences(asked, point)}")
        elif (point != asked).any():
            label["asked"] = asked.tolist()
        self._score(point, output)
        self._add_result(point, output, label)

    def _compare(self, row: Told, output: Output, entry: Entry) -> None:
        """Skip a run that is told again, or correct it."""
        point = self._point(row, entry.point)
        asked = entry.point if entry.asked is None else entry.asked
        has_moved = not (_is_rounded(point, entry.point) | _is_rounded(point, asked)).all()
        point = point if has_moved else entry.point
        evaluation = self._score(point, output)
        is_same = _has_same_result(evaluation, entry.evaluation)
        if has_moved:
            self._check_number(row, point)
            if not is_same:
                raise ValueError(
                    f"run {row.run} is stored with another point and another result. If this row is a new evaluation, "
                    "leave its run number empty; otherwise correct the point and the result one at a time"
                )
            self._correct(f"run {row.run}: corrected {self._differences(entry.point, point)}", entry, point, output)
        elif is_same:
            self.changes.known += 1
        else:
            note = f"run {row.run}: corrected {_shown(entry.evaluation)} to {_shown(evaluation)}"
            self._correct(note, entry, point, output)

    def _from_before_an_edit(self, row: Told, output: Output, run: int) -> None:
        """Take a run that is set aside if its row now gives a whole point of the space, as with an added column."""
        version, record = self._loop.runs_aside[run]
        try:
            point = None if version.outdated or len(row.params) < len(self._space) else self._point(row, None)
        except ValueError:
            point = None
        was_removed = not version.start["space"].keys() <= set(self._space.names)
        if point is not None and not was_removed:
            self._score(point, output)
            self._add_result(point, output, {"run": run})
        elif record["type"] == "result" and _is_stored_in(record, output):
            self.changes.known += 1
        else:
            self._leave_out(row, "an edit of the study has set its point aside; undo the edit to tell it")

    def _by_point(self, row: Told, output: Output) -> None:
        """Take a row without a known run number."""
        point = self._point(row, None)
        evaluation, stored = self._score(point, output), self._at[point.tobytes()]
        same = [entry for entry in stored if _has_same_result(evaluation, entry.evaluation)]
        if self._replaces and stored:
            self._replace(row, output, evaluation, stored, is_known=len(same) == len(stored))
            return
        if same and self._loop.is_repeatable:
            self.changes.known += 1
            return
        # Under noise an equal result is a replicate, except on a sheet, which is told again as it fills up.
        if self._is_sheet and (unnumbered := [entry for entry in same if entry not in self._numbered]):
            stored.remove(unnumbered[0])
            self.changes.known += 1
            return
        if others := [entry for entry in stored if entry not in same]:
            self.changes.notes.append(
                f"{row.location}: this point already has another result, {_shown(others[-1].evaluation)}. Both are kept"
                + "; to correct the earlier one, tell this again with --replace" * self._loop.is_repeatable
            )
        self._add_result(point, output, self._pending_label(point) if row.run is None else {"run": row.run})

    def _replace(self, row: Told, output: Output, evaluation: Evaluation, stored: list[Entry], is_known: bool) -> None:
        if is_known:
            self.changes.known += 1
            return
        if len(stored) > 1 and not self._loop.is_repeatable:
            raise ValueError(f"this point has {len(stored)} replicates, so --replace cannot tell which one is meant")
        first = stored[0]
        if any(entry is first for entry, _, _ in self.changes.corrections):
            raise ValueError("this point appears twice, so --replace cannot tell which result is right")
        note = f"{row.location}: corrected {_shown(first.evaluation)} to {_shown(evaluation)}"
        self._correct(note, first, first.point, output)
        self.changes.superseded += stored[1:]

    def _pending_label(self, point: Array) -> Record:
        """Return the label of the pending run that was asked at this point, if there is one."""
        slack = self._scaling.slack(point[None])[0]
        for run, asked in self._pending.items():
            if (np.abs(point - asked) <= slack).all() and _is_rounded(point, asked).all() and not self._is_sheet:
                del self._pending[run]
                return {"run": run, "asked": asked.tolist()}
        return {}

    def _point(self, row: Told, known: Array | None) -> Array:
        """Return the row's point. The `known` point of its run supplies what is missing or was lost by rounding."""
        space = self._space
        point = space._row("params", row.params if known is None else space.named(known) | row.params)
        if known is not None:
            is_lost = ((point == 0) | (point < space.lower) | (point > space.upper)) & _is_rounded(point, known)
            point = np.where(is_lost | (np.abs(point - known) <= _DIGITS_KEPT * np.abs(known)), known, point)
        admitted: Array = self._scaling.admit("params", point[None])[0]
        return admitted

    def _check_number(self, row: Told, point: Array) -> None:
        """Refuse a changed point that is another run's, as when one column has been sorted without the others."""
        points = {run: entry.point for run, entry in self._loop.runs.items()} | self._loop.pending
        slack = self._scaling.slack(point[None])[0]
        for run, other in points.items():
            if run != row.run and (np.abs(point - other) <= slack).all() and _is_rounded(point, other).all():
                raise ValueError(
                    f"run {row.run} has the point of run {run}; if it is a repeat, leave its run number empty"
                )

    def _differences(self, old: Array, new: Array) -> str:
        before, now = self._space.named(old), self._space.named(new)
        names = [name for name, is_kept in zip(before, _is_rounded(new, old), strict=True) if not is_kept]
        return ", ".join(f"{name} = {now[name]} in place of {before[name]}" for name in names)

    def _add_result(self, point: Array, output: Output, label: Record) -> None:
        self.changes.results.append((point, output))
        self.changes.labels.append(label)

    def _correct(self, note: str, entry: Entry, point: Array, output: Output) -> None:
        self.changes.corrections.append((entry, point, output))
        self.changes.notes.append(note)

    def _leave_out(self, row: Told, cause: str) -> None:
        self.changes.left_out += 1
        self.changes.notes.append(f"{row.location} is not recorded: {cause}")


def _is_rounded(told: Array, exact: Array) -> Mask:
    """Return which entries may have been rounded. One whole number in place of another has been changed."""
    is_whole = (exact == np.rint(exact)) & (np.abs(exact) < 1e5)
    rounded: Mask = (told == exact) | (is_rounding(told, exact) & ~is_whole & ((told != 0) | (np.abs(exact) <= 0.5)))
    return rounded


def _has_same_result(one: Evaluation, other: Evaluation) -> bool:
    if one.failed or other.failed:
        return one.failed and other.failed
    return all(_is_equal(getattr(one, name), getattr(other, name)) for name in ("value", "residuals", "constraints"))


def _is_stored_in(record: Record, output: Output) -> bool:
    if "error" in record or output.error is not None:
        return "error" in record and output.error is not None
    fields = ("value", "residuals", "predictions", "constraints")
    return all(_is_equal(record.get(name), getattr(output, name)) for name in fields)


def _is_equal(one: Array | None, other: Array | None) -> bool:
    if one is None or other is None:
        return one is other
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=_DIGITS_KEPT, atol=0)


def _shown(evaluation: Evaluation) -> str:
    if evaluation.failed:
        return "a failure"
    value = ", ".join(f"{number:.10g}" for number in np.ravel(evaluation.value))
    return value if evaluation.constraints is None else f"{value} with constraints {evaluation.constraints.tolist()}"
