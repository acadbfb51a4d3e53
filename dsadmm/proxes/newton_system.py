"""(M + Aᵀ·diag(w)·A)⁻¹, in the smaller of rows and features, or by CG where both are many."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsadmm.linalg.arrays import Array
from dsadmm.linalg.cholesky import Cholesky
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Full, Metric
from dsadmm.losses.rows import Hessian

Solve: TypeAlias = Callable[[Array], Array]

LARGEST_FACTOR = 1500  # 18 MB a copy
_ALWAYS_FEATURES = 32
# The Woodbury identity loses a factor w·a·M⁻¹·aᵀ of accuracy.
_STIFFEST = 1e11
_CG_REDUCTION = 1e-4
_CG_STEPS = 2000


def fits_a_factor(metric: Metric) -> bool:
    """Whether a matrix over all the metric's coordinates is small enough to factorise."""
    return metric.dimension <= LARGEST_FACTOR or isinstance(metric, Full)


class NewtonSystem:
    """Its solutions are descent directions, exact but for rounding unless they come from CG."""

    def __init__(self, design: Design, metric: Metric, leeway: float = 0.0) -> None:
        self.design, self.metric = design, metric
        self._reduction = max(leeway, _CG_REDUCTION)
        self.cost = 0.0  # of the last `factor`, in the units of Design.gram_cost
        self._fits = fits_a_factor(metric)

    @cached_property
    def leverage(self) -> Array:
        """a·M⁻¹·aᵀ for each row a, with M's diagonal standing for M."""
        return self.design.kernel_diagonal(1 / self.metric.diagonal)

    def factor(self, weights: Array) -> Solve:
        """The solver for `weights` ≥ 0. Rows of weight zero are left out of a factor."""
        active = weights.nonzero()[0]
        count, dimension = len(active), self.design.dimension
        self.cost = 0.0
        if not count:
            return self.metric.solve
        if self._fits and (dimension < count or dimension <= _ALWAYS_FEATURES):
            return self._in_features(*self._rows(active, weights))
        if count > LARGEST_FACTOR and not self._fits:
            stiffness = weights * self.leverage
            if count < dimension and stiffness.max() < _STIFFEST:
                return self._iterate_in_rows(weights, stiffness)
            return self._iterate_in_features(*self._rows(active, weights))
        if self._kernel is not None and self._mild(self._kernel, weights):
            kernel = self._kernel if count == len(weights) else self._kernel[active][:, active]
            return self._in_rows(*self._rows(active, weights), self.metric, kernel)
        rows, weights = self._rows(active, weights)
        metric, kernel = self.metric, self.metric.kernel(rows)
        if not self._mild(kernel, weights, active):
            if self._fits:
                return self._in_features(rows, weights)
            metric = metric.block(slice(None), rows.gram_diagonal(weights) / _STIFFEST)
            kernel = metric.kernel(rows)
        return self._in_rows(rows, weights, metric, kernel)

    def _rows(self, active: NDArray[np.intp], weights: Array) -> tuple[Design, Array]:
        if len(active) == len(weights):
            return self.design, weights
        return self.design.subset(active), weights[active]

    def _mild(
        self, kernel: Array, weights: Array, rows: NDArray[np.intp] | slice = slice(None)
    ) -> bool:
        leverage = np.maximum(kernel.diagonal(), self.leverage[rows])
        return bool((weights * leverage).max() < _STIFFEST)

    @cached_property
    def _kernel(self) -> Array | None:
        if self.design.rows > min(LARGEST_FACTOR, 4 * self.design.dimension):
            return None
        return self.metric.kernel(self.design)

    @cached_property
    def _kernel_operator(self) -> Solve:
        return self.metric.kernel_operator(self.design)

    def _in_features(self, rows: Design, weights: Array) -> Solve:
        self.cost = rows.gram_cost + rows.dimension**3 / 200 + rows.dimension**2
        matrix = self.metric.dense() + rows.gram(weights)
        factor = Cholesky(matrix)
        if (factor.lower.diagonal() ** 2 * _STIFFEST < matrix.diagonal()).any():
            # The sum has rounded M away in directions that the rows don't span. M goes first,
            # so that a column of zeros stays exactly uncoupled.
            roots = np.sqrt(weights)[:, None]
            blocks = (block * roots[part] for part, block in rows.blocks())
            factor = Cholesky.of_rows(chain([Cholesky(self.metric.dense()).lower.T], blocks))
            self.cost *= 5
        return factor.solve

    def _in_rows(self, rows: Design, weights: Array, metric: Metric, kernel: Array) -> Solve:
        self.cost = rows.rows**3 / 200 + rows.rows**2
        roots = np.sqrt(weights)
        inner = kernel * roots
        inner *= roots[:, None]
        inner.flat[:: len(inner) + 1] += 1
        factor = Cholesky(inner)

        def solve(b: Array) -> Array:
            multipliers = roots * factor.solve(roots * rows.times(metric.solve(b)))
            return metric.solve(b - rows.transposed_times(multipliers))

        return solve

    def _iterate_in_rows(self, weights: Array, stiffness: Array) -> Solve:
        rows, metric, kernel = self.design, self.metric, self._kernel_operator
        roots = np.sqrt(weights)

        def solve(b: Array) -> Array:
            plain = metric.solve(b)
            whole, right = b @ plain, roots * rows.times(plain)
            for v, residual in _conjugate_gradients(
                lambda v: v + roots * kernel(roots * v), lambda v: v / (1 + stiffness), right
            ):
                # The left bounds the step's squared error, and the right its squared length.
                if residual @ residual <= self._reduction**2 * abs(whole - right @ v):
                    break
            return metric.solve(b - rows.transposed_times(roots * v))

        return solve

    def _iterate_in_features(self, rows: Design, weights: Array) -> Solve:
        return _iterated(rows, Hessian(weights), 1.0, self.metric, self._reduction)


class CoupledSystem:
    """(M + Aᵀ·H·A/m)⁻¹, for a loss whose Hessian H in the predictions is not diagonal."""

    def __init__(self, design: Design, metric: Metric, leeway: float = 0.0) -> None:
        self.design, self.metric, self.cost = design, metric, 0.0
        self._reduction = max(leeway, _CG_REDUCTION)

    def factor(self, hessian: Hessian, total_rows: float) -> Solve:
        design, dimension = self.design, self.design.dimension
        if dimension > _ALWAYS_FEATURES and not isinstance(self.metric, Full):
            return _iterated(design, hessian, total_rows, self.metric, self._reduction)
        self.cost = 3 * design.gram_cost + dimension**3 / 200
        gram = hessian.gram(design, np.arange(dimension))
        return Cholesky(self.metric.dense() + gram / total_rows).solve


def _iterated(
    rows: Design, hessian: Hessian, total_rows: float, metric: Metric, reduction: float
) -> Solve:
    # The data term has rank at most `rows`. Scaling only that many columns, the largest,
    # leaves the other eigenvalues in one cluster, which Jacobi's scaling would spread.
    curvature = rows.gram_diagonal(hessian.diagonal) / total_rows
    if rows.rows < rows.dimension:
        ratios = np.partition(curvature / metric.diagonal, -rows.rows)
        curvature = np.maximum(curvature / max(ratios[-rows.rows], 1.0) - metric.diagonal, 0)
    precondition = metric.block(slice(None), curvature).solve

    def times(x: Array) -> Array:
        return metric.times(x) + rows.transposed_times(hessian.times(rows.times(x)) / total_rows)

    def solve(b: Array) -> Array:
        scale = 1 / (metric.whole_diagonal + curvature)
        enough = reduction**2 * (scale @ b**2)
        for x, residual in _conjugate_gradients(times, precondition, b):  # noqa: B007
            if scale @ residual**2 <= enough:
                break
        return x

    return solve


def _conjugate_gradients(
    times: Solve, precondition: Solve, b: Array
) -> Iterator[tuple[Array, Array]]:
    """The iterates and their residuals, at least one, in arrays that the next overwrites."""
    x, residual = np.zeros_like(b), b.copy()
    direction = precondition(residual)
    size = residual @ direction
    for _ in range(_CG_STEPS):
        image = times(direction)
        bend = direction @ image
        if not bend > 0:
            break
        x += size / bend * direction
        residual -= size / bend * image
        yield x, residual
        preconditioned = precondition(residual)
        size, previous = residual @ preconditioned, size
        direction *= size / previous
        direction += preconditioned
    yield x, residual
