"""`minimize` with a gradient."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import asktell
from asktell import Integer, Real

CENTRE, WEIGHTS = np.linspace(-1, 1, 12), np.logspace(0, 2, 12)
BOX = [(-2, 2)] * 12


def value(x):
    return 1 + (x - CENTRE) ** 2 @ WEIGHTS


def gradient(x):
    return 2 * (x - CENTRE) * WEIGHTS


def test_gradients_take_the_place_of_the_mixed_differences():
    settings = {"x0": CENTRE, "seed": 1, "strategy": "trust-region"}  # a search that makes no use of it
    plain, result = (asktell.minimize(value, BOX, jac=jac, **settings) for jac in (None, gradient))
    assert plain.converged
    assert result.converged
    assert result.evaluations < plain.evaluations - 40


@pytest.mark.parametrize("wrong", [lambda x: gradient(x - 0.3), lambda x: -gradient(x), lambda x: 0 * x])
def test_a_wrong_gradient_does_not_confirm_a_wrong_point(wrong):
    result = asktell.minimize(value, BOX, jac=wrong, seed=1, budget=1000, stop_when_converged=True)
    assert not result.converged or result.value < 1 + 1e-4


def test_a_dict_with_a_log_scale_an_integer_and_maximize():
    def both(p):
        return -(np.log(p["k"] / 3) ** 2) - (p["n"] - 2) ** 2, {"k": -2 * np.log(p["k"] / 3) / p["k"]}

    result = asktell.minimize(
        both, {"k": Real(0.01, 100, log=True), "n": Integer(0, 4)}, jac=True, maximize=True, seed=1
    )
    assert result.converged
    assert result.params == pytest.approx({"k": 3, "n": 2}, abs=1e-3)


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (lambda x: (rosen(x), [x[0] - 1.5], rosen_der(x)), {"constraints": 1}),
        (lambda x: ((rosen(x), [x[0] - 1.5]), rosen_der(x)), {"constraints": 1}),
        (lambda x: (rosen(x.T), np.array([rosen_der(p) for p in x])), {"vectorized": True}),
        (lambda x: np.nan if x[0] > 1.5 else (rosen(x), rosen_der(x)), {}),
    ],
)
def test_the_forms_of_a_result(function, settings):
    result = asktell.minimize(function, [(-2, 2)] * 2, jac=True, x0=[-1.2, 1], seed=1, **settings)
    assert result.converged
    assert result.x == pytest.approx([1, 1], abs=1e-3)


def test_a_journal_holds_gradients_itself(tmp_path):
    settings = {"jac": lambda x: rosen_der(x) * [1, np.nan, 1], "budget": 60, "seed": 1}
    seen, box = [], [(-2, 2)] * 3
    asktell.minimize(
        rosen, box, journal=tmp_path / "j", callback=lambda e: seen.append(e) or len(seen) == 9, **settings
    )
    resumed, whole = (asktell.minimize(rosen, box, journal=journal, **settings) for journal in (tmp_path / "j", None))
    np.testing.assert_array_equal([e.x for e in resumed.history], [e.x for e in whole.history])
    assert not (tmp_path / "j.jacobians").exists()


def test_mistakes():
    with pytest.raises(ValueError, match=r"gradient must have shape \(12,\).*got shape \(11,\)"):
        asktell.minimize(value, BOX, jac=lambda x: gradient(x)[1:])
    with pytest.raises(ValueError, match=r"\(value, gradient\), as jac=True requires"):
        asktell.minimize(value, BOX, jac=True)
    with pytest.raises(ValueError, match="one objective only"):
        asktell.minimize(value, BOX, jac=gradient, objectives=2)
