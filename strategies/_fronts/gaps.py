"""Finds the gaps in a Pareto front."""

import numpy as np

from asktell.search import Array

_MAX_ENDS = 40  # the points of the front between which gaps are sought


def random_gap(values: Array, pending: Array, rng: np.random.Generator) -> tuple[int, int] | None:
    """Return the rows at the ends of a gap, a wide one more often than a narrow one, or None if there is none.

    `values` are the normalized values of the front, the least crowded first, and `pending` those that are expected
    to join it. Two points have a gap between them if no other is nearer to their middle (Gabriel and Sokal 1969).
    """
    first, second = np.triu_indices(min(len(values), _MAX_ENDS), 1)
    middles, squares = (values[first] + values[second]) / 2, ((values[first] - values[second]) ** 2).sum(axis=1) / 4
    others = np.vstack([values, pending])
    nearest = ((others**2).sum(axis=1) - 2 * middles @ others.T).min(axis=1) + (middles**2).sum(axis=1)
    weights = np.where(nearest > 0.99 * squares, squares, 0)
    if not weights.sum() > 0:
        return None
    chosen = rng.choice(len(weights), p=weights / weights.sum())
    return int(first[chosen]), int(second[chosen])
