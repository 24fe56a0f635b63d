"""The result of a comparison."""

from typing import Any

import attrs

from .._csv import to_csv


@attrs.frozen
class Comparison:
    """Printed, it is a table.

    Attributes:
        rows: A dict for each problem and strategy, summed up over the seeds. `pandas.DataFrame(rows)` takes them.
        runs: A dict for each problem, strategy and seed.
    """

    rows: tuple[dict[str, Any], ...]
    runs: tuple[dict[str, Any], ...] = attrs.field(repr=False)

    def to_csv(self) -> str:
        """Return `rows` as CSV."""
        return to_csv(list(self.rows[0]), [list(row.values()) for row in self.rows])

    def __str__(self) -> str:
        cells = [[f"{v:.4g}" if isinstance(v, float) else str(v) for v in row.values()] for row in self.rows]
        lines = [[name.replace("_", " ") for name in self.rows[0]], *cells]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligns = ["<" if isinstance(value, str) else ">" for value in self.rows[0].values()]
        return "\n".join("  ".join(map("{:{}{}}".format, line, aligns, widths)).rstrip() for line in lines)
