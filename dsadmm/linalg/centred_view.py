"""The design of a large dense shard, without a second copy of its rows."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dsadmm.linalg.arrays import Array, Indices
from dsadmm.linalg.design import Design

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LARGE_CELLS = 1 << 21  # up to here a copy costs little, and its products take fewer calls
# A centre may be this many median distances from its column. Implicit centring then loses about
# two bits to cancellation, as it may in a sparse design.
_NEAR = 4


def design_of(X: Array | csr_array, intercept: bool, centre: Array | None) -> Design:
    """A `Design`, which shares X's memory if X is large, tall and nearly centred."""
    is_tall = X.shape[0] > X.shape[1]  # a wide one is solved by its kernel, which needs A whole
    if intercept and is_tall and isinstance(X, np.ndarray) and X.size > _LARGE_CELLS:
        shift = np.zeros(X.shape[1]) if centre is None else centre
        distance = np.median(np.abs(X[:: len(X) // 100 + 1] - shift), axis=0)
        if (np.abs(shift) <= _NEAR * distance).all():
            return CentredView(X, shift)
    return Design(X, intercept, centre)


class CentredView(Design):
    """Products and Gram matrices come from X itself. What needs A whole makes the copy, once."""

    def __init__(self, X: Array, centre: Array) -> None:
        self._X, self._centre = np.ascontiguousarray(X, dtype=np.float64), centre
        self.rows, self.dimension = len(X), len(centre) + 1
        self.sparse, self.entries, self._shift = False, self.rows * self.dimension, None

    @cached_property
    def _matrix(self) -> Array:
        return self._block(slice(None))

    def times(self, x: Array) -> Array:
        product = self._X @ x[:-1]
        product += x[-1] - self._centre @ x[:-1]
        return product

    def transposed_times(self, r: Array) -> Array:
        total = r.sum(axis=0)
        return np.concatenate([self._X.T @ r - np.multiply.outer(self._centre, total), [total]])

    def gram_diagonal(self, weights: Array | None = None) -> Array:
        weights = np.ones(self.rows) if weights is None else weights
        parts = [Design(block, False).gram_diagonal(weights[rows]) for rows, block in self.blocks()]
        return np.sum(parts, axis=0)

    def subset(self, rows: Indices | slice) -> Design:
        return Design(self._X[rows], True, self._centre)

    def _block(self, rows: slice) -> Array:
        return self.subset(rows).dense()
