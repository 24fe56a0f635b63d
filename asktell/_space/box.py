"""The space in scaled coordinates."""

from typing import Self

import attrs
import numpy as np

from .._util.tags import stored_as
from .._util.types import Array

STEP = 0.2
"""The size of a first step in scaled coordinates: a fifth of the range, or the user's `scale`."""

_MAX_REACH = 100  # in measured units. Random points further than this from x0 are of little use.


@stored_as("box")
@attrs.frozen(eq=False)
class Box:
    """The bounds in scaled coordinates, and the finite part of them from which random points are drawn.

    Searches read it as `context.box`. Every attribute has shape (d,).

    Attributes:
        lower, upper: The bounds. They may be infinite, as they are for a periodic parameter.
        corner, width: The lower corner and the size of the finite part. It is the whole range where that is finite,
            and otherwise one unit to either side of `x0`, or up to 100 once the unit has been measured.
        zero: Where the user's 0 lies, if only `x0` suggests the magnitude of the parameter; otherwise NaN.
        unit: The length of one scaled unit in the user's units; for a log parameter, in natural logarithms.

    Example:
        >>> import numpy as np
        >>> from asktell.search import Box
        >>> box = Box.between(np.array([0.0, -np.inf]), np.array([1.0, np.inf]))
        >>> box.corner.tolist(), box.width.tolist()
        ([0.0, -1.0], [1.0, 2.0])
        >>> box.clip(np.array([1.5, 7.0])).tolist()
        [1.0, 7.0]
    """

    lower: Array
    upper: Array
    corner: Array
    width: Array
    zero: Array
    unit: Array

    @classmethod
    def between(cls, lower: Array, upper: Array, zero: Array | float = np.nan, unit: Array | float = 1.0) -> Self:
        """Return the box with these scaled bounds, shape (d,), in which `x0` is at 0 wherever a bound is infinite."""
        bounded = np.isfinite(lower) & np.isfinite(upper)
        corner = np.where(bounded, lower, np.maximum(lower, -1.0))
        width = np.where(bounded, upper, np.minimum(upper, 1.0)) - corner
        return cls(lower, upper, corner, width, np.full(len(lower), zero), np.full(len(lower), unit))

    def rescaled(self, factors: Array, zero: Array) -> Self:
        """Return the box in units that are larger by these factors. `zero` is where the user's 0 then lies."""
        lower, upper = self.lower / factors, self.upper / factors
        is_bounded = np.isfinite(lower) & np.isfinite(upper)
        reach = np.clip(1 / factors, 1, _MAX_REACH)
        corner = np.where(is_bounded, lower, np.maximum(lower, -reach))
        width = np.where(is_bounded, upper, np.minimum(upper, reach)) - corner
        corner, width = np.where(factors == 1, [self.corner, self.width], [corner, width])
        is_sized_by_x0 = (upper - lower > _MAX_REACH * np.abs(zero)) & (np.abs(np.log10(np.abs(zero))) <= 2)
        zero = np.where(factors == 1, self.zero, np.where(is_sized_by_x0, zero, np.nan))
        return type(self)(lower, upper, corner, width, zero, self.unit * factors)

    def clip(self, points: Array) -> Array:
        """Return the points, shape (n, d) or (d,), with each coordinate moved inside its bounds."""
        clipped: Array = np.minimum(np.maximum(points, self.lower), self.upper)
        return clipped
