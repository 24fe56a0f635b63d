"""Localized random search.

References:
    Matyas, "Random Optimization" (1965).
    Solis and Wets, "Minimization by Random Search Techniques" (1981): the reversed steps and the bias.
    Spall, "Stochastic Optimization" (2004): averaging and the acceptance margin, for noisy values.

Departures from the papers: by default the step size follows the one-fifth success rule, and a larger batch tries
several steps at once and judges the best of them.
"""

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import STEP, Array, Context, Search, Sequential, Trial, checks, stored_as

from .._numerics import LOG_STEP_AFTER_FAILURE, LOG_STEP_AFTER_SUCCESS, check_fraction, worsening


class LocalizedRandom(Strategy):
    """Localized random search: tries a normally distributed step, and moves if the new point is better.

    The first steps have the size `scale`.

    The trial point is `x + b + sigma z`. The bias `b` is zero unless `solis_wets` is set. After the step `s`, it then
    becomes `0.2 b + 0.4 s` if the first step was accepted, `b + 0.4 s` if the opposite one was, and `b / 2` if neither
    was.

    Options:
        shrink: The factor on the step size after each rejected step; 1 keeps it fixed. By default the step size
            follows the one-fifth success rule.
        solis_wets: After a rejected step try the opposite one, and bias the steps along recent successes.
        samples: How many evaluations to average at each point. More than one needs `noisy=True`.
        margin: The improvement that a move must exceed, in the objective's units.

    Example:
        >>> from asktell.strategies import LocalizedRandom
        >>> opt = LocalizedRandom([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 300:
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
        shrink: float | None = None,
        solis_wets: bool = False,
        samples: int = 1,
        margin: float = 0,
    ) -> Search:
        if checks.integer("samples", samples, 1, 10_000) > 1 and not context.noisy:
            raise ValueError(f"samples={samples} evaluates each point several times, which needs noisy=True")
        return MatyasSearch(
            context,
            shrink=None if shrink is None else check_fraction("shrink", checks.positive("shrink", shrink)),
            solis_wets=checks.boolean("solis_wets", solis_wets),
            samples=int(samples),
            margin=checks.positive("margin", margin) if margin else 0.0,
        )


@stored_as("matyas-search")
@attrs.define(eq=False, kw_only=True)
class MatyasSearch(Sequential):
    """One restart of localized random search. Steps have the mean `bias` and the standard deviation `spread`."""

    shrink: float | None
    solis_wets: bool
    samples: int
    margin: float
    current: Trial | None = attrs.field(init=False, default=None)  # with its average value
    spread: float = attrs.field(init=False, default=STEP)
    bias: Array | float = attrs.field(init=False, default=0.0)
    _reverse_step: Array | None = attrs.field(init=False, default=None)  # to try next; its opposite was rejected

    @override
    def plan(self) -> Array:
        context = self.context
        if self.current is None:
            return np.tile(self.origin(), (self.samples, 1))
        count = max(1, min(context.batch // self.samples, 2 * context.dim))
        steps = self.bias + self.spread * context.rng.standard_normal((count, context.dim))
        if self._reverse_step is not None:
            steps = self._reverse_step[None]
        return np.repeat(self.current.asked + steps, self.samples, axis=0)

    @override
    def advance(self, results: list[Trial]) -> None:
        averages = (_average(results[i : i + self.samples]) for i in range(0, len(results), self.samples))
        tried = min(averages, key=lambda trial: trial.rank)
        if self.current is None:
            self.current = tried
            self.stopped = "the start failed" if tried.failed else None
            return
        step = tried.asked - self.current.asked
        was_reverse = self._reverse_step is not None
        self._reverse_step = None
        if not tried.failed and worsening(tried, self.current) < -self.margin:
            self.current = tried
            if self.shrink is None:
                self.spread = min(1.0, self.spread * np.exp(LOG_STEP_AFTER_SUCCESS))
            if self.solis_wets:  # The coefficients are those of Solis and Wets.
                self.bias = self.bias + 0.4 * step if was_reverse else 0.2 * self.bias + 0.4 * step
        elif self.solis_wets and not was_reverse:
            self._reverse_step = -step
        else:
            self.spread = self.spread * (self.shrink or np.exp(LOG_STEP_AFTER_FAILURE))
            self.bias = self.bias / 2
        if self.spread < (1e-3 if self.context.noisy else 1e-10):
            self.stopped = "the steps are too small to matter"

    @override
    def notice(self, trial: Trial) -> None:
        if self.current is not None and trial.beats(self.current) and not self.context.noisy:
            self.current = trial

    @override
    def centre(self) -> Array | None:
        return self.current.asked if self.current is not None and self.samples > 1 else None


def _average(trials: list[Trial]) -> Trial:
    """Return one trial with the mean value of those that succeeded, or a failed one if none did."""
    good = [trial for trial in trials if not trial.failed]
    return attrs.evolve(good[0], value=sum(trial.value / len(good) for trial in good)) if good else trials[0]
