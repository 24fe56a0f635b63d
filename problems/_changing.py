"""Problems that change as they are evaluated."""

import copy
import itertools
import math
import reprlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, Self, TypeAlias

import attrs
import numpy as np

from asktell._util import checks
from asktell._util.types import Array

from ._problem import Problem, moved

Period: TypeAlias = int | tuple[int, int] | Callable[[np.random.Generator], int]
Stages: TypeAlias = Callable[[np.random.Generator], Iterable[Problem]]


class _Scenario(Protocol):
    """Produces the first problem, and then the next one at each change."""

    def start(self, rng: np.random.Generator) -> Problem: ...
    def change(self, rng: np.random.Generator) -> Problem: ...


class ChangingProblem:
    """A problem that changes after every `period` evaluations. Call it like a `Problem`.

    Create one with `changing`, `switching`, `drifting`, `rotating`, `moving_peaks`, `gmpb` or `williams_otto`. Their
    `period` is a number of evaluations. For irregular changes it is a pair (shortest, longest), between which each
    length is drawn uniformly, or a function that draws a length from the NumPy generator that it is given. A seed
    gives the same sequence of problems whatever the periods are.

    Attributes:
        name, bounds: As for `Problem`.
        irregular: Whether the lengths of the periods are drawn at random.
        period: The number of evaluations that the current problem lasts.
        evaluations: The number of evaluations so far.
        changes: The number of changes so far.
        current: The `Problem` that the next evaluation uses. Calling it directly does not count as an evaluation.

    Example:
        >>> from asktell import problems
        >>> problem = problems.drifting(problems.get("booth"), period=2, seed=1)
        >>> values = problem([[0, 0]] * 5)
        >>> problem.evaluations, problem.changes, problem.error(problem.current.minimizer)
        (5, 2, 0.0)
    """

    period: int
    current: Problem
    _remaining: int  # evaluations until the next change

    def __init__(self, name: str, scenario: _Scenario, period: Period, seed: Any) -> None:
        self._name, self._periods = name, _checked_period(period)
        self.irregular = not isinstance(self._periods, int)
        self.name = f"{name}, irregular" if self.irregular else name
        self.evaluations = self.changes = 0
        self._origin = scenario  # stays in its initial state, for `restarted`
        self._scenario = copy.deepcopy(scenario)
        self._rng = np.random.default_rng(seed)
        self._period_rng = _side_stream(self._rng)
        self._noise_rng: np.random.Generator | None = None  # None leaves the noise to the problems' own seeds
        self._begin_period(self._scenario.start(self._rng))
        self.bounds = self.current.bounds

    def restarted(self, seed: Any = None) -> Self:
        """Return a copy in its initial state, whose changes, periods and built-in noise are drawn from `seed`."""
        fresh = type(self)(self._name, self._origin, self._periods, seed)
        fresh.name, fresh._noise_rng = self.name, _side_stream(fresh._period_rng)
        fresh.current = fresh._with_own_noise(fresh.current)
        return fresh

    def error(self, x: Any) -> Any:
        """Return the current noise-free value minus the current minimum. This does not count as an evaluation."""
        if self.current.minimum is None:
            raise ValueError(
                f"the error on {self.current.name} cannot be computed, because its minimum is not known; "
                "pass minimum= to Problem"
            )
        return self.current.true_value(x) - self.current.minimum

    def __call__(self, x: Any) -> Any:
        return self.evaluate(x)[0]

    def evaluate(self, x: Any) -> tuple[Any, Array | None]:
        """Return the values and the constraints, as `Problem.evaluate` does. A batch may span changes."""
        points = checks.floats("x", x)
        if points.ndim != 2 or len(points) <= self._remaining:
            results = self.current.evaluate(points)
            self._count(len(points) if points.ndim == 2 else 1)
            return results
        parts = []
        while len(points):
            now, points = np.split(points, [self._remaining])
            parts.append(self.evaluate(now))
        values, constraints = zip(*parts, strict=True)
        if len({None if part is None else part.shape[1] for part in constraints}) > 1:
            raise ValueError(f"the number of constraints of {self.name} changed within one batch of points")
        return np.concatenate(values), None if constraints[0] is None else np.concatenate(constraints)

    def change(self) -> None:
        """Go on to the next problem at once, and begin its period."""
        self._begin_period(self._scenario.change(self._rng))
        self.changes += 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_periods" not in state:  # Releases up to 0.2.0 had only regular periods.
            self._name, self._periods, self.irregular, self._noise_rng = self.name, self.period, False, None
            self.changes, self._remaining = (
                self.evaluations // self.period,
                self.period - self.evaluations % self.period,
            )
            self._period_rng = _side_stream(self._rng)

    def _count(self, evaluations: int) -> None:
        self.evaluations += evaluations
        self._remaining -= evaluations
        if not self._remaining:
            self.change()

    def _begin_period(self, problem: Problem) -> None:
        periods = self._periods
        if callable(periods):
            periods = checks.integer("the length that the function for period returns", periods(self._period_rng), 1)
        elif isinstance(periods, tuple):
            periods = int(self._period_rng.integers(*periods, endpoint=True))
        self.period = self._remaining = periods
        self.current = self._with_own_noise(problem)

    def _with_own_noise(self, problem: Problem) -> Problem:
        return problem if self._noise_rng is None or problem.noiseless is None else problem.reseeded(self._noise_rng)


def _checked_period(period: Any) -> Period:
    if callable(period):
        return period  # type: ignore[no-any-return]
    if not isinstance(period, tuple | list):
        return checks.integer("period", period, 1)
    if len(period) != 2:
        raise ValueError(
            f"period must be a number, a pair (shortest, longest) or a function, got {reprlib.repr(period)}"
        )
    shortest = checks.integer("the shortest period", period[0], 1)
    return shortest, checks.integer("the longest period", period[1], shortest)


def _side_stream(rng: np.random.Generator) -> np.random.Generator:
    """Return an independent generator that the state of `rng` determines. `rng` is not advanced."""
    return np.random.default_rng(copy.deepcopy(rng).integers(2**63, size=4))


def changing(stages: Stages, period: Period, *, name: str | None = None, seed: Any = None) -> ChangingProblem:
    """Build a changing problem of your own, from a function that yields a `Problem` for each period.

    Args:
        stages: Takes a NumPy generator, from which it draws all its random changes, and yields or returns problems
            that have the same bounds. Their constraints may move too. If they run out, it is called again.
            `compare_tracking` needs the `minimum` of each.
        period: The number of evaluations between changes, in one of the forms that `ChangingProblem` lists.
        name: By default the name of the first problem.
        seed: Seeds the changes and the periods.

    Example:
        >>> from asktell import problems
        >>> def rising_floor(rng):
        ...     for low in (1, 2, 3):
        ...         yield problems.Problem("floor", lambda x: x[:, 0], [(0, 9)], low, constraints=lambda x: low - x)
        >>> problem = problems.changing(rising_floor, period=2)
        >>> values, constraints = problem.evaluate([[2.0]] * 6)
        >>> constraints.ravel().tolist()
        [-1.0, -1.0, 0.0, 0.0, 1.0, 1.0]
    """
    if not callable(stages) or isinstance(stages, Problem):
        raise TypeError(
            f"stages must be a function that takes a random generator and yields problems, got {reprlib.repr(stages)}"
        )
    problem = ChangingProblem(name or "", _Generated(stages), period, seed)
    if not name:
        problem.name = problem.current.name + problem.name
    return problem


def switching(problems: Sequence[Problem], period: Period, *, seed: Any = None) -> ChangingProblem:
    """Cycle through the problems, with `period` evaluations of each.

    If their bounds differ, each is rescaled to the unit cube. `seed` matters only for irregular periods.

    Example:
        >>> from asktell import problems
        >>> problem = problems.switching([problems.get("booth"), problems.get("matyas")], period=2)
        >>> [problem([0, 0]) for _ in range(5)]
        [74.0, 74.0, 0.0, 0.0, 74.0]
    """
    problems = [require_bounded(problem) for problem in problems]
    if len({problem.dim for problem in problems}) != 1:
        raise ValueError(
            "switching needs one or more problems that all have the same dimension, "
            f"got dimensions {[problem.dim for problem in problems]}"
        )
    if any(not np.array_equal(problem.bounds, problems[0].bounds) for problem in problems):
        problems = [_in_unit_cube(problem) for problem in problems]
    return ChangingProblem(f"switching from {problems[0].name}", _Sequence(problems), period, seed)


def drifting(problem: Problem, period: Period, step: float | None = 0.01, *, seed: Any = None) -> ChangingProblem:
    """Move the minimizer along a straight line, by the fraction `step` of the ranges at each change.

    The line is reflected so that it stays in the middle 80% of each range. `period=1` gives a steady drift. With
    `step=None` the minimizer jumps to a random point instead.

    Example:
        >>> import math
        >>> from asktell import problems
        >>> problem = problems.drifting(problems.get("booth"), period=1, step=0.01, seed=1)  # each range is 20 wide
        >>> before = problem.current.minimizer
        >>> value = problem([0, 0])
        >>> round(math.dist(before, problem.current.minimizer), 6)
        0.2
    """
    step = None if step is None else checks.positive("step", step)
    name = f"{'jumping' if step is None else 'drifting'} {require_bounded(problem).name}"
    return ChangingProblem(name, _Drift(problem, step), period, seed)


def rotating(problem: Problem, period: Period, angle: float = 0.1, *, seed: Any = None) -> ChangingProblem:
    """Rotate the function about the centre of its bounds, in one random plane, by `angle` radians at each change.

    Example:
        >>> import math
        >>> from asktell import problems
        >>> problem = problems.rotating(problems.get("booth"), period=1, angle=math.pi, seed=1)
        >>> problem([1, 3])
        0.0
        >>> problem.current.minimizer.round(6).tolist()
        [-1.0, -3.0]
    """
    if require_bounded(problem).dim < 2:
        raise ValueError(f"a rotation needs at least two dimensions, but {problem.name} has only one")
    return ChangingProblem(f"rotating {problem.name}", _Turn(problem, checks.positive("angle", angle)), period, seed)


def require_bounded(problem: Problem) -> Problem:
    if not isinstance(problem, Problem) or not np.isfinite(problem.bounds).all():
        raise TypeError(f"expected a Problem with finite bounds, got {problem!r}")
    return problem


def reflected(x: Array, low: float, high: float) -> tuple[Array, Array]:
    """Return `x` reflected into [low, high], and signs that are -1 where this reversed its direction, else 1."""
    phase = (x - low) % (2 * (high - low)) - (high - low)
    return high - np.abs(phase), np.where(phase > 0, -1.0, 1.0)


def _in_unit_cube(problem: Problem) -> Problem:
    lower, width = problem.bounds[:, 0], np.ptp(problem.bounds, axis=1)
    return attrs.evolve(
        problem,
        function=_Stretched(problem.function, lower, width),
        noiseless=problem.noiseless and _Stretched(problem.noiseless, lower, width),
        constraints=problem.constraints and _Stretched(problem.constraints, lower, width),
        bounds=[(0, 1)] * problem.dim,
        minimizer=None if problem.minimizer is None else (problem.minimizer - lower) / width,
    )


@attrs.frozen(eq=False)
class _Stretched:
    """`function` in coordinates in which its bounds are the unit cube."""

    function: Any
    lower: Array
    width: Array

    def __call__(self, x: Array) -> Any:
        return self.function(self.lower + self.width * x)


class _Generated:
    """The scenario of `changing`. A running generator cannot be pickled, so a copy runs `stages` again up to there."""

    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        self.given = 0  # how many problems have been taken
        self.running: Iterator[Problem] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"running": None}

    def start(self, rng: np.random.Generator) -> Problem:
        self.first_rng = copy.deepcopy(rng)
        return self.change(rng)

    def change(self, rng: np.random.Generator) -> Problem:
        if self.running is None:
            self.running = itertools.islice(self._problems(copy.deepcopy(self.first_rng)), self.given, None)
        self.given += 1
        return next(self.running)

    def _problems(self, rng: np.random.Generator) -> Iterator[Problem]:
        bounds = None
        while True:
            problem, stages = None, self.stages(rng)
            for problem in stages if isinstance(stages, Iterable) else ():
                if not isinstance(problem, Problem):
                    raise TypeError(f"stages must yield a Problem for each period, got {reprlib.repr(problem)}")
                bounds = problem.bounds if bounds is None else bounds
                if not np.array_equal(problem.bounds, bounds):
                    raise ValueError(
                        f"every problem must have the bounds of the first, {bounds.tolist()}, got "
                        f"{problem.bounds.tolist()}; give a limit that moves as a constraint"
                    )
                yield problem
            if problem is None:
                raise ValueError(f"stages must yield at least one Problem, but it returned {reprlib.repr(stages)}")


@attrs.define
class _Sequence:
    """The scenario of `switching`. The current problem is the first in the list."""

    problems: list[Problem]

    def start(self, rng: np.random.Generator) -> Problem:
        return self.problems[0]

    def change(self, rng: np.random.Generator) -> Problem:
        self.problems.append(self.problems.pop(0))
        return self.problems[0]


@attrs.define
class _Drift:
    """The scenario of `drifting`."""

    problem: Problem
    step: float | None
    place: Array = attrs.Factory(lambda: np.empty(0))  # the minimizer, in the unit cube
    direction: Array = attrs.Factory(lambda: np.empty(0))

    def start(self, rng: np.random.Generator) -> Problem:
        self.place, self.direction = rng.uniform(0.1, 0.9, self.problem.dim), rng.standard_normal(self.problem.dim)
        self.direction /= np.linalg.norm(self.direction)
        return self._problem()

    def change(self, rng: np.random.Generator) -> Problem:
        if self.step is None:
            return self.start(rng)
        self.place, signs = reflected(self.place + self.step * self.direction, 0.1, 0.9)
        self.direction = self.direction * signs
        return self._problem()

    def _problem(self) -> Problem:
        lower, upper = self.problem.bounds.T
        return moved(self.problem, "shifted", lower + (upper - lower) * self.place, None)


@attrs.define
class _Turn:
    """The scenario of `rotating`."""

    problem: Problem
    angle: float
    turned: float = 0.0  # the total angle so far, in radians
    plane: Array = attrs.Factory(lambda: np.empty(0))  # an orthonormal basis, shape (d, 2)

    def start(self, rng: np.random.Generator) -> Problem:
        self.plane = np.linalg.qr(rng.standard_normal((self.problem.dim, 2)))[0]
        return self.problem

    def change(self, rng: np.random.Generator) -> Problem:
        self.turned += self.angle
        cos, sin = math.cos(self.turned), math.sin(self.turned)
        lower, upper = self.problem.bounds.T
        rotation = np.eye(len(lower)) + self.plane @ np.array([[cos - 1, -sin], [sin, cos - 1]]) @ self.plane.T
        middle, minimizer = (lower + upper) / 2, self.problem.minimizer
        target = None if minimizer is None else (middle + rotation @ (minimizer - middle)).clip(lower, upper)
        return moved(self.problem, "rotated", target, rotation)
