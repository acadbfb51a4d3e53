"""f_i: one peer's rows' share of the mean loss."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Metric, Scalar
from dsadmm.losses.loss import DataFit
from dsadmm.losses.minorant import Minorant
from dsadmm.losses.rows import Rows, SeparateRows
from dsadmm.proxes import Prox, guarded
from dsadmm.proxes.kinked import KinkedSolver
from dsadmm.proxes.least_squares import LeastSquares
from dsadmm.proxes.row_space import RowSpace
from dsadmm.proxes.smooth import SmoothSolver

_DENSE_EIGENVALUES = 500


class DataTerm:
    """f(x) = rows.total(A·x) / total_rows."""

    def __init__(self, rows: Rows, design: Design, total_rows: float) -> None:
        self.rows, self.design, self.total_rows = rows, design, total_rows
        self.loss: DataFit = rows.loss
        self._solver: Any = None  # the last `_solver_on`, which holds the warm start
        self._is_reduced = False  # whether it works in a RowSpace

    def value(self, x: Array) -> float:
        if self._least_squares:
            return self._least_squares.value(x)
        return self.rows.total(self.design.times(x)) / self.total_rows

    def value_and_score(self, x: Array) -> tuple[float, Array | None]:
        if self._least_squares:
            return self._least_squares.value(x), None
        p = self.design.times(x)
        return self.rows.total(p) / self.total_rows, self.rows.score(p)

    def gradient(self, x: Array) -> Array:
        """∇f(x), or a subgradient if the loss is not smooth."""
        if self._least_squares:
            return self._least_squares.gradient(x)
        return self.design.transposed_times(self.rows.slope(self.design.times(x))) / self.total_rows

    def kink_slopes(self) -> Array | None:
        """The slope that the last prox gave each row, if the loss has a kink and so a choice."""
        if isinstance(self._solver, KinkedSolver):
            return np.clip(self._solver.alpha * self.total_rows, *self.separate.slopes)
        return None

    def minorant(self, theta: Array, heights: Array) -> Minorant:
        """The plane of the duals θ."""
        m = self.total_rows
        return Minorant(
            self.design.transposed_times(theta) / m, heights / m, float(theta @ theta) / m
        )

    @property
    def separate(self) -> SeparateRows:
        """The rows of a loss that is known to have one term for each."""
        assert isinstance(self.rows, SeparateRows)
        return self.rows

    def lipschitz(self) -> float:
        """The least Lipschitz constant of ∇f that holds for any y; inf if f is not smooth."""
        if self.loss.smoothness is None:
            return math.inf
        return self.loss.smoothness * _squared_norm(self.design) / self.total_rows

    def prox(self, metric: Metric, leeway: float = 0.0) -> Prox:
        """Return z ↦ argmin f(x) + ½‖x − z‖²_metric. Each call starts from the last, in any metric.

        With a `leeway`, a call may stop once its error is that share of the error at its start. So
        the errors shrink with the steps of z, which is all that ADMM needs.
        """
        if not self.design.column_norms.any():
            return np.copy
        if self._least_squares:
            return self._least_squares.prox(metric)
        last, is_separate = self._solver, isinstance(self.rows, SeparateRows)
        space = RowSpace.of(self.design, metric) if is_separate else None
        if space or not last or self._is_reduced:
            self._solver = self._solver_on(space.design if space else self.design)
            if last:
                self._solver.follow(last, space)
        self._is_reduced = space is not None
        own = Scalar(1.0, space.design.dimension) if space else metric
        prox = self._solver.prox(own, leeway)
        return guarded(space.lift(prox) if space else prox)

    @cached_property
    def _least_squares(self) -> LeastSquares | None:
        if self.loss.is_quadratic and LeastSquares.pays(self.design):
            return LeastSquares(
                self.design, self.separate.kinks, self.rows.weights, self.total_rows
            )
        return None

    def _solver_on(self, design: Design) -> KinkedSolver | SmoothSolver:
        if self.loss.smoothness is None:
            return KinkedSolver(self.separate, design, self.total_rows)
        return SmoothSolver(self.rows, design, self.total_rows)


def _squared_norm(design: Design) -> float:
    """λmax(AᵀA)."""
    rows, dimension = design.rows, design.dimension
    if not design.column_norms.any():
        return 0.0
    if min(rows, dimension) <= _DENSE_EIGENVALUES:
        square = design.gram() if dimension <= rows else design.kernel(np.ones(dimension))
        return float(np.linalg.eigvalsh(square)[-1])
    from scipy.sparse.linalg import LinearOperator, eigsh

    def times(x: Array) -> Array:
        if rows < dimension:
            return design.times(design.transposed_times(x))
        return design.transposed_times(design.times(x))

    size = min(rows, dimension)
    square = LinearOperator((size, size), times, dtype=np.float64)
    start = np.random.default_rng(0).standard_normal(size)
    return float(eigsh(square, k=1, v0=start, tol=1e-10, return_eigenvectors=False)[0])
