"""Finds the reactions that must change together: duplicates, and the two directions of one reaction.

CHEMKIN's REV becomes a pair of one-way reactions. Their rates keep their ratio, which is the equilibrium constant, only
if both get the same factor.
"""

import collections
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .reactions import ReactionKey, reaction_indices, signature

_TEMPERATURES = (500.0, 1000.0, 2500.0)  # at which the falloff curves of two directions are compared
_SAME = 0.01  # relative; published reverse rates are rounded


def linked_reactions(gas: Any) -> list[tuple[int, ...]]:
    """Return the indices of all reactions, divided into those that change together."""
    members = collections.defaultdict[object, list[int]](list)
    reactions = gas.reactions()
    for j, reaction in enumerate(reactions):
        is_alone = reaction.reversible and not reaction.duplicate
        members[j if is_alone else frozenset(min(signature(reaction.equation)))].append(j)
    # The directions may be written differently: one with (+M) and the other as PLOG, or only one for each collider.
    groups, by_change = list[list[int]](), collections.defaultdict[object, list[list[int]]](list)
    for group in members.values():
        if all(reactions[j].reversible for j in group):
            groups.append(group)
        else:
            by_change[_net_change(reactions[group[0]])[0]].append(group)
    for alike in by_change.values():
        directions = [{_net_change(reactions[j])[1] for j in group} for group in alike]
        has_loose_half = len(set().union(*directions)) == 2 and any(len(each) == 1 for each in directions)
        groups += [[j for group in alike for j in group]] if has_loose_half else alike
    return sorted(tuple(sorted(group)) for group in groups)


def named_groups(gas: Any, entries: Iterable[tuple[ReactionKey, Any]]) -> dict[tuple[int, ...], Any]:
    """Return each of the user's entries under the indices of the reactions that its key names, and those linked.

    Both directions of a reaction may be named, if their entries are equal.

    Raises:
        ValueError: Two keys name the same reaction.
    """
    linked = {j: group for group in linked_reactions(gas) for j in group}
    groups, owners, named = dict[tuple[int, ...], Any](), dict[int, ReactionKey](), set[int]()
    for key, entry in entries:
        own = reaction_indices(gas, key)
        group = tuple(sorted({j for index in own for j in linked[index]}))
        if taken := [j for j in group if j in owners]:
            both = f"{owners[taken[0]]!r} and {key!r}"
            if repeated := named.intersection(own):
                raise ValueError(f"{both} both name {gas.reaction(min(repeated)).equation}")
            if group not in groups or groups[group] != entry:
                raise ValueError(f"{both} change together, which keeps their equilibrium constant; name only one")
        groups[group] = entry
        owners |= dict.fromkeys(group, key)
        named.update(own)
    return groups


def has_one_pressure_dependence(reactions: Sequence[Any]) -> bool:
    """Whether each one-way reaction with a third body depends on it as one of the opposite direction does, if any.

    Otherwise the same factor on an efficiency or a low-pressure limit would change the two directions unequally.
    """
    forward, reverse = (
        [each for each in reactions if not each.reversible and _net_change(each)[1] == way] for way in (True, False)
    )
    return all(
        not others or any(_depend_alike(each, other) for other in others)
        for own, others in ((forward, reverse), (reverse, forward))
        for each in own
    )


def _depend_alike(first: Any, second: Any) -> bool:
    if first.reaction_type != second.reaction_type:
        return False
    colliders = [*first.third_body.efficiencies, *second.third_body.efficiencies]

    def numbers(reaction: Any) -> list[float]:
        body, rate = reaction.third_body, reaction.rate
        found = [body.default_efficiency, *map(body.efficiency, colliders)]
        for temperature in _TEMPERATURES if hasattr(rate, "low_rate") else ():
            ratio = rate.low_rate(temperature) / (rate.high_rate(temperature) or np.nan)
            found += [ratio, rate.falloff_function(temperature, 1 / (ratio or np.nan))]
        return found

    return bool(np.allclose(numbers(first), numbers(second), rtol=_SAME, atol=0))


def _net_change(reaction: Any) -> tuple[tuple[tuple[str, float], ...], bool]:
    """Return the net stoichiometry, scaled to be 1 for its first species, and whether the reaction forms that one."""
    net = collections.Counter(reaction.products)
    net.subtract(reaction.reactants)
    terms = sorted((name, count) for name, count in net.items() if count)
    scale = terms[0][1] if terms else 1
    return tuple((name, round(count / scale, 6)) for name, count in terms), scale > 0
