"""Checks that a strategy keeps to itself, and can run for ever."""

import contextlib
import io
import os
import pickle
import random
import tempfile
import threading

import numpy as np

from ._subject import BOX, Subject, ask, bowl, check, drive, require, size_of, tell


@check
def seeds(subject: Subject) -> None:
    first = drive(subject.make(seed=0), 200)
    require(np.array_equal(first, drive(subject.make(seed=0), 200)), "seed=0 does not repeat")
    require(not np.array_equal(first, drive(subject.make(seed=1), 200)), "two seeds give one search")
    for seed in (None, [1, 2], np.random.SeedSequence(3), np.random.MT19937(4), np.random.default_rng(5)):
        ask(subject.make(seed=seed))


@check
def the_caller_overwrites_its_arrays(subject: Subject) -> None:
    bounds, x0 = np.array(BOX), np.array([3.0, 3.0])
    opt, twin = subject.make(bounds, x0=x0), subject.make(x0=x0)
    bounds[:] = x0[:] = np.nan
    while opt.evaluations < 150:
        points = ask(opt)
        require(np.array_equal(points, ask(twin)), "the search shares an array with the caller")
        residuals = bowl(points)
        twin.tell(points.copy(), residuals=residuals.copy())
        opt.tell(points, residuals=residuals)
        points[:] = residuals[:] = opt.recommend()[:] = opt.space.lower[:] = np.nan
        if opt.best is not None:
            opt.best.x[:] = np.nan
    require(opt.best == twin.best, "best shares an array with the caller")


@check
def no_side_effects(subject: Subject) -> None:
    def world() -> object:
        return pickle.dumps(np.random.get_state()), random.getstate(), threading.active_count(), np.geterr()  # noqa: NPY002

    before, output = world(), io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            drive(subject.make(), 200)
        require(not os.listdir(), "it wrote a file")
    require(not output.getvalue(), "it printed")
    require(world() == before, "it touched global random state, threads or NumPy's error settings")


@check
def the_units_of_the_values_do_not_matter(subject: Subject) -> None:
    # Powers of two, about 1e-18 and 1e25 once squared, so that not even rounding differs.
    plain = drive(subject.make(), 400)
    for factor in (2.0**-30, 2.0**42):
        scaled = drive(subject.make(), 400, lambda x: factor * bowl(x))  # noqa: B023
        require(np.array_equal(plain, scaled), f"values times {factor**2:.0e} give another search")


@check
def extreme_values(subject: Subject) -> None:
    opt, rng = subject.make(), np.random.default_rng(0)
    drive(opt, 300, lambda x: 10.0 ** rng.choice([-160, 0, 153], (len(x), 1)) * rng.random((len(x), 2)))
    require(opt.failures == 0, "a finite value was counted as a failure")


@check
def a_flat_objective(subject: Subject) -> None:
    for level in (0.0, 1.0):
        points = drive(subject.make(), 500, lambda x: np.full_like(x, level))  # noqa: B023
        require(np.ptp(points[250:], axis=0).min() > 1, "it stopped exploring")


@check
def thousands_of_rounds_past_convergence(subject: Subject) -> None:
    opt, sizes, points = subject.make(), [], []
    for count in range(1, 2001):
        points.append(ask(opt, 3))
        tell(opt, points[-1])
        if count % 250 == 0:
            sizes.append(size_of(opt))
    late = np.concatenate(points[1000:])
    require(len(np.unique(late, axis=0)) > len(late) / 2, "it repeats itself")
    require(np.ptp(late, axis=0).min() > 1e-3, "it stays at the minimum and does not restart")
    require(sizes[-1] < 1.5 * max(sizes[:4]), f"the state keeps growing: {sizes} bytes")
