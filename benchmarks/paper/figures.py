"""The experiments' figures, small enough to keep in the repository."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from benchmarks.paper.experiments import Runs
from dsadmm_orchestrator.compare import plots


def write(experiments: Sequence[Runs], out: Path) -> None:
    for runs in experiments:
        _save(plots.convergence(runs.comparison), out / f"{runs.folder.name}.png")
    _save(_overview(experiments), out / "all-cases.png")


def _overview(experiments: Sequence[Runs]) -> Figure:
    columns = min(3, len(experiments))
    rows = -(-len(experiments) // columns)
    figure = plots.new_figure(11, 0.5 + 2.6 * rows)
    for number, runs in enumerate(experiments, 1):
        axes = figure.add_subplot(rows, columns, number)
        plots.draw_curves(axes, runs.comparison, "rounds")
        axes.set_title(runs.experiment.title, fontsize=10, color=plots.INK)
    plots.add_legend(figure)
    return figure


def _save(figure: Figure, path: Path) -> None:
    """With a palette, which takes a third of the bytes."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=120)
    image = Image.open(stream).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
