"""A model of the residual vector around one mode."""

import attrs
import numpy as np

from .._util.types import Array, Indices
from .data import Data
from .features import Features, learn_from_jacobians, learn_from_values
from .kriging import Kriging
from .linear import GaussianApproximation

MAX_POINTS = 800  # that one surrogate passes through
_MAX_ROWS = 2500  # values and derivatives
_MAX_LEARNING_ROWS = 400  # from which the kernel is chosen
_DISCARDED = 0.003  # the mean square, in sigmas, that the compression of the residual vector may lose
_NUGGET_FACTORS = np.array([(1e-3, 1e-3), (1e-3, 1), (1e-3, 1e3), (1e2, 1e2), (1e4, 1e4), (1e6, 1e6)])
# With Jacobians, the kernel is chosen by trying these factors on one field of `Features` after another.
_SCANS = [("metric", np.array([1 / 6, 0.4, 2.5])), ("nuggets", _NUGGET_FACTORS), ("metric", np.array([0.6, 1.6]))]
FAR = 8.0  # radii of the posterior, beyond which residuals are shrunk so that they cannot spoil the rest


def radius(d: int) -> float:
    """Return the distance from the mode, in standard deviations, within which nearly all of a Gaussian's mass lies."""
    return float(np.sqrt(d) + 3)


class Surrogate:
    """Predicts the residuals from the evaluations in `rows`, by their principal components.

    Args:
        linear: Stands in while there are too few evaluations.
        cloud: Points that are spread like the posterior, as far as it is known.
        previous: The surrogate of the round before, whose kernel is the start for this one's.

    Attributes:
        is_linear: Whether `linear` stands in.
    """

    is_linear: bool
    _features: Features

    def __init__(
        self, data: Data, rows: Indices, linear: GaussianApproximation, cloud: Array, previous: "Surrogate | None"
    ) -> None:
        self._start: Array | None = None if previous is None or previous.is_linear else previous._features.solution
        self._data, self._rows, d = data, rows, data.u.shape[1]
        best = int(rows[data.log_fit[rows].argmax()])
        self._origin, self._sigma = data.residuals[best], data.sigma(best)
        self._u, self._changes = data.u[rows], (data.residuals[rows] - self._origin) / self._sigma
        reach = np.sqrt(2 * (data.log_fit[best] - data.log_fit[rows])) / radius(d)
        lengths = np.linalg.norm(self._changes, axis=1) / (FAR * radius(d))
        is_far = (reach > FAR) & (lengths > 1)
        self._changes[is_far] *= ((1 + np.log(np.log(lengths) + 1)) / lengths)[is_far, None]
        self._excess = (reach.clip(1, 2 * FAR) - 1) ** 2 + 100 * FAR**2 * is_far
        sloped = [i for i, row in enumerate(rows.tolist()) if row in data.jacobians and not is_far[i]]
        self._sloped = _spread(np.array(sloped, dtype=int), self._u, self._excess, (_MAX_ROWS - len(rows)) // d)
        self._jacobians = np.array([data.jacobians[row] for row in rows[self._sloped]]).reshape(-1, data.count, d)
        self._jacobians /= self._sigma
        if len(rows) < d + 3 and len(self._sloped) < 2:  # the linear model's own values take the place of evaluations
            self._u = cloud[: 2 * d + 4]
            residuals = linear.residuals + (self._u - linear.centre) @ linear.jacobian.T
            self._changes, self._excess = (residuals - self._origin) / self._sigma, np.zeros(len(self._u))
            self._sloped, self._jacobians = self._sloped[:0], self._jacobians[:0]
            self.is_linear = True
        else:
            self.is_linear = False
        self._basis = self._principal_directions(cloud)
        self._offset = self._origin @ self._basis / self._sigma
        y = self._changes @ self._basis
        # An error of the residuals changes the log-density by its product with them, so large components matter most.
        weights = 1 / (1 + self._excess) ** 2
        self._importance = np.sqrt(weights @ (self._offset + y) ** 2 / weights.sum() + 0.3)
        self._features, self._model = self._fit(y * self._importance, cloud)

    def squares(self, u: Array) -> Array:
        """Return the predicted sum of squares at each point."""
        components = self._components(u)
        return np.asarray(np.einsum("nk,nk->n", components, components) * self._sigma**2)

    def residuals(self, u: Array) -> Array:
        """Return the predicted residuals without compression, shape (n, m)."""
        slopes = self._features.chain(self._u[self._sloped], self._jacobians) if len(self._sloped) else None
        return np.asarray(
            self._origin + self._sigma * self._model.predict_other(self._features(u), self._changes, slopes)
        )

    def uncertainty(self, u: Array) -> tuple[Array, Array, float]:
        """Return the covariance of the kernel's errors (n, n), what a unit of it adds to the variance of the
        log-density (n,), and the variance of the noise in the same units."""
        components = self._components(u)
        amplitude = self._model.amplitude / self._importance / self._importance[:, None]
        covariance = self._model.covariance(self._features(u))
        gains = ((components @ amplitude) * components).sum(axis=1) + covariance.diagonal() * (amplitude**2).sum() / 2
        variance = self._data.density.variance((components**2).sum(axis=1), self._data.count)
        return covariance, gains / variance**2, float(self._features.nuggets[0])

    def hardest_coordinate(self, u: Array) -> Array:
        """Return where each point lies along the direction in which the points span most length scales."""
        scaled = self._features(u) @ self._features.metric
        return np.asarray(scaled @ np.linalg.eigh(np.atleast_2d(np.cov(scaled.T)))[1][:, -1])

    def _components(self, u: Array) -> Array:
        return np.asarray(self._offset + self._model(self._features(u)) / self._importance)

    def _principal_directions(self, cloud: Array) -> Array:
        """Return orthonormal columns (m, k) that span the best residuals, and nearly all of the changes from them."""
        d, changes = self._u.shape[1], self._changes / np.sqrt(1 + self._excess)[:, None]
        if len(self._sloped):
            some = self._jacobians[:: -(-len(self._sloped) * d // 600)]
            root = np.linalg.qr((cloud - cloud.mean(axis=0)) / np.sqrt(len(cloud)), mode="r")
            changes = np.vstack([changes, (root @ some.transpose(0, 2, 1)).reshape(-1, changes.shape[1])])
            changes[len(self._changes) :] /= np.sqrt(1 + self._excess[self._sloped]).mean()
        is_tall = len(changes) > changes.shape[1]
        values, vectors = np.linalg.eigh(changes.T @ changes if is_tall else changes @ changes.T)
        lost = values.clip(0).cumsum() / len(self._changes)
        count = int(np.clip((lost > _DISCARDED).sum(), 1, 3 * d + 40))
        directions = vectors[:, -count:] if is_tall else changes.T @ vectors[:, -count:]
        return np.asarray(np.linalg.qr(np.column_stack([self._origin, directions[:, ::-1]]))[0])

    def _fit(self, y: Array, cloud: Array) -> tuple[Features, Kriging]:
        u, excess, sloped, is_log = self._u, self._excess, self._sloped, self._data.density.is_log
        jacobians = (self._basis * self._importance).T @ self._jacobians

        def model(features: Features, rows: Indices, with_slopes: Indices) -> Kriging:
            """`with_slopes` are indices into `sloped`."""
            nuggets = features.nuggets[0] + features.nuggets[1] * excess[rows]
            slopes = features.chain(u[sloped[with_slopes]], jacobians[with_slopes]) if len(with_slopes) else None
            z, at = features(u[rows]), np.searchsorted(rows, sloped[with_slopes])
            for factor in 100.0 ** np.arange(8):
                try:
                    return Kriging(z, features.metric, y[rows], factor * nuggets, at, slopes)
                except np.linalg.LinAlgError:
                    continue
            raise RuntimeError("no surrogate could be fitted to the residuals; are they of a sensible size?")

        everything, d = np.arange(len(u)), u.shape[1]
        if len(sloped) >= 2 and (len(sloped) * d > len(u) / 2 or len(u) < d + 3):
            features = learn_from_jacobians(u[sloped], jacobians, excess[sloped], cloud, is_log)
            few = np.searchsorted(sloped, _spread(sloped, u, excess, max(8, _MAX_LEARNING_ROWS // (d + 1))))
            features = attrs.evolve(features, metric=0.3 * features.metric, nuggets=np.array([1e-7, 1e-6]))
            for name, factors in _SCANS:
                trials = [attrs.evolve(features, **{name: getattr(features, name) * factor}) for factor in factors]
                features = min([features, *trials], key=lambda each: model(each, sloped[few], few).deviance)
        else:
            few = _spread(everything, u, excess, _MAX_LEARNING_ROWS)
            features = learn_from_values(u[few], y[few], excess[few], is_log, self._start)
        return features, model(features, everything, np.arange(len(sloped)))


def _spread(rows: Indices, u: Array, excess: Array, most: int) -> Indices:
    """Return at most `most` of the rows, in order: one after another, the one farthest from those already chosen."""
    if len(rows) <= most:
        return rows
    points, weights = u[rows] / (u[rows].std(axis=0) + 1e-300), 1 / (1 + excess[rows])
    distances, chosen = np.full(len(rows), 1e300), []
    for _ in range(most):
        chosen.append(int((distances * weights).argmax()))
        distances = np.minimum(distances, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        distances[chosen[-1]] = -1
    return np.sort(rows[chosen])
