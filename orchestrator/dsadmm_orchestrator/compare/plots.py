"""Suboptimality against iterations, rounds and bytes. No file's or user's text is typeset."""

from __future__ import annotations

import io
from collections.abc import Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter

from dsadmm_orchestrator.compare.results import UNITS, Comparison

# The Okabe–Ito colours, which people with any common colour blindness can tell apart.
COLOURS = {
    "ds-admm": "#0072b2",
    "ds-admm-no-jumps": "#0072b2",
    "tree-newton": "#000000",
    "tree-lbfgs": "#000000",
    "ds-admm-scalar": "#56b4e9",
    "dp-admm": "#d55e00",
    "pg-extra": "#cc79a7",
    "nids": "#009e73",
    "prox-mudag": "#e69f00",
}
INK = "#333b47"


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def dress(axes: Axes, x: str, y: str = "") -> None:
    axes.set_xlabel(x, color=INK)
    axes.set_ylabel(y, color=INK)
    axes.grid(color="#e6e9ee", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#aab2bf")
    axes.tick_params(colors=INK, labelsize=9)
    axes.tick_params(which="minor", length=0)


def draw_curves(axes: Axes, comparison: Comparison, unit: str) -> None:
    floor, top = comparison.tolerances[-1], comparison.tolerances[0]
    for method in comparison.methods:
        if not method.curve.rounds:
            continue
        is_point = len(method.curve.rounds) == 1  # which would not show below the axis
        values = np.maximum(method.curve.suboptimality, floor * (1.5 if is_point else 0.1))
        top = max(top, values[0])
        ours = method.name == "ds-admm"
        axes.plot(
            np.maximum(getattr(method.curve, unit), 1),
            values,
            label=method.title.replace("$", ""),
            color=COLOURS.get(method.name, INK),
            linestyle="--" if method.name in ("ds-admm-no-jumps", "tree-lbfgs") else "-",
            linewidth=2.2 if ours else 1.3,
            zorder=3 if ours else 2,
            marker="o" if is_point else "",
        )
    axes.set(xscale="log", yscale="log", ylim=(floor, 3 * top))
    axes.xaxis.set_major_formatter(EngFormatter("B") if unit == "bytes" else "{x:,.0f}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    first = axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]
    dress(axes, "bytes sent by all peers" if unit == "bytes" else unit, "(F − F*)/F*" * first)


def add_legend(figure: Figure, columns: int = 5) -> None:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    if lines:
        figure.legend(
            handles=list(lines.values()),
            loc="outside upper center",
            ncols=columns,
            frameon=False,
            fontsize=9.5,
            labelcolor=INK,
        )


def convergence(comparison: Comparison, units: Sequence[str] = UNITS) -> Figure:
    figure = new_figure(3.7 * len(units), 3.7)
    panels = figure.subplots(1, len(units), sharey=True, squeeze=False)[0]
    for axes, unit in zip(panels, units, strict=True):
        draw_curves(axes, comparison, unit)
    add_legend(figure, 5 if len(units) > 2 else 3)
    return figure


def as_svg(figure: Figure) -> str:
    """The same figure gives the same text."""
    stream = io.StringIO()
    with rc_context({"svg.hashsalt": "dsadmm"}):
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return stream.getvalue()
