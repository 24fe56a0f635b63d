"""Computes a directly measured rate coefficient from a mechanism, as the sum over the reactions that contribute."""

import math
from typing import Any

import attrs
import numpy as np

from ..._util.types import Array
from ..data.conditions import RateCoefficient
from ..reactions import required_species, with_own_names
from .prediction import Prediction, Sensitivity, SimulationError
from .rate_equation import Channel, Equation, channels, parse

# The pressures in Pa of the state that a `Sensitivity` reports. At the two extremes, only that limit affects a rate.
_PRESSURES = {"LP": 1e-25, "HP": 1e30, "": 1e5}


def resolve(gas: Any, conditions: RateCoefficient) -> RateCoefficient:
    """Return the conditions with the bath gas that matters, which is none if the rate does not depend on it."""
    equation, mixture, found = _matched(gas, conditions)
    resolved = attrs.evolve(conditions, mixture=mixture)
    if not 0 < _contributions(gas, resolved, equation, found).sum() < math.inf:
        raise ValueError(f"the mechanism gives {conditions.equation} no positive rate at {conditions.temperature:g} K")
    return resolved


def simulate(gas: Any, conditions: RateCoefficient, with_sensitivity: bool) -> Prediction:
    """Return the logarithm of the rate coefficient."""
    equation, mixture, found = _matched(gas, conditions)
    parts = _contributions(gas, attrs.evolve(conditions, mixture=mixture), equation, found)
    total = parts.sum()
    if not 0 < total < math.inf:
        raise SimulationError(f"the rate coefficient of {conditions.equation} is {total:g}")
    sensitivity = Sensitivity(
        temperatures=np.array([gas.T]),
        densities=np.array([gas.density]),
        mass_fractions=gas.Y[None],
        progress=np.zeros((1, gas.n_reactions)),
        effects=np.zeros((1, 1, gas.n_species)),
        direct=(parts / total)[None, None],
    )
    return Prediction(np.log([total]), sensitivity if with_sensitivity else None)


def _matched(gas: Any, conditions: RateCoefficient) -> tuple[Equation, dict[str, float], list[Channel]]:
    """Return the equation, the bath gas if it matters, and the channels. Raises ValueError if they are ambiguous."""
    text, equation = conditions.equation, parse(gas, conditions.equation)
    extra_order = conditions.order - equation.reactants.total()
    if extra_order not in {"LP": (1,), "HP": (0,), "": (0, 1)}[equation.limit]:
        raise ValueError(f"the reaction order {conditions.order} does not fit {text}")
    found = list(channels(gas, equation))
    if not found:
        raise ValueError(f"the mechanism has no reaction {text}")
    if extra_order or (equation.collider and equation.products is None):
        found = [each for each in found if each.extra_order or each.has_falloff]
    if not found:
        raise ValueError(
            f"the reaction order {conditions.order} does not fit {text}, which has no collider in the mechanism"
        )

    bath = conditions.mixture
    if equation.collider not in ("", "M"):
        bath = {equation.collider: 1.0}
        # A reaction that names the same partner, such as CH2O + H = CO + H2 + H, is the one that was measured.
        found = [each for each in found if each.collider.upper() == equation.collider.upper()] or found
    mixture = {}
    if any(_depends_on_bath(each, equation.limit) for each in found):
        if not bath:
            raise ValueError(f"the rate of {text} depends on the bath gas, which is not stated")
        mixture = with_own_names(gas, bath, required_species)
        found = [each for each in found if _collider_fraction(each, mixture) > 0]
        if not found:
            raise ValueError(f"the mechanism has no reaction {text} in {', '.join(mixture)}")
    for each in found:
        _check_channel(each, conditions, equation.limit, extra_order)
    return equation, mixture, found


def _depends_on_bath(channel: Channel, limit: str) -> bool:
    if channel.collider not in ("", "M") or channel.reaction.rate.type == "linear-Burke":
        return True
    if not channel.collider:
        return False
    third = channel.reaction.third_body
    efficiencies = {third.default_efficiency, *third.efficiencies.values()}
    return 0 in efficiencies if limit == "HP" else len(efficiencies) > 1


def _collider_fraction(channel: Channel, mixture: dict[str, float]) -> float:
    """Return the effective mole fraction of a channel's collider, or 1 if it has none."""
    if not channel.collider:
        return 1.0
    if not mixture:
        return float(channel.reaction.third_body.default_efficiency)
    if channel.collider == "M":
        amount = sum(channel.reaction.third_body.efficiency(name) * x for name, x in mixture.items())
    else:
        amount = mixture.get(channel.collider, 0.0)
    return float(amount / sum(mixture.values()))


def _check_channel(channel: Channel, conditions: RateCoefficient, limit: str, extra_order: int) -> None:
    reaction = channel.reaction
    if reaction.orders:
        raise ValueError(
            f"{reaction.equation} has custom reaction orders, so it cannot be compared with {conditions.equation}"
        )
    if not channel.has_falloff and channel.extra_order == extra_order:
        return
    if limit and reaction.rate.type != "falloff":
        which = "low" if limit == "LP" else "high"
        raise ValueError(f"the mechanism states no {which}-pressure limit for {reaction.equation}")
    if not limit and conditions.pressure is None:
        raise ValueError(f"the rate of {conditions.equation} depends on pressure in the mechanism, but none is stated")


def _contributions(gas: Any, conditions: RateCoefficient, equation: Equation, found: list[Channel]) -> Array:
    """Return each reaction's part of the rate coefficient, and leave `gas` in the state of the measurement."""
    limit, temperature, mixture = equation.limit, conditions.temperature, dict(conditions.mixture)
    pressure = _PRESSURES[limit] if limit or conditions.pressure is None else conditions.pressure
    gas.TPX = temperature, pressure, mixture or np.ones(gas.n_species)
    extra_order = conditions.order - equation.reactants.total()
    forward, equilibrium = gas.forward_rate_constants, gas.equilibrium_constants
    parts = np.zeros(gas.n_reactions)
    for each in found:
        k, order = forward[each.index], each.extra_order
        if limit and each.has_falloff:  # Troe's form never quite reaches its limits, so they are taken directly
            rate, order = each.reaction.rate, extra_order
            k = gas.multiplier(each.index) * (rate.low_rate if limit == "LP" else rate.high_rate)(temperature)
        k *= _collider_fraction(each, mixture) ** order * gas.density_mole ** (order - extra_order)
        with np.errstate(all="ignore"):  # the caller refuses a sum that is not finite
            parts[each.index] += k / equilibrium[each.index] if each.is_reversed else k
    return parts
