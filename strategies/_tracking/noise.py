"""CMA-ES for noisy values: the population grows when selection no longer sees through the noise."""

import math

import attrs
import numpy as np

from asktell._types import Array
from asktell.search import Trial

from .._evolution.lq_cmaes import SurrogateSearch
from .._evolution.surrogate import features, model_sizes

_GROW = 1.5
_WIDEN = 1.3
_WIN = 1.0
_Z = 1.0
_REG = 1
_KEEP = 0.5
_MAXP = 30
_TR = 1.0


@attrs.define(eq=False, kw_only=True)
class NoisySearch(SurrogateSearch):
    """The surrogate saves runs while the signal is far above the noise, and stands aside by itself when it is not."""

    _stretch: list[Trial] = attrs.field(init=False, factory=list)  # the results since the last test of progress
    _quiet_since: int | None = attrs.field(init=False, default=None)  # the evaluation from which progress is hidden

    def close(self, generation: list[Trial]) -> None:
        super().close(generation)
        if self.stopped == "no progress":
            self.stopped = None
        n, size = self.context.dim, self.schedule.size
        self._stretch += generation
        if len(self._stretch) < _WIN * size * (6 + n):
            return
        stretch, self._stretch = self._stretch, []
        order = sorted(range(len(stretch)), key=lambda i: stretch[i].rank)
        later = np.array(order) >= len(stretch) // 2
        # Wilcoxon's test: do the later results rank before the earlier ones?
        z = -(np.flatnonzero(later).mean() - (len(stretch) - 1) / 2) / math.sqrt(len(stretch) / 12)
        if z > _Z:
            self._quiet_since = None
            return
        self._quiet_since = self._quiet_since or self.context.evaluations - len(stretch)
        if size < _MAXP * self.schedule.base:
            self.schedule = attrs.evolve(self.schedule, growth=_GROW * self.schedule.growth)
        self.gaussian.sigma *= _WIDEN

    def centre(self) -> Array:
        """The mean, improved by a quadratic regression on the recent results as far as they support it."""
        mean, n = self.folding.fold(self.gaussian.mean), self.context.dim
        terms = model_sizes(n)[-1]
        trials = [t for t in self.context.archive.latest if not t.failed and t.violation == 0]
        if not _REG or len(trials) < 3 * terms or trials[-1].constraints is not None:
            return mean
        points, values = np.array([t.x for t in trials]), np.array([t.value for t in trials])
        recent = points[-max(3 * terms, int(_KEEP * len(points))) :]
        best = None
        z = self.gaussian.whiten(points - mean + self.gaussian.mean)
        order = np.argsort((z**2).sum(axis=1), kind="stable")
        count = len(order)
        cands = []
        while count >= 3 * terms:
            near = order[:count]
            cands.append(_regress(points[near], values[near], mean, terms))
            count = int(count * 0.6)
        # from the smallest window outwards, while the quadratic still fits
        chosen = cands[-1]
        least = chosen[1]
        for c in cands[-2::-1]:
            if c[1] > least * (1 + _FIT * math.sqrt(2 / chosen[2])):
                break
            chosen, least = c, min(least, c[1]) if chosen[2] > 100 else c[1]
        return chosen[0]


_FIT = 2.0
_SHR = 1.0


def _regress(points: Array, values: Array, mean: Array, terms: int) -> tuple[Array, float, int]:
    n, middle = points.shape[1], points.mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    root = axes * np.sqrt(np.maximum(variances, 1e-14 * variances[-1] + 1e-300))
    z = np.linalg.solve(root, (points - middle).T).T
    rows, y = features(z, terms), values - np.median(values)
    kept = np.ones(len(y), dtype=bool)
    for _ in range(2):
        inverse = np.linalg.pinv(rows[kept].T @ rows[kept], hermitian=True)
        c = inverse @ (rows[kept].T @ y[kept])
        errors = y - rows @ c
        noise = errors[kept] @ errors[kept] / max(1, kept.sum() - terms)
        kept = np.abs(errors) <= 7 * np.median(np.abs(errors))
    g, h = c[1 : n + 1], np.diag(2 * c[n + 1 : 2 * n + 1])
    if terms > 2 * n + 1:
        h[np.triu_indices(n, 1)] = c[2 * n + 1 :]
    curv, v = np.linalg.eigh(h, "U")
    doubt = math.sqrt(noise / len(y))
    z0 = np.linalg.solve(root, mean - middle) * _TR
    slope = v.T @ g + curv * (v.T @ z0)
    curv = np.maximum(curv, 0) + _SHR * doubt * math.sqrt(n)
    step = -slope / curv
    step /= max(1, np.linalg.norm(step) / math.sqrt(n))
    return middle + root @ (z0 + v @ step), noise, len(y) - terms
