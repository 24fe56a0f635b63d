"""Keeps what a program has printed, so that new measurements can be compared with it without running it again."""

import contextlib
import functools
import os
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import attrs

from .._io.files import read_zip
from .._io.store import RawOutput, Store
from .._io.text import read_tail
from .._scoring.output import Output
from . import inputs
from .program import Program

MAX_RUN_BYTES = 64 * 2**20  # of the files of one run, before compression, and of those added between two prunings


def packed_files(program: Program, folder: Path) -> dict[str, RawOutput]:
    """Return the files that are read from a run's folder, compressed, or none if they are too large."""
    paths = {name: folder / name for name in program._reading.written if (folder / name).is_file()}
    with contextlib.suppress(OSError):
        if sum(path.stat().st_size for path in paths.values()) <= MAX_RUN_BYTES:
            return {name: RawOutput(zlib.compress(path.read_bytes(), 3)) for name, path in paths.items()}
    return {}


@attrs.define(slots=False)
class StoredRuns:
    """The runs of a program in the store beside a journal. A study goes on if the store cannot be used.

    An `experiment` is one of the program's `_experiments`. Release 0.2.0 kept a zip file for each run in the folder
    NAME.outputs, which is still read.

    Attributes:
        reused, made: How many runs the study has read from the store, and how many it has made.
    """

    program: Program
    store: Store
    _released: Path
    reused: int = 0
    made: int = 0
    _added_bytes: int = MAX_RUN_BYTES

    @classmethod
    def beside(cls, journal: str | os.PathLike[str] | None, program: Any, settings: Mapping[str, Any]) -> Self | None:
        """Return None unless there is a journal, and a program with observations whose runs always print the same."""
        if journal is None or not isinstance(program, Program) or program._reading.observations is None:
            return None
        if settings.get("noisy") or settings.get("dynamic"):
            return None
        return cls(program, Store.beside(journal), Path(f"{os.fspath(journal)}.outputs").absolute())

    def read(self, params: Mapping[str, Any]) -> Output | None:
        """Return the result at a point, if the output of every experiment is stored and can be read."""
        outputs = {}
        for name, experiment in self.program._experiments.items():
            if (output := self.read_run(experiment, params)) is None:
                return None
            outputs[name] = output
        return self.program._joined(outputs)

    def read_run(self, experiment: Program, params: Mapping[str, Any]) -> Output | None:
        """Return a stored run as the experiment reads it now, or None if it is gone or lacks what is needed."""
        with contextlib.suppress(OSError, ValueError), self.restored(experiment, params) as folder:
            output = experiment._reading.read(folder)
            experiment._add_derivatives(output, folder, params)
            return output
        return None

    @contextlib.contextmanager
    def restored(self, experiment: Program, params: Mapping[str, Any]) -> Iterator[Path]:
        """Give a temporary folder with a run's stored files. Raises OSError or ValueError if there are none."""
        stored = self.store.outputs(self.key(experiment, params))
        try:
            files = {name: zlib.decompress(each.values or b"") for name, each in stored.items()}
        except zlib.error as error:
            raise ValueError(error) from None
        if not files and not self._released.is_dir():
            raise FileNotFoundError("the run is not stored")
        if not files:
            key = _key(self._released_fingerprint, experiment, params)
            files = read_zip(self._released / f"{key}.zip", MAX_RUN_BYTES)
        with tempfile.TemporaryDirectory() as folder:
            for name in files.keys() & set(experiment._reading.written):
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).write_bytes(files[name])
            yield Path(folder)

    def add(self, experiment: Program, params: Mapping[str, Any], files: Mapping[str, RawOutput]) -> None:
        self.made += 1
        with contextlib.suppress(OSError):
            self.store.add(self.key(experiment, params), files)
            self._added_bytes += sum(len(each.values or b"") for each in files.values())
            if self._added_bytes >= MAX_RUN_BYTES:
                self._added_bytes = 0
                self.store.prune()

    def key(self, experiment: Program, params: Mapping[str, Any]) -> str:
        """Return a hash that two runs share if they have the same inputs."""
        return _key(self._fingerprint, experiment, params)

    def clear(self) -> None:
        self.store.delete()
        with contextlib.suppress(OSError):
            for path in self._released.glob(f"{'[0-9a-f]' * 32}.zip"):
                path.unlink()

    @functools.cached_property
    def _fingerprint(self) -> str:
        return self._digest(inputs.scripts(self._command, self.program._here))

    @functools.cached_property
    def _released_fingerprint(self) -> str:
        return self._digest(inputs.program_and_scripts(self._command, self.program._here))

    @property
    def _command(self) -> list[str]:
        return [part.text for part in self.program._command]

    def _digest(self, scripts: list[Path]) -> str:
        """Return a hash of what determines a run's output, apart from the parameters and the constants."""
        program, reading, experiments = self.program, self.program._reading, self.program._experiments.values()
        # A simulator may read the times to print from the table of measurements, and must then be given its name.
        templates = (repr(template) for each in program._distinct for template in each._templates.values())
        texts = [*self._command, *(read_tail(path, 2**22) for path in scripts), *templates]
        mentions = " ".join([*texts, *(str(each._constants) for each in experiments)])
        tables = [path for path in dict.fromkeys(getattr(reading.observations, "_files", ())) if path.name in mentions]
        responses = [each._reading.responses for each in experiments] if reading.is_dakota else None
        digests = list(map(inputs.content_digest, scripts + tables))
        return inputs.digest(self._command, digests, program._file_digests(), reading.written, responses)


def _key(fingerprint: str, experiment: Program, params: Mapping[str, Any]) -> str:
    params, own_files = experiment._own.values(params), experiment._own.files
    # The columns of a Jacobian, and the variables for a Dakota driver, may be known only by their order.
    order = list(params) if experiment._reading.jacobian or experiment._reading.is_dakota else None
    return inputs.digest(fingerprint, {**params, **experiment._constants}, order, *[own_files] * bool(own_files))
