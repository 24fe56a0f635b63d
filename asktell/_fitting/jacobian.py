"""Measures the Jacobian at one point, together with its own error and the noise of the model."""

import enum
import math

import attrs
import numpy as np

from .._results.evaluation import Evaluation
from .._scoring.sparsity import Sparsity
from .._util.types import Array, Mask
from .differences import ColumnSteps, Difference, Effect
from .directions import Directions
from .noise_slopes import first_order_change
from .probes import Probes

_MAX_ROUNDS = 16
_NOISY_STEP = 50.0  # a thousandth of a parameter is lost in the noise of a random model, so it starts at 5%
_PENALTY = 1e3  # a change so many times that on the other side, and the residuals themselves, is a penalty value
# The relative error wanted in a column, as a share of the least singular value of the normalized Jacobian. The
# estimated distance to the minimum is then uncertain by about this many standard errors.
_ACCURACY = 0.02
_PATTERN_MARGIN = 3.0  # A miss of so many times the most noise that there can be shows a wrong pattern,
_ROUNDING = 1e-8  # unless it is below this share of the largest difference.
_FINEST_ACCURACY = 1e-5  # asked of columns that depend on each other, which no accuracy could separate


class Evidence(enum.Enum):
    """What the secants to nearby evaluations say about a Jacobian that the model gave."""

    CONFIRMED = enum.auto()
    UNTESTED = enum.auto()
    CONTRADICTED = enum.auto()


@attrs.frozen(eq=False, kw_only=True)
class Linearization:
    """The model near a point, in the coordinates z of `directions`.

    Attributes:
        centre: The evaluation at z = 0.
        jacobian: Of the residuals, shape (m, n). A column whose effect is not `MEASURED` is zero.
        curvatures: The second derivative of the residuals along each axis, shape (m, n).
        constraint_jacobian: Of the told constraints, as `ObjectiveSpec.inequalities` lists them, shape (k, n).
        steps, errors: The step and the relative error of each column, shape (n,).
        noise: The length of the noise or rounding in the residuals of one evaluation.
        lowest: The feasible probe with the least value, or the centre if none is lower.
        is_at_edge: Whether some probe failed, gave a penalty or would have left the region.
        cost: How many probes it rests on.
        is_curved: Whether `valleys` has found that the Gauss-Newton step is inexact here.
        lacks_probes: Whether `valleys` has wanted probes that it could not have.
        evidence: None if all of the Jacobian comes from differences.
        wrong: The parameters whose given derivatives disagree with the differences that have taken their place.
        misfit_jacobian: Under a model of the noise, the same differences of the residuals before their transformation.
    """

    directions: Directions
    centre: Evaluation
    jacobian: Array
    curvatures: Array
    constraint_jacobian: Array
    steps: Array
    errors: Array
    effects: list[Effect]
    noise: float
    lowest: Evaluation
    is_at_edge: bool
    cost: int
    is_curved: bool = False
    lacks_probes: bool = False
    evidence: Evidence | None = None
    wrong: tuple[str, ...] = ()
    misfit_jacobian: Array | None = None

    @property
    def is_complete(self) -> bool:
        return not {Effect.FAILED, Effect.UNKNOWN} & set(self.effects) and self.evidence is not Evidence.CONTRADICTED

    def has_effect(self, effect: Effect) -> Mask:
        return np.array([each is effect for each in self.effects], dtype=bool)

    def chance_gain(self, scatter: float) -> float:
        """By how much the noise may lower the best of many sums of squares, whose residuals have this `scatter`."""
        return self.noise * (self.noise + 8 * scatter)  # one sum has the standard deviation 2 * noise * scatter


def linearize(
    probes: Probes, centre: Evaluation, wanted: Mask | None = None, directions: Directions | None = None
) -> Linearization:
    """Probe on both sides of `centre` in every direction, and again with other steps where those did not suit.

    Directions that share no residual are probed together, unless the probes fail to confirm that they share none.

    Args:
        wanted: Which of the `directions` to probe, if not all. The effect of the others is `FAILED`.
    """
    with np.errstate(all="ignore"):
        directions = directions or Directions(probes, centre.x)
        if wanted is None and probes.sparsity is not None:
            grouped = _Differencing(probes, centre, directions, probes.sparsity)
            linear = grouped.run(None)
            if grouped.confirms_pattern:
                return linear
        return _Differencing(probes, centre, directions).run(wanted)


class _Differencing:
    def __init__(
        self, probes: Probes, centre: Evaluation, directions: Directions, sparsity: Sparsity | None = None
    ) -> None:
        assert centre.residuals is not None
        self.probes, self.centre, self.lowest = probes, centre, centre
        self.directions, self.sparsity, self.has_stray_changes = directions, sparsity, False
        self.m, self.size = len(centre.residuals), float(np.linalg.norm(centre.residuals))
        self.outputs = outputs_of(probes, centre)
        self.misfits = probes.history.misfits.residuals.get(centre)  # Their changes follow those of the outputs.
        self.width = len(self.outputs) + (0 if self.misfits is None else len(self.misfits))
        travels = np.abs(directions.coordinates(centre.x if probes.scaling.x0 is None else probes.scaling.x0))
        longest = np.maximum(directions.ahead, directions.behind)
        self.columns = [
            ColumnSteps(*each) for each in np.column_stack([directions.shortest, longest, travels]).tolist()
        ]
        self.measured_noise: float | None = None
        self.is_at_edge = False
        self.used: set[bytes] = set()

    def run(self, wanted: Mask | None) -> Linearization:
        first = _NOISY_STEP if self.probes.is_noisy else 1.0
        steps = {j: min(first, column.longest) for j, column in enumerate(self.columns) if column.longest > 0}
        steps = {j: step for j, step in steps.items() if wanted is None or wanted[j]}
        for _ in range(_MAX_ROUNDS):
            if not steps or self.has_stray_changes:
                break
            self._difference(steps)
            steps = self._searching_steps()
            # A step beyond the linear range would spoil the measurement of the noise. One without effect does not.
            if all(self.columns[j].has_changed_nothing for j in steps):
                if self.measured_noise is None or not steps:
                    self._measure_noise()
                steps = self._searching_steps() or self._refining_steps()
        return self._linearization()

    @property
    def confirms_pattern(self) -> bool:
        """Whether the difference across the directions has missed no more than the second differences allow for.

        A probe that fails or meets a penalty does not show which of its directions is the cause.
        """
        limits = [min(each.most_noise for each in column.usable) for column in self.columns if column.usable]
        if self.has_stray_changes or self.is_at_edge or self.measured_noise is None:
            return False
        return self.measured_noise <= _PATTERN_MARGIN * math.hypot(*limits) + _ROUNDING * self._strongest

    @property
    def _strongest(self) -> float:
        return max((each.signal for column in self.columns for each in column.usable), default=0.0)

    @property
    def noise(self) -> float:
        """The noise as measured, or else as the second differences limit it. It cannot exceed the residuals."""
        limits = sorted(min(each.most_noise for each in column.usable) for column in self.columns if column.usable)
        if self.measured_noise is not None:
            return min(self.measured_noise, self.size)
        if limits:
            return min(limits[(len(limits) - 1) // 2], self.size)
        changed = [[each.most_noise for each in column.differences.values() if each.changed] for column in self.columns]
        return min(max(map(min, filter(None, changed)), default=math.inf), self.size)

    @property
    def _most_noise(self) -> float:
        """The most noise that the evidence allows. It decides whether a step without a slope is too short or long."""
        limits = [min(each.most_noise for each in column.usable) for column in self.columns if column.usable]
        return min(max([*limits, self.noise]), self.size, 2 * self.noise if self.measured_noise else math.inf)

    def _searching_steps(self) -> dict[int, float]:
        noise = self._most_noise
        for column in self.columns:
            column.noise = noise
        steps = {j: column.searching_step() for j, column in enumerate(self.columns) if column.tried}
        return {j: step for j, step in steps.items() if step is not None}

    def _refining_steps(self) -> dict[int, float]:
        noise = self.noise
        best = [each for column in self.columns if (each := column.best(noise)) is not None]
        if not best or max(sum(each.errors(noise)) for each in best) <= _FINEST_ACCURACY:
            return {}
        normalized = np.array([each.slope[: self.m] * each.step / each.signal for each in best])
        target = max(_ACCURACY * float(np.linalg.svd(normalized, compute_uv=False)[-1]), _FINEST_ACCURACY)
        steps = {j: column.refining_step(noise, target) for j, column in enumerate(self.columns)}
        return {j: step for j, step in steps.items() if step is not None}

    def _difference(self, steps: dict[int, float]) -> None:
        """Try one step along each of some directions."""
        directions, sparsity = self.directions, self.sparsity
        groups: dict[tuple[int, bool], dict[int, Array]] = {}  # the move along each direction
        for j, step in steps.items():
            sign = 1 if step <= directions.ahead[j] else -1
            is_central = step <= min(directions.ahead[j], directions.behind[j])
            number = j if sparsity is None else int(sparsity.groups[j])
            groups.setdefault((number, is_central), {})[j] = sign * step * directions.matrix[:, j]
        moves = [(np.sum([*group.values()], axis=0), is_central) for (_, is_central), group in groups.items()]
        for group, pair in zip(groups.values(), self._pairs(moves), strict=True):
            for j in group:
                self._take_pair(j, steps[j], pair)
            if sparsity is not None:
                is_outside = ~sparsity.pattern[:, list(group)].any(axis=1)
                self.has_stray_changes |= any(self._change(each)[is_outside].any() for each in pair or ())

    def _take_pair(self, j: int, step: float, pair: list[Evaluation] | None) -> None:
        column = self.columns[j]
        offsets = [float(self.directions.coordinates(each.x)[j]) for each in pair or ()]
        if pair is None or len({0.0, *offsets}) <= len(offsets):
            column.missing.append(step)
        elif len(pair) < 2:
            column.failed.append(step)
        else:
            rows = True if self.sparsity is None else self.sparsity.pattern[:, j]
            changes = rows * self._change(pair[0]), rows * self._change(pair[1])
            column.differences[step] = Difference.of((offsets[0], offsets[1]), changes, self.m)

    def _pairs(self, moves: list[tuple[Array, bool]]) -> list[list[Evaluation] | None]:
        """Evaluate two points on the line of each move: on both sides if its flag allows, and else at 1 and 1/2.

        If one side fails, the other gets a second point. Fewer than two come back if that fails too, and None if a
        point was not evaluated.
        """
        found = self._evaluate([m for m, _ in moves] + [-m if is_central else m / 2 for m, is_central in moves])
        pairs, halves = [], {}
        for k, (move, is_central) in enumerate(moves):
            pair = self._without_failures([found[k], found[k + len(moves)]])
            if is_central and pair is not None and len(pair) == 1:
                halves[k] = move / 2 if pair[0] is found[k] else -move / 2
            pairs.append(pair)
        for k, half in zip(halves, self._evaluate(list(halves.values())), strict=True):
            pairs[k] = self._without_failures([*(pairs[k] or ()), half])
        return pairs

    def _evaluate(self, moves: list[Array]) -> list[Evaluation | None]:
        """Return the evaluation after each move. One outside the region is not run, and counts as failed."""
        outside = attrs.evolve(self.centre, value=math.nan, feasible=False)
        evaluations = self.probes.at([self.directions.point(move) for move in moves], self.centre.x, outside=outside)
        self.used |= {e.x.tobytes() for e in evaluations if e and self.probes.is_probe(e)}
        self.lowest = min([self.lowest, *(e for e in evaluations if e and e.feasible)], key=lambda e: e.value)
        return evaluations

    def _without_failures(self, pair: list[Evaluation | None]) -> list[Evaluation] | None:
        if any(each is None for each in pair):
            return None
        good = [each for each in pair if each is not None and not each.failed]
        changes = [np.linalg.norm(self._change(each)[: self.m]) for each in good]
        # Without a change on the other side there is nothing to compare with, if the residuals are zero too.
        limit = _PENALTY * max(min(changes, default=0), self.size) or math.inf
        good = [each for each, change in zip(good, changes, strict=True) if change <= limit]
        self.is_at_edge |= len(good) < len(pair)
        return good

    def _measure_noise(self) -> None:
        """Take one more difference, across the directions. What the Jacobian misses of it is noise."""
        directions, noise = self.directions, self.noise
        best = [column.best(noise) for column in self.columns]
        if not any(best):
            return
        # The weights are uneven, so that rounding errors differ from those of the other probes.
        weights = np.linspace(0.6, 0.9, len(best)) / math.sqrt(len(best))
        unchanged = [min(1.0, column.longest) * column.has_changed_nothing for column in self.columns]
        steps = np.array([each.step if each else other for each, other in zip(best, unchanged, strict=True)])
        is_central = steps <= 1.01 * np.minimum(directions.ahead, directions.behind)
        has_central = any(each and central for each, central in zip(best, is_central, strict=True))
        z = weights * steps * (is_central if has_central else np.where(directions.ahead >= directions.behind, 1, -1))
        (pair,) = self._pairs([(directions.matrix @ z, has_central)])
        if pair is None or len(pair) < 2:
            return
        jacobian = np.array([each.slope if each else np.zeros(self.width) for each in best]).T
        moves = [directions.coordinates(each.x) for each in pair]
        misses = [self._change(e) - jacobian @ move for e, move in zip(pair, moves, strict=True)]
        shares = np.divide(z, steps, out=np.zeros(len(z)), where=steps > 0)
        s, t = (float(np.nansum(move / steps * shares, where=steps > 0) / (shares @ shares)) for move in moves)
        if len({0.0, s, t}) == 3:
            miss = Difference.of((s, t), (misses[0], misses[1]), self.m)
            gains = shares * [each.signal_gain if each else 0.0 for each in best]
            self.measured_noise = miss.signal / math.hypot(miss.signal_gain, *gains)

    def _change(self, evaluation: Evaluation) -> Array:
        change = outputs_of(self.probes, evaluation) - self.outputs
        if self.misfits is None:
            return change
        change[: self.m] = first_order_change(self.probes.history, self.centre, evaluation)
        return np.append(change, self.probes.history.misfits.residuals[evaluation] - self.misfits)

    def _linearization(self) -> Linearization:
        noise, n = self.noise, len(self.columns)
        best = [column.best(noise) for column in self.columns]
        accuracy = min((sum(each.errors(noise)) for each in best if each), default=math.inf)
        slopes, curvatures = np.zeros((self.width, n)), np.zeros((self.m, n))
        for j, (column, each) in enumerate(zip(self.columns, best, strict=True)):
            if each is not None:
                slopes[:, j], curvatures[:, j] = each.slope, each.curvature[: self.m]
            elif column.differences:  # it may still act on the constraints
                slopes[self.m :, j] = next(iter(column.differences.values())).slope[self.m :]
        steps = [each.step if each else 1.0 for each in best]
        if self.probes.is_noisy:
            steps = [column.averaging_step(noise) for column in self.columns]
            # A one-sided difference has seven times the noise of a central one, so a shorter central step does better.
            rooms = np.minimum(self.directions.ahead, self.directions.behind).tolist()
            steps = [min(step, room) if 7 * room > step else step for step, room in zip(steps, rooms, strict=True)]
        noises = sorted(each.own_noise(noise) for each in best if each)
        return Linearization(
            directions=self.directions,
            centre=self.centre,
            jacobian=slopes[: self.m],
            curvatures=curvatures,
            constraint_jacobian=np.nan_to_num(slopes[self.m : len(self.outputs)]),
            misfit_jacobian=None if self.misfits is None else slopes[len(self.outputs) :],
            steps=np.array(steps),
            errors=np.array([sum(each.errors(noise)) if each else 0.0 for each in best]),
            effects=[column.effect(accuracy) for column in self.columns],
            noise=noises[len(noises) // 2] if noises else 0.0,
            lowest=self.lowest,
            is_at_edge=self.is_at_edge,
            cost=len(self.used),
        )


def outputs_of(probes: Probes, evaluation: Evaluation) -> Array:
    """Return the residuals of a successful evaluation, followed by its `inequalities`."""
    assert evaluation.residuals is not None
    return np.concatenate([evaluation.residuals, inequalities(probes, evaluation)])


def inequalities(probes: Probes, evaluation: Evaluation) -> Array:
    """Return the told constraints as numbers that are at or below 0 where they are met."""
    constraints = evaluation.constraints
    return np.zeros(0) if constraints is None else probes.history.objectives.inequalities(constraints)
