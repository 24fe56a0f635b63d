"""Every registered strategy, and every other form of one, against every check of `asktell.testing`."""

import pytest
from toy_strategies import Compass, Shrinking, Stuck

import asktell
from asktell._core.registry import find
from asktell.strategies import ASOC, CMAES, MAC, Bayesian, Online
from asktell.testing._harness import CHECKS, InsufficientProgress, StrategyFactory, run_check

FACTORIES = {name: StrategyFactory(find(name)) for name in asktell.available()} | {
    # The checks take some 50,000 evaluations, which would need minutes with models of the default size.
    "bayesian": StrategyFactory(Bayesian, {"model_size": 15}),
    "online": StrategyFactory(Online, {"model_size": 20}),
    "asoc-paper": StrategyFactory(ASOC, {"form": "paper"}),
    "mac-paper": StrategyFactory(MAC, {"form": "paper"}),
    "cmaes-bipop-diagonal": StrategyFactory(CMAES, {"restarts": "bipop", "diagonal": True}),
    "toy-sequential": StrategyFactory(Compass),
}
# The paper's gamma is a number in the objective's units. tests/strategies/test_mac.py pins that schedule.
EXEMPT = {("mac-paper", "the_units_of_the_values_do_not_matter")}


@pytest.mark.parametrize(("name", "check"), [(n, c) for n in FACTORIES for c in CHECKS if (n, c) not in EXEMPT])
def test_contract(name, check):
    try:
        run_check(check, FACTORIES[name])
    except InsufficientProgress:
        if name != "mac-paper":  # known to be worse than random search
            raise


def test_check_strategy_passes_a_small_outside_strategy():
    assert asktell.testing.check_strategy(Shrinking) is None


def test_check_strategy_names_what_is_broken(monkeypatch):
    for name in set(CHECKS) - {"natural_batches", "seeds", "truncated_and_foreign_checkpoints"}:
        monkeypatch.delitem(CHECKS, name)
    with pytest.raises(AssertionError, match="Stuck breaks") as caught:
        asktell.testing.check_strategy(Stuck)
    assert "natural_batches" in str(caught.value)
    assert "two seeds give one search" in str(caught.value)
    assert "checkpoints" not in str(caught.value)
