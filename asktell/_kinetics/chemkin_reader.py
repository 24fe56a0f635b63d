"""Reads CHEMKIN files with Cantera's converter."""

import contextlib
import importlib
import io
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from . import mechanism_document as documents
from .chemkin_dialects import sections_of, standard_lines
from .chemkin_reactions import NUMBER, SourceLine, spelling_table
from .reactor import cantera

# How each kind of file is known, once its comments are removed. The first that fits counts.
_KINDS = {
    "reactions": re.compile(r"^[ \t]*(?:ELEM(?:ENTS)?|SPEC(?:IES)?|REAC(?:TIONS?)?)\b", re.IGNORECASE | re.MULTILINE),
    "thermodynamic data": re.compile(r"^[ \t]*THER(?:MO?)?\b|^.{70,79}1 *\n.{70,79}2 *$", re.IGNORECASE | re.MULTILINE),
    "transport data": re.compile(rf"^[ \t]*\S+[ \t]+[012](?:\.0*)?(?:,?[ \t]+{NUMBER}){{5}}(?!\S)", re.MULTILINE),
}
_FIRST_SECTIONS = dict(zip(_KINDS, ("", "THERMO", "TRANSPORT"), strict=True))


def read(texts: Mapping[Path, str]) -> tuple[Any, list[Path], list[str]]:
    """Return the gas of these files, their paths with the reactions first, and remarks on what is not used."""
    paths: dict[str, Path] = {}
    for path, text in texts.items():
        kind = _kind(path, text)
        if kind in paths:
            raise ValueError(f"both {paths[kind]} and {path} hold {kind}; give one file of each kind")
        paths[kind] = path
    if "reactions" not in paths:
        raise ValueError("no file has the sections ELEMENTS, SPECIES and REACTIONS")
    lines, species, remarks = dict[str, list[SourceLine]](), dict[str, str](), list[str]()
    for kind in filter(paths.__contains__, _KINDS):
        try:
            sections = sections_of(texts[paths[kind]], _FIRST_SECTIONS[kind], remarks)
            species |= spelling_table([name for line in sections.get("SPECIES", []) for name in line.code.split()])
            lines[kind] = list(standard_lines(sections, species, remarks))
        except ValueError as error:
            raise ValueError(f"{paths[kind].name}, {error}") from None
    with tempfile.TemporaryDirectory() as folder:
        for kind, rows in lines.items():
            Path(folder, kind).write_text("".join(f"{row.code}{row.comment}\n" for row in rows), encoding="ascii")
        try:
            gas = _convert({kind: Path(folder, kind) for kind in lines}, Path(folder, "converted.yaml"))
        except ValueError as error:
            raise ValueError(_with_own_lines(str(error), paths, lines)) from None
    return gas, [paths[kind] for kind in lines], list(dict.fromkeys(remarks))


def _kind(path: Path, text: str) -> str:
    bare = re.sub(r"!.*", "", text)
    for kind, pattern in _KINDS.items():
        if pattern.search(bare):
            return kind
    raise ValueError(f"{path} is neither Cantera YAML nor a CHEMKIN file of reactions, thermodynamic or transport data")


def _with_own_lines(message: str, paths: Mapping[str, Path], lines: Mapping[str, Sequence[SourceLine]]) -> str:
    """Replace the places in the rewritten files, which are named by their kinds, by those in the user's files."""

    def place(found: re.Match[str]) -> str:
        return f"{paths[found[1]].name}, line {lines[found[1]][int(found[2]) - 1].number}"

    return re.sub(rf"({'|'.join(lines)}) starting on line (\d+)", place, message)


def _convert(files: Mapping[str, Path], output: Path) -> Any:
    ct = cantera()
    converter = importlib.import_module("cantera.ck2yaml")
    arguments = [str(files[kind]) if kind in files else None for kind in _KINDS]
    with documents.without_warnings(), _captured(converter.logger) as log:
        try:
            parser, _ = converter.Parser.convert_mech(*arguments, out_name=str(output), quiet=True, permissive=True)
        except Exception as error:  # on malformed input, the converter raises errors of many kinds
            message = re.sub(r"Please check https\S+\s+for the correct Chemkin syntax\.", "", str(error))
            if "No thermo data" in message and "thermodynamic data" not in files:
                message = f"list the file of thermodynamic data too. {message}"
            raise ValueError(
                message if isinstance(error, converter.InputError) else f"{log.getvalue()} {message}"
            ) from None
        try:
            gas = documents.solution(output.read_text(encoding="ascii"))
        except ct.CanteraError as error:
            raise ValueError(_in_users_terms(str(error), parser)) from None
    return gas


def _in_users_terms(message: str, parser: Any) -> str:
    """Replace the quotations of the converted file in Cantera's message by the lines of the user's reactions."""
    reactions = [parser.reactions[int(number) - 1] for number in re.findall(r"^>.*# Reaction (\d+)", message, re.M)]
    cause = re.sub(r"^(?:[|>]|Error on lines? |\.\.\.| *\^).*", "", message, flags=re.MULTILINE)
    return " ".join([cause, *(f"See reactions starting on line {each.line_number + 1}: {each}." for each in reactions)])


@contextlib.contextmanager
def _captured(logger: Any) -> Iterator[io.StringIO]:
    """Collect what the converter prints, and undo its changes to its logger."""
    handlers, level, propagate = list(logger.handlers), logger.level, logger.propagate
    try:
        with contextlib.redirect_stdout(io.StringIO()) as log:
            yield log
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)
