"""argmin Σ l1_j·|x_j| + ½·Σ ridge_j·x_j² + ½‖x − z‖²_M, for an M that couples the coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.metric import Full, Metric
from dsadmm.proxes import STALLED_TOLERANCE, TOLERANCE, diverged, fallback, relative_error

_PROJECTIONS = 12


@dataclass(frozen=True)
class _Shortcut:
    """On one face, both the non-zeros and the multipliers of the zeros are affine in z."""

    matrix: Array
    offset: Array
    lower: Array
    upper: Array
    zeros: NDArray[np.bool_]

    def __call__(self, z: Array) -> Array | None:
        """The solution, if it is on this face."""
        x = self.matrix @ z
        x += self.offset
        # A search of the bytes costs less than a NumPy reduction. NaN fails both comparisons.
        if 0 in (self.lower <= x).tobytes() or 0 in (x <= self.upper).tobytes():
            return None
        x[self.zeros] = 0.0
        return x


class ActiveSet:
    """A descent over faces. On a face the signs are fixed, so the objective is a quadratic.

    A step towards the face's minimum drops the coordinates that reach zero. At the minimum, all
    zeros whose multiplier exceeds l1 are released. The objective falls, so no minimum comes twice.
    """

    def __init__(self, metric: Metric, l1: Array, start: Array) -> None:
        self.metric, self.l1, self.x = metric, l1, start
        self.ridge = np.zeros_like(l1)
        self._unsigned = l1 == 0
        self._block: Metric | None = None
        self._shortcut: _Shortcut | None = None
        self._enter(np.sign(start))

    def set_ridge(self, ridge: Array) -> None:
        self.ridge = ridge
        self._enter(self._signs)

    def _enter(self, signs: Array) -> None:
        self._signs = np.where(self._unsigned, 0.0, signs)
        self._on = self._unsigned | (signs != 0)
        self._support = self._on.nonzero()[0]
        self._push = self.l1 * self._signs
        self._slack = np.where(self._on, 0.0, self.l1)
        self._block, self._shortcut, self._calls = None, None, 0

    def solve_on_face(self, b: Array) -> Array:
        """The face's Hessian, inverted, times b; zero off the face."""
        if self._block is None:
            self._block = self.metric.block(self._support, self.ridge)
        x = np.zeros(b.shape)
        x[self._support] = self._block.solve(b[self._support])
        return x

    def __call__(self, z: Array) -> Array:
        x = self._shortcut(z) if self._shortcut else None
        if x is None:
            if diverged(z):
                return np.full_like(z, np.nan)
            try:
                x = self._descend(z)
            except SolverError:
                x = fallback.elastic_net_prox(self.l1, self.ridge, self.metric, z, self.x)
                self._enter(np.sign(x))
            self._calls += 1
            # By then, the calls on this face have taken as long as a shortcut takes to make.
            if self._calls == 4 + len(z) // 25 and isinstance(self.metric, Full):
                self._shortcut = self._make_shortcut(self.metric.matrix, np.abs(x) + np.abs(z))
        self.x = x
        return x.copy()

    def _make_shortcut(self, matrix: Array, size: Array) -> _Shortcut:
        affine = self.solve_on_face(np.c_[matrix, -self._push])
        off = ~self._on
        affine[off] = np.pad(matrix[off], ((0, 0), (0, 1))) - matrix[off] @ affine
        # Collinear columns leave multipliers at exactly ±l1, which rounding must not refuse.
        bound = self.l1 + np.minimum(2 * TOLERANCE * self.metric.magnitude(size), 1e-7 * self.l1)
        lower = np.where(off, -bound, np.where(self._signs > 0, 0.0, -np.inf))
        upper = np.where(off, bound, np.where(self._signs < 0, 0.0, np.inf))
        return _Shortcut(affine[:, :-1].copy(), affine[:, -1].copy(), lower, upper, off)

    def _descend(self, z: Array) -> Array:
        if not z.any():
            self._enter(z)
            return z.copy()
        metric, x = self.metric, self.x
        force = metric.times(z - x) - self.ridge * x
        previous, stalls = np.inf, 0
        for _ in range(200 + 20 * len(z)):
            direction = self.solve_on_face(force - self._push)
            target = x + direction
            blocked = (target * self._signs).min() < 0
            x = self._retreat(x, direction, force) if blocked else target
            force = metric.times(z - x) - self.ridge * x
            if blocked:
                continue
            excess = np.abs(force - self._push) - self._slack
            magnitude = metric.magnitude(np.abs(x) + np.abs(z)) + self.l1
            tolerance = TOLERANCE if stalls < 5 else STALLED_TOLERANCE
            violated = excess > tolerance * magnitude
            if not violated.any():
                return x
            error = relative_error(np.maximum(excess, 0), magnitude)
            stalls += previous / 2 < error <= STALLED_TOLERANCE
            previous = error
            released = violated & ~self._on
            if released.any():
                self._enter(np.where(released, np.sign(force), self._signs))
        raise SolverError("the prox of the l1 regulariser did not converge")

    def _retreat(self, x: Array, direction: Array, force: Array) -> Array:
        """The step when the face's minimum has wrong signs: to a lower point on a smaller face."""
        signs, descent = self._signs, force - self._push
        crossing = ((x + direction) * signs < 0).nonzero()[0]
        times = -x[crossing] / direction[crossing]
        first = times.min()
        # Stopping at the first zero always descends. Going on, with zeros held, may drop many.
        stop, gain = first, (first - first**2 / 2) * (descent @ direction)
        t = 1.0
        for _ in range(_PROJECTIONS):
            if t <= first:
                break
            step = t * direction
            held = crossing[times <= t]
            step[held] = -x[held]
            if step @ (descent - (self.metric.times(step) + self.ridge * step) / 2) > gain:
                stop = t
                break
            t /= 3
        x, signs = x + stop * direction, signs.copy()
        dropped = crossing[times <= stop]
        x[dropped] = signs[dropped] = 0.0
        x[x * signs < 0] = 0.0
        self._enter(signs)
        return x
