"""Bayesian optimization: its mathematics, and its behaviour in short studies."""

import math

import numpy as np
import pytest
from helpers import solve

import asktell
from asktell import Choice, Integer, Linear
from asktell.search.numerics import GaussianProcess
from asktell.strategies import Bayesian
from asktell.strategies._bayesian.acquisition import Acquisition, log_improvement, log_probability
from asktell.strategies._bayesian.kernel import Kernel, hyperprior

BOX = [(-5, 5), (-4, 6)]
OPTIMUM = np.array([2.7, -1.9])


def bowl(points):
    return ((points - OPTIMUM) ** 2).sum(axis=1)


def study(opt, f, evaluations, n=None):
    """Return the points of so many further evaluations."""
    asked = []
    while len(asked) < evaluations:
        points = opt.ask(n)
        opt.tell(points, f(points))
        asked += list(points)
    return np.array(asked)


def least_distance(points):
    return np.linalg.norm(points[:, None] - points, axis=2)[np.triu_indices(len(points), 1)].min()


def fitted(x, y, is_noisy=False):
    prior = hyperprior(x.shape[1], is_noisy)
    return GaussianProcess(Kernel(prior.mean, np.zeros(x.shape[1], bool)), x, y).tuned(prior, 30)


def test_the_derivatives_of_the_kernel_agree_with_differences():
    rng, is_choice = np.random.default_rng(1), np.array([False, False, True])
    x, theta = np.column_stack([rng.random((6, 2)), rng.integers(3, size=6) / 3]), rng.normal(0, 0.5, 6)

    def covariance(theta):
        kernel = Kernel(theta, is_choice)
        return kernel(x, x) + kernel.noise * np.eye(6)

    differences = [(covariance(theta + step) - covariance(theta - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    assert np.allclose(Kernel(theta, is_choice).derivatives(x), differences, atol=1e-7)


@pytest.mark.parametrize("z", [-30, -8.5, -7.9, -2.345, 0, 1.234, 7.9, 12])
def test_the_logarithms_agree_with_the_closed_forms_far_into_the_tails(z):
    cdf, pdf = math.erfc(-z / math.sqrt(2)) / 2, math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    assert log_probability(np.array([z]))[0] == pytest.approx(math.log(cdf), abs=2e-3)
    assert log_improvement(np.array([z]))[0] == pytest.approx(math.log(pdf + z * cdf), abs=2e-3)


def test_a_parameter_without_effect_gets_a_long_length_scale():
    x, unseen = np.random.default_rng(2).random((2, 25, 2))
    model = fitted(x, np.sin(7 * x[:, 0]))
    assert model.kernel.lengths[1] > 5 * model.kernel.lengths[0]
    assert np.allclose(model.predict(unseen)[0], np.sin(7 * unseen[:, 0]), atol=0.05)


def test_the_size_of_the_noise_is_estimated():
    rng = np.random.default_rng(3)
    x = rng.random((80, 1))
    model = fitted(x, np.sin(5 * x[:, 0]) + rng.normal(0, 0.1, 80), is_noisy=True)
    assert math.sqrt(model.kernel.noise * model.variance) == pytest.approx(0.1, rel=0.25)


def test_a_pending_point_reduces_the_uncertainty_as_a_result_would():
    x, candidates = np.random.default_rng(4).random((2, 10, 2))
    model, pending = fitted(x, np.sin(4 * x.prod(axis=1))), np.array([0.4, 0.6])
    acquisition = Acquisition(model, [], None)  # Without a target, the score is the logarithm of the deviation.
    acquisition.add_candidates(candidates)
    acquisition.add_pending(pending)
    informed = GaussianProcess(model.kernel, np.vstack([x, pending]), np.append(model.y, 0))
    informed.variance = model.variance
    assert np.allclose(np.exp(acquisition.scores()), informed.predict(candidates)[1], rtol=1e-4)


@pytest.mark.parametrize("n", [1, 4])
def test_it_finds_the_lowest_of_many_minima(n):
    def rippled(points):
        return 0.1 * bowl(points) + 2 * (np.sin(0.9 * (points - OPTIMUM)) ** 2).sum(axis=1)

    opt = Bayesian(BOX, seed=1)
    study(opt, rippled, 48, n)
    assert opt.best.value < 0.02


def test_the_first_points_are_x0_and_a_latin_hypercube():
    points = Bayesian([(0, 8), (0, 8)], x0=[1, 2], initial=9, seed=1).ask(9)
    assert points[0].tolist() == [1, 2]
    assert np.array_equal(np.sort(points[1:].astype(int), axis=0).T, [range(8), range(8)])


def test_results_told_in_advance_replace_the_initial_design():
    opt, points = Bayesian(BOX, seed=1), np.random.default_rng(0).uniform(-4, 5, (20, 2))
    opt.tell(points, bowl(points))
    assert bowl(study(opt, bowl, 2)).min() < 0.1 * bowl(points).min()


@pytest.mark.parametrize("sizes", [[4], [1, 1, 1, 1]])
def test_pending_points_keep_apart(sizes):
    opt = Bayesian(BOX, seed=1)
    study(opt, lambda points: np.sin(points).sum(axis=1), 8)
    assert least_distance(np.vstack([opt.ask(n) for n in sizes])) > 0.1


def test_under_noise_the_recommendation_is_better_than_the_luckiest_point():
    recommended, luckiest = [], []
    for seed in range(3):
        opt, rng = Bayesian(BOX, noisy=True, seed=seed), np.random.default_rng(seed)
        study(opt, lambda points, rng=rng: bowl(points) + rng.normal(0, 2, len(points)), 48, 4)
        recommended.append(opt.recommend())
        luckiest.append(opt.best.x)
    assert bowl(np.array(recommended)).mean() < min(0.5, bowl(np.array(luckiest)).mean())


def test_asking_for_a_recommendation_does_not_change_the_search():
    opt, twin = (Bayesian(BOX, noisy=True, seed=1) for _ in range(2))
    for _ in range(4):
        assert np.array_equal(study(opt, bowl, 3, 3), study(twin, bowl, 3, 3))
        opt.recommend()


def test_it_learns_where_evaluations_fail():
    opt = Bayesian(BOX, seed=1)
    points = study(opt, lambda points: np.where(points[:, 0] < 1, np.nan, bowl(points)), 36, 2)
    assert opt.best.value < 0.01
    assert (points[12:, 0] < 1).mean() < 0.3  # Six in ten random points fail.


def test_a_huge_penalty_value_does_not_hide_the_objective():
    assert solve(Bayesian(BOX, seed=1), lambda x: np.where(x[:, 0] < -2, 1e30, bowl(x)), 40, 0.02) <= 0.02


def test_it_finds_a_minimum_on_the_edge_of_a_small_feasible_set():
    opt, centre = Bayesian(BOX, seed=1), np.array([-1.3, 1.1])  # at a distance of 5 from OPTIMUM
    for _ in range(18):
        points = opt.ask(2)
        opt.tell(points, bowl(points), constraints=((points - centre) ** 2).sum(axis=1, keepdims=True) - 1)
    assert opt.best.feasible
    assert opt.best.value == pytest.approx(16, abs=0.3)


def test_it_searches_among_fractions_that_sum_to_1():
    opt = Bayesian([(0, 1)] * 3, region=Linear([1, 1, 1], low=1, high=1), seed=1)
    points = study(opt, lambda points: ((points - [0.6, 0.1, 0.3]) ** 2).sum(axis=1), 20, 2)
    assert np.allclose(points.sum(axis=1), 1)
    assert opt.best.value < 1e-3


def test_every_choice_is_tried_at_first_and_the_best_is_found():
    def cost(points):
        offsets = np.array([3, 1, 4, 2, 0, 5, 2.5])[points[:, 0].astype(int)]
        return offsets + (points[:, 1] - 13) ** 2 / 20 + 10 * (points[:, 2] - 0.2) ** 2

    opt = Bayesian({"metal": Choice(list("abcdefg")), "layers": Integer(1, 20), "x": (0, 1)}, seed=1)
    points = study(opt, cost, 40, 2)
    assert set(points[:7, 0]) == set(range(7))
    assert len(np.unique(points, axis=0)) == len(points)
    assert opt.best.params == {"metal": "e", "layers": 13, "x": pytest.approx(0.2, abs=0.03)}


@pytest.mark.parametrize("evaluations", [4, 40])
def test_a_checkpoint_with_pending_points_continues_alike(evaluations, tmp_path):
    opt = Bayesian(BOX, model_size=20, seed=1)
    study(opt, bowl, evaluations, 2)
    pending = opt.ask(3)
    opt.save(tmp_path / "checkpoint")
    continued = []
    for each in (opt, asktell.load(tmp_path / "checkpoint")):
        first = each.ask(2)
        each.tell(pending, bowl(pending))
        continued.append(np.vstack([first, study(each, bowl, 6)]))
    assert np.array_equal(*continued)


def test_a_long_study_fits_few_models_of_bounded_size(monkeypatch):
    opt, points, sizes = Bayesian(BOX, seed=1), np.random.default_rng(0).uniform(-4, 5, (1000, 2)), []
    opt.tell(points, bowl(points))
    tuned = GaussianProcess.tuned
    monkeypatch.setattr(GaussianProcess, "tuned", lambda self, *args: sizes.append(len(self.x)) or tuned(self, *args))
    assert bowl(study(opt, bowl, 300)).min() < bowl(points).min()
    assert len(sizes) <= 4
    assert max(sizes) <= 150


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        (101, {}, "at most 100 free parameters, got 101"),
        (2, {"initial": 0}, "initial"),
        (2, {"model_size": 501}, "model_size"),
    ],
)
def test_sizes_beyond_the_limits_are_refused(dim, options, message):
    with pytest.raises(ValueError, match=message):
        Bayesian([(0, 1)] * dim, **options)
