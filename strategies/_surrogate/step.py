"""Finds a local minimum of a `ModelProblem`.

The method is sequential quadratic programming with an exact penalty. Residuals use the Gauss-Newton matrix. A value
uses BFGS, which with an inexact line search also converges where the objective has kinks, as a maximum or an absolute
error has (Lewis and Overton, "Nonsmooth optimization via quasi-Newton methods", 2013).
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from asktell.search import Array
from asktell.search.numerics import Quadratic

from .problem import Expansion, ModelProblem

_ARMIJO, _WOLFE = 1e-4, 0.7
_BACKTRACKING = 0.3
_MAX_BISECTIONS = 12
_TOLERANCE = 1e-6  # the predicted gain at which the search ends, as a share of the gain so far
_LEAST_CURVATURE = 1e-12  # relative to the largest
_LONGEST_STEP = 1e6  # in radii, before the box limits it
_SHARES = (1.0, 0.7, 0.3, 0.1, 0.0)  # of the violations that a step removes. The first that is possible is taken.


class ModelMinimum(NamedTuple):
    """The point that was reached, and what has been learned about it.

    Attributes:
        hessian: That of the Lagrangian. Across a kink its curvature is very large.
        multipliers, penalties: For each inequality.
        normals: Those of the inequalities and of the bounds of the space that hold the point.
    """

    at: Expansion
    hessian: Array
    multipliers: Array
    penalties: Array
    normals: Array


def minimum(problem: ModelProblem, start: Array, budget: int, hessian: Array | None = None) -> ModelMinimum | None:
    """Descend from `start` for about `budget` expansions. Return None if the objective fails at the start."""
    if (here := problem.expand(start)) is None:
        return None
    first, free, count = here, problem.free, len(here.excess)
    penalties, multipliers, active = np.zeros(count), np.zeros(count), list[int]()
    if not len(free):
        return ModelMinimum(here, np.empty((0, 0)), multipliers, penalties, here.normals)
    if here.hessian is not None or hessian is None:
        hessian = _curvature(problem, here) if here.hessian is None else here.hessian
    normals = np.vstack([here.normals, np.eye(len(free)), -np.eye(len(free))])
    while True:
        normals[:count] = here.normals
        room = np.concatenate([-here.excess, (problem.high - here.x)[free], (here.x - problem.low)[free]])
        quadratic = Quadratic.of(here.gradient, hessian, (normals, room))
        damping = np.abs(quadratic.slopes).max() / (_LONGEST_STEP * problem.radius)
        damping = max(damping, _LEAST_CURVATURE * quadratic.curvatures.max()) or 1.0
        for share in _SHARES:
            limits = quadratic.limits[0], np.where(room < 0, share * room, room) + 1e-14
            if (found := attrs.evolve(quadratic, limits=limits).minimum(damping, active)) is not None:
                break
        if found is None:
            break
        active, multipliers = found.active, found.multipliers[:count]
        penalties = np.maximum(2 * multipliers, (penalties + multipliers) / 2)
        merit = here.merit(penalties)
        fall = share * (merit - here.value) - float(here.gradient @ found.step)
        if budget <= 0 or not fall > _TOLERANCE * (first.merit(penalties) - merit) + 1e-15 * abs(merit):
            break
        there, spent = _line_search(problem, here, found.step, fall, penalties)
        if there is None:
            break
        change = there.gradient - here.gradient + multipliers @ (there.normals - here.normals)
        hessian = _bfgs(hessian, (there.x - here.x)[free], change) if there.hessian is None else there.hessian
        here, budget = there, budget - spent
    box = problem.model.context.box
    is_real = np.concatenate(
        [np.ones(count, bool), (problem.high >= box.upper)[free], (problem.low <= box.lower)[free]]
    )
    return ModelMinimum(here, hessian, multipliers, penalties, normals[[row for row in active if is_real[row]]])


def _line_search(
    problem: ModelProblem, here: Expansion, step: Array, fall: float, penalties: Array
) -> tuple[Expansion | None, int]:
    """Return a lower point along the step, if possible one where the slope has changed, and the expansions spent."""
    short, long, length, found, merit, spent = 0.0, math.inf, 1.0, None, here.merit(penalties), 0
    while spent < _MAX_BISECTIONS:
        x, spent = here.x.copy(), spent + 1
        x[problem.free] += length * step
        there = problem.expand(np.minimum(np.maximum(x, problem.low), problem.high))
        if there is None or not there.merit(penalties) <= merit - _ARMIJO * length * fall:
            long = length
        else:
            short, found = length, there
            if there.hessian is not None or length == 1 or there.slope(step, penalties) > -_WOLFE * fall:
                break
        length = (short + long) / 2 if short else _BACKTRACKING * long
    return found, spent


def _curvature(problem: ModelProblem, here: Expansion) -> Array:
    """Return a positive definite guess of the Hessian, from the gradients a tenth of the radius away."""
    free, box, length = problem.free, problem.model.context.box, 0.1 * problem.radius
    rows = np.zeros((len(free), len(free)))
    for row, i in enumerate(free):
        step = length if here.x[i] + length < box.upper[i] else -length
        if (there := problem.expand(here.x + step * (np.arange(len(here.x)) == i))) is not None:
            rows[row] = (there.gradient - here.gradient) / step
    curvatures, axes = np.linalg.eigh((rows + rows.T) / 2)
    floor = max(1e-6 * np.abs(curvatures).max(), 0.01 * np.abs(here.gradient).max() / problem.radius)
    return np.asarray(axes * np.maximum(np.abs(curvatures), floor) @ axes.T)


def _bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Return the matrix after the update with Powell's damping."""
    expected = hessian @ step
    curvature, seen = float(step @ expected), float(step @ change)
    if not curvature > 0:
        return hessian
    if seen < 0.2 * curvature:
        weight = 0.8 * curvature / (curvature - seen)
        change, seen = weight * change + (1 - weight) * expected, 0.2 * curvature
    return hessian + np.outer(change, change / seen) - np.outer(expected, expected / curvature)
