"""argmin Σ max(left·r, right·r) + tilt·x + ½‖x − z‖²_M with r = A·x − y, by multipliers.

Each row has a multiplier α between its two slopes. Given α and a penalty σ the kink is rounded off:
the row's slope is clip(α + σ·r). That problem is piecewise quadratic, and Newton's method with an
exact line search solves it in finitely many steps. Then α takes the slopes' values, and σ grows.
Unlike an active-set method, this copes with duplicate rows and more rows on the kink than features.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Metric
from dsadmm.proxes import STALLED_TOLERANCE, TOLERANCE, input_size, norm, relative_error
from dsadmm.proxes.line_search import piecewise_root
from dsadmm.proxes.newton_system import NewtonSystem, Solve

# Levels of σ·a·M⁻¹·aᵀ. A sharp kink ends in two updates of α, but finds one new row a step.
_BLUNT = 30.0
_SHARP = 1e7
_SHARPEST = 1e12
_GROWTH = 100.0
_PATIENCE = 4  # steps with a sharp kink before a warm start falls back on a blunt one


class Multipliers:
    """`widest` is the residual per unit of slope over which a kink of level 1 may be rounded."""

    def __init__(
        self, design: Design, y: Array, left: Array, right: Array, metric: Metric, widest: float
    ) -> None:
        self.design, self.y, self.left, self.right, self.metric = design, y, left, right, metric
        self.tilt = np.zeros(design.dimension)
        self._system = NewtonSystem(design, metric)
        self.leverage = leverage = self._system.leverage
        self._unit = 1 / np.where(leverage > 0, np.minimum(leverage, widest), 1e-12 * widest)
        self._width = right - left
        self._solve: Solve = metric.solve
        self._factored = 0.0, b""

    def solve(self, z: Array, x: Array, alpha: Array, cold: bool) -> tuple[Array, Array]:
        """The solution and its multipliers, from a start at (x, alpha)."""
        target = norm(self.y) or norm(self.design.column_norms * z)
        for _ in range(3):
            x, alpha, farthest = self._iterate(z, x, alpha, cold, target)
            # After a detour, x and r are only as accurate as the farthest point was.
            if farthest <= 100 * (norm(self.design.column_norms * x) + target):
                break
            cold = False
        return x, alpha

    def approach(self, z: Array, x: Array, alpha: Array) -> tuple[Array, Array]:
        """Near the solution in a few steps from anywhere: that of the bluntest kink."""
        return self._iterate(z, x, alpha, cold=True, target=0.0, rough=True)[:2]

    def _iterate(
        self, z: Array, x: Array, alpha: Array, cold: bool, target: float, rough: bool = False
    ) -> tuple[Array, Array, float]:
        design, metric = self.design, self.metric
        # r is updated, never recomputed: σ would magnify the rounding in each new A·x.
        r = design.times(x) - self.y
        level, patience = (1.0, -1) if cold else (_SHARP, _PATIENCE)
        error = gap = np.inf
        farthest, stalls, settled, given = 0.0, 0, False, input_size(z, x)
        for _ in range(1000 + 100 * min(design.rows, design.dimension)):
            reach = norm(design.column_norms * x)
            farthest = max(farthest, reach)
            sigma = level * self._unit
            t = alpha + sigma * r
            slopes = np.minimum(np.maximum(t, self.left), self.right)
            free = slopes == t
            pull = metric.times(x - z) + self.tilt
            gradient = pull + design.transposed_times(slopes)
            magnitude = metric.magnitude(np.abs(x) + given) + np.abs(self.tilt)
            magnitude += design.column_norms * norm(np.where(free, self._width, slopes))
            error, previous = relative_error(gradient, magnitude), error
            stalls += settled and previous / 2 < error <= STALLED_TOLERANCE
            tolerance = TOLERANCE if stalls < 10 else STALLED_TOLERANCE
            if error > tolerance and not (settled and error < previous / 100):
                if patience == 0:
                    level, settled = _BLUNT, False
                else:
                    direction = -self._newton(level, free, gradient)
                    q = design.times(direction)
                    step, settled = self._search(t, sigma, gradient, direction, q)
                    x, r = x + step * direction, r + step * q
                patience -= 1
                continue
            size = (reach + farthest / 100 + target) / np.sqrt(design.rows)
            gap, last_gap = float(np.abs((slopes - alpha) / sigma).max()) / (size + 1e-290), gap
            if rough or max(gap, error) <= tolerance:
                return x, slopes, farthest
            stalls += last_gap / 2 < gap <= STALLED_TOLERANCE
            alpha, error, settled = slopes, np.inf, False
            if level < _SHARP or (gap > last_gap / 10 and level < _SHARPEST):
                level = min(level * _GROWTH, _SHARP if level < _SHARP else _SHARPEST)
            # A greater σ would throw the free rows out before r has shrunk, so hold them in.
            slopes = alpha + level * self._unit * r * free
            direction = -self._newton(level, free, pull + design.transposed_times(slopes))
            x, r = x + direction, r + design.times(direction)
        raise SolverError("the prox of the loss did not converge")

    def _newton(self, level: float, free: NDArray[np.bool_], gradient: Array) -> Array:
        wanted = level, free.tobytes()
        if wanted != self._factored:
            self._solve, self._factored = self._system.factor(level * self._unit * free), wanted
        return self._solve(gradient)

    def _search(
        self, t: Array, sigma: Array, gradient: Array, direction: Array, q: Array
    ) -> tuple[float, bool]:
        """The best step, and whether every row stays on its piece."""
        initial, bend = float(gradient @ direction), float(direction @ self.metric.times(direction))
        if not initial < 0 < bend:
            return 0.0, True
        return piecewise_root(initial, bend, q, sigma * q, self.left - t, self.right - t)
