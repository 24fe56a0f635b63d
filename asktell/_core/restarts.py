"""Restarts a search that has stopped, and starts further searches while the others wait for results."""

import contextlib
from typing import Self

import attrs
import numpy as np

from .._util.tags import stored_as
from .._util.types import Array
from ..search._base import Search
from ..search._trial import Trial

_MAX_SEARCHES = 32  # at one time; any points that they cannot supply are drawn at random
# Values near the largest float can break any method's linear algebra. That ends the search, but not the study.
_NUMERICAL_ERRORS = (np.linalg.LinAlgError, OverflowError)
_NUMERICAL_FAILURE = "a numerical error occurred"


@stored_as("restart-manager")
@attrs.define(eq=False)
class RestartManager:
    """Distributes asks and results among the searches of one strategy.

    Attributes:
        searches: The active searches, oldest first. The oldest is asked first, and is told the points from outside.
        newest: The search that was started last, which may have stopped. The next one is its `successor()`.
        converged: The latest reason for which a search has converged under the current objective, or None.
    """

    searches: list[Search]
    newest: Search
    converged: str | None = None
    _best_stopped: Search | None = None

    @classmethod
    def of(cls, search: Search) -> Self:
        """Return a manager that begins with this search."""
        return cls([search], search)

    def ask(self, n: int | None) -> list[Trial]:
        """Return exactly `n` trials or, if `n` is None, the natural batch of the first search that has one."""
        trials: list[Trial] = []
        least, index = 1 if n is None else n, 0
        while len(trials) < least and index < _MAX_SEARCHES:
            if index == len(self.searches):
                self.newest = self.newest.successor()
                self.searches.append(self.newest)
            try:
                trials += self.searches[index].ask(None if n is None else n - len(trials))
            except _NUMERICAL_ERRORS:
                self.searches[index].stopped = _NUMERICAL_FAILURE
            index += 1
        self._remove_stopped()
        if (missing := least - len(trials)) > 0:
            context = self.newest.context
            near = context.around(self.centre() if context.best is None else context.best.x, missing // 2)
            trials += [Trial(x, x) for x in (*near, *context.uniform(missing - len(near)))]
        return trials

    def tell(self, trials: list[Trial]) -> None:
        """Pass each result to the search that owns it."""
        # No other search gets the results of a stopped one: they would lead it back to the same local minimum.
        for index, search in enumerate(self.searches):
            if own := [trial for trial in trials if search.owns(trial) or (index == 0 and trial.owner == 0)]:
                try:
                    search.tell(own)
                except _NUMERICAL_ERRORS:
                    search.stopped = _NUMERICAL_FAILURE
                self.converged = search.converged or self.converged
        self._remove_stopped()

    def resume(self) -> None:
        """Let the first search adapt to the results that it was told in advance."""
        with contextlib.suppress(*_NUMERICAL_ERRORS):
            self.newest.resume()

    def reopen(self) -> None:
        """After a change of the objective, replace all searches by the `reopened()` form of the best one."""
        self.newest = self._best_search().reopened()
        self.searches, self.converged, self._best_stopped = [self.newest], None, None

    def centre(self) -> Array:
        """Return the scaled point to recommend under noise; before any success, the start or the middle."""
        context = self.newest.context
        if context.best is None:
            return context.box.corner + context.box.width / 2 if context.start is None else context.start
        best_search = self._best_search()
        centre = None if best_search.best is None else best_search.centre()
        if centre is None and all(trial.owner < 0 for trial in context.archive.latest):
            centre = context.start  # The only results are the checks that showed a change, at an older point.
        return context.archive.centre() if centre is None else context.box.clip(centre)

    def _best_search(self) -> Search:
        return min(
            self.searches + ([self._best_stopped] if self._best_stopped else []), key=lambda search: search.level
        )

    def _remove_stopped(self) -> None:
        for search in self.searches.copy():
            if not search.stopped:
                continue
            self.searches.remove(search)
            if search.best is not None and search.stopped != _NUMERICAL_FAILURE:
                self.converged = search.stopped
                search.report_ending()
            if self._best_stopped is None or search.level < self._best_stopped.level:
                self._best_stopped = search
