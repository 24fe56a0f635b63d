"""Predicts the gaps in a study's tables of measurements, with their errors, from stored outputs alone.

The derivatives are the simulator's own, or come from the runs with which the fit measured its Jacobian. Either kind
is used only if it reproduces the fit's errors at the measurements.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from .._linear.propagation import UNCHANGED, standard_errors
from .._measurements.observations import Observations
from .._outside.full_tables import FullTables
from .._outside.stored_runs import StoredRuns
from .._results.evaluation import Evaluation
from .._results.fitted import ForecastSeries
from .._results.history import History
from .._results.result import FitResult, Result
from .._util.display import counted
from .._util.types import Array, Indices, Mask
from .directions import Directions
from .probes import Probes

_PRECISIONS = (1e-12, 1e-6, 1e-4, 1e-2)  # relative errors of the output, under which the runs are weighted in turn
_FIRST_STEP = 1e-3  # the share of a parameter that a first probe moves it by
_AGREES, _AGREES_WELL = 0.1, 1e-3  # relative differences from the fit's errors at the measurements
_EXTRAPOLATED = 2.0  # times the largest error at a measurement of the same column
_INVOLVED = 0.5  # the effect of a parameter's standard error on a forecast, as a share of the forecast's


@attrs.define
class Forecasts:
    """The predictions for the gaps of all experiments.

    Attributes:
        notes: Why predictions or bands are missing.
        tolerance: The relative error of the derivatives.
    """

    series: list[ForecastSeries] = attrs.Factory(list)
    notes: list[str] = attrs.Factory(list)
    tolerance: float = UNCHANGED


def forecast_gaps(
    result: Result,
    history: History,
    settings: Mapping[str, Any],
    experiments: Mapping[str, Observations],
    runs: StoredRuns | None,
) -> Forecasts:
    """Predict at the best point. `experiments` are named as those of the program. Nothing is simulated."""
    found, reasons = Forecasts(), dict[str, int]()
    if not result.front or all(each._gaps is None for each in experiments.values()):
        return found
    with np.errstate(all="ignore"):
        fit = _Fit.of(result, history, settings)
        counts = [int((each._factors > 0).sum()) for each in experiments.values()]
        for (name, observations), first in zip(experiments.items(), np.cumsum([0, *counts]), strict=False):
            if observations._gaps is not None:
                _Experiment(name, observations, int(first), result, fit, reasons).add_to(found, runs)
    found.notes = [reason.replace("#", counted(count, "unmeasured value"), 1) for reason, count in reasons.items()]
    return found


@attrs.frozen(eq=False)
class _Fit:
    """A converged fit with errors.

    Attributes:
        errors: The standard errors of its unweighted residuals.
        units: A first probe's step in each parameter.
        stencils: Sets of evaluations from which derivatives may follow. Each begins with its centre.
    """

    result: FitResult
    root: Array
    lost: Array
    errors: Array
    units: Array
    stencils: list[list[Evaluation]]

    @classmethod
    def of(cls, result: Result, history: History, settings: Mapping[str, Any]) -> "_Fit | None":
        if not isinstance(result, FitResult) or (linear := result._linear) is None or result._is_provisional:
            return None
        probes, best = Probes.of(history, settings), result.front[0]
        units = np.abs(Directions(probes, best.x).matrix).max(axis=1, initial=0)
        units[units == 0] = np.spacing(np.abs(best.x[units == 0]) + 1)  # Runs with other discrete values are far away.
        successes = [each for each in history.evaluations[history.first_current :] if not each.failed]
        nearest = sorted(successes, key=lambda each: np.abs((each.x - best.x) / units).max())
        stencils = [nearest[: 4 * len(probes.varied) + 4]]
        if (centre := probes.latest_centre()) is not None:
            series = [history.evaluations[i] for i in probes.latest_series()]
            stencils.insert(0, [centre, *(each for each in series if not each.failed)])
        errors = linear.of_residuals(result.residuals, result._scoring)[1]
        return cls(result, linear.root, linear.undetermined, errors, units, stencils)


class _Experiment:
    """The forecasts of one experiment. A *cell* is an index into its table of rows by measured columns."""

    def __init__(
        self,
        name: str,
        observations: Observations,
        first: int,
        result: Result,
        fit: _Fit | None,
        reasons: dict[str, int],
    ) -> None:
        """`first` is the index of its first residual. `reasons` counts the gaps that each note is about."""
        gaps, matching = observations._gaps, observations._matching
        assert gaps is not None
        assert matching is not None
        self._name, self._observations, self._gaps, self._reasons = name, observations, gaps, reasons
        self._result, self._fit, self._width = result, fit, gaps.is_gap.shape[1]
        is_used = observations._factors > 0
        self._measured: Indices = (matching.rows * self._width + matching.columns)[is_used]
        self._is_log: Mask = np.tile([bool(each[5]) for each in gaps.settings], len(gaps.is_gap))
        self._factors = observations._factors[is_used]
        self._errors = np.zeros(0) if fit is None else fit.errors[first : first + len(self._measured)]

    def add_to(self, found: Forecasts, runs: StoredRuns | None) -> None:
        is_gap = self._gaps.is_gap.ravel()
        try:
            if runs is None:
                raise FileNotFoundError
            tables = FullTables.of(runs, self._name, self._is_log[: self._width])
            values, given = tables.read(self._result.front[0].params)
        except OSError:
            return self._note("# cannot be predicted, because the simulator's output is not stored", is_gap)
        except ValueError as error:
            return self._note(f"# cannot be predicted from the stored output: {error}", is_gap)
        self._note(
            "# cannot be predicted, because the output has no such row or ends before", is_gap & ~np.isfinite(values)
        )
        is_gap = is_gap & np.isfinite(values)
        slopes, errors = np.full((len(values), len(self._result._space)), np.nan), np.full(len(values), np.nan)
        if (fit := self._fit) is None:
            if isinstance(self._result, FitResult):
                self._note("there is no band for #, because the fit has not converged or has no errors", is_gap)
        elif is_gap.any():
            is_taken = np.array(list(map(runs.program._experiments[self._name]._own.takes, fit.result._space.names)))
            slopes = self._agreeing(fit, values, self._estimates(fit, tables, given, is_taken))
            known = slopes[self._measured] * self._factors[:, None]
            leak = np.linalg.norm(known @ fit.lost) / (np.linalg.norm(np.abs(known) @ np.abs(fit.lost)) or 1.0)
            tolerance = float(np.fmax(UNCHANGED, min(5 * leak, _AGREES)))  # Exact derivatives would have no leak.
            found.tolerance = max(found.tolerance, tolerance)
            errors = self._trusted_errors(fit, slopes, tolerance, is_gap)
        for index, series in enumerate(self._observations._series):
            if len(rows := np.flatnonzero(is_gap[index :: self._width])):
                cells = rows * self._width + index
                names = self._name, series.column, series.axis
                arrays = values[cells], errors[cells], slopes[cells], self._gaps.sigmas(index, rows, values[cells])
                labels = [self._gaps.table.lines[row] for row in rows], self._gaps.labels_of(rows)
                kinds = bool(self._is_log[index]), self._gaps.settings[index][1] is not None
                found.series.append(ForecastSeries(*names, *kinds, self._gaps.positions[rows], *arrays, *labels))
        return None

    def _note(self, reason: str, is_meant: Mask) -> None:
        if is_meant.any():
            self._reasons[reason] = self._reasons.get(reason, 0) + int(is_meant.sum())

    def _estimates(self, fit: _Fit, tables: FullTables, given: Array | None, is_taken: Mask) -> Iterator[Array]:
        """Yield estimates of the derivatives of every cell, for an experiment that takes only some parameters."""
        is_moved = is_taken & np.hstack([fit.root, fit.lost]).any(axis=1)
        if given is not None:
            yield np.where(is_moved, given, 0.0)

        @functools.cache
        def read(evaluation: Evaluation) -> Array | None:
            with contextlib.suppress(OSError, ValueError):
                return tables.read(evaluation.params)[0]
            return None

        moves = (np.hstack([fit.root, fit.lost]) / fit.units[:, None])[is_moved]
        for stencil, precision in itertools.product(fit.stencils, _PRECISIONS):
            if not (stored := [(each.x, values) for each in stencil if (values := read(each)) is not None]):
                continue
            points, outputs = map(np.array, zip(*stored, strict=True))
            steps = (points - points[0]) / fit.units
            is_alike = ~steps[:, is_taken & ~is_moved].any(axis=1)
            by_steps = _regression(steps[is_alike][:, is_moved], (outputs - outputs[0])[is_alike], moves, precision)
            if by_steps is not None:
                slopes = np.zeros((outputs.shape[1], len(is_moved)))
                slopes[:, is_moved] = by_steps.T / fit.units[is_moved]
                yield slopes

    def _agreeing(self, fit: _Fit, values: Array, estimates: Iterator[Array]) -> Array:
        """Return the derivatives, of logarithms where those are compared, that agree best with the fit. Or else NaN."""
        best, least = np.full((len(values), len(fit.root)), np.nan), _AGREES
        is_telling = self._errors >= 0.1 * np.nanmax(self._errors, initial=0)
        for estimate in estimates:
            slopes = estimate / np.where(self._is_log, np.where(values > 0, values, np.nan), 1.0)[:, None]
            errors = np.linalg.norm(slopes[self._measured] @ fit.root, axis=1) * self._factors
            misses = np.where(errors == self._errors, 0.0, np.abs(errors / self._errors - 1))[is_telling]
            if (miss := float(np.median(misses)) if len(misses) else math.inf) < least:
                best, least = slopes, miss
            if least < _AGREES_WELL:
                break
        return best

    def _trusted_errors(self, fit: _Fit, slopes: Array, tolerance: float, is_gap: Mask) -> Array:
        """Return the standard errors, with NaN where the linear model cannot give one."""
        errors = standard_errors(slopes, fit.root, fit.lost, tolerance)
        self._note("there is no band for #, because the stored outputs give no derivatives", is_gap & np.isnan(errors))
        # An error of over half its range takes a parameter far beyond the linear model. Near the data that cancels.
        is_loose = np.isin(fit.result._space.names, fit.result.undetermined)
        effects = (np.abs(slopes) * np.linalg.norm(fit.root, axis=1))[:, is_loose].max(axis=1, initial=0)
        largest, own = np.zeros(self._width), np.linalg.norm(slopes[self._measured] @ fit.root, axis=1)
        np.fmax.at(largest, self._measured % self._width, own)
        is_far = errors > _EXTRAPOLATED * np.tile(largest, len(errors) // self._width)
        is_open = np.isinf(errors) | (is_far & (effects > _INVOLVED * errors))
        self._note(
            "there is no band for #, because the data leave the relevant parameters undetermined", is_gap & is_open
        )
        return np.where(is_open, np.nan, errors)


def _regression(steps: Array, changes: Array, moves: Array, precision: float) -> Array | None:
    """Return the slopes (d, m) of a weighted linear fit, or None if the `steps` (n, d) do not span the `moves` (d, k).

    The error of each change is taken to be the output's `precision` plus a term of the second order in its step.
    """
    lengths = np.maximum(np.abs(steps).max(axis=1, initial=0), 1)
    weights = 1 / (precision + (_FIRST_STEP * lengths) ** 2)
    matrix = np.column_stack([steps, np.ones(len(steps))]) * weights[:, None]
    sizes = np.linalg.norm(matrix, axis=0)
    sizes[sizes == 0] = 1
    inverse = (np.linalg.pinv(matrix / sizes, 1e-7) / sizes[:, None])[:-1]
    # A move is spanned if the steps combine to it, with weights that add up to 0.
    missed = moves.T @ inverse @ matrix - np.column_stack([moves.T, np.zeros(moves.shape[1])])
    if (np.linalg.norm(missed, axis=1) > 1e-3 * np.linalg.norm(moves, axis=0)).any():
        return None
    slopes: Array = inverse @ (changes * weights[:, None])
    # Where a parameter alone changes nothing, its slope must be exactly 0, since it may be undetermined.
    is_lone = (steps != 0) & (np.count_nonzero(steps, axis=1) == 1)[:, None]
    for i in np.flatnonzero(is_lone.any(axis=0)):
        slopes[i, ~changes[is_lone[:, i]].any(axis=0)] = 0
    return slopes
