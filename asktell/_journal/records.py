"""Converts results and spaces to and from a journal's records."""

import math
import re
import time
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from .._scoring.form import Form
from .._scoring.output import Output, StoredOutput
from .._space.parameters import Choice, Integer, Parameter, Real
from .._space.region import Linear
from .._space.space import Space
from .._util.labels import is_pandas
from .._util.types import Array
from .journal import Record

_VECTORS = ("residuals", "predictions", "constraints")
_PLAIN = ("names", "error", "details", "number", "run_seed")


def result_record(point: Array, output: Output, origin: str) -> Record:
    """Return the record of an output before any weighting, so that it can be scored again with other weights."""
    record: Record = {"type": "result", "x": point.tolist()}
    if output.value is not None and output.residuals is None:
        record["value"] = np.asarray(output.value, dtype=float).tolist()
    record |= {name: vector.tolist() for name in _VECTORS if (vector := getattr(output, name)) is not None}
    for name in ("residuals", "constraints"):
        if (vector := getattr(output, name)) is not None and np.isnan(vector).any():  # JSON has no NaN
            record[name] = [None if math.isnan(entry) else entry for entry in record[name]]
    if output.derivatives is not None and output.jacobian is None:
        record["gradient"] = [entry if math.isfinite(entry) else None for entry in output.derivatives.tolist()]
    if output.form is not None:
        record["form"] = attrs.asdict(output.form, recurse=False, filter=lambda field, value: value != field.default)
    record |= {name: item for name in _PLAIN if (item := getattr(output, name)) is not None}
    return record | {"origin": origin, "seconds": round(output.seconds, 6), "time": round(time.time(), 3)}


def read_result(record: Record, d: int, jacobians: Mapping[str, Array] | None = None) -> tuple[Array, Output]:
    """Return the point (d,) and the output in a result record. This is the inverse of `result_record`.

    Args:
        jacobians: Those that are still stored, by their checksums.
    """
    point = np.array(record["x"], dtype=float)
    vectors = {name: np.array(record[name], dtype=float) for name in _VECTORS if name in record}
    if isinstance(record.get("value"), list):
        vectors["value"] = np.array(record["value"], dtype=float)
    if point.shape != (d,) or any(vector.ndim != 1 for vector in vectors.values()):
        raise ValueError(f"expected {d} numbers in x and plain lists of results")
    if not record.keys() & {"value", "residuals", "predictions", "error"}:
        raise ValueError("it has no result")
    form = Form(**record["form"]) if "form" in record else None
    if form is not None and form.size * (1 + form.is_complex) != len(vectors["residuals"]):
        raise ValueError(f"its {len(vectors['residuals'])} residuals do not have the {form}")
    if "residuals" in vectors and not len(vectors["residuals"]):
        raise ValueError("its list of residuals is empty")
    derivatives = (jacobians or {}).get(record.get("jacobian", ""))
    if "gradient" in record:
        derivatives = np.array(record["gradient"], dtype=float)
    rows = next((vectors[name].shape for name in ("residuals", "predictions") if name in vectors), ())
    if derivatives is not None and derivatives.shape != (*rows, d):
        raise ValueError(f"its derivatives have shape {derivatives.shape} in place of {(*rows, d)}")
    return point, StoredOutput(
        value=vectors["value"] if "value" in vectors else float(record["value"]) if "value" in record else None,
        residuals=vectors.get("residuals"),
        predictions=vectors.get("predictions"),
        constraints=vectors.get("constraints"),
        names=tuple(record["names"]) if "names" in record else None,
        error=record.get("error"),
        details=record.get("details"),
        seconds=float(record.get("seconds", 0)),
        number=int(record["number"]) if "number" in record else None,
        run_seed=int(record["run_seed"]) if "run_seed" in record else None,
        form=form,
        derivatives=derivatives,
    )


def plain(value: Any) -> Any:
    """Return `value` as JSON data that is the same in every process."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()  # much faster for a covariance matrix
    if is_pandas(value):  # its repr is rounded, and shortened if it is long
        has_names = all(isinstance(label, str) for label in value.axes[-1])
        return plain(dict(value.items()) if has_names else value.to_numpy())
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Linear):
        return plain(attrs.asdict(value))
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return getattr(value, "__qualname__", None) or re.sub(r" at 0x\w+", "", repr(value))


def describe_space(space: Space) -> Record:
    return {name: plain(_describe(parameter)) for name, parameter in space._parameters.items()}


def read_space(described: Record) -> Space:
    """The inverse of `describe_space`. Choices that were not JSON data come back as their descriptions."""

    def parameter(entry: Record) -> Parameter:
        if "choices" in entry:
            return Choice(entry["choices"])
        if entry.get("integer"):
            return Integer(entry["low"], entry["high"], entry.get("log", False))
        return Real(float(entry["low"]), float(entry["high"]), entry["log"], entry.get("step"), "periodic" in entry)

    return Space({name: parameter(entry) for name, entry in described.items()})


def _describe(parameter: Parameter) -> Record:
    if isinstance(parameter, Choice):
        return {"choices": parameter.values}
    kind: Record
    if isinstance(parameter, Integer):
        kind = {"integer": True} | ({"log": True} if parameter.log else {})
    else:
        kind = {"log": parameter.log} | ({"step": parameter.step} if parameter.step else {})
        kind |= {"periodic": True} if parameter.periodic else {}
    return {"low": parameter.low, "high": parameter.high, **kind}


def outside_space(points: Array, space: Space) -> str | None:
    """Return a message about the first of a journal's points (n, d) that is not in the space, or None."""
    is_discrete = np.array([isinstance(p, Integer | Choice) for p in space._parameters.values()])
    wrong = ~((points >= space.lower) & (points <= space.upper)) | (is_discrete & (points != np.rint(points)))
    if not wrong.any():
        return None
    row, i = np.argwhere(wrong)[0]
    return f"it has an evaluation at {space.names[i]} = {points[row, i]}, outside the space"
