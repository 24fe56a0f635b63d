"""CMA-ES for noisy values, as `auto` uses it.

It raises the population and the step size as far as the noise demands, and recommends an average of recent means,
corrected by a regression. These rules are this project's own additions to lq-CMA-ES (see `lq_cmaes`).

Noise is not the only reason for a poor fit or for slow progress: the objective may be rugged, or the samples may lie
on a plateau. To tell these apart, a search that has stopped improving evaluates its centre several times, and a wide
one its best point too.
"""

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import STEP, Array, Trial, stored_as

from .._member import Traits
from .gaussian import Gaussian
from .lq_cmaes import SurrogateCMASearch
from .progress import STAGNATED
from .regression import step_to_minimum
from .replicates import Replicates
from .surrogate import features, model_sizes

_GROWTH = 1.4  # the factor on the population after each test that finds no progress
_MAX_GROWTH = 7  # the population stops growing once it is this many times its first size
# The step size is kept large enough that real differences between points, rather than noise, explain this fraction of
# the variance of their ranks.
_MIN_EXPLAINED_VARIANCE = 0.32
_MAX_MEANS = 1000  # remembered for the recommendation
_SIGNIFICANCE = 1.5  # in standard errors, for the test of progress
_REGRESSION_RADIUS = 1.3  # times the distance of a typical sample; further out, a quadratic fits worse
_REGRESSION_WEIGHT = 0.5  # against the average of the means. The two make different errors.
_CENTRE_REPLICATES = 6
# If those scatter by less than this share of what the samples do, smaller steps would meet less noise or ruggedness.
# Where the step size is just large enough for a constant noise, the share is sqrt(1 - _MIN_EXPLAINED_VARIANCE) = 0.82.
_LOW_NOISE = 0.4
_MIN_SAMPLES = 30  # from which that scatter is estimated
_WIDE = 0.3  # of the largest step size allowed, which is a third of the range. Such a search has found no basin.
_BEST_REPLICATES = 4
_CLEARLY_BETTER = 0.1  # the share of the samples that may beat those, on average; luck passes once in 1000 times


@stored_as("noisy-cma-search")
@attrs.define(eq=False, kw_only=True)
class NoisyCMASearch(SurrogateCMASearch):
    """Begins as lq-CMA-ES, and drops the surrogate once noise hides the progress.

    The note of a replicate is its `Replicates`. It belongs to no generation.
    """

    traits: ClassVar[Traits] = Traits("lq-cmaes", expects_noise=True)

    _recent: list[Trial] = attrs.field(init=False, factory=list)
    _evaluations_since_test: int = attrs.field(init=False, default=0)
    _means: list[Array] = attrs.field(init=False, factory=list)  # after each recent generation
    _at_centre: Replicates | None = attrs.field(init=False, default=None)
    _at_best: Replicates | None = attrs.field(init=False, default=None)
    _noise: float = attrs.field(init=False, default=math.inf)  # the standard deviation last measured at the centre

    @override
    def ask(self, n: int | None) -> list[Trial]:
        trials: list[Trial] = []
        for request in (self._at_centre, self._at_best):
            if request is not None and len(points := request.ask(request.count if n is None else n - len(trials))):
                trials += self.trials(points, [request] * len(points))
        if not trials:
            return super().ask(n)
        return trials if n is None or n == len(trials) else trials + super().ask(n - len(trials))

    @override
    def tell(self, trials: list[Trial]) -> None:
        samples = []
        for trial in trials:
            if isinstance(trial.note, Replicates):
                trial.note.results.append(attrs.evolve(trial, note=None))  # to avoid a reference cycle
            else:
                samples.append(trial)
        super().tell(samples)
        if (centre := self._at_centre) is not None and centre.is_complete:
            self._at_centre, self._noise = None, centre.deviation()
        if (best := self._at_best) is not None and best.is_complete:
            self._at_best = None
            if best.share_beaten_by(self._recent) < _CLEARLY_BETTER:
                self._return_to(best.x)

    @override
    def finish_generation(self, generation: list[Trial]) -> None:
        super().finish_generation(generation)
        if self.stopped == STAGNATED:  # Under noise that is normal, and no reason to stop.
            self.stopped = None
        n, size = self.context.dim, self.schedule.size
        test_interval = size * (6 + n)  # evaluations between tests of progress
        window = max(4 * model_sizes(n)[-1], 60, size)  # evaluations in the regression
        self._means = [*self._means, self.transform.fold(self.gaussian.mean)][-_MAX_MEANS:]
        self._recent = (self._recent + generation)[-max(test_interval, window) :]
        self._evaluations_since_test += len(generation)
        if self._evaluations_since_test >= test_interval:
            self._evaluations_since_test = 0
            if not _is_improving(self._recent[-test_interval:]):
                self._respond_to_stagnation()
            if self.schedule.noise_growth > 1:
                self._at_centre = Replicates(self._average_mean(), _CENTRE_REPLICATES)
        if self.schedule.noise_growth > 1 and 2 * len(self._recent) >= window and not self._is_noise_low():
            # Otherwise sigma shrinks until the samples differ only by noise, and the mean then drifts at random.
            shortfall = np.clip(
                _MIN_EXPLAINED_VARIANCE - self._explained_variance(self._recent[-window:]), 0, _MIN_EXPLAINED_VARIANCE
            )
            self.gaussian.sigma *= math.exp(2 * min(1, 2 * size / window) * shortfall)

    @override
    def centre(self) -> Array:
        """Return the average of the latest means, moved towards the minimum of a regression once noise dominates."""
        centre = self._average_mean()
        if self.schedule.noise_growth == 1 or self._is_noise_low() or self.discrete is not None:
            return centre
        if self.stopped:  # The latest results may be those of another restart.
            return centre
        trials = list(self.context.archive.latest)
        if self.context.region is not None or self.lagrangian is not None or len(trials) < 3:
            return centre  # At a constraint the ranks are far from quadratic.
        origin = self._whiten_unfolded(centre)
        z = self._whiten_unfolded(np.array([trial.x for trial in trials])) - origin
        distances = np.linalg.norm(z, axis=1)
        typical = max(math.sqrt(self.context.dim), float(np.median(distances[-(len(trials) // 3) :])))
        near = np.flatnonzero(distances < _REGRESSION_RADIUS * typical)
        if len(near) < 2 or any(trials[i].failed for i in near):
            return centre
        step = step_to_minimum(z[near], _centred_ranks([trials[i] for i in near]) + 0.5)
        return self.transform.fold(self.gaussian.from_standard_normal(origin + _REGRESSION_WEIGHT * step))

    def _average_mean(self) -> Array:
        """Return the average of as many of the latest means as show no trend."""
        if not self._means:
            return super().centre()
        means = np.array(self._means[::-1])
        z = self._whiten_unfolded(means)
        chosen, count = 1, 2
        while count <= len(means):
            # There is a trend if the newer half of the latest `count` means lies too far from the older half.
            shift = z[: count // 2].mean(axis=0) - z[count // 2 : count].mean(axis=0)
            if np.mean(shift**2) > 36 / (self.schedule.size * math.sqrt(count / 2)):
                break
            chosen, count = count, math.ceil(1.4 * count)
        centre: Array = means[:chosen].mean(axis=0)
        return centre if self.discrete is None else self.discrete.most_probable(centre)

    def _whiten_unfolded(self, points: Array) -> Array:
        """Whiten points of the box. The mean may lie in a mirror image of the box, where correlations change sign."""
        return self.gaussian.whiten(self.transform.unfold(points, self.gaussian.mean))

    def _is_noise_low(self) -> bool:
        """Return whether the latest samples differ by far more than the noise at the centre."""
        return self._noise < _LOW_NOISE * _robust_deviation(self._recent[-max(2 * self.schedule.size, _MIN_SAMPLES) :])

    def _respond_to_stagnation(self) -> None:
        """Enlarge the population. If that has been tried and the search is still wide, test its best point."""
        growth, best = self.schedule.noise_growth, self.context.best
        if growth < _MAX_GROWTH:
            self.schedule = attrs.evolve(self.schedule, noise_growth=_GROWTH * growth)
        is_wide = np.log(self.gaussian.deviations / self._max_deviations).mean() > math.log(_WIDE)
        if growth > 1 and is_wide and best is not None and self.discrete is None:
            self._at_best = Replicates(best.x, _BEST_REPLICATES)

    def _return_to(self, point: Array) -> None:
        """Continue with smaller steps from a point that has proved clearly better than the samples."""
        n = self.context.dim
        self.gaussian = Gaussian(self.transform.unfold(point), STEP / 4, np.ones(n), np.eye(n))
        self._recent, self._means, self._evaluations_since_test = [], [], 0
        self._at_centre, self._noise = Replicates(point, _CENTRE_REPLICATES), math.inf
        self._first_turn = self.turn = self.turn + 1  # Pending points are no samples of the new distribution.
        self._start_generation()

    def _explained_variance(self, trials: list[Trial]) -> float:
        """Return the adjusted R^2 of a quadratic regression of the trials' ranks on their points."""
        terms = model_sizes(self.context.dim)[-1]
        ranks = _centred_ranks(trials)
        rows = features(self._whiten(np.array([trial.x for trial in trials])), terms)
        ridge = 1e-9 * np.diag(1 + (rows**2).sum(axis=0))
        errors = ranks - rows @ np.linalg.solve(rows.T @ rows + ridge, ranks @ rows)
        return float(np.nan_to_num(1 - errors @ errors / (len(ranks) - terms) / ranks.var(ddof=1), nan=1))

    @override
    def _fit_model(self) -> None:
        if self.schedule.noise_growth > 1:
            self._model = None
        else:
            super()._fit_model()


@stored_as("very-noisy-cma-search")
@attrs.define(eq=False, kw_only=True)
class VeryNoisyCMASearch(NoisyCMASearch):
    """For noise that is large from the start. It has no surrogate, which would fit that noise and mislead it."""

    traits: ClassVar[Traits] = Traits("cmaes", expects_noise=True)

    @override
    def _fit_model(self) -> None:
        self._model = None


def _centred_ranks(trials: list[Trial]) -> Array:
    """Return the rank of each trial, scaled from -1/2 for the best to 1/2 for the worst."""
    return np.argsort(sorted(range(len(trials)), key=lambda i: trials[i].rank)) / (len(trials) - 1) - 0.5


def _robust_deviation(trials: list[Trial]) -> float:
    """Return the standard deviation of the successful values as their quartiles imply it; 0 if there are none."""
    values = sorted(trial.value for trial in trials if not trial.failed)
    return (values[3 * len(values) // 4] - values[len(values) // 4]) / 1.35 if values else 0.0


def _is_improving(trials: list[Trial]) -> bool:
    """Return whether the later half of the trials ranks significantly better, by Wilcoxon's rank-sum test."""
    return bool(-_centred_ranks(trials)[len(trials) // 2 :].mean() * math.sqrt(12 * len(trials)) > _SIGNIFICANCE)
