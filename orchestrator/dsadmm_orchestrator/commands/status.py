"""`dsadmm status`."""

from __future__ import annotations

import json
import sys
from typing import Any

import click

from dsadmm.errors import DsadmmError
from dsadmm.wire.generated.control_pb2 import StatusResponse
from dsadmm_orchestrator.commands.peer_options import Peers, peer_options
from dsadmm_orchestrator.display import printable, size
from dsadmm_orchestrator.jobs.client import Forbidden, PeerClient, all_of, each, statuses
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.watching import outages
from dsadmm_orchestrator.tables import aligned

_OTHERS_SECONDS = 2.0
_COLUMNS = ("PEER", "ADDRESS", "STATE", "JOB", "EPOCH", "ROUNDS", "SENT", "OBJECTIVE")


@click.command("status")
@peer_options
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list, with one entry a peer.")
def command(peers: Peers, as_json: bool) -> None:
    """Show what the peers are doing, and name any that is missing or cut off.

    The other peers of their latest job are shown too. The exit status is 1 if a named peer is
    unreachable, or any peer of a job that is still going.
    """
    fleet = peers.fleet
    named = dict(zip(fleet.named, statuses(fleet.named), strict=True))
    reached = {c: a for c, a in named.items() if not isinstance(a, DsadmmError)}
    if not reached:
        all_of(list(named.values()))  # raises an error that names them
    answers = named | _other_members(fleet, reached)
    heard = [answer for answer in answers.values() if not isinstance(answer, DsadmmError)]
    entries = [_entry(client, answer) for client, answer in answers.items()]
    click.echo(json.dumps(entries, indent=2) if as_json else printable(_table(entries, heard)))
    needed = answers if any(map(_is_working, reached.values())) else named
    if any(isinstance(answer, DsadmmError) for answer in needed.values()):
        sys.exit(1)


def _is_working(status: StatusResponse) -> bool:
    return status.state in ("running", "stalled")


def _other_members(
    fleet: Fleet, reached: dict[PeerClient, StatusResponse]
) -> dict[PeerClient, StatusResponse | DsadmmError]:
    """Ask the job's peers that the user has not named. A job that is still going comes first."""
    holders = [client for client, status in reached.items() if status.job]
    if not holders:
        return {}
    holder = max(holders, key=lambda client: _is_working(reached[client]))
    try:
        job, _ = holder.result(reached[holder].job, job_only=True)
    except DsadmmError:
        return {}
    fleet.recognise(job.id, reached)
    others = [client for client in fleet.members(job) if client not in fleet.named]
    answers = zip(others, each(lambda client: client.status(_OTHERS_SECONDS), others), strict=True)
    # A site's own certificate may see only its own peer.
    return {client: answer for client, answer in answers if not isinstance(answer, Forbidden)}


def _entry(client: PeerClient, status: StatusResponse | DsadmmError) -> dict[str, Any]:
    if isinstance(status, DsadmmError):
        name = client.name or client.address
        return {
            "name": name,
            "address": client.where,
            "state": "unreachable",
            "reason": str(status),
        }
    return {
        "name": status.member or status.name or client.name or client.address,
        "address": client.where,
        "state": status.state,
        "reason": status.reason,
        "job": status.job,
        "submitter": status.submitter or None,
        "epoch": status.epoch,
        "rounds": status.rounds,
        "sent_bytes": status.sent_bytes,
        "objective": dict(status.progress).get("objective"),
        "missing": dict(status.missing),
    }


def _table(entries: list[dict[str, Any]], heard: list[StatusResponse]) -> str:
    rows = [list(_COLUMNS)]
    for entry in entries:
        rows.append([entry["name"], entry["address"], entry["state"]])
        if entry.get("job"):
            rows[-1] += [entry["job"], str(entry["epoch"]), f"{entry['rounds']:,}"]
            rows[-1].append(size(entry["sent_bytes"]))
            rows[-1] += [] if entry["objective"] is None else [f"{entry['objective']:.8g}"]
    lines = aligned(rows)
    missing, broken = outages(heard)
    notes = [f"{name} has been missing for {seconds:.0f} s" for name, seconds in missing.items()]
    notes += [
        f"the link between {link} has been broken for {s:.0f} s" for link, s in broken.items()
    ]
    notes += dict.fromkeys(entry["reason"] for entry in entries if entry["reason"])
    submitters = {status.job: status.submitter for status in heard if status.submitter}
    notes += [f"job {job} was submitted by {name}" for job, name in submitters.items()]
    if notes:
        lines += ["", *notes]
    return "\n".join(lines)
