"""Measurements that a model's predictions are compared with."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from .._io.table import read_table
from .._io.workbook import split_sheet
from .._util import checks
from .._util.censoring import censored_residuals
from .._util.labels import is_pandas
from .._util.tags import stored_as
from .._util.types import Array, Mask
from . import measured_table as measured
from .default_keys import may_be_label
from .gaps import Gaps
from .key_columns import NUMBERS, Column
from .matching import Matching, Series

_LEAST_RATIO = 1e-30  # to a detection limit. It stands for a prediction that has no logarithm.


@stored_as("observations")
class Observations:
    r"""The measurements of one experiment. A residual is weight * (predicted - observed) / sigma.

    Residuals come row by row, and an empty cell has none. A cell such as "<0.05" is a value below that detection limit.
    `sigma`, `relative`, `min_sigma`, `weight`, `log` and `detection_limit` hold for all columns, or are a list or a
    dict with an entry for each.

    Args:
        file: The path of the table: a workbook, CSV or a similar format.
        column: The column of observed values, or a list of them, or a dict from each to the output's name for it.
        along: The column of times, dates or positions that the output is interpolated to, or a dict from it to the
            output's name for it. False pairs the rows in order, whatever their other columns say.
        match: The columns that identify a row, or with `along` a curve, given like `column`. By default the names and
            dates that both tables have, and any other shared columns that it takes. False for none.
        sigma: A column of standard deviations, a number, or a share such as "5%". By default the column "sigma".
        relative: Whether `sigma` is a fraction of the observed value.
        min_sigma: The least standard deviation, for a relative one of values near 0.
        weight: The column of factors that multiply the residuals. A weight of 0 drops the measurement.
        log: Compare logarithms. `sigma` is then a relative error.
        detection_limit: The limit for cells such as "ND" or "<LOD" that state none: a number, or a column.
        name: The column that is matched with the names in PEST instruction files.
        constants: The conditions of this experiment, which a `Program` writes into its inputs like parameters.
        sheet: The sheet of a workbook. By default the one that has the columns.

    Example:
        >>> from pathlib import Path
        >>> import numpy as np
        >>> import asktell
        >>> _ = Path("measured.csv").write_text("time,value,sigma\n1,1.0,0.5\n3,2.0,0.25\n")
        >>> asktell.Observations("measured.csv").residuals(np.array([1.5, 1.5])).tolist()
        [1.0, -2.0]
        >>> observations = asktell.Observations("measured.csv", along="time")
        >>> observations.residuals({"time": [0, 4], "value": [0, 4]}).tolist()
        [0.0, 4.0]
    """

    # The defaults serve observations that come from a journal, or from a pickle of release 0.1.0.
    _series: Sequence[Series] = ()
    _matching: Matching | None = None
    _constants: Mapping[str, Any] = {}
    _files: Sequence[Path] = ()
    _notes: Sequence[str] = ()
    _label = ""
    _gaps: Gaps | None = None
    _is_censored: Mask | None = None  # which values are detection limits, if any is
    _is_stated: Mask | None = None  # which values have a sigma, if only some do

    def __init__(
        self,
        file: str | os.PathLike[str],
        column: str | Sequence[str] | Mapping[str, str | int] = "value",
        *,
        along: str | Mapping[str, str | int] | bool | None = None,
        match: str | Sequence[str] | Mapping[str, str | int] | bool | None = None,
        sigma: str | float | Sequence[Any] | Mapping[str, Any] | None = None,
        relative: bool | Sequence[bool] | Mapping[str, bool] | None = None,
        min_sigma: float | Sequence[float] | Mapping[str, float] | None = None,
        weight: str | Sequence[str] | Mapping[str, str] | None = None,
        log: bool | Sequence[bool] | Mapping[str, bool] = False,
        detection_limit: str | float | Sequence[Any] | Mapping[str, Any] | None = None,
        name: str = "name",
        constants: Mapping[str, Any] | None = None,
        sheet: str | None = None,
    ) -> None:
        outputs = measured.column_pairs("column", column)
        axis = {} if along is None or along is False else measured.column_pairs("along", along)
        if len(axis) > 1:
            raise ValueError('along must be one column; if the output has another name for it, write { time = "t" }')
        named = {} if match is None or match is False or match == [] else measured.column_pairs("match", match)
        named = {own: other for own, other in named.items() if own not in axis}
        columns = list(outputs)
        sigmas, relatives, floors, weights, logs, limits = (
            measured.for_each_column(what, given, columns)
            for what, given in zip(
                measured.PER_COLUMN, (sigma, relative, min_sigma, weight, log, detection_limit), strict=True
            )
        )
        for what, given in (("weight", weights), ("name", [name]), ("sheet", [sheet])):
            if not all(isinstance(each, str | None) for each in given):
                raise TypeError(f"{what} must be a name, got {given[0] if len(given) == 1 else given!r}")
        data = [*columns, *axis, *named]
        others = [c for c in (*sigmas, *weights, *limits) if isinstance(c, str) and measured.percentage(c) is None]
        table = read_table(file, list(dict.fromkeys([*data, *others])), sheet=sheet, keys=[*axis, *named])
        found = {each: measured.header_of(table, each) for each in (*data, *others)}
        if twice := [c for i, c in enumerate(data) if found[c] in map(found.get, [*data[:i], *others])]:
            raise ValueError(f"the column {twice[0]!r} cannot be two of column, along, match, sigma and weight at once")
        if sigma is None and table.has("sigma") and measured.header_of(table, "sigma") not in found.values():
            sigmas = ["sigma"] * len(columns)
        logs = [each is not None and checks.boolean("log", each) for each in logs]
        settings = list(zip(columns, sigmas, relatives, floors, weights, logs, limits, strict=True))
        values, factors, censored = np.stack([measured.read_column(table, *each) for each in settings], axis=-1)
        if not factors.any():
            raise ValueError(f"{file} has no measurement of {', '.join(columns)} with a weight above 0")
        is_used, taken = factors.any(axis=1), {measured.header_of(table, each) for each in (*found, "sigma")}
        along_column = [measured.read_axis(table, each, is_used) for each in axis]
        axes = {each.name: each.values for each in along_column}
        axes = axes or measured.likely_axes(table, taken | {measured.header_of(table, str(name))})
        is_default = match is None and along is not False
        keys = [Column.of_table(table, each) for each in named]
        keys = measured.possible_keys(table, taken, bool(axis)) if is_default else keys
        # An output that is paired by order also has the rows that are not used.
        rows, which = np.nonzero(factors > 0 if axis else np.ones(factors.shape, dtype=bool))
        self._values: Array = values[rows, which]
        self._factors: Array = factors[rows, which]
        self._log: bool | Mask = logs[0] if len(set(logs)) == 1 else np.array(logs)[which]
        self._set_noise(np.array([each is not None for each in sigmas])[which], censored[rows, which] > 0)
        has_names = name is not None and table.has(name) and len(columns) == 1 and not axis
        self._names = [text.casefold() for text in table.texts(name)] if has_names else None
        self._constants = measured.checked_constants(constants)
        path, sheet_in_path = split_sheet(file)
        self._files, self._label, self._notes = [path.absolute()], sheet or sheet_in_path or path.stem, table.notes
        self._matching = Matching(
            list(outputs.values()),
            next(iter(axis.values()), None),
            {} if along is False or (match is not None and not axis) else axes,
            len(values),
            rows,
            which,
            table.unit(*axis) if axis else "",
            next((each for each in along_column if each.kind != NUMBERS), None),
            keys,
            None if is_default else list(named.values()),
            is_used,
            self._log,
        )
        label, positions, unit = measured.plotted_axis(table, axes, [*along_column, *keys], is_used)
        shown = [each for each in (*along_column, *keys) if may_be_label(each, True) or each.name in named]
        shown = [each for each in shown if each.name != label or each.kind != NUMBERS]
        self._gaps = Gaps.of(table, settings, factors, positions, shown)
        self._series = []
        for index, each in enumerate(columns):
            entries = np.flatnonzero((which == index) & (self._factors > 0))
            labels = {key.name: [key.cell(row) for row in rows[entries]] for key in shown}
            units = unit, table.unit(each)
            self._series.append(Series("", each, label, entries, positions[rows[entries]], units, labels))

    def _set_noise(self, is_stated: Mask, is_censored: Mask) -> None:
        """Note which values have a sigma, and which are detection limits."""
        self._has_sigma = bool(is_stated.all())
        self._is_stated = is_stated if is_stated.any() and not self._has_sigma else None
        self._is_censored = is_censored if is_censored.any() else None

    @classmethod
    def _restored(cls, identity: Sequence[Any], has_sigma: bool, series: Sequence[Any] = ()) -> Self:
        """Rebuild the observations from a stored `_identity` and `_stored_series`, without their file."""
        values, factors, log, names = identity
        self = cls.__new__(cls)
        self._values, self._factors = np.array(values, dtype=float), np.array(factors, dtype=float)
        self._log = log if isinstance(log, bool) else np.array(log, dtype=bool)
        self._names, self._has_sigma = names, has_sigma
        self._series = [
            Series(name, column, axis, np.array(entries, dtype=int), np.array(x, dtype=float), tuple(units))
            for name, column, axis, entries, x, units in series
        ]
        return self

    @classmethod
    def _joined(cls, experiments: Mapping[str, "Observations"]) -> Self:
        """Return the measurements of all the experiments, one after another."""
        parts = list(experiments.values())
        logs = np.concatenate([np.broadcast_to(part._log, len(part)) for part in parts])
        values, factors = (np.concatenate([getattr(part, name) for part in parts]) for name in ("_values", "_factors"))
        self = cls._restored(
            [values, factors, logs if logs.any() != logs.all() else bool(logs[0]), None], parts[0]._has_sigma
        )
        stated = [np.full(len(p), p._has_sigma) if p._is_stated is None else p._is_stated for p in parts]
        censored = [np.full(len(p), False) if p._is_censored is None else p._is_censored for p in parts]
        self._set_noise(np.concatenate(stated), np.concatenate(censored))
        starts = np.cumsum([0, *map(len, parts)])
        self._series = [
            attrs.evolve(series, experiment=name, entries=series.entries + start)
            for (name, part), start in zip(experiments.items(), starts, strict=False)
            for series in part._series
        ]
        self._files = [file for part in parts for file in part._files]
        self._notes = [note for part in parts for note in part._notes]
        return self

    @property
    def constants(self) -> dict[str, Any]:
        """The conditions of this experiment, by name."""
        return dict(self._constants)

    @property
    def _identity(self) -> list[object]:
        """Everything that determines the residuals, in the form that a journal stores."""
        return [self._values, self._factors, self._log, self._names]

    @property
    def _stored_series(self) -> list[Any]:
        return [attrs.astuple(series, recurse=False)[:-1] for series in self._series]

    def __len__(self) -> int:
        return len(self._values)

    def residuals(self, predictions: Any, names: Sequence[str] | None = None) -> Array:
        """Return a residual for each measurement whose weight is not 0.

        A residual is NaN where the logarithm of the prediction does not exist. For a value below a detection
        limit, its square is -2 ln of the probability of that, or without sigma the square of any excess over the limit.

        Args:
            predictions: An array with an entry for each row and measured column. Or the model's output as a dict or
                a DataFrame of columns, whose rows are matched with the measured ones.

        Raises:
            ValueError: The number, the positions or the `names` of the predictions do not match the observations.
        """
        residuals = self._misfits(predictions, names)
        if self._is_censored is not None:
            excess = residuals[is_censored := self._is_censored[self._factors > 0]]
            residuals[is_censored] = censored_residuals(excess) if self._has_sigma else excess.clip(0)
        return residuals

    def _misfits(self, predictions: Any, names: Sequence[str] | None) -> Array:
        """Like `residuals`, but a detection limit is taken for a measurement. The scoring accounts for it later."""
        predictions = self._above_zero(self._in_order(self._flattened(predictions), names))
        with np.errstate(all="ignore"):
            misfit = predictions - self._values
            misfit = np.where(self._log, np.log(predictions / self._values), misfit) if np.any(self._log) else misfit
            residuals: Array = (misfit * self._factors)[self._factors > 0]
        return residuals

    def _above_zero(self, predictions: Array) -> Array:
        """A prediction of 0 agrees with a value below a detection limit, even if logarithms are compared."""
        if self._is_censored is None:
            return predictions
        return np.where(
            self._is_censored & self._log, np.maximum(predictions, _LEAST_RATIO * self._values), predictions
        )

    def _flattened(self, predictions: Any) -> Array:
        """Return a vector of predictions, given any of the forms that `residuals` takes."""
        matching = self._matching
        is_table = isinstance(predictions, Mapping) or (is_pandas(predictions) and predictions.ndim == 2)
        if matching is None or not is_table:
            array = np.asarray(predictions, dtype=float)
            if matching is not None and array.shape == (shape := (matching.row_count, len(matching.outputs))):
                return np.asarray(array.reshape(shape)[matching.rows, matching.columns])
            if matching is not None and array.shape == (matching.row_count,) and len(matching.outputs) == 1:
                return array if len(array) == len(self) else np.asarray(array[matching.rows])
            if array.ndim != 1:
                raise ValueError(f"the predictions must have a row for each measured row, got shape {array.shape}")
            return array
        if is_pandas(predictions):  # A named index, as of dates, counts as a column.
            levels = [name for name in predictions.index.names if name is not None and name not in predictions]
            predictions = predictions.reset_index(levels) if levels else predictions
        table = np.column_stack(list(_columns(predictions, matching.outputs)))
        header = [name for name in predictions if isinstance(name, str)]
        located = matching.locate(header, lambda name: Column.of_values(str(name), _column(predictions, name)), table)
        return located(table, matching.columns, matching.is_log)

    def _jacobian(self, predictions: Array, jacobian: Array, names: Sequence[str] | None) -> Array:
        """Return the Jacobian of the residuals, given the predictions and theirs."""
        with np.errstate(all="ignore"):
            predictions = self._in_order(predictions, names)
            slopes = np.where(self._log, self._factors / predictions, self._factors)
            slopes[self._above_zero(predictions) > predictions] = 0.0
            return np.asarray((self._in_order(jacobian, names) * slopes[:, None])[self._factors > 0])

    def _in_order(self, predictions: Array, names: Sequence[str] | None) -> Array:
        """Return an entry or a row of `predictions` for each measurement."""
        if names is not None and self._names is not None:
            index = {name: i for i, name in enumerate(names)}
            if missing := [n for n, used in zip(self._names, self._factors, strict=True) if used and n not in index]:
                raise ValueError(f"there is no prediction named {missing[0]!r}")
            predictions = predictions[[index.get(name, 0) for name in self._names]]
        if len(predictions) != len(self):
            raise ValueError(f"there are {len(predictions)} predictions for {len(self)} observations")
        return predictions


def experiments_of(observations: Any) -> dict[str, Observations]:
    """Return the experiments by name, given a dict of them, or a list in which each is called after its file."""
    if not isinstance(observations, Mapping | list | tuple) or not observations:
        raise ValueError(f"observations must be an Observations, or a list or a dict of them, got {observations!r}")
    parts = list(observations.values() if isinstance(observations, Mapping) else observations)
    if not all(isinstance(part, Observations) for part in parts):
        raise ValueError("each entry of observations must be an Observations object")
    if isinstance(observations, Mapping):
        return {str(name): part for name, part in observations.items()}
    labels = [part._label for part in parts]
    are_distinct = len(set(labels)) == len(labels)
    return {part._label if are_distinct else f"{part._label} {i}": part for i, part in enumerate(parts, 1)}


def _column(table: Any, name: Any) -> Any:
    if name not in table:
        raise ValueError(f"the output: {checks.unknown('column', str(name), map(str, table))}")
    return np.asarray(table[name])


def _columns(table: Any, names: list[Any]) -> Iterator[Array]:
    """Yield the columns of a dict or a DataFrame, which must be equally long."""
    for name in names:
        column = checks.floats(f"the column {name!r}", _column(table, name))
        if column.shape != (rows := np.size(table[names[0]]),):
            raise ValueError(f"the column {name!r} must have shape ({rows},), got {column.shape}")
        yield column
