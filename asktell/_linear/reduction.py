"""Reduces a tall least-squares problem to a square one, without copying the whole Jacobian."""

import numpy as np

from .._util.types import Array

_BLOCK = 50_000  # entries that are factored at a time, which is about what a processor's cache holds


def triangular_factor(*columns: Array) -> Array:
    """Return R of the QR factorization of these matrices (m, k) and vectors (m,), side by side.

    The columns of R have the same inner products as theirs, and it has no more rows than columns.
    """
    width = sum(1 if each.ndim == 1 else each.shape[1] for each in columns)
    factor, rows = np.empty((0, width)), max(_BLOCK // max(width, 1), 8 * width)
    for first in range(0, len(columns[0]), rows):
        block = np.column_stack([each[first : first + rows] for each in columns])
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block]) if first else block, mode="r"))
    return factor


def column_lengths(matrix: Array) -> Array:
    """Return the Euclidean length of each column. Unlike `np.linalg.norm`, it makes no copy."""
    lengths: Array = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    return lengths
