"""Told derivatives under constraints, within a region and beside integers."""

import gradients
import numpy as np
import pytest

import asktell
from asktell import Integer, Linear

D = 8
AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(D, D)))[0]
ROOT = np.logspace(0, 1, D)[:, None] * AXES
BOX, START = [(-5, 5)] * D, np.linspace(-0.5, -0.2, D)
# With this centre, the point of ones is the minimum within the ball x @ x <= D, and has the multiplier 1.
OUTSIDE = 1 + np.linalg.solve(ROOT.T @ ROOT, np.ones(D))


def ball(x):
    return x @ x - D


def calls(centre=1.0, space=BOX, told=None, fits=False, spoil=lambda g: g, reload=None, budget=300, **settings):
    """Return how many evaluations it takes to come within 1e-6 of the value at the point of ones."""
    least = np.sum((ROOT @ (np.ones(D) - centre)) ** 2)
    opt = asktell.create(settings.pop("strategy", "auto"), space, seed=1, **{"x0": START} | settings)
    while opt.evaluations < budget:
        x = opt.ask(1)[0]
        r, extra = ROOT @ (x - centre), {} if told is None else {"constraints": [told(x)]}
        if fits:
            opt.tell(x, residuals=r, jacobians=spoil(ROOT), **extra)
        else:
            opt.tell(x, r @ r, gradients=spoil(2 * r @ ROOT), **extra)
        if opt.best.feasible and opt.best.value < least + 1e-6:
            return opt.evaluations
        if reload is not None and opt.evaluations == 4:
            opt.save(reload)
            opt = asktell.load(reload, region=settings.get("region"))
    return np.inf


@pytest.mark.parametrize("fits", [False, True])
@pytest.mark.parametrize("constraint", [{"region": Linear([1] * D, high=39)}, {"told": lambda x: x.sum() - 39}])
def test_a_constraint_that_is_never_active_costs_no_design(constraint, fits):
    assert calls(fits=fits, **constraint) <= (D // 2 + 1 if fits else 2 * D)


@pytest.mark.parametrize(("strategy", "fits"), [("auto", False), ("auto", True), ("gauss-newton", True)])
@pytest.mark.parametrize("region", [ball, Linear([1] * D, high=D), Linear([1] * D, low=D, high=D)])
def test_derivatives_lead_along_the_boundary_of_a_region(region, strategy, fits):
    start = START if region is ball else 1 + START - START.mean()
    assert calls(OUTSIDE, region=region, x0=start, fits=fits, strategy=strategy) <= (D if fits else 3 * D)


def test_a_told_constraint_is_modelled_once_it_is_met():
    assert calls(OUTSIDE, told=lambda x: x.sum() - D) <= 3 * D


@pytest.mark.parametrize("fits", [False, True])
def test_derivatives_are_used_beside_integers(fits):
    assert calls(space=[Integer(-5, 5)] * 2 + BOX[2:], x0=np.zeros(D), fits=fits) <= 5 * D


def test_the_gradient_at_a_neighbour_shows_that_other_reals_would_make_it_better():
    def both(x):  # No move of one integer gains, and there are too many of them to be relaxed.
        gap = x[-1] - x[0]
        return 50 * gap**2 + (x[0] - 3) ** 2 + x[1:-1] @ x[1:-1], np.append(np.zeros(31), 100 * gap)

    space = [Integer(-5, 5)] + [Integer(0, 1)] * 30 + [(-5, 5)]
    result = asktell.minimize(both, space, x0=[2] + [0] * 31, jac=True, target=1e-6, budget=50, seed=1)
    assert result.reason == "target"


@pytest.mark.parametrize("fits", [False, True])
@pytest.mark.parametrize("factors", [-1, 0, [3] + [1] * (D - 1), [np.nan] + [1] * (D - 1)])
def test_wrong_or_missing_derivatives_do_not_keep_the_search_from_the_minimum(factors, fits):
    assert calls(OUTSIDE, region=Linear([1] * D, high=D), fits=fits, spoil=lambda g: g * factors) < np.inf


def test_the_search_goes_on_when_gradients_cease():
    count = iter(range(1000))
    assert calls(OUTSIDE, told=lambda x: x.sum() - D, spoil=lambda g: g if next(count) < 3 else None) < np.inf


@pytest.mark.parametrize("fits", [False, True])
def test_a_checkpoint_keeps_what_the_derivatives_have_shown(fits, tmp_path):
    settings = {"centre": OUTSIDE, "told": lambda x: x.sum() - D, "fits": fits}
    assert calls(reload=tmp_path / "saved", **settings) == calls(**settings) < np.inf


def test_a_slope_of_zero_does_not_make_a_tiny_start_the_scale():
    def both(x):
        return (x[0] - 1) ** 2 + (x[1] - x[0]) ** 2, [2 * (2 * x[0] - x[1] - 1), 2 * (x[1] - x[0])]

    result = asktell.minimize(both, [(-5, 5)] * 2, x0=[1e-17, 1e-17], jac=True, target=1e-8, budget=60, seed=1)
    assert result.reason == "target"


@pytest.mark.parametrize("case", [(29, "told"), (40, "told"), (93, "told"), (29, "region"), (66, "region")])
def test_no_more_calls_than_slsqp(case):
    (is_solved, ours), (_, theirs) = (gradients.run((solver, *case, 1)) for solver in ("auto", "slsqp"))
    assert is_solved
    assert ours <= theirs


def test_a_first_step_far_up_an_exponential_constraint_does_not_spoil_its_model():
    is_solved, count = gradients.run(("auto", 66, "told", 1))
    assert is_solved
    assert count < 100
