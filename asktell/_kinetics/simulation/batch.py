"""Simulates a homogeneous mixture over time, as in a flow reactor, and samples its species."""

from typing import Any

import attrs
import numpy as np

from ..._util.types import Array
from ..data.conditions import BatchReactor, TimeShift
from ..reactions import required_species, with_own_names
from ..reactor import network_of, steps
from . import adjoint
from .prediction import Prediction, Sensitivity
from .trajectory import Indices, Trajectory, evenly_spaced, interpolate

_HORIZON = 1000  # a time shift's level is awaited for this many times the measured duration
_SHORTEST = 1e-9  # in s; the duration of a simulation whose samples are all at the start
_STEPS_PER_INTERVAL = 4  # a shifted value's derivative is a small difference of large terms, and needs a fine mesh
_BISECTIONS = 4  # each narrows the time of a crossing 32-fold


def resolve(gas: Any, conditions: BatchReactor) -> BatchReactor:
    shift = conditions.time_shift
    names = {name: required_species(gas, name) for name in dict.fromkeys(name for _, name in conditions.samples)}
    return attrs.evolve(
        conditions,
        mixture=with_own_names(gas, conditions.mixture, required_species),
        samples=tuple((time, names[name]) for time, name in conditions.samples),
        time_shift=None if shift is None else attrs.evolve(shift, species=required_species(gas, shift.species)),
    )


def simulate(gas: Any, conditions: BatchReactor, with_sensitivity: bool) -> Prediction:
    times = np.array([time for time, _ in conditions.samples], dtype=float)
    species = np.array([gas.species_index(name) for _, name in conditions.samples])
    trajectory, shift = _integrate(gas, conditions, float(times.max())), conditions.time_shift
    profiles = _profiles(gas, conditions, trajectory.states)
    crossing, remark = None, ""
    if shift is not None:
        crossing = _crossing(trajectory.times, profiles[:, gas.species_index(shift.species)] - shift.level)
        if crossing is None:
            remark = f"no time shift, since {shift.species} never passes {shift.level:.4g}"
        else:
            times = times + (crossing - shift.time)
    times = np.maximum(times, 0)
    values = np.maximum(interpolate(trajectory.times, profiles, times)[np.arange(len(times)), species], 0)
    if not with_sensitivity:
        return Prediction(values, remark=remark)
    return Prediction(values, _sensitivity(gas, conditions, trajectory, times, species, crossing), remark)


def _integrate(gas: Any, conditions: BatchReactor, last: float) -> Trajectory:
    """Integrate past the last sample, which a time shift moves."""
    gas.TPX = conditions.temperature, conditions.pressure, dict(conditions.mixture)
    is_isobaric, shift = not conditions.has_constant_volume, conditions.time_shift
    times, states = [0.0], [gas.state]
    end = max(last, _SHORTEST) if shift is None else _HORIZON * max(last, abs(shift.time), _SHORTEST)
    side = 0.0 if shift is None else _side(gas, conditions, shift)
    for time in steps(network_of(gas, is_isothermal=conditions.is_isothermal, is_isobaric=is_isobaric)[1]):
        if time <= times[-1]:
            continue
        times.append(time)
        states.append(gas.state)
        if shift is not None and side * _side(gas, conditions, shift) <= 0:
            end, shift = time + max(last - shift.time, 0), None
        if times[-2] >= end:  # one step more, so that the last sample is not at the edge of its polynomial
            break
    kept = evenly_spaced(np.array(times))
    return Trajectory(np.array(times)[kept], np.array(states)[kept], conditions.is_isothermal, is_isobaric)


def _side(gas: Any, conditions: BatchReactor, shift: TimeShift) -> float:
    values = gas.concentrations if conditions.by_concentration else gas.X
    return float(np.sign(values[gas.species_index(shift.species)] - shift.level))


def _profiles(gas: Any, conditions: BatchReactor, states: Array) -> Array:
    """Return the concentration or the mole fraction of every species in each state."""
    amounts = states[:, 2:] / gas.molecular_weights
    scale = states[:, 1] if conditions.by_concentration else 1 / amounts.sum(axis=1)
    return np.asarray(amounts * scale[:, None])


def _crossing(times: Array, excess: Array) -> float | None:
    """Return the first time at which `excess` is zero, if there is one."""
    grid, values = times, excess
    if not (np.sign(excess) * np.sign(excess[0]) <= 0).any():
        return None
    for _ in range(_BISECTIONS):
        has_passed = np.append(np.sign(values[:-1]) * np.sign(excess[0]) <= 0, True)
        after = int(has_passed.argmax())
        grid = np.linspace(grid[max(after - 1, 0)], grid[after], 33)
        values = interpolate(times, excess, grid)
    return float(grid.mean())


def _sensitivity(
    gas: Any, conditions: BatchReactor, trajectory: Trajectory, times: Array, species: Indices, crossing: float | None
) -> Sensitivity | None:
    """A change in the time of the crossing moves every sample along its profile."""
    rows = np.arange(len(times))
    probes = adjoint.Functionals(times, rows, _gradients(gas, conditions, trajectory.at(times), species))
    if crossing and conditions.time_shift is not None:
        profiles, k = _profiles(gas, conditions, trajectory.states), gas.species_index(conditions.time_shift.species)
        slopes = interpolate(trajectory.times, profiles, np.append(times, crossing), derivative=1)
        of_level = _gradients(gas, conditions, trajectory.at(np.array([crossing])), np.array([k]))
        with np.errstate(all="ignore"):
            moved = np.outer(-slopes[rows, species] * (times > 0) / slopes[-1, k], of_level)
        probes = adjoint.Functionals(
            np.append(times, np.full(len(times), crossing)), np.tile(rows, 2), np.vstack([probes.gradients, moved])
        )
    edges = trajectory.times[adjoint.mesh(trajectory, probes.times.max(), _STEPS_PER_INTERVAL)]
    return adjoint.sensitivity(gas, trajectory, edges, probes, len(times))


def _gradients(gas: Any, conditions: BatchReactor, states: Array, species: Indices) -> Array:
    """Return the derivative of one species' value in each state with respect to that state."""
    rows, masses = np.arange(len(states)), gas.molecular_weights
    amounts, gradients = states[:, 2:] / masses, np.zeros_like(states)
    if conditions.by_concentration:
        scale, gradients[:, 1] = states[:, 1], amounts[rows, species]
    else:
        scale = 1 / amounts.sum(axis=1)
        gradients[:, 2:] = -np.outer(amounts[rows, species] * scale**2, 1 / masses)
    gradients[rows, 2 + species] += scale / masses[species]
    return gradients
