"""Matches the names of a table's columns, which may be followed by units."""

import re
from collections.abc import Sequence

_WITH_UNIT = re.compile(r"(.*?\S)( ?)(?:\((.{1,40})\)|\[(.{1,40})\]|(?<= )/ (.{1,40}))")
_SYMBOL = re.compile(
    r"[pnuµμmcdhkMG]?(?:s|sec|m|g|[lL]|mol|M|K|Pa|bar|J|cal|W|V|A|N|Hz|eV)|[°º]? ?[CF]|°|%|‰|a\.? ?u\.?"
    r"|(?i:min|h|hr|d|yr|atm|torr|psi|pp[mb]v?|rpm|deg ?[cf]?|rad|wt|vol|od|kelvin|celsius|dimensionless"
    r"|(?:milli|micro)?(?:second|sec|minute|min|hour|hr|day|week|year|meter|metre|gram|liter|litre|mole|count|cell)s?)"
)
_BETWEEN_SYMBOLS = re.compile(r"[\s/*·^()\[\]0-9⁻¹²³-]+|(?=%)")
_PERCENT = re.compile(r"%|(?<![a-z])(?:pct|per ?cent(?:age)?)(?![a-z])", re.IGNORECASE)
_REMARK = re.compile(r"notes?|remarks?|comments?|description|bemerkung(?:en)?|kommentar|remarques?", re.IGNORECASE)


def names_remarks(name: str) -> bool:
    return bool(_REMARK.fullmatch(name))


def mentions_percent(text: str) -> bool:
    return bool(_PERCENT.search(text))


def split_unit(column: str) -> tuple[str, str]:
    """Return the name and the unit in "time (s)", "time [s]" or "time / s". The unit is empty if there is none."""
    found = _WITH_UNIT.fullmatch(" ".join(column.split())) if len(column) < 200 else None
    if not found:
        return column, ""
    unit = (found[3] or found[4] or found[5]).strip()
    # Without a space, the brackets may belong to the name, as in CH2(S) or y[1].
    return (found[1], unit) if found[2] or unit == "-" or is_unit(unit) else (column, "")


def is_unit(text: str) -> bool:
    """Return whether the text consists of common units, as "mol/L" and "1/s" do."""
    symbols = [symbol for symbol in _BETWEEN_SYMBOLS.split(text) if symbol]
    is_quantity = re.match(r"(?!1 ?/|10\^)[-+.]?[0-9]", text)  # such as "5 min"
    return bool(symbols) and not is_quantity and all(map(_SYMBOL.fullmatch, symbols))


def find_columns(header: Sequence[str], name: str) -> list[int]:
    """Return the positions of the columns that match a name best: in its own case first, and without a unit first."""
    folded = " ".join(name.split()).casefold()
    likely = [(i, " ".join(column.split())) for i, column in enumerate(header)]
    forms = [(i, (header[i], split_unit(text)[0], text)) for i, text in likely if text.casefold().startswith(folded)]
    return (
        [i for i, (whole, _, _) in forms if whole == name]
        or [i for i, (_, bare, _) in forms if bare == name]
        or [i for i, (_, _, text) in forms if text.casefold() == folded]
        or [i for i, (_, bare, _) in forms if bare.casefold() == folded]
    )
