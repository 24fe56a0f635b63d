"""The interface between asktell and an algorithm."""

import abc
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, SupportsIndex

import attrs
import numpy as np

from .._util.types import Array
from ._context import Context
from ._trial import Trial

if TYPE_CHECKING:
    from ._surrogate_memory import SurrogateMemory

# How far a random start may lie from the middle of the box, as a fraction of its width. The middle is on average
# closest to an unknown optimum. The exact middle is avoided because many test functions have their optimum there.
_FIRST_START_SPREAD = 0.05
_RESTART_SPREAD = 0.4


@attrs.define(eq=False)
class Search(abc.ABC):
    """One start of an algorithm, from its first point until it sets `stopped`.

    Fields that `__init__` takes are settings, which the next restart inherits. Fields with `init=False` are state,
    which `begin` sets afresh.

    Attributes:
        context: What the searches of one strategy share.
        start: The scaled point to begin at, shape (d,), or None to choose freely.
        restarts: How many searches came before this one under the current objective.
        id: The number that this search's trials have as their `owner`.
        turn: The generation or step, counted from 0.
        best: The best result that this search has been told.
        level: The `Trial.rank` that is typical of the search's current points. Searches are compared by it.
        stopped: Why the search has ended, or None. Once it is set, asktell continues with `successor()`.
        converged: A reason for `Strategy.converged` to report while the search goes on. A search that is made of
            others sets it once one of its members has converged.

    `Population` and `Sequential` update `turn`, `best` and `level`. A direct subclass does that itself.

    Example:
        >>> import attrs
        >>> import asktell
        >>> from asktell.search import Search
        >>> @attrs.define(eq=False)
        ... class NearBestSearch(Search):
        ...     def ask(self, n):
        ...         centre = self.origin() if self.best is None else self.best.x
        ...         return self.trials(self.context.around(centre, n or 1))
        ...
        ...     def tell(self, trials):
        ...         for trial in trials:
        ...             if trial.beats(self.best):
        ...                 self.best, self.level = trial, trial.rank
        >>> class NearBest(asktell.Strategy):
        ...     def _search(self, context):
        ...         return NearBestSearch(context)
        >>> opt = NearBest([(-5, 5)], seed=1)
        >>> for _ in range(100):
        ...     points = opt.ask()
        ...     opt.tell(points, (points[:, 0] - 2) ** 2)
        >>> round(opt.best.params["x0"], 1)
        2.0
    """

    limit_reasons: ClassVar[tuple[str, ...]] = ()
    """The values of `stopped` that mean that the search has reached a limit, and not that it has converged."""

    context: Context
    start: Array | None = attrs.field(
        kw_only=True, default=attrs.Factory(lambda self: self.context.start, takes_self=True)
    )
    restarts: int = attrs.field(kw_only=True, default=0)
    id: int = attrs.field(init=False)
    turn: int = attrs.field(init=False, default=0)
    best: Trial | None = attrs.field(init=False, default=None)
    level: tuple[float, float] = attrs.field(init=False, default=(math.inf, math.inf))
    stopped: str | None = attrs.field(init=False, default=None)
    converged: str | None = attrs.field(init=False, default=None)

    def __attrs_post_init__(self) -> None:
        self.id = self.context._new_id()
        self.begin()

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        # The default for attrs classes fails on a field that has no value yet.
        names = (field.name for field in attrs.fields(type(self)))
        return object.__new__, (type(self),), {name: getattr(self, name) for name in names if hasattr(self, name)}

    def begin(self) -> None:  # noqa: B027
        """Set the initial state. It is called when the search is created, and so again for each restart."""

    def resume(self) -> None:  # noqa: B027
        """Adapt the first steps to `context.archive`, as after a checkpoint has been rebuilt.

        It is called before the first ask if results were told in advance, and `start` is the best of them.
        """

    @abc.abstractmethod
    def ask(self, n: int | None) -> list[Trial]:
        """Propose at most `n` trials, or the natural batch if `n` is None. Further searches supply any shortfall."""

    @abc.abstractmethod
    def tell(self, trials: list[Trial]) -> None:
        """Take in results: this search's own, including failed and lost ones, and any that no search proposed."""

    def report_ending(self) -> None:
        """Record whether this stopped search has converged at the best point. A composite calls it for its members."""
        if self.stopped and self.stopped not in self.limit_reasons and self.best is not None:
            self.context._record_minimum(self.best)

    def owns(self, trial: Trial) -> bool:
        """Whether this search should be told the trial's result. One with members must accept their trials too."""
        return trial.owner == self.id

    def centre(self) -> Array | None:
        """Return the scaled point to recommend under noise, or None to use `Archive.centre`."""
        return None

    def predicted_optimum(self, fixed: Array | None, near: Array) -> Array | None:
        """Return the scaled point to recommend with outputs or fixed values, or None to leave that to asktell.

        `fixed` is as in `Context`, but may hold other values. `near` is the best point under the nearest values, with
        these in their place. The call must not change any state.
        """
        return None

    def surrogate_memory(self) -> "SurrogateMemory":
        """Return the source of the local model for `Strategy.estimate`. By default it has only the present results."""
        from ._surrogate_memory import SurrogateMemory

        return SurrogateMemory(self.context)

    def successor(self) -> "Search":
        """Return the search that follows this one when it stops, or works beside it while it waits for results."""
        return attrs.evolve(self, start=None, restarts=self.restarts + 1)

    def reopened(self) -> "Search":
        """Return the search that follows this one after the objective has changed."""
        return attrs.evolve(self, start=self.context.start, restarts=0)

    def origin(self) -> Array:
        """Return a scaled point to begin at: `start`, or else a random one, near the middle for the first search."""
        if self.start is not None:
            return self.start
        box = self.context.box
        spread = _RESTART_SPREAD if self.restarts else _FIRST_START_SPREAD
        point = box.corner + box.width * (0.5 + self.context.rng.uniform(-spread, spread, self.context.dim))
        if self.context.region is None or self.context.region.contains(point[None])[0]:
            return point
        return np.asarray(self.context.uniform(1)[0])

    def trials(self, points: Array, notes: Iterable[Any] | None = None) -> list[Trial]:
        """Return a trial of this search and turn for each point, moved into the box and the region.

        Args:
            points: Scaled points, shape (n, d).
            notes: One item for each point, which comes back with its result as `Trial.note`.
        """
        context, owner, turn = self.context, self.id, self.turn
        if len(points) == 1 and notes is None and context.region is None:  # NumPy is quicker without broadcasting
            x = context.box.clip(points[0])
            return [Trial(x, x, owner, turn)]
        points = context.confine(points)
        if notes is None:
            return [Trial(x, x, owner, turn) for x in points]
        return [Trial(x, x, owner, turn, note) for x, note in zip(points, notes, strict=True)]
