"""Draws the measurements of each data set with the simulated curves."""

import collections
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..._util.display import counted
from ...plot._canvas import ERROR_COLOR, label
from ...plot._page import paragraph, text
from ..data.data_set import KINDS
from ..fitting.summary import SetError, Summary
from .panels import Panel, Simulated, panel, quantities
from .style import COLORS, ORIGINAL_COLOR, rasterize_if_crowded, small_image

MAX_PANELS = 300  # on the page
MAX_PANELS_OF_A_SET = 24
_MAX_OPEN = 24  # With more data sets, their sections are closed at first.
_CROWDED = 40  # More points than this get smaller marks.
_MAX_BARS = 60  # in one series


def data_sections(result: Summary, gas: Any) -> Iterator[str]:
    """Yield a collapsible section for each kind of experiment. Beyond `MAX_PANELS`, the best data sets are left out."""
    parts, is_fitted = collections.defaultdict[str, list[SetError]](list), result.search is not None
    for each in result._sets:
        parts[each.data_set.name].append(each)
    points = {name: quantities([c for part in own for c in part.comparisons]) for name, own in parts.items()}
    room, shown = MAX_PANELS, set()
    for name in sorted(parts, key=lambda name: min(map(worst_first, parts[name]))):
        if (room := room - min(len(points[name]), MAX_PANELS_OF_A_SET)) >= 0:
            shown.add(name)
    yield _key(is_fitted)
    if len(shown) < len(parts):
        yield paragraph(f"Only the {len(shown)} data sets with the largest errors are drawn, of {len(parts)}.")
    for kind in KINDS:
        names = [name for name, own in parts.items() if name in shown and own[0].data_set.kind == kind]
        if not names:
            continue
        heading = f"<b>{kind.capitalize()}</b>: {counted(len(names), 'data set')}"
        yield f'<details{" open" * (len(shown) <= _MAX_OPEN)}><summary>{heading}</summary><div class="plots">'
        for name in names:
            panels = [panel(gas, each) for each in points[name][:MAX_PANELS_OF_A_SET]]
            notes = _remarks(parts[name], is_fitted)
            if len(panels) < len(points[name]):
                notes.append(f"Only the first {len(panels)} of its {len(points[name])} quantities are drawn.")
            yield _figure(parts[name], panels, notes, is_fitted)
        yield "</div></details>"


def worst_first(each: SetError) -> float:
    """A key for sorting, under which a data set without any result comes first."""
    error = each.before if math.isnan(each.after) else each.after
    return -math.inf if math.isnan(error) else -error


def _key(is_fitted: bool) -> str:
    curves, colors = "A line joins the simulated values, and a diamond is one without a neighbour.", ""
    if is_fitted:
        curves = (
            "Dashed lines and open diamonds are the original mechanism, and solid ones the fitted mechanism. The "
            "shading is the 95% band of its prediction, from the linearized posterior and the priors of the rates "
            "that are not fitted."
        )
        colors = " They are grey for the original mechanism, and red for the fitted one."
    return paragraph(
        "Circles are measurements, with bars of one standard deviation, and open squares those for validation. "
        f"{curves} At the top of a plot, a cross marks a failed simulation, and a triangle one at a limit such as no "
        f"ignition.{colors} A compression machine's temperature and pressure are those after compression."
    )


def _remarks(parts: Sequence[SetError], is_fitted: bool) -> list[str]:
    """Return the most common reasons why a data set's simulations have failed or are at a limit."""
    counts = collections.Counter[tuple[str, str]]()
    for each in (comparison for part in parts for comparison in part.comparisons):
        outcomes = {"original: ": each.before, "fitted: ": each.after} if is_fitted else {"": each.after}
        counts.update((which, outcome.remark) for which, outcome in outcomes.items() if outcome.remark)
    return [f"{which}{count} \N{MULTIPLICATION SIGN} {remark}" for (which, remark), count in counts.most_common(3)]


def _figure(parts: Sequence[SetError], panels: Sequence[Panel], notes: Sequence[str], is_fitted: bool) -> str:
    data_set, errors = parts[0].data_set, []
    for part in parts:
        numbers = [part.before, *[part.after] * is_fitted]
        values = " → ".join("unknown" if math.isnan(error) else f"{error:.3g}" for error in numbers)
        errors.append(f"{'<mark>validation</mark> ' * part.is_validation}error {values}")
    lines = [f"<b>{text(data_set.name)}</b>", "; ".join(errors)]
    lines += [text(conditions) for conditions in dict.fromkeys(each.conditions for each in panels)][:3]
    plots = (
        small_image(f"{data_set.name}: {each.y_label}", functools.partial(draw, each, is_fitted)) + _legend(each)
        for each in panels
    )
    body = "".join(f'<div class="plot">{each}</div>' for each in plots)
    remarks = "".join(f'<span class="remark">{text(note)}</span><br>' for note in notes)
    source = f"<figcaption>{remarks}<small>{text(citation(parts[0]))}</small></figcaption>"
    return f'<figure><header>{"<br>".join(lines)}</header><div class="plots">{body}</div>{source}</figure>'


def citation(each: SetError, limit: int = 240) -> str:
    words = " ".join(each.data_set.citation.split())
    return words if len(words) <= limit else f"{words[:limit]}\N{HORIZONTAL ELLIPSIS}"


def _legend(panel: Panel) -> str:
    """The legend is HTML, so that it covers no point, however long it is."""
    if not panel.is_joined:
        return "<small>Several conditions vary, so the simulated points (diamonds) are not joined.</small>"
    if len(panel.series) == 1:
        return ""
    pairs = zip(COLORS, panel.series, strict=False)
    return " ".join(f'<span class="key"><i style="color:{c}">●</i> {text(name)}</span>' for c, (name, _) in pairs)


def draw(panel: Panel, is_fitted: bool, ax: Axes) -> None:
    ax.set(xscale="log" if panel.has_log_x else "linear", yscale="log" if panel.has_log_y else "linear")
    ax.margins(0.06)
    is_single = len(panel.series) == 1
    for color, (_, points) in zip(COLORS, panel.series, strict=False):
        x, is_crowded = panel.x[points], len(points) > _CROWDED
        ink = "#222222" if is_single else color
        bars = points[:: math.ceil(len(points) / _MAX_BARS)]
        ends = np.column_stack([panel.low[bars], panel.high[bars], np.full(len(bars), np.nan)])
        ax.plot(panel.x[bars].repeat(3), ends.ravel(), color=ink, lw=0.7, alpha=0.5)
        for chosen, marker, face in ((~panel.is_validation[points], "o", ink), (panel.is_validation[points], "s", "w")):
            if chosen.any():
                marks: dict[str, Any] = {"marker": marker, "ms": 1.5 if is_crowded else 3.5, "mfc": face, "mew": 0.8}
                ax.plot(x[chosen], panel.measured[points][chosen], ls="", color=ink, **marks)
        if is_fitted:
            if panel.is_joined and np.isfinite(panel.band[:, points]).any():
                ax.fill_between(x, *np.clip(panel.band[:, points], *_reach(panel)), color=color, alpha=0.18, lw=0)
            style = {"color": ORIGINAL_COLOR if is_single else color, "lw": 1.0, "mfc": "none", "mew": 0.8}
            _curve(ax, x, panel.before.values[points], "--" if panel.is_joined else "", style)
        _curve(ax, x, panel.after.values[points], "-" if panel.is_joined else "", {"color": color, "lw": 1.4})
    if is_fitted:
        _mark_missing(ax, panel, panel.before, ORIGINAL_COLOR, 0.99)
    _mark_missing(ax, panel, panel.after, ERROR_COLOR, 1.045)
    if is_fitted and panel.is_joined:  # A band that is cut runs off the plot.
        low, high = _reach(panel)
        ax.set_ylim(low if (panel.band < low).any() else None, high if (panel.band > high).any() else None)
    rasterize_if_crowded(ax)
    ax.set(xlabel=label(panel.x_label), ylabel=label(panel.y_label))


def _reach(panel: Panel) -> tuple[float, float]:
    """Return the range to which bands are cut, so that a wide one does not flatten the measurements."""
    shown = np.concatenate([panel.measured, panel.before.values, panel.after.values])
    return (np.nanmin(shown) / 100, np.nanmax(shown) * 100) if panel.has_log_y else (0.0, 2 * np.nanmax(shown))


def _curve(ax: Axes, x: Any, y: Any, line: str, style: dict[str, Any]) -> None:
    """Draw a line, and a mark at each point that the line does not show because it has no neighbour."""
    is_known = np.pad(np.isfinite(y), 1)
    is_alone = is_known[1:-1] & ~(bool(line) & (is_known[:-2] | is_known[2:]) & (np.ptp(x) > 0))
    if line:
        ax.plot(x, y, ls=line, **style)
    if is_alone.any():
        ax.plot(x[is_alone], y[is_alone], ls="", marker="d", ms=4.5, **style)


def _mark_missing(ax: Axes, panel: Panel, simulated: Simulated, color: str, height: float) -> None:
    for chosen, marker in ((simulated.has_failed, "x"), (simulated.is_at_limit, "^")):
        if chosen.any():
            style: dict[str, Any] = {"ls": "", "marker": marker, "ms": 4.5, "color": color, "clip_on": False}
            ax.plot(panel.x[chosen], np.full(chosen.sum(), height), transform=ax.get_xaxis_transform(), **style)
