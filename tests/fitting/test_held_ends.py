import pickle

import numpy as np
import pytest

import asktell

S = np.linspace(0.1, 1.5, 10)
RATES = 2 * S / (8 + S) + 0.03 * np.random.default_rng(0).normal(size=10)


@pytest.mark.parametrize("log", [False, True])
def test_an_end_that_a_bound_closes_is_marked_wherever_it_is_shown(tmp_path, log):
    space = {"V": asktell.Real(0.01, 100, log=log), "K": asktell.Real(0.01, 40, log=log)}
    keywords = {"sigma": 0.03, "intervals": 0.95, "seed": 1, "journal": tmp_path / "fit.jsonl"}
    result = asktell.fit(lambda p: p["V"] * S / (p["K"] + S) - RATES, space, **keywords)
    for each in (result, asktell.read_journal(keywords["journal"]), pickle.loads(pickle.dumps(result))):
        assert each.interval_status == (("closed", "closed"), ("closed", "open"))
        assert each.interval_held_by == (((), ("K",)), ((), ()))
        assert "(set by the bound of K)" in str(each)


@pytest.mark.parametrize(("high", "held_by"), [(9, ()), (1.9, ()), (0.5, ("b",))])
def test_a_bound_counts_only_if_it_moves_the_end_clearly(high, held_by):
    # Both intervals are 0 +- 1.96 without bounds, and b is 1.95 at the upper end of a.
    def residuals(p):
        return [p["b"], 10 * (p["a"] - 0.995 * p["b"]), p["idle"] * 0]

    result = asktell.fit(residuals, {"a": (-9, 9), "b": (-9, high), "idle": (0, 1)}, sigma=1, intervals=0.95, seed=1)
    assert result.interval_held_by == (((), held_by), ((), ()), ((), ()))
    assert (result.intervals[0, 1] < 0.9 * 1.96) == bool(held_by)
