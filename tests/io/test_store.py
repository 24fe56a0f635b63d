"""The store of raw outputs is a cache of bounded size."""

import pytest

from asktell._io import store
from asktell._io.store import RawOutput, Store


@pytest.fixture
def filled(tmp_path):
    kept = Store.beside(tmp_path / "j")
    for fingerprint in "abcd":
        kept.add(fingerprint, {"out": RawOutput(b"x" * 60, b"y" * 40, fingerprint)})
    return kept


def test_reading_creates_no_file(tmp_path):
    assert Store.beside(tmp_path / "j").outputs("a") == {}
    assert not list(tmp_path.iterdir())


def test_the_oldest_outputs_that_are_not_needed_are_dropped(filled, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 250)
    filled.prune(needed={"a"})
    assert [each.remark for name in "abcd" for each in filled.outputs(name).values()] == ["a", "d"]


@pytest.mark.parametrize("content", [b"", b"garbage" * 1000], ids=["empty", "garbage"])
@pytest.mark.parametrize("reads_first", [False, True])
def test_a_damaged_store_is_replaced(filled, content, reads_first):
    filled.path.write_bytes(content)
    if reads_first:
        assert filled.outputs("a") == {}
    filled.add("e", {"out": RawOutput(b"new")})
    assert filled.outputs("e") == {"out": RawOutput(b"new")}
