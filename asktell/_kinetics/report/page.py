"""Puts the report of a checked or fitted mechanism together, as one HTML page without scripts."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
from matplotlib.axes import Axes

from ... import plot
from ..._util.display import TextTable
from ...plot._canvas import height_for
from ...plot._page import document, image, paragraph
from ..fitting.summary import ERROR_LIMIT, Summary
from . import overview
from .data_plots import citation, data_sections, worst_first
from .rates import rate_section
from .uncertainty import uncertainty_section

MAX_ROWS = 2000  # of each table
_MAX_OPEN_ROWS = 30  # A longer table is closed at first.
_STYLE = """
body { max-width: 66rem } p { max-width: 52rem } nav { margin: .8rem 0 } nav a { margin-right: 1rem; color: #1f5fa8 }
nav a, .key { display: inline-block } td { font-size: 14px; vertical-align: top } mark { background: #fdeec2 }
.plots { display: flex; flex-wrap: wrap; gap: 0 1.2rem; overflow: visible } .plot { width: 336px; max-width: 100% }
figure { margin: .7rem 0; max-width: 100%; font-size: 13px; line-height: 1.35; border-top: 1px solid #e2e6ea }
figure header, figcaption { width: 0; min-width: 100%; padding-top: .3rem } figure img { display: block }
.key { margin-right: .6rem; font-size: 12px } .key i { font-style: normal } .remark { color: #c0392b }
"""


def page(result: Summary, title: str) -> str:
    gas, is_fitted = result._original.solution(), result.search is not None
    sections = {
        "Summary": _summary(result),
        "Errors by data set": _errors(result),
        "Measurements": data_sections(result, gas),
        "Sensitivities": _sensitivities(result),
        "Factors" if is_fitted else "Parameters of a fit": _factors(result),
    }
    if is_fitted:
        sections["Rate coefficients"] = rate_section(result, gas)
        if result.intervals or result.posterior:
            sections["Uncertainty"] = uncertainty_section(result)
        sections["Convergence"] = _convergence(result)
    if result.skipped:
        sections["Files that are not used"] = _table(["file", "reason"], list(result.skipped.items()), "files")
    if result._notes:
        sections["Notes on files"] = _table(["file", "note"], result._notes, "notes")
    anchors = {name: name.lower().replace(" ", "-") for name in sections}
    links = "".join(f'<a href="#{anchor}">{name}</a>' for name, anchor in anchors.items())
    parts = ["\n".join([f'<h2 id="{anchors[name]}">{name}</h2>', *body]) for name, body in sections.items()]
    return document(title, [f"<nav>{links}</nav>", *parts], _STYLE)


def _summary(result: Summary) -> Iterator[str]:
    yield paragraph(f"{result._title()}.")
    yield paragraph(result.verdict, result.search is not None and not result.converged)
    yield from (paragraph(f"Warning: {warning}", is_alarm=True) for warning in result.warnings)
    table = result._errors_by_kind()
    yield attrs.evolve(table, rows=_legible(table.rows)).html()
    yield paragraph(
        "The error of a data set is the mean square of its residuals in standard deviations. It is near 1 if the "
        "mechanism agrees with the data as well as their scatter allows. The table has the means over the series of "
        f"each kind. In a capped mean, no series counts for more than {ERROR_LIMIT:g}."
    )


def _errors(result: Summary) -> Iterator[str]:
    is_fitted, kinds = result.search is not None, {each.data_set.kind for each in result._sets}
    if not all(math.isnan(each.after) for each in result._sets):
        height = 4.2 if is_fitted else 1 + 0.4 * len(kinds)
        yield image("The error of each data set", functools.partial(overview.errors, result), height)
        opened = " Open marks are validation data." * any(each.is_validation for each in result._sets)
        yield paragraph(
            f"Each mark is a data set.{opened} Errors below {overview.LEAST_ERROR:g} are drawn at that value."
        )
    header = ["data set", "kind", "values", *(["error before", "error after"] if is_fitted else ["error"]), "source"]
    rows = []
    for each in sorted(result._sets, key=worst_first):
        kind = each.data_set.kind + " (validation)" * each.is_validation
        rows.append([each.data_set.name, kind, each.count, each.before, *[each.after] * is_fitted, citation(each)])
    if not any(row[-1] for row in rows):
        header, rows = header[:-1], [row[:-1] for row in rows]
    yield from _table(header, rows, "errors, the largest first")


def _sensitivities(result: Summary) -> Iterator[str]:
    count = len(overview.ranked_places(result))
    yield paragraph(
        "A reaction's sensitivity is the root mean square, over the weighted measurements, of the change in the "
        "residuals when ln k of the original mechanism changes by 1. The parts of a bar show how much each kind of "
        "experiment contributes to the squared sensitivity. A dot marks the reactions that "
        f"{'would be' if result.search is None else 'are'} fitted. "
        f"The plot shows {count} of {len(result.ranking)} reactions."
    )
    yield image("Sensitivities", functools.partial(overview.sensitivities, result), height_for(count))


def _factors(result: Summary) -> Iterator[str]:
    table = result._factor_table()
    columns = [0, 1, -1] if result.search is None else range(len(table.header))
    rows = [[row[i] for i in columns] for row in table.rows]
    yield from _table([table.header[i] for i in columns], rows, "parameters", open_rows=MAX_ROWS)


def _convergence(result: Summary) -> Iterator[str]:
    def draw(ax: Axes) -> None:
        assert result.search is not None
        plot.convergence(result.search, ax=ax).set_ylabel("objective")

    yield paragraph("The objective is the weighted loss of the residuals, plus the penalty of the priors.")
    yield image("Convergence", draw, 3.0)


def _table(
    header: Sequence[str], rows: Sequence[Sequence[Any]], what: str, open_rows: int = _MAX_OPEN_ROWS
) -> Iterator[str]:
    table = TextTable("", header, _legible(rows[:MAX_ROWS]), digits=3).html()
    count = f"the first {MAX_ROWS} of {len(rows)}" if len(rows) > MAX_ROWS else str(len(rows))
    yield table if len(rows) <= open_rows else f"<details><summary>Table of {count} {what}</summary>{table}</details>"


def _legible(rows: Sequence[Sequence[Any]]) -> list[list[Any]]:
    """Return the rows with a dash for each number that is not known, and with large ones rounded to integers."""

    def cell(value: Any) -> Any:
        if not isinstance(value, float):
            return value
        return "\N{EN DASH}" if math.isnan(value) else round(value) if 100 <= value < 1e7 else value

    return [list(map(cell, row)) for row in rows]
