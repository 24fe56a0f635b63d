"""Drives a strategy: turns the points that it asks into evaluations to do, and tells it their results."""

import time
from collections.abc import Callable, Iterable, Mapping

import attrs
import numpy as np

from .._core.driver import StrategyDriver
from .._core.strategy import Strategy
from .._results.history import Entry, History
from .._util.types import Array, Mask

_MAX_REPEATS = 1000  # after so many known points in a row, the strategy is taken to have no new ones


class Dispatcher:
    """The queue of points between one strategy and the workers. It reads and writes no files.

    A program's input files may round a point, so several asked points can be *written* as the same one. If the
    objective is repeatable, that point is evaluated once, and its result is told for each of them.

    Args:
        strategy: A new strategy.
        as_written: Maps an asked point to the one that would be evaluated.
        history: The results so far. The caller keeps it up to date.

    Attributes:
        is_repeatable: Whether a known result can stand for an evaluation. The caller may switch this off.
        queue: The points that need an evaluation and have not been given to a worker, as they will be written.
        seconds: The time spent in asking and telling, which is what a replay would cost. The caller may reset it.
    """

    def __init__(self, strategy: Strategy, as_written: Callable[[Array], Array], history: History) -> None:
        self.driver = StrategyDriver(strategy)
        self.is_repeatable = self.driver.is_repeatable
        self.known = history.by_point
        self.queue: list[Array] = []
        self.seconds = 0.0
        self._as_written = as_written
        self._history = history
        self._pattern: Mask | None = None  # the one that the strategy has been given
        self._waiting: dict[bytes, list[Array]] = {}  # by written point: the asked points that wait for its result
        self._answers: dict[bytes, Entry] = {}  # by asked point: the results that were told for a rounding of it
        self._repeats = 0  # asked points in a row that needed no evaluation

    @property
    def asks_only_repeats(self) -> bool:
        return self._repeats >= _MAX_REPEATS

    def forget_repeats(self) -> None:
        """Give the strategy another chance to offer a new point, as it may under other fixed values."""
        self._repeats = 0

    def is_waiting_for(self, point: Array) -> bool:
        return point.tobytes() in self._waiting

    def written(self, asked: Array) -> Array:
        """Return the point that is evaluated for an asked one."""
        return self.driver.rounded(asked, self._as_written)

    def ask(self, n: int | None, fixed: Mapping[str, float] | None = None) -> list[Array]:
        """Ask the strategy, and queue and return the points that need an evaluation. Known ones are told at once."""
        start, queued = time.monotonic(), len(self.queue)
        batch = self.driver.ask(n, fixed)
        for row in range(len(batch)):  # quicker than iterating over a small array
            asked = batch[row]
            point = self.written(asked)
            key = point.tobytes()
            entry = (self.known.get(key) or self._answers.get(key)) if self.is_repeatable else None
            if entry is None:
                self._repeats = 0 if self._enqueue(asked, point) else self._repeats + 1
            else:
                self._repeats += 1
                if entry.output.jacobian is not None:  # only in a replay, which must do as the study did
                    entry = attrs.evolve(entry, output=attrs.evolve(entry.output, derivatives=None))
                self._tell([entry], [asked])
        self.seconds += time.monotonic() - start
        return self.queue[queued:]

    def tell(self, entry: Entry) -> None:
        """Tell the strategy a result, once for each asked point that waits for it. A probe is not told."""
        start, key = time.monotonic(), (entry.point if entry.asked is None else entry.asked).tobytes()
        if entry.origin == "stale":
            # A strategy that has been started anew would take it for a current result.
            if self.driver.are_stale(asked := np.frombuffer(key)[None])[0]:
                self._tell([entry], list(asked))
            return
        if entry.asked is not None:
            self.note_answers([entry])
        if entry.origin != "probe" and key in self._waiting:
            waiting = self._waiting.pop(key)
            if not self.is_repeatable and len(waiting) > 1:  # each of them gets an evaluation of its own
                self._waiting[key] = waiting[1:]
                waiting = waiting[:1]
            if entry.origin == "told":  # the point was evaluated outside the queue, where it may still be
                index = next((i for i, point in enumerate(self.queue) if point.tobytes() == key), len(self.queue))
                del self.queue[index : index + 1]
            self._tell([entry] * len(waiting), waiting)
        elif entry.origin != "probe":
            self._tell([entry], None)
        self.seconds += time.monotonic() - start

    def objective_changed(self) -> None:
        """Pass on a change that the user has announced. No earlier result or pending point may stand for a new one."""
        self.driver.strategy.objective_changed()
        self.known.clear()
        self._answers, self._repeats = {}, 0
        if self.is_repeatable:
            self.queue, self._waiting = [], {}

    def start_from(self, earlier: Iterable[Entry]) -> None:
        """Tell a new strategy, in one call, results that it has not asked for, except probes and stale ones."""
        if entries := [entry for entry in earlier if entry.origin not in ("probe", "stale")]:
            self.note_answers(entries)
            self._tell(entries, None)

    def note_answers(self, entries: list[Entry]) -> None:
        """Remember the asked points that the user has rounded, so that a new search does not ask for them again."""
        self._answers |= {entry.asked.tobytes(): entry for entry in entries if entry.asked is not None}

    def reset(self, strategy: Strategy) -> None:
        """Go on with the state of a new strategy that has the same settings, and forget every asked point."""
        self.driver.adopt(StrategyDriver(strategy).state)
        self.queue, self._waiting, self._repeats, self._pattern = [], {}, 0, None

    def requeue(self) -> None:
        """Rebuild the queue from the strategy's untold points, since a resumed study has no evaluations under way."""
        self.queue, self._waiting = [], {}
        for asked in self.driver.pending_points(with_stale=not self.is_repeatable):
            point = self.written(asked)
            if not (self.is_repeatable and point.tobytes() in self.known):
                self._enqueue(asked, point)

    def _enqueue(self, asked: Array, point: Array) -> bool:
        """Make `asked` wait for the result at `point`. Return whether that takes a new evaluation."""
        waiting = self._waiting.setdefault(point.tobytes(), [])
        is_new = not (self.is_repeatable and waiting)
        waiting.append(asked)
        if is_new:
            self.queue.append(point)
        return is_new

    def _tell(self, entries: list[Entry], asked: list[Array] | None) -> None:
        if (pattern := self._history.pattern) is not None and pattern is not self._pattern:
            self.driver.set_pattern(pattern)
            self._pattern = pattern
        points = np.array([entry.point for entry in entries])
        self.driver.tell(points, [entry.output for entry in entries], None if asked is None else np.array(asked))
