"""Reads ignition delays in the ChemKED format (Weber and Niemeyer 2018)."""

import os
import re
import reprlib
import warnings
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._io.numbers import parse_number
from .._io.text import read_text
from .._util import checks
from .._util.types import Array
from .data.units import CELSIUS, PRESSURE, RATE, TEMPERATURE, TIME, ZERO_CELSIUS, unit_size
from .experiments import SAME_VOLUME, IgnitionExperiment, check_compressed, check_total, has_stroke
from .history import checked_rows, end_of_compression, noise
from .yaml_file import read_yaml

_KINDS = ("mole fraction", "mole percent", "mass fraction")

_HISTORY_KEYS = ("time-histories", "time-history", "volume-history", "volume-histories")
_COMPRESSED_KEYS = ("compressed-temperature", "compressed-pressure", "compression-time")
_BASIC_KEYS = ("temperature", "pressure", "composition", "ignition-delay", "ignition-type", "pressure-rise", "rcm-data")
_READ_KEYS = (*_BASIC_KEYS, *_COMPRESSED_KEYS, *_HISTORY_KEYS)
# These describe an experiment without changing the simulation of its overall delay.
_DESCRIPTIVE_KEYS = ("equivalence-ratio", "first-stage-ignition-delay", "compression-ratio", "stroke", "clearance")
_COMMENT_KEYS = ("comment", "comments", "note", "notes", "detail")
_HEAT_LOSS_KEYS = ("global-heat-exchange-coefficient", "exchange-area")
_STATE_HISTORIES = ("pressure", "temperature", "piston position")  # a volume history says the same
_SIGNAL_HISTORIES = ("light emission", "OH emission", "absorption")  # results, which do not act on the gas


def read_chemked(path: str | os.PathLike[str], species: Mapping[str, str] | None = None) -> list[IgnitionExperiment]:
    """Read the experiments of a ChemKED file, from a shock tube or a rapid compression machine.

    Args:
        species: A dict from the file's species names to the mechanism's, where they differ by more than case, as in
            `{"n-heptane": "NC7H16"}`.

    Raises:
        ValueError: The file is not valid ChemKED, holds another type of experiment, or states a condition that
            cannot be simulated.

    Example:
        >>> from pathlib import Path
        >>> from asktell.problems import read_chemked
        >>> _ = Path("shock.yaml").write_text('''
        ... datapoints:
        ...   - temperature: [1300 K]
        ...     pressure: [2 bar]
        ...     ignition-delay: [0.5 ms]
        ...     ignition-type: {target: pressure, type: d/dt max}
        ...     composition:
        ...       kind: mole percent
        ...       species: [{species-name: H2, amount: [60]}, {species-name: O2, amount: [40]}]
        ... ''')
        >>> [(each.temperature, each.pressure, each.delay) for each in read_chemked("shock.yaml")]
        [(1300.0, 200000.0, 0.0005)]
    """
    file = ChemkedFile(path)
    experiments, doubts = [], dict[str, int]()  # each doubt is reported for the first datapoint that raises it
    for number, point in enumerate(file.points, 1):
        found = list[str]()
        try:
            experiments.append(file.experiment(point, species or {}, found))
        except ValueError as error:
            raise ValueError(f"{path}, datapoint {number}: {error}") from None
        for doubt in found:
            doubts.setdefault(doubt, number)
    for doubt, number in doubts.items():
        warnings.warn(f"{path}, datapoint {number}: {doubt}", stacklevel=2)
    return experiments


class ChemkedFile:
    """The datapoints of a file, and what they have in common."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        document = read_yaml(Path(path))
        points = document.get("datapoints") if isinstance(document, dict) else None
        if not isinstance(points, list) or not points:
            raise ValueError(f"{path} is not a ChemKED file: it has no list of datapoints")
        if (kind := document.get("experiment-type", "ignition delay")) != "ignition delay":
            raise ValueError(f"{path} holds experiments of the type {reprlib.repr(kind)}, not ignition delays")
        apparatus = document.get("apparatus")
        for key in [*document, *(apparatus if isinstance(apparatus, dict) else ())]:
            if _spelling(key) in ("pressure-rise", "rcm-data", *_COMPRESSED_KEYS, *_HISTORY_KEYS):
                raise ValueError(f"{path}: {key} belongs in a datapoint or in common-properties")
        self.points, self.reference = points, document.get("reference")
        self.apparatus = _spelling(apparatus.get("kind") if isinstance(apparatus, dict) else apparatus)
        common = next((value for key, value in document.items() if _spelling(key) == "common-properties"), None)
        self._common, self._anchored = common or {}, _anchored_keys(read_text(Path(path)))

    def properties(self, point: Any) -> dict[str, Any]:
        """Return the properties of a datapoint, and the common ones that have no anchor by which to refer to them."""
        shared = {} if "common-properties" in self._anchored else _properties(self._common, self._anchored)
        own = _properties(point)
        if own.keys() & _HISTORY_KEYS:
            shared = {key: value for key, value in shared.items() if key not in _HISTORY_KEYS}
        return shared | own

    def experiment(self, point: Any, species: Mapping[str, str], doubts: list[str]) -> IgnitionExperiment:
        """Return the experiment of a datapoint. Raises ValueError for any fault in it."""
        try:
            return _experiment(self.properties(point), self.apparatus, species, doubts)
        except KeyError as error:
            raise ValueError(f"{error} is missing") from None
        except (TypeError, AttributeError, IndexError) as error:
            raise ValueError(str(error)) from None


def _spelling(key: Any) -> str:
    return re.sub(r"[\s_]+", "-", key.strip().lower()) if isinstance(key, str) else reprlib.repr(key)


def _anchored_keys(text: str) -> set[str]:
    """Return the keys in common-properties whose values have an anchor, which the parsed document does not show."""
    section = re.search(
        r"^( *)\W?common[-_ ]properties.*(?:\n(?:\1 .*| *#.*| *$))*", text, re.MULTILINE | re.IGNORECASE
    )
    bare = re.sub("#.*", "", section[0]) if section else ""
    return {_spelling(key) for key in re.findall(r"([A-Za-z][\w -]{0,60})[\"']? *:[\s\[-]*&", bare)}


def _properties(given: Any, left_out: Container[str] = ()) -> dict[str, Any]:
    """Return the entries of a mapping and of its rcm-data, under keys that are spelt as in the schema."""
    if not isinstance(given, dict):
        raise ValueError(f"expected keys with values, got {reprlib.repr(given)}")
    entries = {_spelling(key): value for key, value in given.items() if _spelling(key) not in left_out}
    machine = _properties(entries.pop("rcm-data") or {}, left_out) if "rcm-data" in entries else {}
    if len({_spelling(key) for key in given}) < len(given):
        raise ValueError(f"the same key appears in two spellings among {reprlib.repr(list(given))}")
    return entries | machine


def _experiment(
    point: dict[str, Any], apparatus: str, species: Mapping[str, str], doubts: list[str]
) -> IgnitionExperiment:
    """Return the experiment of a datapoint, and add to `doubts` what the user should be warned of."""
    for key in point:
        if key in _HEAT_LOSS_KEYS:
            raise ValueError(f"{key} cannot be simulated, since the reactor is adiabatic; give a volume history")
        if key not in (*_READ_KEYS, *_DESCRIPTIVE_KEYS, *_COMMENT_KEYS):
            doubts.append(f"ignored the {checks.unknown('key', key, _READ_KEYS)}")
    mixture, by_mass = _mixture(point["composition"], species)
    history = _volume_history(point)
    if history is None:  # a rapid compression cannot be simulated then, so start from the compressed state
        is_compressed = bool(point.keys() & _COMPRESSED_KEYS)
    else:
        is_compressed = not has_stroke(history) and "compressed-temperature" in point
        if apparatus == "shock-tube":  # the gas is compressed throughout, and the delay counts from the shock
            history = history - [max(history[0, 0], 0), 0]
        else:
            history = history - [_end_of_stroke(point, history, doubts) if has_stroke(history) else history[0, 0], 0]
    stage = "compressed-" if is_compressed else ""
    temperature = read_quantity(point, f"{stage}temperature", TEMPERATURE)
    if apparatus == "rapid-compression-machine" and history is None:
        check_compressed(
            temperature, "a volume history is needed, or else compressed-temperature and compressed-pressure"
        )
    definition = point["ignition-type"]
    return IgnitionExperiment(
        temperature,
        read_quantity(point, f"{stage}pressure", PRESSURE),
        mixture,
        read_quantity(point, "ignition-delay", TIME),
        read_quantity(point, "pressure-rise", RATE) if "pressure-rise" in point else 0.0,
        by_mass=by_mass,
        target=species.get(definition["target"], definition["target"]),
        criterion=definition["type"],
        volume_history=history,
    )


def _end_of_stroke(point: dict[str, Any], history: Array, doubts: list[str]) -> float:
    """Return the time from which the delay counts: the stated compression-time, unless the history contradicts it."""
    end = end_of_compression(history)
    if "compression-time" not in point:
        return end
    times, volumes = history.T
    duration = read_quantity(point, "compression-time", TIME)
    stated = min(duration, times[0] + duration, key=lambda time: abs(time - end))  # the times need not begin at 0
    if np.interp(stated, times, volumes, np.inf, np.inf) <= (1 + SAME_VOLUME + noise(history)) * volumes.min():
        return float(stated)
    doubts.append(
        f"the compression-time is {1e3 * duration:.4g} ms, but the volume is smallest at {1e3 * end:.4g} ms; "
        "the delay is counted from the smallest volume"
    )
    return end


def read_quantity(point: dict[str, Any], key: str, units: Mapping[str, float]) -> float:
    """Return a quantity in SI units, from text such as "1.5 atm" or a list of that text and its uncertainty."""
    text = _first(point[key])
    found = (
        re.fullmatch(r"\s*([-+0-9.,]+(?:[eE][-+]?[0-9]+)?)\s*(\S.*)", text, re.DOTALL)
        if isinstance(text, str)
        else None
    )
    if not found or (value := parse_number(found[1])) is None:
        raise ValueError(f"{key} must be a number with a unit, got {reprlib.repr(text)}")
    if units is TEMPERATURE and found[2].strip().lower() in CELSIUS:
        return value + ZERO_CELSIUS
    return value * unit_size(key, found[2], units)


def _first(entry: Any) -> Any:
    return entry[0] if isinstance(entry, list) and entry else entry


def _mixture(composition: Any, species: Mapping[str, str]) -> tuple[dict[str, float], bool]:
    """Return the amount of each species, and whether the amounts are mass fractions.

    Early versions of the format list the species directly, each with a key such as `mole-fraction`.
    """
    entries = composition if isinstance(composition, list) else composition["species"]
    mixture, kinds = dict[str, float](), set[str]()
    for entry in entries:
        key = next((key for key in entry if str(key).replace("-", " ") in _KINDS), "amount")
        kind = key.replace("-", " ") if key != "amount" else entry.get("kind") or composition["kind"]
        kinds.add(checks.one_of("kind of composition", kind, _KINDS))
        if not isinstance(name := entry["species-name"], str):
            raise ValueError(f"a species-name must be text, got {reprlib.repr(name)}")
        name = species.get(name, name)
        mixture[name] = mixture.get(name, 0.0) + checks.number(f"the amount of {name}", _first(entry[key]))
    if len(kinds) > 1:
        raise ValueError(f"the composition mixes {' and '.join(sorted(kinds))}; use only one of them")
    check_total(mixture)
    return mixture, "mass fraction" in kinds


def _volume_history(point: dict[str, Any]) -> Array | None:
    """Return rows of (time in seconds, volume), or None if the datapoint has no volume history."""
    tables, states = [], []
    for key in _HISTORY_KEYS:
        given = point.get(key) or []
        for entry in given if isinstance(given, list) else [given]:
            if not isinstance(entry, dict):
                raise ValueError(f"{key} must have a time, a quantity and values, got {reprlib.repr(entry)}")
            inner = entry.get("quantity")  # some files put the whole history under this key
            history = {"type": entry.get("type"), **inner} if isinstance(inner, dict) and "values" in inner else entry
            kind = history.get("type") or ("volume" if "volume" in history or key.startswith("volume") else None)
            checks.one_of(f"type of {key}", kind, ("volume", *_STATE_HISTORIES, *_SIGNAL_HISTORIES))
            if kind == "volume":
                tables.append(_volume_rows(history))
            elif kind in _STATE_HISTORIES:
                states.append(kind)
    if states and not tables:
        raise ValueError(f"a history of {states[0]} cannot be simulated; give a volume history, or remove this one")
    if any(not np.array_equal(table, tables[0]) for table in tables[1:]):
        raise ValueError(f"it has {len(tables)} volume histories that differ; keep only one")
    return tables[0] if tables else None


def _volume_rows(history: dict[str, Any]) -> Array:
    rows = history["values"]
    if not isinstance(rows, list) or not rows:
        raise ValueError("the values of a volume history must be rows of numbers in the file itself")
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or not {int, float}.issuperset(map(type, row)):
            raise ValueError(f"a volume history must be rows of numbers, but row {number} is {reprlib.repr(row)}")
    table, quantity = checks.floats("the volume history", rows), history.get("quantity") or history["volume"]
    time, volume = (
        checks.integer("a column of the volume history", each["column"], 0, table.shape[1] - 1)
        for each in (history["time"], quantity)
    )
    if time == volume:
        raise ValueError(f"the time and the volume of a history are both in column {time}")
    if table.shape[1] > 2 and table.shape[1] % 2 == 0 and (table == table.round()).all():
        raise ValueError("the rows of the volume history seem to have decimal commas; use decimal points")
    seconds = table[:, time] * unit_size("time", history["time"]["units"], TIME)
    return checked_rows(np.column_stack([seconds, table[:, volume]]))
