"""The `dsadmm_peers` fixture, in a pytest run of a user's."""

import subprocess
import sys

USERS_TESTS = """
import os, signal, subprocess, sys
import numpy as np, pytest
from dsadmm import fit

X = np.random.default_rng(0).standard_normal((60, 3))

@pytest.fixture(scope="module")
def peers(dsadmm_peers):
    return dsadmm_peers

def kill(peers):
    peers.kill(1)

def stop(peers):
    os.kill(peers.pids[0], signal.SIGSTOP)

def keep_busy(peers):
    flags = [f"--peer={address}" for address in peers.addresses]
    endless = ["--tol=0", "--max-rounds=1000000", "--detach"]
    command = [sys.executable, "-m", "dsadmm_orchestrator", "submit", *flags, *endless]
    subprocess.run(command, check=True)

@pytest.mark.parametrize("harm", [kill, stop, keep_busy, kill])
def test_fit_and_then(harm, peers):
    assert fit(X, X[:, 0] + 1, peers=peers).status == "converged"
    harm(peers)

SEEN = []

@pytest.mark.parametrize("turn", [1, 2])
def test_free_peers_are_kept(turn, peers):
    SEEN.append(peers.pids)
    assert fit(X, X[:, 0] + 1, peers=peers).status == "converged"
    assert SEEN[0] == SEEN[-1]
"""


def test_every_test_gets_running_and_idle_peers(tmp_path):
    (tmp_path / "test_theirs.py").write_text(USERS_TESTS)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "6 passed" in done.stdout, done.stdout + done.stderr
