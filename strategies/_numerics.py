"""Small pieces of mathematics that several strategies use."""

import numpy as np

from asktell._types import Array
from asktell.search import Context, Trial

MAX_DENSE = 2000  # parameters, for a method that holds d-by-d matrices
MAX_POPULATION = 100_000


def check_dense(context: Context, what: str) -> None:
    if context.dim > MAX_DENSE:
        raise ValueError(
            f"{what} holds full matrices and takes at most {MAX_DENSE:,} free parameters, got {context.dim:,}; "
            "'cmaes' in its diagonal mode takes more"
        )


def matrix_root(matrix: Array) -> Array:
    """The symmetric square root of a covariance, with eigenvalues that rounding made negative set to zero."""
    eigenvalues, axes = np.linalg.eigh(matrix)
    root: Array = (axes * np.sqrt(np.maximum(eigenvalues, 0))) @ axes.T
    return root


def costs(trials: list[Trial]) -> Array:
    """One number per trial, in the order of `Trial.rank`, for methods that need more than an order.

    An infeasible point costs more than the worst feasible one, by up to the range of the feasible values.
    """
    values, violations = np.array([t.value for t in trials]), np.array([t.violation for t in trials])
    feasible, infeasible = values[violations == 0], (violations > 0) & np.isfinite(values)
    if not infeasible.any():
        return values
    if not len(feasible):
        return violations
    span = np.ptp(feasible) or abs(feasible[0]) or 1.0
    return np.where(infeasible, feasible.max() + span * violations / violations[infeasible].max(), values)
