"""Lower bounds on the optimum, in centred coordinates.

Each is the minimum of  (a linear minorant of f) + ½‖x − model‖²_C + g(x),  which is one prox of g.
They differ in the curvature C that f is credited with.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsadmm.errors import SolverError
from dsadmm.linalg import moments
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.metric import Diagonal, Full, Metric
from dsadmm.linalg.moments import Moments
from dsadmm.losses import Loss
from dsadmm.losses.squared import Squared
from dsadmm.regularizers import Regularizer

_NOISE = 1e-12  # of a prediction, as the inner solvers leave it
_RESIDUALS = np.exp2(np.arange(-480.0, 480.0))


@dataclass(frozen=True)
class Minorant:
    """f(x) ≥ value + slopeᵀ·(x − model) for every x."""

    model: Array
    value: float
    slope: Array


@dataclass(frozen=True)
class Bound:
    value: float
    point: Array  # where it is attained


class Bounds:
    """`allowed` is the absolute error that a stop may have. `reach` is a distance from the model
    to an optimum, as the root mean square change in the predictions."""

    def __init__(self, loss: Loss, g: Regularizer, columns: Moments) -> None:
        self._loss, self._g, self._columns = loss, g.scaled(1.0), columns
        self.gram = columns.gram  # may be replaced by the whole matrix
        zeros = np.zeros_like(_RESIDUALS)
        self._losses = np.minimum(loss.value(_RESIDUALS, zeros), loss.value(-_RESIDUALS, zeros))

    def residual(self, objective: float) -> float:
        """The error of a prediction that costs as much as `objective`. A margin's unit is 1."""
        if self._loss.classifies:
            return 1.0
        return float(np.interp(objective, self._losses, _RESIDUALS))

    def negligible(self, model: Array) -> float:
        """The objective that rounding alone accounts for: the tolerance if the optimum is zero."""
        if self._loss.classifies:
            return _NOISE
        # Terms that cancel in a prediction raise its noise, but a wild model is no excuse.
        target = self._columns.target_size
        size = min(target + self._terms(model), 1e3 * target)
        return float(np.interp(_NOISE * size, _RESIDUALS, self._losses))

    def cautious_reach(self, model: Array, objective: float) -> float:
        if self._loss.classifies:
            return math.hypot(1, self.distance(model))
        return self.residual(objective)

    def distance(self, step: Array) -> float:
        if self.gram.ndim == 1:
            return self._terms(step)
        return math.sqrt(max(float(step @ self.gram @ step), 0.0))

    def within_reach(self, minorant: Minorant, reach: float, allowed: float) -> Bound:
        """True if an optimum lies within `reach`. It assumes no curvature of f."""
        columns, typical = self._columns, self._columns.typical
        gram = self.gram * (np.outer(typical, typical) if self.gram.ndim == 2 else typical**2)
        floor = columns.squares * typical**2 * np.where(columns.flat, 1.0, 1e-10)
        bound = self._minimum(minorant, _metric(gram, floor).scaled(allowed / reach**2 / 2))
        # Within reach, the quadratic that keeps the minimum finite adds at most this much.
        return Bound(max(bound.value - allowed / 4, 0.0), bound.point)

    def curved(self, tangent: Minorant, hessian: Array, reach: float, allowed: float) -> Bound:
        """True if f keeps the credited part of `hessian` on the way to the optimum."""
        columns = self._columns
        floor = columns.squares * np.where(columns.flat, 1.0, 1e-6) * allowed / reach**2
        floor += 1e-13 * moments.diagonal(hessian)  # its rounding
        credited = 0.5 if isinstance(self._loss, Squared) else 0.25
        return self._minimum(tangent, _metric(credited * hessian, floor))

    def _minimum(self, minorant: Minorant, metric: Metric) -> Bound:
        trivial = Bound(0.0, minorant.model)
        try:
            point = self._g.prox(metric)(minorant.model - metric.solve(minorant.slope))
        except SolverError:
            return trivial  # far from the optimum, this nearly flat problem can be too hard
        step = point - minorant.model
        terms = np.array([minorant.value, step @ minorant.slope, step @ metric.times(step) / 2])
        value = float(terms.sum() - 1e-15 * np.abs(terms).sum()) + self._g.value(point)
        return Bound(value, point) if value > 0 else trivial

    def _terms(self, x: Array) -> float:
        """The size of the terms of a prediction."""
        return math.sqrt(np.where(self._columns.flat, 0.0, self._columns.squares) @ x**2)


def _metric(gram: Array, floor: Array) -> Metric:
    return Full(gram + np.diag(floor)) if gram.ndim == 2 else Diagonal(gram + floor)
