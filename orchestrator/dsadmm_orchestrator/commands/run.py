"""`dsadmm run`."""

from __future__ import annotations

from pathlib import Path

import click

from dsadmm.protocol.topology import DEFAULT_PEERS
from dsadmm_orchestrator.commands.conclusion import conclude
from dsadmm_orchestrator.commands.headings import WithHeadings
from dsadmm_orchestrator.commands.job_options import job_options, out_option
from dsadmm_orchestrator.display import announce, progress_display, say
from dsadmm_orchestrator.jobs import backends
from dsadmm_orchestrator.jobs.cluster import LocalPeers, Supervisor
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.record import prepare_folder
from dsadmm_orchestrator.jobs.watching import Progress, follow


@click.command("run", cls=WithHeadings)
@click.argument("data", required=False)
@click.option("--peers", type=int, metavar="N", help=f"How many.  [default: {DEFAULT_PEERS}]")
@click.option(
    "--backend",
    type=click.Choice(["grpc", "simulated"]),
    default="grpc",
    show_default=True,
    help="A process for each peer, or all of them in this one. The model is the same.",
)
@out_option
@job_options
def command(data: str | None, peers: int | None, backend: str, out: Path, job: JobOptions) -> None:
    """Start local peers, fit a model to DATA on them, and stop them.

    With no DATA, fit a built-in example by DS-ADMM alone.
    """
    if data is None:
        job = job.for_example()
    graph = job.graph(peers)
    dataset = job.load(data)
    prepare_folder(out)
    if backend == "simulated":
        with progress_display() as show:
            planned, outcome, seconds = backends.simulate(job, dataset, graph, show=show)
        conclude(planned, outcome, out, seconds)

    with LocalPeers(len(graph.placements)) as cluster, Fleet(cluster.addresses) as fleet:
        fleet.roll_call()
        planned = backends.start(job, dataset, graph, fleet)
        del dataset
        announce(planned)
        supervisor = Supervisor(cluster)
        with progress_display() as show:

            def tick(progress: Progress) -> None:
                for index in supervisor.revive():
                    say(f"peer-{index} died, and was started again")
                show(progress)

            planned, outcome = follow(planned, fleet.named, tick)
    conclude(planned, outcome, out)
