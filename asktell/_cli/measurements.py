"""Reads the sections [observations] and [[experiments]] of a study file."""

import collections
import inspect
from pathlib import Path
from typing import Any

from .._measurements.measured_table import PER_COLUMN, checked_constants, column_pairs, for_each_column
from .._measurements.observations import Observations, experiments_of
from .._running.progress import say
from .._util.display import printable
from .sections import _errors_at, _table

_OBSERVATION_KEYS = tuple(inspect.signature(Observations).parameters)
_FILE_KEYS = ("templates", "copy")
_MAX_EXPERIMENTS = 10_000


def read_measurements(
    document: dict[str, Any], path: Path
) -> tuple[Observations | None, dict[str, Observations], dict[str, dict[str, Any]]]:
    """Return all the observations of the study file at `path`, and each experiment's observations and input files."""
    observations, experiments, files = None, {}, {}
    with _errors_at(f"{path}, [observations]"):
        defaults = _table(document.get("observations", {}), (*_OBSERVATION_KEYS, "autocorrelated"))
        defaults = {key: value for key, value in defaults.items() if key != "autocorrelated"}  # `Study` reads it
        if "observations" in document and "experiments" not in document:
            observations = _observations(defaults, path.parent)
    with _errors_at(f"{path}, [[experiments]]"):
        if "experiments" in document:
            experiments = _experiments(document["experiments"], defaults, path.parent)
            observations = Observations._joined(experiments)
            for name, entry in zip(experiments, document["experiments"], strict=True):
                files[name] = {key: value for key, value in _table(entry, None).items() if key in _FILE_KEYS}
    for note in dict.fromkeys(observations._notes if observations else ()):  # so that every command reports them
        say(f"warning: {printable(note)}")
    return observations, experiments, files


def _observations(keys: dict[str, Any], folder: Path) -> Observations:
    if not isinstance(keys.get("file"), str):
        raise ValueError(f"file must be a path, got {keys['file']!r}" if "file" in keys else "file is missing")
    return Observations(**keys | {"file": folder / keys["file"]})


def _experiments(entries: Any, defaults: dict[str, Any], folder: Path) -> dict[str, Observations]:
    """Return the observations of each experiment, by name. `defaults` are the keys of [observations]."""
    if not isinstance(entries, list) or not 0 < len(entries) <= _MAX_EXPERIMENTS:
        raise ValueError(f"expected from 1 to {_MAX_EXPERIMENTS:,} tables, each beginning with [[experiments]]")
    names, parts = [], []
    for number, entry in enumerate(entries, 1):
        with _errors_at(f"number {number}"):
            own = {k: v for k, v in _table(entry, (*_OBSERVATION_KEYS, *_FILE_KEYS)).items() if k not in _FILE_KEYS}
            names.append(str(own.pop("name", "")))
        with _errors_at(names[-1] or f"number {number}"):
            keys = defaults | own
            keys["constants"] = checked_constants(defaults.get("constants")) | checked_constants(own.get("constants"))
            if "column" in own:  # it takes the defaults of the columns that it has
                columns = [name.casefold() for name in column_pairs("column", own["column"])]
                for key in (key for key in PER_COLUMN if key not in own and isinstance(keys.get(key), list | dict)):
                    if isinstance(settings := keys[key], list):
                        usual = list(column_pairs("column", defaults.get("column", own["column"])))
                        settings = dict(zip(usual, for_each_column(key, settings, usual), strict=True))
                    keys[key] = {name: each for name, each in settings.items() if name.casefold() in columns}
                if isinstance(renamed := defaults.get("column"), dict) and not isinstance(own["column"], dict):
                    keys["column"] = {name: renamed.get(name, name) for name in column_pairs("column", own["column"])}
            parts.append(_observations(keys, folder))
    names = [name or label for name, label in zip(names, experiments_of(parts), strict=True)]
    if len(set(names)) < len(names):
        raise ValueError(
            f"two experiments are called {collections.Counter(names).most_common(1)[0][0]!r}; give each its own name"
        )
    return dict(zip(names, parts, strict=True))
