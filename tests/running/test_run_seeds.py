"""A stochastic model gets a seed for each evaluation, and is warned about if its workers repeat random draws."""

import functools
import json
import random
import sys
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import asktell
from asktell._cli.main import main
from asktell._simulation.generators import GeneratorStates
from asktell._util.seeds import derived_seed

BOX = [(-1, 1)] * 2
RNG = np.random.default_rng(0)


def seed_as_value(x, run_seed):
    return run_seed


def seeds(model=seed_as_value, space=BOX, budget=12, **settings):
    history = asktell.minimize(model, space, budget=budget, noisy=True, strategy="random", **settings).history
    assert [e.run_seed for e in history] == [e.value for e in history]
    return [e.run_seed for e in history]


def test_seeds_are_distinct_and_fit_a_signed_32_bit_integer():
    found = np.array([derived_seed(1, number) for number in range(20_000)])
    assert len(set(found)) == len(found)
    assert 0 < found.min() < found.max() < 2**31 - 1
    assert abs(np.corrcoef(found[1:], found[:-1])[0, 1]) < 0.03


def test_seeds_follow_from_the_seed_of_the_study_and_differ_between_repeats_of_a_point():
    first = seeds(seed=1)
    assert len(set(first)) == 12
    assert first == seeds(seed=1, space={"n": asktell.Integer(0, 1)}) == seeds(seed=1, vectorized=True)
    assert not set(first) & set(seeds(seed=2))
    assert seeds() != seeds()
    with ThreadPoolExecutor(3) as executor:
        assert sorted(seeds(seed=1, executor=executor)) == sorted(first)


def test_the_journal_has_the_seeds_and_a_resumed_study_goes_on_with_new_ones(tmp_path):
    seeds(budget=5, journal=tmp_path / "j")
    records = list(map(json.loads, (tmp_path / "j").read_text().splitlines()))
    resumed = seeds(journal=tmp_path / "j")
    assert resumed == seeds(seed=records[1]["seed"])
    assert resumed[:5] == [record["run_seed"] for record in records if record["type"] == "result"]
    assert resumed == [e.run_seed for e in asktell.read_journal(tmp_path / "j").history]


def test_jac_gets_the_same_seed_and_a_failure_keeps_its_seed():
    given = []

    def model(x, *, run_seed=None):
        return 1 / (run_seed % 2)

    def jac(x, run_seed):
        given.append(run_seed)

    result = asktell.minimize(model, BOX, budget=12, jac=jac, noisy=True, seed=1)
    assert result.failures
    assert all(e.failed == (e.run_seed % 2 == 0) for e in result.history)
    assert given == [e.run_seed for e in result.history if not e.failed]


def test_a_seed_that_the_user_has_fixed_is_left_alone():
    result = asktell.minimize(functools.partial(seed_as_value, run_seed=7), BOX, budget=3)
    assert {(e.value, e.run_seed) for e in result.history} == {(7, None)}


def test_a_model_with_seeds_is_reminded_to_be_noisy(capsys):
    asktell.minimize(seed_as_value, BOX, budget=2)
    assert "set noisy" in capsys.readouterr().err


@pytest.mark.parametrize("text", ["{a} {run_seed}", "ptf $\n$a       $ $run_seed  $"])
def test_a_template_has_a_field_for_the_seed(text, tmp_path):
    (tmp_path / "in.tpl").write_text(text)
    command = [sys.executable, "-S", "-c", "print(open('in').read())"]
    program = asktell.Program(command, here=tmp_path, templates=["in.tpl"])
    assert seeds(program, {"a": (0, 1)}, budget=2, seed=1) == seeds(budget=2, seed=1)
    assert program({"a": 0.5}) == 1234567890


def test_a_parameter_called_run_seed_stays_a_parameter():
    program = asktell.Program([sys.executable, "-S", "-c", "print({run_seed})"])
    (evaluation,) = asktell.minimize(program, {"run_seed": (0, 1)}, budget=1).history
    assert (evaluation.value, evaluation.run_seed) == (evaluation.x[0], None)


def test_a_study_file_is_reproducible_and_each_experiment_has_its_own_seed(tmp_path, capsys):
    (tmp_path / "y.csv").write_text("y\n0\n")
    (tmp_path / "s.toml").write_text(
        "[study]\nbudget = 4\nseed = 1\nworkers = 4\nreproducible = true\nnoisy = true\n[parameters]\na = [0, 1]\n"
        '[simulator]\ncommand = ["python", "-S", "-c", "print({run_seed} + 0 * {a})"]\n'
        '[observations]\nfile = "y.csv"\ncolumn = "y"\n[[experiments]]\nname = "p"\n[[experiments]]\nname = "q"\n'
    )
    assert main(["check", str(tmp_path / "s.toml")]) == main(["run", str(tmp_path / "s.toml")]) == 0
    results = [r for r in map(json.loads, (tmp_path / "s.jsonl").read_text().splitlines()) if r["type"] == "result"]
    assert [record["run_seed"] for record in results] == seeds(budget=4, seed=1)
    assert len({seed for record in results for seed in record["predictions"]}) == 8


def draws_from_a_global(x):
    return x[0] ** 2 + RNG.normal(size=1 + int(9 * abs(x[1]))).sum()


class Simulator:
    def __init__(self):
        self.parts = {"noise": random.Random(1)}

    def __call__(self, x):
        return self.parts["noise"].random()


HELPERS = types.ModuleType("helpers_with_a_generator")
HELPERS.draw = np.random.RandomState(1).normal


@pytest.mark.parametrize(
    "model",
    [
        draws_from_a_global,
        lambda x: sum(draws_from_a_global(x) for _ in range(2)),
        functools.partial(lambda rng, x: rng.random(), np.random.default_rng(1)),
        Simulator(),
        Simulator().__call__,
        lambda x: HELPERS.draw(),
        lambda x: RNG.spawn(1)[0].random(),
        lambda x: np.random.normal(),  # noqa: NPY002
        lambda x: random.random(),
    ],
)
def test_a_generator_is_found_wherever_the_model_keeps_it(model):
    states = GeneratorStates.of(model)
    assert not states.used()
    model(np.zeros(2))
    assert len(states.used()) == 1


def test_copies_of_a_generator_give_a_warning_and_no_standard_error_also_when_resumed(tmp_path):
    rng = np.random.default_rng(1)
    settings = {"budget": 12, "noisy": True, "seed": 1, "journal": tmp_path / "j"}

    def model(x):
        return x[0] ** 2 + rng.normal()

    with pytest.warns(RuntimeWarning, match="same random numbers.*run_seed") as caught:
        result = asktell.minimize(model, BOX, workers=2, **settings)
    assert len(caught) == 1
    assert result.value_stderr == asktell.minimize(model, BOX, **settings).value_stderr == np.inf


def test_the_warning_loses_no_result_if_it_is_an_error(tmp_path):
    rng = np.random.default_rng(1)
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning):
        asktell.minimize(lambda x: rng.normal(), BOX, budget=2, noisy=True, workers=2, journal=tmp_path / "j")
    assert asktell.read_journal(tmp_path / "j").evaluations == 2


def test_independent_draws_give_no_warning():
    def reseeds(x, run_seed):
        random.seed(run_seed)
        return random.random()

    with ThreadPoolExecutor(3) as executor:
        shared = asktell.minimize(draws_from_a_global, BOX, budget=30, noisy=True, executor=executor)
    seeded = asktell.minimize(reseeds, BOX, budget=12, noisy=True, workers=2)
    assert 0 < shared.value_stderr < np.inf
    assert 0 < seeded.value_stderr < np.inf


def test_parallel_results_without_any_scatter_have_no_error_of_zero():
    with ThreadPoolExecutor(2) as executor:
        assert asktell.minimize(lambda x: 0.3, BOX, budget=12, noisy=True, executor=executor).value_stderr == np.inf


def test_the_table_of_evaluations_has_their_seeds():
    pytest.importorskip("pandas")
    result = asktell.minimize(lambda x, run_seed: float(run_seed), [(0, 1)], budget=4, noisy=True, seed=1)
    table = result.to_dataframe()
    assert table["run_seed"].tolist() == table["value"].tolist()
    assert "run_seed" not in asktell.minimize(lambda x: x[0], [(0, 1)], budget=4).to_dataframe()
