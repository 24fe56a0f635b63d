"""`create`, `minimize` and `fit` show all their keywords, and explain misspelt ones."""

import inspect
import json
import pickle
import pydoc
import re
import subprocess
import sys
import typing

import attrs
import pytest
from helpers import bowl, lines

import asktell
from asktell._running.controls import Controls
from asktell.strategies import CMAES

BOX = [(-2, 2)] * 2
FUNCTIONS = [asktell.create, asktell.minimize, asktell.fit]


def keywords(function):
    """Return the type and the default of each keyword-only parameter."""
    hints = typing.get_type_hints(function, localns=vars(asktell._space.region))
    parameters = inspect.signature(function).parameters.values()
    return {p.name: (hints[p.name], p.default) for p in parameters if p.kind is p.KEYWORD_ONLY}


def test_the_signatures_agree_with_the_classes_that_take_the_keywords():
    settings = keywords(asktell.Strategy.__init__)
    assert keywords(asktell.create) == settings
    controls = {field.name: (field.type, field.default) for field in attrs.fields(Controls)}
    assert keywords(asktell.minimize).items() >= (settings | controls).items()
    assert keywords(asktell.fit).items() >= keywords(asktell.minimize).items()


@pytest.mark.parametrize("function", FUNCTIONS)
def test_help_and_type_hints_show_every_keyword(function):
    names = set(inspect.signature(function).parameters)
    assert set(typing.get_type_hints(function)) == names | {"return"}
    assert names <= set(re.findall(r"\w+", function.__doc__))
    assert "noisy: bool = False" in pydoc.render_doc(function)
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize(
    ("function", "given", "meant"),
    [
        (asktell.minimize, {"budget": 5, "worker": 2}, "workers"),
        (asktell.minimize, {"budget": 5, "sead": 2}, "seed"),
        (asktell.minimize, {"budget": 5, "stratgy": "de"}, "strategy"),
        (asktell.minimize, {"budget": 5, "strategy": "cmaes", "populaton": 8}, "population"),
        (asktell.minimize, {"budjet": 5}, "budget"),
        (asktell.fit, {"budget": 5, "sigmas": 1}, "sigma"),
        (asktell.fit, {"budget": 5, "jornal": "j"}, "journal"),
        (asktell.fit, {"Budget": 5}, "budget"),
        (asktell.create, {"budjet": 5}, "budget"),
    ],
)
def test_a_misspelt_keyword_gets_the_nearest_name(function, given, meant):
    with pytest.raises(TypeError, match=f"did you mean '{meant}'"):
        function("cmaes" if function is asktell.create else bowl, BOX, **given)


def test_a_missing_argument_is_named():
    with pytest.raises(TypeError, match=r"minimize\(\) missing .*'space'$"):
        asktell.minimize(bowl, seed=1)


def test_a_journal_records_the_settings_that_differ_from_the_defaults(tmp_path):
    asktell.minimize(f=bowl, space=BOX, budget=2, journal=tmp_path / "j", noisy=False, strategy="cmaes", population=8)
    assert json.loads(lines(tmp_path / "j")[1])["settings"] == {"population": 8}


def test_a_subclass_keeps_the_keywords_and_defaults_of_its_constructor():
    received = []

    class Labelled(CMAES):
        def __init__(self, space, *, label, noisy=True, **settings):
            received.append((label, noisy))
            super().__init__(space, noisy=noisy, **settings)

    asktell.minimize(bowl, BOX, budget=2, strategy=Labelled, label="a")
    assert received == [("a", True)]


PROGRAM = """\
import asktell

box = [(0.0, 1.0)]
asktell.create("cmaes", box, seed=1, noisy=True, population=8).ask()
asktell.minimize(sum, box, budget=9, strategy="cmaes", population=8, workers=2, maximize=True).value
asktell.fit(list, box, budget=9, sigma=0.1, workers=2, journal="j", region=asktell.Linear([1], high=1), other=3).stderr
asktell.create("cmaes", box, population=8, noisy="yes")  # wrong
asktell.minimize(sum, box, budget=9, population=8, workers="2")  # wrong
asktell.minimize(sum, box, budget=9, objectives=[2])  # wrong
asktell.minimize(sum, box)
asktell.minimize(sum, box, stop_when_converged=1)  # wrong
asktell.fit(list, box, budget=9, population=8, journal=3)  # wrong
asktell.fit(list, box, budget=9, dynamic="no")  # wrong
"""


def test_mypy_takes_a_strategys_options_and_flags_wrong_types(root, tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", tmp_path / "program.py"]
    report = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout
    flagged = {int(number) for number in re.findall(r"program\.py:(\d+): error", report)}
    assert flagged == {number for number, line in enumerate(PROGRAM.splitlines(), 1) if "# wrong" in line}, report
