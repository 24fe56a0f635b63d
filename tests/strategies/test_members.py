"""The tables from which `auto` picks its members."""

import numpy as np
import pytest

import asktell
from asktell.strategies._portfolio.members import ProblemTraits

REGION = {"region": lambda x: x[0] - 4}
VALUES, RESIDUALS = {"values": 1.5}, {"residuals": [1.0, 2.0]}
GRADIENTS, JACOBIANS = VALUES | {"gradients": [1, 1]}, RESIDUALS | {"jacobians": np.eye(2)}


def traits(space, settings, told, has_changed=False):
    opt = asktell.create("random", space, seed=1, **settings)
    opt.tell(opt.ask(1)[0], **told)
    return ProblemTraits(opt.latest_search.context, has_residuals="residuals" in told, has_changed=has_changed)


@pytest.mark.parametrize(
    ("space", "settings", "told", "has_changed", "expected"),
    [
        ([(0, 5)] * 2, {}, VALUES, False, "QuadraticSearch"),
        ([(0, 5)] * 2, {}, GRADIENTS, False, "BFGSSearch"),
        ([(0, 5)] * 40, {}, VALUES, False, "BFGSSearch"),
        ([(0, 5)] * 40, REGION, VALUES, False, "QuadraticSearch"),
        ([asktell.Integer(0, 5)] * 40, {}, VALUES, False, "QuadraticSearch"),
        ([(0, 5)] * 2, {}, RESIDUALS, False, "RestartedLeastSquares"),
        ([(0, 5)] * 2, {}, RESIDUALS, True, "GaussNewtonSearch"),
        ([(0, 5)] * 2, {}, JACOBIANS, True, "LeastSquaresDescent"),
        ([(0, 5)] * 2, REGION, JACOBIANS, False, "GaussNewtonSearch"),
        ([(0, 5), asktell.Integer(0, 5)], {}, JACOBIANS, False, "GaussNewtonSearch"),
    ],
)
def test_the_descent_suits_the_problem(space, settings, told, has_changed, expected):
    assert type(traits(space, settings, told, has_changed).new_descent()).__name__ == expected


@pytest.mark.parametrize(
    ("dim", "noisy", "expected"),
    [(2, False, "SurrogateCMASearch"), (2, True, "NoisyCMASearch"), (101, True, "CMASearch")],
)
def test_evolution_suits_the_size_and_the_noise(dim, noisy, expected):
    assert type(traits([(0, 5)] * dim, {"noisy": noisy}, VALUES).new_evolution()).__name__ == expected
