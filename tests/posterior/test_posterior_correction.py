"""Where one surrogate is not accurate enough, a mode is divided, and the draws are corrected by the model itself."""

import numpy as np
import pytest

import asktell


@pytest.fixture(autouse=True)
def few_rounds(monkeypatch):
    monkeypatch.setattr("asktell._posterior.engine._MAX_ROUNDS", 3)


def rippled(x):
    """The ripples, which no surrogate can follow, take mass from positive values."""
    return np.array([x[0], 1.5 * np.sin(1e5 * x[0]) * (x[0] > 0)])


def draw(model):
    return asktell.posterior(model, [(-4, 4)], sigma=1, budget=1600, draws=1500, seed=3)


def test_true_evaluations_correct_the_draws():
    drawn = draw(rippled)
    kept = np.exp(-(1.5**2) / 4) * np.i0(1.5**2 / 4)  # the mean of the likelihood over one ripple
    assert (drawn.samples > 0).mean() == pytest.approx(kept / (1 + kept), abs=0.03)
    assert drawn.log_density == pytest.approx([-(rippled(x) ** 2).sum() / 2 for x in drawn.samples])
    assert drawn.reliable and drawn.surrogate_error > 0.25
    assert 400 < drawn.effective_size < drawn.checks < drawn.evaluations <= 1600
    assert "resampled" in str(drawn)


def test_uneven_weights_are_not_reliable(monkeypatch):
    monkeypatch.setattr("asktell._posterior.correction.is_correctable", lambda drawn: True)  # as after a lucky check
    drawn = draw(lambda x: np.array([x[0], 6 * np.sin(1e5 * x[0])]))
    assert not drawn.reliable
    assert "importance weights" in drawn.warnings[0]


def test_the_halves_of_a_divided_mode_are_one_mode_again(monkeypatch):
    monkeypatch.setattr("asktell._posterior.engine._DIVIDED_AT", 10)
    monkeypatch.setattr("asktell._posterior.engine._INACCURATE", 0)
    drawn = asktell.posterior(lambda x: x, [(-9, 9)] * 2, sigma=1, budget=70, draws=1500, seed=1)
    assert drawn.mode_weights == (1,)
    assert drawn.quantiles([0.16, 0.5, 0.84]) == pytest.approx(np.outer([-1, 0, 1], [1, 1]), abs=0.12)
