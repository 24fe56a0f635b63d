"""Remembers the points that await results, and matches each told point with the one that was asked."""

import math
from collections.abc import Callable
from itertools import takewhile

import attrs
import numpy as np

from .._space.scaling import Scaling
from .._util.rounding import is_rounding
from .._util.tags import stored_as
from .._util.types import Array
from ..search import Trial

_MIN_CAPACITY = 5000  # untold points that are remembered; twice the largest ask if that is more
_LAG_DECAY = 0.99  # for each result, so that the expected lag falls again when results become punctual
# The error of a told point is its largest difference from the asked one, in units of `Scaling.slack`.
_MAX_ERROR = 10  # a hundredth of the range, which admits set points that were read back from an instrument
_ERROR_GROWTH = 30  # A point with so many times the error of recent ones was not asked, unless it is a rounding.
_ERROR_DECAY = 0.9  # for each result
_RIVAL_ERROR = 3  # A told point may stem from any asked one within so many times the error of recent ones.


@stored_as("pending-trials")
@attrs.define
class PendingTrials:
    """The trials that were asked and not yet told, by ticket, which is the serial number of an asked point.

    The user never says that a result will not come, so that is inferred. A trial is overdue once results have arrived
    for points that were asked much later. How much later is learned from how late results have been so far. An overdue
    trial is reported as lost, so that no search waits for it, but its result is still recognised if it arrives.

    Attributes:
        issued: How many points have been asked, which is also the latest ticket.
    """

    issued: int = 0
    _waiting: dict[int, Trial] = attrs.Factory(dict)
    _overdue: dict[int, Trial] = attrs.Factory(dict)
    _tickets: dict[bytes, list[int]] = attrs.Factory(dict)  # by the point as handed out, oldest first
    _capacity: int = _MIN_CAPACITY
    _highest_told: int = 0  # a ticket
    _highest_told_at_ask: int = 0  # its value at the last ask
    _lag: float = 0.0  # by how many tickets a result is expected to be late at most
    _error: float = math.inf  # the largest error of the latest told points; infinite while it is unknown
    # By stale ticket, the results that may have been its own.
    _doubted: dict[int, list[tuple[int, bytes]]] = attrs.Factory(dict)

    def issue(self, trials: list[Trial], points: Array) -> None:
        """Give each trial the next ticket and its point in the user's units, and begin to wait for it."""
        if 2 * len(trials) > self._capacity:
            self._capacity = 2 * len(trials)
        for row, trial in enumerate(trials):
            trial.ticket = self.issued = ticket = self.issued + 1
            trial.point = point = points[row]
            self._waiting[ticket] = trial
            self._tickets.setdefault(point.tobytes(), []).append(ticket)

    @property
    def waiting(self) -> int:
        """How many trials have no result and are not overdue."""
        return len(self._waiting)

    def untold(self) -> list[Trial]:
        """The remembered trials that have no result, overdue ones first."""
        return [*self._overdue.values(), *self._waiting.values()]

    def expire(self) -> list[Trial]:
        """Mark the overdue trials as lost, and return them.

        This is called at each ask, not at each tell, so the order of results between two asks does not matter.
        """
        if self._highest_told and not self._highest_told_at_ask:
            self._lag = len(self._waiting)  # the first guess: as many workers as there are pending points
        self._highest_told_at_ask = self._highest_told
        if not self._waiting and len(self._overdue) <= self._capacity:
            return []
        oldest_awaited = self._highest_told - 2 * self._lag - 1
        excess = len(self._waiting) - self._capacity
        lost: list[Trial] = []
        for ticket, trial in self._waiting.items():
            if ticket >= oldest_awaited and len(lost) >= excess:
                break
            lost.append(trial)
        for trial in lost:
            # A late result fills in this copy, because the search has seen the original as lost.
            self._overdue[trial.ticket] = attrs.evolve(self._waiting.pop(trial.ticket))
            trial.lost = True
        while self._overdue and len(self._waiting) + len(self._overdue) > self._capacity:
            self._remove(next(iter(self._overdue)))
        return lost

    def match(self, points: Array, scaling: Scaling, last_stale: int) -> list[int]:
        """Return the ticket of each told point, or 0 for one that was never asked. This changes no state.

        A point that fits both a stale ticket and a later one gets the later one, and `may_be_stale` decides on it.
        """
        if (found := self.match_exactly(points)) is not None:
            return found
        found, taken = [0] * len(points), set[int]()
        for row, point in enumerate(points):
            if tickets := [ticket for ticket in self._tickets.get(point.tobytes(), ()) if ticket not in taken]:
                found[row] = min(tickets, key=lambda ticket: (ticket <= last_stale, ticket in self._overdue))
                taken.add(found[row])
        if len(taken) < min(len(points), len(self._waiting) + len(self._overdue)):
            self._match_inexact(points, scaling.slack(points), found, last_stale)
        return found

    def match_exactly(self, points: Array) -> list[int] | None:
        """Like `match`, but None unless the points all differ, and each is exactly one asked point that is untold."""
        found = []
        for row in range(len(points)):  # quicker than iterating over a small array
            tickets = self._tickets.get(points[row].tobytes())
            if tickets is None or len(tickets) > 1:
                return None
            found += tickets
        return found if len(found) == 1 or len(set(found)) == len(found) else None

    def settle(self, ticket: int, point: Array, scaling: Scaling) -> Trial | None:
        """Stop waiting for the ticket that `match` gave this point, and return its trial. For ticket 0, return None."""
        if not ticket:
            self._error = math.inf if self._overdue else self._error
            # This may be an asked point that was altered too much to match. Count it, so that the original expires.
            self._highest_told = min(self._highest_told + 1, self.issued)
            return None
        self._lag *= _LAG_DECAY
        if ticket > self._highest_told:
            self._highest_told = ticket
        elif (late := self._highest_told_at_ask - ticket) > self._lag:
            self._lag = min(late, 2 * self._lag + 8)  # limited, so that one very late result has little effect
        trial = self._remove(ticket)
        if point.tobytes() == trial.point.tobytes():
            self._error = 0.0
        else:
            error = float((np.abs(point - trial.point) / scaling.slack(point)).max())
            self._error = max(error, _ERROR_DECAY * self._error) if self._error < math.inf else error
        return trial

    def may_be_stale(
        self, asked: Array, point: Array, result: Callable[[], bytes], scaling: Scaling, last_stale: int
    ) -> bool:
        """Return whether the result that was just settled for `asked` may belong to a stale ticket for the same point.

        That ticket's result may never come. So a result is accepted once it has been told more often than there are
        such tickets, which shows that it holds for the present objective.
        """
        if twins := [ticket for ticket in self._tickets.get(asked.tobytes(), ()) if ticket <= last_stale]:
            doubted = self._doubted[twins[0]] = [
                *self._doubted.get(twins[0], [])[-_MIN_CAPACITY:],
                (last_stale, result()),
            ]
            return doubted.count(doubted[-1]) <= len(twins)
        if not self._error:
            return False
        rivals = [trial.point for trial in takewhile(lambda trial: trial.ticket <= last_stale, self._waiting.values())]
        reach = _RIVAL_ERROR * self._error * scaling.slack(point)
        return bool(rivals) and bool((np.abs(rivals - point) <= reach).all(axis=1).any())

    def _match_inexact(self, points: Array, slack: Array, found: list[int], last_stale: int) -> None:
        """Fill the gaps in `found` with the tickets of the nearest asked points that were rounded or read back."""
        keys, taken = list(self._tickets), set(found)
        asked = np.frombuffer(b"".join(keys)).reshape(len(keys), -1)
        limit = min(_MAX_ERROR, _ERROR_GROWTH * self._error)
        # For speed, filter first by the one parameter in which the latest asked points differ most.
        column = int(np.argmax(np.ptp(asked[-20:], axis=0) / slack[0]))
        for row, point in enumerate(points):
            if found[row]:
                continue
            near = np.flatnonzero(np.abs(asked[:, column] - point[column]) <= max(1, limit) * slack[row, column])
            gaps = np.abs(asked[near] - point)
            errors = (gaps / slack[row]).max(axis=1)
            fits = errors <= limit
            if len(rest := np.flatnonzero(~fits & (errors <= 1))):
                fits[rest] = ((gaps[rest] <= 1e-5 * np.abs(point)) | is_rounding(point, asked[near[rest]])).all(axis=1)
            margin = _RIVAL_ERROR * min(self._error, _MAX_ERROR)
            # The margin favours tickets that are awaited and current, but leaves a very late result to its own.
            options = [
                (error + margin * ((ticket <= last_stale) != (ticket in self._overdue)), ticket <= last_stale, ticket)
                for index, error in zip(near[fits].tolist(), errors[fits].tolist(), strict=True)
                for ticket in self._tickets[keys[index]]
                if ticket not in taken
            ]
            if options:
                found[row] = min(options)[-1]
                taken.add(found[row])

    def _remove(self, ticket: int) -> Trial:
        trial = self._waiting.pop(ticket, None) or self._overdue.pop(ticket)
        key = trial.point.tobytes()
        self._doubted.pop(ticket, None)
        if len(self._tickets[key]) == 1:
            del self._tickets[key]
        else:
            self._tickets[key].remove(ticket)
        return trial
