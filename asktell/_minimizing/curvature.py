"""Decides whether the objective rises in every direction from a point, and not only along each parameter.

The Hessian is measured by differences in a frame of directions. While it is ill conditioned or indefinite, the frame is
turned to its eigenvectors, and their steps are measured anew. That finds the way along a narrow valley or off a saddle,
whatever the conditioning. Once the Hessian is near the identity, the Newton step shows what is left to gain.
Gradients that the model gives save the differences between pairs of directions, if the values bear them out.
"""

import enum

import numpy as np

from .._util.types import Array
from .poll import CLEARANCE, Line, Poll

MAX_DIM = 100  # The Hessian takes d (d - 1) / 2 evaluations.
_MAX_FRAMES = 6
_WELL_CONDITIONED = 0.3  # the least eigenvalue of a Hessian whose diagonal is 1
_LEAST_EIGENVALUE = 1e-8  # Rounding hides smaller ones, until the frame has turned.
_MISFIT = 0.3  # the largest relative error of a rise that the quadratic model has predicted
_ORDERS = (1.6, 2.5)  # the range of `Line.order` for a parabola


class Shape(enum.Enum):
    """What the evaluations around a point have shown."""

    SLOPE = enum.auto()  # One of them is clearly better.
    BOWL = enum.auto()  # A convex quadratic describes them, so the point is a minimum.
    IRREGULAR = enum.auto()  # No quadratic does, as at a kink, or constraints are in the way.
    UNRESOLVED = enum.auto()  # No quadratic does, and noise may hide a slope.
    EDGE = enum.auto()  # The objective falls towards points where it fails.


def shape_of(poll: Poll, axes: list[Line]) -> Shape:
    """Examine the centre of `poll`, given its lines along the parameters."""
    shape = _examine(poll, axes)
    return Shape.SLOPE if poll.has_gained else shape


def _examine(poll: Poll, axes: list[Line]) -> Shape:
    lines = [line for line in axes if not line.is_held]
    # An edge that only one parameter can reach is a bound. Along any other, the objective may still fall.
    if any(line.has_failed and line.is_held for line in axes) and sum(line.has_failed for line in axes) > 1:
        return Shape.EDGE
    if any(line.is_constrained or np.isnan(line.slope) for line in axes) or len(lines) > MAX_DIM:
        return Shape.IRREGULAR
    is_rough = poll.is_rough(axes)
    is_regular, hessian = is_rough or all(map(_is_parabola, lines)), None
    for _ in range(1 if not is_rough and any(line.is_kinked for line in lines) else _MAX_FRAMES):
        if poll.has_gained:
            break
        frame, slopes, hessian = _normalized(lines, _hessian(poll, lines) if hessian is None else hessian)
        values, vectors = np.linalg.eigh(hessian)
        if values.min(initial=1) >= _WELL_CONDITIONED:
            is_spent = _is_spent(poll, frame, slopes, hessian)
            if is_rough:
                return Shape.BOWL if is_spent and _is_straight(poll, frame, slopes) else Shape.UNRESOLVED
            return Shape.BOWL if is_spent and is_regular else Shape.IRREGULAR
        turned = (vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_EIGENVALUE) / 2)).T @ frame
        lines = poll.lines(turned)
        if any(line.has_failed and line.slope > abs(line.curvature) for line in lines):
            return Shape.EDGE
        if any(line.is_constrained or np.isnan(line.slope) for line in lines):
            return Shape.IRREGULAR
        # The bounds may have cut a flat line short.
        is_regular &= all(_is_parabola(e) and not (e.is_flat and (abs(e.move) < poll.first_steps).all()) for e in lines)
        # Eigenvalues that are borne out save the next Hessian. Under noise they may agree by chance.
        is_predicted = not is_rough and all(
            np.array_equal(abs(line.move), abs(move)) and abs(line.curvature / 2 - 1) < _MISFIT
            for line, move in zip(lines, turned, strict=True)
        )
        hessian = np.diag([line.curvature for line in lines]) if is_predicted else None
    return Shape.UNRESOLVED if is_rough else Shape.IRREGULAR


def _is_parabola(line: Line) -> bool:
    return line.is_flat or (line.suits and _ORDERS[0] < line.order < _ORDERS[1])


def _hessian(poll: Poll, lines: list[Line]) -> Array:
    """Return the matrix H of the rise z @ H @ z + slopes @ z, where z are multiples of the lines' moves."""
    slopes, curvatures = np.array([(line.slope, line.curvature) for line in lines]).reshape(-1, 2).T
    if lines:
        moves = np.array([line.move for line in lines])
        given = (np.array([poll.gradient(move) for move in moves]) - poll.gradient(0 * moves[0])) @ moves.T / 2
        if (np.abs(given.diagonal() - curvatures) < _MISFIT / 3).all() and np.isfinite(given).all():
            return np.asarray((given + given.T) / 2)
    i, j = np.triu_indices(len(lines), 1)
    # Half way between two moves, a point is within the bounds.
    rises = poll.rises([(lines[a].move + lines[b].move) / 2 for a, b in zip(i, j, strict=True)])
    hessian = np.diag(curvatures)
    mixed = 2 * rises - slopes[i] - slopes[j] - (curvatures[i] + curvatures[j]) / 2
    hessian[i, j] = hessian[j, i] = np.where(np.isnan(mixed), np.sqrt(np.abs(curvatures[i] * curvatures[j])), mixed)
    return hessian


def _normalized(lines: list[Line], hessian: Array) -> tuple[Array, Array, Array]:
    """Return the moves, the slopes and the Hessian with its diagonal scaled to 1, without directions of no effect."""
    kept = [k for k, line in enumerate(lines) if not line.is_flat or np.abs(hessian[k]).max() > _WELL_CONDITIONED]
    lengths = np.sqrt(np.maximum(np.abs(hessian.diagonal()[kept]), _WELL_CONDITIONED))
    moves = np.array([lines[k].move / length for k, length in zip(kept, lengths, strict=True)])
    slopes = np.array([lines[k].slope for k in kept]) / lengths
    return moves, slopes, hessian[np.ix_(kept, kept)] / np.outer(lengths, lengths)


def _is_spent(poll: Poll, frame: Array, slopes: Array, hessian: Array) -> bool:
    """Try the Newton step, and return whether it promised no gain that counts."""
    step = -np.linalg.solve(hessian, slopes) / 2
    poll.rises([step @ frame] if len(frame) else [])
    return bool(-slopes @ step / 2 <= 2 / CLEARANCE)


def _is_straight(poll: Poll, frame: Array, slopes: Array) -> bool:
    """Whether no valley bends away from the first direction, which is the weakest.

    A straight line climbs the side of a curved valley, as if from a minimum. The bend shows in unequal rises on
    opposite diagonals between that direction and another.
    """
    if len(frame) < 2:
        return True
    z = np.hstack([np.ones((len(frame) - 1, 1)), np.eye(len(frame) - 1)]) / np.sqrt(2)
    z = z[[poll.fits(move) and poll.fits(-move) for move in z @ frame]]
    ahead, behind = poll.rises(np.vstack([z, -z]) @ frame).reshape(2, -1)
    return not (np.abs(ahead - behind - 2 * z @ slopes) > _MISFIT * (ahead + behind)).any()
