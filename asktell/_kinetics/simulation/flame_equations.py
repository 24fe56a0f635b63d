"""The equations of a steady flame in finite volumes, with their Jacobian. Cantera gives every property.

Cantera's own flame equations use upwind differences. They lose enthalpy in proportion to the size of the cells, which
changes the speed of a slow flame by several percent even on 300 points. These are conservative and of second order.

With the mass flux m, the diffusive fluxes F_k, the heat flux q and the production rates w_k, each inner point has

    d/dz (q + sum_k h_k G_k) = 0,    dG_k/dz = W_k w_k,    where G_k = m Y_k + F_k.

The equation of the most abundant species gives way to sum_k Y_k = 1. The inlet has a given state, and the outlet has no
gradients. Each point has the unknowns (T, Y, m), so that the Jacobian is block tridiagonal: the last equation of a
point sets m equal to that of its neighbour towards the anchor, and at the anchor it fixes the temperature.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._util.types import Array
from ..reactor import cantera
from .flame_profile import Profile
from .flame_rates import FlameRates

_MAJOR = 1e-3  # in the Jacobian, a species whose mole fraction stays below this does not change transport properties


class Equations:
    """The equations at `profile`, whose inlet state and anchor temperature are taken as given.

    Attributes:
        residuals: Shape (n, species + 2).
    """

    def __init__(self, gas: Any, profile: Profile) -> None:
        self.profile, self._gas, self._weights = profile, gas, gas.molecular_weights
        self._production = FlameRates.of(gas).production
        states, widths = profile.states, np.diff(profile.grid)[:, None]
        self._widths, self._volumes = widths, (widths[1:] + widths[:-1]) / 2
        self._abundant = 1 + int(np.argmax(states[0, 1:]))

        rows = [(gas.partial_molar_enthalpies, gas.partial_molar_cp, self._production(gas)) for _ in self.visit()]
        enthalpies, capacities, self._rates = np.array(rows).transpose(1, 0, 2)
        self._point_enthalpies, self._capacities = enthalpies / self._weights, capacities / self._weights
        self._cp = (self._capacities * states[:, 1:]).sum(axis=1, keepdims=True)

        moles = states[:, 1:] / self._weights
        self._moles = moles.sum(axis=1, keepdims=True)
        self._molar = np.column_stack([states[:, 0], moles / self._moles])
        self._slopes = (np.diff(self._molar, axis=0) / widths)[:, :, None]
        self._middles = (states[1:] + states[:-1]) / 2
        self._conductances = self._transport(self._middles)
        self._diffusive = (self._conductances @ self._slopes)[:, :, 0]

        # The weight of the downstream point is 1/2 within the flame. It falls where the cells are too long for that.
        peclet = profile.mass_flux * self._cp[1:] * widths / -self._conductances[:, 0, :1]
        self._downstream = (2**4 + (1.5 * peclet) ** 4) ** -0.25
        self._fractions, self._enthalpies = self._between(states[:, 1:]), self._between(self._point_enthalpies)
        self._species_fluxes = profile.mass_flux * self._fractions + self._diffusive[:, 1:]
        energy_fluxes = self._diffusive[:, 0] + (self._enthalpies * self._species_fluxes).sum(axis=1)

        self.residuals = np.zeros((len(states), states.shape[1] + 1))
        inner = self.residuals[1:-1, :-1]
        inner[:] = np.diff(np.column_stack([energy_fluxes, self._species_fluxes]), axis=0)
        inner[:, 1:] -= self._volumes * self._weights * self._rates[1:-1]
        inner[:, self._abundant] = states[1:-1, 1:].sum(axis=1) - 1
        self.residuals[-1, :-1] = states[-1] - states[-2]

    def visit(self, states: Array | None = None) -> Iterator[None]:
        """Put the gas in the state of each grid point in turn, or in each of `states`."""
        gas, pressure = self._gas, self.profile.pressure
        states = self.profile.states if states is None else states
        for temperature, fractions in zip(states[:, 0].tolist(), states[:, 1:], strict=True):
            gas.set_unnormalized_mass_fractions(fractions)
            gas.TP = temperature, pressure
            yield

    def jacobian(self, time_step: float | None = None) -> Array:
        """Return the derivatives of each point's equations with respect to the previous point, itself and the next.

        The shape is (3, n, species + 2, species + 2). With `time_step`, this is the matrix of a linearly implicit Euler
        step, which need not be exact and so takes the transport properties as constant.
        """
        n, size = self.profile.states.shape
        left, right = self._flux_jacobians(is_exact=time_step is None)
        blocks = np.zeros((3, n, size + 1, size + 1))
        inner = blocks[:, 1:-1, :-1]
        inner[..., :-1] = -left[:-1], left[1:] - right[:-1], right[1:]
        inner[1, :, 1:, :-1] -= (self._volumes * self._weights)[:, :, None] * self._rate_jacobians()[1:-1]
        carried = np.column_stack([(self._enthalpies * self._fractions).sum(axis=1), self._fractions])
        inner[1, :, :, -1] = np.diff(carried, axis=0)
        if time_step is not None:
            inner[1, :, :, :-1] += self._storage() / time_step
        inner[:, :, self._abundant] = 0
        inner[1, :, self._abundant, 1:-1] = 1

        blocks[1, [0, -1], :-1, :-1] = np.eye(size)
        blocks[0, -1, :-1, :-1] = -np.eye(size)

        anchor = self.profile.anchor
        blocks[1, :, -1, -1] = 1
        blocks[2, :anchor, -1, -1] = blocks[0, anchor + 1 :, -1, -1] = -1
        blocks[1, anchor, -1, [0, -1]] = 1, 0
        return blocks

    def effects(self, adjoint: Array) -> Array:
        """Return the derivatives with respect to the production rates of the quantity that has this adjoint.

        They hold for changes that conserve mass, as those of any reaction do.
        """
        effects: Array = np.zeros_like(self._rates)
        effects[1:-1] = adjoint[1:-1, 1:-1] * self._volumes * self._weights
        effects[:, self._abundant - 1] = 0
        return effects

    def _storage(self) -> Array:
        """Return the derivatives of each inner volume's enthalpy and masses of species with respect to its state."""
        states = self.profile.states[1:-1]
        storage = np.tile(np.eye(states.shape[1]), (len(states), 1, 1))
        storage[:, 0] = np.column_stack([self._cp[1:-1], self._point_enthalpies[1:-1]])
        densities = self.profile.pressure / (cantera().gas_constant * states[:, :1] * self._moles[1:-1])
        return np.asarray(storage * (densities * self._volumes)[:, :, None])

    def _between(self, values: Array) -> Array:
        between: Array = values[:-1] + self._downstream * np.diff(values, axis=0)
        return between

    def _transport(self, states: Array) -> Array:
        """Return for each state the matrix that turns the slopes of T and of the mole fractions into q and F."""
        gas, matrices = self._gas, np.zeros((*states.shape, states.shape[1]))
        for matrix, state in zip(matrices, states, strict=True):
            gas.TPY = state[0], self.profile.pressure, state[1:]
            matrix[1:, 1:] = gas.multi_diff_coeffs * (gas.density / gas.mean_molecular_weight**2)
            matrix[0, 0] = -gas.thermal_conductivity
            matrix[1:, 0] = gas.thermal_diff_coeffs
        matrices[:, 1:, 0] /= -states[:, :1]
        matrices[:, 1:, 1:] *= np.outer(self._weights, self._weights)
        return matrices

    def _rate_jacobians(self) -> Array:
        """Differentiate by differences, since Cantera's own derivatives do not cover every kind of rate."""
        states = self.profile.states
        steps = 1e-6 * (np.abs(states) + 1e-3 * np.abs(states).max(axis=0)) + 1e-14
        shifted = (states[:, None] + steps[:, None] * np.eye(states.shape[1])).reshape(-1, states.shape[1])
        rates = np.array([self._production(self._gas) for _ in self.visit(shifted)]).reshape(*states.shape, -1)
        jacobians: Array = ((rates - self._rates[:, None]) / steps[:, :, None]).transpose(0, 2, 1)
        return jacobians

    def _flux_jacobians(self, *, is_exact: bool) -> list[Array]:
        """Return the derivatives of the fluxes of enthalpy and species with respect to the states on either side."""
        n, size = self.profile.states.shape
        to_molar = np.zeros((n, size, size))
        to_molar[:, 0, 0] = 1
        to_molar[:, 1:, 1:] = (np.eye(size - 1) - self._molar[:, 1:, None]) / (self._moles * self._weights)[:, None]

        by_properties = np.zeros_like(self._conductances)
        steps = 1e-4 * np.column_stack([self._middles[:, 0], self._weights * self._moles[1:]])
        for k in np.flatnonzero(self._molar.max(axis=0) > _MAJOR) if is_exact else ():
            shifted = self._transport(self._middles + steps * np.eye(size)[k]) @ self._slopes
            by_properties[:, :, k] = (shifted[:, :, 0] - self._diffusive) / steps[:, [k]]

        jacobians = []
        for side, sign, weight in (slice(-1), -1, 1 - self._downstream), (slice(1, None), 1, self._downstream):
            jacobian = by_properties / 2 + sign * self._conductances @ to_molar[side] / self._widths[:, :, None]
            jacobian[:, 1:, 1:] += self.profile.mass_flux * weight[:, :, None] * np.eye(size - 1)
            jacobian[:, 0] += np.einsum("ik,ikl->il", self._enthalpies, jacobian[:, 1:])
            jacobian[:, 0, 0] += (weight * self._capacities[side] * self._species_fluxes).sum(axis=1)
            jacobians.append(jacobian)
        return jacobians
