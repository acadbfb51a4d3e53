"""The two ways to run a job on data that the orchestrator holds: in this process, or on peers."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

from dsadmm import simulator
from dsadmm.errors import InputError
from dsadmm.job.outcome import Outcome
from dsadmm.job.plan import SOLVE, Job, Plan
from dsadmm.participant import Participant, Source
from dsadmm.protocol import topology
from dsadmm.protocol.topology import Topology
from dsadmm.wire.shards import decode_shard
from dsadmm_orchestrator.jobs.client import PeerClient
from dsadmm_orchestrator.jobs.distribution import Upload, distribute
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.inventory import Inventory
from dsadmm_orchestrator.jobs.planning import Dataset, JobOptions
from dsadmm_orchestrator.jobs.routing import Endpoint
from dsadmm_orchestrator.jobs.watching import Progress


def simulate(
    options: JobOptions,
    data: Dataset,
    graph: Topology,
    shares: Sequence[float] | None = None,
    show: Callable[[Progress], None] = lambda _: None,
) -> tuple[Job, Outcome, float]:
    """Also returns the seconds that it took."""
    peers = [Endpoint("", f"peer-{placement.index}") for placement in graph.placements]
    planned = options.plan(data, graph, peers, shares)
    # Through the same bytes as a real peer's, so that the arrays' layout and rounding match too.
    shards = [decode_shard(bytearray(shard or b"")) for shard in planned.shards]
    return planned.job, *simulate_job(planned.job, graph, shards, show)


def simulate_job(
    job: Job, graph: Topology, sources: Sequence[Source], show: Callable[[Progress], None]
) -> tuple[Outcome, float]:
    """Run a job in this process, and return its outcome with the seconds that it took."""

    def observe(nodes: Sequence[Participant]) -> None:
        show(Progress(nodes[0].rounds, nodes[0].stats.progress, stage=nodes[0].stats.stage))

    start = time.perf_counter()
    plans = [Plan(job, placement) for placement in graph.placements]
    outcome = simulator.run(plans, sources, observe, time.perf_counter)
    return outcome, time.perf_counter() - start


def start(
    options: JobOptions,
    data: Dataset | None,
    graph: Topology,
    fleet: Fleet,
    shares: Sequence[float] | None = None,
    show: Upload = lambda *_: None,
) -> Job:
    """Start the job on a fleet whose roll has been called."""
    peers = [Endpoint(client.address, client.name, client.via) for client in fleet.named]
    planned = options.plan(data, graph, peers, shares)
    fleet.submitted = planned.job.id
    distribute(planned, fleet.named, show)
    return planned.job


def arrange(
    options: JobOptions, fleet: Fleet, listed: Inventory | None, own_data: bool
) -> tuple[Topology, list[float] | None]:
    """The graph and the shares for a fleet whose roll has been called.

    If the peers bring their own rows or problems, a relay that has none is dropped from the fleet,
    and so learns nothing of the job. It stays if the inventory gives it a part.
    """
    keep = [
        i
        for i, client in enumerate(fleet.named)
        if not own_data or _brings_its_own(client, options) or (listed and listed.graph_has(i))
    ]
    fleet.named = [fleet.named[i] for i in keep]
    if listed is None:
        return options.graph(len(keep)), None
    names, shares = (
        [listed.names[i] for i in keep],
        listed.shares and [listed.shares[i] for i in keep],
    )
    if listed.W is None and listed.edges is None:
        return options.graph(len(keep)), shares
    if options.topology is not None:
        raise InputError("the inventory gives the graph, so --topology can't")
    if listed.W is not None:
        return topology.from_matrix(listed.W, "the inventory's W", names=names), shares
    edges = [(keep.index(i), keep.index(j)) for i, j in listed.edges or ()]
    return topology.from_edges(edges, len(keep), "the inventory's graph", names), shares


def _brings_its_own(client: PeerClient, options: JobOptions) -> bool:
    return client.seen.has_problem if options.analysis == SOLVE else client.seen.has_data


def have_own_data(fleet: Fleet) -> bool:
    """Whether all the peers have files, relays aside. Some with and some without is an error."""
    if not any(client.seen.has_data for client in fleet.named):
        return False
    if lacking := [str(c) for c in fleet.named if not (c.seen.has_data or c.seen.relay)]:
        raise InputError(
            f"some peers have a file of their own, but not {', '.join(lacking)}. "
            "Start every peer with --data, or none"
        )
    return True
