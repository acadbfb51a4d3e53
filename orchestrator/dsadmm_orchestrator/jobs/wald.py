"""Wald's test of each whole term, such as a text column with all its categories."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsadmm.job.findings import Inference
from dsadmm.linalg.arrays import Array

# Estimates whose correlation matrix has a smaller eigenvalue vary in fewer directions than there
# are estimates. That happens if a term has more coefficients than the job has clusters.
_SINGULAR = 1e-13


def term_tests(inference: Inference, x: Array, terms: Sequence[str]) -> list[dict[str, Any]]:
    """Return the rows of tests.csv. `terms` names the term of each coefficient that is tested.

    Aliased coefficients take no part. None stands for an empty cell.
    """
    from scipy.special import chdtrc

    covariance = inference.covariance_matrix()
    if covariance is None:
        return []
    aliased = set(inference.aliased.tolist())
    places: dict[str, list[int]] = {term: [] for term in terms}
    for place, term in enumerate(terms):
        if place not in aliased:
            places[term].append(place)
    rows = []
    for term, own in places.items():
        statistic = _statistic(x[own], covariance[np.ix_(own, own)])
        p_value = None if statistic is None else float(chdtrc(len(own), statistic))
        rows.append({"term": term, "df": len(own), "statistic": statistic, "p_value": p_value})
    return rows


def _statistic(estimates: Array, covariance: Array) -> float | None:
    """Return bᵀ·V⁻¹·b, or None if the covariance V is not known or has no inverse."""
    if not len(estimates) or np.isnan(covariance).any():
        return None
    errors = np.sqrt(covariance.diagonal())
    variances, directions = np.linalg.eigh(covariance / errors / errors[:, None])
    if variances[0] <= _SINGULAR * variances[-1]:
        return None
    return float(np.square(directions.T @ (estimates / errors)) @ (1 / variances))
