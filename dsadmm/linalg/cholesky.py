"""Cholesky factors that cope with any column scales and with matrices singular to rounding."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from typing import Any

import numpy as np

from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array

_JITTERS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8)


@cache
def _routines(library: str) -> Any:
    """SciPy's "blas" or "lapack", on first use: a peer that waits for a job does without them.

    Their compiled module is loaded alone if it is where SciPy keeps it today. Importing the rest
    of scipy.linalg costs about 2% of a whole short job (`benchmarks/start_up.py`).
    """
    import scipy

    name = f"scipy.linalg._f{library}"
    spec = PathFinder.find_spec(name, [f"{folder}/linalg" for folder in scipy.__path__])
    if spec and spec.loader and name not in sys.modules:
        with suppress(ImportError):
            spec.loader.exec_module(module := module_from_spec(spec))
            sys.modules.pop(name, None)  # so that SciPy, if it is imported later, does as usual
            return module
    return import_module(f"scipy.linalg.{library}")


def load_routines() -> None:
    """Now, for a process whose forks would each load them."""
    _routines("blas")
    _routines("lapack")


class Cholesky:
    """matrix = L·Lᵀ. A matrix singular to rounding has its diagonal raised by a relative hair.

    Cholesky's errors are relative to sqrt(m_ii·m_jj), and so is the jitter: the result is that of
    the equilibrated matrix, whatever the column scales.
    """

    def __init__(self, matrix: Array) -> None:
        for jitter in _JITTERS:
            work = np.array(matrix, order="C")
            work.reshape(-1)[:: len(work) + 1] *= 1 + jitter
            self.lower, failed = _routines("lapack").dpotrf(work.T, lower=1, overwrite_a=1)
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
            triangle = np.triu(_routines("lapack").dgeqrt(min(size, 32), stack)[0][:size])
        assert triangle is not None
        factor = cls.__new__(cls)
        factor.lower = np.asfortranarray(triangle.T)
        return factor

    def solve(self, b: Array) -> Array:
        """matrix⁻¹·b, for a vector or for columns."""
        if not b.size:
            return b.copy()
        if b.ndim > 1:
            return _routines("lapack").dpotrs(self.lower, b, lower=1)[0]
        substitute = _routines("blas").dtrsv
        return substitute(self.lower, substitute(self.lower, b, lower=1), lower=1, trans=1)

    def whiten(self, columns: Array) -> Array:
        """Return L⁻¹·columns."""
        return _routines("blas").dtrsm(1.0, self.lower, columns, lower=1)

    def root_times(self, columns: Array, factor: float) -> Array:
        """Return factor·Lᵀ·columns."""
        return _routines("blas").dtrmm(factor, self.lower, columns, lower=1, trans_a=1)

    def root_solve(self, columns: Array, factor: float) -> Array:
        """Return factor·L⁻ᵀ·columns."""
        return _routines("blas").dtrsm(factor, self.lower, columns, lower=1, trans_a=1)


def running_sums(decay: Array, values: Array) -> Array:
    """s[i] = decay[i]·s[i − 1] + values[i], for a vector or for columns: a bidiagonal solve."""
    if not values.size:
        return values
    band = np.array([np.ones_like(decay), -np.roll(decay, -1)])
    columns = values.reshape(len(decay), -1)
    return _routines("lapack").dtbtrs(band, columns, uplo="L")[0].reshape(values.shape)
