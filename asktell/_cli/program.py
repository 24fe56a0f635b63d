"""What the commands do with the study of a program, or of evaluations that the user makes."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .._fitting.forecasts import Forecasts
from .._io.table_writer import Rows
from .._journal.under_way import read_under_way
from .._posterior.result import Posterior
from .._results.fitted import ForecastSeries, fitted_series, series_table
from .._results.history import History
from .._results.result import FitResult, Result
from .._running.progress import say
from .._util.display import printable
from . import checking, course, forecasts, laboratory, uncertainty
from .interpolation_check import warnings_at
from .study import Study
from .study_file import Ranking, Status

_MAX_SERIES = 20  # rows of the table of experiments in the terminal
_LATEST = 10  # evaluations that the status of a running process shows


class ProgramStudy(Study):
    """The `StudyFile` of a file without a [kinetics] section."""

    def check_replaceable(self, path: Path) -> None:
        laboratory.check_holds_no_results(self, path)

    def warn(self) -> None:
        checking.warn_of_inputs(self)

    def check(self) -> bool:
        return checking.check(self)

    def run(self, **overrides: Any) -> str | None:
        loop = self.loop(program := self.program(), **overrides)
        loop.on_first_success = lambda first: checking.warn(warnings_at(first.params, program, self.journal))
        with loop.running():
            result, drawn = uncertainty.run_study(self, loop)
        print(result, *[f"Posterior: {drawn}"] * (drawn is not None), sep="\n\n")
        if result.front:
            checking.warn(warnings_at(result.front[0].params, program, self.journal), "at the best point, ")
        return loop.reason

    def status(self) -> Status:
        result, history = self.read_results()
        drawn = uncertainty.stored_posterior(self, history)
        text = "\n".join(self._lines(result, history, drawn))
        return Status(
            result, text, _fit_summary(result, drawn) | _course_summary(history), read_under_way(self.journal)
        )

    def evaluations(self) -> Result:
        return self.read_results()[0]

    def posterior(self) -> Posterior | None:
        return uncertainty.stored_posterior(self, self.read_results()[1])

    def fitted_table(self) -> Rows:
        result, history = self.read_results()
        found = self._forecasts(result, history)
        return _fitted_table(result, uncertainty.stored_posterior(self, history), found.series)

    def design(self, n: int, conditions: Sequence[str]) -> Ranking:
        if self.scoring.observations is None:
            raise ValueError("design needs a study with [observations] or [[experiments]]")
        result, history = self.read_results()
        return forecasts.rank(self._forecasts(result, history), result, n, conditions)

    def write_report(self, path: Path) -> None:
        from .report import page  # imported late, because it needs matplotlib

        path.write_text(page(self), encoding="utf-8", errors="backslashreplace")

    def _forecasts(self, result: Result, history: History) -> Forecasts:
        found = forecasts.stored_forecasts(self, result, history)
        for note in found.notes:
            say(printable(note))
        return found

    def _lines(self, result: Result, history: History, drawn: Posterior | None) -> Iterator[str]:
        front = result.front
        yield self.describe_progress(history)
        if course.has_course(history):
            yield course.describe_changes(history)
            yield from [course.latest_table(history, _LATEST).text()] if len(history) else []
        if result._objectives.count > 1:
            yield str(front)
        elif front:
            yield f"best value {front[0].value:.10g}" + ("" if result.feasible else " (no feasible point was found)")
            for index, (name, value) in enumerate(front[0].params.items()):
                yield printable(" ".join([f"  {name} = {value!r}", *result._remarks(index, name)]).rstrip())
        if front:
            yield from map(printable, result._notes())
            if front[0].residuals is not None and not isinstance(result, FitResult) and not self.wants_errors:
                yield "For standard errors, set errors = true in [study], and use `asktell run` again."
            if len(series := fitted_series(result)) > 1:
                yield series_table(series, result, _MAX_SERIES).text()
        if drawn is not None:
            yield f"\nPosterior: {drawn}"


def _course_summary(history: History) -> dict[str, Any]:
    """Return the entries of `status --json` about a running process or a changing objective."""
    if not course.has_course(history):
        return {}
    latest = [
        {
            "params": e.params,
            "value": None if e.failed else e.value,
            "constraints": None if e.failed else e.constraints,
            "feasible": e.feasible,
        }
        for e in history.evaluations[-_LATEST:]
    ]
    return {"changes": len(history.changes), "changed_after": history.changes, "latest": latest}


def _fit_summary(result: Result, drawn: Posterior | None) -> dict[str, Any]:
    """Return the entries of `status --json` about a fit. None stands for what is unknown or infinite."""
    keys = (
        "stderr",
        "chi_square",
        "degrees_of_freedom",
        "at_bound",
        "undetermined",
        "warnings",
        "sigmas",
        "autocorrelations",
    )
    summary = {key: getattr(result, key, None) for key in keys}
    if isinstance(result, FitResult):
        errors = zip(result._space.names, result.stderr.tolist(), strict=True)
        summary["stderr"] = {name: error if math.isfinite(error) else None for name, error in errors}
        for key, by_label in (("sigmas", result.sigmas), ("autocorrelations", result.autocorrelations)):
            summary[key] = {label or "": estimate for label, estimate in by_label.items()}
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


def _fitted_table(result: Result, drawn: Posterior | None, gaps: list[ForecastSeries]) -> Rows:
    """Return a row for each measurement and then for each gap, with the best prediction and its band if it has one."""
    if result._scoring.observations is None:
        raise ValueError("--fitted needs a study with [observations] or [[experiments]]")
    if not (series := fitted_series(result)):
        raise ValueError("no evaluation with predictions has succeeded yet, so there are no fitted values")
    header = ["experiment", "column", "position", "observed", "fitted", "sigma", "residual"]
    axes = {each.axis for each in series}
    if len(axes) == 1 and series[0].axis.casefold() not in header:
        header[2] = series[0].axis
    bands = uncertainty.fitted_bands(result, drawn)
    has_bands = bool(bands) or any(not all(map(math.isnan, each.errors)) for each in gaps)
    header += ["fitted_low", "fitted_high"] * has_bands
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
            *(bands[i].tolist() if bands else [[None] * len(each.sigma)] * 2 * has_bands),
            *(each.labels.get(name, [None] * len(each.sigma)) for name in labels),
            strict=True,
        )
    ]
    for gap in gaps:
        empty = [None] * len(gap.fitted)
        columns: list[Any] = [
            gap.labels.get(gap.axis) or gap.positions.tolist(),
            empty,
            gap.fitted.tolist(),
            empty,
            empty,
        ]
        columns += forecasts.band_of(gap, result).tolist() * has_bands + [gap.labels.get(n, empty) for n in labels]
        cells = zip(*columns, strict=True)
        rows += [[gap.experiment, gap.column, *(None if cell != cell else cell for cell in row)] for row in cells]
    return header, rows
