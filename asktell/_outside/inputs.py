"""Looks at what a program is given: hashes it to notice edits, and finds fields that are likely mistakes."""

import contextlib
import difflib
import hashlib
import json
import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

_SCRIPTS = (".py", ".sh", ".m", ".r", ".jl", ".pl", ".js", ".rb", ".lua", ".bat", ".cmd", ".ps1", ".exe", ".jar")
_INTERPRETER = re.compile(
    r"(pythonw?|py|pypy|uv|(ba|da|z|k|t?c)?sh|[gmn]?awk|perl|ruby|node|lua|julia|rscript|octave|matlab|java|tclsh|pwsh)"
    r"[0-9.]*t?(\.exe)?",
    re.IGNORECASE,
)
_EXECUTABLE = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")  # how such a file begins
_FIELD = re.compile(r"(?<![$\\])\{(\s*(\w{1,100})\s*(?::[^{}\n]{0,20})?)\}")


def digest(*parts: Any) -> str:
    """Return a hash of JSON data, in which there may be arrays."""

    def plain(value: Any) -> str:
        return hashlib.sha256(value.tobytes()).hexdigest() if isinstance(value, np.ndarray) else str(value)

    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=plain).encode()).hexdigest()[:32]


def content_digest(path: Path, ignored: Collection[str] = ()) -> str:
    """Return a hash of a file, or of the files in a folder apart from hidden ones, bytecode and the `ignored` names."""
    found = {}
    for each in path.rglob("*") if path.is_dir() else [path]:
        parts = each.relative_to(path).parts
        is_hidden = any(part.startswith(".") or part == "__pycache__" for part in parts)
        if each.is_file() and not is_hidden and str(each.relative_to(path.parent)) not in ignored:
            with each.open("rb") as file:
                found["/".join(parts)] = hashlib.file_digest(file, "sha256").hexdigest()
    return digest(found)


def named_files(command: Iterable[str], here: Path) -> list[Path]:
    """Return the existing files that a command's arguments name."""
    words = (re.sub(r"^--?[\w-]+=", "", part).replace("{here}", str(here)) for part in command)
    return [here / word for word in words if _is_file(here / word)]


def scripts(command: list[str], here: Path) -> list[Path]:
    """Return the files in a command that hold the model's code, also those within a line for a shell.

    Interpreters and installed tools are left out, because they belong to the machine. So are all other files, because
    the command may write them.
    """
    words = [word for part in command for word in dict.fromkeys([part, *re.split(r"[\s;&|()<>'\"]+", part)])]
    found, follows_interpreter = [], False
    for word in words:
        is_interpreter = bool(_INTERPRETER.fullmatch(Path(word).name))
        is_code = follows_interpreter or word == command[0]
        for path in () if is_interpreter else named_files([word], here):
            is_installed = path.parent.name in ("bin", "sbin") and not path.is_relative_to(here)
            if path.suffix.lower() in _SCRIPTS or (not is_installed and (is_code or _is_executable(path))):
                found.append(path)
        follows_interpreter = is_interpreter or (follows_interpreter and word.startswith("-"))
    return [path for path in dict.fromkeys(found) if os.access(path, os.R_OK)]


def program_and_scripts(command: list[str], here: Path) -> list[Path]:
    """Return the files of a command by which release 0.2.0 named its stored outputs."""
    return named_files(command[:1], here) + [p for p in named_files(command[1:], here) if p.suffix.lower() in _SCRIPTS]


def unfilled_fields(text: str, names: Collection[str]) -> Iterator[tuple[int, str, str | None]]:
    """Yield the line, the text and the likeliest of the `names`, if any, for each field in a filled-in template."""
    spellings, guesses = {name.casefold(): name for name in names}, dict[str, str | None]()
    for number, line in enumerate(text.split("\n"), 1):
        for found in _FIELD.finditer(line):
            if (word := found[2]) not in guesses:
                close = difflib.get_close_matches(word.casefold(), spellings, n=1, cutoff=0.75)
                guesses[word] = word if word in names else spellings[close[0]] if close else None
            if not word.isdigit():
                yield number, found[0], guesses[word]


def _is_executable(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(4).startswith(_EXECUTABLE)
    return False


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):  # an argument that is too long to be a name
        return False
