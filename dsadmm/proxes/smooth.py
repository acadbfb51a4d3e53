"""The prox of a smooth loss: Newton's method, keeping a factorisation while that is cheaper."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Self

import numpy as np

from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Metric
from dsadmm.losses.rows import Hessian, Rows, SeparateRows
from dsadmm.proxes import (
    FIRST_LEEWAY,
    STALLED_TOLERANCE,
    TOLERANCE,
    Prox,
    fallback,
    input_size,
    norm,
    relative_error,
)
from dsadmm.proxes.line_search import near_root
from dsadmm.proxes.newton_system import CoupledSystem, NewtonSystem, Solve

if TYPE_CHECKING:
    from dsadmm.proxes.row_space import RowSpace

# Below this error, the next few steps don't change the size of the terms.
_CLOSE = 1e-3
# NumPy's overhead in one step, in the units of NewtonSystem.cost.
_STEP_OVERHEAD = 15_000
# A rough solution that takes more steps than this is likely at the limit of rounding.
_FEW_STEPS = 20


class SmoothSolver:
    """Holds the last solution x, with p = A·x, the slopes at p and the gradient of f."""

    def __init__(self, rows: Rows, design: Design, total_rows: float) -> None:
        self.rows, self.design, self.total_rows = rows, design, total_rows
        self._start_from(np.zeros(design.dimension))

    def prox(self, metric: Metric, leeway: float = 0.0) -> Prox:
        system = NewtonSystem if isinstance(self.rows, SeparateRows) else CoupledSystem
        hessian = _Factorisation(system(self.design, metric, leeway))

        def solve(z: Array) -> Array:
            try:
                return self._solve(z, hessian, leeway)
            except SolverError:
                m, start = self.total_rows, self._x if np.isfinite(self._x).all() else z
                slopes, bend = (lambda p: self.rows.slope(p) / m), self._greatest_curvature() / m
                self._start_from(fallback.smooth_prox(self.design, slopes, bend, metric, z, start))
                return self._x.copy()

        return solve

    def follow(self, other: Self, space: RowSpace | None) -> None:
        """Start from where `other` is, which has the same rows in other coordinates."""
        if space:
            self._start_from(space.coordinates(other._p))

    def _greatest_curvature(self) -> float:
        """For a loss that has no bound, a guess from the curvatures where the last call ended."""
        rows = self.rows
        if rows.loss.smoothness == np.inf:
            return 10 * float(np.maximum(rows.hessian(self._p).diagonal, -self._slopes).max())
        return rows.loss.smoothness * (1.0 if rows.weights is None else rows.weights.max())

    def _start_from(self, x: Array) -> None:
        p = self.design.times(x)
        self._move_to(x, p, self.rows.slope(p))
        self._farthest = 0.0

    def _move_to(self, x: Array, p: Array, slopes: Array) -> None:
        self._x, self._p, self._slopes = x, p, slopes
        self._gradient = self.design.transposed_times(slopes) / self.total_rows

    def _solve(self, z: Array, hessian: _Factorisation, leeway: float) -> Array:
        metric, design = hessian.system.metric, self.design
        if leeway and self._approach(z, hessian, leeway if self._x.any() else FIRST_LEEWAY):
            return self._x.copy()
        error, stalls, given = np.inf, 0, input_size(z, self._x)
        for step in range(500 + 50 * min(design.rows, design.dimension)):
            gradient = metric.times(self._x - z) + self._gradient
            if error > _CLOSE or step > 4:
                magnitude = self._magnitude(given, metric)
            error, previous = relative_error(gradient, magnitude), error
            stalls += previous / 2 < error <= STALLED_TOLERANCE
            reach = norm(design.column_norms * self._x)
            self._farthest = max(self._farthest, reach)
            if error <= (TOLERANCE if stalls < 10 else STALLED_TOLERANCE):
                if self._farthest <= 100 * reach:
                    return self._x.copy()
                self._start_from(self._x)  # p was summed from steps far longer than x
                continue
            if hessian.is_stale(step, error / previous):
                hessian.update(self.rows.hessian(self._p), self.total_rows)
            self._descend(-hessian.solve(gradient), gradient, metric)
        raise SolverError(f"the prox of the {self.rows.loss.name} loss did not converge")

    def _approach(self, z: Array, hessian: _Factorisation, leeway: float) -> bool:
        """Take a few Newton steps, and return whether the error has shrunk to the share `leeway`.

        The error is the distance from z to the point whose exact prox is x.
        """
        metric = hessian.system.metric
        errors: list[float] = []
        for step in range(_FEW_STEPS):
            gradient = metric.times(self._x - z) + self._gradient
            errors.append(math.sqrt(abs(gradient @ metric.solve(gradient))))
            if errors[-1] <= leeway * errors[0]:
                return True
            if hessian.is_stale(step, errors[-1] / errors[-2] if step else 0.0):
                hessian.update(self.rows.hessian(self._p), self.total_rows)
            self._descend(-hessian.solve(gradient), gradient, metric)
        return False

    def _magnitude(self, given: Array, metric: Metric) -> Array:
        """The size of the terms in the gradient, with what rounding p does to the slopes."""
        slopes = np.abs(self._slopes) + self.rows.hessian(self._p).diagonal * np.abs(self._p)
        of_rows = self.design.column_norms * (norm(slopes) / self.total_rows)
        return of_rows + metric.magnitude(np.abs(self._x) + given)

    def _descend(self, direction: Array, gradient: Array, metric: Metric) -> None:
        q = self.design.times(direction)
        initial, bend = float(gradient @ direction), float(direction @ metric.times(direction))
        p, slopes = self._p, self._slopes

        def derivative(t: float) -> float:
            nonlocal p, slopes
            p = self._p + t * q
            slopes = self.rows.slope(p)
            return initial + t * bend + float(q @ (slopes - self._slopes)) / self.total_rows

        if initial < 0:
            t = near_root(derivative, initial)
            self._move_to(self._x + t * direction, p, slopes)


class _Factorisation:
    """A factorisation, renewed once the steps lost to its age have cost as much as a new one."""

    def __init__(self, system: NewtonSystem | CoupledSystem) -> None:
        self.system = system
        self.solve: Solve = system.metric.solve
        self._weights: Array | None = None
        self._credit = 0.0

    def is_stale(self, step: int, contraction: float) -> bool:
        if step >= 2:
            design = self.system.design
            self._credit -= design.entries / 2 + 3 * design.rows + _STEP_OVERHEAD
        return self._credit <= 0 or contraction > 0.3

    def update(self, hessian: Hessian, total_rows: float) -> None:
        weights = hessian.diagonal / total_rows
        if isinstance(self.system, CoupledSystem):
            self.solve = self.system.factor(hessian, total_rows)
        elif self._weights is None or not np.array_equal(weights, self._weights):
            self.solve, self._weights = self.system.factor(weights), weights
        self._credit = self.system.cost
