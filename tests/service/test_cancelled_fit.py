"""Ctrl-C in `fit` cancels the job, and Ctrl-C in `dsadmm submit` only stops the watching."""

import signal
import subprocess
import sys

import pytest

from dsadmm import fit
from tests.conftest import mostly_slow
from tests.delay_line import DelayLines
from tests.processes import BIN, Peers, wait_until

# With a method's name, it interrupts itself as soon as one peer has answered that call.
ENDLESS_FIT = """
import os, signal, sys, threading
import numpy as np
from dsadmm import fit
from dsadmm_orchestrator.jobs.client import PeerClient

signal.signal(signal.SIGINT, signal.default_int_handler)
method, rows, *addresses = sys.argv[1:]
if method:
    call, first = getattr(PeerClient, method), threading.Lock()
    def interrupting(*arguments):
        answer = call(*arguments)
        if first.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)
        return answer
    setattr(PeerClient, method, interrupting)
X = np.random.default_rng(0).standard_normal((int(rows), 10))
try:
    fit(X, X[:, 0], peers=addresses, tol=0, max_rounds=10**9)
except KeyboardInterrupt as error:
    print("interrupted", *getattr(error, "__notes__", ()), flush=True)
    sys.stdin.read()  # as a notebook does, it lives on
"""


@pytest.fixture
def pair(tmp_path):
    with Peers(tmp_path, 2) as peers:
        yield peers


def endless_fit(addresses, method="", rows=200):
    command = [sys.executable, "-c", ENDLESS_FIT, method, str(rows), *addresses]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def assert_free(program, peers):
    assert program.stdout.readline() == "interrupted\n"
    assert {peer.status().state for peer in peers} <= {"idle", "cancelled"}
    addresses = [peer.address for peer in peers]
    assert fit([[1.0], [2.0], [4.0]], [1.0, 3.0, 2.0], peers=addresses).status == "converged"


@pytest.mark.parametrize("method", mostly_slow(["start", "assign", "reserved", "wait"], 2))
def test_an_interrupt_after_any_call_frees_the_peers(pair, method):
    with endless_fit([peer.address for peer in pair], method) as program:
        assert_free(program, pair)


@pytest.mark.slow
def test_an_interrupt_during_the_upload_frees_the_peers(pair):
    with (
        DelayLines([peer.address for peer in pair], 0, rate=4e6) as lines,
        endless_fit(lines.addresses, rows=400_000) as program,
    ):
        wait_until(lambda: lines.carried > 500_000, "the upload is under way")
        program.send_signal(signal.SIGINT)
        assert_free(program, pair)


@pytest.mark.slow
def test_a_second_interrupt_does_not_stop_the_cancelling(pair):
    with (
        DelayLines([peer.address for peer in pair], 0) as lines,
        endless_fit(lines.addresses) as program,
    ):
        pair.wait_for_state("running")
        lines.delay = 0.4
        connections = set(lines._writers)
        program.send_signal(signal.SIGINT)
        wait_until(lambda: set(lines._writers) - connections, "it dials again, to cancel")
        program.send_signal(signal.SIGINT)
        assert_free(program, pair)


@pytest.mark.slow
def test_the_interrupt_says_so_if_a_peer_could_not_be_told(pair):
    with endless_fit([peer.address for peer in pair]) as program:
        pair.wait_for_state("running")
        pair[1].stop()
        program.send_signal(signal.SIGINT)
        assert f"dsadmm cancel --job {pair[0].status().job}" in program.stdout.readline()
        assert pair[0].status().state == "cancelled"


def test_an_interrupted_submit_leaves_its_job_running(pair, table, tmp_path):
    job = ["submit", table[0], *pair.flags, "--tol", "0", "--max-rounds", str(10**9)]
    with subprocess.Popen(
        [BIN / "dsadmm", *job], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as command:
        while "round" not in (line := command.stderr.readline()):
            assert line
        command.send_signal(signal.SIGINT)
        assert f"--job {pair[0].status().job}" in command.stderr.read()
    assert command.returncode == 130
    assert [peer.status().state for peer in pair] == ["running"] * 2
