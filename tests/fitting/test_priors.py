"""Priors are weighed against the noise, whether that is stated or estimated."""

import numpy as np
import pytest
from scipy.optimize import minimize

import asktell
from asktell._scoring.scoring import Scoring, Weighting

T = np.linspace(0.5, 8, 16)
DATA = 2 * np.exp(-0.3 * T) + 0.02 * np.random.default_rng(0).normal(size=16)
BOX = [(0, 10), (0, 2)]


def residuals(p):
    return p[0] * np.exp(-p[1] * T) - DATA


def jacobian(p):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T)])


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_without_sigma_a_vague_prior_changes_nothing_in_any_units(unit):
    plain = asktell.fit(residuals, BOX, intervals=0.95, seed=1)
    result = asktell.fit(lambda p: unit * residuals(p), BOX, priors={1: (0.5, 0.5)}, intervals=0.95, seed=1)
    assert result.converged
    assert result.x == pytest.approx(plain.x, abs=0.03 * plain.stderr.min())
    assert result.stderr == pytest.approx(plain.stderr, rel=2e-3)
    assert result.intervals == pytest.approx(plain.intervals, abs=0.1 * plain.stderr.min())
    assert result.degrees_of_freedom == plain.degrees_of_freedom


@pytest.mark.parametrize("jac", [None, jacobian])
def test_without_sigma_a_sharp_prior_gives_the_mode_of_the_posterior(jac, tmp_path):
    def deviance(p):
        return 14 * np.log(np.sum(residuals(p) ** 2)) + ((p[1] - 0.308) / 0.003) ** 2

    mode = minimize(deviance, [2, 0.3], method="Nelder-Mead", tol=1e-10).x
    variance = np.sum(residuals(mode) ** 2) / 14
    covariance = np.linalg.inv(jacobian(mode).T @ jacobian(mode) / variance + np.diag([0, 0.003**-2]))
    result = asktell.fit(residuals, BOX, priors={1: (0.308, 0.003)}, jac=jac, journal=tmp_path / "j", seed=1)
    for each in (result, asktell.read_journal(tmp_path / "j")):
        assert "disagrees" not in each.verdict
        assert (np.abs(each.x - mode) < 0.03 * each.stderr).all()
        assert each.covariance == pytest.approx(covariance, rel=0.01)


def test_the_sigma_of_observations_is_a_known_one(tmp_path):
    (tmp_path / "y.csv").write_text("value\n1\n3\n")
    scoring = Scoring(
        asktell.Observations(tmp_path / "y.csv", sigma=2), Weighting.of(asktell.Space(BOX), None, {0: (2, 0.5)})
    )
    assert scoring.weighting(np.array([3.0, 0.0]), np.array([0.1, 0.2])).tolist() == [0.1, 0.2, 2]


def test_too_few_residuals_for_the_noise_need_sigma():
    settings = {"priors": {0: (2, 1), 1: (0.3, 0.1)}, "seed": 1}
    with pytest.raises(ValueError, match="give sigma"):
        asktell.fit(lambda p: residuals(p)[:2], BOX, **settings)
    assert asktell.fit(lambda p: residuals(p)[:2], BOX, sigma=0.02, **settings).converged


@pytest.mark.parametrize(
    ("parameter", "prior"), [(asktell.Real(1e-3, 10, log=True), (-0.5, 1)), ((0, 2), (30, 5)), ((0, 2), (-1, 0.1))]
)
def test_an_impossible_prior_is_refused(parameter, prior):
    with pytest.raises(ValueError, match=r"the prior of 'k', .* lies outside its range"):
        asktell.fit(residuals, {"a": (0, 10), "k": parameter}, priors={"k": prior})
