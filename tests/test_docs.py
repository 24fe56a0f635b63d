"""Runs the code in the README and in docs/, and the examples. `make docs` runs the tutorials."""

import importlib
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import asktell
from asktell._core.registry import find

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run(*arguments, cwd=None):
    done = subprocess.run([sys.executable, "-W", "error", *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page)), encoding="utf-8")
    run("page.py", cwd=tmp_path)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_small_study_of_an_outside_program(tmp_path):
    text = (ROOT / "docs/study-files.md").read_text(encoding="utf-8").partition("## The commands")[0]
    for content, name in re.findall(r"^```\w+\n(# (\S+)\n.*?)^```", text, re.DOTALL | re.MULTILINE):
        (tmp_path / name).write_text(content, encoding="utf-8")
    for command in re.findall(r"^asktell .*", text.partition("```sh")[2], re.MULTILINE):
        run("-m", *shlex.split(command, comments=True), cwd=tmp_path)
    result = asktell.read_journal(tmp_path / "study.jsonl")
    assert result.params["Ea"] == pytest.approx(8.95e4, abs=result.stderr[1])
    assert {"study.html", "runs.csv"} <= {path.name for path in tmp_path.iterdir()}


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"[`.](\w+)[`(]", (ROOT / "docs/api.md").read_text(encoding="utf-8")))
    packages = ("", ".strategies", ".problems", ".plot", ".search", ".testing", ".adapters.scipy", ".adapters.gest")
    packages += (".search.checks", ".search.numerics")
    names = {name for package in packages for name in importlib.import_module(f"asktell{package}").__all__}
    for cls in (asktell.Strategy, asktell.Space, asktell.FitResult, asktell.Evaluation, asktell.Comparison):
        names |= set(dir(cls)) - {"needs_residuals", "state_version", "takes_several_objectives"}
    assert {name for name in names if not name.startswith("_")} - listed == set()


def test_the_puromycin_example_gives_the_published_fit(tmp_path):
    output = run(ROOT / "examples/puromycin.py", tmp_path / "fit.png")
    value, error = map(float, re.search(r"v_max +(\S+) +\+- (\S+)", output).groups())
    assert (value, error) == (pytest.approx(212.68, abs=0.05), pytest.approx(6.9, abs=0.1))
    assert (tmp_path / "fit.png").exists()


def test_the_ignition_example_needs_no_outside_file():
    output = run(ROOT / "examples/ignition.py", "--budget", "30")
    before, after = map(float, re.findall(r"error \w+: +(\S+)", output))
    assert "not measured" in output
    assert after < before / 2


def test_the_ignition_example_takes_measurements(data):
    output = run(ROOT / "examples/ignition.py", "--budget", "2", "--data", data("ignition/h2_ignition_delays.csv"))
    assert "before: 0.7975" in output


def test_the_tradeoff_example(tmp_path):
    before, _, _, *rows = run(
        ROOT / "examples/pressure_tradeoff.py", "--budget", "40", "--picture", tmp_path / "front.png"
    ).splitlines()
    low, high = zip(*([float(cell) for cell in row.split()[:2]] for row in rows), strict=True)
    assert (len(rows) > 1, list(low), list(high)) == (True, sorted(low), sorted(high, reverse=True))
    assert high[-1] < float(before.strip("]").split()[-1]) / 2
    assert (tmp_path / "front.png").exists()


def test_the_time_stepping_example_follows_each_change():
    mismatches = [float(line.split()[-1]) for line in run(ROOT / "examples/time_stepping.py").splitlines()]
    assert max(mismatches[2::3]) < 1e-2


def test_the_switching_example():
    output = run(ROOT / "examples/switching.py", "asoc", "--generations", "100", "--seeds", "1")
    assert int(re.search(r"(\d+) of 16", output)[1]) >= 12


def test_the_example_of_arriving_experiments():
    *_, before, after = (line.split() for line in run(ROOT / "examples/arriving_experiments.py").splitlines())
    assert before[before.index("evaluations:") + 1] == after[after.index("evaluations:") + 1]
    assert float(after[-1]) < float(before[-1]) < 0.2


def test_the_coco_example(tmp_path):
    pytest.importorskip("cocoex")
    assert int(re.search(r"(\d+) of 24 solved", run(ROOT / "examples/coco.py", cwd=tmp_path))[1]) >= 3
    assert len(list(tmp_path.glob("exdata/asktell-auto/*.info"))) == 24


def test_every_strategy_and_option_is_in_the_manual():
    choosing, _, rest = (ROOT / "docs/methods.md").read_text(encoding="utf-8").partition("\n## Options\n")
    rows = dict(re.findall(r"^\| `([\w-]+)` \|(.*)", rest, re.MULTILINE))
    for name in asktell.available():
        assert f"| `{name}` |" in choosing
        options = list(inspect.signature(find(name)._search).parameters)[2:]
        assert [option for option in options if f"`{option}`" not in rows.get(name, "")] == [], name
