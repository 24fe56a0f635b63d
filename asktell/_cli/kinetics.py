"""Reads a study file with a [kinetics] section, and gives the commands what is particular to a mechanism."""

import inspect
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import attrs

from .._fitting.read_journal import read_journal
from .._io.table_writer import Rows
from .._journal.journal import read_records
from .._journal.under_way import read_under_way
from .._kinetics.fitting.calibration import MechanismCalibration
from .._kinetics.fitting.result import MechanismResult
from .._kinetics.fitting.uncertainty import journal_beside
from .._posterior.result import Posterior
from .._results.result import Result
from .._running.progress import say
from .._simulation.job_options import JobOptions
from .._util.display import TextTable, printable
from .checking import warn
from .sections import _errors_at, _table
from .study_file import Ranking, Status, own_files, read_cluster, read_document
from .uncertainty import posterior_summary

_SECTIONS = ("study", "kinetics", "options", "cluster")
_SEARCH_KEYS = ("budget", "strategy", "workers", "seed", "stop_when_converged", "target", "wall_time", "give_up_after")
_UNCERTAINTY_KEYS = ("intervals", "posterior")
_LOSS_KEYS = ("loss", "loss_scale")
_SHOWN = 10  # rows of each further table in the terminal; the report has them all


@attrs.frozen
class KineticsStudy:
    """The `StudyFile` of such a file.

    Attributes:
        settings: The keywords of the calibration's `fit`.
        write: Where the fitted mechanism goes.
    """

    path: Path
    calibration: MechanismCalibration
    settings: dict[str, Any]
    write: Path
    cluster: JobOptions | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        folder, document = path.parent, read_document(path)
        with _errors_at(f"{path}, which has a [kinetics] section"):
            _table(document, _SECTIONS, "section")
        with _errors_at(f"{path}, [study]"):
            passed_on = (*_SEARCH_KEYS, *_UNCERTAINTY_KEYS)
            study = _table(document.get("study", {}), (*passed_on, *_LOSS_KEYS, "journal", "stop_file", "errors"))
            settings = {name: study[name] for name in passed_on if name in study} | own_files(path, study)
            settings["strategy"] = str(settings.get("strategy", "auto")).lower()
        with _errors_at(f"{path}, [options]"):
            settings = _table(document.get("options", {}), None) | settings
        cluster = read_cluster(document, path, in_threads=False)
        with _errors_at(f"{path}, [kinetics]"):
            keys = _table(
                document["kinetics"], [*inspect.signature(MechanismCalibration).parameters, "write", "timeout"]
            )
            for name in ("mechanism", "experiments"):
                keys[name] = [folder / each for each in _texts(name, keys.get(name))]
            if len(keys["mechanism"]) == 1:  # a name that is no file here may be one that Cantera ships
                (file,) = keys["mechanism"]
                keys["mechanism"] = (
                    file if file.exists() or not file.is_relative_to(folder) else file.relative_to(folder)
                )
            write = folder / _texts("write", keys.pop("write", f"{path.stem}-fitted.yaml"))[0]
            settings["timeout"] = keys.pop("timeout", None)
            if isinstance(keys["mechanism"], Path) and write.resolve() == (folder / keys["mechanism"]).resolve():
                raise ValueError(f"write names the original mechanism, {write.name}, which is not overwritten")
            calibration = MechanismCalibration(**{name: study[name] for name in _LOSS_KEYS if name in study} | keys)
            result = cls(path, calibration, settings, write, cluster)
            result.check_output(write)
        left_out = [f"{name}: {note}" for name, note in calibration._selection.notes if "left out" in note.lower()]
        more = [f"the report has {len(left_out) - _SHOWN} more such notes"] * (len(left_out) > _SHOWN)
        warn(left_out[:_SHOWN] + more)
        return result

    @property
    def journal(self) -> Path:
        return Path(self.settings["journal"])

    @property
    def given_budget(self) -> int | None:
        return self.settings.get("budget")

    def check_output(self, path: Path) -> None:
        own = path.resolve() == self.path.resolve() or str(path.resolve()).startswith(str(self.journal.resolve()))
        if own or self.calibration._is_input(path):
            raise ValueError(f"{path} is one of the study's own files, and is not overwritten")

    def check_replaceable(self, path: Path) -> None:
        """Any other file may be replaced, since there are no sheets."""

    def warn(self) -> None:
        self._check_writable()
        selection = self.calibration._selection
        warn(selection.stand_ins)
        if selection.skipped:
            say(_skipped_table({file.name: file.reason for file in selection.skipped}).text())

    def check(self) -> bool:
        self._check_writable()
        where = {name: self.settings.get(name) for name in ("workers", "timeout", "journal")}
        with _errors_at(str(self.path)):
            result = self.calibration.check(progress=True, **where)
        worst = sorted(result._sets, key=lambda each: -math.inf if math.isnan(each.before) else -each.before)[:_SHOWN]
        rows = [[each.data_set.name, each.data_set.kind, each.before] for each in worst]
        fitted = {block.equation for block in result._parameters.blocks}
        ranking = [[name, size, "to be fitted" * (name in fitted)] for name, size in result.ranking[:_SHOWN]]
        tables = [
            TextTable("Data sets with the largest errors", (), rows, digits=3),
            TextTable(f"Most sensitive reactions; {len(fitted)} would be fitted", (), ranking, digits=3),
            *[_skipped_table(result.skipped, None)] * bool(result.skipped),
        ]
        print(result, *(table.text() for table in tables), sep="\n\n")
        return True

    def run(self, **overrides: Any) -> str | None:
        with _errors_at(str(self.path)):
            result = self.calibration.fit(**self.settings | overrides)
        print(result, *[result._factor_table().text()] * bool(result.intervals or result.posterior), sep="\n")
        result.write_mechanism(self.write)
        print(f"Wrote {self.write}")
        return None if result.search is None else result.search.reason

    def status(self) -> Status:
        try:
            result = self.calibration.read(self.journal)
        except LookupError as error:
            return self._status_without_simulations(error)
        factors = result._factor_table().text() if result.search else "No evaluation of the fit has finished."
        return Status(result.search, f"{result}\n{factors}", _details(result), self._under_way())

    def evaluations(self) -> Result:
        if (search := self._journal_result()) is None:
            raise ValueError(f"{self.journal} holds no evaluation yet")
        if self.status().search is None:
            say("these evaluations may be from before the study was changed; run the study again for current ones")
        return search

    def posterior(self) -> Posterior | None:
        return self._result().posterior

    def fitted_table(self) -> Rows:
        rows = list(self._result()._rows())
        return list(rows[0]), [list(row.values()) for row in rows]

    def design(self, n: int, conditions: Sequence[str]) -> Ranking:
        raise ValueError("design needs a study with [observations] or [[experiments]], not one with [kinetics]")

    def write_report(self, path: Path) -> None:
        self._result().write_report(path)

    def _check_writable(self) -> None:
        with _errors_at(f"{self.path}, [kinetics]"):
            self.calibration._mechanism.check_writable(self.write)

    def _result(self) -> MechanismResult:
        try:
            return self.calibration.read(self.journal)
        except LookupError as error:
            raise ValueError(f"there is no result yet, since {error}; use `asktell check` or `asktell run`") from None

    def _journal_result(self) -> Result | None:
        has_results = any(record["type"] == "result" for record in read_records(self.journal))
        return read_journal(self.journal) if has_results else None

    def _status_without_simulations(self, error: LookupError) -> Status:
        if (search := self._journal_result()) is None:
            text = f"The fit has not begun, because the original mechanism is simulated first: {error}."
        elif self.calibration._may_have_written(self.journal, search):
            text = f"{search}\nThe errors are missing until `asktell run` repeats some simulations."
        else:
            search = None
            text = "The journal's fit may be from before the study was changed, and is not shown. Run the study again."
        return Status(search, text, _details(None) | ({"verdict": text} if search is None else {}), self._under_way())

    def _under_way(self) -> list[dict[str, Any]] | None:
        searching = read_under_way(self.journal)
        return read_under_way(journal_beside(self.journal)) if searching is None else searching


def _details(result: MechanismResult | None) -> dict[str, Any]:
    """Return the entries of `status --json` about a mechanism."""
    details = {name: getattr(result, name, {}) for name in ("factors", "errors", "validation_errors", "skipped")}
    details |= {"intervals": getattr(result, "intervals", None), "warnings": getattr(result, "warnings", ())}
    details["posterior"] = posterior_summary(getattr(result, "posterior", None))
    return {name: _finite(value) for name, value in details.items()}


def _skipped_table(skipped: dict[str, str], limit: int | None = _SHOWN) -> TextTable:
    rows = [[name, printable(reason)] for name, reason in skipped.items()]
    more = [f"  and {len(rows) - limit} more, which `asktell check` lists"] if limit and len(rows) > limit else []
    return TextTable("Files that are not used", (), rows[:limit], notes=more)


def _finite(value: Any) -> Any:
    """Return the data with None for NaN, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else value


def _texts(name: str, given: Any) -> list[str]:
    texts = given if isinstance(given, list) else [given]
    if not texts or not all(isinstance(text, str) and text for text in texts):
        raise ValueError(f"{name} is missing" if given is None else f"{name} must name a file or files, got {given!r}")
    return texts
