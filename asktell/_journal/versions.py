"""The versions of a study that its journal holds, one for each start record, and how they differ from the present."""

from collections.abc import Callable

import attrs

from .fingerprint import change_of_results, fill_in, is_same_problem, reads_alike
from .journal import Record, is_announcement
from .space_edits import describe_edits, is_same_space

_OBSERVATIONS = "the observations no longer match the stored predictions"


@attrs.frozen(eq=False)
class Version:
    """The study under one start record, compared with the present study.

    Attributes:
        start: The record, with what it left unknown filled in from its neighbours.
        outdated: Why none of its results holds for the present study, whatever its point. Otherwise None.
        has_same_parameters: Whether the names are the present ones, in any order.
        is_present: Whether it has the present space and results, so that its records need no conversion.
        is_same_problem: Whether it has the present scoring, goals and region, as its verdicts and intervals need.
        is_scored: Whether its predictions were computed as they are now, or have been checked against that since.
    """

    start: Record
    outdated: str | None
    has_same_parameters: bool
    is_present: bool
    is_same_problem: bool = True
    is_scored: bool = True

    def edits(self, present: Record) -> list[str]:
        """Return a phrase for each change from this version to the start record `present`."""
        return [*describe_edits(self.start["space"], present["space"]), *filter(None, [self.outdated])]


def versions_of(records: list[Record], present: Record, is_comparable: Callable[[Record], bool]) -> list[Version]:
    """Return a version for each start record.

    Args:
        present: The start record of the present study, or its `fingerprint`.
        is_comparable: Says whether the predictions in a result record suit the present observations.
    """
    starts: list[Record] = []
    successes: dict[int, Record] = {}  # the first under each start record
    widths: dict[int, int] = {}  # how many constraints it had, or the first after the last announced change
    for record in records:
        if record["type"] == "start":
            starts.append(dict(record))
        elif is_announcement(record):
            widths.clear()
        elif record["type"] == "result" and "error" not in record and starts:
            successes.setdefault(len(starts) - 1, record)
            if record.get("origin") != "stale":
                widths.setdefault(len(starts) - 1, len(record.get("constraints", ())))
    for index, width in widths.items():
        if starts[index].get("constraints") is None:
            starts[index]["constraints"] = width
    present, is_alike = dict(present), [reads_alike(start, present) for start in starts]
    fill_in([*starts, present])
    versions, is_checked = [], False
    for index, start in reversed(list(enumerate(starts))):
        outdated = change_of_results(start, present)
        if outdated is None and index in successes and not is_comparable(successes[index]):
            outdated = _OBSERVATIONS
        old, new = start["space"], present["space"]
        is_present = not outdated and is_same_space(old, new)
        is_scored = is_alike[index] or is_checked
        is_checked |= is_present and is_alike[index]
        same_problem = is_same_problem(start, present)
        versions.append(Version(start, outdated, old.keys() == new.keys(), is_present, same_problem, is_scored))
    return versions[::-1]
