"""Maps the parameters of a calibration to its residuals, once the original mechanism has been simulated."""

import hashlib
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from ..._scoring.loss import Loss
from ..._util.types import Array
from ..mechanism import Mechanism
from ..simulation.jobs import Outcome
from .case import Case
from .objective import MechanismObjective, Misfit
from .parameters import Block, Parameters
from .reaction_choice import ReactionChoice
from .simulator import METHOD, Simulator

METHOD_KEY = "method of simulation"  # its name in an identity, as messages show it


@attrs.frozen(eq=False)
class Model:
    """A calibration with its parameters chosen.

    Attributes:
        nominal: The outcome of each of the simulator's cases under the original mechanism.
        objective: Of the cases that have a weight, and a result under the original mechanism.
        ranking: Each reaction's equation and sensitivity, the greatest first. That is the root mean square, over the
            weighted measurements, of the change in standard deviations for a unit change of ln k.
        ranking_by_kind: For each kind of experiment, its part of the square of each sensitivity in `ranking`.
        unfitted: The parameters that keep their original values, and are as uncertain as their priors say.
    """

    simulator: Simulator
    nominal: Sequence[Outcome]
    objective: MechanismObjective
    ranking: Sequence[tuple[str, float]]
    ranking_by_kind: dict[str, Array]
    unfitted: Sequence[Block]

    @classmethod
    def of(cls, simulator: Simulator, choice: ReactionChoice, loss: Loss | None) -> Self:
        """Simulate the original mechanism, and choose the parameters. Raises RuntimeError if nothing can be fitted."""
        cases, columns = simulator.cases, simulator.columns
        nominal = simulator(simulator.original)
        fitted = [i for i, case in enumerate(cases) if case.weight and nominal[i].values is not None]
        if not fitted:
            first = next(outcome for case, outcome in zip(cases, nominal, strict=True) if case.weight)
            raise RuntimeError(f"every simulation of the original mechanism failed; the first cause: {first.remark}")
        own_cases, own_outcomes = [cases[i] for i in fitted], [nominal[i] for i in fitted]
        misfit = Misfit.of(own_cases, own_outcomes, columns, loss)
        roots = np.sqrt(misfit.effective_weights())[:, None]

        def jacobian(block: Block) -> Array:
            return np.asarray(roots * block.jacobian(misfit.jacobian, columns))

        parameters = choice.parameters(columns, misfit)
        groups = choice.all_groups
        squares = np.hstack([jacobian(Block(g.equation, g.reactions, np.e)) ** 2 for g in groups]) / np.sum(roots**2)
        order = np.argsort(-squares.sum(axis=0), kind="stable")
        ranking = [(groups[j].equation, float(np.sqrt(squares[:, j].sum()))) for j in order]
        kinds = np.array([case.data_set.kind for case in own_cases for _ in case.observed])
        by_kind = {kind: squares[kinds == kind].sum(axis=0)[order] for kind in dict.fromkeys(kinds.tolist())}
        objective = MechanismObjective(own_cases, own_outcomes, columns, parameters, loss)
        return cls(simulator, nominal, objective, ranking, by_kind, choice.unfitted(parameters, columns))

    @property
    def parameters(self) -> Parameters:
        return self.objective.parameters

    @property
    def identity(self) -> dict[str, str]:
        """What a journal's results depend on."""
        objective = self.objective
        return identity_of(self.simulator.original, objective.cases, objective.parameters.blocks, objective.loss)

    def mechanism(self, point: Array) -> Mechanism:
        original = self.simulator.original
        return original.changed(self.parameters.changes(point)) if point.any() else original

    def misfit(self, point: Array) -> Misfit:
        """Simulate the fitted cases only. Raises `TooManyFailures` if that is so."""
        return self.objective.misfit(
            point, attrs.evolve(self.simulator, cases=self.objective.cases)(self.mechanism(point))
        )


def identity_of(
    mechanism: Mechanism, cases: Sequence[Case], blocks: Sequence[Block], loss: Loss | None
) -> dict[str, str]:
    parts = {
        "mechanism": mechanism.digest,
        "measurements": [(case.key, case.observed.tolist(), case.deviations.tolist(), case.weight) for case in cases],
        "parameters": [attrs.astuple(block) for block in blocks],
        "loss": loss,
    }
    digests = {name: hashlib.sha256(repr(part).encode()).hexdigest()[:16] for name, part in parts.items()}
    return digests | {METHOD_KEY: METHOD}
