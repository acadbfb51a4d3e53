"""Columns that follow from those before them. Under `--inference` they get no coefficient, as in R.

A column may follow from the others only nearly, as the cube of a year does from the year and its
square. A fit would gain from it, though its error can't be computed. So the set-up sum finds such
columns, and every peer sets them to zero before any method runs.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array, Indices, symmetric, upper
from dsadmm.linalg.moments import ColumnSums, Moments
from dsadmm.task import Target

_ALIASED = 1e-11  # a column is aliased if those before it explain all but this part of its variance


def null_hessian(problem: LocalProblem) -> Array | None:
    """Return this peer's part of a Cox loss's Hessian at zero, or None for any other loss.

    Other losses are judged by the columns' Gram matrix. That won't do for a Cox loss, which can't
    see a column that is constant in every risk set, however much it varies between them.
    """
    if problem.loss.target is not Target.TIME:
        return None
    design = problem.design(None)
    hessian = problem.rows().hessian(np.zeros(design.rows))
    return upper(hessian.gram(design, np.arange(design.dimension))) / problem.total_rows


def visible_gram(columns: Moments, null: Array | None) -> Array:
    """Return the columns' Gram matrix as the loss sees it. `null` is the summed `null_hessian`."""
    assert columns.gram is not None
    if null is None:
        return columns.gram
    # The Hessian grows with the share of rows that end in an event, and a Gram matrix does not.
    return symmetric(null) / (columns.target_mean or 1.0)


def aliased_columns(problem: LocalProblem, columns: Moments, gram: Array) -> Indices:
    """Return the shard's columns that are constant, or that follow from those before them."""
    # Every output of a multinomial model has the same columns, so the first stands for all.
    first_output = slice(None, None, problem.outputs)
    gram = gram[first_output, first_output]
    variances = columns.squares[first_output]
    is_constant = columns.flat[first_output]

    order = _order_of_precedence(problem, len(gram))
    kept = _independent_columns(gram, variances, order[~is_constant[order]])
    return np.setdiff1d(order, kept).astype(np.intp)


def _order_of_precedence(problem: LocalProblem, width: int) -> Indices:
    """Return the columns in the order in which they are kept: intercept, sites, then features.

    The design holds them the other way round, with the features first and the intercept last.
    """
    features = problem.shard.X.shape[1] - problem.indicators
    intercept_and_sites = np.arange(features, width)[::-1]
    return np.concatenate([intercept_and_sites, np.arange(features)])


def _independent_columns(gram: Array, variances: Array, candidates: Indices) -> list[int]:
    """Return the candidates that do not follow from those before them.

    This is a Cholesky factorisation in the candidates' order, which skips each column that adds
    nothing.
    """
    kept: list[int] = []
    lower = np.zeros(gram.shape)
    for j in candidates:
        factor = lower[:, : len(kept)]
        unexplained = gram[j] - factor[j] @ factor.T
        if unexplained[j] > _ALIASED * variances[j]:
            lower[:, len(kept)] = unexplained / math.sqrt(unexplained[j])
            kept.append(j)
    return kept


def problem_without(problem: LocalProblem, columns: Indices) -> LocalProblem:
    """Return the problem with these columns set to zero. The others keep their places."""
    X = problem.shard.X.copy()
    if isinstance(X, np.ndarray):
        X[:, columns] = 0.0
    else:
        X.data[np.isin(X.indices, columns)] = 0.0
        X.eliminate_zeros()
    return replace(problem, shard=replace(problem.shard, X=X))


def sums_without(total: ColumnSums, columns: Indices) -> ColumnSums:
    """Return the moments that all peers' columns have after `problem_without`."""
    assert total.triangle is not None
    kept = np.ones(len(total.mean))
    kept[columns] = 0.0
    return replace(
        total,
        mean=total.mean * kept,
        squares=total.squares * kept,
        triangle=total.triangle * upper(np.outer(kept, kept)),
        bulk=total.bulk * kept[:-1],  # it lacks the last entry, which is the target's
    )
