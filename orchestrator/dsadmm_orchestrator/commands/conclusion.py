"""How the commands that run a job end: with its files, a summary and an exit status."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import click

from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import SOLVE, Job
from dsadmm_orchestrator.display import announce, printable, progress_display, say, summary
from dsadmm_orchestrator.jobs.client import PeerClient
from dsadmm_orchestrator.jobs.cluster import LocalPeers, Supervisor
from dsadmm_orchestrator.jobs.findings import covariance
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.record import build_model, build_record, write_results
from dsadmm_orchestrator.jobs.solution import solution_json
from dsadmm_orchestrator.jobs.watching import Progress, follow

detach_option = click.option(
    "--detach", is_flag=True, help="Exit once the job has started; read it later with `result`."
)

_EXIT = {Status.CONVERGED: 0, Status.MAX_ROUNDS: 3}


def conclude(
    job: Job, outcome: Outcome, out: Path | None, seconds: float | None = None
) -> NoReturn:
    model = build_model(job, outcome)
    record = build_record(job, outcome, model, seconds)
    try:
        if out is not None:
            matrix, solution = covariance(job, outcome, model), solution_json(job, outcome)
            files = write_results(out, record, model, matrix, solution)
    finally:
        click.echo(summary(record))
    if out is not None:
        click.echo(printable(f"{'wrote':<10} {', '.join(map(str, files))}"))
    elif outcome.model is not None:
        say(f"Give --out DIR to save the {'solution' if job.analysis == SOLVE else 'model'}.")
    if outcome.status not in _EXIT:
        say(f"Error: job {job.id} {outcome.status}: {outcome.reason}")
    sys.exit(2 if outcome.bad_input else _EXIT.get(outcome.status, 1))


def supervise(job: Job, cluster: LocalPeers, fleet: Fleet) -> tuple[Job, Outcome]:
    """Follow a job on local peers to its end, and start any of them again that dies."""
    announce(job)
    supervisor = Supervisor(cluster)
    with progress_display() as show:

        def tick(progress: Progress) -> None:
            for name in supervisor.revive():
                say(f"{name} died, and was started again")
            show(progress)

        return follow(job, fleet.named, tick)


def leave_running(job: Job) -> None:
    """For --detach. Standard output gets the id alone, for scripts."""
    say(f"Read its result with `dsadmm result --wait --job {job.id}`.")
    click.echo(job.id)


def watch_and_conclude(job: Job, clients: Sequence[PeerClient], out: Path | None) -> NoReturn:
    """For peers that outlive this command."""
    try:
        with progress_display() as show:
            ended = follow(job, clients, show)
    except KeyboardInterrupt:
        say(
            f"Job {job.id} goes on. Read it with `dsadmm result --wait --job {job.id}`, "
            f"or end it with `dsadmm cancel --job {job.id}`."
        )
        raise
    conclude(*ended, out)
