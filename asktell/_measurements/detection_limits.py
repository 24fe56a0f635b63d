"""Finds the cells of a measured column that stand for a value below a detection limit."""

import attrs
import numpy as np

from .._io.numbers import BELOW, UNDETECTED
from .._io.table import Table
from .._util.types import Mask


def without_limit_signs(table: Table, column: str) -> tuple[Table, Mask, Mask]:
    """Return the table with "0.05" for "<0.05" and an empty cell for "ND" in this column, and where each kind was."""
    cells, index = table.texts(column), table._index(column)
    signs = [BELOW.match(cell) for cell in cells]
    is_undetected = np.array([bool(UNDETECTED.fullmatch(cell)) for cell in cells])
    is_below = np.array([sign is not None for sign in signs])
    if not (changed := np.flatnonzero(is_below | is_undetected).tolist()):
        return table, is_below, is_undetected
    rows = list(table.rows)
    for row in changed:
        cell = "" if (sign := signs[row]) is None else cells[row][sign.end() :]
        rows[row] = [*rows[row][:index], cell, *rows[row][index + 1 :]]
    return attrs.evolve(table, rows=rows), is_below, is_undetected
