"""Handing a job to its peers. After this the orchestrator may exit."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

from dsadmm.errors import DsadmmError, PeerError
from dsadmm.wire.documents import encode_plan, job_to_wire
from dsadmm_orchestrator.jobs.client import PeerClient, Unreachable, all_of, each
from dsadmm_orchestrator.jobs.planning import Distribution

Upload = Callable[[int, int], None]  # takes the bytes of shards that are sent, and their total

_RETRY_SECONDS = 60.0  # without a byte more of a shard


def distribute(
    distribution: Distribution, clients: Sequence[PeerClient], show: Upload = lambda *_: None
) -> None:
    """Reserve all, assign to all, then start. No peer is bound until all have stored their parts,
    and one peer that starts then starts the rest, so the orchestrator may die at any moment."""
    job, shards = distribution.job, distribution.shards
    _check_releases(clients)
    wire, sent, total = job_to_wire(job), [0] * len(clients), sum(len(s or b"") for s in shards)

    def assign(i: int) -> None:
        def note(count: int) -> None:
            sent[i] = count
            show(sum(sent), total)

        plan = encode_plan(wire, distribution.placements[i])
        _assign(clients[i], plan, shards[i], job.members[i].shard_digest, note)

    holders: list[PeerClient] = []
    with ExitStack() as reservations:
        try:
            # In an order that all operators share, so that of two jobs one gets all its peers.
            for client in sorted(clients, key=lambda client: client.seen.process):
                if not client.is_first_release:
                    reservations.enter_context(client.reserved(job.id))
            assigned = each(assign, range(len(clients)))
            holders = [client for client, e in zip(clients, assigned, strict=True) if e is None]
            all_of(assigned)
        except DsadmmError as error:
            each(lambda client: client.cancel(job.id, only_if_waiting=True), holders)
            raise _not_started(error) from None
        started = each(lambda client: client.start(job), clients)
    # A peer that went down just now has its part on disk, and is started by its neighbours.
    if None in started:
        started = [None if isinstance(error, Unreachable) else error for error in started]
    try:
        all_of(started)
    except DsadmmError as error:
        each(lambda client: client.cancel(job.id), clients)
        raise _not_started(error) from None


def _assign(
    client: PeerClient, plan: bytes, shard: bytes | None, digest: str, note: Callable[[int], None]
) -> None:
    """An upload that breaks goes on from what the peer holds, for as long as it gets further."""
    deadline, furthest = time.monotonic() + _RETRY_SECONDS, 0

    def sent(count: int) -> None:
        nonlocal deadline, furthest
        if count > furthest:
            deadline, furthest = time.monotonic() + _RETRY_SECONDS, count
        note(count)

    while True:
        offset = client.seen.upload_bytes if client.seen.upload_digest == digest else 0
        try:
            return client.assign(plan, shard, offset, sent)
        except Unreachable:
            if shard is None or time.monotonic() > deadline:
                raise
        time.sleep(0.5)
        with suppress(Unreachable):
            client.status()


def _check_releases(clients: Sequence[PeerClient]) -> None:
    if len({client.seen.peer_protocol for client in clients}) > 1:
        versions: dict[str, list[str]] = {}
        for client in clients:
            versions.setdefault(client.seen.version, []).append(str(client.name))
        listed = "; ".join(
            f"{version} at {', '.join(names)}" for version, names in sorted(versions.items())
        )
        raise PeerError(
            f"the peers run releases of dsadmm that can't share a job: {listed}. "
            "Upgrade the older ones. Nothing was started"
        )


def _not_started(error: DsadmmError) -> DsadmmError:
    """A peer that answered with a refusal has said what to do, and would refuse again."""
    if isinstance(error, Unreachable):
        return PeerError(f"{error}\nThe job was not started, and it is safe to try again.")
    if isinstance(error, PeerError):
        return PeerError(f"{error}\nThe job was not started.")
    return error
