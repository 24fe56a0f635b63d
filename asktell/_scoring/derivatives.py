"""Parses the gradients and Jacobians that a user gives, in the user's units and with a column for each parameter."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._space.space import Space
from .._util import checks
from .._util.labels import axis_labels, is_pandas
from .._util.types import Array
from .form import Form
from .output import Output


def read_gradient(given: Any, space: Space) -> Array | None:
    """Return one point's gradient as a new array (d,), or None if it has none.

    Raises:
        ValueError, TypeError: It has the wrong shape or an unknown name, or holds something other than numbers.
    """
    array = _as_array("the gradient", given, space)
    if array is None:
        return None
    if array.dtype.kind == "c":
        raise TypeError(f"the gradient must hold real numbers, got {reprlib.repr(given)}")
    if _lengths(array.shape) != _lengths((len(space),)):
        raise ValueError(
            f"the gradient must have shape ({len(space)},), with an entry for each parameter, got shape {array.shape}"
        )
    return np.asarray(array.ravel())


def read_jacobian(given: Any, space: Space, rows: int, form: Form | None = None) -> Array | None:
    """Return one point's Jacobian as a new real array (rows, d), or None if it has none.

    Args:
        rows: The length of the flattened residuals, in which a complex one counts twice.
        form: How the residuals were returned, if that is known. The Jacobian may have their shape with a last axis of
            length d added, or be flattened as they are.

    Raises:
        ValueError, TypeError: As for `read_gradient`.
    """
    array, d = _as_array("the Jacobian", _aligned(given, form), space), len(space)
    if array is None:
        return None
    is_complex = array.dtype.kind == "c"
    if is_complex and form is not None and not form.is_complex:
        raise TypeError("the Jacobian is complex, but the residuals are real")
    if form is not None and form.is_complex and not is_complex and array.size == form.size * d:
        array, is_complex = array.astype(complex), True
    m = rows // 2 if is_complex else rows
    shapes: list[tuple[int, ...]] = [(m, d)]
    if form is not None and form.size == m:
        shapes.append((*form.shape, d))
    elif form is None and array.shape[-1:] == (d,) and math.prod(array.shape[:-1]) == m:
        shapes.append(array.shape)
    if all(_lengths(array.shape) != _lengths(shape) for shape in shapes) or (is_complex and rows % 2):
        is_transposed = any(array.shape in (shape[::-1], (d, *shape[:-1])) for shape in shapes)
        raise ValueError(
            f"the Jacobian must have shape {' or '.join(map(str, dict.fromkeys(shapes)))}, with a row for each "
            f"residual and a column for each parameter, got shape {array.shape}"
            + "; it may be transposed"
            * is_transposed
        )
    array = array.reshape(m, d)
    return np.vstack([array.real, array.imag]) if is_complex else np.asarray(array)


def add_told_derivatives(outputs: list[Output], gradients: Any, jacobians: Any, space: Space) -> None:
    """Give the successful outputs the derivatives that `Strategy.tell` was given.

    Raises:
        ValueError, TypeError: The derivatives do not suit the outputs or the space.
    """
    if gradients is not None and jacobians is not None:
        raise TypeError("tell takes gradients or jacobians, got both; the gradient follows from the Jacobian")
    name, given = ("gradients", gradients) if jacobians is None else ("jacobians", jacobians)
    if any(output.error is None and output.residuals is None for output in outputs) and jacobians is not None:
        raise TypeError("jacobians are the derivatives of residuals, got plain values; give those with gradients=")
    m = next((len(output.residuals) for output in outputs if output.residuals is not None), "m")
    each = f"{len(space)}" if jacobians is None else f"{m}, {len(space)}"
    items = for_each_point(name, given, len(outputs), space, f"({len(outputs)}, {each})")
    for index, (output, item) in enumerate(zip(outputs, items, strict=True)):
        if output.error is not None:
            continue
        try:
            if jacobians is not None and output.residuals is not None:
                output.derivatives = read_jacobian(item, space, len(output.residuals))
            else:
                output.derivatives = read_gradient(item, space)
        except ValueError as error:
            raise ValueError(f"{name}{f'[{index}]' * (len(outputs) > 1)}: {error}") from None


def for_each_point(name: str, given: Any, n: int, space: Space, expected: str) -> list[Any]:
    """Split the derivatives of `n` points into one item for each. `expected` is their shape, for the error."""
    if given is None:
        return [None] * n
    if n == 1:
        return list(given) if isinstance(given, list | tuple) and len(given) == 1 else [given]
    given = space._by_name(name, given)
    if isinstance(given, Mapping):
        columns = {
            key: for_each_point(f"{name}[{key!r}]", np.asarray(column), n, space, f"({n}, ...)")
            for key, column in given.items()
            if column is not None
        }
        return [{key: column[index] for key, column in columns.items()} for index in range(n)]
    if not isinstance(given, list | tuple):
        given = checks.reals_or_complex(name, _dense(given))
    shape = getattr(given, "shape", None)
    if shape == () or len(given) != n:
        found = f"{len(given)} items" if shape is None else f"shape {shape}"
        raise ValueError(f"{name} must have shape {expected}, with an item for each point, got {found}")
    return list(given)


def _as_array(name: str, given: Any, space: Space) -> Any:
    """Return a new real or complex array, or None. A dict gives the last axis, with NaN for the names that it lacks."""
    given = space._by_name(name, _dense(given))
    if not isinstance(given, Mapping):
        array = checks.reals_or_complex(name, given)
        return None if array.ndim == 0 and np.isnan(array) else array
    space._check_names(given)
    columns = {key: checks.reals_or_complex(f"{name}'s entry {key!r}", _dense(item)) for key, item in given.items()}
    if not columns:
        return None
    shapes = {column.shape for column in columns.values()}
    if len(shapes - {()}) > 1:
        found = ", ".join(f"{column.shape} for {key!r}" for key, column in columns.items())
        raise ValueError(f"the entries of {name} must have one shape, got {found[:200]}")
    # A lone number stands for a constant column, as the derivative by an offset is.
    return np.stack(np.broadcast_arrays(*(columns.get(key, np.nan) for key in space.names)), axis=-1)


def _aligned(given: Any, form: Form | None) -> Any:
    """Put the rows of a DataFrame in the order of the residuals' labels, if it has the same ones."""
    if form is None or form.labels is None or len(form.labels) != 1 or not is_pandas(given):
        return given
    position = {label: index for index, label in enumerate(axis_labels(given)[0])}  # type: ignore[index]
    labels = form.labels[0]
    has_same = len(position) == len(given) == len(labels) and set(position) == set(labels)
    return given.iloc[[position[label] for label in labels]] if has_same else given


def _dense(given: Any) -> Any:
    return given.toarray() if hasattr(given, "toarray") else given


def _lengths(shape: tuple[int, ...]) -> list[int]:
    """The shape without its axes of length 1, which cannot be mistaken."""
    return [length for length in shape if length != 1]
