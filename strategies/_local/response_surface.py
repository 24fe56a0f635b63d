"""A sequential response-surface method for noisy values: Newton steps on a quadratic regression of all recent results.

The idea is that of Box and Wilson, "On the experimental attainment of optimum conditions" (1951). The rules for the
design and the step are this project's own. `weighted_quadratic` has the regression.
"""

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Population, Trial, stored_as

from .._evolution.gaussian import rates
from .._member import Member, Traits
from .._numerics import matrix_root
from .subproblem import limited_step
from .weighted_quadratic import ErrorScales, WeightedQuadratic, fit_quadratic

_RADIUS = 0.15  # the first standard deviation of each coordinate
_MAX_RADIUS = 0.3  # as a share of the range
_OPEN_RANGE = 5.0  # stands in for a range that is vast or infinite, as a multiple of the coordinate's size
_MIN_RADIUS = 1e-11
_MAX_AXIS_RATIO = 1e7
_RADIUS_SPREAD = 0.6  # of the logarithms of the samples' distances. Lack of fit grows with distance; noise does not.
# The two evaluations of the centre are this far apart, in units of the radius. If they were at the very same point,
# they would show no noise in a model that seeds its random numbers.
_CENTRE_OFFSET = 1e-3
_PAIRS = 10  # The noise is estimated from so many of the latest pairs at the centre.
_WINDOW = 1500  # results in the regression
_RADIUS_RATE = (
    0.2  # the largest change of the logarithm of the radius in one generation, from the step and from the errors
)
_SHAPE_RATE = 0.4  # the power of the inverse Hessian by which the covariance is multiplied in one generation
_MAX_LOG_CURVATURE = 3.0  # relative to the mean over the axes
# Wider samples show the slope better until their errors grow too. The best excess variance is 3 for noise that is
# proportional to the value, and 1 for the lack of fit.
_EXCESS_VARIANCE = 1.5
_TOLERATED_ERROR = 12  # A prediction's squared error counts as excess variance in units of this many noise variances.
_SHRINK_AFTER_REJECTION = 0.7
_MAX_FAILURES = 0.3  # as a share of the results. The regression knows nothing of where evaluations fail.

_CENTRE = "centre"
_UNSUITABLE = "a regression does not suit the results"


@stored_as("response-surface-search")
@attrs.define(eq=False, kw_only=True)
class ResponseSurfaceSearch(Population, Member):
    """Each generation has two points at the centre, whose note says so, and mirrored pairs of points around it.

    Attributes:
        mean: The centre of the design, shape (d,).
        axes: Maps points with standard normal coordinates to steps from the centre, shape (d, d).
        spent: The evaluations in the finished generations.
        noise_share: The noise as a share of the spread of the last generation's values; infinite until measured.
    """

    traits: ClassVar[Traits] = Traits("response-surface", handles_constraints=False, expects_noise=True)

    size: int = 0
    mean: Array = attrs.field(init=False)
    axes: Array = attrs.field(init=False)
    spent: int = attrs.field(init=False, default=0)
    noise_share: float = attrs.field(init=False, default=math.inf)
    _earlier_means: list[Array] = attrs.field(init=False, factory=list)  # the last two that were accepted
    _failures: int = attrs.field(init=False, default=0)
    _unsent: Array = attrs.field(init=False)  # the rest of the design, in whitened coordinates
    _centres_sent: int = attrs.field(init=False, default=0)
    _unpaired: Trial | None = attrs.field(init=False, default=None)  # a result at the centre whose partner is pending
    _deviations: list[float] = attrs.field(init=False, factory=list)  # the standard deviation of each recent pair
    _scales: ErrorScales | None = attrs.field(init=False, default=None)
    _limit: float = attrs.field(init=False, default=math.inf)  # A centre with a higher value is rejected.
    _fallback: Array = attrs.field(init=False)  # the point that then replaces it

    @override
    def begin(self) -> None:
        n = self.context.dim
        self.size = 2 + 2 * ((n + 4) // 2)
        self.mean = self._fallback = self.origin()
        self.axes, self._unsent = _RADIUS * np.eye(n), np.empty((0, n))

    @override
    def centre(self) -> Array:
        """Return whichever of the last three centres is nearest to the other two, so that one bad step is ignored.

        If any evaluation has failed, the present centre is left out, because it has not been evaluated yet.
        """
        if len(self._earlier_means) < 2:
            return self.mean
        means = np.array([self.mean, *self._earlier_means])
        z = self._whiten(means)
        first = int(self._failures > 0)
        return np.asarray(means[first + np.linalg.norm(z[first:, None] - z, axis=2).sum(axis=1).argmin()])

    @override
    def shape(self) -> Array:
        return self.axes @ self.axes.T

    def spread_like(self, points: Array, factor: float) -> None:
        """Give the design the shape of these points, shape (k, d), and `factor` times their size, if they differ."""
        if np.ptp(points, axis=0).any():
            self.axes = matrix_root(np.atleast_2d(np.cov(points.T)))
            self._stretch(np.eye(self.context.dim), factor)

    @override
    def sample(self, n: int) -> list[Trial]:
        centres = min(n, 2 - self._centres_sent)
        self._centres_sent += centres
        while len(self._unsent) < n - centres:
            self._unsent = np.vstack([self._unsent, self._mirrored_directions()])
        offsets = _CENTRE_OFFSET * self.context.rng.standard_normal((centres, self.context.dim))
        z, self._unsent = np.vstack([offsets, self._unsent[: n - centres]]), self._unsent[n - centres :]
        return self.trials(self.mean + z @ self.axes.T, [_CENTRE] * centres + [None] * (n - centres))

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        self._centres_sent, self._unsent = 0, self._unsent[:0]
        successes = [trial for trial in generation if not trial.failed]
        self.spent += len(generation)
        self._failures += len(generation) - len(successes)
        centres = [trial for trial in generation if trial.note == _CENTRE]
        current = [trial.value for trial in centres if trial.turn == self.turn]
        has_constraints = any(trial.constraints is not None for trial in generation)
        if has_constraints or self._failures > _MAX_FAILURES * self.spent + self.size:
            self.stopped = _UNSUITABLE
        elif len(successes) < 3 or (current and min(current) > self._limit):
            self.mean, self._limit = self._fallback, math.inf
            self._stretch(np.eye(self.context.dim), _SHRINK_AFTER_REJECTION)
        else:
            if min(current, default=0) < math.inf:
                self._earlier_means = [self.mean, *self._earlier_means][:2]
            self._measure_noise(centres)
            try:
                self._advance(successes)
            except np.linalg.LinAlgError:
                self.stopped = _UNSUITABLE

    def _mirrored_directions(self) -> Array:
        """Return a point on each side of the centre along each of d random orthogonal directions, shape (2d, d)."""
        n, rng = self.context.dim, self.context.rng
        directions = np.repeat(np.linalg.qr(rng.standard_normal((n, n)))[0].T, 2, axis=0)
        lengths = math.sqrt(n) * np.exp(_RADIUS_SPREAD * rng.standard_normal(2 * n) - _RADIUS_SPREAD**2)
        return np.asarray(directions * (lengths * np.tile([1, -1], n))[:, None])

    def _measure_noise(self, centres: list[Trial]) -> None:
        for trial in sorted(centres, key=lambda trial: trial.turn):
            if trial.failed:
                continue
            if self._unpaired is not None and self._unpaired.turn == trial.turn:
                deviation = abs(trial.value / 2 - self._unpaired.value / 2) * math.sqrt(2)
                self._deviations = [*self._deviations, deviation][-_PAIRS:]
            self._unpaired = trial

    def _advance(self, successes: list[Trial]) -> None:
        """Fit the regression, move the centre and adapt the design, given a generation's successes, best first."""
        values = np.array([trial.value for trial in successes])
        middle = float(values[len(values) // 2])
        spread = _robust_size(values - middle) or float(np.ptp(values))
        if not 0 < spread < math.inf:
            self._stretch(np.eye(self.context.dim), math.exp(_RADIUS_RATE))
            return
        latest = {id(trial.x) for trial in successes}  # A point that the user has moved comes as a copy of its trial.
        earlier = [t for t in self.context.archive.latest if not t.failed and id(t.x) not in latest]
        trials = (earlier + successes)[-_WINDOW:]
        z = self._whiten(np.array([trial.x for trial in trials]))
        model = fit_quadratic(z, np.array([trial.value for trial in trials]), spread, self._scales)
        if not (np.isfinite(model.slopes).all() and np.isfinite(model.curvatures).all()):
            raise np.linalg.LinAlgError
        self._scales = model.scales

        # Where the model's errors are larger than the noise, and not small beside the differences between the samples,
        # the order of the samples is a better guide than the model.
        noise = math.hypot(*self._deviations) / math.sqrt(len(self._deviations)) if self._deviations else spread
        error_variance = min(_robust_size(model.errors[-len(successes) :]) / spread, 1e50) ** 2
        self.noise_share = noise / spread
        noise_variance = min(max(self.noise_share, 1e-50), 1e50) ** 2
        rank_weight = min(max(2 * (error_variance - 2 * noise_variance), 0), 1)
        self._fallback, self._limit = _weighted_mean_of_best(successes), middle + 2 * noise
        newton, curvatures = self._newton_step(model)
        step = (1 - rank_weight) * newton + rank_weight * self._whiten(self._fallback)
        self.mean = self.context.box.clip(self.mean + self.axes @ step)

        excess = max(model.excess_variance, (error_variance / noise_variance - 1) / _TOLERATED_ERROR, 1e-9)
        narrowing = min(max(math.log(excess / _EXCESS_VARIANCE) / 2, -1), 1)
        logs = np.clip(np.log(curvatures) - np.log(curvatures).mean(), -_MAX_LOG_CURVATURE, _MAX_LOG_CURVATURE)
        widening = min(math.sqrt(np.mean(step**2)), 1)
        self._stretch(model.axes * np.exp(-_SHAPE_RATE / 2 * logs), math.exp(_RADIUS_RATE * (widening - narrowing)))

    def _newton_step(self, model: WeightedQuadratic) -> tuple[Array, Array]:
        """Return the whitened step to the model's minimum within the box and the design, and the damped curvatures.

        The damping is that which keeps the step within the design. It also slows the change of shape on long steps.
        """
        box, radius = self.context.box, math.sqrt(self.context.dim)
        curvatures, damping = model.curvatures, 0.0
        while np.linalg.norm(model.slopes / (curvatures + damping)) > radius:
            damping = max(1.5 * damping, 0.1 * curvatures.min(), 1e-9 * np.abs(model.slopes).max())
        normals = radius * self.axes @ model.axes
        limits = np.concatenate([box.upper - self.mean, self.mean - box.lower])
        step = limited_step(model.slopes, np.diag(radius * curvatures), np.vstack([normals, -normals]), limits)
        return radius * model.axes @ step, curvatures + damping

    def _stretch(self, matrix: Array, factor: float) -> None:
        """Transform the design by a matrix of determinant about 1 and a factor, within the limits on its size."""
        box = self.context.box
        largest = _MAX_RADIUS * np.minimum(box.upper - box.lower, _OPEN_RANGE * (1 + np.abs(self.mean)))[:, None]
        directions, lengths, _ = np.linalg.svd(factor * self.axes @ matrix / largest)
        directions, lengths, _ = np.linalg.svd(largest * directions * np.minimum(lengths, 1))
        self.axes = directions * np.maximum(lengths, lengths[0] / _MAX_AXIS_RATIO)
        self._scales = None if self._scales is None else self._scales.stretched(factor)
        if lengths[0] < _MIN_RADIUS * max(1.0, np.abs(self.mean).max()):
            self.stopped = "the steps are too small to matter"

    def _whiten(self, points: Array) -> Array:
        return np.asarray(np.linalg.solve(self.axes, (points - self.mean).T).T)


def _robust_size(errors: Array) -> float:
    """Return the standard deviation of errors about 0, as their median size implies it."""
    return 1.48 * float(np.median(np.abs(errors)))


def _weighted_mean_of_best(trials: list[Trial]) -> Array:
    """Return the mean of the best third of the trials, which come best first, with the weights of CMA-ES."""
    count = max(2, len(trials) // 3)
    points = np.array([trial.x for trial in trials[:count]])
    return np.asarray(rates(points.shape[1], 2 * count).weights[:count] @ points)
