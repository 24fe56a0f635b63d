"""Calls the user's function or program, and turns whatever it returns or raises into an `Output`."""

import contextlib
import inspect
import math
import numbers
import reprlib
import time
import traceback
from typing import Any

import attrs
import numpy as np

from .._outside.program import Program
from .._scoring.derivatives import for_each_point, read_gradient, read_jacobian
from .._scoring.form import Form, is_row_plus_column
from .._scoring.output import (
    INFINITE,
    LEAST_PENALTY,
    MISMATCH,
    MISSING,
    Output,
    lone_number_error,
    read_model_residuals,
    read_outputs,
)
from .._space.grid import Grid
from .._space.parameters import Choice, Integer
from .._space.space import Space
from .._util import checks
from .._util.labels import is_pandas
from .._util.seeds import DEFAULT_SEED, RUN_SEED
from .._util.types import Array
from .generators import GeneratorStates

# An exception is stored in the journal, so its text is cut to these numbers of characters.
MAX_ERROR_LENGTH = 1000
MAX_TRACEBACK_LENGTH = 4000

# A point that is rounded to outside its bounds is pushed inwards by the rounding error times these, in turn. Many small
# pushes come first, so that the written value is the one nearest to the bound.
_PUSH_FACTORS = [0.5] * 50 + [2.0**power for power in range(30)]


@attrs.frozen(eq=False)
class Objective:
    """A function or a `Program`, with what it takes and what it is expected to return.

    Attributes:
        function: None if the user evaluates the points and tells the results.
        objectives: How many values it returns.
        constraints: How many constraint values it returns.
        jac: True if it returns its derivatives too, or a function that returns them, or None.
        reports_generators: Whether its outputs say which random generators the function has used.
    """

    function: Any
    space: Space
    gives_residuals: bool = False
    vectorized: bool = False
    objectives: int = 1
    constraints: int = 0
    jac: Any = None
    _grid: Grid | None = attrs.Factory(lambda self: Grid.of(list(self.space._parameters.values())), takes_self=True)
    reports_generators: bool = False
    _seeded: list[Any] = attrs.field(init=False)  # those of `function` and `jac` that take a seed

    @_seeded.default
    def _find_seeded(self) -> list[Any]:
        if isinstance(self.function, Program):
            return [self.function] if self.function._takes_seed(self.space.names) else []
        return [function for function in (self.function, self.jac) if _has_seed_parameter(function)]

    @property
    def takes_seed(self) -> bool:
        return bool(self._seeded)

    def __call__(self, points: Array) -> list[Output]:
        """Evaluate points (n, d), and return an output for each. Unless the function is vectorized, n is 1.

        A further column, if there is one, holds the seed of each evaluation.
        """
        seeds = None
        if self._seeded:
            d = len(self.space)
            seeds = points[:, d].astype(int) if points.shape[1] > d else np.full(len(points), DEFAULT_SEED)
            points = points[:, :d]
        if isinstance(self.function, Program):
            program = self.function if seeds is None else self.function._with_seed(int(seeds[0]))
            return [program._run(self.space.named(point)) for point in points]
        generators = GeneratorStates.of(self.function) if self.reports_generators else None
        start = time.monotonic()
        try:
            returned = self._call(self.function, points, seeds)
            outputs = (self._read_with_derivatives if self.jac is True else self._read)(returned, len(points))
        except (Exception, SystemExit) as error:
            details = traceback.format_exc()[-MAX_TRACEBACK_LENGTH:]
            outputs = [Output(error=_summary(error), details=details, cause=error)] * len(points)
        if callable(self.jac) and any(output.error is None for output in outputs):
            self._call_jac(points, seeds, outputs)
        seconds = (time.monotonic() - start) / len(points)
        for output in outputs:
            output.seconds = seconds
        if generators is not None:
            outputs[0].generator_states = generators.used()
        return outputs

    def as_written(self, point: Array) -> Array:
        """Return the point that would be evaluated: rounded to any steps and by a program's input files, in bounds."""
        if (grid := self._grid) is not None:
            with np.errstate(all="ignore"):
                on_grid = grid.rounded(point[None])[0].clip(self.space.lower, self.space.upper) + 0.0
            point = point if np.array_equal(on_grid, point) else on_grid
        if not isinstance(self.function, Program):
            return point
        space, lower, upper = self.space, self.space.lower, self.space.upper
        is_real = np.array([not isinstance(p, Choice | Integer) for p in space._parameters.values()])
        periods = point - space._wrapped(point)
        nudged = (point := space._wrapped(point)).copy()
        for factor in _PUSH_FACTORS:
            written = self.function.as_written(space.named(nudged))
            rounded = np.array(
                [written[n] if real else x for n, x, real in zip(space.names, point, is_real, strict=True)]
            )
            outside = np.sign(rounded - rounded.clip(lower, upper))
            if not outside.any():
                return np.asarray(rounded + periods + 0.0)
            nudged = (nudged - outside * np.abs(rounded - point) * factor).clip(lower, upper)
        name = space.names[int(np.abs(outside).argmax())]
        raise ValueError(f"{name} is written with too few digits to lie within its bounds: {written[name]}")

    def _call(self, function: Any, points: Array, seeds: Any) -> Any:
        if seeds is None or not any(function is each for each in self._seeded):
            return function(self._argument(points))
        return function(self._argument(points), **{RUN_SEED: seeds.copy() if self.vectorized else int(seeds[0])})

    def _argument(self, points: Array) -> Any:
        """Return what the function is called with: an array or a dict, of one point or of all."""
        if not self.vectorized:
            return self.space._argument(points[0])
        if not self.space._has_names:
            return self.space._wrapped(points).copy()
        rows = [self.space.named(point) for point in points]
        return {
            name: np.fromiter((row[name] for row in rows), object if isinstance(p, Choice) else type(rows[0][name]))
            for name, p in self.space._parameters.items()
        }

    def _call_jac(self, points: Array, seeds: Any, outputs: list[Output]) -> None:
        try:
            given = self._call(self.jac, points, seeds)
        except (Exception, SystemExit) as error:
            for output in outputs:
                output.derivatives_error = f"jac raised {_summary(error)}"
        else:
            self._add_derivatives(given, outputs)

    def _read_with_derivatives(self, returned: Any, n: int) -> list[Output]:
        """Like `_read`, for a function that returns its derivatives after everything else."""
        if isinstance(returned, tuple | list) and len(returned) in (2, 2 + bool(self.constraints)):
            outputs = self._read(returned[0] if len(returned) == 2 else tuple(returned[:2]), n)
            self._add_derivatives(returned[-1], outputs)
            return outputs
        parts = ["residuals", "jacobian"] if self.gives_residuals else ["value", "gradient"]
        expected = f"({(', constraints, ' if self.constraints else ', ').join(parts)}), as jac=True requires"
        if returned is None or isinstance(returned, numbers.Real | np.ndarray):
            if not np.isfinite(array := checks.reals_or_complex("the result", returned)).any():
                return [Output(error=INFINITE if np.isinf(array).any() else MISSING)] * n
            if not array.shape:
                return [Output(error=lone_number_error(array.real, expected))] * n
        shown = f"shape {returned.shape}" if hasattr(returned, "shape") else reprlib.repr(returned)
        return [Output(error=f"{MISMATCH}: the function must return {expected}, got {shown}")] * n

    def _add_derivatives(self, given: Any, outputs: list[Output]) -> None:
        """Give each success its derivatives. If they have the wrong shape, it keeps its result and gets the error."""
        n, space = len(outputs), self.space
        if all(output.error is not None for output in outputs):
            return
        try:
            shape = f"({n}, {'m, ' * self.gives_residuals}{len(space)})"
            items = for_each_point("the derivatives", given, n, space, shape) if self.vectorized else [given]
            for output, item in zip(outputs, items, strict=True):
                if output.residuals is not None:
                    form = output.form or Form(output.residuals.shape)
                    # A huge number in place of the residuals may be a penalty, beside which anything can stand.
                    may_be_penalty = not form.shape and abs(output.residuals[0]) >= LEAST_PENALTY
                    with contextlib.suppress(ValueError) if may_be_penalty else contextlib.nullcontext():
                        output.derivatives = read_jacobian(item, space, len(output.residuals), form)
                elif output.error is None:
                    output.derivatives = read_gradient(item, space)
        except (ValueError, TypeError) as error:
            for output in outputs:
                output.derivatives_error = f"{MISMATCH}: {error}"[:MAX_ERROR_LENGTH]

    def _read(self, returned: Any, n: int) -> list[Output]:
        """Parse what the function has returned for `n` points. A result of the wrong shape is a failure."""
        is_lone = returned is None or isinstance(returned, numbers.Real)
        if is_lone and (self.constraints or self.objectives > 1 or n > 1):
            if returned is None or not math.isfinite(returned):
                return read_outputs(1, returned) * n
            return [Output(error=lone_number_error(returned, self._expected(n)))] * n
        try:
            result, constraints = self._split(returned)
            with np.errstate(all="ignore"):
                return self._parse(result, constraints, n)
        except ValueError as error:
            return [Output(error=f"{MISMATCH}: {error}"[:MAX_ERROR_LENGTH])] * n

    def _parse(self, result: Any, constraints: Any, n: int) -> list[Output]:
        """Return the outputs. Raises ValueError for a wrong shape, and TypeError for anything but numbers."""
        if self.gives_residuals:
            outputs = read_model_residuals(self._residual_rows(result, n), constraints)
        else:
            rows = [result] if self.objectives > 1 and not self.vectorized else result
            try:
                outputs = read_outputs(n, rows, None, constraints, self.objectives)
            except ValueError:
                self._check_values(result, n)
                raise
        for output in outputs:
            if output.error is None and output.constraints is not None and len(output.constraints) != self.constraints:
                raise ValueError(
                    f"expected {self.constraints} constraints, got {len(output.constraints)}: "
                    f"shape {output.constraints.shape} in place of ({self.constraints},)"
                )
            if output.form and output.residuals is not None and is_row_plus_column(output.residuals, output.form):
                m = output.form.shape[0]
                raise ValueError(
                    f"the residuals have shape ({m}, {m}) and are a row plus a column, as when shapes ({m},) and "
                    f"({m}, 1) are subtracted. Give model and data the same shape; if this is meant, flatten it"
                )
        return outputs

    def _check_values(self, result: Any, n: int) -> None:
        """Raise a ValueError in the terms of `minimize` if the values have the wrong shape."""
        shape = checks.floats("the result", result).shape
        if shape != self._value_shape(n):
            hint = "; for residuals use fit, and for several objectives set objectives=" * (self.objectives == 1)
            raise ValueError(f"the function must return {self._expected(n)}, got shape {shape}{hint}")

    def _value_shape(self, n: int) -> tuple[int, ...]:
        return (n,) * self.vectorized + (self.objectives,) * (self.objectives > 1)

    def _expected(self, n: int) -> str:
        """Describe what the function must return for `n` points."""
        if self.gives_residuals:
            result = f"residuals of shape ({n}, m)" if self.vectorized else "residuals of shape (m,)"
        else:
            result = f"values of shape {shape}" if (shape := self._value_shape(n)) else "one number, shape ()"
        shape = (n,) * self.vectorized + (self.constraints,)
        return f"(value, constraints): {result} and constraints of shape {shape}" if self.constraints else result

    def _residual_rows(self, result: Any, n: int) -> list[Any]:
        """Return the residuals of each point."""
        if not self.vectorized:
            return [result]
        if isinstance(result, list | tuple) and len(result) == n:
            return list(result)
        shape = np.shape(result)
        if n == 1 and len(shape) < 2:
            return [result]
        if shape[:1] != (n,):
            raise ValueError(f"residuals must have shape ({n}, m), one row for each point, got {shape}")
        return [result.iloc[i] for i in range(n)] if is_pandas(result) else list(result)

    def _split(self, returned: Any) -> tuple[Any, Any]:
        """Return the values or residuals, and the constraints with a row for each point or None."""
        is_pair = isinstance(returned, (tuple, list)) and len(returned) == 2
        if self.constraints:
            if not is_pair:
                shown = f"shape {returned.shape}" if hasattr(returned, "shape") else reprlib.repr(returned)
                raise ValueError(f"with constraints, the function must return (value, constraints), got {shown}")
            return returned[0], returned[1] if self.vectorized else [returned[1]]
        if is_pair and not self.vectorized and (second := np.shape(returned[1])):
            first = np.shape(returned[0])
            if not (self.gives_residuals and isinstance(returned, list) and first == second):
                raise ValueError(
                    f"the function returned a pair, of shapes {first} and {second}: to have its second part read as "
                    f"k constraints, set constraints=k, and as derivatives, jac=True"
                    f"{'; join residuals with np.concatenate' * self.gives_residuals}"
                )
        return returned, None


def read_jac(jac: Any, function: Any) -> Any:
    """Validate the keyword `jac`, and return it as `Objective` takes it."""
    if isinstance(jac, bool | np.bool_):
        jac = True if jac else None
    elif not (jac is None or callable(jac)):
        hint = "; without it, differences are taken where they help" * isinstance(jac, str)
        raise TypeError(f"jac must be True, False or a function, got {reprlib.repr(jac)}{hint}")
    if jac is not None and isinstance(function, Program):
        raise ValueError("a Program takes no jac: name the file of its derivatives, as in Program(..., jacobian=FILE)")
    return jac


def _has_seed_parameter(function: Any) -> bool:
    """Whether the function has a keyword parameter for the seed, to which the user has not given a value."""
    try:
        _, *others = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # it is no function, or has no signature or no parameters
        return False
    return any(
        each.name == RUN_SEED
        and each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        and (each.default is each.empty or each.default is None)
        for each in others
    )


def _summary(error: BaseException) -> str:
    return "".join(traceback.format_exception_only(error)).strip()[:MAX_ERROR_LENGTH]
