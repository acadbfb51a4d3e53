"""Handing a job to its peers. After this the orchestrator may exit."""

from __future__ import annotations

from collections.abc import Sequence

from dsadmm.errors import DsadmmError, PeerError
from dsadmm.wire.documents import encode_plan, job_to_wire
from orchestrator.jobs.client import PeerClient, Unreachable, all_of, each
from orchestrator.jobs.planning import Distribution


def distribute(distribution: Distribution, clients: Sequence[PeerClient]) -> None:
    """Assign to all, then start. No peer is bound until all have stored their parts, and one peer
    that starts then starts the rest, so the orchestrator may die at any moment."""
    job, peers = distribution.job, range(len(clients))
    wire = job_to_wire(job)

    def assign(i: int) -> None:
        clients[i].assign(encode_plan(wire, distribution.placements[i]), distribution.shards[i])

    assigned = each(assign, peers)
    try:
        all_of(assigned)
        started = each(lambda client: client.start(job), clients)
        # A peer that went down just now has its part on disk, and is started by its neighbours.
        if None in started:
            started = [None if isinstance(error, Unreachable) else error for error in started]
        all_of(started)
    except DsadmmError as error:
        holders = [client for client, e in zip(clients, assigned, strict=True) if e is None]
        each(lambda client: client.cancel(job.id), holders)
        if isinstance(error, PeerError):
            raise PeerError(
                f"{error}\nThe job was not started, and it is safe to try again."
            ) from None
        raise
