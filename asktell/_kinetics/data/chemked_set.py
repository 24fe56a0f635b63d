"""Reads a ChemKED file as a data set, with its stated uncertainties and its source."""

import math
from pathlib import Path
from typing import Any

from ..._io.numbers import parse_number
from ..._util import checks
from ..chemked import ChemkedFile, read_quantity
from ..experiments import IgnitionExperiment
from .data_set import DataSet, Measurement
from .reading import data_set, single_value, usable_rows
from .units import TIME

_EXCITED = {"OHEX": "OH*", "CHEX": "CH*"}  # in files that were converted from ReSpecTh
_BOUNDS = ("upper-uncertainty", "lower-uncertainty")


def read_chemked_set(path: Path, name: str) -> DataSet:
    """Return the measurements of a file. Raises ValueError if it has none that can be simulated."""
    file, notes = ChemkedFile(path), list[str]()

    def measurement(point: Any) -> Measurement:
        doubts = list[str]()
        experiment = file.experiment(point, _EXCITED, doubts)
        notes.extend(f"{doubt[0].upper()}{doubt[1:]}." for doubt in doubts)
        try:
            stated = _uncertainty(file.properties(point)["ignition-delay"])
        except ValueError as error:
            notes.append(f"An uncertainty is not used: {error}.")
            stated = math.nan, False
        return single_value(experiment, experiment.delay, *stated, notes)

    measurements = usable_rows(
        ((f"datapoint {i}", point) for i, point in enumerate(file.points, 1)), measurement, notes
    )
    has_history = any(
        isinstance(each.conditions, IgnitionExperiment) and each.conditions.volume_history for each in measurements
    )
    is_machine = file.apparatus == "rapid-compression-machine" or (has_history and file.apparatus != "shock-tube")
    kind = "compression machine" if is_machine else "shock tube"
    is_stated = is_machine or file.apparatus == "shock-tube"
    return data_set(name, kind, measurements, *_source(file.reference), notes, states_apparatus=is_stated)


def _uncertainty(delay: Any) -> tuple[float, bool]:
    """Return the uncertainty of a delay, or the mean of its upper and lower one, and whether it is relative."""
    parts = [part for part in delay[1:] if isinstance(part, dict)] if isinstance(delay, list) else []
    stated = {key: value for part in parts for key, value in part.items() if value is not None}
    keys = ["uncertainty"] if "uncertainty" in stated else [key for key in _BOUNDS if key in stated]
    if not keys:
        return math.nan, False
    is_relative = (
        checks.one_of("uncertainty-type", stated.get("uncertainty-type"), ("absolute", "relative")) == "relative"
    )
    sizes = [_ratio(stated[key]) if is_relative else read_quantity(stated, key, TIME) for key in keys]
    return (sizes[0] if keys == ["uncertainty"] else sum(map(abs, sizes)) / len(sizes)), is_relative


def _ratio(given: Any) -> float:
    text = str(given).strip() if isinstance(given, str | int | float) else ""
    if (value := parse_number(text.removesuffix("%"))) is None:
        raise ValueError("a relative uncertainty must be a number")
    return value / 100 if text.endswith("%") else value


def _source(reference: Any) -> tuple[str, str]:
    """Return the DOI and the citation."""
    if not isinstance(reference, dict):
        return _text(reference), _text(reference)
    authors = reference.get("authors")
    names = (
        [each.get("name") if isinstance(each, dict) else each for each in authors]
        if isinstance(authors, list)
        else [authors]
    )
    parts = *names, *(reference.get(key) for key in ("journal", "volume", "pages", "year"))
    return _text(reference.get("doi")), ", ".join(filter(None, map(_text, parts)))


def _text(value: Any) -> str:
    return str(value) if isinstance(value, str | int) else ""
