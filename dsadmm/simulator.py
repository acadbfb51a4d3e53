"""Runs all of a job's peers in one process, with the same protocol code as the gRPC peers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from dsadmm.algorithms.compatibility import check
from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import Site
from dsadmm.job.outcome import Outcome
from dsadmm.job.plan import Job, Member, Plan
from dsadmm.linalg.arrays import Shard
from dsadmm.participant import Participant, Source
from dsadmm.protocol.lockstep import run_in_lockstep
from dsadmm.protocol.messages import JOB_ID_LENGTH
from dsadmm.protocol.node import Node, NodeConfig
from dsadmm.protocol.stats import JobStats
from dsadmm.protocol.topology import Topology
from dsadmm.settings import Settings
from dsadmm.solver.auto import solve
from dsadmm.solver.fit import Fit

_JOB_ID = "0" * JOB_ID_LENGTH

Observer = Callable[[Sequence[Participant]], None]


def simulate(
    shards: Sequence[Shard],
    topology: Topology,
    settings: Settings,
    *,
    shares: Sequence[float] | None = None,
    observe: Observer | None = None,
) -> Outcome:
    """Fit a model to the shards, one for each peer. `observe` is called after every round."""
    check(settings, shards[0].X.shape[1])
    return run(make_plans(shards, topology, settings, shares), shards, observe)


def make_plans(
    sources: Sequence[Shard | Site],
    topology: Topology,
    settings: Settings,
    shares: Sequence[float] | None = None,
) -> list[Plan]:
    """Make each peer's plan. `shares` are their parts of the regulariser, equal by default."""
    shares = [1 / len(sources)] * len(sources) if shares is None else shares
    members = tuple(
        Member(f"peer-{i}", "", share, len(source.y) if isinstance(source, Shard) else 0)
        for i, (source, share) in enumerate(zip(sources, shares, strict=True))
    )
    job = Job(_JOB_ID, settings, members, topology.network, None, ReadOptions())
    return [Plan(job, placement) for placement in topology.placements]


def run(
    plans: Sequence[Plan],
    sources: Sequence[Source],
    observe: Observer | None = None,
    clock: Callable[[], float] = lambda: 0.0,
) -> Outcome:
    """Run the plans in lock step. `clock` times each peer's steps for the record."""
    nodes = [Participant(plan, source) for plan, source in zip(plans, sources, strict=True)]

    def is_over() -> bool:
        if observe is not None and nodes[0].rounds:
            observe(nodes)
        return any(node.outcome is not None for node in nodes)

    run_in_lockstep(nodes, is_over, clock)
    return next(node.outcome for node in nodes if node.outcome is not None)


def simulate_fits(
    fits: Sequence[Fit], topology: Topology, observe: Callable[[Sequence[JobStats]], None]
) -> None:
    """Solve a problem from each peer's own `Fit`, so that the caller can look inside those.

    `observe` is called after every round.
    """
    settings = fits[0].problem.settings
    nodes = []
    for fit, placement in zip(fits, topology.placements, strict=True):
        config = NodeConfig(
            job=_JOB_ID,
            placement=placement,
            depth=topology.facts.depth,
            max_rounds=settings.max_rounds,
            lean=settings.is_lean,
        )
        nodes.append(Node(config, partial(solve, fit)))

    def is_over() -> bool:
        observe([node.stats for node in nodes])
        return any(node.ending is not None for node in nodes)

    run_in_lockstep(nodes, is_over)
