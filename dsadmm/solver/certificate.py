"""When to stop: once the best objective is within the tolerance of a proved lower bound.

Any duals θ give  F* ≥ −Σ loss*(θ)/m − g*(−Aᵀθ/m).  The methods supply feasible ones.
Small steps and small residuals prove nothing, since a crawl has them too.
"""

from __future__ import annotations

import math
from contextlib import suppress
from enum import IntEnum

import numpy as np

from dsadmm.algorithms.newton_rows import NewtonTerm
from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.metric import Diagonal
from dsadmm.linalg.moments import Moments
from dsadmm.losses import DataFit
from dsadmm.losses.minorant import Minorant
from dsadmm.regularizers import Regularizer
from dsadmm.solver import tuning
from dsadmm.solver.choices import Choices
from dsadmm.solver.sums import Result

_EPSILON = 2.0**-52
_NOISE = 1e-12  # of a prediction, as the inner solvers leave it
_RESIDUALS = np.exp2(np.arange(-480.0, 480.0))


class Caveat(IntEnum):
    """Why a result is not certified, or is not what it seems. `analysis.caveats` has the words."""

    NONE, NO_CONJUGATE, NO_MATRIX, ROUNDING, PERFECT_FIT, SEPARABLE, UNBOUNDED = range(7)


def lower_bound(
    plane: Minorant, g: Regularizer, columns: Moments, x: Array, target: float
) -> float:
    """The dual objective, scaled to feasibility. What rounding can do at x is taken off.

    A slope counts as feasible if it is so for columns that differ in their last three digits.
    `target` is the size of the predictions that would meet the targets.
    """
    size, scales = math.sqrt(plane.size), np.sqrt(columns.squares)
    noise = 1e-13 * scales + 4 * _EPSILON * np.abs(columns.mean)
    noise = size * np.minimum(noise, 1e-7 * scales * columns.typical)
    rounding, best = _EPSILON * size * (target + scales @ np.abs(x)), 0.0
    for part in (0.0, 0.01, 0.1, 1.0):
        error = np.clip(plane.slope, -part * noise, part * noise)
        slope = error - plane.slope
        for t in {1.0, g.shrinkage(slope)}:
            if (conjugate := g.conjugate(t * slope)) is not None:
                best = max(best, plane.height(t) - conjugate - rounding - np.abs(error) @ np.abs(x))
    return float(best)


class Certificate:
    """The best lower bound so far, and the verdict. Points are in centred coordinates."""

    def __init__(self, choices: Choices, loss: DataFit, g: Regularizer, columns: Moments) -> None:
        self.bound, self.least = 0.0, math.inf  # no loss is negative
        self.allowed = 0.0  # the gap that would do
        self.suboptimality, self.converged, self.nearly_there = 1.0, False, False
        self._tol, self._loss, self._g, self._columns = choices.tol, loss, g, columns
        self.slope = np.zeros_like(columns.squares)  # of the plane that gave the bound
        self._target = columns.target_size if loss.on_residuals else 1.0
        self._losses = loss.least_at_distance(_RESIDUALS) if loss.on_residuals else None
        self._obstacle = Caveat.NONE
        if not loss.has_conjugate or g.conjugate(np.zeros_like(columns.squares)) is None:
            self._obstacle = Caveat.NO_CONJUGATE
        elif (g.is_zero and not choices.matrices) or g.features < choices.unpenalised:
            self._obstacle = Caveat.NO_MATRIX
        self.possible = choices.tol > 0 and not self._obstacle
        self._estimate, self._plausible_at = 0.0, math.inf
        self._escaping = self._perfect = False

    def update(
        self,
        planes: list[Minorant],
        newton: NewtonTerm | None,
        x: Array,
        least: float,
        iteration: int,
    ) -> None:
        """Take in a sum. x is the best model so far, and `least` its objective."""
        negligible, gain, self.least = self._negligible(x), self.least - least, least
        self.allowed = max(self._tol * least, negligible, 1e3 * _EPSILON * least)
        self.nearly_there, self._perfect = (
            gain <= tuning.NEARLY_THERE * self.allowed,
            least <= negligible,
        )
        if newton is not None and newton.promise:
            self._escaping = newton.escape > newton.promise / 2 > _EPSILON * least
        for plane in planes:
            if (bound := lower_bound(plane, self._g, self._columns, x, self._target)) >= self.bound:
                self.bound, self.slope = bound, plane.slope
        if not self._tol:
            return
        self._estimate = max([self._estimate, *(self._within_reach(plane, x) for plane in planes)])
        guess = max(self._estimate, self.bound)
        if least - guess <= self.allowed:
            self._plausible_at = min(self._plausible_at, iteration)
        # A proof that could still come is waited for, until the run is over twice as long.
        hopeless = self._obstacle or (self._perfect and self._g.is_zero)
        due = self._plausible_at if hopeless else 2 * self._plausible_at + 2 * tuning.IDLE_STEPS
        self.converged = self._certified or iteration >= due
        self.suboptimality = max(1 - (guess if hopeless else self.bound) / least, 0) if least else 0

    def result(self, model: Array) -> Result:
        loss, caveat = self._loss, Caveat.NONE
        escapes = self.is_apart or (self._escaping and loss.smoothness)
        if escapes and self._g.is_zero and loss.can_separate:
            caveat = Caveat.SEPARABLE if loss.target.has_labels else Caveat.UNBOUNDED
        elif self.converged and not self._certified:
            caveat = Caveat.PERFECT_FIT if self._perfect else self._obstacle or Caveat.ROUNDING
        bound = min(self.bound, self.least) if self.bound or self._perfect else None
        return Result(
            model, self.least, self.converged, bound, self.converged and self._certified, caveat
        )

    def residual(self) -> float:
        """The error of a prediction that costs the best objective. A margin's unit is 1."""
        if self._losses is None:
            return 1.0
        return float(np.interp(self.least, self._losses, _RESIDUALS))

    @property
    def is_apart(self) -> bool:
        """If the losses add up to less than one on a boundary, every row is on its right side."""
        return bool(self.least * self._columns.rows < self._loss.at_the_boundary())

    @property
    def _certified(self) -> bool:
        return self.least - self.bound <= self._tol * self.bound

    def _negligible(self, x: Array) -> float:
        """The objective that rounding alone accounts for: the tolerance if the optimum is zero."""
        if self._losses is None:
            return _NOISE
        # Terms that cancel in a prediction raise its noise, but a wild model is no excuse.
        target = self._columns.target_size
        size = min(target + self._columns.terms(x), 1e3 * target)
        return float(np.interp(_NOISE * size, _RESIDUALS, self._losses))

    def _within_reach(self, plane: Minorant, x: Array) -> float:
        """No proof: the least of the plane plus g, if the optimum is within REACH of x."""
        columns, allowed = self._columns, self.allowed
        near = self.residual() if self._loss.on_residuals else math.hypot(1, columns.terms(x))
        stiffness = max(allowed / (tuning.REACH * near) ** 2 / 2, 1e-200)
        metric = Diagonal(stiffness * columns.squares * columns.typical**2)
        with suppress(SolverError):
            end = self._g.prox(metric)(x - metric.solve(plane.slope))
            terms = np.array(
                [
                    plane.height(),
                    plane.slope @ end,
                    (end - x) @ metric.times(end - x) / 2,
                    self._g.value(end),
                ]
            )
            # Within reach, the quadratic that keeps the minimum finite adds at most allowed/4.
            return max(0.0, float(terms.sum() - 4 * _EPSILON * np.abs(terms).sum()) - allowed / 4)
        return 0.0
