"""A proposed point and its result."""

import math
from collections.abc import Iterable
from operator import attrgetter
from typing import Any

import attrs
import numpy as np

from .._util.tags import stored_as
from .._util.types import Array

_NOT_YET = np.empty(0)  # `Trial.point` until the trial is handed to the user


@stored_as("trial")
@attrs.define(eq=False, on_setattr=attrs.setters.NO_OP)
class Trial:
    """A proposed point and, once it has been told, its result. Searches read trials and never alter them.

    Make trials with `Search.trials`. Two trials are equal only if they are the same object.

    Attributes:
        asked: The scaled point as proposed, shape (d,).
        x: The scaled point as evaluated. It differs from `asked` by rounding, to whole numbers or by the user.
        owner: The `id` of the search that proposed it; 0 for a point from outside, which no search proposed.
        turn: That search's `turn` at the time.
        note: Plain data that the search wants back with the result.
        value: The value, always to be minimized. Infinite if the evaluation failed.
        violation: The sum of the constraint violations; 0 if feasible. Infinite if the evaluation failed, unless
            it was `skipped`.
        residuals, constraints: As told, or None.
        lost: Whether the result is overdue. The trial counts as failed. A late result arrives as another trial.
        ticket: The serial number of the point among those asked, from 1; 0 for a point that was not asked.
        point: The point in the user's units, with pinned parameters.
        values: With several objectives, all of them, to be minimized, shape (m,). `value` is then the first.
        gradient: The derivative of `value` by each scaled coordinate, shape (d,), or None if none was told. An entry
            is NaN if it is unknown, as it always is for an integer or a choice.
        jacobian: Likewise of `residuals`, shape (m, d), with NaN in the whole of an unknown column. It comes with a
            `gradient`. After `Search.tell` only the best trial and the latest three keep it, so a search that needs
            it for longer keeps the array itself, which is never altered.
        outputs: The simulator's outputs, if the result was computed from them.

    Example:
        >>> import numpy as np
        >>> from asktell.search import Trial
        >>> x = np.zeros(2)
        >>> feasible = Trial(x, x, value=5.0, violation=0.0)
        >>> infeasible = Trial(x, x, value=1.0, violation=0.3)
        >>> feasible.beats(infeasible), feasible.rank, feasible.failed
        (True, (0.0, 5.0), False)
    """

    asked: Array
    x: Array
    owner: int = 0
    turn: int = 0
    note: Any = None
    value: float = math.inf
    violation: float = math.inf
    residuals: Array | None = None
    constraints: Array | None = None
    lost: bool = False
    ticket: int = 0
    point: Array = _NOT_YET
    values: Array | None = None
    gradient: Array | None = None
    jacobian: Array | None = None
    outputs: Array | None = None

    @property
    def failed(self) -> bool:
        """Whether there is no value: the evaluation failed, its result is lost, or it has not been told yet."""
        return self.value == math.inf

    @property
    def skipped(self) -> bool:
        """Whether it has `failed` but gave `constraints`, some of them violated. NaN among them is unknown."""
        return self.value == math.inf and self.violation < math.inf

    @property
    def rank(self) -> tuple[float, float]:
        """A sort key: feasible points by value, then the others by violation, then failures."""
        return self.violation, self.value

    def beats(self, other: "Trial | None") -> bool:
        """Whether this is strictly better than `other` by `rank`. Any success beats None.

        A failure beats neither None nor a success, but one that was `skipped` beats a failure with a larger violation.
        """
        if other is None:
            return self.value != math.inf
        if self.value == math.inf:
            return other.value == math.inf and self.violation < other.violation
        return self.value < other.value if self.violation == other.violation else self.violation < other.violation

    def _rescale(self, factors: Array) -> None:
        """Convert the point and the derivatives to units that are `factors` times the present ones."""
        self.asked, self.x = self.asked / factors, self.x / factors
        if self.gradient is not None:
            self.gradient = self.gradient * factors
        if self.jacobian is not None:
            self.jacobian = self.jacobian * factors


rank_of = attrgetter("violation", "value")


def ranked(trials: Iterable[Trial]) -> list[Trial]:
    """Return the trials sorted by `Trial.rank`, best first. Ties keep their order.

    Example:
        >>> import numpy as np
        >>> from asktell.search import Trial, ranked
        >>> x = np.zeros(2)
        >>> failed = Trial(x, x, note="failed")
        >>> infeasible = Trial(x, x, note="infeasible", value=1.0, violation=0.3)
        >>> feasible = Trial(x, x, note="feasible", value=5.0, violation=0.0)
        >>> [trial.note for trial in ranked([failed, infeasible, feasible])]
        ['feasible', 'infeasible', 'failed']
    """
    return sorted(trials, key=rank_of)
