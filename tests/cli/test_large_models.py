"""Parameters with `size` and `per_experiment`, patterns in `copy`, and the input files of each experiment."""

import json
from pathlib import Path

import pytest

from asktell._cli.study import Study

# y = k t + offset, and its derivatives. Each run adds its inputs to the file calls.
LINE = """echo $1 $2 $3 >> $4/calls
awk -v k=$1 -v b=$2 'BEGIN { for (t = 1; t <= 3; t++) printf "%.17g\\n", k*t + b }'
printf 'offset k\\n1 1\\n1 2\\n1 3\\n' > model.jac
"""
CURVES = """[study]
seed = 1
{study}
[parameters]
k = {{ low = 0, high = 5, start = 1 }}
offset = {{ low = -9, high = 9, per_experiment = true, start = {{ e1 = 0.5 }} }}
[simulator]
command = ["sh", "{{here}}/model.sh", "{{k}}", "{{offset{spec}}}", "{{c}}", "{{here}}"]
{simulator}
[observations]
sigma = 0.1
"""
EXPERIMENTS = '[[experiments]]\nfile = "e1.csv"\n{}\n[[experiments]]\nfile = "e2.csv"\n{}\n'


def write_curves(count, study="", simulator="", spec=""):
    """The true slope is 2, and the offset of each experiment is its number."""
    Path("model.sh").write_text(LINE)
    text = CURVES.format(study=study, simulator=simulator, spec=spec)
    for c in range(1, count + 1):
        Path(f"e{c}.csv").write_text("value\n" + "".join(f"{2 * t + c}\n" for t in (1, 2, 3)))
        text += f'[[experiments]]\nfile = "e{c}.csv"\nconstants = {{ c = {c} }}\n'
    Path("study.toml").write_text(text)


def write(parameters, simulator='command = ["echo", "1"]', rest=""):
    for name in ("e1", "e2"):
        Path(f"{name}.csv").write_text("value\n1\n")
    Path("study.toml").write_text(f"[parameters]\n{parameters}\n[simulator]\n{simulator}\n{rest}")


def simulate():
    """Return the folders of an evaluation at the start, by experiment."""
    study = Study.read(Path("study.toml"))
    program, folders = study.program(keep=True), {}
    for name, experiment in program._experiments.items():
        params = program.as_written(study.space.named(study.space._row("start", study.parameters.start())))
        assert experiment._run_once(params, lambda folder, name=name: folders.update({name: folder})).error is None
    return folders


def test_the_field_of_a_vector_writes_all_its_elements(cli):
    Path("in.tpl").write_text("{k}\n{k:.1e}; {k[1]:.3f} {kk}")
    vector = "k = { low = 0, high = [2, 4, 6], size = 3, start = [1, 2.5, 3], prior = [2, 0.5] }"
    command = """command = ["sh", "-c", 'echo "$#|$1|$4" > arguments; echo 1', "sh", "{k}", "k={k:.2f}"]"""
    write(vector, f'{command}\ntemplates = ["in.tpl"]\nresiduals = true')
    folder = simulate()[""]
    assert (folder / "in").read_text() == "1.0 2.5 3.0\n1.0e+00 2.5e+00 3.0e+00; 2.500 {kk}"
    assert (folder / "arguments").read_text() == "4|1.0|k=1.00 2.50 3.00\n"
    assert json.loads((folder / "parameters.json").read_text()) == {"k[0]": 1, "k[1]": 2.5, "k[2]": 3}
    study = Study.read(Path("study.toml"))
    assert study.space.upper.tolist() == [2, 4, 6]
    assert study.parameters.given("prior") == {f"k[{i}]": [2, 0.5] for i in range(3)}


def test_a_vector_for_each_experiment(cli):
    vector = "k = { low = 0, high = 4, size = 2, per_experiment = true, start = { e2 = [1, 3] } }"
    write(vector, 'command = ["sh", "-c", "echo {k} > k; echo 1"]', EXPERIMENTS.format("", ""))
    assert Study.read(Path("study.toml")).space.names == ("k[0][e1]", "k[1][e1]", "k[0][e2]", "k[1][e2]")
    assert [(folder / "k").read_text() for folder in simulate().values()] == ["2.0 2.0\n", "1.0 3.0\n"]


@pytest.mark.parametrize(
    ("parameters", "command", "message"),
    [
        ("k = { low = 0, high = 1, size = 0 }", "1", "size must be"),
        ("k = { low = 0, high = [1, 2], size = 3 }", "1", "a list of 3, got a list of 2"),
        ("k = { low = 0, high = [1, -1], size = 2 }", "1", "k[1]: "),
        ('k = { low = 0, high = 1, size = 2 }\n"k[1]" = [0, 1]', "1", "two parameters have this name"),
        ("k = { low = 0, high = 1, size = 2 }", "{k[2]}", "there is no k[2]; the last is k[1]"),
        ("here = { low = 0, high = 1, size = 2 }", "{here}", "cannot be called 'here'"),
        ("c = { low = 0, high = 1, size = 2 }", "1", "both a parameter and a constant"),
        ("c = { low = 0, high = 1, per_experiment = true }", "1", "both a parameter and a constant"),
        ("k = { low = 0, high = 1, per_experiment = true, start = { e3 = 1 } }", "1", "experiment 'e3'"),
    ],
)
def test_mistakes(cli, parameters, command, message):
    write(parameters, f'command = ["echo", "{command}"]', EXPERIMENTS.format("constants = { c = 1 }", ""))
    assert message in cli("check", code=2)


def test_per_experiment_needs_experiments(cli):
    write("k = { low = 0, high = 1, per_experiment = true }")
    assert "needs [[experiments]]" in cli("check", code=2)


@pytest.mark.parametrize(
    ("study", "simulator"), [("workers = 6", ""), ("", 'jacobian = "model.jac"')], ids=["parallel", "jacobian"]
)
def test_a_global_fit_never_repeats_an_experiment(cli, study, simulator):
    write_curves(3, study, simulator)
    cli("run", "--quiet")
    status, calls = json.loads(cli("status", "--json")), Path("calls").read_text().splitlines()
    expected = {"k": 2, "offset[e1]": 1, "offset[e2]": 2, "offset[e3]": 3}
    assert status["best"]["params"] == pytest.approx(expected, abs=1e-4)
    # The covariance of a straight-line fit with a common slope: sigma² / 6, and sigma² (1/3 + 4/6).
    assert list(status["stderr"].values()) == pytest.approx([0.1 / 6**0.5, 0.1, 0.1, 0.1], rel=1e-3)
    assert len(set(calls)) == len(calls)


def test_a_global_fit_takes_the_differences_of_all_experiments_at_once(cli):
    write_curves(4, 'strategy = "gauss-newton"\nbudget = 3\nerrors = false')
    Path("e2.csv").write_text("t,value\n1,4\n2,n/a\n3,8\n")
    cli("run", "--quiet")
    study = Study.read(Path("study.toml"))
    assert study.settings["jac_sparsity"].sum(axis=0).tolist() == [11, 3, 2, 3, 3]
    start, *others = study.read_results()[0].history
    assert sorted((e.x != start.x).tolist() for e in others) == [[False, *[True] * 4], [True, *[False] * 4]]
    assert len(Path("calls").read_text().splitlines()) == 12


def test_each_experiment_s_parameter_is_recorded_as_it_is_written(cli):
    write_curves(2, 'strategy = "random"\nbudget = 3\nerrors = false', spec=":.1f")
    cli("run", "--quiet")
    written = {(line.split()[2], float(line.split()[1])) for line in Path("calls").read_text().splitlines()}
    history = Study.read(Path("study.toml")).read_results()[0].history
    assert written == {(c, e.params[f"offset[e{c}]"]) for e in history for c in "12"}


def test_an_experiment_s_files_replace_the_common_ones_and_only_it_is_repeated_after_an_edit(cli):
    files = {"in.tpl": "{k}", "own.tpl": "{k:.2f} {c}", "mesh": "coarse", "fine/mesh": "fine"}
    Path("fine").mkdir()
    for name, text in files.items():
        Path(name).write_text(text)
    simulator = """command = ["sh", "-c", "echo $(cat in) $(cat mesh) >> {here}/calls; echo 1"]
templates = ["in.tpl"]\ncopy = ["mesh"]\n[study]\nbudget = 1\nerrors = false"""
    own = 'templates = { in = "own.tpl" }\ncopy = ["fine/m*"]\nconstants = { c = 7 }'
    write("k = { low = 0, high = 1, start = 0.123 }", simulator, EXPERIMENTS.format("", own))
    cli("run", "--quiet")
    Path("own.tpl").write_text("{k:.2f} and {c}")
    assert json.loads(cli("status", "--json"))["evaluations"] == 0
    cli("run", "--quiet")
    assert Path("calls").read_text().splitlines() == ["0.12 coarse", "0.12 7 fine", "0.12 and 7 fine"]
    assert "own files" in cli("export", "-o", "own.tpl", code=2)


def test_patterns_in_copy(cli):
    for name in ("a/1.dat", "a/2.dat", "a/3.txt", "b/1.dat", "x[1].in"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    write("k = [0, 1]", 'command = ["echo", "{k}"]\ncopy = ["a/*.dat", "x[1].in", "*.csv"]')
    assert {"1.dat", "2.dat", "3.txt", "x[1].in"} - {path.name for path in simulate()[""].iterdir()} == {"3.txt"}
    assert "would be copied into the simulations by *.csv" in cli("export", "-o", "runs.csv", code=2)
    for pattern, message in {"*.none": "there is no", "*/1.dat": "2 files called 1.dat", "*": "study.jsonl"}.items():
        write("k = [0, 1]", f'command = ["echo", "{{k}}"]\ncopy = ["{pattern}"]\nruns = "../runs"')
        assert message in cli("check", code=2)
