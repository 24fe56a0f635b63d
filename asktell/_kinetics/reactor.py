"""Integrates the reactor of one experiment with Cantera."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from .._util import checks
from .experiments import IgnitionExperiment
from .history import History, corners

_EMITTER_TOLERANCE = 1e-20  # the mass fraction of an excited species may stay below 1e-12
_MAX_STEPS = 200_000  # between two restarts of the solver
_STEP_GROWTH = 10.5  # after its first steps, CVODES lengthens a step at most tenfold
_FIRST_STEPS = 3  # that many steps, of the longest length allowed, stay within a segment


def cantera() -> Any:
    return checks.optional_module("cantera", "kinetics")


def network_of(gas: Any, *, is_isothermal: bool = False, is_isobaric: bool = False) -> tuple[Any, Any]:
    """Return a closed reactor of unit volume that keeps its state in `gas`, and its solver."""
    ct = cantera()
    kind = ct.IdealGasConstPressureReactor if is_isobaric else ct.IdealGasReactor
    # A clone would not have the changed rates.
    reactor = kind(gas, clone=False, volume=1.0, energy="off" if is_isothermal else "on")
    network = ct.ReactorNet([reactor])
    network.rtol, network.atol = 1e-8, 1e-15  # radicals grow from zero, so a looser atol changes the delay
    return reactor, network


def steps(network: Any, start: float = 0.0) -> Iterator[float]:
    """Yield the time of each step, counted from `start`, until the caller stops. Too many raise `CanteraError`."""
    for _ in range(_MAX_STEPS):
        yield start + network.step()
    raise cantera().CanteraError(f"the solver has not finished after {_MAX_STEPS} steps")


def integrate(gas: Any, experiment: IgnitionExperiment, resolves_emitters: bool = False) -> Iterator[float]:
    """Yield the times of the solver's steps without end, with `gas` in the state of each. It starts as it is given.

    Raises:
        cantera.CanteraError: The integration failed.
    """
    ct = cantera()
    history = experiment.volume_history
    reactor, network = network_of(gas)
    if resolves_emitters:
        network.atol = _EMITTER_TOLERANCE
    if history or experiment.pressure_rise:
        wall = ct.Wall(reactor, ct.Reservoir(gas, clone=False), A=1.0)
    if history:
        yield from _follow(network, wall, corners(history))
    else:
        if experiment.pressure_rise:
            a, power = experiment.pressure_rise, gas.cv / gas.cp  # isentropic compression: V = (1 + a t)^(-1/gamma)
            wall.velocity = lambda t: -a * power * (1 + a * t) ** (-power - 1)
        yield 0.0
    yield from steps(network, history[-1][0] if history else 0.0)


def _follow(network: Any, wall: Any, history: History) -> Iterator[float]:
    """Move the wall through the history, and leave it at rest with the solver's clock at 0.

    The solver restarts at each row. So it never steps over one, and it integrates the constant velocity exactly.
    """
    unit = history[0][1]
    yield history[0][0]
    for (start, before), (end, after) in itertools.pairwise(history):
        length = end - start
        wall.velocity = (after - before) / unit / length
        # The solver looks one step beyond the segment, where the volume must still be positive.
        network.max_time_step = length / (_FIRST_STEPS + 1) * min(1, after / abs(after - before or after))
        network.initial_time = 0.0
        for time in _steps_until(network, length):
            yield start + time
    wall.velocity, network.max_time_step, network.initial_time = 0.0, 0.0, 0.0


def _steps_until(network: Any, end: float) -> Iterator[float]:
    """Yield the solver's steps while they cannot pass `end`, and then times as closely spaced, up to exactly `end`."""
    time = 0.0
    for count in range(1, _MAX_STEPS):
        previous, time = time, network.step()
        yield time
        if count >= _FIRST_STEPS and end - time <= _STEP_GROWTH * (time - previous):
            break
    else:
        raise cantera().CanteraError(f"the solver has not finished after {_MAX_STEPS} steps")
    parts = math.ceil((end - time) / (time - previous))
    for left in reversed(range(parts)):
        yield network.advance(end - (end - time) * left / parts)
