"""The iteration that FDSA and SPSA share: x <- x - a_k g, where g estimates the gradient from differences.

The gain is a_k = a / (k + 1 + A)^alpha, and the differences have the half-width c_k = c / (k + 1)^gamma.

Reference:
    Spall, "Introduction to Stochastic Search and Optimization" (2003).

Departures from the book:
    - Unless `a` is given, it is set from the first gradient estimates, and the length of a step is limited.
    - The points of a difference (the *probes*) stay within the bounds.
    - Without noise, every tenth iterate is evaluated too, and the search restarts once it stops improving.
"""

import abc
import math
from typing import Self

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import STEP, Array, Context, Sequential, Trial, checks, stored_as

from .._numerics import check_fraction, scalar_costs

_CALIBRATION_STEPS = 8  # `a` is chosen from this many gradient estimates
# The steps between evaluations of the iterate, which near a minimum is better than any of its probes.
_ITERATE_INTERVAL = 10


@stored_as("gain-sequences")
@attrs.frozen
class GainSequences:
    """The constants of a_k and c_k.

    `a` and `c` are in the user's units (logarithms for a log parameter), or None to have them chosen.
    """

    a: float | None
    c: float | None
    A: float
    alpha: float
    gamma: float

    @classmethod
    def of(
        cls,
        context: Context,
        step_cost: int,
        a: float | None,
        c: float | None,
        A: float | None,
        alpha: float,
        gamma: float,
    ) -> Self:
        """Validate the options. `step_cost` is the number of evaluations in a step.

        By default `A` is a tenth of the steps that the budget allows, up to 100.
        """
        if A is None:
            A = min(100.0, 0.1 * (context.budget or 200 * step_cost) / step_cost)
        return cls(
            None if a is None else checks.positive("a", a),
            None if c is None else checks.positive("c", c),
            checks.positive("A", A) if A else 0.0,
            check_fraction("alpha", alpha),
            check_fraction("gamma", gamma),
        )


@stored_as("stochastic-approximation")
@attrs.define(eq=False, kw_only=True)
class StochasticApproximation(Sequential):
    """One restart of the iteration, at the iterate `x` after `k` steps. A subclass estimates the gradient."""

    gains: GainSequences
    x: Array = attrs.field(init=False)
    k: int = attrs.field(init=False, default=0)
    _gradient_norms: list[float] = attrs.field(init=False, factory=list)  # of the first estimates
    _evaluates_iterate: bool = attrs.field(init=False, default=True)  # whether `x` itself is the next point
    _last_improvement: int = attrs.field(init=False, default=0)  # the k at which the best value last improved

    @abc.abstractmethod
    def probes(self) -> Array:
        """Return the points from which to estimate the gradient at `x`, a row for each."""

    @abc.abstractmethod
    def gradient(self, points: Array, values: Array) -> Array:
        """Estimate the gradient, shape (d,), from the probes as they were evaluated.

        A failed probe has the value NaN. A component that failures leave unknown must be NaN too.
        """

    @override
    def begin(self) -> None:
        self.x = self.origin()
        self._evaluates_iterate = self.start is not None

    @override
    def plan(self) -> Array:
        return self.x[None] if self._evaluates_iterate else self.probes()

    @override
    def advance(self, results: list[Trial]) -> None:
        if self.best in results:
            self._last_improvement = self.k
        if self._evaluates_iterate:
            self._evaluates_iterate = False
            return
        values = scalar_costs(results)
        g = self.gradient(np.array([trial.x for trial in results]), np.where(np.isfinite(values), values, np.nan))
        if np.isfinite(g).any():
            self.x = self.context.box.clip(self.x - self.step(np.where(np.isfinite(g), g, 0)))
        elif self.best is not None:  # The probes failed, so move back towards the best point.
            self.x = (self.x + self.best.asked) / 2
        self.k += 1
        self._evaluates_iterate = not self.context.noisy and self.k % _ITERATE_INTERVAL == 0
        is_stagnant = self.k - self._last_improvement > 30 + 10 * self.context.dim
        if self.best is None and self.k >= 3:
            self.stopped = "every run failed"
        elif (
            is_stagnant and not self.context.noisy and self.gains.alpha
        ):  # Fixed gains are for tracking, which goes on.
            self.stopped = "no progress"

    @override
    def notice(self, trial: Trial) -> None:
        if trial is self.best and trial.owner != self.id and not self.context.noisy:
            self.x = trial.asked

    @override
    def centre(self) -> Array:
        return self.x

    def width(self) -> Array:
        """Return c_k for each scaled coordinate. It is never so small that rounding would undo it."""
        context, c = self.context, self.gains.c
        first = STEP / (2 if context.noisy else 20) if c is None else c / context.box.unit
        return np.asarray(np.maximum(first / (self.k + 1) ** self.gains.gamma, context.grain))

    def decay(self) -> float:
        """Return a_k / a."""
        return float((self.k + 1 + self.gains.A) ** -self.gains.alpha)

    def step(self, g: Array) -> Array:
        """Return the vector to subtract from `x`, given the gradient estimate."""
        if self.gains.a is not None:
            return np.nan_to_num(self.gains.a * self.decay() * g / self.context.box.unit**2)
        if len(self._gradient_norms) < _CALIBRATION_STEPS and g.any():
            self._gradient_norms.append(math.hypot(*g))
        if not self._gradient_norms:
            return g
        # `a` is such that the first steps are about half of STEP long.
        typical_norm = sum(self._gradient_norms) / len(self._gradient_norms)
        length = STEP / 2 * self.decay() * (1 + self.gains.A) ** self.gains.alpha
        return limit_step(g / typical_norm * length)


def limit_step(step: Array) -> Array:
    """Return the step made finite, and shortened to a length of at most STEP."""
    step = np.nan_to_num(step, posinf=STEP, neginf=-STEP)
    return np.asarray(step / max(1.0, math.hypot(*step) / STEP))
