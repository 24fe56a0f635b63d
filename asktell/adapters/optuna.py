"""An Optuna sampler."""

import threading
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.registry import find
from .._core.strategy import own_generator
from .._util import checks
from ._optuna_search import TrialSearch, constraints_of
from ._optuna_space import Distributions, random_value, settled_distributions, to_parameter

if TYPE_CHECKING:
    import optuna
    from optuna.distributions import BaseDistribution
    from optuna.trial import FrozenTrial
else:
    optuna = checks.optional_module("optuna", "optuna")

__all__ = ["Sampler"]

_SET_BY_THE_STUDY = ("x0", "scale", "region", "maximize", "objectives", "equalities")


class Sampler(optuna.samplers.BaseSampler):
    """An Optuna sampler that lets the strategy `name` choose the parameters that the completed trials have in common.

    The first trial, and parameters that come and go, are drawn at random. So is a parameter that has been added or
    given another range, for three trials. The search begins at the best trial so far, so `study.enqueue_trial` sets
    the start. A failed or pruned trial counts as a failed evaluation. Directions and constraints come from the study.
    Unless the objective is noisy or dynamic, the points of finished and running trials are avoided.

    Args:
        name: The name of the strategy, from `asktell.available()`.
        **options: `seed`, `budget`, `noisy`, `dynamic`, and the strategy's own options.

    Example:
        >>> import optuna
        >>> from asktell.adapters.optuna import Sampler
        >>> study = optuna.create_study(sampler=Sampler("trust-region", seed=1))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 4) - 1) ** 2, n_trials=20)
        >>> round(study.best_params["x"], 2)
        1.0
    """

    def __init__(self, name: str = "auto", **options: Any) -> None:
        self._cls, self._rng = find(name), own_generator(options.pop("seed", None))
        if self._cls.needs_residuals:
            raise ValueError(
                f"the strategy {name!r} needs residuals, which an Optuna trial does not give; use 'auto' or asktell.fit"
            )
        for key in set(options) & set(_SET_BY_THE_STUDY):
            raise TypeError(
                f"Sampler does not accept the setting {key}, because the Optuna study defines the problem; "
                "set directions in create_study, ranges in the objective, and a starting point with enqueue_trial"
            )
        self._cls([(0, 1)], **options)  # so that a bad option raises now, and not inside a trial
        self._options, self._lock = options, threading.Lock()
        self._search: TrialSearch | None = None

    def before_trial(self, study: "optuna.Study", trial: "FrozenTrial") -> None:
        if len(study.directions) > 1 and not self._cls.takes_several_objectives:
            self._cls([(0, 1)], objectives=len(study.directions))  # raises the strategy's own error message

    def infer_relative_search_space(self, study: "optuna.Study", trial: "FrozenTrial") -> Distributions:
        return settled_distributions(study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE]))

    def sample_relative(
        self, study: "optuna.Study", trial: "FrozenTrial", search_space: Distributions
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            # Reading the storage also finds trials from `add_trial` and from other processes.
            trials, search = study.get_trials(deepcopy=False), self._search
            new_trials = [each for each in trials if search is None or each.number not in search.told]
            names = {name for each in new_trials if each.values is not None for name in constraints_of(each)}
            if (
                search is None
                or (search.study, search.space) != (study.study_name, search_space)
                or names - {*search.constraints}
            ):
                search = self._search = self._new_search(study, search_space, trials)
            return search.propose(study, trial, trials, self._generator(trial))

    def sample_independent(
        self, study: "optuna.Study", trial: "FrozenTrial", param_name: str, param_distribution: "BaseDistribution"
    ) -> Any:
        with self._lock:
            return random_value(param_distribution, self._generator(trial))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())
        if isinstance(self._search, _DiscardedSearch):
            self._search = None

    def _generator(self, trial: "FrozenTrial") -> np.random.Generator:
        """Return a new generator, which differs between trials even if their samplers have the same seed."""
        return np.random.default_rng([int(self._rng.integers(2**63)), trial.number])

    def _new_search(self, study: "optuna.Study", space: Distributions, trials: "list[FrozenTrial]") -> TrialSearch:
        strategy = self._cls(
            {name: to_parameter(distribution) for name, distribution in space.items()},
            seed=self._generator(trials[-1]),
            objectives=len(study.directions),
            maximize=[direction == optuna.study.StudyDirection.MAXIMIZE for direction in study.directions],
            **self._options,
        )
        constraints = sorted({name for each in trials for name in constraints_of(each)})
        return TrialSearch(study.study_name, space, constraints, strategy)


class _DiscardedSearch:
    """The search in a sampler that release 0.1.0 pickled. A new one takes its place, and starts from the trials."""


_Search = _DiscardedSearch  # its name in those pickles
