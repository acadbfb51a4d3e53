"""`dsadmm cancel`."""

from __future__ import annotations

import click

from dsadmm.errors import DsadmmError
from dsadmm_orchestrator.commands.job_choice import announced_job
from dsadmm_orchestrator.commands.peer_options import Peers, job_id_option, peer_options
from dsadmm_orchestrator.display import say
from dsadmm_orchestrator.jobs.client import all_of, each


@click.command("cancel")
@peer_options
@job_id_option
def command(peers: Peers, job_id: str) -> None:
    """End a job. One peer is enough: it tells the others. `dsadmm resume` can continue it.

    Without --job, it is your own latest job, or else the peers' latest.
    """
    choice = announced_job(peers.fleet, job_id)
    job = choice.job
    answers = each(lambda client: client.cancel(job.id), peers.fleet.named)
    reached = [answer for answer in answers if not isinstance(answer, DsadmmError)]
    if any(answer.cancelled for answer in reached or all_of(answers)):
        click.echo(f"Job {job.id} cancelled.")
    else:
        click.echo(f"Job {job.id} had already ended: {reached[0].state}.")
    if choice.later is not None and not job_id:
        say(f"Job {choice.later.job} was left alone. To end it, give --job {choice.later.job}.")
