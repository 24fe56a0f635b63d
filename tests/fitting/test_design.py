import itertools
import math

import numpy as np
import pytest

import asktell
from asktell._linear.design import choose

T = np.linspace(0.5, 3, 6)


def rate(p, s):
    return p["V"] * s / (p["K"] + s)


def decay(p, t):
    return p["a"] * np.exp(-p["k"] * t)


def fitted(model, truth, space, x=T, sigma=1.0, **keywords):
    """A fit to exact data, so that the estimate is the truth."""
    y = model(truth, x)
    return asktell.fit(lambda p: model(p, x) - y, space, sigma=sigma, seed=1, **keywords)


@pytest.mark.parametrize("log", [False, True])
def test_michaelis_menten_is_measured_at_the_highest_concentration_and_at_the_known_other_one(log):
    result = fitted(rate, {"V": 2, "K": 3}, {name: asktell.Real(0.1, 20, log=log) for name in "VK"})
    s = np.linspace(0, 30, 601)
    chosen = result.design(lambda p: rate(p, s), sigma=1e-3, n=2)
    assert sorted(s[chosen]) == pytest.approx([3 * 30 / (2 * 3 + 30), 30], abs=0.03)


def test_a_decay_is_measured_at_the_start_and_after_one_lifetime_equally_often():
    result, t = fitted(decay, {"a": 5, "k": 0.5}, {"a": (0, 20), "k": (0, 3)}), np.repeat(np.linspace(0, 10, 101), 4)
    chosen = result.design(lambda p: decay(p, t), sigma=1e-3, n=4)
    assert (sorted(t[chosen]), len(set(chosen))) == ([0, 0, 2, 2], 4)


@pytest.mark.parametrize("seed", range(5))
def test_a_batch_is_the_best_of_all_and_its_figures_are_exact(seed):
    rng = np.random.default_rng(seed)
    root, candidates, forecast = rng.normal(size=(3, 3)), rng.normal(size=(9, 3)), rng.normal(size=(1, 3))

    def covariance(rows):
        return np.linalg.inv(np.linalg.inv(root @ root.T) + candidates[list(rows)].T @ candidates[list(rows)])

    batches = list(itertools.combinations(range(9), 3))
    design, best = choose(root, candidates, 3), min(batches, key=lambda rows: np.linalg.det(covariance(rows)))
    assert set(design.chosen) == set(best)
    assert design.factors.prod() ** 2 == pytest.approx(np.linalg.det(covariance(())) / np.linalg.det(covariance(best)))
    design = choose(root, candidates, 3, forecasts=forecast)
    errors = {rows: math.sqrt((forecast @ covariance(rows) @ forecast.T).item()) for rows in [(), *batches]}
    assert design.errors[[0, 3], 0] == pytest.approx([errors[()], min(errors.values())])
    assert design.factors == pytest.approx(design.errors[:-1, 0] / design.errors[1:, 0])


@pytest.mark.parametrize("idle", [{}, {"idle": (0, 1)}])
def test_what_the_data_leave_undetermined_comes_first_and_only_once(idle):
    def line(p, t):
        return p["a"] * p["b"] * t + p["c"]

    def predict(p):
        return [p["c"], 1e-3 * p["a"], line(p, 50), 2e-3 * p["a"]]

    result = fitted(line, {"a": 1, "b": 2, "c": 1}, {"a": (0.1, 9), "b": (0.1, 9), "c": (-5, 5)} | idle, sigma=0.1)
    assert result.design(predict, sigma=0.1, n=2).tolist() == [3, 2]
    assert result.design(predict, sigma=0.1, forecast=lambda p: p["b"]).tolist() == [3]
    assert result.design(predict, sigma=0.01, forecast=lambda p: p["c"]).tolist() == [0]
    assert np.isfinite(result.band(predict)[0]).tolist() == [True, False, True, False]
    with pytest.raises(ValueError, match="neither the data nor any of the candidates"):
        result.design(lambda p: line(p, T), sigma=0.1, forecast=lambda p: p["b"])


def test_two_undetermined_directions_need_two_different_measurements():
    candidates, lost = np.array([[1, 1, 0], [2, 2 + 1e-6, 0], [1e-2, 0, 0], [0, 0, 50.0]]), np.eye(3)[:, :2]
    design = choose(np.eye(3)[:, 2:], candidates, 3, lost=lost)
    assert (design.chosen, design.factors.tolist()) == ([1, 2, 3], pytest.approx([math.inf, math.inf, math.sqrt(2501)]))
    design = choose(np.eye(3)[:, 2:], candidates, 2, lost=lost, forecasts=np.array([[0, 1.0, 0]]))
    assert design.errors[:, 0] == pytest.approx([math.inf, math.inf, math.hypot(100, 0.5)], rel=1e-3)
    with pytest.raises(ValueError, match="neither"):
        choose(np.eye(3)[:, 2:], candidates[[0, 1]], 2, lost=lost, forecasts=np.array([[0, 1.0, 0]]))
    design = choose(np.eye(3)[:, 2:], candidates[[0, 1]], 1, lost=lost, forecasts=np.array([[1, 1.0, 0]]))
    assert design.errors[:, 0] == pytest.approx([math.inf, 0.5], rel=1e-3)


def test_a_prior_counts_as_information_and_a_bound_does_not():
    def first_choice(data, **keywords):
        result = asktell.fit(lambda x: x - data, [(0, 9), (0, 9)], sigma=[1, 0.5], seed=1, **keywords)

        def predict(x):
            assert (x >= 0).all()
            return x

        return result.at_bound, result.design(predict, sigma=1).tolist()

    assert first_choice([3, 3]) == ((), [0])
    assert first_choice([3, 3], priors={0: (3, 0.1)}) == ((), [1])
    assert first_choice([-1, 3]) == (("x0",), [0])


def test_sigma_weighs_the_candidates_and_mistakes_are_refused():
    result = fitted(decay, {"a": 5, "k": 0.5}, {"a": (0, 20), "k": (0, 3)})

    def predict(p):
        return np.array([[p["a"], p["a"]], [p["a"], math.nan]])

    assert result.design(predict, sigma=[[2, math.inf], [1, 0.1]], n=2).tolist() == [2, 0]
    for keywords, message in [
        ({"n": 4}, "4 measurements cannot be chosen from 3"),
        ({"n": 0}, "n must"),
        ({"sigma": 0}, "positive"),
        ({"sigma": [1, 2, 3]}, "shape"),
        ({"forecast": lambda p: 1.0}, "does not depend"),
        ({"forecast": 3}, "function"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            result.design(predict, **{"sigma": 1} | keywords)
    with pytest.raises(ValueError, match="no candidate depends"):
        result.design(lambda p: [1, 2], sigma=1)
    with pytest.raises(ValueError, match="errors were not estimated"):
        fitted(decay, {"a": 5, "k": 0.5}, {"a": (0, 20), "k": (0, 3)}, budget=2).design(predict, sigma=1)


def test_chosen_measurements_narrow_a_forecast_twice_as_much_as_random_ones():
    rng, s, before = np.random.default_rng(0), np.geomspace(0.1, 30, 40), np.linspace(0.25, 2, 8)

    def fit_with(new):
        return fitted(rate, {"V": 2, "K": 3}, {"V": (0, 9), "K": (0.1, 9)}, np.append(before, new), 0.01)

    def width(new):
        low, high = fit_with(new).band(lambda p: rate(p, 100))
        return high - low

    chosen = fit_with([]).design(lambda p: rate(p, s), sigma=0.01, n=3, forecast=lambda p: rate(p, 100))
    assert 2 * width(s[chosen]) < np.median([width(rng.choice(s, 3, replace=False)) for _ in range(15)])
