"""Finite-difference stochastic approximation.

Reference:
    Kiefer and Wolfowitz, "Stochastic Estimation of the Maximum of a Regression Function" (1952).

The paper treats one variable. This is Spall's form for several; `descent` gives the gains and the departures from it.
"""

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Search, checks, stored_as

from .._numerics import check_dense
from .descent import GainSequences, StochasticApproximation


class FDSA(Strategy):
    """Finite-difference stochastic approximation: gradient descent with decaying steps, for noisy objectives.

    Each step takes 2d evaluations, or d + 1 with one-sided differences.

    Component j of the gradient is `(f(x + c_k e_j) - f(x - c_k e_j)) / (2 c_k)`, with the half-width `c_k` below. By
    default `c` is 0.01 of the range, or 0.1 with `noisy=True`. `A` is a tenth of the steps that the budget allows, at
    most 100, or 20 without a budget.

    Options:
        a, c, A, alpha, gamma: Step k is a / (k + 1 + A)^alpha times the gradient, which is estimated from differences
            of half-width c / (k + 1)^gamma. `a` and `c` are in the user's units. They and `A` are chosen automatically
            unless given.
        one_sided: Use one-sided differences.

    Example:
        >>> from asktell.strategies import FDSA
        >>> opt = FDSA([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 1000:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(1).tolist()
        [1.0, -2.0]
    """

    @override
    def _search(
        self,
        context: Context,
        *,
        a: float | None = None,
        c: float | None = None,
        A: float | None = None,
        alpha: float = 0.602,
        gamma: float = 0.101,
        one_sided: bool = False,
    ) -> Search:
        check_dense(context, "FDSA")
        cost = context.dim + 1 if checks.boolean("one_sided", one_sided) else 2 * context.dim
        return FDSASearch(context, gains=GainSequences.of(context, cost, a, c, A, alpha, gamma), one_sided=one_sided)


@stored_as("fdsa-search")
@attrs.define(eq=False, kw_only=True)
class FDSASearch(StochasticApproximation):
    """The first d probes step along the axes. The rest are the d opposite steps or, if `one_sided`, `x` itself."""

    one_sided: bool

    @override
    def probes(self) -> Array:
        width = self.width()
        if self.one_sided:
            moves = np.vstack([np.diag(np.where(self.x + width > self.context.box.upper, -width, width)), 0 * width])
        else:
            moves = np.vstack([np.diag(width), -np.diag(width)])
        return np.asarray(self.x + moves)

    @override
    def gradient(self, points: Array, values: Array) -> Array:
        n = self.context.dim
        return (values[:n] - values[n:]) / (points[:n] - points[n:]).diagonal()
