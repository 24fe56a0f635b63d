"""Branke's Moving Peaks."""

from typing import Any

import attrs
import numpy as np

from asktell._util import checks
from asktell._util.arithmetic import unit_rows
from asktell._util.types import Array

from ._changing import ChangingProblem, Period, reflected, require_bounded
from ._problem import Problem


def moving_peaks(
    dim: int = 5,
    period: Period = 5000,
    *,
    peaks: int = 10,
    shift: float = 1.0,
    correlation: float = 0.0,
    shape: Problem | None = None,
    seed: Any = None,
) -> ChangingProblem:
    """Return Branke's Moving Peaks benchmark, whose peaks change their position, height and width at each change.

    Each range is [0, 100], and the function is negated so that it is minimized. The defaults are its scenario 2.

    Args:
        dim: The number of parameters.
        period: The number of evaluations between changes, in one of the forms that `ChangingProblem` lists.
        peaks: The number of peaks.
        shift: How far each peak moves at a change. Heights, in [30, 70], change by 7 N(0, 1), and widths by N(0, 1).
        correlation: The weight of a peak's previous direction in its next one, from 0 to 1.
        shape: A problem that gives each peak its shape. By default the peaks are cones.
        seed: Seeds the first peaks and their changes.

    Example:
        >>> from asktell import problems
        >>> problem = problems.moving_peaks(dim=2, period=100, seed=1)
        >>> problem(problem.current.minimizer)  # every peak starts at height 50
        -50.0
    """
    dim, peaks = checks.integer("dim", dim, 1, 1000), checks.integer("peaks", peaks, 1, 1000)
    if not 0 <= checks.number("correlation", correlation) <= 1 or not 0 <= checks.number("shift", shift) <= 100:
        raise ValueError(f"correlation must be in [0, 1] and shift in [0, 100], got {correlation} and {shift}")
    if shape is not None and (require_bounded(shape).dim != dim or shape.minimizer is None or shape.minimum is None):
        raise ValueError(
            f"shape must be a problem with {dim} dimensions and a known minimum and minimizer, "
            f"got {shape.name} with {shape.dim} dimensions"
        )
    if shape is not None and shape.constraints is not None:
        raise ValueError(f"shape must be a problem without constraints, got {shape.name}")
    return ChangingProblem("moving peaks", _Peaks(dim, peaks, shift, correlation, shape), period, seed)


@attrs.frozen(eq=False)
class _Landscape:
    """The objective between two changes. `centres` has shape (peaks, d)."""

    centres: Array
    heights: Array
    widths: Array
    shape: Problem | None

    def __call__(self, x: Array) -> Any:
        offsets, shape = x[:, None] - self.centres, self.shape
        if shape is None:
            rises = np.sqrt((offsets**2).sum(axis=2))
        else:
            points = (offsets * np.ptp(shape.bounds, axis=1) / 100 + shape.minimizer).reshape(-1, shape.dim)
            rises = np.abs(shape.true_value(points) - shape.minimum).reshape(len(x), -1)
        return (self.widths * rises - self.heights).min(axis=1)


@attrs.define
class _Peaks:
    """The scenario of `moving_peaks`. `now` is the current landscape."""

    dim: int
    count: int
    shift: float
    correlation: float
    shape: Problem | None
    now: _Landscape | None = None
    directions: Array = attrs.Factory(lambda: np.empty(0))

    def start(self, rng: np.random.Generator) -> Problem:
        self.directions = unit_rows(rng.standard_normal((self.count, self.dim)))
        centres = rng.uniform(0, 100, (self.count, self.dim))
        return self._problem(centres, np.full(self.count, 50.0), rng.uniform(1, 12, self.count))

    def change(self, rng: np.random.Generator) -> Problem:
        assert self.now is not None
        random_directions = unit_rows(rng.standard_normal((self.count, self.dim)))
        directions = unit_rows((1 - self.correlation) * random_directions + self.correlation * self.directions)
        centres, signs = reflected(self.now.centres + self.shift * directions, 0, 100)
        self.directions = directions * signs
        heights = reflected(self.now.heights + 7 * rng.standard_normal(self.count), 30, 70)[0]
        return self._problem(centres, heights, reflected(self.now.widths + rng.standard_normal(self.count), 1, 12)[0])

    def _problem(self, centres: Array, heights: Array, widths: Array) -> Problem:
        self.now = _Landscape(centres, heights, widths, self.shape)
        return Problem("moving peaks", self.now, [(0, 100)] * self.dim, -heights.max(), centres[heights.argmax()])
