"""The kept evaluations: the latest and the best, in bounded memory."""

import math
from collections import deque

import attrs
import numpy as np

from .._results.pareto import ParetoArchive
from .._util.tags import stored_as
from .._util.types import Array
from ._trial import Trial, ranked

SAME_CONDITION = 1e-3  # Results can be compared if their fixed coordinates differ by no more.
_MAX_LATEST = 2000
_ELITE_SIZE = 100
_MAX_NUMBERS = 20_000_000  # stored in `latest` (160 MB); reached only with thousands of parameters or residuals


@stored_as("archive")
@attrs.define
class Archive:
    """The evaluations that are kept under the current objective: the latest and the best.

    Searches read it as `context.archive` and never change it. A change of the objective replaces it with an empty one.

    Attributes:
        latest: The latest trials in the order told, failures included. It holds 2,000, or fewer if there are thousands
            of parameters or residuals.
        best: The best successful trial by `Trial.rank`, or None before the first success.
        front: With several objectives, `front.items` lists at most 1,000 non-dominated trials, `front.values` holds
            their objective values, shape (n, m), and `front.violation` their common constraint violation. With one
            objective it is empty.

    Example:
        >>> import asktell
        >>> opt = asktell.create("random", [(0, 10)], seed=1)
        >>> opt.tell([[2], [5], [8]], [3.0, 1.0, float("nan")])
        >>> archive = opt.latest_search.context.archive
        >>> len(archive.latest), [trial.value for trial in archive.elite()]
        (3, [1.0, 3.0])
        >>> archive.best.x  # in scaled coordinates
        array([0.5])
    """

    latest: deque[Trial] = attrs.Factory(deque)
    best: Trial | None = None
    front: ParetoArchive[Trial] = attrs.Factory(ParetoArchive)
    _elite_candidates: list[Trial] = attrs.Factory(list)  # sorted and trimmed only when twice too long
    _by_point: dict[bytes, Trial] = attrs.Factory(dict)  # the successes in `latest`, by the bytes of `x`

    def elite(self) -> list[Trial]:
        """Return the 100 best successful trials, or all if there are fewer, best first."""
        return ranked(self._elite_candidates)[:_ELITE_SIZE]

    def _add(self, trials: list[Trial]) -> None:
        """Take in new results, and drop the oldest beyond the memory limits."""
        if not trials:
            return
        for trial in trials:
            if trial.value < math.inf:
                if trial.beats(self.best):
                    self.best = trial
                if trial.values is not None:
                    self.front.add(trial, trial.values, trial.violation)
                self._elite_candidates.append(trial)
                self._by_point[trial.x.tobytes()] = trial
        if len(self._elite_candidates) > 2 * _ELITE_SIZE:
            self._elite_candidates = self.elite()
        self.latest += trials
        sample = self.best or trials[0]
        # A trial holds about four arrays of the size of a point, counting its key in `_by_point`.
        size = 4 * len(sample.x) + (0 if sample.residuals is None else len(sample.residuals))
        while len(self.latest) > _MAX_LATEST or (len(self.latest) - 1) * size > _MAX_NUMBERS:
            old = self.latest.popleft()
            key = old.x.tobytes()
            if self._by_point.get(key) is old:
                del self._by_point[key]

    def find(self, x: Array) -> Trial | None:
        """Return the successful trial at exactly the scaled point `x` if it is `best` or in `latest`, else None."""
        key = x.tobytes()
        return self.best if self.best and self.best.x.tobytes() == key else self._by_point.get(key)

    def best_near(self, fixed: Array) -> Trial | None:
        """Return the best of the successes that are nearest to `fixed` in the coordinates where that is not NaN."""
        if not (trials := [trial for trial in self.kept() if not trial.failed]):
            return self.best
        distances = np.nan_to_num(np.abs(np.array([trial.x for trial in trials]) - fixed)).max(axis=1)
        return ranked(trials[row] for row in np.flatnonzero(distances <= distances.min() + SAME_CONDITION))[0]

    def kept(self) -> list[Trial]:
        """Return each kept trial once: older ones from the front or the elite, then `latest` in the order told."""
        latest = set(self.latest)
        return [trial for trial in self.front.items or self.elite() if trial not in latest] + list(self.latest)

    def centre(self) -> Array:
        """Return the median of the best points, coordinate by coordinate, shape (d,). It needs at least one success.

        Under noise this estimates the optimum better than `best` does, because one lucky value cannot move it far.
        """
        best_trials = self.elite()[: max(3, math.isqrt(len(self.latest)))]
        centre: Array = np.median([trial.x for trial in best_trials], axis=0)
        return centre
