"""Reads an XML file within limits of size, and without a DTD, whose entities could expand or open other files."""

from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ..._io.text import read_text

MAX_BYTES = 20 * 2**20
MAX_ELEMENTS = 500_000
MAX_DEPTH = 50  # ReSpecTh needs 5 levels


def read_xml(path: Path) -> Element:
    """Return the root element. Tags lose their namespace prefixes."""
    builder, depth, count = TreeBuilder(), 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > MAX_DEPTH:
            raise ValueError(f"{path} is nested deeper than the limit of {MAX_DEPTH} levels")
        if count > MAX_ELEMENTS:
            raise ValueError(f"{path} holds more than the limit of {MAX_ELEMENTS:,} elements")
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse_doctype(*_: object) -> None:
        raise ValueError(f"{path} has a DOCTYPE, which could define entities; remove it")

    # Editors change a file's encoding and leave its declaration, so the text is decoded as that of any other file.
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, builder.data
    parser.StartDoctypeDeclHandler = refuse_doctype
    text = read_text(path, MAX_BYTES)
    body = text.lstrip("\ufeff \t\n")  # nothing may come before the declaration
    try:
        parser.Parse(body.encode(), True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(body))
        raise ValueError(f"{path} is malformed XML: line {line}: {expat.ErrorString(error.code)}") from None
    return builder.close()
