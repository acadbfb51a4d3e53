"""Long jobs and many jobs must leave a peer as they found it."""

from contextlib import suppress

import psutil
import pytest

from dsadmm import fit
from dsadmm_peer.store import JOURNAL_PREFIX, KEPT_RESULTS
from tests.processes import dsadmm, wait_until
from tests.protocol.problems import problem


def footprint(peer):
    process = psutil.Process(peer.process.pid)
    files, journal = [], []
    for path in peer.state.rglob("*"):
        with suppress(FileNotFoundError):  # the peer may have deleted it meanwhile
            if path.suffix != ".draft":
                kept = journal if path.name.startswith(JOURNAL_PREFIX) else files
                kept.append(path.stat().st_size)
    return {
        "memory": process.memory_info().rss,
        "threads": process.num_threads(),
        "descriptors": process.num_fds(),
        "files": len(files),
        "disk": sum(files),
        "journal": sum(journal),
    }


def assert_bounded(peers, before):
    allowed = {"memory": 10e6, "threads": 8, "descriptors": 6, "files": 2, "disk": 100e3}
    allowed["journal"] = 1e6  # it has an entry for each sum, and sums grow with log(rounds)
    for peer, then in zip(peers, before, strict=True):
        now = footprint(peer)
        assert all(now[key] <= then[key] + allowed[key] for key in allowed), (then, now)


@pytest.mark.slow
def test_a_hundred_jobs_in_a_row(peers):
    before = []
    for number in range(100):
        done = fit(*problem(number), peers=[peer.address for peer in peers], topology="ring")
        assert done.status == "converged"
        if number == KEPT_RESULTS + 2:
            before = [footprint(peer) for peer in peers]
    assert_bounded(peers, before)


@pytest.mark.slow
def test_a_long_job(peers, table):
    rounds = 100_000
    job = (table[0], "--topology", "ring", "--tol", 0, "--max-rounds", 2 * rounds)
    dsadmm("submit", *job, *peers.flags, "--detach")
    wait_until(lambda: peers[0].status().rounds > 1000, "the job is under way")
    before = [footprint(peer) for peer in peers]
    wait_until(lambda: peers[0].status().rounds > rounds, "it has run for long", 1200)
    assert_bounded(peers, before)
