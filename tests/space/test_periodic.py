import pickle
import sys

import numpy as np
import pytest

import asktell
from asktell import Real

TURN = 2 * np.pi
PHASE = Real(0, TURN, periodic=True)
T = np.linspace(0, 10, 40)


def apart(a, b):
    return np.abs((a - b + np.pi) % TURN - np.pi)


def wave(truth, seed=0):
    data = 2 * np.sin(T + truth) + 0.2 * np.random.default_rng(seed).standard_normal(len(T))

    def residuals(p):
        assert 0 <= p["phase"] <= TURN
        return p["a"] * np.sin(T + p["phase"]) - data

    return residuals


@pytest.mark.parametrize("truth", np.linspace(0.02, TURN - 0.02, 12))
@pytest.mark.parametrize("x0", [None, {"a": 1, "phase": 1}])
def test_a_fit_of_a_phase_does_not_end_on_a_bound(truth, x0):
    result = asktell.fit(wave(truth), {"a": (0.1, 5), "phase": PHASE}, x0=x0, sigma=0.2, seed=1)
    assert result.converged
    assert not result.at_bound
    assert 0 <= result.x[1] <= TURN
    assert apart(result.x[1], truth) < 4 * result.stderr[1] < 0.1


def test_intervals_and_draws_cross_the_end_of_the_range(tmp_path):
    settings = {"x0": {"a": 1, "phase": 0.5}, "sigma": 0.2, "seed": 1}
    plain = asktell.fit(
        lambda p: wave(0)(p | {"phase": p["phase"] % TURN}), {"a": (0.1, 5), "phase": (-1, 1)}, **settings
    )
    space, journal = {"a": (0.1, 5), "phase": PHASE}, tmp_path / "fit.jsonl"
    result = asktell.fit(wave(0), space, intervals=0.95, journal=journal, **settings)
    assert result.interval_status[1] == ("closed", "closed")
    assert result.intervals[1] - result.x[1] == pytest.approx(np.array([-1.96, 1.96]) * plain.stderr[1], rel=0.05)
    assert result.intervals[1, 0] < 0 or result.intervals[1, 1] > TURN
    assert asktell.read_journal(journal).stderr == pytest.approx(plain.stderr, rel=0.01)
    again = asktell.fit(wave(0), space, intervals=0.95, journal=journal, **settings)
    assert again.evaluations == result.evaluations
    drawn = asktell.posterior(wave(0), space, **settings)
    assert drawn.reliable
    assert drawn.samples[:, 1].std() == pytest.approx(plain.stderr[1], rel=0.15)


@pytest.mark.parametrize("name", ["auto", "cmaes", "nelder-mead", "trust-region", "de", "bayesian", "tracker"])
def test_a_search_passes_from_one_end_to_the_other(name, tmp_path):
    opt = asktell.create(name, [PHASE, (-1, 1)], x0=[0.3, 0.5], seed=1)
    while opt.evaluations < (40 if name == "bayesian" else 400):
        points = opt.ask()
        assert ((points[:, 0] >= 0) & (points[:, 0] <= TURN)).all()
        opt.tell(points.round(6), points[:, 1] ** 2 - np.cos(points[:, 0] + 0.3))
    assert apart(opt.best.x[0], -0.3) < 0.05
    opt.save(tmp_path / "opt")
    assert asktell.load(tmp_path / "opt").ask().tolist() == pickle.loads(pickle.dumps(opt)).ask().tolist()


def test_an_optimum_is_followed_for_several_turns():
    opt = asktell.create("auto", [PHASE], seed=1)
    for truth in np.arange(0, 3 * TURN, 0.5):
        for _ in range(25):
            points = opt.ask(1)
            opt.tell(points, -np.cos(points[:, 0] - truth))
        assert apart(opt.best.x[0], truth) < 0.01
        opt.objective_changed()


def test_a_value_outside_the_range_is_wrapped():
    opt = asktell.create("auto", {"angle": Real(0, 360, periodic=True)}, x0=[-10])
    assert opt.ask(1).tolist() == [[350]]
    opt.tell([[725]], [1.0])
    assert opt.best.params == {"angle": 5}


def test_a_program_gets_the_wrapped_value_with_few_digits():
    script = "import math, sys; p = float(sys.argv[1]); assert 0 <= p <= 360; print(math.sin(math.radians(p)), 0.1)"
    program = asktell.Program([sys.executable, "-S", "-c", script, "{angle:.5f}"], residuals=True)
    result = asktell.fit(program, {"angle": Real(0, 360, periodic=True)}, x0=[20], sigma=0.01, seed=1)
    assert apart(np.radians(result.x[0]), 0) < 1e-3
    assert result.stderr[0] == pytest.approx(np.degrees(0.01), rel=0.01)


@pytest.mark.parametrize("settings", [{"log": True}, {"step": 1}, {"high": np.inf}])
def test_what_cannot_be_periodic(settings):
    with pytest.raises(ValueError, match="periodic"):
        Real(**{"low": 1, "high": 5, "periodic": True} | settings)
