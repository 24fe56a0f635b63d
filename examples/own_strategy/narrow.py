"""A whole strategy: samples around the mean of the best three, ever more narrowly."""

import attrs
import numpy as np

import asktell
from asktell.search import STEP, Population


@attrs.define(eq=False)
class Narrowing(Population):
    rate: float = attrs.field(kw_only=True)  # a setting: it passes to the next run
    mean: np.ndarray = attrs.field(init=False)  # state: begin() sets it

    def begin(self):
        self.mean = self.origin()

    def sample(self, n):
        steps = self.context.rng.normal(size=(n, self.context.dim))
        return self.trials(self.mean + STEP * self.rate**self.turn * steps)

    def update(self, generation, outside):  # best first
        self.mean = np.mean([trial.asked for trial in generation[:3]], axis=0)
        if self.rate**self.turn < 0.01:
            self.stopped = "the steps are small"  # a new run follows


class Narrow(asktell.Strategy):
    """Narrows by `rate` in each generation."""

    def _search(self, context, *, rate=0.9):  # the keywords are the strategy's options
        return Narrowing(context, size=10, rate=rate)
