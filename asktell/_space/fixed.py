"""Holds some parameters at given values, within the region."""

import contextlib
import reprlib
from collections.abc import Collection, Mapping
from typing import Any, Self

import attrs
import numpy as np

from .._util.rounding import is_rounding
from .._util.tags import stored_as
from .._util.types import Array, Indices
from .parameters import Integer, Real
from .projection import RegionProjector
from .region import Region
from .scaling import Scaling
from .space import Space


@stored_as("fixed-values")
@attrs.define(eq=False)
class FixedValues:
    """The `fixed` argument of `ask` or `recommend`: the indices of parameters, and their values as a point has them."""

    columns: Indices
    values: Array
    _inside: tuple[Scaling, RegionProjector] | None = None  # for the space in which those parameters are pinned

    @classmethod
    def read(cls, given: Any, scaling: Scaling) -> Self | None:
        """Validate the argument. Return None if it holds nothing."""
        space, given = scaling.space, scaling.space._by_name("fixed", given)
        if not isinstance(given, Mapping):
            raise TypeError(f"fixed must be a dict of parameter name or index to value, got {reprlib.repr(given)}")
        named = {_name(space, key): value for key, value in given.items()}
        if len(named) < len(given):
            raise ValueError(f"fixed gives a parameter twice, by name and by index: {reprlib.repr(given)}")
        if not named:
            return None
        others = space.named(scaling.to_user(scaling.box.corner[None])[0])
        point = scaling.admit("fixed", space._rows("fixed", others | named))
        columns = np.flatnonzero([name in named for name in space.names])
        values, on_grid = point[0, columns], scaling.on_grid(point)[0, columns]
        if not (is_on_grid := np.isclose(values, on_grid, rtol=1e-12, atol=0) | is_rounding(values, on_grid)).all():
            i = int(is_on_grid.argmin())
            raise ValueError(f"fixed: {space.names[columns[i]]} has a step, so it can be {on_grid[i]}, not {values[i]}")
        return cls(columns, on_grid)

    def is_same(self, other: "FixedValues | None") -> bool:
        return other is not None and np.array_equal([self.columns, self.values], [other.columns, other.values])

    def scaled(self, scaling: Scaling) -> Array:
        """Return the scaled coordinates, with NaN for those that are free."""
        point = scaling.to_user(scaling.box.corner[None])
        point[0, self.columns] = self.values
        return np.where(np.isin(scaling.free, self.columns), scaling.to_scaled(point)[0], np.nan)

    def restrict_to(self, region: Region, near: Array) -> None:
        """Have `apply` keep points in the region. Raises ValueError if that has no point with these values."""
        point, space = self.apply(near[None])[0], region.space
        parameters = dict(space._parameters)
        for name, value in zip(np.take(space.names, self.columns).tolist(), self.values.tolist(), strict=True):
            if isinstance(parameters[name], Integer):
                parameters[name] = Integer(int(value), int(value))
            elif isinstance(parameters[name], Real):  # A choice keeps its list, and so its index.
                parameters[name] = Real(value, value)
        pinned = Space(parameters)
        pinned._lower[self.columns] = pinned._upper[self.columns] = self.values
        scaling = Scaling(pinned, point, None, {})
        if not region.holds(point):
            scaling.x0 = None  # It has given the units of the parameters without bounds.
        try:
            self._inside = scaling, RegionProjector(region, scaling)
        except ValueError:
            values = {name: space.named(point)[name] for name in np.take(space.names, self.columns).tolist()}
            raise ValueError(f"no point of the region was found that has the fixed values {values}") from None

    def apply(self, points: Array) -> Array:
        """Return the user's points, shape (n, d), with these values. The others move only to stay in the region."""
        points = points.copy()
        points[:, self.columns] = self.values
        if self._inside is not None:
            scaling, projector = self._inside
            if (is_outside := ~projector.region.contains(points)).any():
                points[is_outside] = scaling.to_user(projector.confine(scaling.to_scaled(points[is_outside])))
        return points


def moved_inside(region: Region, start: dict[str, Any], fixed: Collection[str]) -> dict[str, Any]:
    """Return a start inside the region that differs from this one only in parameters that are not `fixed`.

    If there is none, or the start is invalid, it is returned unchanged, for the strategy to refuse with its own error.
    """
    with contextlib.suppress(ValueError, TypeError):
        point = Scaling(region.space, start, None, {}).x0
        if point is None or region.holds(point, as_written=True):
            return start
        columns = np.flatnonzero([name in fixed for name in region.space.names])
        held = FixedValues(columns, point[columns])
        held.restrict_to(region, point)
        return region.space.named(held.apply(point[None])[0])
    return start


def _name(space: Space, key: Any) -> Any:
    if isinstance(key, bool) or not isinstance(key, int | np.integer):
        return key
    if not -len(space) <= key < len(space):
        raise ValueError(f"fixed: there are {len(space)} parameters, so {key} is not the index of one")
    return space.names[key]
