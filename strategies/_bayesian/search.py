"""Bayesian optimization by expected improvement, also known as efficient global optimization (EGO).

1. `surrogate` fits Gaussian processes (`kernel`, `process`) to the transformed values (`warping`), to the constraints
   and to the failures.
2. `acquisition` scores points by their expected improvement.
3. `candidates` finds the points with the highest scores.
"""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import Array, Context, Search, Trial, checks, stored_as

from .._member import Member, Traits
from .candidates import Aim, CandidateSearch
from .surrogate import ProcessSurrogate, from_cube, to_cube

MAX_DIM = 100
_MAX_INITIAL = 1000
_MODEL_SIZE, _MIN_MODEL_SIZE, _MAX_MODEL_SIZE = 150, 12, 500
_MAX_PENDING = 64  # The model takes account of so many points under way. Any more in one batch are random.
_REFINED = 8  # points of a batch, for each of which the candidates are refined
_RESULTS_PER_PLANNED = 5  # Once the model is full, it plans one point ahead for every so many further results.
_MAX_PLANNED = 100
_GREEDY = 0.1  # the factor on the model's uncertainty for a point that should exploit it
_BOLD = 3.0  # Under noise, expected improvement stays too long in one basin, so that point explores instead.


class Bayesian(Strategy):
    """Bayesian optimization: evaluates the point at which a Gaussian process expects the largest improvement.

    It is meant for studies of up to about 200 evaluations and ten parameters. It takes at most 100 free parameters.

    The kernel mixes a Matérn 5/2 kernel of all the parameters with a sum of such kernels of one parameter each. With
    the model's mean `mu` and standard deviation `s`, the expected improvement is `s (t Phi(t) + phi(t))`, where
    `t = (mu_best - mu) / s` and `Phi` and `phi` are the normal distribution and density. It is multiplied by the
    probabilities of meeting the constraints and of not failing. A pending point is assumed to return the model's mean,
    so the points of a batch spread out.

    Options:
        initial: The number of points in the Latin hypercube that precedes the first model, counting `x0` and results
            told in advance. By default it is d + 3, or the largest number of values of a choice if that is more.
        model_size: The largest number of results in a model, from 12 to 500, and 150 by default. In a longer study
            the model is fitted to a selection of the results, and proposes several points before it is fitted again.

    Example:
        >>> from asktell.strategies import Bayesian
        >>> opt = Bayesian([(-5, 5), (-5, 5)], seed=1)
        >>> while opt.evaluations < 32:
        ...     points = opt.ask(4)
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(1).tolist()
        [1.0, -2.0]
    """

    handles_integers = True

    @override
    def _search(self, context: Context, *, initial: int | None = None, model_size: int = _MODEL_SIZE) -> Search:
        if context.dim > MAX_DIM:
            raise ValueError(
                f"Bayesian takes at most {MAX_DIM} free parameters, got {context.dim:,}; use 'auto' instead"
            )
        if initial is None:
            initial = min(int(context.levels[context.is_choice].max(initial=context.dim + 3)), _MAX_INITIAL)
        return BayesianSearch(
            context,
            initial=checks.integer("initial", initial, 1, _MAX_INITIAL),
            model_size=checks.integer("model_size", model_size, _MIN_MODEL_SIZE, _MAX_MODEL_SIZE),
        )


@stored_as("bayesian-search")
@attrs.define(eq=False, kw_only=True)
class BayesianSearch(Member):
    """Models every result in the archive, whichever search proposed it. It never stops.

    Attributes:
        initial: How many points must be known or under way before a model is used.
        model_size: The largest number of results in a model.
    """

    traits: ClassVar[Traits] = Traits("bayesian")

    initial: int
    model_size: int = _MODEL_SIZE
    surrogate: ProcessSurrogate = attrs.field(init=False)
    _queue: list[Array] = attrs.field(init=False, factory=list)  # chosen, and not yet proposed
    _pending: list[Trial] = attrs.field(init=False, factory=list)

    @override
    def begin(self) -> None:
        self.surrogate = ProcessSurrogate(self.context, self.model_size)

    @override
    def ask(self, n: int | None) -> list[Trial]:
        return self.ask_beside(1 if n is None else n, ())

    def ask_beside(self, n: int, others: Sequence[Trial]) -> list[Trial]:
        """Propose `n` trials that complement those that other searches have under way."""
        context, points = self.context, []
        under_way = [trial.x for trial in (*self._pending, *others)]
        known = len(context.archive.latest) + len(under_way)
        if self.turn == 0 and n:
            is_start_new = self.start is not None and context.archive.find(self.start) is None
            self._queue = [self.origin()] if is_start_new or not known else []
            self._queue += list(self._latin_hypercube(max(self.initial - known, n * (not known)) - len(self._queue)))
        points, self._queue = self._queue[:n], self._queue[n:]
        if len(points) < n and context.best is not None:
            needed = min(n - len(points), _MAX_PENDING)
            chosen = self._choose(needed, under_way + points)
            points, self._queue = points + chosen[:needed], chosen[needed:]
        trials = self.trials(np.array([*points, *context.uniform(n - len(points))]).reshape(n, context.dim))
        self._pending = [*self._pending, *trials][-_MAX_PENDING:]
        self.turn += bool(n)
        return trials

    @override
    def tell(self, trials: list[Trial]) -> None:
        told = set(trials)
        self._pending = [trial for trial in self._pending if trial not in told]
        for trial in trials:
            if trial.beats(self.best):
                self.best, self.level = trial, trial.rank

    @override
    def centre(self) -> Array | None:
        return self.surrogate.recommendation()

    def _latin_hypercube(self, n: int) -> Array:
        """Return `n` points that divide each coordinate evenly, or random ones if they must lie in a region."""
        context, n = self.context, max(n, 0)
        if context.region is not None or not n:
            return context.uniform(n)
        strata = context.rng.permuted(np.tile(np.arange(n), (context.dim, 1)), axis=1).T
        offsets = np.where(context.is_choice, 0.5, context.rng.random(strata.shape))
        return from_cube(context, (strata + offsets) / n)

    def _choose(self, n: int, under_way: list[Array]) -> list[Array]:
        """Fit the models, and return the `n` points that promise most. In a long study, points for later follow."""
        context = self.context
        acquisition, successes = self.surrogate.acquisition()
        known = to_cube(context, np.array([trial.x for trial in successes]))
        pending = to_cube(context, context.snap(np.array(under_way[-_MAX_PENDING:]).reshape(-1, context.dim)))
        for point in pending:
            acquisition.add_pending(point)
        search = CandidateSearch(context, acquisition, known)
        search.scatter()
        excluded = pending if context.noisy else np.vstack([known, pending])
        first, surplus = len(excluded), len(context.archive.latest) - self.model_size
        for i in range(n):
            aim = self._aim(self.turn % 3 if n == 1 else i)
            if i < (_REFINED if surplus < 0 else 1):
                search.refine(aim)
            excluded = np.vstack([excluded, search.take(aim, excluded)])
        if (planned := min(surplus // _RESULTS_PER_PLANNED, _MAX_PLANNED) - n) > 0:
            excluded = np.vstack([excluded, search.sample(planned, excluded)])
        return list(from_cube(context, excluded[first:]))

    def _aim(self, place: int) -> Aim:
        """Return the aim of the point at this place in a batch, or in a cycle of three single points."""
        context = self.context
        if place == 0:
            return Aim(_BOLD if context.noisy else _GREEDY)
        if place > 1 or not context.is_choice.any():
            return Aim()
        # A choice that looked poor at first may be the best with other settings, so the rarest gets another try.
        i = int(context.rng.choice(np.flatnonzero(context.is_choice)))
        points = np.array([trial.x for trial in (*context.archive.kept(), *self._pending)])
        counts = np.bincount(context.cell_indices(points)[:, i].astype(int), minlength=int(context.levels[i]))
        return Aim(choice=(i, int(counts.argmin())))
