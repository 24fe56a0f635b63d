"""ASOC, which models ordered pairs of points as jointly normal and samples what would be better than the best.

Reference:
    Basak, "ASOC: An Adaptive Parameter-free Stochastic Optimization Techinique [sic] for Continuous Variables" (2015),
        arXiv 1506.08004.

The structure is the paper's. The equations are reconstructed from its prose, so the author's program may differ.
In them, index 1 stands for the better point of a pair and index 2 for the worse: m1 and m2 are their means, and s11,
s12 and s22 the blocks of their covariance.

Departures from the paper:
    - The default form has a larger pool and a wider distribution, and draws half of its first pool near a given start.
    - Both forms restart when the pool has collapsed, where the paper's method ends.
    - Under noise a point stays in the pool for at most three generations.
    - The form for several objectives is this project's own; `ParetoASOCSearch` describes it.
"""

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Mask, Population, Search, Trial, checks, ranked, stored_as

from .._fronts import ranking
from .._fronts.dominance import dominance
from .._fronts.pool import ParetoPopulation
from .._numerics import MAX_POPULATION, check_dense, collapse_reason, initial_points, matrix_root

_KMEANS_ITERATIONS = 5
# The default form for several objectives.
_MEMORY = 0.7  # the weight of the earlier generations in the covariance of the pairs
_SHRINKAGE = 0.2  # the share by which the covariances between different parameters are reduced
_REDRAWN = 0.2  # the mean number of coordinates of a sample that are drawn from their whole range


class ASOC(Strategy):
    """Models ordered pairs (better point, worse point) as normal, and draws what would be better than the best.

    All pairs from a pool of the best N points are stacked, the better point first. Their mean has the parts `m1` and
    `m2`, and their covariance has the blocks `S11`, `S12`, `S21` and `S22`. With `K = S12 pinv(S22)`, new points are
    drawn with the mean `m1 + K (x_best - m2)` and the covariance `spread^2 (S11 - K S21)`.

    The first batch has 2N points and the others N. `dynamic` is True by default, which adds a re-evaluation to a
    batch at most once in 20 points. A pool whose points coincide or whose values tie is drawn again; the paper's
    method ends there.

    With several objectives, a pair is a point and one that it dominates, and the best is any point of the front.
    The default form then has N = max(30, 2d) and a spread of 1.1, and keeps the pool from contracting too early.

    Options:
        form: "default" has N = max(30, 6d) and a spread of 1.3, and draws half of the first pool near a given start.
            "paper" has N = 30 and a spread of 1, and stalls from about five dimensions up.
        population: N, overriding the form's.
        spread: The factor on the sampling distribution's standard deviations, overriding the form's.
        clusters: The paper's proposed extension: split the pairs by k-means, and fit a normal to each part. N <= 300.

    Example:
        >>> from asktell.strategies import ASOC
        >>> opt = ASOC([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 900:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    takes_several_objectives = True
    dynamic_by_default = True

    @override
    def _search(
        self,
        context: Context,
        *,
        form: str = "default",
        population: int | None = None,
        spread: float | None = None,
        clusters: int = 1,
    ) -> Search:
        check_dense(context, "ASOC")
        paper = checks.one_of("form", form, ("default", "paper")) == "paper"
        has_front = context.objectives.count > 1
        if population is None:
            default = min(2 * context.dim, ranking.MAX_POPULATION) if has_front else 6 * context.dim
            population = 30 if paper else max(30, default)
        if spread is None:
            spread = 1.0 if paper else 1.1 if has_front else 1.3
        clusters = checks.integer("clusters", clusters, 1, 100)
        n = checks.integer("population", population, 3, MAX_POPULATION if clusters == 1 else 300)
        if has_front:
            if clusters > 1:
                raise ValueError(
                    f"clusters={clusters} works only for one objective; leave it out when there are several"
                )
            size = checks.integer("population", n, 3, ranking.MAX_POPULATION)
            return ParetoASOCSearch(context, size=size, spread=checks.positive("spread", spread), regularized=not paper)
        return ASOCSearch(
            context,
            size=2 * n,
            n=n,
            spread=checks.positive("spread", spread),
            local_start=not paper,
            clusters=clusters,
        )


def conditional_normal(pool: Array) -> tuple[Array, Array]:
    """Return the mean and covariance of the better point of a pair, given that the worse one is the pool's best.

    `pool` has shape (N, d), best first. Its N(N-1)/2 ordered pairs enter through weights and are never built.
    """
    n, x = len(pool), pool - pool[0]
    pairs = n * (n - 1) / 2
    a, b = np.arange(n)[::-1] / pairs, np.arange(n) / pairs  # how often each point is the better, and the worse
    m1, m2 = a @ x, b @ x
    p, q = x - m1, x - m2
    s11, s22 = (p.T * a) @ p, (q.T * b) @ q
    worse_sums = np.cumsum(q[::-1], axis=0)[::-1] - q  # for each point, the sum over all worse points
    s12 = p.T @ worse_sums / pairs
    return _conditioned(pool[0], m1, m2, s11, s12, s22)


def clustered_normals(pool: Array, k: int, rng: np.random.Generator) -> list[tuple[float, Array, Array]]:
    """Split the ordered pairs into at most `k` clusters, and return (weight, mean, covariance) for each.

    The moments are conditioned as in `conditional_normal`. Clusters of 4d pairs or fewer are left out, so the list may
    be empty. A weight is the cluster's share of the remaining pairs.
    """
    d = pool.shape[1]
    better, worse = np.triu_indices(len(pool), 1)
    pairs = np.hstack([pool[better] - pool[0], pool[worse] - pool[0]])
    centres = pairs[rng.integers(len(pairs), size=k)]
    for _ in range(_KMEANS_ITERATIONS):
        labels = ((centres**2).sum(axis=1) - 2 * pairs @ centres.T).argmin(axis=1)
        groups = [pairs[labels == label] for label in np.unique(labels)]
        centres = np.array([group.mean(axis=0) for group in groups])
    groups = [group for group in groups if len(group) > 4 * d]
    normals = []
    for group in groups:
        m, s = group.mean(axis=0), np.cov(group.T, bias=True)
        share = len(group) / sum(map(len, groups))
        normals.append((share, *_conditioned(pool[0], m[:d], m[d:], s[:d, :d], s[:d, d:], s[d:, d:])))
    return normals


def _conditioned(best: Array, m1: Array, m2: Array, s11: Array, s12: Array, s22: Array) -> tuple[Array, Array]:
    """Condition the better point on the worse one being `best`. The means are given relative to `best`."""
    k = s12 @ np.linalg.pinv(s22, 1e-12, hermitian=True)
    return best + m1 - k @ m2, s11 - k @ s12.T


@stored_as("asoc-search")
@attrs.define(eq=False, kw_only=True)
class ASOCSearch(Population):
    """One restart of ASOC with a single objective.

    Attributes:
        n: The size N of the pool.
        spread, clusters: As the options of `ASOC`.
        local_start: Whether part of the first pool is drawn near the start.
        pool: The best N results, best first.
        normals: The sampling mixture: the weight, the mean and the covariance's square root of each component.
    """

    n: int
    spread: float
    local_start: bool
    clusters: int
    pool: list[Trial] = attrs.field(init=False, factory=list)
    normals: list[tuple[float, Array, Array]] = attrs.field(init=False, factory=list)

    @override
    def begin(self) -> None:
        self.size = 2 * self.n

    @override
    def sample(self, n: int) -> list[Trial]:
        rng = self.context.rng
        if not self.normals:
            return self.trials(initial_points(self, n, self.n) if self.local_start else self.context.uniform(n))
        z = rng.standard_normal((n, self.context.dim))
        weights, means, roots = zip(*self.normals, strict=True)
        component = rng.choice(len(weights), n, p=weights) if len(weights) > 1 else np.zeros(n)
        for k, (mean, root) in enumerate(zip(means, roots, strict=True)):
            z[component == k] = mean + z[component == k] @ root
        return self.trials(z)

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        # Under noise or drift an old value may be good only by chance, so it must not stay in the pool for ever.
        kept = [trial for trial in self.pool if not self.context.noisy or trial.turn >= self.turn - 1]
        self.pool = ranked(kept + generation + outside)[: self.n]
        self.size = self.n
        points = np.array([trial.asked for trial in self.pool])
        normals = clustered_normals(points, self.clusters, self.context.rng) if self.clusters > 1 else []
        normals = normals or [(1.0, *conditional_normal(points))]
        self.normals = [(weight, mean, self.spread * matrix_root(covariance)) for weight, mean, covariance in normals]
        self.stopped = collapse_reason(self.pool)

    @override
    def centre(self) -> Array | None:
        return np.median([trial.asked for trial in self.pool[: self.n // 2]], axis=0) if self.pool else None


@stored_as("pareto-asoc-search")
@attrs.define(eq=False, kw_only=True)
class ParetoASOCSearch(ParetoPopulation):
    """ASOC for several objectives. A pair is a point and one that it dominates.

    Each sample is conditioned on a random point of the pool's front. The differences within the pairs give the
    direction of improvement, wherever on the front that point lies.

    Attributes:
        spread: As the option of `ASOC`.
        regularized: Whether to guard against early contraction. Dominance selects weakly, so a covariance from one
            pool loses directions by chance before the pool reaches the front. The covariance is therefore averaged
            over generations and shrunk towards its diagonal. Far from the front, one end of it often dominates the
            rest, so a few coordinates are also drawn from their whole range, which lets the pool spread out again.
    """

    spread: float
    regularized: bool
    _covariances: Array | None = attrs.field(init=False, default=None)  # s11, s12 and s22 of the earlier generations

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        if self.regularized and self.pool:
            self._covariances = self._moments(np.array([trial.asked for trial in self.pool]), self._pairs()[0])[2]
        super().update(generation, outside)

    @override
    def breed(self, parents: Array, n: int) -> Array:
        rng, box, dim = self.context.rng, self.context.box, self.context.dim
        weights, is_on_front = self._pairs()
        m1, m2, covariances = self._moments(parents, weights)
        if self.regularized:
            covariances = covariances * (1 - _SHRINKAGE * (1 - np.eye(dim)))
        s11, s12, s22 = covariances
        k = s12 @ np.linalg.pinv(s22, 1e-12, hermitian=True)
        front = parents[is_on_front]
        means = m1 + (front[rng.integers(len(front), size=n)] - m2) @ k.T
        samples: Array = means + rng.standard_normal(means.shape) @ (self.spread * matrix_root(s11 - k @ s12.T))
        if self.regularized:
            anywhere = box.corner + box.width * rng.random(samples.shape)
            samples = np.where(rng.random(samples.shape) < _REDRAWN / dim, anywhere, samples)
        return samples

    def _pairs(self) -> tuple[Array, Mask]:
        """Return the weight of each pair (better, worse) of the pool, shape (N, N), and which points are its front."""
        count = len(self.pool)
        by_order = np.triu(np.ones((count, count), dtype=bool), 1)
        is_better = by_order.copy()
        if feasible := sum(not trial.violation for trial in self.pool):
            is_better[:feasible, :feasible] = dominance(ranking.values_of(self.pool[:feasible]))
        is_on_front = np.asarray(~is_better.any(axis=0))
        if is_better.sum() < count:  # Few points dominate others, so use the pool's order, which includes crowding.
            is_better = by_order
        return is_better / max(1, is_better.sum()), is_on_front

    def _moments(self, points: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Return m1, m2 and the stack of s11, s12 and s22, as in `conditional_normal` with a weight for each pair."""
        a, b = weights.sum(axis=1), weights.sum(axis=0)
        m1, m2 = a @ points, b @ points
        p, q = points - m1, points - m2
        covariances = np.array([(p.T * a) @ p, p.T @ weights @ q, (q.T * b) @ q])
        if self._covariances is not None:
            covariances = _MEMORY * self._covariances + (1 - _MEMORY) * covariances
        return m1, m2, covariances
