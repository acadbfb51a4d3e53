"""The options that say what to fit, shared by `run`, `submit` and `compare`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from dsadmm.data import ReadOptions
from dsadmm.losses import LOSSES
from dsadmm.protocol.topology import DEFAULT_SPEC
from dsadmm.settings import Settings
from dsadmm.task import WeightKind
from dsadmm_orchestrator.commands.read_options import read_options
from dsadmm_orchestrator.jobs.planning import JobOptions

Command = Callable[..., Any]

out_option = click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="out",
    show_default=True,
    metavar="DIR",
    help="Folder for the results.",
)

backend_option = click.option(
    "--backend",
    type=click.Choice(["grpc", "simulated"]),
    default="grpc",
    show_default=True,
    help="A process for each peer, or all of them in this one. The result is the same.",
)

topology_option = click.option(
    "--topology",
    metavar="GRAPH",
    help=f"{DEFAULT_SPEC} (default), erdos-renyi:P, ring, grid, star, complete or FILE.edges.",
)


def _beta(_: click.Context, __: click.Parameter, text: str) -> float | None:
    try:
        return None if text == "auto" else float(text)
    except ValueError:
        raise click.BadParameter(f"must be auto or a positive number, not {text!r}") from None


def setting_option(
    name: str, kind: type, text: str, metavar: str = "X"
) -> Callable[[Command], Command]:
    default = getattr(Settings, name.replace("-", "_"))
    return click.option(
        f"--{name}", type=kind, default=default, show_default=True, metavar=metavar, help=text
    )


_OPTIONS = [
    setting_option("loss", str, f"One of {', '.join(LOSSES)}.", "NAME"),
    setting_option("l1", float, "Weight of ‖x‖₁. With no regulariser named: 1/rows for squared."),
    setting_option(
        "l2", float, "Weight of ‖x‖²/2. With no regulariser named: 1/rows for the rest."
    ),
    setting_option("l2-norm", float, "Weight of ‖x‖₂."),
    setting_option("huber-delta", float, "Where the Huber loss turns linear."),
    setting_option("quantile", float, "The quantile loss's quantile.", "Q"),
    click.option("--intercept/--no-intercept", default=True, help="Fit an unpenalised intercept."),
    click.option("--site-intercepts", is_flag=True, help="Give each peer an intercept of its own."),
    click.option(
        "--inference",
        type=click.Choice(["model", "robust"]),
        help="Give standard errors, p-values and intervals. There is then no regulariser.",
    ),
    click.option(
        "--weight-kind",
        type=click.Choice([kind.value for kind in WeightKind]),
        help="What --weights means. By default whole numbers are frequencies, and others are "
        "sampling weights under --inference robust, or else precisions.",
    ),
    click.option(
        "--standardize/--no-standardize",
        default=None,
        help="Penalise coefficients as if each column had unit variance.  [default: with --cv]",
    ),
    click.option(
        "--unpenalized", multiple=True, metavar="COLUMN", help="Do not penalise it. Repeatable."
    ),
    setting_option(
        "cv", str, "Choose the regulariser on K folds, or by holding out each site.", "K|sites"
    ),
    setting_option(
        "l1-ratio", float, "The path's regulariser is λ·(A·‖x‖₁ + (1 − A)·‖x‖²/2).", "A"
    ),
    setting_option("path", int, "How many values of λ to try at most.", "N"),
    click.option("--lambdas", metavar="X,Y,Z", help="The values of λ, instead."),
    setting_option(
        "cv-rule", str, "The best λ, or the largest within a standard error of it.", "min|1se"
    ),
    topology_option,
    click.option(
        "--partition",
        type=click.Choice(["even", "random", "sorted"]),
        default="even",
        show_default=True,
        help="How DATA's rows are dealt to the peers.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(0, 2**63 - 1),
        default=0,
        metavar="N",
        help="For a random graph or partition, and for the folds.",
    ),
    setting_option(
        "algorithm",
        str,
        "auto, ds-admm, newton, lbfgs; or dp-admm, pg-extra, nids, prox-mudag.",
        "NAME",
    ),
    click.option(
        "--beta",
        default="auto",
        show_default=True,
        callback=_beta,
        metavar="auto|X",
        help="The penalty. A number is the paper's method exactly.",
    ),
    setting_option(
        "metric", str, "full, diagonal or scalar, instead of the peers' choice.", "NAME"
    ),
    click.option("--jumps/--no-jumps", default=True, help="--no-jumps means --algorithm ds-admm."),
    click.option("--compress/--no-compress", default=True, help="Send rounded differences."),
    setting_option("step", float, "Step of pg-extra, nids or prox-mudag, instead of the safe one."),
    setting_option("momentum", float, "Momentum of prox-mudag."),
    setting_option("mixing-steps", int, "FastMix steps of prox-mudag.", "N"),
    setting_option("tol", float, "Relative suboptimality to stop at; 0 runs to the round limit."),
    setting_option("max-rounds", int, "The round limit, set-up and final agreement included.", "N"),
    setting_option("patience", float, "How long a missing peer is waited for.", "SECONDS"),
]


def job_options(command: Command) -> Command:
    """Add the options, and pass the command one keyword for them all: `job: JobOptions`."""

    @functools.wraps(command)
    def gather(
        *, read: ReadOptions, topology: str | None, partition: str, seed: int, **given: Any
    ) -> Any:
        named = {f.name: given.pop(f.name) for f in fields(Settings) if f.name in given}
        sources = map(click.get_current_context().get_parameter_source, ("algorithm", "jumps"))
        names_the_method = ParameterSource.COMMANDLINE in sources
        job = JobOptions(Settings(**named), read, topology, partition, seed, names_the_method)
        return command(job=job, **given)

    decorated = read_options(gather)
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
