"""PEST instruction files, which say where each number is in a program's output."""

import re
from collections.abc import Sequence
from typing import Self

import attrs

from .._io.text import decode_unchanged
from .numbers import OutputError, number

# In PEST's terms these are: line advance, tab, whitespace, and the non-fixed, fixed and semi-fixed observations.
_INSTRUCTIONS = {
    "down": r"[lL]([0-9]{1,9})",
    "tab": r"[tT]([0-9]{1,9})",
    "blank": r"[wW]",
    "free": r"!([^!\s]+)!",
    "fixed": r"\[([^\]\s]+)\]([0-9]{1,9}):([0-9]{1,9})",
    "touching": r"\(([^)\s]+)\)([0-9]{1,9}):([0-9]{1,9})",
}
_OBSERVATIONS = ("free", "fixed", "touching")  # the kinds that read a number
_BLANKS = re.compile(r"[ \t](?=[^ \t])")  # the last of a run
_WORD = re.compile(r"[^\s,]+", re.ASCII)


@attrs.frozen
class _Step:
    """One instruction. Its `kind` is "marker" or a key of `_INSTRUCTIONS`, and `line` is its line in the file."""

    kind: str
    arguments: tuple[str, ...]
    line: int


@attrs.frozen
class Instructions:
    """A parsed instruction file.

    Attributes:
        lines: The steps of each instruction line. The first step always moves to another line of the output.
        names: The names of the observations, case-folded, in the order in which they are read.
        source: The name of the file, for error messages.
    """

    lines: list[list[_Step]]
    names: list[str]
    source: str

    @classmethod
    def parse(cls, text: str, source: str) -> Self:
        first, *rest = text.split("\n")
        header = re.fullmatch(r"\s*[pj]if\s+([^\w\s!\[\]():&])\s*", first, re.IGNORECASE)
        if not header:
            raise ValueError(f"{source}, line 1: expected 'pif' and a marker delimiter such as @, got {first[:40]!r}")
        mark = re.escape(header[1])
        lines: list[list[_Step]] = []
        for line, row in enumerate(rest, 2):
            words = re.findall(rf"{mark}[^{mark}]+{mark}|![^!\s]+!|[^\s{mark}]+|{mark}", row)
            is_continuation = words[:1] == ["&"] and bool(lines)
            steps = [_parse_step(word, header[1], source, line) for word in words[is_continuation:]]
            if is_continuation:
                lines[-1] += steps
            elif steps and steps[0].kind not in ("down", "marker"):
                raise ValueError(f"{source}, line {line}: a line must begin with a line advance (l1) or a marker")
            elif steps:
                lines.append(steps)
        reads = [step for steps in lines for step in steps if step.kind in _OBSERVATIONS]
        names: dict[str, None] = {}
        for step in reads:
            name = step.arguments[0].casefold()
            if name in names:
                raise ValueError(f"{source}, line {step.line}: {name!r} is read twice; give each number its own name")
            if name != "dum":  # PEST's name for a number that is skipped
                names[name] = None
        if not names:
            raise ValueError(f"{source} reads no number; add an observation such as !name!")
        return cls(lines, list(names), source)

    def read(self, output: bytes | str) -> list[float]:
        """Return a number for each of `names`. Raises OutputError if the output does not fit the instructions."""
        text, encoding = (output, "utf_8") if isinstance(output, str) else decode_unchanged(output, "the output")
        # A carriage return alone, as a progress display prints it, ends a line only in a file without line feeds.
        text = text.replace("\r\n", "\n") if "\n" in text else text.replace("\r", "\n")
        encoding = encoding if encoding == "utf_8" else "cp1252"
        cursor = _Cursor(_as_bytes(text, encoding).removesuffix("\n").split("\n"), encoding)
        for steps in self.lines:
            leading = next((i for i, step in enumerate(steps) if step.kind != "marker"), len(steps))
            step = steps[0]
            try:
                if leading:
                    cursor.find([step.arguments[0] for step in steps[:leading]])
                for step, following in zip(steps[leading:], [*steps[leading + 1 :], None], strict=False):
                    cursor.execute(step, following.arguments[0] if following and following.kind == "marker" else None)
            except OutputError as error:
                raise OutputError(f"line {cursor.row + 1}: {error} ({self.source}, line {step.line})") from None
        return cursor.values


def check_distinct(files: Sequence[Instructions]) -> None:
    """Raise ValueError if two instruction files read the same name, since only one of the numbers would be used."""
    sources = dict[str, str]()
    for file in files:
        for name in file.names:
            if name in sources:
                raise ValueError(f"{name!r} is read by both {sources[name]} and {file.source}")
            sources[name] = file.source


def _as_bytes(text: str, encoding: str) -> str:
    """Return text with one character for each of its bytes, which is how PEST counts columns."""
    return text.encode(encoding, "replace").decode("latin-1")


def _parse_step(word: str, delimiter: str, source: str, line: int) -> _Step:
    if len(word) > 2 and word[0] == delimiter:
        return _Step("marker", (word[1:-1],), line)
    for kind, pattern in _INSTRUCTIONS.items():
        if found := re.fullmatch(pattern, word):
            positions = found.groups()[1:] if kind in _OBSERVATIONS else found.groups()  # without the name
            numbers = [int(text) for text in positions]
            if 0 not in numbers and numbers == sorted(numbers):
                return _Step(kind, found.groups(), line)
    raise ValueError(f"{source}, line {line}: {word[:40]!r} is not a valid instruction")


@attrs.define
class _Cursor:
    """A position in the program's output, and the numbers read so far."""

    rows: list[str]  # with one character for each byte
    encoding: str
    row: int = -1
    column: int = 0  # the number of bytes of the row that have been consumed
    values: list[float] = attrs.Factory(list)

    def find(self, markers: list[str]) -> None:
        """Move to the next row that has all the markers in this order."""
        pattern = re.compile("".join(f"(?>.*?{re.escape(_as_bytes(marker, self.encoding))})" for marker in markers))
        for row in range(self.row + 1, len(self.rows)):
            if found := pattern.match(self.rows[row]):
                self.row, self.column = row, found.end()
                return
        raise OutputError(f"the marker {' '.join(markers)!r} was not found in the rest of the output")

    def execute(self, step: _Step, next_marker: str | None) -> None:
        """Carry out one instruction. A non-fixed observation ends at `next_marker`, if there is one."""
        if step.kind == "down":
            if self.row + int(step.arguments[0]) >= len(self.rows):
                raise OutputError("the output ends too soon for the line advance")
            self.row, self.column = self.row + int(step.arguments[0]), 0
        elif step.kind == "tab":
            self.column = int(step.arguments[0])
        elif step.kind == "marker":
            self._advance_past(re.escape(_as_bytes(step.arguments[0], self.encoding)), repr(step.arguments[0]))
        elif step.kind == "blank":
            # A comma counts only where no blank follows, and PEST would fail.
            has_blank = _BLANKS.search(self.rows[self.row], self.column)
            self._advance_past(_BLANKS.pattern if has_blank else r",(?=[^\s,])", "a further word")
        else:
            word = self._word(step, next_marker and _as_bytes(next_marker, self.encoding))
            if step.arguments[0].casefold() != "dum":
                self.values.append(number(word.encode("latin-1").decode(self.encoding, "replace")))

    def _advance_past(self, pattern: str, what: str, end: int | None = None) -> str:
        text = self.rows[self.row]
        found = re.compile(pattern, re.ASCII).search(text, self.column, len(text) if end is None else end)
        if not found:
            raise OutputError(f"{what} was not found in the rest of the line")
        self.column = found.end()
        return found[0]

    def _word(self, step: _Step, next_marker: str | None) -> str:
        text = self.rows[self.row]
        if step.kind == "free":
            word = _WORD.search(text, self.column)
            end = text.find(next_marker, word.start() + 1) if next_marker and word else -1
            return self._advance_past(_WORD.pattern, "a number", None if end < 0 else end)
        first, last = int(step.arguments[1]) - 1, int(step.arguments[2])
        if step.kind == "fixed":
            self.column = last
            return text[first:last]
        for word in _WORD.finditer(text):
            if word.start() < last and word.end() > first:
                self.column = word.end()
                return word[0]
        raise OutputError(f"columns {first + 1} to {last} are blank")
