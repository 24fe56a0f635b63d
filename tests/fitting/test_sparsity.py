"""`jac_sparsity` saves evaluations, and a wrong pattern changes no answer."""

import pickle

import numpy as np
import pytest

import asktell
from asktell._scoring.sparsity import Sparsity, read_pattern, stored_pattern

T = np.linspace(0.1, 4, 12)


def curves(count, seed=0):
    """Decays with one rate and an amplitude each: the residuals, their pattern, and the keywords of a fit."""
    rng = np.random.default_rng(seed)
    data = np.outer(rng.uniform(1, 4, count), np.exp(-0.8 * T)) + 0.02 * rng.normal(size=(count, len(T)))
    pattern = np.column_stack([np.ones(data.size), np.repeat(np.eye(count), len(T), axis=0)])

    def residuals(p):
        return (np.outer(p[1:], np.exp(-p[0] * T)) - data).ravel()

    return residuals, pattern, {"space": [(0, 5)] * (count + 1), "x0": np.full(count + 1, 1.5), "seed": seed}


def assert_same_fit(result, expected):
    assert result.converged
    assert (np.abs(result.x - expected.x) < 0.1 * expected.stderr).all()
    assert result.stderr == pytest.approx(expected.stderr, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_columns_of_a_group_share_no_row(seed):
    pattern = np.random.default_rng(seed).random((30, 20)) < 0.08
    sparsity = Sparsity.of(pattern)
    assert sparsity.count < 12
    assert all(pattern[:, sparsity.groups == group].sum(axis=1).max() <= 1 for group in range(sparsity.count))
    assert np.array_equal(read_pattern(stored_pattern(pattern), 20), pattern)


@pytest.mark.parametrize("bounds", [(0, 5), (0, np.inf)])
@pytest.mark.parametrize("budget", [None, 60])
def test_a_global_fit_takes_fewer_evaluations_than_it_has_parameters(bounds, budget):
    residuals, pattern, settings = curves(64)
    settings["space"] = [bounds] * 65
    result = asktell.fit(residuals, jac_sparsity=pattern, budget=budget, **settings)
    assert result.evaluations <= 60
    decay = np.exp(-result.x[0] * T)
    jacobian = pattern * np.column_stack([-np.outer(result.x[1:], T * decay).ravel(), *[np.tile(decay, 64)] * 64])
    covariance = np.linalg.inv(jacobian.T @ jacobian) * result.value / (len(jacobian) - 65)
    assert result.converged
    assert result.stderr == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.01)
    assert (np.abs(np.linalg.lstsq(jacobian, result.residuals, rcond=None)[0]) < 0.1 * result.stderr).all()


def misplaced(pattern):
    return pattern[:, [0, 2, 1, *range(3, pattern.shape[1])]]


def without_one_entry(pattern):
    return pattern * (np.arange(len(pattern)) != 20)[:, None] + np.eye(1, pattern.shape[1])


def rate_in_one_curve(pattern):
    return np.column_stack([pattern[:, 1], pattern[:, 1:]])


@pytest.mark.parametrize("spoil", [misplaced, without_one_entry, rate_in_one_curve])
@pytest.mark.parametrize("strategy", ["auto", "gauss-newton"])
def test_a_wrong_pattern_gives_the_right_fit(spoil, strategy):
    residuals, pattern, settings = curves(6)
    result = asktell.fit(residuals, jac_sparsity=spoil(pattern), strategy=strategy, **settings)
    assert_same_fit(result, asktell.fit(residuals, **settings))


def test_the_pattern_follows_missing_data_correlations_priors_and_pinned_parameters():
    residuals, pattern, settings = curves(20)
    settings["space"][3], settings["x0"][3] = (2, 2), 2
    sigma = 0.02**2 * np.kron(np.eye(20), 0.5 ** np.abs(np.subtract.outer(range(12), range(12))))
    settings |= {"sigma": sigma, "priors": {0: (0.7, 0.01), 5: (2, 0.1)}}

    def with_gaps(p):
        return np.ma.masked_array(residuals(p), np.arange(len(pattern)) % 17 == 3)

    result, dense = (asktell.fit(with_gaps, jac_sparsity=each, **settings) for each in (pattern, None))
    assert result.evaluations < 0.6 * dense.evaluations
    assert result.value == pytest.approx(dense.value, abs=0.1)
    assert result.stderr == pytest.approx(dense.stderr, rel=0.01)


def test_a_journal_keeps_the_pattern(tmp_path):
    residuals, pattern, settings = curves(20)
    settings |= {"jac_sparsity": pytest.importorskip("scipy.sparse").csr_matrix(pattern), "sigma": 0.02}
    whole, count = asktell.fit(residuals, **settings), iter(range(1000))
    asktell.fit(residuals, journal=tmp_path / "j", callback=lambda _: next(count) == 6, **settings)
    for result in asktell.fit(residuals, journal=tmp_path / "j", **settings), asktell.read_journal(tmp_path / "j"):
        assert (result.evaluations, result.converged) == (whole.evaluations, True)
        assert np.array_equal(result.stderr, whole.stderr)


@pytest.mark.parametrize("name", ["auto", "gauss-newton"])
def test_ask_and_tell_use_the_pattern_and_a_checkpoint_keeps_it(name, tmp_path):
    residuals, pattern, settings = curves(40)
    opt = asktell.create(name, jac_sparsity=pattern, **settings)
    while opt.evaluations < 30:
        opt.save(tmp_path / "c")
        opt, twin = asktell.load(tmp_path / "c"), pickle.loads(pickle.dumps(opt))
        points = opt.ask()
        assert np.array_equal(points, twin.ask())
        opt.tell(points, residuals=[residuals(x) for x in points])
    assert opt.best.value < 1.1 * 0.02**2 * len(pattern)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        (np.ones((24, 2)), r"shape \(m, 3\), got \(24, 2\)"),
        (np.ones(3), r"got \(3,\)"),
        (np.zeros((24, 3)), "not all 0"),
        (np.full((24, 3), np.nan), "must be 1 where"),
        (np.ones((23, 3)), "23 rows, but there are 24 residuals"),
    ],
)
def test_a_malformed_pattern_is_refused(pattern, message):
    residuals, _, settings = curves(2)
    with pytest.raises(ValueError, match=message):
        asktell.fit(residuals, jac_sparsity=pattern, **settings)
    with pytest.raises(ValueError, match=message):
        asktell.create("auto", jac_sparsity=pattern, **settings).tell(settings["x0"], residuals=np.ones(24))
