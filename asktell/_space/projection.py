"""Keeps scaled points inside the region."""

from collections.abc import Callable

import numpy as np

from .._util.least_distance import boxed_least_distance
from .._util.tags import stored_as
from .._util.types import Array, Mask
from .equalities import LinearEqualities
from .region import Region
from .scaling import Scaling

_NEWTON_STEPS = 12  # to project one point
_ANCHOR_TRIES = 20_000  # random points in search of a first one inside, before the region counts as empty
_ANCHOR_TRIES_ONCE_FOUND = 2000  # further points inside only improve the anchor, so the search ends sooner
_REJECTION_DRAWS = 30  # for one uniform point
_BISECTIONS = 30  # they locate the boundary to a billionth of the distance from the anchor
_DIFFERENCE_STEP = 1e-7  # relative, for the Jacobian of the user's functions


@stored_as("region-projector")
class RegionProjector:
    """The `FeasibleRegion` that searches see: the region in scaled coordinates, with a projection onto it.

    Where the projection fails, the point is moved towards `anchor`, a fixed point well inside, until it is inside.

    Raises:
        ValueError: `x0` is outside, or no point inside can be found.
    """

    def __init__(self, region: Region, scaling: Scaling) -> None:
        self.region, self._scaling = region, scaling
        if scaling.x0 is not None and not self.admits(scaling.x0):
            raise ValueError(
                f"x0 must be inside the region, got {scaling.space.named(scaling.x0)}"
                + " after rounding to the parameters' steps" * (scaling.grid is not None)
            )
        self._equalities = LinearEqualities(region, scaling) if region.is_equality.any() else None
        self._first_anchor = self._find_anchor()
        self._first_units = scaling.box.unit

    @property
    def anchor(self) -> Array:
        """The fixed point inside, in the scaling's present units."""
        return self._first_anchor * (self._first_units / self._scaling.box.unit)

    def contains(self, points: Array) -> Mask:
        """Whether each scaled point, shape (n, d), is inside once its whole numbers are rounded."""
        return self.region.contains(self._scaling.to_user(points))

    def admits(self, point: Array) -> bool:
        """Whether a point that the user gives, in the user's units, is inside."""
        return self.region.holds(point, as_written=True)

    def excess(self, points: Array) -> Array:
        """By how much each point violates each condition, shape (n, k)."""
        if not self.region.functions and self._equalities is not None:
            return np.asarray(self._scaling.to_user(points) @ self.region.matrix.T - self.region.limits)
        return np.array([self.region.excess(point) for point in self._scaling.to_user(points)])

    def linearized(self, u: Array) -> tuple[Array, Array, Mask]:
        """At one point: `excess`, its Jacobian (k, d), and which conditions are one side of an equality."""
        region, scaling, box = self.region, self._scaling, self._scaling.box
        point = scaling.to_user(u[None])[0]
        excess, rows = region.excess(point), len(region.limits)
        jacobian = np.zeros((len(excess), len(u)))
        jacobian[:rows] = (region.matrix * scaling.slope(point))[:, scaling.free]
        if np.isfinite(excess[rows:]).any():
            steps = np.maximum(self._spacing(u), _DIFFERENCE_STEP * np.maximum(1, np.abs(u)))
            steps = np.where(u + steps < box.upper, steps, -steps)
            jacobian[rows:] = (self.excess(u + np.diag(steps)) - excess)[:, rows:].T / steps
        jacobian[~np.isfinite(jacobian)] = 0
        jacobian[:, scaling.is_choice] = 0
        return excess, jacobian, np.append(region.is_equality, np.zeros(len(excess) - rows, dtype=bool))

    def confine(self, points: Array) -> Array:
        """The points, each one that is outside replaced by one nearby that is inside."""
        points = points.copy()
        outside = np.flatnonzero(~self.contains(points) & np.isfinite(points).all(axis=1))
        if self._equalities is not None and len(outside):
            moved = self._equalities.project(points[outside])
            is_inside = self.contains(moved)
            points[outside[is_inside]], outside = moved[is_inside], outside[~is_inside]
        for row in outside:
            projected = self._project(points[row])
            points[row] = self._toward_anchor(points[row]) if projected is None else projected
        return points

    def fill(self, draw: Callable[[], Array], rng: "np.random.Generator") -> Array:
        """A point from `draw` that is inside; if those are too rare, one between the boundary and the anchor."""
        for _ in range(1 if self.region.is_equality.any() else _REJECTION_DRAWS):
            u = draw()
            if self.contains(u[None])[0]:
                return u
        depth = rng.random() ** (1 / len(u))  # uniform in volume, not in distance from the anchor
        inside: Array = self.confine(self.anchor + depth * (self.confine(u[None]) - self.anchor))[0]
        return inside

    def written(self, point: Array, as_written: Callable[[Array], Array]) -> Array:
        """Return `as_written(point)`, or if that rounding takes it outside, the same for a point a little further in.

        Both points are in the user's units. Raises ValueError if even the anchor is rounded to a point outside.
        """
        scaling, u = self._scaling, self._scaling.to_scaled(point[None])
        for fraction in (0, *np.logspace(-8, 0, 17)):
            with np.errstate(all="ignore"):
                written = as_written(scaling.to_user(u + fraction * (self.anchor - u))[0] if fraction else point)
            if self.admits(written):
                return written
        raise ValueError(
            f"the parameters are written with too few digits to lie inside the region: they became {written}; "
            "use a format with more digits, or a wider field"
        )

    def _project(self, u: Array) -> Array | None:
        """Project a point by Newton's method on the conditions. Returns None if that fails.

        In every third step the whole numbers stay fixed, so that the real parameters make up for their rounding.
        """
        scaling, box = self._scaling, self._scaling.box
        is_whole = scaling.steps[scaling.free] > 0
        for attempt in range(_NEWTON_STEPS):
            if self._equalities is not None and (self._equalities.has_steps or attempt == _NEWTON_STEPS - 1):
                u = self._equalities.project(u[None])[0]
            u = np.where(is_whole, scaling.to_scaled(scaling.to_user(u[None]))[0], box.clip(u))
            if self.contains(u[None])[0]:
                return u
            excess, jacobian, is_equality = self.linearized(u)
            fixes_whole_numbers = attempt % 3 == 2
            may_move = ~is_whole if fixes_whole_numbers and not is_whole.all() else ~scaling.is_choice
            low = np.minimum(box.lower + scaling.cell / 2 - u, 0)
            high = np.maximum(box.upper - scaling.cell / 2 - u, 0)
            # Aim a little inside the boundary, so that neither curvature nor rounding leaves the point just outside.
            depth = 1e-13 * np.abs(jacobian).sum(axis=1) + 1e-6 * 4**attempt * np.maximum(excess, 0)
            for room in (-excess - np.where(is_equality, 0, depth), -excess):
                step = boxed_least_distance(jacobian * may_move, room, low, high)
                if step is not None:
                    break
            if step is None:
                if not fixes_whole_numbers:
                    return None
                continue
            cells = np.abs(step) / np.where(is_whole, self._spacing(u), np.inf)
            if is_whole.all() and 0 < cells.max() < 0.5:  # rounding would undo the step, so make it one whole cell
                step[cells.argmax()] /= cells.max()
            u = u + step
        return None

    def _spacing(self, u: Array) -> Array:
        """The scaled distance between the values of each parameter near `u`, or 0 if it has no step."""
        scaling, grid = self._scaling, self._scaling.scaled_grid
        return scaling.cell if grid is None else np.maximum(scaling.cell, grid.spacing(u, scaling.box.unit))

    def _toward_anchor(self, u: Array) -> Array:
        """Bisect between the outside point `u` and the anchor, and return the last point found inside."""
        inside = self.anchor
        for _ in range(_BISECTIONS):
            middle = (inside + u) / 2
            inside, u = (middle, u) if self.contains(middle[None])[0] else (inside, middle)
        return inside

    def _find_anchor(self) -> Array:
        """Find a point well inside: the mean of several points inside or, if that is outside, one of them.

        The first random points are projected, and later ones only tested. The seed is fixed, so the anchor is the
        same after loading a checkpoint.
        """
        scaling, box, rng = self._scaling, self._scaling.box, np.random.default_rng(0)
        found = [] if scaling.x0 is None else list(scaling.to_scaled(scaling.x0[None]))
        projections = max(4, min(40, 4000 // len(box.lower)))
        for attempt in range(_ANCHOR_TRIES):
            u = box.corner + box.width * rng.random(len(box.lower))
            if attempt >= projections and scaling.x0 is not None:  # a region that is too small to hit by chance
                u = box.clip(found[0] + 10 ** rng.uniform(-5, 0) * (u - found[0]))
            if attempt < projections:
                inside = self._project(u)
                if inside is not None:
                    found.append(inside)
            elif self.contains(u[None])[0]:
                found.append(u)
            if len(found) >= projections // 2 or (found and attempt > _ANCHOR_TRIES_ONCE_FOUND):
                break
        if not found:
            raise ValueError(
                "the region seems to be empty: no point within the bounds was found that meets all its conditions. "
                "If there is one, give it as x0"
            )
        mean: Array = np.mean(found, axis=0)
        if self.contains(mean[None])[0]:
            return mean
        projected = self._project(mean) if self.region.is_equality.any() else None
        return found[-1] if projected is None else projected
