"""The subcommands for a study file with a [kinetics] section."""

import argparse
import collections
import contextlib
import inspect
import math
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import attrs

from .._fitting.read_journal import read_journal
from .._io.text import read_text
from .._journal.journal import read_records
from .._running.progress import say
from .._util import checks
from .._util.display import TextTable, printable
from . import exchange, outputs
from .commands import cluster_settings
from .study import _errors_at, _table
from .uncertainty import posterior_summary, posterior_table

_SECTIONS = ("study", "kinetics", "options")
_SEARCH_KEYS = ("budget", "strategy", "workers", "seed", "stop_when_converged", "target", "wall_time", "give_up_after")
_UNCERTAINTY_KEYS = ("intervals", "posterior")
_LOSS_KEYS = ("loss", "loss_scale")
_SHOWN = 10  # rows of each further table in the terminal; the report has them all


@attrs.frozen
class KineticsStudy:
    """The contents of such a file.

    Attributes:
        calibration: A `MechanismCalibration`.
        settings: The keywords of its `fit`.
        write: Where the fitted mechanism goes.
    """

    path: Path
    calibration: Any
    settings: dict[str, Any]
    write: Path

    @classmethod
    def read(cls, path: Path) -> Self:
        from .._kinetics.fitting.calibration import (
            MechanismCalibration,  # imported late, because other studies do not need it
        )

        folder = path.parent
        with _errors_at(f"{path}, which has a [kinetics] section"):
            document = _table(tomllib.loads(read_text(path)), _SECTIONS, "section")
        with _errors_at(f"{path}, [study]"):
            passed_on = (*_SEARCH_KEYS, *_UNCERTAINTY_KEYS)
            study = _table(document.get("study", {}), (*passed_on, *_LOSS_KEYS, "journal", "stop_file", "errors"))
            settings = {name: study[name] for name in passed_on if name in study}
            settings["strategy"] = str(settings.get("strategy", "auto")).lower()
            for name, suffix in (("journal", ".jsonl"), ("stop_file", ".stop")):
                settings[name] = folder / study.get(name, path.stem + suffix)
        with _errors_at(f"{path}, [options]"):
            settings = _table(document.get("options", {}), None) | settings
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
            result = cls(path, calibration, settings, write)
            calibration._mechanism.check_writable(write)
            result.check_output(write)
        left_out = [f"{name}: {note}" for name, note in calibration._selection.notes if "left out" in note.lower()]
        more = [f"the report has {len(left_out) - _SHOWN} more such notes"] * (len(left_out) > _SHOWN)
        for note in left_out[:_SHOWN] + more:
            say(f"warning: {printable(note)}")
        return result

    @property
    def journal(self) -> Path:
        return Path(self.settings["journal"])

    def check_output(self, path: Path) -> None:
        own = path.resolve() == self.path.resolve() or str(path.resolve()).startswith(str(self.journal.resolve()))
        if own or self.calibration._is_input(path):
            raise ValueError(f"{path} is one of the study's own files, and is not overwritten")

    def compare_unchanged(self) -> Any:
        """Return the result of the unchanged mechanism, simulating what is not stored yet."""
        where = {name: self.settings.get(name) for name in ("workers", "timeout", "journal")}
        with _errors_at(str(self.path)):
            return self.calibration.check(progress=True, **where)


def command_for(args: argparse.Namespace) -> Callable[[argparse.Namespace], int] | None:
    """Return the subcommand of this module if the arguments name a study of a mechanism, and otherwise None."""
    try:
        is_kinetics = "study" in args and "kinetics" in map(str.lower, tomllib.loads(read_text(args.study)))
    except (ValueError, OSError, RecursionError):  # the ordinary reader reports it
        return None
    commands = {command.__name__: command for command in (check, run, status, export, report)}
    return commands.get(args.command.__name__, _refuse) if is_kinetics else None


def check(args: argparse.Namespace) -> int:
    study = KineticsStudy.read(args.study)
    result = study.compare_unchanged()
    worst = sorted(result._sets, key=lambda each: -math.inf if math.isnan(each.before) else -each.before)[:_SHOWN]
    rows = [[each.data_set.name, each.data_set.kind, each.before] for each in worst]
    fitted = {block.equation for block in result._parameters.blocks}
    ranking = [[equation, size, "to be fitted" * (equation in fitted)] for equation, size in result.ranking[:_SHOWN]]
    tables = [
        TextTable("Data sets with the largest errors", (), rows, digits=3),
        TextTable(f"Most sensitive reactions; {len(fitted)} would be fitted", (), ranking, digits=3),
        *[_skipped_table(result.skipped, None)] * bool(result.skipped),
    ]
    print(result, *(table.text() for table in tables), sep="\n\n")
    return 0


def run(args: argparse.Namespace) -> int:
    study = KineticsStudy.read(args.study)
    if study.settings["stop_file"].exists():
        raise ValueError(f"the stop file {study.settings['stop_file']} exists; delete it to continue")
    settings = study.settings | {n: getattr(args, n) for n in ("budget", "workers") if getattr(args, n) is not None}
    if not args.quiet and (skipped := study.calibration._selection.skipped):
        say(_skipped_table({file.name: file.reason for file in skipped}).text())
    with contextlib.ExitStack() as stack, _errors_at(str(study.path)):
        result = study.calibration.fit(progress=not args.quiet, **settings | cluster_settings(args, stack))
    print(result, *[result._factor_table().text()] * bool(result.intervals or result.posterior), sep="\n")
    result.write_mechanism(study.write)
    print(f"Wrote {study.write}")
    return 130 if result.search.reason == "interrupted" else 0


def status(args: argparse.Namespace) -> int:
    study = KineticsStudy.read(args.study)
    try:
        result, state = study.calibration.read(study.journal), ""
    except LookupError as error:
        result, state = None, f"The fit has not begun, because the original mechanism is simulated first: {error}."
    search = _journal_result(study) if result is None else result.search
    if result is None and search is not None and not _is_current(study, search):
        search = None
        state = "The journal's fit may be from before the study was changed, and is not shown. Run the study again."
    if args.json:
        best = {"value": search.value, "params": search.params, "feasible": True} if search and search.front else None
        counts = {name: getattr(search, name, 0) for name in ("evaluations", "failures")}
        verdict = {"converged": bool(search and search.converged), "verdict": search.verdict if search else state}
        own = {name: getattr(result, name, {}) for name in ("factors", "errors", "validation_errors", "skipped")}
        own |= {"intervals": getattr(result, "intervals", None), "warnings": getattr(result, "warnings", ())}
        own["posterior"] = posterior_summary(getattr(result, "posterior", None))
        causes = {"causes": dict(collections.Counter(e.error for e in getattr(search, "history", ()) if e.failed))}
        print(
            exchange.to_json(
                counts | {"budget": study.settings.get("budget"), "best": best} | verdict | causes | _finite(own)
            )
        )
    elif result is None:
        print(
            state
            if search is None
            else f"{search}\nThe errors are missing until `asktell run` repeats some simulations."
        )
    else:
        print(result, result._factor_table().text() if search else "No evaluation of the fit has finished.", sep="\n")
    return 0


def export(args: argparse.Namespace) -> int:
    study = KineticsStudy.read(args.study)
    if args.posterior:
        table = posterior_table(_stored_result(study).posterior)
    elif args.fitted:
        rows = list(_stored_result(study)._rows())
        table = list(rows[0]), [list(row.values()) for row in rows]
    elif (search := _journal_result(study)) is not None:
        table = exchange.history_table(search)
        if not _is_current(study, search):
            say("these evaluations may be from before the study was changed; run the study again for current ones")
    else:
        raise ValueError(f"{study.journal} holds no evaluation yet")
    if args.output is not None:
        study.check_output(args.output)
    outputs.write_table(args.output, table, is_derived=args.posterior or args.fitted)
    return 0


def report(args: argparse.Namespace) -> int:
    checks.optional_module("matplotlib", "plot")
    study = KineticsStudy.read(args.study)
    path = args.output or study.path.with_suffix(".html")
    study.check_output(path)
    outputs.prepare_page(path)
    _stored_result(study).write_report(path)
    print(f"Wrote {path}")
    return 0


def _refuse(args: argparse.Namespace) -> int:
    raise ValueError(
        f"{args.study} has a [kinetics] section, so asktell makes the evaluations itself; use `asktell run`"
    )


def _stored_result(study: KineticsStudy) -> Any:
    try:
        return study.calibration.read(study.journal)
    except LookupError as error:
        raise ValueError(f"there is no result yet, since {error}; use `asktell check` or `asktell run`") from None


def _journal_result(study: KineticsStudy) -> Any:
    has_results = any(record["type"] == "result" for record in read_records(study.journal))
    return read_journal(study.journal) if has_results else None


def _is_current(study: KineticsStudy, search: Any) -> bool:
    try:
        return study.calibration.read(study.journal).search is not None
    except LookupError:
        return bool(study.calibration._may_have_written(study.journal, search))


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
