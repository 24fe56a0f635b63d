"""The profile-likelihood intervals of a fit, as a result and a journal hold them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

import attrs
import numpy as np

from .._util.tags import stored_as
from .._util.types import Array
from .evaluation import Evaluation

CLOSED, OPEN, PINNED, UNFINISHED, FAILED = "closed", "open", "pinned", "unfinished", "failed"
METHOD = 2
Points: TypeAlias = tuple[tuple[float, float], ...]
_BEYOND = 0.03  # of an end's distance from the best point; a good fit that is further out than this refutes the end
# Ends whose threshold is too high by this share of the rise are kept until better ones are found. At a level of 95%
# they are exact for a level of 95.5% at most.
_TOLERABLE = 0.05
_MAX_NAMES = 10  # in a note


@stored_as("interval-end")
@attrs.frozen(eq=False)
class End:
    """One end of one parameter's interval.

    Attributes:
        points: The profile on this side: pairs of the parameter's value and the rise of the sum of squares, as a share
            of the rise at the threshold. A share of NaN marks a stretch that was not followed.
        held_by: The other parameters that are on their bounds at a closed end, which would lie further out otherwise.
    """

    status: str = UNFINISHED
    value: float = math.nan
    points: Points = ()
    held_by: tuple[str, ...] = ()

    @property
    def mark(self) -> str:
        """What follows the value where an interval is shown."""
        if len(self.held_by) > 1:
            return f" (set by the bounds of {len(self.held_by)} others)"
        return f" (set by the bound of {self.held_by[0]})" if self.held_by else " (open)" * (self.status == OPEN)

    @property
    def before_gap(self) -> float | None:
        """Where the profile first crosses the threshold, if the end belongs to a separate minimum beyond that."""
        pairs = itertools.pairwise(self.points)
        return next((x for (x, _), (_, share) in pairs if math.isnan(share)), None)


@stored_as("profiles")
@attrs.frozen(eq=False, kw_only=True)
class Profiles:
    """The intervals in which the sum of squares can stay below `minimum` + `rise`.

    Attributes:
        centre: The best point, shape (d,).
        slack: The least difference between two sums of squares that counts.
        ends: The lower and the upper end of the first parameter, then of the second, and so on.
        is_finished: Whether nothing is left to do. The ends may all be settled before the last checks are made.
        is_minimum: Whether the point is a minimum that the search need not try to leave.
        method: The version of the search. The ends of an earlier one are sought again when a study is resumed.
        problem: Why there is no threshold, or "".
    """

    level: float
    centre: Array
    minimum: float = math.nan
    rise: float = math.nan
    slack: float = math.nan
    ends: tuple[End, ...]
    is_finished: bool = False
    is_minimum: bool = False
    method: int = METHOD
    problem: str = ""

    @classmethod
    def restored(cls, record: Mapping[str, Any] | None, d: int) -> Self | None:
        """The inverse of `stored`. None if there is no record, or if it is damaged: the evaluations still hold."""
        if record is None:
            return None
        try:
            holders = record.get("held_by", [()] * len(record["ends"]))
            columns = zip(record["status"], record["ends"], record["points"], holders, strict=True)
            ends = tuple(
                End(str(status), float(value), tuple((float(x), float(s)) for x, s in points), tuple(map(str, held)))
                for status, value, points, held in columns
            )
            found = cls(
                centre=np.array(record["centre"], dtype=float).reshape(d),
                ends=ends,
                is_finished=bool(record["is_finished"]),
                is_minimum=bool(record["is_minimum"]),
                method=int(record.get("method", 1)),
                problem=str(record["problem"]),
                **{name: float(record[name]) for name in ("level", "minimum", "rise", "slack")},
            )
        except (LookupError, TypeError, ValueError):
            return None
        return found if len(ends) == 2 * d else None

    @property
    def stored(self) -> dict[str, Any]:
        holders = [end.held_by for end in self.ends]
        return attrs.asdict(self, recurse=False) | {
            "status": [end.status for end in self.ends],
            "ends": [end.value for end in self.ends],
            "points": [end.points for end in self.ends],
            **({"held_by": holders} if any(holders) else {}),
        }

    @property
    def values(self) -> Array:
        return np.array([end.value for end in self.ends]).reshape(-1, 2)

    @property
    def is_settled(self) -> bool:
        return all(end.status not in (UNFINISHED, FAILED) for end in self.ends)

    def with_end(self, k: int, end: End) -> Self:
        return attrs.evolve(self, ends=(*self.ends[:k], end, *self.ends[k + 1 :]))

    def is_better(self, evaluation: Evaluation) -> bool:
        """Whether the evaluation is so much better than the minimum that the threshold is wrong."""
        return bool(evaluation.feasible and evaluation.value < self.minimum - self.slack)

    def refuted(self, evaluations: Sequence[Evaluation]) -> dict[int, Evaluation]:
        """Return, by the index of each end that a good fit lies beyond, the farthest such evaluation."""
        inside = [e for e in evaluations if e.feasible and e.value <= self.minimum + self.rise - self.slack]
        if not inside:
            return {}
        points, values = np.array([e.x for e in inside]), self.values
        farthest = np.column_stack([points.argmin(axis=0), points.argmax(axis=0)]).ravel()
        beyond = np.column_stack([values[:, 0] - points.min(axis=0), points.max(axis=0) - values[:, 1]])
        distances = np.abs(values - self.centre[:, None])
        with np.errstate(all="ignore"):  # for an end that is decades closer to zero, it is the ratio that counts
            is_refuted = beyond > _BEYOND * np.fmin(distances, np.abs(values * np.log(values / self.centre[:, None])))
        return {k: inside[farthest[k]] for k in np.flatnonzero(is_refuted).tolist()}

    def checked_against(self, evaluations: Sequence[Evaluation]) -> Self:
        """Return the same, but with every end unfinished that these evaluations show to be wrong."""
        least = self.minimum - max(self.slack, _TOLERABLE * self.rise)
        is_outdated = any(e.feasible and e.value < least for e in evaluations)
        wrong = range(len(self.ends)) if is_outdated else self.refuted(evaluations)
        ends = (End() if k in wrong and end.status != PINNED else end for k, end in enumerate(self.ends))
        is_lowest = not any(map(self.is_better, evaluations))
        is_finished = self.is_finished and is_lowest and not wrong
        return attrs.evolve(self, ends=tuple(ends), is_finished=is_finished, is_minimum=self.is_minimum and is_lowest)

    def completed_from(self, earlier: "Profiles") -> Self:
        """Return the same, with each unfinished end taken from `earlier`, which has passed `checked_against`."""
        pairs = zip(self.ends, earlier.ends, strict=True)
        ends = tuple(old if new.status == UNFINISHED and old.status in (CLOSED, OPEN) else new for new, old in pairs)
        if self.problem or ends == self.ends:
            return self
        return attrs.evolve(self, ends=ends, minimum=earlier.minimum, rise=earlier.rise, slack=earlier.slack)

    def describe(self, index: int) -> str:
        """Return one parameter's interval in words, with enough digits to tell its ends from the best value."""
        ends = self.ends[2 * index : 2 * index + 2]
        return "" if ends[0].status == PINNED else f"{100 * self.level:.10g}%: {self._span(index, ends)}"

    def notes(self, names: Sequence[str]) -> list[str]:
        """Return the sentences that explain the intervals."""
        if self.problem:
            return [f"There are no intervals: {self.problem}."]
        meanings = {
            OPEN: "An open end means that the data allow every value up to the bound, which is shown.",
            UNFINISHED: "The study ended before the unfinished ends were found. Resume it, or raise the budget.",
            FAILED: "A failed end could not be reached, because the model fails, jumps or is too rough on the way.",
        }
        notes = [text for status, text in meanings.items() if any(end.status == status for end in self.ends)]
        if holders := list(dict.fromkeys(name for end in self.ends for name in end.held_by)):
            shown = ", ".join(holders[:_MAX_NAMES]) + " and others" * (len(holders) > _MAX_NAMES)
            notes.append(
                f"An end that is set by a bound would lie further out, or be open, with wider bounds on {shown}."
            )
        local = []
        for index, name in enumerate(names):
            ends = self.ends[2 * index : 2 * index + 2]
            near = [end if end.before_gap is None else End(CLOSED, end.before_gap) for end in ends]
            local += [f"{name} from {self._span(index, near)}"] * (tuple(near) != ends)
        if local:
            notes.append("A separate minimum fits too. The intervals span it, though values in between may not fit.")
            notes.append(f"Without that minimum, they would be: {'; '.join(local)}.")
        return notes

    def _span(self, index: int, ends: Sequence[End]) -> str:
        def text(end: End) -> str:
            if math.isnan(end.value):
                return f"? ({end.status})"
            distance, size = abs(end.value - self.centre[index]), abs(end.value)
            digits = 3 + math.floor(math.log10(size / distance) + 0.5) if 0 < distance < size else 3
            return f"{end.value:.{min(digits, 17)}g}{end.mark}"

        return " to ".join(map(text, ends))
