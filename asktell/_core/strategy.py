"""The base class of every optimizer: the public methods, and the validation of their arguments."""

import abc
import copy
import functools
import inspect
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from .._scoring.objectives import NO_SINGLE_BEST, ObjectiveSpec
from .._scoring.output import read_outputs
from .._space.scaling import Scaling, shuffled_choices
from .._space.space import Space, SpaceLike
from .._util import checks
from .._util.display import TableDisplay, TextTable
from .._util.tags import stored_as
from .._util.types import Array, Indices
from .._version import __version__
from ..search import Context, Search
from .restarts import RestartManager
from .state import SHARED_STATE, AskTellState

if TYPE_CHECKING:  # these and a few others are imported on first use, to keep `import asktell` fast
    from .._results.estimate import Estimate
    from .._results.evaluation import Evaluation
    from .._results.front import Front
    from .._space.fixed import FixedValues
    from .._space.projection import RegionProjector
    from .._space.region import Region, RegionLike
    from ..search._move_limit import MoveLimit
    from .output_objective import OutputFunction, OutputObjective
    from .rescoring import LateResiduals

MAX_POINTS = 1_000_000  # in one ask
MAX_NUMBERS = 100_000_000  # in one ask: points times parameters
REBUILT = "The search is rebuilt from the kept evaluations, so the continuation is no longer bit for bit."
_MAX_ESTIMATED = 2000  # parameters whose scales are measured. With more, no local method is used.
_MAX_ROWS = 60  # parameters shown in the table
_NOT_GIVEN: Any = object()
_FLOAT = np.dtype(float)


@stored_as("strategy")
class Strategy(TableDisplay):
    """An optimizer that the caller drives: `ask` for points, evaluate them, `tell` the results.

    Args:
        space: A list of `(low, high)` pairs, a (d, 2) array, or a dict of name to pair, `Real`, `Integer` or `Choice`.
        seed: Anything that `numpy.random.default_rng` takes.
        x0: The point to start from, as an array or a dict. It is the first point asked.
        scale: The size of the first steps, in the user's units: one number, one for each parameter, or a dict.
        budget: How many evaluations are planned. It is only a hint; you may omit it or exceed it.
        maximize: Look for the largest value. With several objectives it may be a list, with an entry for each.
        noisy: Set this if repeated evaluations of one point give different values.
        dynamic: Detect changes of the objective without being told of them. The default depends on the strategy.
        objectives: How many values each evaluation gives. With several, `front` takes the place of `best`.
        region: Constraints that are known beforehand: a `Linear`, a cheap function, or a list of these. No point
            outside is asked. A function takes an array, or a dict if the space has names, and returns numbers that
            are at or below 0 inside, or True inside.
        equalities: A tolerance for each of the last constraints told, which must then be 0 to within it.
        jac_sparsity: For residuals: shape (m, d), dense or SciPy sparse, with 0 where a residual does not depend on a
            parameter. `auto` and `gauss-newton` then difference several parameters in one evaluation.
        **options: The strategy's own options, listed in its docstring.

    A subclass implements `_search`; see `asktell.search`.

    Example:
        >>> import asktell
        >>> opt = asktell.create("cmaes", {"a": (-5, 5), "b": (-5, 5)}, seed=1)
        >>> while opt.evaluations < 400:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, 2]) ** 2).sum(axis=1))
        >>> {name: round(value, 2) for name, value in opt.best.params.items()}
        {'a': 1.0, 'b': 2.0}
    """

    state_version: ClassVar[int] = 1
    """Raise it when saved state would no longer continue as it would have. Older files then rebuild the search."""

    needs_residuals: ClassVar[bool] = False
    """Whether `tell` refuses plain values."""

    takes_several_objectives: ClassVar[bool] = False
    """Whether `objectives` may be above 1. The search then reads `Trial.values`."""

    dynamic_by_default: ClassVar[bool] = False
    """Whether the strategy looks for unannounced changes of the objective when `dynamic` is not given."""

    handles_integers: ClassVar[bool] = False
    """Whether the search moves integers and choices itself. If not, neighbours of the best point are tried for it."""

    estimates_scales: ClassVar[bool] = False
    """Whether the scale of each parameter is first measured near `x0`. Local methods gain most from that."""

    is_always_noisy: ClassVar[bool] = False
    """Whether it acts as with `noisy=True` in any case, so that points may repeat and `recommend` asks the search."""

    # A checkpoint holds none of the next three, since they hold the user's functions.
    _objective: "OutputObjective | None" = None
    _late: "LateResiduals | None" = None
    _fixed: "FixedValues | None" = None  # the latest, because a region makes them slow to prepare
    _has_move_limit = False

    def __init__(
        self,
        space: SpaceLike,
        *,
        seed: Any = None,
        x0: Any = None,
        scale: Any = None,
        budget: int | None = None,
        maximize: bool | Sequence[bool] = False,
        noisy: bool = False,
        dynamic: bool | None = None,
        objectives: int = 1,
        region: "RegionLike | None" = None,
        equalities: float | Sequence[float] = (),
        jac_sparsity: Any = None,
        **options: Any,
    ) -> None:
        self._check_names(options)
        self._options, self._versions = copy.deepcopy(options), self._present_versions()
        space = Space(space)
        spec = ObjectiveSpec.of(objectives, maximize, equalities)
        rng = own_generator(seed)
        dynamic = self.dynamic_by_default if dynamic is None else checks.boolean("dynamic", dynamic)
        self._check_objectives(spec)
        self._region = None if region is None else _read_region(region, space)
        orders = shuffled_choices(space, rng)
        self._set_scaling(space, x0, scale, orders)
        scaling, noisy = self._scaling, checks.boolean("noisy", noisy) or self.is_always_noisy
        is_small = len(scaling.free) <= _MAX_ESTIMATED and not scaling.all_pinned
        estimates = self.estimates_scales and scaling.x0 is not None and is_small and not noisy and spec.count == 1
        with np.errstate(all="ignore"):
            factors = None if estimates else scaling.narrow_vast_ranges()
        context = Context(
            box=scaling.box,
            rng=rng,
            start=None if scaling.x0 is None else scaling.to_scaled(scaling.x0[None])[0],
            budget=None if budget is None else checks.integer("budget", budget, 1),
            noisy=noisy,
            cell=scaling.cell,
            is_choice=scaling.is_choice,
            objectives=spec,
            region=self._projector,
            grid=scaling.scaled_grid,
        )
        if jac_sparsity is not None:
            from .._scoring.sparsity import Sparsity, read_pattern

            context.sparsity = Sparsity.of(read_pattern(jac_sparsity, len(space))[:, scaling.free])
        with np.errstate(all="ignore"):
            restarts = RestartManager.of(self._search(context, **options))
        self._check_objectives(spec)  # again, since a member may need residuals
        self._ask_tell = AskTellState(context, restarts, detector=None, cache=None, orders=orders, unit_factors=factors)
        if estimates:
            from .scale_estimation import ScaleEstimator

            with np.errstate(all="ignore"):
                self._ask_tell.estimator = ScaleEstimator.of(context, scaling)
        if dynamic and self._has_move_limit:
            raise ValueError(
                f"dynamic=True would repeat old points beyond max_move; leave it out, since {type(self).__name__} "
                "follows changes by itself"
            )
        if dynamic:
            from .change_detection import ChangeDetector

            self._ask_tell.detector = ChangeDetector(context, context.noisy)
        has_discrete = bool(context.cell.any())
        if has_discrete or self._region or scaling.grid:
            from .cache import EvaluationCache

            self._ask_tell.cache = EvaluationCache(context, has_discrete and not self.handles_integers)

    @abc.abstractmethod
    def _search(self, context: Context) -> Search:
        """Return the first search of the study. Keyword arguments of this method are the strategy's options."""

    def member_search(self, name: str, context: Context) -> Search:
        """Return the first search of the registered strategy `name`, with its default options.

        A strategy that is built from others calls this in `_search`. It then needs residuals if the member does.
        """
        from .entry_points import load_class

        cls: type[Strategy] = load_class(name, Strategy)
        if cls.needs_residuals:
            self.needs_residuals = True  # type: ignore[misc]
        return cls.__new__(cls)._search(context)

    def move_limit(self, max_move: Any) -> "MoveLimit":
        """Return the limit for an option that gives the largest moves in the user's units, in the forms of `scale`."""
        from ..search._move_limit import MoveLimit

        self._has_move_limit = True
        return MoveLimit.of(self._scaling, max_move)

    @property
    def latest_search(self) -> Search:
        """The search that was started last. A subclass can read its state to report on it, and must not change it."""
        return self._ask_tell.restarts.newest

    def ask(self, n: int | None = None, *, fixed: Mapping[Any, Any] | None = None) -> Array:
        """Return points to evaluate, shape (n, d), finite and within the bounds. Never blocks.

        Args:
            n: How many points. Any number may be asked while others are still pending. By default, the number that the
                method evaluates in one iteration.
            fixed: Values that all the points have exactly, by the parameter's name or index, such as a measured
                condition. Results under other values stay valid.

        Raises:
            ValueError: A fixed value is outside its bounds, or the region has no point with these values.
        """
        if n is not None and not (type(n) is int and n == 1):  # the check is slow beside an ask of one point
            n = checks.integer("n", n, 0, min(MAX_POINTS, MAX_NUMBERS // len(self.space)))
            if n == 0:
                return np.empty((0, len(self.space)))
        with np.errstate(all="ignore"):
            state, held = self._ask_tell, None if fixed is None else self._read_fixed(fixed)
            return state.ask(n, self._scaling, lambda: self._search(state.context, **self._options), held)

    def tell(
        self,
        points: Any,
        values: Any = _NOT_GIVEN,
        *,
        residuals: Any = None,
        constraints: Any = None,
        gradients: Any = None,
        jacobians: Any = None,
        outputs: Any = _NOT_GIVEN,
    ) -> None:
        """Report results: any number of them, in any order and however late.

        The points may have been rounded since they were asked, or never have been asked at all. NaN, None or infinity
        anywhere in a point's result means that its evaluation failed. If only the value is missing, the search still
        learns from the constraints.

        Args:
            points: Shape (n, d), or (d,) for one point. Dicts serve in place of rows.
            values: Shape (n,), or one number. With m objectives, shape (n, m).
            residuals: Shape (n, m), in place of `values`: the value is the sum of squares.
            constraints: Shape (n, k). A point is feasible where all are at or below 0, or meet `equalities`.
            gradients: Shape (n, d): the derivatives of the values by the parameters, in the user's units. Dicts serve
                in place of rows. A point may have None, and an entry that is not finite counts as unknown.
            jacobians: Shape (n, m, d): likewise the derivatives of `residuals`.
            outputs: Shape (n, m), in place of all the above: what the simulator gave, for `set_objective` to score.

        Raises:
            ValueError, TypeError: The call is malformed. The strategy is then as it was before, as it also is if a
                function of `set_objective` raises.
        """
        if outputs is not _NOT_GIVEN and outputs is not None:
            if values is not _NOT_GIVEN or any(x is not None for x in (residuals, constraints, gradients, jacobians)):
                raise TypeError("tell takes outputs alone: the value and the constraints come from set_objective")
        elif values is _NOT_GIVEN and residuals is None and outputs is _NOT_GIVEN:
            raise TypeError("tell needs values, residuals or outputs; to report a failed evaluation, give NaN")
        state, scores, rescored = self._ask_tell, None, set[int]()
        with np.errstate(all="ignore"):
            if tickets := self._tickets_as_asked(points):  # These points have been checked already.
                rows = np.array(points, ndmin=2, order="C")
            else:
                rows = self._scaling.admit("points", self.space._rows("points", points))
                tickets = state.pending.match(rows, self._scaling, state.last_stale)
            if values is _NOT_GIVEN and residuals is None:
                from .told_outputs import score_told

                scores = score_told(self._objective, state, self.space, tickets, rows, outputs)
                results = scores.results(np.arange(len(rows)), self._objectives.count)
            else:
                values = None if values is _NOT_GIVEN else values
                results = read_outputs(len(rows), values, residuals, constraints, len(state.context.objectives.signs))
                if self.needs_residuals and residuals is None and any(result.error is None for result in results):
                    raise ValueError(self._lacks_residuals("call tell(points, residuals=R)"))
            if state.context.sparsity is not None and state.context.best is None and not state.changes:
                from .._scoring.sparsity import check_rows

                for count in {len(result.residuals) for result in results if result.residuals is not None}:
                    check_rows(state.context.sparsity.pattern, count)
            if gradients is not None or jacobians is not None:
                from .._scoring.derivatives import add_told_derivatives

                self._objectives.check_takes_derivatives()
                add_told_derivatives(results, gradients, jacobians, self.space)
            if self._late is not None and self._late.epoch == state.context.epoch:
                rescored = self._late.convert(tickets, results)
            state.tell_matched(tickets, rows, results, self._scaling, scores, rescored)

    def set_objective(
        self,
        *,
        value: "OutputFunction | None" = None,
        residuals: "OutputFunction | None" = None,
        constraints: "OutputFunction | None" = None,
    ) -> None:
        """Say how the `outputs` of `tell` are scored from now on. Stored and pending outputs all count under it.

        Each function takes a point, as a dict if the space has names, and that point's outputs, shape (m,). It should
        be quick, because `auto` also calls it on predicted outputs. A checkpoint holds the outputs but no function, so
        call this again after `load`. That is no change, as long as every stored score stays the same.

        Args:
            value: Returns a number, or one for each objective.
            residuals: In place of `value`: returns a vector, whose sum of squares is minimized.
            constraints: Returns numbers that are at or below 0 where the point is feasible. By default there are none.

        Raises:
            ValueError, TypeError: The call is malformed. The strategy is then as it was before, as it also is if a
                function raises.

        Example:
            >>> import asktell
            >>> opt = asktell.create("auto", [(0, 4)], seed=1)
            >>> opt.set_objective(value=lambda x, y: abs(y[0] - 1))
            >>> opt.tell([[1], [2], [3]], outputs=[[1], [4], [9]])
            >>> opt.set_objective(value=lambda x, y: abs(y[0] - 8))
            >>> opt.best.x, opt.best.value
            (array([3.]), 1.0)
        """
        from .output_objective import OutputObjective
        from .told_outputs import rank_anew

        objective = OutputObjective.of(value, residuals, constraints)
        if self.needs_residuals and not objective.has_residuals:
            raise ValueError(self._lacks_residuals("call set_objective(residuals=f)"))
        if self._objectives.count > 1 and objective.has_residuals:
            raise ValueError(f"with {self._objectives.count} objectives, set_objective takes value, got residuals")
        with np.errstate(all="ignore"):
            rank_anew(objective, self._ask_tell, self._scaling)
        self._objective, self._late = objective, None

    def objective_changed(self, *, rescore: Callable[[Array], Any] | None = None) -> None:
        """Say that old results no longer hold. The search keeps its position and what it has learned about scales.

        `best` is None until the next success. Points asked before this call are counted when told, and then ignored.

        Args:
            rescore: If only the scoring has changed: maps one stored vector of residuals to the new one, of any
                length. The kept evaluations then stay, ranked anew, and `best` is the best of them. Pending points
                count too, if their residuals clearly belong to either the old scoring or the new one.
        """
        if rescore is None:
            with np.errstate(all="ignore"):
                return self._ask_tell.objective_changed()
        from .rescoring import rescore_residuals

        self._late = rescore_residuals(rescore, self._ask_tell, self._late)
        return None

    def recommend(self, *, fixed: Mapping[Any, Any] | None = None) -> Array:
        """Return the point to use, shape (d,): `best.x`, or with `noisy=True` the centre of the search.

        With outputs or `fixed`, it may be a point that a model predicts to be better, and that was not evaluated.
        While `best` is None it is the last objective's recommendation, else `x0`, else the middle of the space.

        Args:
            fixed: As for `ask`. The values need not have been evaluated yet.
        """
        from .recommendation import recommend

        with np.errstate(all="ignore"):
            return recommend(self._ask_tell, self._scaling, None if fixed is None else self._read_fixed(fixed))

    def estimate(self) -> "Estimate | None":
        """Return `recommend()` with the value to expect there and its standard error; None while `best` is.

        Under noise the value comes from a regression on the nearest results. Otherwise the point is `best.x`, and the
        value is exact. With residuals, the estimate also has the covariance of the parameters.
        """
        from .recommendation import estimate

        with np.errstate(all="ignore"):
            return estimate(self._ask_tell, self._scaling, with_covariance=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, from which `asktell.load` continues bit for bit. The file is replaced atomically."""
        from .saving import save  # slow to import

        save(path, type(self), self.state_version, self._stable_part(), self._ask_tell)

    @property
    def space(self) -> Space:
        """The parameters and their bounds."""
        return self._scaling.space

    @property
    def best(self) -> "Evaluation | None":
        """The best evaluation under the current objective, feasible ones first. None before the first success.

        Raises:
            ValueError: There are several objectives; see `front`.
        """
        if self._objectives.count > 1:
            raise ValueError(NO_SINGLE_BEST)
        best = self._ask_tell.context.all_conditions.best
        return None if best is None else self._ask_tell.evaluation(best, self.space)

    @property
    def front(self) -> "Front":
        """The non-dominated evaluations under the current objectives. With one objective, only the best."""
        from .._results.front import Front

        archive = self._ask_tell.context.all_conditions
        trials = archive.front.items or ([archive.best] if archive.best else [])
        return Front((self._ask_tell.evaluation(trial, self.space) for trial in trials), self.space, self._objectives)

    @property
    def evaluations(self) -> int:
        """How many results have been told, failures included."""
        return self._ask_tell.context.evaluations

    @property
    def failures(self) -> int:
        """How many of the results were failures."""
        return self._ask_tell.failures

    @property
    def changes(self) -> int:
        """How many changes of the objective were announced or noticed."""
        return self._ask_tell.changes

    @property
    def converged(self) -> str | None:
        """Why a search has ended under the current objective, or None. Advice only: `ask` goes on by restarting.

        It is "exhausted" once every point of a finite space has been evaluated.
        """
        best = self._ask_tell.context.best
        if self._scaling.all_pinned and best is not None:
            return "every parameter is pinned"
        if self._is_exhausted():
            return "exhausted"
        reason = self._ask_tell.restarts.converged
        return f"{reason}, but no feasible point was found" if reason and best and best.violation else reason

    def __repr__(self) -> str:
        return f"<{self._summary()}>"

    def __getstate__(self) -> dict[str, Any]:
        """Return the attributes for a pickle or a copy, with the stable part for later releases to read."""
        stable = self._stable_part()
        state: Any = super().__getstate__()
        return {**(state if isinstance(state, dict) else state[0] | state[1]), "_stable": stable}  # a pair with slots

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take the attributes of a pickle or a copy. If another release wrote it, keep only the stable part."""
        for name, value in state.items():
            setattr(self, name, value)
        stable = vars(self).pop("_stable", None)
        if state.get("_versions") != self._present_versions():
            self._to_rebuild = stable or self._stable_part()  # Releases up to 0.2.0 did not pickle it.
            del self._ask_tell, self._scaling
            warnings.warn(f"This {type(self).__name__} was pickled by another version. {REBUILT}", stacklevel=2)

    # `__init__` sets the next two. After `__setstate__` they are rebuilt on first use, because that calls the functions
    # of the region, which may be methods of an object that is still being unpickled.

    @functools.cached_property
    def _ask_tell(self) -> AskTellState:
        self._rebuild()
        return self._ask_tell

    @functools.cached_property
    def _scaling(self) -> Scaling:
        self._rebuild()
        return self._scaling

    def _rebuild(self) -> None:
        from .stable import arguments, rebuild

        stable = self._to_rebuild
        Strategy.__init__(self, **arguments(stable, self._region.functions if self._region else []))
        rebuild(self._ask_tell, self._scaling, stable)
        del self._to_rebuild
        self._adopt(self._ask_tell)

    def _stable_part(self) -> dict[str, Any]:
        from .stable import stable_part

        return stable_part(self._ask_tell, self._scaling, self._region, self._options)

    def _present_versions(self) -> tuple[str, int, int]:
        return __version__, SHARED_STATE, self.state_version

    @property
    def _objectives(self) -> ObjectiveSpec:
        return self._ask_tell.context.objectives

    def _read_fixed(self, given: Mapping[Any, Any]) -> "FixedValues | None":
        from .._space.fixed import FixedValues

        fixed = FixedValues.read(given, self._scaling)
        if fixed is None or self._projector is None:
            return fixed
        if not fixed.is_same(self._fixed):
            fixed.restrict_to(self._projector.region, self._scaling.to_user(self._projector.anchor[None])[0])
            self._fixed = fixed
        return self._fixed

    def _lacks_residuals(self, remedy: str) -> str:
        return (
            f"{type(self).__name__} needs residual vectors, got plain values: "
            f"{remedy}, or choose a strategy such as 'auto'"
        )

    def _tickets_as_asked(self, points: Any) -> list[int] | None:
        """Return the tickets of the points if they are an array such as `ask` returned, or some of its rows."""
        if type(points) is not np.ndarray or points.dtype != _FLOAT or points.ndim not in (1, 2):
            return None
        return self._ask_tell.pending.match_exactly(points if points.ndim == 2 else points[None])

    def _summary(self) -> str:
        archive = self._ask_tell.context.all_conditions
        if (best := archive.best) is None:
            found = "no successful evaluation yet"
        elif self._objectives.count > 1:
            found = f"{len(archive.front.items)} on the Pareto front"
        else:
            found = f"best {self._objectives.signs[0] * best.value:.6g}"
        counts = f"{len(self.space)} parameters, {self.evaluations} evaluations, {self.failures} failures"
        return f"{type(self).__name__}: {counts}, {found}" + (", not feasible" if best and best.violation else "")

    def _table(self) -> TextTable:
        if self._objectives.count > 1:
            return attrs.evolve(self.front._table(), title=self._summary())
        rows = [] if self.best is None else list(self.best.params.items())[:_MAX_ROWS]
        return TextTable(self._summary(), (), rows, digits=8)

    def _is_exhausted(self) -> bool:
        cache = self._ask_tell.cache
        if cache is None or cache.context.noisy:
            return False
        with np.errstate(all="ignore"):
            return cache.is_exhausted(self._scaling)

    def _set_scaling(self, space: Space, x0: Any, scale: Any, orders: dict[int, Indices]) -> None:
        self._scaling = Scaling(space, x0, scale, orders)
        self._projector: RegionProjector | None = None
        if self._region is not None:
            from .._space import projection

            with np.errstate(all="ignore"):
                self._projector = projection.RegionProjector(self._region, self._scaling)

    def _adopt(self, state: AskTellState) -> None:
        """Continue from saved state, which may have another order of the choices, and other units."""
        if state.orders or state.unit_factors is not None or self._ask_tell.unit_factors is not None:
            self._set_scaling(self.space, self._scaling.x0, self._scaling.scale, state.orders)
        if state.unit_factors is not None:
            with np.errstate(all="ignore"):
                self._scaling.rescale(state.unit_factors)
        state.context.region = self._projector
        state.context.objective = None
        if self._objective is not None:
            state.context.objective = self._objective.scaled(self._scaling, state.context.objectives)
        self._ask_tell = state

    def _check_objectives(self, spec: ObjectiveSpec) -> None:
        name = type(self).__name__
        if spec.count > 1 and not self.takes_several_objectives:
            raise ValueError(f"{name} takes one objective, got objectives={spec.count}; use 'auto', 'nsga2' or 'asoc'")
        if spec.maximize and self.needs_residuals:
            raise ValueError(f"{name} minimizes a sum of squares, so it cannot take maximize=True")

    @classmethod
    def _setting_names(cls) -> list[str]:
        options = list(inspect.signature(cls._search).parameters)[2:]  # without self and context
        shared = list(inspect.signature(Strategy.__init__).parameters)[2:-1]  # without self, space and **options
        return options + shared

    def _check_names(self, options: dict[str, Any]) -> None:
        known = self._setting_names() if options else []
        for name in options:
            if name == "constraints" and name not in known:
                raise TypeError(
                    "a strategy takes no constraints: give those that are known beforehand as region=, "
                    "and pass those that the model computes to tell(points, values, constraints=G)"
                )
            if name not in known:
                raise TypeError(checks.unknown(f"{type(self).__name__} option", name, known))


def _read_region(given: "RegionLike", space: Space) -> "Region | None":
    from .._space.region import Region

    return Region.of(given, space)


def own_generator(seed: Any) -> "np.random.Generator":
    """Return a generator that no other code draws from. It is PCG64 whatever the seed is, so that it can be saved."""
    try:
        source = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be something numpy.random.default_rng takes, got {seed!r}: {error}") from None
    return np.random.Generator(np.random.PCG64(source.integers(2**63, size=4)))
