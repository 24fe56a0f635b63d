"""Scores the points within reach by the model: first by the risk of breaking a limit, and then by the value."""

import math
from typing import NamedTuple, Self

import attrs
import numpy as np

from asktell.search import Array, Context, Indices
from asktell.search.numerics import LocalSurrogate

from .._numerics import matrix_root
from .._surrogate.problem import ModelProblem
from .._surrogate.step import minimum

_SAFETY = 2  # standard errors by which a constraint must be predicted to hold
_FEW_SAMPLES = 3  # With so many samples the margin is doubled, as the variances themselves are still uncertain.
_TOLERATED = 1.0  # times the noise of a constraint. The margin allows an excess that is so small.
_LEAST_MARGIN = 0.3  # the share of the margin that is kept in any case
_MARGIN_REFUND = 0.7  # the share of the cost of its margin that a point is credited with
_DITHER, _SETTLED = 0.7, 40  # the factor on the random slope, which is reached with so many samples
_FRESH_FAILURE, _FAILURE_RADIUS = 20, 0.5  # For so many results, a failure rules out this share of the reach around it.
_SHORT_DESCENT = 5  # expansions
_FIRST_CANDIDATES, _PARENTS, _CHILDREN = 24, 4, 14
_REFINEMENTS = (0.5, 0.25, 0.12)  # the steps from the best candidates, as shares of the reach
_PROJECTED = 8  # candidates, if none is inside the region by chance
_DISCRETE_CHANCE = 0.25  # that a candidate gets another value of an integer or a choice


@attrs.frozen(eq=False)
class Reach:
    """The box in which the next point may lie, around the present point."""

    context: Context
    here: Array
    low: Array
    high: Array

    @property
    def half(self) -> Array:
        return (self.high - self.low) / 2

    def scattered(self, centres: Array, share: float, rng: "np.random.Generator") -> Array:
        """Return a random point near each centre. Integers and choices seldom change, but then by a whole step."""
        moves = share * self.half * rng.standard_normal(centres.shape)
        is_moved = rng.random(centres.shape) < _DISCRETE_CHANCE
        cell = self.context.cell_at(self.here)
        steps = np.where(
            self.context.is_choice, rng.uniform(self.low, self.high, centres.shape) - centres, np.sign(moves) * cell
        )
        return np.asarray(centres + np.where(is_moved & (np.abs(moves) < cell), steps, moves))

    def allowed(self, points: Array) -> Array:
        """Return the points moved into the box, without those that cannot be had there or are outside the region."""
        context, region = self.context, self.context.region
        points = context.snap(points.clip(self.low, self.high))
        points = np.where((points < self.low) | (points > self.high), self.here, points)
        if region is None:
            return points
        if (is_inside := region.contains(points)).sum() > 2:
            return np.asarray(points[is_inside])
        moves = region.confine(points[-_PROJECTED:]) - self.here
        room = np.where(moves > 0, self.high - self.here, self.low - self.here) / moves
        shortened = self.here + moves * np.where(moves != 0, room, 1).min(axis=1, keepdims=True).clip(0, 1)
        return np.vstack([points[is_inside], shortened[region.contains(shortened)]])


class Candidates(NamedTuple):
    """Points with their predicted values, what trying each may gain beyond that, and a risk that is 0 if it is safe."""

    points: Array
    values: Array
    hopes: Array
    risks: Array

    def order(self, optimism: Array | float) -> Indices:
        """Return the rows from the best to the worst, if each value is lower by so many times its hope."""
        return np.lexsort((np.nan_to_num(self.values - optimism * self.hopes, nan=math.inf), self.risks))

    def joined(self, other: "Candidates") -> "Candidates":
        return Candidates(*map(np.concatenate, zip(self, other, strict=True)))


@attrs.frozen(eq=False)
class Scorer:
    """Judges points within reach.

    Attributes:
        variances: For each group of outputs, what its errors add to the variance of the value and of each inequality
            where its relative variance is 1.
        failures: The points at which evaluations have lately failed, each followed by the number of results since.
        prices: The Lagrange multipliers of the inequalities.
        slope: A random error of the gradient. It moves the point to and fro, which alone can tell a drifting optimum
            from a drifting level.
    """

    reach: Reach
    problem: ModelProblem
    variances: Array
    failures: Array
    prices: Array | float = 0.0
    slope: Array = attrs.Factory(lambda self: 0 * self.reach.here, takes_self=True)

    @classmethod
    def of(cls, model: LocalSurrogate, reach: Reach, failures: Array) -> Self | None:
        """Return None if the objective fails on the model's predictions."""
        free = np.flatnonzero((reach.half > 0) & (reach.context.cell == 0))
        problem = ModelProblem(model, free, reach.low, reach.high, float(reach.half[free].max(initial=1e-9)))
        changes = [each for each, _ in problem.effects_of_errors(reach.here)]
        if not changes:
            return None
        return cls(reach, problem, np.array([(each**2).sum(axis=0) for each in changes]), failures)

    def candidates(self, optimism: float, extra: int, rng: "np.random.Generator") -> Candidates:
        """Return promising points, and `extra` further ones around the best."""
        reach, shape = self.reach, (_FIRST_CANDIDATES, len(self.reach.here))
        margins = self._margins(self._errors(reach.here[None]))[0]
        found = minimum(self.problem.with_margins(margins), reach.here, _SHORT_DESCENT)
        optimum = reach.here if found is None else found.at.x
        corners = reach.here + reach.half * rng.choice([-1, 1], shape)
        near = reach.scattered(np.broadcast_to(optimum, shape), 0.3, rng)
        points = np.vstack([corners, rng.uniform(reach.low, reach.high, shape), optimum, reach.here, near])
        scorer = self
        if found is not None and optimism > 0:
            slope = self._random_slope(optimum, found.multipliers, rng)
            scorer = attrs.evolve(self, prices=found.multipliers, slope=slope)
        pool = scorer.scored(points)
        for share in (*_REFINEMENTS, *[_REFINEMENTS[1]] * bool(extra)) if len(pool.points) else ():
            parents = pool.points[pool.order(optimism)[:_PARENTS]]
            pool = pool.joined(
                scorer.scored(reach.scattered(parents.repeat(_CHILDREN + extra // _PARENTS, 0), share, rng))
            )
        return pool

    def scored(self, points: Array) -> Candidates:
        if not len(points := self.reach.allowed(points)):
            return Candidates(points, *np.empty((3, 0)))
        model, errors = self.problem.model, self._errors(points)
        values, excess = self.problem.values(points, model(points))
        if excess.shape[1] != errors.shape[1] - 1:  # The objective has failed on a prediction.
            return Candidates(points[:0], *np.empty((3, 0)))
        margins = self.problem.limited(self._margins(errors))
        told = slice(self.problem.told_inequalities(excess.shape[1]))
        scales = np.sqrt(self.variances.sum(axis=0)[1:])
        risks = (np.maximum(excess + margins, 0) / np.where(scales > 0, scales, 1))[:, told].sum(axis=1)
        # A point that is evaluated needs less of a margin afterwards, which is a further gain from trying it.
        hopes = errors[:, 0] + _MARGIN_REFUND * (margins * self.prices).sum(axis=1)
        hopes += (points - self.reach.here) @ self.slope
        return Candidates(points, values, hopes, np.nan_to_num(risks, nan=math.inf) + self._failure_risks(points))

    def _margins(self, errors: Array) -> Array:
        """Return by how much each inequality must be predicted to hold, given the result of `_errors`."""
        model = self.problem.model
        noise = np.sqrt(np.array([part.kernel.noise for _, part in model.parts]) @ self.variances[:, 1:])
        margins = _SAFETY * (1 + _FEW_SAMPLES / len(model.samples.x)) * errors[:, 1:]
        return np.asarray(np.maximum(margins - _TOLERATED * noise, _LEAST_MARGIN * margins))

    def _errors(self, points: Array) -> Array:
        """Return the standard errors of the value and of each inequality, shape (n, 1 + k)."""
        return np.asarray(np.sqrt(self.problem.model.variances(points).T @ self.variances))

    def _random_slope(self, optimum: Array, prices: Array, rng: "np.random.Generator") -> Array:
        """Return a sample of the error of the Lagrangian's gradient. The first moves explore enough without it."""
        slope, covariance = np.zeros(len(optimum)), self.problem.uncertainty(optimum, prices).gradient
        slope[self.problem.free] = matrix_root(covariance) @ rng.standard_normal(len(covariance))
        return _DITHER * min(1, len(self.problem.model.samples.x) / _SETTLED) ** 2 * slope

    def _failure_risks(self, points: Array) -> Array:
        """Return more than 0 for the points that are near a fresh failure, or near more failures than successes."""
        if not len(self.failures):
            return np.zeros(len(points))
        width = np.maximum(self.reach.half, self.reach.half.max() / 10 or 1.0) * _FAILURE_RADIUS
        to_failures, to_successes = (
            (((points[:, None] - others) / width) ** 2).sum(axis=2)
            for others in (self.failures[:, :-1], self.problem.model.samples.x)
        )
        failed, succeeded = ((1 / (1 + squares**2)).sum(axis=1) for squares in (to_failures, to_successes))
        nearest = to_failures[:, self.failures[:, -1] < _FRESH_FAILURE].min(axis=1, initial=1)
        return np.asarray(np.maximum((failed - succeeded) / (failed + succeeded), 0) + (1 - nearest))
