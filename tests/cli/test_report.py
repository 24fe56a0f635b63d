import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import asktell
from asktell._cli.main import main
from asktell._journal.journal import Journal

HOSTILE = "<script>alert(1)</script> $x_$ &amp;"
MODEL = f"""
import json, sys
x = list(json.load(open("parameters.json")).values())
if int(x[0] * 1e6) % 5 == 0:
    sys.exit("</pre>{HOSTILE} \\x1b[2J")
print(x[0] + x[1], x[0] - x[1], 2 * x[0])
"""


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", {}
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if source := dict(attributes).get("src"):
            svg = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True)
            self.pictures[dict(attributes)["alt"]] = "".join(ElementTree.fromstring(svg).itertext())

    def handle_data(self, data):
        self.text += data


def report(folder, study):
    (folder / "model.py").write_text(MODEL)
    (folder / "observed.csv").write_text("value\n1.1\n0.2\n1.2\n")
    head = f'[parameters]\n"{HOSTILE}" = [0, 1]\nb = [0, 1]\n'
    head += '[simulator]\ncommand = ["python", "-S", "{here}/model.py"]\n'
    (folder / "study.toml").write_text(head + study)

    def page():
        assert main(["report", str(folder / "study.toml")]) == 0
        return Page((folder / "study.html").read_text(encoding="utf-8"))

    assert "No evaluation has finished" in page().text
    assert main(["run", str(folder / "study.toml"), "--quiet"]) == 0
    journal = Journal(folder / "study.jsonl")  # locked, as during a study
    try:
        return page()
    finally:
        journal.close()


def test_a_fit_with_failures_and_names_that_need_escaping(tmp_path):
    page = report(tmp_path, '[observations]\nfile = "observed.csv"\n[study]\nbudget = 30\nseed = 2\nerrors = true')
    result = asktell.read_journal(tmp_path / "study.jsonl")
    assert list(page.pictures) == ["Convergence", "Parameters", "Fit", "Standard errors", "Correlations"]
    assert not page.tags & {"script", "link", "a", "iframe"}
    assert page.text.count(HOSTILE) == 3  # in the table, and in the failure's parameters and output
    assert HOSTILE in page.pictures["Parameters"]
    assert "\x1b" not in page.text
    assert f"{result.failures} \N{MULTIPLICATION SIGN} the program exited with code 1" in page.text
    assert f"value {result.value:.10g}" in page.text


def test_a_front_without_a_feasible_point(tmp_path):
    page = report(tmp_path, "constraints = 1\n[study]\nbudget = 5\nseed = 1\nobjectives = 2")
    assert "Pareto front" in page.pictures
    assert "No feasible point" in page.text


def test_the_study_is_not_overwritten(tmp_path):
    main(["init", str(tmp_path)])
    assert main(["report", str(tmp_path / "study.toml"), "-o", str(tmp_path / "study.toml")]) == 2


def test_results_and_strategies_in_a_terminal_and_a_notebook():
    space = {HOSTILE: (0, 1), "kind": asktell.Choice(["<b>", "\x1b[2J"])}
    result = asktell.minimize(lambda p: p[HOSTILE] + (p["kind"] == "<b>"), space, budget=20, seed=1)
    opt = asktell.create("auto", space)
    opt.tell(result.x, result.value)
    for shown in (result, opt, result.front):
        page = Page(shown._repr_html_())
        assert page.tags <= {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
        assert all(HOSTILE in text and "\x1b" not in text for text in (page.text, str(shown)))


def test_a_history_as_a_dataframe():
    space = {"value": (0, 1), "n": asktell.Integer(1, 3), "kind": asktell.Choice(["a", "b"])}
    result = asktell.minimize(
        lambda p: (p["value"] + p["n"], [p["n"] - 2]) if p["kind"] == "a" else None,
        space,
        constraints=1,
        budget=20,
        seed=1,
    )
    frame = result.to_dataframe()
    assert list(frame) == ["value", "n", "kind", "result_value", "constraint_1", "feasible", "error"]
    assert (frame.n.dtype.kind, frame.result_value.isna().sum()) == ("i", result.failures)
    assert frame[frame.feasible].result_value.min() == result.value


def test_reading_a_file_that_is_not_a_journal(tmp_path):
    with pytest.raises(FileNotFoundError):
        asktell.read_journal(tmp_path / "none")
    (tmp_path / "text").write_text("[study]\n")
    with pytest.raises(ValueError, match="not an asktell journal"):
        asktell.read_journal(tmp_path / "text")
