"""The pattern search of Hooke and Jeeves.

Reference:
    Hooke and Jeeves, "'Direct Search' Solution of Numerical and Statistical Problems" (1961).

A *sweep* is the paper's exploratory move: a step either way along each coordinate in turn.

Departures from the paper: the first direction along each coordinate is random, points are clipped to the bounds, and
without noise a sweep ends at the best point that the search has been told, whichever step it came from.
"""

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import STEP, Array, Context, Search, Sequential, Trial, checks, stored_as

from .._numerics import check_dense


class PatternSearch(Strategy):
    """Hooke and Jeeves's method: tries a step along each coordinate in turn, and then repeats the whole move at once.

    The step shrinks when neither improves. A larger batch evaluates the next steps in advance.

    Options:
        shrink: The factor on the step after a sweep through the coordinates without improvement.
        pattern: Make the repeated ("pattern") moves. Without them the method is compass search.

    Example:
        >>> from asktell.strategies import PatternSearch
        >>> opt = PatternSearch([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 200:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    estimates_scales = True

    @override
    def _search(self, context: Context, *, shrink: float = 0.5, pattern: bool = True) -> Search:
        check_dense(context, "PatternSearch")
        if not 0 < checks.number("shrink", shrink) < 1:
            raise ValueError(f"shrink must be between 0 and 1, got {shrink}")
        return HookeJeevesSearch(context, shrink=float(shrink), pattern=checks.boolean("pattern", pattern))


@stored_as("hooke-jeeves-search")
@attrs.define(eq=False, kw_only=True)
class HookeJeevesSearch(Sequential):
    """One restart of pattern search.

    Attributes:
        shrink, pattern: As the options of `PatternSearch`.
        step: The length of a step, in scaled coordinates.
        base: The base point, from which a pattern move is measured.
        current: The best point of this sweep; None while the sweep's starting point is being evaluated.
    """

    shrink: float
    pattern: bool
    step: float = attrs.field(init=False, default=STEP)
    base: Trial | None = attrs.field(init=False, default=None)
    current: Trial | None = attrs.field(init=False, default=None)
    _pattern_point: Array = attrs.field(init=False)  # the target of the pattern move, or at first the starting point
    _follows_pattern_move: bool = attrs.field(init=False, default=False)
    _signs: Array = attrs.field(init=False)  # for each coordinate, the sign that last improved, which is tried first
    _direction: int = attrs.field(init=False, default=0)  # 2i is along `_signs[i]` in coordinate i, and 2i + 1 against

    @override
    def begin(self) -> None:
        self._pattern_point = self.origin()
        self._signs = self.context.rng.choice([-1.0, 1.0], self.context.dim)
        self.step = STEP if self.start is None else self.context.reach(STEP)

    @override
    def plan(self) -> Array:
        return self._pattern_point[None] if self.current is None else self._neighbours(1)

    @override
    def speculate(self, n: int) -> Array:
        return np.empty((0, self.context.dim)) if self.current is None else self._neighbours(n + 1)[1:]

    @override
    def advance(self, results: list[Trial]) -> None:
        if self.current is None:
            self.current, self.base = results[0], self.base or results[0]
            return
        if results[0].beats(self.current):
            self.current = results[0]
            if self._direction % 2:
                self._signs[self._direction // 2] *= -1
            else:
                self._direction += 1  # Skip the opposite direction.
        self._direction += 1
        if self._direction == 2 * self.context.dim:
            self._end_sweep(self.current if self.context.noisy or self.best is None else self.best)

    def _neighbours(self, count: int) -> Array:
        """Return the points of the sweep's next `count` directions, or of as many as remain."""
        assert self.current is not None
        tries = np.arange(self._direction, min(self._direction + count, 2 * self.context.dim))
        steps = np.maximum(self.step, self.context.cell) * self._signs
        return np.asarray(
            self.current.asked + (np.arange(len(steps)) == tries[:, None] // 2) * steps * (-1.0) ** tries[:, None]
        )

    def _end_sweep(self, found: Trial) -> None:
        """Make a pattern move if the sweep has improved on the base point. Otherwise sweep again from the base."""
        assert self.base is not None
        self._direction = 0
        if found.beats(self.base) and np.abs(found.asked - self.base.asked).max() > self.step / 4:
            self._pattern_point = 2 * found.asked - self.base.asked
            self._follows_pattern_move = self.pattern
            self.base = found
            self.current = None if self.pattern else found
            return
        if (
            not self._follows_pattern_move
        ):  # After a pattern move, the base point first gets a sweep with the same step.
            self.step *= self.shrink
        self._follows_pattern_move = False
        if found.beats(self.base):
            self.base = found
        self.current = self.base
        if self.step < 1e-10 or (self.base.failed and not self.base.skipped):
            self.stopped = "the step is too small to matter"
