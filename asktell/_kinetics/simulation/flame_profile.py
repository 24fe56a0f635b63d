"""The profiles of a flame on a grid, and the ways to move them to another grid or another mixture."""

import warnings
from typing import Any

import attrs
import numpy as np

from ..._util.types import Array
from ..data.conditions import Flame
from .flame_rates import FlameRates

_ANCHOR = 0.5  # the share of the temperature rise at which the flame is held in place
_UPSTREAM, _DOWNSTREAM = 20, 400  # the domain on each side of the anchor, in flame thicknesses
_GROWTH = 0.3  # the logarithm of the largest ratio of two adjacent cells
_TRACE = 1e-6  # smaller changes of a mass fraction do not shape the grid


@attrs.frozen(eq=False)
class Profile:
    """A flame, solved or guessed, on n points.

    Attributes:
        mass_flux: In kg/m2/s.
        grid: Shape (n,), in m. The point at 0 is the anchor, whose temperature the solver keeps fixed.
        states: The temperature and then the mass fractions, shape (n, 1 + species).
    """

    pressure: float
    mass_flux: float
    grid: Array
    states: Array

    @property
    def anchor(self) -> int:
        return int(np.argmin(np.abs(self.grid)))

    def to_array(self) -> Array:
        return np.column_stack([np.tile([self.pressure, self.mass_flux], (len(self.grid), 1)), self.grid, self.states])

    @classmethod
    def from_array(cls, array: Array | None, species: int) -> "Profile | None":
        """Return None unless `array` is the profile of a flame with so many species."""
        if array is None or array.ndim != 2 or len(array) < 4 or array.shape[1] != 4 + species:
            return None
        if not (np.isfinite(array).all() and (array[:, [0, 1, 3]] > 0).all() and (np.diff(array[:, 2]) > 0).all()):
            return None
        return cls(float(array[0, 0]), float(array[0, 1]), array[:, 2], array[:, 3:])


def end_states(gas: Any, flame: Flame) -> tuple[Array, Array]:
    """Return the unburnt state and that of adiabatic equilibrium."""
    gas.TPX = flame.temperature, flame.pressure, dict(flame.mixture)
    unburnt = np.r_[gas.T, gas.Y]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Cantera warns if the result is outside the range of the thermodynamic data
        gas.equilibrate("HP")
    return unburnt, np.r_[gas.T, gas.Y]


def thickness(gas: Any, profile: Profile) -> float:
    """Return the length over which heat diffuses against the flow, at the anchor."""
    state = profile.states[profile.anchor]
    gas.TPY = state[0], profile.pressure, state[1:]
    return float(gas.thermal_conductivity / (gas.cp_mass * profile.mass_flux))


def cell_demand(gas: Any, profile: Profile) -> Array:
    """Return each cell's share of the grid points that the profiles call for; they sum to 1.

    Half goes by the largest change of any variable within the cell, relative to that variable's range. The other half
    goes by the square root of the curvature, which evens out the error of linear interpolation.
    """
    widths, spans = np.diff(profile.grid), np.ptp(profile.states, axis=0)
    presence = FlameRates.of(gas).presence(profile.states[:, 1:])  # a global reaction stops abruptly
    changes = np.hstack([np.diff(profile.states, axis=0) / (spans + _TRACE), np.diff(presence, axis=0)])
    bends = np.abs(np.diff(changes / widths[:, None], axis=0)).max(axis=1) / (widths[1:] + widths[:-1])
    roots = np.pad(np.sqrt(bends), 1)
    by_slope, by_curvature = np.abs(changes).max(axis=1), (roots[1:] + roots[:-1]) * widths
    demand: Array = (by_slope / by_slope.sum() + by_curvature / by_curvature.sum()) / 2
    return demand


def regridded(gas: Any, profile: Profile, points: int) -> Profile:
    """Interpolate to a smooth grid that suits the profiles, with `points` in the flame and a few more around it."""
    temperatures = profile.states[:, 0]
    level = temperatures[0] + _ANCHOR * (temperatures[-1] - temperatures[0])
    after = int(np.argmax(temperatures > level))
    old = profile.grid - np.interp(level, temperatures[after - 1 : after + 1], profile.grid[after - 1 : after + 1])
    length = thickness(gas, attrs.evolve(profile, grid=old))
    centres = (old[1:] + old[:-1]) / 2
    wanted = np.diff(old) / (points * cell_demand(gas, profile) + 1e-12)

    def march(direction: int, end: float) -> list[float]:
        places = [0.0]
        while abs(places[-1]) < end:
            step = (wanted + _GROWTH * np.abs(centres - places[-1])).min()
            step = (wanted + _GROWTH * np.abs(centres - places[-1] - direction * step / 2)).min()
            places.append(places[-1] + direction * step)
        return places

    # A flame that is speeding up is still thicker than its mass flux implies.
    first_warm = old[np.argmax(temperatures - temperatures[0] > 0.01 * (level - temperatures[0]))]
    grid = np.array(march(-1, max(_UPSTREAM * length, -2 * first_warm))[:0:-1] + march(1, _DOWNSTREAM * length))
    states = np.column_stack([np.interp(grid, old, column) for column in profile.states.T])
    states[0] = profile.states[0]
    return attrs.evolve(profile, grid=grid, states=states)


def first_guess(gas: Any, flame: Flame) -> Profile:
    """Return a smooth rise from the unburnt state to equilibrium, as thick as a flame of 0.3 m/s."""
    unburnt, burnt = end_states(gas, flame)
    gas.TPY = unburnt[0], flame.pressure, unburnt[1:]
    places = np.linspace(-10, 10, 81)
    states = unburnt + (burnt - unburnt) / (1 + np.exp(-2 * places[:, None]))
    guess = Profile(flame.pressure, 0.3 * gas.density, places, states)
    return attrs.evolve(guess, grid=places * thickness(gas, guess))


def with_inlet(gas: Any, profile: Profile, flame: Flame) -> Profile:
    """Return the profile with the pressure of `flame`, and with exactly its unburnt state at the first point."""
    gas.TPX = flame.temperature, flame.pressure, dict(flame.mixture)
    return attrs.evolve(profile, pressure=flame.pressure, states=np.vstack([np.r_[gas.T, gas.Y], profile.states[1:]]))


def _conditions_of(gas: Any, profile: Profile) -> Flame:
    """Return the conditions at a profile's inlet."""
    gas.TPY = profile.states[0, 0], profile.pressure, profile.states[0, 1:]
    return Flame(gas.T, profile.pressure, gas.mole_fraction_dict(1e-9))


def rescaled(gas: Any, profile: Profile, flame: Flame) -> Profile:
    """Guess a flame from the solution of another, by shifting both ends of each profile to the new end states."""
    old_unburnt, old_burnt = end_states(gas, _conditions_of(gas, profile))
    unburnt, burnt = end_states(gas, flame)
    temperatures = profile.states[:, :1]
    progress = np.clip((temperatures - temperatures[0]) / (temperatures[-1] - temperatures[0]), 0, 1)
    states = profile.states + (1 - progress) * (unburnt - old_unburnt) + progress * (burnt - old_burnt)
    # A species that is mostly consumed or produced keeps the shape of its profile, which diffusion has set.
    old_change, change = old_burnt - old_unburnt, burnt - unburnt
    major = np.abs(old_change) > 0.5 * np.ptp(profile.states, axis=0) + _TRACE
    states[:, major] = unburnt[major] + (profile.states - old_unburnt)[:, major] * change[major] / old_change[major]
    fractions = np.maximum(states[:, 1:], 0)
    states[:, 1:] = fractions / fractions.sum(axis=1, keepdims=True)
    factor = (flame.pressure / profile.pressure) ** 0.7  # the mass flux goes as p^(order / 2)
    return Profile(flame.pressure, profile.mass_flux * factor, profile.grid / factor, states)
