"""Parses numbers in the formats that programs print, including Fortran's."""

import re

import numpy as np

from .._util.types import Array

# Fortran writes D for E, and drops the letter when the exponent has three digits: 1.5D+03, -2.9-241.
_NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[eEdDqQ]([+-]?[0-9]+)|([+-][0-9]{3}))?")
_SPECIAL = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE | re.ASCII)
# A number with thousands separators, such as 1,234,567.8 or 1 234,5. The group is the separator.
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:([., '\u00a0\u202f\u2019])[0-9]{3})(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
GAP = re.compile(r"#?n/?a|n\.[ad]\.?|n/?d|null|none|missing|[-\u2013\u2014]+", re.IGNORECASE)  # nothing was measured
BELOW = re.compile(r"(?:<=?|\u2264)\s*(?=[-+\u2212]?[.,]?[0-9])")  # before a detection limit, as in <0.05
UNDETECTED = re.compile(
    r"n[./]? ?d\.?|b\.?d\.?l?\.?|b[lq][lq]|bloq|(?:< ?)?(?:l?lo[dq]|m?dl)|not detected|non-?detect|undetected"
    r"|below (?:lo[dq]|(?:the )?detection(?: limit)?)",
    re.IGNORECASE,
)
_FIELD = re.compile(r"[+-]?[0-9]*\.[0-9]+(?:[eEdD][+-][0-9]{2,3})?")
_MISSING = re.compile(
    r"[-\u2013\u2014?]+|\*+|#+|#(?:N/A|[A-Z/0]+[!?]?)|[+-]?(?:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?|1\.#\w+)"
    r"|n[./]? ?[adm]\.?|none|null|missing|fail\w*|err(?:or)?|overflow|undefined|b\.?d\.?l?\.?|(?:< ?)?lo[dq]"
    r"|no (?:data|value)|not (?:measured|detected|determined|available)|below (?:lo[dq]|(?:the )?detection(?: limit)?)",
    re.IGNORECASE,
)


def parse_number(text: str) -> float | None:
    """Return `text` as a float, which may be NaN or infinite, or None if it is not a number."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if found := _NUMBER.fullmatch(text):
        if found[3] and "." not in found[1]:
            return None  # without a decimal point, text such as 10-100 is a range and not an exponent
        return float(f"{found[1]}e{found[2] or found[3] or 0}")
    return float(text) if _SPECIAL.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """Return whether a table's cell is a number, perhaps with a decimal comma, thousands separators or a % sign."""
    cell = cell.removesuffix("%").rstrip()
    return bool(GROUPED.fullmatch(cell)) or parse_number(cell.replace(",", ".")) is not None


def is_missing(cell: str) -> bool:
    """Return whether a cell is a usual mark for a number that is absent, below a limit, or could not be computed."""
    if below := BELOW.match(cell):
        return is_number(cell[below.end() :])
    return bool(_MISSING.fullmatch(cell) or UNDETECTED.fullmatch(cell))


def adjacent_fields(token: str) -> list[str]:
    """Split Fortran fields that fill their width and so have no space between them, as in 1.5-2.5."""
    if parse_number(token) is None and len(token) < 10_000:
        parts = _FIELD.findall(token)
        if parts and "".join(parts) == token and all(part[0] in "+-" for part in parts[1:]):
            return parts
    return [token]


def plain_numbers(cells: list[str]) -> Array | None:
    """Convert many cells quickly. Returns None unless each is a finite number with, at most, a decimal point."""
    text = "".join(cells)
    if not text.isascii() or "_" in text:  # float() also accepts other scripts' digits, and 1_000
        return None
    try:
        if "D" in text:
            cells = [cell.replace("D", "E") for cell in cells]
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None
