"""Formulas that the core, the strategies and the problems have in common."""

from typing import Any

import numpy as np

from .types import Array


def unit_rows(rows: Array) -> Array:
    """Return the rows, shape (n, d), each scaled to Euclidean length 1. A row of zeros stays zero.

    Example:
        >>> import numpy as np
        >>> from asktell.search.numerics import unit_rows
        >>> unit_rows(np.array([[3.0, 4.0], [0.0, 0.0]])).tolist()
        [[0.6, 0.8], [0.0, 0.0]]
    """
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))


def slope_at_zero(slopes: dict[Any, Any]) -> Any:
    """Estimate the derivative of f at x from one or two difference quotients.

    One quotient is returned as it is. Two give the derivative of the parabola through the three points.

    Args:
        slopes: Maps each step h to (f(x + h) - f(x)) / h, which may be a number or an array.

    Example:
        >>> from asktell.search.numerics import slope_at_zero
        >>> slope_at_zero({h: ((3 + h) ** 2 - 3**2) / h for h in (1.0, -0.5)})  # of x**2 at 3
        6.0
    """
    if len(slopes) == 1:
        return next(iter(slopes.values()))
    (a, slope_a), (b, slope_b) = slopes.items()
    return (slope_a * b - slope_b * a) / (b - a)


def squared_distances(a: Array, b: Array) -> Array:
    """Return the squared distance between each row of `a` and each row of `b`."""
    found = (-2 * a) @ b.T
    found += np.einsum("ij,ij->i", a, a)[:, None]
    found += np.einsum("ij,ij->i", b, b)
    return np.asarray(np.maximum(found, 0, out=found))


def invert_lower(factor: Array) -> Array:
    """Invert a lower triangular matrix by halves, which is several times faster than NumPy's general inverse."""
    if (half := len(factor) // 2) < 24:
        return np.asarray(np.linalg.inv(factor))
    inverse = np.zeros_like(factor)
    inverse[:half, :half], inverse[half:, half:] = (
        invert_lower(factor[:half, :half]),
        invert_lower(factor[half:, half:]),
    )
    inverse[half:, :half] = -inverse[half:, half:] @ (factor[half:, :half] @ inverse[:half, :half])
    return inverse
