"""A trust-region method on a Gaussian-process model of the results, which it keeps when the objective changes.

It follows no paper. Each point is the model's optimum, moved by one standard error in the direction in which the
position of the true optimum is least certain. So each evaluation is nearly as good as the model allows, and also
corrects the model where that matters most.
"""

import math
from typing import ClassVar, Self

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import STEP, Array, Indices, Mask, Trial, stored_as
from asktell.search.numerics import SurrogateMemory

from .._member import STALLED, Member, Traits
from .plan import StepPlan, neighbours_along, plan

_CONVERGED = "the optimum of the model has stopped moving"
_LONGEST_RADIUS, _SHORTEST_RADIUS = 2 * STEP, 1e-8
_RESOLUTION = 1e-7  # the length of a step at which the search has converged
_SUFFICIENT = 0.1  # of the predicted gain
_SHRINKING, _FASTEST_SHRINKING = 0.7, 0.5  # factors on the length of a failed step, and on the radius
_RADIUS_PER_MOVE, _MOVE_MEMORY = 3, 0.7  # for the radius after a change, from the earlier moves of the optimum
_LEAST_FIRST_RADIUS = 0.02
_NOISY_RADIUS = STEP / 2  # Under noise a failed step says little, so the radius stays at least this.
_PENDING_PER_COORDINATE = 4  # Further points would add little to the model.
_DISCRETE_SHARE = 0.5  # of the probes that are due to an integer or a choice, which go to it
_MAX_FAILURES = 3  # in a row, beyond one for each coordinate


@stored_as("surrogate-search")
@attrs.define(eq=False)
class SurrogateSearch(Member):
    """Unlike other searches it is reopened in place, and reads all results from the context.

    Attributes:
        radius: Half the width of the trust region, which is a box around the best evaluation.
        results: How many results of asked points the present objective has had.
        period: The same for the last objective.
    """

    traits: ClassVar[Traits] = Traits("surrogate")
    limit_reasons: ClassVar[tuple[str, ...]] = (STALLED,)

    memory: SurrogateMemory = attrs.field(
        init=False, default=attrs.Factory(lambda self: SurrogateMemory(self.context), takes_self=True)
    )
    radius: float = attrs.field(init=False, default=STEP)
    results: int = attrs.field(init=False, default=0)
    period: int = attrs.field(init=False, default=0)
    _first_radius: float = attrs.field(init=False, default=STEP)
    _first_centre: Array | None = attrs.field(init=False, default=None)
    _centre: Array | None = attrs.field(init=False, default=None)  # of the last plan under this objective
    _penalties: Array | None = attrs.field(init=False, default=None)
    _pending: int = attrs.field(init=False, default=0)
    _failures: int = attrs.field(init=False, default=0)

    @override
    def reopened(self) -> Self:
        context, self.start = self.context, self.context.start
        if self._first_centre is not None and self._centre is not None and context.start is not None:
            move = np.abs(context.start - self._first_centre)[~_held(context.fixed, context.dim)].max(initial=0)
            radius = max(_RADIUS_PER_MOVE * move, _MOVE_MEMORY * self._first_radius, _LEAST_FIRST_RADIUS)
            self._first_radius = min(radius, _LONGEST_RADIUS)
        self.memory.reopen(self._near() if context.start is None else context.start, self._first_radius)
        self.period, self.results, self._first_centre = self.results or self.period, 0, None
        self.restart(self._first_radius)
        return self

    def restart(self, radius: float) -> None:
        """Begin again at the best point."""
        self.stopped, self.radius, self._centre, self.turn = None, radius, None, self.turn + 1
        self._pending = self._failures = 0

    @override
    def ask(self, n: int | None) -> list[Trial]:
        context, is_held = self.context, _held(self.context.fixed, self.context.dim)
        count = min(n or 1, _PENDING_PER_COORDINATE * context.dim + 1 - self._pending)
        if count <= 0 or is_held.all():
            return []
        near = self._near() if context.fixed is None else np.where(is_held, context.fixed, self._near())
        turns, self._pending = self._pending + np.arange(count), self._pending + count
        model = self.memory.model(near, self.radius, learns=True)
        if model is None or len(model.samples.x) <= np.count_nonzero(~is_held):
            return self.trials(self._initial_points(near, is_held, self.results + turns))
        # A recommendation from plain results must have been evaluated, so the last point of a period takes no risk.
        is_plain = not (model.layout.has_outputs or is_held.any() or context.noisy)
        # After the first change, the first point may be the last.
        is_first_change = model.samples.ages[0] == model.samples.ages[-1] == 1
        is_last = is_plain and bool(self.results + self._pending == self.period or is_first_change)
        if (found := plan(model, near, is_held, self.radius, self._penalties, optimism=not is_last)) is None:
            self.stopped = STALLED
            return []
        self._centre, self._penalties = found.centre, found.penalties
        self._first_centre = found.centre if self._first_centre is None else self._first_centre
        length = float(np.abs([found.x - found.centre, found.probes[0]]).max())
        if length < _RESOLUTION and found.merit < math.inf and not context.noisy:
            self.stopped = _CONVERGED if length < self.radius / 2 else STALLED
        x, moves = found.x, self._moves(found, turns, tries_cells=bool(model.samples.ages[0]))
        if (is_last and not found.is_steady) or (count > 1 and not turns[0]):
            moves = np.vstack([0 * moves[0], moves[:-1]])
            if is_last and found.merit == math.inf and not found.is_significant and not model.has_residuals:
                x = found.centre  # The change cannot be predicted, and these are the only points that it gets.
        points = x + context.inward(x, moves)
        is_step = np.array_equal(context.cell_indices(points[0]), context.cell_indices(found.centre))
        note = float(np.abs(points[0] - found.centre).max()), found.merit, found.gain
        return self.trials(points, [note if is_step else None, *[None] * (count - 1)])

    @override
    def tell(self, trials: list[Trial]) -> None:
        self.memory.follow()
        self.best = self.context.best
        self.results += sum(trial.owner != 0 for trial in trials)
        for trial in trials:
            if trial.owner == self.id and trial.turn == self.turn:
                self._pending = max(self._pending - 1, 0)
                self._failures = self._failures + 1 if trial.failed else 0
                if trial.note is not None and not trial.lost:
                    self._update_radius(trial, *trial.note)
        if self._failures > _MAX_FAILURES + self.context.dim or self.radius <= _SHORTEST_RADIUS:
            self.stopped = self.stopped or STALLED

    @override
    def predicted_optimum(self, fixed: Array | None, near: Array) -> Array | None:
        context, is_held = self.context, _held(fixed, self.context.dim)
        is_present = np.array_equal(is_held, _held(context.fixed, context.dim)) and context.has_fixed_values(near)
        if is_present and self.stopped and context.best is not None:
            return None
        near, radius = (np.where(is_held, near, self._near()), self.radius) if is_present else (near, _LONGEST_RADIUS)
        model = self.memory.model(near, radius)
        if model is None or len(model.samples.x) <= np.count_nonzero(~is_held):
            return None
        found = plan(model, near, is_held, radius, self._penalties, optimism=0)
        return found.x if found is not None and (context.noisy or found.gain > 0) else None

    def _near(self) -> Array:
        best = self.context.best
        if self._centre is not None:
            return self._centre
        return self.origin() if best is None else best.x

    def _initial_points(self, centre: Array, is_held: Mask, turns: Indices) -> Array:
        """Return steps along the coordinates in turn, and then random ones, until there is enough for a model."""
        context, free = self.context, np.flatnonzero(~is_held)
        turns = turns - (context.best is not None)
        steps = context.rng.standard_normal((len(turns), context.dim)) * ~is_held / math.sqrt(len(free))
        is_axis = turns < len(free)
        steps[is_axis] = np.eye(context.dim)[free[turns[is_axis] % len(free)]]
        lengths = np.maximum(STEP / 2 * _FASTEST_SHRINKING**self._failures, context.cell_at(centre))
        return centre + context.inward(centre, lengths * steps)

    def _moves(self, found: StepPlan, turns: Indices, tries_cells: bool) -> Array:
        """Return a move from the optimum for each point: the probes in turn, and then random sums of them.

        With `tries_cells`, some change an integer or a choice instead, since its effect may have changed unseen.
        """
        context, rng, probes = self.context, self.context.rng, found.probes
        weights = rng.standard_normal((len(turns), len(probes)))
        is_single = turns < len(probes)
        weights[is_single] = np.sign(weights[is_single]) * np.eye(len(probes))[turns[is_single]]
        moves: Array = weights @ probes
        discrete = np.flatnonzero((context.cell > 0) & ~_held(context.fixed, context.dim) & tries_cells)
        for row in np.flatnonzero(rng.random(len(turns)) < _DISCRETE_SHARE * len(discrete) / context.dim):
            moves[row] = rng.choice(neighbours_along(context, found.x, rng.choice(discrete)) or [found.x]) - found.x
        return moves

    def _update_radius(self, trial: Trial, length: float, merit: float, gain: float) -> None:
        if trial.failed:
            self.radius = min(self.radius, length) * _FASTEST_SHRINKING or self.radius
            if merit == math.inf:
                self._first_radius = max(self.radius, _SHORTEST_RADIUS)
            return
        if merit == math.inf:
            return
        actual = trial.value
        if trial.constraints is not None and self._penalties is not None:
            violations = np.maximum(self.context.objectives.inequalities(trial.constraints), 0)
            actual += float(self._penalties[: len(violations)] @ violations[: len(self._penalties)])
        wanted = 2 * length if merit - actual > _SUFFICIENT * gain else min(_SHRINKING * length, self.radius)
        least = _NOISY_RADIUS if self.context.noisy else _FASTEST_SHRINKING * self.radius
        self.radius = min(max(wanted, least), _LONGEST_RADIUS)


def _held(fixed: Array | None, dim: int) -> Mask:
    return np.zeros(dim, dtype=bool) if fixed is None else ~np.isnan(fixed)
