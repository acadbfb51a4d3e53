"""The prox of a loss with a kink (hinge, quantile), solved on the rows that are near the kink.

The other rows keep their slopes, so together they are one linear term. They are checked afterwards.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Metric
from dsadmm.proxes import FIRST_LEEWAY, TOLERANCE, Prox
from dsadmm.proxes.dual_gradients import DualGradients
from dsadmm.proxes.multipliers import Multipliers
from dsadmm.proxes.newton_system import fits_a_factor

if TYPE_CHECKING:
    from dsadmm.losses.rows import SeparateRows
    from dsadmm.proxes.row_space import RowSpace

_FEWEST = 200  # below this, NumPy's overhead is all of a step's time
_MANY = 10  # times the fewest: a working set so large that finding a smaller one pays
_ATTEMPTS = 3
_FALLBACK_STEPS = 200  # rounding may keep the tolerance out of reach, in call after call


class KinkedSolver:
    """Holds the last solution x, its residuals r = A·x − y and each row's slope α."""

    def __init__(self, rows: SeparateRows, design: Design, total_rows: float) -> None:
        self.design = design
        self.y = y = rows.kinks
        self.left, self.right = (slope / total_rows for slope in rows.slopes)
        spread = np.abs(y - np.median(y)).mean() or np.abs(y).mean() or 1.0
        self.widest = float(spread) * total_rows
        self.x, self.r, self.alpha = np.zeros(design.dimension), -y, np.zeros(design.rows)
        self.cold = True

    def prox(self, metric: Metric, leeway: float = 0.0) -> Prox:
        """Where the columns are few, the exact solution costs no more than a rough one."""
        if not leeway or fits_a_factor(metric):
            return _WorkingSet(self, metric)
        solver = self.dual_gradients(metric)

        def solve(z: Array) -> Array:
            own = leeway if self.alpha.any() else FIRST_LEEWAY
            x, self.alpha = solver.solve(z, self.alpha, own)
            return x

        return solve

    def dual_gradients(self, metric: Metric) -> DualGradients:
        return DualGradients(self.design, self.y, self.left, self.right, metric)

    def follow(self, other: Self, space: RowSpace | None) -> None:
        """Start from where `other` is, which has the same rows in other coordinates."""
        if space:
            self.x = space.coordinates(other.r + self.y)
        self.alpha, self.cold = other.alpha.copy(), other.cold or not space


class _WorkingSet:
    def __init__(self, state: KinkedSolver, metric: Metric) -> None:
        self._state, self._metric, self._x = state, metric, state.x
        self._whole = self._solver_of(state.design, slice(None))
        # Distances to the kink are measured in x, so a long row counts as nearer.
        self._nearness = 1 / np.sqrt(self._whole.leverage + 1e-290)
        self._fewest = max(_FEWEST, state.design.dimension)
        self._move = np.inf  # the farthest that the last call moved a row
        self._part: Multipliers | None = None
        self._chosen = np.zeros(state.design.rows, dtype=bool)
        self._rows = self._chosen.nonzero()[0]

    def __call__(self, z: Array) -> Array:
        state, before = self._state, self._state.r
        if state.x is not self._x:  # a prox in another metric has moved the slopes since
            self._part = None
        try:
            if not self._solve_part(z):
                self._take(*self._whole.solve(z, state.x, state.alpha, state.cold))
        except SolverError:
            solver = state.dual_gradients(self._metric)
            self._take(*solver.solve(z, state.alpha, TOLERANCE, _FALLBACK_STEPS))
        self._move = float((np.abs(state.r - before) * self._nearness).max())
        self._x = state.x
        return state.x.copy()

    def _take(self, x: Array, alpha: Array) -> None:
        """Go on from a solution on all the rows."""
        state = self._state
        state.x, state.alpha, state.r = x, alpha, state.design.times(x) - state.y
        state.cold, self._part = False, None

    def _solve_part(self, z: Array) -> bool:
        state = self._state
        if state.design.rows < 3 * self._fewest:
            return False
        distance = np.abs(state.r) * self._nearness
        needed = (distance <= self._move / 2) | (state.alpha != self._side(state.r))
        if np.count_nonzero(needed) > _MANY * self._fewest:
            # Too far to tell which rows matter. A rough solution on all of them tells.
            self._take(*self._whole.approach(z, state.x, state.alpha))
            distance = np.abs(state.r) * self._nearness
            needed = state.alpha != self._side(state.r)
            rank = min(2 * int(np.count_nonzero(needed)), len(needed) - 1)
            needed |= distance < np.partition(distance, rank)[rank]
        for _ in range(_ATTEMPTS):
            part = self._cover(needed, distance)
            if part is None:
                return False
            x, alpha = part.solve(z, state.x, state.alpha[self._rows], cold=False)
            r = state.design.times(x) - state.y
            wrong = (state.alpha != self._side(r)) & ~self._chosen
            if np.count_nonzero(wrong) > len(alpha):
                return False
            state.x, state.r, state.alpha[self._rows] = x, r, alpha
            if not wrong.any():
                return True
            needed, distance = wrong | self._chosen, np.abs(r) * self._nearness
        return False

    def _side(self, r: Array) -> Array:
        return np.where(r < 0, self._state.left, self._state.right)

    def _cover(self, needed: NDArray[np.bool_], distance: Array) -> Multipliers | None:
        """A solver on the needed rows and some to spare: the last one, if it still fits."""
        size = max(int(1.5 * np.count_nonzero(needed)), self._fewest)
        if self._part and len(self._rows) < 3 * size and not (needed & ~self._chosen).any():
            return self._part
        if 2 * size > len(needed):
            return None
        return self._choose(needed | (distance <= np.partition(distance, size)[size]))

    def _choose(self, chosen: NDArray[np.bool_]) -> Multipliers:
        state, self._chosen, self._rows = self._state, chosen, chosen.nonzero()[0]
        self._part = self._solver_of(state.design.subset(self._rows), self._rows)
        self._part.tilt = state.design.transposed_times(np.where(self._chosen, 0.0, state.alpha))
        return self._part

    def _solver_of(self, design: Design, rows: NDArray[np.intp] | slice) -> Multipliers:
        state = self._state
        y, left, right = state.y[rows], state.left[rows], state.right[rows]
        return Multipliers(design, y, left, right, self._metric, state.widest)
