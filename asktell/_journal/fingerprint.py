"""The one rule for what is current.

A start record holds the *fingerprint* of its study, and every record after it carries that fingerprint. A result is
current while the simulator is the same. A verdict or an interval also needs the same space, measurements, weighting,
goals and region. A part that a record lacks, because an earlier release wrote it, is taken to match the first record
after it that has this part.
"""

import hashlib
import itertools
from collections.abc import Mapping
from typing import Any

from .._outside.program import Program
from .._results.history import History
from .journal import Record
from .records import describe_space, plain

# The keys of a start record that say what a result means, each with the phrase for a change. None stands for unknown.
MEANING = {
    "objectives": "the number of objectives has changed",
    "constraints": "the number of constraints has changed",
    "result": "the results have changed between values and residuals",
    "simulator": "the simulator's command or the way of reading its output has changed",
}
SCRIPTS = ("scripts", "region_scripts")  # the keys that hold a hash for each file, by name
_PARTS = {  # of a simulator, which earlier releases did not record
    "inputs": "the simulator's templates, copied files, constants or experiments have changed",
    "pairing": "the measurements are matched with other rows of the output",
    "method": "the method of simulation has changed",
}
_GOALS = ("maximize", "equalities", "region", "noisy", "dynamic")


def fingerprint(history: History, settings: Mapping[str, Any], simulator: Any) -> Record:
    """Return a start record with what the results and conclusions of a study depend on.

    Args:
        settings: Those of the strategy, and `region_scripts` if the region's functions come from files.
        simulator: A `Program`, or a dict that identifies a function, or None if the simulator is not known.
    """
    scoring, settings, is_program = history.scoring, dict(settings), isinstance(simulator, Program)
    scripts = {
        "scripts": simulator._script_digests() if is_program else None,
        "region_scripts": settings.pop("region_scripts", None),
    }
    parts = [plain(part._identity) for part in (scoring.observations, scoring.weighting) if part is not None]
    return {
        "type": "start",
        "space": describe_space(history.space),
        "settings": plain(settings),
        "objectives": history.objectives.count,
        "maximize": history.objectives.maximize,
        "simulator": plain(simulator._identity if is_program else simulator),
        "scoring": hashlib.sha256(repr(parts).encode()).hexdigest()[:16],
        "scored_by": plain(scoring.stored),
    } | {key: digests for key, digests in scripts.items() if digests}


def change_of_results(old: Record, new: Record) -> str | None:
    """Return why no result under the start record `old` holds under `new`, or None if they may."""
    for key, phrase in MEANING.items():
        was, now = old.get(key), new.get(key)
        if None not in (was, now) and (change := _change(was, now, phrase)):
            return change
    return next((f"{name} has changed" for name in _edited(old, new, "scripts")), None)


def is_same_problem(old: Record, new: Record) -> bool:
    """Return whether a verdict on the same results under `old` holds under `new`."""

    def problem(start: Record) -> list[object]:
        return [start.get("scoring"), *(start.get("settings", {}).get(key) or None for key in _GOALS)]

    has_sigma = {"has_sigma" in start["scored_by"] for start in (old, new) if "scored_by" in start}
    return problem(old) == problem(new) and len(has_sigma) < 2 and not _edited(old, new, "region_scripts")


def reads_alike(old: Record, new: Record) -> bool:
    """Return whether `old` says that it computed predictions from an output table just as `new` does."""
    was, now = (dict[str, Any](start.get("simulator") or {}) for start in (old, new))
    return all(was.get(key) == now.get(key) for key in ("pairing", "interpolation"))


def says_more(old: Record, new: Record) -> bool:
    """Return whether `new` has a part that `old` lacks or gives otherwise, so that the journal needs it."""
    return any(new.get(key) not in (None, old.get(key)) for key in ("simulator", *SCRIPTS))


def fill_in(starts: list[Record]) -> None:
    """Complete the start records of a journal. Results that were told belong to the simulator before them."""
    for before, start in itertools.pairwise(starts):
        if start.get("simulator") is None:
            start |= {key: before.get(key) for key in (*MEANING, "scripts") if start.get(key) is None}
    for after, start in itertools.pairwise(reversed(starts)):
        start |= {key: (after.get(key) or {}) | (start.get(key) or {}) for key in SCRIPTS}
    later: list[object] = []  # the distinct simulators, the nearest first
    for start in reversed(starts):
        own = start.get("simulator")
        start["simulator"] = own = next((each for each in later if own is None or _completes(each, own)), own)
        later = [own, *(each for each in later if each != own)]


def _change(was: Any, now: Any, phrase: str) -> str | None:
    if not (isinstance(was, dict) and isinstance(now, dict)):
        return None if was == now else phrase
    # Predictions that were only interpolated in another way are scored again where that is possible, and else kept.
    if any(was.get(key) != now.get(key) for key in (was | now).keys() - {*_PARTS, "interpolation"}):
        return phrase
    return next((text for key, text in _PARTS.items() if key in was and key in now and was[key] != now[key]), None)


def _completes(fuller: Any, simulator: Any) -> bool:
    has_parts = isinstance(fuller, dict) and isinstance(simulator, dict) and fuller.keys() > simulator.keys()
    return has_parts and not _change(simulator, fuller, MEANING["simulator"])


def _edited(old: Record, new: Record, key: str) -> list[str]:
    """Return the names of the files whose hashes differ. One that is missing, as on another machine, has none."""
    was, now = old.get(key) or {}, new.get(key) or {}
    return [name for name in now if was.get(name, now[name]) != now[name]]
