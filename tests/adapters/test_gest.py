import enum
import subprocess
import sys

import gest_api
import pytest
from gest_api.vocs import VOCS, ContextualVariable, ContinuousVariable

import asktell
from asktell.adapters.gest import Generator

PLAIN = {"variables": {"x": [-5, 5], "y": [-5, 5]}, "objectives": {"f": "MINIMIZE"}}
UNDER_LIBENSEMBLE = """
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from asktell.adapters.gest import Generator

def simulate(point):
    return {"f": (point["x"] - 1) ** 2 + (point["y"] + 2) ** 2, "c": point["x"] + point["y"]}

vocs = VOCS(variables={"x": [-5, 5], "y": [-5, 5]}, objectives={"f": "MINIMIZE"}, constraints={"c": ["LESS_THAN", -3]})
ensemble = Ensemble(
    libE_specs=LibeSpecs(nworkers=4, comms="threads", disable_log_files=True),
    sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
    gen_specs=GenSpecs(generator=Generator(vocs, "auto", seed=1), vocs=vocs, batch_size=3),
    alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
    exit_criteria=ExitCriteria(sim_max=60),
)
history, _, flag = ensemble.run()
done = history[history["sim_ended"] & (history["c"] < -3)]
print(flag, done["f"].min())
"""


def drive(generator, simulate, runs, n=None):
    while generator.strategy.evaluations < runs:
        generator.ingest([point | simulate(point) for point in generator.suggest(n)])
    generator.finalize()
    return generator.strategy


def test_under_libensemble(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", UNDER_LIBENSEMBLE], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert list(map(float, done.stdout.split()[-2:])) == pytest.approx([0, 2], abs=1e-2)


@pytest.mark.parametrize("name", sorted(set(asktell.available()) - {"gauss-newton"}))
def test_every_strategy_gives_exactly_as_many_as_asked(name):
    generator = Generator(VOCS(**PLAIN, constants={"gas": "Ar"}), name, seed=1)
    assert isinstance(generator, gest_api.Generator)
    for count in (1, 7, 0, 3):
        points = generator.suggest(count)
        assert [(set(point), point["gas"]) for point in points] == [({"x", "y", "gas"}, "Ar")] * count
        generator.ingest([point | {"f": point["x"] ** 2} for point in points])
    assert generator.strategy.evaluations == 11


def test_sets_directions_and_every_kind_of_constraint():
    vocs = VOCS(
        variables={
            "x": [-5, 5],
            "size": {0.5, 16, 2, 4},
            "kind": {"a", "b", "c"},
            "n": ContinuousVariable(domain=[0, 9], dtype=int),
        },
        objectives={"f": "MAXIMIZE"},
        constraints={"low": ["LESS_THAN", 4], "high": ["GREATER_THAN", 2], "within": ["BOUNDS", -1, 2]},
    )
    seen = []

    def simulate(p):
        seen.append(p)
        return {
            "f": p["x"] + p["size"] + (p["kind"] == "b") - p["n"],
            "low": p["size"],
            "high": p["n"],
            "within": p["x"],
        }

    assert drive(Generator(vocs, seed=1), simulate, 150).best.value == pytest.approx(2 + 2 + 1 - 3)
    assert {p["size"] for p in seen} == {0.5, 2, 4, 16}
    assert {type(p["n"]) for p in seen} == {int}


def test_several_objectives_failures_and_a_start():
    variables = {"x": ContinuousVariable(domain=[0, 1], default_value=0.25)}
    generator = Generator(VOCS(variables=variables, objectives={"f": "MINIMIZE", "g": "MAXIMIZE"}), seed=1)
    assert generator.suggest(1) == [{"x": 0.25}]
    strategy = drive(generator, lambda p: {"f": p["x"], "g": None if p["x"] > 0.8 else p["x"]}, 30, 3)
    assert len(strategy.front) + strategy.failures >= 28
    assert strategy.front.x.max() <= 0.8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objectives": {"f": "EXPLORE"}}, "MINIMIZE or MAXIMIZE"),
        ({"objectives": {}}, "at least one objective"),
        ({"variables": {"x": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}}, "'x' is an array"),
    ],
)
def test_what_is_not_supported_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Generator(VOCS(**PLAIN | changes))


def test_a_malformed_result_changes_nothing():
    generator = Generator(VOCS(**PLAIN))
    with pytest.raises(ValueError, match="result 1 has no 'f'"):
        generator.ingest([{"x": 0, "y": 0, "f": 1}, {"x": 1, "y": 0}])
    assert generator.strategy.evaluations == 0


@pytest.mark.parametrize(
    "reported",
    [
        {"xopt_error": True, "xopt_error_str": "Traceback"},
        {"xopt_error": False, "f": 0.0},
        {"_status": enum.Enum("TrialStatus", "FAILED").FAILED, "f": 0.0, "c": 0.0},
    ],
)
def test_a_failure_as_xopt_and_optimas_report_it(reported):
    generator = Generator(VOCS(**PLAIN, constraints={"c": ["LESS_THAN", 3]}), seed=1)
    bad, good = generator.suggest(2)
    generator.ingest([bad | reported, good | {"f": 1.0, "c": 0.0, "xopt_error": False}])
    assert (generator.strategy.evaluations, generator.strategy.failures, generator.strategy.best.value) == (2, 1, 1)


def with_context(variable, name="auto"):
    return Generator(VOCS(variables={"x": [-5, 5], "t": variable}, objectives={"f": "MINIMIZE"}), name, seed=1)


@pytest.mark.parametrize(
    ("variable", "unit"),
    [("CONTEXTUAL", 1e-6), ("CONTEXTUAL", 300), (ContextualVariable(domain=[0, 4]), 1)],
)
def test_each_measured_context_gets_its_own_optimum(variable, unit):
    generator = with_context(variable, "nelder-mead")
    for t in (1, 3):
        for _ in range(60):
            [point] = generator.suggest(1)
            assert list(point) == ["x"]
            generator.ingest([point | {"t": t * unit, "f": (point["x"] - t) ** 2 + t}])
        assert generator.context == {"t": t * unit}
    for t in (1, 3):
        assert generator.strategy.recommend(fixed={"t": t * unit})[0] == pytest.approx(t, abs=0.01)


def test_the_suggestions_are_made_for_a_context_that_the_user_sets():
    generator = with_context(ContextualVariable(domain=[0, 4], default_value=1))
    twin = asktell.create("auto", {"x": (-5, 5), "t": (0, 4)}, seed=1)
    assert generator.context == {"t": 1}
    generator.context["t"] = 2.5
    assert [point["x"] for point in generator.suggest(8)] == twin.ask(8, fixed={"t": 2.5})[:, 0].tolist()


def test_only_a_failed_evaluation_may_lack_its_context():
    generator = with_context("CONTEXTUAL")
    generator.ingest([{"x": 0, "t": 7, "f": 1}])
    generator.ingest([{"x": 1, "xopt_error": True}, {"x": 2, "t": float("nan"), "xopt_error": True}])
    with pytest.raises(ValueError, match="has no 't'"):
        generator.ingest([{"x": 3, "f": 0}])
    assert (generator.strategy.evaluations, generator.strategy.failures, generator.context) == (3, 2, {"t": 7})
