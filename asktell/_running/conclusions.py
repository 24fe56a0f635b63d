"""What the analyses have concluded from a study's evaluations, kept in its journal so that they can resume."""

from collections.abc import Callable

import attrs

from .._journal.journal import Record
from .._journal.resume import final_verdict, last_confirmation, last_intervals, last_minimum
from .._results.evaluation import Evaluation
from .._results.history import History


@attrs.define(eq=False)
class Conclusions:
    """The latest conclusion of each kind. `save` puts a record on disk.

    Attributes:
        verdict: The "verdict" record, as long as no result has followed it.
        intervals: The latest "intervals" record of the present search.
        earlier_minimum: The evaluation at which the study was last found to have converged.
        confirmation: How many evaluations there were when the present search's best point was last put to a test.
        plan: The fields of the plan of a posterior that is under way. Empty if there is none.
    """

    _history: History
    _save: Callable[[Record], None]
    verdict: Record | None = None
    intervals: Record | None = None
    earlier_minimum: Evaluation | None = None
    confirmation: int | None = None
    plan: Record = attrs.Factory(dict)

    def restore(self, records: list[Record]) -> None:
        """Take the conclusions from the records of a journal whose results are in the history."""
        evaluations, index = self._history.evaluations, last_minimum(records)
        self.verdict, self.intervals = final_verdict(records), last_intervals(records)
        self.confirmation = last_confirmation(records)
        last = next((r for r in reversed(records) if r["type"] in ("plan", "start", "change", "budget")), {})
        self.plan = last.get("plan", {})
        if index is not None and 0 <= index < len(evaluations) and not evaluations[index].failed:
            self.earlier_minimum = evaluations[index]

    def record_verdict(self, converged: bool, verdict: str, reason: str) -> None:
        """Record the verdict on the results so far, unless the journal ends with the same one."""
        best = next((i for i, e in enumerate(self._history.evaluations) if e is self._history.best), None)
        record = {"type": "verdict", "converged": bool(converged), "verdict": verdict, "reason": reason, "best": best}
        if record != self.verdict:
            self.verdict = record
            self.earlier_minimum = self._history.best if converged else self.earlier_minimum
            self._save(record)

    def begin_confirmation(self) -> None:
        """Note that the following evaluations test whether the best point is a minimum."""
        self.confirmation = len(self._history)
        self._save({"type": "confirmation"})

    def record_intervals(self, fields: Record) -> None:
        """Record the state of a fit's profile intervals, unless it has not changed."""
        if (record := {"type": "intervals"} | fields) != self.intervals:
            self.intervals = record
            self._save(record)

    def record_plan(self, fields: Record) -> None:
        """Record the plan of a posterior, unless it has not changed. It holds until the study or its budget does."""
        if fields != self.plan:
            self.plan = fields
            self._save({"type": "plan", "plan": fields})
