"""The sensitivity of a closed reactor to its rates, by one backward pass along its stored trajectory.

The linearized equations are discretized by three-stage Radau IIA collocation, which is of fifth order and L-stable, on
a mesh much coarser than the solver's steps. The backward pass solves their transpose. The variables are the amount of
each species in kmol/kg, and the internal energy (the enthalpy, at constant pressure). Reactions conserve that energy,
so a change in a rate enters the species' equations alone, and its heat release follows from them.
"""

import math
from typing import Any

import attrs
import numpy as np

from ..._util.types import Array
from ..reactor import cantera
from .prediction import Sensitivity
from .trajectory import Indices, Trajectory, polynomial_weights

_NODES = np.array([0, (4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1])  # an interval's start, and its three stages
_SHARES = np.array([16 - math.sqrt(6), 16 + math.sqrt(6), 4]) / 36  # the stages' weights in a mean over the interval
_SLOPES = polynomial_weights(_NODES - _NODES[1:, None], 1)  # at the stages, from the values at the nodes
_ENERGY_UNIT = 1e8  # in J/kmol; it makes the energy about as large as the amounts

# An interval of the mesh spans about one unit of change. These changes count as one unit each.
_LOG_AMOUNT_STEP = 1.0
_LOG_TEMPERATURE_STEP = 0.05
_TIME_STEP = 0.04  # of the whole time
_TRACE = 1e-8  # changes in smaller mass fractions do not count, unless all changes so far are that small
_ONSET = 1e-13  # the growth of the first radicals counts from this mass fraction
_MAX_INTERVALS = 150


@attrs.frozen(eq=False)
class Functionals:
    """Defines values by p looks at the trajectory: value `rows[i]` changes by `gradients[i] @ (change of state)`.

    Attributes:
        times, rows: Shape (p,).
        gradients: With respect to temperature, density and mass fractions, shape (p, 2 + species).
    """

    times: Array
    rows: Indices
    gradients: Array


def mesh(trajectory: Trajectory, end: float, longest: float = math.inf) -> Indices:
    """Return the indices of the states that divide the trajectory into intervals, as far as the time `end`.

    An interval has no more than about `longest` of the solver's steps, unless that would make too many intervals.
    """
    count = int(np.clip(np.searchsorted(trajectory.times, end) + 1, 2, len(trajectory.times)))
    times, fractions = trajectory.times[:count], trajectory.states[:count, 2:]
    # The distances from the first and the last state resolve the radicals' growth and the approach to equilibrium.
    amounts = np.column_stack(
        [
            np.maximum(fractions, 0) + _TRACE,
            abs(fractions - fractions[0]).max(axis=1) + _ONSET,
            abs(fractions - fractions[-1]).max(axis=1) + _TRACE,
        ]
    )
    changes = np.maximum.reduce(
        [
            abs(np.diff(np.log(amounts), axis=0)).max(axis=1) / _LOG_AMOUNT_STEP,
            abs(np.diff(np.log(trajectory.states[:count, 0]))) / _LOG_TEMPERATURE_STEP,
            np.diff(times) / (times[-1] - times[0]) / _TIME_STEP,
        ]
    )
    length = np.append(0, np.cumsum(np.clip(changes, 1 / longest, 1)))
    marks = np.linspace(0, length[-1], min(math.ceil(length[-1]), _MAX_INTERVALS) + 1)
    return np.unique(np.append(np.searchsorted(length, marks[:-1]), count - 1))


def quadrature(edges: Array, totals: Array) -> tuple[Array, Array]:
    """Return times and weights that sum a function's mean over each interval of a mesh, times that interval's total."""
    return (edges[:-1, None] + np.outer(np.diff(edges), _NODES[1:])).ravel(), np.outer(totals, _SHARES).ravel()


def sensitivity(gas: Any, trajectory: Trajectory, edges: Array, probes: Functionals, count: int) -> Sensitivity | None:
    """Return the sensitivity of `count` values, on the mesh with the times `edges`. None if it cannot be computed."""
    gas.derivative_settings = {"skip-third-bodies": False, "skip-falloff": False}
    try:
        with np.errstate(all="ignore"):
            found = _backward_pass(gas, trajectory, edges, probes, count)
    except (np.linalg.LinAlgError, NotImplementedError, cantera().CanteraError):
        return None
    return found if np.isfinite(found.effects).all() and np.isfinite(found.progress).all() else None


def _backward_pass(gas: Any, trajectory: Trajectory, edges: Array, probes: Functionals, count: int) -> Sensitivity:
    steps, size = np.diff(edges), gas.n_species + 1
    nodes = trajectory.at((edges[:-1, None] + steps[:, None] * _NODES).ravel()).reshape(len(steps), 4, -1)
    # Differentiating the collocation polynomial keeps the total work right, however rough a volume history is.
    compression = np.log(nodes[:, :, 1] / nodes[:, :1, 1]) @ _SLOPES.T / steps[:, None]
    intervals = np.clip(np.searchsorted(edges, probes.times) - 1, 0, len(steps) - 1)
    shares = polynomial_weights(_NODES - ((probes.times - edges[intervals]) / steps[intervals])[:, None])
    differences, linearize = np.kron(_SLOPES[:, 1:].T, np.eye(size)), _ReactorJacobian(gas, trajectory)
    effects, progress = np.empty((count, len(steps), 3, size - 1)), np.empty((len(steps), 3, gas.n_reactions))
    adjoint, seeds = np.zeros((size, count)), np.zeros((count, 4, size + 1))
    for m in reversed(range(len(steps))):
        seeds[:, 3], seeds[:, :3], here = seeds[:, 0], 0, intervals == m  # this interval ends where the next starts
        np.add.at(seeds, probes.rows[here], shares[here, :, None] * probes.gradients[here, None, :])
        matrix, right = differences / steps[m], np.empty((3, size, count))
        for stage in range(3):
            jacobian, to_state = linearize(nodes[m, stage + 1], compression[m, stage])
            block = slice(stage * size, (stage + 1) * size)
            matrix[block, block] -= jacobian.T
            right[stage] = (seeds[:, stage + 1] @ to_state).T
            progress[m, stage] = gas.net_rates_of_progress
        right[2] += adjoint
        stages = np.linalg.solve(matrix, right.reshape(-1, count))
        adjoint = (-_SLOPES[:, 0] / steps[m] @ stages.reshape(3, -1)).reshape(size, count)
        effects[:, m] = stages.T.reshape(count, 3, size)[:, :, :-1] / nodes[m, 1:, 1, None]
    states = nodes[:, 1:].reshape(-1, size + 1)
    return Sensitivity(
        states[:, 0],
        states[:, 1],
        np.maximum(states[:, 2:], 0),
        progress.reshape(len(states), -1),
        effects.reshape(count, len(states), -1),
    )


class _ReactorJacobian:
    """Linearizes the equations of a trajectory's reactor at one state at a time."""

    def __init__(self, gas: Any, trajectory: Trajectory) -> None:
        self._gas, self._trajectory = gas, trajectory
        self._masses = gas.molecular_weights
        self._to_state = np.zeros((gas.n_species + 2, gas.n_species + 1))
        self._to_state[2:, :-1] = np.diag(self._masses)
        self._is_amount = np.append(np.ones(gas.n_species), 0)

    def __call__(self, state: Array, compression: float) -> tuple[Array, Array]:
        """Return the Jacobian, and the derivative of the state with respect to the variables. `gas` takes this state.

        `compression` is the rate of change of ln(density).
        """
        gas, is_isobaric = self._gas, self._trajectory.has_constant_pressure
        temperature, density = state[:2]
        gas.TDY = temperature, density, state[2:]
        pressure, to_state = gas.P, self._to_state.copy()
        if not self._trajectory.is_isothermal:
            to_state[0, :-1] = -(gas.partial_molar_enthalpies if is_isobaric else gas.partial_molar_int_energies)
            to_state[0, -1] = _ENERGY_UNIT
            to_state[0] /= gas.cp_mass if is_isobaric else gas.cv_mass
        expansion = to_state[0] / temperature + self._is_amount * gas.mean_molecular_weight  # of ln(P / density)
        by_concentration = gas.net_production_rates_ddCi
        jacobian = np.zeros((len(expansion), len(expansion)))
        jacobian[:-1] = (gas.net_production_rates_ddT / density)[:, None] * to_state[0]
        jacobian[:-1, :-1] += by_concentration
        if is_isobaric:
            to_state[1] = -density * expansion
            by_density = by_concentration @ gas.concentrations - gas.net_production_rates
            jacobian[:-1] -= (by_density / density)[:, None] * expansion
        else:  # Cantera's other derivatives hold the pressure constant, on which PLOG and Chebyshev rates depend
            jacobian[:-1] += (gas.net_production_rates_ddP * (pressure / density))[:, None] * expansion
            jacobian[-1] = pressure / density * compression / _ENERGY_UNIT * expansion
        return jacobian, to_state
