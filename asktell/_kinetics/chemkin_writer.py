"""Writes a mechanism as CHEMKIN files.

Cantera's own yaml2ck rounds efficiencies to four digits, and drops default efficiencies and the notes of reactions.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .chemkin_dialects import to_ascii
from .mechanism_document import Document, renamed_reaction, solution, to_text, transport_model

_CALORIE_PER_MOLE = 4184.0  # J/kmol
_ATMOSPHERE = 101325.0
_VOLUME = 1000.0  # cm3/mol in one m3/kmol
_WIDTH = 80
_MAX_NAME = 16  # characters; CHEMKIN's interpreter allows no more
_GEOMETRIES = ("atom", "linear", "nonlinear")
_TRANSPORT_KEYS = ("well-depth", "diameter", "dipole", "polarizability", "rotational-relaxation")
_FALLOFF_KEYS = {"Troe": ("A", "T3", "T1", "T2"), "SRI": ("A", "B", "C", "D", "E")}


def contents(document: Document, path: Path) -> dict[Path, str]:
    """Return the text of the file of reactions, and of the files of thermodynamic and transport data beside it.

    Raises:
        ValueError: CHEMKIN's format cannot express a species or a reaction.
    """
    document = _with_allowed_names(document)
    species = document["species"]
    files = {
        path: _mechanism(document, solution(to_text(document))),
        path.with_name(f"{path.stem}_thermo.dat"): _section(
            "THERMO\n   300.000  1000.000  5000.000", map(_thermo, species)
        ),
    }
    if transport_model(document):
        files[path.with_name(f"{path.stem}_transport.dat")] = map(_transport, species)
    return {file: to_ascii("\n".join(lines)) + "\n" for file, lines in files.items()}


def _with_allowed_names(document: Document) -> Document:
    """Replace each name that CHEMKIN does not allow by its start and a number, and list these in the description."""
    phase, names = document["phases"][0], dict[str, str]()
    taken = {name.upper() for name in phase["species"]}
    for name in phase["species"]:
        start = re.sub(r"[ !/=?]", "_", to_ascii(name))
        if start != name or len(name) > _MAX_NAME:
            choices = (f"{start[: _MAX_NAME - len(f'-{n}')]}-{n}" for n in itertools.count(1))
            names[name] = next(choice for choice in choices if choice.upper() not in taken)
            taken.add(names[name].upper())
    if not names:
        return document
    table = (f"{new} is the species {old.encode('ascii', 'backslashreplace').decode()}" for old, new in names.items())
    return document | {
        "description": "\n".join([document["description"], *table]),
        "phases": [phase | {"species": [names.get(name, name) for name in phase["species"]]}],
        "species": [each | {"name": names.get(each["name"], each["name"])} for each in document["species"]],
        "reactions": [renamed_reaction(each, names) for each in document["reactions"]],
    }


def _mechanism(document: Document, gas: Any) -> Iterable[str]:
    weights = {each["symbol"]: f"/{each['atomic-weight']!r}/" for each in document.get("elements", [])}
    reactions = zip(document["reactions"], gas.reactions(), strict=True)
    names = gas.species_names
    return [
        *_comment(document["description"]),
        *_section("ELEMENTS", [_wrapped(name.upper() + weights.get(name, "") for name in gas.element_names)]),
        *_section("SPECIES", [_wrapped(names)]),
        *_section("REACTIONS CAL/MOLE MOLES", ("\n".join(_reaction(*each, names)) for each in reactions)),
    ]


def _section(title: str, entries: Iterable[str]) -> Iterable[str]:
    return [title, *entries, "END"]


def _comment(note: object) -> list[str]:
    return [f"! {line}".rstrip() for line in to_ascii(str(note).replace("\r", "\n")).splitlines()]


def _wrapped(words: Iterable[str]) -> str:
    lines = [""]
    for word in words:
        if lines[-1] and len(lines[-1]) + len(word) >= _WIDTH:
            lines.append("")
        lines[-1] += f" {word}"
    return "\n".join(lines)


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.12G}" for value in values)


def _arrhenius(terms: dict[str, float], order: float) -> str:
    return _numbers([terms["A"] * _VOLUME ** (order - 1), terms["b"], terms["Ea"] / _CALORIE_PER_MOLE])


def _reaction(entry: dict[str, Any], reaction: Any, species: list[str]) -> Iterator[str]:
    yield from _comment(entry.get("note", ""))
    first, *others = _rate(entry, reaction)
    # Spaces go, unless an ion's charge could be taken for a plus sign.
    has_ions = any(name.endswith("+") for name in reaction.reactants | reaction.products)
    yield f"{entry['equation'] if has_ions else entry['equation'].replace(' ', ''):<32} {first}"
    yield from (f"  {line}" for line in others)
    if (third := reaction.third_body) and third.name == "M":
        listed, default = third.efficiencies, third.default_efficiency
        efficiencies = {name: listed.get(name, default) for name in species if name in listed or default != 1}
        if efficiencies:
            yield _wrapped(f"{name}/{_numbers([value])}/" for name, value in efficiencies.items())
    yield from (f"  FORD /{name} {_numbers([order])}/" for name, order in reaction.orders.items())
    if reaction.duplicate:
        yield "  DUPLICATE"


def _rate(entry: dict[str, Any], reaction: Any) -> list[str]:
    """Return the three numbers that follow the equation, and then the further lines of the rate."""
    order = sum((reaction.reactants | reaction.orders).values())
    order += bool(reaction.third_body and reaction.third_body.mass_action)
    kind = reaction.rate.type
    if kind == "Arrhenius":
        return [_arrhenius(entry["rate-constant"], order)]
    if kind == "pressure-dependent-Arrhenius":
        rates = entry["rate-constants"]
        lines = [f"PLOG /{_numbers([each['P'] / _ATMOSPHERE])} {_arrhenius(each, order)}/" for each in rates]
        return [_arrhenius(rates[-1], order), *lines]
    if kind == "Chebyshev":
        rows = entry["data"]
        values = [value for row in rows for value in row]
        values[0] += (order - 1) * math.log10(_VOLUME)
        return [
            "1 0 0",
            f"TCHEB /{_numbers(entry['temperature-range'])}/",
            f"PCHEB /{_numbers(pressure / _ATMOSPHERE for pressure in entry['pressure-range'])}/",
            f"CHEB /{len(rows)} {len(rows[0])}/",
            *(f"CHEB /{_numbers(values[start : start + 3])}/" for start in range(0, len(values), 3)),
        ]
    if kind not in ("falloff", "chemically-activated") or "Tsang" in entry:
        raise ValueError(
            f"CHEMKIN has no {reaction.reaction_type} rate, which {reaction.equation} has; write YAML instead"
        )
    low, high = entry["low-P-rate-constant"], entry["high-P-rate-constant"]
    if kind == "falloff":
        lines = [_arrhenius(high, order), f"LOW /{_arrhenius(low, order + 1)}/"]
    else:
        lines = [_arrhenius(low, order), f"HIGH /{_arrhenius(high, order - 1)}/"]
    for name, keys in _FALLOFF_KEYS.items():
        if name in entry:
            lines.append(f"{name.upper()} /{_numbers(entry[name][key] for key in keys if key in entry[name])}/")
    return lines


def _thermo(species: dict[str, Any]) -> str:
    """Return the four lines of a species' NASA polynomials, in their fixed columns."""
    name, thermo, composition = species["name"], species["thermo"], species["composition"]
    if thermo["model"] != "NASA7" or thermo.get("reference-pressure", _ATMOSPHERE) != _ATMOSPHERE:
        raise ValueError(f"CHEMKIN needs NASA7 polynomials at 1 atm, which {name} does not have; write YAML instead")
    if len(composition) > 5 or any(
        count % 1 or count > 999 or len(symbol) > 2 for symbol, count in composition.items()
    ):
        raise ValueError(f"CHEMKIN's thermodynamic records cannot hold the composition of {name}; write YAML instead")
    atoms = [f"{symbol.upper():<2}{count:3.0f}" for symbol, count in composition.items()]
    limits = thermo["temperature-ranges"]
    middle = f"{limits[1]:8.2f}" if round(limits[1], 2) == limits[1] else f"{limits[1]:8.3f}"[:8]
    first = f"{name:<24}{''.join(atoms[:4]):<20}G{limits[0]:10.3f}{limits[-1]:10.3f}{middle}{''.join(atoms[4:])}"
    numbers = [_coefficient(value) for value in (*thermo["data"][-1], *thermo["data"][0])]
    rows = [first, *("".join(numbers[start : start + 5]) for start in (0, 5, 10))]
    notes = [*_comment(species.get("note", "")), *_comment(thermo.get("note", ""))]
    return "\n".join([*notes, *(f"{row:<79}{number}" for number, row in enumerate(rows, 1))])


def _coefficient(value: float) -> str:
    """Return 15 characters: the usual nine digits if they are exact, and otherwise as many as fit."""
    usual = f"{value:15.8E}"
    if len(usual) == 15 and float(usual) == value:
        return usual
    forms = [f"{value:#.{digits}G}".replace("E-0", "E-") for digits in range(14, 6, -1)]
    return next(form for form in forms if len(form) <= 15).rjust(15)


def _transport(species: dict[str, Any]) -> str:
    data = species["transport"]
    values = "".join(f" {float(_numbers([data.get(key, 0)]))!r:>9}" for key in _TRANSPORT_KEYS)
    note = " ".join(str(data.get("note", "")).split())
    return f"{species['name']:<18} {_GEOMETRIES.index(data['geometry'])}{values}" + (f" ! {note}" if note else "")
