"""Calibrates rate constants against measured ignition delays."""

import math
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import numpy as np

from .._io.files import write_file
from .._space.parameters import Real
from .._space.space import Space
from .._util import checks
from .._util.types import Array
from .band import RateBand
from .chemked import read_chemked
from .delay import find_ignition, limited_ratio
from .emission import own_target
from .experiments import IgnitionExperiment, read_ignition_table
from .mechanism import change_rate, definition, load_mechanism
from .reaction_groups import named_groups
from .reactions import ReactionKey, species_name, with_own_names
from .reactor import cantera
from .signals import check_falling_target, measured_signal

_Source: TypeAlias = IgnitionExperiment | str | os.PathLike[str]
_BAND_TOLERANCE = 1e-4  # in ln k, so that rounded multipliers on the edge of a band are accepted


@attrs.frozen
class _Group:
    """Reactions that change together. `place` is the slice of a point that holds their parameters."""

    name: str
    indices: list[int]
    originals: list[dict[str, Any]]
    place: slice
    band: RateBand | None

    def apply(self, gas: Any, point: Array) -> None:
        own = point[self.place]
        changes = [math.log(own[0]), 0.0, 0.0] if self.band is None else self.band._arrhenius_changes(own)
        for index, original in zip(self.indices, self.originals, strict=True):
            change_rate(gas, index, original, changes)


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
        # An absolute path, so that a copy in another process finds the file from any folder.
        self._mechanism = os.path.abspath(mechanism) if os.path.exists(mechanism) else os.fspath(mechanism)
        self._local = threading.local()
        gas = self._gas()
        self._marker = species_name(gas, marker)
        self._pressure_rise = checks.boolean("pressure_rise", pressure_rise)
        self.space, self._groups = _parameters(gas, reactions)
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
        point, gas = self._point(multipliers), self._gas()
        for group in self._groups:
            if group.band is not None:
                group.apply(gas, point)
            for index in group.indices if group.band is None else ():
                gas.set_multiplier(point[group.place][0], index)
        delays = np.full(len(self.experiments), np.nan)
        for row, experiment in enumerate(self.experiments):
            signal = measured_signal(gas, experiment, experiment.target or self._marker)
            try:
                delays[row] = find_ignition(gas, experiment, signal, self._pressure_rise).reading.time
            except cantera().CanteraError:
                continue
            if delays[row] < math.inf and not _outlasts_history(experiment, experiment.delay):
                _warn_of_short_history(row + 1, experiment, delays[row], "simulated")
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
        """Write the whole mechanism, with these rate constants, as Cantera YAML. Each changed reaction gets a note."""
        point, gas = self._point(multipliers), load_mechanism(self._mechanism, with_transport=True)
        if not point.all():
            raise ValueError(f"a mechanism can be written with positive multipliers only, got {point}")
        if Path(path).exists() and Path(self._mechanism).exists() and Path(path).samefile(self._mechanism):
            raise ValueError(f"{path} is the original mechanism, and is not overwritten; choose another name")
        for group in self._groups:
            factors = ", ".join(f"{factor:.6g}" for factor in point[group.place])
            where = "" if group.band is None else f" at {', '.join(f'{t:.0f}' for t in group.band._nodes)} K"
            note = f"Fitted with asktell: the original rate times {factors}{where}."
            noted = [each | {"note": f"{each.get('note', '')}\n{note}".strip()} for each in group.originals]
            attrs.evolve(group, originals=noted).apply(gas, point)
        write_file(Path(path), lambda file: file.write(gas.write_yaml(header=True).encode()))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_local": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _local=threading.local())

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

    def _gas(self) -> Any:
        """Return this thread's copy of the mechanism. Threads cannot share one, since it stores the multipliers."""
        if not hasattr(self._local, "gas"):
            self._local.gas = load_mechanism(self._mechanism)
        return self._local.gas


def _parameters(gas: Any, reactions: Mapping[ReactionKey, float | RateBand]) -> tuple[Space, list[_Group]]:
    if not isinstance(reactions, Mapping) or not reactions:
        raise ValueError(f"reactions must be a dict of reaction to uncertainty factor, got {reactions!r}")
    parameters: dict[str, Real] = {}
    groups: list[_Group] = []
    for indices, given in named_groups(gas, reactions.items()).items():
        name = "; ".join(dict.fromkeys(gas.reaction(i).equation for i in indices))
        originals = [definition(gas, i) for i in indices]
        if isinstance(given, RateBand):
            factors = {
                f"{name} at {t:.0f} K": f for t, f in zip(given._nodes, given._factor(given._nodes), strict=True)
            }
            for index, original in zip(indices, originals, strict=True):
                change_rate(gas, index, original, [0, 1e-3, 1])  # raises now if the rate has no A, n and Ea
        elif checks.positive(f"the uncertainty factor of {name!r}", given) < 1:
            raise ValueError(f"the uncertainty factor of {name!r} must be at least 1, got {given}")
        else:
            factors = {name: given}
        place = slice(len(parameters), len(parameters) + len(factors))
        parameters |= {label: Real(1 / factor, factor, log=True) for label, factor in factors.items()}
        groups.append(_Group(name, list(indices), originals, place, given if isinstance(given, RateBand) else None))
    return Space(parameters), groups


def _outlasts_history(experiment: IgnitionExperiment, delay: float) -> bool:
    return experiment.volume_history is not None and delay > experiment.volume_history[-1][0]


def _warn_of_short_history(number: int, experiment: IgnitionExperiment, delay: float, kind: str) -> None:
    """Warn if ignition comes after the history. The text omits the delay, so that Python shows it once in a fit."""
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
