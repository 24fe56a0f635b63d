"""Chooses the species that time an ignition, and what stands in for an excited species that a mechanism does not form.

An excited species is quenched almost at once, so its emission follows its rate of formation. That rate gives the shape
of the signal, but no concentration. It is the sum over all known steps, so that it is continuous in the mixture.
"""

import collections
import functools
import re
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .._util.types import Array
from .experiments import BULK_TARGETS, IgnitionExperiment
from .reactions import spellings

DEFAULT_TARGET = "OH"
_EXCITED = re.compile(r"(OH|CH|C2|CN|NH|NH2|CO2)(?:EX|V|\*)", re.IGNORECASE)
_MARKS = ("*", "V", "EX", "X", "(A)")  # which mechanisms append to the name of the ground state
_FROM = " from "
_REMEMBERED = 32  # searches of a mechanism, which every experiment repeats


@attrs.frozen
class FormationStep:
    """A reaction that forms an excited species, with k = factor * exp(-activation / T) in units of kmol, m, s and K.

    `follows_quenching` marks a step whose light lasts while water builds up, and is dimmed by that. The other steps
    give a flash, whose time the change in quenching moves by about 1%.
    """

    reactants: tuple[str, ...]
    factor: float
    activation: float = 0.0
    has_third_body: bool = False
    follows_quenching: bool = False


# H + O + M (in argon at 1500 K), CH + O2 and the quenching are as in the n-hexane mechanism of NUI Galway (2015), and
# the steps to CH* as in the Foundational Fuel Chemistry Model (FFCM-1).
_STEPS = {
    "OH*": (
        FormationStep(("H", "O"), 7e5, has_third_body=True),
        FormationStep(("CH", "O2"), 4.04e10),
        FormationStep(("N2O", "H"), 1.6e11, 25310, follows_quenching=True),
    ),
    "CH*": (FormationStep(("C2H", "O"), 2.5e9), FormationStep(("C2H", "O2"), 3.2e8, 805)),
}
# The rate coefficients of the quenching of OH* at 1500 K, relative to that by argon, which holds for all other species.
_QUENCHING = {"H2O": 730, "CO2": 350, "CO": 390, "CH4": 380, "H2": 310, "O2": 230, "N2": 15}


def starred(name: str) -> str:
    """Return the name of an excited species, such as OHEX or OHV, as OH*. Other names are not changed."""
    return f"{found[1].upper()}*" if (found := _EXCITED.fullmatch(name)) else name


def is_excited(gas: Any, name: str) -> bool:
    return _emitter(gas, name).endswith("*")


def emission_target(gas: Any, experiment: IgnitionExperiment, find: Callable[[Any, str], str]) -> str:
    """Return the target as `own_target` does, or else a name such as "OH* from H + O, N2O + H" for its stand-in."""
    default = DEFAULT_TARGET if spellings(gas, DEFAULT_TARGET) else _ground_state(gas, DEFAULT_TARGET)
    target = (experiment.target or default or DEFAULT_TARGET).partition(_FROM)[0]
    emitter = _emitter(gas, target)
    steps = [] if _formed_state(gas, experiment, target) else formation_steps(gas, experiment, emitter)
    if not steps:
        return own_target(gas, experiment, target, find)
    # The target is part of the key of a stored simulation, so it must tell different signals apart.
    return emitter if len(steps) == 1 and not _states(gas, target) else f"{emitter}{_FROM}{_listed(steps)}"


def own_target(gas: Any, experiment: IgnitionExperiment, target: str, find: Callable[[Any, str], str]) -> str:
    """Return the target as `find` spells it. An excited species that is not formed becomes its ground state.

    Raises:
        ValueError: A species is absent throughout, so that its simulated amount would be round-off.
    """
    if target in BULK_TARGETS:
        return target
    names = []
    for name in [name.strip() for name in target.split(";") if name.strip()] or [target]:
        if is_excited(gas, name):
            name = _formed_state(gas, experiment, name) or _relaxed(gas, name)
        names.append(find(gas, name))
        if not _is_formed(gas, experiment, names[-1]):
            raise ValueError(f"no reaction of the mechanism forms the target {names[-1]} from this mixture")
    return ";".join(names)


def formation_steps(gas: Any, experiment: IgnitionExperiment, target: str) -> list[FormationStep]:
    """Return the steps to an excited target that can occur in the experiment, with the mechanism's own names."""
    steps = []
    for step in () if experiment.criterion == "concentration" else _STEPS.get(target.partition(_FROM)[0], ()):
        names = tuple(_ground_state(gas, formula) for formula in step.reactants)
        if all(name and _is_formed(gas, experiment, name) for name in names):
            steps.append(attrs.evolve(step, reactants=names))
    return steps


def quenching_efficiencies(gas: Any) -> Array:
    known = {_ground_state(gas, formula): value for formula, value in _QUENCHING.items()}
    return np.array([known.get(name, 1.0) for name in gas.species_names])


def stand_in(gas: Any, given: object, resolved: object) -> str:
    """Return a sentence on what times an experiment in place of its excited target, or "" if there is none."""
    if not (isinstance(given, IgnitionExperiment) and isinstance(resolved, IgnitionExperiment)):
        return ""
    emitters = (name for name in (given.target or "").split(";") if is_excited(gas, name))
    lacking = next((name for name in emitters if not _formed_state(gas, resolved, name)), "")
    if not lacking:
        return ""
    steps = formation_steps(gas, resolved, resolved.target or "")
    signal = f"its rate of formation by {_listed(steps)}" if steps else f"the amount of {resolved.target}"
    return f"The mechanism does not form {lacking}, so {signal} stands in for its emission."


def _listed(steps: list[FormationStep]) -> str:
    return ", ".join(" + ".join(step.reactants + ("M",) * step.has_third_body) for step in steps)


def _emitter(gas: Any, name: str) -> str:
    """Return a name such as OH* if `name` is an excited species, whatever the mechanism calls it, and else `name`."""
    for own in spellings(gas, name):
        for ground in (emitter[:-1] for emitter in _STEPS):
            if gas.species(own).composition == _atoms(ground) and own != _ground_state(gas, ground):
                return f"{ground}*"
    return starred(name)


def _states(gas: Any, name: str) -> list[str]:
    """Return the species of the mechanism that `name` may mean."""
    ground = starred(name).removesuffix("*")
    marked = [each for mark in _MARKS if ground != name for each in spellings(gas, ground + mark)]
    return spellings(gas, name) + [each for each in marked if gas.species(each).composition == _atoms(ground)]


def _formed_state(gas: Any, experiment: IgnitionExperiment, name: str) -> str:
    return next((each for each in _states(gas, name) if _is_formed(gas, experiment, each)), "")


def _is_formed(gas: Any, experiment: IgnitionExperiment, name: str) -> bool:
    """Whether the mixture holds the species, or a reaction makes it from the elements of the mixture."""
    elements = {element for each in experiment.mixture for element in gas.species(each).composition}
    return name in experiment.mixture or any(needed <= elements for needed in _sources(gas, name))


@functools.lru_cache(_REMEMBERED)
def _sources(gas: Any, name: str) -> set[frozenset[str]]:
    """Return the elements of each reaction that forms a species.

    The reverse of quenching does not count for an excited species, since the light of a flame is not thermal.
    """
    ground, sources = _relaxed(gas, name) if is_excited(gas, name) else name, set()
    for reaction in gas.reactions():
        sides = reaction.reactants, reaction.products
        for left, right in (sides, sides[::-1])[: 1 + reaction.reversible]:
            if name not in right or name in left or getattr(reaction.rate, "pre_exponential_factor", 1) == 0:
                continue
            if left.get(ground, 0) - right.get(ground, 0) != right[name]:
                sources.add(frozenset(element for each in left for element in gas.species(each).composition))
    return sources


def _relaxed(gas: Any, excited: str) -> str:
    """Return the ground state of an excited species, whether or not the mechanism has it."""
    name = _emitter(gas, excited).removesuffix("*")
    return next(iter(spellings(gas, name)), "") or _ground_state(gas, name) or name


@functools.lru_cache(_REMEMBERED)
def _ground_state(gas: Any, formula: str) -> str:
    """Return the species of this formula that is named so, or else that of the lowest enthalpy, or else "".

    The formula finds atoms and small radicals under any name, which a user would not think of listing in `species`.
    """
    atoms = _atoms(formula)
    mass = sum(atoms.get(name, 0) * weight for name, weight in zip(gas.element_names, gas.atomic_weights, strict=True))
    alike = map(gas.species, np.flatnonzero(np.isclose(gas.molecular_weights, mass)).tolist())
    isomers = [each for each in alike if each.composition == atoms]
    # Some mechanisms give an excited species the data of its ground state.
    isomers.sort(key=lambda each: (each.name.upper() != formula, each.thermo.h(300), "*" in each.name))
    return str(isomers[0].name) if isomers else ""


def _atoms(formula: str) -> dict[str, int]:
    atoms = collections.Counter[str]()
    for element, count in re.findall(r"([A-Z])([0-9]*)", formula.upper()):
        atoms[element] += int(count or 1)
    return dict(atoms)
