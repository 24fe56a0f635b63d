"""The observed and the fitted values of each measured column, for tables and plots."""

import itertools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from .._measurements.matching import Series
from .._util.display import TextTable
from .._util.types import Array
from .result import FitResult, Result


@attrs.frozen(eq=False)
class FittedSeries:
    """One measured column of one experiment, without its gaps. Each array has an entry for each measurement.

    Attributes:
        sigma: Divided by the weight. If logarithms are compared, it is a relative error.
        residuals: Divided by `sigma`, before any robust loss.
        labels: The names and dates that identify the measurements, by column.
    """

    experiment: str
    column: str
    axis: str
    units: tuple[str, str]
    is_log: bool
    positions: Array
    observed: Array
    fitted: Array
    sigma: Array
    residuals: Array
    labels: dict[str, list[str]] = attrs.Factory(dict)

    @property
    def title(self) -> str:
        return f"{self.experiment}: {self.column}" if self.experiment else self.column

    @property
    def chi_square(self) -> float:
        return float(self.residuals @ self.residuals)


@attrs.frozen(eq=False)
class ForecastSeries:
    """The predictions for the gaps in one measured column of one experiment. Each array has an entry for each.

    Attributes:
        errors: The standard errors, or NaN where there is none. Like `slopes` and `sigma`, they are those of the
            logarithms if `is_log`.
        slopes: The derivatives by the parameters, shape (n, d).
        sigma: That of a measurement there, or 1 unless the column `has_sigma`, divided by its weight.
        lines: Those of the rows in the file of measurements.
    """

    experiment: str
    column: str
    axis: str
    is_log: bool
    has_sigma: bool
    positions: Array
    fitted: Array
    errors: Array
    slopes: Array
    sigma: Array
    lines: list[int]
    labels: Mapping[str, list[str]]

    def band(self, factor: float) -> Array:
        """Return the limits at this many standard errors, shape (2, n)."""
        return predicted(self.fitted, np.outer([-factor, factor], self.errors), self.is_log)


def predicted(observed: Array, misfit: Array, is_log: Any) -> Array:
    """Return the predictions that differ from `observed` by `misfit`, or whose logarithms do where `is_log`."""
    with np.errstate(all="ignore"):
        return np.where(is_log, observed * np.exp(misfit), observed + misfit)


def fitted_series(result: Result) -> list[FittedSeries]:
    """Return each measured column at the best point. There are none without observations, or before a success."""
    observations, weighting = result._scoring.observations, result._scoring.weighting
    residuals = result.front[0].residuals if result.front else None
    residuals = result.residuals if isinstance(result, FitResult) else residuals  # under noise these are a mean
    if observations is None or residuals is None:
        return []
    used, scale = np.flatnonzero(observations._factors > 0), np.array(1.0)
    if weighting is not None:
        residuals, used = weighting.standardized(residuals), weighting.kept(used.astype(float)).astype(int)
        scale = scale if weighting.sigma is None else weighting.sigma
    if len(residuals) != len(used):  # residuals were told in place of predictions
        return []
    standardized, sigma = np.full((2, len(observations)), np.nan)
    standardized[used], sigma[used] = residuals, scale / observations._factors[used]
    is_log = np.broadcast_to(observations._log, len(observations))
    fitted = predicted(observations._values, standardized * sigma, is_log)
    found = []
    for series in observations._series or [Series("", "value", "row", used, used.astype(float) + 1)]:
        is_used = ~np.isnan(standardized[series.entries])
        if len(entries := series.entries[is_used]):
            observed, model, errors, misfits = (
                each[entries] for each in (observations._values, fitted, sigma, standardized)
            )
            arrays = series.positions[is_used], observed, model, errors, misfits
            names = series.experiment, series.column, series.axis, series.units
            labels = {name: list(itertools.compress(cells, is_used)) for name, cells in series.labels.items()}
            found.append(FittedSeries(*names, bool(is_log[entries[0]]), *arrays, labels))
    return found


def largest(series: list[FittedSeries], count: int) -> list[FittedSeries]:
    """Return the `count` series with the largest mean squares, in their original order."""
    worst = set(sorted(series, key=lambda each: -each.chi_square / len(each.residuals))[:count])
    return [each for each in series if each in worst]


def series_table(series: list[FittedSeries], result: Result, limit: int) -> TextTable:
    """Return how well each series is fitted, for at most `limit` of them."""
    header = ["measured", "points", "chi-square" if result._scoring.is_absolute else "sum of squares", "per point"]
    rows = [
        [each.title, len(each.residuals), each.chi_square, each.chi_square / len(each.residuals)]
        for each in largest(series, limit)
    ]
    more = [f"and {len(series) - limit} more, with smaller residuals"] * (len(series) > limit)
    return TextTable("", header, rows, digits=4, notes=more)
