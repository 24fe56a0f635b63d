"""The public class that fits a whole mechanism, and the order of its work."""

import contextlib
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import numpy as np

from ..._core.strategy import Strategy
from ..._io.store import Store
from ..._journal.journal import Journal, read_records
from ..._results.result import Result
from ..._running.progress import say
from ..._scoring.loss import Loss
from ..._simulation.tasks import TaskPool
from ..._util import checks
from ..._util.quantiles import confidence_level
from ..data.renaming import with_species_renamed
from ..data.sources import read_sources
from ..mechanism import Mechanism
from ..simulation.derivatives import Columns, common_colliders
from ..simulation.jobs import run_job
from .cases import Choices, missing_bath_gases, select_cases
from .evaluator import begin_anew_if_changed, earlier_points, identity_in
from .filters import read_filters
from .model import Model, identity_of
from .reaction_choice import ReactionChoice
from .result import MechanismResult
from .search import MechanismSearch, check_settings, recorded_search
from .simulator import NotSimulated, Simulator
from .uncertainty import Uncertainty, check_size

_Path: TypeAlias = str | os.PathLike[str]
_MAX_MINIMA = 4  # around which the uncertainty is estimated, if it keeps turning up a better one
MAX_VALUES = 200_000  # measured values
MAX_DERIVATIVES = 10**9  # values times columns, each of four bytes


class MechanismCalibration:
    """Fits the rates of a mechanism to ignition delays, flame speeds, species measurements and rate coefficients.

    Creating it reads and checks the files, and simulates nothing. Needs the `kinetics` extra.

    A *filter* is a kind of experiment such as "flame speed", a pattern of file names such as "*_x.xml", or a dict with
    any of `files`, `kind`, `paper` (a part of the DOI or citation), `temperature` and `pressure` ([low, high], in K and
    Pa), and `pressure_rise` (whether one is stated).

    Args:
        mechanism: A Cantera YAML file, the name of one that Cantera ships, or a list of CHEMKIN files.
        experiments: Files, or folders that are searched in depth: ReSpecTh, ChemKED and tables.
        reactions: None fits the reactions to which the data are sensitive, and a number fits that many of the most
            sensitive. A list names them. A dict gives each an uncertainty factor, a `RateBand`, or a dict with any of
            `factor`, `temperatures`, `low_pressure` and `efficiencies`.
        uncertainty: The factor within which a rate may change, unless `reactions` states it. It is two standard
            deviations of the log-normal prior, also for the rates that are not fitted.
        vary: What is fitted, unless `reactions` states it: any of "A", "arrhenius" (A, n and Ea), "low-pressure" and
            "efficiencies".
        exclude: Filters for the measurements to leave out.
        validate: Filters for the measurements that are simulated and reported, but not fitted.
        weighting: "data set" gives each series the same weight, however it is split into files, and "point" each
            measured value.
        weights: A factor on the weight, by kind of experiment or pattern of file names.
        facility_error: The error in ln(delay), for each millisecond of delay, that a shock tube's pressure rise may
            cause where the file states none. It lowers the weight of long delays, if their file says that they are
            from a shock tube. 0 turns that off.
        loss, loss_scale: As for `asktell.fit`, on residuals in stated standard deviations.
        species: The mechanism's name for a species of the files, where they differ by more than case.
        add_bath_gases: Add the inert gases, such as helium, that the experiments use and the mechanism lacks.

    Example:
        >>> from pathlib import Path
        >>> from asktell.problems import MechanismCalibration
        >>> rows = ["T_K,P_Pa,x_H2,x_O2,x_Ar,delay_us", "1100,2e5,0.02,0.01,0.97,330", "1300,2e5,0.02,0.01,0.97,95"]
        >>> _ = Path("delays.csv").write_text("\\n".join(rows))
        >>> result = MechanismCalibration("h2o2.yaml", "delays.csv", reactions=2).fit()
        >>> result.converged, result.ranking[0][0]
        (True, 'H + O2 <=> O + OH')
        >>> result.write_mechanism("fitted.yaml")
    """

    def __init__(
        self,
        mechanism: _Path | Sequence[_Path],
        experiments: _Path | Sequence[_Path],
        *,
        reactions: int | Sequence[Any] | Mapping[Any, Any] | None = None,
        uncertainty: float | None = None,
        vary: str | Sequence[str] | None = None,
        exclude: Any = (),
        validate: Any = (),
        weighting: str = "data set",
        weights: Mapping[str, float] | None = None,
        facility_error: float = 0.2,
        loss: str = "cauchy",
        loss_scale: float = 2.0,
        species: Mapping[str, str] | None = None,
        add_bath_gases: bool = False,
    ) -> None:
        if not isinstance(weights, Mapping | None):
            raise TypeError(f"weights must be a table of patterns and factors, got {weights!r}")
        factors = [checks.positive(f"the weight of {key}", factor) for key, factor in (weights or {}).items()]
        choices = Choices(
            read_filters("exclude", exclude),
            read_filters("validate", validate),
            list(zip(read_filters("weights", list(weights or ())), factors, strict=True)),
            checks.one_of("weighting", weighting, ("data set", "point")) == "data set",
            0.0 if facility_error == 0 else checks.positive("facility_error", facility_error),
        )
        self._loss = Loss.of(loss, loss_scale)
        self._mechanism = Mechanism.load(mechanism)
        self._sources = _paths(experiments)
        data_sets, skipped = read_sources(self._sources)
        data_sets = with_species_renamed(data_sets, species or {})
        self._names = [data_set.name for data_set in data_sets]
        if checks.boolean("add_bath_gases", add_bath_gases):
            self._mechanism = self._mechanism.with_bath_gases(missing_bath_gases(self._mechanism.solution(), data_sets))
        gas = self._mechanism.solution(with_transport=True)
        self._choice = ReactionChoice.of(gas, reactions, uncertainty, vary)
        self._columns = Columns.of(gas, [*self._choice.colliders, *common_colliders(species or {})])
        self._selection = select_cases(gas, data_sets, skipped, choices)
        self._selection.notes.extend((self._mechanism.name, each) for each in gas.input_header.get("remarks", ()))
        self._check_size()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if not hasattr(self._choice, "all_groups"):
            self._choice = self._choice.upgraded(self._mechanism.solution())
            self._selection = attrs.evolve(self._selection, stand_ins=[])

    def check(
        self,
        *,
        workers: int | None = None,
        executor: Any = None,
        timeout: float | None = None,
        journal: _Path | None = None,
        progress: bool = False,
    ) -> MechanismResult:
        """Compare the unchanged mechanism with the data, and rank its reactions. The arguments are as for `fit`.

        The journal itself is not written, but a fit with the same one reuses these simulations.
        """
        with self._simulator(journal, TaskPool(run_job, workers, executor, timeout), progress) as simulator:
            return MechanismResult._of(Model.of(simulator, self._choice, self._loss), self._selection, None)

    def fit(
        self,
        *,
        budget: int | None = None,
        workers: int | None = None,
        executor: Any = None,
        timeout: float | None = None,
        journal: _Path | None = None,
        progress: bool = False,
        strategy: str | type[Strategy] = "auto",
        intervals: float | None = None,
        posterior: bool = False,
        **settings: Any,
    ) -> MechanismResult:
        """Fit the mechanism, until the search converges or the budget is spent.

        Args:
            budget: The most evaluations, each of which simulates every experiment once.
            workers, executor: As for `asktell.minimize`, but they share the experiments of each evaluation.
            timeout: Seconds after which a worker's job of up to 16 experiments is ended, and tried one by one.
            journal: The same call resumes from it. Each finished simulation is kept beside it, in NAME.simulations.
            strategy: "auto" takes trust-region steps on the sensitivities. Any other gets the residuals and Jacobians.
            intervals: A confidence level such as 0.95, for profile-likelihood intervals of the factors.
            posterior: Whether to sample their posterior. Both begin once the search has converged, and take many more
                evaluations than it does, within the same budget.
            **settings: `wall_time`, `stop_file`, `target`, `seed` and the strategy's options, as for `minimize`.

        Raises:
            RuntimeError: Every simulation of the original mechanism failed, or the journal is in use.
        """
        started, settings = time.monotonic(), _checked(settings) | {"journal": journal}
        check_settings(budget, strategy, settings)
        level = None if intervals is None else confidence_level("intervals", intervals)
        wants_uncertainty = checks.boolean("posterior", posterior) or level is not None
        with self._simulator(journal, TaskPool(run_job, workers, executor, timeout), progress) as simulator:
            with contextlib.nullcontext() if journal is None else contextlib.closing(Journal(journal)) as opened:
                if progress:
                    say(f"simulating {len(simulator.cases)} experiments with {self._mechanism.name}")
                model = Model.of(simulator, self._choice, self._loss)
                best = earlier_points([] if opened is None else opened.records, model)[-1:]
                if opened is not None and (changed := begin_anew_if_changed(opened, model.identity)):
                    say(f"the study has changed in its {' and '.join(changed)}, so the search begins again")
            check_size(model, level, posterior)
            for doubt in MechanismResult._of(model, self._selection, None)._doubts() if progress else ():
                say(f"warning: {doubt}")
            search = MechanismSearch(model, budget, strategy, _left(settings, started), progress).run(*best)
            found = Uncertainty()
            for _ in range(_MAX_MINIMA * wants_uncertainty):
                if not search.converged or search.reason == "interrupted":
                    break
                left = None if budget is None else max(budget - search.evaluations, 0) + 1  # the minimum is known
                found = Uncertainty.find(model, search.x, level, posterior, left, _left(settings, started), progress)
                budget = None if budget is None else max(budget - found.evaluations + 1, 1)
                if found.is_interrupted:
                    search = attrs.evolve(search, reason="interrupted")
                if found.better is None or found.is_interrupted:
                    break
                before = search.value
                search = MechanismSearch(model, budget, strategy, _left(settings, started), progress).run(found.better)
                if search.value == before:
                    break
                found = Uncertainty()  # It belongs to the earlier minimum.
            if search.reason == "interrupted":  # leave the validation for later
                model = attrs.evolve(model, simulator=attrs.evolve(simulator, pool=None))
            result = MechanismResult._of(model, self._selection, search, found)
        if wants_uncertainty and not found.evaluations:
            missing = "There are no profile intervals and no posterior, because the search has not converged."
            return attrs.evolve(result, warnings=(*result.warnings, missing))
        return result

    def read(self, journal: _Path) -> MechanismResult:
        """Return what a fit with this journal has found so far, without simulating. The fit may still be running.

        Raises:
            LookupError: The original mechanism has not been simulated in full, by `check` or `fit`.
        """
        if not Store.beside(journal).exists:
            raise NotSimulated(f"0 of {len(self._selection.cases)} experiments have been simulated")
        with self._simulator(journal, None, False) as simulator:
            model = Model.of(simulator, self._choice, self._loss)
            records = read_records(Path(journal))
            is_current = identity_in(records) == model.identity
            search = recorded_search(Path(journal)) if is_current else None
            if not is_current and any(map(np.any, points := earlier_points(records, model))):
                # The budget allows no new point.
                search = MechanismSearch(model, len(points), "auto", {}, False).run(*points)
            found = None if search is None else Uncertainty.recorded(journal, model, search.x)
            result = MechanismResult._of(model, self._selection, search, found)
        if identity_in(records) is not None and not is_current:
            fate = "is not shown" if search is None else "has been scored anew from its stored simulations"
            outdated = f"The journal's fit is from before the study was changed, and {fate}. Run the study again."
            return attrs.evolve(result, warnings=(outdated, *result.warnings))
        return result

    def __repr__(self) -> str:
        cases, skipped = self._selection.cases, len(self._selection.skipped)
        counts = f"{len(cases)} experiments in {len({case.data_set.name for case in cases})} data sets"
        return f"<MechanismCalibration: {self._mechanism.name}, {counts}, {skipped} files not used>"

    def _may_have_written(self, journal: Path, search: Result) -> bool:
        """Whether the journal's search is of this study, as far as that can be told without its simulations."""
        cases, given = [case for case in self._selection.cases if case.weight], self._choice.given
        own, recorded = identity_of(self._mechanism, cases, given or (), self._loss), identity_in(read_records(journal))
        if recorded is None:
            return False
        if given is not None:
            return recorded == own
        fitted = {name.partition(": ln factor")[0] for name in search._space.names}
        is_choice = fitted <= {group.equation for group in self._choice.groups}
        return is_choice and recorded == own | {"parameters": recorded["parameters"]}

    def _is_input(self, path: Path) -> bool:
        """Whether `path` is one of the files that the mechanism or the measurements were read from."""
        path = path.resolve()
        if path in [file.resolve() for file in (*self._mechanism.files, *self._sources)]:
            return True
        is_inside = any(path.is_relative_to(source.resolve()) for source in self._sources)
        return is_inside and path.exists() and any(f"/{path.name} " in f"/{name} " for name in self._names)

    @contextlib.contextmanager
    def _simulator(self, journal: _Path | None, pool: Any, progress: bool) -> Iterator[Simulator]:
        with contextlib.ExitStack() as stack:
            if pool is not None:
                stack.callback(pool.close)
            store = stack.enter_context(contextlib.closing(Store.beside(journal)))
            yield Simulator(self._mechanism, self._columns, self._selection.cases, store, pool, progress)

    def _check_size(self) -> None:
        cases, skipped = self._selection.cases, self._selection.skipped
        if not cases:
            reasons = "".join(f"\n  {file.name}: {file.reason}" for file in skipped[:10])
            raise ValueError(f"there is no usable experiment in {', '.join(map(str, self._sources))}{reasons}")
        if all(case.is_validation for case in cases):
            raise ValueError("validate matches every experiment, which leaves none to fit")
        count = sum(len(case.observed) for case in cases)
        if count > (limit := min(MAX_VALUES, MAX_DERIVATIVES // len(self._columns))):
            raise ValueError(f"there are {count:,} measurements, and with this mechanism the limit is {limit:,}")


def _paths(given: Any) -> list[Path]:
    paths = list(given) if isinstance(given, list | tuple | set | Iterator) else [given]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError(f"experiments must be a path or a list of paths, got {given!r}")
    return [Path(path) for path in paths]


def _left(settings: dict[str, Any], started: float) -> dict[str, Any]:
    """Return the settings with what is left of `wall_time`."""
    if settings.get("wall_time") is None:
        return settings
    return settings | {"wall_time": max(settings["wall_time"] - (time.monotonic() - started), 1e-9)}


def _checked(settings: dict[str, Any]) -> dict[str, Any]:
    fixed = ("x0", "scale", "jac", "region", "constraints", "equalities", "objectives", "maximize", "noisy", "dynamic")
    for name in settings.keys() & {*fixed, "vectorized"}:
        raise TypeError(f"{name} does not apply to the calibration of a mechanism")
    return settings
