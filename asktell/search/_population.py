"""Turns any traffic into generations."""

import abc

import attrs

from ._base import Search
from ._trial import Trial, ranked

_BARREN_GENERATIONS = 3


@attrs.define(eq=False)
class Population(Search):
    """A method that can draw any number of points, and learns from a generation at a time.

    A generation is complete once `size` of the run's own results are in, whenever they were asked. If more are in,
    it is that much larger. Since more can always be drawn, points that are never told hold nothing up.

    Attributes:
        size: The natural batch. It may change between generations.
    """

    size: int = attrs.field(kw_only=True)
    _own: list[Trial] = attrs.field(init=False, factory=list)
    _outside: list[Trial] = attrs.field(init=False, factory=list)
    _sent: int = attrs.field(init=False, default=0)
    _substitutes: int = attrs.field(init=False, default=0)

    @abc.abstractmethod
    def sample(self, n: int) -> list[Trial]:
        """Draw exactly `n` trials; see `trials`."""

    @abc.abstractmethod
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        """Learn from a generation.

        Args:
            generation: At least `size` results, best first and failures last. Those whose `turn` is not the current
                one were not drawn from the current state. `start`, which takes the place of the first sample, has
                turn -1 and no note, and so has a point that the user ran in place of one of ours.
            outside: The best successes from elsewhere since the last update, at most `size`, best first.
        """

    def ask(self, n: int | None) -> list[Trial]:
        if self._sent >= self.size and min(self._substitutes, len(self._outside)) >= self.size - len(self._own):
            self._accept_substitutes()
            if self.stopped:
                return []
        n = self.size if n is None else n
        trials = []
        is_first = self.turn == 0 and self._sent == 0
        if is_first and self.start is not None and self.context.archive.find(self.start) is None:
            trials.append(Trial(self.start, self.start, self.id, -1))
        self._sent += n
        return trials + self.sample(n - len(trials)) if n > len(trials) else trials

    def tell(self, trials: list[Trial]) -> None:
        outside = []
        for trial in trials:
            if trial.owner != self.id:
                outside.append(trial)
            elif not trial.lost:
                self._own.append(trial)
        if outside:
            self._substitutes += len(outside) if self._sent else 0
            self._outside = ranked(self._outside + outside)[: self.size]
        if len(self._own) >= self.size:
            self._close()

    def _accept_substitutes(self) -> None:
        """The user is back for more, having told other points than ours: repaired ones, perhaps."""
        missing = self.size - len(self._own)
        self._own += [attrs.evolve(trial, turn=-1, note=None) for trial in self._outside[:missing]]
        self._outside = self._outside[missing:]
        self._close()

    def _close(self) -> None:
        generation, outside = ranked(self._own), [trial for trial in self._outside if not trial.failed]
        self._own, self._outside, self._sent, self._substitutes = [], [], 0, 0
        for leader in generation[:1] + outside[:1]:
            if leader.beats(self.best):
                self.best = leader
        self.level = generation[len(generation) // 2].rank
        self.update(generation, outside)
        self.turn += 1
        if self.best is None and self.turn >= _BARREN_GENERATIONS:
            self.stopped = "every run failed"
