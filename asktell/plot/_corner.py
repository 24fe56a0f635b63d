"""The corner plot of a posterior."""

import os
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from .._posterior.result import Posterior
from .._posterior.storage import read_posterior
from .._space.parameters import Real
from .._util import checks
from .._util.arithmetic import squared_distances
from .._util.types import Array
from . import _canvas as canvas
from ._canvas import ERROR_COLOR, MAIN_COLOR, MUTED_COLOR

MAX_PARAMETERS = 12
_POINTS = 3000  # in each panel
_BINS = 40
_REGIONS = {"densest 50% of the draws": MAIN_COLOR, "densest 90%": "#7fb0e0", "the rest": MUTED_COLOR}


def corner(
    source: Posterior | str | os.PathLike[str],
    names: str | Sequence[str] | None = None,
    *,
    figure: Figure | None = None,
) -> list[list[Axes]]:
    """Plot the posterior: a histogram of each parameter, and the draws of each pair of parameters.

    A histogram marks the 5%, 50% and 95% quantiles, and its title gives them. A posterior that is not `reliable` says
    so above the plot. Returns the axes row by row: row i has i + 1 of them, of which the last is the histogram.

    Args:
        source: What `posterior` returned, or the path of the journal with which it was called.
        names: The parameters to draw, at most 12. By default all that vary, and sigma if it was estimated.
        figure: An empty figure to draw in.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> t, y = np.arange(1.0, 5), np.array([0.7, 0.3, 0.3, 0.1])
        >>> def residuals(p):
        ...     return p["a"] * np.exp(-p["k"] * t) - y
        >>> drawn = asktell.posterior(residuals, {"a": (0, 9), "k": (0, 5)}, sigma=0.05, budget=80, seed=1)
        >>> [ax.get_xlabel() for ax in asktell.plot.corner(drawn)[-1]]
        ['a', 'k']
    """
    drawn = read_posterior(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(drawn, Posterior):
        raise TypeError(
            f"expected the result of asktell.posterior or the path of a journal, got {type(drawn).__name__}"
        )
    columns = _chosen_columns(drawn, names)
    count, values = len(columns), list(columns.values())
    if figure is None:
        from matplotlib import pyplot  # imported late, because it selects a backend

        size = max(min(canvas.WIDTH, 1.5 + 2.2 * count), 1.25 * count)
        figure = pyplot.figure(figsize=(size, size))
    margin = 0.75 / figure.get_figwidth()  # fixed, because an automatic layout takes seconds for many panels
    grid = figure.add_gridspec(
        count, count, left=margin, bottom=margin, right=1 - margin / 3, top=1 - margin, hspace=0.08, wspace=0.08
    )
    is_log = [_suits_log_axis(drawn, name, column) for name, column in columns.items()]
    flat = [np.log(column) if log else column for column, log in zip(values, is_log, strict=True)]
    edges = [
        np.exp(_bin_edges(column)) if log else _bin_edges(column) for column, log in zip(flat, is_log, strict=True)
    ]
    labels = [canvas.label(name) for name in columns]
    rows = [[canvas.axes(figure.add_subplot(grid[i, j])) for j in range(i + 1)] for i in range(count)]
    for i, row in enumerate(rows):
        for j, ax in enumerate(row):
            if i == j:
                _draw_histogram(ax, values[i], edges[i], labels[i])
            else:
                _draw_pair(ax, values[j], values[i], _density_ranks(flat[j], flat[i]))
                _set_axis(ax, "y", edges[i], is_log[i], labels[i] if j == 0 else None)
            _set_axis(ax, "x", edges[j], is_log[j], labels[j] if i == count - 1 else None)
    if count > 1:
        dots = [Line2D([], [], ls="", marker="o", ms=4, color=color) for color in _REGIONS.values()]
        figure.legend(dots, _REGIONS, frameon=False, fontsize=8, loc="upper right", bbox_to_anchor=(0.98, 1 - margin))
    if not drawn.reliable:
        figure.suptitle("Not reliable: see the warnings", color=ERROR_COLOR, fontsize=10, y=1 - margin / 12)
    return rows


def _chosen_columns(drawn: Posterior, names: str | Sequence[str] | None) -> dict[str, Array]:
    columns = {name: column for name, column in drawn._columns().items() if np.ptp(column)}
    names = list(columns) if names is None else [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in columns:
            is_pinned = name in drawn.names
            raise ValueError(f"{name!r} does not vary" if is_pinned else checks.unknown("parameter", name, columns))
    if not 0 < len(names) <= MAX_PARAMETERS:
        raise ValueError(f"a corner plot shows 1 to {MAX_PARAMETERS} parameters, got {len(names)}; choose with names=")
    return {name: columns[name] for name in names}


def _suits_log_axis(drawn: Posterior, name: str, column: Array) -> bool:
    parameter, (low, high) = drawn._space._parameters.get(name), np.quantile(column, [0.01, 0.99])
    return bool(isinstance(parameter, Real) and parameter.log and high > 10 * low)


def _bin_edges(column: Array) -> Array:
    """Cover all the draws, except a few far outliers that would squeeze the others into a corner."""
    low, high = np.quantile(column, [0.003, 0.997])
    spare = 0.1 * (high - low) or np.ptp(column)
    return np.linspace(max(column.min(), low - spare), min(column.max(), high + spare), _BINS + 1)


def _set_axis(ax: Axes, which: str, edges: Array, is_log: bool, label: str | None) -> None:
    """Without a label, the axis is an inner one and shows no numbers."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    if is_log:
        ax.set(**{f"{which}scale": "log"})
        axis.set_major_locator(LogLocator(subs=(1, 3) if edges[-1] < 100 * edges[0] else (1,), numticks=5))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    else:
        ax.locator_params(axis=which, nbins=3)  # type: ignore[arg-type]
        ax.ticklabel_format(axis=which, scilimits=(-3, 4))  # type: ignore[arg-type]
    ax.set(**{f"{which}lim": (edges[0], edges[-1])})
    axis.set_tick_params(labelsize=8)
    axis.get_offset_text().set_fontsize(7)
    if label is None:
        axis.set_major_formatter(NullFormatter())
    else:
        axis.set_label_text(label, fontsize=9)


def _draw_histogram(ax: Axes, column: Array, edges: Array, label: str) -> None:
    ax.stairs(np.histogram(column, edges)[0], edges, fill=True, color=MAIN_COLOR, alpha=0.55)
    low, median, high = np.quantile(column, [0.05, 0.5, 0.95])
    for value, style in ((low, ":"), (median, "-"), (high, ":")):
        ax.axvline(value, color="#333333", lw=0.8, ls=style)
    digits = int(np.clip(2 + np.log10(abs(median) / (high - low or 1) + 1), 3, 12))
    ax.set_title(f"{label} = {median:.{digits}g}\n{low:.{digits}g} to {high:.{digits}g}", fontsize=7.5, pad=3)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def _draw_pair(ax: Axes, x: Array, y: Array, ranks: Array) -> None:
    regions = np.digitize(ranks, [0.5, 0.9])
    for region, color in reversed(list(enumerate(_REGIONS.values()))):
        shown = np.flatnonzero(regions == region)
        ax.plot(x[shown], y[shown], "o", ms=1.8, mew=0, color=color, rasterized=True)


def _density_ranks(x: Array, y: Array) -> Array:
    """Return, for each of the first draws, the share of them that lie where the draws are denser.

    The density is judged by the distance to near neighbours. Unlike smoothed contours, that keeps a thin ridge thin.
    """
    points = np.column_stack([x, y])[:_POINTS]
    points = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)
    points = np.linalg.svd(points, full_matrices=False)[0]
    distances = squared_distances(points, points[:600])
    k = distances.shape[1] // 15
    return np.asarray(np.partition(distances, k)[:, k].argsort().argsort() / len(points))
