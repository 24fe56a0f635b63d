"""Makes the run of one experiment, or reads what the same run printed in an earlier version of the study."""

import contextlib
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import attrs

from .._io.text import read_tail
from .._scoring.output import Output
from . import output_store
from .inputs import content_digest, digest, scripts
from .output_store import OutputStore
from .program import Program


@attrs.frozen
class Place:
    """Where a run's output is stored, and whether it was there when the study was started or resumed."""

    store: OutputStore
    key: str
    is_filled: bool

    def read(self, program: Program, params: Mapping[str, Any]) -> Output | None:
        """Return the stored run as the program reads it now, or None if it is gone or lacks what is needed."""
        if self.is_filled:
            with contextlib.suppress(OSError, ValueError), tempfile.TemporaryDirectory() as folder:
                if self.store.restore(self.key, Path(folder), program._reading.written):
                    output = program._reading.read(Path(folder))
                    program._reading.add_derivatives(output, Path(folder), list(params))
                    return output
        return None


@attrs.define
class StoredRuns:
    """The stored runs of one program. It names their places, and keeps the store within its limit."""

    store: OutputStore
    keys: set[str]
    _digest: str
    _bytes: int

    @classmethod
    def open(cls, program: Program, store: OutputStore, is_new: bool) -> Self:
        """If the study `is_new`, what the store holds is deleted."""
        size = store.prune(0 if is_new else output_store.MAX_BYTES)
        return cls(store, store.keys(), _program_digest(program), size)

    def place(self, program: Program, params: Mapping[str, Any]) -> Place:
        """Return the place of a run of one experiment's `program`."""
        # The columns of a Jacobian, and the variables for a Dakota driver, may be known only by their order.
        order = list(params) if program._reading.jacobian or program._reading.is_dakota else None
        key = digest(self._digest, {**params, **program._constants}, order)
        return Place(self.store, key, key in self.keys)

    def note_growth(self, added: int) -> None:
        self._bytes += added
        if self._bytes > output_store.MAX_BYTES:
            self._bytes = self.store.prune(output_store.MAX_BYTES * 3 // 4)


def _program_digest(program: Program) -> str:
    """Return a hash of what determines a run's output, apart from the parameters and the constants."""
    command, reading, experiments = [part.text for part in program._command], program._reading, program._experiments
    files = scripts(command, program._here)
    # A simulator may read the times to print from the table of measurements, and must then be given its name.
    texts = [*command, *(read_tail(path, 2**22) for path in files), *map(repr, program._templates.values())]
    mentions = " ".join([*texts, *(str(each._constants) for each in experiments.values())])
    files += [path for path in dict.fromkeys(getattr(reading.observations, "_files", ())) if path.name in mentions]
    responses = [each._reading.responses for each in experiments.values()] if reading.is_dakota else None
    return digest(command, list(map(content_digest, files)), program._input_digests, reading.written, responses)


@attrs.frozen(eq=False)
class Run:
    """One experiment of one evaluation. It holds only that experiment's measurements, so it is quick to send."""

    evaluation: int
    experiment: str
    program: Program
    params: dict[str, Any]
    place: Place | None


@attrs.define(eq=False)
class RunOutput(Output):
    is_reused: bool = False
    stored_bytes: int = 0


def make_runs(runs: Iterable[Run]) -> list[Output]:
    return [_make(run) for run in runs]


def _make(run: Run) -> RunOutput:
    program, place, sizes = run.program, run.place, []
    if place is not None and (output := place.read(program, run.params)) is not None:
        return RunOutput(**attrs.asdict(output, recurse=False), is_reused=True)

    def save(folder: Path) -> None:
        if place is not None:
            sizes.append(place.store.save(place.key, folder, program._reading.written))

    return RunOutput(**attrs.asdict(program._run_once(run.params, save), recurse=False), stored_bytes=sum(sizes))
