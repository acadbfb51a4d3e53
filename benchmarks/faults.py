"""What a slow link and a restart cost, on real peers fitting the a9a Lasso.

python -m benchmarks.faults DATA_FOLDER
"""

from __future__ import annotations

import sys
import time
from pathlib import Path

from dsadmm import local_peers
from dsadmm.settings import Settings
from orchestrator.jobs import backends
from orchestrator.jobs.client import PeerClient
from orchestrator.jobs.fleet import Fleet
from orchestrator.jobs.planning import JobOptions
from orchestrator.jobs.watching import follow
from tests.delay_line import DelayLines

DELAY = 0.05


def reach(client: PeerClient, rounds: int) -> float:
    """Wait for a round, and return the time."""
    while client.status().rounds < rounds:
        time.sleep(0.005)
    return time.perf_counter()


def main(folder: Path) -> None:
    options = JobOptions(Settings(intercept=False), topology=str(folder / "graphs/er8_p05.edges"))
    graph, data = options.graph(None), options.load(folder / "a9a")
    root = next(placement for placement in graph.placements if placement.parent is None)
    with (
        local_peers(len(graph.placements)) as peers,
        DelayLines(peers.addresses, DELAY) as lines,
        Fleet(lines.addresses) as delayed,
        Fleet(peers.addresses) as direct,
    ):
        delayed.roll_call()
        watched = direct.named[root.children[0]]

        job = backends.start(options, data, graph, delayed)
        start = reach(watched, 6)
        each = (reach(watched, 26) - start) / 20
        calm = follow(job, direct.named)[1].rounds
        print(f"With {1000 * DELAY:.0f} ms on each link, a round takes {each / DELAY:.2f} delays.")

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
    main(Path(sys.argv[1]))
