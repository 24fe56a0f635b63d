"""Code outside asktell/_running uses only the public members of a `Loop`."""

import re


def test_nothing_outside_the_running_layer_reaches_through_a_loop(root):
    pattern = re.compile(r"\._session\b|loop\._\w+|loop\.(?:reason|controls\.\w+) = ")
    paths = [path for path in (root / "asktell").rglob("*.py") if path.parent.name != "_running"]
    assert len(paths) > 100
    assert {path: uses for path in paths if (uses := pattern.findall(path.read_text(encoding="utf-8")))} == {}
