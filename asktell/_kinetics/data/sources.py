"""Finds the files of measurements under some paths, names them, and reads each in its format."""

import collections
import hashlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import attrs
import numpy as np

from ..._io.text import MAX_BYTES, decode
from .chemked_set import read_chemked_set
from .data_set import DataSet, SkippedFile
from .respecth import read_respecth
from .tables import read_table_sets

_MAX_FILES = 100_000
_DOCUMENTATION = re.compile(
    r"(readme|licen[cs]e|copying|notice|citation|changelog)([._-].*)?|.*\.(md|rst)", re.IGNORECASE
)
_SYSTEM_FILE = re.compile(r"\..*|~\$.*|.*~|__MACOSX|__pycache__|thumbs\.db|desktop\.ini", re.IGNORECASE)

_Reader = Callable[[Path, str], list[DataSet]]
_READERS: dict[str, _Reader] = {".xml": lambda path, name: [read_respecth(path, name)]}
_READERS |= dict.fromkeys((".yaml", ".yml"), lambda path, name: [read_chemked_set(path, name)])
_READERS |= dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".xlsx"), read_table_sets)


@attrs.define
class _File:
    """`length` is the number of parts at the end of the path that make the name."""

    path: Path
    length: int
    is_named: bool = False  # by the user, and not found in a folder

    @property
    def name(self) -> str:
        parts = Path(os.path.abspath(self.path)).parts[-self.length :]
        return os.fsencode(Path(*parts).as_posix()).decode(errors="backslashreplace")


def read_sources(paths: Sequence[Path]) -> tuple[list[DataSet], list[SkippedFile]]:
    """Read files of ReSpecTh, ChemKED and tables, and search folders for them in depth.

    Returns:
        The data sets, and the files in folders that cannot be used or are copies, both in the order of the search.

    Raises:
        ValueError: A path does not exist, or is a file that cannot be used.
    """
    data_sets, skipped, originals = list[DataSet](), list[SkippedFile](), dict[bytes, str]()
    for file in _find_files([Path(path) for path in paths]):
        name = file.name
        try:
            digest = _digest(file.path)
            if digest in originals:
                skipped.append(SkippedFile(name, f"it is a duplicate of {originals[digest]}"))
                continue
            with np.errstate(over="ignore"):  # absurd numbers are refused, and need no warning as well
                data_sets += _reader(file)(file.path, name)
            originals[digest] = name
        except (ValueError, OSError) as error:
            reason = _reason(error, file.path)
            if file.is_named:
                raise ValueError(f"{file.path} cannot be used: {reason}") from None
            skipped.append(SkippedFile(name, reason))
    return data_sets, skipped


def _find_files(paths: Sequence[Path]) -> list[_File]:
    files, visited = dict[str, _File](), set[str]()
    for path in paths:
        if not os.path.exists(path):
            raise ValueError(f"{path} does not exist")
        is_folder = path.is_dir()
        for found in _walk(path, visited) if is_folder else [path]:
            file = files.setdefault(os.path.realpath(found), _File(found, len(found.relative_to(path).parts) + 1))
            file.is_named |= not is_folder
            if len(files) > _MAX_FILES:
                raise ValueError(f"{path} holds more than the limit of {_MAX_FILES:,} files")
    while True:
        counts = collections.Counter(file.name for file in files.values())
        alike = [file for file in files.values() if counts[file.name] > 1]
        if not any(file.length < len(Path(os.path.abspath(file.path)).parts) for file in alike):
            return list(files.values())
        for file in alike:
            file.length += 1


def _walk(folder: Path, visited: set[str]) -> Iterator[Path]:
    """Yield the files under a folder in sorted order, and any folder that cannot be listed."""
    waiting = [folder]
    while waiting:
        path = waiting.pop()
        if not os.path.isdir(path):
            yield from () if _DOCUMENTATION.fullmatch(path.name) else [path]
        elif (real := os.path.realpath(path)) not in visited:
            visited.add(real)
            try:
                names = sorted(os.listdir(path), reverse=True)
            except OSError as error:
                if path == folder:
                    raise ValueError(f"{path} cannot be read: {error.strerror}") from None
                yield path
            else:
                waiting += [path / name for name in names if not _SYSTEM_FILE.fullmatch(name)]


def _digest(path: Path) -> bytes:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_BYTES // 2**20} MB")
    if not path.is_file():  # reading a pipe could wait for ever
        raise ValueError("it is a folder that cannot be read" if path.is_dir() else "it is not a regular file")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _reader(file: _File) -> _Reader:
    """Return the reader for a file's suffix. The format of a named file with another suffix is told from its start."""
    if (suffix := file.path.suffix.lower()) in _READERS:
        return _READERS[suffix]
    if suffix in (".xls", ".ods", ".xlsb"):
        raise ValueError(f"{suffix} files are not read; save it as .xlsx or CSV")
    if suffix == ".xlsm":
        return read_table_sets
    if not file.is_named:
        raise ValueError(f"its name does not end in one of {', '.join(_READERS)}")
    text = decode(file.path.read_bytes(), str(file.path))
    is_yaml = re.search(r"^datapoints *:", text, re.MULTILINE)
    return _READERS[".xml" if text.lstrip().startswith("<") else ".yaml" if is_yaml else ".csv"]


def _reason(error: Exception, path: Path) -> str:
    """Return an error's message without the path with which it may begin."""
    if isinstance(error, OSError):
        return f"it cannot be read: {error.strerror}"
    rest = str(error).removeprefix(str(path))
    if rest == str(error):
        return rest
    return f"it{rest}" if rest.startswith(" ") else rest.lstrip(":, ")
