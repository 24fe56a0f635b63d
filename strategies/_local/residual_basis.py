"""Reduces long vectors of residuals to a few coordinates each, so that a model's cost does not grow with their length.

A sum of squares depends only on the inner products of the vectors that a model combines, and an orthonormal basis
keeps those. The basis grows by Gram-Schmidt with reorthogonalization, as in Daniel, Gragg, Kaufman and Stewart,
"Reorthogonalization and stable algorithms for updating the Gram-Schmidt QR factorization" (1976).
"""

import math

import attrs
import numpy as np

from asktell.search import Array, Trial, stored_as

_LEAST_LENGTH = 400  # Shorter vectors are quicker to use as they are.
_SPARE = 2  # The basis is begun anew once it serves this many times as many trials as are asked for.
_ROUNDING = 1e-12  # A smaller share of a vector that lies outside the basis is left out.


@stored_as("residual-basis")
@attrs.define(eq=False)
class ResidualBasis:
    """An orthonormal basis for the residuals of recent trials, and their coordinates in it."""

    _vectors: Array = attrs.Factory(lambda: np.empty((0, 0)))  # as rows
    _coordinates: dict[Trial, Array] = attrs.Factory(dict)  # along the vectors that there were at the time

    def rows(self, trials: list[Trial]) -> Array:
        """Return a row for each trial. The rows have the same inner products as the trials' residuals."""
        assert trials[0].residuals is not None
        length = len(trials[0].residuals)
        if length < max(_LEAST_LENGTH, 2 * _SPARE * len(trials)) and not self._coordinates:
            return np.array([trial.residuals for trial in trials])
        if not 0 < len(self._coordinates) <= _SPARE * len(trials):
            self._vectors, self._coordinates = np.empty((0, length)), {}
        if new := [trial for trial in trials if trial not in self._coordinates]:
            self._add(new)
        rows = np.zeros((len(trials), max(len(self._vectors), 1)))
        for row, trial in zip(rows, trials, strict=True):
            coordinates = self._coordinates[trial]
            row[: len(coordinates)] = coordinates
        return rows

    def _add(self, trials: list[Trial]) -> None:
        size, length = self._vectors.shape
        vectors = np.empty((size + len(trials), length))
        vectors[:size] = self._vectors
        for trial in trials:
            assert trial.residuals is not None
            unit = float(np.abs(trial.residuals).max()) or 1.0
            rest, coordinates = trial.residuals / unit, np.zeros(size)
            least = _ROUNDING * math.sqrt(rest @ rest)
            for _ in range(2):  # The second pass removes the rounding errors of the first.
                along = vectors[:size] @ rest
                rest -= along @ vectors[:size]
                coordinates += along
            if (outside := math.sqrt(rest @ rest)) > least:
                vectors[size], coordinates, size = rest / outside, np.append(coordinates, outside), size + 1
            self._coordinates[trial] = unit * coordinates
        self._vectors = vectors[:size]
