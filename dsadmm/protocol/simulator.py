"""All of a job's peers in one process, running the same protocol code as the gRPC peers."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from threadpoolctl import threadpool_limits

from dsadmm.algorithms.compatibility import check
from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import Site
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol.messages import Message
from dsadmm.protocol.node import Node
from dsadmm.protocol.outcome import Outcome
from dsadmm.protocol.plan import JOB_ID_LENGTH, Job, Member, Plan
from dsadmm.protocol.topology import Topology
from dsadmm.settings import Settings

Observer = Callable[[Sequence[Node]], None]


def simulate(
    shards: Sequence[Shard],
    topology: Topology,
    settings: Settings,
    *,
    shares: Sequence[float] | None = None,
    observe: Observer | None = None,
) -> Outcome:
    """Fit the shards, one a peer. `observe` is called after every round."""
    check(settings, shards[0].X.shape[1])
    return run(make_plans(shards, topology, settings, shares), shards, observe)


def make_plans(
    sources: Sequence[Shard | Site],
    topology: Topology,
    settings: Settings,
    shares: Sequence[float] | None = None,
) -> list[Plan]:
    shares = [1 / len(sources)] * len(sources) if shares is None else shares
    members = tuple(
        Member(f"peer-{i}", "", share, len(source.y) if isinstance(source, Shard) else 0)
        for i, (source, share) in enumerate(zip(sources, shares, strict=True))
    )
    job = Job("0" * JOB_ID_LENGTH, settings, members, topology.network, None, ReadOptions())
    return [Plan(job, placement) for placement in topology.placements]


def run(
    plans: Sequence[Plan],
    sources: Sequence[Shard | Site],
    observe: Observer | None = None,
    clock: Callable[[], float] = lambda: 0.0,
) -> Outcome:
    """Run the plans in lock step. `clock` times each peer's steps for the record."""
    nodes = [Node(plan, source, None) for plan, source in zip(plans, sources, strict=True)]
    # Local peers have one BLAS thread each, and the thread count can change the rounding.
    with threadpool_limits(1):
        while True:
            sent = [_timed_step(node, clock) for node in nodes]
            if observe is not None and nodes[0].rounds:
                observe(nodes)
            for node in nodes:
                if node.outcome is not None:
                    return node.outcome
            for i, messages in enumerate(sent):
                for j, message in messages.items():
                    nodes[j].receive(i, message)


def _timed_step(node: Node, clock: Callable[[], float]) -> dict[int, Message]:
    start = clock()
    messages, _ = node.step()
    node.stats.compute_seconds += clock() - start
    return messages
