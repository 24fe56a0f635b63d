import numpy as np
import pytest

from asktell import problems


def test_the_published_optimum_without_the_limit():
    reactor = problems.williams_otto().current
    assert reactor([4.787, 89.7]) == pytest.approx(-190.98, abs=0.005)
    assert (reactor([4.787, 89.7] + np.vstack([np.eye(2), -np.eye(2)]) * [0.05, 0.5]) > -190.98).all()


@pytest.mark.parametrize("feed", [1.3, 1.8275, 2.4])
def test_the_minimum_is_the_best_feasible_value(feed):
    reactor = problems.williams_otto(feed=feed).current
    value, (excess,) = reactor.evaluate(reactor.minimizer)
    assert value == reactor.minimum
    assert -1e-10 < excess <= 0
    rng = np.random.default_rng(1)
    near = reactor.minimizer + rng.normal(size=(1000, 2)) * [0.1, 0.5] * 10 ** rng.uniform(-2, 0, (1000, 1))
    values, constraints = reactor.evaluate(np.vstack([near, rng.uniform(*reactor.bounds.T, (500, 2))]))
    assert values.min() < reactor.minimum < values[constraints[:, 0] <= 0].min() < reactor.minimum + 0.01


def test_more_feed_breaks_the_limit_at_the_old_optimum():
    reactor = problems.williams_otto(period=1, feed=[1.6, 2.0])
    _, constraints = reactor.evaluate([reactor.current.minimizer] * 3)
    assert (constraints[:, 0] > 0).tolist() == [False, True, False]


def test_impossible_set_points_fail():
    assert np.isnan(problems.williams_otto()([[-1, 80], [5, -300], [np.nan, 80]])).all()
