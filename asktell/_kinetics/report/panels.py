"""Arranges the values of a data set for plotting: a panel for each measured quantity, in the field's units."""

import collections
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ..._util.types import Array, Indices, Mask
from ..data.conditions import BatchReactor, Conditions, Flame, RateCoefficient, StirredReactor, is_logarithmic
from ..experiments import IgnitionExperiment
from ..fitting.cases import species_of
from ..fitting.summary import NOT_YET, CaseComparison
from ..fitting.variables import DILUTION, PRESSURE, RATIO, SCATTER, TEMPERATURE, Variable, case_variables, usable
from ..simulation.jobs import Outcome
from . import series as arranging
from .style import CM3_PER_MOL, INVERSE_TEMPERATURE, rate_unit

_Point = tuple[CaseComparison, int]  # a simulation, and the index of one of its values
_IN_CAPTION = TEMPERATURE, PRESSURE, RATIO, DILUTION
_ARRHENIUS_SPAN = 1.05  # Delays over a smaller ratio of temperatures may be drawn against another condition.
_TIME_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6}
_FRACTION_UNITS = {"mole %": 1e-2, "ppm": 1e-6}
_CONCENTRATION_UNITS = {"mol/m³": 1e-3, "mmol/m³": 1e-6, "µmol/m³": 1e-9}


@attrs.frozen(eq=False)
class Simulated:
    """What one mechanism gives at each point. `values` is NaN without a result, and for a delay at a limit."""

    values: Array
    has_failed: Mask
    is_at_limit: Mask


@attrs.frozen(eq=False)
class Panel:
    """One plot of measured and simulated values.

    Attributes:
        low, high: One standard deviation below and above `measured`.
        band: The ends of the 95% band of `after`, shape (2, n), or NaN.
        series: The label and the points of each series, in their order along the line.
        is_joined: Whether a line may join the points of a series.
        conditions: Those of all points, in words.
    """

    x_label: str
    y_label: str
    has_log_x: bool
    has_log_y: bool
    x: Array
    measured: Array
    low: Array
    high: Array
    is_validation: Mask
    before: Simulated
    after: Simulated
    band: Array
    series: Sequence[tuple[str, Indices]]
    is_joined: bool
    conditions: str


def quantities(comparisons: Sequence[CaseComparison]) -> list[list[_Point]]:
    """Return the points of each measured quantity, such as each species."""
    found = collections.defaultdict[object, list[_Point]](list)
    for comparison in comparisons:
        conditions = comparison.case.conditions
        own = [getattr(conditions, name, None) for name in ("equation", "order", "by_concentration")]
        for i, name in enumerate(species_of(conditions) or [""]):
            found[name, *own].append((comparison, i))
    return list(found.values())


def panel(gas: Any, points: Sequence[_Point]) -> Panel:
    """Return the plot of one quantity."""
    first = points[0][0].case.conditions
    is_log = is_logarithmic(first)
    observed = np.array([c.case.observed[i] for c, i in points])
    deviations = np.array([c.case.deviations[i] for c, i in points])
    y_label, unit = _quantity(first, points[0][1], np.exp(observed) if is_log else observed)

    def shown(values: Array) -> Array:
        return (np.exp(values) if is_log else values) / unit

    def simulated(outcomes: Sequence[Outcome]) -> Simulated:
        values = [
            np.nan if o.values is None or (is_log and o.remark) else o.values[i]
            for o, (_, i) in zip(outcomes, points, strict=True)
        ]
        at_limit = [o.values is not None and bool(o.remark) for o in outcomes]
        failed = [o.values is None and o.remark != NOT_YET.remark for o in outcomes]
        return Simulated(shown(np.array(values)), np.array(failed), np.array(at_limit))

    variables, methods = _variables(gas, points), _methods(points)
    groups, temperature = list(methods.values()), next(v for v in variables if v.label == TEMPERATURE)
    if is_log and temperature.values.max() > _ARRHENIUS_SPAN * temperature.values.min():
        x, series = temperature, arranging.split(temperature, variables, groups)
    else:
        x, series = arranging.arrange(variables, groups)
    is_arrhenius, everything = is_log and x is temperature, np.arange(len(points))
    labels = arranging.series_labels(x, variables, series or [everything])
    if series and len(methods) > 1:
        own = [next(method for method, group in methods.items() if s[0] in group) for s in series]
        labels = [", ".join(filter(None, pair)) for pair in zip(labels, own, strict=True)]
    described = [v.describe(everything) for v in variables if v.label in _IN_CAPTION and (v is not x or is_log)]
    return Panel(
        x_label=INVERSE_TEMPERATURE if is_arrhenius else x.label,
        y_label=y_label,
        has_log_x=bool(x.label == PRESSURE and x.values.max() > 30 * x.values.min()),
        has_log_y=is_log,
        x=1000 / x.values if is_arrhenius else x.values,
        measured=shown(observed),
        low=shown(observed - deviations),
        high=shown(observed + deviations),
        is_validation=np.array([c.case.is_validation for c, _ in points]),
        before=simulated([c.before for c, _ in points]),
        after=simulated([c.after for c, _ in points]),
        band=shown(np.array([c.band[:, i] for c, i in points]).T),
        series=list(zip(labels, series or [everything], strict=True)),
        is_joined=series is not None,
        conditions=", ".join(filter(None, [getattr(first, "equation", ""), *described])),
    )


def _quantity(conditions: Conditions, index: int, values: Array) -> tuple[str, float]:
    """Return the label of the y axis, and the size of its unit."""
    if isinstance(conditions, Flame):
        return "flame speed (cm/s)", 1e-2
    if isinstance(conditions, RateCoefficient):
        return f"k ({rate_unit(conditions.order)})", CM3_PER_MOL ** (1 - conditions.order)
    if isinstance(conditions, IgnitionExperiment):
        name, units = "ignition delay", _TIME_UNITS
    else:
        name = species_of(conditions)[index]
        units = _CONCENTRATION_UNITS if getattr(conditions, "by_concentration", False) else _FRACTION_UNITS
    unit = _unit(units, values)
    return f"{name} ({unit})", units[unit]


def _unit(units: dict[str, float], values: Array) -> str:
    """Return the largest unit that the greatest value comes near, or else the smallest."""
    return next((name for name, size in units.items() if np.abs(values).max() >= 0.5 * size), list(units)[-1])


def _variables(gas: Any, points: Sequence[_Point]) -> list[Variable]:
    """Return the conditions of the points, beginning with those that are usual on the x axis."""
    cases = [comparison.case for comparison, _ in points]
    every, first = [case.conditions for case in cases], cases[0].conditions
    temperature, pressure, *mixture = variables = case_variables(gas, cases)
    if isinstance(first, Flame):
        return usable([mixture[0], pressure, temperature, *mixture[1:]])
    if species_of(first):
        times = np.array([_time(conditions, i) for conditions, (_, i) in zip(every, points, strict=True)])
        is_profile = len({id(case) for case in cases}) < len(cases)
        name, unit = "time" if is_profile else "residence time", _unit(_TIME_UNITS, times)
        times = times / _TIME_UNITS[unit]
        scale = (0.02 * np.abs(times).max() or 1.0, False) if is_profile else (SCATTER, True)
        time = Variable(f"{name} ({unit})", f"{{}} {unit}", times, *scale)
        variables.insert(0 if is_profile else 1, time)
    return usable(variables)


def _time(conditions: Conditions, index: int) -> float:
    if isinstance(conditions, StirredReactor):
        return conditions.residence_time
    assert isinstance(conditions, BatchReactor)
    return conditions.samples[index][0]


def _methods(points: Sequence[_Point]) -> dict[str, Indices]:
    """Return the points by the way in which they were measured, which no line should mix."""
    methods = collections.defaultdict[str, list[int]](list)
    for place, (comparison, _) in enumerate(points):
        each, words = comparison.case.conditions, []
        if isinstance(each, IgnitionExperiment):
            words = [each.target or "", each.criterion, f"{each.amount:.3g}" if each.amount else ""]
            words.append("with pressure rise" * bool(each.pressure_rise))
        elif isinstance(each, RateCoefficient):
            words = ["in", *each.mixture] if each.mixture else []
        methods[" ".join(filter(None, words))].append(place)
    return {method: np.array(places) for method, places in methods.items()}
