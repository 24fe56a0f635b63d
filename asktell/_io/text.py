"""Reads text files in any of the common encodings and line endings."""

import codecs
import math
import os
import re
import unicodedata
from pathlib import Path

MAX_BYTES = 256 * 2**20
# In order of preference. Latin-1 stands in for Windows-1252 where that leaves a byte undefined.
_ENCODINGS = ("utf_8", "utf_16", "utf_32", "cp1252", "latin_1", "utf_16_le", "utf_16_be")
_NOT_ASCII = re.compile(r"[^\t\n\r -~]")


def read_text(path: str | os.PathLike[str], largest: int = MAX_BYTES) -> str:
    return decode(read_bytes(path, largest), str(path))


def read_verbatim(path: Path) -> tuple[str, str]:
    """Return the unchanged text of a file, and its encoding.

    Encoding the text with errors="surrogateescape" gives the original bytes, apart from any byte-order mark.
    """
    data = read_bytes(path)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16"), "utf-16"
    return data.decode("utf-8-sig", "surrogateescape"), "utf-8"


def read_tail(path: Path, size: int) -> str:
    """Return about the last `size` bytes of a file as text. Bytes that cannot be decoded are replaced."""
    with path.open("rb") as file:
        is_utf16 = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        skipped = file.seek(max(0, file.seek(0, os.SEEK_END) - size))
        text = read_text(path)[-size:] if is_utf16 else file.read().decode(errors="replace").replace("\0", " ")
    if not skipped:
        return text
    return text.partition("\n")[2] or text  # drop the incomplete first line, unless it is the only one


def read_bytes(path: str | os.PathLike[str], largest: int = MAX_BYTES) -> bytes:
    with Path(path).open("rb") as file:
        if os.fstat(file.fileno()).st_size > largest:
            raise ValueError(f"{path} is larger than the limit of {largest // 2**20} MB")
        return file.read(largest)


def decode(data: bytes, source: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252, and convert every line ending to a newline."""
    text, _ = decode_unchanged(data, source)
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def decode_unchanged(data: bytes, source: str) -> tuple[str, str]:
    """Return the text with its own line endings and without a byte-order mark, and the encoding that was found."""
    import charset_normalizer

    # Its own ranking is for prose, and takes the UTF-8 of a header such as "µ,°C" for Windows-1252. So no reading is
    # rejected for looking odd, and the one that is most nearly ASCII wins.
    readings = charset_normalizer.from_bytes(
        data, cp_isolation=list(_ENCODINGS), threshold=math.inf, language_threshold=math.inf, preemptive_behaviour=False
    )
    best = min(readings, key=lambda each: (_oddness(str(each)[:1000]), _ENCODINGS.index(each.encoding)))
    if "\0" in str(best):
        raise ValueError(f"{source} is not a text file; save a spreadsheet as CSV")
    return str(best), best.encoding


def _oddness(text: str) -> float:
    return len(_NOT_ASCII.findall(text)) / max(len(text), 1)
