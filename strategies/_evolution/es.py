"""The self-adaptive (mu/rho +, lambda) evolution strategy.

Reference:
    Beyer and Schwefel, "Evolution Strategies: A Comprehensive Introduction" (2002).

Departures from the paper: step sizes are capped at one scaled unit, and the one-fifth success rule of the (1+1)
strategy is applied after every evaluation instead of to a success rate counted over many.
"""

import math

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import STEP, Array, Context, Population, Search, Trial, checks, ranked, stored_as

from .._numerics import LOG_STEP_AFTER_FAILURE, LOG_STEP_AFTER_SUCCESS, population_size
from .._shape import estimate_shape
from .progress import ProgressMonitor


class ES(Strategy):
    """A self-adaptive evolution strategy: each child mutates its inherited step size, and then its point by that step.

    A child takes the mean of its parents' step sizes, and multiplies that of coordinate j by
    `exp(z0 / sqrt(2 d) + z_j / sqrt(2 sqrt(d)))`. All coordinates share `z0`, and `steps="one"` leaves out the second
    term.

    Options:
        population: lambda, the number of children; 12 + 2 sqrt(d) by default.
        parents: mu; a quarter of the children by default. With one of each and "plus", the step size follows the
            one-fifth success rule.
        mixing: rho, the number of parents of each child; all by default.
        selection: "comma" keeps the best children, which suits noise and drift; "plus" lets parents compete too.
        recombination: "mean" of the parents' points, or "pick" one parent for each coordinate.
        steps: "one" step size for each individual, or one for "each" coordinate.

    Example:
        >>> from asktell.strategies import ES
        >>> opt = ES([(-5, 5)] * 2, seed=1)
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
        population: int | None = None,
        parents: int | None = None,
        mixing: int | None = None,
        selection: str = "comma",
        recombination: str = "mean",
        steps: str = "each",
    ) -> Search:
        is_plus = checks.one_of("selection", selection, ("comma", "plus")) == "plus"
        size = population_size(population, 12 + int(2 * context.dim**0.5), 1 if is_plus else 2)
        max_parents = 10_000 if is_plus else size - 1
        mu = max(1, size // 4) if parents is None else checks.integer("parents", parents, 1, max_parents)
        return SelfAdaptiveESSearch(
            context,
            size=size,
            mu=mu,
            rho=mu if mixing is None else checks.integer("mixing", mixing, 1, mu),
            is_plus=is_plus,
            has_discrete_recombination=checks.one_of("recombination", recombination, ("mean", "pick")) == "pick",
            has_coordinate_steps=checks.one_of("steps", steps, ("one", "each")) == "each",
        )


@stored_as("self-adaptive-es-search")
@attrs.define(eq=False, kw_only=True)
class SelfAdaptiveESSearch(Population):
    """One restart of the evolution strategy. The note of each trial holds its step sizes.

    Attributes:
        parents: The selected trials, best first.
        x, sigma: Their points and step sizes, a row for each. At first there is one row, for the starting point.
    """

    mu: int
    rho: int
    is_plus: bool
    has_discrete_recombination: bool
    has_coordinate_steps: bool
    parents: list[Trial] = attrs.field(init=False, factory=list)
    x: Array = attrs.field(init=False)
    sigma: Array = attrs.field(init=False)
    _progress: ProgressMonitor = attrs.field(init=False)

    @override
    def begin(self) -> None:
        step = STEP if self.start is None else self.context.reach(STEP)
        self.x = self.origin()[None]
        self.sigma = np.full((1, self.context.dim), step)
        self._progress = ProgressMonitor(self.context, self.size)

    @override
    def resume(self) -> None:
        if (shape := estimate_shape(self.context)) is not None:
            steps = np.diag(np.linalg.inv(shape.covariance)) ** -0.5  # along each coordinate, with the others held
            self.sigma[:] = steps if self.has_coordinate_steps else steps.min()

    @override
    def sample(self, n: int) -> list[Trial]:
        rng, d = self.context.rng, self.context.dim
        families = np.argsort(rng.random((n, len(self.x))), axis=1)[:, : self.rho]  # the parents of each child
        weights = np.zeros((n, len(self.x)))
        np.put_along_axis(weights, families, 1 / families.shape[1], axis=1)
        x, sigma = weights @ self.x, weights @ self.sigma
        if self.has_discrete_recombination:
            x = self.x[np.take_along_axis(families, rng.integers(families.shape[1], size=(n, d)), axis=1), np.arange(d)]
        if not self._is_one_plus_one():
            # Log-normal mutation of the step sizes, with the paper's learning rates tau and tau_0.
            individual = rng.standard_normal((n, d)) / math.sqrt(2 * math.sqrt(d)) if self.has_coordinate_steps else 0
            common = rng.standard_normal((n, 1)) / math.sqrt(2 * d)
            sigma = np.minimum(sigma * np.exp(common + individual), 1)
        return self.trials(x + sigma * rng.standard_normal((n, d)), sigma)

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        mean_sigma = self.sigma.mean(axis=0)  # also given to a parent that has no step sizes of its own
        has_improved = not self.parents or generation[0].beats(self.parents[0])
        candidates = ranked(
            (self.parents if self.is_plus else []) + generation + ([] if self.context.noisy else outside)
        )
        self.parents = [trial for trial in candidates[: self.mu] if not trial.failed or trial.skipped] or self.parents
        if self.parents:
            self.x = np.array([trial.asked for trial in self.parents])
            self.sigma = np.array(
                [t.note if t.owner == self.id and t.note is not None else mean_sigma for t in self.parents]
            )
        if self._is_one_plus_one():
            factor = math.exp(LOG_STEP_AFTER_SUCCESS if has_improved else LOG_STEP_AFTER_FAILURE)
            self.sigma = np.minimum(mean_sigma[None] * factor, 1)
        if self.sigma.max() < 1e-12:
            self.stopped = "the steps are too small to matter"
        else:
            self.stopped = self._progress.record(generation)

    @override
    def centre(self) -> Array:
        return np.asarray(self.x.mean(axis=0))

    def _is_one_plus_one(self) -> bool:
        return self.mu == self.size == 1
