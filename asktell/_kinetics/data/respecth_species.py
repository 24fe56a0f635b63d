"""Species measurements in ReSpecTh files: the outlets of stirred and flow reactors, and profiles over time."""

import itertools
import reprlib
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

import attrs

from ..._util import checks
from .conditions import BatchReactor, StirredReactor, TimeShift
from .data_set import Measurement
from .reading import usable_rows
from .respecth_mixture import initial_state
from .respecth_points import Point, Property, number, words
from .units import GAS_CONSTANT

_State = tuple[float, float, dict[str, float]]  # temperature, pressure and mixture
_SHIFTS = ("half decrease", "half increase", "relative decrease", "relative increase")
_LOWEST_FRACTION = -0.01  # noise can make a measured mole fraction slightly negative
_FLOW = "volumetric flow rate in reference state"


@attrs.frozen
class _Value:
    species: str
    value: float
    deviation: float
    is_concentration: bool
    relative: float


def outlet(point: Point, apparatus: str) -> Measurement:
    """Return the mole fractions that leave a stirred reactor, a flow reactor or a single-pulse shock tube."""
    temperature, pressure, mixture = state = initial_state(point, measures_species=True)
    measured, time = _values(point), _residence_time(point, temperature, pressure)
    species = tuple(each.species for each in measured)
    conditions: StirredReactor | BatchReactor
    if "stirred" in apparatus:
        conditions = StirredReactor(temperature, pressure, mixture, time, species)
    else:
        samples = tuple((time, name) for name in species)
        conditions = BatchReactor(*state, samples, is_isothermal=apparatus != "shock tube")
    scales = [GAS_CONSTANT * temperature / pressure if each.is_concentration else 1 for each in measured]
    return Measurement(
        conditions,
        tuple(each.value * scale for each, scale in zip(measured, scales, strict=True)),
        tuple(each.deviation * scale for each, scale in zip(measured, scales, strict=True)),
        tuple(each.relative for each in measured),
    )


def _residence_time(point: Point, temperature: float, pressure: float) -> float:
    if point.named("residence time") or not point.named(_FLOW):
        return point.positive("residence time")
    expansion = temperature / point.positive("temperature in reference state")
    expansion *= point.positive("pressure in reference state") / pressure
    return point.positive("volume") / (point.positive(_FLOW) * expansion)


def _values(point: Point) -> list[_Value]:
    """Return the measured species of a row. A cell that cannot be used is left out with a note."""
    found, cause = [], ""
    for given in point.named("composition"):
        try:
            value = None if given.column is None else _measured(point, given)
        except ValueError as error:
            point.notes.append(f"Left out values of {given.species or 'a column'}: {error}.")
            cause = f" that can be used: {error}"
            continue
        if value is not None:
            deviation = point.deviation("composition", value, column=given)
            relative = point.relative_deviation("composition", given)
            found.append(_Value(given.species, value, deviation, given.is_concentration, relative))
    if not found:
        raise ValueError(f"it has no measured species{cause}")
    return found


def _measured(point: Point, given: Property) -> float | None:
    if not given.species or "+" in given.species.rstrip("+"):
        raise ValueError("a sum of species is not simulated" if given.species else "it has no speciesLink")
    value = point.read(given)
    if value is not None and not given.is_concentration and not _LOWEST_FRACTION <= value <= 1:
        raise ValueError("a mole fraction must be between 0 and 1")
    return value


def profiles(
    root: Element, groups: Sequence[Sequence[tuple[str, Point]]], apparatus: str, notes: list[str]
) -> list[Measurement]:
    """Return the profiles of a file. Data groups that have the same initial state share a simulation."""
    if apparatus not in ("flow reactor", "shock tube", ""):
        raise ValueError(f"unsupported kind: a concentration profile in the apparatus {reprlib.repr(apparatus)}")
    if not apparatus:
        notes.append("The apparatus is not stated, and is taken to be a flow reactor.")
    shift = root.find("timeshift")

    def sample(point: Point) -> tuple[float, Point, list[_Value]]:
        if (time := point.get("time")) is None or (time < 0 and shift is None):
            raise ValueError("the time is missing or negative")
        return time, point, _values(point)

    by_state = dict[str, tuple[_State, list[tuple[float, _Value]]]]()
    for rows in groups:
        found = usable_rows(rows, sample, notes)
        state = _state_of_profile(min(found, key=lambda each: each[0])[1], notes)
        samples = by_state.setdefault(repr(state), (state, []))[1]
        samples += [(time, each) for time, _, values in found for each in values]
    return [each for state, samples in by_state.values() for each in _profile(state, samples, apparatus, shift, notes)]


def _profile(
    state: _State, samples: Sequence[tuple[float, _Value]], apparatus: str, shift: Element | None, notes: list[str]
) -> list[Measurement]:
    """Return one measurement, or two if there are both mole fractions and concentrations."""
    temperature, pressure, mixture = state
    samples = sorted(samples, key=lambda each: each[0])
    measurements = []
    for by_concentration in sorted({each.is_concentration for _, each in samples}):
        part = [(time, each) for time, each in samples if each.is_concentration == by_concentration]
        scale = pressure / (GAS_CONSTANT * temperature) if by_concentration else 1
        initial = {name: x * scale for name, x in mixture.items()}
        conditions = BatchReactor(
            *state,
            tuple((time, each.species) for time, each in part),
            is_isothermal=False,
            has_constant_volume=apparatus == "shock tube",
            by_concentration=by_concentration,
            time_shift=None if shift is None else _time_shift(shift, part, initial, notes),
        )
        values, deviations, relative = zip(
            *((each.value, each.deviation, each.relative) for _, each in part), strict=True
        )
        measurements.append(Measurement(conditions, values, deviations, relative))
    return measurements


def _state_of_profile(first: Point, notes: list[str]) -> _State:
    """Return the initial state. A column of temperature or pressure was measured along the way, as the species were."""
    properties = dict(first.properties)
    for name in ("temperature", "pressure"):
        stated = [given for given in first.named(name) if given.column is None]
        if len(stated) < len(first.named(name)):
            notes.append(f"The column of {name} is not used{'' if stated else ', except for its earliest value'}.")
            properties[name, ""] = stated or first.named(name)
    if first.get("pressure rise"):
        notes.append("The pressure rise is not simulated in a concentration profile.")
    return initial_state(attrs.evolve(first, properties=properties), measures_species=True)


def _time_shift(
    shift: Element, samples: Sequence[tuple[float, _Value]], initial: Mapping[str, float], notes: list[str]
) -> TimeShift:
    """Return the level that the element names, and the time at which the measured profile first passes it."""
    species = shift.get("target", "").strip("; ")
    kind = checks.one_of("type of timeshift", words(shift.get("type")), _SHIFTS)
    curve = [(time, each.value) for time, each in samples if each.species == species]
    if not curve:
        raise ValueError(f"the target of its timeshift, {reprlib.repr(species)}, is not among the measured species")
    share = 0.5 if kind.startswith("half") else number(shift.get("amount"), "amount of timeshift", notes)
    if share is None or not 0 < share < 1:
        raise ValueError(f"a timeshift of the type {kind!r} needs an amount between 0 and 1")
    start, peak = initial.get(species, 0.0), max(value for _, value in curve)
    sign = -1 if kind.endswith("decrease") else 1
    origin = (start or peak) if sign < 0 else start  # an intermediate decreases from its peak
    level = share * origin if sign < 0 else origin + share * (peak - origin)
    for (before, earlier), (after, later) in itertools.pairwise(curve):
        if sign * earlier <= sign * level <= sign * later and earlier != later:
            return TimeShift(species, level, before + (after - before) * (level - earlier) / (later - earlier))
    time, nearest = min(curve, key=lambda each: abs(each[1] - level))
    if nearest <= 0 or sign * (nearest - origin) <= 0:
        raise ValueError(f"its timeshift needs a {kind} of {species}, which the measured profile does not show")
    notes.append(f"The measured {species} does not pass {level:.4g}, so the profiles are matched at {nearest:.4g}.")
    return TimeShift(species, nearest, time)
