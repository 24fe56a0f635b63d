"""Trust-region subproblems: minimizing a quadratic within both a ball and linear inequalities."""

import math

import numpy as np

from asktell.search import Array
from asktell.search.numerics import Quadratic

_MAX_FACES = 30  # active-set changes in one step. Each costs an eigendecomposition.


def limited_step(g: Array, hessian: Array, normals: Array, limits: Array) -> Array:
    """Return an approximate minimizer within |s| <= 1 and normals @ s <= limits, where limits >= 0.

    It moves towards the minimizer in the ball. Each inequality that it meets becomes active and stays so.
    """
    target = Quadratic.of(g, hessian).ball_step(1.0)
    if not len(limits):
        return target
    current, active = np.zeros(len(g)), np.zeros(len(limits), dtype=bool)
    for _ in range(_MAX_FACES):
        excess = normals @ target - limits
        violated = ~active & (excess > 0)
        if not violated.any():
            return target
        slack = np.maximum(limits - normals @ current, 0)
        fractions = np.where(violated, slack / (slack + excess), np.inf)
        current = current + fractions.min() * (target - current)
        # Inequalities become active one at a time, since holding one may satisfy another. Very many go in groups.
        active[np.argsort(fractions)[: 1 + int(violated.sum()) // 8]] = True
        faces = normals[active] / np.linalg.norm(normals[active], axis=1, keepdims=True)
        _, weights, axes = np.linalg.svd(faces)
        along = axes[int((weights > 1e-10).sum()) :].T
        if not along.size:
            break
        across = current - along @ (along.T @ current)
        radius = math.sqrt(max(1 - across @ across, 1e-30))
        on_faces = Quadratic.of(along.T @ (g + hessian @ across), along.T @ hessian @ along)
        target = across + along @ on_faces.ball_step(radius)
    return current


def convex_step(
    g: Array, hessian: Array, normals: Array, limits: Array, guess: list[int]
) -> tuple[Array, Array] | None:
    """Return the minimizer of a convex quadratic within normals @ s <= limits and about |s| <= 1, and multipliers.

    The Hessian is shifted until the step fits the ball. `guess` lists the rows that are likely to be active. The
    result is None if no such step is found.
    """
    if not (np.isfinite(g).all() and np.isfinite(hessian).all()):
        return None
    quadratic = Quadratic.of(g, hessian, (normals, limits))
    steepness = math.sqrt(quadratic.slopes @ quadratic.slopes)
    low, high, result = 0.0, math.inf, None
    shift = max(1e-6 * steepness, 1e-12)
    for _ in range(12):
        length = math.inf
        if (found := quadratic.minimum(shift, guess)) is not None:
            length, guess = found.length, found.active
            if length <= 1.05:
                result = found.step, found.multipliers
                if length > 0.92 or not low:
                    break
        low, high = (shift, high) if length > 1 else (low, shift)
        estimate = shift * length**1.5 if length > 1 else shift * length
        shift = estimate if low < estimate < high and high < 4 * low else math.sqrt(low * high)
        if high == math.inf:
            shift = max(min(estimate, 30 * low), 3 * low, 0.1 * steepness)
    return result
