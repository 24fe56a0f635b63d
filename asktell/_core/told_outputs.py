"""Scores the outputs that are told, and those that are stored when the objective is replaced."""

from typing import Any

import numpy as np

from .._scoring.output import Output, read_matrix
from .._space.scaling import Scaling
from .._space.space import Space
from .._util.types import Array
from ..search import Trial
from .output_objective import OutputObjective, Scores
from .state import AskTellState

MAX_OUTPUTS = 1_000_000  # for one point


def score_told(
    objective: OutputObjective | None, state: AskTellState, space: Space, tickets: list[int], points: Array, given: Any
) -> Scores:
    """Read and score the `outputs` of `tell`. This changes no state."""
    if objective is None:
        raise ValueError(
            "outputs need an objective to score them: call set_objective first, also after loading a checkpoint"
        )
    stored, is_stale = state.context.outputs, np.array([0 < ticket <= state.last_stale for ticket in tickets], bool)
    if is_stale.all():  # They may have another shape, which the objective could not take.
        is_finite: Any = np.isfinite(read_matrix("outputs", given, len(points))).all(axis=1)
        ignored = np.zeros((is_finite.sum(), 1 if objective.has_residuals else state.context.objectives.count))
        return Scores(np.empty((len(points), 0)), is_finite, ignored, ignored[:, :0], objective.has_residuals)
    outputs = _read_outputs(given, len(points), 0 if stored is None else stored.width)
    return objective.scores(space, state.context.objectives, points, outputs)


def rank_anew(objective: OutputObjective, state: AskTellState, scaling: Scaling) -> None:
    """Score the stored outputs, and begin a new objective if that changes anything."""
    context, stored, spec = state.context, state.context.outputs, state.context.objectives
    trials, results = list[Trial](), list[Output]()
    is_change = bool(context.all_conditions.latest)
    if stored is not None:
        scores = objective.scores(scaling.space, spec, stored.points, stored.outputs)
        if is_change := (checksum := scores.checksum()) != stored.checksum:
            rows = scores.worth_keeping(spec)
            results, stored.checksum = scores.results(rows, spec.count), checksum
            for x, point, y in zip(stored.x[rows], stored.points[rows], stored.outputs[rows], strict=True):
                trials.append(Trial(x, x, point=point, outputs=y if np.isfinite(y[:1]).any() else None))
    context.objective = objective.scaled(scaling, spec)
    if is_change:
        state.rescore(trials, results, keeps_pending=True)


def _read_outputs(given: Any, n: int, width: int) -> Array:
    """Return the `outputs` of `tell`, shape (n, m), with NaN in the whole row of a failure.

    Raises:
        ValueError, TypeError: They are malformed, or a success has another `width` than earlier ones, if there are any.
    """
    outputs = read_matrix("outputs", given, n)
    is_valid = np.asarray(np.isfinite(outputs).all(axis=1))
    if not is_valid.any():
        return np.empty((n, 0))
    if not 0 < outputs.shape[1] <= MAX_OUTPUTS:
        raise ValueError(f"outputs must have from 1 to {MAX_OUTPUTS:,} entries for a point, got {outputs.shape[1]:,}")
    if width and outputs.shape[1] != width:
        raise ValueError(
            f"expected {width} outputs for each point, as before, got {outputs.shape[1]}; "
            "if the simulator has changed, call objective_changed() first"
        )
    return np.where(is_valid[:, None], outputs, np.nan)
