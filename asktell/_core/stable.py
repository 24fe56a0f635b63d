"""The stable part of a checkpoint or pickle: the settings and the kept evaluations, as plain data.

Every later release can read it, and rebuild a search from it. Entries may be added, so read those with `get`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from .._scoring.output import MISSING, Output
from .._scoring.sparsity import Sparsity, stored_pattern
from .._space.parameters import Choice, Integer, Parameter, Real
from .._space.region import Linear, Region
from .._space.scaling import Scaling
from .._space.space import Space
from .._util.types import Array
from ..search._outputs import OutputArchive
from .derivatives import told_derivatives
from .state import AskTellState

_KINDS: dict[str, Callable[..., Parameter]] = {"real": Real, "integer": Integer, "choice": Choice}


def stable_part(
    state: AskTellState, scaling: Scaling, region: Region | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the stable part of a strategy. Points and values are in the user's units and sign."""
    context, space = state.context, scaling.space
    trials, outputs = context.all_conditions.kept(), context.outputs
    kept = [state.evaluation(trial, space) for trial in trials]
    with np.errstate(all="ignore"):
        start = None if context.start is None else scaling.to_user(context.start[None])[0]
        last = None if context.last_told is None else scaling.to_user(context.last_told[None])[0]
        sign, best = context.objectives.signs[0], context.all_conditions.best
        derivatives = [told_derivatives(trial, sign, scaling) if trial is best else None for trial in trials]
    stale, pending = state.untold_points()
    return {
        "parameters": {name: _describe(parameter) for name, parameter in space._parameters.items()},
        "named": space._has_names,
        "settings": {
            "seed": context.rng.bit_generator.state["state"]["state"],  # so that a rebuilt search draws new numbers
            "x0": scaling.x0,
            "scale": scaling.scale,
            "budget": context.budget,
            "maximize": context.objectives.maximize,
            "objectives": context.objectives.count,
            "equalities": context.objectives.tolerances,
            "noisy": context.noisy if state.detector is None else state.detector.declared_noisy,
            "dynamic": state.detector is not None,
            **({} if context.sparsity is None else {"jac_sparsity": _described_pattern(context.sparsity, scaling)}),
        },
        "linear": [[each.terms, each.low, each.high] for each in region.linear] if region else [],
        "functions": len(region.functions) if region else 0,
        "options": options,
        "counters": {"evaluations": context.evaluations, "failures": state.failures, "changes": state.changes},
        "start": start,
        "last_told": last,
        "points": np.array([e.x for e in kept]).reshape(len(kept), len(space)),
        "values": np.array([e.value for e in kept]),
        "residuals": [trial.residuals for trial in trials],
        "constraints": [trial.constraints for trial in trials],
        "derivatives": derivatives,
        "stale": np.array(stale).reshape(-1, len(space)),
        "pending": np.array(pending).reshape(-1, len(space)),
        "unit_factors": state.unit_factors,
        "is_noisy": context.noisy,
        "outputs": outputs and {"points": outputs.points, "outputs": outputs.outputs, "checksum": outputs.checksum},
    }


def arguments(stable: dict[str, Any], functions: Sequence[Any]) -> dict[str, Any]:
    """Return the keyword arguments with which to create the strategy again, given the functions of its region."""
    parameters = {name: _KINDS[kind](*given) for name, (kind, *given) in stable["parameters"].items()}
    space = Space(parameters if stable["named"] else list(parameters.values()))
    linear = [Linear(terms, low=low, high=high) for terms, low, high in stable.get("linear", [])]
    return dict(**stable["settings"], **stable["options"], space=space, region=[*linear, *functions])


def rebuild(state: AskTellState, scaling: Scaling, stable: dict[str, Any]) -> None:
    """Fill the state of a new strategy. Its search resumes from the kept evaluations at the first ask."""
    context, counters = state.context, stable["counters"]
    derivatives = stable.get("derivatives", [None] * len(stable["values"]))
    rows = zip(stable["values"], stable["residuals"], stable["constraints"], derivatives, strict=True)
    with np.errstate(all="ignore"):
        if state.estimator is not None and (factors := stable.get("unit_factors")) is not None:
            context._rescale(factors, scaling.rescale(factors))
            state.estimator, state.unit_factors = None, factors
        context.noisy = stable.get("is_noisy", context.noisy)
        if stable["start"] is not None:
            context.start = scaling.to_scaled(stable["start"][None])[0]
        if (last := stable.get("last_told")) is not None:
            context.last_told = scaling.to_scaled(last[None])[0]
        state.restore_results(stable["points"], [_stored_output(*row) for row in rows], scaling)
        state.restore_untold(stable["stale"], stable.get("pending", stable["stale"][:0]), scaling)
        if stored := stable.get("outputs"):
            points, x = stored["points"], scaling.to_scaled(stored["points"])
            context.outputs = attrs.evolve(OutputArchive.like(points, x), checksum=stored["checksum"])
            context.outputs._add(points, x, stored["outputs"])
    context.evaluations = counters["evaluations"]
    state.failures, state.changes = counters["failures"], counters["changes"]


def _describe(parameter: Parameter) -> list[Any]:
    if isinstance(parameter, Choice):
        return ["choice", list(parameter.values)]
    if isinstance(parameter, Integer):
        return ["integer", parameter.low, parameter.high, *[True] * parameter.log]
    extra: list[Any] = [None, True] if parameter.periodic else [parameter.step] if parameter.step else []
    return ["real", parameter.low, parameter.high, parameter.log, *extra]


def _described_pattern(sparsity: Sparsity, scaling: Scaling) -> dict[str, list[int]]:
    pattern = np.ones((len(sparsity.pattern), len(scaling.space)), dtype=bool)
    pattern[:, scaling.free] = sparsity.pattern
    return stored_pattern(pattern)


def _stored_output(value: Any, residuals: Array | None, constraints: Array | None, derivatives: Array | None) -> Output:
    """Return one of the kept results. Its `value` is a number or one for each objective, and NaN for a failure."""
    is_vector = isinstance(value, np.ndarray)
    if math.isnan(value[0] if is_vector else value):
        return Output(error=MISSING, constraints=constraints)
    value = value if is_vector else float(value)
    return Output(value=value, residuals=residuals, constraints=constraints, derivatives=derivatives)
