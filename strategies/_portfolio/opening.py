"""What the openings for a small budget share: a Gaussian process that leads, and a measure of its progress."""

import abc

import attrs
import numpy as np

from asktell.search import Array, Trial

from .._bayesian.search import BayesianSearch
from .._member import Member
from . import policy
from .phase import Director


@attrs.define(eq=False)
class Opening(Director, abc.ABC):
    """Leads in place of the portfolio's phase, from the first success on.

    Attributes:
        model: The Bayesian search, once it has begun.
    """

    model: BayesianSearch | None = attrs.field(init=False, default=None)
    is_leading: bool = attrs.field(init=False, default=False)
    _progress: list[float] = attrs.field(init=False, factory=list)  # the best value after each result of this turn

    @abc.abstractmethod
    def ask(self, n: int | None) -> list[Trial]:
        """Propose the points while `is_leading`."""

    @abc.abstractmethod
    def take(self, trials: list[Trial]) -> bool:
        """Take in the results, or return False to leave them to the phase."""

    def resume(self) -> None:
        """Prepare for the first ask after results were told in advance."""

    def owns(self, trial: Trial) -> bool:
        return self.is_leading and self.model is not None and self.model.owns(trial)

    def leader(self) -> Member:
        """Return the member that is proposing the points."""
        return self.portfolio.active

    def centre(self) -> Array | None:
        """Return the point to recommend under noise, or None to leave that to the phase."""
        return None

    def _begin_model(self) -> BayesianSearch:
        self.model = BayesianSearch(self.context, start=None, initial=policy.MODEL_MIN_POINTS.at(self.context.dim))
        self.is_leading = True
        return self.model

    def _spread(self) -> float:
        """Return the typical distance of the values from the lowest one."""
        values = [trial.value for trial in self.context.archive.kept() if not trial.failed]
        return float(np.quantile(values, policy.SPREAD_QUANTILE, method="lower")) - min(values)

    def _is_slow(self, pace: policy.Pace) -> bool:
        """Return whether the present turn has fallen below this pace."""
        context, progress = self.context, self._progress
        length = max(pace.window.at(context.dim), policy.TURN_MIN_BATCHES * context.batch)
        return len(progress) > length and progress[-length - 1] - progress[-1] <= pace.gain * self._spread()
