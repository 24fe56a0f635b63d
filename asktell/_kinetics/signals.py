"""The signal that an ignition experiment measures, as a function of the state of the gas."""

from typing import Any

import attrs
import numpy as np

from .._util.types import Array
from .emission import FormationStep, formation_steps, is_excited, quenching_efficiencies
from .experiments import BULK_TARGETS, FALLING_CRITERIA, IgnitionExperiment
from .reactor import cantera


@attrs.frozen(eq=False)
class Term:
    """The product of the amounts of `species`, times factor * exp(-activation / T), over `quenching` @ amounts."""

    species: list[int]
    factor: float
    activation: float
    quenching: Array | None

    def weights(self, temperatures: Array, amounts: Array) -> Array:
        divisor = 1 if self.quenching is None else amounts @ self.quenching
        return np.asarray(self.factor * np.exp(-self.activation / temperatures) / divisor)


@attrs.frozen(eq=False)
class Signal:
    """The pressure, the temperature, or a weighted sum of products of the amounts of species.

    Attributes:
        bulk: "pressure" or "temperature"; None for species.
        by_volume: Whether the amounts are in kmol/m3. Otherwise they are in kmol/kg, which compression does not change.
        is_excited: Whether one of the species is excited, and so is only a trace.
    """

    molar_masses: Array
    bulk: str | None = None
    terms: tuple[Term, ...] = ()
    by_volume: bool = False
    is_excited: bool = False

    @property
    def is_bulk(self) -> bool:
        return self.bulk is not None

    def values(self, states: Array) -> Array:
        """Return the signal in each row of temperature, density and mass fractions."""
        if self.bulk == "temperature":
            return states[:, 0]
        amounts = states[:, 2:] / self.molar_masses
        if self.bulk == "pressure":
            return np.asarray(cantera().gas_constant * states[:, 0] * states[:, 1] * amounts.sum(axis=1))
        amounts = amounts * states[:, 1:2] if self.by_volume else amounts
        products = (term.weights(states[:, 0], amounts) * amounts[:, term.species].prod(axis=1) for term in self.terms)
        return np.asarray(sum(products))

    def gradients(self, states: Array) -> Array:
        """Return the derivatives of `values` with respect to the entries of each row."""
        gradients, amounts = np.zeros_like(states), states[:, 2:] / self.molar_masses
        if self.bulk == "temperature":
            gradients[:, 0] = 1
        elif self.bulk == "pressure":
            logarithmic = np.column_stack([1 / states[:, :2], 1 / np.outer(amounts.sum(axis=1), self.molar_masses)])
            gradients = logarithmic * self.values(states)[:, None]
        temperatures, densities = states[:, :2].T
        for term in self.terms:
            species, power = term.species, len(term.species) * self.by_volume
            scale = term.weights(temperatures, amounts) * densities**power
            product = scale * amounts[:, species].prod(axis=1)
            gradients[:, 0] += product * term.activation / temperatures**2
            gradients[:, 1] += product * power / densities
            if term.quenching is not None:
                gradients[:, 2:] -= np.outer(product / (amounts @ term.quenching), term.quenching / self.molar_masses)
            for place, k in enumerate(species):
                others = amounts[:, species[:place] + species[place + 1 :]].prod(axis=1)
                gradients[:, 2 + k] += scale * others / self.molar_masses[k]
        return gradients


def measured_signal(gas: Any, experiment: IgnitionExperiment, target: str) -> Signal:
    """Return the signal of a target from `own_target` or `emission_target`."""
    if target in BULK_TARGETS:
        return Signal(gas.molecular_weights, target)
    names = tuple(target.split(";"))
    is_known = set(names) <= set(gas.species_names)
    steps = [FormationStep(names, 1.0)] if is_known else formation_steps(gas, experiment, target)
    terms = tuple(_term(gas, experiment, step) for step in steps)
    has_emitter = any(is_excited(gas, name) for step in steps for name in step.reactants)
    return Signal(gas.molecular_weights, None, terms, experiment.criterion == "concentration", has_emitter)


def _term(gas: Any, experiment: IgnitionExperiment, step: FormationStep) -> Term:
    """Return a step's part of the signal. Third bodies and the scale of quenching are those of the gas at time 0."""
    state = experiment.temperature, experiment.pressure, dict(experiment.mixture)
    setattr(gas, "TPY" if experiment.by_mass else "TPX", state)
    factor, quenching = step.factor, None
    if step.has_third_body:
        times, volumes = np.transpose(experiment.volume_history or [(0, 1)])
        factor *= gas.density_mole * volumes[0] / np.interp(0, times, volumes)
    if step.follows_quenching:
        quenching = quenching_efficiencies(gas)
        factor *= quenching @ (gas.Y / gas.molecular_weights)
    return Term([gas.species_index(name) for name in step.reactants], factor, step.activation, quenching)


def check_falling_target(experiment: IgnitionExperiment, target: str) -> None:
    if experiment.criterion in FALLING_CRITERIA and not set(target.split(";")) <= experiment.mixture.keys():
        raise ValueError(f"the criterion {experiment.criterion!r} needs a target in the initial mixture, got {target}")
