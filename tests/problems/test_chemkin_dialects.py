"""CHEMKIN files in the forms in which they are published give the same mechanism as plain ones."""

import re

import numpy as np
import pytest

from asktell._kinetics.mechanism import Mechanism
from asktell.problems import MechanismCalibration

ct = pytest.importorskip("cantera")

HEAD = "ELEMENTS H O N AR END\nSPECIES H2 H O O2 OH H2O HO2 AR N2 END\n"
FALLOFF = "H+O2(+M)=HO2(+M) 5e12 0.4 0\n"
LOW, TROE = "LOW/6e20 -1.7 500/", "TROE/0.5 1e-30 1e30/"
PLAIN = f"{FALLOFF}{LOW}\n{TROE}\nH2O/14/\nAR/0.5/\n2H+AR=H2+AR 1e18 -1 1500"


@pytest.fixture(scope="module")
def data_files(tmp_path_factory):
    paths = Mechanism.load("h2o2.yaml").write(tmp_path_factory.mktemp("data") / "chem.inp")
    return [re.sub(r"^!.*\n", "", path.read_text(), flags=re.MULTILINE) for path in paths[1:]]


@pytest.fixture
def load(tmp_path, data_files):
    def load(reactions=PLAIN, head=HEAD + "REACTIONS", thermo=data_files[0], transport=data_files[1]):
        texts = {"chem.inp": f"{head}\n{reactions}\nEND\n", "therm.dat": thermo, "tran.dat": transport}
        for name, text in texts.items():
            (tmp_path / name).write_text(text)
        return Mechanism.load([tmp_path / name for name in texts])

    return load


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("/\n", "/ "),
        (f"{LOW}\n{TROE}\nH2O/14/\n", f"H2O/14/{TROE}{LOW}"),
        (f" 0\n{LOW}", f" 0 {LOW}"),
        (LOW, "low / 6.0D+20, -1.7, &\n 5.0+02 / ! H2O/3/ = remark"),
        (LOW, "LOW\t/6.0E 20\t-1.7 500"),
        ("1e18 -1 1500", "1.0d18 -1. 1.5+03"),
        ("2H+AR=H2+AR", "2h + Ar = h2 + Ar"),
        ("AR/0.5/", "Ar / 5.0-1 /"),
        ("1500", "1500\nEND\nSpecies and rates from other work:\nH2=2H 1 0 0"),
    ],
)
def test_forms_of_reactions(load, old, new):
    assert load(PLAIN.replace(old, new, 3)).digest == load().digest


def test_keywords_on_one_line_have_their_values(load):
    gas = load("H+O2=HO2 1 0 0\nPLOG/1 1e10 0 0/ PLOG/100 1e12 0 0/").solution()
    gas.TP = 1000, 10 * ct.one_atm
    assert gas.forward_rate_constants == pytest.approx([1e8])
    gas = load("2H2+O2=2H2O 2e3 0 0\nFORD/H2 0.3/ FORD/o2 0.7/ REV/5 0 0/ RORD/H2O 0.5/ RORD/H2 0.5/").solution()
    gas.TPX = 1000, 1e5, "H2:1, O2:1, H2O:1"
    assert gas.net_rates_of_progress == pytest.approx(np.array([2e3, 5]) * gas.density_mole / 3)
    assert gas.reaction_equations()[1] == "2 H2O => 2 H2 + O2"


def test_forms_of_sections(load, data_files):
    head = "A title\nelem H O\nelem N AR\nspec H2 H O O2 OH end\nspec H2O HO2 AR N2\nthermo\nend\nreac MAXSP=8"
    assert load(head=head).digest == load().digest
    inside = f"{HEAD}{data_files[0]}TRANSPORT\n{data_files[1]}END\nREACTIONS"
    assert load(head=inside, thermo="THERMO\nEND").digest == load().digest


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (r"^THERMO\n.*\n", ""),
        (r"^THERMO\n.*\n", "THERMO ALL\n"),
        (r"^THERMO\n", "THERMO\n! remark\n\n"),
        (r" +[1-4]$", ""),
        (r" +([1-4])$", r" \1"),
        (r"^ ", ""),
        (r"^(?=.)", "  "),
        (r"^(H2O|AR) +", r"\1\t\t\t"),
        (r"^AR", "Ar"),
        (r"E\+", "E "),
        (r"E([-+])", r"D\1"),
        (r"^END", "ENDOFDATA\x1a"),
    ],
)
def test_forms_of_thermodynamic_data(load, data_files, old, new):
    assert load(thermo=re.sub(old, new, data_files[0], flags=re.MULTILINE)).digest == load().digest


def test_a_fifth_element_is_read(load, data_files):
    record = re.search(r"^N2 .*\n.*\n.*\n.*\n", data_files[0], re.MULTILINE)[0]
    first = f"{'N2':<24}H   1O   1N   1AR  1{record[44:73]}C   2 1"
    head = HEAD.replace("N AR END", "N AR C END") + "REACTIONS"
    thermo, transport = data_files[0].replace(record, first + record[80:]), data_files[1]
    gas = load(head=head, thermo=thermo, transport=transport).solution()
    assert gas.species("N2").composition == {"H": 1, "O": 1, "N": 1, "Ar": 1, "C": 2}


def test_forms_of_transport_data(load, data_files, tmp_path):
    expected = load().digest
    text = re.sub(r"!.*", "from a table", data_files[1]).replace("AR ", "ar ").replace(" 38.0", " 3.8D+01")
    assert (
        load(transport=f"TRANSPORT\n{text}END\nH H2 -11.0 3.0 -0.25 0.015\n 0.7 0.2 -0.03 0.002\n").digest == expected
    )
    (tmp_path / "one.csv").write_text("T_K,P_Pa,x_H2,x_O2,x_H,residence_time_s,out_O2\n900,1e5,0.5,0.49,0.01,0.1,0.4")
    files = [tmp_path / name for name in ("chem.inp", "therm.dat", "tran.dat")]
    notes = MechanismCalibration(files, tmp_path / "one.csv", reactions=1).check()._notes
    assert any("binary diffusion" in note for _, note in notes)


@pytest.mark.parametrize(
    ("reactions", "message"),
    [
        (f"{FALLOFF}{LOW} LT/1 2/", "line 5: LT is neither"),
        (f"{FALLOFF}{LOW} H20/14/", "line 5: H20 is neither"),
        (f"{FALLOFF}{LOW} H2O/1 4/", "H2O has 2 values"),
        (f"{FALLOFF}{LOW}\n{LOW}", "LOW is given twice"),
        (f"{FALLOFF}{LOW} REV/1 0 0/", "falloff"),
        (f"H+O2+M=HO2+M 1 0 0\n{TROE}", "needs LOW"),
        ("H+O2=HO2 1 0 0\nH2O/14/", "no third body"),
        ("H+O2=HO2 1 0 0\nRORD/HO2 2/", "together with REV"),
        ("H+O2=HO2 1,5 0 0", "three numbers"),
        (f"{FALLOFF}{LOW} {TROE} H2O/2/ H2/2/\nH+Q=H2 1 0 0", "chem.inp, line 6"),
    ],
)
def test_what_would_be_misread_is_refused_with_its_line(load, reactions, message):
    with pytest.raises(ValueError, match=message):
        load(reactions)


def test_written_names_are_short_unique_and_listed(tmp_path):
    original = Mechanism.load("h2o2.yaml")
    text = original.text
    for old, new in {"HO2": "peroxide-of-hydrogen(1)", "H2O2": "peroxide-of-hydrogen(2)", "AR": "argon/40"}.items():
        text = re.sub(rf"\b{old}\b", new, text)
    (tmp_path / "long.yaml").write_text(text)
    paths = Mechanism.load(tmp_path / "long.yaml").write(tmp_path / "long.inp")
    gas, expected = Mechanism.load(paths).solution(with_transport=True), original.solution()
    assert gas.species_names[6:9] == ["peroxide-of-hy-1", "peroxide-of-hy-2", "argon_40-1"]
    assert "! peroxide-of-hy-2 is the species peroxide-of-hydrogen(2)\n" in paths[0].read_text()
    gas.TPX = expected.TPX = 1000, 1e5, np.arange(1.0, 11)
    assert gas.net_production_rates == pytest.approx(expected.net_production_rates)
