"""What every simulation returns.

Each kind of experiment has a module with two functions:

- `resolve(gas, conditions)` returns the conditions with their species spelt as in the mechanism. It raises ValueError
  if the mechanism cannot simulate them.
- `simulate(gas, conditions, with_sensitivity)` takes resolved conditions and returns a `Prediction`. It may leave `gas`
  in any state. It raises `SimulationError` or `cantera.CanteraError` if it fails.
"""

from typing import Any

import attrs
import numpy as np

from ..._util.types import Array


class SimulationError(RuntimeError):
    """The solver has found no solution."""


@attrs.frozen(eq=False)
class Sensitivity:
    """How v simulated values respond to the chemistry at each of n states, such as time steps or grid points.

    If the forward and reverse rates of reaction j are multiplied by 1 + e[i] at state i, value number v changes by
    the sum over i of `weights(gas, [j])[v, i, 0] * e[i]`. So one solution gives the derivative with respect to any
    parameter of any rate, whatever its dependence on temperature, pressure and composition.

    Attributes:
        temperatures, densities: Shape (n,).
        mass_fractions: Shape (n, species).
        progress: The net rate of progress of each reaction, shape (n, reactions), in kmol/m3/s.
        effects: The derivative of each value with respect to each species' net production rate in kmol/m3/s at each
            state, shape (v, n, species). It includes the heat that is released, and the state's share of time or space.
        direct: For a value that is itself a rate coefficient, its weights, shape (v, n, reactions). Otherwise None.
    """

    temperatures: Array
    densities: Array
    mass_fractions: Array
    progress: Array
    effects: Array
    direct: Array | None = None

    def weights(self, gas: Any, reactions: Any = slice(None)) -> Array:
        """Return the derivative of each value with respect to ln k of these reactions at each state."""
        net = np.asarray(gas.product_stoich_coeffs - gas.reactant_stoich_coeffs)[:, reactions]
        weights: Array = (self.effects @ net) * self.progress[:, reactions]
        return weights if self.direct is None else weights + self.direct[:, :, reactions]


@attrs.frozen(eq=False)
class Prediction:
    """The outcome of one simulation.

    Attributes:
        values: One for each measured value, finite. They are logarithms if the conditions are compared as such.
        sensitivity: Of `values`. None if it was not asked for, or if the values are at a limit, as without ignition.
        remark: Why the values are at a limit, such as "no ignition". Otherwise it is empty.
        restart: For a flame, the solution from which the next simulation can start, as a plain array.
    """

    values: Array
    sensitivity: Sensitivity | None = None
    remark: str = ""
    restart: Array | None = None
