"""Executors whose jobs have `done`, `result` and `cancel`, but no callbacks."""

import pytest

import asktell


class Job:
    """It ends when it has been asked twice. Like submitit's, it can be cancelled while it runs."""

    def __init__(self, function, arguments):
        self.function, self.arguments, self.asked, self.is_cancelled = function, arguments, 0, False

    def done(self):
        self.asked += 1
        return self.asked > 1

    def result(self):
        assert self.asked > 1
        if self.is_cancelled:
            raise RuntimeError("the job has no output")
        return self.function(*self.arguments)

    def cancel(self):
        self.is_cancelled = True


class Executor:
    def __init__(self):
        self.jobs = []

    def submit(self, function, *arguments):
        self.jobs.append(Job(function, arguments))
        self.jobs[-1].asked = -(len(self.jobs) % 3)
        return self.jobs[-1]


def test_every_job_is_recorded_even_after_a_stop():
    executor = Executor()
    result = asktell.minimize(
        lambda x: x[0] ** 2, [(-1, 1)], budget=9, strategy="random", executor=executor, workers=3, callback=bool
    )
    assert (result.reason, result.evaluations, result.failures) == ("callback", len(executor.jobs), 0)
    assert [e.value for e in result.history] == [e.x[0] ** 2 for e in result.history]
    assert len(executor.jobs) == 3


def test_submitit(tmp_path):
    executor = pytest.importorskip("submitit").LocalExecutor(tmp_path)
    result = asktell.minimize(lambda x: x[0] ** 2, [(-1, 1)], budget=2, strategy="random", executor=executor, workers=2)
    assert [e.value for e in result.history] == [e.x[0] ** 2 for e in result.history]
    assert result.evaluations == 2
