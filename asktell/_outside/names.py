"""Checks the names of a study's parameters against the constants and the fields of its program."""

import difflib
import re
from collections.abc import Collection, Sequence

from .._util import checks
from .._util.seeds import RUN_SEED
from .program import Program


def check_names(program: Program, names: Sequence[str]) -> None:
    """Refuse a parameter called "here", and a field in the command that looks like a misspelt parameter."""
    check_clashes(program, names := program._given_names(names))
    constants = list(program._all_constants)
    for name, each in program._experiments.items():
        lacking = [constant for constant in constants if constant not in each._constants]
        for constant in filter(each._fields([*names, *constants]).__contains__, lacking) if lacking else ():
            raise ValueError(
                f"the experiment {name!r} has no constant {constant}, which the command or a template needs"
            )
    known = {name.lower(): name for name in (*names, *constants, "here", RUN_SEED)}
    for part in program._command:
        for field in re.findall(r"(?<!\$)\{(\w+)(?::[^{}]*)?\}", part.text):
            close = difflib.get_close_matches(field.lower(), known, n=1, cutoff=0.75)
            if field not in (*names, *constants, "here", RUN_SEED) and (close or part.text == f"{{{field}}}"):
                raise ValueError(f"command: {checks.unknown('parameter', field, known.values())}")


def check_clashes(program: Program, names: Collection[str]) -> None:
    if "here" in names:
        raise ValueError("a parameter cannot be called 'here': in a command, {here} is the study's folder")
    for name in program._all_constants.keys() & names:
        raise ValueError(f"{name} is both a parameter and a constant; rename one of them")
