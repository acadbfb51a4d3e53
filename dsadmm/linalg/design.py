"""A shard's rows as a linear operator."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.linalg.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Up to this many cells a dense product takes less time than SciPy needs to start a sparse one.
_SMALL = 40_000
_BLOCK_CELLS = 1 << 16
_KEPT_CELLS = 1 << 21  # a sparse design up to this size keeps a dense copy for its Gram matrices
# Multiply-adds of dense BLAS in the time of one in a product of sparse matrices.
_DENSE_ADVANTAGE = 100


class Design:
    """A = [X − 1·centreᵀ, 1], of shape (rows, dimension). The intercept is the last coordinate.

    Sparse X stays sparse, and is centred implicitly, unless dense is smaller or faster.
    """

    def __init__(self, X: Array | csr_array, intercept: bool, centre: Array | None = None) -> None:
        if centre is not None and not intercept:
            raise ValueError("only a design with an intercept can be centred")
        rows, features = X.shape
        if isinstance(X, np.ndarray) or _better_dense(X):
            cells = X if isinstance(X, np.ndarray) else X.toarray()
            if intercept:
                matrix = np.empty((rows, features + 1))
                matrix[:, features] = 1.0
                np.subtract(cells, 0.0 if centre is None else centre, out=matrix[:, :features])
                cells = matrix
            self._hold(np.asarray(cells, dtype=np.float64), None)
        elif intercept:
            self._hold(*_sparse_with_intercept(X, centre))
        else:
            self._hold(X.tocsr().astype(np.float64, copy=False), None)

    def _hold(self, matrix: Any, shift: Array | None) -> None:
        """A = matrix − 1·shiftᵀ. Only a sparse matrix has a shift."""
        self._matrix, self._transposed, self._shift = matrix, matrix.T, shift
        self.sparse = not isinstance(matrix, np.ndarray)
        self.rows: int = matrix.shape[0]
        self.dimension: int = matrix.shape[1]
        self.entries: int = matrix.size  # stored, so the cost of one product

    def times(self, x: Array) -> Array:
        """A·x, for a vector or for columns."""
        product = self._matrix @ x
        if self._shift is not None:
            product -= self._shift @ x
        return product

    def transposed_times(self, r: Array) -> Array:
        """Aᵀ·r, for a vector or for columns."""
        product = self._transposed @ r
        if self._shift is not None:
            product -= np.multiply.outer(self._shift, r.sum(axis=0))
        return product

    def gram(self, weights: Array | None = None) -> Array:
        """Aᵀ·diag(weights)·A, dense, for weights ≥ 0."""
        roots = np.ones(self.rows) if weights is None else np.sqrt(weights)
        if self.gram_cost < self.rows * self.dimension**2 / _DENSE_ADVANTAGE:
            weighted = self._with_entries(
                self._matrix.data * np.repeat(roots, np.diff(self._matrix.indptr))
            )
            gram = (weighted.T @ weighted).toarray()
            if self._shift is not None:
                cross = np.outer(weighted.T @ roots - roots @ roots / 2 * self._shift, self._shift)
                gram -= cross + cross.T
            return gram
        gram = np.zeros((self.dimension, self.dimension))
        for rows, block in self.blocks():
            weighted = block if weights is None else block * roots[rows, None]
            gram += weighted.T @ weighted
        return gram

    @cached_property
    def gram_cost(self) -> float:
        """The time of `gram`, in sparse multiply-adds."""
        dense = self.rows * self.dimension**2 / _DENSE_ADVANTAGE
        if not self.sparse:
            return dense
        return min(dense, float(np.square(np.diff(self._matrix.indptr), dtype=np.float64).sum()))

    def gram_diagonal(self, weights: Array | None = None) -> Array:
        """The diagonal of `gram`."""
        weights = np.ones(self.rows) if weights is None else weights
        if not self.sparse:
            return np.einsum("i,ij,ij->j", weights, self._matrix, self._matrix)
        squares = self._with_entries(self._matrix.data**2).T @ weights
        if self._shift is not None:
            squares += self._shift * (
                weights.sum() * self._shift - self._transposed @ (2 * weights)
            )
        return np.maximum(squares, 0.0)

    @cached_property
    def column_norms(self) -> Array:
        return np.sqrt(self.gram_diagonal())

    def kernel(self, weights: Array) -> Array:
        """A·diag(weights)·Aᵀ, dense, for weights ≥ 0."""
        if not self.sparse:
            weighted = self._matrix * np.sqrt(weights)
            return weighted @ weighted.T
        weighted = self._with_entries(self._matrix.data * weights[self._matrix.indices])
        kernel = (weighted @ self._transposed).toarray()
        if self._shift is not None:
            cross = weighted @ self._shift - weights @ self._shift**2 / 2
            kernel -= cross + cross[:, None]
        return kernel

    def kernel_operator(self, weights: Array) -> Callable[[Array], Array]:
        """r ↦ kernel(weights)·r, at a cost that does not depend on the empty columns."""
        if not self.sparse:
            return lambda r: self.times(weights * self.transposed_times(r))
        matrix = self._matrix
        used = np.bincount(matrix.indices, minlength=self.dimension) > 0
        places = np.cumsum(used, dtype=matrix.indices.dtype) - 1
        entries = matrix.data * np.sqrt(weights)[matrix.indices]
        shape = self.rows, np.count_nonzero(used)
        packed = type(matrix)((entries, places[matrix.indices], matrix.indptr), shape=shape)
        transposed, cross = packed.T, np.zeros(self.rows)
        if self._shift is not None:
            cross = matrix @ (weights * self._shift) - weights @ self._shift**2 / 2
        return lambda r: packed @ (transposed @ r) - cross * r.sum() - cross @ r

    def kernel_diagonal(self, weights: Array) -> Array:
        """The diagonal of `kernel`."""
        if not self.sparse:
            return np.einsum("j,ij,ij->i", weights, self._matrix, self._matrix)
        squares = self._with_entries(self._matrix.data**2) @ weights
        if self._shift is not None:
            squares += weights @ self._shift**2 - self._matrix @ (2 * weights * self._shift)
        return np.maximum(squares, 0.0)

    def subset(self, rows: NDArray[np.intp] | slice) -> Design:
        """The design of some of the rows."""
        part = Design.__new__(Design)
        matrix = self._matrix[rows]
        if self.sparse and _better_dense(matrix):
            part._hold(self._densified(matrix), None)
        else:
            part._hold(matrix, self._shift)
        return part

    def columns(self, indices: NDArray[np.intp]) -> Design:
        """The design of some of the columns, whose indices are in rising order."""
        if len(indices) == self.dimension:
            return self
        part = Design.__new__(Design)
        part._hold(self._matrix[:, indices], None if self._shift is None else self._shift[indices])
        return part

    def gram_of(self, indices: NDArray[np.intp], weights: Array) -> Array:
        """The `gram` of some of the columns."""
        return self.columns(indices).gram(weights)

    def combined(self, mixture: csr_array, factors: Array | None = None) -> Array:
        """Return mixture·diag(factors)·A, dense."""
        if factors is not None:
            mixture = mixture.copy()
            mixture.data *= factors[mixture.indices]
        product = mixture @ self._matrix
        product = product.toarray() if self.sparse else product
        if self._shift is not None:
            product -= np.outer(mixture.sum(axis=1), self._shift)
        return product

    def dense(self) -> Array:
        """A as an array, not to be written to."""
        return self._densified(self._matrix)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """A in dense pieces of consecutive rows, none much larger than `gram`'s result."""
        step = max(_BLOCK_CELLS // max(self.dimension, 1), self.dimension)
        for start in range(0, self.rows, step):
            rows = slice(start, start + step)
            yield rows, self._block(rows)

    def _block(self, rows: slice) -> Array:
        is_small = self.rows * self.dimension <= _KEPT_CELLS
        return self._cells[rows] if is_small else self._densified(self._matrix[rows])

    @cached_property
    def _cells(self) -> Array:
        return self.dense()

    def _densified(self, matrix: Any) -> Array:
        if not self.sparse:
            return matrix
        cells = matrix.toarray()
        if self._shift is not None:
            cells -= self._shift
        return cells

    def _with_entries(self, data: Array) -> csr_array:
        matrix = self._matrix
        return type(matrix)((data, matrix.indices, matrix.indptr), shape=matrix.shape)


class Repeated(Design):
    """A ⊗ I, for a model with several outputs: coordinates and rows both go output by output.

    It has the products and the Gram matrices of a design, but not its kernels or its parts.
    """

    def __init__(self, single: Design, outputs: int) -> None:
        self.single, self.outputs = single, outputs
        self.rows, self.dimension, self.entries = (
            outputs * count for count in (single.rows, single.dimension, single.entries)
        )
        self.gram_cost = outputs * single.gram_cost

    def times(self, x: Array) -> Array:
        product = self.single.times(x.reshape(self.single.dimension, -1))
        return product.reshape(self.rows, *x.shape[1:])

    def transposed_times(self, r: Array) -> Array:
        width = self.outputs * math.prod(r.shape[1:])
        product = self.single.transposed_times(r.reshape(self.single.rows, width))
        return product.reshape(self.dimension, *r.shape[1:])

    def gram_of(self, indices: NDArray[np.intp], weights: Array) -> Array:
        gram = np.zeros((len(indices), len(indices)))
        for output in range(self.outputs):
            own = np.flatnonzero(indices % self.outputs == output)
            columns = indices[own] // self.outputs
            gram[np.ix_(own, own)] = self.single.gram_of(columns, weights[output :: self.outputs])
        return gram

    def gram_diagonal(self, weights: Array | None = None) -> Array:
        weights = np.ones(self.rows) if weights is None else weights
        parts = [self.single.gram_diagonal(weights[k :: self.outputs]) for k in range(self.outputs)]
        return np.column_stack(parts).ravel()


def _better_dense(X: csr_array) -> bool:
    return bool(X.shape[0] * X.shape[1] <= max(_SMALL, 1.5 * X.nnz))


def _sparse_with_intercept(X: csr_array, centre: Array | None) -> tuple[csr_array, Array | None]:
    from scipy.sparse import csr_array, hstack

    rows, features = X.shape
    ones = csr_array(np.ones((rows, 1)))
    matrix = hstack([csr_array(X, dtype=np.float64), ones], format="csr")
    if centre is None or not centre.any():
        return matrix, None
    # A nearly full column may have a mean far above its spread, which implicit centring would
    # lose to cancellation. Centring it here costs few new entries.
    shift = np.append(centre, 0.0)
    full = np.bincount(matrix.indices, minlength=features + 1) > 0.9 * rows
    matrix = matrix - ones @ csr_array(np.where(full, shift, 0.0)[None, :])
    shift[full] = 0.0
    return matrix, shift
