"""A peer's record of who submitted each job."""

import pytest

from dsadmm_peer import store, submissions
from dsadmm_peer.store import CALLERS_FILE, Folder

HANDOVERS = [submissions.Handover(0, "operator", "127.0.0.1", 12.5)]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "1-abc").mkdir()
    return Folder(tmp_path / "1-abc")


@pytest.mark.parametrize("content", [b"[[0,", b"\xff", b"7", b'[[0, "a"]]', b'[[null,"","",1]]'])
def test_a_record_that_is_not_understood_counts_as_empty(folder, content):
    submissions.write(folder, HANDOVERS)
    assert submissions.read(folder) == HANDOVERS
    folder.write(CALLERS_FILE, content)
    assert submissions.read(folder) == []


def test_a_record_in_a_later_format_counts_as_empty(folder, monkeypatch):
    monkeypatch.setattr(store, "FORMAT_VERSION", 99)
    submissions.write(folder, HANDOVERS)
    assert submissions.read(folder) == []
