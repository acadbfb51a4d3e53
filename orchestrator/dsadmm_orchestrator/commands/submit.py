"""`dsadmm submit`."""

from __future__ import annotations

from pathlib import Path

import click

from dsadmm_orchestrator.commands.conclusion import detach_option, leave_running, watch_and_conclude
from dsadmm_orchestrator.commands.headings import WithHeadings
from dsadmm_orchestrator.commands.job_options import job_options, out_option
from dsadmm_orchestrator.commands.peer_options import Peers, peer_options
from dsadmm_orchestrator.display import announce, upload_display
from dsadmm_orchestrator.jobs import backends
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.record import prepare_folder


@click.command("submit", cls=WithHeadings)
@click.argument("data", required=False)
@peer_options
@click.option("--example", is_flag=True, help="Fit the built-in example.")
# For Compose, where the example would otherwise be over before Prometheus has seen it.
@click.option("--example-link-delay", type=float, default=0.0, hidden=True)
@detach_option
@out_option
@job_options
def command(
    data: str | None,
    peers: Peers,
    example: bool,
    example_link_delay: float,
    detach: bool,
    out: Path,
    job: JobOptions,
) -> None:
    """Fit a model on peers that are already running.

    DATA is split among them. With no DATA they use their own --data files, and send sums of
    their rows; if none has a file, they are sent a built-in example.
    """
    if data and example:
        raise click.UsageError("give DATA or --example, not both")
    dataset = job.load(data) if data or example else None
    if not detach:
        prepare_folder(out)
    peers.roll_call()
    if dataset is None and not backends.have_own_data(peers.fleet):
        dataset, example = job.load(None), True
    if example:
        job = job.for_example(example_link_delay)
    graph, shares = backends.arrange(job, peers.fleet, peers.inventory, dataset is None)
    with upload_display() as show:
        planned = backends.start(job, dataset, graph, peers.fleet, shares, show)
    del dataset
    announce(planned)
    if detach:
        leave_running(planned)
    else:
        watch_and_conclude(planned, peers.fleet.named, out)
