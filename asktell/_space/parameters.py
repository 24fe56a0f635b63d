"""The three kinds of parameter."""

import math
import reprlib
from collections.abc import Iterable, Mapping, Set
from typing import Any, TypeAlias

import attrs
import numpy as np

from .._util import checks
from .._util.tags import stored_as

_LARGEST_INTEGER = 2**51  # up to here, a float can hold the midpoint between any two consecutive integers


@stored_as("real")
@attrs.frozen(init=False, repr=False)
class Real:
    """A number between `low` and `high`, both included. Equal bounds pin it; infinite ones need `x0`.

    With `log=True` the search treats equal ratios as equal steps. Points stay in the user's units.

    With a `step`, only `low`, `low + step` and so on up to `high` are asked, or the multiples of `step` if `low` is
    infinite. Values in between may still be told.

    With `periodic=True`, as for an angle, `high` means the same as `low`, and a search passes from one to the other.

    Raises:
        ValueError: `low` exceeds `high`, a bound is NaN, a pinned value is infinite, `log` is set with `low` <= 0,
            `step` is not positive or exceeds the range, or `periodic` comes with an infinite bound, `log` or `step`.

    Example:
        >>> from asktell import Real, Space
        >>> space = Space({"rate": Real(1e-6, 1e2, log=True), "order": Real(2, 2)})
        >>> space.named([0.01, 2])
        {'rate': 0.01, 'order': 2.0}
        >>> import asktell
        >>> sorted(asktell.create("auto", [Real(0.1, 0.45, step=0.1)], seed=1).ask(4).ravel().tolist())
        [0.1, 0.2, 0.3, 0.4]
    """

    low: float
    high: float
    log: bool
    step: float | None
    periodic: bool

    def __init__(
        self, low: float, high: float, log: bool = False, step: float | None = None, periodic: bool = False
    ) -> None:
        low, high, log = checks.number("low", low), checks.number("high", high), checks.boolean("log", log)
        _check_order(low, high)
        if low == high and math.isinf(low):
            raise ValueError(f"a pinned parameter must be finite, got {low}")
        _check_log(low, log)
        if step is not None:
            step = checks.positive("step", step)
            if low < high and step > high - low + 1e-15 * max(abs(low), abs(high)):
                raise ValueError(f"step must not exceed the range from {low} to {high}, got {step}")
        periodic = checks.boolean("periodic", periodic) and low < high
        if periodic and (log or step is not None or math.isinf(high - low)):
            raise ValueError("a periodic parameter needs finite bounds, and can have neither log nor step")
        self.__attrs_init__(low, high, log, step, periodic)

    def __repr__(self) -> str:
        step = "" if self.step is None else f", step={self.step}"
        return f"Real(low={self.low}, high={self.high}, log={self.log}{step}{', periodic=True' * self.periodic})"


@stored_as("integer")
@attrs.frozen(init=False, repr=False)
class Integer:
    """A whole number between `low` and `high`, both included.

    With `log=True` the search treats equal ratios as equal steps, as suits a count from 10 to 100,000.

    Raises:
        TypeError: A bound is not a whole number.
        ValueError: `low` exceeds `high`, a bound is beyond 2**51 in magnitude, or `log` is set with `low` <= 0.

    Example:
        >>> from asktell import Integer, Space
        >>> Space({"stages": Integer(1, 8)}).named([3.0])
        {'stages': 3}
    """

    low: int
    high: int
    log: bool

    def __init__(self, low: int, high: int, log: bool = False) -> None:
        low = checks.integer("low", low, -_LARGEST_INTEGER, _LARGEST_INTEGER)
        high = checks.integer("high", high, -_LARGEST_INTEGER, _LARGEST_INTEGER)
        _check_order(low, high)
        log = checks.boolean("log", log)
        _check_log(low, log)
        self.__attrs_init__(low, high, log)

    def __repr__(self) -> str:
        return f"Integer(low={self.low}, high={self.high}{', log=True' * self.log})"


@stored_as("choice")
@attrs.frozen(init=False)
class Choice:
    """One of several values. A point's array holds the value's index; `Space.named` gives the value itself.

    Raises:
        TypeError: `values` is text, a set, a dict or not iterable.
        ValueError: `values` is empty.

    Example:
        >>> from asktell import Choice, Space
        >>> Space({"solver": Choice(["euler", "rk4", "bdf"])}).named([1.0])
        {'solver': 'rk4'}
    """

    values: tuple[Any, ...]

    def __init__(self, values: Iterable[Any]) -> None:
        # A set's order differs between processes, which would change what a saved index means.
        if isinstance(values, str | bytes | Set | Mapping) or not isinstance(values, Iterable):
            raise TypeError(f"Choice takes a list of values, got {reprlib.repr(values)}")
        items = tuple(item.item() if isinstance(item, np.generic) else item for item in values)
        if not items:
            raise ValueError("Choice needs at least one value, got none")
        self.__attrs_init__(items)

    @property
    def low(self) -> int:
        """The first index, 0."""
        return 0

    @property
    def high(self) -> int:
        """The last index."""
        return len(self.values) - 1


Parameter: TypeAlias = Real | Integer | Choice


def _check_log(low: float, log: bool) -> None:
    if log and low <= 0:
        raise ValueError(f"a log parameter needs low > 0, got {low}")


def _check_order(low: float, high: float) -> None:
    if low > high:
        raise ValueError(f"low must not exceed high, got low={low} and high={high}")
