"""Means and second moments of the columns, and the centred coordinates that they define."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsadmm.linalg.arrays import Array, Rough, Shard, added, symmetric, upper
from dsadmm.linalg.design import Design

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A column whose spread is below this part of its mean is constant but for rounding.
CONSTANT = 1e-14
_PIECE_CELLS = 1 << 19
_SPARSE = 0.1  # data is sparse if fewer of its cells than this are not zero
_DOMINANT = 0.1  # of a column's sum of squares, in one entry


@dataclass(frozen=True)
class ColumnSums:
    """The means of some rows' columns, and their scatter about them. The target is the last."""

    rows: float
    entries: float  # the features' cells that are not zero
    mean: Array
    squares: Array  # the scatter matrix's diagonal
    triangle: Array | None  # all of that matrix, if it may leave a peer
    bulk: Rough  # see `_bulk`
    lightness: float | None = None  # see `_lightness`; None if the rows have no weights

    @classmethod
    def of(cls, shard: Shard, full: bool) -> ColumnSums:
        """The shard's weights, if it has any, are 1 on average over all peers."""
        X, y, weights = shard.X, shard.y, shard.weights
        rows, features = X.shape
        if weights is None:
            mass, totals = rows, np.append(np.asarray(X.sum(axis=0), dtype=float), y.sum())
        else:
            mass, totals = weights.sum(), np.append(weights @ X, weights @ y)
        mean = totals / (mass or 1)
        target = y - mean[-1]
        weighted = target if weights is None else weights * target
        scatter = np.zeros((features + 1,) * (1 + full))
        # In pieces, so that no second copy of a large shard is made.
        step = max(rows * _PIECE_CELLS // max(X.size, 1), features, 1)
        for start in range(0, rows, step):
            part = slice(start, start + step)
            design = Design(X[part], True, mean[:-1])
            own = None if weights is None else weights[part]
            piece = design.gram(own) if full else design.gram_diagonal(own)
            if full:
                piece[:, -1] = design.transposed_times(weighted[part])
            scatter += piece
        scatter[(-1,) * scatter.ndim] = weighted @ target
        squares, triangle = (scatter.diagonal().copy(), upper(scatter)) if full else (scatter, None)
        entries = np.count_nonzero(X if isinstance(X, np.ndarray) else X.data)
        return cls(
            mass,
            float(entries),
            mean,
            squares,
            triangle,
            _bulk(X, mean[:-1], squares[:-1]),
            None if weights is None else _lightness(weights),
        )

    def merge(self, other: ColumnSums) -> ColumnSums:
        """Chan's update, which loses nothing to a mean far above the spread."""
        part = other.rows / (self.rows + other.rows or 1)
        shift, weight = other.mean - self.mean, self.rows * part
        triangle = None
        if self.triangle is not None and other.triangle is not None:
            triangle = self.triangle + other.triangle + weight * upper(np.outer(shift, shift))
        return added(
            self,
            other,
            mean=self.mean + part * shift,
            squares=self.squares + other.squares + weight * shift**2,
            triangle=triangle,
        )


def _lightness(weights: Array) -> float:
    """Return Σ 1/weight², whose total over all peers bounds the least weight from below.

    It is rounded up to a power of two, so that it does not give that weight away.
    """
    total = float(np.sum(np.maximum(weights[weights > 0], 1e-100) ** -2.0))
    return math.ldexp(1.0, math.frexp(total)[1]) if total else 0.0


def _bulk(X: Array | csr_array, mean: Array, scatter: Array) -> Array:
    """Each column's sum of squares without the few entries that dominate it.

    It is rounded up to a power of two, so that it does not give those entries away.
    """
    rows, features = X.shape
    if isinstance(X, np.ndarray):
        median = np.median(X[:: rows // 100 + 1], axis=0) if rows else mean
        kept = scatter + rows * (mean - median) ** 2
        farthest = np.maximum(
            X.max(axis=0, initial=-np.inf) - median, median - X.min(axis=0, initial=np.inf)
        )
        for j in np.flatnonzero(farthest**2 > _DOMINANT * kept):
            squares = np.square(X[:, j] - median[j])
            kept[j] = squares.sum(where=squares <= _DOMINANT * kept[j])
    else:
        squares = np.square(X.data, dtype=float)
        small = squares <= _DOMINANT * np.bincount(X.indices, squares, features)[X.indices]
        kept = np.bincount(X.indices, squares * small, features)
    return np.ldexp(np.sign(kept, dtype=float), np.frexp(kept)[1])


@dataclass(frozen=True)
class Frame:
    """Coordinates in which the columns are centred. Only the intercepts, which are last, differ."""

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
        table = x.reshape(len(centre) + 1, -1)
        return np.append(table[:-1], table[-1] + centre @ table[:-1])

    @staticmethod
    def _tilted(gradient: Array, centre: Array) -> Array:
        table = gradient.reshape(len(centre) + 1, -1)
        return np.append(table[:-1] + np.outer(centre, table[-1]), table[-1])


class Moments:
    """The pooled columns, in centred coordinates if there is an intercept.

    `gram` is AᵀA/m if the peers sent it, and `squares` is its diagonal. `cross` is then Aᵀ·y/m,
    with y centred too if the columns are. Each column stands once for each of the `outputs`.

    With `keeps_zeros`, the columns of sparse data are centred only if their means outweigh their
    spreads. Rows that share few columns are nearly orthogonal, which suits a diagonal metric, and
    centring would give them all a common part.
    """

    def __init__(
        self, total: ColumnSums, intercept: bool, outputs: int = 1, keeps_zeros: bool = False
    ) -> None:
        self.rows = rows = max(total.rows, 1)
        self.least_weight = total.lightness**-0.5 if total.lightness else 1.0  # or more
        mean, variance = total.mean[:-1], total.squares[:-1] / rows
        self.target_mean = float(total.mean[-1])
        self.target_variance = float(total.squares[-1]) / rows
        self.target_size = math.sqrt(self.target_variance + self.target_mean**2)
        self.deviations = np.sqrt(variance)
        centre = mean if intercept else np.zeros_like(mean)
        self.is_sparse = total.entries < _SPARSE * rows * len(mean)
        if keeps_zeros and self.is_sparse:
            centre = np.where(mean**2 > variance, centre, 0.0)
        self.frame = Frame(centre if intercept else None)

        def padded(vector: Array, last: float = 0.0) -> Array:
            return np.repeat(np.append(vector, last) if intercept else vector, outputs)

        self.gram: Array | None = None
        self.cross: Array | None = None
        if total.triangle is not None:
            self.gram = gram = symmetric(total.triangle) / rows
            self.cross = padded(gram[-1, :-1] + (0 if intercept else self.target_mean) * mean)
            if intercept:
                gram[-1] = gram[:, -1] = np.append(np.zeros_like(mean), 1.0)
            else:
                self.gram = gram[:-1, :-1] + np.outer(mean, mean)
            if outputs > 1:
                self.gram = np.asarray(np.kron(self.gram, np.eye(outputs)), float)
        self.mean = padded(mean)
        squares = padded(variance + (mean - centre) ** 2, 1.0)
        # A column that is constant or zero is given a scale all the same.
        self.flat = squares <= (CONSTANT * self.mean) ** 2
        self.squares: Array = np.where(self.flat, np.where(self.mean**2, self.mean**2, 1), squares)
        # Below 1 where a few outliers make up a column's scale, and say little of the other rows.
        bulk = padded(total.bulk / rows)
        if not intercept:
            bulk[2 * self.mean**2 > squares] = 0.0  # the mean makes up the scale, in all rows
        self.typical: Array = np.sqrt(
            np.where(bulk > 0, np.minimum(30 * bulk / self.squares, 1), 1)
        )

    def terms(self, x: Array) -> float:
        """The size of the terms that are summed in a prediction of the model x."""
        return math.sqrt(np.where(self.flat, 0.0, self.squares) @ x**2)
