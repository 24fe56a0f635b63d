"""Reads the equation of a measured rate coefficient, and finds the reactions of a mechanism that contribute to it."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import attrs

from ..reactions import required_species

_LIMIT = re.compile(r"\s*(LP|HP)[\s:_]+", re.IGNORECASE)
_FALLOFF = re.compile(r"\(\s*\+\s*([^\s()]+(?:\([^\s()]*\))?)\s*\)")


@attrs.frozen
class Equation:
    """A measured reaction.

    Attributes:
        products: None for the sum over all channels.
        collider: "M", the species that is named as the collider, or "" if there is none.
        limit: "LP" or "HP" for the low- or high-pressure limit, and otherwise "".
    """

    reactants: Counter[str]
    products: Counter[str] | None
    collider: str
    limit: str


@attrs.frozen
class Channel:
    """A reaction of the mechanism that turns the measured reactants into the measured products.

    Attributes:
        collider: "M" or the species whose concentration enters the rate beside those of the reactants, or "".
        extra_order: 1 if the rate is proportional to that concentration, and otherwise 0.
    """

    index: int
    reaction: Any
    is_reversed: bool
    collider: str
    extra_order: int

    @property
    def has_falloff(self) -> bool:
        """Whether the rate coefficient itself depends on pressure."""
        return self.reaction.rate.type not in ("Arrhenius", "Blowers-Masel")


def parse(gas: Any, text: str) -> Equation:
    """Read an equation such as "H+O2=O+OH", "LP H+O2(+M)=HO2(+M)" or "CH4+OH=PRODUCTS"."""
    limit = _LIMIT.match(text)
    sides = re.split(r"<=>|=>|->|=", text[limit.end() if limit else 0 :])
    if len(sides) != 2:
        raise ValueError(f"expected an equation such as 'H+O2=O+OH', got {text!r}")
    reactants, collider = _side(gas, sides[0])
    products = None
    if not re.match(r"\s*PRODUCTS?\b", sides[1], re.IGNORECASE):
        products, other = _side(gas, sides[1])
        if other not in ("", collider):
            raise ValueError(f"the two sides of {text!r} have different colliders")
        spectators = reactants & products
        if not collider and spectators.total() == 1 and reactants.total() > 1:
            (collider,) = spectators
            reactants, products = reactants - spectators, products - spectators
    named = {name: required_species(gas, name) for name in (*reactants, *(products or ()))}
    reactants = Counter(named[name] for name in reactants.elements())
    products = products and Counter(named[name] for name in products.elements())
    return Equation(reactants, products, collider, limit[1].upper() if limit else "")


def _side(gas: Any, text: str) -> tuple[Counter[str], str]:
    """Return the species of one side, and its collider. The mechanism may lack them."""
    known = {name.upper(): name for name in gas.species_names}
    colliders = [name.upper() if name in "mM" else name for name in _FALLOFF.findall(text)]
    species: Counter[str] = Counter()
    for term in map(str.strip, re.split(r"\+(?=\s*[^\s+])", _FALLOFF.sub("", text))):  # an ion keeps its charge
        found = re.fullmatch(r"([1-9]?)\s*(\S+)", term)
        if not found:
            raise ValueError(f"cannot read the species in {text.strip()!r}")
        if term.upper() == "M":
            colliders.append("M")
        elif term.upper() in known:  # a name may begin with a digit
            species[term] += 1
        else:
            species[found[2]] += int(found[1] or 1)
    if len(colliders) > 1 or not species:
        raise ValueError(f"expected one or more species and at most one collider, got {text.strip()!r}")
    return species, "".join(colliders)


def channels(gas: Any, equation: Equation) -> Iterator[Channel]:
    """Yield each direction of each reaction that fits the equation, with any collider or none."""
    for index, text in enumerate(gas.reaction_equations()):
        if not set(equation.reactants) <= set(text.split()):
            continue
        reaction = gas.reaction(index)
        third = reaction.third_body
        sides = [Counter(reaction.reactants), Counter(reaction.products)]
        collider, extra_order = (third.name, int(third.mass_action)) if third else ("", 0)
        if extra_order and collider != "M":  # Cantera takes some species that are on both sides for third bodies
            sides = [side + Counter([collider]) for side in sides]
            collider, extra_order = "", 0
        for is_reversed in (False, True)[: 1 + reaction.reversible]:
            left, right = sides[::-1] if is_reversed else sides
            extra = left - equation.reactants
            if not (equation.reactants <= left and extra <= right and equation.products in (None, right - extra)):
                continue
            if not extra:
                yield Channel(index, reaction, is_reversed, collider, extra_order)
            elif extra.total() == 1 and not collider:
                yield Channel(index, reaction, is_reversed, next(iter(extra)), 1)
