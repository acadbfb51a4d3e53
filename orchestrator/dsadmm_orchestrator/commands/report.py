"""`dsadmm report`."""

from __future__ import annotations

from pathlib import Path

import click

from dsadmm.data.writing import replacing
from dsadmm.errors import InputError
from dsadmm_orchestrator.display import printable
from dsadmm_orchestrator.report.page import render

_SOURCES = ("run.json", "model.json", "solution.json", "comparison.json")


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--out",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where to write the page.  [default: DIR/report.html]",
)
def command(folder: Path, out: Path | None) -> None:
    """Turn the run or the comparison in DIR into one self-contained HTML page."""
    if folder.name in _SOURCES and folder.is_file():
        folder = folder.parent
    page = render(folder)
    out = out or folder / "report.html"
    if out.resolve() in [(folder / name).resolve() for name in _SOURCES]:
        raise InputError(f"--out would overwrite {out}; name another file")
    with replacing(out) as stream:
        stream.write(page)
    click.echo(printable(f"wrote {out}"))
