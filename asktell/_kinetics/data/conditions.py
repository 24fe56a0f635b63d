"""The conditions of each kind of experiment: all that its simulation needs, in SI units with kmol.

A `mixture` holds mole fractions that sum to about 1.
"""

from collections.abc import Mapping
from typing import TypeAlias

import attrs

from ..experiments import IgnitionExperiment


@attrs.frozen
class Flame:
    """A freely propagating premixed flame. Its one value is the laminar burning velocity in m/s."""

    temperature: float
    pressure: float
    mixture: Mapping[str, float]


@attrs.frozen
class StirredReactor:
    """An isothermal, perfectly stirred reactor in its steady state. Its values are the mole fractions of `species`."""

    temperature: float
    pressure: float
    mixture: Mapping[str, float]
    residence_time: float
    species: tuple[str, ...]


@attrs.frozen
class TimeShift:
    """Shifts a simulated profile so that the value of `species` passes `level` at `time`, as was measured."""

    species: str
    level: float
    time: float


@attrs.frozen
class BatchReactor:
    """A homogeneous mixture that reacts over time, as in a flow reactor or behind a shock wave.

    Attributes:
        samples: The time and the species of each value. A flow reactor's outlet has one time, the residence time.
        is_isothermal: False if the reactor is adiabatic.
        has_constant_volume: False if the pressure is constant.
        by_concentration: Whether the values are concentrations in kmol/m3, and not mole fractions.
    """

    temperature: float
    pressure: float
    mixture: Mapping[str, float]
    samples: tuple[tuple[float, str], ...]
    is_isothermal: bool
    has_constant_volume: bool = False
    by_concentration: bool = False
    time_shift: TimeShift | None = None


@attrs.frozen
class RateCoefficient:
    """A direct measurement of one rate coefficient. Its one value is that coefficient, in (m3/kmol)^(order - 1) / s.

    Attributes:
        pressure: None if it is not stated.
        mixture: The bath gas; empty if it is not stated.
        equation: As the file writes it. The products may be the word PRODUCTS, for the sum over all channels.
    """

    temperature: float
    pressure: float | None
    mixture: Mapping[str, float]
    equation: str
    order: int


Conditions: TypeAlias = IgnitionExperiment | Flame | StirredReactor | BatchReactor | RateCoefficient


def is_logarithmic(conditions: Conditions) -> bool:
    """Whether simulated and measured values are compared as natural logarithms."""
    return isinstance(conditions, IgnitionExperiment | RateCoefficient)
