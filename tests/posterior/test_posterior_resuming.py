"""An interrupted posterior makes the evaluations of an unbroken one."""

import contextlib
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import asktell
from asktell._posterior.engine import draw_posterior
from asktell._posterior.plan import fit_before_posterior
from asktell._running.setup import prepare

T = np.linspace(0, 4, 8)
Y = 2 * np.exp(-0.7 * T) + 0.03 * np.random.default_rng(0).normal(size=8)
SPACE = [(0, 5), asktell.Real(0.01, 3, log=True)]


class Killed(BaseException):
    pass


def residuals(x):
    return x[0] * np.exp(-x[1] * T) - Y


def jacobian(x):
    return np.column_stack([np.exp(-x[1] * T), -T * x[0] * np.exp(-x[1] * T)])


def draw(journal, limit=None, **settings):
    """Return the posterior, or None if it was killed in the evaluation after `limit` of them."""
    calls = []

    def model(x):
        if len(calls) == limit:
            raise Killed
        calls.append(x)
        return residuals(x)

    with contextlib.suppress(Killed):
        return asktell.posterior(model, SPACE, sigma=0.03, seed=1, draws=100, journal=journal, **settings)


def points(journal):
    return [evaluation.x.tolist() for evaluation in asktell.read_journal(journal).history]


@pytest.mark.parametrize(("limit", "settings"), [(23, {}), (7, {"budget": 45, "jac": jacobian})])
def test_a_posterior_that_is_killed_again_and_again(tmp_path, limit, settings):
    whole = draw(tmp_path / "whole", **settings)
    attempts = [draw(tmp_path / "cut", limit, **settings) for _ in range(-(-whole.evaluations // limit))]
    assert len(attempts) > 2 and attempts[-2] is None
    assert points(tmp_path / "cut") == points(tmp_path / "whole")
    assert np.array_equal(attempts[-1].samples, whole.samples)


def test_a_stopped_posterior_goes_on_with_other_workers(tmp_path):
    whole, seen = draw(tmp_path / "whole", budget=70), []
    stopped = draw(tmp_path / "cut", budget=70, callback=lambda each: seen.append(each) or len(seen) == 40)
    assert (stopped.reason, stopped.evaluations) == ("callback", 40)
    with ThreadPoolExecutor(3) as executor:
        resumed = draw(tmp_path / "cut", budget=70, executor=executor, workers=3)
    assert sorted(points(tmp_path / "cut")) == sorted(points(tmp_path / "whole"))
    assert np.array_equal(resumed.samples, whole.samples)


def test_a_posterior_that_cannot_repeat_its_course_uses_all_its_evaluations(tmp_path):
    journal = tmp_path / "cut"
    assert draw(journal, 50, budget=110) is None
    records = [json.loads(line) for line in journal.read_text().splitlines()]
    [record for record in records if record["type"] == "result"][-20]["x"][0] *= 1 + 1e-12  # as on another processor
    journal.write_text("".join(json.dumps(record) + "\n" for record in records))
    before, drawn = points(journal), draw(journal, budget=110)
    assert drawn.reliable and points(journal)[:50] == before
    assert drawn.evaluations == len(set(map(tuple, points(journal)))) <= 110


def test_a_stopped_fit_goes_on_before_the_posterior_with_its_first_share_of_the_budget(tmp_path):
    def fit_and_draw(stop_at):
        settings = {"seed": 1, "journal": tmp_path / "j", "callback": lambda _: len(loop.history) == stop_at}
        loop = prepare(residuals, SPACE, 40, "auto", settings, gives_residuals=True)
        with loop.running():
            fitted = fit_before_posterior(loop, None, lambda: loop.search(loop.budget) or len(loop.history))
            return fitted, draw_posterior(loop, 10).evaluations

    assert [fit_and_draw(count) for count in (15, 30, 35)] == [(15, 15), (20, 30), (None, 35)]
