"""Simulates the signal that an experiment measures, and decides whether and when the mixture ignites."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .._util.types import Array
from .criteria import NO_IGNITION, IgnitionTime, read_maximum, read_signal, thinned
from .emission import DEFAULT_TARGET
from .experiments import FALLING_CRITERIA, IgnitionExperiment
from .reactor import integrate
from .signals import Signal, measured_signal

HORIZON = 20  # a mixture that has not ignited after this many measured delays counts as not igniting
MIN_RATIO = 1e-3  # of simulated to measured delay; it stands in for ignition before the end of compression
# Progress is the part of the way from the initial composition to that of the burnt gas.
_IGNITED = 0.25  # a cool flame stays below this progress
_LAST_STAGE = 0.6  # below this progress, a reaction that is speeding up has its main ignition ahead
_BURNT = 0.9  # beyond this progress no further stage of ignition follows
_BURNT_TEMPERATURE = 1500.0  # in K; the equilibrium there is complete combustion, with little dissociation
_NO_CHANGE = 1e-7  # a relative change this small may be the solver's error
_QUIET = 0.1  # a signal has settled once its slope is below this fraction of its steepest
_PAST_PEAK = 0.9  # and an intermediate species is past its peak once it is below this fraction of it
_FURTHER_RISE = 0.1  # a facility's pressure rise is followed this much further after ignition
_CHECK_INTERVAL = 20  # the steps between two tests of whether ignition is over


@attrs.frozen(eq=False)
class Trace:
    """A simulation, with an entry for each step.

    Attributes:
        source: What `signal` is a sample of.
        states: Cantera's state vectors: the temperature, the density and the mass fractions.
        compression: The factor by which the changes of volume alone have multiplied a pressure or a temperature.
        chemical: The change in `signal` that the reactions caused.
    """

    source: Signal
    times: Array
    states: Array
    signal: Array
    compression: Array
    chemical: Array
    progress: Array


@attrs.frozen(eq=False)
class Ignition:
    """A reading of the trace's `chemical` change times `sign`, or of its whole signal at the peaks if `is_whole`."""

    trace: Trace
    reading: IgnitionTime
    sign: float = 1.0
    is_whole: bool = False


def find_ignition(gas: Any, experiment: IgnitionExperiment) -> Ignition:
    """Simulate the delay in seconds. It is infinite without ignition, and negative for ignition during compression.

    Raises:
        cantera.CanteraError: The integration failed.
    """
    signal = measured_signal(gas, experiment, experiment.target or DEFAULT_TARGET)
    trace = _simulate(gas, experiment, signal)
    times, rise, amount = trace.times, trace.chemical, experiment.amount
    if amount is not None and experiment.criterion == "concentration":  # this is an event with or without ignition
        sign = 1.0 if amount >= trace.signal[0] else -1.0
        return Ignition(trace, read_signal(times, sign * rise, "concentration", abs(amount - trace.signal[0])), sign)
    falls = experiment.criterion in FALLING_CRITERIA or (not signal.is_bulk and -rise.min() > rise.max())
    sign = -1.0 if falls else 1.0
    rise = sign * rise
    if rise.max() <= _NO_CHANGE * trace.signal[0]:
        return Ignition(trace, NO_IGNITION)
    # The fall of a reactant is an event of its own, even if it is in a cool flame and the main ignition is much later.
    is_consumed = falls and _has_ignited(times, rise / trace.signal[0])
    if not (is_consumed or _has_ignited(times, trace.progress)):
        return Ignition(trace, NO_IGNITION)
    criterion = "max" if amount == 1 else FALLING_CRITERIA.get(experiment.criterion, experiment.criterion)
    # The solver's steps are very short after each restart, which only a history causes.
    slope_times, slope_rise = thinned(times, rise) if experiment.volume_history else (times, rise)
    if criterion.startswith("d/dt"):
        return Ignition(trace, read_signal(slope_times, slope_rise, criterion), sign)
    steepest = read_signal(slope_times, slope_rise, "d/dt max")
    start, end, is_whole = times[0], times[-1], criterion == "max" and signal.is_bulk
    if is_whole:  # the peak is that of the whole signal, and not the one that ends compression
        start, rise = steepest.time, trace.signal
    if criterion != "max":  # the last step passes the horizon by a random length, which must not change a level
        end = min(end, HORIZON * experiment.delay)
    fixed_end = end
    if experiment.pressure_rise and not experiment.volume_history:
        # Compressing the burnt gas without end would raise the signal above its value at ignition.
        end = min(end, steepest.time + _FURTHER_RISE * (steepest.time + 1 / experiment.pressure_rise))
    window = np.concatenate([[start], times[(start < times) & (times < end)], [end]])
    rise = np.interp(window, times, rise) - np.interp(start, times, rise)
    if criterion == "max":
        return Ignition(trace, read_maximum(window, rise, steepest), sign, is_whole)
    reading = read_signal(window, rise, criterion, amount)
    return Ignition(trace, _with_moving_end(reading, window, rise, steepest) if end < fixed_end else reading, sign)


def _with_moving_end(reading: IgnitionTime, times: Array, rise: Array, steepest: IgnitionTime) -> IgnitionTime:
    """Add that a level moves with the `steepest` rise, if it is a fraction of the signal where that ends the search."""
    slopes, weight = np.diff(rise) / np.diff(times), 0.0
    for feature in reading.features:
        if feature.top == times[-1]:
            slope = np.interp(feature.time, (times[1:] + times[:-1]) / 2, slopes)
            weight += feature.weight * feature.fraction * (1 + _FURTHER_RISE) * slopes[-1] / slope
    return IgnitionTime(reading.time, reading.features + (steepest.weighted(weight) if weight else ()))


def limited_ratio(experiment: IgnitionExperiment, delay: float) -> float:
    """Return simulated over measured delay, within the limits that stand for no ignition and for ignition too early."""
    ratio = delay / experiment.delay
    return float(np.clip(ratio, MIN_RATIO if ratio <= 0 or experiment.volume_history else 0, HORIZON))


def _has_ignited(times: Array, progress: Array) -> bool:
    early, middle, last = np.interp(times[-1] * np.array([0.8, 0.9, 1]), times, progress)
    return bool(last > _LAST_STAGE or (last > _IGNITED and last - middle <= middle - early + _NO_CHANGE))


def _simulate(gas: Any, experiment: IgnitionExperiment, signal: Signal) -> Trace:
    """Integrate until ignition is over, or to the horizon."""
    state = experiment.temperature, experiment.pressure, dict(experiment.mixture)
    setattr(gas, "TPY" if experiment.by_mass else "TPX", state)
    progress = _progress(gas)
    times, values, states, exponents = list[float](), list[float](), list[Array](), list[float]()
    end, steepest = HORIZON * experiment.delay, 0.0
    is_compressed = signal.is_bulk and bool(experiment.volume_history or experiment.pressure_rise)
    for count, time in enumerate(integrate(gas, experiment, signal.is_excited)):
        if count and time <= times[-1]:  # a step too short to show in the experiment's time
            continue
        times.append(time)
        states.append(gas.state)
        if is_compressed:
            exponents.append(gas.cp / gas.cv - (signal.bulk == "temperature"))
        if count and time >= end:
            break
        if len(times) % _CHECK_INTERVAL:
            continue
        values += signal.values(np.array(states[-_CHECK_INTERVAL:])).tolist()
        change = values[-1] - values[-_CHECK_INTERVAL]
        slope = abs(change) / (time - times[-_CHECK_INTERVAL])
        steepest = max(steepest, slope)
        if slope < _QUIET * steepest and progress(states[-1][2:]) > _BURNT:
            has_passed = change <= 0 and values[0] < values[-1] < _PAST_PEAK * max(values)
            if experiment.criterion.startswith("d/dt") or (has_passed and experiment.criterion != "concentration"):
                break
    table = np.array(states)
    whole, factors = signal.values(table), np.ones(len(table) - 1)
    if is_compressed:
        factors = (table[1:, 1] / table[:-1, 1]) ** (np.add(exponents[1:], exponents[:-1]) / 2)
    # Each step's isentropic change is left out, or the piston's stroke or its noise could be steeper than the ignition.
    chemical = np.cumsum(np.append(0, whole[1:] - whole[:-1] * factors)) if is_compressed else whole - whole[0]
    compression = np.cumprod(np.append(1, factors))
    return Trace(signal, np.array(times), table, whole, compression, chemical, progress(table[:, 2:]))


def _progress(gas: Any) -> Callable[[Array], Any]:
    """Return a function of mass fractions that is 0 for the present ones, and 1 for those of the burnt gas.

    The heat released would be a worse measure, since a hot and dilute mixture releases it long after ignition.
    """
    state, unburnt = gas.state, gas.Y
    gas.TD = min(max(gas.T, _BURNT_TEMPERATURE), gas.max_temp), gas.density
    gas.equilibrate("TV")
    way, gas.state = gas.Y - unburnt, state
    weights = way / (way @ way) if abs(way).max() > _NO_CHANGE else 0 * way
    return lambda fractions: (fractions - unburnt) @ weights
