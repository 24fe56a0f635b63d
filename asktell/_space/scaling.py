"""The map between the user's units and the scaled coordinates that searches see."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from .._util import checks
from .._util.rounding import is_rounding
from .._util.tags import stored_as
from .._util.types import Array, Indices, Mask
from .affine import AffineMap
from .box import STEP, Box
from .grid import Grid, ScaledGrid
from .parameters import Choice, Real
from .space import Space

_LARGEST = float(np.finfo(float).max)
_VAST_RANGE = 1e4  # times the size of x0, or times 1 if that is larger
_FINE_GRID = 1e-3  # A parameter whose step is at most this share of its range is searched as a real one,
_SMALL_SPACE = 50_000  # unless the space has so few points that it can be exhausted.


@stored_as("scaling")
class Scaling:
    """Converts points between the user's units, x, and scaled coordinates, u.

    u = (t(x) - t(origin)) / unit for each parameter that is not pinned. t is the natural logarithm for a log
    parameter, the position of the value in `orders` for a choice, and otherwise the identity.

    A periodic parameter has no bounds in u, and is wrapped into its range in x.

    The origin is `x0`, which therefore converts back exactly, or else the lower bound. The unit is the width of the
    range, unless `scale` is given or a bound is infinite. A local method may measure a better unit, and `rescale`.

    Attributes:
        space: The parameters.
        x0, scale: The user's settings as arrays with an entry for each parameter, or None.
        is_log: Which parameters are on a log scale.
        all_pinned: Whether no parameter can vary.
        free: The index of the parameter that each scaled coordinate stands for.
        grid, scaled_grid: The values of the parameters with a step and of logarithmic integers, or None without any.
        box, cell, is_choice: As in `Context`, with an entry for each scaled coordinate.
    """

    def __init__(self, space: Space, x0: Any, scale: Any, orders: dict[int, Indices]) -> None:
        parameters = space._parameters.values()
        self.space, self._low, self._high = space, space.lower, space.upper
        self._discrete = np.flatnonzero([not isinstance(p, Real) for p in parameters])
        self._orders = orders
        self._places = {i: np.argsort(order) for i, order in orders.items()}  # the inverse permutations
        is_choice = np.array([isinstance(p, Choice) for p in parameters])
        self.is_log = np.array([not isinstance(p, Choice) and p.log for p in parameters])
        self._log = np.flatnonzero(self.is_log)
        self.grid = Grid.of(list(parameters))
        pinned = self._low == self._high
        self.all_pinned = bool(pinned.all())
        # With nothing to vary, keep one coordinate without effect, so that no search has to handle zero dimensions.
        self.free = np.array([0]) if self.all_pinned else np.flatnonzero(~pinned)

        unbounded = np.isinf(self._low) | np.isinf(self._high)
        if x0 is None and unbounded.any():
            raise ValueError(
                f"{space.names[unbounded.argmax()]!r} has an infinite bound, so x0 is needed as a starting point"
            )
        self.x0 = None if x0 is None else space._wrapped(space._row("x0", x0))
        if self.x0 is not None and self.grid is not None:
            is_inside = (self._low <= self.x0) & (self.x0 <= self._high)  # `admit` judges the others
            is_inside[self._discrete] = False
            self.x0 = np.where(is_inside, self.on_grid(self.x0[None])[0], self.x0)
        self.scale = None if scale is None else read_steps("scale", space, scale)
        self._origin = self._low
        if self.x0 is not None:
            self._origin = _permute_choices(self.x0.clip(self._low, self._high)[None], self._places)[0]

        with np.errstate(all="ignore"):
            below, above = self._offsets(np.array([self._low, self._high]))
            first_cell, cell = self._end_cells(above - below)
            if self.grid is not None:
                above = self._offsets(self.on_grid(self._high[None]))[0]
            below, above = below - first_cell / 2, above + cell / 2  # The end values get whole cells too.
            self._unit = self._choose_units(above - below, unbounded)
            self._unit[is_choice] = (above - below)[is_choice]
            self._unit[pinned] = 1.0
            if not np.isfinite(self._unit).all():
                name = space.names[np.isfinite(self._unit).argmin()]
                raise ValueError(f"the range of {name!r} is too wide for a float; use infinite bounds and x0")
            lower, upper = (below / self._unit)[self.free], (above / self._unit)[self.free]
        sized_by_x0 = unbounded & ~self.is_log & (self._unit == np.abs(self._origin))
        zero = np.where(sized_by_x0, -np.sign(self._origin), np.nan)[self.free]
        self.box = Box.between(lower, lower + 1 if self.all_pinned else upper, zero, self._unit[self.free])
        if (is_periodic := np.isin(self.free, space._periodic)).any():
            lower, upper = np.where(is_periodic, -np.inf, lower), np.where(is_periodic, np.inf, upper)
            self.box = attrs.evolve(self.box, lower=lower, upper=upper)
        # The scaled bounds of all parameters. At or beyond them, `to_user` returns the user's bound exactly.
        self._edges = np.full((2, len(space)), [[-np.inf], [np.inf]])
        self._edges[:, self.free] = lower, upper
        # If x0 is within a rounding error of a bound, move that edge outwards, so that x0 still converts back exactly.
        is_next_to_bound = (self._edges == 0) & (self._origin != [self._low, self._high])
        self._edges += np.where(is_next_to_bound, [[-1e-300], [1e-300]], 0)
        self._floor, self._ceiling = self._low.clip(-_LARGEST, None), self._high.clip(None, _LARGEST)
        self.scaled_grid = None
        if self.grid is not None:
            columns = self.grid.columns
            self.scaled_grid = ScaledGrid(self.grid, np.searchsorted(self.free, columns), self._origin[columns])
        self.is_choice = is_choice[self.free]
        self.cell: Array = (cell / self._unit)[self.free]  # the scaled distance between integers; 0 for reals
        if self.x0 is not None:
            self.x0 = self.on_grid(self.admit("x0", self.x0[None]))[0]

    @property
    def is_adjustable(self) -> Mask:
        """Which scaled coordinates may get another unit: the real ones without a period or the user's `scale`."""
        is_real: Mask = (self.cell == 0) & ~np.isin(self.free, self.space._periodic)
        return is_real if self.scale is None else is_real & np.isnan(self.scale[self.free])

    @functools.cached_property
    def affine(self) -> AffineMap | None:
        """A quicker form of `to_user` and `to_scaled`, if every parameter is free, continuous and on a linear scale."""
        if self.all_pinned or len(self.free) < len(self._low) or self.cell.any() or self.is_log.any():
            return None
        if len(self.space._periodic):
            return None
        return AffineMap.of(self._origin, self._unit, self._edges, np.array([self._low, self._high]))

    def rescale(self, factors: Array) -> Box:
        """Multiply the unit of each scaled coordinate by a factor, shape (free,), and return the new `box`."""
        vars(self).pop("affine", None)
        self._unit = self._unit.copy()
        self._unit[self.free] *= factors
        self._edges[:, self.free] /= factors
        zero = np.where(self.is_log, np.nan, -self._origin / self._unit)[self.free]
        self.box = self.box.rescaled(factors, zero)
        return self.box

    def narrow_vast_ranges(self) -> Array | None:
        """Take the unit from `x0` where a range such as (0, 1e10) cannot be meant as a scale.

        It is for strategies that do not measure the units. Returns the factors given to `rescale`, or None.
        """
        if self.x0 is None:
            return None
        size = (np.maximum(np.abs(self.x0), 1) / self._unit)[self.free]
        is_vast = (size < 1 / _VAST_RANGE) & np.isfinite(self.box.upper - self.box.lower)
        is_vast &= self.is_adjustable & ~self.is_log[self.free]
        if not is_vast.any():
            return None
        factors: Array = np.where(is_vast, 2.0 ** np.rint(np.log2(size)), 1.0)
        self.rescale(factors)
        return factors

    def to_user(self, scaled: Array) -> Array:
        """Convert scaled points (n, free) to the user's (n, d): finite, within the bounds, and whole where needed."""
        u = scaled
        if len(self.free) < len(self._low):
            u = np.zeros((len(scaled), len(self._low)))
            u[:, self.free] = scaled
        offsets = u * self._unit
        points = self._origin + offsets
        if len(self._log):
            logs, origin = offsets[:, self._log], self._origin[self._log]
            # The first form is exact at the origin. The second avoids the overflow of exp() a little above 700.
            points[:, self._log] = np.where(np.abs(logs) < 700, origin * np.exp(logs), np.exp(np.log(origin) + logs))
        if len(self._discrete):
            points[:, self._discrete] = np.rint(points[:, self._discrete])
        np.copyto(points, self._low, where=u <= self._edges[0])  # a bound is met exactly, whatever the rounding
        np.copyto(points, self._high, where=u >= self._edges[1])
        if self.grid is not None:
            points = self.grid.rounded(points)
        inside: Array = np.minimum(np.maximum(self.space._wrapped(points), self._floor), self._ceiling)
        return _permute_choices(inside, self._orders) + 0.0  # turns -0.0 into 0.0

    def on_grid(self, points: Array) -> Array:
        """Return the user's points (n, d) with each parameter that has a step at its nearest value."""
        if self.grid is None:
            return points
        with np.errstate(all="ignore"):
            return np.asarray(self.grid.rounded(points).clip(self._low, self._high) + 0.0)

    @property
    def steps(self) -> Array:
        """The distance between the values of each parameter in the user's units, or 0 if it has no step."""
        steps = np.zeros(len(self._low))
        steps[self._discrete] = 1.0
        if self.grid is not None:
            steps[self.grid.columns] = self.grid.step
        return steps

    def to_scaled(self, points: Array) -> Array:
        """Convert the user's points (n, d) to scaled ones (n, free)."""
        if self.affine is not None:
            return self.affine.to_scaled(points)
        scaled = self._offsets(_permute_choices(points, self._places)) / self._unit
        return scaled if len(self.free) == len(self._low) else scaled.take(self.free, axis=1)

    def nearest_copy(self, scaled: Array, near: Array) -> Array:
        """Return the scaled point moved by whole periods, so that it is nearest to `near` wherever that is not NaN."""
        if not len(self.space._periodic):
            return scaled
        columns, scaled = np.searchsorted(self.free, self.space._periodic), scaled.copy()
        periods = self.box.width[columns]
        scaled[columns] += periods * np.nan_to_num(np.rint((near - scaled)[columns] / periods))
        return scaled

    def slope(self, points: Array) -> Array:
        """The derivative dx/du of each parameter at `points`, which are in the user's units."""
        return self._unit * np.where(self.is_log, points, 1.0)

    def slack(self, points: Array) -> Array:
        """How far rounding may have moved each entry of `points`: six digits, or a thousandth of the unit."""
        slack: Array = np.maximum(1e-5 * np.abs(points), 1e-3 * self.slope(points))
        return slack

    def admit(self, what: str, points: Array) -> Array:
        """Return `points`, shape (n, d), within the bounds and with exact whole numbers.

        Raises:
            ValueError: An entry is further off than rounding explains. The message begins with `what`.
        """
        points = self.space._wrapped(points)
        inside = np.minimum(np.maximum(points, self._low), self._high)
        if len(self._discrete):
            inside[:, self._discrete] = np.rint(inside[:, self._discrete])
        moved = inside != points
        if np.count_nonzero(moved):
            wrong = moved & ~(is_rounding(points, inside) & (np.abs(points - inside) <= self.slack(inside)))
            if wrong.any():
                row, i = np.argwhere(wrong)[0]
                kind = "a whole number" if i in self._discrete else "within the bounds"
                raise ValueError(
                    f"{what}: {self.space.names[i]} must be {kind} [{self._low[i]}, {self._high[i]}], "
                    f"got {points[row, i]}" + (f" in row {row}" if len(points) > 1 else "")
                )
        return inside + 0.0

    def _offsets(self, points: Array) -> Array:
        """t(x) - t(origin) for points whose choices are already permuted."""
        offsets = points - self._origin
        if len(self._log):
            offsets[:, self._log] = np.log(points[:, self._log]) - np.log(self._origin[self._log])
        return offsets

    def _end_cells(self, width: Array) -> Array:
        """The widths in t(x) of the first and the last cell, shape (2, d). They are 0 for what is searched as real."""
        cells, grid = np.zeros((2, len(width))), self.grid
        cells[:, self._discrete] = 1.0
        if grid is not None:
            counts = np.where(cells[0] > 0, width + 1, np.where(width > 0, np.inf, 1))
            counts[grid.columns] = grid.last - grid.first + 1
            ends = grid.spacing(grid.values(np.array([grid.first, grid.last])))
            is_coarse = (ends[0] > _FINE_GRID * width[grid.columns]) | (counts.prod() <= _SMALL_SPACE)
            cells[:, grid.columns] = np.where(is_coarse | (cells[0, grid.columns] > 0), ends, 0.0)
        return cells

    def _choose_units(self, width: Array, unbounded: Any) -> Array:
        """The unit of each parameter. With `scale`, it makes `STEP` a step of that size, but is at most `width`."""
        size = np.where(self.is_log | (self._origin == 0), 1.0, np.abs(self._origin))
        unit = np.where(unbounded, size, width)
        if self.scale is None:
            return unit
        start = self._origin if self.x0 is not None else np.sqrt(np.abs(self._low)) * np.sqrt(np.abs(self._high))
        wanted = np.where(self.is_log, np.log1p(self.scale / start), self.scale) / STEP
        return np.where(np.isnan(self.scale), unit, np.minimum(wanted, width))


def shuffled_choices(space: Space, rng: "np.random.Generator") -> dict[int, Indices]:
    """A random order for the values of each choice, so that the order of the user's list cannot matter."""
    parameters = enumerate(space._parameters.values())
    return {i: rng.permutation(len(p.values)) for i, p in parameters if isinstance(p, Choice) and p.high}


def _permute_choices(points: Array, tables: dict[int, Indices]) -> Array:
    """Replace each choice's index by its entry in that parameter's table."""
    if tables:
        points = points.copy()
        for i, table in tables.items():
            points[:, i] = table.take(np.rint(points[:, i]).astype(int), mode="clip")
    return points


def read_steps(name: str, space: Space, given: Any) -> Array:
    """Return the setting `name` as one step for each parameter, NaN where the user gave none."""
    given = space._by_name(name, given)
    if isinstance(given, Mapping):
        space._check_names(given)
        given = [given.get(each) for each in space.names]
    steps = checks.floats(name, given)
    if steps.shape not in ((), (len(space),)):
        raise ValueError(f"{name} must be one number or have shape ({len(space)},), got {steps.shape}")
    if (((steps <= 0) & (space.lower < space.upper)) | np.isinf(steps)).any() or np.isnan(steps).all():
        raise ValueError(f"{name} must be positive and finite, got {steps}")
    return np.broadcast_to(steps, len(space)).copy()
