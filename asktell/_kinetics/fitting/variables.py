"""The conditions that may vary among measurements, each with the tolerance within which it counts as the same."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..._util.types import Array, Indices
from ..data.conditions import Flame
from .case import Case

TEMPERATURE, PRESSURE = "temperature (K)", "pressure (bar)"
RATIO, DILUTION, OXIDIZER = "equivalence ratio", "diluent in the mixture (%)", "oxidizer / (oxidizer + diluent) (%)"
_BAR = 1e5
SCATTER = 0.3  # of the logarithm of a pressure or a residence time that a shock wave or a piston has produced


@attrs.frozen(eq=False)
class Variable:
    """One condition, at each point of a plot.

    Attributes:
        label: For an axis.
        template: Formats a value for a caption.
        tolerance: Values that differ by less count as the same. It applies to their logarithms if `is_relative`.
    """

    label: str
    template: str
    values: Array
    tolerance: float
    is_relative: bool = True

    def scaled(self, points: Indices) -> Array:
        """Return the values at these points, on a scale on which the tolerance is 1."""
        values = self.values[points]
        return (np.log(values) if self.is_relative else values) / self.tolerance

    def varies(self, points: Indices) -> bool:
        return bool(np.ptp(self.scaled(points)) > 1)

    def describe(self, points: Indices) -> str:
        ends = self.values[points].min(), self.values[points].max()
        low, high = (f"{end:.3g}" if abs(end) < 100 else f"{end:.0f}" for end in ends)
        return self.template.format(low if low == high else f"{low}\N{EN DASH}{high}")


def case_variables(gas: Any, cases: Sequence[Case]) -> list[Variable]:
    """Return the temperature and the pressure of cases of one kind, and then the variables of their mixtures."""
    every = [case.conditions for case in cases]
    temperatures, pressures = np.array([(case.temperature, case.pressure) for case in cases]).T
    return [
        Variable(TEMPERATURE, "{} K", temperatures, 0.02),
        Variable(PRESSURE, "{} bar", pressures / _BAR, 0.05 if isinstance(every[0], Flame) else SCATTER),
        *_mixture_variables(gas, [c.mixture for c in every], [getattr(c, "by_mass", False) for c in every]),
    ]


def _mixture_variables(gas: Any, mixtures: Sequence[Mapping[str, float]], by_mass: Sequence[bool]) -> list[Variable]:
    """Return the equivalence ratio, two measures of dilution, and then the mole fraction of each species."""
    names = list(dict.fromkeys(name for mixture in mixtures for name, x in mixture.items() if x))
    if not names or not all(mixtures):
        return []
    species = [gas.species(name) for name in names]
    x = np.array([[mixture.get(name, 0.0) for name in names] for mixture in mixtures])
    x[np.array(by_mass)] /= [each.molecular_weight for each in species]
    x /= x.sum(axis=1, keepdims=True)
    # The oxygen atoms that a species needs to burn to CO2 and H2O: none for a diluent, and fewer for an oxidizer.
    needs = np.array([[each.composition.get(e, 0) for e in "CHO"] for each in species]) @ [2, 0.5, -1]
    demand, supply, diluent = x @ needs.clip(min=0), x @ -needs.clip(max=0), x @ (needs == 0)
    oxidizer = x @ (needs < 0)
    with np.errstate(all="ignore"):
        return [
            Variable(RATIO, "φ = {}", demand / supply, 0.04),
            Variable(DILUTION, "{}% diluent", 100 * diluent, 0.5, False),
            Variable(OXIDIZER, "{}% oxidizer before fuel is added", 100 * oxidizer / (oxidizer + diluent), 0.04),
            *(_fraction(name, 100 * column) for name, column in zip(names, x.T, strict=True)),
        ]


def _fraction(name: str, percent: Array) -> Variable:
    template = "{}% " + name.replace("{", "{{").replace("}", "}}")
    return Variable(f"{name} in the mixture (%)", template, percent, 0.04 * percent.max(), False)


def usable(variables: Sequence[Variable]) -> list[Variable]:
    """Return the variables that every point has. A mixture without fuel has no equivalence ratio, for example."""
    return [v for v in variables if np.isfinite(v.values).all() and (not v.is_relative or (v.values > 0).all())]
