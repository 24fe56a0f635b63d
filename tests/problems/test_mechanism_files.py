"""Loading, changing and writing a mechanism, in YAML and in CHEMKIN's format."""

import logging
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

from asktell._kinetics.mechanism import BATH_GASES, Mechanism, RateChange, can_change

ct = pytest.importorskip("cantera")

HEAD = """
units: {length: cm, quantity: mol, activation-energy: kcal/mol}
phases:
- {name: real, thermo: Redlich-Kwong, species: [h2o2.yaml/species: [H2]]}
- {name: gas, thermo: ideal-gas, kinetics: gas, transport: multicomponent, species: [h2o2.yaml/species: all]}
reactions:
"""
LIMITS = "low-P-rate-constant: [2.3e18, -0.9, -1.7], high-P-rate-constant: [7.4e13, -0.37, 0]"
KINDS = f"""
- {{equation: H + O2 <=> O + OH, rate-constant: [1.0e14, 0, 15], duplicate: true, note: From a shock tube.}}
- {{equation: H + O2 <=> O + OH, rate-constant: [-1.0e12, 0, 16], duplicate: true, negative-A: true}}
- {{equation: 2 O + M <=> O2 + M, type: three-body, rate-constant: [1.2e17, -1, 0], default-efficiency: 0.9,
   efficiencies: {{AR: 0, H2O: 15.43219}}}}
- {{equation: 2 O + AR <=> O2 + AR, rate-constant: [1.9e13, 0, -1.8]}}
- {{equation: 2 OH (+M) <=> H2O2 (+M), type: falloff, {LIMITS}, Troe: {{A: 0.7, T3: 94, T1: 1756}},
   efficiencies: {{AR: 0.7}}}}
- {{equation: H + O2 (+AR) <=> HO2 (+AR), type: falloff, {LIMITS}, SRI: {{A: 0.45, B: 797, C: 979}}}}
- {{equation: H + HO2 (+M) <=> 2 OH (+M), type: chemically-activated, {LIMITS}}}
- {{equation: H2 + O <=> H + OH, type: pressure-dependent-Arrhenius,
   rate-constants: [{{P: 0.1 atm, A: 4.0e4, b: 2.7, Ea: 6}}, {{P: 10 atm, A: 9.0e4, b: 2.6, Ea: 6}}]}}
- {{equation: HO2 + O <=> O2 + OH, type: Chebyshev, temperature-range: [300, 3000], pressure-range: [0.01 atm, 99 atm],
   data: [[13.1, 0.2], [0.3, -0.1], [0.02, 0.01]]}}
- {{equation: 2 H2 + O2 => 2 H2O, rate-constant: [1.0e10, 0, 30], orders: {{H2: 1.23456, O2: 0.5}}}}
"""
NOT_IN_CHEMKIN = """
- {equation: H2 + OH <=> H + H2O, type: Blowers-Masel, rate-constant: {A: 2.0e8, b: 1.5, Ea0: 8, w: 200}}
- equation: H + OH (+M) <=> H2O (+M)
  type: linear-Burke
  colliders:
  - {name: M, type: pressure-dependent-Arrhenius,
     rate-constants: [{P: 0.1 atm, A: 1.0e10, b: 0, Ea: 0}, {P: 100 atm, A: 1.0e13, b: 0, Ea: 0}]}
  - {name: AR, efficiency: {A: 0.5, b: 0, Ea: 0}}
"""


def from_text(folder, text, encoding="utf-8"):
    (folder / "source.yaml").write_text(text, encoding=encoding)
    return Mechanism.load(folder / "source.yaml")


@pytest.fixture(scope="module")
def every_kind(tmp_path_factory):
    return from_text(tmp_path_factory.mktemp("all"), HEAD + KINDS + NOT_IN_CHEMKIN)


@pytest.fixture
def chemkin(tmp_path):
    return Mechanism.load("h2o2.yaml").write(tmp_path / "chem.inp")


def progress(mechanism, temperature=1000.0, pressure=3e5):
    gas = mechanism.solution() if isinstance(mechanism, Mechanism) else mechanism
    gas.TPX = temperature, pressure, np.arange(1.0, gas.n_species + 1)
    return gas.net_rates_of_progress


def test_a_mechanism_has_the_rates_of_its_file_and_needs_it_no_more(tmp_path):
    mechanism = from_text(tmp_path, HEAD + KINDS + NOT_IN_CHEMKIN)
    expected = progress(ct.Solution(tmp_path / "source.yaml", "gas"))
    (tmp_path / "source.yaml").unlink()
    assert progress(pickle.loads(pickle.dumps(mechanism))) == pytest.approx(expected, rel=1e-13)
    assert mechanism.solution(with_transport=True).transport_model == "multicomponent"
    assert mechanism.solution().transport_model == "none"


def test_the_digest_depends_on_the_chemistry_alone():
    mechanism = Mechanism.load("h2o2.yaml")
    code = "from asktell._kinetics.mechanism import Mechanism; print(Mechanism.load('h2o2.yaml').digest)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == mechanism.digest
    assert mechanism.changed({0: RateChange(note="Checked.")}).digest == mechanism.digest
    assert mechanism.changed({0: RateChange((1e-8, 0, 0))}).digest != mechanism.digest


def test_a_long_mechanism_is_never_mistaken_for_the_one_before(every_kind):
    for factor in (2, 3, 5):
        changed = every_kind.changed({3: RateChange((math.log(factor), 0, 0), note="long " * 50_000)})
        assert progress(changed)[3] == pytest.approx(factor * progress(every_kind)[3])


def test_each_kind_of_rate_changes_as_far_as_it_allows(every_kind):
    gas, before = every_kind.solution(), progress(every_kind)
    allowed = [can_change(gas, index) for index in range(gas.n_reactions)]
    having = {kind: [i for i, kinds in enumerate(allowed) if kind in kinds] for kind in set.union(*allowed)}
    assert having["multiplier"] == list(range(12)) and set(range(12)) - set(having["arrhenius"]) == {8, 10}
    assert (having["low_pressure"], having["efficiencies"]) == ([4, 5, 6], [2, 4, 6, 11])
    for kind, (a, n, e) in (("multiplier", (0.4, 0, 0)), ("arrhenius", (0.4, -0.1, 250))):
        after = progress(every_kind.changed(dict.fromkeys(having[kind], RateChange((a, n, e)))))
        assert (after / before)[having[kind]] == pytest.approx(math.exp(a - e / 1000) * 1000**n, rel=1e-10)


def test_low_pressure_limits_and_efficiencies_change_on_their_own(every_kind):
    change = RateChange(efficiencies={"H2O": math.log(2), "N2": math.log(3)})
    changed = every_kind.changed({2: change, 4: RateChange(low_pressure=math.log(2)), 11: change})
    assert changed.solution().reaction(2).third_body.efficiencies == pytest.approx(
        {"AR": 0, "H2O": 30.86438, "N2": 2.7}
    )
    old, new = (each.solution().reaction(4).rate for each in (every_kind, changed))
    assert (new.low_rate(900) / old.low_rate(900), new.high_rate(900) / old.high_rate(900)) == pytest.approx((2, 1))
    assert progress(changed)[11] / progress(every_kind)[11] == pytest.approx((55 - 4.5 + 6 + 20) / (55 - 4.5))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({8: RateChange((0, 1, 0))}, "Chebyshev rate"),
        ({0: RateChange(low_pressure=1)}, "low_pressure"),
        ({2: RateChange(efficiencies={"CO": 1})}, "CO"),
        ({0: RateChange((math.nan, 0, 0))}, "not finite"),
        ({12: RateChange()}, "index"),
    ],
)
def test_impossible_changes_are_refused(every_kind, changes, message):
    with pytest.raises(ValueError, match=message):
        every_kind.changed(changes)


@pytest.mark.parametrize("name", ["fitted.yaml", "fitted.inp"])
def test_written_files_keep_rates_notes_and_transport(tmp_path, name):
    is_yaml = name.endswith(".yaml")
    original = from_text(tmp_path, HEAD + KINDS + NOT_IN_CHEMKIN * is_yaml).with_bath_gases(["Kr"])
    changes = {0: RateChange((0.123456789, 0.01, 33.3), note="Fitted:\nEND"), 4: RateChange(efficiencies={"O2": 0.1})}
    changed = original.changed(changes)
    paths = changed.write(tmp_path / name)
    copy = Mechanism.load(paths[::-1])
    for state in ((700, 2e4), (2500, 4e6)):
        assert progress(copy, *state) == pytest.approx(progress(changed, *state), rel=1e-9, abs=0)
    gas, expected = copy.solution(with_transport=True), changed.solution(with_transport=True)
    assert gas.species_viscosities == pytest.approx(expected.species_viscosities)
    assert gas.reaction(0).input_data["note"].split() == ["From", "a", "shock", "tube.", "Fitted:", "END"]
    assert gas.transport_model == ("multicomponent" if is_yaml else "mixture-averaged")
    assert paths[0] == tmp_path / name and len(paths) == (1 if is_yaml else 3)


def test_writing_is_refused_in_advance_and_leaves_nothing(every_kind, chemkin, tmp_path):
    loaded, before = Mechanism.load(chemkin), sorted(tmp_path.iterdir())
    for mechanism, name, message in [
        (every_kind, "new.inp", "no Blowers-Masel rate"),
        (loaded, "chem.inp", "not overwritten"),
        (loaded, "chem.ck", "chem_thermo.dat is a file of the original"),
        (loaded, "new.txt", "must end in"),
        (loaded, "absent/new.yaml", "does not exist"),
    ]:
        for method in (mechanism.check_writable, mechanism.write):
            with pytest.raises(ValueError, match=message):
                method(tmp_path / name)
    assert sorted(tmp_path.iterdir()) == before


def test_an_imported_file_is_protected_and_own_elements_are_kept(tmp_path):
    Mechanism.load("h2o2.yaml").write(tmp_path / "my species.yaml")
    text = HEAD.replace("h2o2.yaml", "my species.yaml").replace("kinetics:", "elements: [O, H, N, Ar], kinetics:")
    mechanism = from_text(tmp_path, f"elements: [{{symbol: Ar, atomic-weight: 36.0}}]{text}{KINDS}")
    with pytest.raises(ValueError, match="not overwritten"):
        mechanism.write(tmp_path / "my species.yaml")
    for name in ("new.yaml", "new.inp"):
        assert Mechanism.load(mechanism.write(tmp_path / name)).solution()["AR"].molecular_weights == [36]


def test_chemkin_files_as_users_have_them(chemkin, capfd):
    reactions, thermo, _ = chemkin
    expected = progress(Mechanism.load("h2o2.yaml"))
    records = thermo.read_text().splitlines()
    thermo.write_text("\n".join(records[:-1] + records[2:]))  # each species twice
    reactions.write_text("! Kéromnès\n" + reactions.read_text(), encoding="latin-1", newline="\r\n")
    apart = Mechanism.load([thermo, reactions])
    assert progress(apart) == pytest.approx(expected) and apart.name == "chem.inp"
    assert apart.solution(with_transport=True).transport_model == "none"
    text = reactions.read_text(encoding="latin-1").replace("\nREACTIONS", f"\n{thermo.read_text()}\nREACTIONS")
    reactions.write_text(text, encoding="utf-16")
    assert Mechanism.load(reactions).digest == apart.digest
    assert capfd.readouterr() == ("", "") and not logging.getLogger("cantera.ck2yaml").handlers


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("H2+O<=>H+OH", "H2+Q<=>H+OH", "H2.Q"),
        ("DUPLICATE", "", r"duplicate.*line \d+"),
        ("H2+O<", "H2+O2<", "unbalanced"),
    ],
)
def test_faulty_chemkin_files_are_refused_quietly(chemkin, capfd, old, new, message):
    chemkin[0].write_text(chemkin[0].read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        Mechanism.load(chemkin)
    assert capfd.readouterr() == ("", "")


def test_wrong_sources_are_refused(chemkin, tmp_path):
    for source, message in [
        (chemkin[0], "thermodynamic data too"),
        (chemkin[1:], "no file has the sections"),
        ([chemkin[0], "h2o2.yaml"], "given alone"),
        ("absent.yaml", "no file absent.yaml"),
        ("water.yaml", "no phase that is an ideal gas"),
        (tmp_path, "is a folder"),
        ([], "a list of file names"),
    ]:
        with pytest.raises(ValueError, match=message):
            Mechanism.load(source)


def test_steps_in_polynomials_give_no_warnings():
    assert Mechanism.load("nDodecane_Reitz.yaml").solution().thermo_model == "ideal-gas"


def test_a_new_noble_gas_collides_as_argon_does(every_kind):
    old, new = every_kind.solution(), every_kind.with_bath_gases(["He", "Ar"]).solution()
    assert new.species_names == [*old.species_names, "HE"]
    assert new.reaction_equations()[:12] == old.reaction_equations() and new.n_reactions == 14
    for gas, bath in ((old, "AR"), (new, "HE")):
        gas.TPX = 1100, 1e5, dict.fromkeys(old.species_names[:8], 1) | {bath: 30}
    assert new.net_production_rates[:10] == pytest.approx(old.net_production_rates, rel=1e-12)
    with pytest.raises(ValueError, match="CO2 cannot be added"):
        every_kind.with_bath_gases(["CO2"])


def test_bath_gases_have_their_tabulated_entropies(tmp_path):
    text = HEAD.replace("all]", "[H, O, O2, OH]]") + "- {equation: H + O2 <=> O + OH, rate-constant: [1, 0, 0]}"
    gas = from_text(tmp_path, text).with_bath_gases(BATH_GASES).solution(with_transport=True)
    gas.TP = 298.15, 1e5
    tabulated = [126.153, 146.328, 154.846, 164.085, 169.685, 191.609]  # J/mol/K: CODATA's key values
    indices = [gas.species_index(name) for name in BATH_GASES]
    assert gas.standard_entropies_R[indices] * ct.gas_constant / 1000 == pytest.approx(tabulated, abs=0.02)
    assert gas.standard_enthalpies_RT[indices] == pytest.approx(0, abs=1e-3)
    assert gas.transport_model == "multicomponent"
