"""Residuals as a linear function of the step, with the loss, the prior and the limits under which they are fitted."""

import math
from typing import Self

import attrs
import numpy as np

from .._scoring.loss import Loss
from .._util.types import Array
from .quadratic import Inequalities, Quadratic, limits_along
from .reduction import triangular_factor

_LEAST_CURVATURE = 1e-12  # relative. With less, rounding errors would move a step in directions that have no effect.
_MAX_REWEIGHTINGS = 100
_SETTLED = 1e-3  # the change in the step at which the reweighting ends, as a share of the radius or of 1


@attrs.frozen(eq=False)
class LinearModel:
    """The weighted loss of residuals + jacobian @ step, plus the prior's sum of squares, within linear limits.

    Attributes:
        residuals, jacobian: Shapes (m,) and (m, d).
        weights: The factor on each residual's loss, shape (m,). By default it is 1.
        loss: A robust loss, or None for squares.
        prior: Further residuals, which have no loss. They also serve to damp a step.
        limits: The normals, shape (k, d), and the room, shape (k,), of the inequalities normals @ step <= room.

    Example:
        >>> import numpy as np
        >>> from asktell.search.numerics import LinearModel
        >>> model = LinearModel(np.array([-3.0, -4.0]), np.eye(2), limits=(np.eye(2), np.array([2.0, 9.0])))
        >>> step = model.step()
        >>> step.round(6).tolist(), round(model.value(step), 6)
        ([2.0, 4.0], 1.0)
    """

    residuals: Array
    jacobian: Array
    weights: Array = attrs.Factory(lambda self: np.ones(len(self.residuals)), takes_self=True)
    loss: Loss | None = None
    prior: "LinearModel | None" = None
    limits: Inequalities | None = None

    @classmethod
    def reduced(cls, residuals: Array, jacobian: Array) -> Self:
        """Return a model of at most d + 1 residuals, whose sum of squares is the same as theirs after any step."""
        factor = triangular_factor(jacobian, residuals)
        return cls(factor[:, -1], factor[:, :-1])

    def predict(self, step: Array | None = None) -> Array:
        """Return the residuals after a step. Here and below, None stands for no step."""
        return self.residuals if step is None else self.residuals + self.jacobian @ step

    def value(self, step: Array | None = None) -> float:
        """Return the sum that is minimized."""
        weighted = self.weighted(step)
        return float(weighted @ weighted)

    def weighted(self, step: Array | None = None) -> Array:
        """Return the numbers whose squares add up to `value`, with those of the prior last."""
        residuals = self.predict(step) if self.loss is None else self.loss.transform(self.predict(step))
        residuals = np.sqrt(self.weights) * residuals
        return residuals if self.prior is None else np.concatenate([residuals, self.prior.predict(step)])

    def weighted_jacobian(self) -> Array:
        """Return the derivatives of `weighted`."""
        slopes = 1.0 if self.loss is None else self.loss.slope(self.residuals)
        return self._stacked(np.sqrt(self.weights) * slopes)[1]

    def effective_weights(self, step: Array | None = None) -> Array:
        """Return the weights with which least squares has the gradient of the robust loss, after this step."""
        if self.loss is None:
            return self.weights
        size = np.maximum(np.abs(self.predict(step)), 1e-100)
        return self.weights * self.loss.psi(size) / size

    def in_basis(self, basis: Array) -> Self:
        """Return the model as a function of z, where the step is basis @ z."""
        prior, limits = self.prior and self.prior.in_basis(basis), limits_along(basis, self.limits)
        return attrs.evolve(self, jacobian=self.jacobian @ basis, prior=prior, limits=limits)

    def updated(self, step: Array, residuals: Array, direction: Array, factor: float = 1.0) -> Self:
        """Return the model after Broyden's update, with which it predicts that this step gives these residuals.

        Args:
            direction: Predictions for the steps that are orthogonal to it stay as they are. With M @ step, the change
                of the Jacobian is the least in the metric M.
            factor: The multiple of the update that is made.
        """
        miss = residuals - self.residuals - self.jacobian @ step
        jacobian = np.outer(miss, direction * factor / (direction @ step))
        jacobian += self.jacobian
        return attrs.evolve(self, jacobian=jacobian)

    def derivatives(self, step: Array | None = None) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of half the sum of squares that has the effective weights of `step`."""
        residuals, jacobian = self._stacked(np.sqrt(self.effective_weights(step)))
        return residuals @ jacobian, jacobian.T @ jacobian

    def step(self, radius: float = math.inf) -> Array:
        """Return the best step within the limits and about `radius`, by iteratively reweighted least squares.

        The damping is that of the step without limits, so a limit may leave the step shorter than `radius`. The step
        is zero if the limits contradict each other.
        """
        step, active = np.zeros(self.jacobian.shape[1]), list[int]()
        for _ in range(1 if self.loss is None else _MAX_REWEIGHTINGS):
            quadratic = Quadratic.of(*self.derivatives(step), self.limits)
            damping = max(quadratic.damping(radius), _LEAST_CURVATURE - quadratic.curvatures.min())
            if (found := quadratic.minimum(damping, active)) is None:
                break
            previous, step, active = step, found.step, found.active
            if np.linalg.norm(step - previous) < _SETTLED * min(1, radius):
                break
        return step

    def whitened(self) -> Quadratic:
        """Return half the reweighted sum of squares along axes of one standard error, so that every curvature is 1.

        The covariance is axes @ axes.T. The Jacobian with the prior's rows must have full rank, but its condition may
        be poor, since it is factored by QR and not squared.
        """
        (residuals, jacobian), d = self._stacked(np.sqrt(self.effective_weights())), self.jacobian.shape[1]
        triangle = triangular_factor(jacobian, residuals)[:d]
        axes = np.asarray(np.linalg.inv(triangle[:, :d]), dtype=float)
        return Quadratic(axes, np.ones(d), triangle[:, d], limits_along(axes, self.limits))

    def covariance(self) -> Array:
        """Return that of the step, without regard to the limits, if the weights are the reciprocal variances."""
        root = self.whitened().axes
        return root @ root.T

    def _stacked(self, factors: Array) -> tuple[Array, Array]:
        """Return the residuals and the Jacobian with each row times its factor, followed by those of the prior."""
        residuals, jacobian = self.residuals, self.jacobian
        if (factors != 1).any():  # A large Jacobian is not copied without need.
            residuals, jacobian = factors * residuals, factors[:, None] * jacobian
        if self.prior is None:
            return residuals, jacobian
        return np.append(residuals, self.prior.residuals), np.vstack([jacobian, self.prior.jacobian])
