"""Wald's test of each whole term, such as a text column with all its categories."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsadmm.job.findings import Inference
from dsadmm.linalg.arrays import Array

# A correlation matrix has no inverse if its least eigenvalue is below this part of its greatest.
# That happens if a term has at least as many coefficients as the job has clusters.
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
    # The correlations have no units, so their eigenvalues can be compared with each other.
    errors = np.sqrt(covariance.diagonal())
    correlation = covariance / errors / errors[:, None]
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)  # from the least up
    if eigenvalues[0] <= _SINGULAR * eigenvalues[-1]:
        return None
    components = eigenvectors.T @ (estimates / errors)
    return float(np.square(components) @ (1 / eigenvalues))
