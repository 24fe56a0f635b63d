"""The directions in which the model is probed, chosen so that no probe need leave the bounds or the region."""

import math

import numpy as np

from .._space.region import Region
from .._util.types import Array, Mask
from .probes import Probes

_RELATIVE_STEP = 1e-3  # clear of a solver's five digits, and still linear to six
_LARGEST_STEP = 1e3  # for an unbounded parameter, in multiples of its value, its unit or 1
_VAST = 1e12  # a unit so large comes from bounds such as 1e20, which stand for infinity
_TILT = 0.1  # of a step, away from the region's boundary, so that neither curvature nor rounding leads outside
_MAX_CORRECTIONS = 5  # Newton steps back into the region
_NEGLIGIBLE = 1e-12  # a component of a direction, in steps, that only rounding has made


class Directions:
    """Local coordinates z around a centre: x = centre + `matrix` @ z. A first probe is at z = 1 or -1 on one axis.

    Without a region each direction moves one parameter. With one, the directions keep every equality, and are the
    edges of the cone that the nearby inequalities leave open.

    Attributes:
        varied: The indices of the parameters that get errors.
        matrix: Shape (d, n).
        region_normals: The gradient of each condition of the region, shape (k, d); zero for a truth value.
        is_equality: Which of those conditions are one side of an equality, shape (k,).
        ahead, behind: How far z may go up and down on each axis, shape (n,).
        shortest: The least step on each axis that is well above the rounding of x, shape (n,).
        resolution: The change of z on each axis that one `step` of a parameter makes, or 0 without any, shape (n,).
    """

    def __init__(self, probes: Probes, centre: Array) -> None:
        self.centre, self.varied = centre, probes.varied
        self.space, self.region = probes.history.space, probes.history.region
        self._steps, self._scaling = _first_steps(probes, centre), probes.scaling
        self.region_normals = np.zeros((0, len(centre)))
        self.is_equality = np.zeros(0, dtype=bool)
        self._inverse: Array | None = None  # from moves in steps to z, unless that is the identity
        basis = np.eye(len(self.varied))
        if self.region is not None:
            self.region_normals = self._normals(self.region)
            self.is_equality = np.zeros(len(self.region_normals), dtype=bool)
            self.is_equality[: len(self.region.limits)] = self.region.is_equality
            basis = self._cone_edges(self.region)
            self._inverse = np.asarray(np.linalg.pinv(basis), dtype=float)
        self.matrix = np.zeros((len(centre), basis.shape[1]))
        self.matrix[self.varied] = self._steps[:, None] * basis
        self.ahead, self.behind = self.room(self.matrix), self.room(-self.matrix)
        sizes = np.abs(self.matrix)
        reach = _LARGEST_STEP * np.maximum(np.maximum(np.abs(centre), probes.scaling.slope(centre)), 1)
        reach[np.isfinite(self.space.upper - self.space.lower)] = math.inf
        longest = np.min(reach[:, None] / sizes, axis=0, initial=math.inf)
        self.ahead, self.behind = np.minimum(self.ahead, longest), np.minimum(self.behind, longest)
        self.shortest = 100 * np.min(np.spacing(np.abs(centre))[:, None] / sizes, axis=0, initial=math.inf)
        grid_steps = np.divide(self._scaling.steps[:, None], sizes, out=np.zeros(sizes.shape), where=sizes > 0)
        self.resolution: Array = np.where(sizes >= sizes.max(axis=0) / 2, grid_steps, 0.0).max(axis=0, initial=0)
        self.shortest = np.maximum(self.shortest, 2 * self.resolution)

    def __len__(self) -> int:
        return int(self.matrix.shape[1])

    def point(self, move: Array) -> Array:
        """Return the centre plus a move, shape (d,), within the bounds."""
        point: Array = np.clip(self.centre + move, self.space.lower, self.space.upper) + 0.0
        return np.where(move == 0, point, self._scaling.on_grid(point[None])[0])

    def inside(self, move: Array) -> Array:
        """Like `point` for a move that ends on the linearized boundary, but bent back into the region if possible."""
        point, region = self.point(move), self.region
        for _ in range(_MAX_CORRECTIONS):
            if region is None or region.holds(point, as_written=True):
                break
            with np.errstate(all="ignore"):
                excess = region.excess(point)
            rows = (excess > 0) & np.isfinite(excess) & ~self.is_equality
            wanted = -1.01 * excess[rows] - 1e-15 * np.abs(self.region_normals[rows]) @ np.abs(point)
            z = np.linalg.lstsq(self.region_normals[rows] @ self.matrix, wanted, rcond=None)[0]
            point = self.point(point - self.centre + self.matrix @ z)
        return point

    def coordinates(self, point: Array) -> Array:
        """Return z for a point, shape (n,)."""
        steps: Array = (point - self.centre)[self.varied] / self._steps
        return steps if self._inverse is None else self._inverse @ steps

    def moved_by(self, axes: Mask) -> Mask:
        """Return which parameters change along any of these axes."""
        return np.asarray(self.matrix[:, axes].any(axis=1))

    def room(self, moves: Array) -> Array:
        """How many times each column of `moves` fits between the centre and the nearest bound or inequality."""
        edges = np.where(moves > 0, self.space.upper[:, None], self.space.lower[:, None])
        room: Array = np.min((edges - self.centre[:, None]) / moves, axis=0, where=moves != 0, initial=math.inf)
        if self.region is not None:
            rates = self.region_normals[~self.is_equality] @ moves
            slack = np.maximum(-self.region.excess(self.centre), 0)[~self.is_equality]
            room = np.minimum(room, 0.999 * np.min(slack[:, None] / rates, axis=0, where=rates > 0, initial=math.inf))
        return np.abs(room)

    def _normals(self, region: Region) -> Array:
        normals = np.zeros((len(region.excess(self.centre)), len(self.centre)))
        for i, step in zip(self.varied, self._steps, strict=True) if region.functions else ():
            move = np.zeros(len(self.centre))
            move[i] = max(abs(step) * _RELATIVE_STEP, 100 * np.spacing(abs(self.centre[i])))
            above, below = self.point(move), self.point(-move)
            normals[:, i] = (region.excess(above) - region.excess(below)) / (above - below)[i]
        normals[: len(region.limits)] = region.matrix
        return np.where(np.isfinite(normals), normals, 0.0)

    def _cone_edges(self, region: Region) -> Array:
        """Return the directions as columns, in units of the first steps.

        The equalities, the inequalities and bounds within a step, and then the axes are taken as rows for as long as
        they are independent. Each column of the inverse changes one of those rows and keeps the others.
        """
        rows = self.region_normals[:, self.varied] * self._steps
        lengths = np.linalg.norm(rows, axis=1)
        distances = np.where(self.is_equality, -math.inf, -region.excess(self.centre) / lengths)
        near = [k for k in np.argsort(distances, kind="stable") if lengths[k] > 0 and distances[k] < 2]
        axes = np.eye(len(self.varied))
        if not near:
            return axes
        candidates = [("equality" if self.is_equality[k] else "inequality", -rows[k] / lengths[k]) for k in near]
        for sign, edge in ((1, self.space.lower), (-1, self.space.upper)):
            is_near = np.abs((edge - self.centre)[self.varied] / self._steps) < 2
            candidates += [("bound", row) for row in (sign * np.sign(self._steps) * axes)[is_near]]
        # The parameters that weigh most in the conditions come last, and are the ones that follow the others.
        weights = np.abs(rows[near] / lengths[near, None]).sum(axis=0)
        candidates += [("axis", axes[i]) for i in np.argsort(weights, kind="stable")]
        chosen = _independent(np.array([row for _, row in candidates]))
        kinds = np.array([candidates[k][0] for k in chosen])
        edges = np.linalg.inv([candidates[k][1] for k in chosen])
        edges /= np.abs(edges).max(axis=0)
        edges[np.abs(edges) < _NEGLIGIBLE] = 0
        if (kinds == "inequality").any():
            touches = np.abs(rows[[k for k in near if not self.is_equality[k]]]).sum(axis=0) @ np.abs(edges) > 0
            edges += _TILT * np.outer(edges[:, kinds == "inequality"].sum(axis=1), touches)
        return edges[:, kinds != "equality"]


def _first_steps(probes: Probes, centre: Array) -> Array:
    """Return a thousandth of each varied parameter's value or unit, whichever is less, towards the farther bound.

    These are the steps of release 0.1.0, whose journals therefore still give errors, except where the unit is
    plainly no guide to the parameter's size.
    """
    scaling, space = probes.scaling, probes.history.space
    size, unit = np.abs(centre), scaling.slope(centre)
    start = np.zeros(len(centre)) if scaling.x0 is None else np.abs(scaling.x0)
    is_zero = (size <= 1e-9 * unit) & ~((start > 0) & (size > 1e-6 * start) & (start <= 1e-6 * unit))
    steps = _RELATIVE_STEP * np.where(is_zero, 1e-2 * unit, np.minimum(size, unit))
    steps = np.where(is_zero & (unit > _VAST), _RELATIVE_STEP * np.where(size > 1e-9, size, 1.0), steps)
    has_outgrown_start = np.isinf(space.upper - space.lower) & (size > 100 * unit) & (scaling.scale is None)
    steps = np.maximum(np.where(has_outgrown_start, _RELATIVE_STEP * size, steps), 1e3 * np.spacing(size))
    if scaling.grid is not None:  # an even number of its steps, so that half of it is on the grid too
        pairs = 2 * scaling.steps
        steps = np.where(pairs > 0, pairs * np.ceil(steps / np.where(pairs > 0, pairs, 1)), steps)
    above = np.where(scaling.is_log, space.upper / centre, space.upper - centre)
    below = np.where(scaling.is_log, centre / space.lower, centre - space.lower)
    return np.where(above >= below, steps, -steps)[probes.varied]


def _independent(rows: Array) -> list[int]:
    """Return the indices of the rows, each of length 1, that are independent of those before them."""
    chosen: list[int] = []
    basis = np.zeros((rows.shape[1], rows.shape[1]))
    for k, row in enumerate(rows):
        rest = row - (basis @ row) @ basis
        if len(chosen) < len(basis) and (length := np.linalg.norm(rest)) > 1e-6:
            basis[len(chosen)] = rest / length
            chosen.append(k)
    return chosen
