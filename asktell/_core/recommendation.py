"""The point that `recommend` returns, and what `estimate` says about it."""

import contextlib

import attrs
import numpy as np

from .._results.choices import best_value
from .._results.estimate import Estimate, local_value
from .._scoring.objectives import NO_SINGLE_BEST
from .._space.fixed import FixedValues
from .._space.scaling import Scaling
from .._util.types import Array
from ..search import Context, Trial
from .state import AskTellState

_MIN_RESULTS = 3  # with the same choices as a point, for the others to be left out of its estimate


def recommend(state: AskTellState, scaling: Scaling, fixed: FixedValues | None, predicts: bool = True) -> Array:
    """Return the point in the user's units. This changes no state."""
    context, held = state.context, None if fixed is None else fixed.scaled(scaling)
    if context.objectives.count > 1:
        raise ValueError(NO_SINGLE_BEST)
    best = context.all_conditions.best if held is None else context.all_conditions.best_near(held)
    centre = None
    if predicts and (context.objective or fixed) and (near := context.start if best is None else best.x) is not None:
        with contextlib.suppress(np.linalg.LinAlgError):
            near = near if held is None else np.where(np.isnan(held), near, held)
            centre = state.restarts.newest.predicted_optimum(held, near)
    is_noisy = context.noisy and not (state.detector and state.detector.is_search_far_from_best())
    if centre is None and (best is None or (is_noisy and (held is None or context.has_fixed_values(best.x)))):
        centre = state.restarts.centre()
        if context.is_choice.any():
            centre = _with_best_choices(context, centre)
    if centre is None:
        assert best is not None
        points = best.point[None].copy()
    else:
        points = scaling.to_user(context.confine(centre[None]))
    return np.asarray((points if fixed is None else fixed.apply(points))[0])


def estimate(state: AskTellState, scaling: Scaling, with_covariance: bool) -> Estimate | None:
    """Return what `Strategy.estimate` does. This changes no state."""
    context, x = state.context, recommend(state, scaling, None, predicts=state.context.noisy)
    if (best := context.all_conditions.best) is None:
        return None
    value, stderr, centre = best.value, 0.0, scaling.to_scaled(x[None])[0]
    centre = scaling.nearest_copy(centre, best.x)
    if context.noisy:
        trials = [trial for trial in context.all_conditions.latest if not trial.failed] or [best]
        trials = _with_same_choices(context, trials, centre)
        offsets = np.array([trial.x for trial in trials]) - centre
        value, stderr = local_value(offsets, np.array([trial.value for trial in trials]))
    matrix = None
    if with_covariance and best.residuals is not None:
        from .covariance import covariance  # slow to import

        at = attrs.evolve(best, x=centre, point=x)
        matrix = covariance(state.restarts.newest.surrogate_memory(), at, scaling)
    return Estimate(x=x, value=context.objectives.signs[0] * value, stderr=stderr, covariance=matrix)


def _with_best_choices(context: Context, centre: Array) -> Array:
    """Return the scaled point with each choice at the value that the results support."""
    trials = [trial for trial in context.archive.latest if not trial.failed]
    if not trials:
        return centre
    points, values = np.array([trial.x for trial in trials]), np.array([trial.value for trial in trials])
    cells, is_feasible = context.cell_indices(points), np.array([not trial.violation for trial in trials])
    centre = centre.copy()
    for i in np.flatnonzero(context.is_choice).tolist():
        own = context.cell_indices(centre)
        offsets = np.delete(np.where(context.is_choice, cells != own, points - centre), i, axis=1)
        centre[i] = context.cell_centres(best_value(int(own[i]), cells[:, i], offsets, values, is_feasible), i)
    return centre


def _with_same_choices(context: Context, trials: list[Trial], point: Array) -> list[Trial]:
    """Return the trials that have the choices of the scaled point, or all of them if those are too few."""
    differs = context.cell_indices(np.array([trial.x for trial in trials])) != context.cell_indices(point)
    same = [trial for trial, row in zip(trials, differs, strict=True) if not row[context.is_choice].any()]
    return same if len(same) >= _MIN_RESULTS else trials
