"""The user's function or program, called so that whatever happens becomes an `Output`."""

import time
import traceback
from typing import Any

import attrs
import numpy as np

from .. import _checks
from .._outcomes import FAILED, read_outcomes
from .._output import INFINITE, MISSING, Output
from .._outside.program import Program
from .._parameters import Choice, Integer
from .._space import Space
from .._types import Array


@attrs.frozen(eq=False)
class Objective:
    function: Any
    space: Space
    gives_residuals: bool = False
    vectorized: bool = False

    def __call__(self, points: Array) -> list[Output]:
        """One output for each point. Unless the function is vectorized, there is one point."""
        if isinstance(self.function, Program):
            return [self.function._run(self.space.named(point)) for point in points]
        start = time.monotonic()
        try:
            outputs = self._read(self.function(self._argument(points)), len(points))
        except (Exception, SystemExit) as error:
            summary = "".join(traceback.format_exception_only(error)).strip()[:1000]
            outputs = [Output(error=summary, details=traceback.format_exc()[-4000:], cause=error)] * len(points)
        seconds = (time.monotonic() - start) / len(points)
        return [attrs.evolve(output, seconds=seconds) for output in outputs]

    def as_written(self, point: Array) -> Array:
        """The point that would really be run: for a program, rounded as its input files round it, within bounds."""
        if not isinstance(self.function, Program):
            return point
        space, lower, upper = self.space, self.space.lower, self.space.upper
        is_real = np.array([not isinstance(p, Choice | Integer) for p in space._parameters.values()])
        nudged = point.copy()
        for doubling in range(-50, 30):
            written = self.function.as_written(space.named(nudged))
            rounded = np.array(
                [written[n] if real else x for n, x, real in zip(space.names, point, is_real, strict=True)]
            )
            outside = np.sign(rounded - rounded.clip(lower, upper))
            if not outside.any():
                return np.asarray(rounded + 0.0)
            nudged = (nudged - outside * np.abs(rounded - point) * 2.0 ** max(doubling, -1)).clip(lower, upper)
        name = space.names[int(np.abs(outside).argmax())]
        raise ValueError(f"{name} is written with too few digits to lie within its bounds: {written[name]}")

    def _argument(self, points: Array) -> Any:
        if not self.space._has_names:
            return points.copy() if self.vectorized else points[0].copy()
        rows = [self.space.named(point) for point in points]
        if not self.vectorized:
            return rows[0]
        return {
            name: np.fromiter((row[name] for row in rows), object if isinstance(p, Choice) else type(rows[0][name]))
            for name, p in self.space._parameters.items()
        }

    def _read(self, returned: Any, n: int) -> list[Output]:
        with np.errstate(all="ignore"):
            if self.gives_residuals:
                rows = returned if self.vectorized else [returned]
                outcomes = read_outcomes(n, None, rows)
            else:
                outcomes = read_outcomes(n, returned)
                rows = _checks.floats("values", returned).ravel()
        outputs = []
        for index, outcome in enumerate(outcomes):
            if outcome is FAILED:
                has_nan = np.isnan(_checks.floats("the result", rows if n == 1 else rows[index])).any()
                outputs.append(Output(error=MISSING if has_nan else INFINITE))
            else:
                outputs.append(
                    Output(value=None if self.gives_residuals else outcome.value, residuals=outcome.residuals)
                )
        return outputs
