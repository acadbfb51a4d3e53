"""`dsadmm compare`."""

from __future__ import annotations

import math
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from dsadmm.algorithms.compatibility import check_is_plain
from dsadmm.errors import InputError
from dsadmm.protocol.topology import DEFAULT_PEERS
from dsadmm_orchestrator.commands.headings import WithHeadings
from dsadmm_orchestrator.commands.job_options import job_options, out_option
from dsadmm_orchestrator.compare import plots, table
from dsadmm_orchestrator.compare.case import Case
from dsadmm_orchestrator.compare.methods import GIVEN, METHODS, run_method
from dsadmm_orchestrator.compare.optimum import minimise
from dsadmm_orchestrator.compare.progress import stage
from dsadmm_orchestrator.compare.results import Comparison
from dsadmm_orchestrator.display import printable, say
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.record import prepare_folder
from dsadmm_orchestrator.tables import notice_line

_TOLERANCE = 1e-6
_FINEST = 1e-10  # that the centralized optimum can vouch for


@click.command("compare", cls=WithHeadings)
@click.argument("data", required=False)
@click.option("--peers", type=int, metavar="N", help=f"How many.  [default: {DEFAULT_PEERS}]")
@click.option(
    "--method",
    "methods",
    type=click.Choice(list(METHODS)),
    multiple=True,
    metavar="NAME",
    help=f"Run only this one of {', '.join(METHODS)}. Repeatable.",
)
@click.option(
    "--seconds",
    type=float,
    default=30,
    show_default=True,
    help="Processor time for each method, its search included; 0 for no limit.",
)
@out_option
@job_options
def command(
    data: str | None,
    peers: int | None,
    methods: tuple[str, ...],
    seconds: float,
    out: Path,
    job: JobOptions,
) -> None:
    """Run DS-ADMM and the tuned baselines side by side on DATA, in this process.

    With no DATA, use a built-in example. Each method runs to --tol (by default 1e-6) or to
    --max-rounds. Options that choose a method, such as --algorithm or --beta, add one more run.
    """
    if not 0 <= seconds < math.inf:
        raise InputError(f"--seconds must be zero or a positive number, not {seconds}")
    check_is_plain(job.settings, job.read.roles, "`dsadmm compare`")
    graph = job.graph(peers)
    if not graph.edges:
        raise InputError("one peer sends nothing, so there is nothing to compare: raise --peers")
    dataset = job.load(data)
    shards = job.split(dataset, len(graph.placements))
    prepare_folder(out)
    for notice in dataset.encoding.notices:
        say(notice_line(notice))

    with threadpool_limits(1):
        with stage("The centralized optimum") as tick:
            optimum = minimise(dataset.rows, job.settings, lambda: tick(0, 0.0))
        case = Case(dataset.rows, shards, graph, job.settings, optimum)
        tolerances = _tolerances(case, job.settings.tol)
        titles = {name: title for name, title in METHODS.items() if name in (methods or METHODS)}
        if case.given != case.settings:
            titles[GIVEN] = "Your options"
        results = []
        for number, (name, title) in enumerate(titles.items(), 1):
            with stage(f"[{number}/{len(titles)}] {title}", seconds) as tick:
                results.append(run_method(case, name, tolerances, tick))

    comparison = case.comparison(dataset.name, job.partition, job.seed, tolerances, results)
    click.echo(printable(table.as_text(comparison)))
    click.echo(printable(f"wrote {', '.join(map(str, _write(comparison, out)))}"))


def _tolerances(case: Case, tol: float | None) -> list[float]:
    finest = max(_TOLERANCE if tol is None else tol, _FINEST)
    tolerances = case.tolerances(finest) if case.optimum.objective > 0 else []
    if not tolerances:
        raise InputError(
            "the optimum is zero or can't be found accurately, so suboptimality relative to it "
            "has no meaning. If a model fits the data exactly, add --l1 or --l2"
        )
    if tolerances[-1] > finest:
        say(f"note: the optimum is known only well enough to compare down to {tolerances[-1]:g}")
    return tolerances


def _write(comparison: Comparison, out: Path) -> list[Path]:
    files = [out / f"comparison.{suffix}" for suffix in ("json", "csv", "png")]
    comparison.write_json(files[0])
    comparison.write_csv(files[1])
    try:
        plots.convergence(comparison).savefig(files[2], dpi=150)
    except OSError as error:
        raise InputError(f"{files[2]} can't be written: {error.strerror}") from None
    return files
