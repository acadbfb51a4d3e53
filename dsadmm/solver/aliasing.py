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
    """Return this peer's part of the Hessian at zero, if the columns' Gram matrix won't do.

    A loss of times can't see a column that is constant in every risk set, however much it varies.
    """
    if problem.loss.target is not Target.TIME:
        return None
    design = problem.design(None)
    hessian = problem.rows().hessian(np.zeros(design.rows))
    return upper(hessian.gram(design, np.arange(design.dimension))) / problem.total_rows


def visible_gram(columns: Moments, null: Array | None) -> Array:
    """Return the columns' Gram matrix as the loss sees it. `null` is the summed `null_hessian`."""
    assert columns.gram is not None
    return columns.gram if null is None else symmetric(null) / (columns.target_mean or 1.0)


def aliased_columns(problem: LocalProblem, columns: Moments, gram: Array) -> Indices:
    """Return the shard's columns that are constant, or that follow from those before them."""
    each = slice(None, None, problem.outputs)  # every output has the same columns
    gram, squares, is_flat = gram[each, each], columns.squares[each], columns.flat[each]
    # The intercept and the sites come first.
    features = problem.shard.X.shape[1] - problem.indicators
    order = np.r_[np.arange(features, len(gram))[::-1], np.arange(features)]
    # A Cholesky factorisation in that order, which skips each column that adds nothing.
    kept: list[int] = []
    lower = np.zeros(gram.shape)
    for j in order[~is_flat[order]]:
        rest = gram[j] - lower[j, : len(kept)] @ lower[:, : len(kept)].T
        if rest[j] > _ALIASED * squares[j]:
            lower[:, len(kept)] = rest / math.sqrt(rest[j])
            kept.append(j)
    return np.setdiff1d(order, kept).astype(np.intp)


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
        spread=total.spread * kept,
        bulk=total.bulk * kept[:-1],
    )
