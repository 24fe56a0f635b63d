"""Reads the section [parameters] of a study file."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

import attrs
import numpy as np

from .._measurements.observations import Observations
from .._outside.experiments import OwnInputs
from .._outside.templates import element_names
from .._space.parameters import Choice, Integer, Parameter, Real
from .._space.space import MAX_PARAMETERS, Space
from .._util import checks
from .._util.types import Mask
from .sections import _errors_at, _table

_VALUE_KEYS = ("low", "high", "step", "start", "scale", "prior")  # which may differ between elements and experiments
_KEYS = (*_VALUE_KEYS, "log", "periodic", "integer", "choices", "size", "per_experiment")
_MAX_SIZE = 5000
_MAX_ENTRIES = 200_000_000  # of the Jacobian


@attrs.frozen
class ParameterSection:
    """That section, with a parameter for each element of an entry with `size`, and for each experiment.

    Attributes:
        tables: The keys of each parameter, by its name in the space.
        sizes: Those of the entries that have one.
        own: The parameters of each experiment alone, by its name.
    """

    space: Space
    tables: dict[str, dict[str, Any]]
    sizes: dict[str, int]
    own: dict[str, OwnInputs]

    @classmethod
    def read(cls, section: Any, experiments: Collection[str]) -> Self:
        if not isinstance(section, dict) or not section:
            raise ValueError("the study has no parameters; add a line such as A = { low = 0, high = 1 }")
        parameters, sizes = dict[str, Parameter](), dict[str, int]()
        tables, own_names = dict[str, dict[str, Any]](), dict[str, dict[str, str]]()
        for stem, entry in section.items():
            with _errors_at(stem):
                table = _table(_as_table(entry), _KEYS)
                is_divided = checks.boolean("per_experiment", table.pop("per_experiment", False))
                if is_divided and not experiments:
                    raise ValueError("per_experiment needs [[experiments]]")
                if "size" in table:
                    sizes[stem] = checks.integer("size", table.pop("size"), 1, _MAX_SIZE)
                count = len(tables) + sizes.get(stem, 1) * (len(experiments) if is_divided else 1)
                checks.integer("the number of parameters", count, 1, MAX_PARAMETERS)
                shares = list(_by_experiment(table, experiments)) if is_divided else [(None, table)]
                entries = [
                    (owner, *each) for owner, keys in shares for each in _by_element(stem, keys, sizes.get(stem))
                ]
            for experiment, field, keys in entries:
                name = field if experiment is None else f"{field}[{experiment}]"
                with _errors_at(name):
                    if any(each != stem and each in section for each in (name, field)) or name in tables:
                        raise ValueError("two parameters have this name; rename one of them")
                    tables[name], parameters[name] = keys, _parameter(keys)
                if experiment is not None:
                    own_names.setdefault(experiment, {})[name] = field
        suffixed = frozenset(name for names in own_names.values() for name in names)
        own = {name: OwnInputs(own_names.get(name, {}), suffixed) for name in experiments}
        return cls(Space(parameters), tables, sizes, own)

    @property
    def has_per_experiment(self) -> bool:
        return any(each.names for each in self.own.values())

    def sparsity(self, experiments: Mapping[str, Observations]) -> Mask:
        """Return which residuals depend on which parameters, shape (m, d)."""
        counts = [int(np.count_nonzero(each._factors)) for each in experiments.values()]
        entries = sum(counts) * len(self.space)
        checks.integer("with per_experiment, measurements times parameters", entries, 1, _MAX_ENTRIES)
        return np.repeat([list(map(self.own[name].takes, self.tables)) for name in experiments], counts, axis=0)

    def given(self, key: str) -> dict[str, Any]:
        """Return the value of a key, for each parameter that has it."""
        return {name: table[key] for name, table in self.tables.items() if key in table}

    def start(self) -> dict[str, Any]:
        """Return the starting point, with a default for each parameter that has no start."""
        starts = self.given("start")
        return {n: starts[n] if n in starts else _default_start(n, p) for n, p in self.space._parameters.items()}


def _as_table(entry: Any) -> Any:
    if isinstance(entry, list) and len(entry) == 2:
        return {"low": entry[0], "high": entry[1]}
    if isinstance(entry, int | float):
        return {"low": entry, "high": entry, "integer": isinstance(entry, int)}
    return entry


def _by_experiment(table: dict[str, Any], experiments: Collection[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each experiment with its keys. A key may be a table by experiment, and is absent for those not in it."""
    varying = {key: table[key] for key in _VALUE_KEYS if isinstance(table.get(key), dict)}
    if varying.get("prior", {}).keys() & {"median", "factor"} - set(experiments):  # one prior is itself a table
        del varying["prior"]
    for key, values in varying.items():
        for name in values.keys() - set(experiments):
            raise ValueError(f"{key}: {checks.unknown('experiment', name, experiments)}")
    common = {key: value for key, value in table.items() if key not in varying}
    for name in experiments:
        yield name, common | {key: values[name] for key, values in varying.items() if name in values}


def _by_element(stem: str, table: dict[str, Any], size: int | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the name and the keys of each element. A key may be a list with an entry for each."""
    if size is None:
        yield stem, table
        return
    varying = {key: table[key] for key in _VALUE_KEYS if isinstance(table.get(key), list)}
    if not any(isinstance(each, list | dict) for each in varying.get("prior", ())):  # one prior is itself a list
        varying.pop("prior", None)
    for key, values in varying.items():
        if len(values) != size:
            raise ValueError(f"{key} must be one value or a list of {size}, got a list of {len(values)}")
    for index, name in enumerate(element_names(stem, size)):
        yield name, table | {key: values[index] for key, values in varying.items()}


def _parameter(table: dict[str, Any]) -> Parameter:
    if "choices" in table:
        if stray := set(table) - {"choices", "start"}:
            raise ValueError(f"a parameter with choices cannot have {min(stray)}; it takes only choices and start")
        return Choice(table["choices"])
    if "start" not in table and not {"low", "high"} <= set(table):
        raise ValueError("a parameter needs low and high, or at least a start")
    if checks.boolean("integer", table.get("integer", False)):
        if not {"low", "high"} <= set(table):
            raise ValueError("an integer needs low and high")
        if "step" in table:
            raise ValueError(
                "an integer cannot have step; leave out integer = true to get the values low, low + step, ..."
            )
        if table.get("periodic"):
            raise ValueError("an integer cannot be periodic")
        return Integer(table["low"], table["high"], table.get("log", False))
    low, high = table.get("low", -math.inf), table.get("high", math.inf)
    return Real(low, high, table.get("log", False), table.get("step"), table.get("periodic", False))


def _default_start(name: str, parameter: Parameter) -> Any:
    """Return the start of a parameter that has none: the middle of its range, or its first choice."""
    if isinstance(parameter, Choice):
        return parameter.values[0]
    if isinstance(parameter, Integer):
        return math.isqrt(parameter.low * parameter.high) if parameter.log else (parameter.low + parameter.high) // 2
    if math.isinf(parameter.high - parameter.low):
        raise ValueError(f"{name} has an infinite bound, so it needs a start")
    low, high = parameter.low, parameter.high
    return min(max(math.sqrt(low) * math.sqrt(high) if parameter.log else low / 2 + high / 2, low), high)
