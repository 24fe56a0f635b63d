"""The plots that sum up a whole study: the errors of its data sets, and the sensitivities of its reactions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...plot import _canvas as canvas
from ..data.data_set import KINDS
from ..fitting.summary import Summary
from .style import KIND_COLORS, KIND_MARKERS, ORIGINAL_COLOR, rasterize_if_crowded, set_plain_ticks

LEAST_ERROR = 1e-2  # Smaller errors are drawn here, so that an exact match does not stretch the axis.
_USUAL_BARS = 20  # Further reactions get a bar only if they are fitted.


def errors(result: Summary, ax: Axes) -> None:
    """Draw a mark for each data set: the error after against that before, or without a fit, its error by kind."""
    canvas.axes(ax).set_xscale("log")
    kinds = [kind for kind in KINDS if any(each.data_set.kind == kind for each in result._sets)]
    for row, kind in enumerate(kinds):
        sets = [each for each in result._sets if each.data_set.kind == kind]
        x, y = np.maximum([[each.before for each in sets], [each.after for each in sets]], LEAST_ERROR)
        if result.search is None:  # spread within the row, so that equal errors do not hide each other
            y = row + (np.linspace(-0.25, 0.25, len(sets)) if len(sets) > 1 else np.zeros(1))
        is_validation = np.array([each.is_validation for each in sets])
        style: dict[str, Any] = {"ls": "", "marker": KIND_MARKERS[kind], "ms": 6.5, "color": KIND_COLORS[kind]}
        if (~is_validation).any():
            ax.plot(x[~is_validation], y[~is_validation], label=kind, mec="w", mew=0.4, **style)
        if is_validation.any():
            ax.plot(x[is_validation], y[is_validation], label=f"{kind} (validation)", mfc="none", mew=1.2, **style)
    if result.search is None:
        ax.axvline(1, color=ORIGINAL_COLOR, lw=0.8, ls=":", zorder=0)
        ax.set_yticks(range(len(kinds)), kinds)
        ax.set(xlabel="error", ylim=(len(kinds) - 0.5, -0.5))
    else:
        ax.set_yscale("log")
        ends = [*ax.get_xlim(), *ax.get_ylim(), 0.5, 2]
        span = min(ends), max(ends)
        ax.plot(span, span, color=ORIGINAL_COLOR, lw=0.8, zorder=0, label="no change")
        ax.axhline(1, color=ORIGINAL_COLOR, lw=0.8, ls=":", zorder=0, label="error of 1")
        ax.set(xlabel="error before", ylabel="error after", xlim=span, ylim=span)
        set_plain_ticks(ax.yaxis)
        canvas.legend(ax)
    set_plain_ticks(ax.xaxis)
    rasterize_if_crowded(ax)


def ranked_places(result: Summary) -> list[int]:
    """Return the places in the ranking of the reactions that get a bar."""
    fitted = {block.equation for block in result._parameters.blocks}
    places = [i for i, (equation, _) in enumerate(result.ranking) if i < _USUAL_BARS or equation in fitted]
    return places[: canvas.MAX_LABELS]


def sensitivities(result: Summary, ax: Axes) -> None:
    """Draw a bar as long as each sensitivity, divided as its square is among the kinds of experiment."""
    places, fitted = ranked_places(result), {block.equation for block in result._parameters.blocks}
    equations, sizes = zip(*(result.ranking[i] for i in places), strict=True)
    start = np.zeros(len(places))
    for kind in filter(result._ranking_by_kind.__contains__, KINDS):
        part = result._ranking_by_kind[kind][places] / np.maximum(sizes, 1e-300)
        ax.barh(range(len(places)), part, 0.72, start, color=KIND_COLORS[kind], label=kind)
        start = start + part
    names = [canvas.label(equation) + " ●" * (equation in fitted) for equation in equations]
    canvas.axes(ax).set_yticks(range(len(places)), names, fontsize=8)
    for name, equation in zip(ax.get_yticklabels(), equations, strict=True):
        name.set_color("black" if equation in fitted else ORIGINAL_COLOR)
    ax.set(xlabel="sensitivity", xlim=(0, 1.03 * max(sizes) or 1), ylim=(len(places) - 0.4, -0.6))
    canvas.legend(ax)
