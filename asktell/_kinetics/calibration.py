"""Calibrates rate constants against measured ignition delays."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import numpy as np

from .._space.parameters import Real
from .._space.space import Space
from .._util import checks
from .._util.types import Array
from .band import RateBand
from .chemked import read_chemked
from .delay import find_ignition, limited_ratio
from .emission import own_target
from .experiments import IgnitionExperiment, read_ignition_table
from .mechanism import Mechanism, RateChange
from .reaction_groups import named_groups
from .reactions import ReactionKey, species_name, with_own_names
from .reactor import cantera
from .signals import check_falling_target

_Source: TypeAlias = IgnitionExperiment | str | os.PathLike[str]
_BAND_TOLERANCE = 1e-4  # in ln k, so that rounded multipliers on the edge of a band are accepted


@attrs.frozen
class _Multiplied:
    """Reactions that change together. `place` is the slice of a point that holds their parameters."""

    name: str
    indices: list[int]
    place: slice
    band: RateBand | None

    def change(self, point: Array) -> RateChange:
        own = point[self.place]
        a, n, e = (math.log(own[0]), 0.0, 0.0) if self.band is None else self.band._arrhenius_changes(own)
        factors = ", ".join(f"{factor:.6g}" for factor in own)
        where = "" if self.band is None else f" at {', '.join(f'{t:.0f}' for t in self.band._nodes)} K"
        return RateChange((a, n, e), note=f"Fitted with asktell: the original rate times {factors}{where}.")


class IgnitionCalibration:
    """Maps multipliers on chosen reactions to one residual, ln(simulated / measured delay), for each experiment.

    Each experiment is an adiabatic ideal gas, at constant volume unless it states a volume history or a pressure
    rise. Needs the `kinetics` extra.

    Args:
        mechanism: A Cantera YAML file, or the name of one that Cantera ships.
        reactions: The uncertainty factor f of each reaction to vary: its multiplier lies in [1/f, f]. In place of f, a
            `RateBand` varies A, n and Ea. A reaction is an equation, an index from 0, or a tuple of these that
            change together. Duplicates are included automatically, and so is a reverse that is a reaction of its own.
        experiments: An `IgnitionExperiment`, the path of a table or of a ChemKED file (.yaml or .yml), or a list.
        marker: The species whose rise marks ignition in an experiment that names no target.
        pressure_rise: Apply each experiment's pressure rise, as an isentropic compression. False ignores it.

    Attributes:
        space: A log parameter for each entry of `reactions`, named by its equation; three for a `RateBand`.
        experiments: The experiments, with species spelt as in the mechanism.

    Example:
        >>> from asktell.problems import IgnitionCalibration, IgnitionExperiment
        >>> experiment = IgnitionExperiment(1300, 2e5, {"H2": 2, "O2": 1, "Ar": 97}, delay=2e-4)
        >>> model = IgnitionCalibration("h2o2.yaml", {"H + O2 <=> O + OH": 2}, experiment)
        >>> model.residuals(model.nominal).shape
        (1,)
        >>> bool(model.delays([2.0])[0] < model.delays([1.0])[0])  # faster chain branching ignites sooner
        True
    """

    def __init__(
        self,
        mechanism: str | os.PathLike[str],
        reactions: Mapping[Any, float | RateBand],
        experiments: Iterable[_Source] | _Source,
        *,
        marker: str = "OH",
        pressure_rise: bool = True,
    ) -> None:
        self._mechanism = Mechanism.load(mechanism)
        self._overdue: set[int] = set()  # the experiments whose simulated ignition has come after their history
        gas = self._mechanism.solution()
        self._marker = species_name(gas, marker)
        self._pressure_rise = checks.boolean("pressure_rise", pressure_rise)
        self.space, self._groups = _parameters(self._mechanism, gas, reactions)
        sources = [experiments] if isinstance(experiments, str | os.PathLike | IgnitionExperiment) else experiments
        self.experiments = tuple(
            _with_mechanism_names(gas, experiment) for source in sources for experiment in _read(source)
        )
        if not self.experiments:
            raise ValueError("experiments must hold at least one experiment, got none")
        for number, experiment in enumerate(self.experiments, 1):
            try:
                check_falling_target(experiment, experiment.target or self._marker)
            except ValueError as error:
                raise ValueError(f"experiment {number}: {error}") from None
            if experiment.volume_history and experiment.pressure_rise and pressure_rise:
                warnings.warn(
                    f"experiment {number} follows its volume history, and its pressure rise is ignored", stacklevel=2
                )
            _warn_of_short_history(number, experiment, experiment.delay, "measured")

    @property
    def nominal(self) -> Array:
        """The point of the unchanged mechanism, at which every multiplier is 1."""
        return np.ones(len(self.space))

    @property
    def region(self) -> Callable[[Any], list[float]] | None:
        """A strategy's `region=`, which keeps each rate within its `RateBand`. None if there is no band."""
        return self._excess if any(group.band for group in self._groups) else None

    def delays(self, multipliers: Any) -> Array:
        """Return the simulated delays in seconds, for one point given as an array or a dict.

        A delay is infinite where the mixture has not ignited after 20 measured delays, and NaN where Cantera fails.
        It is negative where the mixture ignites before the end of compression.
        """
        point = self._point(multipliers)
        gas = self._changed(point).solution()
        for index in (index for group in self._groups if not point[group.place].all() for index in group.indices):
            gas.set_multiplier(0, index)  # a factor that has no logarithm
        delays = np.full(len(self.experiments), np.nan)
        for row, experiment in enumerate(self.experiments):
            rise = experiment.pressure_rise * self._pressure_rise
            conditions = attrs.evolve(experiment, target=experiment.target or self._marker, pressure_rise=rise)
            try:
                delays[row] = delay = find_ignition(gas, conditions).reading.time
            except cantera().CanteraError:
                continue
            is_known = row in self._overdue or _outlasts_history(experiment, experiment.delay)
            if not is_known and delay < math.inf and _outlasts_history(experiment, delay):
                self._overdue.add(row)
                _warn_of_short_history(row + 1, experiment, delay, "simulated")
        return delays

    def residuals(self, multipliers: Any) -> Array:
        """Return ln(simulated / measured delay) for each experiment.

        A residual is ln 20 where the mixture does not ignite, ln 0.001 where it ignites during compression, and NaN
        where Cantera fails.
        """
        return np.log(list(map(limited_ratio, self.experiments, self.delays(multipliers))))

    def error(self, multipliers: Any) -> float:
        """Return the root mean square of the residuals."""
        return math.sqrt(np.mean(self.residuals(multipliers) ** 2))

    def write_mechanism(self, multipliers: Any, path: str | os.PathLike[str]) -> None:
        """Write the whole mechanism with these rate constants. Each changed reaction gets a note.

        It is Cantera YAML, or in CHEMKIN format if the name ends in .inp, .ck or .mech.
        """
        if not (point := self._point(multipliers)).all():
            raise ValueError(f"a mechanism can be written with positive multipliers only, got {point}")
        self._changed(point).write(path)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_overdue": set()} | state)
        if isinstance(name := state["_mechanism"], str):  # as in the pickles of earlier releases
            self._mechanism = Mechanism.load(name)

    def _changed(self, point: Array) -> Mechanism:
        changes = [(group.indices, group.change(point)) for group in self._groups if point[group.place].all()]
        return self._mechanism.changed({index: change for indices, change in changes for index in indices})

    def _excess(self, multipliers: Any) -> list[float]:
        point = self.space._row("multipliers", multipliers)
        return [excess for group in self._groups if group.band for excess in group.band._excess(point[group.place])]

    def _point(self, multipliers: Any) -> Array:
        point = self.space._row("multipliers", multipliers)
        if (point < 0).any():
            raise ValueError(f"multipliers must not be negative (they are factors, not logarithms), got {point}")
        for group in self._groups:
            own = point[group.place]
            if group.band is not None and (not own.all() or max(group.band._excess(own)) > _BAND_TOLERANCE):
                raise ValueError(f"{own} takes {group.name} out of its band; give the strategy region=model.region")
        return point


def _parameters(
    mechanism: Mechanism, gas: Any, reactions: Mapping[ReactionKey, float | RateBand]
) -> tuple[Space, list[_Multiplied]]:
    if not isinstance(reactions, Mapping) or not reactions:
        raise ValueError(f"reactions must be a dict of reaction to uncertainty factor, got {reactions!r}")
    parameters: dict[str, Real] = {}
    groups: list[_Multiplied] = []
    for indices, given in named_groups(gas, reactions.items()).items():
        name = "; ".join(dict.fromkeys(gas.reaction(i).equation for i in indices))
        if isinstance(given, RateBand):
            factors = {
                f"{name} at {t:.0f} K": f for t, f in zip(given._nodes, given._factor(given._nodes), strict=True)
            }
            mechanism.changed(dict.fromkeys(indices, RateChange((0, 1e-3, 1))))  # raises if a rate has no A, n and Ea
        elif checks.positive(f"the uncertainty factor of {name!r}", given) < 1:
            raise ValueError(f"the uncertainty factor of {name!r} must be at least 1, got {given}")
        else:
            factors = {name: given}
        place = slice(len(parameters), len(parameters) + len(factors))
        parameters |= {label: Real(1 / factor, factor, log=True) for label, factor in factors.items()}
        groups.append(_Multiplied(name, list(indices), place, given if isinstance(given, RateBand) else None))
    return Space(parameters), groups


def _outlasts_history(experiment: IgnitionExperiment, delay: float) -> bool:
    return experiment.volume_history is not None and delay > experiment.volume_history[-1][0]


def _warn_of_short_history(number: int, experiment: IgnitionExperiment, delay: float, kind: str) -> None:
    """Warn if ignition comes after the history."""
    if experiment.volume_history and _outlasts_history(experiment, delay):
        warnings.warn(
            f"the volume history of experiment {number} ends at {1e3 * experiment.volume_history[-1][0]:.4g} ms, "
            f"before the {kind} ignition; the volume is held constant from there, which leaves out further heat loss",
            stacklevel=3,
        )


def _read(source: _Source) -> list[IgnitionExperiment]:
    if isinstance(source, IgnitionExperiment):
        return [source]
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"experiments must be IgnitionExperiment objects or paths, got {source!r}")
    return read_chemked(source) if Path(source).suffix.lower() in (".yaml", ".yml") else read_ignition_table(source)


def _with_mechanism_names(gas: Any, experiment: IgnitionExperiment) -> IgnitionExperiment:
    """Return the experiment with its species spelt as in the mechanism.

    An excited target, such as OH*, is replaced by its ground state if the mechanism does not form it.
    """
    experiment = attrs.evolve(experiment, mixture=with_own_names(gas, experiment.mixture, species_name))
    if experiment.target is None:
        return experiment
    return attrs.evolve(experiment, target=own_target(gas, experiment, experiment.target, species_name))
