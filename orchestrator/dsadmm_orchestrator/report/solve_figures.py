"""What the page works out from a solve's record and its solution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsadmm.solving.steering import TOLERANCE
from dsadmm_orchestrator.compare import plots
from dsadmm_orchestrator.jobs.solution import entry_name

_MOST_ENTRIES = 200  # in the table of values
_MOST_DOTS = 60  # on a curve, beyond which it is only a line
_COLOURS = {"primal": "#0072b2", "dual": "#d55e00"}


class Values(NamedTuple):
    """The entries that the page lists, each with its name, and the number that there are in all."""

    listed: list[tuple[str, float]]
    total: int


def values(variables: Mapping[str, Any]) -> Values:
    """List each variable's first entries, so that a large variable can't crowd the others out."""
    arrays = {name: np.array(value, dtype=float) for name, value in variables.items()}
    # Entries are taken from the variables in turns, until the table is full.
    turns = (
        (number, place)
        for place in range(_MOST_ENTRIES)
        for number, array in enumerate(arrays.values())
        if place < array.size
    )
    names, listed = list(arrays), []
    for number, place in sorted(islice(turns, _MOST_ENTRIES)):
        name, array = names[number], arrays[names[number]]
        listed.append((entry_name(name, array.shape, place), float(array.flat[place])))
    return Values(listed, sum(array.size for array in arrays.values()))


def tolerance(run: Mapping[str, Any]) -> float:
    given = run["settings"]["tol"]
    return TOLERANCE if given is None else given


def residuals(run: Mapping[str, Any]) -> Figure | None:
    """Plot the residuals by round. Return None if neither has two points for a logarithmic axis."""
    history = run["history"]
    curves = {
        kind: {
            number: residual
            for number, residual in zip(history["round"], history[f"{kind}_residual"], strict=True)
            if residual is not None and 0 < residual < math.inf
        }
        for kind in _COLOURS
    }
    if all(len(curve) < 2 for curve in curves.values()):
        return None
    figure = plots.new_figure(11, 3.4)
    axes = figure.subplots()
    for kind, curve in curves.items():
        style = "o-" if len(curve) <= _MOST_DOTS else "-"
        axes.semilogy(
            list(curve), list(curve.values()), style, color=_COLOURS[kind], markersize=3, label=kind
        )
    if tolerance(run):
        axes.axhline(tolerance(run), color=plots.INK, linestyle="--", lw=1, label="tolerance")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    plots.dress(axes, "round", "relative residual")
    return figure
