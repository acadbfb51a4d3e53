"""The centralized optimum F*, by a method that shares no prox with those that it judges.

Every kink w·|e| (a hinge or quantile row, an l1 coordinate, the unsquared norm) is replaced by
min_t w·t − μ·log(t² − e²), which is smooth, and whose minimiser is within 2μ a kink of F*.
Newton's method follows that minimiser as μ falls. It does not care how the columns are scaled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, cg

from dsadmm.linalg.arrays import Array, Shard
from dsadmm.linalg.design import Design
from dsadmm.losses import Loss, loss_for
from dsadmm.regularizers import regularizer_for
from dsadmm.settings import Settings

_ACCURACY = 1e-11  # relative
_MOST_STAGES = 30
_MOST_STEPS = 60  # in one stage
_MOST_FACTORED = 4000  # the side of a dense matrix
_MOST_CG_STEPS = 1000


@dataclass(frozen=True)
class Optimum:
    objective: float
    error: float  # an estimate, absolute


class Objective:
    """F over all rows. With `centred`, the intercept is that of the centred columns."""

    def __init__(self, rows: Shard, settings: Settings, centred: bool = False) -> None:
        centre = np.asarray(rows.X.mean(axis=0)) if centred and settings.intercept else None
        self.design = Design(rows.X, settings.intercept, centre)
        self.y = rows.y
        self.loss = cast(Loss, loss_for(settings))  # `compare` takes no other
        self.g = regularizer_for(settings, *rows.X.shape)

    def __call__(self, x: Array) -> float:
        return float(self.loss.value(self.design.times(x), self.y).mean()) + self.g.value(x)


def minimise(rows: Shard, settings: Settings, tick: Callable[[], None] = lambda: None) -> Optimum:
    F = Objective(rows, settings, centred=True)
    x = np.zeros(F.design.dimension)
    kinks = len(F.y) * (F.loss.smoothness is None) + F.g.features * bool(F.g.l1) + 1
    gap = value = first = least = F(x)
    error = 0.0
    for _ in range(_MOST_STAGES):
        if gap <= _ACCURACY * value or value <= 1e-20 * first:
            break
        gap = min(gap, value) / 10
        smoothed = _Smoothed(F, gap / (2 * kinks))
        for _ in range(_MOST_STEPS):
            tick()
            direction, decrement = smoothed.newton(x)
            x = x + smoothed.line_search(x, direction) * direction
            if decrement <= max(smoothed.mu, 1e-14 * value):
                break
        previous, value = value, F(x)
        least = min(least, value)
        error = max(gap, decrement, abs(previous - value))
    return Optimum(least, error if least > 1e-20 * first else least)


class _Smoothed:
    def __init__(self, F: Objective, mu: float) -> None:
        self.mu = mu
        self._F = F
        self._penalised = (np.arange(F.design.dimension) < F.g.features).astype(float)

    def newton(self, x: Array) -> tuple[Array, float]:
        """The direction, and twice the decrease that it promises."""
        A = self._F.design
        slopes, weights = self._rows(A.times(x))
        gradient, diagonal, dent = self._regularizer(x)
        gradient += A.transposed_times(slopes)

        def hessian(v: Array) -> Array:
            return A.transposed_times(weights * A.times(v)) + diagonal * v - dent * (dent @ v)

        inverse = _approximate_inverse(A, weights, diagonal)
        direction = _conjugate_gradients(hessian, inverse, -gradient, _factored(A))
        return direction, abs(float(gradient @ direction))

    def line_search(self, x: Array, direction: Array) -> float:
        """By the slope, which rounding spoils much later than it does the value."""
        p, along = self._F.design.times(x), self._F.design.times(direction)

        def slope(t: float) -> float:
            rows, rest = self._rows(p + t * along)[0], self._regularizer(x + t * direction)[0]
            return float(rows @ along + rest @ direction)

        if not slope(0.0) < 0:
            return 0.0
        if slope(1.0) <= 0:
            return 1.0
        return float(brentq(slope, 0.0, 1.0, xtol=1e-300, rtol=1e-3, maxiter=200, disp=False))

    def _rows(self, p: Array) -> tuple[Array, Array]:
        """The first and second derivatives of the mean loss in each prediction."""
        loss, y = self._F.loss, self._F.y
        if loss.smoothness is not None:
            # Some curvature on Huber's straight parts, so that the Hessian can be inverted.
            return loss.slope(p, y) / len(y), (loss.curvature(p, y) + 1e-12) / len(y)
        left, right = loss.slopes(y)
        ratio, curvature = self._kink((right - left) / (2 * len(y)), p - y)
        return (left + right) / (2 * len(y)) + ratio * (p - y), curvature

    def _regularizer(self, x: Array) -> tuple[Array, Array, Array]:
        """The gradient, and the Hessian as diag(diagonal) − dent·dentᵀ."""
        g, x = self._F.g, x * self._penalised
        gradient, diagonal, dent = g.l2 * x, np.full_like(x, g.l2), np.zeros_like(x)
        if g.l1:
            ratio, curvature = self._kink(g.l1, x)
            gradient, diagonal = gradient + ratio * x, diagonal + curvature
        if g.l2_norm:
            norm = np.array([np.linalg.norm(x)])
            ratio, curvature = self._kink(g.l2_norm, norm)
            gradient, diagonal = gradient + ratio * x, diagonal + ratio
            dent = x / (norm[0] or 1) * np.sqrt(np.maximum(ratio - curvature, 0))
        return gradient, diagonal * self._penalised, dent

    def _kink(self, weight: Array | float, e: Array) -> tuple[Array, Array]:
        """The smoothed weight·|e|'s slope divided by e, and its curvature."""
        width = self.mu / weight
        root = np.sqrt(width**2 + e**2)
        ratio = weight / (width + root)
        return ratio, ratio * width / root


def _factored(A: Design) -> bool:
    return min(A.rows, A.dimension) <= _MOST_FACTORED


def _approximate_inverse(A: Design, weights: Array, diagonal: Array) -> Callable[[Array], Array]:
    """Of Aᵀ·diag(weights)·A + diag(diagonal), through the smaller of A's two sides."""
    if _factored(A) and A.dimension <= max(A.rows, 500):
        return _cholesky(A.gram(weights) + np.diag(diagonal))
    own = A.gram_diagonal(weights)
    if not _factored(A):
        scale = np.where(own + diagonal > 0, own + diagonal, 1.0)
        return lambda v: v / scale
    # Woodbury's identity divides by the diagonal, so the columns where that is least are set
    # aside, and solved for through their Schur complement.
    ratio = np.divide(diagonal, own, out=np.full_like(own, np.inf), where=own > 0)
    aside = np.argsort(ratio)[: min(A.rows + 1, np.count_nonzero(ratio < 1e-6))]
    floored = np.where(diagonal > 0, diagonal, 1e-6 * own)
    reciprocal = np.divide(1, floored, out=np.zeros_like(own), where=floored > 0)
    reciprocal[aside] = 0
    solve_rows = _cholesky(A.kernel(reciprocal) + np.diag(1 / weights))
    columns = np.empty((A.rows, len(aside)))
    for k, j in enumerate(aside):
        columns[:, k] = A.times(np.eye(1, A.dimension, j)[0])
    through = solve_rows(columns)
    solve_aside = _cholesky(columns.T @ through + np.diag(diagonal[aside]))

    def inverse(v: Array) -> Array:
        r = solve_rows(A.times(reciprocal * v))
        part = solve_aside(v[aside] - columns.T @ r)
        x = reciprocal * (v - A.transposed_times(r + through @ part))
        x[aside] = part
        return x

    return inverse


def _cholesky(matrix: Array) -> Callable[[Array], Array]:
    """Solves with a positive semidefinite matrix, plus the least ridge that lets it factor."""
    if not matrix.size:
        return lambda v: v
    scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    matrix, ridge = matrix / scale / scale[:, np.newaxis], 1e-14
    while True:
        try:
            factor = cho_factor(matrix + ridge * np.eye(len(matrix)))
        except LinAlgError:
            ridge *= 100
        else:
            return lambda v: (cho_solve(factor, (v.T / scale).T, check_finite=False).T / scale).T


def _conjugate_gradients(
    times: Callable[[Array], Array], inverse: Callable[[Array], Array], b: Array, exact: bool
) -> Array:
    shape = (len(b), len(b))
    operator, preconditioner = (LinearOperator(shape, f, dtype=float) for f in (times, inverse))
    return cg(operator, b, rtol=1e-8, maxiter=3 if exact else _MOST_CG_STEPS, M=preconditioner)[0]
