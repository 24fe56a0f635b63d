"""Compares a user's derivatives with finite differences, entry by entry."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._outside.names import check_names
from .._outside.program import Program
from .._running.setup import check_callable
from .._scoring.output import MISMATCH, Output
from .._simulation.objective import Objective, read_jac
from .._space.parameters import Real
from .._space.scaling import Scaling
from .._space.space import Space, SpaceLike
from .._util import checks
from .._util.display import TableDisplay, TextTable
from .._util.types import Array, Mask
from .differences import Difference

# Steps are shares of a parameter's value, or of its range.
_FIRST_STEP = 1e-5  # suits a smooth model in double precision, whose check then takes two evaluations for a parameter
_SHORTEST, _LONGEST = 1e-9, 0.3
_STEP_RATIO = 4.0
_MAX_STEPS = 40
_RESOLVED = 0.1  # the relative error below which a difference counts as a slope
_ERROR_FACTOR = 3.0  # An entry is wrong if it is further from the difference than so many times that one's error.
_CLEAR = 10.0  # a predicted change that is so many times the noise, and the change that was seen, has not happened
_DIGITS = 1e-4  # the relative noise that is assumed of an output that has never changed
_MAX_ROWS = 30  # wrong entries shown


class WrongEntry(NamedTuple):
    """One wrong derivative. `residual` is its index among the flattened residuals, or None for a gradient."""

    residual: int | None
    parameter: str
    given: float
    estimate: float


@attrs.frozen(eq=False, repr=False)
class DerivativeCheck(TableDisplay):
    """What `check_derivatives` has found. It is true if `ok` is.

    Attributes:
        x: The point of the check, shape (d,).
        wrong: The wrong entries, with the largest relative errors first.
        unchecked: The real parameters whose derivatives were not given, or could not be differenced.
        given, estimate: The derivatives and the differences, shape (d,) or (m, d); NaN where there are none.
    """

    x: Array
    wrong: tuple[WrongEntry, ...]
    unchecked: tuple[str, ...]
    given: Array
    estimate: Array
    evaluations: int

    @property
    def ok(self) -> bool:
        """Whether some entries have been compared, and none is wrong."""
        return not self.wrong and bool(np.isfinite(self.estimate).any())

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return str(self._table())

    def _table(self) -> TextTable:
        compared = np.count_nonzero(np.isfinite(self.estimate))
        title = f"{len(self.wrong) or 'None'} of {compared} derivatives disagree with finite differences."
        if len(self.wrong) > _MAX_ROWS:
            title += f" They belong to {', '.join(dict.fromkeys(entry.parameter for entry in self.wrong))}."
        if self.unchecked:
            title += f" Not checked: {', '.join(self.unchecked)}."
        first = int(self.given.ndim == 1)
        header = ("residual", "parameter", "given", "differences")[first:] if self.wrong else ()
        return TextTable(title, header, [entry[first:] for entry in self.wrong[:_MAX_ROWS]], digits=5)


def check_derivatives(
    f: Callable[[Any], Any],
    jac: bool | Callable[[Any], Any],
    space: SpaceLike,
    x: Any = None,
    *,
    tolerance: float = 1e-3,
    constraints: int = 0,
    vectorized: bool = False,
) -> DerivativeCheck:
    """Compare a gradient or a Jacobian with finite differences at one point, and name the entries that are wrong.

    Each entry is compared at the step that suits it, and allowance is made for the model's noise and rounding. No
    point is outside the bounds. A parameter takes 2 evaluations if its first difference agrees, and else 30 to 80.

    Args:
        f: Returns a value as for `minimize`, or residuals as for `fit`. Or a `Program` with a `jacobian` file.
        jac: True if `f` gives the derivatives too, or a function that returns them.
        x: An array or a dict. By default a point near the middle of the bounds, which must then be finite.
        tolerance: The relative error that an entry may have, besides that of the differences.
        space, constraints, vectorized: As for `minimize`.

    Returns:
        An object that prints as a table. `ok` says whether all is well, and `wrong` lists tuples of `residual`,
        `parameter`, `given` and `estimate`.

    Raises:
        ValueError: The derivatives have the wrong shape, or the model or its derivatives fail at `x`.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> t = np.array([1.0, 2.0])
        >>> def residuals(p):
        ...     return p["a"] * np.exp(-p["k"] * t)
        >>> def jacobian(p):  # the derivative by k lacks the factor t
        ...     return {"a": np.exp(-p["k"] * t), "k": -p["a"] * np.exp(-p["k"] * t)}
        >>> check = asktell.check_derivatives(residuals, jacobian, {"a": (0, 5), "k": (0, 2)})
        >>> check.ok, [(entry.residual, entry.parameter) for entry in check.wrong]
        (False, [(1, 'k')])
    """
    check_callable(f)
    space, tolerance = Space(space), checks.positive("tolerance", tolerance)
    if isinstance(f, Program) and jac is True and f._reading.jacobian is not None:
        check_names(f, space.names)
        given_by = None
    elif (given_by := read_jac(jac, f)) is None:
        raise TypeError(f"jac must be True or a function, got {jac!r}")
    count, vectorized = checks.integer("constraints", constraints, 0), checks.boolean("vectorized", vectorized)
    objective = Objective(f, space, True, vectorized, 1, count, given_by)
    point = objective.as_written(_point(space, x))
    (output,) = objective(point[None])
    if output.error is not None or output.derivatives is None:
        cause = output.error or output.derivatives_error or "it gave no derivatives"
        problem = cause if cause.startswith(MISMATCH) else f"nothing can be checked at {space.named(point)}: {cause}"
        raise ValueError(problem) from output.cause
    model = _CheckedModel(attrs.evolve(objective, jac=True if given_by is True else None), point, _numbers(output))
    given = np.atleast_2d(output.derivatives)
    estimate, is_wrong = model.compare(given, tolerance)
    is_value = output.value is not None or (output.form is not None and not output.form.shape and len(given) == 1)
    wrong = [
        WrongEntry(None if is_value else i, space.names[j], float(given[i, j]), float(estimate[i, j]))
        for i, j in np.argwhere(is_wrong).tolist()
    ]
    wrong.sort(key=lambda entry: -abs(entry.given - entry.estimate) / max(abs(entry.given), abs(entry.estimate)))
    is_complete = np.asarray(np.isfinite(estimate[np.isfinite(model.centre)]).all(axis=0))
    unchecked = tuple(space.names[j] for j in _varied(space) if not is_complete[j])
    rows = 0 if is_value else slice(None)
    return DerivativeCheck(point, tuple(wrong), unchecked, given[rows], estimate[rows], model.evaluations)


def _point(space: Space, x: Any) -> Array:
    """Return `x`, or else a point whose entries are not round, since a wrong formula is often right at 0 or 1."""
    if x is None and np.isinf(space.upper - space.lower).any():
        raise ValueError(
            f"{space.names[np.isinf(space.upper - space.lower).argmax()]!r} has an infinite bound, so x is needed"
        )
    with np.errstate(all="ignore"):
        scaling = Scaling(space, None if x is None else space._row("x", x), None, {})
        if scaling.x0 is not None:
            return scaling.x0
        shares = np.linspace(0.537, 0.613, len(scaling.free))
        return np.asarray(scaling.to_user((scaling.box.lower + shares * scaling.box.width)[None])[0])


def _varied(space: Space) -> list[int]:
    return [j for j, p in enumerate(space._parameters.values()) if isinstance(p, Real) and p.low < p.high]


def _numbers(output: Output) -> Array:
    found = next(each for each in (output.residuals, output.predictions, output.value) if each is not None)
    return np.atleast_1d(found)


class _Quotient(NamedTuple):
    """A difference of second order, with an entry for each output.

    Attributes:
        noise_gain: The factor by which noise in the outputs enters `slope`.
        changes: The sizes of the changes at the two points, shape (2, m).
    """

    length: float
    slope: Array
    noise_gain: float
    changes: Array


@attrs.define
class _CheckedModel:
    """The model around `point`, where its outputs are `centre`."""

    objective: Objective
    point: Array
    centre: Array
    evaluations: int = 1

    def compare(self, given: Array, tolerance: float) -> tuple[Array, Mask]:
        """Return the differences, and which of the `given` entries they refute. All have shape (m, d)."""
        estimate, is_wrong = np.full(given.shape, math.nan), np.zeros(given.shape, dtype=bool)
        is_given = np.isfinite(given) & np.isfinite(self.centre)[:, None]
        ladders = {}
        for j in (j for j in _varied(self.objective.space) if is_given[:, j].any()):
            sizes, rows = self._sizes(j), is_given[:, j]
            first = self._step(j, _FIRST_STEP * min(sizes))
            is_close = first is not None and np.isclose(first.slope, given[:, j], tolerance, 0)[rows].all()
            if first is not None and is_close and given[rows, j].any():
                estimate[:, j] = first.slope
                continue
            low, high = max(_SHORTEST * min(sizes), 10 * np.spacing(abs(self.point[j]))), _LONGEST * max(sizes)
            count = int(np.clip((math.log(high) - math.log(low)) / math.log(_STEP_RATIO) + 1, 3, _MAX_STEPS))
            found = (self._step(j, length) for length in np.geomspace(low, high, count).tolist())
            ladders[j] = list({step.length: step for step in found if step is not None}.values())
        ladders = {j: steps for j, steps in ladders.items() if len(steps) > 2}
        with np.errstate(all="ignore"):
            # The least change that an output has shown limits its rounding.
            least = {j: _least_change(steps) for j, steps in ladders.items()}
            anywhere = np.min([*least.values(), np.full(len(self.centre), math.inf)], axis=0)
            fallback = np.where(np.isfinite(anywhere), anywhere, _DIGITS * np.abs(self.centre))
            for j, steps in ladders.items():
                noise = np.maximum(np.where(np.isfinite(least[j]), least[j], fallback), np.spacing(np.abs(self.centre)))
                estimate[:, j], is_wrong[:, j] = _judge(given[:, j], steps, noise, tolerance)
        estimate[~is_given] = math.nan
        return estimate, is_wrong & np.isfinite(estimate)

    def _sizes(self, j: int) -> tuple[float, float]:
        """Return two lengths over which the parameter may act: its value, and its range or 1."""
        space, size = self.objective.space, abs(float(self.point[j]))
        width = float(space.upper[j]) - float(space.lower[j])
        unit = width if math.isfinite(width) else 1.0
        return min(size or unit, width), unit

    def _step(self, j: int, length: float) -> _Quotient | None:
        """Difference on both sides, or else on one that is within the bounds and where the model does not fail."""
        found: dict[float, Array] = {}
        for signs in ((1.0, -1.0), (0.5,), (-0.5,)):
            if len(signs) == 2 or (len(found) == 1 and signs[0] * next(iter(found)) > 0):
                found |= dict(filter(None, (self._change(j, sign * length) for sign in signs)))
        if len(found) < 2:
            return None
        (s, first), (t, second) = found.items()
        with np.errstate(all="ignore"):
            each = Difference.of((s, t), (first, second), len(first))
            return _Quotient(each.step, each.slope, each.signal_gain / each.step, np.abs([first, second]))

    def _change(self, j: int, offset: float) -> tuple[float, Array] | None:
        """Return the offset as it was evaluated and the change of the outputs, or None if there is none."""
        space, point = self.objective.space, self.point.copy()
        point[j] += offset
        if not space.lower[j] <= point[j] <= space.upper[j]:
            return None
        point = self.objective.as_written(point)
        if point[j] == self.point[j]:
            return None
        self.evaluations += 1
        (output,) = self.objective(point[None])
        if output.error is not None or _numbers(output).shape != self.centre.shape:
            return None
        with np.errstate(all="ignore"):
            return float(point[j] - self.point[j]), _numbers(output) - self.centre


def _least_change(steps: list[_Quotient]) -> Array:
    changes = np.vstack([step.changes for step in steps])
    return np.asarray(changes.min(axis=0, where=changes > 0, initial=math.inf))


def _judge(given: Array, steps: list[_Quotient], noise: Array, tolerance: float) -> tuple[Array, Mask]:
    """Return the best difference for each entry of one column, and whether it refutes the `given` one.

    A difference's error is its distance from those of the neighbouring steps, plus the effect of the `noise`. The
    first minimum of the relative error is taken, because long steps may agree with each other beyond a narrow peak.
    """
    slopes, outputs = np.array([step.slope for step in steps]), np.arange(len(given))
    gaps = np.abs(np.diff(slopes, axis=0))
    errors = np.maximum(np.vstack([gaps[:1], gaps]), np.vstack([gaps, gaps[-1:]]))
    errors += np.outer([step.noise_gain for step in steps], noise)
    errors = np.nan_to_num(errors, nan=math.inf, posinf=math.inf)
    relative = np.nan_to_num(errors / np.abs(slopes), nan=math.inf, posinf=math.inf)
    is_minimum = (relative < _RESOLVED) & (relative <= np.vstack([relative[1:], relative[-1:]]))
    is_resolved = is_minimum.any(axis=0)
    best = np.where(is_resolved, is_minimum.argmax(axis=0), errors.argmin(axis=0))
    estimate = slopes[best, outputs]
    is_off = np.abs(given - estimate) > _ERROR_FACTOR * errors[best, outputs] + tolerance * np.abs(estimate)
    # Where no step shows a slope, a derivative is refuted by the shortest step at which it would have to show.
    predicted = np.outer([step.length for step in steps], np.abs(given))
    seen = np.array([step.changes.max(axis=0) for step in steps])
    is_visible = predicted > _CLEAR * noise
    is_absent = is_visible.any(axis=0) & (_CLEAR * seen < predicted)[is_visible.argmax(axis=0), outputs]
    return estimate, is_off & (is_resolved | is_absent)
