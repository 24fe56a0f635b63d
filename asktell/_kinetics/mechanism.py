"""A reaction mechanism as a value that can be loaded, changed, sent to workers and written."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from .._io.files import write_file
from .._util import checks
from . import mechanism_document as documents
from . import mechanism_files
from .bath_gases import BATH_GASES, add_bath_gas
from .rate_change import RateChange, can_change, changed_entry
from .reactor import cantera

__all__ = ["BATH_GASES", "Mechanism", "RateChange", "can_change"]

_DIGEST_DIGITS = 12  # conversions of units may differ in the last digits


@attrs.frozen
class Mechanism:
    """One ideal gas with its species, transport data and reactions. It needs no file once it is loaded.

    Attributes:
        text: Cantera YAML in SI units with kmol, at full precision. It keeps to the subset of YAML that is JSON.
        name: The name of the file with the reactions.
        files: The files that it came from, which `write` never overwrites.
    """

    text: str = attrs.field(repr=False)
    name: str
    files: tuple[Path, ...] = ()

    @classmethod
    def load(cls, source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]) -> "Mechanism":
        """Load a YAML file, a mechanism that comes with Cantera, or CHEMKIN files in any order.

        Raises:
            ValueError: A file is missing or malformed, or there is no ideal gas with reactions.
        """
        sources = [source] if isinstance(source, str | os.PathLike) else source
        if not (isinstance(sources, Sequence) and sources and all(isinstance(s, str | os.PathLike) for s in sources)):
            raise ValueError(f"the mechanism must be a file name or a list of file names, got {source!r}")
        try:
            document, files = mechanism_files.read([Path(each) for each in sources])
        except (ValueError, OSError, cantera().CanteraError) as error:
            names = ", ".join(map(str, sources))
            raise ValueError(f"cannot load the mechanism {names}: {documents.reason(error)}") from None
        return cls(documents.to_text(document), files[0].name, tuple(file.resolve() for file in files))

    @property
    def digest(self) -> str:
        """A checksum of the species and reactions, in their order. Notes and file names do not enter it."""
        document = json.loads(
            self.text,
            parse_float=lambda number: float(f"{float(number):.{_DIGEST_DIGITS}g}"),
            object_hook=lambda entry: {key: value for key, value in entry.items() if key != "note"},
        )
        chemistry = [document.get(section) for section in ("elements", "species", "reactions")]
        return hashlib.sha256(json.dumps(chemistry, sort_keys=True).encode()).hexdigest()

    def solution(self, with_transport: bool = False) -> Any:
        """Return a new `cantera.Solution`. Its `transport_model` is "none" if any species lacks transport data."""
        model = documents.transport_model(json.loads(self.text)) if with_transport else None
        return documents.solution(self.text, model)

    def changed(self, changes: Mapping[int, RateChange]) -> "Mechanism":
        """Return the mechanism with these changes, by the index of the reaction. The order of reactions is kept."""
        document = json.loads(self.text)
        reactions, species = document["reactions"], document["phases"][0]["species"]
        for key, change in changes.items():
            index = checks.integer("a reaction's index", key, 0, len(reactions) - 1)
            for collider in change.efficiencies:
                if collider not in species:
                    raise ValueError(checks.unknown("species", collider, species))
            reactions[index] = changed_entry(reactions[index], change)
        return attrs.evolve(self, text=documents.to_text(document))

    def with_bath_gases(self, names: Iterable[str]) -> "Mechanism":
        """Return the mechanism with those of these inert gases that it lacks. All present indices stay the same."""
        document = json.loads(self.text)
        for name in sorted({name.upper() for name in names}):
            add_bath_gas(document, name)
        return attrs.evolve(self, text=documents.to_text(document))

    def check_writable(self, path: str | os.PathLike[str]) -> None:
        """Raise the ValueError that `write` would raise, without writing anything."""
        self._contents(Path(path))

    def write(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write YAML or CHEMKIN files, as the suffix says, each atomically. Return their paths, with `path` first.

        Raises:
            ValueError: A file cannot be written or is one of `files`, or the format cannot express the mechanism.
        """
        contents = self._contents(Path(path))
        for target, text in reversed(contents.items()):
            write_file(target, lambda file, text=text: file.write(text.encode()))  # type: ignore[misc]
        return list(contents)

    def _contents(self, path: Path) -> dict[Path, str]:
        try:
            return mechanism_files.contents(json.loads(self.text), path, protected=self.files)
        except (ValueError, OSError, cantera().CanteraError) as error:
            raise ValueError(f"cannot write the mechanism to {path}: {documents.reason(error)}") from None
