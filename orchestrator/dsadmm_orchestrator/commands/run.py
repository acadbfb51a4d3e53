"""`dsadmm run`."""

from __future__ import annotations

from pathlib import Path

import click

from dsadmm.protocol.topology import DEFAULT_PEERS
from dsadmm_orchestrator.commands.conclusion import conclude, supervise
from dsadmm_orchestrator.commands.headings import WithHeadings
from dsadmm_orchestrator.commands.job_options import backend_option, job_options, out_option
from dsadmm_orchestrator.display import progress_display
from dsadmm_orchestrator.jobs import backends
from dsadmm_orchestrator.jobs.cluster import LocalPeers
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.record import prepare_folder


@click.command("run", cls=WithHeadings)
@click.argument("data", required=False)
@click.option("--peers", type=int, metavar="N", help=f"How many.  [default: {DEFAULT_PEERS}]")
@backend_option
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
        planned, outcome = supervise(planned, cluster, fleet)
    conclude(planned, outcome, out)
