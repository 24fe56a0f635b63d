"""Directly measured rate coefficients, against Arrhenius expressions and Cantera's rates of progress."""

import functools
import math

import numpy as np
import pytest

from asktell._kinetics.data.conditions import RateCoefficient
from asktell._kinetics.simulation import rate

ct = pytest.importorskip("cantera")

T = 1200.0
load = functools.cache(lambda name: ct.Solution(f"{name}.yaml", transport_model=None))


def predict(name, equation, order, bath=None, pressure=None):
    conditions = RateCoefficient(T, pressure, {bath: 1.0} if isinstance(bath, str) else bath or {}, equation, order)
    return rate.simulate(load(name), rate.resolve(load(name), conditions), True)


def k(*arguments):
    return math.exp(predict(*arguments).values[0])


def rates(name, equation):
    return [each.rate for each in load(name).reactions() if each.equation == equation]


@pytest.mark.parametrize("equation", ["H+O2=O+OH", "o2 + h <=> OH + O", "H+O2=>OH+O"])
def test_a_simple_rate_needs_no_pressure_and_no_known_bath_gas(equation):
    assert k("h2o2", equation, 2, "Kr") == pytest.approx(rates("h2o2", "H + O2 <=> O + OH")[0](T))


def test_the_reverse_rate_follows_from_the_equilibrium():
    gas = load("h2o2")
    gas.TPX = T, 1e5, "H2: 1, AR: 1"
    gas.equilibrate("TP")
    constant = gas["H2"].concentrations[0] / gas["H"].concentrations[0] ** 2
    assert k("h2o2", "2H+M=H2+M", 3, "Ar") / k("h2o2", "H2+M=H+H+M", 2, "Ar") == pytest.approx(constant, rel=1e-5)


def test_duplicates_and_channels_are_summed_and_share_the_sensitivity():
    channels = ["H + HO2 <=> H2O + O", "H + HO2 <=> H2 + O2", "H + HO2 <=> 2 OH"]
    assert k("h2o2", "H+HO2=OH+OH", 2) == pytest.approx(rates("h2o2", channels[2])[0](T))
    assert k("h2o2", "H+HO2=PRODUCTS", 2) == pytest.approx(sum(rates("h2o2", each)[0](T) for each in channels))
    parts = np.array([each(T) for each in rates("h2o2", "HO2 + OH <=> H2O + O2")])
    prediction = predict("h2o2", "OH+HO2=O2+H2O", 2)
    weights = prediction.sensitivity.weights(load("h2o2"))[0, 0]
    assert len(parts) == 2 and prediction.values == pytest.approx([math.log(parts.sum())])
    assert weights[weights != 0] == pytest.approx(parts / parts.sum())


def test_a_reaction_that_is_split_by_collider():
    general, argon = (rates("h2o2", f"H + O2 + {name} <=> HO2 + {name}")[0](T) for name in ("M", "AR"))
    assert k("h2o2", "H+O2+M=HO2+M", 3, "Ar") == pytest.approx(argon)
    assert k("h2o2", "H+O2+Ar=HO2+Ar", 3, "N2") == pytest.approx(argon)
    assert k("h2o2", "LP H+O2=HO2", 3, {"AR": 0.75, "H2": 0.25}) == pytest.approx(0.75 * argon + 0.25 * general)
    assert k("h2o2", "H+O2(+M)=HO2(+M)", 2, "Ar", 2e5) == pytest.approx(argon * 2e5 / ct.gas_constant / T)


def test_falloff_and_its_limits():
    gas, equation = load("gri30"), "CH3 + H (+M) <=> CH4 (+M)"
    (falloff,) = rates("gri30", equation)
    gas.TPX = T, 1e5, "AR: 1"
    second_order = gas.forward_rate_constants[gas.reaction_equations().index(equation)]
    assert k("gri30", "CH3+H(+M)=CH4(+M)", 2, "Ar", 1e5) == pytest.approx(second_order)
    assert k("gri30", "CH3+H+M=CH4+M", 3, "Ar", 1e5) == pytest.approx(second_order * ct.gas_constant * T / 1e5)
    assert k("gri30", "LP CH3+H=CH4", 3, "Ar") == pytest.approx(0.7 * falloff.low_rate(T))
    assert k("gri30", "HP CH3+H=CH4", 2, "Kr") == pytest.approx(falloff.high_rate(T))


def test_a_partner_on_both_sides_and_a_name_with_brackets():
    assert k("gri30", "CH2(S)+Ar=CH2+Ar", 2) == pytest.approx(rates("gri30", "AR + CH2(S) <=> AR + CH2")[0](T))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("2OH(+M)=H2O2(+M)", 2, "Ar"), "depends on pressure"),
        (("H+O2=PRODUCTS", 2, "Ar"), "depends on pressure"),
        (("H+O2+M=HO2+M", 3), "bath gas, which is not stated"),
        (("H+O2+M=HO2+M", 3, "He"), "lacks the species He"),
        (("H+O2=O+OH", 3), "order 3 does not fit"),
        (("H+O2=O+OH", 1), "order 1 does not fit"),
        (("HP H+O2=HO2", 2, "Ar"), "no high-pressure limit"),
        (("CH4+OH=PRODUCTS", 2), "lacks the species CH4"),
        (("H2+O2=2OH", 2), "has no reaction"),
        (("H+O2", 2), "expected an equation"),
        (("=OH", 2), "cannot read"),
    ],
)
def test_what_is_ambiguous_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        predict("h2o2", *arguments)
