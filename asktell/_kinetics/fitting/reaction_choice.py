"""Chooses the reactions to fit and their parameters: as the user lists them, or by their sensitivity."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from ..._util import checks
from ..band import RateBand
from ..reaction_groups import has_one_pressure_dependence, linked_reactions, named_groups
from ..reactions import species_name
from ..simulation.derivatives import Columns, can_fit
from .objective import Misfit
from .parameters import EFFICIENCY, LOW_PRESSURE, Block, Parameters

DEFAULT_UNCERTAINTY = 20.0
DEFAULT_VARY = ("A", "low-pressure", "efficiencies")
DEFAULT_TEMPERATURES = (500.0, 2500.0)
MAX_REACTIONS = 500
MAX_AUTOMATIC_REACTIONS = 40
_VARY = ("A", "arrhenius", "low-pressure", "efficiencies")
_OF_THIRD_BODY = {"low_pressure", "efficiencies"}
_ENTRY_KEYS = ("factor", "temperatures", "low_pressure", "efficiencies")
# With this influence, the data alone would determine a parameter half as well as its prior does.
_LEAST_INFLUENCE = 0.5
_EFFICIENCY_POWER = 0.5  # an efficiency is a ratio of two rates, and its default factor is this power of theirs
# The chain reactions among these species have been measured directly many times, so their default factor is smaller.
_WELL_KNOWN, _WELL_KNOWN_FACTOR = {"H", "O", "OH", "H2", "O2", "H2O"}, 2.0


@attrs.frozen
class ReactionGroup:
    """A reaction with its duplicates, and with its reverse if that is a reaction of its own.

    Attributes:
        changes: The kinds of change that all of them allow, as `can_fit` names them.
        is_well_known: Whether it is a bimolecular reaction among H, O, OH, H2, O2 and H2O, such as H + O2 <=> O + OH.
    """

    equation: str
    reactions: tuple[int, ...]
    changes: frozenset[str]
    is_well_known: bool

    @classmethod
    def of(cls, gas: Any, indices: tuple[int, ...]) -> Self:
        reactions = [gas.reaction(j) for j in indices]
        changes = set.intersection(*(can_fit(gas, j) for j in indices))
        if changes & _OF_THIRD_BODY and not has_one_pressure_dependence(reactions):
            changes -= _OF_THIRD_BODY
        names = {name.upper() for name in (*reactions[0].reactants, *reactions[0].products)}
        is_well_known = names <= _WELL_KNOWN and reactions[0].third_body is None
        return cls("; ".join(dict.fromkeys(r.equation for r in reactions)), indices, frozenset(changes), is_well_known)


@attrs.frozen
class ReactionChoice:
    """The user's choice of reactions, checked against the mechanism.

    Attributes:
        all_groups: Every reaction of the mechanism.
        groups: The reactions that may be fitted.
        count: How many of them are, or None to take those that matter.
        given: The parameters, if the user has stated them.
    """

    all_groups: Sequence[ReactionGroup]
    groups: Sequence[ReactionGroup]
    count: int | None
    given: Sequence[Block] | None
    uncertainty: float
    vary: Sequence[str]

    @classmethod
    def of(cls, gas: Any, reactions: Any, uncertainty: Any, vary: Any) -> Self:
        uncertainty = _factor("uncertainty", DEFAULT_UNCERTAINTY if uncertainty is None else uncertainty)
        vary = DEFAULT_VARY if vary is None else [vary] if isinstance(vary, str) else vary
        if not isinstance(vary, list | tuple) or not vary:
            raise ValueError(f"vary must list at least one of {', '.join(map(repr, _VARY))}, got {vary!r}")
        vary = [checks.one_of("kind of parameter in vary", kind, _VARY) for kind in vary]
        everything = _all_groups(gas)
        if not isinstance(reactions, Mapping | list | tuple):
            count = None if reactions is None else checks.integer("reactions", reactions, 1, MAX_REACTIONS)
            return cls(everything, everything, count, None, uncertainty, vary)
        if not 0 < len(reactions) <= MAX_REACTIONS:
            raise ValueError(f"reactions must name from 1 to {MAX_REACTIONS} reactions, got {len(reactions)}")
        entries = named_groups(
            gas, reactions.items() if isinstance(reactions, Mapping) else ((r, 0) for r in reactions)
        )
        groups = [ReactionGroup.of(gas, indices) for indices in entries]
        if not isinstance(reactions, Mapping):
            return cls(everything, groups, len(groups), None, uncertainty, vary)
        blocks = [block for group in groups for block in _given(gas, group, entries[group.reactions])]
        return cls(everything, groups, len(groups), blocks, uncertainty, vary)

    def upgraded(self, gas: Any) -> Self:
        """Return a choice from a pickle of release 0.2.0, which had neither `all_groups` nor pairs of reactions."""
        everything = _all_groups(gas)
        chosen = {index for group in self.groups for index in group.reactions}
        groups = [group for group in everything if chosen.intersection(group.reactions)]
        return attrs.evolve(self, all_groups=everything, groups=groups)

    @property
    def colliders(self) -> list[str]:
        return [block.collider for block in self.given or () if block.collider]

    def parameters(self, columns: Columns, misfit: Misfit) -> Parameters:
        """Return the parameters to fit, given the original mechanism's misfit with its derivatives in `columns`."""
        if self.given is not None:
            return Parameters(self.given)
        roots, colliders = np.sqrt(misfit.effective_weights())[:, None], columns.colliders

        def influence(block: Block) -> float:
            return float(np.linalg.norm(roots * block.jacobian(misfit.jacobian, columns) @ block.prior_root))

        influences = {
            group: influence(Block(group.equation, group.reactions, self.uncertainty)) for group in self.groups
        }
        usable = [group for group in self.groups if any(self._candidates(group, colliders))]
        ranked = sorted(usable, key=influences.__getitem__, reverse=True)
        if not ranked:
            raise ValueError(f"no reaction has a parameter of the kinds in vary: {', '.join(self.vary)}")
        relevant = sum(influences[group] >= _LEAST_INFLUENCE for group in ranked)
        count = self.count or min(max(relevant, 1), MAX_AUTOMATIC_REACTIONS)
        blocks = []
        for group in ranked[:count]:
            first, *others = self._candidates(group, colliders)
            blocks += [first, *(block for block in others if influence(block) >= _LEAST_INFLUENCE)]
        return Parameters(blocks)

    def unfitted(self, parameters: Parameters, columns: Columns) -> list[Block]:
        """Return the other parameters, with their default priors: every rate, and the further kinds in `vary`."""
        fitted = {(j, block.quantity, block.collider) for block in parameters.blocks for j in block.reactions}
        with_rates = attrs.evolve(self, vary=[*self.vary, "A"])
        blocks = (block for group in self.all_groups for block in with_rates._candidates(group, columns.colliders))
        return [block for block in blocks if (block.reactions[0], block.quantity, block.collider) not in fitted]

    def _candidates(self, group: ReactionGroup, colliders: Sequence[str]) -> list[Block]:
        blocks, names = [], (group.equation, group.reactions)
        factor = min(self.uncertainty, _WELL_KNOWN_FACTOR) if group.is_well_known else self.uncertainty
        if "arrhenius" in self.vary and "arrhenius" in group.changes:
            blocks.append(Block(*names, RateBand(factor, DEFAULT_TEMPERATURES)))
        elif {"A", "arrhenius"} & set(self.vary) and "multiplier" in group.changes:
            blocks.append(Block(*names, factor))
        if "low-pressure" in self.vary and "low_pressure" in group.changes:
            blocks.append(Block(*names, self.uncertainty**_EFFICIENCY_POWER, LOW_PRESSURE))
        if "efficiencies" in self.vary and "efficiencies" in group.changes:
            blocks += [Block(*names, self.uncertainty**_EFFICIENCY_POWER, EFFICIENCY, name) for name in colliders]
        return blocks


def _all_groups(gas: Any) -> list[ReactionGroup]:
    groups = [ReactionGroup.of(gas, indices) for indices in linked_reactions(gas)]
    counts = collections.Counter(group.equation for group in groups)
    return [
        g if counts[g.equation] == 1 else attrs.evolve(g, equation=f"{g.equation} (index {g.reactions[0]})")
        for g in groups
    ]


def _given(gas: Any, group: ReactionGroup, entry: Any) -> list[Block]:
    """Return the parameters that one entry of the user's table of reactions describes."""
    names = group.equation, group.reactions
    try:
        table = entry if isinstance(entry, Mapping) else {"factor": entry}
        table = {checks.one_of("key", str(k).lower().replace("-", "_"), _ENTRY_KEYS): v for k, v in table.items()}
        needs: dict[str, list[Block]] = {}
        if "factor" in table or "temperatures" in table:
            factor = _rate_uncertainty(table.get("factor"), table.get("temperatures"))
            needs["arrhenius" if isinstance(factor, RateBand) else "multiplier"] = [Block(*names, factor)]
        if "low_pressure" in table:
            needs["low_pressure"] = [Block(*names, _factor("low_pressure", table["low_pressure"]), LOW_PRESSURE)]
        if "efficiencies" in table:
            if not isinstance(table["efficiencies"], Mapping):
                raise TypeError(f"efficiencies must be a table of species and factors, got {table['efficiencies']!r}")
            factors = {species_name(gas, name): _factor(name, f) for name, f in table["efficiencies"].items()}
            needs["efficiencies"] = [Block(*names, factor, EFFICIENCY, name) for name, factor in factors.items()]
        for change in needs:
            if change not in group.changes:
                what = {"arrhenius": "A, n and Ea", "low_pressure": "low-pressure limit"}.get(change, change)
                if all(change in can_fit(gas, j) for j in group.reactions):
                    raise ValueError(
                        f"its two directions depend differently on the third body, so a change of its {what} would "
                        "change its equilibrium constant"
                    )
                raise ValueError(f"its {gas.reaction(group.reactions[0]).reaction_type} rate has no {what} to fit")
        if not any(needs.values()):
            raise ValueError(f"give at least one of {', '.join(_ENTRY_KEYS)}")
    except (ValueError, TypeError) as error:
        raise type(error)(f"reaction {group.equation}: {error}") from None
    return [block for blocks in needs.values() for block in blocks]


def _rate_uncertainty(factor: Any, temperatures: Any) -> float | RateBand:
    if temperatures is None:
        return factor if isinstance(factor, RateBand) else _factor("its uncertainty factor", factor)
    if not isinstance(temperatures, list | tuple):
        raise TypeError(f"temperatures must be [low, high] in K, got {temperatures!r}")
    factors = factor if isinstance(factor, list | tuple) else [factor] * len(temperatures)
    if len(factors) != len(temperatures):
        raise ValueError(f"it has {len(factors)} factors for {len(temperatures)} temperatures")
    return RateBand({t: _factor("its uncertainty factor", f) for t, f in zip(temperatures, factors, strict=True)})


def _factor(name: str, value: Any) -> float:
    if not 1 < checks.positive(name, value) <= 1e6:
        raise ValueError(f"{name} must be above 1 and at most 1e6 (it is the factor, not its logarithm), got {value}")
    return float(value)
