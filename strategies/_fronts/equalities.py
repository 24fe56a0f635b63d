"""Moves proposals to where a model predicts the user's equality constraints to hold.

Crossover and mutation almost never meet a narrow tolerance, so without this a front stays where it was first found.
"""

import attrs
import numpy as np

from asktell.search import Array, Context, Indices, Search, Trial, stored_as

from .ranking import values_of
from .spline import Spline

_NEWTON_STEPS = 4
_DIFFERENCE_STEP = 1e-5  # in units of the extent of the model's data
_MAX_DIM = 100  # with more parameters, no model is fitted
_MAX_STEP = 0.3  # of one Newton step, in scaled coordinates
_MAX_CORRECTIONS = 4  # in a row, of a point that has missed an equality
_MAX_MISSES = 200  # that await a correction
_SEPARATION = 0.1  # between the points of a model, as a share of their distance from its centre


@stored_as("equality-misses")
@attrs.define(eq=False)
class Misses:
    """A search's trials that have missed an equality. The note of a trial counts the corrections that led to it."""

    _trials: list[Trial] = attrs.Factory(list)

    def add(self, search: Search, trials: list[Trial]) -> None:
        if search.context.objectives.tolerances:
            missed = [trial for trial in trials if trial.owner == search.id and trial.violation and not trial.failed]
            self._trials += [trial for trial in missed if (trial.note or 0) < _MAX_CORRECTIONS]
            del self._trials[:-_MAX_MISSES]

    def corrections(self, search: Search, n: int, known: list[Trial]) -> list[Trial]:
        """Return up to `n` trials that correct the latest misses which would otherwise be on the front."""
        front, trials = search.context.archive.front, list[Trial]()
        while self._trials and len(trials) < n:
            missed = self._trials.pop()
            if front.violation or not (front.values <= values_of([missed])).all(axis=1).any():
                point = corrected(search.context, missed.x[None], known)
                if np.abs(point - missed.x).max() > 1e-12:
                    trials += search.trials(point, [(missed.note or 0) + 1])
        return trials


def onto_equalities(context: Context, model: Spline, points: Array) -> Array:
    """Return the points, shape (n, d), after Newton's method on the model's last outputs, which are the equalities."""
    count, box, reals = len(context.objectives.tolerances), context.box, np.flatnonzero(context.cell == 0)
    if not count or not len(reals):
        return points
    points, h = points.copy(), _DIFFERENCE_STEP * model.unit
    moves = np.vstack([np.zeros(context.dim), h * np.eye(context.dim)[reals]])
    for _ in range(_NEWTON_STEPS):
        values = model((points[:, None] + moves).reshape(-1, context.dim))[:, -count:].reshape(len(points), -1, count)
        jacobians = np.nan_to_num((values[:, 1:] - values[:, :1]) / h)  # shape (n, reals, count)
        steps = _shortest_steps(jacobians, values[:, :1])
        x = points[:, reals]
        is_blocked = ((x <= box.lower[reals]) & (steps < 0)) | ((x >= box.upper[reals]) & (steps > 0))
        if is_blocked.any():
            steps = _shortest_steps(jacobians * ~is_blocked[:, :, None], values[:, :1])
        points[:, reals] += steps / np.maximum(1, np.abs(steps).max(axis=1, keepdims=True) / _MAX_STEP)
        points = box.clip(points)
    return points


def corrected(context: Context, points: Array, known: list[Trial]) -> Array:
    """Like `onto_equalities`, with a model for each point from the successes that are nearest to it."""
    known = list({t.x.tobytes(): t for t in known if not t.failed and t.constraints is not None}.values())
    if not context.objectives.tolerances or context.dim > _MAX_DIM or len(known) <= context.dim + 1:
        return points
    x, constraints = np.array([t.x for t in known]), np.array([t.constraints for t in known])
    points = context.snap(context.box.clip(points))
    for row, point in enumerate(points):
        near = spread_nearest(x, point, 3 * context.dim + 20)
        if (model := Spline.fit(x[near], constraints[near], 0.03 if context.noisy else 1e-8)) is not None:
            points[row] = onto_equalities(context, model, point[None])[0]
    return points


def spread_nearest(points: Array, centre: Array, count: int) -> Indices:
    """Return up to `count` rows, nearest to the centre first, passing over those that nearly repeat a chosen one.

    Corrections and descents leave tight clusters, and a model of one cluster knows nothing of the way to the next.
    """
    squares = ((points - centre) ** 2).sum(axis=1)
    order = np.argsort(squares, kind="stable")
    points, limits = points[order], _SEPARATION**2 * squares[order]
    is_left, chosen = np.ones(len(order), dtype=bool), list[int]()
    while len(chosen) < count and is_left.any():
        chosen.append(int(is_left.argmax()))
        is_left &= ((points - points[chosen[-1]]) ** 2).sum(axis=1) > limits
    return order[chosen]


def _shortest_steps(jacobians: Array, values: Array) -> Array:
    return np.asarray(np.nan_to_num(-values @ np.linalg.pinv(jacobians))[:, 0])
