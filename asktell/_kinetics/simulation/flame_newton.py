"""Solves the flame equations by a damped Newton method, and finds the sensitivity of the speed by their adjoint."""

from typing import Any

import attrs
import numpy as np

from ..._util.types import Array
from .flame_equations import Equations
from .flame_profile import Profile
from .flame_rates import FlameRates
from .prediction import Sensitivity, SimulationError

_MAX_JACOBIANS = 12
_MAX_HALVINGS = 6
_TOLERANCE = 3e-4  # of the last step, which has a new Jacobian and so leaves a far smaller error
_NEAR = 0.03  # longer steps are kept from making mass fractions negative
_CONTRACTION = 0.6  # a Jacobian is kept while each step is at most this share of the last


class BlockTridiagonal:
    """The LU factors of a matrix whose `blocks`, of shape (3, n, m, m), lie below, on and above its diagonal."""

    def __init__(self, blocks: Array) -> None:
        self._scales: Array = 1 / np.abs(blocks).max(axis=(0, 3))
        self._lower, middle, self._upper = blocks * self._scales[:, :, None]
        self._inverses = [np.linalg.inv(middle[0])]
        for i in range(1, len(middle)):
            self._inverses.append(np.linalg.inv(middle[i] - self._lower[i] @ self._inverses[-1] @ self._upper[i - 1]))

    def solve(self, right_side: Array) -> Array:
        return self._substitute(self._inverses, self._lower[1:], self._upper[:-1], right_side * self._scales)

    def solve_transposed(self, right_side: Array) -> Array:
        lower, upper = self._upper[:-1].swapaxes(1, 2), self._lower[1:].swapaxes(1, 2)
        return self._substitute([inverse.T for inverse in self._inverses], lower, upper, right_side) * self._scales

    @staticmethod
    def _substitute(inverses: list[Array], lower: Array, upper: Array, right_side: Array) -> Array:
        x = [inverses[0] @ right_side[0]]
        for inverse, block, row in zip(inverses[1:], lower, right_side[1:], strict=True):
            x.append(inverse @ (row - block @ x[-1]))
        for i in reversed(range(len(upper))):
            x[i] -= inverses[i] @ (upper[i] @ x[i + 1])
        return np.array(x)


@attrs.frozen(eq=False)
class Solution:
    """A solved flame, with its equations and their Jacobian as they were before the last, small step."""

    profile: Profile
    equations: Equations
    factors: BlockTridiagonal

    def sensitivity(self, gas: Any) -> Sensitivity:
        """Return that of the burning velocity."""
        rows = [(gas.density, FlameRates.of(gas).progress(gas)) for _ in self.equations.visit(self.profile.states)]
        densities, progress = map(np.array, zip(*rows, strict=True))
        gradient = np.zeros_like(self.equations.residuals)
        gradient[0, -1] = 1 / densities[0]
        effects = self.equations.effects(self.factors.solve_transposed(gradient))
        return Sensitivity(self.profile.states[:, 0], densities, self.profile.states[:, 1:], progress, effects[None])


def solve(gas: Any, guess: Profile) -> Solution:
    """Solve on the grid of `guess`, keeping its inlet state and the temperature of its anchor.

    A step is accepted if the next one, with the same Jacobian, would be shorter.

    Raises:
        SimulationError: The guess is too far from a solution.
    """
    scales = np.append(np.abs(guess.states).max(axis=0) + 1e-5, guess.mass_flux)
    floors = np.append(0.8 * guess.states[0, 0], -1e-3 * scales[1:-1])

    def length(step: Array) -> float:
        return float(np.linalg.norm(step / scales) / len(step) ** 0.5)

    def newton_step(equations: Equations) -> tuple[Array, float]:
        step = factors.solve(-equations.residuals)
        if length(step) > _NEAR:  # the solution itself may have a trace species slightly below its floor
            step[:, :-1] = np.maximum(step[:, :-1], np.minimum(floors - equations.profile.states, 0))
        step[0, :-1] = 0
        return step, length(step)

    equations = Equations(gas, guess)
    for _ in range(_MAX_JACOBIANS):
        factors = BlockTridiagonal(equations.jacobian())
        step, size = newton_step(equations)
        if size < _TOLERANCE:
            return Solution(_moved(equations.profile, step), equations, factors)
        for damping in _longest_damping(equations.profile, step) * 0.5 ** np.arange(_MAX_HALVINGS):
            trial = Equations(gas, _moved(equations.profile, damping * step))
            next_step, next_size = newton_step(trial)
            if next_size < size:
                break
        else:
            break
        while next_size < size:
            equations, step, size, last_size = trial, next_step, next_size, size
            if size < _TOLERANCE / 3 or size > _CONTRACTION * last_size or _longest_damping(trial.profile, step) < 1:
                break
            trial = Equations(gas, _moved(equations.profile, step))
            next_step, next_size = newton_step(trial)
    raise SimulationError("Newton's method has not converged for the flame")


def _longest_damping(profile: Profile, step: Array) -> float:
    """Return the share of a step that changes neither a temperature nor the mass flux by more than half."""
    if not np.isfinite(step).all():
        raise SimulationError("the equations of the flame are singular")
    change = max(np.abs(step[:, 0] / profile.states[:, 0]).max(), abs(step[0, -1]) / profile.mass_flux)
    return float(0.5 / max(change, 0.5))


def _moved(profile: Profile, step: Array) -> Profile:
    return attrs.evolve(profile, mass_flux=profile.mass_flux + step[0, -1], states=profile.states + step[:, :-1])
