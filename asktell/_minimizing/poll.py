"""Evaluates points around a supposed minimum, at steps that are measured from the objective itself.

No step is taken from the bounds, which may be careless. Each is adjusted until the objective changes by one small
amount, the *level*, as in MINUIT's HESSE. The level is just large enough to be clear of noise and rounding.
"""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from .._results.evaluation import Evaluation
from .._results.history import History
from .._space.scaling import Scaling
from .._util.types import Array
from .neighbourhood import sizes

STEP = 1e-3  # the first step, as a share of each parameter's size
LEAST_LEVEL = 1e-8  # as a share of the value
CLEARANCE = 30  # the level, in multiples of the noise and of the least gain that counts
_SHORTEST = 1e-13  # the step that shows noise, as a share of a parameter's value
# Relative tests fail near zero. So that step is at least the first share of the parameter's unit, or of 1 if that is
# less. It is at least the second once the objective is below `_NEARLY_ZERO` times its largest value, and times 1.
_FLOORS, _NEARLY_ZERO = (1e-16, 1e-8), 1e-10
_BISECTIONS = 5  # They narrow ten orders of magnitude to a factor of two.
_LONGEST = 100.0  # sizes, for a parameter without bounds
_WINDOW = (0.5, 8.0)  # A step suits if the objective changes by so many levels.
_HELD = 4.0  # the slope, in multiples of the curvature; see `Line.is_held`
_KINK_ORDER = 1.5
_MAX_TRIES = 8  # steps along one line
_GROWTH, _SHRINKAGE = 100.0, 1e-3  # factors for a step that changed nothing, and for one that failed on both sides


@attrs.frozen(eq=False)
class Line:
    """The parabola along one direction: at `t * move`, the objective rises by slope * t + curvature * t**2 levels.

    Attributes:
        move: The step that suits the level, or else the longest that the bounds allow. It can be evaluated.
        order: The power of the step with which the objective seems to change: 1 at a kink, 2 at most minima.
        is_one_sided: Whether a bound, a constraint or a failure kept the opposite point from being used.
        has_failed: Whether it was a failure.
        is_constrained: Whether either point violates a constraint.
    """

    move: Array
    slope: float = 0.0
    curvature: float = 0.0
    order: float = 2.0
    is_one_sided: bool = False
    has_failed: bool = False
    is_constrained: bool = False

    @property
    def size(self) -> float:
        """The largest change of the objective that was seen, in levels."""
        return abs(self.slope + self.curvature) if self.is_one_sided else abs(self.slope) + abs(self.curvature)

    @property
    def is_held(self) -> bool:
        """Whether the objective falls so steeply towards a bound or a failure that no other move could change that."""
        return self.is_one_sided and self.suits and self.slope > _HELD * abs(self.curvature)

    @property
    def is_kinked(self) -> bool:
        return self.order < _KINK_ORDER and not self.is_constrained

    @property
    def is_flat(self) -> bool:
        return self.size < _WINDOW[0]

    @property
    def suits(self) -> bool:
        return _WINDOW[0] <= self.size <= _WINDOW[1]


class Poll:
    """The objective around `centre`. A *move* has an entry for each real parameter: a change of it, or of its log.

    Args:
        evaluate: Returns the evaluation at each point, or None for one outside the region.
        earlier: The evaluations so far, which show the size of the values and their rounding.

    Attributes:
        first_steps: The first step of each real parameter.
        level: In the objective's units. Measuring it takes a few evaluations, which are made at once.
        has_gained: Whether a point has been found that is clearly better than the centre.
    """

    def __init__(
        self,
        evaluate: Callable[[Array], list[Evaluation | None]],
        centre: Evaluation,
        earlier: Sequence[Evaluation],
        scaling: Scaling,
        history: History,
    ) -> None:
        self.centre, self.level, self.has_gained = centre, math.inf, False
        self._evaluate, self._scaling, self._history = evaluate, scaling, history
        self._sign = float(history.objectives.signs[0])
        self.columns = columns = scaling.free[scaling.cell == 0]
        self._is_log, x = scaling.is_log[columns], centre.x[columns]
        per_move = np.where(self._is_log, x, 1.0)
        units = scaling.slope(centre.x)[columns] / per_move
        size = sizes(scaling, centre.x)[scaling.cell == 0] * units
        self.first_steps: Array = np.maximum(STEP * size, scaling.steps[columns] / per_move)
        largest = max(abs(e.value) for e in earlier if not e.failed)
        self._is_nearly_zero = abs(centre.value) <= _NEARLY_ZERO * min(largest, 1)
        floor = _FLOORS[1] if self._is_nearly_zero else _FLOORS[0]
        self._shortest = np.maximum(_SHORTEST * np.abs(x) / per_move, floor * np.minimum(units, 1))
        bounds = np.array([scaling.space.upper[columns], scaling.space.lower[columns]])
        rooms = np.abs(np.where(self._is_log, np.log(bounds / x), bounds - x))
        region = history.region
        self._is_tied = np.zeros(len(columns), dtype=bool)  # by an equality, whose tolerance a move must not exploit
        if region is not None:
            self._is_tied = region.matrix[region.is_equality][:, columns].any(axis=0)
        self._rooms = np.where(np.isinf(rooms), _LONGEST * size, rooms)  # above and below
        self._measure_level(earlier)

    def point(self, move: Array) -> Array:
        """Return the point after a move, within the bounds."""
        point, space = self.centre.x.copy(), self._scaling.space
        x = point[self.columns]
        point[self.columns] = np.where(self._is_log, x * np.exp(move), x + move)
        return np.asarray(self._scaling.on_grid(np.clip(point, space.lower, space.upper)[None])[0] + 0.0)

    def fits(self, move: Array) -> bool:
        return self._room(move) >= 1

    def at(self, points: Sequence[Array]) -> list[Evaluation | None]:
        """Evaluate the points, and note whether one is clearly better than the centre."""
        found = self._evaluate(np.array(points)) if len(points) else []
        self.has_gained |= any(e is not None and e.feasible and self.is_gain(self.centre.value, e.value) for e in found)
        return found

    def after(self, moves: Sequence[Array] | Array) -> list[Evaluation | None]:
        """Return the evaluation after each move, or None if it leaves the region."""
        is_free = [not move[self._is_tied].any() for move in moves]
        found = iter(self.at([self.point(move) for move, free in zip(moves, is_free, strict=True) if free]))
        return [next(found) if free else None for free in is_free]

    def is_gain(self, before: float, after: float) -> bool:
        return self._sign * (before - after) > 1.01 * self.level / CLEARANCE

    def rises(self, moves: Sequence[Array] | Array) -> Array:
        """Return by how many levels the objective is higher after each move, or NaN where it has no value."""
        return np.array([self._rise(e) for e in self.after(moves)])

    def gradient(self, move: Array) -> Array:
        """Return the gradient that the model gave after a move, in levels. NaN stands for what it did not give."""
        point = self.point(move)
        entry = self._history.by_point.get(point.tobytes())
        given = None if entry is None or entry.output.residuals is not None else entry.output.derivatives
        factors = self._sign * np.where(self._is_log, point[self.columns], 1) / self.level
        return np.asarray(factors * (math.nan if given is None else given[self.columns]))

    def _measure_level(self, earlier: Sequence[Evaluation]) -> None:
        """Set the level from the changes over tiny steps, or if there are none, from the rounding of the values."""
        least, count = max(LEAST_LEVEL * abs(self.centre.value), np.finfo(float).tiny), len(self.columns)
        patterns = np.array([np.resize(signs, count) for signs in ([1, 0.8], [0.6, -0.9, 0.7])])
        tiny = np.vstack([patterns, -patterns]) * self._shortest
        noise = self._changes(self.after(tiny if count else [])).max(initial=0)
        if count and not noise and not self._is_tied.any():
            # The values are rounded to at most their least change. Bisection looks for a smaller one than is known.
            noise, short, long = self._changes(earlier).min(initial=math.inf), self._shortest, self.first_steps / STEP
            for _ in range(_BISECTIONS):
                if CLEARANCE * noise > least:
                    middle = np.sqrt(short * long)
                    found = self.after([np.where(self._rooms[0] > self._rooms[1], 1, -1) * middle])
                    noise = self._changes(found).min(initial=noise)
                    is_tie = found[0] is not None and found[0].value == self.centre.value
                    short, long = (middle, long) if is_tie else (short, middle)
        self.level = max(least, CLEARANCE * noise if noise < math.inf else 0.0)

    def is_rough(self, axes: list[Line]) -> bool:
        """Whether noise or rounding has decided the level, given the lines along the parameters."""
        is_long = all(np.abs(line.move / self._shortest).max() > 10 * CLEARANCE * len(axes) for line in axes)
        return is_long and not self._is_nearly_zero and self.level > LEAST_LEVEL * abs(self.centre.value)

    def lines(self, directions: Array) -> list[Line]:
        """Measure the parabola along each row of `directions`, which is also the first move that is tried."""
        tried: list[dict[float, Line | None]] = [{} for _ in directions]  # by the step
        rooms = [(self._room(direction), self._room(-direction)) for direction in directions]
        steps = {j: min(1.0, max(room)) for j, room in enumerate(rooms)}
        for _ in range(_MAX_TRIES):
            moves = [directions[j] * (step if step <= rooms[j][0] else -step) for j, step in steps.items()]
            found = self._parabolas(moves, [step <= min(rooms[j]) for j, step in steps.items()])
            for (j, step), line in zip(steps.items(), found, strict=True):
                tried[j][step] = line and attrs.evolve(line, order=_order(tried[j], step, line))
            following = {j: _next_step(tried[j], max(rooms[j])) for j in steps}
            if not (steps := {j: step for j, step in following.items() if step is not None}):
                break
        return [_chosen(lines, direction) for lines, direction in zip(tried, directions, strict=True)]

    def _parabolas(self, moves: list[Array], fits_both_ways: list[bool]) -> list[Line | None]:
        """Evaluate each move and its opposite, or half of it where only one side has a value. None if neither has."""
        others = [-move if fits else move / 2 for move, fits in zip(moves, fits_both_ways, strict=True)]
        found = self.after(moves + others)
        pairs = list(zip(found[: len(moves)], found[len(moves) :], strict=True))
        rises = np.array([self._rise(e) for e in found]).reshape(2, -1).T
        turned = np.flatnonzero(np.array(fits_both_ways, dtype=bool) & (np.isnan(rises).sum(axis=1) == 1))
        for k in turned.tolist():
            if np.isnan(rises[k, 0]):
                moves[k], rises[k, 0] = -moves[k], rises[k, 1]
        rises[turned, 1] = self.rises([moves[k] / 2 for k in turned])
        lines: list[Line | None] = []
        for k, (far, other) in enumerate(rises.tolist()):
            is_one_sided = k in turned or not fits_both_ways[k]
            curvature = 2 * far - 4 * other if is_one_sided else (far + other) / 2
            has_failed = any(e is not None and e.failed for e in pairs[k])
            is_constrained = any(e is None or not (e.feasible or e.failed) for e in pairs[k])
            line = Line(moves[k], far - curvature, curvature, 2.0, is_one_sided, has_failed, is_constrained)
            lines.append(line if math.isfinite(curvature) else None)
        return lines

    def _changes(self, evaluations: Sequence[Evaluation | None]) -> Array:
        """Return by how much each success differs from the centre, if it does."""
        changes = np.abs(np.array([e.value for e in evaluations if e is not None and not e.failed]) - self.centre.value)
        return np.asarray(changes[changes > 0])

    def _rise(self, evaluation: Evaluation | None) -> float:
        if evaluation is None or evaluation.failed:
            return math.nan
        return float(np.clip(self._sign * (evaluation.value - self.centre.value) / self.level, -1e150, 1e150))

    def _room(self, move: Array) -> float:
        """Return how many times the move fits within the bounds."""
        return float(np.min(np.where(move > 0, *self._rooms) / np.abs(move), where=move != 0, initial=math.inf))


def _order(tried: dict[float, Line | None], step: float, line: Line) -> float:
    """Estimate `Line.order` from the nearest of the steps that were tried before."""
    others = [(other, each.size) for other, each in tried.items() if each is not None and each.size]
    if not others or not line.size:
        return 2.0
    other, size = min(others, key=lambda pair: abs(math.log(pair[0] / step)))
    return math.log(line.size / size) / math.log(step / other)


def _next_step(tried: dict[float, Line | None], longest: float) -> float | None:
    """Return the step to try after the last of `tried`, or None if that one suits or no other would."""
    step, line = next(reversed(tried.items()))
    short = max((each for each, found in tried.items() if found is not None and found.is_flat), default=0.0)
    long = min((each for each, found in tried.items() if found is None or not found.is_flat), default=math.inf)
    if (line is not None and line.suits) or short >= longest or long < 1.5 * short:
        return None
    if line is None or not line.size:
        wanted = step * (_SHRINKAGE if line is None else _GROWTH ** len(tried))
    else:
        wanted = step * (2 / line.size) ** (1 / min(max(line.order, 1), 4))
    return min(wanted if short < wanted < long else math.sqrt(short) * math.sqrt(long), longest) or None


def _chosen(tried: dict[float, Line | None], direction: Array) -> Line:
    """Return the line at the shortest step that reached the level, or else at the longest that has a value."""
    lines = [line for _, line in sorted(tried.items()) if line is not None]
    return next((line for line in lines if not line.is_flat), lines[-1] if lines else Line(direction, math.nan))
