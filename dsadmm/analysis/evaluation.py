"""From the sites' scores to the measures of evaluation.json."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from dsadmm.analysis.scores import Scores, ordered_pairs
from dsadmm.linalg.arrays import Array
from dsadmm.model import Model
from dsadmm.notices import notice_entries

FORMAT_VERSION = 1
_CALIBRATION_BINS, _ROC_POINTS = 10, 200


def evaluation(model: Model, data: str, sites: Mapping[str, Scores]) -> dict[str, Any]:
    every = list(sites.values())
    notices = [n.reworded(f"{name}: {n}") for name, own in sites.items() for n in own.notices]
    return {
        "format_version": FORMAT_VERSION,
        "model": model.digest(),
        "loss": model.loss,
        "data": data,
        "overall": _measures(every) | _curves(model, every),
        "sites": {name: _measures([own]) for name, own in sites.items()},
        "notices": [str(notice) for notice in notices],
        "diagnostics": notice_entries(notices),
    }


def _measures(sites: Sequence[Scores]) -> dict[str, Any]:
    """None stands for one that the rows can't give, such as the AUC of one class."""
    weight = sum(own.weight for own in sites)
    shared = set(sites[0].sums).intersection(*(own.sums for own in sites))
    sums = {name: sum(own.sums[name] for own in sites) for name in shared}
    found: dict[str, Any] = {"rows": sum(own.rows for own in sites)}
    if "deviance" in sums:
        found |= {"deviance": sums["deviance"], "mean_deviance": sums["deviance"] / weight}
    if "squares" in sums:
        mean = sums["target"] / weight
        between = sum(own.weight * (own.sums["target"] / own.weight - mean) ** 2 for own in sites)
        scatter = sums["scatter"] + between
        found["rmse"] = math.sqrt(sums["squares"] / weight)
        found["r2"] = 1 - sums["squares"] / scatter if scatter > 1e-24 * weight * mean**2 else None
    if sites[0].histograms:
        # Pairs within a site are counted exactly, and pairs across sites by their bins.
        across = sum(ordered_pairs(_bins([a], 0), _bins([b], 1)) for a, b in permutations(sites, 2))
        pairs = math.prod(_bins(sites, own)[:, 1].sum() for own in (0, 1))
        found["accuracy"] = None  # unless no site withholds it
        found["auc"] = float((sums["concordant"] + across) / pairs) if pairs else None
    if "pairs" in sums:
        found["concordance"] = sums["concordant"] / sums["pairs"] if sums["pairs"] else None
    means = ("mae", "accuracy", "log_loss", "brier")
    return found | {name: sums[name] / weight for name in means if name in sums}


def _bins(sites: Sequence[Scores], positive: int) -> Array:
    return np.array([pair for own in sites for pair in own.histograms[positive]]).reshape(-1, 2)


def _curves(model: Model, sites: Sequence[Scores]) -> dict[str, Any]:
    if not sites[0].histograms:
        return {}
    classes = _bins(sites, 0), _bins(sites, 1)
    levels = np.unique(np.r_[classes[0][:, 0], classes[1][:, 0]])
    negatives, positives = (
        np.bincount(np.searchsorted(levels, own[:, 0]), own[:, 1], len(levels)) for own in classes
    )
    curves: dict[str, Any] = {}
    if negatives.any() and positives.any():
        rates = [np.append(0, np.cumsum(own[::-1])) / own.sum() for own in (negatives, positives)]
        shown = np.unique(np.linspace(0, len(levels), _ROC_POINTS).round().astype(int))
        names = "false_positive_rate", "true_positive_rate"
        curves["roc"] = {name: own[shown].tolist() for name, own in zip(names, rates, strict=True)}
    if model.family.link.gives_probabilities:
        both = negatives + positives
        tenths = (_CALIBRATION_BINS * (np.cumsum(both) - both / 2) / both.sum()).astype(np.intp)
        mass, predicted, observed = (
            np.bincount(tenths, own) for own in (both, both * model.expected(levels), positives)
        )
        curves["calibration"] = [
            {"weight": w, "predicted": p / w, "observed": o / w}
            for w, p, o in zip(mass.tolist(), predicted.tolist(), observed.tolist(), strict=True)
            if w
        ]
    return curves
