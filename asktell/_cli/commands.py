"""The subcommands. Each takes the parsed arguments and returns the exit code; `main` has their help texts."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

from .._core.registry import available, find
from .._running.progress import say
from .._simulation.batch_queue import batch_queue
from .._util import checks
from . import activity, exchange, outputs, starter, uncertainty
from .program import ProgramStudy
from .sections import _errors_at
from .study_file import StudyFile, read_document


def read_study(path: Path) -> StudyFile:
    if "kinetics" not in read_document(path):
        return ProgramStudy.read(path)
    from .kinetics import KineticsStudy  # imported late, because other studies do not need it

    return KineticsStudy.read(path)


def init(args: argparse.Namespace) -> int:
    study = args.path if args.path.suffix == ".toml" else args.path / "study.toml"
    files = {study: starter.STUDY, study.with_name("model.py"): starter.MODEL}
    for path in files:
        if path.exists():
            raise ValueError(f"{path} exists already, and is not overwritten; give another folder")
    study.parent.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")
    print(f"Wrote {' and '.join(map(str, files))}. Next: asktell check {study}")
    return 0


def check(args: argparse.Namespace) -> int:
    return 0 if read_study(args.study).check() else 1


def run(args: argparse.Namespace) -> int:
    study = read_study(args.study)
    if study.settings["stop_file"].exists():
        raise ValueError(f"the stop file {study.settings['stop_file']} exists; delete it to continue")
    study.warn()
    overrides: dict[str, Any] = {n: getattr(args, n) for n in ("budget", "workers") if getattr(args, n) is not None}
    with contextlib.ExitStack() as stack:
        if args.scheduler:
            client = checks.optional_module("distributed", "dask").Client(args.scheduler, set_as_default=False)
            overrides |= {"executor": stack.enter_context(client), "workers": args.workers}
        elif study.cluster is not None and not args.local:
            with _errors_at(f"{args.study}, [cluster]"):
                executor, size = stack.enter_context(batch_queue(study.cluster, say))
            overrides = {"executor": executor, "workers": study.settings.get("workers", size)} | overrides
        return 130 if study.run(progress=not args.quiet, **overrides) == "interrupted" else 0


def status(args: argparse.Namespace) -> int:
    study = read_study(args.study)
    found = study.status()
    if not args.json:
        print(found.text, *activity.lines(found), sep="\n")
        return 0
    search = found.search
    summary: dict[str, Any] = {"evaluations": 0, "failures": 0, "budget": study.given_budget, "best": None}
    summary |= {"converged": False, "verdict": ""}
    if search is not None:
        front = [{"value": e.value, "params": e.params, "feasible": e.feasible} for e in search.front]
        summary |= {name: getattr(search, name) for name in ("evaluations", "failures", "converged", "verdict")}
        summary |= {"best": next(iter(front), None)} if search._objectives.count == 1 else {"front": front}
    print(exchange.to_json(summary | activity.summary(found) | found.details))
    return 0


def export(args: argparse.Namespace) -> int:
    study = read_study(args.study)
    if args.output is not None:
        study.check_output(args.output)
    if args.posterior:
        table = uncertainty.posterior_table(study.posterior())
    else:
        table = study.fitted_table() if args.fitted else exchange.history_table(study.evaluations())
    outputs.write_table(args.output, table, args.posterior or args.fitted, study.check_replaceable)
    return 0


def design(args: argparse.Namespace) -> int:
    ranking = read_study(args.study).design(checks.integer("-n", args.n, 1), args.forecast)
    print(exchange.to_json(ranking.details) if args.json else ranking.table.text())
    return 0


def report(args: argparse.Namespace) -> int:
    checks.optional_module("matplotlib", "plot")
    study, path = read_study(args.study), args.output or args.study.with_suffix(".html")
    study.check_output(path)
    outputs.prepare_page(path, study.check_replaceable)
    study.write_report(path)
    print(f"Wrote {path}")
    return 0


def strategies(args: argparse.Namespace) -> int:
    for name in available():
        print(f"{name:20}{(find(name).__doc__ or '').strip().splitlines()[0] if find(name).__doc__ else ''}")
    return 0
