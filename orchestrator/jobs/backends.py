"""The two ways to run a job on data that the orchestrator holds: in this process, or on peers."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

from dsadmm.protocol import simulator
from dsadmm.protocol.node import Node
from dsadmm.protocol.outcome import Outcome
from dsadmm.protocol.plan import Job, Plan
from dsadmm.protocol.topology import Topology
from dsadmm.wire.shards import decode_shard
from orchestrator.jobs.distribution import distribute
from orchestrator.jobs.fleet import Fleet
from orchestrator.jobs.planning import Dataset, JobOptions
from orchestrator.jobs.watching import Progress


def simulate(
    options: JobOptions,
    data: Dataset,
    graph: Topology,
    shares: Sequence[float] | None = None,
    show: Callable[[Progress], None] = lambda _: None,
) -> tuple[Job, Outcome, float]:
    """Also returns the seconds that it took."""
    names = [f"peer-{placement.index}" for placement in graph.placements]
    planned = options.plan(data, graph, names, [""] * len(names), shares)
    # Through the same bytes as a real peer's, so that the arrays' layout and rounding match too.
    shards = [decode_shard(bytearray(shard or b"")) for shard in planned.shards]

    def observe(nodes: Sequence[Node]) -> None:
        show(Progress(nodes[0].rounds, nodes[0].stats.progress))

    start = time.perf_counter()
    outcome = simulator.run(
        [Plan(planned.job, placement) for placement in graph.placements],
        shards,
        observe,
        time.perf_counter,
    )
    return planned.job, outcome, time.perf_counter() - start


def start(
    options: JobOptions,
    data: Dataset | None,
    graph: Topology,
    fleet: Fleet,
    shares: Sequence[float] | None = None,
) -> Job:
    """Start the job on a fleet whose roll has been called."""
    names = [str(client.name) for client in fleet.named]
    planned = options.plan(data, graph, names, [client.address for client in fleet.named], shares)
    distribute(planned, fleet.named)
    return planned.job
