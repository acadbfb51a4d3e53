"""`dsadmm resume`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import click

from dsadmm.errors import InputError
from dsadmm.job.outcome import Status
from dsadmm_orchestrator.commands.conclusion import (
    conclude,
    detach_option,
    leave_running,
    watch_and_conclude,
)
from dsadmm_orchestrator.commands.job_choice import announced_job
from dsadmm_orchestrator.commands.job_options import out_option
from dsadmm_orchestrator.commands.peer_options import Peers, job_id_option, peer_options
from dsadmm_orchestrator.display import announce, say, upload_display
from dsadmm_orchestrator.jobs.distribution import distribute
from dsadmm_orchestrator.jobs.record import prepare_folder
from dsadmm_orchestrator.jobs.resumption import revise


@click.command("resume")
@click.argument("data", required=False)
@peer_options
@job_id_option
@click.option("--without", multiple=True, metavar="NAME", help="A peer lost for good; repeat it.")
@click.option("--max-rounds", type=int, metavar="N", help="A new round limit.")
@click.option("--patience", type=float, metavar="SECONDS", help="A new wait for missing peers.")
@detach_option
@out_option
def command(
    data: str | None,
    peers: Peers,
    job_id: str,
    without: tuple[str, ...],
    detach: bool,
    out: Path,
    **changes: float | None,
) -> None:
    """Continue a job from the state that its peers hold.

    Name any one of its peers, and any that has moved. Give the job's DATA again if a peer has lost
    its shard. Without --job, it is your own latest job, or else the peers' latest.
    """
    choice = announced_job(peers.fleet, job_id)
    job, outcome = choice.job, choice.outcome
    if outcome is not None and outcome.status is Status.CONVERGED:
        say(f"Job {job.id} has converged, so there is nothing to resume.")
        conclude(job, outcome, None if detach else out)
    if (
        outcome is not None
        and outcome.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        and not without
    ):
        raise InputError(f"job {job.id} is {outcome.status}. Mend the problem, and solve it again")
    if choice.later is not None:
        raise InputError(
            f"job {job.id} can't be resumed, since its peers have started another. Submit it "
            f"again, or give --job {choice.later.job} to resume that other job"
        )
    given: dict = {name: value for name, value in changes.items() if value is not None}
    settings = replace(job.settings, **given)
    at_limit = outcome is not None and outcome.status is Status.MAX_ROUNDS
    if at_limit and settings.max_rounds <= job.settings.max_rounds:
        raise InputError(
            f"job {job.id} stopped at its limit of {job.settings.max_rounds} rounds. "
            "Give a higher --max-rounds"
        )
    if not detach:
        prepare_folder(out)
    planned = revise(job, peers.fleet, settings, without, data)
    clients = peers.fleet.members(planned.job)
    with upload_display() as show:
        distribute(planned, clients, show)
    announce(planned.job)
    if detach:
        leave_running(job)
    else:
        watch_and_conclude(planned.job, clients, out)
