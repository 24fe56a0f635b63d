"""Decides which measurements a study uses, with which deviations and weights."""

import collections
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from ..._util.types import Array
from ..data.conditions import BatchReactor, Conditions, Flame, StirredReactor, is_logarithmic
from ..data.data_set import DataSet, Measurement, SkippedFile
from ..emission import stand_in
from ..experiments import IgnitionExperiment
from ..mechanism import BATH_GASES
from ..simulation.jobs import resolve
from .case import Case
from .filters import Filter
from .series import find_series

# The standard deviations of measurements that state none.
LOG_DEVIATION = 0.2  # of the logarithm of a delay or a rate coefficient
FLAME_DEVIATION, LEAST_FLAME_DEVIATION = 0.05, 0.01  # relative, and in m/s
SPECIES_DEVIATION = 0.1  # of the largest value of that species in the series
# A relative deviation applies to at least this share of the largest value of that quantity in the series.
RELATIVE_FLOOR = 0.1


@attrs.frozen
class Choices:
    """What the user has said about the measurements."""

    exclude: Sequence[Filter]
    validate: Sequence[Filter]
    weights: Sequence[tuple[Filter, float]]
    by_series: bool
    facility_error: float


@attrs.frozen
class CaseSelection:
    """The cases of a study, the files that give none, and a (name, sentence) for whatever else the user should know."""

    cases: list[Case]
    skipped: list[SkippedFile]
    notes: list[tuple[str, str]]
    stand_ins: list[str] = attrs.Factory(list)  # a sentence for each signal that replaces an excited species


def missing_bath_gases(gas: Any, data_sets: Iterable[DataSet]) -> list[str]:
    """Return the inert gases in the mixtures that the mechanism lacks, and that could be added."""
    used = {n.upper() for s in data_sets for m in s.measurements for n, x in m.conditions.mixture.items() if x}
    return sorted(used.intersection(BATH_GASES) - {name.upper() for name in gas.species_names})


def select_cases(
    gas: Any, data_sets: Sequence[DataSet], skipped: Sequence[SkippedFile], choices: Choices
) -> CaseSelection:
    """Raises ValueError if a filter matches no file, which is likely to be a typing mistake."""
    named = {"exclude": choices.exclude, "validate": choices.validate, "weights": [f for f, _ in choices.weights]}
    for option, filters in named.items():
        for each in filters:
            is_skipped = each.files is not None and any(each.matches_name(file.name) for file in skipped)
            if not (is_skipped or any(map(each.matches_set, data_sets))):
                example = f"; they have names such as {data_sets[0].name!r}" if data_sets else ""
                raise ValueError(f"{option}: {each.given!r} matches no data set{example}")
    selection = CaseSelection([], list(skipped), [])
    for data_set in data_sets:
        cases, causes = _cases_of(gas, data_set, choices, selection.stand_ins)
        if not cases:
            reason = causes.most_common(1)[0][0] if causes else "it holds no measurement"
            selection.skipped.append(SkippedFile(data_set.name, reason))
            continue
        notes = [*data_set.notes, *(f"{n} of its experiments are not used: {cause}." for cause, n in causes.items())]
        if any((np.isnan(case.deviations) & (case.relative == 0)).any() for case in cases):
            notes.append("It states no standard deviation for some values, so the default is used.")
        selection.notes.extend((data_set.name, note) for note in notes)
        selection.cases.extend(cases)
    return attrs.evolve(selection, cases=_in_series(gas, selection.cases, choices))


def _cases_of(
    gas: Any, data_set: DataSet, choices: Choices, stand_ins: list[str]
) -> tuple[list[Case], collections.Counter[str]]:
    """Return the cases of a data set, and how many of its measurements are left out for each cause."""
    cases, causes = [], collections.Counter[str]()
    for measurement in data_set.measurements:
        try:
            case = _case(gas, data_set, measurement)
        except ValueError as error:
            lacking = missing_bath_gases(gas, [attrs.evolve(data_set, measurements=(measurement,))])
            is_offered = any(name in str(error).upper().split() for name in lacking)
            causes[f"{error}{' (add_bath_gases = true adds it)' * is_offered}"] += 1
            continue
        state = data_set, case.conditions, case.temperature, case.pressure
        if any(each.matches(*state) for each in choices.exclude):
            causes["left out by exclude"] += 1
        else:
            cases.append(attrs.evolve(case, is_validation=any(each.matches(*state) for each in choices.validate)))
            if (sentence := stand_in(gas, measurement.conditions, case.conditions)) not in ("", *stand_ins):
                stand_ins.append(sentence)
    return cases, causes


def _case(gas: Any, data_set: DataSet, measurement: Measurement) -> Case:
    conditions = resolve(gas, measurement.conditions)
    temperature, pressure = conditions.temperature, conditions.pressure or math.nan
    if isinstance(conditions, IgnitionExperiment) and conditions.volume_history:
        times, volumes = np.transpose(conditions.volume_history)
        setattr(gas, "TPY" if conditions.by_mass else "TPX", (temperature, pressure, dict(conditions.mixture)))
        try:
            gas.SV = gas.s, gas.v * np.interp(0, times, volumes) / volumes[0]
        except RuntimeError:
            raise ValueError(
                "its volume history compresses the gas beyond the range of the thermodynamic data"
            ) from None
        temperature, pressure = gas.T, gas.P
    observed = np.log(measurement.values) if is_logarithmic(conditions) else np.array(measurement.values, dtype=float)
    deviations, relative = np.array(measurement.deviations, dtype=float), np.array(measurement.relative or 0.0)
    return Case(data_set, conditions, temperature, pressure, observed, deviations, relative)


def species_of(conditions: Conditions) -> Sequence[str]:
    """Return the species of each value, or nothing if the values are not amounts of species."""
    if isinstance(conditions, BatchReactor):
        return [name for _, name in conditions.samples]
    return conditions.species if isinstance(conditions, StirredReactor) else ()


def _in_series(gas: Any, cases: list[Case], choices: Choices) -> list[Case]:
    """Return the cases with their series, and with the deviations and weights that depend on it.

    The series of the fitted cases are found without the validation cases, which thus cannot affect the fit.
    """
    done, fitted = dict[Case, Case](), [case for case in cases if not case.is_validation]
    whole = find_series(gas, cases) if len(fitted) < len(cases) else ()
    for number, series in enumerate([*whole, *find_series(gas, fitted)], 1):
        count = sum(len(case.observed) for case in series) if choices.by_series else 1
        for case, deviations in zip(series, _deviations(series), strict=True):
            factor = math.prod(factor for each, factor in choices.weights if each.matches_set(case.data_set))
            reliability = _reliability(case, float(deviations[0]), choices.facility_error)
            weight = 0.0 if case.is_validation else factor / count * reliability
            done[case] = attrs.evolve(
                case, deviations=deviations, weight=weight, series=number, reliability=reliability
            )
    return [done[case] for case in cases]


def _deviations(series: list[Case]) -> Iterator[Array]:
    """Yield the standard deviations of each case, with a floor under relative ones, and defaults for missing ones."""
    if is_logarithmic(series[0].conditions):
        yield from (np.where(case.deviations > 0, case.deviations, LOG_DEVIATION) for case in series)
        return
    largest = collections.defaultdict[bool, dict[str, float]](dict)  # concentrations are apart from mole fractions
    for case in series:
        own = largest[getattr(case.conditions, "by_concentration", False)]
        for name, value in zip(species_of(case.conditions) or [""], case.observed, strict=True):
            own[name] = max(own.get(name, 0.0), abs(value))
    for case in series:
        own = largest[getattr(case.conditions, "by_concentration", False)]
        scales = np.array([own[name] or max(own.values()) or 1.0 for name in species_of(case.conditions) or [""]])
        default = SPECIES_DEVIATION * scales
        if isinstance(case.conditions, Flame):
            default = np.maximum(FLAME_DEVIATION * case.observed, LEAST_FLAME_DEVIATION)
        stated = np.fmax(case.deviations, case.relative * RELATIVE_FLOOR * scales)
        yield np.where(stated > 0, stated, default)


def _reliability(case: Case, deviation: float, facility_error: float) -> float:
    """Return the stated variance's share of the whole, which includes the effect of an unstated pressure rise."""
    tube, data_set = case.conditions, case.data_set
    if not (data_set.kind == "shock tube" and data_set.states_apparatus and isinstance(tube, IgnitionExperiment)):
        return 1.0
    error = 0.0 if tube.pressure_rise or tube.volume_history else facility_error * 1e3 * tube.delay
    return 1 / (1 + (error / deviation) ** 2)
