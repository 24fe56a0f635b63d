"""A trust-region search on noisy values, which goes on for as long as its gains are well above the noise."""

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Trial, stored_as

from .trust_region import QuadraticSearch

_REPLICATES = 3  # evaluations of the initial point, from which the noise is estimated
_FIRST_TEST = 6  # the evaluation at which the noise is first compared with the differences between points
_FIRST_POINTS = 9  # how many points that comparison uses
_MAX_NOISE = 0.1  # as a share of those differences. With more, interpolation would model mostly noise.


@stored_as("noisy-trust-region")
@attrs.define(eq=False, kw_only=True)
class NoisyTrustRegion(QuadraticSearch):
    _replicates_asked: int = attrs.field(init=False, default=1)
    _replicate_values: list[float] = attrs.field(init=False, factory=list)

    @override
    def ask(self, n: int | None) -> list[Trial]:
        if not self.own_evaluations or self._replicates_asked >= _REPLICATES:
            return super().ask(n)
        self._replicates_asked += 1
        return self.trials(self.initial_point[None], ["again"])

    @override
    def tell(self, trials: list[Trial]) -> None:
        replicates = [t.value for t in trials if not t.failed and np.array_equal(t.asked, self.initial_point)]
        self._replicate_values += replicates[:_REPLICATES]
        super().tell([trial for trial in trials if trial.note != "again"])
        if len(self._replicate_values) < 2 or self.own_evaluations < _FIRST_TEST or self.stopped:
            return
        values = np.array([trial.value for trial in self.points[:_FIRST_POINTS]])
        unit = float(np.abs(values).max()) or 1.0
        noise = unit * np.std(np.divide(self._replicate_values, unit), ddof=1)
        spread = np.median(np.abs(values - values[0]))
        is_too_noisy = self.own_evaluations < _FIRST_POINTS and noise > _MAX_NOISE * spread
        if is_too_noisy or self.gain(4 * self.context.dim + 10) < noise:
            self.stopped = "the noise hides its gains"
