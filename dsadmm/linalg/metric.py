"""Positive definite metrics M: the penalty of the proxes argmin h(x) + ½‖x − z‖²_M.

A metric never changes. It is factorised when first needed, and its multiples share the factors.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array, Indices, Pack, symmetric, upper
from dsadmm.linalg.cholesky import Cholesky
from dsadmm.linalg.design import Design

# Above this ratio of a low-rank term to its diagonal, the short cuts lose too many digits.
_STIFF = 1e3

T = TypeVar("T")


class Metric(ABC):
    """M, of shape (dimension, dimension). `times` and `solve` take a vector or columns."""

    diagonal: Array  # of M; of its diagonal term alone in a LowRank
    entries: int  # stored, so the cost of one product

    @property
    def dimension(self) -> int:
        return len(self.diagonal)

    @property
    def whole_diagonal(self) -> Array:
        """M_jj for every j."""
        return self.diagonal

    @abstractmethod
    def times(self, x: Array) -> Array:
        """M·x."""

    @abstractmethod
    def solve(self, x: Array) -> Array:
        """M⁻¹·x."""

    @abstractmethod
    def root_times(self, columns: Array) -> Array:
        """R·columns, for an R with M = Rᵀ·R."""

    @abstractmethod
    def root_solve(self, columns: Array) -> Array:
        """R⁻¹·columns."""

    @abstractmethod
    def scaled(self, c: float) -> Metric:
        """c·M, for c > 0."""

    @abstractmethod
    def to_pack(self) -> Pack:
        """What `from_pack` rebuilds M from."""

    @abstractmethod
    def dense(self) -> Array:
        """M as a new array."""

    @abstractmethod
    def block(self, indices: NDArray[np.intp] | slice, extra: Array) -> Metric:
        """The rows and columns `indices` of M + diag(extra)."""

    @abstractmethod
    def kernel(self, design: Design) -> Array:
        """A·M⁻¹·Aᵀ, of shape (rows, rows)."""

    def kernel_operator(self, design: Design) -> Callable[[Array], Array]:
        """r ↦ kernel(design)·r, for more rows than a kernel can be held for."""
        return lambda r: design.times(self.solve(design.transposed_times(r)))

    def magnitude(self, x: Array) -> Array:
        """For x ≥ 0, the size of the terms in M·x: what its rounding error is relative to."""
        roots = self._roots
        scaled = roots * x
        return roots * np.sqrt(scaled @ scaled)

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(self.whole_diagonal)

    @cached_property
    def _inverse_roots(self) -> Array:
        """Of `diagonal`, which in a LowRank is not the whole one."""
        return 1 / np.sqrt(self.diagonal)


class Diagonal(Metric):
    """M = diag(diagonal)."""

    def __init__(self, diagonal: Array) -> None:
        self.diagonal = _positive(diagonal)
        self.entries = self.dimension

    def times(self, x: Array) -> Array:
        return (x.T * self.diagonal).T

    def solve(self, x: Array) -> Array:
        return (x.T / self.diagonal).T

    def root_times(self, columns: Array) -> Array:
        return (columns.T * self._roots).T

    def root_solve(self, columns: Array) -> Array:
        return (columns.T * self._inverse_roots).T

    def scaled(self, c: float) -> Diagonal:
        return Diagonal(c * self.diagonal)

    def to_pack(self) -> Pack:
        return {"diagonal": self.diagonal}

    def dense(self) -> Array:
        return np.diag(self.diagonal)

    def block(self, indices: NDArray[np.intp] | slice, extra: Array) -> Diagonal:
        return Diagonal(self.diagonal[indices] + extra[indices])

    def kernel(self, design: Design) -> Array:
        return design.kernel(1 / self.diagonal)

    def kernel_operator(self, design: Design) -> Callable[[Array], Array]:
        return design.kernel_operator(1 / self.diagonal)

    def magnitude(self, x: Array) -> Array:
        return self.diagonal * x


class Scalar(Diagonal):
    """M = β·I, as in the paper."""

    def __init__(self, beta: float, dimension: int) -> None:
        self.beta = float(beta)
        self.diagonal = np.broadcast_to(_positive(np.array([self.beta])), (dimension,))
        self.entries = dimension

    def scaled(self, c: float) -> Scalar:
        return Scalar(c * self.beta, self.dimension)

    def to_pack(self) -> Pack:
        return {"scalar": np.array([self.beta, self.dimension], dtype=np.float64)}


class Full(Metric):
    """M = matrix, which is symmetric."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix = np.ascontiguousarray(matrix, dtype=np.float64)
        self.diagonal = _positive(matrix.diagonal().copy())
        self.entries = matrix.size
        self._factor: Callable[[], Cholesky] = _once(lambda: Cholesky(matrix))
        self._multiple = 1.0  # of the matrix that `_factor` factorises

    def times(self, x: Array) -> Array:
        return self.matrix @ x

    def solve(self, x: Array) -> Array:
        return self._factor().solve(x) / self._multiple

    def root_times(self, columns: Array) -> Array:
        return self._factor().root_times(columns, self._multiple**0.5)

    def root_solve(self, columns: Array) -> Array:
        return self._factor().root_solve(columns, self._multiple**-0.5)

    def scaled(self, c: float) -> Full:
        other = Full(c * self.matrix)
        other._factor, other._multiple = self._factor, c * self._multiple
        return other

    def to_pack(self) -> Pack:
        return {"triangle": upper(self.matrix)}

    def dense(self) -> Array:
        return self.matrix.copy()

    def block(self, indices: NDArray[np.intp] | slice, extra: Array) -> Full:
        matrix = np.array(self.matrix[indices][:, indices], order="C")
        matrix.reshape(-1)[:: len(matrix) + 1] += extra[indices]
        return Full(matrix)

    def kernel(self, design: Design) -> Array:
        white = self._factor().whiten(design.dense().T)
        return white.T @ white / self._multiple


class LowRank(Metric):
    """M = diag(diagonal) + factor·factorᵀ, with `factor` of shape (dimension, k) and k small."""

    def __init__(self, diagonal: Array, factor: Array) -> None:
        self.diagonal = diagonal = _positive(diagonal)
        # Column-major: BLAS is several times faster on k long columns than on many short rows.
        self.factor = factor = np.asfortranarray(factor, dtype=np.float64)
        self.entries = diagonal.size + factor.size
        self._spectrum = _once(lambda: _spectrum(factor / np.sqrt(diagonal)[:, None]))

    @cached_property
    def whole_diagonal(self) -> Array:
        return self.diagonal + np.einsum("jk,jk->j", self.factor, self.factor)

    def times(self, x: Array) -> Array:
        return (x.T * self.diagonal).T + self.factor @ (self.factor.T @ x)

    def solve(self, x: Array) -> Array:
        basis, squares = self._spectrum()
        white = x.T * self._inverse_roots
        if squares.max(initial=0.0) < _STIFF:
            white -= (white @ basis * (squares / (1 + squares))) @ basis.T
        else:
            # The inverse root, twice: the second pass shrinks what the first lost by cancellation.
            for _ in range(2):
                white -= (white @ basis * (1 - 1 / np.sqrt(1 + squares))) @ basis.T
        return (white * self._inverse_roots).T

    def root_times(self, columns: Array) -> Array:
        basis, squares = self._spectrum()
        white = columns.T / self._inverse_roots
        return (white + (white @ basis * (np.sqrt(1 + squares) - 1)) @ basis.T).T

    def root_solve(self, columns: Array) -> Array:
        basis, squares = self._spectrum()
        white = columns.T - (columns.T @ basis * (1 - 1 / np.sqrt(1 + squares))) @ basis.T
        return (white * self._inverse_roots).T

    def scaled(self, c: float) -> LowRank:
        other = LowRank(c * self.diagonal, np.sqrt(c) * self.factor)
        other._spectrum = self._spectrum
        return other

    def to_pack(self) -> Pack:
        return {"diagonal": self.diagonal, "factor": self.factor}

    def dense(self) -> Array:
        return np.diag(self.diagonal) + self.factor @ self.factor.T

    def block(self, indices: NDArray[np.intp] | slice, extra: Array) -> LowRank:
        return LowRank(self.diagonal[indices] + extra[indices], self.factor[indices])

    def kernel(self, design: Design) -> Array:
        along = self._along(design)
        return design.kernel(1 / self.diagonal) - along @ along.T

    def kernel_operator(self, design: Design) -> Callable[[Array], Array]:
        along, of_diagonal = self._along(design), design.kernel_operator(1 / self.diagonal)
        return lambda r: of_diagonal(r) - along @ (r @ along)

    def _along(self, design: Design) -> Array:
        """The factor of what the low-rank term takes away from the diagonal's kernel."""
        basis, squares = self._spectrum()
        along = np.empty((design.rows, len(squares)))
        for k, column in enumerate(basis.T):  # one at a time: all at once copies `basis` twice
            along[:, k] = design.times(column * self._inverse_roots)
        return along * np.sqrt(squares / (1 + squares))


class BlockDiagonal(Metric):
    """M = `inner` among the coordinates `inside`, which rise, and `outer` among the others."""

    def __init__(self, inside: Indices, inner: Metric, outer: Metric) -> None:
        self._is_inside = np.zeros(inner.dimension + outer.dimension, dtype=bool)
        self._is_inside[inside] = True
        self.parts = ((inside, inner), (np.flatnonzero(~self._is_inside), outer))
        self.diagonal = self.by_parts(self._is_inside, lambda part, _: part.diagonal)
        self.entries = inner.entries + outer.entries

    def by_parts(self, x: NDArray[Any], apply: Callable[[Metric, Array], Array]) -> Array:
        """Each block and its rows of x go through `apply`."""
        result = np.empty(x.shape)
        for indices, part in self.parts:
            result[indices] = apply(part, x[indices])
        return result

    def _apply(self, method: str, x: Array) -> Array:
        (inside, inner), (_, outer) = self.parts
        if not isinstance(outer, Diagonal):
            return self.by_parts(x, lambda part, rows: getattr(part, method)(rows))
        # Gathering the many rows outside would take longer than the product.
        result = getattr(self._padded, method)(x)
        result[inside] = getattr(inner, method)(x[inside])
        return result

    @cached_property
    def _padded(self) -> Diagonal:
        return Diagonal(self.diagonal)

    @cached_property
    def whole_diagonal(self) -> Array:
        return self.by_parts(self._is_inside, lambda part, _: part.whole_diagonal)

    def times(self, x: Array) -> Array:
        return self._apply("times", x)

    def solve(self, x: Array) -> Array:
        return self._apply("solve", x)

    def root_times(self, columns: Array) -> Array:
        return self._apply("root_times", columns)

    def root_solve(self, columns: Array) -> Array:
        return self._apply("root_solve", columns)

    def magnitude(self, x: Array) -> Array:
        return self._apply("magnitude", x)

    def scaled(self, c: float) -> BlockDiagonal:
        (inside, inner), (_, outer) = self.parts
        return BlockDiagonal(inside, inner.scaled(c), outer.scaled(c))

    def to_pack(self) -> Pack:
        (inside, inner), (_, outer) = self.parts
        return {"inside": inside.astype(float), **inner.to_pack(), **outer.to_pack()}

    def dense(self) -> Array:
        return self.times(np.eye(self.dimension))

    def block(self, indices: NDArray[np.intp] | slice, extra: Array) -> Metric:
        kept = np.zeros(self.dimension, dtype=bool)
        kept[indices] = True
        inner, outer = (
            part.block(np.flatnonzero(kept[own]), extra[own]) for own, part in self.parts
        )
        return block_diagonal(np.flatnonzero(self._is_inside[kept]), inner, outer)

    def kernel(self, design: Design) -> Array:
        inner, outer = (part.kernel(design.columns(own)) for own, part in self.parts)
        return inner + outer

    def kernel_operator(self, design: Design) -> Callable[[Array], Array]:
        inner, outer = (part.kernel_operator(design.columns(own)) for own, part in self.parts)
        return lambda r: inner(r) + outer(r)


def block_diagonal(inside: Indices, inner: Metric, outer: Metric) -> Metric:
    """A BlockDiagonal, or its one block if the other is empty."""
    if inner.dimension and outer.dimension:
        return BlockDiagonal(inside, inner, outer)
    return inner if inner.dimension else outer


def from_pack(pack: Pack) -> Metric:
    """The metric whose `to_pack` gave `pack`."""
    if "scalar" in pack:
        beta, dimension = pack["scalar"]
        return Scalar(beta, int(dimension))
    if "inside" in pack:
        rest = {name: array for name, array in pack.items() if name not in ("inside", "triangle")}
        inner = Full(symmetric(pack["triangle"]))
        return BlockDiagonal(pack["inside"].astype(np.intp), inner, from_pack(rest))
    if "triangle" in pack:
        return Full(symmetric(pack["triangle"]))
    if "factor" in pack:
        return LowRank(pack["diagonal"], pack["factor"])
    return Diagonal(pack["diagonal"])


def _once(compute: Callable[[], T]) -> Callable[[], T]:
    """Like functools.cache, which takes longer to set up than a small block to factorise."""
    results: list[T] = []

    def result() -> T:
        if not results:
            results.append(compute())
        return results[0]

    return result


def _positive(diagonal: Array) -> Array:
    diagonal = np.asarray(diagonal, dtype=np.float64)
    if diagonal.size and not 0 < diagonal.min() <= diagonal.max() < np.inf:
        raise SolverError("the penalty metric is not positive and finite")
    return diagonal


def _spectrum(v: Array) -> tuple[Array, Array]:
    """Q with orthonormal columns and s², such that v·vᵀ = Q·diag(s²)·Qᵀ."""
    squares, rotation = np.linalg.eigh(v.T @ v)
    if squares.max(initial=0.0) >= _STIFF:
        basis, singular, _ = np.linalg.svd(v, full_matrices=False)
        return np.asfortranarray(basis), singular**2
    kept = squares > 1e-16
    return ((rotation[:, kept] / np.sqrt(squares[kept])).T @ v.T).T, squares[kept]
