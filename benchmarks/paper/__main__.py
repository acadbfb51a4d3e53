"""python -m benchmarks.paper DATA"""

from __future__ import annotations

import time
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from benchmarks.datasets import data_folder, verified
from benchmarks.paper import figures, tables
from benchmarks.paper.experiments import EXPERIMENTS, Runs
from dsadmm.errors import InputError
from dsadmm_orchestrator.compare.methods import METHODS
from dsadmm_orchestrator.jobs.record import prepare_folder


@click.command()
@data_folder
@click.option("--out", type=click.Path(path_type=Path), default="out/paper", show_default=True)
@click.option("--case", "cases", type=click.Choice(list(EXPERIMENTS)), multiple=True)
@click.option(
    "--refresh", type=click.Choice(list(METHODS)), multiple=True, help="Run this method again."
)
def main(folder: Path, out: Path, cases: tuple[str, ...], refresh: tuple[str, ...]) -> None:
    """Run the paper's experiments on a1a and a9a in the folder DATA.

    Runs that are already in --out are kept, so the same command resumes.
    """
    chosen = [Runs(EXPERIMENTS[name], folder, out / name) for name in cases or EXPERIMENTS]
    for name in sorted({runs.experiment.task.data for runs in chosen}):
        verified(folder, name)
    try:
        prepare_folder(out)
    except InputError as error:
        raise click.ClickException(str(error)) from None
    for runs in chosen:
        for method in refresh:
            runs.forget(method)
    with threadpool_limits(1):
        for runs in chosen:
            runs.comparison.write_json(runs.folder / "comparison.json")
            runs.comparison.write_csv(runs.folder / "comparison.csv")
        text = tables.results(chosen)
        figures.write(chosen, out)
    (out / "results.md").write_text(text, encoding="utf-8")
    click.echo(text)
    click.echo(f"Wrote {out}, in {time.process_time() / 60:.1f} minutes of processor time.")


if __name__ == "__main__":
    main()
