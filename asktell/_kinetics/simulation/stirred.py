"""Simulates an isothermal, perfectly stirred reactor at constant pressure.

With time in residence times tau, the mass fractions obey dY/dt = Y_inlet - Y + tau W w(Y) / rho, where W are the
molecular weights and w the net production rates. There may be several steady states, so the equation is integrated
from the inlet mixture until it is near a stable one, which Newton's method then finds precisely.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from ..._util.types import Array
from ..data.conditions import StirredReactor
from ..mechanism_document import without_warnings
from ..reactions import required_species, with_own_names
from ..reactor import cantera
from .prediction import Prediction, Sensitivity, SimulationError

# The times at which Newton's method is tried. Near a limit of ignition, radicals build up over hundreds of tau.
_ATTEMPTS = 8 * 1.5 ** np.arange(17)
_OSCILLATING = 100, 10_000  # a reactor that has not settled after this time and this many steps is taken to oscillate
_MAX_STEPS = 300_000
_NEWTON_STEPS = 12
_NEAR = 0.02  # how far a steady state may be from the integrated state, relative to each mass fraction
_CONVERGED = 1e-6  # the last step of Newton's method, likewise
_TRACE = 1e-12  # smaller mass fractions are compared as if they were this large
_DIFFERENCE = 1e-6  # of a mass fraction, for the Jacobian


def resolve(gas: Any, conditions: StirredReactor) -> StirredReactor:
    species = tuple(required_species(gas, name) for name in conditions.species)
    return attrs.evolve(conditions, mixture=with_own_names(gas, conditions.mixture, required_species), species=species)


def simulate(gas: Any, conditions: StirredReactor, with_sensitivity: bool) -> Prediction:
    """Return the steady mole fractions, or their averages over time with a remark if the reactor does not settle."""
    measured = [gas.species_index(name) for name in conditions.species]
    balance = _Balance.of(gas, conditions)
    steps = _integrate(gas, conditions)
    for end in _ATTEMPTS:
        count, time = next((count, time) for count, time in steps if time >= end)
        if (steady := balance.stable_state_near(gas.Y)) is not None:
            sensitivity = balance.sensitivity(steady, measured) if with_sensitivity else None
            balance.set_state(steady)
            return Prediction(np.maximum(gas.X[measured], 0.0), sensitivity)
        if time > _OSCILLATING[0] and count > _OSCILLATING[1]:
            break
    return Prediction(_time_average(gas, steps, time)[measured], remark="no steady state; averaged over time")


def _integrate(gas: Any, conditions: StirredReactor) -> Iterator[tuple[int, float]]:
    """Yield the number of each of the solver's steps and its time in residence times, with `gas` in that state."""
    ct = cantera()
    state = conditions.temperature, conditions.pressure, dict(conditions.mixture)
    gas.TPX = state
    reactor = ct.IdealGasConstPressureReactor(gas, energy="off", clone=False)  # a clone would lose changed rates
    with without_warnings():
        feed = [ct.Solution(thermo="ideal-gas", species=[*map(gas.species, conditions.mixture)]) for _ in range(2)]
    feed[0].TPX = feed[1].TPX = state
    inlet, outlet = (ct.Reservoir(phase, clone=False) for phase in feed)
    for ends in ((inlet, reactor), (reactor, outlet)):
        ct.MassFlowController(*ends, mdot=reactor.mass / conditions.residence_time)
    network = ct.ReactorNet([reactor])
    network.rtol, network.atol = 1e-7, 1e-18
    network.max_time_step = conditions.residence_time / 2  # longer implicit steps could settle on an unstable state
    for count in range(_MAX_STEPS):
        yield count, network.step() / conditions.residence_time
    raise SimulationError(f"the stirred reactor has not settled after {_MAX_STEPS:,} steps; it may oscillate rapidly")


def _time_average(gas: Any, steps: Iterator[tuple[int, float]], start: float) -> Array:
    """Return the mean mole fractions from `start` to twice that time. A Hann window makes the phase unimportant."""
    total, last_time, last = np.zeros(gas.n_species), start, np.zeros(gas.n_species)
    for _, time in steps:
        weighted = math.sin(math.pi * min(time / start - 1, 1.0)) ** 2 * gas.X
        total += (time - last_time) * (weighted + last)
        last_time, last = time, weighted
        if time >= 2 * start:
            break
    average: Array = np.maximum(total / total.sum(), 0.0)
    return average


@attrs.frozen(eq=False)
class _Balance:
    """The steady balance of the species in `present`, which are those that the inlet's elements can form."""

    gas: Any
    conditions: StirredReactor
    present: list[int]
    inlet: Array
    yields: Array  # the mass of each species that a unit of each reaction's progress gives, times tau

    @classmethod
    def of(cls, gas: Any, conditions: StirredReactor) -> "_Balance":
        gas.TPX = conditions.temperature, conditions.pressure, dict(conditions.mixture)
        absent = [name for name in gas.element_names if name != "E" and gas.elemental_mass_fraction(name) == 0]
        present = [k for k in range(gas.n_species) if not any(gas.n_atoms(k, name) for name in absent)]
        net = np.asarray(gas.product_stoich_coeffs - gas.reactant_stoich_coeffs)[present]
        yields = conditions.residence_time * gas.molecular_weights[present, None] * net
        return cls(gas, conditions, present, gas.Y[present], yields)

    def set_state(self, y: Array) -> None:
        fractions = np.zeros(self.gas.n_species)
        fractions[self.present] = y
        self.gas.set_unnormalized_mass_fractions(fractions)
        self.gas.TP = self.conditions.temperature, self.conditions.pressure

    def stable_state_near(self, mass_fractions: Array) -> Array | None:
        start = y = np.maximum(mass_fractions[self.present], 0.0)
        scale = np.maximum(start, _TRACE)
        jacobian = self._jacobian(y)  # so near the solution, one Jacobian serves all steps
        with contextlib.suppress(np.linalg.LinAlgError):
            for _ in range(_NEWTON_STEPS):
                step = np.linalg.solve(jacobian, y - self.inlet - self.yields @ self._progress_per_mass(y))
                y = y + step
                if not (np.abs(y - start) <= _NEAR * scale).all():
                    return None
                if (np.abs(step) <= _CONVERGED * scale).all():
                    return y if np.linalg.eigvals(jacobian).real.max() < 0 else None
        return None

    def sensitivity(self, y: Array, measured: list[int]) -> Sensitivity:
        """Differentiate the steady state by the implicit function theorem."""
        gas, jacobian = self.gas, self._jacobian(y)
        self.set_state(y)
        weights = gas.molecular_weights[self.present]
        is_measured = np.equal.outer(measured, self.present)
        by_mass_fraction = (is_measured - gas.X[measured, None]) * gas.mean_molecular_weight / weights
        effects = np.zeros((len(measured), 1, gas.n_species))
        adjoint = np.linalg.solve(jacobian.T, by_mass_fraction.T).T
        effects[:, 0, self.present] = -adjoint * self.conditions.residence_time * weights / gas.density
        state = np.array([gas.T]), np.array([gas.density]), gas.Y[None]
        return Sensitivity(*state, gas.net_rates_of_progress[None], effects)

    def _progress_per_mass(self, y: Array) -> Array:
        self.set_state(y)
        progress: Array = self.gas.net_rates_of_progress / self.gas.density
        return progress

    def _jacobian(self, y: Array) -> Array:
        """Differentiate the rates of progress, so that rounding errors conserve the elements.

        The one-sided formula of second order is exact for bimolecular rates, and needs no negative mass fractions.
        """
        base = self._progress_per_mass(y)
        changes = [
            4 * (self._progress_per_mass(y + step) - base) - (self._progress_per_mass(y + 2 * step) - base)
            for step in _DIFFERENCE * np.eye(len(y))
        ]
        jacobian: Array = self.yields @ np.transpose(changes) / (2 * _DIFFERENCE) - np.eye(len(y))
        return jacobian
