"""Plots of the evaluations of one study."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._core.strategy import Strategy
from .._results.front import Front
from .._results.result import Result
from .._space.parameters import Choice, Parameter
from .._util import checks
from .._util.types import Array
from . import _canvas as canvas
from ._canvas import ERROR_COLOR, MAIN_COLOR, MUTED_COLOR, Source

MAX_LINES = 8  # more parameters than this are drawn as a heat map


def convergence(source: Source, *, objective: int = 0, ax: Axes | None = None) -> Axes:
    """Plot each value and the best so far, and mark failures, infeasible evaluations and changes of the objective.

    Args:
        objective: The index of the objective, counted from 0, if there are several.

    Example:
        >>> import asktell
        >>> result = asktell.minimize(lambda x: x @ x, [(-1, 2)] * 2, budget=20, seed=1)
        >>> ax = asktell.plot.convergence(result)
        >>> ax.figure.savefig("convergence.png")
    """
    result = canvas.result_of(source)
    objective = checks.integer("objective", objective, 0, result._objectives.count - 1)
    ax = canvas.axes(ax)
    values = canvas.values_of(result)[:, objective]
    steps = np.arange(1, len(values) + 1)
    is_feasible = np.array([e.feasible for e in result.history], dtype=bool)
    is_failed = np.isnan(values)
    size = 7 if len(values) < 100 else 4 if len(values) < 500 else 2
    rasterize = len(values) > canvas.MAX_VECTOR_POINTS
    for chosen, marker, name in ((is_feasible, ".", "evaluation"), (~is_feasible & ~is_failed, "x", "infeasible")):
        if chosen.any():
            ax.plot(
                steps[chosen],
                values[chosen],
                marker,
                color=MUTED_COLOR,
                ms=size,
                mew=0.7,
                label=name,
                rasterized=rasterize,
            )
    if is_feasible.any():
        ax.step(steps, canvas.best_so_far(result, objective), where="post", color=MAIN_COLOR, label="best so far")
    if is_failed.any():
        top = np.full(int(is_failed.sum()), 1.02)
        style = {"color": ERROR_COLOR, "ms": 7, "label": "failed", "clip_on": False, "rasterized": rasterize}
        ax.plot(steps[is_failed], top, "|", transform=ax.get_xaxis_transform(), **style)  # type: ignore[arg-type]
    canvas.mark_changes(ax, result.changes)
    canvas.choose_value_scale(ax, values)
    if ax.get_yscale() == "linear" and is_feasible.sum() > 10:  # keep outliers from flattening the rest
        sign = result._objectives.signs[objective]
        best, usual, worst = np.percentile(sign * values[~is_failed], [0, 85, 100])
        if worst - usual > 3 * (usual - best) > 0:
            ax.set_ylim(*sorted(sign * (best + (usual - best) * np.array([-0.1, 2]))))
    canvas.set_evaluation_axis(ax, len(values))
    ax.set_ylabel("value" if result._objectives.count == 1 else f"value {objective + 1}")
    canvas.legend(ax)
    return ax


def parameters(source: Source, names: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the position of each parameter within its range, for every evaluation.

    Up to 8 parameters are drawn as dots, with a line for the best point so far. More are drawn as a heat map.

    Args:
        names: The parameters to draw. By default all that are not pinned to one value.

    Example:
        >>> import asktell
        >>> result = asktell.minimize(lambda p: p["a"] * p["b"], {"a": (1, 2), "b": (1, 5)}, budget=20, seed=1)
        >>> asktell.plot.parameters(result, ["b"]).get_legend_handles_labels()[1]
        ['b']
    """
    result = canvas.result_of(source)
    names, positions = _relative_positions(result, names)
    steps = np.arange(1, len(positions) + 1)
    if len(names) > MAX_LINES and len(positions):
        ax = canvas.axes(ax, canvas.height_for(len(names)))
        shown = positions[:: -(-len(positions) // 2000)].T
        extent = (0.5, len(positions) + 0.5, len(names) - 0.5, -0.5)
        image = ax.imshow(shown, aspect="auto", interpolation="nearest", extent=extent, vmin=0, vmax=1, cmap="coolwarm")
        ax.figure.colorbar(image, ax=ax, label="position in the range", fraction=0.04)
        canvas.set_name_ticks(ax.yaxis, names)
        ax.set_xlabel("evaluations")
        canvas.mark_changes(ax, result.changes)
        return ax
    ax = canvas.axes(ax)
    best = np.vstack([positions, np.full(len(names), np.nan)])[canvas.best_indices(result)]
    has_line = result._objectives.count == 1
    rasterize = len(steps) > canvas.MAX_VECTOR_POINTS
    for i, name in enumerate(names[:MAX_LINES]):
        style = {"color": f"C{i}", "label": canvas.label(name)}
        dots = style | ({"alpha": 0.25, "label": None} if has_line else {})
        ax.plot(steps, positions[:, i], ".", ms=3, rasterized=rasterize, **dots)  # type: ignore[arg-type]
        if has_line:
            ax.step(steps, best[:, i], where="post", **style)  # type: ignore[arg-type]
    canvas.mark_changes(ax, result.changes)
    canvas.set_evaluation_axis(ax, len(positions))
    ax.set(ylabel="position in the range", ylim=(-0.03, 1.03))
    canvas.legend(ax)
    return ax


def front(
    source: "Source | Strategy | Front", objectives: Sequence[int] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the Pareto front. With two objectives, a result's other feasible evaluations are drawn behind it.

    A third objective is shown as the colour. More than three are drawn in parallel coordinates.

    Args:
        source: A `Result`, the path of a journal, a strategy or a `Front`.
        objectives: The indices of the objectives to draw, counted from 0. By default all.

    Example:
        >>> import asktell
        >>> result = asktell.minimize(lambda x: [x[0], (1 - x[0]) ** 2], [(0, 1)], objectives=2, budget=20, seed=1)
        >>> ax = asktell.plot.front(result)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('value 1', 'value 2')
    """
    result = None
    if isinstance(source, Front):
        found = source
    elif isinstance(source, Strategy):
        found = source.front
    else:
        result = canvas.result_of(source)
        found = result.front
    count = found.values.shape[1]
    chosen = [
        checks.integer("an objective", i, 0, count - 1) for i in (range(count) if objectives is None else objectives)
    ]
    if len(chosen) < 2:
        raise ValueError(
            f"a Pareto front needs at least two objectives, got {len(chosen)}. For one objective, use plot.convergence."
        )
    ax = canvas.axes(ax, 4.6)
    values = found.values[:, chosen]
    names = [f"value {i + 1}" for i in chosen]
    title = "Pareto front" if not found or found[0].feasible else "Pareto front (not feasible)"
    if len(chosen) > 3:
        low, high = values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf)
        ax.plot(((values - low) / np.where(high > low, high - low, 1)).T, color=MAIN_COLOR, alpha=0.3, lw=0.7)
        ax.set_xticks(
            range(len(names)),
            [f"{n}\n{a:.3g} to {b:.3g}" for n, a, b in zip(names, low, high, strict=True)],
            fontsize=8,
        )
        ax.set_ylabel(f"position within the {title}")
        return ax
    if len(chosen) == 3:
        dots = ax.scatter(values[:, 0], values[:, 1], c=values[:, 2], s=16, zorder=3, label=title)
        ax.figure.colorbar(dots, ax=ax, label=names[2])
    else:
        ax.plot(*values.T, "o", color=MAIN_COLOR, ms=4, zorder=3, label=title)
    if result is not None and len(chosen) == 2:
        if len(found) > 2:  # fix the limits, so that distant points do not squeeze the front into a corner
            ax.margins(0.25)
            ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        others = canvas.values_of(result)[[e.feasible for e in result.history]][:, chosen]
        rasterize = len(others) > canvas.MAX_VECTOR_POINTS
        ax.plot(*others.T, ".", color=MUTED_COLOR, ms=3, label="evaluation", rasterized=rasterize)
    ax.set(xlabel=names[0], ylabel=names[1])
    if len(chosen) == 2:
        canvas.legend(ax)
    return ax


def draw_course(
    name: str, column: list[Any], parameter: Parameter | None, is_limit: bool, changes: Sequence[int], *, ax: Axes
) -> None:
    """Draw one parameter or result of every evaluation in its own units. A constraint `is_limit`, and holds below 0."""
    ax, is_long = canvas.axes(ax), len(column) > canvas.MAX_VECTOR_POINTS
    if isinstance(parameter, Choice):
        labels = list(dict.fromkeys(map(str, column)))
        column = [labels.index(str(value)) for value in column]
        canvas.set_name_ticks(ax.yaxis, labels, 8)
    elif parameter is not None and parameter.log:
        ax.set_yscale("log")
    steps = np.arange(1, len(column) + 1)
    ax.plot(
        steps, column, "." if is_long else ".-", color=MAIN_COLOR, ms=1 if is_long else 3, lw=0.6, rasterized=is_long
    )
    if is_limit:
        ax.axhline(0, color=ERROR_COLOR, lw=0.8)
    canvas.mark_changes(ax, changes)
    canvas.set_evaluation_axis(ax, len(column))
    ax.set_ylabel(canvas.label(name))


def _relative_positions(result: Result, names: Sequence[str] | None) -> tuple[list[str], Array]:
    """Return the names, and each evaluation's position in their ranges, with shape (evaluations, names).

    A position goes from 0 at the lower bound to 1 at the upper, on the scale of the search. An infinite bound is
    replaced by the most extreme value that was evaluated.
    """
    space = result._space
    if names is None:
        names = [name for name, p in space._parameters.items() if p.low < p.high] or space.names
    names = [names] if isinstance(names, str) else list(names)
    space._check_names(dict.fromkeys(names))
    order = {name: i for i, name in enumerate(space.names)}
    columns = [order[name] for name in names]
    rows = np.array([space.lower, space.upper, *(e.x for e in result.history)])[:, columns]
    is_log = [not isinstance(p := space._parameters[name], Choice) and p.log for name in names]
    rows[:, is_log] = np.log(rows[:, is_log])
    finite = np.where(np.isfinite(rows), rows, np.nan) / 2  # halved, so that the differences cannot overflow
    low, high = np.fmin.reduce(finite), np.fmax.reduce(finite)
    return names, (finite[2:] - low) / np.where(high > low, high - low, 1)
