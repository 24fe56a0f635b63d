import math

import numpy as np
import pytest

from asktell import problems


def landscapes(problem, count):
    found = []
    for _ in range(count):
        found.append(problem.current.function)
        problem.change()
    return found


def test_the_twelve_instances():
    found = []
    for instance in range(1, 13):
        problem = problems.gmpb(instance, seed=instance)
        first, second = landscapes(problem, 2)
        move = np.median(np.linalg.norm(second.centres - first.centres, axis=1))
        found.append((*first.centres.shape, problem.period, round(move, 9)))
        assert problem(problem.current.minimizer) == problem.current.minimum == -problem.current.function.heights.max()
    assert found == [
        *((peaks, 5, 5000, 1) for peaks in (5, 10, 25, 50, 100)),
        *((10, 5, period, 1) for period in (2500, 1000, 500)),
        *((10, dim, 5000, 1) for dim in (10, 20)),
        *((10, 5, 5000, move) for move in (2, 5)),
    ]


def test_the_values_follow_the_published_formula():
    landscape = landscapes(problems.gmpb(1, seed=1), 3)[-1]

    def peak(k, x):
        total = 0
        for z, width in zip(landscape.rotations[k] @ (x - landscape.centres[k]), landscape.widths[k], strict=True):
            log, pair = math.log(abs(z)), landscape.eta[0 if z > 0 else 1, :, k]
            total += width * math.exp(log + landscape.tau[k] * sum(math.sin(eta * log) for eta in pair)) ** 2
        return landscape.heights[k] - math.sqrt(total)

    points = np.random.default_rng(1).uniform(-50, 50, (20, 5))
    assert -landscape(points) == pytest.approx([max(peak(k, x) for k in range(5)) for x in points])


def test_the_peaks_change_within_their_limits():
    history = landscapes(problems.gmpb(seed=1), 100)
    limits = {"heights": (30, 70, 7), "widths": (1, 12, 1), "tau": (0.1, 1, 0.2), "eta": (0, 50, 10)}
    for name, (low, high, severity) in limits.items():
        values = np.array([getattr(each, name) for each in history])
        assert low <= values.min() < values.max() <= high
        assert 0.75 < np.diff(values, axis=0).std() / severity < 1  # Reflection shortens some steps.
    rotations = history[-1].rotations
    assert rotations @ rotations.transpose(0, 2, 1) == pytest.approx(np.tile(np.eye(5), (10, 1, 1)))
    assert np.abs(rotations - history[-2].rotations).max() > 0.1
