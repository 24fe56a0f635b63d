"""A reaction that is written as two one-way reactions keeps its equilibrium constant."""

import json

import cantera as ct
import numpy as np
import pytest

from asktell._kinetics.mechanism import Mechanism
from asktell._kinetics.reaction_groups import linked_reactions
from asktell._kinetics.report.rates import rate_curves
from asktell.problems import IgnitionCalibration, MechanismCalibration, RateBand

FALLOFF, THREE_BODY, BRANCHING = "2 OH (+M) => H2O2 (+M)", "H + O2 + M => HO2 + M", "H + O2 => O + OH"
RATES = ("rate-constant", "low-P-rate-constant", "high-P-rate-constant")


def turned(equation):
    return " => ".join(equation.split(" => ")[::-1])


def one_way_document():
    """h2o2.yaml as CHEMKIN's REV gives it: each reaction is followed by its reverse, with a fitted Arrhenius rate."""
    document, gas = json.loads(Mechanism.load("h2o2.yaml").text), ct.Solution("h2o2.yaml")
    states = ct.SolutionArray(gas, 12)
    states.TP = np.linspace(800, 2200, 12), 1e5
    basis = np.column_stack([np.ones(12), np.log(states.T), -1 / states.T / ct.gas_constant])
    constants = np.linalg.lstsq(basis, np.log(states.equilibrium_constants), rcond=None)[0].T
    reactions = []
    for entry, (a, b, energy) in zip(document["reactions"], constants, strict=True):
        forward = entry | {"equation": entry["equation"].replace("<=>", "=>")}
        rates = {key: entry[key] for key in RATES if key in entry}
        rates = {key: {"A": k["A"] / np.exp(a), "b": k["b"] - b, "Ea": k["Ea"] - energy} for key, k in rates.items()}
        reactions += [forward, forward | rates | {"equation": turned(forward["equation"])}]
    return document | {"reactions": reactions}


def written(path, document):
    path.write_text(json.dumps(document))
    return path


def ratios(path):
    """Each forward rate over its reverse, in several states."""
    states = ct.SolutionArray(ct.Solution(str(path)), 3)
    states.TPX = [600, 1200, 2400], [1e4, 3e6, 1e5], "H2:1,O2:2,H2O:3,AR:4,N2:1,H:.1,O:.1,OH:.1,HO2:.1,H2O2:.1"
    return states.forward_rates_of_progress[:, ::2] / states.forward_rates_of_progress[:, 1::2]


@pytest.fixture
def pairs(tmp_path):
    return written(tmp_path / "pairs.yaml", one_way_document())


@pytest.fixture
def delays(tmp_path):
    rows = ["T_K,P_Pa,x_H2,x_O2,x_H2O,x_N2,delay_us", "1000,3e6,0.1,0.1,0.1,0.7,4000", "1400,1e5,0.1,0.1,0.1,0.7,40"]
    (tmp_path / "delays.csv").write_text("\n".join(rows))
    return tmp_path / "delays.csv"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"vary": ["arrhenius", "low-pressure", "efficiencies"]},
        {"reactions": [BRANCHING, turned(BRANCHING), "H2O2 + O2 => 2 HO2"]},
        {
            "reactions": {
                turned(FALLOFF): {"factor": 2, "low_pressure": 2, "efficiencies": {"H2O": 2}},
                THREE_BODY: {"efficiencies": {"H2": 2}},
            }
        },
    ],
)
def test_a_fit_keeps_every_equilibrium_constant(pairs, delays, tmp_path, options):
    result = MechanismCalibration(pairs, delays, **options).fit(budget=2)
    result.write_mechanism(tmp_path / "fitted.yaml")
    assert result._point.all()
    assert ratios(tmp_path / "fitted.yaml") == pytest.approx(ratios(pairs), rel=1e-9)


def test_a_pair_is_ranked_and_drawn_as_the_reversible_reaction_is(pairs, delays):
    split, whole = (MechanismCalibration(m, delays, reactions=[BRANCHING]).check() for m in (pairs, "h2o2.yaml"))
    assert len(split.ranking) == len(whole.ranking)
    assert [size for _, size in split.ranking[:8]] == pytest.approx([size for _, size in whole.ranking[:8]], rel=0.05)
    (one,), (other,) = (rate_curves(result, result._original.solution()) for result in (split, whole))
    assert (one.meaning, one.original) == (other.meaning, pytest.approx(other.original))


def test_ignition_calibration_changes_both_directions(pairs, delays, tmp_path):
    reactions = {turned(BRANCHING): RateBand(2, (800, 2000)), FALLOFF: 3, turned(FALLOFF): 3}
    model, point = IgnitionCalibration(pairs, reactions, delays), [1.2, 1.4, 1.5, 2.5]
    model.write_mechanism(point, tmp_path / "fitted.yaml")
    assert ratios(tmp_path / "fitted.yaml") == pytest.approx(ratios(pairs), rel=1e-9)
    again = IgnitionCalibration(tmp_path / "fitted.yaml", {0: 2}, delays)
    assert model.delays(point) == pytest.approx(again.delays([1]), rel=1e-3)
    with pytest.raises(ValueError, match="equilibrium constant; name only one"):
        IgnitionCalibration(pairs, {FALLOFF: 2, turned(FALLOFF): 3}, delays)


@pytest.mark.parametrize("edit", [{"efficiencies": {"H2O": 20}}, {"Troe": {"A": 0.2, "T3": 94, "T1": 1756}}])
def test_directions_that_differ_in_their_third_body_only_get_a_common_factor(delays, tmp_path, edit):
    document = one_way_document()
    next(entry for entry in document["reactions"] if entry["equation"] == turned(FALLOFF)).update(edit)
    path = written(tmp_path / "odd.yaml", document)
    assert list(MechanismCalibration(path, delays, reactions=[FALLOFF]).check().factors) == [
        f"{FALLOFF}; {turned(FALLOFF)}: k"
    ]
    with pytest.raises(ValueError, match="would change its equilibrium constant"):
        MechanismCalibration(path, delays, reactions={FALLOFF: {"low_pressure": 2}})


def test_directions_are_linked_however_they_are_written(tmp_path):
    plain = {"rate-constant": [1, 0, 0]}
    plog = {"type": "pressure-dependent-Arrhenius", "rate-constants": [{"P": 1e5, "A": 1, "b": 0, "Ea": 0}]}
    reactions = {
        "H2O2 => 2 OH": plog,
        "2 H2 + O2 => 2 H2O": plain,
        "H + O2 + M => HO2 + M": plain | {"efficiencies": {"AR": 0}},
        "H + O2 + AR => HO2 + AR": plain,
        "H + O2 => O + OH": plain,
        "HO2 + M => H + O2 + M": plain,
        "H2O => H2 + 0.5 O2": plain,
        "2 OH + M => H2O2 + M": plain,
    }
    document = one_way_document() | {"reactions": [rate | {"equation": text} for text, rate in reactions.items()]}
    gas = ct.Solution(str(written(tmp_path / "mixed.yaml", document)))
    assert linked_reactions(gas) == [(0, 7), (1, 6), (2, 3, 5), (4,)]
