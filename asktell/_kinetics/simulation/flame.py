"""Simulates the laminar burning velocity of a freely propagating flame. docs/kinetics-data.md has the method."""

import contextlib
from typing import Any

import attrs
import numpy as np

from ..._util.types import Array
from ..data.conditions import Flame
from ..reactions import species_name
from ..reactor import cantera
from .flame_newton import Solution, solve
from .flame_profile import Profile, cell_demand, end_states, first_guess, regridded, rescaled, thickness, with_inlet
from .flame_rates import FlameRates
from .flame_transient import ExtinctionError, relax
from .prediction import Prediction, SimulationError

_MIN_RISE = 50  # K
_POINTS, _COARSE_POINTS = 60, 20  # within the flame; a grid has about 25 more around it
_MAX_GRIDS = 5
_ADAPTED, _USABLE = 1.4, 2.0  # the most grid points that one cell may call for, in a new grid and in a kept one


@attrs.frozen
class SmoothedFlame(Flame):
    """A flame whose rates are smoothed. Its class keeps it apart from stored simulations in which they were not."""


def resolve(gas: Any, conditions: Flame) -> Flame:
    """Return the conditions with their species spelt as in the mechanism.

    Raises:
        ValueError: The mechanism lacks a species of the mixture, or transport data.
    """
    mixture: dict[str, float] = {}
    for name, fraction in conditions.mixture.items():
        if fraction:
            try:
                known = species_name(gas, name)
            except ValueError:
                raise ValueError(f"the mechanism lacks the species {name}") from None
            mixture[known] = mixture.get(known, 0) + fraction
    if lacking := [species.name for species in gas.species() if species.transport is None]:
        detail = "" if len(lacking) == gas.n_species else f" for {', '.join(lacking[:5])}"
        raise ValueError(f"the mechanism has no transport data{detail}, which a flame needs")
    kind = SmoothedFlame if FlameRates.of(gas).is_smoothed else Flame
    return kind(conditions.temperature, conditions.pressure, mixture)


def simulate(
    gas: Any,
    conditions: Flame,
    with_sensitivity: bool,
    restart: Array | None = None,
    neighbour: Array | None = None,
    refine: bool = False,
) -> Prediction:
    """Return the burning velocity in m/s, with multicomponent transport and Soret diffusion.

    Args:
        restart: The `Prediction.restart` of the same flame under other rate coefficients. Its grid is kept while it
            suits the solution, so that the speed is a smooth function of the rates.
        neighbour: That of another flame under the same mechanism, to start from if there is no `restart` or it fails.
        refine: Whether to adapt the grid of `restart` to the new solution in any case.

    Raises:
        SimulationError: The mixture cannot burn, or no start has led to a solution.
    """
    unburnt, burnt = end_states(gas, conditions)
    if burnt[0] < unburnt[0] + _MIN_RISE:
        raise ExtinctionError(f"the mixture cannot burn: its adiabatic flame temperature is {burnt[0]:.0f} K")
    if gas.transport_model != "multicomponent":
        gas.transport_model = "multicomponent"
    starts = (Profile.from_array(array, gas.n_species) for array in (restart, neighbour))
    with np.errstate(all="ignore"):  # a step that overflows is rejected
        solution = _solve(gas, conditions, *starts, refine=refine)
    gas.TPY = unburnt[0], conditions.pressure, unburnt[1:]
    speed = solution.profile.mass_flux / gas.density
    sensitivity = solution.sensitivity(gas) if with_sensitivity else None
    return Prediction(np.array([speed]), sensitivity, restart=solution.profile.to_array())


def _solve(gas: Any, flame: Flame, restart: Profile | None, neighbour: Profile | None, *, refine: bool) -> Solution:
    """Try each start in turn, first with Newton's method alone and then after steps in time."""
    failures = SimulationError, cantera().CanteraError, np.linalg.LinAlgError

    def adapted(guess: Profile) -> Solution:
        for _ in range(_MAX_GRIDS):
            solution = solve(gas, with_inlet(gas, regridded(gas, guess, _POINTS), flame))
            guess = solution.profile
            if _suits(gas, guess, _ADAPTED):
                return solution
        raise SimulationError("no grid was found that resolves the flame")

    if restart:
        restart = with_inlet(gas, restart, flame)
        with contextlib.suppress(*failures):
            solution = solve(gas, restart)
            return adapted(solution.profile) if refine or not _suits(gas, solution.profile, _USABLE) else solution
        with contextlib.suppress(*failures):
            return adapted(relax(gas, restart, _COARSE_POINTS))
    if neighbour:
        with contextlib.suppress(*failures):
            return adapted(relax(gas, rescaled(gas, neighbour, flame), _COARSE_POINTS))
    try:
        return adapted(relax(gas, first_guess(gas, flame), _COARSE_POINTS))
    except ExtinctionError:
        raise
    except failures:
        pass
    try:
        return adapted(relax(gas, first_guess(gas, flame), _POINTS))
    except np.linalg.LinAlgError:
        raise SimulationError("the equations of the flame are singular") from None


def _suits(gas: Any, profile: Profile, max_demand: float) -> bool:
    """Whether the grid resolves the flame, and leaves room on both sides so that none of it reaches the inlet."""
    length = thickness(gas, profile)
    is_wide = profile.grid[0] < -10 * length and profile.grid[-1] > 150 * length
    return bool(is_wide and _POINTS * cell_demand(gas, profile).max() < max_demand)
