"""A state directory that can't be used gets an error with the cause and the remedy."""

import os
import shutil
import subprocess

import pytest

from tests.conftest import mostly_slow
from tests.processes import BIN, Peers, in_process

# Without these two capabilities, root is bound by permissions as any user is.
BOUND = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
REMEDY = "chown -R" if BOUND else "chmod -R"


@pytest.fixture
def peers(table, tmp_path, monkeypatch):
    """One peer, which has finished a job."""
    monkeypatch.chdir(tmp_path)
    peers = Peers(tmp_path, 1)
    peers[0].command = [*BOUND, BIN / "dsadmm-peer"]
    with peers:
        in_process("submit", table[0], *peers.flags)
        yield peers


def take_away(path):
    """Give it to another user where the test may, and otherwise take its permissions away."""
    path.chmod(0o700 if BOUND else 0)
    if BOUND:
        os.chown(path, 54321, 54321)


def refusal_of(*command):
    done = subprocess.run([*BOUND, *command], capture_output=True, text=True, timeout=100)
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    return done.stderr


@pytest.mark.parametrize("part", mostly_slow(["jobs", "", "audit.jsonl", "lock", "jobs/*"], 1))
def test_a_part_that_is_not_the_peers_is_named_while_it_runs_and_at_its_start(peers, table, part):
    state = peers[0].state
    path = next(state.glob(part)) if part else state
    take_away(path)

    messages = [in_process("submit", table[0], *peers.flags, expect=1)]
    messages.append(in_process("status", *peers.flags))
    in_process("result", *peers.flags)
    peers.stop()
    messages.append(
        refusal_of(BIN / "dsadmm-peer", "--listen", "127.0.0.1:0", "--state-dir", state)
    )
    if part in ("", "audit.jsonl"):
        assert "as the user" in refusal_of(BIN / "dsadmm", "audit", "--state-dir", state)
    path.chmod(0o700)

    for message in messages:
        assert f"permission is denied on {path}," in message and REMEDY in message
        assert "safe to try again" not in message


@pytest.mark.parametrize("made_again", mostly_slow([False, True], 1))
def test_a_removed_directory_asks_for_a_restart(peers, table, made_again):
    shutil.rmtree(peers[0].state)
    if made_again:
        (peers[0].state / "jobs").mkdir(parents=True)

    for message in (
        in_process("submit", table[0], *peers.flags, expect=1),
        in_process("result", *peers.flags, "--job", "f" * 12, expect=1),
        in_process("status", *peers.flags),
    ):
        assert "has been removed" in message and "Restart the peer" in message
        assert "safe to try again" not in message
    peers.stop()
    peers.start()
    in_process("submit", table[0], *peers.flags)


def test_a_directory_that_cannot_be_made_is_explained(tmp_path):
    command = [BIN / "dsadmm-peer", "--listen", "127.0.0.1:0", "--state-dir"]
    (tmp_path / "file").touch()
    (tmp_path / "closed").mkdir()
    take_away(tmp_path / "closed")

    assert "is not a folder" in refusal_of(*command, tmp_path / "file")
    assert f"Create {tmp_path}/closed/state for" in refusal_of(*command, tmp_path / "closed/state")
    (tmp_path / "closed").chmod(0o700)
