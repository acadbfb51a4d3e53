"""The squared loss on few features, at a cost per call that does not depend on the rows."""

from __future__ import annotations

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.linalg.cholesky import Cholesky
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Metric
from dsadmm.proxes import Prox
from dsadmm.proxes.newton_system import LARGEST_FACTOR

_ALWAYS = 256
# QR takes rows·dimension² steps, this many of them in the time a job spends on a stored entry.
_PAYBACK = 6000


class LeastSquares:
    """‖A·x − y‖²/(2m) = ½‖R·x − c‖², where [R c] is the triangle of a QR of [A y]/√m.

    Unlike AᵀA, the triangle keeps a near-perfect fit's small residual.
    """

    @staticmethod
    def pays(design: Design) -> bool:
        rows, dimension = design.rows, design.dimension
        small = dimension <= max(_ALWAYS, min(rows, LARGEST_FACTOR))
        return small and 0 < rows * dimension**2 <= _PAYBACK * design.entries

    def __init__(self, design: Design, y: Array, weights: Array | None, total_rows: float) -> None:
        roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
        blocks = (np.c_[block, y[rows]] * roots[rows, None] for rows, block in design.blocks())
        triangle = Cholesky.of_rows(blocks).lower.T / np.sqrt(total_rows)
        self._R, self._c = triangle[:, :-1].copy(), triangle[:, -1].copy()

    def value(self, x: Array) -> float:
        residual = self._R @ x - self._c
        return float(residual @ residual) / 2

    def gradient(self, x: Array) -> Array:
        return (self._R @ x - self._c) @ self._R

    def prox(self, metric: Metric) -> Prox:
        """With M = L·Lᵀ, the least-squares solution of [Lᵀ; R]·x = [Lᵀ·z; c]: affine in z."""
        root = Cholesky(metric.dense()).lower.T
        q, triangle = np.linalg.qr(np.vstack([root, self._R]))
        of_metric, of_data = np.split(q, [len(root)])
        # Column j of the map has two equal forms. The one with the smaller terms rounds less.
        weak = np.square(self._R).sum(axis=0) < metric.whole_diagonal
        columns = np.where(weak, -of_data.T @ self._R, of_metric.T @ root)
        affine = np.linalg.solve(triangle, np.c_[columns, self._c @ of_data])
        matrix, offset = affine[:, :-1] + np.diag(weak), affine[:, -1].copy()
        return lambda z: matrix @ z + offset
