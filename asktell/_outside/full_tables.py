"""Reads a stored run at every row of its experiment's table, including the rows without a measurement."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

from .._measurements.gaps import FullMatching
from .._measurements.observations import Observations
from .._util.types import Array
from .program import Program
from .stored_runs import StoredRuns


@attrs.frozen
class FullTables:
    """The predictions of one experiment for each row and measured column of its table, flattened row by row."""

    _runs: StoredRuns
    _experiment: Program
    _observations: Observations

    @classmethod
    def of(cls, runs: StoredRuns, name: str, is_log: Any) -> Self:
        """`is_log` says for each measured column whether it is interpolated in the logarithm."""
        experiment = copy.copy(runs.program._experiments[name])
        reading = experiment._reading = copy.copy(experiment._reading)
        assert reading.observations is not None
        observations = reading.observations = copy.copy(reading.observations)
        assert observations._matching is not None
        matching = FullMatching.of(observations._matching, np.asarray(is_log, dtype=bool))
        if matching.along is not None:  # Otherwise there is a prediction for every cell already.
            observations._values, observations._factors = np.ones((2, len(matching.rows)))
            observations._log = False
        if reading.table is not None:
            reading.table = attrs.evolve(reading.table, matching=matching)
        return cls(runs, experiment, observations)

    def read(self, params: Mapping[str, Any]) -> tuple[Array, Array | None]:
        """Return the predictions, which are NaN where the output has none, and their derivatives if it has those.

        Raises:
            OSError, ValueError: The run is not stored, or cannot be read.
        """
        with self._runs.restored(self._experiment, params) as folder:
            output = self._experiment._reading.read(folder)
            self._experiment._add_derivatives(output, folder, params)
        assert output.predictions is not None
        observations, names = self._observations, output.names
        values = observations._in_order(output.predictions, names)
        if names is not None and observations._names is not None:
            values = np.where(np.isin(observations._names, names), values, np.nan)
        return values, None if output.derivatives is None else observations._in_order(output.derivatives, names)
