"""Turns a simulation's sensitivity into derivatives with respect to every parameter that a rate can have."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, Self

import attrs
import numpy as np

from ..._util.types import Array
from ..mechanism import can_change
from .prediction import Sensitivity

COMMON_COLLIDERS = ("N2", "AR", "HE", "H2O", "CO2", "H2", "O2", "CO", "CH4")
_BLOCK = 4_000_000  # weights that are in memory at once
_DENSITY_STEP = 1e-4


def common_colliders(names: Mapping[str, str]) -> list[str]:
    """Return what a mechanism calls the common colliders, given its `names` for species."""
    return [new for old, new in names.items() if old.upper() in COMMON_COLLIDERS]


def can_fit(gas: Any, index: int) -> set[str]:
    """Like `can_change`, but without the efficiencies of a linear-Burke rate, whose derivatives are not computed."""
    return can_change(gas, index) - ({"efficiencies"} if "Burke" in gas.reaction(index).reaction_type else set())


@attrs.frozen
class Columns:
    """The order of the derivatives, which are with respect to the fields of `RateChange`.

    For each reaction there are three: a, n and e in the factor exp(a + n ln T - e / T). Then each reaction with a third
    body has one for its low-pressure limit, and one for the efficiency of each of the `colliders`.
    """

    reactions: int
    with_third_body: tuple[int, ...]
    colliders: tuple[str, ...]

    @classmethod
    def of(cls, gas: Any, colliders: Iterable[str] = ()) -> Self:
        """Return the columns for the common colliders and for these further ones."""
        wanted = {name.upper() for name in (*COMMON_COLLIDERS, *colliders)}
        third = [j for j in range(gas.n_reactions) if can_fit(gas, j) & {"low_pressure", "efficiencies"}]
        return cls(gas.n_reactions, tuple(third), tuple(name for name in gas.species_names if name.upper() in wanted))

    def __len__(self) -> int:
        return 3 * self.reactions + len(self.with_third_body) * (1 + len(self.colliders))

    def arrhenius(self, reaction: int) -> list[int]:
        return [3 * reaction, 3 * reaction + 1, 3 * reaction + 2]

    def low_pressure(self, reaction: int) -> int:
        return 3 * self.reactions + self._places[reaction] * (1 + len(self.colliders))

    def efficiency(self, reaction: int, collider: str) -> int:
        return self.low_pressure(reaction) + 1 + self.colliders.index(collider)

    @functools.cached_property
    def _places(self) -> dict[int, int]:
        return {reaction: place for place, reaction in enumerate(self.with_third_body)}


class Differentiator:
    """Computes the derivatives in `columns` for one mechanism."""

    def __init__(self, gas: Any, columns: Columns) -> None:
        self._gas, self._columns = gas, columns
        self._third = list(columns.with_third_body)
        reactions = [gas.reaction(j) for j in self._third]
        kinds = [reaction.reaction_type for reaction in reactions]
        self._is_three_body = np.array([kind.startswith("three-body") for kind in kinds], dtype=bool)
        self._is_activated = np.array([kind.startswith("chemically-activated") for kind in kinds], dtype=bool)
        self._efficiencies = np.zeros((len(reactions), gas.n_species))
        for row, body in zip(self._efficiencies, (reaction.third_body for reaction in reactions), strict=True):
            row[:] = body.default_efficiency
            for name, efficiency in body.efficiencies.items():
                if name in gas.species_names:
                    row[gas.species_index(name)] = efficiency
        self._colliders = [gas.species_index(name) for name in columns.colliders]

    def __call__(self, sensitivity: Sensitivity) -> Array:
        """Return the derivatives of the simulated values, shape (values, len(columns))."""
        temperatures, (values, states, _) = sensitivity.temperatures, sensitivity.effects.shape
        basis = np.column_stack([np.ones(states), np.log(temperatures), -1 / temperatures])
        size = max(1, _BLOCK // (values * states))
        parts = [
            sensitivity.weights(self._gas, slice(first, first + size)).transpose(0, 2, 1) @ basis
            for first in range(0, self._columns.reactions, size)
        ]
        if self._third:
            weights = sensitivity.weights(self._gas, self._third)
            parts.append(np.einsum("vnj,njc->vjc", weights, self._third_body_slopes(sensitivity)))
        return np.hstack([part.reshape(values, -1) for part in parts])

    def _third_body_slopes(self, sensitivity: Sensitivity) -> Array:
        """Return d ln(rate) / d ln(parameter) for each state, reaction, and parameter of its third body."""
        gas, rates = self._gas, list[Array]()
        states = zip(sensitivity.temperatures, sensitivity.densities, sensitivity.mass_fractions, strict=True)
        for temperature, density, fractions in states:
            for factor in (1, 1 + _DENSITY_STEP):
                gas.TDY = temperature, density * factor, fractions
                rates.append(gas.forward_rate_constants[self._third])
        moles = sensitivity.mass_fractions.clip(0) / gas.molecular_weights
        with np.errstate(all="ignore"):
            order = np.nan_to_num(np.log(np.divide(rates[1::2], rates[::2])) / np.log1p(_DENSITY_STEP))
            own = moles[:, None, self._colliders] * self._efficiencies[:, self._colliders]
            shares = np.nan_to_num(own / (moles @ self._efficiencies.T)[:, :, None])
        order += self._is_three_body  # the reaction's order in the third body; Cantera's k leaves out this factor
        # The reduced pressure is proportional both to the low-pressure limit and to the third body's concentration.
        return np.concatenate([(order + self._is_activated)[:, :, None], order[:, :, None] * shares], axis=2)
