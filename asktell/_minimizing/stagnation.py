"""Counts the evaluations that a search has made since its last real gain."""

from collections.abc import Callable

import attrs

from .._results.evaluation import Evaluation
from .._results.history import History


@attrs.define(eq=False)
class Stagnation:
    """Reads a history as it grows. Probes are left out.

    Attributes:
        least_gain: Returns by how much an evaluation must improve on the last real gain to be one itself.
    """

    history: History
    least_gain: Callable[[Evaluation], float]
    _seen: int = 0
    _reference: Evaluation | None = None  # the last real gain
    _quiet: int = 0
    _ties: int = 0

    @property
    def quiet(self) -> int:
        """The number of evaluations since the last real gain."""
        self._read()
        return self._quiet

    @property
    def ties(self) -> int:
        """How many of those were no worse to speak of, either."""
        self._read()
        return self._ties

    def _read(self) -> None:
        history, sign = self.history, self.history.objectives.signs[0]
        if self._seen <= history.first_current:
            self._seen, self._reference = history.first_current, None
        for evaluation in history.evaluations[self._seen :]:
            entry = history.by_point[evaluation.x.tobytes()]
            if entry.origin == "probe" and entry.evaluation is evaluation:
                continue
            self._quiet += 1
            if evaluation.feasible:
                gain = float("inf") if self._reference is None else sign * (self._reference.value - evaluation.value)
                least = self.least_gain(evaluation)
                if gain > least:
                    self._reference, self._quiet, self._ties = evaluation, 0, 0
                elif gain >= -least:
                    self._ties += 1
        self._seen = len(history)
