"""Measures the Jacobian at a point of a profile, by forward differences along the axes of an estimate of it."""

import math
from collections.abc import Generator
from typing import TypeAlias, TypeVar

import attrs
import numpy as np

from ..._linear.decomposition import Decomposition
from ..._linear.reduction import triangular_factor
from ..._util.least_distance import least_distance
from ..._util.types import Array
from .domain import Domain

_LEAST_EFFECT, _ABOVE_NOISE = 0.02, 50.0  # of a difference: in standard deviations, and in multiples of the noise
_SHORTEST, _LONGEST = 1e-3, 0.05  # the limit of a step, as a share of the parameters' widths, without and with noise
_PENALTY = 1e3  # a change of so many standard deviations is a penalty value
_SAMPLES = 3  # random directions that test an estimate
# An estimate passes if its error would lower the sum of squares by less than the first of these, in variances, and if
# its squared relative error is below the second.
_HARMLESS_GAIN, _HARMLESS_ERROR = 0.02, 0.2
_DETERMINED = 3.0  # the least effect, over the parameters' widths, of the weakest direction in such a test


@attrs.frozen(eq=False)
class Run:
    """A successful evaluation in a `Domain`: its residuals in standard deviations, and any Jacobian that it gave."""

    x: Array
    residuals: Array
    jacobian: Array | None = None

    @property
    def value(self) -> float:
        return float(self.residuals @ self.residuals)


_T = TypeVar("_T")
# A computation that yields the points it needs, and is sent a run for each, or None for a failure.
Task: TypeAlias = Generator[list[Array], list[Run | None], _T]


class Differences:
    """Differences at `centre`, of which each changes the residuals by about as much, unless it would be too long.

    Along the axes of the estimate, the weak combinations of parameters get long steps of their own. Differences in
    single parameters would lose them in the noise of the strong ones.
    """

    def __init__(self, domain: Domain, centre: Run, estimate: Array, noise: float) -> None:
        self._domain, self._centre, self._estimate = domain, centre, estimate
        reduced = triangular_factor(estimate)
        self._widths = domain.widths(centre.x, reduced)
        basis = domain.basis(self._widths)
        parts = Decomposition.of(reduced * self._widths @ basis)
        self._effects, self._axes = parts.effects, self._widths[:, None] * basis @ parts.axes.T
        self._effect = min(max(_LEAST_EFFECT, _ABOVE_NOISE * noise), 1.0)
        strongest = self._effects.max(initial=1.0)
        self._longest = min(max(3 * math.sqrt(noise / strongest), _SHORTEST), _LONGEST)

    def measure(self) -> Task[Array | None]:
        """Return the Jacobian, or None if the model fails on both sides in some direction."""
        axes = self._axes * np.minimum(self._effect / self._effects, self._longest)
        moves = self._inside(axes)
        runs = yield from self._run(moves)
        if failed := [k for k, run in enumerate(runs) if run is None]:
            for k, run in zip(failed, (yield from self._run(-moves[:, failed])), strict=True):
                runs[k] = run
        if None in runs:
            return None
        steps, misses = self._misses([run for run in runs if run is not None])
        steps /= self._widths[:, None]
        lengths = np.linalg.norm(steps, axis=0)
        return np.asarray(self._estimate + misses / lengths @ np.linalg.pinv(steps / lengths, 1e-9) / self._widths)

    def confirm(self, rng: np.random.Generator) -> Task[bool]:
        """Test the estimate in a few random directions, if that is much cheaper than measuring. Return if it serves."""
        n = len(self._effects)
        if n < 2 * _SAMPLES or self._effects.min() < _DETERMINED:
            return False
        directions = np.linalg.qr(rng.standard_normal((n, _SAMPLES)))[0]
        runs = yield from self._run(self._inside(self._axes * (self._effect / self._effects) @ directions))
        if None in runs:
            return False
        steps, misses = self._misses([run for run in runs if run is not None])
        misses /= np.linalg.norm(self._estimate @ steps, axis=0)
        gain, error = n * np.mean((self._centre.residuals @ misses) ** 2), n * np.sum(misses**2) / _SAMPLES
        return bool(gain <= _HARMLESS_GAIN and error <= _HARMLESS_ERROR)

    def _inside(self, moves: Array) -> Array:
        """Return independent moves, as columns, that stay within the bounds and the inequalities."""
        domain, x = self._domain, self._centre.x
        rows = np.vstack([np.eye(len(x)), -np.eye(len(x)), domain.rows])
        room = np.concatenate([domain.upper - x, x - domain.lower, domain.room(x, np.abs(moves).max(axis=1))])
        normals = rows @ moves
        lengths = np.linalg.norm(normals, axis=1)
        is_near = (room < 2 * lengths) & (lengths > 1e-14 * np.abs(rows) @ self._widths)
        normals, room = normals[is_near] / lengths[is_near, None], room[is_near] / lengths[is_near]
        if not is_near.any() or (found := least_distance(normals, -np.ones(len(room)))) is None:
            return moves
        # Adding a multiple of one inward direction to each keeps them independent, if none is opposed to it.
        signs = np.where(found[0] < 0, -1.0, 1.0)
        excess = (normals * signs - room[:, None]).max(axis=0).clip(0, None)
        return np.asarray(moves @ (np.diag(signs) + np.outer(found[0], excess)))

    def _run(self, moves: Array) -> Task[list[Run | None]]:
        centre = self._centre
        runs = yield [self._after_rounding(move) for move in moves.T]
        moved = [run if run and (run.x != centre.x).any() else None for run in runs]
        return [run if run and np.linalg.norm(run.residuals - centre.residuals) < _PENALTY else None for run in moved]

    def _after_rounding(self, move: Array) -> Array:
        """Return the point after a move, which is made longer if an input file's rounding would spoil it."""
        domain, x = self._domain, self._centre.x
        for factor in 4.0 ** np.arange(8):
            wanted = np.clip(x + factor * move, domain.lower, domain.upper)
            errors = (domain.written(wanted) - wanted) / self._widths
            if np.linalg.norm(errors) < 0.2 * np.linalg.norm((wanted - x) / self._widths):
                break
        return np.asarray(wanted)

    def _misses(self, runs: list[Run]) -> tuple[Array, Array]:
        """Return the steps as columns, and what the estimate misses of the changes in the residuals."""
        steps = np.column_stack([run.x - self._centre.x for run in runs])
        changes = np.column_stack([run.residuals - self._centre.residuals for run in runs])
        return steps, changes - self._estimate @ steps
