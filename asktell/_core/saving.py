"""Writes a checkpoint.

It has two parts. Every later release can read the *stable* part (see `stable`). The *state* part holds the search
itself, and is used only while the state versions are unchanged.
"""

import json
import os
from pathlib import Path
from typing import Any

from .._io.files import write_zip
from .._util import tags
from .._version import __version__
from . import codec
from .entry_points import registered
from .state import SHARED_STATE, AskTellState

FORMAT = 1  # the version of the stable part
MAGIC = "asktell checkpoint"
LARGEST = 4 * 2**30  # the most bytes in a checkpoint, uncompressed


def save(path: str | os.PathLike[str], cls: type, version: int, stable: dict[str, Any], state: AskTellState) -> None:
    """Write a strategy of class `cls`, whose `state_version` is `version`. The file is replaced atomically."""
    header = {
        "type": MAGIC,
        "format": FORMAT,
        "written_by": __version__,
        "strategy": _name_of(cls),
        "state_version": [SHARED_STATE, version],
    }
    members = {"header.json": json.dumps(header).encode()}
    for part, value in (("stable", stable), ("state", state)):
        tree, members[f"{part}.bin"] = codec.encode(value, objects=part == "state")
        members[f"{part}.json"] = json.dumps(tree, separators=(",", ":")).encode()
    if sum(map(len, members.values())) > LARGEST:
        raise ValueError(f"a checkpoint holds at most {LARGEST:,} bytes, and this strategy's state is larger")
    write_zip(Path(path), members)


def _name_of(cls: type) -> str:
    """Return the registered name, which stays valid if the class moves; or else its tag or its location."""
    for name, entry in registered().items():
        same_package = entry.module.partition(".")[0] == cls.__module__.partition(".")[0]
        if same_package and entry.attr == cls.__name__ and entry.load() is cls:
            return name
    return tags.stored_name(cls)
