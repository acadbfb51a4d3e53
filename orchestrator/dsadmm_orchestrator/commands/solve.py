"""`dsadmm solve`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from dsadmm.errors import InputError
from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import SOLVE, Job
from dsadmm.settings import Settings
from dsadmm.solving.steering import TOLERANCE
from dsadmm_orchestrator.commands.conclusion import (
    conclude,
    detach_option,
    leave_running,
    supervise,
    watch_and_conclude,
)
from dsadmm_orchestrator.commands.job_options import (
    backend_option,
    out_option,
    setting_option,
    topology_option,
)
from dsadmm_orchestrator.commands.peer_options import Peers, optional_peer_options
from dsadmm_orchestrator.display import announce, progress_display, say
from dsadmm_orchestrator.jobs import problems
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.record import prepare_folder


@click.command("solve")
@click.argument("files", nargs=-1, metavar="[FILE.py]...")
@optional_peer_options
@click.option("--warm", is_flag=True, help="Start from where the sites' last solve ended.")
@backend_option
@topology_option
@click.option(
    "--seed", type=click.IntRange(0, 2**63 - 1), default=0, metavar="N", help="For a random graph."
)
@setting_option("tol", float, f"The relative residuals to stop at.  [default: {TOLERANCE:g}]")
@setting_option("max-rounds", int, "The round limit.", "N")
@setting_option(
    "patience", float, "How long to wait for a missing peer, or for a file to run.", "SECONDS"
)
@detach_option
@out_option
def command(
    files: tuple[str, ...],
    peers: Peers | None,
    warm: bool,
    backend: str,
    topology: str | None,
    seed: int,
    detach: bool,
    out: Path,
    **settings: Any,
) -> None:
    """Minimise the sum of the sites' own convex problems, by DS-ADMM.

    Name running peers that were each started with --problem. Or give problem files, or a folder of
    them, to start a local peer for each. Those keep their logs and own variables in DIR/sites.
    """
    if bool(files) == (peers is not None):
        raise click.UsageError("give FILE.py, or name the peers: --peer, --inventory or --discover")
    options = JobOptions(
        Settings(**settings), topology=topology, seed=seed, analysis=SOLVE, warm=warm
    )
    if peers is None:
        if detach:
            raise click.UsageError("--detach is for peers that are already running")
        _solve_files(files, options, backend, out)
    elif backend == "simulated":
        raise click.UsageError("--backend simulated is for files, and not for running peers")
    else:
        _solve_on_peers(peers, options, None if detach else out)


def _solve_on_peers(peers: Peers, options: JobOptions, out: Path | None) -> None:
    """Start the job on running peers. Watch it to its end, unless `out` is None."""
    if out is not None:
        prepare_folder(out)
    peers.roll_call()
    job = problems.start(options, peers.fleet, peers.inventory)
    announce(job)
    if out is None:
        leave_running(job)
    else:
        watch_and_conclude(job, peers.fleet.named, out)


def _solve_files(files: tuple[str, ...], options: JobOptions, backend: str, out: Path) -> None:
    sites = problems.local_sites(files, out)
    prepare_folder(out)
    logs = f"Each site's log is {out / 'sites' / 'NAME' / 'log'}"
    try:
        job, outcome, seconds = _run_locally(sites, options, backend)
    except InputError as error:
        raise InputError(f"{error}\n{logs}") from None
    if outcome.status is Status.FAILED:
        say(logs)
    conclude(job, outcome, out, seconds)


def _run_locally(
    sites: list[problems.LocalSite], options: JobOptions, backend: str
) -> tuple[Job, Outcome, float | None]:
    if backend == "simulated":
        with (
            problems.running_files(sites, options.settings.patience) as simulated,
            progress_display() as show,
        ):
            return problems.simulate(options, simulated, show)
    with problems.ProblemPeers(sites) as cluster, Fleet(cluster.addresses) as fleet:
        fleet.roll_call()
        return *supervise(problems.start(options, fleet), cluster, fleet), None
