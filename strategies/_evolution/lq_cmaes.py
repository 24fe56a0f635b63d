"""lq-CMA-ES, which evaluates only as much of each generation as a linear or quadratic surrogate cannot rank.

Reference:
    Hansen, "A Global Surrogate Assisted CMA-ES" (2019).

Departures from the paper:
    - A generation is evaluated in full if it has a failure or a point outside the region.
    - No surrogate is used under constraints, or with a choice of three or more values.
    - A large `ask` makes a larger generation, from which the points that the model ranks best are evaluated.
    - The underlying CMA-ES is that of `cmaes`, and the model differs as `surrogate` describes.
"""

import math
from typing import ClassVar, Self

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Search, Trial, ranked, stored_as

from .._member import Traits
from .._numerics import check_dense
from .cmaes import CMASearch
from .surrogate import PolynomialSurrogate, kendall_tau, model_sizes

_MIN_TAU = 0.85  # the model is trusted from this rank correlation (Kendall's tau) between predicted and true values
_CANDIDATES_PER_POINT = 2  # a large ask draws this many candidates for each point that it returns


class LQCMAES(Strategy):
    """CMA-ES with a linear-quadratic surrogate. Batches are small, often one point, where the surrogate ranks well.

    Options:
        population: The points drawn in each generation before the first restart; 4 + floor(3 ln d) by default.
        restarts: "ipop" or "bipop", as for `CMAES`.

    Example:
        >>> from asktell.strategies import LQCMAES
        >>> opt = LQCMAES([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 60:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    handles_integers = True

    @override
    def _search(self, context: Context, *, population: int | None = None, restarts: str = "ipop") -> Search:
        check_dense(context, "LQCMAES")
        return SurrogateCMASearch.default(context, population, restarts)


@stored_as("surrogate-cma-search")
@attrs.define(eq=False, kw_only=True)
class SurrogateCMASearch(CMASearch):
    """One restart of lq-CMA-ES.

    A generation is evaluated in rounds, and `update` is called after each round. So `size` is the number of results to
    wait for before the model is tested again, and `schedule.size` is the population size.
    """

    traits: ClassVar[Traits] = Traits("lq-cmaes", expects_noise=False)

    queue: list[Trial] = attrs.field(init=False, factory=list)  # the model's data: the latest successes, newest last
    _model: PolynomialSurrogate | None = attrs.field(init=False, default=None)
    _candidates: Array = attrs.field(init=False)  # this generation's points, in unbounded space
    _unsent: list[int] = attrs.field(init=False, factory=list)  # the indices of the candidates not yet asked
    _injected: Array | None = attrs.field(init=False, default=None)  # the model's optimum, which is the first candidate
    _results: list[Trial] = attrs.field(init=False, factory=list)  # of this generation, best first
    _outside_results: list[Trial] = attrs.field(init=False, factory=list)  # told during this generation, best first
    _first_turn: int = attrs.field(init=False, default=0)  # the `turn` of this generation's first round

    @override
    def begin(self) -> None:
        super().begin()
        self._start_generation()

    @override
    def sample(self, n: int) -> list[Trial]:
        """Return the `n` unevaluated candidates with the lowest predicted values. More are drawn as needed."""
        wanted = self.schedule.size
        if not len(self._candidates) and self._model:
            wanted = max(wanted, _CANDIDATES_PER_POINT * n)
        missing = max(wanted - len(self._candidates), n - len(self._unsent))
        if missing > 0:
            drawn = self.gaussian.from_standard_normal(self.context.rng.standard_normal((missing, self.context.dim)))
            if self._injected is not None and not len(self._candidates):
                drawn[0] = self._injected
            self._unsent += range(len(self._candidates), len(self._candidates) + missing)
            self._candidates = np.vstack([self._candidates, drawn])
        if self._model is not None:
            order = np.argsort(self._predict(self.transform.fold(self._candidates[self._unsent])), kind="stable")
            self._unsent = [self._unsent[i] for i in order]
        chosen = self._candidates[self._unsent[:n]]
        self._unsent = self._unsent[n:]
        if len(self._candidates) - len(self._unsent) > 10 * self.schedule.size + 2 * n:
            # Points are being asked and never told. Forget them, or the candidates would grow without limit.
            self._candidates, self._unsent, self._injected = self._candidates[:0], [], None
        return self.trials_at(chosen)

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        population = self.schedule.size
        self._results = ranked(self._results + generation)
        self._outside_results = ranked(self._outside_results + outside)[:population]
        self.level = self._results[len(self._results) // 2].rank
        self.queue += [trial for trial in (*outside[::-1], *generation[::-1]) if not trial.failed]
        del self.queue[: -max(population, 2 * model_sizes(self.context.dim)[-1])]
        self._fit_model()
        done = len(self._results)
        asked = len(self._candidates) - len(self._unsent)
        has_full_generation = done >= max(population, asked - self.context.batch + 1)
        if has_full_generation and (not self._unsent or not self._model_ranks_well()):
            super().update(self._results, self._outside_results)
        elif len(self._candidates) >= population and self._model_ranks_well():
            self._update_from_model()
        else:  # Another round, which raises the number of evaluated points by half.
            self.size = max(1, min(math.ceil(done / 2), population - done))
            return
        self._first_turn = self.turn + 1
        self._fit_model()
        self._start_generation()

    @override
    def reopened(self) -> Self:
        search = super().reopened()
        search.queue, search._model = [], None
        return search

    @override
    def is_current_sample(self, trial: Trial) -> bool:
        is_injected = self._injected is not None and np.array_equal(trial.note, self._injected)
        return trial.owner == self.id and trial.turn >= self._first_turn and not is_injected

    def _start_generation(self) -> None:
        """Clear the last generation, set the size of the first round, and find the model's optimum to inject."""
        n, gaussian = self.context.dim, self.gaussian
        self._candidates = np.empty((0, n))
        self._unsent, self._results, self._outside_results = [], [], []
        self._injected = None
        self.size = int(1 + max(0.02 * self.schedule.size, 4 - len(self.queue)))
        if self._model is not None:
            optimum = (
                gaussian.from_standard_normal(self._model.optimum(n))
                - gaussian.mean
                + self.transform.fold(self.gaussian.mean)
            )
            if np.isfinite(optimum).all():
                self._injected = self.transform.unfold(self.context.box.clip(optimum), gaussian.mean)

    def _whiten(self, points: Array) -> Array:
        """Map points of the box to the model's coordinates: whitened, and centred on the image of the mean."""
        return self.gaussian.whiten(points - self.transform.fold(self.gaussian.mean) + self.gaussian.mean)

    def _predict(self, points: Array) -> Array:
        assert self._model is not None
        return self._model(self._whiten(self.context.snap(points)))

    def _fit_model(self) -> None:
        """Fit the surrogate to the queue. There is none with too few points, constraints or unordered choices."""
        self._model = None
        if (
            len(self.queue) >= 4
            and self.queue[-1].constraints is None
            and not (self.discrete and self.discrete.probabilities)
        ):
            z = self._whiten(np.array([trial.x for trial in self.queue]))
            try:
                model = PolynomialSurrogate.fit(z, np.array([trial.value for trial in self.queue]))
            except np.linalg.LinAlgError:
                return
            self._model = model if np.isfinite(model.coefficients).all() else None

    def _model_ranks_well(self) -> bool:
        """Return whether the model orders the latest results well enough to stand in for the other evaluations.

        The model knows nothing of failures or of the region, so a generation that meets either is evaluated in full.
        """
        region = self.context.region
        if self._model is None or any(trial.failed for trial in self._results):
            return False
        if region is not None and not region.contains(self.transform.fold(self._candidates)).all():
            return False
        newest = self.queue[-int(max(15, min(1.2 * len(self._results), 0.75 * self.schedule.size, 500))) :]
        predicted = self._predict(np.array([trial.x for trial in newest]))
        return kendall_tau(predicted, np.array([trial.value for trial in newest])) >= _MIN_TAU

    def _update_from_model(self) -> None:
        """Finish the generation, with all candidates ranked by their predicted values."""
        order = np.argsort(self._predict(self.transform.fold(self._candidates)), kind="stable")
        points = self._candidates[order]
        injected = (order == 0) & (self._injected is not None)
        # The results are doubled so that even a single one leaves room to select an outside point.
        best = self.with_injected(self._results * 2, self._outside_results)[0]
        if best.owner != self.id:
            points = np.vstack([self.unfolded([best]), points])
            injected = np.append(True, injected)
        self.gaussian.update(points, injected)
        self.finish_generation(self._results)
