"""The loop of a study whose points the user evaluates, as in a laboratory."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._journal.journal import Record
from .._journal.versions import Version
from .._results.history import Entry
from .._scoring.output import Output
from .._util.types import Array
from .loop import Loop
from .progress import say


class ManualLoop(Loop):
    """Hands out points and takes their results, in place of `search`. The points on sheets have run numbers."""

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Lock the journal and resume from it, for the duration of the `with` block."""
        assert self.controls.journal is not None
        with contextlib.closing(self._session) as session:
            session.attach(self.controls.journal)
            for note in session.notes:
                say(note)
            yield

    @property
    def needs_residuals(self) -> bool:
        return self._session.strategy.needs_residuals

    @property
    def sheets(self) -> list[Record]:
        """The "sheet" records, which name the result columns. Like the following, they are as the journal had them."""
        return self._session.sheets

    @property
    def pending(self) -> dict[int, Array]:
        """The points on sheets that have no result, by run number."""
        return {run: np.array(x) for run, x in self._session.selection.pending.items()}

    @property
    def runs(self) -> dict[int, Entry]:
        """The results that have run numbers."""
        return self._session.runs

    @property
    def runs_aside(self) -> dict[int, tuple[Version, Record]]:
        """The runs that an edit has set aside, each with the version of the study and the record that it had."""
        return self._session.selection.runs_aside

    def read_fixed(self, given: Any) -> dict[str, float]:
        """Validate the user's fixed values, and return them as `ask` takes them."""
        return self._session.dispatcher.driver.read_fixed(given)

    def recommend(self, fixed: Any) -> dict[str, Any]:
        """Return the strategy's recommendation by name, given the user's fixed values."""
        return self.history.space.named(self._session.strategy.recommend(fixed=fixed))

    def ask(self, n: int | None, most: int, fixed: dict[str, float]) -> list[Array]:
        """Return `n` new points or one batch of the strategy, but no more than `most` or than it has to offer."""
        session, points, wanted = self._session, list[Array](), min(most, n or 1)
        if fixed or session.dispatcher.driver.state.context.fixed is not None:
            session.dispatcher.forget_repeats()
        # A search that has started anew, as after a correction, may ask for pending points again.
        taken = {point.tobytes() for point in self.pending.values()}
        while len(points) < wanted and not session.is_exhausted:
            for point in session.draw(None if n is None else wanted - len(points), fixed):
                if point.tobytes() not in taken:
                    points.append(point)
                elif not self.is_repeatable:
                    taken.remove(point.tobytes())
        session.flush()
        return points[: max(0, most)]

    def name_columns(self, sheet: Record) -> None:
        """Make this "sheet" record the latest. It is on disk after the next `number` or `tell`."""
        if self.sheets[-1:] != [sheet]:
            self._session.write(sheet)

    def number(self, points: list[Array]) -> dict[int, Array]:
        """Record asked points as pending, and return them by their new run numbers."""
        selection = self._session.selection
        new = dict(enumerate(points, max(selection.last_run, selection.count) + 1))
        for run, point in new.items():
            self._session.write({"type": "pending", "run": run, "x": point.tolist()})
        self._session.flush()
        return new

    def tell(
        self,
        results: list[tuple[Array, Output]],
        labels: Sequence[Record],
        corrections: list[tuple[Entry, Array, Output]],
        superseded: list[Entry],
    ) -> None:
        """Record new results and corrections of earlier ones; see `Session.record` and `Session.correct`."""
        self._session.record(results, "told", labels=labels)
        self._session.correct(corrections, superseded)
