"""A job's next revision: the same peers again, or all but those that are lost for good."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dsadmm.errors import DsadmmError, InputError, PeerError
from dsadmm.job.plan import Job
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from dsadmm.wire.shards import encode_shard, shard_digest
from dsadmm_orchestrator.jobs import example
from dsadmm_orchestrator.jobs.client import all_of, statuses
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.planning import Distribution, JobOptions


def revise(
    job: Job, fleet: Fleet, settings: Settings, without: Sequence[str], data: str | None
) -> Distribution:
    names = [member.name for member in job.members]
    lost = _resolve(job, without)
    keep = [i for i, name in enumerate(names) if name not in lost]
    if not keep:
        raise InputError("--without leaves no peer")
    graph = topology.restrict(job.network, keep, names, job.seed)
    kept = [job.members[i] for i in keep]
    if job.encoding is not None and not any(member.rows for member in kept):
        raise InputError("--without leaves no rows")

    clients = [fleet.member(member) for member in kept]
    try:
        answers = all_of(statuses(clients))
    except DsadmmError as error:
        raise PeerError(
            f"{error}\nStart it again, or go on without its rows: dsadmm resume --without NAME"
        ) from None
    total = sum(member.share for member in kept)
    members = tuple(
        replace(
            member,
            address=client.address,
            via=client.via,
            share=member.share / total if total else 1 / len(kept),
        )
        for member, client in zip(kept, clients, strict=True)
    )
    revised = replace(
        job,
        # An earlier attempt may have reached only some peers.
        revision=1 + max([job.revision, *(a.revision for a in answers if a.job == job.id)]),
        settings=settings,
        members=members,
        network=graph.network,
        left_out=(*job.left_out, *lost),
    )
    resend = data is not None or job.data_name == example.NAME
    return Distribution(
        revised, graph.placements, _shards(revised, data) if resend else [None] * len(kept)
    )


def _resolve(job: Job, without: Sequence[str]) -> list[str]:
    known = {
        key.lower(): member.name
        for member in job.members
        for key in (member.name if member.via else member.address, member.name)
    }
    for name in without:
        if name.lower() not in {*known, *map(str.lower, job.left_out)}:
            names = ", ".join(member.name for member in job.members)
            raise InputError(f"job {job.id} has no peer {name}. Its peers are {names}")
    return sorted({known[name] for name in map(str.lower, without) if name in known})


def _shards(job: Job, data: str | None) -> list[bytes]:
    """Cut the data as it was cut at first."""
    if job.encoding is None:
        raise InputError("the peers of this job hold their own data: resume it without DATA")
    options = JobOptions(job.settings, job.read, partition=job.partition, seed=job.seed)
    parts = options.split(options.load(data), len(job.members) + len(job.left_out))
    shards = [encode_shard(parts[member.shard_number]) for member in job.members]
    if [shard_digest(shard) for shard in shards] != [m.shard_digest for m in job.members]:
        raise InputError(f"{data} is not the data that job {job.id} began with ({job.data_name})")
    return shards
