"""What the commands need from a study file, whether it describes a program or a mechanism."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import attrs

from .._io.table_writer import Rows
from .._io.text import read_text
from .._posterior.result import Posterior
from .._results.result import Result
from .._simulation.job_options import JobOptions
from .._util.display import TextTable
from .sections import _errors_at, _table


@attrs.frozen
class Status:
    """What a study has found so far: its current search, if any, all as text, and its own entries of the JSON form.

    Attributes:
        under_way: As from `read_under_way`.
    """

    search: Result | None
    text: str
    details: dict[str, Any]
    under_way: list[dict[str, Any]] | None


@attrs.frozen
class Ranking:
    """The outcome of `asktell design`, for people and for scripts."""

    table: TextTable
    details: dict[str, Any]


class StudyFile(Protocol):
    """Only `check` and `run` simulate. The other methods take no lock, so the study may be in progress."""

    @property
    def settings(self) -> dict[str, Any]: ...

    @property
    def given_budget(self) -> int | None: ...

    @property
    def cluster(self) -> JobOptions | None: ...

    def check_output(self, path: Path) -> None:
        """Raise a ValueError if writing to `path` would damage one of the study's own files."""

    def check_replaceable(self, path: Path) -> None:
        """Raise a ValueError if the old file at `path` must not be replaced, even if a copy is kept."""

    def warn(self) -> None:
        """Print the warnings that need no simulation."""

    def check(self) -> bool:
        """Simulate the start and show it with every warning, but record nothing. Return whether it succeeded."""

    def run(self, **overrides: Any) -> str | None:
        """Start or resume the study with these further settings, print the result, and return why it stopped."""

    def status(self) -> Status: ...

    def evaluations(self) -> Result: ...

    def posterior(self) -> Posterior | None: ...

    def fitted_table(self) -> Rows:
        """Return a row for each measurement, with its fitted value."""

    def design(self, n: int, conditions: Sequence[str]) -> Ranking:
        """Choose `n` rows without a measurement: for the parameters, or for the rows that meet the `conditions`."""

    def write_report(self, path: Path) -> None: ...


def read_document(path: Path) -> dict[str, Any]:
    """Return the sections of a study file, by their names in lower case."""
    if not path.exists():
        raise ValueError(f"there is no {path}; name your study file, or write one with `asktell init`")
    with _errors_at(str(path)):
        return _table(tomllib.loads(read_text(path)), None, "section")


def read_cluster(document: dict[str, Any], path: Path, in_threads: bool) -> JobOptions | None:
    """Return the section [cluster] of the file at `path`, if it has one. `in_threads` is as for `JobOptions`."""
    if "cluster" not in document:
        return None
    with _errors_at(f"{path}, [cluster]"):
        return JobOptions.of(_table(document["cluster"], None), path.with_name(f"{path.stem}.cluster"), in_threads)


def own_files(path: Path, section: dict[str, Any]) -> dict[str, Path]:
    """Return the settings `journal` and `stop_file`, given the [study] section of the file at `path`."""
    endings = {"journal": ".jsonl", "stop_file": ".stop"}
    return {name: path.parent / section.get(name, path.stem + ending) for name, ending in endings.items()}
