"""Parallel tempering: adaptive Metropolis chains at several temperatures, which exchange their states.

References:
    Geyer, "Markov Chain Monte Carlo Maximum Likelihood" (1991): the exchanges.
    Andrieu and Thoms, "A Tutorial on Adaptive MCMC" (2008), algorithm 4: the adaptation of each chain's proposal.

Departures from the papers:
    - The temperatures are spaced geometrically, up to the spread of the first values.
    - Steps are reflected at the bounds, which biases a chain with a correlated proposal near them.
    - A result that arrives after its chain has moved is not used as a step. If it is the best so far, the coldest
      chain jumps to it.
"""

import math

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import STEP, Array, Context, Population, Search, Trial, checks, ranked, stored_as

from .._numerics import check_dense, initial_points, matrix_root, reflect_at_bounds, worsening

_TARGET_ACCEPTANCE = 0.234  # the optimal rate for a random-walk Metropolis chain in many dimensions
_COLDEST_FRACTION = 1e-6  # the default coldest temperature, as a fraction of the hottest


class MCMC(Strategy):
    """Parallel tempering: each chain samples exp(-value / T), and chains at adjacent temperatures exchange states.

    Each chain's proposal adapts to its own history. The method samples low values; it does not converge to a minimum
    more closely than the coldest chain resolves.

    A chain proposes a normal step with its own covariance, and accepts it with probability
    `min(1, exp(-increase / T))`. Adjacent chains exchange states with probability
    `min(1, exp((f_cold - f_hot) (1 / T_cold - 1 / T_hot)))`.

    Options:
        chains: The number of chains. A plain `ask()` returns one point for each.
        temperature: The coldest T, in the objective's units. By default it is 1e-6 of the hottest, which is always the
            difference between the median and the best of the first values.

    Example:
        >>> from asktell.strategies import MCMC
        >>> opt = MCMC([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 3000:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(1).tolist()
        [1.0, -2.0]
    """

    @override
    def _search(self, context: Context, *, chains: int = 6, temperature: float | None = None) -> Search:
        check_dense(context, "MCMC")
        coldest = None if temperature is None else checks.positive("temperature", temperature)
        return ParallelTempering(context, size=checks.integer("chains", chains, 1, 100), coldest=coldest)


@stored_as("chain")
@attrs.define(eq=False)
class Chain:
    """An adaptive Metropolis chain with a global scale.

    Attributes:
        current: The chain's state.
        mean, covariance: Running estimates over the states so far.
        root: The square root of `covariance`, which is recomputed every d steps.
        scale: The factor on `root` in a proposal.
        steps: The number of proposals that have been judged.
    """

    current: Trial
    mean: Array
    covariance: Array
    root: Array
    scale: float = 1.0
    steps: int = 0

    def adapt(self, accepted: bool) -> None:
        """Update the proposal after a step, at rates that fall with the number of steps."""
        self.steps += 1
        n, offset = len(self.mean), self.current.asked - self.mean
        rate = (self.steps + 10 * n) ** -0.7
        self.scale = min(1e3, self.scale * math.exp(2 * self.steps**-0.4 * (accepted - _TARGET_ACCEPTANCE)))
        self.mean = self.mean + rate * offset
        self.covariance = (1 - rate) * self.covariance + rate * np.outer(offset, offset)
        if self.steps % n == 0:
            self.root = matrix_root(self.covariance) + 1e-12 * np.eye(n)


@stored_as("parallel-tempering")
@attrs.define(eq=False, kw_only=True)
class ParallelTempering(Population):
    """The `size` chains. A trial's note is its chain's index, and the ticket of the state that it was proposed from."""

    coldest: float | None
    chains: list[Chain] = attrs.field(init=False, factory=list)  # coldest first
    temperatures: list[float] = attrs.field(init=False, factory=list)
    _initial_results: list[Trial] = attrs.field(init=False, factory=list)
    _drawn: int = attrs.field(init=False, default=0)

    @override
    def sample(self, n: int) -> list[Trial]:
        if not self.chains:
            return self.trials(initial_points(self, n, self.size))
        indices = (self._drawn + np.arange(n)) % self.size
        self._drawn += n
        chains = [self.chains[i] for i in indices]
        z = self.context.rng.standard_normal((n, self.context.dim))
        points = np.array(
            [chain.current.asked + chain.scale * row @ chain.root for chain, row in zip(chains, z, strict=True)]
        )
        notes = [(int(i), chain.current.ticket) for i, chain in zip(indices, chains, strict=True)]
        return self.trials(reflect_at_bounds(self.context.box, points), notes)

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        if not self.chains:
            self._start_chains(generation + outside)
            return
        rng = self.context.rng
        for trial in sorted(generation, key=lambda trial: trial.ticket):
            index, origin = trial.note or (0, None)
            chain = self.chains[index]
            if origin == chain.current.ticket:  # A step from a state that the chain has left would bias it.
                accepted = (
                    not trial.failed and worsening(trial, chain.current) <= self.temperatures[index] * rng.exponential()
                )
                chain.current = trial if accepted else chain.current
                chain.adapt(accepted)
            elif trial.beats(self.chains[0].current) and trial is self.best:
                self.chains[0].current = trial
        self._exchange_states()

    def _exchange_states(self) -> None:
        """Propose an exchange between adjacent chains: the even pairs in one generation, and the odd in the next."""
        for i in range(self.turn % 2, self.size - 1, 2):
            cold, hot = self.chains[i : i + 2]
            t_cold, t_hot = self.temperatures[i : i + 2]
            if worsening(hot.current, cold.current) * (1 - t_cold / t_hot) <= t_cold * self.context.rng.exponential():
                cold.current, hot.current = hot.current, cold.current

    def _start_chains(self, trials: list[Trial]) -> None:
        """Collect results until their spread can set the temperatures. Then start the chains at the best of them."""
        self._initial_results = ranked(self._initial_results + [trial for trial in trials if not trial.failed])
        if len(self._initial_results) < max(self.size, 4):
            return
        spread = abs(self._initial_results[len(self._initial_results) // 2].value - self._initial_results[0].value)
        if not 1e-300 < spread < math.inf:
            self._initial_results = self._initial_results[:1]
            return
        coldest, n = self.coldest or _COLDEST_FRACTION * spread, self.context.dim
        ratio = max(spread / coldest, 2.0)
        self.temperatures = [coldest * ratio ** (i / max(1, self.size - 1)) for i in range(self.size)]
        self.chains = [
            Chain(t, t.asked, STEP**2 * np.eye(n), STEP * np.eye(n), n**-0.5)
            for t in self._initial_results[: self.size]
        ]
        self._initial_results = []
