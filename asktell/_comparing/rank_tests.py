"""Wilcoxon's signed-rank test, and Holm's correction for several tests."""

import math

import numpy as np

from .._util.types import Array

_MAX_EXACT = 200  # pairs that differ; with more, the normal approximation is accurate


def signed_rank_p(a: Array, b: Array) -> float:
    """Return the two-sided p-value for the hypothesis that the differences `a - b` are symmetric about 0.

    Equal pairs are left out, and tied differences share their mean rank. Values may be infinite.
    """
    differences = a[a != b] - b[a != b]
    _, group, counts = np.unique(np.abs(differences), return_inverse=True, return_counts=True)
    ranks = (2 * counts.cumsum() - counts + 1)[group]  # doubled, so that a mean rank is a whole number
    smaller_sum = int(min(ranks[differences > 0].sum(), ranks[differences < 0].sum()))
    if len(ranks) > _MAX_EXACT:
        deviation = float(np.linalg.norm(ranks)) / 2
        return math.erfc((int(ranks.sum()) / 2 - smaller_sum) / deviation / math.sqrt(2))
    chances = np.zeros(smaller_sum + 1)  # of each sum up to that one, if each rank counts with probability 1/2
    chances[0] = 1
    for rank in ranks:
        chances[rank:] += chances[:-rank].copy()
        chances /= 2
    return min(1.0, 2 * float(chances.sum()))


def holm(p_values: list[float]) -> list[float]:
    """Return the p-values adjusted so that a level holds for the whole family of tests."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(p_values), 0, -1))
    return [min(1.0, float(p)) for p in adjusted]
