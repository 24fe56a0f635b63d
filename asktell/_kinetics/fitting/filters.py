"""The user's descriptions of measurements: those to leave out, to validate on, or to weight."""

import fnmatch
import math
import os
from collections.abc import Mapping
from typing import Any, Self

import attrs

from ..._util import checks
from ..data.conditions import Conditions
from ..data.data_set import KINDS, DataSet
from ..experiments import IgnitionExperiment

_KEYS = ("files", "paper", "kind", "temperature", "pressure", "pressure_rise")
_EVERYTHING = (0.0, math.inf)


@attrs.frozen
class Filter:
    """Matches the measurements that meet all of its conditions. A range includes its low end, and not its high end."""

    given: Any
    files: str | None = None
    paper: str | None = None
    kind: str | None = None
    temperature: tuple[float, float] = _EVERYTHING
    pressure: tuple[float, float] = _EVERYTHING
    pressure_rise: bool | None = None

    @classmethod
    def of(cls, given: Any) -> Self:
        """Read a kind of experiment, a pattern of file names, or a dict of conditions."""
        given = os.fspath(given) if isinstance(given, os.PathLike) else given
        table = {"kind" if given in KINDS else "files": given} if isinstance(given, str) else given
        if not isinstance(table, Mapping) or not table:
            raise TypeError(f"expected a pattern of file names or a table of conditions, got {given!r}")
        fields: dict[str, Any] = {}
        for spelt, value in table.items():
            key = checks.one_of("condition", str(spelt).lower().replace("-", "_"), _KEYS)
            if key in ("temperature", "pressure"):
                fields[key] = _range(key, value)
            elif key == "pressure_rise":
                fields[key] = checks.boolean(key, value)
            elif not isinstance(value, str) or not value.strip():
                raise TypeError(f"{key} must be text, got {value!r}")
            else:
                fields[key] = checks.one_of("kind", value.lower(), KINDS) if key == "kind" else value.lower()
        return cls(given, **fields)

    def matches_name(self, name: str) -> bool:
        """Whether `files` is a part of the file's path, or the file's path a part of `files`, up to the slashes."""
        if self.files is None:
            return True
        file, has_series, _ = name.rpartition(" (")  # a table with several series gives "NAME (SERIES)"
        if has_series and name.endswith(")") and self.matches_name(file):
            return True
        name, pattern = f"/{name.lower()}/", "/" + self.files.replace("\\", "/").strip("/").removeprefix("./") + "/"
        if pattern in name or fnmatch.fnmatchcase(name, f"*{pattern}*"):
            return True
        # The pattern may begin with folders that the name lacks, as "data/hydrogen/jsr" does for "hydrogen/jsr/a.xml".
        first, found, rest = pattern.partition(name[: name.index("/", 1) + 1])
        return bool(first and found) and fnmatch.fnmatchcase(name, f"{found}{rest}*")

    def matches_set(self, data_set: DataSet) -> bool:
        source = f"{data_set.paper} {data_set.citation}".lower()
        return self.matches_name(data_set.name) and self.kind in (None, data_set.kind) and (self.paper or "") in source

    def matches(self, data_set: DataSet, conditions: Conditions, temperature: float, pressure: float) -> bool:
        has_rise = isinstance(conditions, IgnitionExperiment) and bool(
            conditions.pressure_rise or conditions.volume_history
        )
        return (
            self.matches_set(data_set)
            and self.pressure_rise in (None, has_rise)
            and self.temperature[0] <= temperature < self.temperature[1]
            and (self.pressure == _EVERYTHING or self.pressure[0] <= pressure < self.pressure[1])
        )


def read_filters(name: str, given: Any) -> list[Filter]:
    """Read one filter or a list of them."""
    try:
        return [Filter.of(each) for each in (given if isinstance(given, list | tuple | set) else [given])]
    except (ValueError, TypeError) as error:
        raise type(error)(f"{name}: {error}") from None


def _range(name: str, value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise TypeError(f"{name} must be [low, high] in {'K' if name == 'temperature' else 'Pa'}, got {value!r}")
    low, high = (checks.number(name, end) for end in value)
    if low >= high:
        raise ValueError(f"{name} must be [low, high] with low below high, got {value!r}")
    return low, high
