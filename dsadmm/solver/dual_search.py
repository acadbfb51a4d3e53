"""Feasible dual points for a method that iterates. They prove its model, and never change it.

The rows' slopes at the peers' own estimates are seldom feasible: with an intercept, for one, they
must sum to zero. A Newton step makes them so. Where the whole matrix may be summed, the search
follows Newton's method until its bound is tight. Otherwise it takes single steps in a few columns.
"""

from __future__ import annotations

import math
from contextlib import suppress

from dsadmm.algorithms.newton_rows import NewtonRequest, NewtonTerm
from dsadmm.errors import SolverError
from dsadmm.solver import tuning
from dsadmm.solver.choices import Choices
from dsadmm.solver.descent import Descent, newton_step
from dsadmm.solver.judge import Judge
from dsadmm.solver.newton import newton_steps


class DualSearch:
    """The root's side. It begins once the method's progress has slowed."""

    def __init__(self, choices: Choices, judge: Judge) -> None:
        self.request: NewtonRequest | None = None  # for the next sum
        self._choices, self._judge, self._g = choices, judge, judge.g.scaled(1.0)
        self._descent: Descent | None = None
        self._has_begun = False
        self._retry_at = 0.0  # the iteration from which Newton's method may begin again

    @property
    def is_in_a_hurry(self) -> bool:
        """Whether the next sum should come with no pause."""
        return self._descent is not None

    def advance(self, total: NewtonTerm | None, iteration: int) -> None:
        """Take in the total for `request`, and make the next."""
        proof, last, self.request = self._judge.certificate, self.request, None
        if not (proof.possible and (self._has_begun or proof.nearly_there)):
            return
        self._has_begun = True
        if iteration < self._choices.matrices_from:
            with suppress(SolverError):
                self.request = self._step_in_a_block(last, total)
            return
        if self._descent is not None and total is not None:
            self._follow(self._descent, total, iteration)
        elif iteration >= self._retry_at:
            self._descent = self._begin_newton()
        if self._descent is not None:
            self.request = self._descent.request

    def _begin_newton(self) -> Descent:
        judge, tol = self._judge, self._choices.tol
        barrier = judge.least if judge.loss.smoothness is None else 0.0
        steps = newton_steps(judge.loss, self._g, judge.columns, judge.centred_best, tol, barrier)
        return Descent(steps, self._g)

    def _follow(self, descent: Descent, total: NewtonTerm, iteration: int) -> None:
        proof = self._judge.certificate
        if descent.least - proof.bound <= proof.allowed / 2:  # the bound is as good as is needed
            self._descent, self._retry_at = None, math.inf
        elif not descent.advance(total, proof):
            self._descent, self._retry_at = None, 2 * iteration

    def _step_in_a_block(
        self, last: NewtonRequest | None, total: NewtonTerm | None
    ) -> NewtonRequest | None:
        """Ask for the dual point of a step from the last sum, and for the next step's matrix."""
        judge, x, step = self._judge, self._judge.centred_best, None
        if total is not None and last is not None and last.columns is not None:
            step = newton_step(self._g, judge.columns, last.columns, total, x)
        inside = self._choices.dual_block(judge.columns, self._g, x)
        if not len(inside):
            return None
        return NewtonRequest(None, step, tuning.KINK_WIDTH * judge.certificate.residual(), inside)
