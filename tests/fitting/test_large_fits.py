"""Fits with many residuals or parameters are right, and do little work for each evaluation."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import least_squares

import asktell
from asktell.search import Trial
from asktell.strategies._local.gauss_newton import GaussNewtonSearch
from asktell.strategies._local.residual_basis import ResidualBasis


def saturating(d, m):
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(m, d)) / np.sqrt(d)
    measured = np.tanh(rows @ rng.uniform(-1, 1, d)) + 0.02 * rng.normal(size=m)
    return lambda x: (np.tanh(rows @ x) - measured) / 0.02


@pytest.fixture
def models(monkeypatch):
    """The number of residuals in each interpolation model that is built."""
    lengths, fit = [], GaussNewtonSearch.fit

    def counted(search, *arguments):
        model = fit(search, *arguments)
        lengths.append(len(model.residuals))
        return model

    monkeypatch.setattr(GaussNewtonSearch, "fit", counted)
    return lengths


@pytest.mark.parametrize("size", [1e-150, 1, 1e150])
def test_the_basis_keeps_the_inner_products_as_trials_come_and_go(size):
    rng = np.random.default_rng(1)
    vectors = rng.normal(size=500) + rng.normal(size=(30, 500)) * np.geomspace(1, 1e-8, 30)[:, None]
    vectors[7], vectors[12] = vectors[6], 0
    trials, basis = [Trial(np.zeros(1), np.zeros(1), residuals=size * vector) for vector in vectors], ResidualBasis()
    for first in range(26):
        rows, exact = basis.rows(trials[first : first + 5]) / size, vectors[first : first + 5]
        assert rows.shape[1] <= 11
        assert rows @ rows.T == pytest.approx(exact @ exact.T, rel=1e-12, abs=1e-10)
        assert np.linalg.norm(rows[1] - rows[0]) == pytest.approx(np.linalg.norm(exact[1] - exact[0]), 1e-6, 1e-13)


@pytest.mark.parametrize(("d", "m", "most_models"), [(4, 20_000, 20), (24, 500, 45), (50, 500, 0)])
def test_a_large_fit_agrees_with_scipy_from_few_small_models(d, m, most_models, models):
    residuals = saturating(d, m)
    result = asktell.fit(residuals, [(-2, 2.5)] * d, sigma=1, seed=1)
    exact = least_squares(residuals, np.zeros(d), xtol=1e-12, ftol=1e-12)
    errors = np.sqrt(np.linalg.inv(exact.jac.T @ exact.jac).diagonal())
    assert result.converged
    assert result.evaluations <= 7 * (d + 1)
    assert (np.abs(result.x - exact.x) < 0.1 * errors).all()
    assert result.stderr == pytest.approx(errors, rel=0.01)
    assert len(models) <= most_models
    assert all(length <= 8 * (d + 1) for length in models)


def test_a_fit_holds_few_copies_of_its_jacobian():
    d, m = 8, 30_000
    asktell.fit(saturating(2, 10), [(-2, 2.5)] * 2, seed=1)  # so that imports do not count
    residuals = saturating(d, m)
    tracemalloc.start()
    try:
        result = asktell.fit(residuals, [(-2, 2.5)] * d, seed=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * m * (result.evaluations + 10 * d)


def test_a_search_on_reduced_residuals_continues_exactly_from_a_checkpoint(tmp_path):
    residuals = saturating(3, 1000)

    def run(opt, steps):
        for _ in range(steps):
            points = opt.ask(1)
            opt.tell(points, residuals=[residuals(points[0])])
        return points

    opt = asktell.create("gauss-newton", [(-2, 2.5)] * 3, seed=1)
    run(opt, 7)
    opt.save(tmp_path / "search")
    assert np.array_equal(run(asktell.load(tmp_path / "search"), 5), run(opt, 5))


def test_many_parameters_descend_from_the_best_of_the_results_told_in_advance():
    d, opt = 45, asktell.create("gauss-newton", [(-2, 2.5)] * 45, seed=1)
    residuals, points = saturating(d, 200), np.random.default_rng(2).uniform(-2, 2.5, (2 * d, d))
    points[0] = least_squares(residuals, np.zeros(d)).x + 0.01
    opt.tell(points, residuals=[residuals(x) for x in points])
    while opt.evaluations < 4 * d:
        points = opt.ask()
        opt.tell(points, residuals=[residuals(x) for x in points])
    assert opt.best.value < 2 * least_squares(residuals, np.zeros(d)).cost + 1
