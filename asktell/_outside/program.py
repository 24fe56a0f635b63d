"""An external program as an objective."""

import copy as copying
import errno
import functools
import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from .._io import processes
from .._io.text import read_tail, read_verbatim
from .._measurements.observations import Observations, experiments_of
from .._scoring.output import MISMATCH, MISSING, Output
from .._util import checks
from .._util.seeds import DEFAULT_SEED, RUN_SEED, derived_seed
from . import dakota as dakota_files
from . import inputs
from .experiments import OwnInputs, joined_output
from .input_files import copied_paths, string_list, template_paths
from .reading import STDERR, STDOUT, Reading, inside_folder
from .templates import BraceTemplate, Template, as_written, field_names, parse_template, until_unchanged, with_elements

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT)
_MIN_FREE_BYTES = 4096  # with less than one block free, the disk counts as full
_LOG_TAIL_BYTES = 1500  # how much of a failed program's output is quoted


class Program:
    """An objective that runs a command in a new folder, without a shell, and reads the result from its output.

    Give it to `minimize` or `fit` in place of a function, or call it with a dict of parameters. Each evaluation's
    folder holds `parameters.json`, `stdout.txt` and `stderr.txt`. The folders of failed evaluations are kept.

    Args:
        command: The program and its arguments. `{name}` and `{name:.6e}` stand for a parameter, `{here}` for `here`.
            Here and in templates, `{run_seed}` stands for a seed that differs from one simulation to the next.
        here: The folder that paths are relative to. By default the current one.
        templates: A dict from the name of each input file to the path of its template, which is text with `{name}`
            fields or a PEST template. Or a list of paths, in which case `model.in.tpl` is written as `model.in`.
        copy: Files and folders, or patterns such as "data/*.dat", to copy into each evaluation's folder.
        timeout: Seconds after which the program and all its children are killed.
        retries: How often to repeat an evaluation that failed.
        runs: Where to make the evaluations' folders. By default the system's temporary folder.
        keep: Keep the folders of successful evaluations too.
        output: "stdout", or the file to read. Its last number is the value, unless one of `pattern`, `key`, `column`,
            `instructions` and `dakota` is given.
        pattern: A regular expression whose groups are the numbers. Its last match is used, or all of its matches for
            residuals and predictions.
        key: A JSON key, such as "fit.error", or a list of keys.
        column: A table's column, by its header or its position from 1. A single value is taken from the last row.
            With observations, by default the columns that are named like the measured ones.
        instructions: A PEST instruction file, or a dict from output file to instruction file.
        dakota: Call the command as Dakota calls a driver, with the arguments `params.in results.out`. True, or the
            names of the responses if the driver does not use those that Dakota gives by default.
        residuals: True if the numbers are residuals, or else how many residuals there are.
        observations: Measurements of which the numbers are predictions. With a list of them, or a dict by name, an
            evaluation runs the command once for each, with its constants. These simulations share the `workers`.
        objectives: How many objective values there are.
        constraints: How many of the numbers, at the end, are constraint values. Each experiment has that many.
            A program that skips its objective may write NaN in its place, and the constraint values are still used.
        jacobian: The file in which the program gives the derivatives of its numbers: a row for each, and a column for
            each parameter, by name or in order. An evaluation that writes no such file has no derivatives.

    Example:
        >>> import sys
        >>> import asktell
        >>> command = [sys.executable, "-c", "print('error =', ({a} - 1) ** 2)"]
        >>> program = asktell.Program(command, timeout=60)
        >>> program({"a": 3.0})
        4.0
        >>> asktell.minimize(program, {"a": (0, 4)}, budget=3, seed=1).evaluations
        3
    """

    # The defaults serve pickles of release 0.1.0.
    _by_experiment: Mapping[str, "Program"] = {}
    _constants: Mapping[str, Any] = {}
    _input_digests: Mapping[str, Any] = {}
    _own = OwnInputs()
    _seed: Mapping[str, int] = {RUN_SEED: DEFAULT_SEED}  # a parameter or a constant of the same name comes first

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        *,
        here: str | os.PathLike[str] = ".",
        templates: Mapping[str, Any] | Sequence[Any] = (),
        copy: Sequence[Any] = (),
        timeout: float | None = None,
        retries: int = 0,
        runs: str | os.PathLike[str] | None = None,
        keep: bool = False,
        output: str | None = None,
        pattern: str | None = None,
        key: str | Sequence[str] | None = None,
        column: str | int | Sequence[str | int] | None = None,
        instructions: str | Mapping[str, str] | None = None,
        dakota: bool | Sequence[str] = False,
        residuals: bool | int = False,
        observations: Observations | Sequence[Observations] | Mapping[str, Observations] | None = None,
        objectives: int = 1,
        constraints: int = 0,
        jacobian: str | None = None,
    ) -> None:
        self._here = Path(here).absolute()
        self._command = [BraceTemplate(part, "command") for part in string_list("command", command)]
        if not self._command:
            raise ValueError("command must name a program, got an empty list")
        self._timeout = None if timeout is None else checks.positive("timeout", timeout)
        self._retries = checks.integer("retries", retries, 0, 1000)
        self._keep = checks.boolean("keep", keep)
        self._runs = None if runs is None else self._here / runs
        experiments = (
            {"": observations} if isinstance(observations, Observations | None) else experiments_of(observations)
        )
        method = (output, pattern, key, column, instructions, dakota, residuals, objectives, constraints)
        readings = {name: Reading(self._here, *method, each, jacobian) for name, each in experiments.items()}
        self._reading = next(iter(readings.values()))
        self._copy: list[Path] = []
        self._templates: dict[str, tuple[Template, str]] = {}
        self._add_files(templates, copy)
        digests = {name: inputs.content_digest(self._here / path) for name, path in template_paths(templates).items()}
        self._input_digests = {"templates": digests}
        if isinstance(observations, Observations):
            self._constants = observations.constants
        elif observations is not None:
            self._divide(readings, experiments_of(observations))

    def _add_files(self, templates: Any, copy: Any) -> dict[str, Path]:
        """Add input files, which replace those of the same name, and return the source of each by that name."""
        copied = {path.name: path for path in copied_paths(self._here, copy, self._runs)}
        self._copy = [path for path in self._copy if path.name not in copied] + list(copied.values())
        self._templates = {name: each for name, each in self._templates.items() if name not in copied}
        templates = template_paths(templates)
        for name, path in templates.items():
            text, encoding = read_verbatim(self._here / path)
            self._templates[inside_folder("a key of templates", name)] = parse_template(text, str(path)), encoding
        if clash := set(self._templates) & set(self._reading.written):
            raise ValueError(f"{min(clash)} is both an input and the output, so an input could be read as a result")
        return copied | {name: self._here / path for name, path in templates.items()}

    def _specialize(self, own: OwnInputs, templates: Any = (), copy: Any = ()) -> None:
        """Give one of the `_experiments` its own parameters, and input files in addition to those of all."""
        sources, written = self._add_files(templates, copy), self._reading.written
        self._own = attrs.evolve(own, files={n: inputs.content_digest(path, written) for n, path in sources.items()})

    def _expand_vectors(self, sizes: Mapping[str, int]) -> None:
        """Let the field `{k}` stand for all the parameters `k[0]`, `k[1]` and so on, given how many there are."""
        expanded = functools.cache(functools.partial(with_elements, sizes=sizes))
        command = [each for part in self._command for each in expanded(part, is_argument=True)]
        for program in (self, *self._by_experiment.values()):
            program._command = command
            program._templates = {
                name: (expanded(each, is_argument=False)[0] if isinstance(each, BraceTemplate) else each, encoding)
                for name, (each, encoding) in program._templates.items()
            }

    def _divide(self, readings: dict[str, Reading], experiments: dict[str, Observations]) -> None:
        """Make a program for each experiment. This one's reading then describes the result of them all."""
        tables = [reading.table for reading in readings.values() if reading.table is not None]
        if any(table.is_by_order for table in tables) and len({tuple(t.matching.outputs) for t in tables}) > 1:
            raise ValueError(
                "the experiments measure different columns, so one setting of column or key cannot fit them all; "
                'leave it out, and give the observations column = { measured = "output" } where the names differ'
            )
        programs = {name: copying.copy(self) for name in readings}
        for name, program in programs.items():
            program._reading, program._constants = readings[name], experiments[name].constants
        self._by_experiment, self._reading = programs, copying.copy(self._reading)
        self._reading.observations, self._reading.table = Observations._joined(experiments), None
        self._reading.constraints *= len(programs)

    def __call__(self, params: Any) -> Any:
        """Evaluate one point, and return its value or residuals. With constraints, return (that, constraints).

        Raises:
            RuntimeError: The evaluation failed. The message says why.
        """
        output = self._run(self.as_written(params))
        if output.error is not None:
            raise RuntimeError(f"{output.error}\n{output.details}")
        found = output.value if output.residuals is None else output.residuals
        if output.predictions is not None and self._reading.observations is not None:
            found = self._reading.observations.residuals(output.predictions, output.names)
        return found if output.constraints is None else (found, output.constraints)

    def as_written(self, params: Any) -> dict[str, Any]:
        """Return the parameters as the program receives them, rounded by formats and field widths.

        This is the point to pass to `tell`.
        """
        if not isinstance(params, Mapping):
            params = {f"x{i}": value for i, value in enumerate(checks.floats("params", params).ravel())}
        params = {name: value.item() if isinstance(value, np.generic) else value for name, value in params.items()}
        return until_unchanged(self._round, params)

    def _round(self, params: dict[str, Any]) -> None:
        """Round the parameters as each experiment writes them."""
        for program in self._distinct:
            own, given = program._own, {**self._seed, **program._own.values(params), **program._constants}
            written = as_written(program._all_templates, given)
            params |= {name: written[own.names.get(name, name)] for name in params if own.takes(name)}

    def __repr__(self) -> str:
        return f"Program({[part.text for part in self._command]})"

    @property
    def _experiments(self) -> Mapping[str, "Program"]:
        """The program that makes each simulation, by the experiment's name. A lone one is called ""."""
        return self._by_experiment or {"": self}

    @property
    def _distinct(self) -> list["Program"]:
        """The `_experiments` that have inputs of their own, and one of the others, which all have the same fields."""
        experiments = self._experiments.values()
        plain = next((each for each in experiments if not each._own.identity), None)
        return [each for each in experiments if each is plain or each._own.identity]

    @property
    def _all_templates(self) -> list[Template]:
        return [*self._command, *(template for template, _ in self._templates.values())]

    @property
    def _identity(self) -> dict[str, Any]:
        """The settings that determine the results, as far as they are known. A journal records them."""
        experiments, pairing, is_log, method = [], [], [], dict[str, Any]()
        for program in self._experiments.values():
            observations, table = program._reading.observations, program._reading.table
            matching = None if observations is None else observations._matching
            predicts = matching and inputs.digest(matching.identity)
            experiments.append({"constants": program._constants, "predicts": predicts} | program._own.identity)
            if matching is not None and matching.along is not None:
                method["along"] = True
                pairing.append(matching.pairing[:2])
                is_log.append(matching.is_log)
            elif table is not None and table.pattern is None and table.matching.pairing:
                pairing.append(table.matching.pairing)
            method |= {"match": True} if matching is not None and matching.match else {}
        method["pairing"] = inputs.digest(pairing) if pairing else None
        method["interpolation"] = inputs.digest("cubic", is_log) if is_log else None
        found = {**self._file_digests(), "instructions": self._reading.instruction_digests, "experiments": experiments}
        return {"command": [part.text for part in self._command], **self._reading.identity, "inputs": found} | method

    def _file_digests(self) -> dict[str, Any]:
        """Return a hash of each template as it was read, and of each copied file or folder as it is now."""
        replaced = (*self._templates, *self._reading.written)
        copied = {path.name: inputs.content_digest(path, replaced) for path in self._copy}
        return {**self._input_digests, "copy": copied}

    def _script_digests(self) -> dict[str, str]:
        """Return a hash of each script in the command, by its path within `here`, or else by its name."""
        here = self._here
        return {
            path.relative_to(here).as_posix() if path.is_relative_to(here) else path.name: inputs.content_digest(path)
            for path in inputs.scripts([part.text for part in self._command], here)
        }

    @property
    def _all_constants(self) -> dict[str, Any]:
        return {name: value for each in self._experiments.values() for name, value in each._constants.items()}

    def _given_names(self, names: Sequence[str]) -> list[str]:
        """Return the names under which the program gets the parameters, given those of the study."""
        return list(next(iter(self._experiments.values()))._own.values(dict.fromkeys(names)))

    def _fields(self, names: Sequence[str]) -> set[str]:
        """Return those of the program's `names` that the command or a template has a field for."""
        templates = [template for each in self._distinct for template in each._all_templates]
        return {name for template in templates for name in field_names(template, [*names, RUN_SEED])} & set(names)

    def _takes_seed(self, names: Sequence[str]) -> bool:
        """Whether there is a field for the seed, given the `names` of the parameters."""
        names = [*self._given_names(names), *self._all_constants]
        return RUN_SEED not in names and RUN_SEED in self._fields([*names, RUN_SEED])

    def _with_seed(self, seed: int) -> "Program":
        """Return a copy for one evaluation. Each of several experiments gets a seed that follows from this one."""
        program = copying.copy(self)
        program._seed = {RUN_SEED: seed}
        program._by_experiment = {
            name: each._with_seed(derived_seed(seed, index))
            for index, (name, each) in enumerate(self._by_experiment.items())
        }
        return program

    def _run(self, params: Mapping[str, Any]) -> Output:
        """Evaluate one point, one experiment after another. A failure is returned as an `Output` with an error."""
        outputs = {}
        for name, program in self._experiments.items():
            outputs[name] = program._run_once(params)
            if outputs[name].error is not None:
                break
        return self._joined(outputs)

    def _joined(self, outputs: Mapping[str, Output]) -> Output:
        """Return the result of an evaluation, given that of each experiment, or at least one failure."""
        if not self._by_experiment:
            return outputs[""]
        return joined_output({name: each._reading for name, each in self._by_experiment.items()}, outputs)

    def _run_once(self, params: Mapping[str, Any], on_success: Callable[[Path], None] | None = None) -> Output:
        """Simulate one experiment, with retries. `on_success` gets its folder before that is deleted."""
        start = time.monotonic()
        for _ in range(self._retries + 1):
            folder = self._new_folder()
            output = self._attempt(params, folder)
            if output.error is None or (output.constraints is not None and (output.constraints > 0).any()):
                break
        if output.error is None:
            self._add_derivatives(output, folder, params)
            if on_success is not None:
                on_success(folder)
        if output.error is None and not self._keep and not (output.derivatives_error or "").startswith(MISMATCH):
            shutil.rmtree(folder, ignore_errors=True)
        return attrs.evolve(output, seconds=time.monotonic() - start)

    def _add_derivatives(self, output: Output, folder: Path, params: Mapping[str, Any]) -> None:
        self._reading.add_derivatives(output, folder, list(self._own.values(params)))
        if output.derivatives is not None and self._own.names:
            output.derivatives = self._own.widened(output.derivatives, params)

    def _new_folder(self) -> Path:
        if self._runs is not None:
            self._runs.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=time.strftime("run-%Y%m%d-%H%M%S-"), dir=self._runs))

    def _arguments(self, params: Mapping[str, Any]) -> list[str]:
        values = {**self._seed, **self._own.values(params), **self._constants, "here": str(self._here)}
        program, *arguments = (part.render(values) for part in self._command)
        if "/" in program and (self._here / program).is_file():
            program = str(self._here / program)
        elif program in ("python", "python3") and not shutil.which(program):
            program = sys.executable
        return [program, *arguments, *([dakota_files.PARAMETERS, *self._reading.files] * self._reading.is_dakota)]

    def _attempt(self, params: Mapping[str, Any], folder: Path) -> Output:
        """Write the inputs into `folder`, run the program there once, and read its output."""
        self._write_inputs({**self._own.values(params), **self._constants}, folder)
        error = self._execute(self._arguments(params), folder)
        if error is None:
            try:
                return self._reading.read(folder)
            except ValueError as exception:
                error = str(exception)
            if (constraints := self._reading.constraints_alone(folder)) is not None:
                return Output(error=MISSING, constraints=constraints, details=f"folder: {folder}")
        if shutil.disk_usage(folder).free < _MIN_FREE_BYTES:  # stop the study, since the point did not cause this
            raise OSError(errno.ENOSPC, f"the disk that holds {folder} is full")
        tails = {
            name: read_tail(folder / name, _LOG_TAIL_BYTES).strip()
            for name in (STDERR, STDOUT)
            if (folder / name).exists()
        }
        shown = [f"end of {name}:\n{tail}" for name, tail in tails.items() if tail][:1]
        return Output(error=error, details="\n".join([f"folder: {folder}", *shown]))

    def _write_inputs(self, params: Mapping[str, Any], folder: Path) -> None:
        for path in self._copy:
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, folder / path.name)
        files = {"parameters.json": json.dumps(dict(params), indent=1, default=str).encode()}
        for name, (template, encoding) in self._templates.items():
            files[name] = template.render({**self._seed, **params}).encode(encoding, "surrogateescape")
        if self._reading.is_dakota:
            text = dakota_files.parameters_file(params, self._reading.response_names)
            files[dakota_files.PARAMETERS] = text.encode()
        # An old output file among the copied files must never be read as this evaluation's result.
        for name in (*files, *self._reading.written):
            (folder / name).unlink(missing_ok=True)
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)

    def _execute(self, arguments: list[str], folder: Path) -> str | None:
        """Run the program, and return the reason for its failure, or None if it succeeded."""
        timeout = min(filter(None, (self._timeout, processes.terms.get().timeout)), default=None)
        with (folder / STDOUT).open("wb") as stdout, (folder / STDERR).open("wb") as stderr:
            try:
                group = processes.Group(arguments, cwd=folder, stdout=stdout, stderr=stderr)
            except (OSError, ValueError) as error:
                if getattr(error, "errno", None) in _NO_SPACE:
                    raise
                return f"cannot start {arguments[0]!r}: {getattr(error, 'strerror', error)}"
        try:
            if not processes.wait_until(group.has_exited, timeout):
                return f"timeout after {timeout:g} s"
        finally:
            group.end()
        if not group.process.returncode:
            return None
        time.sleep(processes.terms.get().failure_delay)
        return f"the program {group.ending()}"
