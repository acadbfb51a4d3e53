"""What `--inference` adds to a result: the table of coefficients, and what to know about it."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsadmm.data.messages import counted, listed
from dsadmm.job.findings import Inference
from dsadmm.job.outcome import Outcome
from dsadmm.job.plan import Job
from dsadmm.linalg.arrays import Array, Indices
from dsadmm.losses import loss_for
from dsadmm.model import Model
from dsadmm.notices import Notice
from dsadmm.settings import Settings
from dsadmm.task import WeightKind

_ENOUGH_CLUSTERS = 30


def table(job: Job, outcome: Outcome, names: list[str], outputs: int) -> dict[str, Any]:
    """Return run.json's `inference`. `names` are the coefficients', in the outcome's order."""
    inference = outcome.findings.inference
    assert inference is not None and outcome.model is not None
    loss = loss_for(job.settings)
    aic = None
    if outcome.chosen.get("weight_kind") != WeightKind.SAMPLING:  # whose scale is arbitrary
        aic = 2 * (inference.parameters - inference.log_likelihood)
    rows = _coefficient_rows(inference, outcome.model + 0.0, names, loss.has_dispersion)
    return {
        "errors": "robust" if inference.is_robust else job.settings.inference,
        "clusters": inference.clusters,
        "statistic": "t" if loss.has_dispersion else "z",
        "ratio": loss.ratio,
        "deviance": inference.deviance if loss.shows_deviance else None,
        "log_likelihood": inference.log_likelihood,
        "aic": aic,
        "residual_df": inference.residual_freedom,
        "terms": [rows[j] for j in table_order(len(names), outputs, job.settings)],
    }


def table_order(coefficients: int, outputs: int, settings: Settings) -> Indices:
    """Return the coefficients' places in the table's order: by class, each with intercept first."""
    places = np.arange(coefficients).reshape(-1, outputs)
    return np.roll(places, settings.intercept, axis=0).T.ravel()


def _coefficient_rows(
    inference: Inference, x: Array, names: list[str], is_t: bool
) -> list[dict[str, Any]]:
    from scipy.special import ndtr, ndtri, stdtr, stdtrit

    freedom = inference.residual_freedom
    errors = np.where(inference.errors > 0, inference.errors, np.nan)
    statistics = x / errors
    tails = stdtr(freedom, -np.abs(statistics)) if is_t else ndtr(-np.abs(statistics))
    reach = errors * (stdtrit(freedom, 0.975) if is_t else ndtri(0.975))
    estimates = np.where(np.isin(np.arange(len(x)), inference.aliased), np.nan, x)
    keys = "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"
    values = np.column_stack([estimates, errors, statistics, 2 * tails, x - reach, x + reach])
    return [
        {"term": name, **dict(zip(keys, cells_of(row), strict=True))}
        for name, row in zip(names, values, strict=True)
    ]


def cells_of(values: Array) -> list[float | None]:
    """Return the numbers as a table's cells, in which None stands for NaN."""
    return [None if value != value else value for value in values.tolist()]


def notices(job: Job, outcome: Outcome, model: Model, names: list[str]) -> list[Notice]:
    """Return what a reader of the table should know."""
    inference = outcome.findings.inference
    assert inference is not None
    found = _of_weights(job.settings, outcome) + _of_sandwich(job.settings, inference)
    if aliased := [names[j] for j in inference.aliased]:
        text = (
            f"aliased, and so given no estimate: {listed(aliased, 20)}. Each is constant, or "
            "follows from the columns before it but for rounding. If it is a power of a large "
            "number such as a year, subtract a typical value first"
        )
        found.append(Notice.warning("aliased-terms", text))
    if separated := [names[j] for j in inference.separated]:
        text = (
            f"separation: the estimates of {listed(separated, 20)} grow without bound, so they "
            "mean nothing and have no standard errors. Merge rare categories, or give --l2 "
            "without --inference"
        )
        found.append(Notice.warning("separated-terms", text))
    if model.family.has_dispersion and inference.residual_freedom <= 0:
        text = "there are no more rows than coefficients, so there are no standard errors"
        found.append(Notice.warning("no-standard-errors", text))
    return found


def _of_weights(settings: Settings, outcome: Outcome) -> list[Notice]:
    """Say what the weights were taken for, if the job did not name their kind."""
    kind = outcome.chosen.get("weight_kind")
    if settings.weight_kind is not None or kind is None:
        return []
    if kind == WeightKind.SAMPLING:
        text = "the weights are not whole numbers, and were taken as sampling weights"
        return [Notice.info("sampling-weights", f"{text} (see --weight-kind)")]
    if kind == WeightKind.FREQUENCY:
        taken = "are whole numbers, and were taken as frequencies: a weight of 2 counts a row twice"
    else:
        taken = "are not whole numbers, and were taken as precisions, as R does"
    text = (
        f"the weights {taken}. If they are survey or inverse-probability weights, the standard "
        "errors are wrong: give --weight-kind sampling. To confirm them, give "
        f"--weight-kind {kind}"
    )
    return [Notice.warning("weight-kind-assumed", text)]


def _of_sandwich(settings: Settings, inference: Inference) -> list[Notice]:
    found = []
    if inference.is_robust and settings.inference != "robust":
        cause = "--cluster" if inference.clusters else "--weight-kind sampling"
        text = f"the standard errors are robust ones, since {cause} allows no others"
        found.append(Notice.info("robust-errors-used", text))
    if inference.clusters == 1:
        text = "all rows are in one cluster, so there are no standard errors"
        found.append(Notice.warning("no-standard-errors", text))
    elif inference.clusters and inference.clusters < _ENOUGH_CLUSTERS:
        text = (
            f"there are only {counted(inference.clusters, 'cluster')}. With fewer than about "
            f"{_ENOUGH_CLUSTERS}, clustered standard errors tend to be too small"
        )
        found.append(Notice.warning("few-clusters", text))
    return found
