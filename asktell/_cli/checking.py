"""Makes one evaluation of a program, shows what was written and read, and looks for likely mistakes."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._io.text import read_tail, read_text
from .._outside import inputs
from .._outside.program import Program
from .._outside.templates import BraceTemplate
from .._running.loop import Loop
from .._running.progress import say
from .._scoring.output import Output
from .._util.display import printable
from .._util.types import Array
from . import uncertainty
from .interpolation_check import warnings_for_run
from .study import Study

_SHOWN_LINES = 20
_MAX_FIELDS = 10  # that are reported for one template


def check(study: Study) -> bool:
    """Evaluate the start without recording it, and return whether that succeeded."""
    program, loop, point = _trial(study)
    params = study.space.named(point)
    print(f"parameters: {params}")
    warnings = list(_input_warnings(program, params))
    outputs: dict[str, Output] = {}
    for name, experiment in program._experiments.items():
        outputs[name], folder = _show_run(
            name, experiment, params, shows_files=not outputs or bool(experiment._own.files)
        )
        if outputs[name].error is None:
            warnings += warnings_for_run(name, experiment, folder)
        elif name:
            print(f"failed:     {printable(str(outputs[name].error))}")
    output = program._joined(outputs)
    evaluation = loop.history.score(point, output)
    if not evaluation.failed:
        print(end="\n" * bool(study.experiments))
        _show_result(output, evaluation.residuals)
        value = np.asarray(evaluation.value).tolist()
        print(f"value:      {value!r}" + ("" if evaluation.feasible else "  (not feasible)"), flush=True)
    warn(warnings)
    if evaluation.failed:
        say(f"the evaluation failed: {evaluation.error}\n{output.details or ''}")
    return not evaluation.failed


def warn_of_inputs(study: Study) -> None:
    """Print those warnings of `check` that need no simulation."""
    program, _, point = _trial(study)
    warn(_input_warnings(program, study.space.named(point)))


def warn(warnings: Iterable[str], where: str = "") -> None:
    for warning in warnings:
        say(f"warning: {where}{printable(warning)}")


def _trial(study: Study) -> tuple[Program, Loop, Array]:
    """Return the program, a loop that is not to be run, and the point to try. A mistake raises ValueError."""
    loop = study.loop(program := study.program())
    uncertainty.check_study(study, loop)
    start = study.settings["x0"] or study.parameters.start()
    return program, loop, loop.trial_point(study.space._row("start", start))


def _show_run(name: str, program: Program, params: dict[str, Any], shows_files: bool) -> tuple[Output, Path]:
    """Run one experiment's simulation, and return its output and its folder."""
    folder, observations = program._new_folder(), program._reading.observations
    if name:
        print(f"\nexperiment: {printable(name)}")
    if program._constants:
        print(f"constants:  {program._constants}")
    for series in () if observations is None else observations._series:
        span = (
            f", {series.axis} {series.positions.min():g} to {series.positions.max():g}" if len(series.entries) else ""
        )
        print(printable(f"measured:   {series.column}, {len(series.entries)} points{span}"))
    print(f"command:    {program._arguments(params)}\nfolder:     {folder}", flush=True)
    output = program._attempt(params, folder)
    for verb, names in (("written", program._templates), ("read", program._reading.files)) if shows_files else ():
        for file in names:
            with contextlib.suppress(ValueError, OSError):
                lines = _lines_to_show(program, folder, file)
                print(f"{verb}: {file}", *(f"  | {printable(line.expandtabs()[:300])}" for line in lines), sep="\n")
    if output.error is None:
        program._add_derivatives(output, folder, params)
    return output, folder


def _lines_to_show(program: Program, folder: Path, file: str) -> list[str]:
    """Return the end of an output file, or the lines of a long input file that have fields."""
    if file in program._templates and isinstance(template := program._templates[file][0], BraceTemplate):
        written = read_text(folder / file).splitlines()
        pairs = enumerate(zip(written, template.text.splitlines(), strict=False), 1)
        if len(written) > _SHOWN_LINES and (lines := [f"{n}: {new}" for n, (new, old) in pairs if "{" in old]):
            return lines[: 5 * _SHOWN_LINES]
    return read_tail(folder / file, 4000).splitlines()[-_SHOWN_LINES:]


def _show_result(output: Output, residuals: Any) -> None:
    vectors = {"predictions": output.predictions, "residuals": residuals, "constraints": output.constraints}
    for name, vector in (vectors | {"jacobian": output.derivatives}).items():
        if vector is not None:
            print(f"{name + ':':12}{np.array2string(vector, threshold=60, prefix=' ' * 12)}")
    if output.derivatives is None and output.derivatives_error is not None:
        print(f"jacobian:   none: {output.derivatives_error}")


def _input_warnings(program: Program, params: dict[str, Any]) -> Iterator[str]:
    """Yield a sentence for each empty template, field that is not filled in, and name that reaches no input."""
    constants, params = program._all_constants, program._distinct[0]._own.values(params)
    names, values = [*params, *constants], {**program._seed, **params, **constants}
    templates = {template.source: template for each in program._distinct for template, _ in each._templates.values()}
    for template in templates.values():
        if not isinstance(template, BraceTemplate):  # a PEST template refuses any name that it does not know
            continue
        if not template.text.strip():
            yield f"the template {template.source} is empty"
            continue
        fields = list(inputs.unfilled_fields(template.render(values), values))
        for line, field, likeliest in sorted(fields, key=lambda each: each[2] is None)[:_MAX_FIELDS]:
            hint = "no parameter or constant has that name" if likeliest is None else f"did you mean {{{likeliest}}}?"
            yield f"{template.source}, line {line}: {field} is not filled in; {hint}"
        if not fields and not template.fields(values):
            yield f"the template {template.source} has no field, so it is the same in every simulation"
    if program._reading.is_dakota or _reads_parameters_file(program):
        return
    used = program._fields(names)
    for kind, given in (("parameter", params), ("constant", constants)):
        if unused := ", ".join(name for name in given if name not in used):
            yield f"unused {kind} {unused}: no command or template has its field, so it is only in parameters.json"


def _reads_parameters_file(program: Program) -> bool:
    """Return whether the command or one of its scripts mentions the file that has all the parameters."""
    command = [part.text for part in program._command]
    scripts = inputs.scripts(command, program._here)
    return "parameters.json" in " ".join(command) or any("parameters.json" in read_tail(p, 2**24) for p in scripts)
