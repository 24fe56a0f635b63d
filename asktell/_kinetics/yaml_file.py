"""Reads a YAML file as dicts, lists, text and numbers, quickly and within limits of size."""

import re
import reprlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .._io.text import read_text
from .._util import checks

MAX_BYTES = 10 * 2**20
MAX_VALUES = 5_000_000  # with aliases and merge keys written out; a file without them cannot hold more
MAX_DEPTH = 50  # ChemKED needs 8 levels

_IS_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?").fullmatch
_STANDARD = "tag:yaml.org,2002:"
_TAGS = {None, "!", *(_STANDARD + name for name in ("str", "int", "float", "null", "bool", "seq", "map"))}
_MAX_INTEGER_DIGITS = 18  # longer integers are read as floats


def read_yaml(path: Path) -> Any:
    """Return the one document of a file. A plain scalar is a number, None or text: NO is a species, and not False."""
    text = read_text(path, MAX_BYTES)
    try:
        return parse_yaml(text)
    except ValueError as error:
        raise ValueError(f"{path} {error}") from None


def parse_yaml(text: str) -> Any:
    """Like `read_yaml`. The message of a ValueError lacks its subject."""
    yaml = checks.optional_module("yaml", "kinetics")
    try:
        return _Builder(yaml.parse(text, yaml.CBaseLoader)).document()
    except yaml.YAMLError as error:
        raise ValueError(f"is not valid YAML: {' '.join(str(error).split())[:400]}") from None


class _Builder:
    """Builds a document from a parser's events, and counts the values that it would hold with aliases written out."""

    def __init__(self, events: Iterable[Any]) -> None:
        self._events = iter(events)
        self._anchors: dict[str, tuple[Any, int]] = {}  # the value, and how many values it holds
        self._count = 0

    def document(self) -> Any:
        starts = (event for event in self._events if type(event).__name__ == "DocumentStartEvent")
        documents = [value for _ in starts if (value := self._value(next(self._events), 0)) is not None]
        if len(documents) > 1:
            raise ValueError(f"holds {len(documents)} YAML documents; put each in a file of its own")
        return documents[0] if documents else None

    def _value(self, event: Any, depth: int) -> Any:
        kind, before = type(event).__name__, self._count
        if kind == "AliasEvent":
            if event.anchor not in self._anchors:
                raise _invalid(event, f"the alias *{event.anchor[:40]} has no complete anchor before it")
            value, count = self._anchors[event.anchor]
            self._add(count)
            return value
        if event.tag not in _TAGS:
            raise _invalid(event, f"the tag {reprlib.repr(event.tag)} is not supported")
        if depth > MAX_DEPTH:
            raise ValueError(f"is nested deeper than the limit of {MAX_DEPTH} levels")
        self._add(1)
        if kind == "ScalarEvent":
            value = _scalar(event)
        elif kind == "SequenceStartEvent":
            value = [self._value(child, depth + 1) for child in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor is not None:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _children(self) -> Iterator[Any]:
        while type(event := next(self._events)).__name__ not in ("SequenceEndEvent", "MappingEndEvent"):
            yield event

    def _mapping(self, depth: int) -> dict[Any, Any]:
        own: dict[Any, Any] = {}
        merged: dict[Any, Any] = {}
        for event in self._children():
            key, value = self._value(event, depth), self._value(next(self._events), depth)
            if isinstance(key, list | dict):
                raise _invalid(event, "a key must be text or a number")
            if key in own:
                raise _invalid(event, f"the key {reprlib.repr(key)} appears twice")
            if key != "<<":
                own[key] = value
                continue
            for source in reversed(value) if isinstance(value, list) else [value]:  # the first takes precedence
                if not isinstance(source, dict):
                    raise _invalid(event, "only mappings can be merged with <<")
                merged |= source
        return merged | own

    def _add(self, count: int) -> None:
        self._count += count
        if self._count > MAX_VALUES:
            raise ValueError(
                f"holds more than the limit of {MAX_VALUES:,} values, with aliases and merge keys expanded"
            )


def _scalar(event: Any) -> Any:
    text = event.value
    if event.tag == _STANDARD + "str" or (event.style and event.tag is None):
        return text
    if _IS_NUMBER(text):
        return int(text) if text.lstrip("+-").isdigit() and len(text) <= _MAX_INTEGER_DIGITS else float(text)
    return None if text in ("", "~", "null", "Null", "NULL") else text


def _invalid(event: Any, reason: str) -> ValueError:
    return ValueError(f"is not valid YAML: line {event.start_mark.line + 1}: {reason}")
