"""Finds the files that go into a simulation's folder: the templates, and those that are copied."""

import glob
import os
import re
import tempfile
from collections import Counter
from collections.abc import Mapping
from fnmatch import fnmatch
from pathlib import Path
from typing import Any


def string_list(name: str, items: Any) -> list[str]:
    if not isinstance(items, list | tuple) or not all(isinstance(i, str | os.PathLike | int | float) for i in items):
        example = '; there is no shell, so write ["./model", "{A}"]' if name == "command" else ""
        raise TypeError(f"{name} must be a list of strings, got {items!r}{example}")
    return [os.fspath(item) if isinstance(item, os.PathLike) else str(item) for item in items]


def template_paths(templates: Any) -> Mapping[str, Any]:
    """Return the path of each template, by the name of the file that it writes."""
    if isinstance(templates, Mapping):
        return templates
    return {re.sub(r"\.(tpl|tmpl|template)$", "", Path(p).name): p for p in string_list("templates", templates)}


def copied_paths(here: Path, entries: Any, runs: Path | None) -> list[Path]:
    """Return the files and folders that the `entries` of `copy` name or match. None of them may hold `runs`."""
    paths = []
    for entry in string_list("copy", entries):
        names = [entry] if (here / entry).exists() else sorted(glob.glob(entry, root_dir=here, recursive=True))
        if not names:
            raise FileNotFoundError(f"copy: there is no {here / entry}")
        name, count = Counter(Path(each).name for each in names).most_common(1)[0]
        if count > 1:
            raise ValueError(f"copy: {entry} matches {count} files called {name}; copy their folders instead")
        paths += [here / each for each in names]
    for path in paths:
        if (runs or Path(tempfile.gettempdir())).resolve().is_relative_to(path.resolve()):
            raise ValueError(
                f"copy: {path} contains the folders in which the program runs, so it cannot be copied into them; "
                "list the files in it instead"
            )
    return paths


def would_copy(here: Path, entry: str, path: Path) -> bool:
    """Return whether an entry of `copy` matches `path`, which need not exist yet."""
    folder, _, name = entry.replace(os.sep, "/").rpartition("/")
    folders = glob.glob(folder + "/", root_dir=here, recursive=True) + ["."] * (folder == "**") if folder else ["."]
    return fnmatch(path.name, name) and path.parent.resolve() in [(here / each).resolve() for each in folders]
