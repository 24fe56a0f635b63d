import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import bowl, lines
from hypothesis import given
from hypothesis import strategies as st

import asktell
from asktell._journal import snapshots
from asktell._journal.journal import Journal

BOX = [(-2, 2)] * 2


def valley(x):
    return None if x[0] < -1.5 else (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2


def run(path, budget, f=valley, space=BOX, **settings):
    """The result, and the points that were really evaluated."""
    calls = []
    settings = {"seed": 1, "budget": budget, "journal": path} | settings
    return asktell.minimize(lambda x: calls.append(x) or f(x), space, **settings), calls


@pytest.mark.parametrize("with_snapshots", [False, True])
@pytest.mark.parametrize(
    "settings", [{}, {"strategy": "cmaes", "noisy": True}, {"strategy": "asoc", "x0": [0, 0]}, {"seed": None}]
)
def test_a_resumed_study_ends_like_an_uninterrupted_one(tmp_path, monkeypatch, settings, with_snapshots):
    monkeypatch.setattr(snapshots, "INTERVAL_SECONDS", np.inf)  # or a busy machine would add a snapshot
    if with_snapshots:
        monkeypatch.setattr(snapshots, "INTERVAL_RECORDS", 15)
    calls = [point for budget in (1, 8, 9, 50, 130, 130) for point in run(tmp_path / "j", budget, **settings)[1]]
    seed = json.loads(lines(tmp_path / "j")[1])["seed"]
    whole, expected = run(None, 130, **settings | {"seed": seed})
    assert np.array_equal(calls, expected)
    assert run(tmp_path / "j", 130, **settings)[0].history == whole.history
    assert (tmp_path / "j.state").exists() == with_snapshots


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("journal") / "j"
    return path, run(path, 12)[0]


@given(st.data())
def test_a_journal_cut_anywhere_resumes_to_the_same_end(finished, data):
    path, whole = finished
    content = path.read_bytes()
    content = content[: data.draw(st.integers(0, len(content)))]
    path.with_name("cut").write_bytes(content + data.draw(st.sampled_from([b"", b"\0" * 50])))
    result, calls = run(path.with_name("cut"), 12)
    assert result.history == whole.history
    assert 0 <= len(calls) - (12 - content.count(b'"time"')) <= 1


@given(st.data())
def test_a_damaged_journal_resumes_or_gives_a_clear_error(finished, data):
    path, _ = finished
    records = [json.loads(line) for line in lines(path)]
    record = data.draw(st.sampled_from(records))
    record[data.draw(st.sampled_from(sorted(record)))] = data.draw(st.sampled_from([None, "x", -1, 1.5, [], {}, [[1]]]))
    path.with_name("damaged").write_text("".join(json.dumps(record) + "\n" for record in records))
    try:
        assert run(path.with_name("damaged"), 13)[0].evaluations == 13
    except ValueError as error:
        assert "damaged" in str(error)


def test_the_sample_of_format_1_opens(root, tmp_path):
    shutil.copy(root / "tests/samples/journal-1.jsonl", tmp_path / "j")
    result, calls = run(tmp_path / "j", 25)
    assert len(calls) == 5
    stored = [record for record in map(json.loads, lines(root / "tests/samples/journal-1.jsonl")) if "x" in record]
    assert [(list(e.x), e.error or e.value) for e in result.history[:20]] == [
        (record["x"], record.get("error", record.get("value"))) for record in stored
    ]


@pytest.mark.parametrize("change", [{"strategy": "cmaes"}, {"space": [(-3, 4)] * 2}, {"seed": 2}])
def test_another_strategy_or_wider_bounds_start_from_the_results(tmp_path, change):
    first, _ = run(tmp_path / "j", 30, bowl, strategy="trust-region")
    second, calls = run(tmp_path / "j", 60, bowl, **{"strategy": "trust-region"} | change)
    assert (second.history[:30], len(calls)) == (first.history, 30)
    assert len({evaluation.x.tobytes() for evaluation in second.history}) == 60
    assert second.value <= first.value


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"space": {"a": (-2, 2), "b": (-2, 2)}}, "has the parameters x0, x1, but"),
        ({"maximize": True}, "written with maximize=False"),
    ],
)
def test_another_study_is_refused_and_the_journal_untouched(tmp_path, change, message):
    run(tmp_path / "j", 10)
    before = (tmp_path / "j").read_bytes()
    with pytest.raises(ValueError, match=message):
        run(tmp_path / "j", 20, **change)
    assert (tmp_path / "j").read_bytes() == before


@pytest.mark.parametrize("content", [b"my notes", b"a,b\n1,2\n", b'{"type":"asktell journal","format":99}\n'])
def test_a_foreign_or_newer_file_is_left_alone(tmp_path, content):
    (tmp_path / "j").write_bytes(content)
    with pytest.raises(ValueError, match=r"not an asktell journal|upgrade"):
        run(tmp_path / "j", 5)
    assert (tmp_path / "j").read_bytes() == content


def test_a_second_writer_is_refused(tmp_path):
    first = Journal(tmp_path / "j")
    with pytest.raises(RuntimeError, match="in use by another process"):
        run(tmp_path / "j", 5)
    first.close()
    assert run(tmp_path / "j", 5)[0].evaluations == 5


def test_a_study_without_a_success_is_not_resumed(tmp_path):
    with pytest.raises(RuntimeError, match=r"(?s)all 10 evaluations failed.*Traceback.*ZeroDivisionError"):
        run(tmp_path / "j", 50, lambda x: 1 / 0)
    assert run(tmp_path / "j", 20, bowl)[0].history == run(None, 20, bowl)[0].history


def test_a_full_disk_loses_no_result(tmp_path):
    script = """if True:
        import resource, sys, asktell
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
        asktell.minimize(lambda x: print(x.tolist()) or x @ x, [(-2, 3)] * 2, budget=60, journal="j", seed=1)
    """
    runs = [
        subprocess.run([sys.executable, "-c", script, str(limit)], cwd=tmp_path, capture_output=True, text=True)
        for limit in (3000, 3000, 5000, 10**9)
    ]
    assert "Every finished evaluation is safe" in runs[0].stderr
    assert [done.returncode for done in runs] == [1, 1, 1, 0]
    stored = [str(record["x"]) for record in map(json.loads, lines(tmp_path / "j")) if "x" in record]
    assert "".join(done.stdout for done in runs).splitlines() == stored
    assert len(stored) == 60


def test_a_finished_fit_is_not_evaluated_again_and_new_weights_rescore_it(tmp_path, capsys):
    t, calls = np.arange(6.0), []

    def fit(**settings):
        model = lambda x: calls.append(x) or x[0] * t + x[1] - t**2 / 5  # noqa: E731
        return asktell.fit(model, [(-9, 9)] * 2, journal=tmp_path / "j", seed=1, **{"budget": 30} | settings)

    first, again = fit(), fit()
    assert np.array_equal(first.covariance, again.covariance)
    assert len(calls) == 30
    weighted = fit(sigma=1 + t, budget=50)
    assert "rescored 30 stored evaluations" in capsys.readouterr().err
    assert weighted.x == pytest.approx(np.polyfit(t, t**2 / 5, 1, w=1 / (1 + t)))
