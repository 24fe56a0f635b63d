"""Takes a fit's errors from the one-sided differences that its search has left in the history.

Central differences, a test of the noise, the probes of `valleys` and a last step make a cluster wait four times or
more. If the search has a whole Jacobian close to the minimum, one batch of eight points shows whether it is enough:
two measure its error, five the rise of the sum of squares over one standard error in the most doubtful directions, and
one is the Gauss-Newton step. Anything less than a plain minimum is left to the full check.
"""

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from .._results.evaluation import Evaluation
from .._util.types import Array, Indices
from .analysis import TOLERANCE, Analysis, analyse
from .assessment import Assessment, assess_at
from .differences import Difference, Effect
from .directions import Directions
from .jacobian import Linearization
from .probes import Probes
from .verdict import Verdict, judge

_RECENT = 600  # evaluations that are searched for differences, beyond those of three Jacobians
_MAX_CENTRES = 12  # the best points that are tried as their centre
_NEAR = 0.3  # standard errors from the minimum, within which a Jacobian is worth the test
_MAX_INACCURACY = 0.1  # standard errors by which its error may blur the distance to the minimum
_DIRECTIONS = 5
_LEAST_STEP = 0.3  # standard errors along each of them, where the bounds leave no room for one
_LEAST_RISE = 0.15  # of the sum of squares there, as a share of what the Jacobian predicts
_ROUNDING = 0.35  # An input file may move a point by this share of its distance from the centre.


@attrs.frozen(eq=False)
class OneSidedCheck:
    """A Jacobian from the history that puts its centre near a minimum.

    Attributes:
        analysis: Of the centre, as if the Jacobian were exact.
        offsets: The step of each difference, in the coordinates z of the linearization.
        doubtful: The moves along which the rise is measured.
    """

    probes: Probes
    analysis: Analysis
    offsets: Array
    doubtful: list[Array]

    @classmethod
    def at(cls, probes: Probes, centre: Evaluation, ends: list[Evaluation]) -> "OneSidedCheck | None":
        """Return the check for the differences from `centre` to `ends`, one for each column, if it is worthwhile."""
        assert centre.residuals is not None
        directions, sparsity = Directions(probes, centre.x), probes.sparsity
        offsets = np.array([directions.coordinates(end.x)[j] for j, end in enumerate(ends)])
        changes = np.array([end.residuals for end in ends]) - centre.residuals
        jacobian = changes.T / offsets * (True if sparsity is None else sparsity.pattern)
        if not (np.isfinite(jacobian).all() and jacobian.any(axis=0).all()):
            return None
        misfits = probes.history.misfits.residuals
        linear = Linearization(
            directions=directions,
            centre=centre,
            jacobian=jacobian,
            curvatures=np.zeros(jacobian.shape),
            constraint_jacobian=np.zeros((0, len(ends))),
            steps=np.ones(len(ends)),
            errors=np.zeros(len(ends)),
            effects=[Effect.MEASURED] * len(ends),
            noise=0.0,
            lowest=centre,
            is_at_edge=False,
            cost=0,
            misfit_jacobian=(np.array([misfits[end] for end in ends]) - misfits[centre]).T / offsets
            if misfits
            else None,
        )
        analysis = analyse(probes, linear, centre.x, centre.residuals, np.zeros(0))
        is_plain = analysis.rank == len(ends) and not analysis.is_undetermined.any() and len(analysis.effects) > 0
        is_near = analysis.remaining <= _NEAR * min(analysis.deviation, analysis.scatter)
        doubtful = _doubtful_moves(analysis) if is_plain and is_near else None
        return None if doubtful is None else cls(probes, analysis, offsets, doubtful)

    def run(self, evaluate: Callable[[Array], object] | None = None) -> Assessment | None:
        """Return an assessment that shows convergence, or that the Jacobian is too inexact. None means neither.

        Without `evaluate`, only the history is used.
        """
        analysis, directions = self.analysis, self.analysis.linear.directions
        assert analysis.step is not None
        with np.errstate(all="ignore"):
            # The signs alternate, or the noise of the centre, which is in every column, would add up.
            is_free = 2 * np.abs(self.offsets) < np.minimum(directions.ahead, directions.behind)
            signs = np.where(is_free & (np.arange(len(is_free)) % 2 == 1), -1, 1)
            across = directions.matrix @ (self.offsets * signs * np.linspace(0.7, 1.3, len(signs)))
            points = [directions.point(move) for move in (analysis.step, across, 2 * across, *self.doubtful)]
        if evaluate is not None:
            evaluate(np.array(points))
        with np.errstate(all="ignore"):
            found = [each for each in map(self._evaluation_at, points) if each is not None and not each.failed]
            return self._assessment(found[0], found[1:3], found[3:]) if len(found) == len(points) else None

    def _evaluation_at(self, point: Array) -> Evaluation | None:
        if (found := self.probes.history.find(point)) is not None:
            return found
        coordinates, told = self.analysis.linear.directions.coordinates, _recently_told(self.probes)
        misses = {each: float(np.abs(coordinates(each.x) - coordinates(point)).max()) for each in told}
        near = [each for each in told if misses[each] <= _ROUNDING * np.abs(coordinates(point)).max()]
        return min(near, key=misses.__getitem__, default=None)

    def _miss(self, evaluation: Evaluation) -> tuple[Array, Array]:
        """Return the change of the residuals that the Jacobian predicts, and what must be added to that."""
        assert evaluation.residuals is not None
        linear = self.analysis.linear
        predicted = linear.jacobian @ linear.directions.coordinates(evaluation.x)
        return predicted, evaluation.residuals - self.analysis.residuals - predicted

    def _assessment(self, step: Evaluation, across: list[Evaluation], far: list[Evaluation]) -> Assessment | None:
        analysis, linear, best = self.analysis, self.analysis.linear, self.probes.history.best
        misses = self._miss(across[0])[1], self._miss(across[1])[1]
        error = Difference.of((1, 2), misses, len(analysis.residuals)).signal / math.sqrt(len(self.offsets))
        linear = attrs.evolve(linear, errors=error / np.linalg.norm(linear.jacobian * self.offsets, axis=0))
        # The term that Gauss-Newton leaves out, as a share of the one that it keeps.
        shares, rises = [], []
        for predicted, miss in map(self._miss, far):
            shares.append(float(2 * analysis.residuals @ miss / (predicted @ predicted)))
            rises.append(shares[-1] + min(1.0, float(np.sum((predicted + miss) ** 2) / (predicted @ predicted))))
        evaluation = min(step, linear.centre, key=lambda each: each.value)
        final = assess_at(self.probes, linear, evaluation).analysis
        if not (final.inaccuracy <= _MAX_INACCURACY and final.rank == analysis.rank):
            return Assessment(final, Verdict(False, "One-sided differences are too inexact here."), evaluation)
        is_best = best is not None and evaluation.value <= best.value + (TOLERANCE * analysis.deviation) ** 2
        if not (is_best and min(rises) >= _LEAST_RISE):
            return None
        # The step has missed the minimum by this many standard errors, for want of that term.
        left = analysis.remaining / analysis.deviation * max(map(abs, shares)) / min(1, 1 + min(shares))
        is_near = math.hypot(left, final.remaining / final.deviation) <= TOLERANCE
        if not is_near:
            return None
        final = attrs.evolve(final, inaccuracy=max(final.inaccuracy, left))
        verdict = judge(final, is_feasible=True)
        return Assessment(final, verdict, evaluation) if verdict.converged else None


def _doubtful_moves(analysis: Analysis) -> list[Array] | None:
    """Return moves of one standard error: on along the step, as a slow descent goes, and along the weakest axes."""
    directions, axes = analysis.linear.directions, analysis.axes / analysis.effects
    along = axes @ (analysis.change @ analysis.linear.jacobian @ axes)
    moves = []
    for z in [along, *axes.T[::-1]][int(not along.any()) :][:_DIRECTIONS]:
        move = directions.matrix @ z * analysis.deviation / np.linalg.norm(analysis.linear.jacobian @ z)
        ahead, behind = np.minimum(directions.room(np.column_stack([move, -move])), 1)
        if not max(ahead, behind) >= _LEAST_STEP:
            return None
        moves.append(move * (ahead if ahead >= behind else -behind))
    return moves


def _stencils(probes: Probes) -> Iterator[tuple[Evaluation, list[Evaluation]]]:
    """Yield the best recent points from which a step has been taken along every parameter, with those steps' ends."""
    history, best, varied, sparsity = probes.history, probes.history.best, probes.varied, probes.sparsity
    is_plain = not (probes.is_noisy or history.region or history.probes) and len(varied) == len(probes.scaling.free)
    if not is_plain or best is None or best.residuals is None or best.constraints is not None:
        return
    groups = np.arange(len(varied)) if sparsity is None else sparsity.groups
    first = max(history.first_current, len(history) - 3 * len(varied) - _RECENT)
    recent = sorted((each for each in history.evaluations[first:] if not each.failed), key=lambda each: each.value)
    points = np.array([each.x for each in recent]).reshape(-1, len(best.x))[:, varied]
    is_left = np.array(
        [each.value <= best.value * (1 + 1 / max(1, len(best.residuals) - len(varied))) for each in recent]
    )
    for _ in range(_MAX_CENTRES):
        if not is_left.any():
            return
        seed = int(is_left.argmax())  # It is a centre, or else one of its neighbours is.
        is_left[seed] = False
        for centre in [seed, *_neighbours(points, seed, groups).values()][:3]:
            ends = _neighbours(points, centre, groups)
            is_left[list(ends.values())] = False
            if len(ends) > groups.max():
                yield recent[centre], [recent[ends[group]] for group in groups.tolist()]
                break


def _neighbours(points: Array, centre: int, groups: Indices) -> dict[int, int]:
    """Return, by group, the nearest row that differs from the centre in the columns of just that group."""
    differs = points != points[centre]
    first = groups[differs.argmax(axis=1)]
    rows = np.flatnonzero((differs == (groups == first[:, None])).all(axis=1))
    rows = rows[np.argsort(-np.abs(points[rows] - points[centre]).max(axis=1), kind="stable")]
    return dict(zip(first[rows].tolist(), rows.tolist(), strict=True))


def _recently_told(probes: Probes) -> list[Evaluation]:
    """Return the latest evaluations that the search has not proposed."""
    entries = (probes.history.by_point.get(each.x.tobytes()) for each in probes.history.evaluations[-_RECENT:])
    return [entry.evaluation for entry in entries if entry is not None and entry.origin == "told"]


def worthwhile_check(probes: Probes, tried: set[Evaluation]) -> OneSidedCheck | None:
    """Return the check at the best centre that is not among those `tried`, to which the unsuitable ones are added."""
    with np.errstate(all="ignore"):
        for centre, ends in _stencils(probes):
            if centre not in tried:
                if (check := OneSidedCheck.at(probes, centre, ends)) is not None:
                    return check
                tried.add(centre)
    return None


def stored_check(probes: Probes) -> Assessment | None:
    """Return the assessment of a check that the history holds in full, if one shows convergence."""
    tried: set[Evaluation] = set()
    while _recently_told(probes) and (check := worthwhile_check(probes, tried)) is not None:
        if (assessment := check.run()) is not None and assessment.verdict.converged:
            return assessment
        tried.add(check.analysis.linear.centre)
    return None
