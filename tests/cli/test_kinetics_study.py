import json
import shutil
from pathlib import Path

import cantera as ct
import pytest
from computed_data import BRANCHING, TERMINATION, TRUE_FACTORS, write_tubes

STUDY = f"""
[kinetics]
mechanism = "h2o2.yaml"
experiments = ["tubes"]
write = "fitted.yaml"
[kinetics.reactions]
"{BRANCHING}" = 10
"{TERMINATION}" = {{ factor = 10 }}
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "lab").mkdir()
    write_tubes(tmp_path / "lab/tubes")
    (tmp_path / "lab/study.toml").write_text(STUDY)
    return "lab/study.toml"


def test_from_check_to_report(cli, study):
    Path("lab/tubes/broken.xml").write_text("<experiment>")
    assert "0 of 5 experiments" in cli("status", study)
    assert "asktell check" in cli("report", study, code=2)
    checked = cli("check", study)
    assert all(text in checked for text in ("5 experiments in 2 data sets", BRANCHING, "tubes/broken.xml"))
    assert not Path("lab/study.jsonl").exists()
    assert "Not converged" in cli("run", study, "--budget", "2")
    assert "Converged" in cli("run", study)
    status = json.loads(cli("status", study, "--json"))
    assert status["converged"]
    assert list(status["factors"].values()) == pytest.approx(list(TRUE_FACTORS.values()), rel=0.02)
    assert "95% interval" in cli("status", study)
    assert len(cli("export", study).splitlines()) == status["evaluations"] + 1
    assert len(cli("export", study, "--fitted").splitlines()) == 5 + 1
    original, fitted = ct.Solution("h2o2.yaml"), ct.Solution("lab/fitted.yaml")
    assert fitted.reaction(10).rate(1200) / original.reaction(10).rate(1200) == pytest.approx(1.4, rel=0.02)
    fitted.TPX = original.TPX
    assert fitted.viscosity == pytest.approx(original.viscosity)
    cli("report", study)
    assert "tubes/high.csv" in Path("lab/study.html").read_text(encoding="utf-8")

    Path("lab/study.jsonl.simulations").unlink()
    assert "Converged" in cli("status", study)


@pytest.mark.parametrize("has_store", [True, False])
def test_a_fit_under_other_weights_is_not_shown_as_current(cli, study, has_store):
    automatic = STUDY.partition("[kinetics.reactions]")[0]
    Path(study).write_text(automatic)
    cli("run", study, "--budget", "1")
    if not has_store:
        Path("lab/study.jsonl.simulations").unlink()
    assert json.loads(cli("status", study, "--json"))["best"] is not None
    Path(study).write_text(automatic + 'weighting = "point"')
    assert "before the study was changed" in cli("status", study)
    assert json.loads(cli("status", study, "--json"))["best"] is None


def test_chemkin_in_and_out(cli, study):
    Path(study).write_text(STUDY.replace("fitted.yaml", "first.inp"))
    cli("run", study)
    files = sorted(path.name for path in Path("lab").glob("first*"))
    Path("lab/again.toml").write_text(STUDY.replace('"h2o2.yaml"', json.dumps(files)))
    cli("check", "lab/again.toml")
    first, again = (json.loads(cli("status", name, "--json"))["errors"] for name in (study, "lab/again.toml"))
    assert [before for before, _ in again.values()] == pytest.approx([after for _, after in first.values()], abs=0.01)


def test_a_flame_is_fitted_with_the_delays(cli, study):
    rows = ["T_K,P_Pa,x_H2,x_O2,x_N2,speed_cm_s,sigma_cm_s", "300,101325,0.296,0.148,0.556,210,2"]
    Path("lab/tubes/flame.csv").write_text("\n".join(rows))
    Path(study).write_text(STUDY + '"H + HO2 <=> 2 OH" = 10\n')
    cli("run", study)
    before, after = json.loads(cli("status", study, "--json"))["errors"]["tubes/flame.csv"]
    assert after < min(1, before)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('mechanism = "h2o2.yaml"', "", "[kinetics]: mechanism is missing"),
        ("h2o2.yaml", "h2o3.yaml", "h2o3.yaml"),
        ('["tubes"]', '"tube"', "tube"),
        ("write", "wirte", "did you mean 'write'"),
        ("[kinetics]", "[parameters]\nk = [0, 1]\n[kinetics]", "has a [kinetics] section"),
        ("[kinetics]", "[study]\nmaximize = true\n[kinetics]", "maximize"),
        ("[kinetics]", "[study]\nloss = 'l1'\n[kinetics]", "loss"),
        ("fitted.yaml", "tubes/delays.yaml", "not overwritten"),
        ("fitted.yaml", "h2o2.yaml", "not overwritten"),
        ("fitted.yaml", "fitted.docx", "fitted.docx"),
    ],
)
def test_mistakes_are_named_before_any_simulation(cli, study, old, new, message):
    point = "temperature: [1300 K], pressure: [2 bar], ignition-delay: [1 ms], ignition-type: {target: OH, type: max}"
    species = "[{species-name: H2, amount: [0.5]}, {species-name: O2, amount: [0.5]}]"
    chemked = f"datapoints: [{{{point}, composition: {{kind: mole fraction, species: {species}}}}}]"
    Path("lab/tubes/delays.yaml").write_text(chemked)
    Path(study).write_text(STUDY.replace(old, new, 1))
    assert message in cli("run", study, code=2)
    assert not list(Path("lab").glob("study.jsonl*"))


def test_no_input_is_overwritten(cli, study):
    shutil.copy(Path(ct.__file__).parent / "data/h2o2.yaml", "lab/fitted.yaml")
    Path("lab/own.toml").write_text(STUDY.replace("h2o2.yaml", "fitted.yaml"))
    assert "not overwritten" in cli("run", "lab/own.toml", code=2)
    cli("run", study, "--budget", "1")
    for command in ("report", "export"):
        for name in (study, "lab/study.jsonl", "lab/study.jsonl.simulations", "lab/tubes/low.csv"):
            assert "not overwritten" in cli(command, study, "-o", name, code=2)


def test_ask_and_tell_are_refused(cli, study):
    assert "asktell run" in cli("ask", study, code=2)
