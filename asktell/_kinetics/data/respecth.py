"""Reads a file in the ReSpecTh Kinetics Data format, versions 1.0 to 2.5."""

import reprlib
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

from .conditions import Flame, RateCoefficient
from .data_set import DataSet, Measurement
from .reading import data_set, usable_rows
from .respecth_ignition import ignition_delays
from .respecth_mixture import initial_state
from .respecth_points import Point, columns, measured_rows, words
from .respecth_species import outlet, profiles
from .units import rate_coefficient_unit
from .xml_file import read_xml

_TYPES = {
    "ignition delay": "ignition",
    "laminar burning velocity": "flame speed",
    "laminar flame speed": "flame speed",  # in version 1
    "jet stirred reactor": "stirred reactor",
    "outlet concentration": "flow reactor",
    "concentration time profile": "concentration profile",
    "direct rate coefficient": "rate coefficient",
}
_MEASURED = {"ignition": "ignition delay", "flame speed": "laminar burning velocity"}
_MEASURED |= {"rate coefficient": "rate coefficient"}  # the other kinds measure the composition
_RATE_ROOTS = ("kdetermination", "kmeasurement", "tdetermination")


def read_respecth(path: Path, name: str) -> DataSet:
    """Return the measurements of a file. Raises ValueError if it has none that can be simulated."""
    root, notes = read_xml(path), list[str]()
    kind, groups = _kind(root), root.findall("dataGroup")
    if not groups:
        raise ValueError("it has no dataGroup")
    measured, histories = groups[:1], []
    for group in groups[1:]:
        names = [each.name for each in columns(group, notes)]
        if _MEASURED.get(kind, "composition") in names:
            measured.append(group)
        elif kind == "ignition":
            histories.append(group)
        else:
            raise ValueError(f"unsupported kind: a {kind} with a further dataGroup, of {reprlib.repr(names)}")
    parts = measured_rows(root, measured, notes)
    rows = [row for part in parts for row in part]
    apparatus = words(root.findtext("apparatus/kind") or root.findtext("apparatus"))
    apparatus = apparatus.partition("(")[0].strip()  # as in "flow reactor (quartz)"
    if kind == "ignition":
        kind, measurements = ignition_delays(root, rows, histories, apparatus, notes)
    elif kind == "flame speed":
        measurements = usable_rows(rows, _flame_speed, notes)
    elif kind == "concentration profile":
        measurements = profiles(root, parts, apparatus, notes)
    elif kind == "rate coefficient":
        measurements = _rate_coefficients(root, rows, notes)
    else:
        if kind == "stirred reactor" or "stirred" in apparatus:
            kind = apparatus = "stirred reactor"
        measurements = usable_rows(rows, lambda point: outlet(point, apparatus), notes)
    return data_set(name, kind, measurements, *_source(root), notes, states_apparatus=bool(apparatus))


def _kind(root: Element) -> str:
    if root.tag in _RATE_ROOTS:
        return "rate coefficient"
    if root.tag != "experiment":
        raise ValueError(f"it is not a ReSpecTh file: its root element is {reprlib.repr(root.tag)}")
    if not (stated := words(root.findtext("experimentType"))):
        raise ValueError("it has no experimentType")
    if (kind := _TYPES.get(stated.replace("-", " ").removesuffix(" measurement"))) is None:
        raise ValueError(f"unsupported kind: {stated[:80]}")
    return kind


def _source(root: Element) -> tuple[str, str]:
    """Return the DOI and the citation of the paper. Version 1 has them as attributes."""
    link = root.find("bibliographyLink")
    if link is None:
        return "", ""
    details = (
        link.findtext(f"details/{part}", "").strip() for part in ("author", "journal", "volume", "pages", "year")
    )
    citation = link.findtext("description", "").strip() or link.get("preferredKey") or ", ".join(filter(None, details))
    return link.findtext("referenceDOI") or link.get("doi", ""), citation


def _flame_speed(point: Point) -> Measurement:
    speed = point.positive("laminar burning velocity")
    deviation = point.deviation("laminar burning velocity", speed)
    relative = point.relative_deviation("laminar burning velocity")
    return Measurement(Flame(*initial_state(point)), (speed,), (deviation,), (relative,))


def _rate_coefficients(root: Element, rows: Sequence[tuple[str, Point]], notes: list[str]) -> list[Measurement]:
    reactions = root.findall("reaction")
    if len(reactions) > 1:
        raise ValueError(f"unsupported kind: a determination for {len(reactions)} reactions, such as a branching ratio")
    if not reactions or not (equation := reactions[0].get("preferredKey", "").strip()):
        raise ValueError("it has no reaction with a preferredKey")
    stated_order, bath = (reactions[0].get(key, "").strip("; ") for key in ("order", "bulkgas"))

    def measurement(point: Point) -> Measurement:
        value, unit = point.positive("rate coefficient"), point.named("rate coefficient")[-1].unit
        order = rate_coefficient_unit(unit)[1]
        if stated_order not in ("", str(order)):
            raise ValueError(f"the reaction has the order {stated_order[:20]}, but its rate coefficient is in {unit}")
        pressure = None if point.get("pressure") is None else point.positive("pressure")
        mixture = {bath: 1.0} if bath else {}
        if pressure and (point.named("composition") or point.named("initial composition")):
            try:
                mixture = initial_state(point)[2]
            except ValueError:  # files often list the reactants alone
                notes.append("The composition is incomplete, so only the bulk gas is used.")
        conditions = RateCoefficient(point.positive("temperature"), pressure, mixture, equation, order)
        return Measurement(conditions, (value,), (point.deviation("rate coefficient", value, of_logarithm=True),))

    return usable_rows(rows, measurement, notes)
