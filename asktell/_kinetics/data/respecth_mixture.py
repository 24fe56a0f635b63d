"""The initial state of a ReSpecTh data point: temperature, pressure and mole fractions."""

import re
from collections.abc import Mapping

from ..._util import checks
from ..experiments import check_blanks
from .reading import mole_fractions
from .respecth_points import Point
from .units import GAS_CONSTANT

_OXYGEN_DEMAND = {"C": 2.0, "H": 0.5, "O": -1.0, "N": 0.0}  # in atoms of O, to burn to CO2, H2O and N2
_NOBLE_GASES = ("HE", "NE", "AR", "KR", "XE")
_SAME_DENSITY = 0.1  # the sum of the concentrations may differ this much from that of an ideal gas


def initial_state(point: Point, *, measures_species: bool = False) -> tuple[float, float, dict[str, float]]:
    """Return the temperature, pressure and mixture. Columns of composition are initial unless they were measured."""
    parts = point.named("initial composition") + [
        given for given in point.named("composition") if given.column is None or not measures_species
    ]
    if not parts:
        raise ValueError("the initial composition is missing")
    fractions, concentrations, blanks = dict[str, float](), dict[str, float](), []
    varied = {given.species for given in parts if given.column is not None}
    for given in parts:
        if given.column is None and given.species in varied:  # a column replaces a constant
            continue
        if not given.species:
            raise ValueError("a part of the composition has no speciesLink with a preferredKey")
        if (amount := point.read(given)) is None:
            blanks.append(given.species)
        else:
            amounts = concentrations if given.is_concentration else fractions
            amounts[given.species] = amounts.get(given.species, 0.0) + amount
    temperature = point.positive("temperature")
    if concentrations and not fractions and point.get("pressure") is None:
        pressure = checks.positive("the pressure", sum(concentrations.values()) * GAS_CONSTANT * temperature)
    else:
        pressure = point.positive("pressure")
    if concentrations:
        total, ideal = sum(concentrations.values()), pressure / (GAS_CONSTANT * temperature)
        if not fractions and not (total > 0 and abs(total / ideal - 1) <= _SAME_DENSITY):
            raise ValueError(f"the concentrations sum to {total:g} kmol/m3, but the pressure implies {ideal:g}")
        fractions |= {name: c / (ideal if fractions else total) for name, c in concentrations.items()}
    check_blanks(fractions, blanks)
    if not varied and any(each.column for each in point.named("equivalence ratio")):
        fractions = _at_equivalence_ratio(fractions, point)
    if sum(fractions.values()) > 2:
        point.notes.append("Mole fractions that sum to 100 are read as percent.")
    return temperature, pressure, mole_fractions(fractions)


def _at_equivalence_ratio(mixture: Mapping[str, float], point: Point) -> dict[str, float]:
    """Return the file's one mixture, with as much of its fuel as the point's equivalence ratio requires."""
    ratio, demands = point.positive("equivalence ratio"), {name: _oxygen_demand(name) for name in mixture}
    needed = sum(x * demands[name] for name, x in mixture.items() if demands[name] > 0)
    supplied = -sum(x * demands[name] for name, x in mixture.items() if demands[name] < 0)
    if not (needed > 0 and supplied > 0):
        raise ValueError("an equivalence ratio needs a fuel and an oxidizer in the initial composition")
    factor = ratio * supplied / needed
    if abs(factor - 1) <= 0.02:  # the stated ratio is rounded
        return dict(mixture)
    point.notes.append("The fuel is scaled to each equivalence ratio, and all diluents count as part of the oxidizer.")
    amounts = {name: x * factor if demands[name] > 0 else x for name, x in mixture.items()}
    total = sum(amounts.values())
    return {name: x / total for name, x in amounts.items()}


def _oxygen_demand(species: str) -> float:
    if species.upper() in _NOBLE_GASES:
        return 0.0
    formula = re.sub("^[a-z]-?", "", species)  # as in nC7H16
    if not re.fullmatch(r"(?:[CHON][0-9]{0,3})+", formula):
        raise ValueError(f"the equivalence ratio cannot be applied, since {species} is not a formula of C, H, O and N")
    return sum(_OXYGEN_DEMAND[atom] * int(count or 1) for atom, count in re.findall(r"([CHON])([0-9]*)", formula))
