"""`dsadmm status`."""

from __future__ import annotations

import contextlib
import json
import sys
from typing import Any

import click

from dsadmm.errors import DsadmmError
from dsadmm.wire.generated.control_pb2 import StatusResponse
from dsadmm_orchestrator.commands.peer_options import Peers, peer_options
from dsadmm_orchestrator.display import printable, size
from dsadmm_orchestrator.jobs.client import Forbidden, PeerClient, all_of, each, statuses
from dsadmm_orchestrator.jobs.watching import outages
from dsadmm_orchestrator.tables import aligned

_OTHERS_SECONDS = 2.0
_COLUMNS = ("PEER", "ADDRESS", "STATE", "JOB", "EPOCH", "ROUNDS", "SENT", "OBJECTIVE")


@click.command("status")
@peer_options
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list, with one entry a peer.")
def command(peers: Peers, as_json: bool) -> None:
    """Show what the peers are doing, and name any that is missing or cut off.

    While a job goes on, its other peers are shown too. The exit status is 1 if any is unreachable.
    """
    fleet = peers.fleet
    answers = dict(zip(fleet.named, statuses(fleet.named), strict=True))
    reached = {c: a for c, a in answers.items() if not isinstance(a, DsadmmError)}
    if not reached:
        all_of(list(answers.values()))
    # Only its neighbours miss a peer, and the user may have named none of them.
    if busy := [c for c, a in reached.items() if a.state in ("running", "stalled")]:
        fleet.recognise(reached[busy[0]].job, reached)
        with contextlib.suppress(DsadmmError):
            others = [c for c in fleet.members(busy[0].result()[0]) if c not in answers]
            answers |= zip(others, each(lambda c: c.status(_OTHERS_SECONDS), others), strict=True)
            # A site's own certificate may see only its own peer.
            answers = {
                c: a for c, a in answers.items() if c not in others or not isinstance(a, Forbidden)
            }
    heard = [answer for answer in answers.values() if not isinstance(answer, DsadmmError)]
    entries = [_entry(client, answer) for client, answer in answers.items()]
    click.echo(json.dumps(entries, indent=2) if as_json else printable(_table(entries, heard)))
    if len(heard) < len(answers):
        sys.exit(1)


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
    return "\n".join([*lines, *[""] * bool(notes), *notes])
