"""The stored states of a reactor, and interpolation between them."""

import attrs
import numpy as np
import numpy.typing as npt

from ..._util.types import Array

Indices = npt.NDArray[np.intp]

_MIN_STEP_RATIO = 0.3  # of a step to the one before; polynomials through more uneven points amplify the solver's error


@attrs.frozen(eq=False)
class Trajectory:
    """The states of a closed reactor at rising times. Unless its pressure is constant, its volume is prescribed.

    Attributes:
        states: Rows of temperature, density and mass fractions.
    """

    times: Array
    states: Array
    is_isothermal: bool = False
    has_constant_pressure: bool = False

    def at(self, times: Array) -> Array:
        """Return the states at these times, by cubic interpolation."""
        return interpolate(self.times, self.states, times)


def evenly_spaced(times: Array) -> Indices:
    """Return the indices that remain without the very short steps that follow a restart of the solver."""
    kept, last, least = [0], float(times[0]), 0.0
    for index, time in enumerate(times.tolist()):
        if time - last > least:
            kept.append(index)
            last, least = time, _MIN_STEP_RATIO * (time - last)
    kept[-1] = len(times) - 1
    return np.array(kept)


def interpolate(times: Array, values: Array, wanted: Array, derivative: int = 0) -> Array:
    """Return the rows of `values`, or a derivative of them, at the `wanted` times."""
    indices, weights = stencils(times, wanted, 4, derivative)
    return np.asarray(np.einsum("ij,ij...->i...", weights, values[indices]))


def stencils(times: Array, wanted: Array, size: int, derivative: int = 0) -> tuple[Indices, Array]:
    """Return the `size` samples around each wanted time, and their weights in a derivative of their polynomial."""
    size = min(size, len(times))
    first = np.clip(np.searchsorted(times, wanted) - size // 2, 0, len(times) - size)
    indices = first[:, None] + np.arange(size)
    return indices, polynomial_weights(times[indices] - wanted[:, None], derivative)


def polynomial_weights(offsets: Array, derivative: int = 0) -> Array:
    """For each row of points, return the weights of their values in a derivative of their polynomial at 0."""
    size, width = offsets.shape[1], np.ptp(offsets, axis=1, keepdims=True)
    if derivative >= size:
        return np.zeros_like(offsets)
    powers = (offsets / width)[:, None, :] ** np.arange(size)[:, None]
    return np.asarray(np.linalg.inv(powers)[:, :, derivative] * np.prod(range(1, derivative + 1)) / width**derivative)
