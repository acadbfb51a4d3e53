"""The `dsadmm` command. Each subcommand is a module of `dsadmm_orchestrator.commands`."""

from __future__ import annotations

import contextlib
import importlib
import os
import sys
from typing import Any

import click

from dsadmm import __version__, startup, streams
from dsadmm.errors import DsadmmError, InputError
from dsadmm.wire.descriptors import need_descriptors
from dsadmm_orchestrator.interrupts import is_interrupt, raise_on_signals

# A command's module is imported only when it runs: between them they need many libraries.
_COMMANDS = {
    "run": "Start local peers, fit a model on them, and stop them.",
    "submit": "Fit a model on peers that are already running.",
    "solve": "Solve the sum of the sites' own convex problems.",
    "describe": "Show a file's or each site's columns, and where sites disagree.",
    "status": "Show what each peer is doing.",
    "result": "Read a job's result from any of its peers.",
    "cancel": "End a job at all its peers.",
    "resume": "Continue a job that failed or was stopped.",
    "predict": "Apply a model to a data file.",
    "evaluate": "Score a model on a file, or on the sites' own rows.",
    "compare": "Run DS-ADMM and the baselines side by side.",
    "report": "Turn a run or a comparison into an HTML page.",
    "certs": "Make a CA, and certificates for peers and operators.",
    "audit": "Show a peer's audit log: who asked for what, and what left it.",
}
_PRINT_DATA = ("predict",)  # JSON needs no such care, since it is printed in ASCII


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        startup.import_numpy()
        return importlib.import_module(f"dsadmm_orchestrator.commands.{cmd_name}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            need_descriptors(0, "dsadmm")
            return super().invoke(ctx)
        except DsadmmError as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            click.echo("Error: this machine has too little memory for the job", err=True)
            sys.exit(1)
        except (KeyboardInterrupt, RuntimeError) as error:
            if not is_interrupt(error):
                raise
            with contextlib.suppress(OSError):
                click.echo("Interrupted.", err=True)
                sys.stdout.flush()
            # An ordinary exit joins threads, which may wait for a lock that was never let go.
            os._exit(130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="dsadmm")
@click.pass_context
def dsadmm(ctx: click.Context) -> None:
    """Solve convex problems whose parts are spread across machines, with no central server.

    Exit status: 0 converged; 1 failed, infeasible or unbounded; 2 bad usage or input;
    3 stopped at the round limit.
    """
    if ctx.invoked_subcommand in _PRINT_DATA:
        ctx.with_resource(streams.exact_output())


def main() -> None:
    startup.set_environment()
    streams.escape_what_cannot_be_encoded()
    raise_on_signals()
    try:
        dsadmm(prog_name="dsadmm")
    except OSError as error:  # such as a full disk behind standard output
        click.echo(f"Error: {error}", err=True)
        sys.exit(1)
