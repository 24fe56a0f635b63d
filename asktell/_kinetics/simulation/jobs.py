"""Simulates experiments of any kind. A job holds all that a worker needs, so that it does not read any file."""

import threading
import warnings
from types import ModuleType
from typing import Any

import attrs
import numpy as np

from ..._util.types import Array
from ..data.conditions import BatchReactor, Conditions, Flame, RateCoefficient, StirredReactor
from ..experiments import IgnitionExperiment
from ..mechanism import Mechanism
from . import batch, flame, ignition, rate, stirred
from .derivatives import Columns, Differentiator

_MODULES: dict[type, ModuleType] = {
    IgnitionExperiment: ignition,
    Flame: flame,
    flame.SmoothedFlame: flame,
    StirredReactor: stirred,
    BatchReactor: batch,
    RateCoefficient: rate,
}
_MAX_ERROR_LENGTH = 300
_loaded = threading.local()  # the latest mechanism of this thread


@attrs.frozen(eq=False)
class Outcome:
    """The result of one simulation.

    Attributes:
        values: None if it has failed.
        derivatives: Shape (values, columns), or None if they are not known.
        remark: Why it has failed, or why the values are at a limit.
        restart: A flame's solution.
    """

    values: Array | None
    derivatives: Array | None = None
    remark: str = ""
    restart: Array | None = None


@attrs.frozen(eq=False)
class Job:
    """Experiments to simulate in order, each under a key. A flame without a restart begins from the one before it."""

    mechanism: Mechanism
    columns: Columns
    experiments: dict[str, Conditions]
    restarts: dict[str, Array]


def resolve(gas: Any, conditions: Conditions) -> Conditions:
    """Return the conditions in the mechanism's spelling. Raises ValueError if it cannot simulate them."""
    resolved: Conditions = _MODULES[type(conditions)].resolve(gas, conditions)
    return resolved


def run_job(job: Job) -> dict[str, Outcome]:
    outcomes, neighbour = {}, None
    for key, conditions in job.experiments.items():
        is_flame = isinstance(conditions, Flame)
        options = {"restart": job.restarts.get(key), "neighbour": neighbour} if is_flame else {}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                gas, differentiate = _load(job, is_flame)
                found = _MODULES[type(conditions)].simulate(gas, conditions, True, **options)
                derivatives = None if found.sensitivity is None else differentiate(found.sensitivity)
        except Exception as error:  # one experiment must not void the others
            outcomes[key] = Outcome(None, remark=_summary(error))
            continue
        # Single precision halves what is stored, and is far finer than the derivatives' own error.
        is_sound = derivatives is not None and np.abs(derivatives).max() < np.finfo(np.float32).max
        stored: Any = np.asarray(derivatives, dtype=np.float32) if is_sound else None
        outcomes[key] = Outcome(found.values, stored, found.remark, found.restart)
        neighbour = found.restart
    return outcomes


def _load(job: Job, with_transport: bool) -> tuple[Any, Differentiator]:
    identity = job.mechanism.digest, job.columns
    if getattr(_loaded, "identity", None) != identity:
        _loaded.identity, _loaded.solutions = identity, {}
    solutions: dict[bool, tuple[Any, Differentiator]] = _loaded.solutions
    if with_transport not in solutions:
        gas = job.mechanism.solution(with_transport)
        solutions[with_transport] = gas, Differentiator(gas, job.columns)
    return solutions[with_transport]


def _summary(error: Exception) -> str:
    text = " ".join(str(error).replace("*****", "").split())
    return (text if isinstance(error, RuntimeError) else f"{type(error).__name__}: {text}")[:_MAX_ERROR_LENGTH]
