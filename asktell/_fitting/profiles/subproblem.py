"""The best step on a linear model of the residuals, within a trust region and the linear constraints."""

import math

import attrs
import numpy as np

from ..._linear.model import LinearModel
from ..._linear.quadratic import Quadratic
from ..._linear.reduction import column_lengths
from ..._util.types import Array
from .local_model import LocalModel, TrustBox

_DAMPING = 0.02  # the residual charged for crossing the trust region, so that a parameter without effect stays put
_MAX_CONDITION = 1e8
_PRECISION = 1e-3  # of the threshold, in variances


@attrs.frozen(eq=False)
class PlannedStep:
    """A point in a model's coordinates, and the sum of squares predicted there.

    Attributes:
        rate: How far the extreme would move for each unit by which the threshold rose. It is 0 if something else than
            the threshold stops the parameter, and infinite if the threshold is out of reach.
    """

    v: Array
    value: float
    rate: float = math.inf


class Subproblem:
    """The model's sum of squares for v in `box`, or that of `linear`, whose steps begin at v = `start`."""

    def __init__(
        self, model: LocalModel, box: TrustBox, linear: LinearModel | None = None, start: Array | None = None
    ) -> None:
        domain, n = model.domain, len(model.x)
        self._box, self._start = box, np.zeros(n) if start is None else start
        self._linear = linear = linear or model.reduced
        spans = np.maximum(np.maximum(-box.low, box.high), 1e-3 * model.scales)
        self._basis = basis = spans[:, None] * domain.basis(spans)
        damping = np.maximum(_DAMPING / spans, column_lengths(linear.jacobian) / _MAX_CONDITION)
        rows = np.vstack([np.eye(n), -np.eye(n), domain.rows])
        room = np.concatenate([box.high, -box.low, domain.room(model.x, spans)]) - rows @ self._start
        # The equalities may leave a parameter no freedom, and its rows would then hold only rounding errors.
        is_free = np.linalg.norm(rows @ basis, axis=1) > 1e-9 * np.abs(rows) @ spans
        prior, limits = LinearModel(np.zeros(n), np.diag(damping)), (rows[is_free], room[is_free])
        self._quadratic = attrs.evolve(linear, prior=prior, limits=limits).in_basis(basis).whitened()
        self._is_free = is_free[:n]
        self._active: list[int] = []

    def lowest(self) -> PlannedStep | None:
        """Return the minimum, or None if rounding errors prevent it."""
        return self._solve(self._quadratic)

    def extreme(self, index: int, sign: int, threshold: float) -> PlannedStep | None:
        """Return the point with the greatest sign * v[index] below the threshold, or else the minimum.

        It minimizes half the damped sum of squares, less multiplier * sign * v[index]. The sum of squares at that
        point rises with the square of the multiplier, and does so linearly while the same constraints are active.
        """
        below = self.lowest()
        if below is None or below.value >= threshold:
            return below
        if not self._is_free[index]:
            return attrs.evolve(below, rate=0.0)
        quadratic, pull = self._quadratic, sign * self._basis[index] @ self._quadratic.axes
        edge = self._box.high[index] if sign > 0 else -self._box.low[index]
        low, square, high, above = 0.0, (threshold - below.value) / float(pull @ pull), math.inf, below
        for count in range(40):
            step = self._solve(attrs.evolve(quadratic, slopes=quadratic.slopes - math.sqrt(square) * pull))
            if step is None:
                break
            if step.value < threshold and sign * step.v[index] >= edge * (1 - 1e-7):
                step.v[index] = sign * edge
                return attrs.evolve(step, rate=0.0)
            if abs(step.value - threshold) <= _PRECISION:
                return attrs.evolve(step, rate=0.5 / math.sqrt(square))
            if step.value < threshold:
                low, below = square, step
            else:
                high, above = square, step
            if high == math.inf and count >= 12:
                break
            if high == math.inf:
                square *= 30
            elif count % 3 == 2:  # the secant alone can be slow across a change of the active constraints
                square = math.sqrt(low * high) if low else high / 30
            else:
                square = low + (high - low) * (threshold - below.value) / (above.value - below.value)
        return attrs.evolve(below, rate=0.0 if high == math.inf else 0.5 / math.sqrt(high))

    def _solve(self, quadratic: Quadratic) -> PlannedStep | None:
        if (found := quadratic.minimum(guess=self._active)) is None:
            return None
        self._active, move = found.active, self._basis @ found.step
        v = np.clip(self._start + move, self._box.low, self._box.high)
        return PlannedStep(v, self._linear.value(move)) if np.isfinite(v).all() else None
