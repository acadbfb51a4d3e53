"""`dsadmm cancel`."""

from __future__ import annotations

import click

from dsadmm.errors import DsadmmError
from dsadmm_orchestrator.commands.peer_options import Peers, job_id_option, peer_options
from dsadmm_orchestrator.jobs.client import all_of, each


@click.command("cancel")
@peer_options
@job_id_option
def command(peers: Peers, job_id: str) -> None:
    """End a job. One peer is enough: it tells the others. `dsadmm resume` can continue it."""
    job, _ = peers.fleet.find_job(job_id)
    answers = each(lambda client: client.cancel(job.id), peers.fleet.named)
    reached = [answer for answer in answers if not isinstance(answer, DsadmmError)]
    if any(answer.cancelled for answer in reached or all_of(answers)):
        click.echo(f"Job {job.id} cancelled.")
    else:
        click.echo(f"Job {job.id} had already ended: {reached[0].state}.")
