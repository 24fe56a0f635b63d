"""Finds the point from which the search begins when an edit has set the best result aside."""

from pathlib import Path

import numpy as np

from .._results.history import History
from .._scoring.objectives import ObjectiveSpec
from .._scoring.scoring import Scoring
from .._space.scaling import Scaling
from .journal import Record
from .records import read_space
from .resume import load_results
from .selection import Selection, select
from .space_edits import nearest

_NEGLIGIBLE = 1e-8  # in proportion to the usual start, or to 1


def former_best(
    stored: list[Record], selection: Selection, start: Record, history: History, scaling: Scaling, path: Path
) -> list[float] | None:
    """Return the best point from before the edit, moved into the present space, or None if it is not needed.

    It is not needed if its result still applies, or if the edit has brought back results of its own.

    Args:
        history: That of the present study, whose start record is `start`.
        scaling: That of its strategy. A new parameter begins at its `x0`, or else in the middle.
    """
    version = selection.last_success
    if version is None or version.is_present:
        return None
    old = version.start
    try:
        goals = {
            key: old["settings"][key] for key in ("objectives", "maximize", "equalities") if key in old["settings"]
        }
        former = History(
            read_space(old["space"]), ObjectiveSpec.of(**goals), Scoring.restored(old.get("scored_by", {}))
        )
        before = select(stored, old, former, path)
        load_results(before.records, former, path)
    except (LookupError, TypeError, ValueError, AttributeError):  # the present study can do without it
        return None
    if former.best is None or not set(selection.indices) <= set(before.indices):
        return None
    if (
        next(i for i, e in zip(before.indices, former.evaluations, strict=True) if e is former.best)
        in selection.indices
    ):
        return None
    lower, upper, default = history.space.lower, history.space.upper, scaling.x0
    if default is None:
        default = scaling.to_user(scaling.to_scaled(np.array([lower, upper])).mean(axis=0)[None])[0]
    point = np.array(nearest(former.best.x.tolist(), old["space"], start["space"], default.tolist()))
    # The start of an unbounded parameter sets its scale, which must not be the rounding error of an optimum at 0.
    is_negligible = np.abs(point) < _NEGLIGIBLE * np.where(default == 0, 1, np.abs(default))
    point[is_negligible & np.isinf(upper - lower) & (lower <= 0) & (upper >= 0)] = 0
    return point.tolist() if history.allows(point) else None
