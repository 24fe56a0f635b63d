"""The profile likelihood of each parameter of a fit."""

import math
from collections.abc import Sequence

import attrs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from .._results.profiles import CLOSED, OPEN, PINNED, Profiles
from .._results.result import FitResult
from .._space.parameters import Real
from .._util.quantiles import critical_value
from .._util.types import Array
from . import _canvas as canvas
from ._canvas import ERROR_COLOR, MAIN_COLOR, MUTED_COLOR, Source

MAX_PROFILES = 60
_TOP = 1.35  # of the y axis, as a share of the threshold
_WIDE = 30  # the ratio of a profile's ends from which its axis is logarithmic


def profiles(source: Source, names: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> list[Axes]:
    """Plot each parameter's profile: the least rise of chi-square with that parameter held and the others refitted.

    The dots are where the search for the ends has been, and the line between them is interpolated. The dashed parabola
    is what the standard error implies. Returns a list of axes, one for each parameter.

    Args:
        names: The parameters to draw, at most 60. By default all that are not pinned.
        ax: Where to draw, if there is one parameter to draw.

    Raises:
        ValueError: The fit was not given `intervals`.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> t, y = np.arange(1.0, 5), np.array([0.7, 0.3, 0.3, 0.1])
        >>> def residuals(p):
        ...     return p["a"] * np.exp(-p["k"] * t) - y
        >>> result = asktell.fit(residuals, {"a": (0, 9), "k": (0, 5)}, sigma=0.1, intervals=0.95, seed=1)
        >>> [ax.get_xlabel() for ax in asktell.plot.profiles(result)]
        ['a', 'k']
    """
    result = canvas.result_of(source)
    found = result._profiles if isinstance(result, FitResult) else None
    if not isinstance(result, FitResult) or found is None:
        raise ValueError("this result has no profiles; they come from a fit with intervals=0.95 or another level")
    if found.problem:
        raise ValueError(f"this result has no profiles: {found.problem}")
    space = result._space
    free = [name for name, end in zip(space.names, found.ends[::2], strict=True) if end.status != PINNED]
    names = free if names is None else [names] if isinstance(names, str) else list(names)
    space._check_names(dict.fromkeys(names))
    if not 0 < len(names) <= (MAX_PROFILES if ax is None else 1):
        raise ValueError(f"choose 1 to {MAX_PROFILES} parameters with names, or one if ax is given; got {len(names)}")
    panels = _grid(len(names)) if ax is None else [ax]
    for panel, name in zip(panels, names, strict=True):
        _draw(canvas.axes(panel), result, found, space.names.index(name))
        if ax is not None or getattr(panel.get_subplotspec(), "is_first_col", bool)():
            panel.set_ylabel("rise of chi-square" if result._scoring.is_absolute else "rise of the sum of squares")
    return panels


def _grid(count: int) -> list[Axes]:
    from matplotlib import pyplot  # imported late, because it selects a backend

    columns = min(count, 2 if count == 4 else 3 if count <= 12 else 4)
    rows = math.ceil(count / columns)
    figure = pyplot.figure(figsize=(canvas.WIDTH, 1 + 1.9 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _draw(ax: Axes, result: FitResult, found: Profiles, index: int) -> None:
    name, ends, best = result._space.names[index], found.ends[2 * index : 2 * index + 2], found.centre[index]
    rise = found.rise if found.rise > 0 else 1.0
    x, shares = np.array(sorted({*ends[0].points, (best, 0.0), *ends[1].points})).T
    parameter = result._space._parameters[name]
    is_log = x[0] > 0 and x[-1] > (10 if isinstance(parameter, Real) and parameter.log else _WIDE) * x[0]
    if is_log:
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(NullFormatter())
    freedom = None if result._scoring.is_absolute else result.degrees_of_freedom
    reach = critical_value(found.level, freedom) * result.stderr[index]  # half of the linearized interval
    has_error = 0 < reach < math.inf and math.isfinite(found.rise)
    # The signed root of the rise is linear in a linear model, so it is what is interpolated.
    roots = np.sign(x - best) * np.sqrt(np.maximum(shares, 0))
    known = np.where((x == best) & has_error, (best if is_log else 1) / (reach or math.nan), math.nan)
    line, curve = _interpolated(np.log(x) if is_log else x, roots, known)
    ax.plot(np.exp(line) if is_log else line, rise * curve**2, color=MAIN_COLOR, lw=1.4)
    ax.plot(x, rise * shares, "o", color=MAIN_COLOR, ms=3)
    ax.set(xlim=ax.get_xlim(), ylim=(-0.04 * rise, _TOP * rise), xlabel=canvas.label(name))
    if has_error:
        line = (np.geomspace if is_log else np.linspace)(*ax.get_xlim(), 400)
        ax.plot(line, rise * ((line - best) / reach) ** 2, "--", color=MUTED_COLOR, lw=1, zorder=1)
    ax.axhline(rise, color="#333333", lw=0.7, zorder=1)
    for end, (position, side) in zip(ends, ((0.02, "left"), (0.98, "right")), strict=True):
        if end.status == CLOSED:
            ax.vlines(end.value, -rise, rise, color="#333333", lw=0.7, linestyles="dotted")
        if end.status != CLOSED or end.held_by:
            color = "#333333" if end.status in (OPEN, CLOSED) else ERROR_COLOR
            word = "set by a bound" if end.held_by else end.status
            ax.text(position, 0.98, word, transform=ax.transAxes, ha=side, va="top", fontsize=8, color=color)
    unmarked = attrs.evolve(found, ends=tuple(attrs.evolve(end, held_by=()) for end in found.ends))
    ax.set_title(unmarked.describe(index), fontsize=8)  # The names would not fit.
    ax.tick_params(labelsize=8, which="both")
    if not is_log:
        ax.locator_params(axis="x", nbins=4)


def _interpolated(x: Array, y: Array, known: Array) -> tuple[Array, Array]:
    """Return points of a piecewise cubic that is monotone between the given ones, with the `known` slopes if it can.

    The other slopes are harmonic means of the secants, and at the ends they mirror the neighbour's about the secant.
    """
    if len(x) < 2:
        return x, y
    with np.errstate(all="ignore"):
        secants = np.diff(y) / np.diff(x)
        before, after = np.append(math.nan, secants), np.append(secants, math.nan)
        slopes = np.where(np.isnan(known), np.where(before * after <= 0, 0.0, 2 / (1 / before + 1 / after)), known)
        left, right = (slopes[:-1] / secants).clip(0, 3), (slopes[1:] / secants).clip(0, 3)
        left, right = (
            np.nan_to_num(np.where(np.isnan(a), 1 / b, a), nan=1).clip(0, 3) for a, b in ((left, right), (right, left))
        )
    t = np.linspace(0, 1, 30)[:, None]
    shares = t**2 * (3 - 2 * t) + t * (1 - t) * (left * (1 - t) - right * t)
    return (x[:-1] + t * np.diff(x)).T.ravel(), (y[:-1] + shares * np.diff(y)).T.ravel()
