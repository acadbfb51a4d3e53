"""The analysis on the architecture page survives crashes, although it says nothing of them."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from dsadmm import InputError
from dsadmm.settings import Settings
from dsadmm_orchestrator.jobs.distribution import distribute
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.routing import Endpoint
from dsadmm_orchestrator.jobs.watching import follow
from tests.deploy.pages import blocks
from tests.processes import Peers, wait_until

RUN_A_PEER = "from dsadmm_peer.main import main; main()"


def start_the_median(peers, fleet, path, link_delay=0.0):
    options = JobOptions(Settings(), topology="ring")
    endpoints = [Endpoint(peer.address, peer.name) for peer in peers]
    planned = options.plan(options.load(path), options.graph(len(peers)), endpoints)
    job = replace(planned.job, analysis="median", link_delay=link_delay)
    distribute(replace(planned, job=job), fleet.named)
    return job


def test_it_goes_on_when_one_peer_is_killed_and_then_all(table, tmp_path):
    path, _, y = table
    (example,) = blocks("internals/architecture.md", "python")
    peers = Peers(tmp_path, 3)
    for peer in peers:
        peer.command = [sys.executable, "-c", example + RUN_A_PEER]

    with peers, Fleet([peer.address for peer in peers]) as fleet:
        _, calm = follow(start_the_median(peers, fleet, path), fleet.named)

        job = start_the_median(peers, fleet, path, link_delay=0.05)
        wait_until(lambda: peers[1].status().rounds >= 20, "the job is under way")
        peers[1].stop()
        peers[1].start()
        wait_until(lambda: peers[0].status().rounds >= 50, "the job has gone on")
        peers.stop()
        peers.start()
        _, crashed = follow(job, fleet.named)

    assert calm.chosen["median"] == pytest.approx(np.quantile(y, 0.5, method="lower"), abs=1e-8)
    assert crashed.chosen == calm.chosen
    assert (calm.epoch, crashed.epoch) == (1, 3)
    # Each restart may cost two sums of two rounds. To begin again would cost 50 rounds or more.
    assert crashed.rounds <= calm.rounds + 2 * 2 * 2


def test_a_peer_that_lacks_the_analysis_says_so(peers, table):
    refusal = pytest.raises(InputError, match="no analysis called 'median'")
    with Fleet([peer.address for peer in peers]) as fleet, refusal:
        start_the_median(peers, fleet, table[0])
