"""ASOC (Basak 2015, arXiv 1506.08004). The structure is the paper's; the equations are reconstructed from its prose."""

import attrs
import numpy as np

from asktell import Strategy, _checks
from asktell._types import Array
from asktell.search import Context, Population, Search, Trial, ranked

from .._numerics import MAX_POPULATION, check_dense, matrix_root


class ASOC(Strategy):
    """Models ordered pairs (better point, worse point) as normal, and draws what would be better than the best.

    The first batch has 2N points and the others N. `dynamic` is True by default, which adds a re-evaluation to a
    batch at most once in 20 points. A pool that has collapsed or ties is drawn again; the paper's run ends there.

    Options:
        form: "default" has N = max(30, 6d) and a spread of 1.3, and draws half of the first pool near a given start.
            "paper" has N = 30 and a spread of 1, and stalls from about five dimensions up.
        population: N, in place of the form's.
        spread: The factor on the sampling distribution's standard deviations, in place of the form's.
    """

    _dynamic_by_default = True

    def _search(
        self, context: Context, *, form: str = "default", population: int | None = None, spread: float | None = None
    ) -> Search:
        check_dense(context, "ASOC")
        paper = _checks.one_of("form", form, ("default", "paper")) == "paper"
        if population is None:
            population = 30 if paper else max(30, 6 * context.dim)
        if spread is None:
            spread = 1.0 if paper else 1.3
        n = _checks.whole("population", population, 3, MAX_POPULATION)
        return PairSearch(context, size=2 * n, n=n, spread=_checks.positive("spread", spread), local_start=not paper)


def conditional_normal(pool: Array) -> tuple[Array, Array]:
    """Mean and covariance of the better point of a pair, given that the worse one is the pool's best.

    `pool` is (N, d), best first. Its N(N-1)/2 ordered pairs enter through weights and are never built.
    """
    n, x = len(pool), pool - pool[0]
    pairs = n * (n - 1) / 2
    a, b = np.arange(n)[::-1] / pairs, np.arange(n) / pairs  # how often each point is the better one, and the worse
    m1, m2 = a @ x, b @ x
    p, q = x - m1, x - m2
    s11, s22 = (p.T * a) @ p, (q.T * b) @ q
    worse_sums = np.cumsum(q[::-1], axis=0)[::-1] - q
    s12 = p.T @ worse_sums / pairs
    k = s12 @ np.linalg.pinv(s22, 1e-12, hermitian=True)
    return pool[0] + m1 - k @ m2, s11 - k @ s12.T


@attrs.define(eq=False, kw_only=True)
class PairSearch(Population):
    n: int
    spread: float
    local_start: bool
    pool: list[Trial] = attrs.field(init=False, factory=list)
    mean: Array = attrs.field(init=False)
    root: Array = attrs.field(init=False)

    def begin(self) -> None:
        self.size = 2 * self.n

    def sample(self, n: int) -> list[Trial]:
        context = self.context
        if self.pool:
            return self.trials(self.mean + context.rng.standard_normal((n, context.dim)) @ self.root)
        points = context.uniform(n)
        if self.local_start and self.start is not None:
            # If changes come faster than a pool can converge, a look at the whole box would never pay.
            near = context.rng.random(n) < (1 if context.move is not None and context.period < 8 * self.n else 0.5)
            if context.move is None:
                points[near] = context.around(self.start, int(near.sum()))
            else:  # about as far as the optimum went last time
                points[near] = self.start + context.reach(0) * context.rng.standard_normal(points[near].shape)
        return self.trials(points)

    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        self.pool = ranked(self.pool + generation + outside)[: self.n]
        self.size = self.n
        points = np.array([trial.asked for trial in self.pool])
        self.mean, covariance = conditional_normal(points)
        self.root = self.spread * matrix_root(covariance)
        best, worst = self.pool[0], self.pool[-1]
        if best.failed:
            self.stopped = "every run failed"
        elif (np.ptp(points, axis=0) < 1e-8).all():
            self.stopped = "the pool has collapsed"
        elif np.allclose(worst.rank, best.rank, rtol=1e-12, atol=0):
            self.stopped = "the pool's values agree"

    def centre(self) -> Array | None:
        return np.median([trial.asked for trial in self.pool[: self.n // 2]], axis=0) if self.pool else None
