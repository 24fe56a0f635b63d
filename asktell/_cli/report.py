"""Renders a study as one self-contained HTML page without scripts."""

import functools
import re
from collections.abc import Callable, Iterator
from html import escape

import numpy as np

from .. import plot
from .._fitting.forecasts import Forecasts
from .._posterior.result import Posterior
from .._results.fitted import fitted_series, largest, series_table
from .._results.history import History
from .._results.result import FitResult, Result
from .._scoring.output import Output
from .._space.parameters import Choice, Parameter, Real
from .._util.display import TextTable, printable
from ..plot._canvas import height_for
from ..plot._fits import draw_series
from ..plot._history import MAX_LINES, draw_course
from ..plot._page import document, image, paragraph, text
from ..plot._uncertainty_page import posterior_parts, profile_parts
from . import course
from .forecasts import band_of, forecast_table, stored_forecasts
from .study import Study
from .uncertainty import BAND_LEVEL, fitted_bands, stored_posterior

_MAX_CAUSES = 20
_MAX_ROWS = 1000
_MAX_PLOTS = 60
_MAX_LATEST = 20
_MAX_FORECASTS = 100
_Plots = Iterator[tuple[str, Callable[..., object], float]]  # the title, drawing function and height in inches of each


def page(study: Study) -> str:
    observations = study.scoring.observations
    notes = [note.removesuffix(".") for note in dict.fromkeys(observations._notes if observations else ())]
    result, history = study.read_results(notes.append)
    drawn = stored_posterior(study, history, notes.append)
    forecasts = stored_forecasts(study, result, history)
    parts = [
        f"<p>{study.describe_progress(history)}; strategy {escape(study.strategy)}.</p>",
        *(f"<p>Note: {escape(note)}.</p>" for note in notes),
        *_course(history),
        *_best(result),
        *_sections(_search_plots(result)),
        *_series(result, drawn, forecasts),
        *_forecasts(result, forecasts),
        *_sections(_fit_plots(result)),
        *_uncertainty(result, drawn),
        *_failures(history),
    ]
    return document(study.path.name, parts)


def _course(history: History) -> Iterator[str]:
    """Yield the changes, and each parameter, value and constraint over time."""
    if not course.has_course(history):
        return
    yield f"<h2>Over time</h2>{paragraph(course.describe_changes(history))}"
    if len(history):
        for name, column in course.course_columns(history, history.evaluations).items():
            parameter = history.space._parameters.get(name)
            is_limit = parameter is None and "constraint" in name
            draw = functools.partial(draw_course, name, column, parameter, is_limit, history.changes)
            yield image(f"{name} over time", draw, 1.8)
        yield course.latest_table(history, _MAX_LATEST).html()


def _best(result: Result) -> Iterator[str]:
    if not result.front:
        when = "since the last change" if result.changes else "yet"
        yield f"<p>No evaluation has {'succeeded' if result.evaluations else 'finished'} {when}.</p>"
        return
    if not result.feasible:
        yield '<p class="alarm">No feasible point has been found. The least infeasible one is shown.</p>'
    if result._objectives.count > 1:
        yield f"<h2>Points on the Pareto front</h2>{result.front._table().html()}"
        return
    errors = ["standard error", "profile interval"][: len(result._remarks(0, result._space.names[0]))]
    header = ["parameter", "value", *errors, "range"]
    rows = [
        [
            name,
            value,
            *(remark.replace("+-", "\N{PLUS-MINUS SIGN}") for remark in result._remarks(i, name)),
            _range(result._space._parameters[name]),
        ]
        for i, (name, value) in enumerate(list(result.params.items())[:_MAX_ROWS])
    ]
    more = f"; the first {_MAX_ROWS} parameters" * (len(result._space) > _MAX_ROWS)
    yield f"<h2>Best result</h2>{TextTable(f'value {result.value:.10g}{more}', header, rows).html()}"
    for note in result._notes():
        is_alarm = note.startswith(("Warning", "Not converged")) and isinstance(result, FitResult)
        yield paragraph(note, is_alarm)
    if (constraints := result.front[0].constraints) is not None:
        yield f"<p>Constraints: {np.array2string(constraints, precision=4, threshold=100)}</p>"


def _series(result: Result, drawn: Posterior | None, forecasts: Forecasts) -> Iterator[str]:
    """Yield a table of the measured columns of every experiment, and a plot of each."""
    if not (series := fitted_series(result)):
        return
    yield "<h2>Fit</h2>"
    if not isinstance(result, FitResult):  # otherwise the notes on the best result say this, and more exactly
        free = int((result._space.lower < result._space.upper).sum())
        assert result.front[0].residuals is not None
        count = len(result.front[0].residuals)
        what = "Chi-square" if result._scoring.is_absolute else "Sum of squares"
        yield paragraph(f"{what} {result.value:.6g} for {max(0, count - free)} degrees of freedom.")
    if len(series) > 1:
        yield series_table(series, result, _MAX_ROWS).html()
    shown = largest(series, _MAX_PLOTS)
    if len(shown) < len(series):
        yield paragraph(
            f"Only the {len(shown)} with the largest residuals are drawn; `asktell export --fitted` lists them all."
        )
    bands = dict(zip(series, fitted_bands(result, drawn) or (), strict=False))
    if bands:
        source = "the linearized fit" if drawn is None else "the posterior"
        yield paragraph(f"The shading is the {BAND_LEVEL:.0%} band of the fitted curve, from {source}.")
    gaps = {(each.experiment, each.column): (each, band_of(each, result)) for each in forecasts.series}
    for each in shown:
        what = "chi-square" if result._scoring.is_absolute else "sum of squares"
        yield f"<h3>{text(each.title)} <small>{what} {each.chi_square:.4g}, {len(each.observed)} points</small></h3>"
        title = "Fit" if len(series) == 1 else f"Fit of {each.title}"
        arguments = each, result._scoring.is_absolute, bands.get(each), gaps.get((each.experiment, each.column))
        yield image(title, functools.partial(draw_series, *arguments), 3.8)


def _forecasts(result: Result, forecasts: Forecasts) -> Iterator[str]:
    if forecasts.series or forecasts.notes:
        yield "<h2>Forecasts</h2>"
    if forecasts.series:
        yield paragraph(
            f"The predictions for the rows without a measurement. Low and high are the ends of the {BAND_LEVEL:.0%} "
            "band from the linearized fit, which does not include the scatter of a new measurement."
        )
        yield forecast_table(forecasts.series, result, _MAX_FORECASTS).html()
    yield from (paragraph(f"Note: {note}.") for note in forecasts.notes)


def _uncertainty(result: Result, drawn: Posterior | None) -> Iterator[str]:
    if isinstance(result, FitResult) and result.intervals is not None:
        yield "<h2>Profile likelihood</h2>"
        yield from profile_parts(result)
    if drawn is not None:
        yield "<h2>Posterior</h2>"
        yield from posterior_parts(drawn)


def _range(parameter: Parameter) -> str:
    if isinstance(parameter, Choice):
        return f"{len(parameter.values)} choices"
    is_periodic = isinstance(parameter, Real) and parameter.periodic
    step = f" in steps of {parameter.step:g}" if isinstance(parameter, Real) and parameter.step else ""
    return f"{parameter.low:g} to {parameter.high:g}{step}" + ", log" * parameter.log + ", periodic" * is_periodic


def _sections(plots: _Plots) -> Iterator[str]:
    return (f"<h2>{title}</h2>{image(title, draw, height)}" for title, draw, height in plots)


def _search_plots(result: Result) -> _Plots:
    count, d = result._objectives.count, len(result._space)
    if not result.evaluations:
        return
    if count > 1 and result.front:
        yield "Pareto front", functools.partial(plot.front, result), 4.6
    for i in range(min(count, 4)):
        title = "Convergence" if count == 1 else f"Convergence of value {i + 1}"
        yield title, functools.partial(plot.convergence, result, objective=i), 3.6
    if result.changes and count == 1:
        yield "Tracking", functools.partial(plot.tracking, result), 3.2
    yield "Parameters", functools.partial(plot.parameters, result), 3.6 if d <= MAX_LINES else height_for(d)


def _fit_plots(result: Result) -> _Plots:
    d = len(result._space)
    if result.front and result.front[0].residuals is not None and result._scoring.observations is None:
        yield "Fit", functools.partial(plot.fit, result), 3
    if isinstance(result, FitResult):
        yield "Standard errors", functools.partial(plot.errors, result), height_for(d)
        if np.isfinite(result.correlation.diagonal()).sum() > 1:
            yield "Correlations", functools.partial(plot.correlations, result), height_for(d + 12)


def _failures(history: History) -> Iterator[str]:
    """Yield the failures, grouped by error message. Messages that differ only in a decimal number are grouped."""
    groups: dict[str, list[tuple[int, Output]]] = {}
    for index, output in history.failed.items():
        cause = re.sub(r"[0-9]*\.[0-9]+(?:[eE][-+]?[0-9]+)?", "#", output.error or "")
        groups.setdefault(cause, []).append((index, output))
    if groups:
        yield "<h2>Failures by cause</h2>"
    for group in sorted(groups.values(), key=len, reverse=True)[:_MAX_CAUSES]:
        index, first = group[0]
        lines = [
            f"evaluation {index + 1}: {str(history.evaluations[index].params)[:2000]}",
            *str(first.details or "").splitlines(),
        ]
        summary = f"<b>{len(group)}</b> \N{MULTIPLICATION SIGN} {escape(printable(str(first.error)))}"
        yield f"<details><summary>{summary}</summary><pre>{escape(chr(10).join(map(printable, lines)))}</pre></details>"
    if len(groups) > _MAX_CAUSES:
        yield f"<p>There are {len(groups) - _MAX_CAUSES} rarer causes, which <code>asktell export</code> lists.</p>"
