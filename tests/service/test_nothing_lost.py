"""Faults in which a job could be lost or left hanging, on real peers."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from dsadmm import PeerError, fit, local_peers
from dsadmm.job.outcome import Status
from tests.delay_line import DelayLines
from tests.processes import BIN, Peers, dsadmm, results, wait_until
from tests.protocol.problems import optimum, problem

ENDLESS = ("--tol", 0, "--max-rounds", 10**9)


@pytest.fixture
def sites(tmp_path):
    """Three peers with files of their own, and all their rows."""
    X, y = problem(0, rows=90)
    for i, part in enumerate(np.split(np.c_[X, y], 3)):
        np.savetxt(tmp_path / f"{i}.csv", part, delimiter=",")
    with Peers(tmp_path, 3, lambda i: ("--data", tmp_path / f"{i}.csv")) as peers:
        yield peers, X, y


def test_a_resume_that_one_peer_refuses_changes_nothing(sites, tmp_path):
    peers, X, y = sites
    job = ("--no-jumps", "--max-rounds", 12, "--out", tmp_path / "first")
    dsadmm("submit", *peers.flags, *job, expect=3)
    (tmp_path / "2.csv").rename(tmp_path / "moved")
    resume = ("resume", *peers.flags[:2], "--max-rounds", 1000, "--out", tmp_path / "second")

    assert "site-2" in dsadmm(*resume, expect=2).stderr
    peers[0].stop()
    for peer in (peers[0].start(), peers[1]):
        dsadmm("result", "--peer", peer.address, "--out", tmp_path / "kept", expect=3)
        assert results(tmp_path / "kept") == results(tmp_path / "first")
    (tmp_path / "moved").rename(tmp_path / "2.csv")
    assert "notice" not in dsadmm(*resume).stdout
    assert results(tmp_path / "second")[0]["objective"] == pytest.approx(optimum(X, y, l1=1 / 90))


@pytest.mark.slow
def test_a_file_that_changed_during_a_crash_fails_the_job_until_it_is_resumed(sites, tmp_path):
    peers, X, y = sites
    with DelayLines([peer.address for peer in peers], 0.1) as lines:
        dsadmm("submit", *lines.flags, "--no-jumps", "--detach")
        wait_until(lambda: peers[0].status().rounds >= 6, "the job is under way")
        peers[2].stop()
        np.savetxt(tmp_path / "2.csv", np.c_[X, y][60:80], delimiter=",")
        peers[2].start()
        failure = dsadmm("result", *peers.flags[:2], "--wait", expect=1).stderr
        lines.delay = 0
        summary = dsadmm("resume", *peers.flags[:2], "--out", tmp_path).stdout

    assert "the file of peer site-2 has changed" in failure
    assert "peer site-2: its file changed" in summary
    assert results(tmp_path)[0]["objective"] == pytest.approx(optimum(X[:80], y[:80], l1=1 / 80))


OUT_OF_MEMORY = """
from dsadmm_peer.assignment import Assignment
from dsadmm_peer.main import main

def fail(*_):
    raise MemoryError
Assignment.read_checkpoint = fail
main()
"""


@pytest.mark.slow
def test_an_unexpected_error_on_rejoining_is_logged_and_ends_the_job(peers, table, tmp_path):
    dsadmm("submit", table[0], *peers.flags, *ENDLESS, "--detach")
    peers[1].stop()
    usual, peers[1].command = peers[1].command, [sys.executable, "-c", OUT_OF_MEMORY]
    peers[1].start()

    assert "MemoryError at peer site-1" in dsadmm("result", *peers.flags, "--wait", expect=1).stderr
    assert "MemoryError" in peers[1].log()
    dsadmm("submit", table[0], *peers.flags, "--out", tmp_path)
    peers[1].stop()
    peers[1].command = usual
    peers[1].start()


@pytest.mark.slow
def test_watching_ends_when_the_peers_come_back_empty(peers, table, tmp_path):
    command = [BIN / "dsadmm", "submit", table[0], *peers.flags, *map(str, ENDLESS)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as submit:
        try:
            assert "started" in submit.stderr.readline()
            peers.stop()
            for peer in peers:
                shutil.rmtree(peer.state)
            peers.start()
            assert "their state is lost" in submit.communicate(timeout=60)[1]
        finally:
            submit.kill()
    assert submit.returncode == 1


@pytest.mark.slow
def test_a_crash_loop_ends_the_job(tmp_path, table):
    with Peers(tmp_path, 2) as peers, DelayLines([p.address for p in peers], 0.02) as lines:
        dsadmm("submit", table[0], *lines.flags, *ENDLESS, "--patience", 8, "--detach")

        def crash_again():
            peers[1].stop()
            peers[1].start()
            wait_until(lambda: not peers[0].status().missing, "it has rejoined, or given up")
            return peers[1].status().state == Status.FAILED

        wait_until(crash_again, "the job fails")
        failure = dsadmm("result", *peers.flags[:2], "--wait", expect=1).stderr
        assert "site-1 keeps crashing" in failure


@pytest.mark.slow
def test_finished_jobs_give_their_memory_back():
    X, y = problem(0, rows=250_000, features=19)
    with local_peers(1) as peers:
        process, sizes = psutil.Process(peers.pids[0]), []
        idle = process.memory_info().rss
        for _ in range(10):
            fit(X, y, peers=peers)
            wait_until(lambda: process.memory_info().rss < idle + X.nbytes, "the shard is gone")
            sizes.append(process.memory_info().rss)
        wait_until(lambda: process.memory_info().rss <= 1.2 * min(sizes), "the rest is freed")


@pytest.mark.slow
def test_of_two_jobs_at_once_one_wins(peers):
    addresses = [peer.address for peer in peers]

    def attempt(order):
        try:
            return fit(*problem(0), peers=order).status
        except PeerError as error:
            return str(error)

    with ThreadPoolExecutor(2) as pool:
        for _ in range(15):
            first, second = sorted(pool.map(attempt, [addresses, addresses[::-1]]))
            assert first == "converged"
            assert second == "converged" or "busy with job" in second


@pytest.mark.slow
def test_a_broken_link_is_named_and_no_peer_is(tmp_path):
    with Peers(tmp_path, 2) as peers:
        with DelayLines([peer.address for peer in peers], 0) as lines:
            dsadmm("submit", *lines.flags, *ENDLESS, "--detach")
            wait_until(lambda: peers[0].status().rounds > 4, "the job is under way")
        peers.wait_for_state("stalled")

        shown = dsadmm("status", *peers.flags).stdout
        assert "the link between site-0 and site-1 has been broken" in shown
        assert "missing" not in shown
        peers[1].stop(signal.SIGTERM)
        assert "site-1 has been missing" in dsadmm("status", *peers.flags, expect=1).stdout


@pytest.mark.parametrize("limit", [20, 40])
def test_too_few_file_descriptors_are_named(limit, tmp_path):
    def lower():
        resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))

    assert "ulimit -n" in dsadmm("run", cwd=tmp_path, preexec_fn=lower, expect=1).stderr


def test_a_peer_looks_up_no_name_in_reverse_dns(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import socket\nsocket.gethostbyaddr = None\n")
    dsadmm("run", "--peers", 1, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert results(tmp_path / "out")[0]["certified"]
