"""Converts between a `cantera.Solution` and its document: the content of a YAML file as plain dicts and lists."""

import contextlib
import itertools
import json
import math
import os
import re
import shutil
import tempfile
import threading
import uuid
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from .rate_change import plain
from .reactor import cantera

Document: TypeAlias = dict[str, Any]

_MAX_REASON = 1200  # characters
_PHASE_KEYS = ("thermo", "skip-undeclared-third-bodies")
_LONG_TEXT = 200_000  # characters; Cantera's time grows with the square of a text's length, but not of a file's
_FOLDER = uuid.uuid4().hex
_TIMES = itertools.count(10**9, 2)  # some file systems keep only even seconds
_LOCK = threading.RLock()  # the filters of warnings are shared by all threads


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """Silence Cantera, which warns of each small step in a species' polynomials whenever it builds a phase."""
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def reason(error: Exception) -> str:
    """Return an error's message as one line of limited length, without Cantera's frame of asterisks."""
    text = " ".join(re.sub(r"\*{5,}|CanteraError thrown by \S+|InputFileError thrown by \S+", "", str(error)).split())
    return text if len(text) <= _MAX_REASON else f"{text[:_MAX_REASON]} ..."


def solution(text: str, transport: str | None = None, **options: str) -> Any:
    """Return the `cantera.Solution` of this YAML text."""
    with without_warnings(), contextlib.ExitStack() as stack:
        source = {"yaml": text}
        if len(text) > _LONG_TEXT:
            with contextlib.suppress(OSError):  # without a folder for temporary files, it only takes longer
                source = {"infile": str(stack.enter_context(_as_file(text)))}
        return cantera().Solution(**source, **options, transport_model=transport)


@contextlib.contextmanager
def _as_file(text: str) -> Iterator[Path]:
    """Hold the text in a temporary file.

    Cantera keeps every file that it has parsed in memory, until it sees the same path with another time of change.
    So a process always uses the same path, and never the same time.
    """
    path = Path(tempfile.gettempdir(), f"asktell-{_FOLDER}-{os.getpid()}", "mechanism.yaml")
    path.parent.mkdir(mode=0o700)
    try:
        path.write_text(text, encoding="utf-8")
        os.utime(path, (next(_TIMES),) * 2)
        yield path
    finally:
        shutil.rmtree(path.parent, ignore_errors=True)


def transport_model(document: Document) -> str | None:
    """Return the transport model to use, or None if a species has no transport data."""
    if not all("transport" in species for species in document["species"]):
        return None
    return str(document["phases"][0].get("transport", "mixture-averaged"))


def renamed_reaction(entry: dict[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """Return the entry of a reaction with new names for some of its species."""
    words = {**names, **{f"(+{old})": f"(+{new})" for old, new in names.items()}}
    copy = entry | {"equation": " ".join(words.get(word, word) for word in entry["equation"].split())}
    for key in {"efficiencies", "orders"} & set(entry):
        copy[key] = {names.get(species, species): value for species, value in entry[key].items()}
    return copy


def to_text(document: Document) -> str:
    """Return JSON, which Cantera reads as YAML. Each entry has its own line, since Cantera's errors quote lines."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    sections = [
        f'"{key}": ' + ("[\n" + ",\n".join(map(encode, value)) + "]" if isinstance(value, list) else encode(value))
        for key, value in document.items()
    ]
    return "{" + ",\n".join(sections) + "}\n"


def from_solution(gas: Any, transport: str) -> Document:
    """Return the document of an ideal gas with this transport model. It refers to no other file."""
    given = plain(gas.input_data)
    phase = {"name": gas.name} | {key: given[key] for key in _PHASE_KEYS if key in given}
    phase |= {"elements": gas.element_names, "species": gas.species_names, "kinetics": "gas"}
    species = [plain(each.input_data) for each in gas.species()]
    for entry in species:
        # An ideal gas does not use these, so Cantera leaves them in the units of the file.
        entry.pop("equation-of-state", None)
        entry.pop("critical-parameters", None)
    if transport != "none" and all("transport" in entry for entry in species):
        phase["transport"] = transport
    document = {"description": str(gas.input_header.get("description", "")), "phases": [phase]}
    if elements := _own_elements(gas):
        document["elements"] = elements
    return document | {"species": species, "reactions": [plain(each.input_data) for each in gas.reactions()]}


def _own_elements(gas: Any) -> list[dict[str, Any]]:
    """Return the elements that the mechanism defines itself, such as isotopes."""
    ct = cantera()
    own = []
    for symbol, weight in zip(gas.element_names, gas.atomic_weights, strict=True):
        with contextlib.suppress(ct.CanteraError):
            if symbol == "E" or math.isclose(ct.Element(symbol).weight, weight, rel_tol=1e-12):
                continue
        own.append({"symbol": symbol, "atomic-weight": float(weight)})
    return own
