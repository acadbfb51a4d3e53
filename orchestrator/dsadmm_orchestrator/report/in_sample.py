"""Whether evaluation.json scored the rows that the model was fitted to.

Neither file identifies its rows. But the fit records one measure of the model on its own rows.
If the evaluation has the same row count, and the same score to many digits, it used the same rows.
Nothing in the files can show that rows were held out, so no verdict says so.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from dsadmm.model import Model

# Accuracy and concordance are ratios of counts, which other rows can repeat by chance.
_CONTINUOUS = ("r2", "mae", "log_loss", "mean_deviance")
_AGREEMENT = 1e-6  # relative; standard errors refine the model after the fit has measured it


class Fitted(NamedTuple):
    """What run.json says of the rows that the model was fitted to."""

    name: str
    rows: int
    peers: set[str]
    measures: dict[str, float]

    @classmethod
    def of(cls, run: Mapping[str, Any]) -> Fitted:
        peers = {peer["name"] for peer in run["peers"]}
        measures = {name: float(value) for name, value in run.get("in_sample", {}).items()}
        return cls(run["data"]["name"], run["data"]["rows"], peers, measures)


class Verdict(NamedTuple):
    """The mark that stands beside each figure, and the grounds for it."""

    mark: str
    grounds: str


IN_SAMPLE = Verdict(
    "in-sample",
    "These are the rows that the model was fitted to: their number and their score are the fit's "
    "own. Expect worse figures on new rows.",
)
PROBABLY = Verdict(
    "probably in-sample",
    "The data has the same name and as many rows as the data that the model was fitted to. "
    "If the rows are the same, expect worse figures on new ones.",
)
POSSIBLY = Verdict(
    "possibly in-sample",
    "The data has the same name as the data that the model was fitted to, but another number of "
    "rows was scored. If they overlap, expect worse figures on new rows.",
)
UNKNOWN = Verdict(
    "",
    "The files don't show whether the model was fitted to any of these rows. If it was, expect "
    "worse figures on new ones.",
)


def verdict(fitted: Fitted, model: Model, evaluation: Mapping[str, Any]) -> Verdict:
    """Judge an evaluation of this model."""
    overall = evaluation["overall"]
    has_as_many_rows = overall["rows"] == fitted.rows
    # A model with no effects gives the same score to any rows with the same share of each class.
    if has_as_many_rows and model.coef.any() and _repeats(fitted.measures, overall):
        return IN_SAMPLE
    # `sites` holds the peers' names, or the file's name if one file was evaluated.
    sources = {fitted.name, *fitted.peers}
    if evaluation["data"] != fitted.name or sources.isdisjoint(evaluation["sites"]):
        return UNKNOWN
    return PROBABLY if has_as_many_rows else POSSIBLY


def _repeats(fitted: Mapping[str, float], scored: Mapping[str, Any]) -> bool:
    for name in _CONTINUOUS:
        first, second = fitted.get(name), scored.get(name)
        if first is None or second is None:
            continue
        if name == "r2":
            # The R² of a close fit is nearly 1 on any rows, so compare what it leaves unexplained.
            first, second = 1 - first, 1 - second
        return first > _AGREEMENT and math.isclose(first, second, rel_tol=_AGREEMENT)
    return False
