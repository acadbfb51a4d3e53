"""Columns that follow from those before them. As in R, such a column gets no coefficient.

A column may follow from the others only nearly, as the cube of a year does from the year and its
square. A fit then gains from it, though its error can't be computed. So the model is fitted again
without the aliased columns, and all that is reported comes from that one fit.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array, Indices
from dsadmm.linalg.moments import Moments

_ALIASED = 1e-11  # a column is aliased if those before it explain all but this part of its variance


def independent_coefficients(problem: LocalProblem, columns: Moments, gram: Array) -> Indices:
    """Return the coefficients that are not aliased, judged by this matrix of the columns."""
    # The intercept and the sites come first.
    features = (problem.shard.X.shape[1] - problem.indicators) * problem.outputs
    order = np.r_[np.arange(features, problem.dimension)[::-1], np.arange(features)]
    # A Cholesky factorisation in that order, which skips each column that adds nothing.
    kept: list[int] = []
    lower = np.zeros_like(gram)
    for j in order[~columns.flat[order]]:
        rest = gram[j] - lower[j, : len(kept)] @ lower[:, : len(kept)].T
        if rest[j] > _ALIASED * columns.squares[j]:
            lower[:, len(kept)] = rest / math.sqrt(rest[j])
            kept.append(j)
    return np.sort(kept).astype(np.intp)


def without_columns_of(problem: LocalProblem, coefficients: Indices) -> LocalProblem:
    """Return the problem with these coefficients' columns set to zero. The others keep places."""
    X = problem.shard.X.copy()
    columns = coefficients // problem.outputs
    if isinstance(X, np.ndarray):
        X[:, columns] = 0.0
    else:
        X.data[np.isin(X.indices, columns)] = 0.0
        X.eliminate_zeros()
    return replace(problem, shard=replace(problem.shard, X=X))
