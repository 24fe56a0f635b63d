"""Simulated annealing.

Reference:
    Kirkpatrick, Gelatt and Vecchi, "Optimization by Simulated Annealing" (1983).

The paper treats combinatorial problems. Here a neighbour is a normal step, reflected at the bounds, whose size adapts
to the acceptance rate, and the initial temperature is estimated from the first uphill steps unless it is given.
"""

import math

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import STEP, Array, Context, Search, Trial, checks, stored_as

from .._numerics import check_fraction, reflect_at_bounds, worsening
from .walk import RandomWalk

_WARM_UP = 10  # the initial temperature is estimated from this many uphill steps
_TARGET_ACCEPTANCE = 0.4  # the step size adapts so that this fraction of the trials is accepted


class Annealing(Strategy):
    """Simulated annealing: accepts a worse neighbour with probability exp(-increase / T), while T falls.

    The step size adapts so that about 40% of the trials are accepted.

    Options:
        schedule: "geometric" multiplies T by `cooling` at each stage; "logarithmic" uses T0 / ln(stage + e).
        cooling: The factor on the temperature at each stage of the geometric schedule; 0.8 by default.
        trials: The number of trials at each temperature; 5 + 2d by default.
        temperature: T0, in the objective's units. By default it is chosen so that a typical early increase is
            accepted half of the time.

    Example:
        >>> from asktell.strategies import Annealing
        >>> opt = Annealing([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 1000:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    @override
    def _search(
        self,
        context: Context,
        *,
        schedule: str = "geometric",
        cooling: float = 0.8,
        trials: int | None = None,
        temperature: float | None = None,
    ) -> Search:
        return AnnealingSearch(
            context,
            is_geometric=checks.one_of("schedule", schedule, ("geometric", "logarithmic")) == "geometric",
            cooling=check_fraction("cooling", checks.positive("cooling", cooling)),
            stage_length=5 + 2 * context.dim if trials is None else checks.integer("trials", trials, 1),
            initial_temperature=None if temperature is None else checks.positive("temperature", temperature),
        )


@stored_as("annealing-search")
@attrs.define(eq=False, kw_only=True)
class AnnealingSearch(RandomWalk):
    """One cooling, from the initial temperature until the step size has become negligible."""

    is_geometric: bool
    cooling: float
    stage_length: int
    initial_temperature: float | None
    step: float = attrs.field(init=False, default=STEP)
    trial_count: int = attrs.field(init=False, default=0)
    _first_increases: list[float] = attrs.field(init=False, factory=list)

    def temperature(self) -> float:
        """Return the present temperature, in the objective's units. It is 0 until it is given or can be estimated."""
        first = self.initial_temperature or (
            float(np.median(self._first_increases)) / math.log(2) if self._first_increases else 0.0
        )
        stage = self.trial_count // self.stage_length
        return first * self.cooling**stage if self.is_geometric else first / math.log(stage + math.e)

    @override
    def propose(self, x: Array, n: int) -> Array:
        return reflect_at_bounds(self.context.box, x + self.step * self.context.rng.standard_normal((n, len(x))))

    @override
    def accepts(self, trial: Trial, current: Trial) -> bool:
        increase = worsening(trial, current)
        if 0 < increase < math.inf and len(self._first_increases) < _WARM_UP:
            self._first_increases.append(increase)
        accepted = not trial.failed and increase <= self.temperature() * self.context.rng.exponential()
        self.trial_count += 1
        factor = math.exp((accepted - _TARGET_ACCEPTANCE) / math.sqrt(4 + len(trial.x)))
        self.step = min(2 * STEP, self.step * factor)
        if self.step < (1e-4 if self.context.noisy else 1e-9):
            self.stopped = "the steps are too small to matter"
        return accepted
