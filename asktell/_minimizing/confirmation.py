"""Tests a supposed minimum with further evaluations.

A search can end by its own test where there is no minimum, as when a simplex or a population collapses on a slope. So
the best point is polled along each parameter, and `curvature` examines the directions between those. Where no quadratic
describes the objective, as at a kink or on a constraint, short descents must fail to improve the point instead. They
are independent of the study's strategy.
"""

import enum

import numpy as np

from .._core.driver import StrategyDriver
from .._core.registry import find
from .._results.evaluation import Evaluation
from .._running.loop import Loop
from .._scoring.output import MISSING, Output
from .._space.scaling import Scaling
from .._util.types import Array
from .curvature import MAX_DIM, Shape, shape_of
from .poll import STEP, Line, Poll

# One of these follows each test that finds a better point. A point that is still moving then is left to the strategy.
_DESCENTS = ("trust-region", "trust-region", "nelder-mead", "trust-region")
_MAX_DESCENT_DIM = 30  # Above it, quadratic models and simplices need too many points.
# A descent ends after so many evaluations without a gain, for each parameter and one more. A quadratic model needs a
# design and some steps, whereas a simplex must first stretch along a ridge. A quasi-Newton step may need a
# gradient by differences.
_PATIENCE = {"quasi-newton": 3, "trust-region": 5, "nelder-mead": 40}
_DESCENT_STEP = (
    1e4  # the first step of a descent, in multiples of the measured steps, unless `Poll.first_steps` is less
)


class Finding(enum.Enum):
    """The outcome of a test. Its value says why the point is not a minimum."""

    MINIMUM = ""
    UNFINISHED = "the best point has not been shown to be a {optimum}"
    EDGE = (
        "the best point lies at the edge of an area in which the model fails, and there may be better ones along that "
        "edge. If it is a constraint, return its value or give it as the region"
    )
    UNRESOLVED = (
        "noise or rounding in the values hides whether they still fall along a valley. Make the model return more "
        "digits, or set noisy=True if it is random"
    )
    UNSETTLED = (
        "the values next to the best point do not approach its value, "
        "so the objective may be noisy (then set noisy=True) or singular there"
    )


_FINDINGS = {Shape.BOWL: Finding.MINIMUM, Shape.EDGE: Finding.EDGE, Shape.UNRESOLVED: Finding.UNRESOLVED}


class _Unfinished(Exception):
    """The study must stop before the test is complete."""


def usual_cost(scaling: Scaling) -> int:
    """Return about how many evaluations the test of a smooth minimum takes."""
    n = int((scaling.cell == 0).sum())
    neighbours = np.where(scaling.is_choice, scaling.space.upper[scaling.free], 2)[scaling.cell > 0].sum()
    return int(neighbours) + (6 * n + 5 + min(n, MAX_DIM) * (min(n, MAX_DIM) - 1) // 2 if n else 0)


def discrete_neighbours(scaling: Scaling, point: Array) -> list[Array]:
    """Return the points that differ from `point` by one step in one discrete parameter, or in one choice."""
    neighbours, steps = [], scaling.steps
    for i, is_choice in zip(scaling.free[scaling.cell > 0], scaling.is_choice[scaling.cell > 0], strict=True):
        low, high = scaling.space.lower[i], scaling.space.upper[i]
        for value in np.arange(low, high + 1) if is_choice else (point[i] - steps[i], point[i] + steps[i]):
            moved = scaling.on_grid(np.where(np.arange(len(point)) == i, value, point)[None])[0]
            if low <= moved[i] <= high and moved[i] != point[i]:
                neighbours.append(moved)
    return neighbours


class Confirmation:
    """The test of the best of a study's `first` evaluations, and of any clearly better point that the test finds.

    It depends on those evaluations and its own alone, so after an interruption it asks for the same points again.
    """

    def __init__(self, loop: Loop, first: int) -> None:
        self._loop, self._history = loop, loop.history
        self._scaling, self._sign = loop.scaling, float(self._history.objectives.signs[0])
        self._seen = [entry.evaluation for entry in loop.entries[:first] if entry.origin != "probe"]
        self._error_handling = np.geterr()  # the user's, since the test ignores overflow

    def run(self) -> Finding:
        with np.errstate(all="ignore"):
            try:
                return self._rounds()
            except _Unfinished:
                return Finding.UNFINISHED

    def _rounds(self) -> Finding:
        for method in _DESCENTS:
            poll = Poll(self._evaluate, self._best(), self._seen, self._scaling, self._history)
            poll.at(discrete_neighbours(self._scaling, poll.centre.x))
            if poll.has_gained:
                continue
            axes = poll.lines(np.diag(poll.first_steps))
            shape = shape_of(poll, axes)
            if shape in _FINDINGS:
                return _FINDINGS[shape]
            is_kink = any(line.is_kinked for line in axes)
            methods = [method] if shape is Shape.SLOPE else ["trust-region", "nelder-mead"][: 1 + is_kink]
            for each in methods if len(axes) <= _MAX_DESCENT_DIM else ["quasi-newton"]:
                self._descend(poll, each, axes)
                if poll.has_gained:
                    break
            else:
                return Finding.MINIMUM
        return Finding.UNFINISHED

    def _best(self) -> Evaluation:
        return min((e for e in self._seen if e.feasible), key=lambda e: self._sign * e.value)

    def _evaluate(self, points: Array) -> list[Evaluation | None]:
        with np.errstate(**self._error_handling):
            found = self._loop.evaluate(points)
        if not self._loop.can_continue and None in found:
            raise _Unfinished
        self._seen += filter(None, found)
        return found

    def _descend(self, poll: Poll, method: str, axes: list[Line]) -> None:
        """Run a local search from the best point, until it converges or stops gaining."""
        history, anchor, columns = self._history, self._best(), poll.columns
        steps = np.minimum(poll.first_steps, [_DESCENT_STEP * np.abs(line.move).max() for line in axes])
        scale = np.full(len(history.space), STEP)  # so short that the discrete parameters stay as they are
        scale[columns] = steps * np.where(self._scaling.is_log, anchor.x, 1)[columns]
        # A descent would spend most of its evaluations beyond the edge of a failing area that one parameter has met.
        failing = [i for i, line in zip(columns.tolist(), axes, strict=True) if line.has_failed]
        space = history.space._pinned(failing, anchor.x) if len(failing) == 1 < len(axes) else history.space
        try:
            descent = find(method)(space, x0=anchor.x, scale=scale, seed=0, **self._loop.problem)
        except ValueError:  # The point is so large or so small that no step can be represented.
            return
        driver, idle, level = StrategyDriver(descent), 0, anchor.value
        while idle < _PATIENCE[method] * (len(steps) + 1) and not driver.convergences:
            points = descent.ask()
            found = poll.at(list(points))
            outputs = [Output(error=MISSING) if e is None else history.by_point[e.x.tobytes()].output for e in found]
            written = np.array([point if e is None else e.x for point, e in zip(points, found, strict=True)])
            driver.tell(written, outputs, points)
            idle += len(points)
            for each in found:
                if each is not None and each.feasible and poll.is_gain(level, each.value):
                    idle, level = 0, each.value
