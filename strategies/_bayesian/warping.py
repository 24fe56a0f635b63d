"""Increasing transformations that make values suitable for a Gaussian process.

The transformation is chosen by likelihood from a short list. The result is known as a warped Gaussian process.
"""

import math

import numpy as np

from asktell.search import Array
from asktell.search.numerics import GaussianProcess

_PENALTY_JUMP = 300  # A value that is this many times further above the best than the next lower one is a penalty.
_PENALTY_HEIGHT = 1.5  # the ratio that such a jump is reduced to
_MIN_EXTENT = 0.1  # Lower values from a smaller part of the unit cube are no measure of the function's usual range.
_PLATEAU_OFFSETS = (0.03, 0.3)


def heights(x: Array, values: Array) -> Array:
    """Return how far the values at `x` lie above the lowest, from 0 to 1, with jumps to penalty values closed up."""
    order = np.argsort(values, kind="stable")
    ascending = values[order] / 2 - values[order[0]] / 2  # halved, so that it cannot overflow
    extents = (np.maximum.accumulate(x[order]) - np.minimum.accumulate(x[order])).max(axis=1)
    is_jump = (ascending[1:] / _PENALTY_JUMP > ascending[:-1]) & (ascending[:-1] > 0) & (extents[:-1] > _MIN_EXTENT)
    for i in np.flatnonzero(is_jump[2:])[::-1] + 2:
        ascending[i + 1 :] = np.minimum(ascending[i + 1 :] / ascending[i + 1], 1e100) ** 0.5
        ascending[: i + 1] = ascending[: i + 1] / ascending[i] / _PENALTY_HEIGHT
    result = np.empty(len(values))
    result[order] = ascending / (ascending[-1] or 1.0)
    return result


def warp(model: GaussianProcess, h: Array, is_noisy: bool) -> None:
    """Give the model that transformation of the heights `h` under which they are most likely.

    The choices are the heights themselves, logarithms that compress high values, and logarithms that compress low ones,
    which suit narrow wells in a plateau.
    """
    options = [(h, 0.0)]  # the values, and the logarithm of the transformation's Jacobian
    if len(positive := np.sort(h[h > 0])) > 2:
        median = positive[len(positive) // 2]
        offsets = [median, 4 * median] + ([] if is_noisy else [median / 4, positive[len(positive) // 5]])
        options += [(np.log(h + c), -np.log(h + c).sum()) for c in np.maximum(offsets, 1e-100)]
        options += [(-np.log(1 - h + c), -np.log(1 - h + c).sum()) for c in (() if is_noisy else _PLATEAU_OFFSETS)]

    def log_likelihood(option: tuple[Array, float]) -> float:
        span = float(np.ptp(option[0])) or 1.0
        model.set_values((option[0] - option[0].min()) / span)
        return model.log_likelihood() + option[1] - len(h) * math.log(span)

    log_likelihood(max(options, key=log_likelihood))


def compressed(values: Array) -> Array:
    """Return constraint values at about unit size, with their signs, and with the largest on a logarithmic scale."""
    sizes = np.sort(np.abs(values[values != 0]))
    if not len(sizes):
        return values
    scaled = np.arcsinh(values / max(sizes[len(sizes) // 2], 1e-100 * sizes[-1]) / 5)
    return np.asarray(scaled / np.abs(scaled).max())
