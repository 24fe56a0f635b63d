"""The signals that stand in for excited species, and mechanisms that name their species differently."""

import re

import numpy as np
import pytest

from asktell._kinetics.data.conditions import RateCoefficient
from asktell._kinetics.data.data_set import DataSet, Measurement
from asktell._kinetics.data.renaming import with_species_renamed
from asktell._kinetics.mechanism import Mechanism
from asktell._kinetics.simulation import ignition
from asktell.problems import IgnitionCalibration, IgnitionExperiment, MechanismCalibration

ct = pytest.importorskip("cantera")

HYDROGEN, NITROUS = {"H2": 0.02, "O2": 0.01, "AR": 0.97}, {"H2": 0.01, "N2O": 0.01, "AR": 0.98}
QUENCHING = [
    ("OH* + AR <=> OH + AR", 1.7e9, 0, 4135),
    ("OH* + H2O <=> OH + H2O", 5.9e9, 0.5, -860),
    ("OH* + H2 <=> OH + H2", 2.95e9, 0.5, -444),
]
FORMATION = [("H + O + M => OH* + M", 5e6, 0, 5975), ("N2O + H => N2 + OH*", 1.6e11, 0, 50300)]


@pytest.fixture(scope="module")
def nitrogen():
    """Return a function that gives the H/N/O part of GRI-Mech, with OH* and these of its reactions unless None."""
    gri = ct.Solution("gri30.yaml", transport_model=None)
    species = [each for each in gri.species() if "C" not in each.composition]
    names = {each.name for each in species}
    reactions = [each for each in gri.reactions() if names >= {*each.reactants, *each.products}]
    excited = dict(gri.species("OH").input_data, name="OH*")
    for coefficients in excited["thermo"]["data"]:
        coefficients[5] += 47000

    def build(steps=None):
        more = [] if steps is None else [ct.Species.from_dict(excited)]
        gas = ct.Solution(thermo="ideal-gas", kinetics="gas", species=species + more, reactions=reactions)
        for equation, a, b, energy in steps or ():
            rate = {"A": a, "b": b, "Ea": 4184 * energy}
            gas.add_reaction(ct.Reaction.from_dict({"equation": equation, "rate-constant": rate}, gas))
        return gas

    return build


def run(gas, mixture, temperature=1600, target="OH*", criterion="1/2 max"):
    experiment = IgnitionExperiment(temperature, 3e5, mixture, 1e-4, target=target, criterion=criterion)
    return ignition.simulate(gas, ignition.resolve(gas, experiment), True)


@pytest.mark.parametrize("mixture", [HYDROGEN, NITROUS, NITROUS | {"O2": 0.001}])
@pytest.mark.parametrize("criterion", ["max", "1/2 max"])
def test_the_stand_in_times_ignition_as_the_excited_species_does(nitrogen, mixture, criterion):
    explicit = run(nitrogen(FORMATION + QUENCHING), mixture, criterion=criterion)
    assert run(nitrogen(), mixture, criterion=criterion).values == pytest.approx(explicit.values, abs=0.04)


def test_the_steepest_rise_of_a_faint_emitter_comes_before_its_peak(nitrogen):
    gas = nitrogen(FORMATION + QUENCHING)
    steepest, peak = (run(gas, NITROUS, 1500, criterion=each).values for each in ("d/dt max", "max"))
    assert steepest < peak - 0.3


@pytest.mark.parametrize("steps", [[], QUENCHING, FORMATION[1:] + QUENCHING, [("H + O + M => OH* + M", 0, 0, 0)]])
def test_an_excited_species_that_the_mixture_does_not_form_is_not_timed(nitrogen, steps):
    gas, experiment = nitrogen(steps), IgnitionExperiment(1600, 3e5, HYDROGEN, 1e-4, target="OH*")
    assert run(gas, HYDROGEN).values == pytest.approx(run(nitrogen(), HYDROGEN).values, abs=1e-3)
    resolved = ignition.resolve(gas, experiment)
    assert resolved.target == "OH* from H + O + M" and ignition.resolve(gas, resolved) == resolved


def test_the_calibration_of_delays_takes_the_ground_state_of_an_idle_species(nitrogen, tmp_path):
    nitrogen([]).write_yaml(tmp_path / "idle.yaml")
    experiment = IgnitionExperiment(1600, 3e5, HYDROGEN, 1e-4, target="OHV")
    assert IgnitionCalibration(tmp_path / "idle.yaml", {0: 2}, experiment).experiments[0].target == "OH"


def test_a_target_that_nothing_forms_is_refused(nitrogen):
    with pytest.raises(ValueError, match="no reaction of the mechanism forms the target NH"):
        run(nitrogen(), HYDROGEN, target="NH*")


@pytest.mark.parametrize("criterion", ["max", "1/2 max"])
def test_the_sensitivity_of_the_stand_in_matches_differences(nitrogen, criterion):
    gas, mixture = nitrogen(), {"H2": 0.03, "N2O": 0.03, "AR": 0.94}
    found = run(gas, mixture, 1500, criterion=criterion).sensitivity.weights(gas).sum(axis=1)[0]
    for index in np.argsort(-abs(found))[:3].tolist():
        ends = []
        for change in (0.02, -0.02):
            gas.set_multiplier(np.exp(change), index)
            ends.append(run(gas, mixture, 1500, criterion=criterion).values[0])
        gas.set_multiplier(1)
        assert found[index] == pytest.approx((ends[0] - ends[1]) / 0.04, abs=0.005)


def test_a_mechanism_with_other_names_gives_the_same_result(tmp_path):
    names = {name: f"S({i})" for i, name in enumerate(["H2", "O2", "H", "O", "OH", "H2O", "AR"])}
    lines = Mechanism.load("h2o2.yaml").text.splitlines()
    word = re.compile(r'(?<=[" ])(H2|O2|H|O|OH|H2O|AR)(?=[" ])(?![^{]*}, "thermo": {)(?![^[]*\], "species")')
    (tmp_path / "other.yaml").write_text("\n".join(word.sub(lambda found: names[found[0]], line) for line in lines))
    rows = ["T_K,P_Pa,x_H2,x_O2,x_Ar,delay_us,ignition_target", "1300,2e5,2,1,97,150,", "1300,2e5,2,1,97,150,OHEX"]
    (tmp_path / "delays.csv").write_text("\n".join(rows))
    plain = MechanismCalibration("h2o2.yaml", tmp_path / "delays.csv", reactions=1).check()
    other = MechanismCalibration(tmp_path / "other.yaml", tmp_path / "delays.csv", reactions=1, species=names).check()
    assert other.errors["delays.csv"] == pytest.approx(plain.errors["delays.csv"])
    assert "does not form OHEX, so its rate of formation by S(2) + S(3) + M stands in" in other.warnings[0]


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("LP H+O2(+Ar)=HO2(+Ar)", "LP H(1)+O2(+AR(2))=HO2(+AR(2))"),
        ("2H + n-heptane -> PRODUCTS", "2 H(1) + NC7H16 -> PRODUCTS"),
        ("HP_H+CH2(S)<=>CH3", "HP_H(1)+CH2(S)<=>CH3"),
    ],
)
def test_the_species_of_a_measured_rate_are_renamed(equation, expected):
    measurement = Measurement(RateCoefficient(900, None, {}, equation, 2), (1.0,), (0.1,))
    names = {"H": "H(1)", "AR": "AR(2)", "n-heptane": "NC7H16", "S": "SULFUR"}
    (renamed,) = with_species_renamed([DataSet("k", "rate coefficient", (measurement,), "")], names)
    assert renamed.measurements[0].conditions.equation == expected
