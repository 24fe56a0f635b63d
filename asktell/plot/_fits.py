"""Plots of a least-squares fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._io.column_names import split_unit
from .._results.fitted import FittedSeries, ForecastSeries, fitted_series, predicted
from .._results.result import FitResult, Result
from .._util import checks
from .._util.types import Array
from . import _canvas as canvas
from ._canvas import ERROR_COLOR, MAIN_COLOR, MUTED_COLOR, Source

_MAX_OVERLAID = 10  # as many as there are colours
_FORECAST_COLOR = "#d9730d"


def fit(source: Source, observed: Any = None, *, x: Any = None, log: bool = False, ax: Axes | None = None) -> Axes:
    """Plot the best evaluation's predictions against the observations, with the residuals beneath.

    The result of a study file or a `Program` includes its observations, and up to ten measured columns are drawn along
    their times or positions. Without observations, only the residuals are drawn.

    Args:
        observed: The data, in the shape of the residuals, if those were model minus data.
        x: The position of each observation, such as its time, shape (n,). By default they are numbered.
        log: Whether the residuals were ln(model / data).

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> t, y = np.arange(4.0), np.array([1.1, 2.9, 5.2, 6.8])
        >>> result = asktell.fit(lambda p: p["a"] + p["b"] * t - y, {"a": (-5, 5), "b": (0, 5)}, budget=40, seed=1)
        >>> ax = asktell.plot.fit(result, observed=y, x=t)
        >>> ax.figure.savefig("fit.png")
    """
    result = canvas.result_of(source)
    residuals = result.front[0].residuals if result.front else None
    residuals = result.residuals if isinstance(result, FitResult) else residuals  # under noise these are a mean
    if residuals is None:
        raise ValueError("there is no run with residuals to draw; they come from fit, or a study with observations")
    weighting, observations = result._scoring.weighting, result._scoring.observations
    residuals = residuals if weighting is None else weighting.standardized(residuals)
    sigma = np.ones(len(residuals)) * (1 if weighting is None or weighting.sigma is None else weighting.sigma)
    is_kept = np.ones(len(residuals), dtype=bool) if observations is None else observations._factors > 0
    if observations is not None:
        series = fitted_series(result)
        if x is None and len(series) <= _MAX_OVERLAID and len({each.axis for each in series}) == 1:
            return _draw_overlaid(series, result._scoring.is_absolute, canvas.axes(ax, 4.8))
        observed, sigma = observations._values, sigma / observations._factors[is_kept]
        is_log = np.broadcast_to(observations._log, len(is_kept))[is_kept]
        log = bool(is_log.all())
    else:
        is_log = np.full(len(residuals), log)
    if weighting is not None and weighting.is_missing is not None and observations is None:
        is_kept = ~weighting.is_missing
    positions = _column("x", np.arange(1, len(is_kept) + 1) if x is None else x, len(is_kept))[is_kept]
    ax = below = canvas.axes(ax, 4.8 if observed is not None else 3)
    rasterize = len(residuals) > canvas.MAX_VECTOR_POINTS
    if observed is not None:
        data = _column("observed", observed, len(is_kept))[is_kept]
        below = _add_axes_below(ax)
        model = predicted(data, residuals * sigma, is_log)
        bars = _error_bars(data, sigma, is_log) if result._scoring.is_absolute and not rasterize else None
        ax.errorbar(
            positions,
            data,
            bars,
            fmt="o",
            color="#333333",
            ms=4,
            mfc="none",
            lw=0.7,
            label="observed",
            rasterized=rasterize,
        )
        is_curve = x is not None and (np.diff(positions) > 0).all()
        ax.plot(
            positions, model, "-" if is_curve else "x", color=MAIN_COLOR, ms=5, label="fitted", rasterized=rasterize
        )
        ax.set(ylabel="value", yscale="log" if log else "linear")
        ax.tick_params(labelbottom=False)
        canvas.legend(ax)
    canvas.axes(below).axhline(0, color=MUTED_COLOR, lw=0.8)
    below.plot(positions, residuals, ".", color=MAIN_COLOR, rasterized=rasterize)
    below.set(
        xlabel="observation" if x is None else "",
        ylabel="residual / sigma" if result._scoring.is_absolute else "residual",
    )
    if x is None:
        below.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return ax


def draw_series(
    series: FittedSeries, is_absolute: bool, band: Array | None, gaps: tuple[ForecastSeries, Array] | None, ax: Axes
) -> Axes:
    """Plot one measured column of one experiment along its axis, with its band (2, n), and the residuals beneath.

    `gaps` are the predictions for its rows without a measurement, and their band.
    """
    ax = _draw_overlaid([series], is_absolute, canvas.axes(ax))
    if band is not None:
        order = np.argsort(series.positions, kind="stable")
        x, (low, high) = series.positions[order], band[:, order]
        style: dict[str, Any] = {"color": MAIN_COLOR, "alpha": 0.2, "rasterized": len(x) > canvas.MAX_VECTOR_POINTS}
        if _is_curve(series):
            ax.fill_between(x, low, high, lw=0, **style)
        else:
            ax.vlines(x, low, high, lw=6, **style)
    if gaps is not None:
        forecast, (low, high) = gaps
        style = {"color": _FORECAST_COLOR, "rasterized": len(low) > canvas.MAX_VECTOR_POINTS}
        ax.vlines(forecast.positions, low, high, lw=1.2, alpha=0.7, **style)
        ax.plot(forecast.positions, forecast.fitted, "D", ms=1.5 if len(low) > 200 else 3.5, label="predicted", **style)
        canvas.legend(ax)
    return ax


def _is_curve(series: FittedSeries) -> bool:
    """Different predictions at one position show that something else varies too, and a line would zigzag."""
    order = np.argsort(series.positions, kind="stable")
    steps = np.diff(series.positions[order])
    return bool(series.axis != "row" and steps.any() and np.allclose(np.diff(series.fitted[order])[steps == 0], 0))


def _draw_overlaid(series: list[FittedSeries], is_absolute: bool, ax: Axes) -> Axes:
    below = canvas.axes(_add_axes_below(ax))
    below.axhline(0, color=MUTED_COLOR, lw=0.8)
    is_lone, first = len(series) == 1, series[0]
    for index, each in enumerate(series):
        order = np.argsort(each.positions, kind="stable")
        x, data, model = each.positions[order], each.observed[order], each.fitted[order]
        is_dense = len(x) > 200
        color = MAIN_COLOR if is_lone else f"C{index}"
        style: dict[str, Any] = {"rasterized": len(x) * len(series) > canvas.MAX_VECTOR_POINTS}
        bars = _error_bars(data, each.sigma[order], each.is_log) if is_absolute and not is_dense else None
        marks: dict[str, Any] = {
            "ms": 1.5 if is_dense else 4,
            "color": (MUTED_COLOR if is_dense else "#333333") if is_lone else color,
        }
        ax.errorbar(x, data, bars, fmt="o", mfc="none", lw=0.7, label="observed" if is_lone else None, **marks, **style)
        name = "fitted" if is_lone else canvas.label(each.title)
        ax.plot(x, model, "-" if _is_curve(each) else "x", color=color, ms=5, label=name, zorder=3, **style)
        below.plot(x, each.residuals[order], ".", color=color, ms=2 if is_dense else 6, **style)
    columns = {each.column for each in series}
    is_log = all(each.is_log for each in series)
    ax.set(
        ylabel=_with_unit(first.column, first.units[1]) if len(columns) == 1 else "value",
        yscale="log" if is_log else "linear",
    )
    ax.tick_params(labelbottom=False)
    canvas.legend(ax)
    below.set(xlabel=_with_unit(first.axis, first.units[0]), ylabel="residual / sigma" if is_absolute else "residual")
    positions = np.concatenate([each.positions for each in series])
    if first.axis == "row":
        below.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    elif positions.min() > 0 and np.median(positions) < positions.max() / 20:  # most would crowd at the left edge
        below.set_xscale("log")
    return ax


def _with_unit(name: str, unit: str) -> str:
    return canvas.label(f"{split_unit(name)[0]} ({unit})" if unit else name)


def _error_bars(data: Array, sigma: Array, is_log: Any) -> Array:
    return np.abs([predicted(data, -sigma, is_log) - data, predicted(data, sigma, is_log) - data])


def errors(source: Source, *, ax: Axes | None = None) -> Axes:
    """Plot each parameter's standard error as a percentage of its value, and mark those that have none.

    Raises:
        ValueError: The result does not come from `fit`, or from a study with `errors = true`.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> t, y = np.arange(4.0), np.array([1.1, 2.9, 5.2, 6.8])
        >>> result = asktell.fit(lambda p: p["a"] + p["b"] * t - y, {"a": (-5, 5), "b": (0, 5)}, budget=40, seed=1)
        >>> [label.get_text() for label in asktell.plot.errors(result).get_yticklabels()]
        ['a', 'b']
    """
    result = _require_fit(canvas.result_of(source))
    names = result._space.names
    ax = canvas.axes(ax, canvas.height_for(len(names)))
    rows = np.arange(len(names))
    with np.errstate(all="ignore"):
        percents = 100 * result.stderr / np.abs(result.x)
    is_drawn = np.isfinite(percents) & (percents > 0)
    size = 8 if len(names) <= 20 else 6.5
    ax.barh(rows[is_drawn], percents[is_drawn], height=0.6, color=MAIN_COLOR, log=bool(is_drawn.any()))
    if is_drawn.any():
        ax.set_xlim(percents[is_drawn].min() / 4, percents[is_drawn].max() * 10)
    for row, name in enumerate(names if len(names) <= canvas.MAX_LABELS else ()):
        remark = result._remarks(row, name)[0].replace("+-", "\N{PLUS-MINUS SIGN}")
        position, frame = (percents[row], ax.transData) if is_drawn[row] else (0, ax.get_yaxis_transform())
        style: dict[str, Any] = {
            "va": "center",
            "fontsize": size,
            "color": ERROR_COLOR if remark and not position else "k",
        }
        ax.annotate(f"{result.x[row]:.5g} {remark}", (position, row), (4, 0), frame, "offset points", **style)
    canvas.set_name_ticks(ax.yaxis, names)
    _mark_if_unconverged(result, ax)
    ax.set(xlabel="standard error, % of the value", ylim=(len(names) - 0.5, -0.5))
    return ax


def correlations(source: Source, *, ax: Axes | None = None) -> Axes:
    """Plot the correlation matrix of the parameters. Those without a standard error are grey.

    Raises:
        ValueError: The result does not come from `fit`, or from a study with `errors = true`.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> t, y = np.arange(4.0), np.array([1.1, 2.9, 5.2, 6.8])
        >>> result = asktell.fit(lambda p: p["a"] + p["b"] * t - y, {"a": (-5, 5), "b": (0, 5)}, budget=40, seed=1)
        >>> [text.get_text() for text in asktell.plot.correlations(result).texts]
        ['1.00', '-0.80', '-0.80', '1.00']
    """
    result = _require_fit(canvas.result_of(source))
    names, matrix = result._space.names, result.correlation
    ax = canvas.axes(ax, canvas.height_for(len(names) + 12))
    image = ax.imshow(
        matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest", aspect=None if len(names) <= 12 else "auto"
    )
    ax.set_facecolor("#d5d9de")
    ax.figure.colorbar(image, ax=ax, label="correlation", fraction=0.04, shrink=0.8)
    for row, column in np.argwhere(np.isfinite(matrix)) if len(names) <= 10 else ():
        value = matrix[row, column]
        ax.text(
            column, row, f"{value:.2f}", ha="center", va="center", fontsize=8, color="w" if abs(value) > 0.6 else "k"
        )
    is_numbered = sum(map(len, names)) > 24  # the names would not fit side by side
    numbers = [str(i + 1) for i in range(len(names))]
    canvas.set_name_ticks(
        ax.yaxis, [f"{name} ({i})" for name, i in zip(names, numbers, strict=True)] if is_numbered else names
    )
    canvas.set_name_ticks(ax.xaxis, numbers if is_numbered else names, limit=17)
    _mark_if_unconverged(result, ax)
    return ax


def _mark_if_unconverged(result: FitResult, ax: Axes) -> None:
    if result._is_provisional:
        ax.set_title("The fit has not converged", color=ERROR_COLOR, fontsize=9, loc="right")


def _add_axes_below(ax: Axes) -> Axes:
    """Shrink `ax`, and return new axes beneath it that share its x axis."""
    spec = ax.get_subplotspec()
    if spec is None:
        return ax.inset_axes((0, -0.5, 1, 0.42), sharex=ax)
    parts = spec.subgridspec(2, 1, height_ratios=[7, 3])
    ax.set_subplotspec(parts[0])
    return ax.figure.add_subplot(parts[1], sharex=ax)


def _require_fit(result: Result) -> FitResult:
    if not isinstance(result, FitResult):
        raise ValueError("this result has no standard errors; they come from fit, or a study with errors = true")
    return result


def _column(name: str, given: Any, count: int) -> Array:
    """Return `given` flattened as `fit` flattens residuals: row by row, and real parts before imaginary ones."""
    if np.iscomplexobj(given):
        given = np.stack([np.real(given), np.imag(given)])
    column = checks.floats(name, given)
    column = column.ravel() if column.size == count else column
    if column.shape != (count,):
        raise ValueError(f"{name} must have an entry for each of the {count} observations, got shape {column.shape}")
    return column
