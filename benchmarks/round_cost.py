"""A whole a9a Lasso round against a bare exchange of the same bytes on the same graph.

python -m benchmarks.round_cost DATA
"""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click
import psutil

from benchmarks.datasets import data_folder, verified
from benchmarks.graphs import named_graph
from dsadmm import local_peers
from dsadmm.protocol.sizes import message_bytes
from dsadmm.protocol.topology import Topology
from dsadmm.settings import Settings
from dsadmm_orchestrator.jobs import backends
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.watching import follow

REPEATS = 5
CASES = [("er8_p05", 1500), ("er30_p05", 100)]  # rounds in each measurement
WARM_ROUNDS = 20


@contextmanager
def bare_network(graph: Topology, size: int) -> Iterator[Callable[[int], float]]:
    """Yields a function that runs some rounds and returns the seconds for each."""
    command = [sys.executable, str(Path(__file__).with_name("bare_exchange.py")), str(size)]
    with ExitStack() as stack:
        processes = []
        for _ in graph.placements:
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)

        def ask(lines: list[str]) -> None:
            for process, line in zip(processes, lines, strict=True):
                process.stdin.write(f"{line}\n".encode())
                process.stdin.flush()

        def run(rounds: int) -> float:
            ask([str(rounds)] * len(processes))
            return statistics.median(float(p.stdout.readline()) for p in processes) / rounds

        addresses = [process.stdout.readline().decode().strip() for process in processes]
        dialled = [[addresses[j] for j in s.neighbours if j > s.index] for s in graph.placements]
        ask([json.dumps([len(s.neighbours), dialled[s.index]]) for s in graph.placements])
        run(WARM_ROUNDS)
        yield run


def measure(folder: Path, name: str, rounds: int, beta: float | None) -> str:
    limit = rounds + 2 * WARM_ROUNDS
    settings = Settings(algorithm="ds-admm", intercept=False, beta=beta, tol=0, max_rounds=limit)
    options = JobOptions(settings)
    graph, data = named_graph(name), options.load(verified(folder, "a9a"))
    size = message_bytes((2, data.encoding.features), whole=beta is not None)
    pairs = []
    with (
        bare_network(graph, size) as bare,
        local_peers(len(graph.placements)) as peers,
        Fleet(peers.addresses) as fleet,
    ):
        fleet.roll_call()
        watched = fleet.named[0]
        for _ in range(REPEATS):
            job = backends.start(options, data, graph, fleet)
            while (first := watched.status().rounds) < WARM_ROUNDS:
                time.sleep(0.02)
            start = time.perf_counter()
            while not (ended := watched.wait(job.id, 60)):
                pass
            ours = (time.perf_counter() - start) / (ended[1].rounds - first)
            follow(job, fleet.named)
            pairs.append((ours, bare(rounds)))
        resident = max(psutil.Process(pid).memory_info().rss for pid in peers.pids)
    ratios = sorted(ours / floor for ours, floor in pairs)
    ours, floor = (1000 * statistics.median(times) for times in zip(*pairs, strict=True))
    return (
        f"| {name} | {beta or 'auto'} | {ours:.2f} ms | {floor:.2f} ms "
        f"| {statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f}) "
        f"| {resident / 1e6:.0f} MB |"
    )


@click.command(help=__doc__)
@data_folder
def main(folder: Path) -> None:
    print("| graph | β | round | bare exchange | ratio: median (range) | largest peer |")
    print("|---|---|---|---|---|---|")
    for name, rounds in CASES:
        for beta in (None, 2e-4):
            print(measure(folder, name, rounds, beta), flush=True)


if __name__ == "__main__":
    main()
