"""The data points of a ReSpecTh file: its constants and columns, with their units, slips and stated deviations."""

import collections
import functools
import math
import re
import reprlib
from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element

import attrs

from ..._io.numbers import parse_number
from ..._util import checks
from . import units
from .reading import standard_deviation

DEVIATIONS = ("evaluated standard deviation", "uncertainty")  # the first is preferred
_MAX_PROPERTIES = 500
_MAX_CELLS = 1_000_000
_SYNONYMS = {"concentration": "composition", "rate constant": "rate coefficient", "reactor volume": "volume"}
_SYNONYMS |= dict.fromkeys(("sl", "flame speed", "laminar flame speed"), "laminar burning velocity")
_UNITS: dict[str, Mapping[str, float]] = {
    "temperature": units.TEMPERATURE,
    "temperature in reference state": units.TEMPERATURE,
    "pressure": units.PRESSURE,
    "pressure in reference state": units.PRESSURE,
    "time": units.TIME,
    "residence time": units.TIME,
    "ignition delay": units.TIME,
    "pressure rise": units.RATE,
    "laminar burning velocity": units.SPEED,
    "volume": units.VOLUME,
    "volumetric flow rate in reference state": units.VOLUME_FLOW,
    "equivalence ratio": units.RATIO,
    "composition": units.FRACTION | units.CONCENTRATION,
    "initial composition": units.FRACTION | units.CONCENTRATION,
}
_UNIT_SLIPS = {"mole faction": "mole fraction", "mPa": "MPa", "mpa": "MPa", "Mpa": "MPa", "MPA": "MPa"}
_UNIT_SLIPS |= {"KPa": "kPa", "kpa": "kPa", "torr": "Torr"}
_MAX_MEGAPASCALS = 200  # a larger number of "mPa" is no slip for MPa
_DESCRIPTIVE = ("reactor length", "reactor diameter", "exchange area", "environment temperature")
_HEAT_LOSS = "global heat exchange coefficient"
_MISSING = -9999  # files mark a missing value with a number such as -99999E+99


def words(text: str | None) -> str:
    return " ".join((text or "").replace("_", " ").lower().split())


def _name(text: str | None) -> str:
    return _SYNONYMS.get(words(text), words(text))


def number(text: str | None, quantity: str, notes: list[str]) -> float | None:
    """Return a finite number, or None if the text is empty or marks a missing value."""
    text = (text or "").strip()
    if text.lower() in ("", "-", "nan", "n/a", "na"):
        return None
    value = parse_number(text)
    if value is None and (value := parse_number(text.replace(",", "."))) is not None:
        if re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", text):
            raise ValueError(f"the {quantity} {text!r} may mean {text.replace(',', '')} or {value:g}; remove the comma")
        notes.append(f"A comma in the {quantity} is read as a decimal point.")
    if value is not None and value <= _MISSING:
        return None
    if value is None or not math.isfinite(value):
        raise ValueError(f"the {quantity} must be a number, got {reprlib.repr(text)}")
    return value


@attrs.frozen(slots=False)
class Property:
    """A constant, a component of the initial composition, or a column.

    Attributes:
        species: Empty if there is none. The names in a sum of species are joined by +.
        column: The tag of its cells, or None for a constant, whose value is `text`.
        reference: For a deviation, the name of the property that it belongs to.
    """

    name: str
    unit: str
    species: str
    column: str | None
    text: str | None
    reference: str
    is_relative: bool
    bound: str
    label: str = attrs.field(eq=False)

    @functools.cached_property
    def size(self) -> float:
        """The size of its unit. Raises ValueError if the unit is unknown."""
        quantity, unit = self.reference or self.name, _UNIT_SLIPS.get(self.unit, self.unit)
        if self.name in DEVIATIONS and self.is_relative:  # some files repeat the unit of the quantity here
            return units.RATIO.get(words(unit), 1)
        if quantity == "rate coefficient":
            return units.rate_coefficient_unit(unit)[0]
        return units.unit_size(quantity, unit, _UNITS[quantity])

    @property
    def is_concentration(self) -> bool:
        return units.compact(self.unit).lower() in units.CONCENTRATION


def _property(element: Element, notes: list[str], *, name: str = "", is_column: bool = False) -> Property:
    value = element.find("amount" if name else "value")
    unit = (element.get("units") or (value.get("units", "") if value is not None else "")).strip()
    if unit in _UNIT_SLIPS:
        notes.append(f"The unit {unit!r} is read as {_UNIT_SLIPS[unit]}.")
    name = name or _name(element.get("name"))
    kind = words(element.get("kind")) or ("relative" if words(unit) in units.RATIO else "absolute")
    return Property(
        name,
        unit,
        "+".join(link.get("preferredKey", "").strip() for link in element.findall("speciesLink")),
        element.get("id", "").strip() if is_column else None,
        None if value is None else value.text,
        _name(element.get("reference")) if name in DEVIATIONS else "",
        kind == "relative",
        words(element.get("bound")),
        words(element.get("label")),
    )


@attrs.frozen
class Point:
    """A row of a data group, with the constants of the file. Values are in SI units with kmol."""

    properties: Mapping[tuple[str, str], list[Property]]  # by name and reference; constants come before columns
    cells: Mapping[str, str | None]
    notes: list[str]

    def named(self, name: str, reference: str = "") -> list[Property]:
        return self.properties.get((name, reference), [])

    def read(self, given: Property) -> float | None:
        text = given.text if given.column is None else self.cells.get(given.column)
        value = number(text, f"amount of {given.species}" if "composition" in given.name else given.name, self.notes)
        if value is None:
            return None
        if given.name.startswith("temperature") and given.unit.lower() in units.CELSIUS:
            return value + units.ZERO_CELSIUS
        if _UNIT_SLIPS.get(given.unit) == "MPa" and value > _MAX_MEGAPASCALS:
            raise ValueError(f"the {given.name} of {value:g} {given.unit} is implausible; give it in Pa or MPa")
        if math.isinf(value * given.size):
            raise ValueError(f"the {given.name} of {value:g} {given.unit} is too large")
        return value * given.size

    def get(self, name: str) -> float | None:
        """Return the value in the column of that name, or else the constant, or else None."""
        for is_column in (True, False):
            stated = (self.read(given) for given in self.named(name) if (given.column is not None) == is_column)
            if values := [value for value in stated if value is not None]:
                if not math.isclose(min(values), max(values)):
                    raise ValueError(f"it states the {name} twice, with different values")
                return values[-1]
        return None

    def positive(self, name: str) -> float:
        if (value := self.get(name)) is None:
            raise ValueError(f"the {name} is missing")
        return checks.positive(f"the {name}", value)

    def deviation(self, name: str, value: float, of_logarithm: bool = False, column: Property | None = None) -> float:
        """Return the stated standard deviation of a value, as `Measurement` holds it. A species gives its `column`."""
        species = ("", column.species if column else "")
        for kind in DEVIATIONS:
            stated = [given for given in self.named(kind, name) if given.species in species]
            # That of the species comes before that of all species, and a column before a constant.
            for rank in ((True, True), (True, False), (False, True), (False, False)):
                sides = dict[str, float]()
                for given in (each for each in stated if (bool(each.species), each.column is not None) == rank):
                    if (found := self._deviation(given, value, of_logarithm, column)) > 0:
                        sides[given.bound] = max(found, sides.get(given.bound, 0))
                if sides:
                    return sum(sides.values()) / len(sides)
        return math.nan

    def relative_deviation(self, name: str, column: Property | None = None) -> float:
        """Return the share of a value by which its standard deviation grows with it: 0 unless that is relative."""
        slope = self.deviation(name, 2.0, column=column) - self.deviation(name, 1.0, column=column)
        return slope if slope > 0 else 0.0

    def _deviation(self, given: Property, value: float, of_logarithm: bool, column: Property | None) -> float:
        try:
            stated = self.read(given) or math.nan
        except ValueError as error:
            self.notes.append(f"An {given.name} is not used: {str(error).partition(';')[0]}.")
            return math.nan
        stated = abs(stated) if given.bound in ("minus", "lower") else stated
        if column and not given.is_relative and column.is_concentration != given.is_concentration:
            self.notes.append(f"An {given.name} in {given.unit} is not used for values in {column.unit}.")
            return math.nan
        return standard_deviation(stated, given.is_relative, value, of_logarithm, self.notes)


def constants(root: Element, notes: list[str]) -> list[Property]:
    found = []
    for element in root.findall("commonProperties/property"):
        parts = [_property(part, notes, name="initial composition") for part in element.findall("component")]
        found += parts or [_property(element, notes)]
    return found


def columns(group: Element, notes: list[str]) -> list[Property]:
    found = [_property(element, notes, is_column=True) for element in group.findall("property")]
    if len({each.column for each in found} - {""}) < len(found):
        raise ValueError("each column of a dataGroup needs an id of its own")
    return found


def with_references(properties: list[Property]) -> list[Property]:
    """Resolve the deviations that refer to a property by its label or id, and not by its name."""
    quantities = [each for each in properties if each.name not in DEVIATIONS]
    known = {key: each for each in quantities for key in (each.label, words(each.column)) if key and key not in _UNITS}
    return [
        attrs.evolve(each, reference=meant.name, species=each.species or meant.species)
        if (meant := known.get(each.reference))
        else each
        for each in properties
    ]


def measured_rows(root: Element, groups: list[Element], notes: list[str]) -> list[list[tuple[str, Point]]]:
    """Return the places and the points of each group of measurements. The groups share only the file's constants."""
    common, own = constants(root, notes), [columns(group, notes) for group in groups]
    _check_size(len(common) + sum(map(len, own)), sum(len(group.findall("dataPoint")) for group in groups))
    return [
        [
            (f"{place} of data group {count}" if groups[1:] else place, point)
            for place, point in points(group, with_references(common + properties), notes)
        ]
        for count, (group, properties) in enumerate(zip(groups, own, strict=True), 1)
    ]


def _check_size(properties: int, rows: int) -> None:
    if properties > _MAX_PROPERTIES or properties * rows > _MAX_CELLS:
        raise ValueError(f"it holds more than the limit of {_MAX_PROPERTIES:,} properties or {_MAX_CELLS:,} values")


def points(group: Element, properties: list[Property], notes: list[str]) -> Iterator[tuple[str, Point]]:
    """Yield the place and the point of each row."""
    rows = group.findall("dataPoint")
    _check_size(len(properties), len(rows))
    by_name = dict[tuple[str, str], list[Property]]()
    for given in properties:
        by_name.setdefault((given.name, given.reference), []).append(given)
        if given.name == _HEAT_LOSS:
            if given.column is not None or number(given.text, given.name, notes):
                raise ValueError(f"a {_HEAT_LOSS} cannot be simulated")
        elif given.name in DEVIATIONS and given.reference not in (*_UNITS, "rate coefficient"):
            notes.append(f"An {given.name} of {reprlib.repr(given.reference)} is not used.")
        elif given.name not in (*_UNITS, "rate coefficient", *DEVIATIONS, *_DESCRIPTIVE):
            notes.append(f"The property {reprlib.repr(given.name)} is not used.")
    for count, row in enumerate(rows, 1):
        cells = {cell.tag: cell.text for cell in row}
        if len(cells) < len(row):  # a tag was mistyped, and it is unknown which of the cells is meant
            counts = collections.Counter(cell.tag for cell in row)
            cells |= {tag: f"{count} cells <{tag}>" for tag, count in counts.items() if count > 1}
        yield f"data point {count}", Point(by_name, cells, notes)
