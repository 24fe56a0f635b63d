"""The small evolution strategies that follow one minimum, or look for another.

In `Basin`, each generation consists of pairs of opposite steps, and the pairs are orthogonal. All ranks count in the
recombination, and the mean moves only part of the way, so the samples stay wide enough to average over small local
minima. The step size follows cumulative step-size adaptation, with a further steady decrease that is faster where the
objective is smooth.

References:
    Wang, Emmerich and Bäck, "Mirrored Orthogonal Sampling with Pairwise Selection in Evolution Strategies" (2014).
    Arnold, "Weighted Multirecombination Evolution Strategies" (2006): negative weights, and steps that are shorter
        than the samples.
"""

import functools
import math

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Context, Trial, stored_as

_PATH_RATE = 0.4  # the cumulation rate of the evolution path
_DAMPING = 1.5
_MAX_SIGMA = 0.3
_MEAN_RATE, _SMOOTH_MEAN_RATE = 0.5, 0.7  # the factor on the recombined step
_DECREASE = 0.5  # of log(sigma) for each pair, times d^2. Averaging over local minima takes that long for a halving.
_MEMORY = 0.8  # the share of the earlier generations in the estimates of slope and smoothness
_OPTIMISM = 1.5  # The minimum may lie so many standard deviations of a generation's values below the best one.
_MAX_PAIRS = 20
_SUCCESS_RATE = 0.6  # of an elitist candidate's generations, at which its step size is steady
_SETTLED_SIGMA = 0.004  # the step size at which it has converged


@functools.lru_cache(maxsize=64)
def _weights(size: int) -> Array:
    """Return the recombination weights, best first. Those of the worse half are the negatives of the better half's."""
    positive = np.maximum(np.log((size + 1) / 2 / np.arange(1, size + 1)), 0)
    return np.asarray((positive - positive[::-1]) / positive.sum())


@stored_as("basin-strategy")
@attrs.define(eq=False, on_setattr=attrs.setters.NO_OP)
class Basin:
    """The search in one basin.

    Attributes:
        mean: The estimate of the minimum's position.
        sigma: The step size.
        best: The best result in this basin under the current objective; None until there is one.
        exclusion_radius: A candidate is dropped once it comes this near to a better basin. 0 for an established basin.
        previous: Where the minimum was under the previous objective, if that is known well.
        is_prediction: Whether `mean` is only a predicted optimum, which is dropped unless it proves to be the best.
        is_adopted: Whether another search found it, which may have ended in any small local minimum.
        is_remembered: Whether it was known under the previous objective.
        failures: The generations in a row in which every evaluation has failed.
        unasked: The rows of the present generation that have not been proposed yet.
        pending: How many of its trials have been asked and not told.
        turn: The number by which the tracker recognizes those trials.
    """

    mean: Array
    sigma: float
    best: Trial | None = None
    exclusion_radius: float = 0.0
    previous: Array | None = None
    is_prediction: bool = False
    is_adopted: bool = False
    is_remembered: bool = False
    failures: int = 0
    unasked: list[int] = attrs.Factory(list)
    pending: int = 0
    turn: int = 0
    # The generation in units of sigma: the mean itself if it is evaluated, and then the pairs, in successive rows.
    _steps: Array = attrs.Factory(lambda: np.empty((0, 0)))
    _results: list[Trial | None] = attrs.Factory(list)
    _path: Array | None = None
    _path_variance: float = 0.0  # as it would be under random selection
    _slope: float = math.inf  # the spread of a generation's values, divided by sigma
    _even: float = 0.0  # the variance of the sums of the pairs' values, which a slope or a round bowl does not cause
    _odd: float = 0.0  # the mean square of their differences

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    @property
    def rank(self) -> tuple[float, float]:
        return (math.inf, math.inf) if self.best is None else self.best.rank

    @property
    def smoothness(self) -> float:
        """1 where the objective looks like a round bowl at the scale of the steps, and 0 where it looks like noise."""
        return max(0.0, 1 - 1.5 * self._even / self._odd) if self._odd else 0.0

    @property
    def has_turned(self) -> bool:
        """Whether the latest steps have partly cancelled each other, as they do around a minimum."""
        return self._path_variance > 0.9 and self._path_excess() < 0

    def optimistic_value(self, factor: float = 1.0) -> float:
        """Estimate the lowest value that this basin could still reach."""
        optimism = factor * _OPTIMISM * (1 + self.smoothness)  # Ripples widen the spread, but promise no gain.
        return self.value - optimism * self._slope * self.sigma if self.sigma else self.value

    def established(self) -> "Basin":
        """Return the basin that this candidate becomes."""
        self.exclusion_radius = 0.0
        return self

    def begin_generation(self, context: Context) -> None:
        """Draw the next steps. An established basin first evaluates its mean alone, which shows its new value."""
        dim, is_established = context.dim, not self.exclusion_radius
        pairs = 0 if is_established and self.best is None and not self.failures else _pair_count(dim)
        steps = context.rng.standard_normal((pairs, dim))
        if pairs:
            steps[:dim] = np.linalg.qr(steps[:dim].T)[0].T * math.sqrt(dim)
        self._steps = np.zeros((is_established + 2 * pairs, dim))
        self._steps[is_established::2], self._steps[is_established + 1 :: 2] = steps, -steps
        self._await_results()

    def take_points(self, n: int) -> tuple[list[int], Array]:
        """Return up to `n` rows of the generation that have not been proposed, and their points."""
        rows, self.unasked = self.unasked[:n], self.unasked[n:]
        self.pending += len(rows)
        return rows, self.mean + self.sigma * self._steps[rows]

    def record(self, row: int, trial: Trial) -> bool:
        """Take in a result, and return whether the generation is complete."""
        self.pending -= self._results[row] is None  # A result that came late has been told as lost before.
        self._results[row] = trial
        if trial.beats(self.best):
            self.best = trial
        return not (self.pending or self.unasked)

    def update(self, context: Context) -> float | None:
        """Adapt to the complete generation. Return the share of its pairs that show concavity, if that is known."""
        results = [trial for trial in self._results if trial is not None]
        first, self._results = len(results) % 2, []
        self.failures = self.failures + 1 if all(trial.failed and not trial.skipped for trial in results) else 0
        if self.failures and self.best is not None:
            self.mean, self.sigma = self.best.asked, self.sigma / 2
        elif self.failures and len(results) > 1:
            self.mean = context.around(self.mean, 1)[0]
        if self.failures or len(results) == 1:
            return None
        concave = self._measure(results, context.dim)
        samples, steps = results[first:], self._steps[first:]
        weights = np.empty(len(samples))
        weights[sorted(range(len(samples)), key=lambda i: samples[i].rank)] = _weights(len(samples))
        pair_weights = weights[::2] - weights[1::2]
        step = pair_weights @ steps[::2]
        rate = _MEAN_RATE + (_SMOOTH_MEAN_RATE - _MEAN_RATE) * self.smoothness
        self.mean = context.confine((self.mean + rate * self.sigma * step)[None])[0]
        self._adapt_sigma(step / math.sqrt(pair_weights @ pair_weights), len(pair_weights))
        return concave

    def reopen(self, sigma: float, keeps_generation: bool) -> None:
        """Go on under a new objective, whose minimum may have moved by about `sigma` in each coordinate."""
        self.best, self.pending, self.failures, self.is_remembered = None, 0, 0, True
        if keeps_generation and any(self._results):
            self.unasked = [row for row, trial in enumerate(self._results) if trial is None]
            return
        self.sigma, self.unasked, self._results = min(_MAX_SIGMA, math.hypot(self.sigma, sigma)), [], []

    def _await_results(self) -> None:
        self.unasked, self._results = list(range(len(self._steps))), [None] * len(self._steps)

    def _measure(self, results: list[Trial], dim: int) -> float | None:
        """Update the slope and the smoothness, and return the share of the pairs that lie below the mean's value."""
        values = [trial.value for trial in results]
        lowest, spread = min(values), max(values) - min(values)
        if not spread < math.inf:
            return None
        scaled = (np.array(values) - lowest) / (spread or 1)
        first = len(values) % 2
        samples = scaled[first:]
        sums, differences = samples[::2] + samples[1::2], samples[::2] - samples[1::2]
        level = float(sums.sum()) / len(samples)
        even, odd = float(((sums - 2 * level) ** 2).sum()), float(differences @ differences)
        # If the steps are much longer than the distance to the minimum, only the mean's value shows the slope.
        rise = (level - scaled[0]) / math.sqrt(dim) if first else 0.0
        slope = spread * max(math.sqrt((even + odd) / len(samples) / 2), rise) / self.sigma
        self._slope = slope if self._slope == math.inf else _MEMORY * self._slope + (1 - _MEMORY) * slope
        if even + odd:
            self._even = _MEMORY * self._even + even / (even + odd) / (len(sums) - 1)
            self._odd = _MEMORY * self._odd + odd / (even + odd) / len(sums)
        return float((sums < 2 * scaled[0] - 0.1).mean()) if first else None

    def _adapt_sigma(self, direction: Array, pairs: int) -> None:
        dim, rate = len(direction), _PATH_RATE
        self._path = math.sqrt(rate * (2 - rate)) * direction + (0 if self._path is None else (1 - rate) * self._path)
        self._path_variance = 1 - (1 - rate) ** 2 * (1 - self._path_variance)
        excess = self._path_excess()
        speedup = 3 if self.exclusion_radius else 1  # A candidate need only show which basin it is heading for.
        decrease = _DECREASE * pairs / max(dim, 5) ** 2 * (1 + speedup * self.smoothness)
        decrease *= min(1.0, max(0.0, 1 - 1.5 * excess))  # A long path shows that the minimum is still far away.
        self.sigma = min(_MAX_SIGMA, self.sigma * math.exp(rate / _DAMPING * excess - decrease))

    def _path_excess(self) -> float:
        """Return by what share the evolution path is longer than under random selection."""
        path = self._path
        return 0.0 if path is None else math.sqrt(path @ path / len(path) / self._path_variance) - 1


@stored_as("elitist-candidate")
@attrs.define(eq=False, on_setattr=attrs.setters.NO_OP)
class ElitistCandidate(Basin):
    """A (1+2) evolution strategy, for a smooth objective. It keeps a hit in a small basin, which a mean would not."""

    @property
    @override
    def has_turned(self) -> bool:
        return self.sigma < _SETTLED_SIGMA

    @override
    def established(self) -> Basin:
        return Basin(self.mean, self.sigma, self.best, is_adopted=True)

    @override
    def begin_generation(self, context: Context) -> None:
        step = context.rng.standard_normal(context.dim)
        self._steps = np.zeros((1, context.dim)) if self.best is None else np.array([step, -step])
        self._await_results()

    @override
    def update(self, context: Context) -> None:
        results, self._results = self._results, []
        if self.best is None:
            self.failures += 1
        elif len(results) > 1:
            has_gained = self.best in results
            self.mean = self.best.asked
            change = 1.5 * (has_gained - _SUCCESS_RATE) / math.sqrt(context.dim + 1)
            self.sigma = min(_MAX_SIGMA, self.sigma * math.exp(change))


def _pair_count(dim: int) -> int:
    return min(_MAX_PAIRS, max(2, round(math.sqrt(1.8 * dim))))
