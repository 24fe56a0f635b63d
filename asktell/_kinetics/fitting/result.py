"""The public result of a calibration, and the files and tables that it writes."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ..._util import checks
from ..data.conditions import BatchReactor, is_logarithmic
from .cases import species_of
from .summary import Summary


@attrs.frozen(eq=False, repr=False)
class MechanismResult(Summary):
    """What `MechanismCalibration.check`, `fit` and `read` return. Printed, it is a summary.

    An *error* is the mean square of a data set's residuals, in stated standard deviations. It is near 1 if the
    mechanism agrees with the data as well as their scatter allows.

    Attributes:
        search: The study's `Result`, with every evaluation. None if the mechanism was only checked.
        ranking: The equation and the sensitivity of every reaction of the original mechanism, the greatest first.
        covariance: Of the logarithms of the `factors`, by linearization and with the priors. NaN without a fit.
        skipped: The reason why a file is not used, by its name.
        warnings: A sentence for each reason to doubt the result.

    Example:
        >>> from pathlib import Path
        >>> from asktell.problems import MechanismCalibration
        >>> _ = Path("delays.csv").write_text("T_K,P_Pa,x_H2,x_O2,x_Ar,delay_us\\n1300,2e5,0.02,0.01,0.97,60")
        >>> result = MechanismCalibration("h2o2.yaml", "delays.csv", reactions={"H + O2 <=> O + OH": 3}).fit()
        >>> before, after = result.errors["delays.csv"]
        >>> after < before, list(result.factors)
        (True, ['H + O2 <=> O + OH: k'])
    """

    def write_mechanism(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted mechanism: as Cantera YAML, or in CHEMKIN format if the name ends in .inp, .ck or .mech."""
        self._fitted().write(path)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page with the errors, the plots and the changed rates. Needs the `plot` extra."""
        checks.optional_module("matplotlib", "plot")
        from ..report.page import page  # imported late, because it needs matplotlib

        Path(path).write_text(page(self, self._original.name), encoding="utf-8", errors="backslashreplace")

    def to_dataframe(self) -> Any:
        """Return a row for each measured value with both simulated ones, in SI units. Needs the `pandas` extra.

        `after_low` and `after_high` are the 95% band of the fitted value, from the linearized posterior and the priors
        of the rates that were not fitted.
        """
        return checks.optional_module("pandas", "pandas").DataFrame(list(self._rows()))

    def __repr__(self) -> str:
        return f"<MechanismResult: {self._title()}>"

    def _rows(self) -> Iterator[dict[str, Any]]:
        for each in self._sets:
            for comparison in each.comparisons:
                case, conditions = comparison.case, comparison.case.conditions
                before, after = comparison.residuals(comparison.before), comparison.residuals(comparison.after)
                values = np.array([case.observed, *map(comparison.values, (comparison.before, comparison.after))])
                values = np.exp(values) if is_logarithmic(conditions) else values
                ends = comparison.band
                low, high = (np.exp(ends) if is_logarithmic(conditions) else ends).tolist()
                for i, (measured, original, fitted) in enumerate(values.T.tolist()):
                    yield {
                        "data_set": each.data_set.name,
                        "kind": each.data_set.kind,
                        "paper": each.data_set.paper,
                        "validation": each.is_validation,
                        "temperature": case.temperature,
                        "pressure": case.pressure,
                        "species": (species_of(conditions) or [""])[i],
                        "time": conditions.samples[i][0] if isinstance(conditions, BatchReactor) else math.nan,
                        "measured": measured,
                        "before": original,
                        "after": fitted,
                        "residual_before": float(before[i]),
                        "residual_after": float(after[i]),
                        "after_low": low[i],
                        "after_high": high[i],
                        "remark": comparison.after.remark,
                    }
