"""The search space in the user's units."""

import functools
import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._util import checks
from .._util.labels import is_default, is_pandas, unique_labels
from .._util.tags import stored_as
from .._util.types import Array, Indices
from .bounds import as_pairs, scipy_hint
from .parameters import Choice, Integer, Parameter, Real

MAX_PARAMETERS = 100_000
_ROUNDING = 1e-3  # a start that is outside its bounds by this share of its size or range may have been rounded


@stored_as("space")
class Space:
    """The parameters, in the order of their declaration. `len(space)` is their number.

    Args:
        parameters: A list of `(low, high)` pairs, a (d, 2) array, or a dict of name to pair, `Real`, `Integer`
            or `Choice`. Parameters without names are called `x0`, `x1` and so on. None in a pair means no bound.
            A pandas table of pairs and a `scipy.optimize.Bounds` are accepted too.

    Raises:
        TypeError, ValueError: A parameter is malformed, or there are none or more than 100,000.

    Example:
        >>> from asktell import Choice, Integer, Space
        >>> space = Space({"length": (0, 2.5), "stages": Integer(1, 8), "solver": Choice(["euler", "rk4"])})
        >>> space.names, space.upper.tolist()
        (('length', 'stages', 'solver'), [2.5, 8.0, 1.0])
        >>> space.named([0.5, 3, 1])
        {'length': 0.5, 'stages': 3, 'solver': 'rk4'}
    """

    def __init__(self, parameters: "SpaceLike") -> None:
        if isinstance(parameters, Space):
            self.__dict__.update(parameters.__dict__)
            return
        parameters = as_pairs(parameters)
        if isinstance(parameters, str | bytes) or not isinstance(parameters, Mapping | Sequence):
            raise TypeError(f"space must be a list of (low, high) pairs or a dict, got {reprlib.repr(parameters)}")
        checks.integer("the number of parameters", len(parameters), 1, MAX_PARAMETERS)
        self._has_names = isinstance(parameters, Mapping)
        items = parameters if isinstance(parameters, Mapping) else {f"x{i}": p for i, p in enumerate(parameters)}
        try:
            self._parameters = {name: _read_parameter(name, item) for name, item in items.items()}
        except (TypeError, ValueError) as error:
            raise type(error)(f"{error}{scipy_hint(parameters)}") from None
        self._lower = np.array([p.low for p in self._parameters.values()], dtype=float)
        self._upper = np.array([p.high for p in self._parameters.values()], dtype=float)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters, in the order of a point's entries."""
        return tuple(self._parameters)

    @property
    def lower(self) -> Array:
        """The lower bounds, shape (d,)."""
        return self._lower.copy()

    @property
    def upper(self) -> Array:
        """The upper bounds, shape (d,)."""
        return self._upper.copy()

    def named(self, point: Any) -> dict[str, Any]:
        """Return one point as a dict: reals as float, integers as int, choices as themselves."""
        return self._named(self._wrapped(self._row("point", point)).tolist())

    @functools.cached_property
    def _periodic(self) -> Indices:
        """The indices of the periodic parameters."""
        return np.flatnonzero([isinstance(p, Real) and p.periodic for p in self._parameters.values()])

    def _wrapped(self, points: Array) -> Array:
        """Return the points with each periodic parameter moved into its range by whole periods."""
        if not len(self._periodic):
            return points
        points, parameters = points.copy(), list(self._parameters.values())
        for i in self._periodic:
            values, low, high = points[..., i], parameters[i].low, parameters[i].high
            wrapped = np.minimum(low + (values - low) % (high - low), high)
            points[..., i] = np.where((low <= values) & (values <= high), values, wrapped)
        return points

    def _extended(self) -> "Space":
        """Return the space with bounds that lie half a period further out for each periodic parameter.

        The analyses of a study use it, so that their steps from any point can cross the ends of the range.
        """
        if not len(self._periodic):
            return self
        space, margin = Space(self), np.zeros(len(self))
        bounds = np.array([(p.low, p.high) for p in self._parameters.values()], dtype=float)
        margin[self._periodic] = (bounds[:, 1] - bounds[:, 0])[self._periodic] / 2
        space._lower, space._upper = bounds[:, 0] - margin, bounds[:, 1] + margin
        return space

    def _named(self, point: list[float]) -> dict[str, Any]:
        named: dict[str, Any] = {}
        for (name, parameter), value in zip(self._parameters.items(), point, strict=True):
            if isinstance(parameter, Choice):
                if not 0 <= round(value) <= parameter.high:
                    raise ValueError(f"{name!r} must be an index from 0 to {parameter.high}, got {value}")
                named[name] = parameter.values[round(value)]
            else:
                named[name] = round(value) if isinstance(parameter, Integer) else value
        return named

    def __len__(self) -> int:
        return len(self._parameters)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and list(self._parameters.items()) == list(other._parameters.items())

    def __repr__(self) -> str:
        return f"Space({self._parameters if self._has_names else list(self._parameters.values())})"

    def _pinned(self, indices: list[int], point: Array) -> "Space":
        """Return the space in which these real parameters keep the values that they have at `point`."""
        parameters = self._parameters | {self.names[i]: Real(point[i], point[i]) for i in indices}
        return Space(parameters if self._has_names else list(parameters.values()))

    def _argument(self, point: Array) -> Any:
        """The point as the user's functions take it: a dict if the space has names, else a copy of the array."""
        return self.named(point) if self._has_names else self._wrapped(point).copy()

    def _arguments(self, points: Array) -> list[Any]:
        """Like `_argument`, for each of these valid points."""
        return [self._named(row) for row in points.tolist()] if self._has_names else list(points.copy())

    def _row(self, what: str, point: Any) -> Array:
        """One point, given as an array or a dict, as a new finite array (d,)."""
        rows = self._rows(what, point)
        if len(rows) != 1:
            raise ValueError(f"{what} must be one point of shape ({len(self)},), got {len(rows)} points")
        row: Array = rows[0]
        if what == "x0" and len(self) == 2 and not self._has_names:
            self._check_not_transposed(row)
        return row

    def _check_not_transposed(self, x0: Array) -> None:
        """Raise ValueError if a start is outside the bounds, but inside when they are read as (lows, highs)."""
        lows, highs = sides = np.column_stack([self._lower, self._upper])
        width = np.nan_to_num(self._upper - self._lower, posinf=0)
        is_outside = np.abs(x0 - x0.clip(self._lower, self._upper)) > _ROUNDING * np.maximum(np.abs(x0), width)
        if is_outside.any() and ((lows <= x0) & (x0 <= highs)).all():
            i = int(is_outside.argmax())
            raise ValueError(
                f"x0: {self.names[i]} must be within the bounds {sides[i].tolist()}, got {x0[i]}{scipy_hint(sides)}"
            )

    def _by_name(self, what: str, given: Any) -> Any:
        """Return a Series as a dict, or a DataFrame as a dict of columns, if its labels are to be read as names.

        Anything else is returned as it is, to be read by position.
        """
        if not is_pandas(given) or not self._reads_as_names(list(given.axes[-1])):
            return given
        names = unique_labels(what, given.axes[-1])
        self._check_names(dict.fromkeys(names))
        return {name: given[name] for name in names}

    def _reads_as_names(self, labels: list[Any]) -> bool:
        """Whether a pandas object's labels stand for parameters, rather than for nothing but their positions."""
        if not self._has_names:
            return set(labels) == set(self._parameters)
        # With one parameter, a Series may be a column of points, whose labels are those of the rows.
        return any(isinstance(label, str) for label in labels) if len(self) == 1 else not is_default(labels)

    def _from_pandas(self, what: str, points: Any) -> Any:
        """The entries of a Series or the rows of a DataFrame, in the order of the parameters."""
        named = self._by_name(what, points)
        if named is points:
            return points
        columns = {name: [column] if points.ndim == 1 else column.tolist() for name, column in named.items()}
        for name, column in columns.items():
            if isinstance(choice := self._parameters[name], Choice):
                columns[name] = _choice_values(name, choice, column)
        rows = [
            self._from_dict(what, dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)
        ]
        return rows[0] if points.ndim == 1 else rows

    def _rows(self, what: str, points: Any) -> Array:
        """One point or several, given as arrays or dicts, as a new finite array (n, d)."""
        if not isinstance(points, np.ndarray):
            points = [points] if isinstance(points, Mapping) else self._from_pandas(what, points)
        if isinstance(points, list | tuple):
            points = [self._entries(what, point) for point in points]
        rows, d = checks.floats(what, points), len(self)
        if rows.ndim < 2 and (d == 1 or rows.size in (0, d)):
            rows = rows.reshape(-1, d)
        if rows.ndim != 2 or rows.shape[1] != d:
            raise ValueError(f"{what} must have shape ({d},) for one point or (n, {d}) for several, got {rows.shape}")
        if np.count_nonzero(np.isfinite(rows)) < rows.size:
            row, column = np.argwhere(~np.isfinite(rows))[0]
            raise ValueError(f"{what} must be finite, got {self.names[column]} = {rows[row, column]} in row {row}")
        return rows

    def _entries(self, what: str, point: Any) -> Any:
        """One item of a list of points, in the order of the parameters."""
        if isinstance(point, Mapping):
            return self._from_dict(what, point)
        return self._from_pandas(what, point) if is_pandas(point) else point

    def _from_dict(self, what: str, point: Mapping[str, Any]) -> list[Any]:
        """The entries of a point given by name. Pinned parameters may be left out."""
        self._check_names(point)
        row = []
        for name, parameter in self._parameters.items():
            if name not in point:
                if parameter.low != parameter.high:
                    raise ValueError(f"{what} must give every parameter, but {name!r} is missing")
                row.append(parameter.low)
            else:
                row.append(
                    _choice_index(name, parameter, point[name]) if isinstance(parameter, Choice) else point[name]
                )
        return row

    def _check_names(self, given: Mapping[str, Any]) -> None:
        for name in given:
            if name not in self._parameters:
                raise ValueError(checks.unknown("parameter", name, self._parameters))


def _read_parameter(name: Any, item: Any) -> Parameter:
    if not isinstance(name, str):
        raise TypeError(f"parameter names must be text, got {name!r}")
    if isinstance(item, Real | Integer | Choice):
        return item
    if isinstance(item, np.ndarray):
        item = item.tolist()
    if not isinstance(item, list | tuple) or len(item) != 2:
        raise ValueError(
            f"parameter {name!r} must be a (low, high) pair, Real, Integer or Choice, got {reprlib.repr(item)}"
        )
    low, high = item
    try:
        return Real(-math.inf if low is None else low, math.inf if high is None else high)
    except (TypeError, ValueError) as error:
        raise type(error)(f"parameter {name!r}: {error}") from None


def _choice_index(name: str, choice: Choice, value: Any) -> int:
    # Identity, then type, come before plain equality, so that 1, 1.0 and True can be different choices.
    for index, item in enumerate(choice.values):
        if item is value:
            return index
    equal = [
        index
        for index, item in enumerate(choice.values)
        if np.array_equal(_as_object_array(item), _as_object_array(value))
    ]
    if not equal:
        raise ValueError(f"{name!r} must be one of {reprlib.repr(choice.values)}, got {reprlib.repr(value)}")
    return min(equal, key=lambda index: type(choice.values[index]) is not type(value))


def _choice_values(name: str, choice: Choice, column: list[Any]) -> list[Any]:
    """Return a table's column as values of the choice. It may hold them, or else their indices as a point does."""
    try:
        return [choice.values[_choice_index(name, choice, value)] for value in column]
    except ValueError:
        if all(value in range(len(choice.values)) for value in column):
            return [choice.values[int(index)] for index in column]
        raise


def _as_object_array(value: Any) -> Any:
    """Wrap a value so that `np.array_equal` can compare it, whether it is an array, a tuple or anything else."""
    return np.array(value, dtype=object)


SpaceLike: TypeAlias = Space | Mapping[str, Any] | Sequence[Any] | np.ndarray[Any, Any]
