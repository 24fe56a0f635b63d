"""What all the searches of one strategy share."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import attrs
import numpy as np

from .._scoring.objectives import ObjectiveSpec
from .._space.box import STEP, Box
from .._space.grid import ScaledGrid
from .._util.tags import stored_as
from .._util.types import Array, Indices, Mask
from ._archive import SAME_CONDITION, Archive
from ._outputs import OutputArchive, ScoringFunction
from ._trial import Trial

if TYPE_CHECKING:
    from .._scoring.sparsity import Sparsity

_SMALLEST_REACH = 1e-4  # a best point that did not move must still leave the search a step to take
_SMALLEST_NOISY_REACH = 1e-2  # Steps that are lost in noise or drift make no move, and so would never grow.
_SAME_POINT, _SAME_VALUE = 1e-4, 1e-9  # Results that agree so well in either respect belong to one minimum.
_SEVERAL_WORKERS, _MANY_PARAMETERS = 4, 100
_ROUNDING_DECAY = 0.98  # for each rounded result, so that one coarsely rounded point is forgotten in time


class FeasibleRegion(Protocol):
    """The constraints that are known before any evaluation, which the user gives as `region=`.

    Searches read it as `context.region`. Its methods never call the user's model. Points are in scaled coordinates,
    except in `admits`. Most searches do not need it, because `Search.trials` moves their points inside.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> opt = asktell.create("random", [(0, 1), (0, 1)], region=asktell.Linear([1, 1], high=1), seed=1)
        >>> region = opt.latest_search.context.region
        >>> points = np.array([[0.25, 0.25], [1.0, 0.5]])
        >>> region.contains(points).tolist(), region.excess(points).tolist()
        ([True, False], [[-0.5], [0.5]])
        >>> region.confine(points).round(3).tolist()
        [[0.25, 0.25], [0.75, 0.25]]
    """

    def contains(self, points: Array) -> Mask:
        """Return whether each of the points, shape (n, d), meets every condition. The result has shape (n,)."""

    def admits(self, point: Array) -> bool:
        """Whether one point in the user's units is inside, allowing for the rounding of an input file in equalities."""

    def excess(self, points: Array) -> Array:
        """Return by how much each point violates each condition, shape (n, k). At or below 0 the condition is met.

        An equality counts as two conditions. A function that returns only True or False gives -inf or inf.
        """

    def linearized(self, u: Array) -> tuple[Array, Array, Mask]:
        """Return a linear model of the conditions at the point `u`, shape (d,).

        Returns:
            The excess, shape (k,); its Jacobian, shape (k, d), which is 0 for choices and wherever it is not finite;
            and which conditions are one side of an equality, shape (k,).
        """

    def confine(self, points: Array) -> Array:
        """Return a copy of the points, shape (n, d), with each one that is outside replaced by a nearby one inside."""

    def fill(self, draw: Callable[[], Array], rng: "np.random.Generator") -> Array:
        """Return one random point inside, shape (d,).

        It is the first result of `draw()` that is inside. If none of 30 is, or the region has an equality and the
        first is not, the last one is moved to the boundary and then a random distance inwards.
        """


@stored_as("context")
@attrs.define(eq=False, kw_only=True)
class Context:
    """What all the searches of one strategy share: the box, the random generator, the settings and the results so far.

    asktell creates it and keeps it up to date. Searches only read it, and draw from `rng`. All points are in scaled
    coordinates, and d is `dim`.

    Attributes:
        box: The bounds.
        rng: The only source of randomness that a search may use.
        start: Where to begin: `x0`, the best point told in advance, or the best before a change. May be None.
        budget: The number of evaluations planned, or None if the user did not say.
        noisy: Whether the same point gives different values. With `dynamic=True` it can change during the study,
            because change detection also detects noise.
        cell: For each coordinate, the distance between consecutive whole numbers; 0 for a real parameter. Shape (d,).
            A real parameter with a coarse `step` counts as an integer. On a log scale this is the least distance.
        is_choice: Which coordinates are choices, whose order means nothing. Shape (d,).
        objectives: The number and directions of the objectives, and the tolerances of the equality constraints.
        region: The constraints that are known beforehand, or None.
        evaluations: How many results have been told.
        batch: How many points the user last asked for at once.
        workers: How many points were under way after that call, counting those asked earlier.
        expects_residuals: Whether it is known before the first result that there will be residuals, and nothing else.
        move: How the best point moved between the last two objectives, shape (d,); None before the second change.
        period: How many evaluations an objective has lately lasted; infinite before the first change.
        archive: The evaluations that are kept under the current objective, and that have the `fixed` values.
        fixed: The values at which the user holds coordinates, with NaN for the others; None if none is held. A search
            may ignore it, because asktell sets these values in every point, and reopens the search when they change.
        outputs: The outputs that were told for the present simulator, or None.
        objective: Scores outputs. None without `set_objective`, and after loading until that is called again.
        epoch: How often the stored results have become invalid. A new scoring of them does not count.
        last_told: The point of the latest result, even if that failed or came too late to count.
        sparsity: From `jac_sparsity`, or None. Its `pattern`, shape (m, d), says which residuals a coordinate may
            change, and coordinates with the same number in `groups`, shape (d,), share none. It may be wrong.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> opt = asktell.create("random", {"x": (0, 10), "n": asktell.Integer(1, 4)}, seed=1)
        >>> context = opt.latest_search.context
        >>> context.dim, context.cell.tolist(), context.levels.tolist()
        (2, [0.0, 0.25], [inf, 4.0])
        >>> context.confine(np.array([[1.5, 0.5]])).tolist()
        [[1.0, 0.5]]
    """

    box: Box
    rng: "np.random.Generator"
    start: Array | None
    budget: int | None
    noisy: bool
    cell: Array
    is_choice: Mask
    objectives: ObjectiveSpec = attrs.Factory(ObjectiveSpec)
    # Not saved, because it holds the user's functions.
    region: FeasibleRegion | None = attrs.field(default=None, metadata={"saved": False})
    evaluations: int = 0
    batch: int = 1
    workers: int = 1
    expects_residuals: bool = False
    move: Array | None = None
    period: float = math.inf
    archive: Archive = attrs.Factory(Archive)
    fixed: Array | None = None
    outputs: OutputArchive | None = None
    objective: ScoringFunction | None = attrs.field(default=None, metadata={"saved": False})
    epoch: int = 0
    last_told: Array | None = None
    sparsity: "Sparsity | None" = None
    _all_conditions: Archive | None = None  # None while it is `archive`
    _rounding_error: Array | float = 0.0  # how far told points have lately been from the asked ones
    _last_search_id: int = 0
    _changed_at: int | None = None  # the value of `evaluations` at the last change
    _minimum: Trial | None = None  # the best point, when a search last converged there
    _convergences: int = 0
    _grid: ScaledGrid | None = None

    @property
    def dim(self) -> int:
        """The number of scaled coordinates: the parameters that are not pinned."""
        return len(self.box.lower)

    @property
    def best(self) -> Trial | None:
        """The best result under the current objective, or None before the first success."""
        return self.archive.best

    @property
    def all_conditions(self) -> Archive:
        """The evaluations that are kept under the current objective, whatever values were fixed for them."""
        return self._all_conditions or self.archive

    @property
    def grain(self) -> Array:
        """For each coordinate, the step below which rounding by asktell or the user may leave a point unchanged."""
        if self._grid is None:
            return np.maximum(self.cell, 2 * self._rounding_error)
        spacing = self._grid.spacing(self.box.corner if self.best is None else self.best.x, self.box.unit)
        return np.asarray(np.maximum(np.maximum(self.cell, spacing), 2 * self._rounding_error))

    @property
    def suits_pipeline(self) -> bool:
        """Whether a fit should step while its Jacobian is still being measured, and so needs no first probes.

        It should with several workers, and with many parameters but few residuals apart from one prior for each.
        """
        best = self.best
        if self.noisy or self.cell.any() or self.region or self.outputs or self.fixed is not None or self.epoch:
            return False
        if best is None:
            return self.workers >= _SEVERAL_WORKERS
        if best.residuals is None or best.constraints is not None or best.jacobian is not None:
            return False
        is_wide = self.dim >= _MANY_PARAMETERS and len(best.residuals) < 2 * self.dim and self.sparsity is None
        return is_wide or self.workers >= _SEVERAL_WORKERS

    def sparsity_at(self, trial: Trial) -> "Sparsity | None":
        """Return `sparsity` if it suits the trial's residuals, as it may not after a change, and saves evaluations."""
        sparsity = self.sparsity
        if sparsity is None or trial.residuals is None or len(sparsity.pattern) != len(trial.residuals):
            return None
        return sparsity if sparsity.count < self.dim and self.region is None else None

    @property
    def is_restless(self) -> bool:
        """Whether the objective changes too often for a search to start afresh each time."""
        # About the evaluations that a new local search needs to build its first model and make some progress.
        return self.move is not None and self.period < 8 * self.dim + 30

    def reach(self, default: float) -> float:
        """Return a step size that suits the last `move`, at most `STEP`, or `default` if there has been no move."""
        if self.move is None:
            return default
        least = _SMALLEST_NOISY_REACH if self.noisy else _SMALLEST_REACH
        return min(STEP, max(float(np.linalg.norm(self.move)) / math.sqrt(self.dim), least))

    @property
    def levels(self) -> Array:
        """How many values each coordinate can take; infinite for a real parameter."""
        levels = np.rint(self.box.width / np.where(self.cell > 0, self.cell, 1))
        if self._grid is not None:
            levels[self._grid.coordinates] = self._grid.grid.last + 1
        return np.where(self.cell > 0, levels, np.inf)

    def cell_at(self, point: Array) -> Array:
        """Return `cell` as it is near one point, shape (d,). It differs from place to place only on a log scale."""
        if self._grid is None:
            return self.cell
        return np.where(self.cell > 0, np.maximum(self.cell, self._grid.spacing(point, self.box.unit)), 0.0)

    def cell_indices(self, points: Array) -> Array:
        """Return the index of the value that each whole number takes, from 0, and 0 for each real parameter."""
        cells = np.floor((points - self.box.lower) / np.where(self.cell > 0, self.cell, 1))
        if self._grid is not None:
            cells[..., self._grid.coordinates] = self._grid.indices(points, self.box.unit)
        return np.where(self.cell > 0, np.clip(cells, 0, self.levels - 1), 0.0)

    def has_fixed_values(self, x: Array) -> bool:
        """Return whether the point has about the `fixed` values, so that its result can be compared with new ones."""
        return self.fixed is None or not (np.abs(x - self.fixed) > SAME_CONDITION).any()

    def snap(self, points: Array) -> Array:
        """Return the points as they would be evaluated: with whole numbers in the middle of their cells."""
        if not self.cell.any():
            return points
        return np.where(self.cell > 0, self.cell_centres(self.cell_indices(points)), points)

    def confine(self, points: Array) -> Array:
        """Return the points, shape (n, d), clipped to the box and then projected into the region."""
        points = self.box.clip(points)
        return points if self.region is None or not len(points) else self.region.confine(points)

    def inward(self, centre: Array, steps: Array) -> Array:
        """Return the steps from `centre`, shape (n, d), reversed where they would leave the box or the region."""
        steps = np.where(self.box.clip(centre + steps) == centre + steps, steps, -steps)
        if self.region is None or not len(steps):
            return steps
        return np.where(self.region.contains(centre + steps)[:, None], steps, -steps)

    def uniform(self, n: int) -> Array:
        """Return `n` independent random points from the whole space and inside the region, shape (n, d)."""
        box = self.box
        if self.region is None or not n:
            return box.corner + box.width * self.rng.random((n, self.dim))
        fill = self.region.fill
        return np.array([fill(lambda: box.corner + box.width * self.rng.random(self.dim), self.rng) for _ in range(n)])

    def around(self, centre: Array, n: int) -> Array:
        """Return `n` random points near `centre`, shape (n, d), with step sizes log-uniform from 0.001 to 0.3."""
        spread = 10.0 ** self.rng.uniform(-3, -0.5, (n, 1))
        return self.confine(centre + self.inward(centre, spread * self.rng.standard_normal((n, self.dim))))

    @property
    def is_unordered(self) -> Mask:
        """Which coordinates are choices of more than two values, and so cannot be treated as integers."""
        return self.is_choice & (self.levels > 2)

    def cell_centres(self, cells: Array | Indices | int, coordinate: int | slice = slice(None)) -> Array:
        """Return the scaled positions of the whole numbers with these indices, along one coordinate or along each."""
        grid = self._grid
        if grid is not None and not isinstance(coordinate, slice):
            return self.cell_centres(np.multiply.outer(cells, np.ones(self.dim)))[..., coordinate]
        centres = np.asarray(self.box.lower[coordinate] + (cells + 0.5) * self.cell[coordinate])
        if grid is not None:
            indices = np.broadcast_to(cells, centres.shape)[..., grid.coordinates]
            centres[..., grid.coordinates] = grid.positions(indices, self.box.unit)
        return centres

    def _note_rounding(self, shift: Array) -> None:
        """Record how far a told point was from the asked one in each coordinate."""
        self._rounding_error = np.maximum(_ROUNDING_DECAY * self._rounding_error, shift)

    def _begin_objective(self, best_point: Array | None) -> None:
        """Begin a new objective. `best_point` is where the last one was best, or None if it had no success."""
        if best_point is not None:
            lasted = self.evaluations - (self._changed_at or 0)
            self.period = lasted if self._changed_at is None else math.sqrt(self.period * max(lasted, 1))
            self.move = None if self._changed_at is None or self.start is None else best_point - self.start
            self.start = best_point
            self._changed_at = self.evaluations
        self.archive, self._minimum = Archive(), None
        self._all_conditions = None if self.fixed is None else Archive()

    def _add(self, trials: list[Trial]) -> None:
        """Archive new results."""
        if self._all_conditions is not None:
            self._all_conditions._add(trials)
            trials = [trial for trial in trials if self.has_fixed_values(trial.x)]
        self.archive._add(trials)

    def _fix(self, fixed: Array | None, best_point: Array | None) -> None:
        """Go on with other fixed values, and with the kept results that have them."""
        everything, self.fixed = self.all_conditions, fixed
        self._begin_objective(best_point)
        if fixed is None:
            self.archive = everything
            return
        self._all_conditions, kept = everything, everything.kept()
        is_other = (np.abs(np.reshape([trial.x for trial in kept], (-1, self.dim)) - fixed) > SAME_CONDITION).any(1)
        self.archive._add([kept[row] for row in np.flatnonzero(~is_other)])
        nearest = everything.best_near(fixed) if best_point is not None and not self.noisy else None
        if (start := self.start if nearest is None else nearest.x) is not None:
            self.start = np.where(np.isnan(fixed), start, fixed)

    def _rescale(self, factors: Array, box: Box) -> None:
        """Change to coordinates whose units are larger by these factors."""
        self.box, self._rounding_error = box, self._rounding_error / factors
        self.start = None if self.start is None else self.start / factors
        self.move = None if self.move is None else self.move / factors
        self.fixed = None if self.fixed is None else self.fixed / factors
        if self.outputs is not None:
            self.outputs._rescale(factors)

    def _record_minimum(self, trial: Trial) -> None:
        """Record that a search has converged at this trial, if it is the best point or as good."""
        if self._is_at_best(trial):
            self._minimum = self.best
            self._convergences += 1

    def _is_at_best(self, trial: Trial | None) -> bool:
        if trial is None or self.best is None:
            return False
        is_near = np.abs(trial.x - self.best.x).max() <= _SAME_POINT
        return bool(is_near) or math.isclose(trial.value, self.best.value, rel_tol=_SAME_VALUE)

    def _new_id(self) -> int:
        self._last_search_id += 1
        return self._last_search_id
