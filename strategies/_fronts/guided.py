"""Surrogate-assisted search for a Pareto front, which `auto` uses for several objectives.

Each new point is the best of many children of one point of the front, as predicted by a radial basis function model
of the results near that point. The method is this project's own. It takes crowding, crossover and mutation from NSGA-II
(see `nsga2`). Under told equalities the results come in tight clusters, which short steps do not leave, so most points
are bred from the middle of a gap in the front instead.
"""

import math

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import STEP, Array, Search, Trial, stored_as
from asktell.search.numerics import crowding_distances, normalize_objectives

from .._numerics import initial_points
from .equalities import Misses, corrected, onto_equalities, spread_nearest
from .gaps import random_gap
from .nsga2 import polynomial_mutation, simulated_binary_crossover
from .ranking import sorted_by_dominance, values_of
from .spline import Spline

_MODEL_UP_TO = 100  # with more parameters than this, no model is fitted
_CHILDREN = 60  # that the model screens in each round
_ROUNDS = 3  # of breeding and screening; the best children of one round are the parents of the next
_SURVIVORS = 5  # how many of those there are
_UNSCREENED_FRACTION = (
    0.1  # this fraction of the points is bred without the model, in case it is wrong about where to look
)
_GAP_SHARE = 0.8  # of the points under equalities, which are bred from the middle of a gap in the front
_GAP_STEP = 0.3  # as a share of the distance from there to the gap's ends
_MAX_MODELS = 32  # fitted for one ask; a larger ask takes several points from each
_SMALL_FRONT = 10  # a front of at most this many points does not show the range of the objectives
# Limits on the time and memory that a point takes.
_MAX_KNOWN = 600
_MAX_PENDING = 200
_MAX_REFERENCE = 150  # points of the front, nearest to the parent, with which children are compared
# The probabilities of the four kinds of children, in the order of `SurrogateFrontSearch._children`.
_OPERATOR_PROBABILITIES = (0.43, 0.18, 0.11, 0.28)


@stored_as("surrogate-front-search")
@attrs.define(eq=False, kw_only=True)
class SurrogateFrontSearch(Search):
    """Scores a child by the margin by which it is predicted to be non-dominated, which also fills the front's gaps."""

    warm_start_points: list[Array] = attrs.Factory(list)  # to evaluate before any others
    known: list[Trial] = attrs.field(init=False, factory=list)  # the latest successes
    # The values predicted for points that have been asked and not told. They count as part of the front.
    _pending_predictions: dict[Trial, Array] = attrs.field(init=False, factory=dict)
    _sent: int = attrs.field(init=False, default=0)
    _misses: Misses = attrs.field(init=False, factory=Misses)

    @override
    def begin(self) -> None:
        if self.start is not None and self.context.archive.find(self.start) is None:
            self.warm_start_points = [self.start, *self.warm_start_points]

    @property
    def is_modelling(self) -> bool:
        """Whether the initial points have been evaluated, so that new points come from the model."""
        return self._missing_for_model() <= 0 and not self.warm_start_points

    def span(self) -> Array:
        """Return values that show the range of each objective: the front and, if it is small, recent results."""
        front = self.context.archive.front.values
        return front if len(front) > _SMALL_FRONT else np.vstack([front, values_of(self.known[-200:])])

    @override
    def ask(self, n: int | None) -> list[Trial]:
        missing = self._missing_for_model()
        n = max(1, min(missing, missing + len(self.known) - self._sent)) if n is None else n
        first, self.warm_start_points = self.warm_start_points[:n], self.warm_start_points[n:]
        self._sent += n
        if missing > 0:
            return self.trials(np.vstack([*first, initial_points(self, n - len(first), self.context.dim)]))
        trials = self.trials(np.array(first)) if first else []
        trials += self._misses.corrections(self, n - len(trials), self.known)
        parents = self._front_by_crowding()
        per_model = math.ceil(n / _MAX_MODELS)
        while len(trials) < n:
            trials += self._propose(parents, min(n - len(trials), per_model))
        return trials

    @override
    def tell(self, trials: list[Trial]) -> None:
        self.known = [*self.known, *(trial for trial in trials if not trial.failed)][-_MAX_KNOWN:]
        for trial in trials:
            self._pending_predictions.pop(trial, None)
        self._misses.add(self, trials)
        self.best = self.context.best

    @override
    def reopened(self) -> "SurrogateFrontSearch":
        best = [trial.x for trial in sorted_by_dominance(self.known)[: 2 * self.context.dim + 10]]
        return attrs.evolve(self, start=None, restarts=0, warm_start_points=best or self.warm_start_points)

    def _missing_for_model(self) -> int:
        """Return how many more results the first model needs; 0 or less once there are enough."""
        return min(self.context.dim, _MODEL_UP_TO) + 6 - len(self.known)

    def _front_by_crowding(self) -> list[Trial]:
        """Return the trials of the front, the least crowded first."""
        front = self.context.archive.front
        return [front.items[i] for i in np.argsort(-crowding_distances(front.values), kind="stable")]

    def _propose(self, parents: list[Trial], n: int) -> list[Trial]:
        """Return `n` children of one parent, which is more likely to come from early in `parents`."""
        context, rng = self.context, self.context.rng
        parent = parents[int(len(parents) * rng.random() ** 2)]
        mates = np.array([trial.x for trial in (*parents[:100], *self.known[-5:])])
        neighbours = self._nearest(parent)
        # Steps are about as long as the distance to the sixth-nearest evaluated point.
        step_size = float(np.sqrt(np.mean((neighbours[min(len(neighbours) - 1, 6)].x - parent.x) ** 2)))
        centre = parent.x
        if context.objectives.tolerances and rng.random() < _GAP_SHARE and (gap := self._gap(parents)) is not None:
            parent, mates = gap[0], np.array([end.x for end in gap])
            centre = mates.mean(axis=0)
            step_size = _GAP_STEP * float(np.sqrt(np.mean((centre - parent.x) ** 2)))
            known = [*gap, *self.known]
            rows = spread_nearest(np.array([trial.x for trial in known]), centre, len(neighbours))
            neighbours = [known[row] for row in rows]
        model = (
            None
            if context.dim > _MODEL_UP_TO or rng.random() < _UNSCREENED_FRACTION
            else self._fit_model(neighbours, parent)
        )
        if model is None:
            return self.trials(corrected(context, self._children(centre[None], mates, step_size, n), self.known))

        # A child may repeat one of the nearest evaluated points or, with discrete parameters, any neighbour.
        seen = np.array([trial.x for trial in neighbours[: None if context.cell.any() else 8]])
        span = self.span()
        reference = self._reference_values(parent, span)
        points, best = np.empty((0, context.dim)), centre[None]
        for _ in range(_ROUNDS):
            children = self._candidates(best, mates, step_size, n)
            if parent.constraints is not None:
                children = onto_equalities(context, model, children)
            points = np.vstack([points[: max(n, _SURVIVORS)], children])
            values, constraints = np.split(model(points), [reference.shape[1]], axis=1)
            # The additive epsilon indicator: by how much a child could worsen before the front would dominate it.
            margin = (reference[:, None] - normalize_objectives(values, span)).max(axis=2).min(axis=0)
            violations = np.maximum(context.objectives.inequalities(constraints), 0).sum(axis=1)
            is_known = (np.abs(points[:, None] - seen).max(axis=2) <= 1e-12).any(axis=1)
            is_outside = np.zeros(len(points)) if context.region is None else ~context.region.contains(points)
            order = np.lexsort((-margin, violations, is_known, is_outside))  # The last key counts most.
            points, values = points[order], values[order]
            best = points[:_SURVIVORS]
        trials = self.trials(points[:n])
        self._pending_predictions |= dict(zip(trials, values, strict=False))
        self._pending_predictions = dict(list(self._pending_predictions.items())[-_MAX_PENDING:])
        return trials

    def _gap(self, parents: list[Trial]) -> tuple[Trial, Trial] | None:
        """Return the points at the ends of a random gap in the front."""
        front = values_of(parents)
        values = normalize_objectives(np.vstack([front, *self._pending_predictions.values()]), front)
        ends = random_gap(values[: len(front)], values[len(front) :], self.context.rng)
        return None if ends is None else (parents[ends[0]], parents[ends[1]])

    def _reference_values(self, parent: Trial, span: Array) -> Array:
        """Return the normalized values nearest to the parent's, from the front and the pending predictions."""
        values = normalize_objectives(
            np.vstack([self.context.archive.front.values, *self._pending_predictions.values()]), span
        )
        distances = np.abs(values - normalize_objectives(values_of([parent]), span)).sum(axis=1)
        return values[np.argsort(distances)[:_MAX_REFERENCE]]

    def _candidates(self, parents: Array, mates: Array, step_size: float, n: int) -> Array:
        """Return children for the model to screen.

        Only a few are projected into the region, since that is slow. Others that lie outside it will rank last. Linear
        equalities are quick to meet, and no child would meet them by chance.
        """
        children = self._children(parents, mates, step_size, _CHILDREN + n)
        region = self.context.region
        if region is not None and not self.context.cell.any() and region.linearized(parents[0])[2].all():
            return self.context.confine(children)
        return np.vstack([self.context.confine(children[: n + 3]), children[n + 3 :]])

    def _children(self, parents: Array, mates: Array, step_size: float, n: int) -> Array:
        """Return `n` children, shape (n, d), each made by one of four operators.

        They are a normal step in some coordinates; crossover and mutation as in NSGA-II; a step along the difference of
        two mates; and a new uniform value for one coordinate.
        """
        context, rng, box = self.context, self.context.rng, self.context.box
        mothers = parents[rng.integers(len(parents), size=n)]
        fathers, others = mates[rng.integers(len(mates), size=(2, n))]
        sizes = np.minimum(STEP, max(step_size, 1e-6) * 10 ** rng.uniform(-0.7, 0.7, (n, 1)))
        steps = np.maximum(sizes, 0.7 * context.cell) * rng.standard_normal(mothers.shape)
        one_coordinate = np.arange(context.dim) == rng.integers(context.dim, size=(n, 1))
        some_coordinates = one_coordinate | (
            rng.random(mothers.shape) < np.maximum(rng.random((n, 1)) ** 3, 1 / context.dim)
        )
        kinds = [
            mothers + steps * some_coordinates,
            polynomial_mutation(simulated_binary_crossover(mothers, fathers, 5, rng), 20, context),
            mothers + rng.random((n, 1)) * (fathers - others) / 2,
            np.where(one_coordinate, box.corner + box.width * rng.uniform(-0.1, 1.1, mothers.shape), mothers),
        ]
        children = np.choose(rng.choice(4, (n, 1), p=_OPERATOR_PROBABILITIES), kinds)
        is_copy = (children == mothers).all(axis=1, keepdims=True)
        return context.snap(box.clip(np.where(is_copy, mothers + steps, children)))

    def _nearest(self, parent: Trial) -> list[Trial]:
        """Return the distinct evaluated points nearest to the parent, beginning with the parent itself."""
        trials = list({trial.x.tobytes(): trial for trial in (*self.known, parent)}.values())
        distances = np.linalg.norm(np.array([trial.x for trial in trials]) - parent.x, axis=1)
        return [trials[i] for i in np.argsort(distances, kind="stable")[: 3 * self.context.dim + 30]]

    def _fit_model(self, neighbours: list[Trial], parent: Trial) -> Spline | None:
        """Fit a model whose outputs are the objectives and then the constraints. Return None if that fails."""
        neighbours = [trial for trial in neighbours if (trial.constraints is None) == (parent.constraints is None)]
        results = values_of(neighbours)
        if parent.constraints is not None:
            results = np.hstack([results, np.array([trial.constraints for trial in neighbours])])
        return Spline.fit(np.array([trial.x for trial in neighbours]), results, 0.03 if self.context.noisy else 1e-8)
