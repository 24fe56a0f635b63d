"""The subcommands. Each takes the parsed arguments and returns the exit code; `main` has their help texts."""

import argparse
import contextlib
import functools
import math
from collections import Counter
from typing import Any

from .._core.registry import available, find
from .._io.table_writer import Rows
from .._posterior.result import Posterior
from .._results.fitted import fitted_series, series_table
from .._results.result import FitResult, Result
from .._running.progress import say
from .._util import checks
from .._util.display import printable
from . import exchange, interpolation_check, laboratory, outputs, starter, uncertainty
from .checking import check
from .study import Study

__all__ = ["check", "cluster_settings", "export", "init", "report", "run", "status", "strategies"]

_MAX_SERIES = 20  # rows of the table of experiments in the terminal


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


def run(args: argparse.Namespace) -> int:
    study = Study.read(args.study)
    overrides: dict[str, Any] = {n: getattr(args, n) for n in ("budget", "workers") if getattr(args, n) is not None}
    program = study.program()
    if study.settings["stop_file"].exists():
        raise ValueError(f"the stop file {study.settings['stop_file']} exists; delete it to continue")
    with contextlib.ExitStack() as stack:
        overrides |= cluster_settings(args, stack)
        loop = study.loop(program, progress=not args.quiet, **overrides)
        uncertainty.check_study(study, loop)
        with loop.running():
            result, drawn = uncertainty.run_study(study, loop)
    print(result, *[f"Posterior: {drawn}"] * (drawn is not None), sep="\n\n")
    for warning in (
        interpolation_check.warnings_at(result.front[0].params, program, study.journal) if result.front else ()
    ):
        say(f"warning: at the best point, {printable(warning)}")
    return 130 if loop.reason == "interrupted" else 0


def cluster_settings(args: argparse.Namespace, stack: contextlib.ExitStack) -> dict[str, Any]:
    """Connect to the Dask cluster that `--scheduler` names, if any, and return the settings that use it."""
    if not args.scheduler:
        return {}
    client = checks.optional_module("distributed", "dask").Client(args.scheduler, set_as_default=False)
    return {"executor": stack.enter_context(client), "workers": args.workers}


def status(args: argparse.Namespace) -> int:
    study = Study.read(args.study)
    result, history = study.read_results()
    causes, front = Counter(e.error for e in result.history if e.failed), result.front
    drawn = uncertainty.stored_posterior(study, history)
    if args.json:
        found = [{"value": e.value, "params": e.params, "feasible": e.feasible} for e in front]
        counts = {"evaluations": result.evaluations, "failures": result.failures, "budget": study.given_budget}
        verdict = {"converged": result.converged, "verdict": result.verdict}
        best = {"best": next(iter(found), None)} if result._objectives.count == 1 else {"best": None, "front": found}
        fit = _fit_summary(result, drawn)
        print(exchange.to_json(counts | best | verdict | fit | {"causes": dict(causes.most_common(100))}))
        return 0
    limit = "" if study.given_budget else "at most "
    print(
        f"{result.evaluations} of {limit}{max(study.budget, result.evaluations)} evaluations, {result.failures} failed"
    )
    for cause, count in causes.most_common(5):
        print(f"  {count} times: {printable(str(cause))}")
    if result._objectives.count > 1:
        print(front)
    elif front:
        print(f"best value {front[0].value:.10g}" + ("" if result.feasible else " (no feasible point was found)"))
        for index, (name, value) in enumerate(front[0].params.items()):
            print(printable(" ".join([f"  {name} = {value!r}", *result._remarks(index, name)]).rstrip()))
    if front:
        print(*map(printable, result._notes()), sep="\n")
        if front[0].residuals is not None and not isinstance(result, FitResult) and not study.wants_errors:
            print("For standard errors, set errors = true in [study], and use `asktell run` again.")
        if len(series := fitted_series(result)) > 1:
            print(series_table(series, result, _MAX_SERIES).text())
    if drawn is not None:
        print(f"\nPosterior: {drawn}")
    return 0


def _fit_summary(result: Result, drawn: Posterior | None) -> dict[str, Any]:
    """Return the entries of `status --json` about a fit. None stands for what is unknown or infinite."""
    keys = ("stderr", "chi_square", "degrees_of_freedom", "at_bound", "undetermined", "warnings")
    summary = {key: getattr(result, key, None) for key in keys}
    if isinstance(result, FitResult):
        errors = zip(result._space.names, result.stderr.tolist(), strict=True)
        summary["stderr"] = {name: error if math.isfinite(error) else None for name, error in errors}
    summary |= {"intervals": uncertainty.interval_summary(result), "posterior": uncertainty.posterior_summary(drawn)}
    summary["series"] = [
        {
            "experiment": each.experiment,
            "column": each.column,
            "points": len(each.observed),
            "chi_square": each.chi_square,
        }
        for each in fitted_series(result)
    ]
    return summary if result.front and result.front[0].residuals is not None else {}


def export(args: argparse.Namespace) -> int:
    study = Study.read(args.study)
    if args.output is not None:
        study.check_output(args.output)
    result, history = study.read_results()
    if args.posterior:
        table = uncertainty.posterior_table(uncertainty.stored_posterior(study, history))
    elif args.fitted:
        table = _fitted_table(result, uncertainty.stored_posterior(study, history))
    else:
        table = exchange.history_table(result)
    check_is_told = functools.partial(laboratory.check_holds_no_results, study)
    outputs.write_table(args.output, table, args.posterior or args.fitted, check_is_told)
    return 0


def _fitted_table(result: Result, drawn: Posterior | None) -> Rows:
    """Return a row for each measurement, with the prediction of the best evaluation and its band if it has one."""
    if result._scoring.observations is None:
        raise ValueError("--fitted needs a study with [observations] or [[experiments]]")
    if not (series := fitted_series(result)):
        raise ValueError("no evaluation with predictions has succeeded yet, so there are no fitted values")
    header = ["experiment", "column", "position", "observed", "fitted", "sigma", "residual"]
    axes = {each.axis for each in series}
    if len(axes) == 1 and series[0].axis.casefold() not in header:
        header[2] = series[0].axis
    bands = uncertainty.fitted_bands(result, drawn)
    header += ["fitted_low", "fitted_high"] * bool(bands)
    labels = dict.fromkeys(name for each in series for name in each.labels if name != each.axis)
    header += [f"{name} (label)" if name.casefold() in header else name for name in labels]
    rows = [
        [each.experiment, each.column, *row]
        for i, each in enumerate(series)
        for row in zip(
            each.labels.get(each.axis) or each.positions.tolist(),
            *(column.tolist() for column in (each.observed, each.fitted)),
            each.sigma.tolist() if result._scoring.is_absolute else [None] * len(each.sigma),
            each.residuals.tolist(),
            *(bands[i].tolist() if bands else ()),
            *(each.labels.get(name, [None] * len(each.sigma)) for name in labels),
            strict=True,
        )
    ]
    return header, rows


def report(args: argparse.Namespace) -> int:
    checks.optional_module("matplotlib", "plot")
    from .report import page  # imported late, because it needs matplotlib

    study = Study.read(args.study)
    path = args.output or study.path.with_suffix(".html")
    study.check_output(path)
    outputs.prepare_page(path, functools.partial(laboratory.check_holds_no_results, study))
    path.write_text(page(study), encoding="utf-8", errors="backslashreplace")
    print(f"Wrote {path}")
    return 0


def strategies(args: argparse.Namespace) -> int:
    for name in available():
        print(f"{name:20}{(find(name).__doc__ or '').strip().splitlines()[0] if find(name).__doc__ else ''}")
    return 0
