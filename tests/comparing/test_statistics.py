import numpy as np
import pytest

import asktell
from asktell import problems
from asktell._comparing.rank_tests import holm, signed_rank_p


@pytest.mark.parametrize(("count", "method"), [(1, "exact"), (6, "exact"), (25, "exact"), (300, "approx")])
def test_the_signed_rank_test_agrees_with_scipy(count, method):
    stats = pytest.importorskip("scipy.stats")
    a, b = np.random.default_rng(count).normal([[0.2], [0]], 1, (2, count))
    if method == "approx":
        a, b = a.round(), b.round()  # with ties and zeros
    assert signed_rank_p(a, b) == pytest.approx(stats.wilcoxon(a, b, method=method).pvalue)


def test_ties_and_zeros_agree_with_a_full_permutation_test():
    stats = pytest.importorskip("scipy.stats")
    differences = np.array([1.0, 1, -1, 2, 2, 3, -3, 5, 5])
    signed = np.sign(differences) * stats.rankdata(np.abs(differences))
    expected = stats.permutation_test((signed,), np.sum, permutation_type="samples").pvalue
    assert signed_rank_p(np.append(differences, [0, 0]), np.zeros(11)) == pytest.approx(expected)


def test_infinite_and_equal_values():
    assert signed_rank_p(np.array([np.inf, np.inf, 3, 4]), np.array([np.inf, 1, 2, 1])) == 2 / 2**3
    assert signed_rank_p(np.ones(3), np.ones(3)) == 1


def test_holms_correction():
    assert holm([0.04, 0.01, 0.035, 0.6]) == pytest.approx([0.105, 0.04, 0.105, 0.6])


def test_statistics_summarize_the_runs_of_each_problem():
    booth = problems.get("booth")
    strategies = {"random": "random", "twin": "random", "simplex": "nelder-mead"}
    found = asktell.compare(strategies, [booth, booth], budget=80, seeds=6)
    table = found.statistics("error")
    baseline, twin, simplex = table.rows[:3]
    errors = [run["error"] for run in found.runs[:6]]
    assert table.rows[3:] == table.rows[:3]
    assert (baseline["mean"], baseline["stderr"]) == pytest.approx((np.mean(errors), np.std(errors, ddof=1) / 6**0.5))
    assert [(row["lower"], row["higher"], row["p_value"]) for row in (baseline, twin, simplex)] == [
        (None, None, None),
        (0, 0, 1),
        (6, 0, 2 * 2 / 2**6),
    ]
    assert found.statistics("error", baseline="simplex").rows[0]["higher"] == 6
    assert table.to_csv().splitlines()[0] == "problem,measure,strategy,mean,stderr,lower,higher,p_value"
    assert "None" not in str(table)
    assert len(found.statistics().rows) == 2 * 3 * 3
    with pytest.raises(ValueError, match="did you mean 'error'"):
        found.statistics("eror")
