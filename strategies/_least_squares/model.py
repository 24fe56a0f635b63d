"""The local model of a sum of squares: a Jacobian, and an estimate of the term that Gauss-Newton leaves out.

Between two fresh Jacobians the matrix follows Broyden's rank-one update. The second-order term is estimated, sized and
switched on as in Dennis, Gay and Welsch, "An adaptive nonlinear least-squares algorithm" (1981).
"""

import attrs
import numpy as np

from asktell.search import Array, Trial, stored_as
from asktell.search.numerics import LinearModel

_SWITCH = 0.5  # The other model takes over if its error for a step is less than this share of the present one's.
_ROUNDING = 1e-9  # A smaller change of the residuals, in units, proves nothing about the Jacobian.
_NOISE_RATIO = 30  # Nor does one that is so many times the predicted change, since noise does not shrink with the step.


@stored_as("secant-model")
@attrs.define(eq=False)
class SecantModel:
    """Residuals are divided by `unit`, the largest at the last fresh Jacobian, so that no square overflows.

    Attributes:
        x: The point at which the Jacobian was fresh.
        fresh: That Jacobian, shape (m, d).
        jacobian: The same after the secant updates since then.
        second_order: The sum of each residual times its Hessian, shape (d, d), or None before it is estimated.
        is_augmented: Whether steps take `second_order` into account.
    """

    x: Array
    unit: float
    fresh: Array
    jacobian: Array
    second_order: Array | None = None
    is_augmented: bool = False

    @classmethod
    def at(cls, trial: Trial, jacobian: Array, previous: "SecantModel | None") -> "SecantModel":
        """Return the model with a fresh Jacobian at the trial. Its change from the previous one shows the curvature."""
        assert trial.residuals is not None
        unit = float(np.abs(trial.residuals).max()) or 1.0
        jacobian = jacobian / unit
        model = cls(trial.x, unit, jacobian, jacobian)  # Neither is changed in place.
        if previous is not None:
            model._estimate_second_order(previous, trial.residuals / unit)
        return model

    def residuals(self, trial: Trial) -> Array:
        assert trial.residuals is not None
        return trial.residuals / self.unit

    def quadratic(self, trial: Trial) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of half the sum of squares at the trial."""
        if not self.is_augmented or self.second_order is None:
            return LinearModel(self.residuals(trial), self.jacobian).derivatives()
        gradient, hessian = LinearModel(self.residuals(trial), self.fresh).derivatives()
        return gradient + self.second_order @ (trial.x - self.x), hessian + self.second_order

    def compare(self, start: Trial, end: Trial) -> None:
        """Choose between the two models by how well they predict the first step from a fresh Jacobian."""
        if self.second_order is None:
            return
        step, after = end.x - start.x, self.residuals(end)
        linear = self.residuals(start) + self.fresh @ step
        error = after @ after - linear @ linear
        plain, augmented = abs(error), abs(error - step @ self.second_order @ step)
        self.is_augmented = bool(plain > _SWITCH * augmented if self.is_augmented else augmented < _SWITCH * plain)

    def is_contradicted(self, start: Trial, end: Trial) -> bool:
        """Return whether the residuals after a short step from the fresh Jacobian show that it is wrong."""
        if end.residuals is None:
            return False
        actual, predicted = self.residuals(end) - self.residuals(start), self.fresh @ (end.x - start.x)
        size = np.linalg.norm(actual)
        is_noise = size < _ROUNDING or size > _NOISE_RATIO * np.linalg.norm(predicted)
        return bool(not is_noise and np.linalg.norm(actual - predicted) > size / 2)

    def update(self, start: Trial, end: Trial, lengths: Array) -> None:
        """Make the least change to the Jacobian, in units of `lengths`, with which it predicts this step exactly."""
        step = end.x - start.x
        direction = step / lengths**2
        if direction @ step > 0:
            linear = LinearModel(self.residuals(start), self.jacobian)
            self.jacobian = linear.updated(step, self.residuals(end), direction).jacobian

    def _estimate_second_order(self, previous: "SecantModel", residuals: Array) -> None:
        ratio, step = previous.unit / self.unit, self.x - previous.x
        wanted = residuals @ self.fresh - ratio * (residuals @ previous.fresh)  # of the new estimate times the step
        change = self.fresh.T @ (self.fresh @ step) + wanted  # in the gradient
        estimate = np.zeros((len(step), len(step)))
        if previous.second_order is not None:
            estimate = ratio * ratio * previous.second_order
            if curvature := abs(float(step @ estimate @ step)):
                estimate = estimate * min(1.0, abs(float(step @ wanted)) / curvature)
        if change @ step > 0:
            error, direction = wanted - estimate @ step, change / (change @ step)
            estimate = estimate + np.outer(error, direction) + np.outer(direction, error - (error @ step) * direction)
        if np.isfinite(estimate).all():
            self.second_order, self.is_augmented = estimate, previous.is_augmented
