"""The one internal record of an evaluation's result, and the parser that makes it from what the user gives.

A result is parsed and validated once, where it enters the package. The same record then goes to the journal, is scored
by `History`, and is told to the strategy.
"""

import contextlib
import math
from typing import Any

import attrs
import numpy as np

from .._util import checks
from .._util.types import Array
from .form import Form, flatten, plain_form

INFINITE = "the result was infinite"
MISSING = "the result was missing or NaN"
MISMATCH = "a result of the wrong shape"
LONE_NUMBER = f"{MISMATCH}: the lone number"
LEAST_PENALTY = 1e6  # a lone number of this size is taken for a penalty, even if it varies from point to point
_LEAST_REPEATED_PENALTY = 100  # a smaller one is a mistake, even if it is the same at every point
_VECTOR_HINT = "; pass vectors as residuals=, or set objectives= or constraints= if that is what they are"


@attrs.define(eq=False)  # neither frozen nor keyword-only, because either would make every `tell` slower
class Output:
    """What one evaluation gave, in the user's sign.

    A success has `value`, `residuals` or `predictions`, and perhaps `constraints`. A failure has an `error`, and
    `constraints` if only the objective is missing; NaN among those is unknown. A strategy is told only outputs that
    are *scored*: failures, or successes with a finite `value`.

    Attributes:
        value: A float, or shape (m,) with several objectives. Beside `residuals`, it is their sum of squares.
        residuals: Shape (m,). Until a fit has scored them, they may hold NaN, and `value` is None.
        predictions: Shape (m,), still to be compared with observations.
        names: The names of the predictions, if they have any.
        constraints: Shape (k,).
        error: Why the evaluation failed.
        details: A traceback, or the end of a program's standard error.
        seconds: The wall time of the evaluation.
        cause: The exception behind `error`, if it was raised in this process.
        form: How a model returned `residuals` that are not yet scored, unless it was as a plain real vector.
        derivatives: By each parameter, in the user's units: of `value`, shape (d,), or of the residuals or
            predictions, shape (m, d). Entries that are not finite are unknown.
        derivatives_error: Why a success has no derivatives. If it begins with `MISMATCH`, the study stops.
        number: The evaluation's place in the order of submission, if the study is reproducible or gives seeds.
        run_seed: The seed that the model was given.
        generator_states: The random generators that it has used in a worker; see `GeneratorStates`.
    """

    value: float | Array | None = None
    residuals: Array | None = None
    predictions: Array | None = None
    names: tuple[str, ...] | None = None
    constraints: Array | None = None
    error: str | None = None
    details: str | None = None
    seconds: float = 0.0
    cause: BaseException | None = None
    form: Form | None = None
    derivatives: Array | None = None
    derivatives_error: str | None = None
    number: int | None = None
    run_seed: int | None = None
    generator_states: dict[bytes, tuple[int, int]] | None = None

    def as_failure(self, error: str) -> "Output":
        """Return a failure with this error. It keeps the constraints if they are of use."""
        is_usable = self.constraints is not None and not error.startswith(MISMATCH) and _are_usable(self.constraints)
        return Output(error=error, constraints=self.constraints if is_usable else None, run_seed=self.run_seed)

    @property
    def jacobian(self) -> Array | None:
        """The derivatives, if they are those of a vector."""
        return self.derivatives if self.derivatives is not None and self.derivatives.ndim == 2 else None


class StoredOutput(Output):
    """An output that was read from a journal. A mistake that it shows may have been corrected since."""


def lone_number_error(number: float, expected: str) -> str:
    """Return the error for one number in place of a larger result. Only a large one may be a penalty."""
    kind = LONE_NUMBER if abs(number) < LEAST_PENALTY else "the penalty"
    if abs(number) < _LEAST_REPEATED_PENALTY:
        kind = f"{MISMATCH}: the number"
    return f"{kind} {float(number)}, shape (), where the function must return {expected}"


def read_outputs(
    n: int, values: Any, residuals: Any = None, constraints: Any = None, objectives: int = 1
) -> list[Output]:
    """Return a scored output for each of `n` points. It is a failure if any of its numbers is missing or not finite.

    `values`, `residuals` and `constraints` are as for `Strategy.tell`. They are copied.

    Raises:
        ValueError, TypeError: An argument has the wrong shape, or holds something other than numbers.
    """
    if objectives > 1:
        outputs = _from_objective_vectors(n, values, residuals, objectives)
    elif residuals is not None:
        outputs = _from_residuals(n, values, residuals)
    else:
        outputs = _from_values(n, values)
    return outputs if constraints is None else _with_constraints(outputs, constraints)


def read_model_residuals(rows: list[Any], constraints: Any) -> list[Output]:
    """Return an output for the residuals of each point, of any shape. NaN in some entries is left for the fit to judge.

    Raises:
        ValueError, TypeError: As for `read_outputs`.
    """
    outputs = []
    for vector, form in map(flatten, rows):
        if not len(vector):
            outputs.append(Output(error=f"the residuals were empty, of shape {form.shape}"))
        elif not math.isfinite(vector @ vector) and (np.isnan(vector).all() or np.isinf(vector).any()):
            outputs.append(_failure(vector))
        else:
            outputs.append(Output(residuals=vector, form=None if form == plain_form(len(vector)) else form))
    return outputs if constraints is None else _with_constraints(outputs, constraints)


def read_matrix(name: str, given: Any, n: int) -> Array:
    """Return a new array with a row for each of `n` points, each flattened. A lone NaN or None stands for a whole row.

    Raises:
        ValueError, TypeError: As for `read_outputs`.
    """
    if type(given) is list and len(given) == n and n:  # The usual case needs no work for each row.
        with contextlib.suppress(ValueError, TypeError):
            if {*map(type, given)} <= {float, np.float64, np.ndarray, list}:
                return checks.floats(name, given).reshape(n, -1)
    rows = _residual_rows(given, n, name) if n else []
    lengths = {len(row) for row in rows if np.isfinite(row).any()}
    if len(lengths) > 1:
        raise ValueError(f"{name} must have one length for all points, got lengths {sorted(lengths)}")
    width = max(lengths or map(len, rows), default=0)
    return np.array([row if len(row) == width else np.full(width, np.nan) for row in rows]).reshape(n, width)


def _with_constraints(outputs: list[Output], constraints: Any) -> list[Output]:
    for index, row in enumerate(_rows("constraints", constraints, len(outputs))):
        if not np.isfinite(row).all():
            outputs[index] = outputs[index] if outputs[index].error == MISSING else _failure(row)
        if outputs[index].error is None or _are_usable(row):
            outputs[index].constraints = row
    return outputs


def _are_usable(constraints: Array) -> bool:
    """Whether the constraints of a failure say anything: some are known, and none is infinite."""
    return bool(np.isfinite(constraints).any() and not np.isinf(constraints).any())


def _from_values(n: int, values: Any) -> list[Output]:
    if n == 1:  # One finite number is the commonest result, and needs no array.
        lone = values[0] if type(values) is list and len(values) == 1 else values
        if isinstance(lone, float) and math.isfinite(lone):
            return [Output(float(lone))]
    array = checks.floats("values", values)
    if array.size != n or array.shape not in ((), (n,), (n, 1)):
        received = "None" if values is None else array.shape
        hint = _VECTOR_HINT if array.size > n and (array.ndim == 2 or n == 1) else ""
        raise ValueError(f"values must have shape ({n},), one for each point, got {received}{hint}")
    return [Output(value) if math.isfinite(value) else _failure(value) for value in array.ravel().tolist()]


def _from_residuals(n: int, values: Any, residuals: Any) -> list[Output]:
    if values is not None:
        raise TypeError("tell takes values or residuals, got both; with residuals the value is the sum of squares")
    outputs = []
    for row in _residual_rows(residuals, n):
        if not len(row):
            raise ValueError("residuals must have at least one entry for each point, got none")
        value = float(row @ row)  # finite only if every residual is
        outputs.append(Output(value, row) if math.isfinite(value) else _failure(row))
    return outputs


def _from_objective_vectors(n: int, values: Any, residuals: Any, m: int) -> list[Output]:
    if residuals is not None:
        raise ValueError(f"with {m} objectives, tell takes values of shape (n, {m}), got residuals")
    outputs = []
    for row in _rows("values", values, n):
        is_finite = np.isfinite(row).all()
        if is_finite and len(row) != m:
            raise ValueError(f"values must have shape ({n}, {m}), one for each objective, got a row of {len(row)}")
        outputs.append(Output(value=row) if is_finite else _failure(row))
    return outputs


def _failure(numbers: float | Array) -> Output:
    """Return the output for numbers that are not finite. Where there are both, NaN takes precedence over infinity."""
    has_nan = math.isnan(numbers) if isinstance(numbers, float) else np.isnan(numbers).any()
    return Output(error=MISSING if has_nan else INFINITE)


def _residual_rows(given: Any, n: int, name: str = "residuals") -> list[Array]:
    """Like `_rows`, but the residuals of a point may be complex or have several dimensions."""
    try:
        return _rows(name, given, n)
    except (TypeError, ValueError):
        if isinstance(given, list | tuple) and len(given) == n:
            return [flatten(row)[0] for row in given]
        array = checks.reals_or_complex(name, given)
        if n == 1 and array.ndim < 2:
            array = array[None]
        if array.shape[:1] != (n,):
            raise ValueError(f"{name} must have shape ({n}, m), one row for each point, got {array.shape}") from None
        return [flatten(row)[0] for row in array]


def _rows(name: str, given: Any, n: int) -> list[Array]:
    """Return a vector for each point. Their lengths may differ, so that a single NaN can stand for a whole row."""
    if isinstance(given, list | tuple) and any(isinstance(row, list | tuple) or np.ndim(row) for row in given):
        rows = [np.atleast_1d(checks.floats(name, row)) for row in given]
        shape = (len(rows), *max((row.shape for row in rows), key=len))
    else:
        array = checks.floats(name, given)
        shape = array.shape
        if array.ndim < 2:
            array = array.reshape(1, -1) if n == 1 else array.reshape(-1, 1)
        rows = [row.copy() for row in array]
    if len(rows) != n or len(shape) > 2:
        raise ValueError(f"{name} must have shape ({n}, m), one row for each point, got {shape}")
    return rows
