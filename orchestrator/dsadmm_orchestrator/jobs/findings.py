"""The analyst's part of run.json: the model's quality, its coefficient table, and the path of λ."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsadmm.analysis.coordinates import feature_terms, outputs_of
from dsadmm.job.findings import Curve
from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import Job
from dsadmm.linalg.arrays import Array
from dsadmm.losses import loss_for
from dsadmm.model import Model
from dsadmm.notices import Notice, read_notices
from dsadmm.notices import notice_entries as notice_entries
from dsadmm_orchestrator.jobs import estimates
from dsadmm_orchestrator.jobs.wald import term_tests

INTERCEPT = "(intercept)"
SITES = "(site)"  # the term that the sites' intercepts make together
_LARGEST = 20


def of(model: Model, job: Job, outcome: Outcome) -> tuple[dict[str, Any], list[Notice]]:
    """The keys to add to the record, and the notices."""
    assert outcome.model is not None
    found, notices, own, x = dict[str, Any](), list[Notice](), outcome.findings, outcome.model + 0.0
    rows = _term_names(model, job.settings.intercept)
    outputs = len(x) // len(rows)
    names = [f"{each}/{row}" for row in rows for each in model.encoding.classes[-outputs:]] or rows
    if own.measure is not None:
        measure = loss_for(job.settings).measure
        found["in_sample"] = {"mean_deviance" if measure == "deviance" else measure: own.measure}
    if own.deviations is not None:
        scales = np.repeat(own.deviations, outputs)
        effects = x[: len(scales)] * scales
        found["largest"] = [
            {"term": names[j], "estimate": float(x[j]), "standardized": float(effects[j])}
            for j in np.argsort(-np.abs(effects), kind="stable")[:_LARGEST]
            if effects[j]
        ]
        if own.curve:
            found["cv"] = _path(own.curve, job, names, scales)
        if own.inference:
            tests = term_tests(own.inference, x, _tested_terms(model, job, outputs))
            found["inference"] = estimates.table(job, outcome, names, outputs) | {"tests": tests}
            notices = estimates.notices(job, outcome, model, names)
    if model.sites and job.encoding:
        text = (
            "the sites are the peers' parts of the file, so their intercepts depend on --partition"
        )
        notices.append(Notice.warning("sites-are-shards", text))
    if outcome.status is Status.MAX_ROUNDS:
        text = "the job stopped at its round limit, so the model may be far from the optimum"
        notices.append(Notice.warning("round-limit", f"{text} (see --max-rounds)"))
    elif not outcome.certified and not outcome.notices:  # any of those gives the reason
        text = "the model is not certified: it looks optimal, but there is no proof"
        notices.append(Notice.warning("not-certified", text))
    return found, notices


def notices_of(record: dict[str, Any]) -> list[Notice]:
    """The data's notices and then the job's, from a record of any release."""
    texts = [*record["data"]["notices"], *record.get("notices", ())]
    return read_notices({"notices": texts, "diagnostics": record.get("diagnostics")})


def coefficients(record: dict[str, Any], model: Model) -> list[dict[str, Any]]:
    """The rows of coefficients.csv. None stands for an empty cell."""
    if "inference" in record:
        return record["inference"]["terms"]
    has_intercept, rows = record["settings"]["intercept"], list[dict[str, Any]]()
    names = [INTERCEPT, *model.encoding.feature_names, *(f"site={name}" for name in model.sites)]
    shifts = [np.atleast_1d(shift) for shift, _ in model.sites.values()]
    table = np.column_stack([np.atleast_1d(model.intercept), np.atleast_2d(model.coef), *shifts])
    skipped = 1 + model.encoding.features if has_intercept else 0  # the first site is the reference
    for prefix, values in zip(
        [f"{c}/" for c in model.encoding.classes] or [""], table.tolist(), strict=True
    ):
        pairs = enumerate(zip(names, values, strict=True))
        rows += [{"term": prefix + name, "estimate": x} for j, (name, x) in pairs if j != skipped]
    return rows


def covariance(job: Job, outcome: Outcome, model: Model | None) -> Array | None:
    """Return the covariance of the coefficients, in the order of coefficients.csv, if there is one.

    It is not in run.json, since it may hold millions of numbers.
    """
    inference = outcome.findings.inference
    matrix = None if inference is None else inference.covariance_matrix()
    if matrix is None or model is None:
        return None
    outputs = outputs_of(job.settings, model.encoding)
    order = estimates.table_order(len(matrix), outputs, job.settings)
    return matrix[np.ix_(order, order)]


def _tested_terms(model: Model, job: Job, outputs: int) -> list[str]:
    """Name the whole term of each of an outcome's coefficients, up to the intercepts."""
    terms = feature_terms(model.encoding)
    terms += [SITES for _ in list(model.sites)[job.settings.intercept :]]
    return [term for term in terms for _ in range(outputs)]


def _term_names(model: Model, has_intercept: bool) -> list[str]:
    """The layout of an outcome's model: a row for each term, and a column for each fitted class."""
    shifts = [f"site={name}" for name in model.sites][has_intercept:]  # the first is the reference
    return [*model.encoding.feature_names, *shifts, *[INTERCEPT] * has_intercept]


def _path(curve: Curve, job: Job, names: list[str], scales: Array) -> dict[str, Any]:
    columns = curve.lambdas, curve.mean, curve.std_error, curve.nonzero.astype(int)
    keys = "lambda", "mean", "std_error", "nonzero"
    rows = zip(*(column.tolist() for column in columns), strict=True)
    standardized = (curve.coefficients * scales[curve.shown]).T.tolist()
    return {
        "folds": curve.folds,
        "rule": job.settings.cv_rule,
        "chosen": curve.chosen,
        "path": [dict(zip(keys, row, strict=True)) for row in rows],
        "standardized": {names[j]: own for j, own in zip(curve.shown, standardized, strict=True)},
    }
