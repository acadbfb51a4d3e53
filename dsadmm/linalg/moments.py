"""Means and second moments of the columns, and the centred coordinates that they define."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsadmm.linalg.arrays import Array, Pack, Shard
from dsadmm.linalg.design import Design

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A column whose spread is below this part of its mean is constant but for rounding.
_CONSTANT = 1e-14
_DOMINANT = 0.1  # of a column's sum of squares, in one entry


def measure(shard: Shard, full: bool) -> Pack:
    """Row count, means and scatter about them: the upper triangle if `full`, else the diagonal."""
    X, y = shard.X, shard.y
    rows, features = X.shape
    mean = np.asarray(X.sum(axis=0), dtype=float).ravel() / max(rows, 1)
    design = Design(X, True, mean)
    squares = design.gram_diagonal()[:features]
    level = y.sum() / max(rows, 1)
    return {
        "mean": mean,
        "scatter": upper(design.gram()[:features, :features]) if full else squares,
        "spread": squares,
        "bulk": _bulk(X),
        "entries": np.array([(X != 0).sum()], dtype=float),
        "target": np.array([rows, level, np.square(y - level).sum()]),
    }


def _bulk(X: Array | csr_array) -> Array:
    """Each column's sum of squares without the few entries that dominate it.

    It is rounded up to a power of two, so that it does not give those entries away.
    """
    rows, features = X.shape
    if isinstance(X, np.ndarray):
        squares = np.square(X - np.median(X[:: rows // 100 + 1], axis=0)) if rows else X
        kept = squares.sum(axis=0, where=squares <= _DOMINANT * squares.sum(axis=0))
    else:
        squares = np.square(X.data, dtype=float)
        small = squares <= _DOMINANT * np.bincount(X.indices, squares, features)[X.indices]
        kept = np.bincount(X.indices, squares * small, features)
    return np.ldexp(np.sign(kept, dtype=float), np.frexp(kept)[1])


def merge(a: Pack, b: Pack) -> Pack:
    """Chan's update, which loses nothing to a mean far above the spread."""
    rows = a["target"][0] + b["target"][0]
    part = b["target"][0] / max(rows, 1)
    weight = a["target"][0] * part
    shift, step = b["mean"] - a["mean"], b["target"][1] - a["target"][1]
    between = shift**2 if len(a["scatter"]) == len(shift) else upper(np.outer(shift, shift))
    target_scatter = a["target"][2] + b["target"][2] + weight * step**2
    return {
        "mean": a["mean"] + part * shift,
        "scatter": a["scatter"] + b["scatter"] + weight * between,
        "spread": np.hypot(a["spread"], b["spread"]),
        "bulk": a["bulk"] + b["bulk"],
        "entries": a["entries"] + b["entries"],
        "target": np.array([rows, a["target"][1] + part * step, target_scatter]),
    }


def weigh(design: Design, weights: Array, rows: int, full: bool) -> Pack:
    """One peer's term of Aᵀ·diag(weights)·A/m. `spread` merges by hypot, `gram` by adding."""
    squares = design.gram_diagonal(weights) / rows
    return {"gram": upper(design.gram(weights)) / rows if full else squares, "spread": squares}


def diagonal(gram: Array) -> Array:
    return gram.diagonal() if gram.ndim == 2 else gram


def upper(matrix: Array) -> Array:
    return matrix[~np.tri(len(matrix), k=-1, dtype=bool)]


def symmetric(triangle: Array, size: int) -> Array:
    """The matrix whose `upper` is `triangle`."""
    matrix = np.empty((size, size))
    above = ~np.tri(size, k=-1, dtype=bool)
    matrix[above] = matrix.T[above] = triangle
    return matrix


@dataclass(frozen=True)
class Frame:
    """Coordinates in which the columns are centred. Only the intercept, which is last, differs."""

    centre: Array | None = None  # None leaves the data's own

    def model_in(self, model: Array) -> Array:
        return model if self.centre is None else self._shifted(model, self.centre)

    def model_out(self, x: Array) -> Array:
        return x if self.centre is None else self._shifted(x, -self.centre)

    def gradient_in(self, gradient: Array) -> Array:
        return gradient if self.centre is None else self._tilted(gradient, -self.centre)

    def gradient_out(self, gradient: Array) -> Array:
        return gradient if self.centre is None else self._tilted(gradient, self.centre)

    @staticmethod
    def _shifted(x: Array, centre: Array) -> Array:
        return np.append(x[:-1], x[-1] + centre @ x[:-1])

    @staticmethod
    def _tilted(gradient: Array, centre: Array) -> Array:
        return np.append(gradient[:-1] + gradient[-1] * centre, gradient[-1])


class Moments:
    """The network's merged `measure`. `gram` is AᵀA/m in `frame`, as a matrix or its diagonal."""

    def __init__(self, total: Pack, intercept: bool, full: bool) -> None:
        rows, level, target_scatter = total["target"].tolist()
        self.rows = rows = max(rows, 1)
        self.target_mean, self.target_variance = level, target_scatter / rows
        self.target_size = math.sqrt(self.target_variance + level**2)
        mean = total["mean"]
        self.density = float(total["entries"][0]) / max(rows * len(mean), 1)
        gram, spread = total["scatter"] / rows, total["spread"] / rows
        gram = symmetric(gram, len(mean)) if full else gram
        self.frame = Frame(mean if intercept else None)
        if intercept:
            gram, spread, mean = np.pad(gram, (0, 1)), np.append(spread, 0.0), np.append(mean, 0.0)
            gram[(-1,) * gram.ndim] = 1.0
        else:
            gram = gram + (np.outer(mean, mean) if full else mean**2)
        self.gram: Array = gram
        self.spread: Array = spread
        # Each column's mean square. One that is constant or zero is given a scale all the same.
        squares = diagonal(gram)
        self.flat = squares <= (_CONSTANT * mean) ** 2
        self.squares: Array = np.where(self.flat, np.where(mean**2 > 0, mean**2, 1.0), squares)
        # Below 1 where a few outliers make up a column's scale, and say little of the other rows.
        bulk = np.pad(total["bulk"], (0, int(intercept))) / rows
        if not intercept:
            bulk[2 * mean**2 > squares] = 0.0  # an offset makes up the scale, and all rows share it
        self.typical: Array = np.sqrt(
            np.where(bulk > 0, np.minimum(30 * bulk / self.squares, 1), 1)
        )
