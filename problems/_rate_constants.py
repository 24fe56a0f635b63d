"""Two classic problems of estimating rate constants, both in the COPS collection (Dolan, Moré and Munson 2004)."""

import abc
import math
import os
from typing import Any, ClassVar

import numpy as np

from asktell import Real, Space
from asktell._io.table import read_table
from asktell._util.types import Array


class _RateModel(abc.ABC):
    """A kinetic model with a table of concentrations measured over time."""

    _columns: ClassVar[list[str]]  # the time, then the species
    _bounds: ClassVar[dict[str, Real]]

    def __init__(self, table: str | os.PathLike[str]) -> None:
        read = read_table(table, self._columns)
        self.space = Space(self._bounds)
        self.times = read.numbers(self._columns[0])
        self.observed = np.column_stack([read.numbers(name) for name in self._columns[1:]])
        if (self.times < 0).any():
            raise ValueError(f"{table}, line {read.lines[self.times.argmin()]}: the time must not be negative")

    def predict(self, k: Any) -> Array:
        """Return the concentrations, shaped like `observed`, for rate constants given as an array or a dict."""
        constants = self.space._row("k", k)
        if (constants < 0).any():
            raise ValueError(f"rate constants must not be negative, got {constants}")
        return self._solve(constants)

    def residuals(self, k: Any) -> Array:
        """Return predicted minus observed concentrations, flattened row by row."""
        return (self.predict(k) - self.observed).ravel()

    @abc.abstractmethod
    def _solve(self, k: Array) -> Array: ...


class AlphaPinene(_RateModel):
    r"""The thermal isomerization of alpha-pinene (Box, Hunter, MacGregor and Erjavec 1973): five first-order steps.

    Args:
        table: A file with the columns time_min, alpha_pinene, dipentene, allo_ocimene, pyronene and dimer, in percent.

    Attributes:
        space: k1 to k5, per minute, log-scaled from 1e-6 to 1e-2.
        times, observed: The table's times, shape (n,), and concentrations, shape (n, species).

    Example:
        >>> from pathlib import Path
        >>> from asktell.problems import AlphaPinene
        >>> header = "time_min,alpha_pinene,dipentene,allo_ocimene,pyronene,dimer"
        >>> _ = Path("pinene.csv").write_text(header + "\n1000,82,9,7,1,1\n")
        >>> AlphaPinene("pinene.csv").predict([1e-4, 1e-4, 0, 0, 0])[0, :3].round(1).tolist()
        [81.9, 9.1, 9.1]
    """

    _columns: ClassVar = ["time_min", "alpha_pinene", "dipentene", "allo_ocimene", "pyronene", "dimer"]
    _bounds: ClassVar = {f"k{i}": Real(1e-6, 1e-2, log=True) for i in range(1, 6)}

    def _solve(self, k: Array) -> Array:
        rates = np.zeros((5, 5))
        rates[[1, 2, 3, 4, 2], [0, 0, 2, 2, 4]] = k  # the row is the product, and the column the reactant
        rates -= np.diag(rates.sum(axis=0))
        # exp(rates * t), by a Taylor series over a short time and repeated squaring.
        halvings = math.ceil(math.log2(1 + 4 * k.sum() * self.times.max()))
        short, exponential = rates * self.times[:, None, None] / 2**halvings, np.eye(5)
        for order in range(14, 0, -1):
            exponential = np.eye(5) + short @ exponential / order
        for _ in range(halvings):
            exponential = exponential @ exponential
        return 100 * exponential[:, :, 0]


class GasOil(_RateModel):
    r"""The catalytic cracking of gas oil (Tjoa and Biegler 1991): y1' = -(k1 + k3) y1^2, y2' = k1 y1^2 - k2 y2.

    Args:
        table: A file with the columns time, gas_oil and gasoline, as fractions.

    Attributes:
        space: k1 to k3, log-scaled from 0.1 to 1000.
        times, observed: The table's times, shape (n,), and concentrations, shape (n, species).

    Example:
        >>> from pathlib import Path
        >>> from asktell.problems import GasOil
        >>> _ = Path("oil.csv").write_text("time,gas_oil,gasoline\n1,0.4,0.3\n")
        >>> GasOil("oil.csv").residuals({"k1": 1, "k2": 0, "k3": 0}).round(3).tolist()
        [0.1, 0.2]
    """

    _columns: ClassVar = ["time", "gas_oil", "gasoline"]
    _bounds: ClassVar = {f"k{i}": Real(0.1, 1000, log=True) for i in range(1, 4)}

    def _solve(self, k: Array) -> Array:
        # y1 has a closed form, and y2 is an integral over it that is steep at both ends: tanh-sinh quadrature.
        v = np.arange(-3.2, 3.21, 1 / 24)
        early, late = 1 / (1 + np.exp(-np.pi * np.sinh(v))), 1 / (1 + np.exp(np.pi * np.sinh(v)))
        weights, t = np.pi * np.cosh(v) * early * late / 24, self.times[:, None]
        formed = k[0] * np.exp(-k[1] * t * late) / (1 + (k[0] + k[2]) * t * early) ** 2
        return np.column_stack([1 / (1 + (k[0] + k[2]) * self.times), self.times * (formed @ weights)])
