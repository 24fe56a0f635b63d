"""The simulator's outputs, which stay valid when the objective that scores them is replaced."""

from typing import Protocol, Self

import attrs
import numpy as np

from .._util.tags import stored_as
from .._util.types import Array, Mask

_MAX_ROWS = 100_000
_MAX_NUMBERS = 20_000_000  # 160 MB
_MIN_ROWS = 64


class ScoringFunction(Protocol):
    """What `Strategy.set_objective` was given. It calls the user's objective, and never the simulator."""

    @property
    def has_residuals(self) -> bool:
        """Whether the objective is a sum of squares."""

    def __call__(self, points: Array, outputs: Array) -> tuple[Array, Array]:
        """Score predicted outputs, shape (n, m), at scaled points, shape (n, d).

        Returns:
            The residuals, shape (n, p), or else the values to minimize, shape (n, 1); and the constraints as told,
            shape (n, k). They are NaN if the objective fails on these outputs.
        """


@stored_as("output-archive")
@attrs.define(eq=False)
class OutputArchive:
    """The outputs of the present simulator in the order told. It holds 100,000 rows, or at most 20 million numbers.

    Attributes:
        count: The number of rows.
        checksum: The checksum of their scores, by which an objective that is set again is recognized.
    """

    _points: Array
    _x: Array
    _outputs: Array
    count: int = 0
    checksum: int = 0

    @classmethod
    def like(cls, points: Array, x: Array) -> Self:
        """Return an empty archive for points of these shapes."""
        return cls(points[:0], x[:0], np.empty((0, 0)))

    @property
    def points(self) -> Array:
        """The points in the user's units."""
        return self._points[: self.count]

    @property
    def x(self) -> Array:
        """The scaled points, shape (n, d)."""
        return self._x[: self.count]

    @property
    def outputs(self) -> Array:
        """Shape (n, m), with NaN in the rows of failures. m is 0 before the first success."""
        return self._outputs[: self.count]

    @property
    def width(self) -> int:
        return int(self._outputs.shape[1])

    def _add(self, points: Array, x: Array, outputs: Array, best: Array | None = None) -> None:
        """Append rows. Beyond the limits, the oldest quarter is dropped, except for the scaled point `best`."""
        if not self.width:
            self._outputs = np.full((len(self._x), outputs.shape[1]), np.nan)
        if (end := self.count + len(x)) > len(self._x):
            most = min(_MAX_ROWS, _MAX_NUMBERS // (points.shape[1] + x.shape[1] + self.width))
            is_kept = np.arange(self.count) >= (self.count // 4 if end > most else 0)
            self._reallocate(is_kept if best is None else is_kept | (self.x == best).all(axis=1), len(x), most)
        rows = slice(self.count, self.count + len(x))
        self._points[rows], self._x[rows], self.count = points, x, rows.stop
        self._outputs[rows] = outputs if outputs.shape[1] else np.nan

    def _reallocate(self, is_kept: Mask, more: int, most: int) -> None:
        kept = [rows[is_kept] for rows in (self.points, self.x, self.outputs)]
        self.count = len(kept[0])
        spare = max(more, min(self.count // 2 + _MIN_ROWS, most - self.count))
        self._points, self._x, self._outputs = (np.pad(rows, ((0, spare), (0, 0))) for rows in kept)

    def _rescale(self, factors: Array) -> None:
        self._x = self._x / factors
