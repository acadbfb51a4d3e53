"""What a slow link and a restart cost, on real peers fitting a logistic model to a9a.

python -m benchmarks.faults DATA
"""

from __future__ import annotations

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import click

from benchmarks.datasets import data_folder, verified
from benchmarks.graphs import named_graph
from dsadmm import local_peers
from dsadmm.protocol.topology import Topology, build
from dsadmm.settings import Settings
from dsadmm.wire.tls import Credentials
from dsadmm_orchestrator.certificates import Holder, provide
from dsadmm_orchestrator.jobs import backends
from dsadmm_orchestrator.jobs.client import PeerClient
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.routing import Endpoint
from dsadmm_orchestrator.jobs.watching import follow
from tests.delay_line import DelayLines
from tests.processes import Peer, wait_until

DELAY = 0.05


def reach(client: PeerClient, rounds: int) -> float:
    """Wait for a round, and return the time."""
    while client.status().rounds < rounds:
        time.sleep(0.005)
    return time.perf_counter()


def seconds_a_round(graph: Topology, fleet: Fleet, watched: PeerClient) -> float:
    options = JobOptions(Settings(algorithm="ds-admm", tol=0, max_rounds=90))
    job = backends.start(options, options.load(None), graph, fleet)
    start = reach(watched, 30)
    seconds = (reach(watched, 80) - start) / 50
    follow(job, [watched])
    return seconds


def relayed() -> float:
    """Between three sites that only dial out, with TLS, each DELAY from their relay."""
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as stack:
        folder = Path(temporary)
        list(provide(folder / "pki", [*map(Holder, "habc"), Holder("me", operator=True)], 1, False))

        def start(name: str, *options: str) -> Peer:
            peer = Peer(folder, name, "--tls-dir", folder / "pki" / name, *options)
            stack.callback(peer.stop)
            return peer.start()

        hub = start("h", "--relay")
        line = stack.enter_context(DelayLines([hub.address], DELAY)).addresses[0]
        for site in [start(name, "--via", line) for name in "abc"]:
            wait_until(lambda site=site: "registered" in site.log(), "it has registered")
        credentials = Credentials.load(str(folder / "pki/me"), None, None, None)
        fleet = stack.enter_context(
            Fleet([Endpoint(hub.address, n, "h") for n in "abc"], credentials)
        )
        fleet.roll_call()
        return seconds_a_round(build("complete", 3), fleet, fleet.named[0])


@click.command(help=__doc__)
@data_folder
def main(folder: Path) -> None:
    options = JobOptions(Settings("logistic", intercept=False))
    graph, data = named_graph("er8_p05"), options.load(verified(folder, "a9a"))
    root = next(placement for placement in graph.placements if placement.parent is None)
    with (
        local_peers(len(graph.placements)) as peers,
        DelayLines(peers.addresses, DELAY) as lines,
        Fleet(lines.addresses) as delayed,
        Fleet(peers.addresses) as direct,
    ):
        delayed.roll_call()
        watched = direct.named[root.children[0]]

        each = seconds_a_round(graph, delayed, watched)
        print(f"With {1000 * DELAY:.0f} ms on each link, a round takes {each / DELAY:.2f} delays.")
        print(f"A relayed round takes {relayed() / (2 * DELAY):.2f} of its two links' delays.")
        calm = follow(backends.start(options, data, graph, delayed), direct.named)[1].rounds

        print(f"\n| the root is killed at round | rounds ({calm} with no fault) | flowing again |")
        print("|---|---|---|")
        for part in (0.1, 0.4, 0.7, 0.9):
            job = backends.start(options, data, graph, delayed)
            reach(watched, int(part * calm))
            peers.kill(root.index)
            time.sleep(3)  # long enough for the neighbours' retries to have slowed
            stuck = watched.status().rounds
            peers.restart(root.index)
            listening = time.perf_counter()
            seconds = reach(watched, stuck + 3) - listening
            outcome = follow(job, direct.named)[1]
            print(
                f"| {int(part * calm)} | {outcome.rounds} ({outcome.rounds / calm - 1:+.0%}), "
                f"{outcome.status} | {seconds:.1f} s after it listens |",
                flush=True,
            )


if __name__ == "__main__":
    main()
