"""The base of the methods that move a single point by random steps."""

import abc

import attrs
from typing_extensions import override

from asktell.search import Array, Population, Trial, stored_as


@stored_as("random-walk")
@attrs.define(eq=False, kw_only=True)
class RandomWalk(Population):
    """Proposes steps from the point `current`, which is None until an evaluation has succeeded.

    A larger batch has several steps from the same point. They are accepted or rejected in the order they were drawn.
    """

    size: int = 1
    current: Trial | None = attrs.field(init=False, default=None)

    @abc.abstractmethod
    def propose(self, x: Array, n: int) -> Array:
        """Return `n` points to try from `x`, shape (n, d)."""

    @abc.abstractmethod
    def accepts(self, trial: Trial, current: Trial) -> bool:
        """Return whether to move from `current` to `trial`, and adapt the method's state to that decision."""

    @override
    def begin(self) -> None:
        self.start = self.origin()
        self.current = self.context.archive.find(self.start)

    @override
    def sample(self, n: int) -> list[Trial]:
        assert self.start is not None
        if self.current is None:
            return self.trials(self.context.around(self.start, n) if self.turn < 2 else self.context.uniform(n))
        return self.trials(self.propose(self.current.asked, n))

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        for trial in sorted(generation, key=lambda trial: trial.ticket):
            moves = not trial.failed if self.current is None else self.accepts(trial, self.current)
            if moves:
                self.current = trial
        if outside and outside[0] is self.best and outside[0].beats(self.current) and not self.context.noisy:
            self.current = outside[0]
        self.level = self.level if self.current is None else self.current.rank
