"""Finds reactions and species in a Cantera mechanism, allowing for differences in spelling."""

import collections
import difflib
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from .._util import checks

ReactionKey: TypeAlias = int | str | tuple[int | str, ...]


def spellings(gas: Any, name: str) -> list[str]:
    """Return the species of this name, or else all that differ from it in letter case alone."""
    names: list[str] = gas.species_names
    return [known for known in names if known == name] or [known for known in names if known.lower() == name.lower()]


def species_name(gas: Any, name: str) -> str:
    """Return the mechanism's own spelling of a species, such as AR for Ar."""
    matches = spellings(gas, name)
    if len(matches) != 1:
        raise ValueError(checks.unknown("species", name, gas.species_names))
    return matches[0]


def required_species(gas: Any, name: str) -> str:
    """As `species_name`, with a message short enough for a list of the files that cannot be used."""
    if not spellings(gas, name):
        raise ValueError(f"the mechanism lacks the species {name}")
    return species_name(gas, name)


def with_own_names(gas: Any, mixture: Mapping[str, float], find: Callable[[Any, str], str]) -> dict[str, float]:
    """Return the species that are present in a mixture, as `find` spells them."""
    own: dict[str, float] = collections.defaultdict(float)
    for name, fraction in mixture.items():
        if fraction:
            own[find(gas, name)] += fraction
    return dict(own)


def reaction_indices(gas: Any, key: ReactionKey) -> list[int]:
    """Return the indices of the reactions that `key` names and of their duplicates, which need the same factor."""
    if isinstance(key, tuple) and key:
        return sorted({index for part in key for index in reaction_indices(gas, part)})
    equations: list[str] = gas.reaction_equations()
    if not isinstance(key, str):
        index = checks.integer("a reaction's index", key, 0, len(equations) - 1)
        return reaction_indices(gas, equations[index]) if gas.reaction(index).duplicate else [index]
    wanted = signature(key)
    found = [i for i, equation in enumerate(equations) if signature(equation) & wanted]
    if not found:
        close = difflib.get_close_matches(key.upper(), equations, n=3, cutoff=0)
        raise ValueError(f"the mechanism has no reaction {key!r}; the closest are {', '.join(map(repr, close))}")
    return found


def signature(equation: str) -> set[tuple[Any, ...]]:
    """Return a form of the equation that ignores the order of terms, spacing and case, for each of its directions."""
    parts = re.split(r"(<=>|=>|=)", equation.upper())
    if len(parts) != 3:
        raise ValueError(f"expected an equation such as 'H + O2 <=> O + OH', got {equation!r}")
    left, right = _side(parts[0]), _side(parts[2])
    return {(left, right)} if parts[1] == "=>" else {(left, right), (right, left)}


def _side(text: str) -> tuple[tuple[str, float], ...]:
    counts: dict[str, float] = collections.defaultdict(float)
    falloff = re.compile(r"\(\s*\+\s*(\S+)\s*\)")
    for collider in falloff.findall(text):
        counts[f"(+{collider})"] = 1
    for term in re.split(r"\+(?=\s*[^\s+])", falloff.sub("", text)):  # do not split at an ion's charge
        found = re.fullmatch(r"\s*([0-9.]*)\s*(\S+)\s*", term)
        count, name = (found[1], found[2]) if found and found[1].count(".") < 2 else ("", term)
        counts[name] += float(count.rstrip(".") or 1)
    return tuple(sorted(counts.items()))
