"""Brings a study back to where its journal ends.

The journal has every ask and every result in the order in which the strategy saw them. A strategy is a function of that
order and of its seed, so replaying the journal restores it exactly, even if the evaluations ran in parallel. Where that
is not possible, as after a change of the settings, a new strategy starts from the stored results.
"""

import os
from collections.abc import Callable
from pathlib import Path

import attrs

from .._journal import snapshots
from .._journal.fingerprint import MEANING, SCRIPTS, is_same_problem, says_more
from .._journal.former_best import former_best
from .._journal.jacobian_file import JacobianFile
from .._journal.journal import Record, is_announcement
from .._journal.records import read_result
from .._journal.rescoring import rescore
from .._journal.resume import (
    abandonment,
    conflict,
    final_verdict,
    first_current,
    last_intervals,
    live_part,
    load_results,
    other_study,
)
from .._journal.selection import Selection, reporting_damage, select
from .._outside.stored_runs import StoredRuns
from .._results.history import Entry, History
from .dispatcher import Dispatcher

_MAX_REPLAYED_INTERVALS = 5  # a replay that is longer than so many snapshot intervals would take too long


@attrs.frozen
class Resumption:
    """How a study goes on from its journal.

    Attributes:
        dispatcher: Has the strategy, ready to be asked.
        entries: The journal's results that apply, as the history has them.
        selection: What the journal holds for this study.
        new_records: What must be added to the journal first.
        replayed: How many records were replayed, which is how many follow the last snapshot.
        notes: Messages for the user.
    """

    dispatcher: Dispatcher
    entries: list[Entry]
    selection: Selection
    new_records: list[Record]
    replayed: int = 0
    notes: list[str] = attrs.Factory(list)


def resume(
    path: Path,
    records: list[Record],
    start: Record,
    history: History,
    new_dispatcher: Callable[[Record], Dispatcher],
    runs: StoredRuns | None,
) -> Resumption:
    """Fill the empty `history` from the `records` of the journal at `path`, and restore or start the strategy.

    Args:
        start: The start record of the present call. If its seed is None, it gets the journal's or a random one.
        new_dispatcher: Returns a dispatcher with a new strategy, given a start record.
        runs: The raw outputs, if the study keeps any.

    Raises:
        ValueError: The journal is damaged, or belongs to another study.
    """
    stored, new_records = live_part(records), list[Record]()
    selection = select(stored, start, history, path)
    if problem := conflict(selection, start):
        if selection.last_success is not None:
            raise other_study(path, problem)
        new_records = [{"type": "abandon"}]  # nothing is lost by ignoring a study without any success
    elif _was_never_scored(selection.records, start, history):
        new_records = [abandonment(selection, selection.indices)]
    if new_records:
        stored = live_part(stored + new_records)
        selection = select(stored, start, history, path)
    if start["seed"] is None:
        seed = selection.versions[-1].start.get("seed") if selection.versions else None
        start["seed"] = seed if isinstance(seed, int) and seed >= 0 else int.from_bytes(os.urandom(6))
    with reporting_damage(path):
        rescoring = rescore(stored, selection, start, history.space, runs)
    if rescoring.records:
        stored, new_records = stored + rescoring.records, new_records + rescoring.records
        selection = select(stored, start, history, path)
    for jacobian in rescoring.jacobians.values():
        JacobianFile(path).add(jacobian)
    records, last = selection.records, selection.versions[-1].start if selection.versions else {}
    entries = load_results(records, history, path, rescoring.jacobians)
    edit = selection.describe(start) if selection.is_edited or rescoring.records else None
    notes = [*rescoring.notes, *filter(None, [edit])]

    last_start = max((index for index, record in enumerate(records) if record["type"] == "start"), default=None)
    conclusions: list[Record] = []
    if last_start is not None and _has_same_settings(records[last_start], start):
        # What the study has concluded still holds if it cannot be replayed, as on another processor.
        conclusions = (
            [] if selection.is_edited else list(filter(None, [final_verdict(records), last_intervals(records)]))
        )
        resumption = _replay(path, selection, last_start, entries, start["budget"], new_dispatcher)
        if resumption is not None:
            resumption.dispatcher.known = history.by_point
            resumption.dispatcher.requeue()
            # After an edit has been undone, or the simulator's inputs have become known, the journal must say so.
            written = next(record for record in reversed(stored) if record["type"] == "start")
            if selection.is_edited or says_more(written, start):
                new_records.append(start | {"resumes": True})
            return attrs.evolve(resumption, new_records=new_records + resumption.new_records, notes=notes)

    rescored: list[Record] = []
    if last and entries and last.get("scoring") != start["scoring"]:
        notes.append(f"the observations or weights have changed: rescored {len(entries)} stored evaluations")
        rescored.append({"type": "change", "cause": "rescored"})
    dispatcher = new_dispatcher(start)
    if (point := former_best(stored, selection, start, history, dispatcher.driver.scaling, path)) is not None:
        start = start | {"begins_at": point}
        dispatcher = new_dispatcher(start)
        notes.append("the search begins again from the former best point")
    elif (point := _present_position(history)) is not None:
        start = start | {"begins_at": point}
        dispatcher = new_dispatcher(start)
    dispatcher.is_repeatable &= not history.is_served
    dispatcher.start_from(entries[history.first_current :])
    return Resumption(dispatcher, entries, selection, [*new_records, *rescored, start, *conclusions], notes=notes)


def _present_position(history: History) -> list[float] | None:
    """Return the latest feasible point of a running process or a changing objective, which has left its `x0` behind."""
    has_moved_on = history.is_served or history.changes
    return next((e.x.tolist() for e in reversed(history.evaluations) if e.feasible), None) if has_moved_on else None


def _was_never_scored(records: list[Record], start: Record, history: History) -> bool:
    """Whether the study ended at its first result, which did not suit the observations or the weighting.

    If those are still the same, it is the model that has been corrected, and its earlier results are of no use.
    """
    starts = [record for record in records if record["type"] == "start"]
    first = next((record for record in records if record["type"] == "result" and "error" not in record), None)
    if first is None or not starts:
        return False
    if any(record.get("scoring") != start["scoring"] for record in starts):
        return False
    if any(record["type"] == "ask" for record in records[records.index(first) :]):
        return False
    try:
        point, output = read_result(first, len(history.space))
    except (ValueError, TypeError, LookupError, OverflowError):  # `load_results` reports the damage
        return False
    try:
        History(history.space, history.objectives, history.scoring).record(point, output, "told")
    except ValueError:
        return True
    return False


def _has_same_settings(old: Record, new: Record) -> bool:
    """Whether two start records of one version of the study differ only in what has no effect on a replay."""
    if old.get("simulator") is None and new["simulator"] is not None:
        return False  # the journal needs a new start record, which ties it to this simulator from now on
    ignored = dict.fromkeys(["budget", "scored_by", "begins_at", *MEANING, *SCRIPTS])
    return old | ignored == new | ignored and is_same_problem(old, new)


def _replay(
    path: Path,
    selection: Selection,
    last_start: int,
    entries: list[Entry],
    budget: int | None,
    new_dispatcher: Callable[[Record], Dispatcher],
) -> Resumption | None:
    """Replay the records after the snapshot, or else those after the one at `last_start`, and go on with `budget`.

    Returns None if the strategy does not ask what it asked then, as after an upgrade, or if it would take too long.
    """
    records = selection.records
    try:
        dispatcher = new_dispatcher(records[last_start])
        snapshot = snapshots.restore(dispatcher.driver, path, records, last_start)
        first = (last_start if snapshot is None else snapshot) + 1
        skipped, replayed = records[:first], records[first:]
        if len(replayed) > _MAX_REPLAYED_INTERVALS * snapshots.INTERVAL_RECORDS:
            return None
        dispatcher.is_repeatable &= not any(record["type"] == "serve" for record in skipped)
        done = sum(record["type"] == "result" for record in skipped)
        # The dispatcher answers known points itself, so at each step it must know only what was known at the time.
        current = [entry for entry in entries[first_current(skipped) : done] if entry.origin != "stale"]
        dispatcher.known = {entry.point.tobytes(): entry for entry in current}
        if snapshot is None:
            dispatcher.start_from(current)
        else:
            dispatcher.note_answers(current)
            dispatcher.requeue()
        if not _repeat_calls(dispatcher, replayed, entries[done:]):
            return None
    except (ValueError, TypeError, LookupError):  # a damaged record; the results themselves have been checked
        return None
    new_records: list[Record] = [] if dispatcher.driver.budget == budget else [{"type": "budget", "budget": budget}]
    dispatcher.driver.set_budget(budget)
    return Resumption(dispatcher, entries, selection, new_records, len(replayed))


def _repeat_calls(dispatcher: Dispatcher, records: list[Record], entries: list[Entry]) -> bool:
    """Ask and tell as the records say; `entries` are their results. Return False at a point that was not asked."""
    results = iter(entries)
    for record in records:
        if record["type"] == "ask":
            dispatcher.ask(record.get("n"), record.get("fixed"))
        elif is_announcement(record):
            dispatcher.objective_changed()
        elif record["type"] == "serve":
            dispatcher.is_repeatable = False
        elif record["type"] == "budget":
            dispatcher.driver.set_budget(record.get("budget"))
        elif record["type"] == "result":
            entry = next(results)
            if entry.origin == "run" and not dispatcher.is_waiting_for(entry.point):
                return False
            if entry.origin != "stale":
                dispatcher.known[entry.point.tobytes()] = entry
            dispatcher.tell(entry)
    return True
