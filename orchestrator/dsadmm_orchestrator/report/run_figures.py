"""What the page works out from a run's record and model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsadmm.model import Model
from dsadmm_orchestrator.compare import plots
from dsadmm_orchestrator.jobs.findings import INTERCEPT

_COEFFICIENTS = 20
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_PALE = "#c3cad5"


class Bars(NamedTuple):
    """Places in a plot, as CSS percentages. A bar has its left end and its right end."""

    ends: list[tuple[str, str]]
    zero: str


class Forest(NamedTuple):
    """Places in a plot, as CSS percentages. A mark has its left end, point and right end."""

    marks: list[tuple[str, str, str] | None]
    zero: str
    ticks: list[tuple[str, str]]


def measurements(
    history: Mapping[str, Sequence[Any]],
) -> tuple[dict[int, float], dict[int, float]]:
    """The objective and the gap to the bound, by round. A logarithmic axis has no gap of zero."""
    objectives, gaps = {}, {}
    rows = zip(history["round"], history["objective"], history["suboptimality"], strict=True)
    for number, objective, gap in rows:
        if objective is not None and math.isfinite(objective):
            objectives[number] = objective
        if gap is not None and 0 < gap < math.inf:
            gaps[number] = gap
    return objectives, gaps


def convergence(objectives: Mapping[int, float], gaps: Mapping[int, float]) -> Figure | None:
    """A panel needs two points to show a trend. None if the objective has fewer."""
    if len(objectives) < 2:
        return None
    has_gaps = len(gaps) > 1
    figure = plots.new_figure(11, 3.4)
    panels = figure.subplots(1, 2 if has_gaps else 1, sharex=True, squeeze=False)[0]
    dots: dict[str, Any] = {"marker": "o" if len(objectives) <= 60 else "", "markersize": 3}
    values = list(objectives.values())
    panels[0].plot(list(objectives), values, color=plots.INK, **dots)
    if 0 < 100 * min(values) < max(values):
        panels[0].set_yscale("log")
    else:
        panels[0].ticklabel_format(axis="y", useOffset=False)
    panels[0].xaxis.set_major_locator(MaxNLocator(integer=True))
    plots.dress(panels[0], "round", "objective")
    if has_gaps:
        panels[1].semilogy(list(gaps), list(gaps.values()), color=_COLOURS[0], **dots)
        plots.dress(panels[1], "round", "relative gap to the bound")
    return figure


def largest_coefficients(run: Mapping[str, Any], model: Model) -> list[tuple[str, float, float]]:
    """Each with its effect. A record of release 0.1 has no scales, and there it is the estimate."""
    if "largest" in run:
        return [(row["term"], row["estimate"], row["standardized"]) for row in run["largest"]]
    names, coef = model.encoding.feature_names, model.coef.ravel()
    order = np.argsort(-abs(coef), kind="stable")[:_COEFFICIENTS]
    return [(names[j], float(coef[j]), float(coef[j])) for j in order if coef[j]]


def bars(effects: Sequence[float]) -> Bars:
    """Each bar runs from the zero line to its effect, so a negative one runs to the left."""
    low, high = min([0.0, *effects]), max([0.0, *effects])
    ends = [
        (percent(min(x, 0) - low, high - low), percent(high - max(x, 0), high - low))
        for x in effects
    ]
    return Bars(ends, percent(0 - low, high - low))


def forest(inference: Mapping[str, Any]) -> Forest:
    """Of the estimates, so that ratios stand on a logarithmic scale. Intercepts are left out."""
    spans = [
        None
        if term["std_error"] is None or term["term"].endswith(INTERCEPT)
        else (term["conf_low"], term["estimate"], term["conf_high"])
        for term in inference["terms"]
    ]
    ends = [0.0, *(x for span in spans if span for x in span)]
    low, width = min(ends), max(ends) - min(ends)

    def place(x: float) -> str:
        return percent(x - low, width)

    marks = [s and (place(s[0]), place(s[1]), percent(low + width - s[2], width)) for s in spans]
    ticks = [x for x in (low, low + width) if abs(x) > width / 5] + [0.0]
    labels = (f"{np.exp(min(x, 700)) if inference['ratio'] else x:.3g}" for x in ticks)
    return Forest(marks, place(0.0), list(zip(labels, map(place, ticks), strict=True)))


def path_colours(cv: Mapping[str, Any]) -> dict[str, str]:
    return dict(zip(cv["standardized"], _COLOURS, strict=False))


def validation(cv: Mapping[str, Any]) -> Figure:
    lambdas, mean, error = (
        np.array([row[k] for row in cv["path"]]) for k in ("lambda", "mean", "std_error")
    )
    figure, colours = plots.new_figure(11, 3.6), path_colours(cv)
    curve, path = figure.subplots(1, 2, sharex=True)
    curve.fill_between(lambdas, mean - error, mean + error, color=_COLOURS[0], alpha=0.15, lw=0)
    curve.semilogx(lambdas, mean, color=_COLOURS[0], marker="o", markersize=2.5)
    for name, values in cv["standardized"].items():
        path.plot(lambdas, values, color=colours.get(name, _PALE), zorder=2 + (name in colours))
    for axes, label in (
        (curve, "held-out loss ± standard error"),
        (path, "per standard deviation"),
    ):
        axes.axvline(lambdas[cv["chosen"]], color=plots.INK, linestyle="--", linewidth=1)
        plots.dress(axes, "λ", label)
    curve.invert_xaxis()
    return figure


def discrimination(overall: Mapping[str, Any]) -> Figure | None:
    if "roc" not in overall:
        return None
    figure, points = plots.new_figure(11, 4.2), overall.get("calibration")
    panels = figure.subplots(1, 2 if points else 1, squeeze=False)[0]
    roc = overall["roc"]
    panels[0].plot(roc["false_positive_rate"], roc["true_positive_rate"], color=_COLOURS[0])
    plots.dress(panels[0], "false positive rate", "true positive rate")
    if points:
        predicted, observed = (
            [point[key] for point in points] for key in ("predicted", "observed")
        )
        panels[1].plot(predicted, observed, color=_COLOURS[0], marker="o", markersize=4)
        plots.dress(panels[1], "predicted probability", "observed share")
    for axes in panels:
        axes.axline((0, 0), slope=1, color=_PALE, linestyle="--", linewidth=1)
        axes.set_box_aspect(1)
    return figure


def significant(value: float, digits: int) -> str:
    """With no exponent in the everyday range."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def percent(part: float, whole: float) -> str:
    return f"{100 * part / whole if whole else 0:.1f}%"
