"""The result of a comparison."""

from typing import Any

import attrs
import numpy as np

from .._io.csv_writer import to_csv
from .._util import checks
from .._util.display import TableDisplay, TextTable
from .._util.types import Array
from .statistics import statistics_by_strategy


@attrs.frozen
class Table(TableDisplay):
    """Rows that have the same keys. None stands for a number that is not known."""

    rows: tuple[dict[str, Any], ...]

    def to_csv(self) -> str:
        """Return `rows` as CSV."""
        return to_csv(list(self.rows[0]), [list(row.values()) for row in self.rows])

    def _table(self) -> TextTable:
        header = [name.replace("_", " ") for name in self.rows[0]]
        cells = [["" if value is None else value for value in row.values()] for row in self.rows]
        return TextTable("", header, cells, digits=4)


@attrs.frozen
class Comparison(Table):
    """The result of `compare` or `compare_tracking`. It prints as a table, and `to_csv()` returns `rows` as CSV.

    Attributes:
        rows: A dict for each problem and strategy, summarized over the seeds. `pandas.DataFrame(rows)` accepts them.
        runs: A dict for each study, that is, for each problem, strategy and seed.

    Example:
        >>> import asktell
        >>> comparison = asktell.compare("random", asktell.problems.get("booth"), budget=20, seeds=3)
        >>> len(comparison.rows), len(comparison.runs)
        (1, 3)
        >>> comparison.to_csv().splitlines()[0]
        'problem,strategy,success,expected_evaluations,median,lower_quartile,upper_quartile'
    """

    runs: tuple[dict[str, Any], ...] = attrs.field(repr=False)
    _curves: tuple[Array, ...] = attrs.field(repr=False, eq=False)  # (3, n) for each study, for `asktell.plot`
    _tolerance: float | None = attrs.field(repr=False, default=None)  # None for `compare_tracking`

    def statistics(self, *measures: str, baseline: str | None = None) -> Table:
        """Return a table of means, standard errors and rank tests over the seeds. It has `rows` and `to_csv()` too.

        There is a row for each problem, measure and strategy, with these columns:

        - `mean`, `stderr`: the mean, and its standard error.
        - `lower`, `higher`: with how many seeds the measure was below the baseline's, and above it.
        - `p_value`: from Wilcoxon's two-sided signed-rank test against the baseline, paired by seed. It is exact for
          up to 200 seeds, and has Holm's correction for the number of strategies, but none for the problems or the
          measures. It cannot fall below 0.05 with fewer than six seeds.

        Args:
            measures: Names of numbers in `runs`, such as "offline_error". By default all of them.
            baseline: The strategy against which the others are tested. By default the first.

        Example:
            >>> import asktell
            >>> problem = asktell.problems.drifting(asktell.problems.get("booth"), period=40)
            >>> result = asktell.compare_tracking(["random", "trust-region"], problem, periods=2, told=True, seeds=6)
            >>> row = result.statistics("error_before_change").rows[1]
            >>> row["strategy"], row["lower"], row["p_value"]
            ('trust-region', 6, 0.03125)
        """
        labels = list(dict.fromkeys(row["strategy"] for row in self.rows))
        baseline = labels[0] if baseline is None else checks.one_of("baseline", baseline, labels)
        known = [name for name in self.runs[0] if name not in ("problem", "strategy", "seed")]
        names = [checks.one_of("measure", name, known) for name in measures] or known
        titles = [row["problem"] for row in self.rows[:: len(labels)]]  # Two problems may have the same name.
        values = np.array([[run[name] for name in names] for run in self.runs], dtype=float)
        rows = []
        for title, block in zip(titles, values.reshape(len(titles), len(labels), -1, len(names)), strict=True):
            for name, samples in zip(names, np.moveaxis(block, -1, 0), strict=True):
                found = statistics_by_strategy(dict(zip(labels, samples, strict=True)), baseline)
                rows += [{"problem": title, "measure": name, "strategy": label} | found[label] for label in labels]
        return Table(tuple(rows))
