"""Predicts the next change of an objective that has been changing at regular intervals."""

import math
from itertools import combinations

import attrs

from .._util.tags import stored_as

_MIN_CHANGES = 3  # counting the start of the study; any two would fit some constant period
_MAX_CHANGES = 8  # older ones are forgotten
_MIN_PERIOD = 100  # a shorter period has too few checks to spare any
_CHECKS_PER_WINDOW = 4  # each change then narrows the next window, until it is a single evaluation


@stored_as("change-forecast")
@attrs.define
class ChangeForecast:
    """Says when an extra check for a change is worthwhile.

    Times are counts of evaluations. A change is known only to lie between the last check that passed and the first
    that did not. While one constant period fits all those intervals, it gives a *window* for the next change.

    Attributes:
        window: The earliest and the latest time of the next change, or None if the changes are not regular.
        last_check: The time at which the latest check was proposed.
    """

    window: tuple[int, int] | None = None
    last_check: int = 0
    _unchanged_at: int = 0  # the latest time at which the current objective is known to have held
    _changes: list[tuple[int, int]] = attrs.Factory(lambda: [(0, 0)])  # the earliest and latest time of each

    @property
    def has_seen_change(self) -> bool:
        return self._changes[-1] != (0, 0)

    def is_check_due(self, now: int) -> bool:
        """Return whether the next change may well have come since the last check."""
        if self.window is None:
            return False
        earliest, latest = self.window
        spacing = math.ceil((latest - earliest + 1) / _CHECKS_PER_WINDOW)
        return self.last_check < latest and now >= min(latest, max(earliest - 1, self.last_check) + spacing)

    def record_unchanged(self, time: int) -> None:
        self._unchanged_at = max(self._unchanged_at, time)

    def record_change(self, time: int) -> None:
        """Take in a change that the check at `time` was the first to show, and predict the next."""
        self._changes = [*self._changes, (min(self._unchanged_at + 1, time), time)][-_MAX_CHANGES:]
        self._unchanged_at = time
        shortest, longest = self._period()
        while shortest > longest:
            del self._changes[0]
            shortest, longest = self._period()
        self.window = None
        if len(self._changes) >= _MIN_CHANGES and shortest >= _MIN_PERIOD:
            past = list(enumerate(reversed(self._changes), start=1))
            earliest = max(low + periods * shortest for periods, (low, _) in past)
            latest = min(high + periods * longest for periods, (_, high) in past)
            self.window = math.floor(earliest), math.ceil(latest)

    def _period(self) -> tuple[float, float]:
        """Return the shortest and longest constant period that fit the changes. If none fits, the first is larger."""
        shortest, longest = 0.0, math.inf
        for (i, (low_i, high_i)), (j, (low_j, high_j)) in combinations(enumerate(self._changes), 2):
            shortest = max(shortest, (low_j - high_i) / (j - i))
            longest = min(longest, (high_j - low_i) / (j - i))
        return shortest, longest
