"""Turns what the searches propose into the points that `ask` returns."""

from typing import TYPE_CHECKING

import numpy as np

from .._space.scaling import Scaling
from .._util.types import Array
from ..search import Context, Trial
from .restarts import RestartManager

if TYPE_CHECKING:
    from .._space.fixed import FixedValues
    from .cache import EvaluationCache

# After this many rounds in which the search has proposed only known points, an untried point is drawn in its place.
_MAX_IDLE_ROUNDS = 20
# If this many such draws in a row are known points too, a known point is asked again, because `ask` must return.
_MAX_DRAWS = 5


def user_points(context: Context, trials: list[Trial], scaling: Scaling, fixed: "FixedValues | None" = None) -> Array:
    """Return the trials' points in the user's units. Those not finite or not in the region are corrected first."""
    if fixed is not None and trials:
        return fixed.apply(user_points(context, trials, scaling))
    if len(trials) == 1:
        scaled = trials[0].asked[None]
    else:
        scaled = np.array([trial.asked for trial in trials]) if trials else np.empty((0, context.dim))
    if context.region is None and scaling.affine and (points := scaling.affine.to_user(scaled)) is not None:
        return points
    scaled = scaled.copy()
    if np.count_nonzero(np.isfinite(scaled)) < scaled.size:
        for row in np.flatnonzero(~np.isfinite(scaled).all(axis=1)).tolist():
            scaled[row] = trials[row].asked = context.uniform(1)[0]
    if context.region is not None:
        scaled = context.confine(scaled)
        for trial, inside in zip(trials, scaled, strict=True):
            trial.asked = inside
    return scaling.to_user(scaled)


def ask_unknown(
    restarts: RestartManager, n: int | None, cache: "EvaluationCache", scaling: Scaling, fixed: "FixedValues | None"
) -> tuple[list[Trial], Array]:
    """Return trials whose results are neither known nor pending, and their points in the user's units.

    The search's other proposals are answered from the cache. A point is repeated only if no new one can be found.
    """
    trials: list[Trial] = []
    points: list[Array] = []
    idle_rounds = 0
    while (missing := (n or 1) - len(trials)) > 0:
        max_rounds = 1 if cache.found_no_new_point else _MAX_IDLE_ROUNDS + _MAX_DRAWS
        insists_on_new = cache.has_room(scaling) and idle_rounds < max_rounds
        if idle_rounds < _MAX_IDLE_ROUNDS or not insists_on_new:
            proposed = cache.neighbour() or restarts.ask(None if n is None else missing)
        else:
            untried = cache.untried(scaling)
            proposed = [Trial(untried, untried)]
        rows = user_points(cache.context, proposed, scaling, fixed)
        accepted, answered = cache.sift(proposed, rows) if insists_on_new else (list(range(len(rows))), [])
        trials += [proposed[row] for row in accepted]
        points += [rows[row] for row in accepted]
        if accepted:
            cache.found_no_new_point = not insists_on_new
            idle_rounds = min(idle_rounds, _MAX_IDLE_ROUNDS)
        else:
            idle_rounds += 1
        restarts.tell(answered)
    return trials, np.array(points)
