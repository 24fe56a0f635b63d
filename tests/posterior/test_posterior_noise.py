"""The posterior under a model of the noise."""

import numpy as np
import pytest

import asktell

WHITE = np.random.default_rng(3).normal(size=(2, 30))


def test_the_posterior_of_groups_is_the_product_of_student_densities():
    first, second = 0.3 * WHITE[0, :8], 2 * WHITE[1, :8]
    drawn = asktell.posterior(lambda x: x - np.append(first, second), [(-3, 3)], groups=[0] * 8 + [1] * 8, seed=1)
    grid = np.linspace(-3, 3, 6001)
    mass = np.prod([((grid[:, None] - each) ** 2).sum(axis=1) ** -4.0 for each in (first, second)], axis=0).cumsum()
    ends = np.interp([0.025, 0.975], mass / mass[-1], grid)
    assert drawn.reliable
    assert drawn.quantiles([0.025, 0.975]).ravel() == pytest.approx(ends, abs=0.05 * np.ptp(ends))
    assert drawn.curve(np.append(first, second))[::2, 12] == pytest.approx(ends, abs=0.08 * np.ptp(ends))
