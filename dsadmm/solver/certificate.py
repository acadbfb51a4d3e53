"""Decides when to stop: once the best objective is within the tolerance of a proved lower bound.

Any duals θ give  F* ≥ −Σ loss*(θ)/m − g*(−Aᵀθ/m).  The methods supply feasible ones, each as a
plane that lies below the mean loss. Small steps and small residuals prove nothing, since a crawl
has them too.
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
_NOISE = 1e-12  # the relative error of a prediction, as the inner solvers leave it
# A table of the loss at these residuals turns a residual into an objective, and back.
_RESIDUALS = np.exp2(np.arange(-480.0, 480.0))


class Caveat(IntEnum):
    """Why a result is not certified, or is not what it seems. `analysis.caveats` has the words."""

    NONE = 0
    NO_CONJUGATE = 1
    NO_MATRIX = 2
    ROUNDING = 3
    PERFECT_FIT = 4
    SEPARABLE = 5
    UNBOUNDED = 6


def lower_bound(
    plane: Minorant, g: Regularizer, columns: Moments, x: Array, target: float
) -> float:
    """Return the lower bound on the objective that a plane proves, less what rounding can do at x.

    That is the dual objective, with the plane's θ scaled down until it is feasible. A slope counts
    as feasible if it is so for columns that differ in their last three digits. `target` is the size
    of the predictions that would meet the targets.
    """
    size = math.sqrt(plane.size)
    scales = np.sqrt(columns.squares)
    noise = 1e-13 * scales + 4 * _EPSILON * np.abs(columns.mean)
    noise = size * np.minimum(noise, 1e-7 * scales * columns.typical)
    rounding = _EPSILON * size * (target + scales @ np.abs(x))
    best = 0.0
    # Putting part of the slope down to noise can make it feasible, at a price. Try several parts.
    for part in (0.0, 0.01, 0.1, 1.0):
        error = np.clip(plane.slope, -part * noise, part * noise)
        slope = error - plane.slope
        for t in {1.0, g.shrinkage(slope)}:
            if (conjugate := g.conjugate(t * slope)) is not None:
                best = max(best, plane.height(t) - conjugate - rounding - np.abs(error) @ np.abs(x))
    return float(best)


class Certificate:
    """Keeps the best lower bound, and says whether the fit has converged. Points are centred."""

    def __init__(self, choices: Choices, loss: DataFit, g: Regularizer, columns: Moments) -> None:
        self.bound = 0.0  # no loss is negative
        self.slope = np.zeros_like(columns.squares)  # of the plane that gave the bound
        self.allowed = 0.0  # the gap between the objective and the bound that is small enough
        self.suboptimality = 1.0
        self.converged = False
        self.nearly_there = False  # whether the last sum gained little
        self._tol = choices.tol
        self._loss = loss
        self._g = g
        self._columns = columns
        self._target = columns.target_size if loss.on_residuals else 1.0
        self._losses = loss.least_at_distance(_RESIDUALS) if loss.on_residuals else None
        self._obstacle = Caveat.NONE  # what rules a proof out from the start
        if not loss.has_conjugate or g.conjugate(np.zeros_like(columns.squares)) is None:
            self._obstacle = Caveat.NO_CONJUGATE
        elif (g.is_zero and not choices.matrices) or g.features < choices.unpenalised:
            self._obstacle = Caveat.NO_MATRIX
        self.is_provable = choices.tol > 0 and not self._obstacle
        self._objective = math.inf  # of the best model
        self._unproved_bound = 0.0  # the best from `_within_reach`
        self._plausible_at = math.inf  # the first iteration at which that bound was near enough
        self._is_escaping = False  # whether Newton's steps head for infinity: `NewtonTerm.escape`
        self._is_perfect = False  # whether the objective is only rounding

    def update(
        self,
        planes: list[Minorant],
        newton: NewtonTerm | None,
        x: Array,
        objective: float,
        iteration: int,
    ) -> None:
        """Take in one sum's planes. x is the best model so far, and `objective` is its value."""
        negligible = self._negligible(x)
        gain = self._objective - objective
        self._objective = objective
        self.allowed = max(self._tol * objective, negligible, 1e3 * _EPSILON * objective)
        self.nearly_there = gain <= tuning.NEARLY_THERE * self.allowed
        self._is_perfect = objective <= negligible
        if newton is not None and newton.promise:
            self._is_escaping = newton.escape > newton.promise / 2 > _EPSILON * objective
        for plane in planes:
            bound = lower_bound(plane, self._g, self._columns, x, self._target)
            if bound >= self.bound:
                self.bound = bound
                self.slope = plane.slope
        if self._tol:
            self._decide(planes, x, iteration)

    def _decide(self, planes: list[Minorant], x: Array, iteration: int) -> None:
        """Say whether the fit has converged: with a proof, or because none is likely to come."""
        for plane in planes:
            self._unproved_bound = max(self._unproved_bound, self._within_reach(plane, x))
        guess = max(self._unproved_bound, self.bound)
        if self._objective - guess <= self.allowed:
            self._plausible_at = min(self._plausible_at, iteration)
        no_proof_can_come = self._obstacle or (self._is_perfect and self._g.is_zero)
        if no_proof_can_come:
            bound = guess
            stop_at = self._plausible_at
        else:  # wait for one, until the run is over twice as long
            bound = self.bound
            stop_at = 2 * self._plausible_at + 2 * tuning.IDLE_STEPS
        self.converged = self._certified or iteration >= stop_at
        self.suboptimality = max(1 - bound / self._objective, 0) if self._objective else 0

    def result(self, model: Array) -> Result:
        """Return the best model, which the caller gives, with its bound and any caveat."""
        bound = None
        if self.bound or self._is_perfect:
            bound = min(self.bound, self._objective)
        return Result(
            model,
            self._objective,
            converged=self.converged,
            lower_bound=bound,
            certified=self.converged and self._certified,
            caveat=self._caveat(),
        )

    def _caveat(self) -> Caveat:
        loss = self._loss
        escapes = self.separates_all_rows or (self._is_escaping and loss.smoothness)
        if escapes and self._g.is_zero and loss.can_separate:
            return Caveat.SEPARABLE if loss.target.has_labels else Caveat.UNBOUNDED
        if not self.converged or self._certified:
            return Caveat.NONE
        if self._is_perfect:
            return Caveat.PERFECT_FIT
        return self._obstacle or Caveat.ROUNDING

    def residual(self) -> float:
        """Return a typical residual: the one whose loss is the best objective. For margins, 1."""
        if self._losses is None:
            return 1.0
        return float(np.interp(self._objective, self._losses, _RESIDUALS))

    @property
    def separates_all_rows(self) -> bool:
        """Whether the best model puts every row on the right side of the boundary.

        It must, if all the rows' losses add up to less than the lightest row's on the boundary.
        """
        least = self._columns.least_weight * self._loss.at_the_boundary()
        return bool(self._objective * self._columns.rows < least)

    @property
    def _certified(self) -> bool:
        return self._objective - self.bound <= self._tol * self.bound

    def _negligible(self, x: Array) -> float:
        """Return the objective that rounding alone explains: the tolerance if the optimum is 0."""
        if self._losses is None:
            return _NOISE
        # Terms that cancel in a prediction raise its noise, but a wild model is no excuse.
        target = self._columns.target_size
        size = min(target + self._columns.terms(x), 1e3 * target)
        return float(np.interp(_NOISE * size, _RESIDUALS, self._losses))

    def _within_reach(self, plane: Minorant, x: Array) -> float:
        """Return a lower bound that holds if the optimum is within REACH of x, so is no proof.

        It is the minimum of the plane plus g, with a weak quadratic that keeps that finite.
        """
        columns = self._columns
        allowed = self.allowed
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
            # Within reach, the quadratic adds at most allowed/4.
            return max(0.0, float(terms.sum() - 4 * _EPSILON * np.abs(terms).sum()) - allowed / 4)
        return 0.0
