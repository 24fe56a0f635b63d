"""Reads the study file of a program, or of evaluations that the user makes."""

import contextlib
import glob
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import attrs

from .._fitting.read_journal import read_history
from .._fitting.schedule import MAX_PARAMETERS
from .._measurements.observations import Observations
from .._outside.input_files import would_copy
from .._outside.inputs import content_digest, named_files
from .._outside.names import check_clashes
from .._outside.program import Program
from .._results.history import History
from .._results.result import Result
from .._running.loop import Loop
from .._running.manual import ManualLoop
from .._running.progress import say
from .._running.setup import evaluation_cap, objectives_of, prepare
from .._scoring.scoring import Scoring, Weighting
from .._simulation.job_options import JobOptions
from .._space.fixed import moved_inside
from .._space.region import Condition, Linear, Region
from .._space.space import Space
from .._util import checks
from .._util.quantiles import confidence_level
from .measurements import read_measurements
from .parameters import ParameterSection
from .scripts import named_in
from .sections import _errors_at, _table
from .study_file import own_files, read_cluster, read_document

_SECTIONS = ("study", "parameters", "simulator", "observations", "experiments", "region", "options", "cluster")
# The keys of [study] that become settings of the same name, unchanged.
_FORWARDED_KEYS = (
    "workers",
    "reproducible",
    "seed",
    "objectives",
    "maximize",
    "equalities",
    "noisy",
    "dynamic",
    "stop_when_converged",
    "target",
    "wall_time",
    "give_up_after",
)
_FIT_KEYS = ("errors", "intervals", "posterior", "loss", "loss_scale", "groups", "autocorrelated")
_MAX_DENSE = 50  # parameters, up to which a sigma for each column is worth the loss of a sparse Jacobian
_STUDY_KEYS = ("budget", "strategy", "journal", "stop_file", *_FIT_KEYS, *_FORWARDED_KEYS)
# The endings of the files beside a journal, after its name.
_SIDE_FILES = (
    ".state",
    ".spare",
    ".lock",
    ".running",
    ".jacobians",
    ".outputs",
    ".simulations",
    ".posterior",
    ".posterior.jacobians",
)
_SIMULATOR_KEYS = tuple(
    name for name in inspect.signature(Program).parameters if name not in ("here", "observations", "objectives")
)


@attrs.frozen
class Study:
    """The contents of a study file.

    Attributes:
        given_budget: None if the file has no budget.
        settings: The keywords for `prepare`, including the strategy's own options.
        wants_errors: Whether standard errors are estimated after the search.
        simulator: The keywords for `Program`, or None if the file has no [simulator] section.
        experiments: The observations of each of the [[experiments]], by name.
        experiment_files: The keys `templates` and `copy` of each, as far as it has them.
        scripts: The files that hold the functions of the region.
        interval_level: The confidence level of the profile intervals, or None if there are to be none.
    """

    path: Path
    parameters: ParameterSection
    given_budget: int | None
    strategy: str
    settings: dict[str, Any]
    wants_errors: bool
    scoring: Scoring
    simulator: dict[str, Any] | None
    experiments: dict[str, Observations] = attrs.Factory(dict)
    experiment_files: dict[str, dict[str, Any]] = attrs.Factory(dict)
    scripts: list[Path] = attrs.Factory(list)
    interval_level: float | None = None
    wants_posterior: bool = False
    cluster: JobOptions | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read and check a study file. A mistake raises ValueError, which names the section."""
        if "kinetics" in (document := read_document(path)):
            raise ValueError(
                f"{path} has a [kinetics] section, so asktell makes the evaluations itself; use `asktell run`"
            )
        with _errors_at(str(path)):
            _table(document, _SECTIONS, "section")
        with _errors_at(f"{path}, [study]"):
            study = _table(document.get("study", {}), _STUDY_KEYS)
            budget = checks.integer("budget", study["budget"], 1) if "budget" in study else None
            settings = {name: study[name] for name in _FORWARDED_KEYS if name in study} | own_files(path, study)
            strategy = str(study.get("strategy", "auto")).lower()
            is_fit = "observations" in document or "experiments" in document
            level = confidence_level("intervals", study["intervals"]) if "intervals" in study else None
            posterior = checks.boolean("posterior", study.get("posterior", False))
        observations, experiments, experiment_files = read_measurements(document, path)
        with _errors_at(f"{path}, [parameters]"):
            parameters = ParameterSection.read(document.get("parameters"), experiments)
            space, (starts, scales, priors) = parameters.space, map(parameters.given, ("start", "scale", "prior"))
            x0 = parameters.start() if starts else None
            if parameters.has_per_experiment and len(experiments) > 1:
                settings["jac_sparsity"] = parameters.sparsity(experiments)
            weighting = Weighting.of(space, None, priors) if priors else None
        with _errors_at(f"{path}, [study]"):
            errors = checks.boolean("errors", study.get("errors", is_fit and len(space) <= MAX_PARAMETERS))
            errors = errors or posterior or level is not None
            if loss := {name: study[name] for name in ("loss", "loss_scale") if name in study}:
                robust = Weighting.of(space, None, priors, **loss)
                weighting = robust if robust.loss else weighting
            of_measurements = _table(document.get("observations", {}), None).get("autocorrelated", False)
            if checks.boolean("autocorrelated", study.get("autocorrelated", of_measurements)):
                weighting = Weighting.of(space, None, priors, **loss, autocorrelated=True)
            needs_sparsity = "jac_sparsity" in settings and len(space) > _MAX_DENSE
            by_column = checks.boolean("groups", study.get("groups", not (needs_sparsity or settings.get("noisy"))))
            scoring = Scoring.of(space, observations, weighting, by_column)
        with _errors_at(f"{path}, [options]"):
            options = _table(document.get("options", {}), None)
            if misplaced := set(options) & {
                *_STUDY_KEYS,
                "region",
                "constraints",
                "jac",
                "x0",
                "scale",
                "timeout",
                "executor",
            }:
                raise ValueError(f"{min(misplaced)} is not an option of a strategy, and belongs in another section")
        with _errors_at(f"{path}, [[region]]"):
            entries = document.get("region", [])
            if not isinstance(entries, list):
                entries = [entries]
            region = [_condition(entry, path.parent) for entry in entries]
            if region:
                checked = Region(region, space)  # here, where an error can name this section
                settings["region"] = region
                if x0 is not None and len(starts) < len(x0):
                    x0 = moved_inside(checked, x0, fixed=starts)
            functions = (_table(entry, None).get("function") for entry in entries)
            scripts = [path.parent / str(each).rpartition(":")[0] for each in functions if each]
            settings["region_scripts"] = {script.name: content_digest(script) for script in scripts}
        simulator = None
        with _errors_at(f"{path}, [simulator]"):
            if "simulator" in document:
                simulator = {"runs": f"{path.stem}.runs"} | _table(document["simulator"], _SIMULATOR_KEYS)
        return cls(
            path,
            parameters,
            budget,
            strategy,
            settings | {"x0": x0, "scale": scales or None} | options,
            errors,
            scoring,
            simulator,
            experiments,
            experiment_files,
            scripts,
            level,
            posterior,
            read_cluster(document, path, in_threads=True),
        )

    @property
    def space(self) -> Space:
        return self.parameters.space

    @property
    def budget(self) -> int:
        """The most evaluations: the file's budget, or else the cap."""
        return self.given_budget or evaluation_cap(self.space)

    @property
    def journal(self) -> Path:
        return Path(self.settings["journal"])

    def describe_progress(self, history: History) -> str:
        """Return how many evaluations there are, and out of how many. A server has no limit."""
        limit = f" of {'at most ' * (self.given_budget is None)}{max(self.budget, len(history))}"
        return f"{len(history)}{limit * (not history.is_served)} evaluations, {history.failures} failed"

    def program(self, **overrides: Any) -> Program:
        """Return the simulator as a `Program`. Raises ValueError if the study has no command."""
        with _errors_at(f"{self.path}, [simulator]"):
            if self.simulator is None or "command" not in self.simulator:
                raise ValueError(
                    "command is missing; without one, drive the study with `asktell ask` and `asktell tell`"
                )
            program = Program(
                **self.simulator | overrides,
                here=self.path.parent,
                observations=self.experiments or self.scoring.observations,
                objectives=self.settings.get("objectives", 1),
            )
            if (self.scoring.weighting or self.wants_errors) and not program._reading.is_vector:
                raise ValueError(
                    "intervals, posterior, loss, priors and errors need residuals: set residuals = true, or add "
                    "[observations]"
                )
        for name, experiment in program._by_experiment.items():
            with _errors_at(f"{self.path}, [[experiments]]: {name}"):
                experiment._specialize(self.parameters.own[name], **self.experiment_files[name])
        with _errors_at(f"{self.path}, [simulator]"):
            if self.parameters.sizes:
                check_clashes(program, self.parameters.sizes)
                program._expand_vectors(self.parameters.sizes)
            for own in (self.journal, *(Path(f"{self.journal}{ending}") for ending in _SIDE_FILES)):
                if entry := self._pattern_for(own):
                    raise ValueError(f"copy: {entry} would match {own.name}, which changes as the study runs")
        return program

    def check_output(self, path: Path) -> None:
        """Raise a ValueError if writing to `path` would damage one of the study's own files."""
        target, journal = path.resolve(), self.journal.resolve()
        own = [self.journal, Path(self.settings["stop_file"]), *self._inputs()]
        is_side_file = any(
            each.parent == journal.parent and each.name.removeprefix(journal.name) in _SIDE_FILES
            for each in (target, target.parent)
        )
        if is_side_file or any(_is_or_holds(each, target) for each in own):
            raise ValueError(f"{path} is one of the study's own files, and is not overwritten")
        if entry := self._pattern_for(path):
            raise ValueError(f"{path} would be copied into the simulations by {entry}; write it to another folder")

    def _pattern_for(self, path: Path) -> str | None:
        """Return an entry of `copy` that matches `path`. A new file there would set every result aside."""
        return next((entry for entry in self._listed("copy") if would_copy(self.path.parent, entry, path)), None)

    def _listed(self, key: str) -> list[str]:
        """Return the words or paths under a key of [simulator] and of the experiments, which need not be valid."""
        given = [table.get(key, []) for table in (self.simulator or {}, *self.experiment_files.values())]
        lists = (
            each.values() if isinstance(each, dict) else each if isinstance(each, list) else [each] for each in given
        )
        return list(dict.fromkeys(str(name) for names in lists for name in names))

    def _inputs(self) -> Iterator[Path]:
        """Yield the files and folders that the study reads. This needs no valid [simulator]."""
        here = self.path.parent
        yield from (self.path, *self.scripts, *(self.scoring.observations._files if self.scoring.observations else ()))
        yield from named_files(self._listed("command"), here.absolute())
        yield from (here / name for key in ("templates", "instructions") for name in self._listed(key))
        for entry in self._listed("copy"):
            yield from (here / name for name in (entry, *glob.glob(entry, root_dir=here, recursive=True)))

    def loop(self, function: Any, **overrides: Any) -> Loop:
        settings, budget = self.settings | overrides, overrides.get("budget", self.given_budget)
        settings.pop("budget", None)
        if self.wants_posterior and function is not None:
            settings["stop_when_converged"] = True  # the posterior needs the rest of the budget
        simulator = self.identity() if function is None else None
        with _errors_at(str(self.path)):
            return prepare(function, self.space, budget, self.strategy, settings, self.scoring, simulator=simulator)

    @contextlib.contextmanager
    def opened(self) -> Iterator[ManualLoop]:
        """Lock the journal and resume from it, for a `with` block in which the user evaluates the points."""
        loop = self.loop(None)
        assert isinstance(loop, ManualLoop)
        with loop.running():
            yield loop

    def identity(self) -> Program | None:
        """Return what identifies the simulator in the journal, or None if the study has none."""
        if self.simulator is None or "command" not in self.simulator:
            return None
        try:
            return self.program()
        except ValueError as error:  # the results can still be read, as on another machine
            say(f"cannot tell whether the simulator has changed: {error}")
            return None

    def read_results(self, notify: Callable[[str], None] = say) -> tuple[Result, History]:
        """Return what the journal holds so far. This takes no lock, so the study may be in progress."""
        with _errors_at(str(self.path)):
            region = Region.of(self.settings.get("region"), self.space)
            history = History(self.space._extended(), objectives_of(self.settings), self.scoring, region)
        simulator, level = self.identity(), self.interval_level
        return read_history(self.journal, history, self.budget, self.settings, simulator, notify, level), history


def _is_or_holds(own: Path, target: Path) -> bool:
    with contextlib.suppress(OSError):
        if own.samefile(target):  # also by a hard link, or in another letter case
            return True
    return target.is_relative_to(own.resolve())


def _condition(entry: Any, folder: Path) -> Condition:
    table = _table(entry, ("terms", "low", "high", "function"))
    if "function" in table and len(table) == 1:
        function: Condition = named_in(str(table["function"]), folder)
        return function
    if "terms" not in table or "function" in table:
        raise ValueError('give terms = { A = 1, B = 2 } with low or high, or else function = "FILE.py:NAME"')
    return Linear(**table)
