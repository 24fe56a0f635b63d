"""The reaction rates in a flame, made smooth where a species with a reaction order below 1 runs out.

Global mechanisms have such orders. The slope of Y^n is infinite at Y = 0, and for a negative n so is its value, which
Newton's method cannot follow. With a trace amount e, Z = sqrt(Y^2 + e^2) and s = Y / Z, it is replaced by

    d/dY (Y^2 Z^(n - 1)) / (n + 1)  =  Z^n s (2 + (n - 1) s^2) / (n + 1).

That is of first order below e, and has the same integral over Y as Y^n, which is what sets the speed of the flame.
"""

import threading
from typing import Any

import numpy as np

from ..._util.types import Array

# The traces e, as mole fractions in air. A rate that rises until its reactant is gone needs the wider transition.
_TRACE, _TRACE_WITHOUT_POSITIVE_ORDER = 4e-5, 4e-4
_AIR = 29  # kg/kmol
_LOWEST_ORDER = -0.5  # in the factor that keeps the integral, which does not exist from -1 down
_latest = threading.local()  # the gas of this thread, with its rates


class FlameRates:
    """Gives the rates in the present state of a gas. They are Cantera's own unless `is_smoothed`."""

    def __init__(self, gas: Any) -> None:
        orders = np.array([gas.reactant_stoich_coeffs.T, gas.product_stoich_coeffs.T])  # direction, reaction, species
        self._net, takes_part = orders[1] - orders[0], orders != 0
        for j, reaction in enumerate(gas.reactions()):
            takes_part[1, j] &= reaction.reversible
            for name, order in reaction.orders.items():
                orders[0, j, gas.species_index(name)] = order
        takes_part[0] |= orders[0] != 0
        lowest = np.where(takes_part, orders, 1).min(axis=(0, 1))
        self._species = np.flatnonzero(lowest < 1)
        self._takes_part, self._orders = (
            takes_part[..., self._species],
            orders[..., self._species].clip(_LOWEST_ORDER, 1),
        )
        traces = np.where(lowest > 0, _TRACE, _TRACE_WITHOUT_POSITIVE_ORDER) * gas.molecular_weights / _AIR
        self._traces = traces[self._species]
        self.is_smoothed = bool(len(self._species))

    @classmethod
    def of(cls, gas: Any) -> "FlameRates":
        if getattr(_latest, "gas", None) is not gas:
            _latest.rates, _latest.gas = cls(gas), gas
        rates: FlameRates = _latest.rates
        return rates

    def presence(self, fractions: Array) -> Array:
        """Return s, which falls from 1 to 0 as a species runs out, for each species whose order is below 1."""
        own = fractions[..., self._species]
        return np.asarray(own / np.hypot(own, self._traces))

    def production(self, gas: Any) -> Array:
        """Return the net production rate of each species."""
        return np.asarray(self.progress(gas) @ self._net if self.is_smoothed else gas.net_production_rates)

    def progress(self, gas: Any) -> Array:
        """Return the net rate of progress of each reaction."""
        if not self.is_smoothed:
            return np.asarray(gas.net_rates_of_progress)
        state, fractions = gas.state, gas.Y
        s = np.where(self._takes_part, self.presence(fractions), 1)
        # Two negative amounts must not make a positive rate, which would consume both without end.
        factors = np.abs(s * (2 + (self._orders - 1) * s**2) / (self._orders + 1)).prod(axis=2) * np.sign(s.min(axis=2))
        fractions[self._species] = np.hypot(fractions[self._species], self._traces)
        gas.set_unnormalized_mass_fractions(fractions)
        progress: Array = gas.forward_rates_of_progress * factors[0] - gas.reverse_rates_of_progress * factors[1]
        gas.state = state
        return progress
