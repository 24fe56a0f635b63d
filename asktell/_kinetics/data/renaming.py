"""Replaces the files' names of species by those that the user gives."""

import collections
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from ..emission import DEFAULT_TARGET, starred
from ..experiments import IgnitionExperiment
from .conditions import BatchReactor, Conditions, RateCoefficient, StirredReactor
from .data_set import DataSet

# What stands between the signs of an equation, and after the name of a pressure limit.
_TERM = re.compile(r"^\s*[LH]P_|(?:(?!\(\s*\+|->)[^\s+<=>:])+")


def with_species_renamed(data_sets: Sequence[DataSet], names: Mapping[str, str]) -> list[DataSet]:
    """`names` maps a file's name of a species, in any letter case, to the new one."""
    if not isinstance(names, Mapping) or not all(isinstance(name, str) for pair in names.items() for name in pair):
        raise TypeError(f"species must map the names in the files to those in the mechanism, got {names!r}")
    lowered = {starred(old).lower(): new for old, new in names.items()}

    def new(name: str) -> str:
        return lowered.get(starred(name.strip()).lower(), name)

    def renamed(data_set: DataSet) -> DataSet:
        measurements = (attrs.evolve(each, conditions=_renamed(each.conditions, new)) for each in data_set.measurements)
        return attrs.evolve(data_set, measurements=tuple(measurements))

    return list(map(renamed, data_sets) if names else data_sets)


def _renamed(conditions: Conditions, new: Callable[[str], str]) -> Conditions:
    mixture = collections.defaultdict[str, float](float)
    for name, fraction in conditions.mixture.items():
        mixture[new(name)] += fraction
    changes: dict[str, Any] = {"mixture": dict(mixture)}
    if isinstance(conditions, IgnitionExperiment):
        if conditions.target is not None or new(DEFAULT_TARGET) != DEFAULT_TARGET:
            changes["target"] = ";".join(map(new, (conditions.target or DEFAULT_TARGET).split(";")))
    elif isinstance(conditions, RateCoefficient):
        changes["equation"] = _TERM.sub(lambda found: _renamed_term(found[0], new), conditions.equation)
    elif isinstance(conditions, StirredReactor):
        changes["species"] = tuple(map(new, conditions.species))
    elif isinstance(conditions, BatchReactor):
        changes["samples"] = tuple((time, new(name)) for time, name in conditions.samples)
        if (shift := conditions.time_shift) is not None:
            changes["time_shift"] = attrs.evolve(shift, species=new(shift.species))
    return attrs.evolve(conditions, **changes)


def _renamed_term(term: str, new: Callable[[str], str]) -> str:
    """Rename the species in a term such as OH, 2OH, or the AR) of a collider."""
    end = len(term) - (term.count(")") > term.count("("))
    for start in (0, 1) if term[0].isdigit() else (0,):
        if (name := new(term[start:end])) != term[start:end]:
            return f"{term[:start]} {name}{term[end:]}".strip()
    return term
