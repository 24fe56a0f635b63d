"""Decides which output files of a program are read, how they are parsed, and what their numbers mean."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._io.text import read_bytes, read_tail, read_text
from .._measurements.observations import Observations
from .._scoring.objectives import ObjectiveSpec
from .._scoring.output import MISMATCH, Output
from .._util import checks
from .._util.types import Array
from . import dakota, readers
from .inputs import digest
from .instructions import Instructions, check_distinct
from .jacobians import WrongShape, read_jacobian_table
from .numbers import OutputError, all_numbers, last_numbers, reading_nan
from .output_table import OutputTable

STDOUT, STDERR = "stdout.txt", "stderr.txt"


def inside_folder(what: str, name: Any) -> str:
    """Return a file name relative to an evaluation's folder. Raises ValueError if it leads outside the folder."""
    if not isinstance(name, str) or not Path(name).parts or Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{what} must name a file inside the evaluation's folder, got {name!r}")
    return {"stdout": STDOUT, "stderr": STDERR}.get(name, str(Path(name)))


class Reading:
    """Reads a program's result. The arguments are those of `Program` that concern its output.

    Attributes:
        files: The names of the output files, relative to the evaluation's folder.
        is_vector: Whether the numbers are residuals or predictions, and not objective values.
        jacobian: The name of the file of derivatives, or None.
        count: The number of residuals, if the user gave it.
        identity: The settings that a journal records, to detect that the output is now read differently.
        instruction_digests: A hash of each instruction file.
        table: How predictions are found in the output, unless instructions or Dakota's format say so.
    """

    # The defaults serve pickles of release 0.1.0.
    jacobian: str | None = None
    table: OutputTable | None = None
    instruction_digests: Sequence[str] = ()
    _dakota_names: list[str] | None = None

    def __init__(
        self,
        here: Path,
        output: str | None,
        pattern: str | None,
        key: str | Sequence[str] | None,
        column: str | int | Sequence[str | int] | None,
        instructions: str | Mapping[str, str] | None,
        is_dakota: bool | Sequence[str],
        residuals: bool | int,
        objectives: int,
        constraints: int,
        observations: Observations | None,
        jacobian: str | None = None,
    ) -> None:
        methods = {
            "pattern": pattern,
            "key": key,
            "column": column,
            "instructions": instructions,
            "dakota": is_dakota or None,
        }
        given = {name: method for name, method in methods.items() if method is not None}
        if len(given) > 1:
            raise ValueError(f"give only one way to read the output, got {' and '.join(given)}")
        if observations is not None and (residuals or not isinstance(observations, Observations)):
            raise ValueError(
                "observations must be an Observations, and cannot be combined with residuals: "
                "the program's numbers are then read as predictions"
            )
        self.observations = observations
        self.constraints = checks.integer("constraints", constraints, 0)
        self.is_vector = bool(residuals) or observations is not None
        self.objectives = ObjectiveSpec.of(objectives).count
        if self.objectives > 1 and self.is_vector:
            raise ValueError(
                "residuals and observations make one objective, the sum of squares, "
                f"so they cannot be combined with objectives={self.objectives}"
            )
        self.count = None if isinstance(residuals, bool) else checks.integer("residuals", residuals, 1)
        self._dakota_names = dakota.checked_names(is_dakota)
        self.is_dakota = bool(is_dakota)
        if is_dakota and residuals is True:
            raise ValueError(
                "a Dakota driver must be told how many responses to write, "
                "so set residuals to the number of residuals instead of true"
            )
        if self._dakota_names and len(self._dakota_names) != self.responses:
            raise ValueError(f"dakota gives {len(self._dakota_names)} names for {self.responses} responses")
        self.files = [inside_folder("output", output or (dakota.RESULTS if is_dakota else "stdout"))]
        self._keys = [key] if isinstance(key, str) else key
        if self._keys is not None and not (
            isinstance(self._keys, Sequence) and all(type(k) is str for k in self._keys)
        ):
            raise TypeError(f"key must be a string or a list of strings, got {key!r}")
        columns: list[Any] = [] if column is None else list(column) if isinstance(column, list | tuple) else [column]
        columns = [each if isinstance(each, str) else checks.integer("column", each, 1) for each in columns]
        if len(columns) > 1 and observations is None:
            raise ValueError(f"column can be a list only if there are observations, got {column!r}")
        self._column = next(iter(columns), None)
        try:
            self._pattern = None if pattern is None else re.compile(pattern, re.MULTILINE)
        except (re.error, TypeError) as error:
            raise ValueError(f"pattern is not a regular expression: {error}") from None
        if isinstance(instructions, Mapping):
            self.files = [inside_folder("a key of instructions", name) for name in instructions]
        paths = instructions.values() if isinstance(instructions, Mapping) else [instructions] if instructions else []
        texts = [read_text(here / path) for path in paths]
        self._instructions = [Instructions.parse(text, str(path)) for text, path in zip(texts, paths, strict=True)]
        check_distinct(self._instructions)
        self.instruction_digests = list(map(digest, texts))
        if observations is not None and (matching := observations._matching) is not None:
            is_table = matching.along is not None or len(matching.outputs) > 1
            if is_table and (paths or is_dakota or self.constraints):
                what = "along" if matching.along is not None else "a list of measured columns"
                raise ValueError(
                    f"{what} needs an output that is a table, "
                    "so it cannot be combined with instructions, dakota or constraints"
                )
            if matching.match and (paths or is_dakota):
                raise ValueError("match needs an output that is a table, so it cannot go with instructions or dakota")
            if not (paths or is_dakota):
                self.table = OutputTable.of(matching, columns, self._keys, self._pattern)
        self.jacobian = None if jacobian is None else inside_folder("jacobian", jacobian)
        if self.jacobian is not None:
            ObjectiveSpec.of(objectives).check_takes_derivatives()
        if self.jacobian in self.files:
            raise ValueError(f"jacobian must be a file of its own, but {self.jacobian} is also the output")
        self.identity = {"output": self.files} | {name: str(method) for name, method in given.items()}

    @property
    def written(self) -> list[str]:
        """The names of all the files that are read from the program."""
        return self.files if self.jacobian is None else [*self.files, self.jacobian]

    @property
    def responses(self) -> int:
        """How many numbers the program writes, including the constraints, where that is known beforehand."""
        vector = self.count or (0 if self.observations is None else len(self.observations))
        return (vector or self.objectives) + self.constraints

    @property
    def response_names(self) -> list[str]:
        """The names by which a Dakota driver is asked for its numbers."""
        return self._dakota_names or dakota.default_names(self.responses, self.constraints, self.is_vector)

    def read(self, folder: Path) -> Output:
        """Return the result in an evaluation's folder. Raises ValueError if the files hold none."""
        numbers: list[float] = []
        for index, name in enumerate(self.files):
            if not (folder / name).is_file():
                raise OutputError(f"the program wrote no {name}")
            try:
                numbers += self._numbers(folder / name, index)
            except RecursionError:
                raise OutputError(f"cannot read {name}: it is nested too deeply") from None
            except (ValueError, OverflowError, PermissionError) as error:
                raise OutputError(f"cannot read {name}: {error}") from None
        main, constraints = np.split(np.array(numbers), [max(0, len(numbers) - self.constraints)])
        expected = self.count if self.is_vector else self.objectives
        if not len(main) or expected not in (None, len(main)):
            hint = "; if they are residuals, set residuals" if not self.is_vector and len(main) else ""
            wanted = f"{expected + self.constraints}" if expected else f"more than {self.constraints}"
            raise OutputError(f"found {len(numbers)} numbers in {', '.join(self.files)}, expected {wanted}{hint}")
        limits = constraints if self.constraints else None
        if self.observations is None:
            return (
                Output(residuals=main, constraints=limits)
                if self.is_vector
                else Output(value=main if self.objectives > 1 else float(main[0]), constraints=limits)
            )
        names = tuple(name for each in self._instructions for name in each.names)[: len(main)] or None
        self.observations.residuals(main, names)  # raises if the predictions do not match the observations
        return Output(predictions=main, names=names, constraints=limits)

    def constraints_alone(self, folder: Path) -> Array | None:
        """Return the constraints of an evaluation that wrote NaN in place of its result, or else None."""
        if not self.constraints:
            return None
        try:
            with reading_nan():
                numbers = [x for index, name in enumerate(self.files) for x in self._numbers(folder / name, index)]
        except (ValueError, OverflowError, OSError, RecursionError):
            return None
        main, constraints = np.split(np.array(numbers, dtype=float), [max(0, len(numbers) - self.constraints)])
        is_complete = self.is_vector or self.observations is not None or len(main) == self.objectives
        is_skipped = is_complete and len(main) > 0 and np.isnan(main).all() and np.nan_to_num(constraints).any()
        return constraints if is_skipped else None

    def add_derivatives(self, output: Output, folder: Path, parameters: Sequence[str]) -> None:
        """Give a success the derivatives in its folder, or else the reason why it has none."""
        if self.jacobian is None:
            return
        if not (folder / self.jacobian).is_file():
            output.derivatives_error = f"the program wrote no {self.jacobian}"
            return
        vector = output.residuals if output.predictions is None else output.predictions
        names = output.names or (None if self.observations is None else self.observations._names)
        count = 1 if vector is None else len(vector)
        try:
            text = read_text(folder / self.jacobian)
            matrix = None
            if self.table is not None:
                printed = read_text(folder / self.files[0])
                matrix = self.table.jacobian(printed, text, self.jacobian, parameters, self.constraints)
            if matrix is None:
                matrix = read_jacobian_table(text, self.jacobian, parameters, count, self.constraints, names)
            output.derivatives = matrix[0] if vector is None else matrix
        except WrongShape as error:
            output.derivatives_error = f"{MISMATCH}: {error}\nfolder: {folder}"
        except ValueError as error:
            output.derivatives_error = str(error)

    def _numbers(self, path: Path, index: int) -> list[float]:
        if self._instructions:
            return self._instructions[index].read(read_bytes(path))
        if self.is_dakota:
            return dakota.read_results(read_text(path), self.responses, self.response_names)
        if self.table is not None:
            return list(self.table.numbers(read_text(path), self.constraints))
        if self._pattern is not None:
            return readers.by_pattern(read_text(path), self._pattern, every=self.is_vector)
        if self._keys is not None:
            return readers.by_keys(read_text(path), self._keys)
        if self._column is not None:
            return readers.by_column(read_text(path), self._column)[0 if self.is_vector else -self.responses :]
        if self.is_vector and self.count is None:
            return all_numbers(read_text(path))
        return last_numbers(read_tail(path, 2**20 + 100 * self.responses), self.responses)
