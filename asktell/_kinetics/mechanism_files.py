"""Reads and writes the files of a mechanism, in Cantera's YAML format or in CHEMKIN's."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._io.text import read_text
from . import chemkin_reader, chemkin_writer
from . import mechanism_document as documents
from .mechanism_document import Document
from .reactor import cantera
from .yaml_file import parse_yaml

_YAML_SUFFIXES = (".yaml", ".yml")
_CHEMKIN_SUFFIXES = (".inp", ".ck", ".mech", ".dat")
_UNITS = {"length": "cm", "quantity": "mol", "activation-energy": "cal/mol"}
_TOLERANCE = 1e-6  # of the rates of a written mechanism
_CHECKED_STATES = ((500.0, 1e4), (1100.0, 1e5), (2300.0, 5e6))  # K and Pa


def read(sources: Sequence[Path]) -> tuple[Document, list[Path]]:
    """Return the document of a mechanism, and all files that it came from. The one with the reactions is first."""
    texts = {path: read_text(path) for path in map(_located, sources)}
    for path in texts:
        if path.suffix.lower() in (".cti", ".xml"):
            raise ValueError("Cantera no longer reads this format; convert it with its cti2yaml or ctml2yaml")
    in_yaml = [path for path, text in texts.items() if _is_yaml(path, text)]
    if in_yaml and len(texts) > 1:
        raise ValueError(
            f"{in_yaml[0].name} is a YAML file, which must be given alone; only CHEMKIN files can be listed"
        )
    if in_yaml:
        (path,) = in_yaml
        files = [path, *_imported(path, texts[path])]
        phase = _gas_phase(texts[path])
        if files[1:]:  # Cantera finds imported files only from the real path, but there it reads only UTF-8
            with documents.without_warnings():
                gas = cantera().Solution(path.resolve(), phase["name"], transport_model=None)
        else:
            gas = documents.solution(texts[path], name=phase["name"])
        transport, remarks = str(phase.get("transport", "none")), list[str]()
    else:
        gas, files, remarks = chemkin_reader.read(texts)
        transport = "mixture-averaged"
    if not gas.n_reactions:
        raise ValueError("its gas has no reactions")
    header = {"remarks": remarks} if remarks else {}  # Cantera keeps the entries that come before the phases
    return header | documents.from_solution(gas, transport), files


def _is_yaml(path: Path, text: str) -> bool:
    return path.suffix.lower() in _YAML_SUFFIXES or bool(re.search(r"^phases:", text, re.MULTILINE))


def _located(path: Path) -> Path:
    """Return the file itself, or else the one of that name in Cantera's data folders."""
    for candidate in (path.expanduser(), *(Path(folder) / path for folder in cantera().get_data_directories())):
        if candidate.is_file():
            return candidate
    raise ValueError(f"{path} is a folder; name the files in it" if path.is_dir() else f"there is no file {path}")


def _imported(path: Path, text: str) -> list[Path]:
    """Return the files beside a YAML file from which it takes species or reactions, as in `other.yaml/species`."""
    names = re.findall(r"""(?:^[ -]*|[\[{,] *)["']?([^\n\[{,:"'#]{1,255}\.ya?ml)/""", text, re.MULTILINE)
    return [path.parent / name for name in dict.fromkeys(names) if (path.parent / name).is_file()]


def _gas_phase(text: str) -> dict[str, Any]:
    """Return the entry of the first phase of a YAML file that is an ideal gas with reactions."""
    # The whole file is parsed only if its section of phases cannot be read alone.
    section = re.search(r"^phases:.*?(?=^[A-Za-z]|\Z)", text, re.MULTILINE | re.DOTALL)
    for part in [section[0], text] if section else [text]:
        try:
            content = parse_yaml(part)
            break
        except ValueError as error:
            if part is text:
                raise ValueError(f"it {error}") from None
    phases = content.get("phases") if isinstance(content, dict) else None
    for phase in phases if isinstance(phases, list) else []:
        is_gas = isinstance(phase, dict) and phase.get("thermo") == "ideal-gas"
        if is_gas and isinstance(phase.get("name"), str | int) and phase.get("kinetics", "none") != "none":
            return dict(phase, name=str(phase["name"]))
    raise ValueError("it has no phase that is an ideal gas with reactions")


def contents(document: Document, path: Path, protected: Sequence[Path]) -> dict[Path, str]:
    """Return the text of each file to write, after checking that it can be written and gives the same rates."""
    suffix = path.suffix.lower()
    if suffix not in _YAML_SUFFIXES + _CHEMKIN_SUFFIXES:
        raise ValueError(f"its name must end in .yaml or .yml, or for CHEMKIN in {', '.join(_CHEMKIN_SUFFIXES)}")
    gas = documents.solution(documents.to_text(document))
    is_yaml = suffix in _YAML_SUFFIXES
    texts = {path: _yaml_text(document, gas)} if is_yaml else chemkin_writer.contents(document, path)
    for target in texts:
        _check_target(target, protected)
    _check_same(gas, documents.solution(texts[path]) if is_yaml else chemkin_reader.read(texts)[0])
    return texts


def _check_target(path: Path, protected: Sequence[Path]) -> None:
    folder = path.resolve().parent
    if any(path.resolve() == file or (path.exists() and file.exists() and path.samefile(file)) for file in protected):
        raise ValueError(f"{path} is a file of the original mechanism, and is not overwritten")
    if path.is_dir():
        raise ValueError(f"{path} is a folder")
    if not folder.is_dir():
        raise ValueError(f"the folder {folder} does not exist")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ValueError(f"there is no permission to write in {folder}")


def _yaml_text(document: Document, gas: Any) -> str:
    """Return YAML in Cantera's usual layout and units."""
    text = str(gas.write_yaml(units=_UNITS, precision=15, header=True))
    if model := document["phases"][0].get("transport"):  # to build the model itself would be slow for many species
        head, phases, rest = text.rpartition("\nphases:\n")
        text = head + phases + rest.replace("\n    kinetics:", f"\n    transport: {model}\n    kinetics:", 1)
    # Cantera's writer leaves out the definitions of elements.
    return f"{text}\nelements: {json.dumps(document['elements'])}\n" if "elements" in document else text


def _check_same(gas: Any, copy: Any) -> None:
    """Raise ValueError unless a mechanism that was read back has the same rates in both directions."""
    if (copy.n_species, copy.n_reactions) != (gas.n_species, gas.n_reactions):
        raise ValueError("the format cannot express all of its species and reactions")
    for state in _CHECKED_STATES:
        gas.TPX = copy.TPX = *state, np.linspace(1, 2, gas.n_species)
        for rates in ("forward_rates_of_progress", "reverse_rates_of_progress"):
            is_same = np.isclose(getattr(copy, rates), getattr(gas, rates), _TOLERANCE, 1e-250, equal_nan=True)
            if not is_same.all():
                raise ValueError(f"the format cannot express the rate of {gas.reaction(is_same.argmin()).equation}")
