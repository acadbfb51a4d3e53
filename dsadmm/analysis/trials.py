"""Grouped binomial rows, each of which counts the successes in some trials.

Such a row has the loss of two weighted rows of two classes: one for its successes and one for its
failures. The solvers and the scores see only those, so they know nothing of trials.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.linalg.arrays import Array, Indices, Shard

_SUCCESSES = 1  # their column in `_weighted_counts`


@dataclass(frozen=True)
class Outcomes:
    """The rows of two classes that a shard's grouped rows stand for. None has a weight of zero."""

    rows: Indices  # the grouped row that each comes from
    y: Array  # +1 for its successes, and -1 for its failures
    weights: Array  # the number of those trials, times the grouped row's weight

    @classmethod
    def of(cls, shard: Shard) -> Outcomes:
        """Split each grouped row into its failures and its successes, if it has any."""
        counts = _weighted_counts(shard)
        rows, columns = np.nonzero(counts > 0)
        y = np.where(columns == _SUCCESSES, 1.0, -1.0)
        return cls(rows=rows, y=y, weights=counts[rows, columns])


def least_loss(shard: Shard) -> float:
    """Return the summed loss of the outcomes if each grouped row's share is predicted exactly.

    R measures the deviance of grouped rows from this model, and not from a loss of zero.
    """
    from scipy.special import xlogy

    counts = _weighted_counts(shard)
    shares = counts / counts.sum(axis=1, keepdims=True)
    return -float(xlogy(counts, shares).sum())


def log_binomial_coefficients(shard: Shard) -> float:
    """Return the weighted sum of log(trials choose successes), which the likelihood includes."""
    from scipy.special import gammaln

    assert shard.trials is not None
    each = gammaln(shard.trials + 1) - gammaln(shard.y + 1) - gammaln(shard.trials - shard.y + 1)
    return float(each.sum() if shard.weights is None else shard.weights @ each)


def _weighted_counts(shard: Shard) -> Array:
    """Return a column of each row's failures and one of its successes, times the row's weight."""
    assert shard.trials is not None
    counts = np.column_stack([shard.trials - shard.y, shard.y])
    return counts if shard.weights is None else counts * shard.weights[:, None]
