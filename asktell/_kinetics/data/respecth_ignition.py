"""Ignition delays in ReSpecTh files: the definition of ignition, and volume histories."""

import re
import reprlib
from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from ..._util import checks
from ..._util.types import Array
from ..emission import starred
from ..experiments import BULK_TARGETS, LEVEL_CRITERIA, IgnitionExperiment, check_compressed, has_stroke
from ..history import checked_rows, end_of_compression
from . import units
from .data_set import Measurement
from .reading import usable_rows
from .respecth_mixture import initial_state
from .respecth_points import Point, columns, number, points, words

_BULK = {"p": "pressure", "t": "temperature", "pressure": "pressure", "temperature": "temperature"}
# "min" and "max" name the baseline: that of a rising signal is its minimum, and that of a falling one its maximum.
# The simulation tells from the signal itself which way it goes.
_CRITERIA = {f"baseline {side} intercept from d/dt": "d/dt max extrapolated" for side in ("min", "max")}
_CRITERIA |= {name: name for name in ("max", "d/dt max", *LEVEL_CRITERIA)}
_PRODUCTS = ("H2O", "CO2")  # these rise even if the mixture holds some
_MAX_PRESSURE_RISE = 500  # per second; a larger one is a percentage
_MAX_HISTORY_ROWS = 2_000_000  # counted once for each data point that has the history


def ignition_delays(
    root: Element, rows: Sequence[tuple[str, Point]], groups: list[Element], apparatus: str, notes: list[str]
) -> tuple[str, list[Measurement]]:
    """Return the kind of the data set and its measurements. `groups` hold the volume histories."""
    definition = root.find("ignitionType")
    if definition is None:
        raise ValueError("it has no ignitionType")
    target = _target(definition.get("target", ""), notes)
    if (stated := words(definition.get("type")).rstrip("; ")) not in _CRITERIA:
        raise ValueError(f"unsupported kind: {checks.unknown('type of ignition', stated, _CRITERIA)}")
    histories = _histories(groups, len(rows), apparatus == "shock tube", notes)
    is_machine = "compression" in apparatus or apparatus == "rcm" or (bool(histories) and apparatus != "shock tube")
    if not is_machine and apparatus not in ("shock tube", ""):
        raise ValueError(f"unsupported kind: ignition delays in the apparatus {reprlib.repr(apparatus)}")

    def measurement(row: tuple[int, Point]) -> Measurement:
        history, point = histories.get(row[0]), row[1]
        if isinstance(history, ValueError):
            raise ValueError(f"its volume history cannot be used: {history}")
        temperature, pressure, mixture = initial_state(point)
        if history is None and (is_machine or not apparatus):
            check_compressed(temperature, "a volume history is needed")
        delay, rise = point.positive("ignition delay"), point.get("pressure rise") or 0.0
        if rise > _MAX_PRESSURE_RISE:
            raise ValueError(f"the pressure rise is {rise / 10:g}% per ms; write 0.02 ms-1 for 2% per ms")
        is_reactant = target in mixture and target not in _PRODUCTS
        if stated.startswith("baseline max") and not is_reactant:
            notes.append(f"The {stated} is read as the onset of the rise in {target}.")
        density = pressure / (units.GAS_CONSTANT * temperature) if history is None else None
        amount = _amount(definition, stated, density, is_reactant, notes) if stated in LEVEL_CRITERIA else None
        state = temperature, pressure, mixture, delay, rise
        experiment = IgnitionExperiment(
            *state, target=target, criterion=_CRITERIA[stated], volume_history=history, amount=amount
        )
        return Measurement(experiment, (delay,), (point.deviation("ignition delay", delay, of_logarithm=True),))

    numbered = ((place, (count, point)) for count, (place, point) in enumerate(rows, 1))
    return "compression machine" if is_machine else "shock tube", usable_rows(numbered, measurement, notes)


def _target(text: str, notes: list[str]) -> str:
    names = [name.strip() for name in text.split(";") if name.strip()]
    if text.strip().endswith(";"):
        notes.append("The semicolon at the end of the target of ignition is ignored.")
    names = [_BULK.get(name.lower(), starred(name)) for name in names]
    if not names:
        raise ValueError("its ignitionType has no target")
    if names[1:] and any(name in BULK_TARGETS for name in names):
        notes.append(f"Of the targets of ignition {reprlib.repr(text)}, only the first is used.")
        return names[0]
    return ";".join(names)


def _amount(definition: Element, criterion: str, density: float | None, is_reactant: bool, notes: list[str]) -> float:
    """Return the level that marks ignition. `density` is the gas's in kmol/m3, or None if that changes."""
    amount, unit = number(definition.get("amount"), "amount of ignitionType", notes), definition.get("units", "")
    if amount is None:
        raise ValueError(f"the type of ignition {criterion!r} needs an amount")
    if criterion == "relative concentration":
        amount *= units.unit_size(criterion, unit, units.RATIO)
        if is_reactant and amount < 1:  # the file gives a fraction of the largest value, and we that of the change
            notes.append(f"Ignition is taken as the time at which {amount:g} of the consumed target is left.")
            return 1 - amount
        return amount
    if density is not None and units.compact(unit).lower() in units.FRACTION:
        return amount * units.unit_size(criterion, unit, units.FRACTION) * density
    return amount * units.unit_size(criterion, unit, units.CONCENTRATION)


def _histories(groups: list[Element], count: int, is_tube: bool, notes: list[str]) -> dict[int, Array | ValueError]:
    """Return the volume history, or the fault in it, of each data point that has one. Points are counted from 1."""
    histories, size = dict[int, Array | ValueError](), 0
    for group in groups:
        link = group.get("dataPointLink") or next((each.get("dataPointID") for each in group.iter("dataGroupLink")), "")
        linked = _linked_points(link or "all", count, notes)
        if (size := size + len(linked) * (len(group) + 1)) > _MAX_HISTORY_ROWS:
            raise ValueError(f"its data points have more than the limit of {_MAX_HISTORY_ROWS:,} rows of histories")
        history: Array | ValueError
        try:
            history = _history(group, is_tube, notes)
        except ValueError as error:
            history = error
        for point in linked:
            histories[point] = (
                ValueError("more than one is linked to this data point") if point in histories else history
            )
    return histories


def _linked_points(link: str, count: int, notes: list[str]) -> list[int]:
    linked = set[int]()
    for part in set(re.split(r"[;,\s]+", link.lower())) - {""}:
        if part == "all":
            return list(range(1, count + 1))
        if not re.fullmatch("[1-9][0-9]{0,8}", part):
            raise ValueError(f"a dataPointLink must be 'all' or numbers from 1 such as '1;2', got {reprlib.repr(link)}")
        linked.add(int(part))
    if max(linked, default=0) > count:
        notes.append(f"A volume history is linked to data point {max(linked)}, but there are only {count}.")
    return [point for point in linked if point <= count]


def _history(group: Element, is_tube: bool, notes: list[str]) -> Array:
    """Return rows of time and volume, with the delay counted from time 0."""
    properties = columns(group, notes)
    if not {"time", "volume"} <= (names := {each.name for each in properties}):
        raise ValueError(f"it has the columns {reprlib.repr(sorted(names))}, but needs time and volume")
    volume = next(each.column or "" for each in properties if each.name == "volume")  # its unit does not matter
    pairs = [
        (point.get("time"), number(point.cells.get(volume), "volume", notes))
        for _, point in points(group, properties, notes)
    ]
    rows = checked_rows(np.array([pair for pair in pairs if pair != (None, None)], dtype=float))
    if is_tube:  # the gas is compressed throughout, and the delay counts from the shock
        rows[:, 0] -= max(rows[0, 0], 0)
    else:
        rows[:, 0] -= end_of_compression(rows) if has_stroke(rows) else rows[0, 0]
    return rows
