"""A fit on many workers takes few rounds, and gives the answer of a serial one."""

import numpy as np
import pytest
import rounds
from rounds import SimulatedCluster

import asktell

T = np.linspace(0.1, 5, 30)
DATA = 3 * np.exp(-0.7 * T) + 0.5 + 0.02 * np.random.default_rng(0).normal(size=len(T))
DECAY = {"space": [(0, 10), (0, 5), (-2, 2)], "x0": [2, 1, 0.2], "seed": 1}


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2] - DATA


@pytest.mark.parametrize("spread", [1, 3])
@pytest.mark.parametrize("case", [("fin", 20, 8), ("absorption", 16, 32)])
def test_it_is_quicker_than_a_parallel_jacobian_and_a_line_search(case, spread):
    near, end, peer_near, peer_end = rounds.times((*case, spread, 1))
    assert near < 0.7 * peer_near
    assert end < 0.8 * peer_end


def test_errors_from_one_sided_differences_are_those_of_the_exact_jacobian():
    cluster = SimulatedCluster(8)
    result = cluster.fit(decay, **DECAY)
    shape = np.exp(-result.x[1] * T)
    jacobian = np.column_stack([shape, -result.x[0] * T * shape, np.ones(len(T))])
    assert cluster.time <= 6
    assert result.converged
    assert result.covariance == pytest.approx(np.linalg.inv(jacobian.T @ jacobian) * result.value / 27, rel=0.02)
    assert np.linalg.norm(np.linalg.qr(jacobian)[0].T @ result.residuals) < 0.1 * 0.02


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (lambda p: np.round(decay(p) + DATA, 4) - DATA, {}),
        (decay, {"space": [(0, 10), (0, 5), (-2, 0.4)]}),
        (lambda p: decay(p * [1, 1e8, 1]), {"x0": [2, 0, 0.2]}),
        (lambda p: (decay(p), [p[0] - 2.9]), {"constraints": 1}),
        (decay, {"jac_sparsity": np.repeat(np.eye(3), 10, axis=0)}),  # This pattern is wrong.
        (decay, {"strategy": "gauss-newton"}),
    ],
)
def test_awkward_models_get_the_serial_answer(model, settings):
    result, serial = SimulatedCluster(8, 3).fit(model, **DECAY | settings), asktell.fit(model, **DECAY | settings)
    assert result.converged
    assert result.value == pytest.approx(serial.value, rel=2e-3)
    assert result.stderr == pytest.approx(serial.stderr, rel=0.03, nan_ok=True)


@pytest.mark.parametrize("spread", [1, 3])
def test_a_start_that_fails_with_all_its_differences_does_not_end_the_fit(spread):
    misfit = rounds.problem("absorption", 16, 1)
    result = SimulatedCluster(12, spread).fit(
        lambda x: misfit(x) * (1 if np.abs(x).max() > 0.1 else np.nan), **rounds.settings(16, 1)
    )
    assert result.converged


def test_a_saddle_is_not_taken_for_the_minimum():
    def saddle(p):
        return np.array([p[0] - 1, 0.1 * p[1], 3 - p[1] ** 2, p[2], p[0] - p[2] - 1])

    result = SimulatedCluster(8).fit(saddle, [(-4, 4)] * 3, x0=[0, 0, 1], sigma=1, seed=1)
    assert abs(result.x[1]) == pytest.approx(np.sqrt(2.995), abs=0.03)


@pytest.mark.parametrize("reproducible", [False, True])
def test_a_finished_journal_gives_the_errors_without_another_evaluation(tmp_path, reproducible):
    settings = DECAY | {"journal": tmp_path / "j", "reproducible": reproducible}
    first = SimulatedCluster(8, 3).fit(decay, **settings)
    for again in asktell.read_journal(tmp_path / "j"), asktell.fit(decay, **settings):
        assert (again.evaluations, again.reason) == (first.evaluations, "converged")
        assert np.array_equal(again.covariance, first.covariance)


def test_steps_begin_before_a_whole_jacobian_is_known():
    misfit = rounds.problem("absorption", 225, 1)
    result = asktell.fit(misfit, budget=120, **rounds.settings(225, 1))
    assert result.value < 0.1 * result.history[0].value


@pytest.mark.parametrize("name", ["auto", "gauss-newton"])
def test_ask_and_tell_converge_in_few_rounds_across_checkpoints(name, tmp_path):
    opt = asktell.create(name, **DECAY)
    for _ in range(7):
        points = opt.ask(6)
        opt.save(tmp_path / "c")
        twin = asktell.load(tmp_path / "c")
        for each in opt, twin:
            each.tell(points[1:], residuals=[decay(x) for x in points[1:]])
            each.tell(points[0], residuals=decay(points[0]))
    assert np.array_equal(opt.ask(6), twin.ask(6))
    assert opt.best.value == pytest.approx(asktell.fit(decay, **DECAY).value, rel=1e-4)
