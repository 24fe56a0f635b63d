"""The colours, axes and units that the report's plots share."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from ...plot import _canvas as canvas
from ...plot._page import embedded
from ..data.data_set import KINDS

# Okabe and Ito's colours, which the colour-blind can tell apart, with a purple in place of their pale yellow.
COLORS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#5d3a9b", "#222222")
KIND_COLORS = dict(zip(KINDS, COLORS, strict=False))
KIND_MARKERS = dict(zip(KINDS, "os^Dv<>", strict=True))
ORIGINAL_COLOR = "#6b7683"
CM3_PER_MOL = 1e3  # in one m3/kmol
INVERSE_TEMPERATURE = "1000 K / T"

_FONT_SIZE = 8
_MAX_VECTOR_MARKS = 200
_WIDTH, _LEFT, _RIGHT, _BOTTOM, _TOP = 3.5, 0.74, 0.16, 0.42, 0.18  # in inches
_SUPERSCRIPTS = str.maketrans("-.0123456789", "⁻·⁰¹²³⁴⁵⁶⁷⁸⁹")


def small_image(title: str, draw: Callable[..., object], heights: Sequence[float] = (1.95,)) -> str:
    """Return a small plot as an embedded image. `draw` gets axes of these heights in inches, one above the other.

    The margins are fixed, since an automatic layout takes several times as long as the drawing.
    """
    height = sum(heights) + _BOTTOM + _TOP
    figure = Figure(figsize=(_WIDTH, height))
    margins = {"left": _LEFT / _WIDTH, "right": 1 - _RIGHT / _WIDTH, "bottom": _BOTTOM / height}
    grid = margins | {"top": 1 - _TOP / height, "hspace": 0.12, "height_ratios": heights}

    def fill() -> None:
        column = figure.subplots(len(heights), sharex=True, squeeze=False, gridspec_kw=grid)[:, 0]
        for ax in column:
            canvas.axes(ax).tick_params(labelsize=_FONT_SIZE, length=2.5, pad=2)
            ax.xaxis.set_label_coords(0.5, -0.26 / heights[-1])
            ax.yaxis.set_label_coords(-0.58 / (_WIDTH - _LEFT - _RIGHT), 0.5)
            for axis in (ax.xaxis, ax.yaxis):
                axis.label.set_fontsize(_FONT_SIZE)
        draw(*column)
        for axis in (column[-1].xaxis, *(ax.yaxis for ax in column)):
            set_plain_ticks(axis)

    return embedded(title, figure, fill)


def set_plain_ticks(axis: Axis) -> None:
    """Give a finished axis a few ticks, labelled without matplotlib's slow typesetting of mathematics."""
    low, high = sorted(axis.axes.get_xlim() if axis is axis.axes.xaxis else axis.axes.get_ylim())
    if axis.get_scale() == "log" and (decades := math.log10(high) - math.log10(low)) > 0.7:
        powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1.0)
        steps = (1, 2, 5) if decades < 1.8 else (1, 3) if decades < 3 else (1,)
        if decades > 2 and (low < 1e-3 or high > 1e5):  # such labels are long
            steps = (1,)
        ticks = np.outer(10 ** powers[powers % math.ceil(decades / 6) == 0], steps).ravel()
    else:
        ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low, high))
    axis.set_major_locator(FixedLocator(ticks[(low <= ticks) & (ticks <= high)].tolist()))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _number(value)))


def rasterize_if_crowded(ax: Axes) -> None:
    """Draw the lines and markers as pixels, if there are so many that the page would grow large."""
    if sum(np.size(line.get_xdata()) for line in ax.lines if line.get_marker() != "None") > _MAX_VECTOR_MARKS:
        for line in ax.lines:
            line.set_rasterized(True)


def rate_unit(order: float) -> str:
    """Return the unit of a rate coefficient of this order, in cm, mol and s."""
    if order == 1:
        return "s⁻¹"
    return f"cm{_superscript(3 * (order - 1))} mol{_superscript(1 - order)} s⁻¹"


def _superscript(number: float) -> str:
    return f"{number:g}".translate(_SUPERSCRIPTS)


def _number(value: float) -> str:
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return f"{value:g}".replace("-", "\N{MINUS SIGN}")
    digits, power = f"{value:.3e}".split("e")
    return f"{float(digits):g}\N{MULTIPLICATION SIGN}" * (float(digits) != 1) + f"10{_superscript(int(power))}"
