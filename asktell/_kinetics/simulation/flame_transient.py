"""Brings a poor guess of a flame near its steady state, by implicit steps in time on a grid that follows it."""

from typing import Any

import attrs
import numpy as np

from ..._util.types import Array
from .flame_equations import Equations
from .flame_newton import BlockTridiagonal
from .flame_profile import Profile, regridded, thickness
from .prediction import SimulationError

_MAX_STEPS = 300
_STEPS_PER_GRID = 4
_CHANGE = 0.12  # the relative change of the profiles that a step aims for
_MIN_SPEED = 1e-5  # m/s


class ExtinctionError(SimulationError):
    """The mixture does not carry a flame, so that another start would not help."""


def relax(gas: Any, profile: Profile, points: int) -> Profile:
    """Step in time until the flame hardly changes while the gas passes through it many times.

    Raises:
        SimulationError: The flame goes out, or does not become steady within a fixed number of steps.
    """
    gas.TPY = profile.states[0, 0], profile.pressure, profile.states[0, 1:]
    min_mass_flux = _MIN_SPEED * gas.density
    time_step = 0.03 * _passage_time(gas, profile)
    for count in range(_MAX_STEPS):
        if count % _STEPS_PER_GRID == 0:
            profile = regridded(gas, profile, points)
        step = _euler_step(gas, profile, time_step)
        change = np.abs(step[:, :-1] / (profile.states.max(axis=0) + 1e-3)).max() / _CHANGE
        if not (change < 3 and (step[:, 0] > -0.3 * profile.states[:, 0]).all()):
            time_step /= 4
            continue
        states = np.maximum(profile.states + step[:, :-1], 0)
        profile = attrs.evolve(profile, states=states, mass_flux=profile.mass_flux + step[0, -1])
        if profile.mass_flux < min_mass_flux:
            raise ExtinctionError(f"the mixture does not burn, or its flame is slower than {_MIN_SPEED} m/s")
        is_steady = change < 0.3 and abs(step[0, -1]) < 0.03 * profile.mass_flux
        if is_steady and time_step > 30 * _passage_time(gas, profile):
            return profile
        time_step /= np.clip(change, 0.4, 2)
    raise SimulationError(f"the flame has not become steady in {_MAX_STEPS} steps")


def _passage_time(gas: Any, profile: Profile) -> float:
    length = thickness(gas, profile)  # this leaves the gas in the state of the anchor
    return float(length * gas.density / profile.mass_flux)


def _euler_step(gas: Any, profile: Profile, time_step: float) -> Array:
    """Return a linearly implicit step. The flame may drift from its anchor, so that the mass flux changes gently."""
    equations = Equations(gas, profile)
    factors = BlockTridiagonal(equations.jacobian(time_step))
    step, release = factors.solve(-equations.residuals), np.zeros_like(equations.residuals)
    release[profile.anchor, -1] = 1
    drift = factors.solve(release)
    fall = min(0.3, 0.05 + time_step / _passage_time(gas, profile))
    excess = step[0, -1] - np.clip(step[0, -1], -fall * profile.mass_flux, 0.5 * profile.mass_flux)
    step -= excess / drift[0, -1] * drift
    step[0, :-1] = 0
    return step
