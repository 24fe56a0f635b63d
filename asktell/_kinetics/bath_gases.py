"""Adds an inert gas to a mechanism that lacks it."""

import math
from pathlib import Path
from typing import Any

from .mechanism_document import Document, renamed_reaction, without_warnings
from .rate_change import plain
from .reactor import cantera

BATH_GASES = ("HE", "NE", "AR", "KR", "XE", "N2")

# The Lennard-Jones diameter in angstroms and well depth in K. Helium and argon are as in CHEMKIN's transport
# database. The others are from viscosities: R. A. Svehla, NASA Technical Report R-132 (1962).
_LENNARD_JONES = {
    "HE": (2.576, 10.2),
    "NE": (2.820, 32.8),
    "AR": (3.330, 136.5),
    "KR": (3.655, 178.9),
    "XE": (4.047, 231.0),
}
_STANDARD_TEMPERATURE = 298.15


def add_bath_gas(document: Document, name: str) -> None:
    """Append the gas `name`, in capitals, to the species unless it is there, and its reactions to the reactions."""
    phase, species = document["phases"][0], document["species"]
    if name in map(str.upper, phase["species"]):
        return
    if name not in BATH_GASES:
        raise ValueError(
            f"{name} cannot be added as a bath gas; the gases that can be added are {', '.join(BATH_GASES)}"
        )
    pressure = species[0]["thermo"].get("reference-pressure", cantera().one_atm)  # all species must share it
    new = _nitrogen(pressure) if name == "N2" else _noble_gas(name, pressure)
    if model := _model_collider(species, new["composition"]):
        reactions = document["reactions"]
        for entry in reactions:
            _copy_efficiency(entry, model, name)
        reactions += [_with_collider(entry, model, name) for entry in reactions if _has_collider(entry, model)]
    species.append(new)
    phase["species"].append(name)
    phase["elements"] += [element for element in new["composition"] if element not in phase["elements"]]


def _noble_gas(name: str, pressure: float) -> dict[str, Any]:
    """Return a monatomic ideal gas: its heat capacity is 5R/2, and its entropy that of Sackur and Tetrode."""
    ct = cantera()
    element = name.capitalize()
    mass = ct.Element(element).weight / ct.avogadro
    entropy = 2.5 + math.log((2 * math.pi * mass / ct.planck**2) ** 1.5 * ct.boltzmann**2.5 / pressure)
    coefficients = [2.5, 0.0, 0.0, 0.0, 0.0, -2.5 * _STANDARD_TEMPERATURE, round(entropy, 7)]
    diameter, well_depth = _LENNARD_JONES[name]
    thermo = {"model": "NASA7", "temperature-ranges": [50.0, 1000.0, 20000.0], "data": [coefficients] * 2}
    return {
        "name": name,
        "composition": {element: 1.0},
        "thermo": thermo | {"reference-pressure": pressure},
        "transport": {"model": "gas", "geometry": "atom", "diameter": diameter, "well-depth": well_depth},
        "note": "Added by asktell as a bath gas.",
    }


def _nitrogen(pressure: float) -> dict[str, Any]:
    """Return the nitrogen of GRI-Mech 3.0, which comes with Cantera."""
    ct = cantera()
    paths = [Path(folder, "gri30.yaml") for folder in reversed(ct.get_data_directories())]  # the user's come last
    with without_warnings():
        species = ct.Species.list_from_file(str(next(filter(Path.is_file, paths), "gri30.yaml")))
    entry = plain(next(each for each in species if each.name == "N2").input_data)
    for coefficients in entry["thermo"]["data"]:
        coefficients[-1] -= math.log(pressure / ct.one_atm)
    entry["thermo"]["reference-pressure"] = pressure
    return dict(entry, note="Added by asktell as a bath gas, from GRI-Mech 3.0.")


def _model_collider(species: list[dict[str, Any]], composition: dict[str, float]) -> str | None:
    """Return the species that a new gas collides like: the same gas under another name, or argon for a noble gas."""
    for wanted in [composition] if "N" in composition else [composition, {"Ar": 1}]:
        if names := [each["name"] for each in species if each["composition"] == wanted]:
            return str(min(names, key=len))  # excited states have longer names
    return None


def _copy_efficiency(entry: dict[str, Any], model: str, name: str) -> None:
    """Give `name` the efficiency of `model`, unless the reaction states one for it although it was no species."""
    if "colliders" in entry:
        colliders = {each["name"]: each for each in entry["colliders"]}
        if model in colliders and name not in colliders:
            entry["colliders"].append(colliders[model] | {"name": name})
    elif {"M", "(+M)"} & set(entry["equation"].split()) and (listed := entry.get("efficiencies")):
        stated = [key for key in listed if key.upper() == name]
        if stated:
            listed[name] = listed.pop(stated[0])
        elif model in listed:
            listed[name] = listed[model]


def _has_collider(entry: dict[str, Any], model: str) -> bool:
    left, _, right = entry["equation"].replace("<=>", "=>").partition(" => ")
    return all({model, f"(+{model})"} & set(side.split()) for side in (left, right))


def _with_collider(entry: dict[str, Any], model: str, name: str) -> dict[str, Any]:
    copy = renamed_reaction({key: value for key, value in entry.items() if key != "id"}, {model: name})
    return copy | {"note": f"Added by asktell: {name} is taken to collide as {model} does."}
