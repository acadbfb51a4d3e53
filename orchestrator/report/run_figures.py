"""What the page works out from a run's record and model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsadmm.model import Model
from orchestrator.compare import plots

_COEFFICIENTS = 20
_ERRORS = {
    "suboptimality": ("bound on the suboptimality", "#0072b2"),
    "primal_residual": ("primal residual", "#d55e00"),
    "dual_residual": ("dual residual", "#009e73"),
}


def convergence(history: Mapping[str, Sequence[float | None]]) -> Figure | None:
    """None if the peers never measured their progress."""
    columns = {name: np.array(column, dtype=float) for name, column in history.items()}
    rounds, objective = columns["round"], columns["objective"]
    known = np.isfinite(objective)
    if not known.any():
        return None
    errors = [name for name in _ERRORS if (columns[name] > 0).any()]
    figure = plots.new_figure(11, 3.4)
    panels = figure.subplots(1, 2 if errors else 1, sharex=True, squeeze=False)[0]
    dots = "o" if len(rounds) <= 60 else ""
    panels[0].plot(rounds[known], objective[known], color=plots.INK, marker=dots, markersize=3)
    if 0 < 100 * objective[known].min() < objective[known].max():
        panels[0].set_yscale("log")
    else:
        panels[0].ticklabel_format(axis="y", useOffset=False)
    panels[0].xaxis.set_major_locator(MaxNLocator(integer=True))
    plots.dress(panels[0], "round", "objective")
    for name in errors:
        label, colour = _ERRORS[name]
        shown = columns[name] > 0
        panels[1].semilogy(
            rounds[shown], columns[name][shown], label=label, c=colour, marker=dots, markersize=3
        )
    if errors:
        plots.dress(panels[1], "round")
        panels[1].legend(frameon=False, fontsize=9, labelcolor=plots.INK)
    return figure


def largest_coefficients(model: Model) -> list[tuple[str, float]]:
    names = model.encoding.feature_names
    order = np.argsort(-abs(model.coef), kind="stable")[:_COEFFICIENTS]
    return [(names[j], float(model.coef[j])) for j in order if model.coef[j]]


def significant(value: float, digits: int) -> str:
    """With no exponent in the everyday range."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def percent(part: float, whole: float) -> str:
    return f"{100 * part / whole if whole else 0:.1f}%"
