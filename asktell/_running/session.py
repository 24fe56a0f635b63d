"""Keeps a study's strategy, history and journal in step."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.strategy import Strategy
from .._journal import records, snapshots
from .._journal.held import HeldResult, ends_in_pause, read_held
from .._journal.jacobian_file import JacobianFile
from .._journal.journal import Journal, Record
from .._journal.resume import abandonment
from .._journal.selection import Selection
from .._outside.stored_runs import StoredRuns
from .._results.evaluation import Evaluation
from .._results.history import Entry, History
from .._scoring.output import Output
from .._util.types import Array
from .conclusions import Conclusions
from .dispatcher import Dispatcher
from .replay import resume


class Session:
    """Passes each ask and each result to the journal, the history and the strategy, in that order.

    Args:
        make_strategy: Returns a new strategy, given a seed, a budget, and a start in place of the user's or None.
        start: The journal's start record for this study: its space, strategy, settings and simulator.
        history: An empty history.
        as_written: Maps an asked point to the one that would be evaluated.
        stored_runs: The raw outputs beside the journal, if the study keeps any.

    Attributes:
        dispatcher: Has the strategy, and the queue of points to evaluate. `attach` replaces it.
        entries: One for each evaluation of the history.
        notes: Messages for the user about how the journal was resumed.
        selection: What the journal held for this study when it was opened, without the records.
        sheets: Its "sheet" records.
        runs: The entries that it held for the run numbers on sheets.
        origin: That of the evaluations under way; see `Entry`. The loop sets it.
        was_pausing: Whether the journal ends in a pause of a reproducible study.
        has_repeated_draws: Whether evaluations are known to have drawn the same random numbers.
    """

    def __init__(
        self,
        make_strategy: Callable[[Any, int | None, Any], Strategy],
        start: Record,
        history: History,
        as_written: Callable[[Array], Array],
        stored_runs: StoredRuns | None = None,
    ) -> None:
        self._make_strategy = make_strategy
        self._start = start
        self._as_written = as_written
        self._journal: Journal | None = None
        self._jacobian_file: JacobianFile | None = None
        self._checksums: dict[Evaluation, str] = {}  # of the Jacobians in that file
        self._records_since_snapshot = 0
        self._indices: list[int] = []  # of each entry among the journal's results
        self._next_index = 0
        self.history = history
        self.entries: list[Entry] = []
        self.selection = Selection([])
        self.sheets: list[Record] = []
        self.runs: dict[int, Entry] = {}
        self.notes: list[str] = []
        self.conclusions = Conclusions(history, self._save)
        self.origin = "run"
        self.was_pausing = False
        self.has_repeated_draws = False
        self._held: dict[int, HeldResult] = {}  # by number
        self.dispatcher = self._new_dispatcher(start)
        self.stored_runs = stored_runs if self.dispatcher.is_repeatable else None

    @property
    def strategy(self) -> Strategy:
        return self.dispatcher.driver.strategy

    @property
    def seed(self) -> int | None:
        """The study's seed. With a journal there always is one."""
        seed: int | None = self._start["seed"]
        return seed

    @property
    def next_number(self) -> int:
        """A number for an evaluation, above those of all the results that the journal had."""
        return max(self._next_index, self.selection.next_number)

    @property
    def start(self) -> Record:
        """The start record. Once a journal is attached, it has a seed even if the user gave none."""
        return self._start

    @property
    def is_declared_dynamic(self) -> bool:
        """Whether the user has said that the objective changes. A strategy's default does not count."""
        return bool(self._start["settings"].get("dynamic"))

    @property
    def is_exhausted(self) -> bool:
        """Whether the strategy has no new point to offer."""
        # A finite space is evaluated again if the user says that the objective changes, but not by a default.
        is_dynamic = self.is_declared_dynamic
        return self.dispatcher.asks_only_repeats or (not is_dynamic and self.dispatcher.driver.is_exhausted)

    def draw(self, n: int | None, fixed: dict[str, float] | None = None) -> list[Array]:
        """Ask the strategy, and queue and return the points that need an evaluation. `fixed` has been validated."""
        self.write({"type": "ask", "n": n} | ({"fixed": fixed} if fixed else {}))
        return self.dispatcher.ask(n, fixed)

    def record(
        self, finished: list[tuple[Array, Output]], origin: str = "run", workers: int = 1, labels: Sequence[Record] = ()
    ) -> list[Evaluation]:
        """Put results on disk, and only then add them to the history and tell the strategy.

        Args:
            finished: Points as they were evaluated, each with its output.
            origin: Where the points came from; see `Entry`.
            workers: How many evaluations can finish at once; see `Journal.flush`.
            labels: For each result, if any are given, the fields "run" and "asked" of its record, and perhaps
                another "origin".
        """
        # A strategy that has been started anew is not waiting for the points that were under way.
        origins = ["told" if origin == "run" and not self.dispatcher.is_waiting_for(p) else origin for p, _ in finished]
        labels = labels or [{}] * len(finished)
        origins = [label.get("origin", source) for label, source in zip(labels, origins, strict=True)]
        results = [(point, output, source) for (point, output), source in zip(finished, origins, strict=True)]
        checksums = [self._store_jacobian(output) for _, output in finished]
        if self._journal is not None:
            for result, label, checksum in zip(results, labels, checksums, strict=True):
                self.write(records.result_record(*result) | label | ({"jacobian": checksum} if checksum else {}))
            self.flush(workers)
        for _, output in finished if self._held else ():
            self._held.pop(-1 if output.number is None else output.number, None)
        revisions = self.history.revisions
        entries = [self.history.record(*result) for result in results]
        for entry, label in zip(entries, labels, strict=True):
            entry.asked = np.array(label["asked"]) if "asked" in label else None
        self.entries += entries
        self._indices += range(self._next_index, self._next_index + len(entries))
        self._next_index += len(entries)
        strategy = self.strategy
        if entries:
            self.conclusions.verdict = None
        if is_revised := self.history.revisions > revisions:
            self._start_anew(workers)
        for index, entry in enumerate([] if is_revised else entries):
            changes = strategy.changes
            self.dispatcher.tell(entry)
            if strategy.changes > changes:
                keeps = len(entries) - index  # this result and those after it belong to the new objective
                self.write({"type": "change", "cause": "noticed", "keeps": keeps})
                self.history.begin_objective(keeps)
                self.flush(workers)
        self._release_jacobians(entries, checksums)
        # A new search was told the earlier results without their Jacobians, which a replay would not know.
        if self._is_snapshot_due() or (is_revised and self._checksums):
            self._snapshot()
        return [entry.evaluation for entry in entries]

    def announce_change(self) -> None:
        """Put on disk that the results so far no longer hold, and then tell the history and the strategy."""
        if self.stored_runs is not None:
            self.stored_runs.clear()
        self._save({"type": "change", "cause": "announced", "keeps": 0})
        self.history.begin_objective(0)
        self.dispatcher.objective_changed()

    def hold(self, finished: list[tuple[Array, Output]], workers: int) -> None:
        """Put numbered results on disk that are not to be recorded yet."""
        if self._journal is None or not finished:
            return
        for point, output in finished:
            assert output.number is not None
            checksum = self._store_jacobian(output)
            self._held[output.number] = HeldResult(point, output, self.origin, checksum)
            record = records.result_record(point, output, self.origin) | {"type": "held"}
            self.write(record | ({"jacobian": checksum} if checksum else {}))
        self.flush(workers)

    def held_output(self, number: int, point: Array) -> Output | None:
        """Return the output that the journal holds for this evaluation, if it does."""
        held = self._held.get(number)
        return held.output if held is not None and np.array_equal(held.point, point) else None

    def record_held(self, keeps_awaited: bool) -> None:
        """Record the held results. With `keeps_awaited`, not if the study is going to submit their points again."""
        held = [self._held[number] for number in sorted(self._held)]
        if keeps_awaited and all(each.origin != "run" or self.dispatcher.is_waiting_for(each.point) for each in held):
            return
        for each in held:
            # The point is still in the queue, from which only a result of origin "told" removes it.
            self.record([(each.point, each.output)], "told" if each.origin == "run" else each.origin)
            self.selection.next_number = max(self.selection.next_number, (each.output.number or 0) + 1)

    def note_repeated_draws(self) -> None:
        self.has_repeated_draws = True
        self.write({"type": "repeated-draws"})

    def correct(self, corrections: list[tuple[Entry, Array, Output]], superseded: list[Entry]) -> None:
        """Store a point and an output in place of each entry's, and discard the `superseded` entries.

        The history and the strategy show this only once the journal is opened again.
        """
        indices = dict(zip(self.entries, self._indices, strict=True))
        for entry, point, output in corrections:
            label = {"type": "correction", "replaces": indices[entry]}
            asked = {} if entry.asked is None else {"asked": entry.asked.tolist()}
            self.write(records.result_record(point, output, "told") | label | asked)
        if superseded:
            self.write({"type": "discard", "results": [indices[entry] for entry in superseded]})
        self.flush()

    def write(self, record: Record) -> None:
        """Add a record to the journal, to be on disk after the next `flush`."""
        if self._journal is not None:
            self._journal.add(record)
            self._records_since_snapshot += 1

    def flush(self, workers: int = 1) -> None:
        if self._journal is not None:
            self._journal.flush(workers)

    def abandon(self) -> None:
        """Mark the evaluations so far, of which none can be used, to be ignored when the journal is next opened."""
        self._save(abandonment(self.selection, self._indices))

    def attach(self, path: str | os.PathLike[str]) -> None:
        """Resume from the journal at `path`, or begin one there. It stays locked until `close`."""
        journal = Journal(path)
        try:
            stored, journal.records = journal.records, []  # so that they do not stay in memory for the whole study
            # Whoever deletes a journal wants to begin again, perhaps because of a change that no hash would show.
            if not stored and self.stored_runs is not None:
                self.stored_runs.clear()
            resumption = resume(journal.path, stored, self._start, self.history, self._new_dispatcher, self.stored_runs)
            selection = resumption.selection
            self._held = read_held(list(selection.held.values()), len(self.history.space), journal.path)
            if selection.is_edited:
                journal.raise_format(2)
            for record in resumption.new_records:
                journal.add(record)
            journal.flush()
        except BaseException:
            journal.close()
            raise
        self._journal = journal
        self._records_since_snapshot = resumption.replayed
        self.dispatcher = resumption.dispatcher
        self.notes = resumption.notes
        self.entries = resumption.entries
        self._indices, self._next_index = list(selection.indices), selection.count
        live = selection.records + [record for record in resumption.new_records if not record.get("resumes")]
        results = [record for record in live if record["type"] == "result"]
        self.selection, selection.records = selection, []
        self.sheets = [record for record in live if record["type"] == "sheet"]
        self.runs = {r["run"]: entry for r, entry in zip(results, self.entries, strict=True) if "run" in r}
        self._jacobian_file = JacobianFile(journal.path)
        self._release_jacobians(self.entries, [record.get("jacobian") for record in results])
        if self._jacobian_file.path.exists():  # it may end in a half-written matrix, or belong to an abandoned study
            self._snapshot()
        self.conclusions.restore(live)
        self.was_pausing = ends_in_pause(live)
        self.has_repeated_draws = any(record["type"] == "repeated-draws" for record in live)

    def tidy(self) -> None:
        """At an orderly end, leave only the few Jacobians beside the journal that are needed after a snapshot."""
        if self._jacobian_file is not None and self._jacobian_file.added:
            self.history.far_jacobians.clear()
            self._snapshot()

    def close(self) -> None:
        if self._journal is not None:
            self._journal.close()

    def _save(self, record: Record) -> None:
        self.write(record)
        self.flush()

    def _new_dispatcher(self, start: Record) -> Dispatcher:
        strategy = self._make_strategy(start["seed"], start["budget"], start.get("begins_at"))
        return Dispatcher(strategy, self._as_written, self.history)

    def _start_anew(self, workers: int) -> None:
        """Begin a new search from all the results, because some that the strategy was told have been scored anew."""
        self.write(self._start)
        self.flush(workers)
        self.conclusions.earlier_minimum = self.conclusions.confirmation = None
        self.dispatcher.reset(self._make_strategy(self._start["seed"], self._start["budget"], None))
        self.dispatcher.start_from(self.entries[self.history.first_current :])

    def _store_jacobian(self, output: Output) -> str | None:
        """Put the output's Jacobian beside the journal, if there are both, and return its checksum."""
        if self._jacobian_file is None or output.jacobian is None:
            return None
        return self._jacobian_file.add(output.jacobian)

    def _release_jacobians(self, entries: list[Entry], checksums: list[str | None]) -> None:
        """Free the Jacobians of entries that the strategy has been told. It and the history keep what they need."""
        for entry, checksum in zip(entries, checksums, strict=True):
            if entry.output.jacobian is not None:
                entry.output.derivatives = None
                if checksum is not None:
                    self._checksums[entry.evaluation] = checksum

    def _is_snapshot_due(self) -> bool:
        file = self._jacobian_file
        return file is not None and (
            self._records_since_snapshot >= snapshots.INTERVAL_RECORDS
            or self.dispatcher.seconds >= snapshots.INTERVAL_SECONDS
            or (file.added > 0 and file.is_full(snapshots.size(file.journal)))
        )

    def _snapshot(self) -> None:
        journal, file = self._journal, self._jacobian_file
        assert journal is not None
        assert file is not None
        self._records_since_snapshot = 0
        self.dispatcher.seconds = 0.0
        if marker := snapshots.save(self.strategy, journal.path):
            journal.add(marker)
        journal.flush()
        needed = self.history.jacobians.kept | self.history.far_jacobians
        self._checksums = {e: checksum for e, checksum in self._checksums.items() if e in needed}
        file.prune({*self._checksums.values(), *(held.checksum for held in self._held.values() if held.checksum)})
