"""The versions of a study that its journal holds, one for each start record, and how they differ from the present."""

import itertools
from collections.abc import Callable

import attrs

from .journal import Record
from .space_edits import describe_edits, is_same_space

# The keys of a start record that say what a result means, each with the phrase for a change. None stands for unknown.
MEANING = {
    "objectives": "the number of objectives has changed",
    "constraints": "the number of constraints has changed",
    "result": "the results have changed between values and residuals",
    "simulator": "the simulator's command or the way of reading its output has changed",
}
_INPUTS = "the simulator's templates, constants or experiments have changed"
_OBSERVATIONS = "the observations no longer match the stored predictions"


@attrs.frozen(eq=False)
class Version:
    """The study under one start record, compared with the present study.

    Attributes:
        start: The record, with what it left unknown filled in from its neighbours.
        outdated: Why none of its results holds for the present study, whatever its point. Otherwise None.
        has_same_parameters: Whether the names are the present ones, in any order.
        is_present: Whether it has the present space and results, so that its records need no conversion.
    """

    start: Record
    outdated: str | None
    has_same_parameters: bool
    is_present: bool

    def edits(self, present: Record) -> list[str]:
        """Return a phrase for each change from this version to the start record `present`."""
        return [*describe_edits(self.start["space"], present["space"]), *filter(None, [self.outdated])]


def versions_of(records: list[Record], present: Record, is_comparable: Callable[[Record], bool]) -> list[Version]:
    """Return a version for each start record.

    Args:
        present: The start record of the present study. It needs only the space.
        is_comparable: Says whether the predictions in a result record suit the present observations.
    """
    starts: list[Record] = []
    successes: dict[int, Record] = {}  # the first under each start record
    for record in records:
        if record["type"] == "start":
            starts.append(dict(record))
        elif record["type"] == "result" and "error" not in record and starts:
            successes.setdefault(len(starts) - 1, record)
    for index, record in successes.items():
        if starts[index].get("constraints") is None:
            starts[index]["constraints"] = len(record.get("constraints", ()))
    present = dict(present)
    _fill_in([*starts, present])
    versions = []
    for index, start in enumerate(starts):
        outdated = _change_of_meaning(start, present)
        if outdated is None and index in successes and not is_comparable(successes[index]):
            outdated = _OBSERVATIONS
        old, new = start["space"], present["space"]
        versions.append(Version(start, outdated, old.keys() == new.keys(), not outdated and is_same_space(old, new)))
    return versions


def _fill_in(starts: list[Record]) -> None:
    """Complete the start records that do not identify their simulator, or not its input files.

    Results that were told belong to the simulator before them. Results of an unknown simulator, or of unknown inputs,
    belong to the first that is recorded after them, and so become outdated when that one changes.
    """
    for before, start in itertools.pairwise(starts):
        if start.get("simulator") is None:
            start |= {key: before.get(key) for key in MEANING if start.get(key) is None}
    later: list[object] = []  # the distinct simulators, the nearest first
    for start in reversed(starts):
        simulator = start.get("simulator")
        simulator = next((each for each in later if simulator in (None, _without_inputs(each))), simulator)
        start["simulator"] = simulator
        later = [simulator, *(each for each in later if each != simulator)]


def _without_inputs(simulator: object) -> object:
    if not isinstance(simulator, dict):
        return simulator
    return {key: part for key, part in simulator.items() if key != "inputs"}


def _change_of_meaning(old: Record, new: Record) -> str | None:
    for key, phrase in MEANING.items():
        was, now = old.get(key), new.get(key)
        if was is not None and now is not None and was != now:
            return _INPUTS if _without_inputs(was) == _without_inputs(now) else phrase
    return None
