"""Cholesky factors that cope with any column scales and with matrices singular to rounding."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array

_JITTERS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8)


@cache
def _linalg() -> Any:
    # Imported on first use: a peer that waits for a job, or never factorises, does without it.
    import scipy.linalg

    return scipy.linalg


class Cholesky:
    """matrix = L·Lᵀ. A matrix singular to rounding has its diagonal raised by a relative hair.

    Cholesky's errors are relative to sqrt(m_ii·m_jj), and so is the jitter: the result is that of
    the equilibrated matrix, whatever the column scales.
    """

    def __init__(self, matrix: Array) -> None:
        for jitter in _JITTERS:
            work = np.array(matrix, order="C")
            work.reshape(-1)[:: len(work) + 1] *= 1 + jitter
            self.lower, failed = _linalg().lapack.dpotrf(work.T, lower=1, overwrite_a=1)
            if not failed:
                return
        raise SolverError("a matrix that must be positive definite is not")

    @classmethod
    def of_rows(cls, blocks: Iterable[Array]) -> Cholesky:
        """The factor of Σ blockᵀ·block, by QR: slower, but it does not square the condition."""
        triangle = None
        for block in blocks:
            stack = block if triangle is None else np.vstack([triangle, block])
            size = min(stack.shape)
            triangle = np.triu(_linalg().lapack.dgeqrt(min(size, 32), stack)[0][:size])
        assert triangle is not None
        factor = cls.__new__(cls)
        factor.lower = np.asfortranarray(triangle.T)
        return factor

    def solve(self, b: Array) -> Array:
        """matrix⁻¹·b, for a vector or for columns."""
        if not b.size:
            return b.copy()
        if b.ndim > 1:
            return _linalg().lapack.dpotrs(self.lower, b, lower=1)[0]
        substitute = _linalg().blas.dtrsv
        return substitute(self.lower, substitute(self.lower, b, lower=1), lower=1, trans=1)

    def whiten(self, columns: Array, transposed: bool = False) -> Array:
        """L⁻¹·columns, or L⁻ᵀ·columns."""
        return _linalg().blas.dtrsm(1.0, self.lower, columns, lower=1, trans_a=transposed)


def parallel_sum(entries: Array, matrix: Array) -> Array:
    """(diag(entries)⁻¹ + matrix⁻¹)⁻¹, which is below both."""
    if not matrix.size:
        return matrix
    half = Cholesky(matrix + np.diag(entries)).whiten(matrix)
    return matrix - half.T @ half
