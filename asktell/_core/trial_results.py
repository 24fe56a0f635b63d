"""Gives a trial the result that was told, after checking it against the earlier ones of the same objective."""

import math

from .._scoring.objectives import ObjectiveSpec
from .._scoring.output import Output
from .._util.types import Array
from ..search import Trial


def set_result(trial: Trial, output: Output, objectives: ObjectiveSpec, widths: dict[str, int]) -> None:
    """Give the trial its result, with every objective turned into one to minimize."""
    value = output.value
    if value is None:
        if output.constraints is not None:
            _set_constraints_alone(trial, output.constraints, objectives, widths)
        return
    if not isinstance(value, float):
        trial.values = value * objectives.signs
        value = float(value[0])
    trial.value = objectives.signs[0] * value
    trial.residuals, trial.constraints = output.residuals, output.constraints
    trial.violation = 0.0 if output.constraints is None else objectives.violation(output.constraints)


def _set_constraints_alone(trial: Trial, constraints: Array, objectives: ObjectiveSpec, widths: dict[str, int]) -> None:
    """Let a failure rank by its violation, if it has one. Constraints of another number than usual are ignored."""
    violation = objectives.known_violation(constraints)
    if 0 < violation < math.inf and widths.get("constraints", len(constraints)) == len(constraints):
        trial.constraints, trial.violation = constraints, violation


def checked_widths(outputs: list[Output], objectives: ObjectiveSpec, widths: dict[str, int]) -> dict[str, int]:
    """Return the numbers of "residuals" and "constraints". Raises ValueError if outputs differ from earlier ones."""
    widths = widths.copy()
    for output in outputs:
        is_plain = output.residuals is None and output.constraints is None
        if (is_plain and not widths and not objectives.tolerances) or output.error:
            continue
        objectives.check_width(output.constraints)
        if output.constraints is None and widths.get("constraints"):
            raise ValueError(f"expected {widths['constraints']} constraints for each point, as before, got none")
        for name, vector in (("residuals", output.residuals), ("constraints", output.constraints)):
            if vector is not None and widths.setdefault(name, len(vector)) != len(vector):
                raise ValueError(
                    f"expected {widths[name]} {name} for each point, as before, got {len(vector)}; "
                    "if their number has changed, call objective_changed() first"
                )
    return widths
