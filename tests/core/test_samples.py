"""Files as this release writes them, with the features that the other samples lack. They must always open."""

import shutil

import numpy as np
import pytest

import asktell

SPACE = {"x": (0, 4), "kind": asktell.Choice(["a", "b", "c"])}
SETTINGS = {"objectives": 2, "maximize": [False, True], "equalities": [0.5], "seed": 1}
REGION = [asktell.Linear({"x": 2}, high=6), lambda p: p["x"] > 0.5]


def two_objectives(p):
    return [p["x"], p["x"] + (p["kind"] == "b")], [p["x"] - 2]


def test_a_checkpoint_with_a_front_and_a_region(root):
    with pytest.warns(UserWarning, match="rebuilt"):
        opt = asktell.load(root / "tests/samples/checkpoint-1-front.zip", region=REGION[1])
    assert (opt.evaluations, opt.front.values.tolist()) == (4, [[1.5, 1.5], [2, 3]])
    assert [evaluation.params["kind"] for evaluation in opt.front] == ["a", "b"]
    points = opt.ask(50)
    assert 0.5 < points[:, 0].min() < points[:, 0].max() <= 3


def test_a_journal_with_a_front(root, tmp_path):
    path = shutil.copy(root / "tests/samples/journal-1-front.jsonl", tmp_path)
    before = asktell.read_journal(path)
    assert (before.evaluations, before.feasible) == (10, True)
    assert all(list(evaluation.value) == two_objectives(evaluation.params)[0] for evaluation in before.history)
    after = asktell.minimize(two_objectives, SPACE, constraints=1, region=REGION, budget=12, journal=path, **SETTINGS)
    assert (after.history[:10], after.evaluations) == (before.history, 12)


def test_a_journal_holds_its_observations_and_priors(root):
    # The model predicts k for two observations, 1 and 3, and k has a prior with mean 2.
    result = asktell.read_journal(root / "tests/samples/journal-1-observed.jsonl")
    assert (result.params["k"], result.value) == pytest.approx((2, 8), abs=1e-5)
    assert result.stderr == pytest.approx([1 / np.sqrt(4 + 4 + 1)])


def test_a_journal_with_jacobians_and_a_robust_loss(root):
    result = asktell.read_journal(root / "tests/samples/journal-1-jacobians.jsonl")  # a decay through four points
    assert (result.converged, result.reason) == (True, "converged")
    assert result.x == pytest.approx([2, 0.5], abs=0.01)
    assert result.stderr == pytest.approx([0.093, 0.047], abs=0.005)


def test_a_journal_with_a_verdict_resumes_without_an_evaluation(root, tmp_path):
    path = shutil.copy(root / "tests/samples/journal-1-converged.jsonl", tmp_path)
    before = asktell.read_journal(path)
    after = asktell.minimize(lambda x: 1 / 0, [(-2, 3)], seed=1, journal=path)
    assert (before.converged, after.converged, after.history) == (True, True, before.history)


def test_a_converged_study_stays_finished_if_it_cannot_be_replayed(tmp_path):
    path = tmp_path / "study.jsonl"
    before = asktell.minimize(lambda x: (x[0] - 1) ** 2, [(-2, 3)], seed=1, journal=path)
    path.write_text(path.read_text().replace('"seed":1,', '"seed":2,'))  # the strategy now asks other points
    path.with_suffix(".jsonl.state").unlink(missing_ok=True)
    after = asktell.minimize(lambda x: 1 / 0, [(-2, 3)], journal=path)
    assert (after.converged, after.history, asktell.read_journal(path).converged) == (True, before.history, True)
