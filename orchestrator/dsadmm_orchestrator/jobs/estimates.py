"""What `--inference` adds to a result: the table of coefficients, and what to know about it."""

from __future__ import annotations

import math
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
_UPPER_LEVEL = 0.975  # of a 95% interval


def table(job: Job, outcome: Outcome, names: list[str], outputs: int) -> dict[str, Any]:
    """Return run.json's `inference`. `names` are the coefficients', in the outcome's order."""
    inference = outcome.findings.inference
    assert inference is not None and outcome.model is not None
    loss = loss_for(job.settings)
    aic = None
    # The likelihood grows with the scale of the weights, which for sampling weights is arbitrary.
    if outcome.chosen.get("weight_kind") != WeightKind.SAMPLING:
        aic = 2 * (inference.parameters - inference.log_likelihood)
    x = outcome.model + 0.0  # which turns -0.0 into 0.0
    rows = _coefficient_rows(inference, x, names, uses_t=loss.has_dispersion)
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
    """Return the coefficients' places in the order of the table's rows.

    A model holds them feature by feature, with the intercept last. The table lists them class by
    class, and each class starts with its intercept.
    """
    places = np.arange(coefficients).reshape(-1, outputs)  # a column for each class
    if settings.intercept:
        places = np.roll(places, 1, axis=0)
    return places.T.ravel()


def _coefficient_rows(
    inference: Inference, x: Array, names: list[str], uses_t: bool
) -> list[dict[str, Any]]:
    """Return a row for each coefficient, by the t distribution or else by the normal one."""
    from scipy.special import ndtr, ndtri, stdtr, stdtrit

    estimates = x.copy()
    estimates[inference.aliased] = np.nan
    errors = np.where(inference.errors > 0, inference.errors, np.nan)
    statistics = x / errors
    if uses_t:
        tails = stdtr(inference.residual_freedom, -np.abs(statistics))
        quantile = stdtrit(inference.residual_freedom, _UPPER_LEVEL)
    else:
        tails = ndtr(-np.abs(statistics))
        quantile = ndtri(_UPPER_LEVEL)
    columns: dict[str, list[Any]] = {
        "term": names,
        "estimate": cells_of(estimates),
        "std_error": cells_of(errors),
        "statistic": cells_of(statistics),
        "p_value": cells_of(2 * tails),
        "conf_low": cells_of(x - quantile * errors),
        "conf_high": cells_of(x + quantile * errors),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def cells_of(values: Array) -> list[float | None]:
    """Return the numbers as a table's cells, in which None stands for NaN."""
    return [None if math.isnan(value) else value for value in values.tolist()]


def notices(job: Job, outcome: Outcome, model: Model, names: list[str]) -> list[Notice]:
    """Return what a reader of the table should know."""
    inference = outcome.findings.inference
    assert inference is not None
    found = _weight_notices(job.settings, outcome) + _robust_notices(job.settings, inference)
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
    elif unmeasured := [names[j] for j in _within_single_clusters(inference)]:
        text = (
            f"there are no clustered standard errors for {listed(unmeasured, 20)}, since the "
            "clusters show no variation in them. That happens if a category has only one cluster"
        )
        found.append(Notice.warning("no-standard-errors", text))
    return found


def _within_single_clusters(inference: Inference) -> Indices:
    """Return the coefficients whose clustered error is zero, with no other notice to say why."""
    if inference.clusters is None or inference.clusters == 1:
        return np.zeros(0, np.intp)
    explained = np.union1d(inference.aliased, inference.separated)
    return np.setdiff1d(np.flatnonzero(inference.errors == 0), explained)


def _weight_notices(settings: Settings, outcome: Outcome) -> list[Notice]:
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
        taken = "are not whole numbers, and were taken as precisions, as in R's lm and glm"
    text = (
        f"the weights {taken}. If they are survey or inverse-probability weights, the standard "
        "errors are wrong: give --weight-kind sampling. To confirm them, give "
        f"--weight-kind {kind}"
    )
    return [Notice.warning("weight-kind-assumed", text)]


def _robust_notices(settings: Settings, inference: Inference) -> list[Notice]:
    """Say why the errors are robust if the job did not ask for that, and warn of few clusters."""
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
