"""Grouped binomial rows, each of which counts the successes in some trials.

Such a row has the loss of two weighted rows of two classes: one for its successes and one for its
failures. The solvers and the scores see only those, and so need know nothing of trials.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.linalg.arrays import Array, Indices, Shard


@dataclass(frozen=True)
class Outcomes:
    """The rows of two classes that a shard's grouped rows stand for. None has a weight of zero."""

    rows: Indices  # the grouped row that each comes from
    y: Array  # +1 for its successes, and -1 for its failures
    weights: Array

    @classmethod
    def of(cls, shard: Shard) -> Outcomes:
        counts = _weighted_counts(shard)
        rows, classes = np.nonzero(counts > 0)
        return cls(rows, np.where(classes, 1.0, -1.0), counts[rows, classes])


def least_loss(shard: Shard) -> float:
    """Return the summed loss of the outcomes if each grouped row's share is predicted exactly.

    R measures the deviance of grouped rows from this model, and not from a loss of zero.
    """
    from scipy.special import xlogy

    counts = _weighted_counts(shard)
    return -float(xlogy(counts, counts / counts.sum(axis=1, keepdims=True)).sum())


def log_orders(shard: Shard) -> float:
    """Return the summed logarithms of the binomial coefficients, which the likelihood includes."""
    from scipy.special import gammaln

    assert shard.trials is not None
    each = gammaln(shard.trials + 1) - gammaln(shard.y + 1) - gammaln(shard.trials - shard.y + 1)
    return float(each.sum() if shard.weights is None else shard.weights @ each)


def _weighted_counts(shard: Shard) -> Array:
    """Return each row's failures and successes, times its weight."""
    assert shard.trials is not None
    counts = np.column_stack([shard.trials - shard.y, shard.y])
    return counts if shard.weights is None else counts * shard.weights[:, None]
