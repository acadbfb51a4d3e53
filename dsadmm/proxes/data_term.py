"""f_i: one peer's rows' share of the mean loss."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Metric, Scalar
from dsadmm.losses.loss import KinkedLoss, Loss
from dsadmm.losses.minorant import SCALES, Minorant
from dsadmm.losses.squared import Squared
from dsadmm.proxes import Prox, guarded
from dsadmm.proxes.kinked import KinkedSolver
from dsadmm.proxes.least_squares import LeastSquares
from dsadmm.proxes.row_space import RowSpace
from dsadmm.proxes.smooth import SmoothSolver

_DENSE_EIGENVALUES = 500


class DataTerm:
    """f(x) = Σ loss(A·x, y) / total_rows."""

    def __init__(self, loss: Loss, design: Design, y: Array, total_rows: int) -> None:
        self.loss = loss
        self.design = design
        self.y = np.asarray(y, dtype=np.float64)
        self.total_rows = total_rows
        self._solver: Any = None  # the last `_solver_on`, which holds the warm start

    def value(self, x: Array) -> float:
        if self._least_squares:
            return self._least_squares.value(x)
        return float(self.loss.value(self.design.times(x), self.y).sum()) / self.total_rows

    def gradient(self, x: Array) -> Array:
        """∇f(x), or a subgradient if the loss is not smooth."""
        if self._least_squares:
            return self._least_squares.gradient(x)
        slopes = self.loss.slope(self.design.times(x), self.y)
        return self.design.transposed_times(slopes) / self.total_rows

    def duals(self, p: Array) -> Array:
        """Each row's slope at p, which the last prox predicted. At a kink, the one that it used."""
        if isinstance(self._solver, KinkedSolver):
            return np.clip(self._solver.alpha * self.total_rows, *self.loss.slopes(self.y))
        return self.loss.slope(p, self.y)

    def minorant(self, theta: Array, p: Array) -> Minorant:
        """The plane of the duals θ. For a loss with no conjugate, they must be the slopes at p."""
        loss, y, m = self.loss, self.y, self.total_rows
        if loss.has_conjugate:
            heights = np.array([t and -loss.conjugate(t * theta, y).sum() for t in SCALES])
        else:
            heights = np.multiply(SCALES, (loss.value(p, y) - theta * p).sum())
        return Minorant(
            self.design.transposed_times(theta) / m, heights / m, float(theta @ theta) / m
        )

    def lipschitz(self) -> float:
        """The least Lipschitz constant of ∇f that holds for any y; inf if f is not smooth."""
        if self.loss.smoothness is None:
            return math.inf
        return self.loss.smoothness * _squared_norm(self.design) / self.total_rows

    def prox(self, metric: Metric) -> Prox:
        """z ↦ argmin f(x) + ½‖x − z‖²_metric. Each call starts from the last, in any metric."""
        if not self.design.column_norms.any():
            return np.copy
        if self._least_squares:
            return self._least_squares.prox(metric)
        space, last = RowSpace.of(self.design, metric), self._solver
        if space or not last or last.design is not self.design:
            self._solver = self._solver_on(space.design if space else self.design)
            if last:
                self._solver.follow(last, space)
        if space:
            return guarded(space.lift(self._solver.prox(Scalar(1.0, space.design.dimension))))
        return guarded(self._solver.prox(metric))

    @cached_property
    def _least_squares(self) -> LeastSquares | None:
        if type(self.loss) is Squared and LeastSquares.pays(self.design):
            return LeastSquares(self.design, self.y, self.total_rows)
        return None

    def _solver_on(self, design: Design) -> KinkedSolver | SmoothSolver:
        if isinstance(self.loss, KinkedLoss):
            return KinkedSolver(self.loss, design, self.y, self.total_rows)
        return SmoothSolver(self.loss, design, self.y, self.total_rows)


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
