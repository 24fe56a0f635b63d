"""Validates the arguments of a study, and builds its objective, history, session and loop."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from .._core.driver import StrategyDriver
from .._core.registry import find
from .._core.strategy import Strategy, own_generator
from .._journal.fingerprint import fingerprint
from .._outside.names import check_names
from .._outside.program import Program
from .._outside.stored_runs import StoredRuns
from .._results.history import History
from .._scoring.objectives import ObjectiveSpec
from .._scoring.scoring import Scoring
from .._scoring.sparsity import read_pattern, stored_pattern
from .._simulation.objective import Objective, read_jac
from .._space.region import Region
from .._space.space import Space, SpaceLike
from .._util import checks
from .._util.labels import is_pandas
from .controls import Controls
from .loop import Loop
from .manual import ManualLoop
from .session import Session

# Without a budget, a study gets at most this many evaluations for each free parameter, and as many again. A local
# method needs far fewer, but the population methods need several hundred for each parameter to converge.
CAP_PER_PARAMETER = 1000


def prepare(
    function: Callable[[Any], Any] | None,
    space: SpaceLike,
    budget: int | None,
    strategy: str | type[Strategy],
    settings: Mapping[str, Any],
    scoring: Scoring | None = None,
    gives_residuals: bool = False,
    simulator: Any = None,
) -> Loop:
    """Return the loop of a study. No file is opened and no worker is started yet.

    Args:
        function: A function or a `Program`, or None if the user evaluates the points and tells the results.
        budget: None stops at convergence or at the cap. The strategy is not given the cap, since it is no plan.
        settings: The fields of `Controls`, `constraints`, `jac`, and the strategy's settings and options.
        scoring: The observations and the weighting of a fit.
        gives_residuals: Whether the function returns residuals rather than a value.
        simulator: What identifies the function in a journal, whose results serve no other; see `fingerprint`.
    """
    space, settings = Space(space), dict(settings)
    budget = None if budget is None else checks.integer("budget", budget, 1)
    controls = Controls(**{name: settings.pop(name) for name in attrs.fields_dict(Controls) if name in settings})
    for name in ("x0", "scale"):  # a journal must not store labels that the space reads by position
        if is_pandas(given := settings.get(name)) and space._by_name(name, given) is given:
            settings[name] = given.to_numpy()
    cls = strategy_class(strategy)
    seed = settings.pop("seed", None)
    if seed is not None:  # a journal stores one number
        seed = int(seed) if isinstance(seed, numbers.Integral) else int(own_generator(seed).integers(2**48))

    scoring = scoring or Scoring()
    constraints = checks.integer(
        "constraints (their number; give known constraints as region=)", settings.pop("constraints", 0), 0
    )
    jac = read_jac(settings.pop("jac", None), function)
    has_derivatives = jac is not None
    if isinstance(function, Program):
        _check_program(function, space, controls, gives_residuals, constraints, settings)
        reading, simulator = function._reading, function
        gives_residuals, constraints = reading.is_vector, reading.constraints
        has_derivatives = reading.jacobian is not None
        if scoring.observations is None:  # A study file has decided on the noise already.
            by_column = scoring.weighting is not None and not settings.get("noisy")
            scoring = Scoring.of(space, reading.observations, scoring.weighting, by_column)
        scoring = attrs.evolve(scoring, observations=reading.observations)
        settings |= {"objectives": reading.objectives} if reading.objectives > 1 else {}
    if scoring.noise is not None and settings.get("noisy"):
        raise ValueError("noisy cannot be combined with groups, autocorrelated, detection limits or a partial sigma")
    spec = objectives_of(settings)
    if spec.count > 1 and (gives_residuals or controls.target is not None):
        raise ValueError(f"{'a fit' if gives_residuals else 'a target'} takes one objective, got {spec.count}")
    if has_derivatives:
        spec.check_takes_derivatives()
    if function is not None and constraints < len(spec.tolerances):
        raise ValueError(f"equalities has {len(spec.tolerances)} tolerances, but constraints is {constraints}")
    history = History(space._extended(), spec, scoring, Region.of(settings.get("region"), space))
    if (pattern := settings.pop("jac_sparsity", None)) is not None:
        history.jac_sparsity = read_pattern(pattern, len(space))
        settings["jac_sparsity"] = stored_pattern(history.jac_sparsity)
    start = fingerprint(history, settings, simulator) | {
        "strategy": cls.__name__,
        "seed": seed,
        "budget": budget,
        "constraints": None if function is None else constraints,
        "result": None if function is None else "residuals" if gives_residuals else "value",
    }
    settings.pop("region_scripts", None)

    def make_strategy(seed: Any, budget: int | None, x0: Any) -> Strategy:
        made = cls(space, seed=seed, budget=budget, **settings | ({} if x0 is None else {"x0": x0}))
        if gives_residuals and not (constraints or has_derivatives):
            StrategyDriver(made).expect_residuals()
        return made

    objective = Objective(function, space, gives_residuals, controls.vectorized, spec.count, constraints, jac)
    runs = StoredRuns.beside(controls.journal, simulator, settings)
    session = Session(make_strategy, start, history, objective.as_written, runs)
    # The instance is asked, because a strategy that wraps another, as multistart does, needs what that one needs.
    if session.strategy.needs_residuals and not gives_residuals and function is not None:
        raise ValueError(f"{cls.__name__} needs residuals: use fit, or a Program that gives them")
    problem = {name: value for name, value in settings.items() if name in ("maximize", "equalities", "region")}
    kind = ManualLoop if function is None else Loop
    return kind(objective, session, controls, budget or evaluation_cap(space), budget is not None, problem)


def evaluation_cap(space: Space) -> int:
    """Return the most evaluations of a study that has no budget."""
    return CAP_PER_PARAMETER * (int((space.lower < space.upper).sum()) + 1)


def strategy_class(strategy: str | type[Strategy]) -> type[Strategy]:
    return strategy if isinstance(strategy, type) and issubclass(strategy, Strategy) else find(strategy)


def objectives_of(settings: Mapping[str, Any]) -> ObjectiveSpec:
    """Return the objectives' directions and the equalities' tolerances that a strategy's settings describe."""
    return ObjectiveSpec.of(
        **{name: settings[name] for name in ("objectives", "maximize", "equalities") if name in settings}
    )


def _check_program(
    program: Program, space: Space, controls: Controls, is_fit: bool, constraints: int, settings: Mapping[str, Any]
) -> None:
    reading = program._reading
    check_names(program, space.names)
    if controls.vectorized:
        raise ValueError("a Program evaluates one point at a time, so it cannot be vectorized")
    if len(program._experiments) > 1 and len(objectives_of(settings).tolerances):
        raise ValueError("equalities cannot be used with several experiments, because each has its own constraints")
    if is_fit and not reading.is_vector:
        raise ValueError("a fit needs residuals: give the Program residuals=True or observations")
    given = {"constraints": constraints or reading.constraints, "objectives": settings.get("objectives")}
    for name, count in given.items():
        if count not in (None, getattr(reading, name)):
            raise ValueError(f"{name} is {count}, but the Program reads {getattr(reading, name)}: set it there")


def check_callable(function: Any) -> None:
    if not callable(function):
        raise TypeError(f"the first argument must be a function or a Program, got {type(function).__name__}")
