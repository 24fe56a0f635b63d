"""The public face of every algorithm."""

import abc
import copy
import inspect
import os
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from . import _checks
from ._estimate import Estimate, local_value
from ._evaluation import Evaluation
from ._outcomes import FAILED, Outcome, read_outcomes
from ._scaling import Scaling
from ._space import Space, SpaceLike
from ._traffic import Traffic
from ._types import Array
from ._watch import Watch
from .search import Context, Search, Trial
from .search._starts import Starts

MAX_POINTS = 1_000_000  # in one ask
MAX_NUMBERS = 100_000_000  # in one ask: points times parameters
_NOT_GIVEN: Any = object()


class Strategy(abc.ABC):
    """An optimizer that the caller drives: `ask` for points, run them, `tell` the results.

    Args:
        space: A list of `(low, high)` pairs, a (d, 2) array, or a dict of name to pair, `Real`, `Integer` or `Choice`.
        seed: Anything that `numpy.random.default_rng` takes.
        x0: The point to start from, as an array or a dict. It is the first point asked.
        scale: The size of the first steps, in the user's units: one number, one for each parameter, or a dict.
        budget: How many evaluations are planned. Only a hint: the strategy works without it and past it.
        maximize: Look for the largest value.
        noisy: The same point gives different values.
        dynamic: Notice a changed objective without being told. The default depends on the strategy.
        **options: The strategy's own options, listed in its docstring.

    A subclass implements `_search`; see `asktell.search`.
    """

    state_version: ClassVar[int] = 1
    """Raise it when saved state would no longer continue as it would have. Older files then rebuild the search."""

    needs_residuals: ClassVar[bool] = False
    """Whether `tell` refuses plain values."""

    _dynamic_by_default: ClassVar[bool] = False

    def __init__(
        self,
        space: SpaceLike,
        *,
        seed: Any = None,
        x0: Any = None,
        scale: Any = None,
        budget: int | None = None,
        maximize: bool = False,
        noisy: bool = False,
        dynamic: bool | None = None,
        **options: Any,
    ) -> None:
        self._check_names(options)
        self._options = copy.deepcopy(options)
        self._scaling = scaling = Scaling(Space(space), x0, scale)
        maximize = _checks.flag("maximize", maximize)
        dynamic = self._dynamic_by_default if dynamic is None else _checks.flag("dynamic", dynamic)
        if maximize and self.needs_residuals:
            raise ValueError(f"{type(self).__name__} minimizes a sum of squares, so it cannot take maximize=True")
        context = Context(
            box=scaling.box,
            rng=own_generator(seed),
            start=None if scaling.x0 is None else scaling.to_scaled(scaling.x0[None])[0],
            budget=None if budget is None else _checks.whole("budget", budget, 1),
            noisy=_checks.flag("noisy", noisy),
            cell=scaling.cell,
        )
        with np.errstate(all="ignore"):
            starts = Starts.of(self._search(context, **options))
        self._traffic = Traffic(context, starts, maximize, Watch(context, context.noisy) if dynamic else None)

    @abc.abstractmethod
    def _search(self, context: Context) -> Search:
        """Return the first run of the algorithm. Keyword arguments of this method are the strategy's options."""

    def ask(self, n: int | None = None) -> Array:
        """Return points to evaluate, shape (n, d), finite and within the bounds. Never blocks.

        Args:
            n: How many, however many are still untold. By default the method's natural batch.
        """
        if n is not None:
            n = _checks.whole("n", n, 0, min(MAX_POINTS, MAX_NUMBERS // len(self.space)))
            if n == 0:
                return np.empty((0, len(self.space)))
        with np.errstate(all="ignore"):
            return self._traffic.ask(n, self._scaling, lambda: self._search(self._traffic.context, **self._options))

    def tell(self, points: Any, values: Any = _NOT_GIVEN, *, residuals: Any = None, constraints: Any = None) -> None:
        """Report results: any number, in any order, however late, asked or not, rounded on the way or not.

        NaN, None or infinity anywhere in a point's result means that its run failed.

        Args:
            points: Shape (n, d), or (d,) for one point. Dicts serve in place of rows.
            values: Shape (n,), or one number.
            residuals: Shape (n, m), in place of `values`: the value is the sum of squares.
            constraints: Shape (n, k). A point is feasible where all are at or below 0.

        Raises:
            ValueError, TypeError: The call is malformed. The strategy is then as it was before.
        """
        if values is _NOT_GIVEN and residuals is None:
            raise TypeError("tell needs values or residuals, got neither; to report a failed run, give NaN")
        with np.errstate(all="ignore"):
            rows = self._scaling.admit("points", self.space._rows("points", points))
            outcomes = read_outcomes(len(rows), None if values is _NOT_GIVEN else values, residuals, constraints)
            if self.needs_residuals and residuals is None and any(outcome is not FAILED for outcome in outcomes):
                raise ValueError(
                    f"{type(self).__name__} needs residual vectors, got plain values: "
                    "call tell(points, residuals=R), or choose a strategy such as 'auto'"
                )
            self._traffic.tell(rows, outcomes, self._scaling)

    def objective_changed(self, *, rescore: Callable[[Array], Any] | None = None) -> None:
        """Say that old values no longer count. What was learned about shape and place is kept.

        `best` is None until the next success. Points asked before this call are counted when told, and then ignored.

        Args:
            rescore: If only the scoring has changed: maps one stored vector of residuals to the new one, of any
                length. The kept evaluations then stay, ranked anew, and `best` is the best of them.
        """
        if rescore is None:
            with np.errstate(all="ignore"):
                return self._traffic.objective_changed()
        if not callable(rescore):
            raise TypeError(f"rescore must be a function from old residuals to new ones, got {rescore!r}")
        trials = [trial for trial in self._traffic.context.archive.kept() if trial.residuals is not None]
        if not trials and self._traffic.context.best is not None:
            raise ValueError("rescore needs stored residuals, but only plain values were told")
        rows = [rescore(np.array(trial.residuals)) for trial in trials]
        with np.errstate(all="ignore"):
            outcomes = [read_outcomes(1, None, [row])[0] for row in rows]
            if len(lengths := {len(o.residuals) for o in outcomes if o.residuals is not None}) > 1:
                raise ValueError(f"rescore must return vectors of one length, got lengths {sorted(lengths)}")
            for trial, outcome in zip(trials, outcomes, strict=True):
                if outcome is not FAILED:
                    outcome.constraints = trial.constraints
            return self._traffic.rescore(trials, outcomes)

    def recommend(self) -> Array:
        """Return the point to use, shape (d,): `best.x`, or with `noisy=True` the centre of the search.

        While `best` is None it is the last objective's recommendation, else `x0`, else the middle of the space.
        """
        context = self._traffic.context
        if context.best is not None and not context.noisy:
            return context.best.point.copy()
        with np.errstate(all="ignore"):
            point: Array = self._scaling.to_user(self._traffic.starts.centre()[None])[0]
        return point

    def estimate(self) -> Estimate | None:
        """Return `recommend()` with the value to expect there and its standard error; None while `best` is.

        Under noise the value comes from a regression on the nearest results. Otherwise it is `best.value`, exactly.
        """
        context, x = self._traffic.context, self.recommend()
        if context.best is None:
            return None
        value, stderr = context.best.value, 0.0
        if context.noisy:
            trials = [trial for trial in context.archive.latest if not trial.failed] or [context.best]
            with np.errstate(all="ignore"):
                offsets = np.array([trial.x for trial in trials]) - self._scaling.to_scaled(x[None])
                value, stderr = local_value(offsets, np.array([trial.value for trial in trials]))
        return Estimate(x=x, value=-value if self._traffic.maximize else value, stderr=stderr)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, from which `asktell.load` continues bit for bit. The file is replaced atomically."""
        from . import _checkpoint  # slow to import, and it builds on this class

        _checkpoint.save(self, path)

    @property
    def space(self) -> Space:
        return self._scaling.space

    @property
    def best(self) -> Evaluation | None:
        """The best evaluation under the current objective, feasible ones first. None before the first success."""
        best = self._traffic.context.best
        return None if best is None else self._evaluation(best)

    @property
    def evaluations(self) -> int:
        """How many results have been told, failures included."""
        return self._traffic.context.evaluations

    @property
    def failures(self) -> int:
        """How many of the results were failures."""
        return self._traffic.failures

    @property
    def changes(self) -> int:
        """How many changes of the objective were announced or noticed."""
        return self._traffic.changes

    @property
    def converged(self) -> str | None:
        """Why a run has ended under the current objective, or None. Advice only: `ask` goes on by restarting."""
        if self._scaling.all_pinned and self._traffic.context.best is not None:
            return "every parameter is pinned"
        return self._traffic.starts.converged

    def __repr__(self) -> str:
        best = self.best
        return (
            f"<{type(self).__name__}: {len(self.space)} parameters, {self.evaluations} evaluations, "
            f"{self.failures} failures, best {'none yet' if best is None else format(best.value, '.6g')}>"
        )

    def _accept(self, points: Array, outcomes: list[Outcome], asked: Array | None) -> None:
        """`tell` for results that are already checked. `asked` are the points as asked, if they were."""
        with np.errstate(all="ignore"):
            self._traffic.tell(points, outcomes, self._scaling, asked)

    def _evaluation(self, trial: Trial) -> Evaluation:
        value = -trial.value if self._traffic.maximize else trial.value
        return Evaluation(
            x=trial.point.copy(),
            value=np.nan if trial.failed else value,
            feasible=trial.violation == 0,
            residuals=copy.copy(trial.residuals),
            constraints=copy.copy(trial.constraints),
            space=self.space,
        )

    def _check_names(self, options: dict[str, Any]) -> None:
        known = list(inspect.signature(self._search).parameters)[1:]
        known += list(inspect.signature(Strategy.__init__).parameters)[2:-1]
        for name in options:
            if name not in known:
                raise TypeError(_checks.unknown(f"{type(self).__name__} option", name, known))


def own_generator(seed: Any) -> "np.random.Generator":
    """A generator that nobody else draws from, and of one kind whatever the seed, so that it can be saved."""
    try:
        source = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be something numpy.random.default_rng takes, got {seed!r}: {error}") from None
    return np.random.Generator(np.random.PCG64(source.integers(2**63, size=4)))
