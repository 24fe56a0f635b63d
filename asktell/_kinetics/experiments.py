"""Ignition experiments, and the table that holds them."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from .._io.table import Table, read_table
from .._util import checks
from .._util.types import Array
from .history import History, checked_rows, noise

BULK_TARGETS = ("pressure", "temperature")
_CRITERIA = ("d/dt max extrapolated", "d/dt max", "max", "1/2 max")
LEVEL_CRITERIA = ("concentration", "relative concentration")  # these take an amount
FALLING_CRITERIA = {"d/dt min extrapolated": "d/dt max extrapolated", "min": "max"}  # and the same for the fall
_RISE_COLUMN = "pressure_rise_per_ms"
_LIKE_RISE_COLUMN = re.compile(r"p(res+(ure)?)?[\W_]*rise|dp[\W_]*dt", re.IGNORECASE)
SAME_VOLUME = 0.02  # volumes this near the smallest count as fully compressed
_MIN_COMPRESSED_TEMPERATURE = 500  # in K; machines are preheated to less, and fuels ignite at more
_COMPLETE = 1e-3  # fractions whose sum is this near 1 leave no room for another species


@attrs.frozen(init=False)
class IgnitionExperiment:
    """One measured ignition delay, in SI units.

    Attributes:
        temperature: The initial temperature in K.
        pressure: The initial pressure in Pa.
        mixture: Mole fractions by species. They are scaled to sum to 1.
        delay: The measured delay in seconds.
        pressure_rise: The facility's relative rise in pressure, per second.
        by_mass: Whether `mixture` holds mass fractions.
        target: The measured signal: "pressure", "temperature", a species, or a product of species such as "CO;O". By
            default the calibration's `marker`.
        criterion: What marks ignition in that signal: "d/dt max extrapolated" (the steepest tangent, extended back to
            the baseline), "d/dt max", "max" or "1/2 max". For a species that is consumed they apply to its fall, and
            "d/dt min extrapolated" and "min" say so explicitly. "concentration" and "relative concentration" are the
            time at which the signal first reaches `amount`.
        amount: A concentration in kmol/m3, or for "relative concentration" a fraction of the signal's greatest change.
        volume_history: For a rapid compression machine, pairs of time and volume. The first is at `temperature` and
            `pressure`, and the delay is counted from time 0, the end of compression. The volume is linear between
            the pairs, and constant after the last.

    Example:
        >>> from asktell.problems import IgnitionExperiment
        >>> experiment = IgnitionExperiment(1300, 2e5, {"H2": 0.02, "O2": 0.01, "Ar": 0.97}, delay=2e-4, target="OH")
        >>> experiment.criterion
        'd/dt max extrapolated'
    """

    temperature: float
    pressure: float
    mixture: Mapping[str, float]
    delay: float
    pressure_rise: float
    by_mass: bool
    target: str | None
    criterion: str
    volume_history: History | None = attrs.field(repr=False)
    amount: float | None = attrs.field(repr=False)

    def __init__(
        self,
        temperature: float,
        pressure: float,
        mixture: Mapping[str, float],
        delay: float,
        pressure_rise: float = 0.0,
        *,
        by_mass: bool = False,
        target: str | None = None,
        criterion: str = "d/dt max extrapolated",
        volume_history: Any = None,
        amount: float | None = None,
    ) -> None:
        if not isinstance(target, str | None):
            raise TypeError(f"target must be 'pressure', 'temperature' or a species, got {type(target).__name__}")
        if not isinstance(mixture, Mapping):
            raise TypeError(f"mixture must be a dict of species to mole fraction, got {mixture!r}")
        fractions = {name: checks.number(f"the fraction of {name}", x) for name, x in mixture.items()}
        if not all(0 <= x < math.inf for x in fractions.values()) or not any(fractions.values()):
            raise ValueError(f"mole fractions must be finite, not negative and not all zero, got {fractions}")
        others = LEVEL_CRITERIA[1:] if target in BULK_TARGETS else (*FALLING_CRITERIA, *LEVEL_CRITERIA)
        checks.one_of("criterion of ignition", criterion, (*_CRITERIA, *others))
        if (amount is None) == (criterion in LEVEL_CRITERIA):
            raise ValueError(f"the criterion {criterion!r} {'needs an' if amount is None else 'takes no'} amount")
        if amount is not None and checks.positive("amount", amount) > 1 and criterion == "relative concentration":
            raise ValueError(f"the amount of a relative concentration must be at most 1, got {amount}")
        self.__attrs_init__(
            checks.positive("temperature", temperature),
            checks.positive("pressure", pressure),
            fractions,
            checks.positive("delay", delay),
            checks.positive("pressure_rise", pressure_rise) if pressure_rise else 0.0,
            checks.boolean("by_mass", by_mass),
            target,
            criterion,
            None if volume_history is None else _history(volume_history),
            None if amount is None else float(amount),
        )

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in ({"amount": None} | state).items():  # release 0.1.0 had no amount
            object.__setattr__(self, name, value)


def _history(given: Any) -> History:
    rows = checked_rows(given)
    if rows[0, 0] > 0:
        raise ValueError(f"the times of a volume_history must start at 0 or earlier, but the first is {rows[0, 0]:g}")
    return tuple(map(tuple, rows.tolist()))


def has_stroke(history: Array) -> bool:
    """Whether a volume history includes the compression, and does not begin after it."""
    return bool(history[0, 1] > (1 + SAME_VOLUME + noise(history)) * history[:, 1].min())


def check_compressed(temperature: float, remedy: str) -> None:
    """Refuse the temperature of a compression machine without a volume history if it is that before compression."""
    if temperature < _MIN_COMPRESSED_TEMPERATURE:
        raise ValueError(f"{temperature:g} K is the state before compression, judging by how cold it is; {remedy}")


def check_blanks(stated: Mapping[str, float], blanks: Sequence[str]) -> None:
    """Allow species with an empty fraction only if the others make up the whole mixture."""
    total = sum(stated.values())
    if blanks and not min(abs(total - 1), abs(total / 100 - 1)) <= _COMPLETE * (1 + 1e-9):
        raise ValueError(
            f"the fraction of {blanks[0]} is empty, so the others must sum to 1 or to 100, got {total:g}; "
            "write 0 if there is none"
        )


def check_total(mixture: Mapping[str, float]) -> None:
    """Require a sum within 2% of 1 or 100. In a file, any other sum means a missing species or a misread number."""
    total = sum(mixture.values())
    if not min(abs(total - 1), abs(total / 100 - 1)) <= 0.02:
        raise ValueError(f"the fractions must sum to 1 or to 100, got {total:g}")


def read_ignition_table(path: str | os.PathLike[str]) -> list[IgnitionExperiment]:
    r"""Read experiments from a CSV file.

    The columns are `T_K`, `P_Pa`, `delay_us`, a mole fraction `x_NAME` for each species and, optionally,
    `pressure_rise_per_ms`, `ignition_target` and `ignition_type` (the criterion). Others are ignored. An
    empty mole fraction is 0 if the others in its row sum to 1 or 100 within 0.1%, and an error otherwise.

    Example:
        >>> from pathlib import Path
        >>> from asktell.problems import read_ignition_table
        >>> _ = Path("delays.csv").write_text("T_K,P_Pa,delay_us,x_H2,x_O2\n1300,2e5,250,0.6,0.4\n")
        >>> [(each.delay, each.mixture) for each in read_ignition_table("delays.csv")]
        [(0.00025, {'H2': 0.6, 'O2': 0.4})]
    """
    table = read_table(path, ["T_K", "P_Pa", "delay_us"])
    columns, experiments = IgnitionColumns(table), []
    for row, line in enumerate(table.lines):
        try:
            experiments.append(columns.experiment(row))
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
    return experiments


class MixtureColumns:
    """The columns `x_NAME` of a table."""

    def __init__(self, table: Table) -> None:
        names = [name for name in table.header if name.lower().startswith("x_")]
        if not names:
            raise ValueError(f"{table.source} has no mole fractions; expected columns such as x_H2, x_O2 and x_Ar")
        self._columns = {name[2:]: (table.numbers(name, blank=0), table.texts(name)) for name in names}

    def mixture(self, row: int) -> dict[str, float]:
        mixture = {name: float(numbers[row]) for name, (numbers, _) in self._columns.items()}
        if all(0 <= x < math.inf for x in mixture.values()) and any(
            mixture.values()
        ):  # or the caller says what is wrong
            check_blanks(mixture, [name for name, (_, texts) in self._columns.items() if not texts[row]])
        return mixture


class IgnitionColumns:
    """The columns of a table of ignition delays."""

    def __init__(self, table: Table) -> None:
        self._mixtures, count = MixtureColumns(table), len(table.rows)
        self._numbers = [table.numbers(name) for name in ("T_K", "P_Pa", "delay_us")]
        self._rises = table.numbers(_RISE_COLUMN, blank=0).tolist() if table.has(_RISE_COLUMN) else [0.0] * count
        for name in () if table.has(_RISE_COLUMN) else filter(_LIKE_RISE_COLUMN.match, table.header):
            raise ValueError(
                f"{table.source}: the column {name!r} is not read; give it as {_RISE_COLUMN}, with 0.02 for 2% per ms"
            )
        self._targets, self._criteria = (
            table.texts(name) if table.has(name) else [""] * count for name in ("ignition_target", "ignition_type")
        )

    def experiment(self, row: int) -> IgnitionExperiment:
        temperature, pressure, delay = (column[row] for column in self._numbers)
        mixture, target = self._mixtures.mixture(row), self._targets[row]
        experiment = IgnitionExperiment(
            *(temperature, pressure, mixture, delay / 1e6, self._rises[row] * 1e3),
            target=target.lower() if target.lower() in BULK_TARGETS else target or None,
            criterion=" ".join(self._criteria[row].lower().split()) or _CRITERIA[0],
        )
        check_total(mixture)
        return experiment
