"""Which values of the choices to recommend, judged by noisy results."""

import numpy as np

from .._util.types import Array, Mask
from .estimate import with_quadratic_terms

_SIGNIFICANCE = 2.0  # standard errors by which another value must be better than the proposed one
_MIN_RESULTS = 2  # of a value, for it to replace the proposed one
_MAX_VALUES = 50  # of one choice that are compared: those with the most results


def best_value(proposed: int, cells: Array, offsets: Array, values: Array, is_feasible: Mask) -> int:
    """Return the proposed value of one choice, unless the results show that another is better at this point.

    The results nearest to the point are regressed on a constant for each value and a quadratic in the other parameters.

    Args:
        proposed: The index of the value that the search proposes.
        cells: The index of the value that each result had, shape (n,).
        offsets: The other coordinates of each result, relative to the point, shape (n, d).
        values: The results, to be minimized, shape (n,).
        is_feasible: Whether each met the constraints.
    """
    spread = np.median(np.abs(offsets), axis=0)
    z = offsets / np.where(spread > 0, spread, 1.0)
    near = np.argsort((z**2).sum(axis=1), kind="stable")[: max(30, 3 * len(z) // 4)]
    labels, counts = np.unique(cells[near], return_counts=True)
    labels = labels[np.argsort(-counts, kind="stable")[:_MAX_VALUES]]
    near = near[np.isin(cells[near], labels)]
    z, groups = z[near], (cells[near, None] == labels) * 1.0
    counts, middle = groups.sum(axis=0), np.median(values[near])
    deviations = np.abs(values[near] - middle)
    unit = float(np.quantile(deviations, 0.9)) or float(deviations.max()) or 1.0
    y = np.clip((values[near] - middle) / unit, -3, 3)  # so that an outlier cannot decide
    design = with_quadratic_terms(groups, z)
    solver = np.linalg.pinv(design)
    errors = y - design @ (solver @ y)
    noise = np.sqrt(errors @ errors / max(1, len(y) - design.shape[1]))
    solver, means, shares = solver[: len(labels)], y @ groups / counts, is_feasible[near] @ groups / counts
    if proposed not in labels:
        pessimistic = means + _SIGNIFICANCE * noise / np.sqrt(counts)
        return int(labels[np.lexsort((pessimistic, shares < shares.max() / 2))[0]])
    own = int(np.flatnonzero(labels == proposed)[0])
    contrasts = solver - solver[own]
    losses = contrasts @ y + _SIGNIFICANCE * noise * np.linalg.norm(contrasts, axis=1)
    # The plain mean must be lower too, because the regression may extrapolate wrongly to a value with few results.
    is_better = (losses < 0) & (means < means[own]) & (counts >= _MIN_RESULTS) & (shares >= shares[own])
    return int(labels[np.where(is_better, losses, np.inf).argmin()]) if is_better.any() else proposed
