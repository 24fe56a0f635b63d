"""Validators for users' arguments. Each error names the argument, what was expected and what was given."""

import importlib
import math
import numbers
import operator
import reprlib
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np

from .labels import is_pandas
from .types import Array


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]. A float without a fraction, such as 1e4, is accepted.

    Raises:
        TypeError: It is not a whole number, or it is True or False.
        ValueError: It is out of range.

    Example:
        >>> from asktell.search import checks
        >>> checks.integer("population", 1e2, 2)
        100
        >>> checks.integer("population", 1, 2)
        Traceback (most recent call last):
        ValueError: population must be at least 2, got 1
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise TypeError(f"{name} must be a whole number, got {reprlib.repr(value)}")
    result = operator.index(value) if isinstance(value, numbers.Integral) else int(float(value))
    if not low <= result <= high:
        limits = f"at least {low:,}" if high == math.inf else f"between {low:,} and {high:,}"
        raise ValueError(f"{name} must be {limits}, got {result:,}")
    return result


def number(name: str, value: Any) -> float:
    """Return `value` as a float. It may be infinite.

    Raises:
        TypeError: It is not a real number, or it is True or False.
        ValueError: It is NaN.

    Example:
        >>> from asktell.search import checks
        >>> checks.number("target", -3)
        -3.0
        >>> checks.number("target", "low")
        Traceback (most recent call last):
        TypeError: target must be a number, got 'low'
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {reprlib.repr(value)}")
    if math.isnan(value):
        raise ValueError(f"{name} must be a number, got NaN")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero.

    Raises:
        TypeError: It is not a real number, or it is True or False.
        ValueError: It is zero, negative, infinite or NaN.

    Example:
        >>> from asktell.search import checks
        >>> checks.positive("rate", 0.5)
        0.5
        >>> checks.positive("rate", 0)
        Traceback (most recent call last):
        ValueError: rate must be positive and finite, got 0.0
    """
    result = number(name, value)
    if not 0 < result < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {result}")
    return result


def boolean(name: str, value: Any) -> bool:
    """Return `value` as a bool.

    Raises:
        TypeError: It is not a Python or NumPy bool. The numbers 0 and 1 are refused.

    Example:
        >>> from asktell.search import checks
        >>> checks.boolean("elitist", True)
        True
        >>> checks.boolean("elitist", "no")
        Traceback (most recent call last):
        TypeError: elitist must be True or False, got 'no'
    """
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {reprlib.repr(value)}")
    return bool(value)


def one_of(name: str, value: Any, allowed: Iterable[str]) -> str:
    """Return `value` if it is one of the `allowed` strings.

    Raises:
        ValueError: It is not. The message suggests the nearest one.

    Example:
        >>> from asktell.search import checks
        >>> checks.one_of("rule", "best", ["best", "random"])
        'best'
        >>> checks.one_of("rule", "bset", ["best", "random"])
        Traceback (most recent call last):
        ValueError: unknown rule 'bset' (did you mean 'best'?); expected one of: best, random
    """
    allowed = list(allowed)
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(unknown(name, value, allowed))
    return value


def unknown(kind: str, name: Any, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the likeliest correction."""
    import difflib

    known = list(known)
    spellings = {each.lower(): each for each in known}
    close = difflib.get_close_matches(str(name).lower(), spellings, n=1)
    hint = f" (did you mean {spellings[close[0]]!r}?)" if close else ""
    listed = ", ".join(known[:50]) + (", ..." if len(known) > 50 else "")
    return f"unknown {kind} {reprlib.repr(name)}{hint}; expected one of: {listed}"


def floats(name: str, value: Any) -> Array:
    """Return a new float array of any shape. None and masked entries become NaN; text is refused."""
    if hasattr(value, "filled"):  # a masked array; testing for np.ma's class would import that slow module
        value = value.astype(float).filled(np.nan)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length, got {reprlib.repr(value)}") from None
    if array.dtype.kind in "fiub":
        return np.array(array, dtype=float, order="C")
    if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
        try:
            return np.array([np.nan if item is None else float(item) for item in array.flat]).reshape(array.shape)
        except (TypeError, ValueError, OverflowError):
            if is_pandas(value):  # it may hold pandas.NA
                return floats(name, value.to_numpy(dtype=object, na_value=None))
    raise TypeError(f"{name} must hold real numbers, got {reprlib.repr(value)}")


def reals_or_complex(name: str, value: Any) -> Any:
    """Like `floats`, but return a complex array if `value` holds complex numbers."""
    try:
        is_complex = np.asarray(value).dtype.kind == "c"
    except ValueError:  # `floats` explains it
        is_complex = False
    if not is_complex:
        return floats(name, value)
    return np.array(value.filled(np.nan) if hasattr(value, "filled") else value, dtype=complex, order="C")


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a package that only an extra installs. If it is missing, the ImportError says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = "pyyaml" if name == "yaml" else name.partition(".")[0].replace("_", "-")
        raise ImportError(
            f"this needs {name}, which comes with asktell's {extra!r} extra: "
            f'run pip install ".[{extra}]" in the asktell checkout, or pip install {package}'
        ) from error
