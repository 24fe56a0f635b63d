"""Applies the `rescore` function of `objective_changed` to stored residuals, and to those that are still to come."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .._scoring.output import Output, read_outputs
from .._util.tags import stored_as
from .._util.types import Array
from ..search import Trial
from .output_objective import OutputObjective
from .state import AskTellState

_CLEARLY_NEARER = 3  # times, for a told vector to be assigned to one scoring and not to another


def rescore_residuals(
    function: Callable[[Array], Any], state: AskTellState, late: "LateResiduals | None"
) -> "LateResiduals":
    """Begin the new objective, and return `late` with this rescoring added. An error leaves the state as it was."""
    context = state.context
    if not callable(function):
        raise TypeError(f"rescore must be a function from old residuals to new ones, got {function!r}")
    if context.outputs is not None:
        raise ValueError("outputs were told, so give the new scoring to set_objective, and not as rescore")
    known = [trial for trial in context.all_conditions.kept() if trial.residuals is not None]
    if not known and context.all_conditions.best is not None:
        raise ValueError("rescore needs stored residuals, but only plain values were told")
    objective = OutputObjective(functools.partial(_of_residuals, function), True, None)
    results = [_applied(objective, trial.residuals, trial.constraints) for trial in known]
    if len(lengths := {len(result.residuals) for result in results if result.residuals is not None}) > 1:
        raise ValueError(f"rescore must return vectors of one length, got lengths {sorted(lengths)}")
    versions = {} if late is None or late.epoch != context.epoch else late.versions
    late = LateResiduals({}, context.epoch)
    for trial in state.pending.untold() if known else []:
        if trial.ticket > state.last_stale or trial.ticket in versions:
            earlier = versions.get(trial.ticket) or [(objective, _interpolated(known, trial.asked))]
            late.versions[trial.ticket] = [*earlier, (objective, _applied(objective, earlier[-1][1]).residuals)]
    with np.errstate(all="ignore"):
        state.rescore([Trial(trial.x, trial.x, point=trial.point) for trial in known], results, keeps_pending=False)
    return late


@stored_as("late-residuals")
@attrs.frozen
class LateResiduals:
    """Converts the residuals of points that were pending during a rescoring.

    The user may have computed them under any scoring that the point has seen. They are assigned to the one whose
    expected residuals are clearly the nearest. If there is none, the point stays stale.

    Attributes:
        versions: By ticket, for each scoring: the function that led to it, and the residuals expected under it.
        epoch: The value of `Context.epoch` for as long as these hold.
    """

    versions: dict[int, list[tuple[OutputObjective, Array | None]]]
    epoch: int

    def convert(self, tickets: list[int], results: list[Output]) -> set[int]:
        """Replace the results that can be converted to the present scoring, and return their tickets."""
        converted = set()
        for row, ticket in enumerate(tickets):
            if ticket in self.versions and (result := self._present(ticket, results[row])) is not None:
                results[row] = result
                converted.add(ticket)
        return converted

    def _present(self, ticket: int, told: Output) -> Output | None:
        versions, candidates = self.versions[ticket], list[tuple[float, Output]]()
        for index, (_, expected) in enumerate(versions):
            if told.residuals is not None and expected is not None and len(expected) == len(told.residuals):
                result = told
                for objective, _ in versions[index + 1 :]:
                    result = _applied(objective, result.residuals, told.constraints)
                candidates.append((float(np.linalg.norm(told.residuals - expected)), result))
        least = min((distance for distance, _ in candidates), default=0.0)
        possible = [result for distance, result in candidates if distance <= _CLEARLY_NEARER * least]
        return possible[0] if len({result.value for result in possible}) == 1 else None


def _of_residuals(function: Callable[[Array], Any], _: object, residuals: Array) -> Any:
    return function(residuals)


def _applied(objective: OutputObjective, residuals: Array | None, constraints: Array | None = None) -> Output:
    returned = np.nan if residuals is None else objective.function(None, residuals.copy())
    with np.errstate(all="ignore"):
        return read_outputs(1, None, [returned], None if constraints is None else [constraints])[0]


def _interpolated(known: list[Trial], x: Array) -> Array:
    """Return the residuals at `x` by a plane through the nearest trials."""
    offsets = np.array([trial.x for trial in known]) - x
    nearest = np.argsort(np.linalg.norm(offsets, axis=1))[: 2 * len(x) + 2]
    residuals, offsets = np.array([known[row].residuals for row in nearest]), offsets[nearest]
    weights = np.linalg.lstsq((offsets - offsets.mean(axis=0)).T, -offsets.mean(axis=0), rcond=1e-6)[0]
    return np.asarray(residuals.mean(axis=0) + weights @ (residuals - residuals.mean(axis=0)))
