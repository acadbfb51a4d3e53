"""`dsadmm result`."""

from __future__ import annotations

from pathlib import Path

import click

from dsadmm.errors import PeerError
from dsadmm_orchestrator.commands.conclusion import conclude, watch_and_conclude
from dsadmm_orchestrator.commands.job_choice import announced_job
from dsadmm_orchestrator.commands.peer_options import Peers, job_id_option, peer_options
from dsadmm_orchestrator.jobs.record import prepare_folder


@click.command("result")
@peer_options
@job_id_option
@click.option("--wait", is_flag=True, help="Wait for the job to end.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Folder for the results."
)
def command(peers: Peers, job_id: str, wait: bool, out: Path | None) -> None:
    """Read a job's result. Any one of its peers has all of it.

    Without --job, it is your own latest job, or else the peers' latest.
    """
    choice = announced_job(peers.fleet, job_id)
    job, outcome = choice.job, choice.outcome
    if outcome is not None:
        conclude(job, outcome, out)
    if not wait:
        raise PeerError(f"job {job.id} has not ended. Give --wait, or see `dsadmm status`")
    if out is not None:
        prepare_folder(out)
    named = peers.fleet.named
    watch_and_conclude(job, sorted(peers.fleet.members(job), key=lambda c: c not in named), out)
