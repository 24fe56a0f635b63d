"""What the commands show of the rows without a measurement: their predictions, and which of them to measure next."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._fitting.forecasts import Forecasts, forecast_gaps
from .._io.column_names import find_columns
from .._io.numbers import parse_number
from .._linear.design import choose
from .._outside.stored_runs import StoredRuns
from .._results.design import check_has_scatter
from .._results.fitted import ForecastSeries, fitted_series
from .._results.history import History
from .._results.result import FitResult, Result
from .._util import checks
from .._util.display import TextTable, counted
from .._util.quantiles import critical_value
from .._util.types import Array, Mask
from .study import Study
from .study_file import Ranking
from .uncertainty import BAND_LEVEL

_Row = dict[str, Any]


def stored_forecasts(study: Study, result: Result, history: History) -> Forecasts:
    observations = study.scoring.observations
    experiments = study.experiments or ({} if observations is None else {"": observations})
    if all(each._gaps is None for each in experiments.values()):
        return Forecasts()
    runs = StoredRuns.beside(study.journal, study.identity(), study.settings)
    return forecast_gaps(result, history, study.settings, experiments, runs)


def band_of(series: ForecastSeries, result: Result) -> Array:
    """Return the limits of each forecast, shape (2, n), with NaN where it has none."""
    if not isinstance(result, FitResult) or np.isnan(series.errors).all():
        return np.full((2, len(series.fitted)), np.nan)
    freedom = None if result._scoring.is_absolute else result.degrees_of_freedom
    return series.band(critical_value(BAND_LEVEL, freedom))


def forecast_table(series: Sequence[ForecastSeries], result: Result, limit: int) -> TextTable:
    """Return the first `limit` forecasts with their bands."""
    rows = _rows(series, result)
    more = [f"and {len(rows) - limit} more, which `asktell export --fitted` lists"] * (len(rows) > limit)
    return _table("", rows[:limit], more)


def rank(forecasts: Forecasts, result: Result, n: int, conditions: Sequence[str]) -> Ranking:
    """Choose `n` rows to measure. `conditions` of the form NAME=VALUE name the rows whose bands are to shrink."""
    if not isinstance(result, FitResult) or (linear := result._linear) is None or result._is_provisional:
        raise ValueError("a design needs a fit that has converged and has standard errors; use `asktell run` first")
    check_has_scatter(linear)
    if not (series := forecasts.series):
        advice = "add the possible measurements to the table, as rows whose measured cells are empty"
        raise ValueError(f"there is nothing to choose from: {'; '.join(forecasts.notes) or advice}")
    rows, slopes = _rows(series, result), np.vstack([each.slopes for each in series])
    sigmas = np.concatenate([each.sigma * (1 if each.has_sigma else _scatter(each.column, result)) for each in series])
    is_target, is_known = _named(rows, conditions), np.isfinite(slopes.sum(axis=1))
    if not is_known[is_target].all() or not is_known.any():
        raise ValueError(f"there is no design: {'; '.join(forecasts.notes)}")
    possible = np.flatnonzero(is_known & np.isfinite(sigmas) & ~is_target)
    design = choose(
        linear.root,
        slopes[possible] / sigmas[possible, None],
        n,
        lost=linear.undetermined,
        forecasts=slopes[is_target] if conditions else None,
        tolerance=forecasts.tolerance,
    )
    chosen = [
        {"rank": place, **rows[index], "sigma": float(sigmas[index]), "gain": gain}
        for place, (index, gain) in enumerate(zip(possible[design.chosen], design.factors.tolist(), strict=True), 1)
    ]
    aim = f"the forecast for {', '.join(conditions)}" if conditions else "the parameters"
    what = "the width of the forecast's band" if conditions else "the volume of the parameters' confidence region"
    notes = [f"Each gain is the factor by which a measurement divides {what}, after those above it."]
    if np.isinf(design.factors).any():
        notes.append("A gain of inf means that the measurement determines what the data leave open.")
    if np.isinf(design.errors[-1]).any():
        notes.append("These measurements are too few to determine the forecast; raise -n.")
    if unknown := int((is_known & np.isnan(sigmas) & ~is_target).sum()):
        notes.append(f"Left out for lack of a sigma: {counted(unknown, 'candidate')}.")
    title = f"{n} of {counted(len(possible), 'candidate')}, chosen for {aim}"
    targets = [row for row, is_named in zip(rows, is_target, strict=True) if is_named]
    details = {"design": list(map(_finite, chosen)), "forecast": list(map(_finite, targets))}
    return Ranking(_table(title, chosen, notes), details | {"candidates": len(possible)})


def _scatter(column: str, result: FitResult) -> float:
    """Return the deviation that the residuals of a measured column show, or NaN if there are none."""
    if (estimated := result.sigmas.get(column, result.sigmas.get(None))) is not None:
        return estimated
    observations, series = result._scoring.observations, fitted_series(result)
    assert observations is not None
    misfits = [np.zeros(0)]
    for each in observations._series:
        fitted = next((s for s in series if (s.experiment, s.column) == (each.experiment, column)), None)
        if each.column == column and fitted is not None:
            misfits.append(fitted.residuals * fitted.sigma * observations._factors[each.entries])
    squares = np.concatenate(misfits) ** 2
    if not squares.any():
        return math.nan
    total = sum(len(each.residuals) for each in series)
    return math.sqrt(squares.mean() * max(1.0, total / max(1, result.degrees_of_freedom)))


def _rows(series: Sequence[ForecastSeries], result: Result) -> list[_Row]:
    """Return each forecast by the headers of a table. A label that has the name of another entry is marked."""
    taken, rows = ("rank", "experiment", "column", "predicted", "low", "high", "sigma", "gain", "line"), list[_Row]()
    for each in series:
        labels = {each.axis: each.positions.tolist(), **each.labels}
        columns = {f"{name} (label)" if name.casefold() in taken else name: cells for name, cells in labels.items()}
        columns |= zip(taken[3:6], [each.fitted.tolist(), *band_of(each, result).tolist()], strict=True)
        columns = {"line": each.lines} | columns
        start = ({"experiment": each.experiment} if each.experiment else {}) | {"column": each.column}
        rows += [start | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return rows


def _table(title: str, rows: list[_Row], notes: list[str]) -> TextTable:
    last = ("predicted", "low", "high", "sigma", "gain")
    header = sorted(dict.fromkeys(name for row in rows for name in row), key=lambda name: name in last)

    def cell(name: str, value: Any) -> Any:
        if not isinstance(value, float):
            return value
        return "" if math.isnan(value) else float(f"{value:.{3 if name in last[3:] else 5 if name in last else 9}g}")

    return TextTable(title, header, [[cell(name, row.get(name, "")) for name in header] for row in rows], 9, notes)


def _finite(row: _Row) -> _Row:
    return {name: None if isinstance(v, float) and not math.isfinite(v) else v for name, v in row.items()}


def _named(rows: list[_Row], conditions: Sequence[str]) -> Mask:
    """Return which rows meet all the conditions. None does if there are no conditions."""
    header = [
        name for name in dict.fromkeys(n for row in rows for n in row) if name not in ("predicted", "low", "high")
    ]
    is_named = np.full(len(rows), bool(conditions))
    for condition in conditions:
        name, has_value, wanted = (part.strip() for part in condition.partition("="))
        if not has_value:
            raise ValueError(
                f"--forecast takes NAME=VALUE, where NAME is one of {', '.join(header)}; got {condition!r}"
            )
        if not (names := [header[index] for index in find_columns(header, name)]):
            raise ValueError(f"--forecast: {checks.unknown('column', name, header)}")
        is_named &= [any(_is_same(row[each], wanted) for each in names if each in row) for row in rows]
    if conditions and not is_named.any():
        raise ValueError(f"--forecast: no predicted row without a measurement has {' and '.join(conditions)}")
    return is_named


def _is_same(cell: Any, wanted: str) -> bool:
    ours, theirs = parse_number(str(cell)), parse_number(wanted)
    if ours is None or theirs is None:
        return str(cell).casefold() == wanted.casefold()
    return math.isclose(ours, theirs, rel_tol=1e-8)
