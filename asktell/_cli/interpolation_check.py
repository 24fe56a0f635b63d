"""Warns if the rows of a simulator's output are too far apart to interpolate between them."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._io.text import read_text
from .._outside.program import Program
from .._outside.stored_runs import StoredRuns

# In standard deviations. The norm of all the errors bounds the shift of any parameter, in its standard errors.
_TOLERATED_ERROR, _TOLERATED_NORM = 0.5, 2.0
_LEAST_SIGMA = 1e-4  # relative to the measurements, where sigma is estimated from the residuals


def warnings_for_run(name: str, program: Program, folder: Path) -> Iterator[str]:
    """Yield a warning, if one is due, about the simulation of one experiment that was made in `folder`."""
    reading = program._reading
    table, observations = reading.table, reading.observations
    if table is None or table.matching.along is None or observations is None:
        return
    text = read_text(folder / reading.files[0])
    factors = observations._factors / np.where(observations._log, observations._values, 1)
    errors, unit = table.interpolation_error(text) * factors, "sigma"
    if not observations._has_sigma:
        residuals = observations.residuals(table.numbers(text, 0))
        variance = np.mean(residuals**2) + _LEAST_SIGMA**2 * np.mean((observations._values * factors) ** 2)
        errors, unit = errors / (np.sqrt(variance) or np.inf), "times the scatter of the residuals"
    if errors.max() > _TOLERATED_ERROR or np.linalg.norm(errors) > _TOLERATED_NORM:
        yield (
            f"{f'experiment {name}: ' * bool(name)}the output's rows are so far apart that interpolating between "
            f"them may be wrong by {errors.max():.2g} {unit}, which biases the fit; have the simulator print more rows"
        )


def warnings_at(params: Mapping[str, Any], program: Program, journal: Path) -> Iterator[str]:
    """Yield the warnings about an evaluated point, from the output that is stored beside the journal."""
    runs = StoredRuns.beside(journal, program, {})
    for name, experiment in program._experiments.items():
        if runs and (table := experiment._reading.table) is not None and table.matching.along is not None:
            with contextlib.suppress(OSError, ValueError), runs.restored(experiment, params) as folder:
                yield from warnings_for_run(name, experiment, folder)
