"""Tells a minimum from a saddle or a shoulder, in the directions where the Jacobian cannot.

The Hessian of the sum of squares is twice J^T J + sum(r_i r_i''), and Gauss-Newton keeps the first term alone. Where
the data determine a direction poorly, the second can cancel it. Such directions are probed for their second
derivatives. If the quadratic model of the residuals then predicts a better point, that is evaluated.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from .._linear.decomposition import Decomposition
from .._linear.reduction import column_lengths, triangular_factor
from .._results.evaluation import Evaluation
from .._util.types import Array, Mask
from .analysis import TOLERANCE, Analysis, analyse
from .jacobian import Linearization, inequalities
from .probes import Probes

# A direction is probed if a generous estimate of the second term is so many times the first. At stationary points of
# common curves, the estimate was above 3.5 wherever the second term took away half of the first.
_DOUBTFUL = 3.0
_NOTABLE = 0.3  # It is probed too if the pure second derivatives, which are known, add up to this share.
_LEAST_BEND = 1e-3  # For each first step: even a product of parameters changes its slope over their own size.
_MAX_PROBE = 100.0  # first steps, which is a tenth of a parameter
_MAX_COUPLED = 5  # the most doubtful directions, whose mixed derivatives are measured too
_MULTIPLES = np.geomspace(0.1, 100, 31)  # of a probe's step, at which the model is examined
_AMPLE_GAIN = 0.1  # variances. A longer step than it takes to gain so much is less sure to succeed.
_SHORTENINGS = (1.0, 0.3)  # of a step that promises a gain, tried until one brings it
_FLAT = 0.1  # A direction is flat if a tenth of a parameter changes the residuals by less, in standard deviations.
_ROUNDING = 1e-13  # of the sum of squares
# A walk along a valley has strides between these changes of a parameter's logarithm, and at most so many of them.
_STRIDES, _MAX_STRIDES = (0.2, 2.5), 30
_MAX_CORRECTIONS = 3  # steps down to the floor after one stride
_Correction = Callable[[Array], Array]


def follow_valleys(probes: Probes, linear: Linearization) -> Linearization:
    """Return `linear` with any better point as its `lowest`. Nothing is evaluated far from a stationary point."""
    centre = linear.centre
    if not (linear.is_complete and centre.feasible and centre.value) or centre.residuals is None:
        return linear
    with np.errstate(all="ignore"):
        analysis = analyse(probes, linear, centre.x, centre.residuals, inequalities(probes, centre))
        deviation = analysis.deviation if analysis.deviation > 0 else analysis.scatter
        # The sum of squares cannot fall by more than itself.
        if analysis.remaining > max(deviation, analysis.scatter) or centre.value < (TOLERANCE * deviation) ** 2:
            return linear
        return _Valleys(probes, analysis, deviation).followed() if len(analysis.effects) else linear


class _Valleys:
    def __init__(self, probes: Probes, analysis: Analysis, deviation: float) -> None:
        self.probes, self.analysis, self.deviation = probes, analysis, deviation
        self.linear = analysis.linear
        self.lowest, self.is_complete = self.linear.lowest, True
        self.least = analysis.remaining**2 + (TOLERANCE * deviation) ** 2  # the least gain that counts
        self.ample = analysis.remaining**2 + _AMPLE_GAIN * deviation**2 + 2 * self.linear.chance_gain(analysis.scatter)
        # The principal directions for relative changes of the parameters, as columns. Their strengths are the changes
        # of the residuals, in standard deviations, by a tenth of the parameters.
        basis = np.linalg.qr(analysis.axes)[0]
        parts = Decomposition.of(analysis.reduced @ basis)
        self.principal, self.strengths = basis @ parts.axes.T, parts.effects * _MAX_PROBE / deviation

    def followed(self) -> Linearization:
        steps, is_curved = self._doubtful_steps(), False
        if len(steps):
            second = self._second_derivatives(steps)
            hessian, first = self._hessian(steps, second), column_lengths(self.analysis.reduced @ steps.T) ** 2
            is_resolved = first > (TOLERANCE * self.deviation) ** 2
            is_curved = bool((np.abs(hessian.diagonal() - first) > _NOTABLE * first)[is_resolved].any())
            self._try_best_promise(steps, second, hessian)
        for k in np.flatnonzero(self.strengths < (1 if is_curved else _FLAT)).tolist():
            for sign in (-1, 1):
                if self.is_complete and self.linear.centre.value - self.lowest.value < 10 * self.ample:
                    self._walk(k, sign)
        chance = self.linear.chance_gain(self.analysis.scatter)
        return attrs.evolve(
            self.linear,
            lowest=self.lowest,
            is_curved=is_curved or self.linear.centre.value - self.lowest.value > self.least + chance,
            lacks_probes=not self.is_complete,
        )

    def _try_best_promise(self, steps: Array, second: dict[tuple[int, int], Array], hessian: Array) -> None:
        correction = self._correction(self.strengths > 1)
        promises = (self._promise(steps, second, mixture, correction) for mixture in _mixtures(hessian))
        gain, straight, bend = max(promises, key=lambda promise: promise[0])
        if self.is_complete and gain > self.least:
            tried = []
            for share in _SHORTENINGS:
                tried += self._evaluate([share * straight + share**2 * bend])
                if self.lowest is tried[-1]:
                    break
            self.is_complete &= any(each is not None and not each.failed for each in tried)

    def _correction(self, is_firm: Mask) -> _Correction:
        """Return the map from residuals to the move by which these directions take up what they can of them."""
        firm = self.principal[:, is_firm]
        root = firm @ np.linalg.pinv(self.analysis.reduced @ firm)

        def correction(residuals: Array) -> Array:
            # The seminormal equations need no copy of the Jacobian. Solving them twice removes their rounding errors.
            z = -root @ (residuals @ self.linear.jacobian @ root)
            return np.asarray(z - root @ ((residuals + self._change(z)) @ self.linear.jacobian @ root))

        return correction

    def _walk(self, k: int, sign: int) -> None:
        """Follow a flat direction in the logarithms of the parameters, for as long as the gain grows.

        Far from the minimum many models tend to a limit, as a t / (K + t) does. The way back begins too gently for the
        Jacobian to show it. Each point is judged as it would be once the other directions had brought it to the floor.
        """
        directions, centre = self.linear.directions, self.linear.centre
        correction = self._correction(
            (self.strengths > self.strengths[k]) & (self.strengths >= min(_FLAT, 10 * self.strengths[k]))
        )
        to_logs = np.divide(directions.matrix.T, centre.x, out=0 * directions.matrix.T, where=centre.x != 0).T

        def on_floor(residuals: Array) -> tuple[Array, float]:
            z = correction(residuals)
            return to_logs @ z, float(np.sum((residuals + self._change(z)) ** 2))

        (place, first), heading = on_floor(self.analysis.residuals), sign * to_logs @ self.principal[:, k]
        slope = sign * self.analysis.residuals @ self._change(self.principal[:, k])
        is_downhill = slope * _MAX_PROBE < -self.strengths[k] * (TOLERANCE * self.deviation) ** 2
        place, value, stride = np.clip(place, -0.1, 0.1), first, _STRIDES[0]
        gain = max(self.linear.chance_gain(self.analysis.scatter) / 4, _ROUNDING * value)
        for _ in range(_MAX_STRIDES if heading.any() else 0):
            logs, lower, corrections = place + stride * heading / np.abs(heading).max(), value, 0
            while corrections < _MAX_CORRECTIONS:
                (found,) = self._at([directions.point(centre.x * np.expm1(logs))])
                if found is None or found.residuals is None:
                    # Where the model fails, the valley may still fall.
                    self.is_complete &= found is None or not (is_downhill or value < first)
                    return
                shift, lower = on_floor(found.residuals)
                if not value - lower > gain:
                    return
                logs = logs + shift
                if found.value - lower < max(self.least, (first - lower) / 4):
                    break
                corrections += 1
            heading, place, gain, value = logs - place, logs, (value - lower) / 4, lower
            stride = float(np.clip(stride * 2.0 ** (1 - corrections), *_STRIDES))

    def _doubtful_steps(self) -> Array:
        """Return a step for a probe in each doubtful direction, as rows, with the most doubtful first."""
        analysis, linear, residuals = self.analysis, self.linear, self.analysis.residuals
        slopes, bends = column_lengths(analysis.reduced), column_lengths(linear.curvatures)
        # The mixed second derivatives are taken to be like the pure ones in size, and in their angle to the residuals.
        rates = np.fmax(np.where(slopes > 0, bends / slopes, 0), _LEAST_BEND)
        overlap = np.nanmax(np.append(np.abs(residuals @ linear.curvatures) / bends, analysis.scatter))
        sizes = np.abs(analysis.axes)
        doubts = np.nan_to_num(2 * overlap * (rates @ sizes) * (slopes @ sizes) / analysis.effects**2, nan=math.inf)
        known = np.abs(residuals @ linear.curvatures @ analysis.axes**2) / analysis.effects**2
        doubts = np.fmax(doubts, _DOUBTFUL * known / _NOTABLE)
        steps = []
        for k in np.argsort(-doubts, kind="stable")[: np.count_nonzero(doubts > _DOUBTFUL)]:
            axis = analysis.axes[:, k]
            longest = 1 / (np.abs(axis) / np.maximum(_MAX_PROBE, linear.steps * (slopes > 0))).max()
            step = axis * min(self.deviation / analysis.effects[k], longest)
            ahead, behind = self._room(step), self._room(-step)
            steps.append(step * min(ahead, 1) if ahead >= min(behind, 1) else -step * min(behind, 1))
        return np.array([step for step in steps if np.abs(step).max() >= 1])

    def _second_derivatives(self, steps: Array) -> dict[tuple[int, int], Array]:
        """Return those of the residuals along pairs of the steps. Any that is left out is taken to be zero."""
        pairs = [(i, j) for j in range(len(steps)) for i in range(j + 1) if i == j or j < _MAX_COUPLED]
        moves = [(steps[i] + steps[j]) / 2 for i, j in pairs]
        found = self._evaluate(moves)
        failed = [k for k, each in enumerate(found) if each is not None and each.failed]
        for k, opposite in zip(failed, self._evaluate([-moves[k] for k in failed]), strict=True):
            found[k] = opposite
        along = {
            pair: 2
            * (each.residuals - self.analysis.residuals - self._change(self.linear.directions.coordinates(each.x)))
            for pair, each in zip(pairs, found, strict=True)
            if each is not None and each.residuals is not None
        }
        return {
            (i, j): second if i == j else 2 * second - (along[i, i] + along[j, j]) / 2
            for (i, j), second in along.items()
            if (i, i) in along and (j, j) in along
        }

    def _hessian(self, steps: Array, second: dict[tuple[int, int], Array]) -> Array:
        changes = self.analysis.reduced @ steps.T
        hessian: Array = changes.T @ changes
        for (i, j), each in second.items():
            hessian[i, j] = hessian[j, i] = hessian[i, j] + self.analysis.residuals @ each
        return np.nan_to_num(hessian)

    def _promise(
        self, steps: Array, second: dict[tuple[int, int], Array], mixture: Array, correction: _Correction
    ) -> tuple[float, Array, Array]:
        """Return the gain that the model predicts along a valley, and the linear and quadratic parts of that move."""
        analysis, direction = self.analysis, mixture @ steps
        shares = {(i, j): mixture[i] * mixture[j] * (0.5 if i == j else 1) for i, j in second}
        curvature = sum((share * second[pair] for pair, share in shares.items() if share), 0 * analysis.residuals)
        bend = correction(curvature)
        multiples = np.concatenate([np.minimum(_MULTIPLES, self._room(sign * direction)) * sign for sign in (1, -1)])
        parts = triangular_factor(analysis.residuals, self._change(direction), curvature + self._change(bend))
        predicted = parts @ np.vander(multiples, 3, increasing=True).T
        gains = np.nan_to_num(parts[0, 0] ** 2 - (predicted**2).sum(axis=0))
        gains = np.minimum(gains, self.ample)
        best = np.lexsort([np.abs(multiples), -gains])[0]
        return float(gains[best]), multiples[best] * direction, multiples[best] ** 2 * bend

    def _change(self, z: Array) -> Array:
        return self.linear.jacobian @ z

    def _room(self, z: Array) -> float:
        directions = self.linear.directions
        return float(directions.room((directions.matrix @ z)[:, None])[0])

    def _evaluate(self, moves: list[Array]) -> list[Evaluation | None]:
        directions = self.linear.directions
        return self._at([directions.inside(directions.matrix @ z) for z in moves])

    def _at(self, points: list[Array]) -> list[Evaluation | None]:
        """Return the evaluation at each point, or None if it is outside the region or could not be had."""
        directions = self.linear.directions
        # An input file rounds to a number of digits, which the steps of the differences allow for.
        slack = np.abs(directions.matrix) @ self.linear.steps
        slack *= np.where(directions.centre != 0, np.abs(points).max(axis=0, initial=0) / np.abs(directions.centre), 1)
        found = self.probes.at(points, directions.centre, slack)
        self.is_complete &= not any(self.probes.history.allows(p) for p, e in zip(points, found, strict=True) if not e)
        self.lowest = min([self.lowest, *(e for e in found if e is not None and e.feasible)], key=lambda e: e.value)
        return found


def _mixtures(hessian: Array) -> list[Array]:
    """Return the combinations of the steps that are worth following: each alone, and the Hessian's eigenvectors."""
    coupled = np.zeros((min(len(hessian), _MAX_COUPLED), len(hessian)))
    coupled[:, : len(coupled)] = np.linalg.eigh(hessian[: len(coupled), : len(coupled)])[1].T
    return [*np.eye(len(hessian)), *coupled]
