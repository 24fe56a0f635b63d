"""When a trust-region search ends."""

import numpy as np

from asktell.search import Array

from .._member import Member
from .ellipsoid import Ellipsoid

DIVERGING = "the search is running away"
FAILED = "every run failed"
_DIVERGED = 1e100  # in scaled coordinates
_NEGLIGIBLE_GAIN = 1e-12  # as a share of the value
_HOPELESS_GAIN = 0.03  # as a share of the distance in value to the best point of all searches
_PATIENCE_WHILE_INFEASIBLE = 8  # evaluations for each coordinate
_LOCAL_EXTENT = 0.05  # A region this small is no longer likely to reach another basin.


def history_length(n: int) -> int:
    """Return how many results `gain` must look back on, with `n` free coordinates."""
    return 40 * n + 100


def has_diverged(x: Array) -> bool:
    """Return whether a point is so far out that the objective is taken to have no minimum."""
    return bool(np.abs(x).max() > _DIVERGED)


def stop_reason(search: Member, region: Ellipsoid, knows_constraints: bool) -> str | None:
    """Return why the search should end, or None. One that `knows_constraints` can find its way to a first success."""
    context, n, best = search.context, len(search.free), search.best
    if best is None or context.best is None:
        patience = _PATIENCE_WHILE_INFEASIBLE * (n + 2) if knows_constraints else min(2 * n + 1, 10)
        return FAILED if search.own_evaluations >= patience else None
    extent, merit = region.extent(), search.best_merit()
    if (extent < region.resolution() / 2)[search.free].all():
        return "the steps are too small to matter"
    if has_diverged(best.x):
        return DIVERGING
    if search.gain(6 * n + 20) <= _NEGLIGIBLE_GAIN * abs(merit):
        return "no progress"
    gap = 0.0 if context.best.violation or context.best.owner == search.id else merit - context.best.value
    is_hopeless = gap > 0 and search.gain(2 * n + 6) < _HOPELESS_GAIN * gap  # A new merit function can undo a gain.
    if is_hopeless and extent.max() < _LOCAL_EXTENT and not context.noisy:
        return "it is settling on a worse minimum"
    return None
