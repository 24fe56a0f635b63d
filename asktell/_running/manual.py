"""The loop of a study whose points the user evaluates, as in a laboratory."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._journal.journal import Record
from .._journal.versions import Version
from .._results.evaluation import Evaluation
from .._results.history import Entry, History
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
    def withdrawn(self) -> dict[int, Array]:
        """Likewise those that were pending when a change was announced. Their results are stale."""
        return {run: np.array(x) for run, x in self._session.selection.withdrawn.items()}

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

    def begin_serving(self) -> None:
        """From now on hand out every point that is asked, known or not, because a running process needs each one."""
        session = self._session
        if not self.history.is_served:
            session.write({"type": "serve"})
            session.flush()
        self.history.is_served, session.dispatcher.is_repeatable = True, False

    def ask_exactly(self, n: int, fixed: dict[str, float]) -> list[Array]:
        """After `begin_serving`, return `n` points, whatever the budget is."""
        points = self._session.draw(n, fixed)
        self._session.flush()
        self._session.dispatcher.queue.clear()  # Points that are never told exactly as asked would pile up in it.
        return points

    def announce_change(self) -> None:
        """Record that the results so far, and those of the pending points, no longer hold."""
        self._session.announce_change()

    def scorer(self) -> Callable[[Array, Output], Evaluation]:
        """Return a function that scores the results for one `tell`, and raises ValueError for an unsuitable one."""
        history, entries = self.history, self.entries
        current = (entries[i] for i in range(len(entries) - 1, history.first_current - 1, -1))
        successes = (entry.evaluation for entry in current if entry.origin != "stale" and entry.output.error is None)
        scratch = History(history.space, history.objectives, history.scoring, history.region)
        scratch.best = history.best or next(successes, None)  # It sets the shape, even if it is outside the region.

        def score(point: Array, output: Output) -> Evaluation:
            evaluation = scratch.add(point, output)
            if evaluation.failed and str(evaluation.error).startswith(History.MISMATCH):
                raise ValueError(evaluation.error)
            if output.value is not None and (self.needs_residuals or history.scoring.weighting):
                raise ValueError("this study needs residuals, but the result is a single value")
            scratch.best = scratch.best or (None if evaluation.failed else evaluation)
            return evaluation

        return score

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
        session, points = self._session, np.reshape([point for point, _ in results], (-1, len(self.history.space)))
        labelled = []
        for label, was_asked_before in zip(labels, session.dispatcher.driver.are_stale(points), strict=True):
            is_stale = label["run"] in session.selection.withdrawn if "run" in label else was_asked_before
            labelled.append(label | {"origin": "stale"} if is_stale else label)
        session.record(results, "told", labels=labelled)
        if corrections or superseded:
            session.correct(corrections, superseded)
