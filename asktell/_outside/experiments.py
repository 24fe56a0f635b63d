"""Divides an evaluation of a program among several experiments, and joins their simulations into one result."""

from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from .._scoring.output import MISMATCH, Output
from .._util.types import Array
from .reading import Reading


@attrs.frozen
class OwnInputs:
    """What one experiment is given that the others are not, apart from its constants.

    Attributes:
        names: Its own parameters, each with the name under which the program gets it.
        suffixed: The parameters that belong to any one experiment.
        files: A hash of each of its own templates and copied files.
    """

    names: Mapping[str, str] = attrs.Factory(dict)
    suffixed: Collection[str] = ()
    files: Mapping[str, str] = attrs.Factory(dict)

    @property
    def identity(self) -> dict[str, Any]:
        return {key: dict(value) for key, value in (("parameters", self.names), ("files", self.files)) if value}

    def takes(self, name: str) -> bool:
        """Return whether the experiment depends on this parameter of the study."""
        return name in self.names or name not in self.suffixed

    def values(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Return the parameters as the program gets them, given those of the study."""
        return {self.names.get(name, name): value for name, value in params.items() if self.takes(name)}

    def widened(self, jacobian: Array, names: Collection[str]) -> Array:
        """Return the program's derivatives with a column for each of the study's parameters, which have these names."""
        full = np.zeros((*jacobian.shape[:-1], len(names)))
        full[..., list(map(self.takes, names))] = jacobian
        return full


def joined_output(experiments: Mapping[str, Reading], outputs: Mapping[str, Output]) -> Output:
    """Return the first failure among the `outputs`, or else their predictions in the order of the `experiments`."""
    seconds = sum(output.seconds for output in outputs.values())
    for index, name in enumerate(experiments):
        if name in outputs and (output := outputs[name]).error is not None:
            known = None if output.constraints is None else _among_unknown(output.constraints, index, len(experiments))
            return attrs.evolve(output, error=f"experiment {name}: {output.error}", constraints=known, seconds=seconds)
    predictions, constraints, jacobians, errors = [], [], [], []
    for name, reading in experiments.items():
        output, observations = outputs[name], reading.observations
        assert output.predictions is not None
        assert observations is not None
        predictions.append(observations._in_order(output.predictions, output.names))
        if output.constraints is not None:
            constraints.append(output.constraints)
        if output.derivatives is not None:
            jacobians.append(observations._in_order(output.derivatives, output.names))
        elif output.derivatives_error is not None:
            errors.append(f"{output.derivatives_error} (experiment {name})")
    return Output(
        predictions=np.concatenate(predictions),
        constraints=np.concatenate(constraints) if constraints else None,
        seconds=seconds,
        derivatives=np.vstack(jacobians) if len(jacobians) == len(experiments) else None,
        derivatives_error=min(errors, key=lambda error: not error.startswith(MISMATCH), default=None),
    )


def _among_unknown(constraints: Array, index: int, count: int) -> Array:
    """Return the constraints of `count` experiments, with NaN for all but the one at `index`.

    Those of the others are left out even if they are known, since which have finished depends on the workers' timing.
    """
    rows = np.full((count, len(constraints)), np.nan)
    rows[index] = constraints
    return rows.ravel()
