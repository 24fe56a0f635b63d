"""Finds the optimum of a model within a trust region, and the directions in which its position is least certain."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from asktell.search import STEP, Array, Context, Mask
from asktell.search.numerics import LocalSurrogate, unit_rows

from .problem import ModelProblem, Uncertainty
from .step import ModelMinimum, minimum

_CALLS = 420  # of the user's objective, for the minimum on the model
_LEAST_BUDGET, _SHORT_BUDGET = 25, 6  # expansions for that minimum, and for one that is near a known one
_MAX_DISCRETE_MOVES = 3
_MAX_NEIGHBOURS = 16  # of a point, in its integers and choices
_SAME_CONDITION = 1e-3
_STIFFNESS = 10  # the curvature that stands for an active constraint, relative to the Hessian's trace
_LONGEST_PROBE = 0.5  # in radii
_SIGNIFICANCE = 2  # standard errors by which a predicted change must differ from none
_FEW_CHANGES = 3  # With so many changes behind it that is doubled, as the errors themselves are still uncertain.
_DITHER = 0.3  # the least loss of a probe, as a share of such a change


class StepPlan(NamedTuple):
    """The model's optimum `x`, and the best evaluation, which is the `centre` of the trust region.

    Attributes:
        merit: The value at the centre, plus `penalties` times the violations. Infinite if it was not evaluated.
        gain: By how much the merit is predicted to be lower at `x`.
        is_significant: Whether that is well beyond its standard error.
        probes: Moves from `x` by one standard error of the true optimum's position, the costliest first.
        is_steady: Whether a new objective has no result yet, but its level can be predicted from the earlier ones.
    """

    x: Array
    centre: Array
    merit: float
    gain: float
    is_significant: bool
    penalties: Array
    probes: Array
    is_steady: bool


def plan(
    model: LocalSurrogate, near: Array, is_held: Mask, radius: float, penalties: Array | None, optimism: float
) -> StepPlan | None:
    """Return the plan, or None if the objective fails on the model's predictions.

    Args:
        near: A good point, with the values of the coordinates that are held.
        penalties: Those of the last plan.
        optimism: The standard errors by which another value of an integer or a choice is assumed to be better.
    """
    context, problem = model.context, ModelProblem.around(model, near, is_held, radius)
    evaluated, value, violations = _best_sample(problem, near, is_held, penalties)
    centre = context.snap(near) if evaluated is None else np.where(is_held, near, evaluated)
    problem = ModelProblem.around(model, centre, is_held, radius)
    if (found := minimum(problem, centre, max(_CALLS // (len(problem.free) + 1), _LEAST_BUDGET))) is None:
        return None
    if (context.cell > 0)[~is_held].any():
        wide = ModelProblem.around(model, centre, is_held, max(radius, STEP))
        if (other := _with_better_cells(wide, found, optimism)) is not None:
            problem, found = wide, other
    uncertainty = problem.uncertainty(found.at.x, found.multipliers)
    if uncertainty.deviations.any() and (evaluated is not None or model.layout.has_outputs):
        problem = problem.with_margins(uncertainty.deviations)
        found = minimum(problem, found.at.x, _SHORT_BUDGET, found.hessian) or found
    merit = float(value + violations @ found.penalties) if len(violations) == len(found.penalties) else math.inf
    gain = merit - found.at._replace(excess=found.at.excess - problem.margins).merit(found.penalties)
    step = (found.at.x - centre)[problem.free]
    error = math.sqrt(abs(step @ uncertainty.gradient @ step)) + float(uncertainty.deviations @ found.penalties)
    # At one point, a moving optimum looks like a changing level. So probes must not vanish while the level changes.
    drift = _drift(problem, found) if model.samples.ages[-1] and not model.has_residuals else 0.0
    significance = _SIGNIFICANCE * (1 + _FEW_CHANGES / max(model.samples.ages[0], 1))
    is_steady = drift > significance * uncertainty.error
    probes = _probes(problem, found, uncertainty, _DITHER * drift * is_steady)
    merit = math.inf if evaluated is None else merit
    return StepPlan(found.at.x, centre, merit, gain, gain > significance * error, found.penalties, probes, is_steady)


def _best_sample(
    problem: ModelProblem, near: Array, is_held: Mask, penalties: Array | None
) -> tuple[Array | None, float, Array]:
    """Return the best present sample with the held values, its value and violations; or None and those of `near`."""
    model, samples = problem.model, problem.model.samples
    is_present = (samples.ages == 0) & (np.abs(samples.x - near)[:, is_held] <= _SAME_CONDITION).all(axis=1)
    x = samples.x[is_present] if is_present.any() else near[None]
    values, excess = problem.values(
        x, samples.y[is_present] if is_present.any() and not model.context.noisy else model(x)
    )
    violations = np.maximum(excess, 0)
    if penalties is not None and penalties.any() and len(penalties) == excess.shape[1]:
        row = int(np.nan_to_num(values + violations @ penalties, nan=math.inf).argmin())
    else:
        row = int(np.lexsort((values, violations.sum(axis=1), ~np.isfinite(values)))[0])
    return x[row] if is_present.any() else None, float(values[row]), violations[row]


def _drift(problem: ModelProblem, found: ModelMinimum) -> float:
    """Return by how much the Lagrangian is predicted to have changed at the latest sample."""
    x, y = problem.model.samples.x[-1:], problem.model.samples.y[-1:]
    values, excess = problem.values(np.vstack([x, x]), np.vstack([problem.model(x), y]))
    is_scored = excess.shape[1] == len(found.multipliers)
    return abs(float(np.diff(values + excess @ found.multipliers)[0])) if is_scored else 0.0


def _with_better_cells(problem: ModelProblem, start: ModelMinimum, optimism: float) -> ModelMinimum | None:
    """Look for better integers and choices: by rounding the optimum without their steps, and then one at a time."""
    context, found = problem.model.context, start

    def rank(each: ModelMinimum) -> tuple[float, float]:
        error = problem.uncertainty(each.at.x, each.multipliers).error if optimism else 0.0
        slack = 0.01 * problem.radius * np.abs(each.at.normals).sum(axis=1)  # A short descent leaves some violation.
        return float(np.maximum(each.at.excess - slack, 0).sum()), each.at.merit(each.penalties / 2) - optimism * error

    relaxed = attrs.evolve(problem, free=np.flatnonzero((problem.low < problem.high) & ~context.is_choice))
    starts = [context.snap(rounded.at.x)] if (rounded := minimum(relaxed, found.at.x, 2 * _SHORT_BUDGET)) else []
    best, seen = rank(found), {context.cell_indices(found.at.x).tobytes()}
    for _ in range(_MAX_DISCRETE_MOVES):
        previous, neighbours = found, list(_neighbours(problem, found.at.x))
        for x in [*starts, *neighbours[:: len(neighbours) // _MAX_NEIGHBOURS + 1]]:
            if (key := context.cell_indices(x).tobytes()) not in seen:
                seen.add(key)
                other = minimum(problem, x.clip(problem.low, problem.high), _SHORT_BUDGET // 2, previous.hessian)
                if other is not None and (other_rank := rank(other)) < best:
                    found, best = other, other_rank
        if found is previous:
            break
    return None if found is start else minimum(problem, found.at.x, _LEAST_BUDGET, found.hessian)


def _neighbours(problem: ModelProblem, x: Array) -> Iterator[Array]:
    context = problem.model.context
    for i in np.flatnonzero((context.cell > 0) & (problem.low < problem.high)).tolist():
        yield from neighbours_along(context, x, i)


def neighbours_along(context: Context, x: Array, i: int) -> list[Array]:
    """Return the points that have the next values of an integer, or the other values of a choice."""
    own, levels = int(context.cell_indices(x)[i]), context.levels[i]
    cells = range(int(levels)) if context.is_choice[i] else range(max(own - 1, 0), int(min(own + 2, levels)))
    return [np.where(np.arange(len(x)) == i, context.cell_centres(cell, i), x) for cell in cells if cell != own]


def _probes(problem: ModelProblem, found: ModelMinimum, uncertainty: Uncertainty, least_loss: float) -> Array:
    """Return the principal axes of the optimum's error, which is the gradient's error divided by the Hessian."""
    free, probes = problem.free, np.zeros((len(problem.free) or 1, len(problem.low)))
    least = math.sqrt(np.abs(np.linalg.eigvalsh(uncertainty.gradient)).max(initial=0)) / problem.radius
    if not 0 < least < math.inf:
        return probes
    hessian = found.hessian + (least + 1e-10 * found.hessian.trace()) * np.eye(len(free))
    normals = unit_rows(found.normals)
    curvatures, axes = np.linalg.eigh(hessian + _STIFFNESS * hessian.trace() * normals.T @ normals)
    root = axes / np.sqrt(np.abs(curvatures))
    losses, directions = np.linalg.eigh(root.T @ uncertainty.gradient @ root)
    probes[:, free] = (root @ directions * np.sqrt(np.maximum(losses, least_loss))).T[::-1]
    longest = np.abs(probes).max(axis=1, keepdims=True)
    return np.asarray(probes * np.minimum(1, _LONGEST_PROBE * problem.radius / np.maximum(longest, 1e-300)))
