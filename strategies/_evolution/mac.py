"""MAC, which moves a normal distribution to the weighted mean and covariance of the evaluated points.

Reference:
    Nagy, Kidane, Turányi and Tóth, "MAC, a novel stochastic optimization method" (2023), arXiv 2304.12248.

The equations are reconstructed from the paper's prose and the authors' program.

Departures from the paper:
    - The default form weights only the latest batch, chooses gamma for a fixed effective sample size, and smooths the
      covariance, which it takes about the old mean.
    - The authors' program in effect searches along the diagonal towards the origin. Neither form here does that.
"""

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import STEP, Array, Context, Population, Search, Trial, checks, stored_as

from .._numerics import MAX_POPULATION, check_dense, matrix_root, scalar_costs
from .._shape import estimate_shape

_EFFECTIVE_FRACTION = 0.3  # the effective sample size of the default form's weights, as a fraction of the batch
_BISECTIONS = 22  # of ln(gamma)
_MAX_FLAT_GENERATIONS = 5  # in a row with equal values, before the default form restarts
_MAX_HISTORY = 10_000  # points, before the paper form restarts
_SCHEDULE_ENDED = "the schedule has ended"


class MAC(Strategy):
    """Moves a normal distribution to the mean and covariance of points weighted by exp(-gamma * value).

    The weights `w` sum to 1, and the new mean is `sum(w x)`. The paper form takes the weighted covariance about the new
    mean. The default form chooses gamma so that `1 / sum(w^2)` is 30% of the batch, and uses `0.7 C + 0.3 S`, where `C`
    is the old covariance and `S` the weighted one about the old mean.

    Options:
        form: "default" weights the latest batch only, chooses gamma from its values and smooths the covariance. It is
            nearer to the cross-entropy method than to the paper. "paper" keeps every point and follows the authors'
            schedule: n(n + 4) points and gamma = 0.001 * 4^n at step n. That gamma depends on the units of the
            objective, and the form usually loses to random search.
        population: The batch size of the default form; 10 + 2d by default.

    Example:
        >>> from asktell.strategies import MAC
        >>> opt = MAC([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 600:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    @override
    def _search(self, context: Context, *, form: str = "default", population: int | None = None) -> Search:
        check_dense(context, "MAC")
        if checks.one_of("form", form, ("default", "paper")) == "paper":
            if population is not None:
                raise ValueError("population cannot be set with form='paper', whose batches follow a schedule")
            return PaperMACSearch(context, size=5)
        size = 10 + 2 * context.dim if population is None else population
        return MACSearch(context, size=checks.integer("population", size, 4, MAX_POPULATION))


def exponential_weights(values: Array, gamma: float) -> Array:
    """Return exp(-gamma * value), scaled to sum to 1. Infinite values get a weight of 0."""
    weights: Array = np.exp(-gamma * (values - values.min()))
    return weights / float(weights.sum())


def weights_of_size(values: Array, size: float) -> Array:
    """Return the exponential weights whose effective sample size, 1 / sum(w^2), is nearest to `size`."""
    gaps = values / 2 - values.min() / 2  # halved, so that they cannot overflow
    positive = gaps[(gaps > 0) & np.isfinite(gaps)]
    if not len(positive):
        return exponential_weights(gaps, 1.0)
    gaps = gaps / positive.max()
    low, high = -5.0, 5.0 - math.log(max(positive.min() / positive.max(), 1e-300))  # ln(gamma)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        weights = exponential_weights(gaps, math.exp(middle))
        if weights @ weights < 1 / size:
            low = middle
        else:
            high = middle
    return weights


@stored_as("normal-search")
@attrs.define(eq=False)
class _NormalSearch(Population):
    """Samples a normal distribution with the mean `u` and the covariance `root @ root`."""

    u: Array = attrs.field(init=False)
    root: Array = attrs.field(init=False)

    @override
    def begin(self) -> None:
        """Begin with the variance of a uniform distribution over the box or, with a start, over one scaled unit."""
        context = self.context
        self.u = context.uniform(1)[0] if self.start is None else self.start
        self.root = np.diag(context.box.width if self.start is None else np.ones(context.dim)) / math.sqrt(12)

    @override
    def sample(self, n: int) -> list[Trial]:
        return self.trials(self.u + self.context.rng.standard_normal((n, self.context.dim)) @ self.root)

    @override
    def centre(self) -> Array:
        return self.u


@stored_as("mac-search")
@attrs.define(eq=False)
class MACSearch(_NormalSearch):
    """The default form of MAC."""

    _flat_generations: int = attrs.field(init=False, default=0)

    @override
    def resume(self) -> None:
        if (shape := estimate_shape(self.context)) is not None:
            self.root = matrix_root(shape.covariance)

    @override
    def reopened(self) -> Search:
        """Keep the distribution's shape after a change. If it is too narrow for the last move, widen it all round."""
        context = self.context
        continues = context.is_restless and not self.stopped
        search = self if continues else attrs.evolve(self, start=context.start, restarts=0)
        min_width = context.reach(STEP / 2) * (0.1 if continues else 1)
        width = float(np.abs(self.root).max()) or 1.0
        search.root = self.root if width >= min_width else min_width * (self.root / width + 0.1 * np.eye(context.dim))
        search.best = None
        return search

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        trials = generation + [trial for trial in outside if trial.beats(generation[len(generation) // 3])]
        values = scalar_costs(trials)
        if not np.isfinite(values).any():
            return
        points = np.array([trial.asked for trial in trials])
        weights = weights_of_size(values, _EFFECTIVE_FRACTION * len(generation))
        steps = points - self.u  # about the old mean, which keeps the spread from collapsing on a slope
        self.root = matrix_root(0.7 * self.root @ self.root + 0.3 * (steps.T * weights) @ steps)
        self.u = self.u + weights @ steps
        self._flat_generations = self._flat_generations + 1 if np.ptp(values) <= 1e-12 * abs(values.min()) else 0
        if np.abs(self.root).max() < 1e-11:
            self.stopped = "the distribution has collapsed"
        elif self._flat_generations >= _MAX_FLAT_GENERATIONS:
            self.stopped = "the values agree"


@stored_as("paper-mac-search")
@attrs.define(eq=False)
class PaperMACSearch(_NormalSearch):
    """The paper's form of MAC: step n draws n(n + 4) points, and weights all points so far with gamma = 0.001 * 4^n."""

    limit_reasons: ClassVar[tuple[str, ...]] = (_SCHEDULE_ENDED,)

    history: list[Trial] = attrs.field(init=False, factory=list)

    @override
    def begin(self) -> None:
        super().begin()
        self.size = 5

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        n = self.turn + 1
        self.size = (n + 1) * (n + 5)
        self.history += generation + outside
        if self.best is None:
            return
        points = np.array([trial.asked for trial in self.history])
        weights = exponential_weights(scalar_costs(self.history), 0.001 * 4.0**n)
        previous = self.u
        self.u = weights @ points
        self.root = matrix_root(((points - self.u).T * weights) @ (points - self.u))
        if np.linalg.norm(self.u - previous) < 1e-6:
            self.stopped = "the mean has stopped moving"
        elif len(self.history) > _MAX_HISTORY:
            self.stopped = _SCHEDULE_ENDED
